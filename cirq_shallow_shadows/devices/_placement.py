"""Which device qubit each of the user's qubits becomes."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

import cirq
import networkx as nx

from cirq_shallow_shadows._base._checks import as_qubits
from cirq_shallow_shadows._base._facade import Facade, core_of
from cirq_shallow_shadows.devices._chip import Chip
from cirq_shallow_shadows.ensembles._ensemble import Ensemble, wiring_of

Placement: TypeAlias = Mapping[cirq.Qid, cirq.Qid] | Iterable[cirq.Qid]

_SEARCH_STEPS = 200_000


def place(
    ensemble: Ensemble, target: Facade[Chip], given: Placement | None
) -> dict[cirq.Qid, cirq.Qid]:
    return placement_on(core_of(target), ensemble, given)


def placement_on(
    chip: Chip, ensemble: Ensemble, given: Placement | None = None
) -> dict[cirq.Qid, cirq.Qid]:
    """Returns the ensemble's qubits in order, and then any others that the user placed."""
    if given is not None:
        return _place(ensemble, chip, given)
    key = ensemble.qubits, frozenset(map(tuple, wiring_of(ensemble).pairs.tolist()))
    if key not in chip.found:
        chip.found[key] = list(_place(ensemble, chip, None).values())
    return dict(zip(ensemble.qubits, chip.found[key]))


def _place(ensemble: Ensemble, chip: Chip, given: Placement | None) -> dict[cirq.Qid, cirq.Qid]:
    qubits, graph = ensemble.qubits, chip.graph
    pairs = [(qubits[a], qubits[b]) for a, b in wiring_of(ensemble).pairs.tolist()]
    if given is not None:
        return _checked(given, qubits, pairs, graph)
    if all(qubit in graph for qubit in qubits) and all(graph.has_edge(*pair) for pair in pairs):
        return dict(zip(qubits, qubits))
    steps = {abs(a - b) for a, b in wiring_of(ensemble).pairs.tolist()}
    needed = nx.Graph(pairs)
    needed.add_nodes_from(qubits)
    if max(degree for _, degree in needed.degree) <= 1:
        # Lone pairs need no more of a chip, but a line spares the preparation some routing.
        with contextlib.suppress(ValueError):
            if steps <= {1}:
                return dict(zip(qubits, chip.find("line", len(qubits))))
        found = _on_matching(needed, graph)
    elif steps <= {1, len(qubits) - 1}:
        shape = "line" if steps == {1} else "ring"
        return dict(zip(qubits, chip.find(shape, len(qubits))))
    else:
        found = _embedded(needed, graph)
    if found is None:
        raise ValueError(
            f"No place was found on the chip of {len(graph)} qubits for the ensemble ({ensemble}). "
            "Build it on the chip's own graph with LayeredEnsemble.from_graph, or pass placement."
        )
    return {qubit: found[qubit] for qubit in qubits}


def _checked(
    given: Placement, qubits: tuple[cirq.Qid, ...], pairs: list[tuple[Any, Any]], graph: Any
) -> dict[cirq.Qid, cirq.Qid]:
    places = as_qubits(given.values() if isinstance(given, Mapping) else given, "placement")
    if isinstance(given, Mapping):
        if missing := [qubit for qubit in qubits if qubit not in given]:
            raise ValueError(f"placement is missing the ensemble's qubit {missing[0]!r}.")
        placement = {qubit: given[qubit] for qubit in (*qubits, *given)}
    elif len(places) != len(qubits):
        raise ValueError(f"placement lists {len(places)} qubits, for the ensemble's {len(qubits)}.")
    else:
        placement = dict(zip(qubits, places))
    if absent := [qubit for qubit in places if qubit not in graph]:
        raise ValueError(
            f"placement uses {absent[0]!r}, which is not on the device, or is excluded."
        )
    for a, b in pairs:
        if not graph.has_edge(placement[a], placement[b]):
            raise ValueError(
                f"placement puts the pair ({a}, {b}) on {placement[a]!r} and {placement[b]!r}, "
                "which are not coupled."
            )
    return placement


def _on_matching(needed: Any, graph: Any) -> dict[cirq.Qid, cirq.Qid] | None:
    def cost(*nodes: Any) -> float:
        coupler = graph.edges[nodes]["error"] if len(nodes) == 2 else 0
        return float(coupler + sum(graph.nodes[node]["error"] for node in nodes))

    weighted = nx.Graph([(a, b, {"weight": 10 - cost(a, b)}) for a, b in graph.edges])
    couplers = sorted(map(sorted, nx.max_weight_matching(weighted)), key=lambda e: (cost(*e), e))
    found = {q: place for pair, edge in zip(needed.edges, couplers) for q, place in zip(pair, edge)}
    free = sorted((node for node in graph if node not in found.values()), key=cost)
    found |= dict(zip(nx.isolates(needed), free))
    return found if len(found) == len(needed) else None


def _embedded(needed: Any, graph: Any) -> dict[cirq.Qid, cirq.Qid] | None:
    """Returns the cheapest copy of a graph on the chip that a bounded search finds."""
    order: list[Any] = []
    while len(order) < len(
        needed
    ):  # The most constrained qubit next, so that dead ends show early.
        ranks = {
            q: (sum(other in order for other in needed[q]), needed.degree[q])
            for q in needed
            if q not in order
        }
        order.append(max(ranks, key=ranks.__getitem__))
    earlier = [[other for other in needed[q] if other in order[:k]] for k, q in enumerate(order)]
    chip = {node: {other: data["error"] for other, data in graph[node].items()} for node in graph}
    found: dict[Any, Any] = {}
    best, least, steps = None, math.inf, 0

    def extend(cost: float) -> None:
        nonlocal best, least, steps
        if len(found) == len(order):
            best, least = dict(found), cost
            return
        qubit, anchors = order[len(found)], [found[other] for other in earlier[len(found)]]
        taken = set(found.values())
        for node in chip[anchors[0]] if anchors else chip:
            if node in taken or len(chip[node]) < needed.degree[qubit] or steps > _SEARCH_STEPS:
                continue
            steps += 1
            added = sum(chip[node].get(anchor, math.inf) for anchor in anchors)
            if (total := cost + added + graph.nodes[node]["error"]) < least:
                found[qubit] = node
                extend(total)
                del found[qubit]

    extend(0.0)
    return best


def with_ancillas(
    placement: dict[cirq.Qid, cirq.Qid], operations: list[cirq.Operation], graph: Any
) -> dict[cirq.Qid, cirq.Qid]:
    """Adds the preparation's other qubits, each on a free qubit near its partners."""
    placed = dict(placement)
    partners: dict[cirq.Qid, list[cirq.Qid]] = {}
    for operation in operations:
        for qubit in operation.qubits:
            partners.setdefault(qubit, []).extend(operation.qubits)
    if all(qubit == node for qubit, node in placement.items()):
        placed |= {qubit: qubit for qubit in sorted(partners) if qubit in graph}
    while waiting := sorted(partners.keys() - placed.keys()):
        qubit = max(waiting, key=lambda q: sum(other in placed for other in partners[q]))
        anchors = [placed[other] for other in partners[qubit] if other in placed]
        distances = [
            nx.single_source_shortest_path_length(graph, anchor)
            for anchor in anchors or list(placed.values())[:1]
        ]
        ranks = {
            node: (sum(d.get(node, len(graph)) for d in distances), graph.nodes[node]["error"])
            for node in graph
            if node not in placed.values()
        }
        if not ranks:
            raise ValueError(f"The chip has no qubit left for the preparation's {qubit!r}.")
        placed[qubit] = min(ranks, key=ranks.__getitem__)
    return placed
