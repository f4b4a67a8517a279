"""The cheapest ring, line or patch of a graph whose nodes and edges have an "error"."""

import itertools
from collections.abc import Iterable
from typing import Any

import networkx as nx
import numpy as np
import scipy.optimize
import scipy.sparse

_CLOSING = "closing"  # A node joined to all others, which turns a line into a ring.
_SHORT_LOOP = 8


def cost_of(graph: Any, nodes: Iterable[Any], edges: Iterable[tuple[Any, Any]]) -> float:
    total = sum(graph.nodes[node]["error"] for node in nodes)
    return float(total + sum(graph.edges[edge]["error"] for edge in edges))


class _Loops:
    """An integer program over nodes and edges, in which each chosen node has two chosen edges."""

    def __init__(self, graph: Any) -> None:
        self._graph = graph
        items = [*graph.nodes, *graph.edges]
        self._nodes = {node: k for k, node in enumerate(graph.nodes)}
        self._edges = {edge: len(graph) + k for k, edge in enumerate(graph.edges)}
        self._edges |= {(b, a): k for (a, b), k in self._edges.items()}
        errors = [data["error"] for data in (*graph.nodes.values(), *graph.edges.values())]
        self._costs = np.array(errors) / (np.median(errors) or max(errors) or 1)
        self._size = len(items)
        self._rows: list[tuple[dict[int, float], float, float]] = []
        for node, k in self._nodes.items():
            edges = [self._edges[edge] for edge in graph.edges(node)]
            self._rows.append(({k: -2, **dict.fromkeys(edges, 1)}, 0, 0))
            self._rows += [({edge: 1, k: -1}, -np.inf, 0) for edge in edges]
        if _CLOSING in graph:
            self._rows.append(({self._nodes[_CLOSING]: 1}, 1, 1))

    def forbid(self, nodes: Iterable[Any]) -> None:
        """Rules out every loop within some nodes."""
        inside = sorted(self._nodes[node] for node in nodes)
        edges = {self._edges[edge]: 1.0 for edge in self._graph.subgraph(nodes).edges}
        for spared in inside[:: max(1, len(inside) // 4)]:
            self._rows.append((edges | {k: -1 for k in inside if k != spared}, -np.inf, 0))

    def solve(self, size: int | None) -> Any:
        """Returns the cheapest loops of `size` nodes in all, or the most nodes; None if none."""
        rows, costs = list(self._rows), self._costs
        if size is None:
            costs = -1.0 * (np.arange(self._size) < len(self._nodes))
        else:
            rows.append((dict.fromkeys(self._nodes.values(), 1), size, size))
        entries = [(value, i, k) for i, row in enumerate(rows) for k, value in sorted(row[0].items())]
        values, *places = zip(*entries)
        matrix = scipy.sparse.csr_matrix((values, places), (len(rows), self._size), float)
        constraints = scipy.optimize.LinearConstraint(matrix, *np.array([r[1:] for r in rows]).T)
        result = scipy.optimize.milp(
            costs, constraints=constraints, integrality=1, bounds=(0, 1), options={"mip_rel_gap": 0}
        )
        if result.x is None:
            return None
        return nx.Graph([edge for edge, k in self._edges.items() if result.x[k] > 0.5])


def _best_loop(graph: Any, size: int) -> list[Any] | None:
    program = _Loops(graph)
    plain = graph.subgraph(node for node in graph if node != _CLOSING)
    longest = size - 1 if _CLOSING not in graph else size
    if plain.number_of_edges() <= 2 * len(plain):  # Denser graphs have too many short loops.
        cycles = nx.simple_cycles(plain, min(_SHORT_LOOP, longest))
        for nodes in sorted({tuple(sorted(cycle)) for cycle in cycles}):
            program.forbid(nodes)
    while (loops := program.solve(size)) is not None:
        parts = list(nx.connected_components(loops))
        if len(parts) == 1:
            start = _CLOSING if _CLOSING in loops else min(loops)
            order = [start, min(loops[start])]
            while len(order) < size:
                order += [node for node in loops[order[-1]] if node != order[-2]]
            return order
        for part in parts:
            program.forbid(part)
    return None


def best_line(graph: Any, size: int) -> list[Any] | None:
    if size > len(graph):
        return None
    if size == 1:
        return [min(graph, key=lambda node: graph.nodes[node]["error"])]
    closed = nx.Graph(graph)
    closed.add_node(_CLOSING, error=0.0)
    closed.add_edges_from(((_CLOSING, node) for node in graph), error=0.0)
    loop = _best_loop(closed, size + 1)
    return loop and loop[1:]


def best_ring(graph: Any, size: int) -> list[Any] | None:
    if size <= 2:
        return best_line(graph, size)
    if size > len(graph) or (size % 2 and nx.is_bipartite(graph)):
        return None
    return _best_loop(graph, size)


def longest(graph: Any, *, ring: bool) -> int:
    """Returns the size of the longest ring or line."""
    free = nx.Graph(graph)
    for data in (*free.nodes.values(), *free.edges.values()):
        data["error"] = 0.0
    most = len(_Loops(free).solve(None) or ()) if ring else max(map(len, nx.connected_components(free)))
    search = best_ring if ring else best_line
    return next((size for size in range(max(most, 2), 0, -1) if search(free, size)), 0)


def best_patch(graph: Any, size: int) -> list[Any] | None:
    """Grows a patch from each node, and keeps one with the most edges and then the least cost."""
    patches = []
    for seed, corner in itertools.chain(((node, node) for node in graph), graph.edges):
        distances = [nx.single_source_shortest_path_length(graph, node) for node in (seed, corner)]
        patch, links = [seed], dict.fromkeys(graph[seed], 1)
        while len(patch) < size and links:
            ranks = {
                node: (-count, distances[0][node] + distances[1][node], graph.nodes[node]["error"])
                for node, count in links.items()
            }
            patch.append(min(ranks, key=ranks.__getitem__))
            del links[patch[-1]]
            links |= {node: links.get(node, 0) + 1 for node in graph[patch[-1]] if node not in patch}
        if len(patch) == size:
            patch.sort()
            edges = list(itertools.filterfalse(lambda e: e[1] not in patch, graph.edges(patch)))
            patches.append((-len(edges), cost_of(graph, patch, edges), patch))
    return min(patches)[2] if patches else None
