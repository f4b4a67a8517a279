"""The cheapest ring, line or patch of a graph whose nodes and edges have an "error"."""

import heapq
import itertools
from collections.abc import Iterable
from typing import Any

import networkx as nx
import numpy as np
import scipy.optimize
import scipy.sparse

from cirq_shallow_shadows._base._arrays import Floats
from cirq_shallow_shadows._base._parallel import progress_bar

_CLOSING = "closing"  # A node joined to all others, which turns a line into a ring.
# Loops are looked for among the edges above each of these values. More levels find cuts sooner.
_LEVELS = 1e-6, 0.3, 0.6, 0.99


def _total_error(graph: Any, nodes: Iterable[Any], edges: Iterable[tuple[Any, Any]]) -> float:
    total = sum(graph.nodes[node]["error"] for node in nodes)
    return float(total + sum(graph.edges[edge]["error"] for edge in edges))


class _Loops:
    """An integer program over nodes and edges, in which each chosen node has two chosen edges.

    There is a variable x from 0 to 1 for each node, and then for each edge. It minimises the sum of
    error · x under these rules:

        Σ x(node) = size        Σ x(edges at a node) = 2 x(node)        x(edge) ≤ x(its nodes)

    They allow several separate loops. So whenever a solution has one within some nodes S, a *cut*
    is added: Σ x(edges in S) ≤ Σ x(nodes in S, but for one). These are the subtour cuts of the
    travelling salesman problem.
    """

    def __init__(self, graph: Any) -> None:
        self._graph = graph
        self._nodes = {node: k for k, node in enumerate(graph.nodes)}
        self._edges = {edge: len(graph) + k for k, edge in enumerate(graph.edges)}
        self._edges |= {(b, a): k for (a, b), k in self._edges.items()}
        errors = [data["error"] for data in (*graph.nodes.values(), *graph.edges.values())]
        self._costs = np.array(errors) / (np.median(errors) or max(errors) or 1)
        degrees = [self._row(dict.fromkeys(self._nodes.values(), 1))]
        limits = []
        for node, k in self._nodes.items():
            edges = [self._edges[edge] for edge in graph.edges(node)]
            degrees.append(self._row({k: -2, **dict.fromkeys(edges, 1)}))
            limits += [self._row({edge: 1, k: -1}) for edge in edges]
        self._degrees = scipy.sparse.vstack(degrees + limits)
        self._cuts: list[Any] = []

    def _forbid(self, nodes: Iterable[Any], values: Floats) -> bool:
        """Rules out loops within some nodes, if the values break that rule, and says so."""
        inside = sorted(self._nodes[node] for node in nodes)
        edges = sorted(self._edges[edge] for edge in self._graph.subgraph(nodes).edges)
        spared = inside[values[inside].argmax()]
        if values[edges].sum() <= values[inside].sum() - values[spared] + 1e-3:
            return False
        self._cuts.append(
            self._row(dict.fromkeys(edges, 1) | {k: -1 for k in inside if k != spared})
        )
        return True

    def _row(self, entries: dict[int, int]) -> Any:
        places = [0] * len(entries), list(entries)
        return scipy.sparse.csr_matrix(
            (list(entries.values()), places), (1, len(self._costs)), float
        )

    def _relaxed(self, size: int, bounds: Floats) -> tuple[float, Floats] | None:
        """Solves without integrality, and adds cuts until no part of the solution is a loop.

        Args:
            size: The number of nodes.
            bounds: The least and the most of each variable, shape (2, variables).

        Returns:
            The cost and the variables, or None if there is no solution.
        """
        while True:
            matrix = scipy.sparse.vstack([self._degrees, *self._cuts])
            lower, upper = np.zeros((2, matrix.shape[0]))
            lower[len(self._nodes) + 1 :] = -np.inf
            lower[0] = upper[0] = size
            result = scipy.optimize.milp(
                self._costs, constraints=(matrix, lower, upper), bounds=tuple(bounds)
            )
            if result.x is None:
                return None
            parts = {
                frozenset(part): None
                for level in _LEVELS
                for part in nx.connected_components(self._chosen(result.x, level))
                if _CLOSING not in part and (len(part) < size or _CLOSING in self._nodes)
            }
            if not sum(self._forbid(part, result.x) for part in parts):
                return result.fun, result.x

    def _chosen(self, values: Floats, level: float) -> Any:
        return nx.Graph([edge for edge in self._graph.edges if values[self._edges[edge]] > level])

    def best(self, size: int) -> list[Any] | None:
        """Returns the cheapest loop in order, or None if there is none."""
        with progress_bar(None, "placing", "step") as bar:
            return self._branch_and_cut(size, bar)

    def _branch_and_cut(self, size: int, bar: Any) -> list[Any] | None:
        """Splits on a fractional variable until the cheapest relaxation has none.

        HiGHS's own search cannot take rules as it goes, and restarting it is several times slower.
        """
        bounds = np.array([np.zeros(len(self._costs)), np.ones(len(self._costs))])
        if _CLOSING in self._nodes:
            bounds[0, self._nodes[_CLOSING]] = 1
        ticket = itertools.count(0, -1)  # Among equal costs the newest goes first, and so dives.
        queue: list[tuple[float, int, Floats, Floats]] = []
        children = [bounds]
        while True:
            for child in children:
                bar.update()
                if (solution := self._relaxed(size, child)) is not None:
                    heapq.heappush(queue, (round(solution[0], 7), next(ticket), child, solution[1]))
            if not queue:
                return None
            _, _, bounds, values = heapq.heappop(queue)
            fractionality = np.minimum(values, 1 - values)
            if fractionality.max() < 1e-6:
                return _in_order(self._chosen(values, 0.5))
            on_nodes = fractionality[: len(self._nodes)]
            k = (on_nodes if on_nodes.max() > 1e-6 else fractionality).argmax()
            children = [bounds.copy(), bounds.copy()]
            children[0][1, k], children[1][0, k] = 0, 1


def _in_order(loop: Any) -> list[Any]:
    start = _CLOSING if _CLOSING in loop else min(loop)
    order = [start, min(loop[start])]
    while len(order) < len(loop):
        order += [node for node in loop[order[-1]] if node != order[-2]]
    return order


def best_line(graph: Any, size: int) -> list[Any] | None:
    """Returns the cheapest path in order, or None if there is none."""
    if size > len(graph):
        return None
    if size == 1:
        return [min(graph, key=lambda node: graph.nodes[node]["error"])]
    closed = nx.Graph(graph)
    closed.add_node(_CLOSING, error=0.0)
    closed.add_edges_from(((_CLOSING, node) for node in graph), error=0.0)
    loop = _Loops(closed).best(size + 1)
    return loop and loop[1:]


def best_ring(graph: Any, size: int) -> list[Any] | None:
    """Returns the cheapest cycle in order, or None if there is none."""
    if size <= 2:
        return best_line(graph, size)
    if size > len(graph) or (size % 2 and nx.is_bipartite(graph)):
        return None
    return _Loops(graph).best(size)


def longest(graph: Any, *, ring: bool) -> int:
    """Returns the size of the longest ring or line."""
    free = nx.Graph(graph)
    for data in (*free.nodes.values(), *free.edges.values()):
        data["error"] = 0.0
    most = max(
        map(len, (nx.biconnected_components if ring else nx.connected_components)(free)), default=0
    )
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
            links |= {
                node: links.get(node, 0) + 1 for node in graph[patch[-1]] if node not in patch
            }
        if len(patch) == size:
            patch.sort()
            edges = [edge for edge in graph.edges(patch) if edge[1] in patch]
            patches.append((-len(edges), _total_error(graph, patch, edges), patch))
    return min(patches)[2] if patches else None
