"""Error rates, read from the calibration of a virtual or a live processor."""

import dataclasses
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import cirq
import networkx as nx

from cirq_shallow_shadows._base._checks import brief
from cirq_shallow_shadows._base._warnings import warn
from cirq_shallow_shadows.devices._processors import Source

# The names of each metric: on live processors, and in the calibrations of virtual ones.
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
        unmeasured: The couplers with no error of their own, where others have one.
        misread: The two readout errors apart: the probability that 0 reads as 1, and 1 as 0.
    """

    two_qubit: dict[frozenset[cirq.Qid], float]
    one_qubit: dict[cirq.Qid, float]
    readout: dict[cirq.Qid, float]
    is_per_cycle: bool
    unmeasured: frozenset[frozenset[cirq.Qid]]
    misread: dict[cirq.Qid, tuple[float, float]]


def read_rates(
    calibration: Mapping[str, Any] | None, graph: Any, gate: cirq.Gate, source: Source
) -> Rates:
    """Reads the rates. A missing entry counts as the worst of its kind; a missing kind as 0.

    A missing kind warns on a live processor, and wherever it may have come under another name.
    """
    metrics = {} if calibration is None else {name: calibration[name] for name in calibration}
    own: Sequence[str] = _CZ
    if gate != cirq.CZ:
        own = [_SQRT_ISWAP if isinstance(gate, cirq.ISwapPowGate) else _SYCAMORE]
    names = [*own, *_CZ, _SYCAMORE, _SQRT_ISWAP]  # Another gate's error is a better guess than 0.
    kinds = {"two-qubit": names, "one-qubit": _ONE_QUBIT, "readout": (*_READ_ZERO, *_READ_ONE)}
    unknown = sorted(set(metrics).difference(*kinds.values()))
    missing = [kind for kind, known in kinds.items() if not _entries(metrics, known)]
    if missing and (unknown or source.is_live):
        warn(
            f"The calibration has no {' or '.join(missing)} errors under a known name, such as "
            f"{kinds[missing[0]][0]!r}; its other metrics are {brief(unknown)}. Those errors count "
            "as 0 in placement and in noise(). Pass them to Target under known names.",
            UserWarning,
        )
    singles, pairs = [frozenset([qubit]) for qubit in graph], list(map(frozenset, graph.edges))
    one, zeros, ones = (_filled(metrics, n, singles) for n in (_ONE_QUBIT, _READ_ZERO, _READ_ONE))
    measured = _entries(metrics, own) or _entries(metrics, names)
    is_per_cycle = next((name for name in names if name in metrics), "").endswith("per_cycle")
    # In spite of their name, virtual Willow's errors "per cycle" are those of the CZ alone.
    is_misnamed = source.name == "willow_pink" and not source.is_live
    return Rates(
        _filled(metrics, names, pairs),
        {qubit: one[key] for qubit, key in zip(graph, singles)},
        {qubit: (zeros[key] + ones[key]) / 2 for qubit, key in zip(graph, singles)},
        is_per_cycle and not is_misnamed,
        frozenset(pair for pair in pairs if measured and pair not in measured),
        {qubit: (zeros[key], ones[key]) for qubit, key in zip(graph, singles)},
    )


def _entries(metrics: Mapping[str, Any], names: Sequence[str]) -> dict[frozenset[cirq.Qid], float]:
    """Returns the sound values of some metrics. Where several have one, the first name wins."""
    entries = {}
    for name in reversed(names):
        for qubits, values in metrics.get(name, {}).items():
            value = next(iter(values), math.nan) if isinstance(values, Iterable) else values
            key = frozenset([qubits] if isinstance(qubits, cirq.Qid) else qubits)
            if 0 <= value <= 1:
                entries[key] = float(value)
    return entries


def _filled(
    metrics: Mapping[str, Any], names: Sequence[str], keys: Iterable[frozenset[cirq.Qid]]
) -> dict[frozenset[cirq.Qid], float]:
    entries = _entries(metrics, names)
    worst = max(entries.values(), default=0.0)
    return {key: entries.get(key, worst) for key in keys}


def graph_with_costs(graph: Any, rates: Rates) -> Any:
    """Returns a frozen graph in sorted order, with an "error" on each qubit and coupler."""
    result = nx.Graph()
    for qubit in sorted(graph):
        result.add_node(qubit, error=rates.one_qubit[qubit] + rates.readout[qubit])
    for a, b in sorted(map(sorted, graph.edges)):
        if a != b:
            result.add_edge(a, b, error=rates.two_qubit[frozenset((a, b))])
    return nx.freeze(result)
