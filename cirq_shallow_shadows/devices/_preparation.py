"""The user's preparation in operations that a chip could run, with its moments kept.

It then passes through `_routing` and `_compiling`, once for all circuits.
"""

import contextlib
import itertools
from collections.abc import Collection, Hashable, Iterator, Sequence
from typing import NamedTuple, TypeAlias

import cirq
import stimcirq

from cirq_shallow_shadows._base._checks import brief
from cirq_shallow_shadows.cliffords._decomposing import (
    MOST_QUBITS_OF_MATRIX,
    is_small,
    scratch_context,
)
from cirq_shallow_shadows.cliffords._flattening import has_unitary, respelled
from cirq_shallow_shadows.devices._chip import Chip
from cirq_shallow_shadows.devices._resources import needs_coupler
from cirq_shallow_shadows.observables._spelling import plain_operations

# For each of the user's keys, the one-qubit keys that it became: a list for each instance.
RecordKeys: TypeAlias = dict[str, list[list[str]]]


class SmallCircuit(NamedTuple):
    """Moments of gates on one or two qubits, one-qubit measurements and resets, and waits."""

    moments: list[cirq.Moment]
    records: RecordKeys


def is_wait(operation: cirq.Operation) -> bool:
    return isinstance(operation.gate, cirq.WaitGate)


def waiting_time(circuit: cirq.AbstractCircuit) -> float:
    """Returns the nanoseconds that a circuit waits. The waits of one moment run side by side."""
    total = 0.0
    for moment in unrolled(circuit):
        waits = [op.gate.duration for op in moment if isinstance(op.gate, cirq.WaitGate)]
        total += max((float(duration.total_nanos()) for duration in waits), default=0.0)
    return total


def small_circuit(circuit: cirq.AbstractCircuit, chip: Chip) -> SmallCircuit:
    """Unrolls subcircuits, decomposes large gates, and splits measurements.

    A moment grows only where one of its operations does. Parts inherit the tags of their whole,
    and a gate's scratch qubits become ancillas.

    Raises:
        ValueError: For noise, classical control, or a wide gate with no decomposition.
    """
    records: RecordKeys = {}
    numbers, context = itertools.count(), scratch_context()
    used: set[cirq.Qid] = set()

    def split(operation: cirq.Operation) -> Iterator[cirq.Operation]:
        gate, qubits = operation.gate, operation.qubits
        if isinstance(gate, cirq.MeasurementGate):
            # One key for each qubit and instance, since some may have to move to the last moment.
            keys = [f"record_{next(numbers)}" for _ in qubits]
            records.setdefault(gate.key, []).append(keys)
            for qubit, key, inverted in zip(qubits, keys, gate.full_invert_mask()):
                measurement = cirq.measure(qubit, key=key, invert_mask=(True,) * bool(inverted))
                yield _tagged(measurement, operation.tags)
        elif isinstance(gate, cirq.IdentityGate):
            yield from (_tagged(cirq.I(qubit), operation.tags) for qubit in qubits)
        # A device without resets still starts from zeros.
        elif (
            not isinstance(gate, cirq.ResetChannel) or qubits[0] in used or chip.accepts(operation)
        ):
            used.update(qubits)
            yield operation

    moments: list[cirq.Moment] = []
    for moment in unrolled(circuit):
        small = [part for op in moment for part in _small_parts(op, chip, context)]
        parts = [part for op in small for part in split(op)]
        moments += cirq.Circuit(parts).moments or [cirq.Moment()]
    return SmallCircuit(moments, records)


def _tagged(operation: cirq.Operation, tags: Sequence[Hashable]) -> cirq.Operation:
    return operation.with_tags(*(tag for tag in tags if tag not in operation.tags))


def tags_of(moments: Sequence[cirq.Moment]) -> set[Hashable]:
    return {tag for moment in moments for operation in moment for tag in operation.tags}


def without_tags(moments: Sequence[cirq.Moment], tags: Collection[Hashable]) -> list[cirq.Moment]:
    return [
        cirq.Moment(op.untagged.with_tags(*(t for t in op.tags if t not in tags)) for op in moment)
        for moment in moments
    ]


def unrolled(circuit: cirq.AbstractCircuit, tags: Sequence[Hashable] = ()) -> list[cirq.Moment]:
    """Returns moments in which the subcircuits of one moment start together."""
    moments: list[cirq.Moment] = []
    for moment in circuit:
        tracks = []
        for operation in map(respelled, moment):
            inner = operation.untagged
            if isinstance(inner, cirq.CircuitOperation) and inner.repeat_until is None:
                tracks.append(unrolled(inner.mapped_circuit(), (*tags, *operation.tags)))
            else:
                tracks.append([cirq.Moment(_tagged(operation, tags))])
        zipped = itertools.zip_longest(*tracks, fillvalue=cirq.Moment())
        moments += [cirq.Moment(part.operations for part in parts) for parts in zipped] or [
            cirq.Moment()
        ]
    return moments


def _small_parts(
    operation: cirq.Operation, chip: Chip, context: cirq.DecompositionContext
) -> Iterator[cirq.Operation]:
    """Decomposes an operation into what `SmallCircuit` holds, but leaves measurements whole."""
    if not operation.qubits:  # An annotation, or a global phase.
        return
    gate, parts = operation.gate, None
    if isinstance(gate, cirq.MeasurementGate):
        is_ready = not gate.confusion_map
    elif isinstance(gate, cirq.WaitGate | cirq.ResetChannel | cirq.IdentityGate):
        is_ready = True
    elif has_unitary(operation):
        is_ready = is_small(operation, 2)
        parts = None if is_ready else _unitary_parts(operation.untagged, context)
    elif gate is None or isinstance(gate, stimcirq.FeedbackPauli):  # A loop, or classical control.
        is_ready = False
    else:
        parts = plain_operations(cirq.Circuit(operation.untagged), context)
        is_plain = parts == [operation.untagged]
        is_ready = is_plain and chip.is_native(operation)  # A pulse has no matrix.
        if is_plain:
            parts = cirq.decompose_once(operation.untagged, None, context=context)
    if is_ready:
        yield operation
    elif parts is not None:
        for moment in unrolled(cirq.Circuit.from_moments(*parts), operation.tags):
            yield from (small for part in moment for small in _small_parts(part, chip, context))
    else:
        raise _cannot_run(operation)


def _unitary_parts(
    operation: cirq.Operation, context: cirq.DecompositionContext
) -> list[cirq.Operation]:
    """Returns a gate's own decomposition, or else the quantum Shannon one of its matrix."""
    if (parts := cirq.decompose_once(operation, None, context=context)) is not None:
        return parts
    qubits = list(operation.qubits)
    if len(qubits) <= MOST_QUBITS_OF_MATRIX and set(cirq.qid_shape(qubits)) == {2}:
        matrix = cirq.unitary(operation).astype(complex)
        # Cirq's routine may fail where eigenvalues coincide, so its result is checked.
        with contextlib.suppress(ValueError):
            circuit = cirq.Circuit(cirq.quantum_shannon_decomposition(qubits, matrix, atol=1e-8))
            if cirq.allclose_up_to_global_phase(circuit.unitary(qubits), matrix, atol=1e-5):
                return list(circuit.all_operations())
    raise ValueError(
        f"The preparation's {brief(operation)} has no decomposition, and none was found from its "
        f"matrix: that is tried on up to {MOST_QUBITS_OF_MATRIX} qubits, and this gate is on "
        f"{len(qubits)}. Write it in gates on one or two qubits."
    )


def _cannot_run(operation: cirq.Operation) -> ValueError:
    return ValueError(
        f"The device cannot run the preparation's {brief(operation)}. It takes unitary gates, "
        "measurements, resets and waits, but no noise or classical control."
    )


class Stretch(NamedTuple):
    """A part of a preparation that is routed and compiled by itself.

    Attributes:
        moments: Moments without a wait.
        pause: The moment with waits that follows them, which nothing may cross. It is empty in
            the last stretch.
    """

    moments: list[cirq.Moment]
    pause: cirq.Moment


def stretches_of(moments: Sequence[cirq.Moment], chip: Chip) -> list[Stretch]:
    """Cuts placed moments at their waits.

    What shares a moment with a wait stays there if it can run as it is, and else goes just before.
    """
    stretches, current = [], []
    for moment in moments:
        if not any(map(is_wait, moment)):
            current.append(moment)
            continue
        staying = [op for op in moment if chip.is_native(op) and is_coupled(op, chip)]
        if moving := [op for op in moment if op not in staying]:
            current.append(cirq.Moment(moving))
        stretches.append(Stretch(current, cirq.Moment(staying)))
        current = []
    return [*stretches, Stretch(current, cirq.Moment())]


def is_coupled(operation: cirq.Operation, chip: Chip) -> bool:
    return not needs_coupler(operation) or chip.graph.has_edge(*operation.qubits)
