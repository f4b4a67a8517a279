"""Which device qubit each of the user's qubits becomes, unless a preparation has a say.

The default depends on the ensemble and the chip alone. A calibration runs the empty circuit, and
must land on the same qubits as the data that it corrects.
"""

import itertools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, TypeAlias

import cirq
import networkx as nx

from cirq_shallow_shadows._base._checks import as_qubits
from cirq_shallow_shadows.devices._chip import Chip
from cirq_shallow_shadows.devices._embedding import embed
from cirq_shallow_shadows.ensembles._ensemble import Ensemble, wiring_of

# What a user may pass, and what it becomes.
Placement: TypeAlias = Mapping[cirq.Qid, cirq.Qid] | Iterable[cirq.Qid]
Places: TypeAlias = dict[cirq.Qid, cirq.Qid]
Pair: TypeAlias = tuple[cirq.Qid, cirq.Qid]


def placement_on(chip: Chip, ensemble: Ensemble, given: Placement | None = None) -> Places:
    """Returns the places of the ensemble's qubits in order, and then any others that were given.

    Raises:
        ValueError: If the given placement is unsound, or the ensemble does not fit the chip.
    """
    qubits = ensemble.qubits
    positions = sorted({(min(pair), max(pair)) for pair in wiring_of(ensemble).pairs.tolist()})
    pairs = [(qubits[a], qubits[b]) for a, b in positions]
    if given is not None:
        return _checked(given, qubits, pairs, chip.graph)
    if (key := (qubits, tuple(positions))) not in chip.found:
        found = _default(chip, qubits, pairs)
        chip.found[key] = None if found is None else [found[qubit] for qubit in qubits]
    if places := chip.found[key]:
        return dict(zip(qubits, places))
    if len(pairs) > 1 and (shape := chain_shape(pattern_of(qubits, pairs))):
        raise chip.no_such(shape, len(qubits))
    raise ValueError(
        f"No place was found on the chip of {len(chip.graph)} qubits for the ensemble "
        f"({ensemble}). Build it on the chip's own graph with LayeredEnsemble.from_graph, or pass "
        "placement."
    )


def _checked(given: Placement, qubits: Sequence[cirq.Qid], pairs: list[Pair], graph: Any) -> Places:
    """Returns a user's placement as a dict, if it has every qubit and a coupler for each pair."""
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


def _default(chip: Chip, qubits: Sequence[cirq.Qid], pairs: list[Pair]) -> Places | None:
    """Tries the qubits' own geometry first, since a preparation is likely to follow it."""
    graph, bricks = chip.graph, pattern_of(qubits, pairs)
    if all(qubit in graph for qubit in qubits) and all(graph.has_edge(*pair) for pair in pairs):
        return dict(zip(qubits, qubits))
    if not may_fit(bricks, chip):
        return None
    neighbourhoods = _own_neighbours(qubits)
    if found := _best_rigid_copy(chip, bricks, neighbourhoods[0]):
        return found
    for neighbours in neighbourhoods:
        wished = pattern_of(qubits, [*pairs, *neighbours])
        if len(wished.edges) > len(pairs) and (found := _connected_copy(chip, wished)):
            return found
    if nx.is_connected(bricks):
        return _connected_copy(chip, bricks, insist=True)
    most = max(degree for _, degree in bricks.degree)
    if most <= 2 and nx.is_forest(bricks):  # Pieces of line, which go end to end.
        parts = (bricks.subgraph(part) for part in nx.connected_components(bricks))
        order = [qubit for part in parts for qubit in chain_order(part, qubits)]
        if line := chip.search("line", len(qubits)):
            return dict(zip(order, line))
    if found := embed(bricks, chip.layout, together=True):
        return found
    return _on_matching(bricks, graph) if most <= 1 else embed(bricks, chip.layout, insist=True)


def pattern_of(qubits: Iterable[cirq.Qid], pairs: Iterable[Pair]) -> Any:
    """Returns the pattern for `embed` in which each pair needs a coupler, and counts once."""
    pattern = nx.Graph()
    pattern.add_nodes_from(qubits)
    pattern.add_edges_from(pairs, uses=1.0, required=True)
    return pattern


def may_fit(pattern: Any, chip: Chip) -> bool:
    """Returns False where counting shows that not all edges can lie on couplers."""
    ours, theirs = (sorted(dict(g.degree).values(), reverse=True) for g in (pattern, chip.graph))
    if len(ours) > len(theirs) or any(needed > there for needed, there in zip(ours, theirs)):
        return False
    return bool(nx.is_bipartite(pattern) or not nx.is_bipartite(chip.graph))


def _own_neighbours(qubits: Sequence[cirq.Qid]) -> list[list[Pair]]:
    """Returns guesses of which qubits the user takes for neighbours, the likeliest first."""
    in_order = list(itertools.pairwise(qubits))
    if len(grid := {q for q in qubits if isinstance(q, cirq.GridQubit)}) == len(qubits):
        beside = [(q, q + step) for q in sorted(grid) for step in ((0, 1), (1, 0))]
        return [[pair for pair in beside if pair[1] in grid], in_order]
    if all(isinstance(qubit, cirq.LineQubit) for qubit in qubits):
        return [list(itertools.pairwise(sorted(qubits))), in_order]
    return [in_order]


def rigid_copies(qubits: Iterable[cirq.Qid], graph: Any) -> Iterator[Places]:
    """Yields each shifted, turned or mirrored copy of some `GridQubit`s that is on the chip."""
    listed = list(qubits)
    grid = [qubit for qubit in listed if isinstance(qubit, cirq.GridQubit)]
    if len(grid) < len(listed):
        return
    nodes = {(q.row, q.col): q for q in graph if isinstance(q, cirq.GridQubit)}
    for transposed, down, right in itertools.product((False, True), (1, -1), (1, -1)):
        steps = [(down * (q.row - grid[0].row), right * (q.col - grid[0].col)) for q in grid]
        steps = [(j, i) for i, j in steps] if transposed else steps
        for row, column in nodes:
            if all((row + i, column + j) in nodes for i, j in steps):
                yield {q: nodes[row + i, column + j] for q, (i, j) in zip(grid, steps)}


def _best_rigid_copy(chip: Chip, bricks: Any, neighbours: list[Pair]) -> Places | None:
    """Of the copies that fit the bricks, takes one with the most couplers, then the least cost."""
    graph = chip.graph

    def rank(copy: Places) -> tuple[int, float]:
        edges = (graph.get_edge_data(copy[a], copy[b]) for a, b in neighbours)
        errors = [edge["error"] for edge in edges if edge is not None]
        return -len(errors), sum(errors) + sum(graph.nodes[node]["error"] for node in copy.values())

    copies = (
        copy
        for copy in rigid_copies(bricks, graph)
        if all(graph.has_edge(copy[a], copy[b]) for a, b in bricks.edges)
    )
    return min(copies, key=rank, default=None)


def _connected_copy(chip: Chip, pattern: Any, *, insist: bool = False) -> Places | None:
    if not may_fit(pattern, chip):
        return None
    if shape := chain_shape(pattern):
        nodes = chip.search(shape, len(pattern))
        return dict(zip(chain_order(pattern, list(pattern)), nodes)) if nodes else None
    return embed(pattern, chip.layout, together=True, insist=insist)


def chain_shape(pattern: Any) -> str | None:
    """Returns "line" or "ring" if a graph is one."""
    if max(degree for _, degree in pattern.degree) > 2 or not nx.is_connected(pattern):
        return None
    return "ring" if len(pattern.edges) == len(pattern) else "line"


def chain_order(chain: Any, qubits: Sequence[cirq.Qid]) -> list[cirq.Qid]:
    """Walks along a line or ring, in the direction that keeps closest to the order of `qubits`."""
    order = [min(chain, key=lambda qubit: (chain.degree[qubit], qubits.index(qubit)))]
    while len(order) < len(chain):
        order.append(min((q for q in chain[order[-1]] if q not in order[-2:]), key=qubits.index))
    return order


def _on_matching(pattern: Any, graph: Any) -> Places | None:
    """Places lone pairs and lone qubits. It always finds room if there is any."""

    def cost(*nodes: Any) -> float:
        coupler = graph.edges[nodes]["error"] if len(nodes) == 2 else 0
        return float(coupler + sum(graph.nodes[node]["error"] for node in nodes))

    weighted = nx.Graph([(a, b, {"weight": -cost(a, b)}) for a, b in graph.edges])
    matching = nx.max_weight_matching(weighted, maxcardinality=True)
    couplers = sorted(map(sorted, matching), key=lambda edge: (cost(*edge), edge))
    found = {q: node for pair, edge in zip(pattern.edges, couplers) for q, node in zip(pair, edge)}
    free = sorted((node for node in graph if node not in found.values()), key=cost)
    found |= dict(zip(nx.isolates(pattern), free))
    return found if len(found) == len(pattern) else None
