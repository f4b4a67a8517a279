"""Error rates, read from the calibration of a virtual or a live processor."""

import dataclasses
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import cirq
import networkx as nx

_CZ = "cz_inferred_gate_error_pauli", "two_qubit_parallel_cz_gate_xeb_pauli_error_per_cycle"
_SYCAMORE = "two_qubit_parallel_sycamore_gate_xeb_pauli_error_per_cycle"
_SQRT_ISWAP = "two_qubit_parallel_sqrt_iswap_gate_xeb_pauli_error_per_cycle"
_ONE_QUBIT = "sq_rb_pauli_error", "single_qubit_rb_pauli_error_per_gate"
_READ_ZERO = "zero_error", "single_qubit_p00_error"
_READ_ONE = "one_error", "single_qubit_p11_error"


@dataclasses.dataclass(frozen=True)
class Rates:
    """Pauli errors of gates, and the mean of the two readout errors.

    Attributes:
        is_per_cycle: Whether a two-qubit error includes a one-qubit gate on each of its qubits.
    """

    two_qubit: dict[frozenset[cirq.Qid], float]
    one_qubit: dict[cirq.Qid, float]
    readout: dict[cirq.Qid, float]
    is_per_cycle: bool


def read_rates(calibration: Mapping[str, Any] | None, graph: Any, gate: cirq.Gate) -> Rates:
    """Reads the rates. A missing entry counts as the worst of its kind; a missing kind as 0."""
    metrics = {} if calibration is None else {name: calibration[name] for name in calibration}
    names = [*_CZ, _SYCAMORE, _SQRT_ISWAP]
    if gate != cirq.CZ:
        names.insert(0, _SQRT_ISWAP if isinstance(gate, cirq.ISwapPowGate) else _SYCAMORE)
    singles = [frozenset([qubit]) for qubit in graph]
    one, zeros, ones = (_filled(metrics, n, singles) for n in (_ONE_QUBIT, _READ_ZERO, _READ_ONE))
    return Rates(
        _filled(metrics, names, map(frozenset, graph.edges)),
        {qubit: one[key] for qubit, key in zip(graph, singles)},
        {qubit: (zeros[key] + ones[key]) / 2 for qubit, key in zip(graph, singles)},
        next((name for name in names if name in metrics), "").endswith("per_cycle"),
    )


def _filled(
    metrics: Mapping[str, Any], names: Sequence[str], keys: Iterable[frozenset[cirq.Qid]]
) -> dict[frozenset[cirq.Qid], float]:
    known = {}
    for name in reversed(names):
        for qubits, values in metrics.get(name, {}).items():
            value = next(iter(values), math.nan) if isinstance(values, Iterable) else values
            if 0 <= value <= 1:
                known[frozenset([qubits] if isinstance(qubits, cirq.Qid) else qubits)] = float(
                    value
                )
    worst = max(known.values(), default=0.0)
    return {key: known.get(key, worst) for key in keys}


def graph_with_costs(graph: Any, rates: Rates) -> Any:
    """Returns a frozen graph in sorted order, with an "error" on each qubit and coupler."""
    result = nx.Graph()
    for qubit in sorted(graph):
        result.add_node(qubit, error=rates.one_qubit[qubit] + rates.readout[qubit])
    for a, b in sorted(map(sorted, graph.edges)):
        if a != b:
            result.add_edge(a, b, error=rates.two_qubit[frozenset((a, b))])
    return nx.freeze(result)
