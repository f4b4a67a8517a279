"""A routed preparation in the chip's own gates.

A stretch between waits that is native already runs as written. Any other is merged as far as its
tagged gates allow, and laid out in alternating moments of one- and two-qubit gates.
"""

import collections
import dataclasses
from collections.abc import Iterator, Sequence

import cirq
import numpy as np

from cirq_shallow_shadows._base._arrays import Complexes
from cirq_shallow_shadows._base._parallel import progress_bar
from cirq_shallow_shadows.cliffords import _groups
from cirq_shallow_shadows.cliffords._conversion import tableau_of_matrix
from cirq_shallow_shadows.devices._chip import Chip
from cirq_shallow_shadows.devices._native import Native, one_qubit_gate
from cirq_shallow_shadows.devices._preparation import RecordKeys, Stretch


class _Held:
    """The tag that keeps Cirq from merging an operation. It is none that a user could have set."""


_HELD = _Held()


@dataclasses.dataclass(frozen=True, eq=False)
class Prepared:
    """A native preparation.

    Attributes:
        circuit: All but what follows.
        trailing: The last one-qubit matrix (qubits, 2, 2) on each of the ensemble's qubits, which
            merges with the first random gate. After moments that run as written it is the identity.
        measurements: Terminal measurements of other qubits, which join the last moment.
        records: The keys that the user's measurements were split into.
    """

    circuit: cirq.FrozenCircuit
    trailing: Complexes
    measurements: cirq.Moment
    records: RecordKeys


def compiled(
    stretches: Sequence[Stretch], records: RecordKeys, qubits: Sequence[cirq.Qid], chip: Chip
) -> Prepared:
    """Compiles a preparation, for an ensemble on the device qubits `qubits`."""
    moments: list[cirq.Moment] = []
    for own, pause in stretches:
        timetable = _Timetable()
        if all(chip.is_native(operation) for moment in own for operation in moment):
            moments += own
        else:
            _merge_into(timetable, own, chip)
            if pause:
                timetable.flush()
            moments += timetable.moments()
        moments += [pause] if pause else []
    # A gate that is left pending on an ancilla changes nothing, and is dropped.
    trailing = np.array([timetable.pending.get(qubit, np.eye(2)) for qubit in qubits], complex)
    terminal = _take_terminal_measurements(moments, set(qubits))
    return Prepared(cirq.FrozenCircuit.from_moments(*moments), trailing, terminal, records)


def _take_terminal_measurements(moments: list[cirq.Moment], busy: set[cirq.Qid]) -> cirq.Moment:
    """Removes and returns the measurements that nothing follows. Qubits in `busy` go on."""
    taken: list[cirq.Operation] = []
    for k, moment in reversed(list(enumerate(moments))):
        if last := [op for op in moment if cirq.is_measurement(op) and op.qubits[0] not in busy]:
            rest = moment.without_operations_touching(op.qubits[0] for op in last)
            moments[k : k + 1] = [rest] if rest else []
            taken = last + taken
        busy |= moment.qubits
    return cirq.Moment(taken)


class _Timetable:
    """Puts operations in the earliest slot of their kind.

    Even slots hold one-qubit gates, and odd ones all else. A one-qubit gate that may be merged
    stays *pending* as a matrix, until something else comes on its qubit.
    """

    def __init__(self) -> None:
        self.pending: dict[cirq.Qid, Complexes] = {}
        self._slots: dict[int, list[cirq.Operation]] = collections.defaultdict(list)
        self._free_from: dict[cirq.Qid, int] = collections.defaultdict(int)

    def merge(self, qubit: cirq.Qid, matrix: Complexes) -> None:
        self.pending[qubit] = matrix @ self.pending.get(qubit, np.eye(2))

    def add(self, operation: cirq.Operation) -> None:
        """Adds an operation as it is, after the pending gates of its qubits."""
        before = self._take_pending(operation.qubits)
        earliest = max(self._free_from[qubit] for qubit in operation.qubits)
        for gate in before:
            earliest = max(earliest, _even_from(self._free_from[gate.qubits[0]]) + 1)
        is_rotation = len(operation.qubits) == 1 and cirq.has_unitary(operation)
        slot = _even_from(earliest) if is_rotation else earliest | 1
        self._slots[slot - 2 if is_rotation else slot - 1] += before
        self._slots[slot].append(operation)
        self._free_from |= dict.fromkeys(operation.qubits, slot + 1)

    def flush(self) -> None:
        """Puts all pending gates in one last moment."""
        slot = _even_from(max((self._free_from[qubit] for qubit in self.pending), default=0))
        self._slots[slot] += self._take_pending(list(self.pending))

    def moments(self) -> list[cirq.Moment]:
        return [cirq.Moment(slot) for _, slot in sorted(self._slots.items()) if slot]

    def _take_pending(self, qubits: Sequence[cirq.Qid]) -> list[cirq.Operation]:
        gates = {q: one_qubit_gate(self.pending.pop(q)) for q in qubits if q in self.pending}
        identity = _groups.single_gates()[_groups.IDENTITY]
        return [gate.on(qubit) for qubit, gate in gates.items() if gate != identity]


def _even_from(slot: int) -> int:
    return slot + slot % 2


def _merge_into(timetable: _Timetable, moments: Sequence[cirq.Moment], chip: Chip) -> None:
    """Merges untagged gates on the same pair, and adds their native form."""

    def marked(operation: cirq.Operation) -> cirq.Operation:
        tags = [tag for tag in operation.tags if not isinstance(tag, cirq.RoutingSwapTag)]
        is_free = not tags and cirq.has_unitary(operation)
        return operation.untagged if is_free else operation.untagged.with_tags(*tags, _HELD)

    circuit = cirq.Circuit(marked(operation) for moment in moments for operation in moment)
    context = cirq.TransformerContext(tags_to_ignore=(_HELD,))
    gates = list(cirq.merge_k_qubit_unitaries(circuit, k=2, context=context).all_operations())
    with progress_bar(len(gates), "compiling", "gate") as bar:
        for merged in gates:
            is_held = _HELD in merged.tags
            parts = _held_parts(merged, chip) if is_held else _native_parts(merged, chip.native)
            for part in parts:
                if is_held or len(part.qubits) > 1:
                    timetable.add(part)
                else:
                    timetable.merge(part.qubits[0], cirq.unitary(part))
            bar.update()


def _held_parts(held: cirq.Operation, chip: Chip) -> list[cirq.Operation]:
    """Returns an operation as the user wrote it, or if need be its native parts with its tags."""
    tags = [tag for tag in held.tags if tag is not _HELD]
    operation = held.untagged.with_tags(*tags)
    if chip.is_native(operation) or not cirq.has_unitary(operation):
        return [operation]
    if len(operation.qubits) == 1:
        return [one_qubit_gate(cirq.unitary(operation)).on(*operation.qubits).with_tags(*tags)]
    alone = _Timetable()
    _merge_into(alone, [cirq.Moment(held.untagged)], chip)
    alone.flush()
    return [part.with_tags(*tags) for moment in alone.moments() for part in moment]


def _native_parts(operation: cirq.Operation, native: Native) -> Iterator[cirq.Operation]:
    """Yields a unitary on one or two qubits as the native gate and any one-qubit gates."""
    if len(operation.qubits) == 1:
        yield operation
        return
    matrix, pair = cirq.unitary(operation), operation.qubits
    if native.cores:
        whole = cirq.Circuit(cirq.MatrixGate(matrix).on(*pair))
        yield from cirq.optimize_for_target_gateset(whole, gateset=native.gateset).all_operations()
    elif (tableau := tableau_of_matrix(matrix)) is None:
        yield from cirq.two_qubit_matrix_to_cz_operations(
            pair[0], pair[1], matrix, allow_partial_czs=False
        )
    else:  # By table, so that a Clifford preparation stays Clifford gate by gate.
        recipes, brick = native.shortest, _groups.bricks().index(_groups.action_of_tableau(tableau))
        for step in range(recipes.counts[brick] + 1):
            if step:
                yield cirq.CZ(*pair)
            yield from (
                _groups.single_gates()[e](q) for e, q in zip(recipes.locals[brick, step], pair)
            )
