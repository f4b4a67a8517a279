"""A preparation in plain operations, which every part of Cirq understands.

Circuits that come from stim hold gates that measure without saying so, gates that only stim can
run, and annotations. Users' own gates may hide measurements or noise in their decompositions.
"""

import collections
import itertools
from collections.abc import Iterator
from typing import Any, NamedTuple

import cirq
import numpy as np
import stimcirq

from cirq_shallow_shadows.cliffords._decomposing import MOST_QUBITS_OF_MATRIX, scratch_context
from cirq_shallow_shadows.cliffords._flattening import flat_operations, has_unitary

MEASUREMENTS = cirq.MeasurementGate, cirq.PauliMeasurementGate

# Turns the eigenstates of a Pauli into those of Z.
_TO_Z: dict[str, list[cirq.Gate]] = {"X": [cirq.H], "Y": [cirq.X**0.5], "Z": []}
# stim runs these as the identity. It takes a sweep bit for 0 when it is given none.
_IDLE = stimcirq.IErrorGate, stimcirq.IIErrorGate, stimcirq.IIGate, stimcirq.SweepPauli
_WAITING = cirq.WaitGate, cirq.IdentityGate


class Spelled(NamedTuple):
    """An operation as the user wrote it, and the plain operations that do the same."""

    original: cirq.Operation
    parts: list[cirq.Operation]


def spelled(
    circuit: cirq.AbstractCircuit, context: cirq.DecompositionContext | None = None
) -> Iterator[Spelled]:
    """Spells out each operation of a circuit in turn, with its subcircuits unrolled."""
    speller = _Speller(context or scratch_context())
    for operation in flat_operations(circuit):
        yield Spelled(operation, speller.parts_of(operation))


def plain_operations(
    circuit: cirq.AbstractCircuit, context: cirq.DecompositionContext | None = None
) -> list[cirq.Operation]:
    """Returns operations that give the same state and the same records as a circuit.

    Each is a unitary, a channel or a measurement of Cirq, perhaps under classical control, or a
    subcircuit of such operations that repeats until a condition holds. What Cirq cannot run either
    is passed on as it is. The parts of a gate may act on scratch qubits from `context`.
    """
    return [part for _, parts in spelled(circuit, context) for part in parts]


def plain_preparation(circuit: cirq.AbstractCircuit) -> cirq.AbstractCircuit:
    """Returns the `plain_operations` of a circuit that starts from zeros, in their order.

    A reset of a qubit that has met no other goes, with all before it on that qubit. So a circuit
    that opens with resets, in any basis, is unitary.
    """
    operations = plain_operations(circuit)
    alone: dict[cirq.Qid, list[int]] = collections.defaultdict(list)
    shared: set[cirq.Qid] = set()
    for k, operation in enumerate(operations):
        gate, (qubit, *others) = operation.gate, operation.qubits
        if shared.issuperset(operation.qubits) or isinstance(gate, _WAITING):
            continue
        if others or gate is None or cirq.is_measurement(gate):
            shared.update(operation.qubits)
        else:
            alone[qubit].append(k)
            for undone in alone.pop(qubit) if isinstance(gate, cirq.ResetChannel) else ():
                operations[undone] = cirq.identity_each(qubit)
    pairs = itertools.zip_longest(operations, circuit.all_operations())
    if all(new is old for new, old in pairs):
        return circuit
    return cirq.Circuit.from_moments(*map(cirq.Moment.from_ops, operations))


class _Speller:
    """Spells operations in their order, since stim's feedback counts the bits measured so far."""

    def __init__(self, context: cirq.DecompositionContext) -> None:
        self._context = context
        # Gates that were found plain, by `id`. A noise model uses one object thousands of times.
        self._plain: dict[int, cirq.Gate] = {}
        self._instances: dict[cirq.MeasurementKey, int] = {}
        # For each bit so far: its key, that key's instance, and its value within the result.
        self._bits: list[tuple[cirq.MeasurementKey, int, int]] = []

    def parts_of(self, operation: cirq.Operation) -> list[cirq.Operation]:
        """Returns the plain operations that do as the next one does, and counts its bits."""
        gate = operation.gate
        if id(gate) in self._plain:
            return [operation]
        if not operation.qubits:  # An annotation, or a global phase.
            return []
        if isinstance(gate, MEASUREMENTS):
            width = len(operation.qubits) if isinstance(gate, cirq.MeasurementGate) else 1
            instance = self._instances[gate.mkey] = self._instances.get(gate.mkey, -1) + 1
            self._bits += [(gate.mkey, instance, 1 << k) for k in reversed(range(width))]
            return [operation]
        if isinstance(gate, _IDLE):
            return list(cirq.I.on_each(operation.qubits))
        if isinstance(gate, stimcirq.FeedbackPauli):
            return [self._feedback(operation.qubits[0], gate)]
        if isinstance(gate, stimcirq.MeasureAndOrResetGate):
            return self._all_parts(_measure_or_reset(operation.qubits[0], gate))
        if isinstance(loop := operation.untagged, cirq.CircuitOperation):
            body = cirq.FrozenCircuit(plain_operations(loop.circuit, self._context))
            return [loop.replace(circuit=body)]
        if _acts_by_itself(operation.without_classical_controls()):
            if gate is not None:
                self._plain[id(gate)] = gate
            return [operation]
        parts = cirq.decompose_once(operation, None, context=self._context)
        return [operation] if parts is None else self._all_parts(parts)

    def _all_parts(self, operations: list[cirq.Operation]) -> list[cirq.Operation]:
        flat = flat_operations(cirq.Circuit.from_moments(*operations))
        return [part for operation in flat for part in self.parts_of(operation)]

    def _feedback(self, qubit: cirq.Qid, gate: Any) -> cirq.Operation:
        back = gate.relative_measurement_index
        if back is None or not -len(self._bits) <= back < 0:
            raise ValueError(f"The preparation's {gate!r} reads a bit that was never measured.")
        key, instance, mask = self._bits[back]
        condition = cirq.BitMaskKeyCondition(key, index=instance, bitmask=mask)
        return cirq.ClassicallyControlledOperation(gate.pauli.on(qubit), [condition])


def _acts_by_itself(operation: cirq.Operation) -> bool:
    """Says whether an operation is a unitary, or has Kraus operators of its own."""
    if isinstance(operation.untagged, cirq.CircuitOperation):
        return False
    if isinstance(operation.gate, cirq.ParallelGate):  # Cirq would build its whole matrix.
        return False
    # Cirq's search for Kraus operators begins by making a vector of all the gate's qubits.
    is_narrow = len(operation.qubits) <= MOST_QUBITS_OF_MATRIX
    has_kraus = is_narrow and cirq.has_kraus(operation, allow_decompose=False)
    return has_kraus or has_unitary(operation)


def _measure_or_reset(qubit: cirq.Qid, gate: Any) -> list[cirq.Operation]:
    """Spells stim's M, R and MR in any basis. A flip of the result becomes a confusion map."""
    turn = [part.on(qubit) for part in _TO_Z[gate.basis]]
    steps = list(turn)
    if gate.measure:
        flip = gate.measure_flip_probability
        confusion: Any = {(0,): np.array([[1 - flip, flip], [flip, 1 - flip]])} if flip else None
        inverted = (True,) * bool(gate.invert_measure)
        steps.append(
            cirq.measure(qubit, key=gate.key, invert_mask=inverted, confusion_map=confusion)
        )
    if gate.reset:
        steps.append(cirq.reset(qubit))
    return [*steps, *(part**-1 for part in turn)]
