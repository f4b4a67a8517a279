"""The preparation, placed, routed and compiled once for all circuits."""

import dataclasses
from collections.abc import Iterator
from typing import Any

import cirq
import networkx as nx
import numpy as np

from cirq_shallow_shadows._base._arrays import Array
from cirq_shallow_shadows.cliffords import _groups
from cirq_shallow_shadows.cliffords._conversion import flat_operations, tableau_of_matrix
from cirq_shallow_shadows.devices._native import Native

_KEEP = "nocompile"


@dataclasses.dataclass(frozen=True, eq=False)
class Prepared:
    """A native preparation.

    Attributes:
        circuit: All but what follows.
        trailing: The last one-qubit matrix (qubits, 2, 2) on each of the ensemble's qubits, which
            merges with the first random gate.
        measurements: Terminal measurements of other qubits, which join the last moment.
        records: For each of the user's keys, the one-qubit keys (instances, qubits) that it became.
    """

    circuit: cirq.FrozenCircuit
    trailing: Array
    measurements: cirq.Moment
    records: dict[str, list[list[str]]]


def gate_of(matrix: Array) -> cirq.PhasedXZGate:
    """Returns a one-qubit gate; a Clifford in the form that stabilizer simulators know."""
    overlaps = np.abs(np.einsum("kij,ij->k", _groups.single_unitaries().conj(), matrix))
    if overlaps.max() > 2 - 1e-14:
        return _groups.single_gates()[int(overlaps.argmax())]
    return cirq.PhasedXZGate.from_matrix(matrix)


def small_operations(circuit: cirq.AbstractCircuit) -> tuple[list[cirq.Operation], dict[str, Any]]:
    """Returns operations on one or two qubits, and the keys that measurements were split into."""
    operations: list[cirq.Operation] = []
    records: dict[str, list[list[str]]] = {}

    def is_small(operation: cirq.Operation) -> bool:
        if isinstance(operation.gate, cirq.PauliMeasurementGate):
            return False
        return len(operation.qubits) <= 2 or isinstance(
            operation.gate, cirq.MeasurementGate | cirq.WaitGate
        )

    for operation in cirq.decompose(
        list(flat_operations(circuit)), keep=is_small, on_stuck_raise=None
    ):
        gate = operation.gate
        if isinstance(gate, cirq.MeasurementGate) and not gate.confusion_map:
            # One key for each qubit and instance, since routing may part them.
            keys = [f"record_{len(operations) + k}" for k in range(len(operation.qubits))]
            records.setdefault(gate.key, []).append(keys)
            for qubit, key, inverted in zip(operation.qubits, keys, gate.full_invert_mask()):
                operations.append(cirq.measure(qubit, key=key, invert_mask=(True,) * inverted))
        elif isinstance(gate, cirq.WaitGate):
            operations += cirq.WaitGate(gate.duration).on_each(operation.qubits)
        elif is_small(operation) and (cirq.has_unitary(operation) or gate == cirq.ResetChannel()):
            operations += [operation] if operation.qubits else []
        else:
            raise ValueError(
                f"The device cannot run the preparation's {operation!r}. It takes unitary gates, "
                "measurements, resets and waits, but no noise or classical control."
            )
    return operations, records


def routed(
    operations: list[cirq.Operation], placement: dict[cirq.Qid, cirq.Qid], graph: Any
) -> list[cirq.Operation]:
    """Returns operations on coupled device qubits that *end* on the placement."""
    placed = [operation.transform_qubits(placement) for operation in operations]
    if all(len(op.qubits) == 1 or graph.has_edge(*op.qubits) for op in placed):
        return placed
    used = sorted({qubit for op in placed for qubit in op.qubits} | set(placement.values()))
    while len(parts := sorted(map(sorted, nx.connected_components(graph.subgraph(used))))) > 1:
        _, paths = nx.multi_source_dijkstra(graph, parts[0])
        bridges = [paths[qubit] for part in parts[1:] for qubit in part if qubit in paths]
        if not bridges:
            raise ValueError("The preparation needs routing, but its qubits are not connected.")
        used = sorted({*used, *min(bridges, key=len)})
    # All zeros do not mind where they start, so the reversed circuit is routed from the placement.
    mapper = cirq.HardCodedInitialMapper(dict(zip(used, used)))
    backwards, _, _ = cirq.RouteCQC(nx.Graph(graph)).route_circuit(
        cirq.Circuit(reversed(placed)), initial_mapper=mapper
    )
    return list(backwards.all_operations())[::-1]


def compiled(
    operations: list[cirq.Operation],
    records: dict[str, Any],
    qubits: list[cirq.Qid],
    native: Native,
) -> Prepared:
    """Compiles routed operations into alternating moments of one- and two-qubit gates."""
    kept = [
        op
        if cirq.has_unitary(op) and not isinstance(op.gate, cirq.WaitGate)
        else op.with_tags(_KEEP)
        for op in operations
    ]
    context = cirq.TransformerContext(tags_to_ignore=(_KEEP,))
    merged = cirq.merge_k_qubit_unitaries(cirq.Circuit(kept), k=2, context=context)
    waiting: dict[cirq.Qid, Array] = {}
    free_from: dict[cirq.Qid, int] = {}
    steps: list[tuple[list[cirq.Operation], list[cirq.Operation]]] = []

    def flush(targets: tuple[cirq.Qid, ...]) -> int:
        step = max(free_from.get(qubit, 0) for qubit in targets)
        if step == len(steps):
            steps.append(([], []))
        for qubit in targets:
            if (gate := gate_of(waiting.pop(qubit, np.eye(2)))) != _groups.single_gates()[0]:
                steps[step][0].append(gate.on(qubit))
            free_from[qubit] = step + 1
        return step

    for operation in (part for op in merged.all_operations() for part in _native_parts(op, native)):
        if len(operation.qubits) == 1 and _KEEP not in operation.tags:
            (qubit,) = operation.qubits
            waiting[qubit] = cirq.unitary(operation) @ waiting.get(qubit, np.eye(2))
        else:
            tags = (tag for tag in operation.tags if tag != _KEEP)
            steps[flush(operation.qubits)][1].append(operation.untagged.with_tags(*tags))
    # A gate that is left waiting on an ancilla changes nothing, and is dropped.
    terminal = []
    for step, (_, others) in enumerate(steps):
        for operation in list(filter(cirq.is_measurement, others)):
            if operation.qubits[0] not in qubits and free_from[operation.qubits[0]] == step + 1:
                others.remove(operation)
                terminal.append(operation)
    circuit = cirq.FrozenCircuit.from_moments(
        *(cirq.Moment(ops) for step in steps for ops in step if ops)
    )
    trailing = np.array([waiting.get(qubit, np.eye(2)) for qubit in qubits], complex)
    return Prepared(circuit, trailing, cirq.Moment(terminal), records)


def _native_parts(operation: cirq.Operation, native: Native) -> Iterator[cirq.Operation]:
    if len(operation.qubits) == 1 or _KEEP in operation.tags:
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
