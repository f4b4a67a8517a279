"""Coupling graphs, and the splitting of their edges into layers."""

import itertools
import numbers
from typing import Any

import cirq
import networkx as nx

from cirq_shallow_shadows._base._checks import as_qubits, brief


def qubit_graph(graph: Any) -> Any:
    """Returns a plain graph on Cirq qubits, from anything that networkx takes for a graph."""
    try:
        plain = nx.Graph(graph)
    except nx.NetworkXError as error:
        raise TypeError(
            f"graph must be a networkx graph or a list of pairs, got {brief(graph)}."
        ) from error
    plain.remove_edges_from(list(nx.selfloop_edges(plain)))
    return nx.relabel_nodes(plain, dict(zip(plain, as_qubits(map(_as_qubit, plain), "graph"))))


def _as_qubit(node: Any) -> cirq.Qid:
    if isinstance(node, cirq.Qid):
        return node
    if isinstance(node, numbers.Integral):
        return cirq.LineQubit(int(node))
    if isinstance(node, tuple) and [isinstance(x, numbers.Integral) for x in node] == [True, True]:
        return cirq.GridQubit(*map(int, node))
    return cirq.NamedQubit(str(node))


def matchings(edges: set[tuple[int, int]]) -> list[list[tuple[int, int]]]:
    """Colours edges in sorted order. A bipartite graph gets the fewest colours possible.

    This is the proof of König's theorem: if no low colour is free at both ends of an edge, swapping
    two colours along their alternating path frees one. `partners[node][colour]` is the other end.
    """
    partners: dict[int, dict[int, int]] = {node: {} for edge in edges for node in edge}
    for a, b in sorted(edges):
        free_a, free_b = (
            next(c for c in itertools.count() if c not in partners[n]) for n in (a, b)
        )
        colour = next(c for c in itertools.count() if c not in partners[a] and c not in partners[b])
        if colour > max(free_a, free_b):  # Swapping two colours along a path may free a lower one.
            path, colours = [b], itertools.cycle((free_a, free_b))
            while (following := partners[path[-1]].get(next(colours))) is not None:
                path.append(following)
            if a not in path:
                swap = {free_a: free_b, free_b: free_a}
                for node in path:
                    partners[node] = {swap.get(c, c): other for c, other in partners[node].items()}
                colour = free_a
        partners[a][colour], partners[b][colour] = b, a
    used = sorted({colour for own in partners.values() for colour in own})
    return [sorted((a, own[c]) for a, own in partners.items() if own.get(c, a) > a) for c in used]
