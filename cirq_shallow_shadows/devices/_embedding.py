"""The cheapest copy of a graph on a chip, by a beam search.

A *pattern* is a networkx graph of the user's qubits. Each edge has "uses", its number of two-qubit
gates, and "required", which says that it must lie on a coupler. Any other edge may be routed.

The qubits are placed one at a time. A *beam* holds the best partial placements so far, and each
step extends all of them in every way. The search is exact as long as the beam drops none, which
holds for small patterns and for rigid ones such as grids. Whether a pattern fits at all is
NP-complete, so one that is both floppy and nearly as large as the chip can be missed.
"""

import dataclasses
from collections.abc import Mapping
from typing import Any, NamedTuple

import cirq
import networkx as nx
import numpy as np
import scipy.sparse.csgraph

from cirq_shallow_shadows._base._arrays import Floats, Integers, Mask
from cirq_shallow_shadows._base._parallel import progress_bar

# More than the 8 · 105 ways to turn and shift a rigid shape on Willow. It takes 5 ms for a qubit.
_BEAM_WIDTH = 3000
# If that finds nothing, searches of these widths pack the qubits tightly, each from another start.
_PACKING_WIDTHS = 3000, 3000, 3000, 10_000, 10_000, 30_000
# Makes a SWAP cost something on a chip without a calibration.
_LEAST_GATE_ERROR = 1e-9
GATES_PER_SWAP = 3


class ChipArrays:
    """A chip's graph as arrays, in which nodes are numbers.

    Attributes:
        nodes: The device qubit of each number.
        numbers: The way back.
        hops: The least number of couplers between two nodes, or infinity. Shape (nodes, nodes).
        neighbours: Shape (nodes, most neighbours). A short row is filled with the node itself.
        degrees: The number of neighbours of each node.
        node_errors: The "error" of each node.
        gate_errors: The error of one gate between two nodes, with that of the SWAPs that bring
            them together. Shape (nodes, nodes).
    """

    def __init__(self, graph: Any) -> None:
        self.nodes: list[cirq.Qid] = list(graph)
        self.numbers = {node: k for k, node in enumerate(self.nodes)}
        coupled = nx.to_numpy_array(graph, weight=None) > 0
        errors = nx.to_numpy_array(graph, weight="error") + _LEAST_GATE_ERROR * coupled
        self.hops = scipy.sparse.csgraph.shortest_path(coupled, unweighted=True)
        self.degrees = coupled.sum(axis=1)
        self.neighbours = np.repeat(np.arange(len(graph))[:, None], max(1, self.degrees.max()), 1)
        for k, row in enumerate(coupled):
            self.neighbours[k, : self.degrees[k]] = np.flatnonzero(row)
        self.node_errors = np.array([error for _, error in graph.nodes(data="error")])
        # All couplers of the best path but one carry a SWAP, and that one carries the gate.
        paths = scipy.sparse.csgraph.shortest_path(scipy.sparse.csr_array(errors))
        steps = np.clip(self.hops, 1, len(graph))
        routed = paths * (GATES_PER_SWAP * (steps - 1) + 1) / steps
        self.gate_errors = np.where(coupled, errors, routed)

    def cost(self, pattern: Any, placement: Mapping[cirq.Qid, cirq.Qid]) -> float:
        """Returns the expected number of errors, or infinity if a required edge has no coupler."""
        where = {qubit: self.numbers[placement[qubit]] for qubit in pattern}
        total = self.node_errors[list(where.values())].sum()
        for a, b, edge in pattern.edges(data=True):
            if edge["required"] and self.hops[where[a], where[b]] != 1:
                return np.inf
            total += edge["uses"] * self.gate_errors[where[a], where[b]]
        return float(total)


def embed(
    pattern: Any,
    layout: ChipArrays,
    *,
    fixed: Mapping[cirq.Qid, cirq.Qid] | None = None,
    together: bool = False,
    insist: bool = False,
) -> dict[cirq.Qid, cirq.Qid] | None:
    """Returns the cheapest placement that the search finds, or None.

    Args:
        pattern: What to place.
        layout: The chip.
        fixed: The places of qubits that may not move.
        together: Whether each part of the pattern must touch an earlier one.
        insist: Whether to spend seconds on a tight fit, if the quick search finds nothing.
    """
    if len(pattern) > len(layout.nodes):
        return None
    search = _Search(pattern, layout, fixed or {}, together)
    found = search.run(_BEAM_WIDTH, packing=False, start=0)
    for start, width in enumerate(_PACKING_WIDTHS if insist else _PACKING_WIDTHS[:1]):
        if found is not None or search.was_exhaustive:
            break
        found = search.run(width, packing=True, start=start)
    return found


@dataclasses.dataclass
class _Beam:
    """Partial placements, one in each row.

    Attributes:
        places: The node of each qubit, where it has one yet. Shape (rows, qubits).
        taken: Shape (rows, nodes).
        room: The number of free neighbours of each node, shape (rows, nodes).
        cost: The errors so far.
        border: The number of couplers between taken and free nodes. It is least for a tight fit.
        taken_hash: The sum of a random number for each taken node.
    """

    places: Integers
    taken: Mask
    room: Integers
    cost: Floats
    border: Integers
    taken_hash: Integers


class _Moves(NamedTuple):
    """Ways to place the next qubit: in which row of the beam, and on which node."""

    rows: Integers
    nodes: Integers

    def where(self, chosen: Mask | Integers) -> "_Moves":
        return _Moves(self.rows[chosen], self.nodes[chosen])


class _Search:
    """The search for one pattern, whose qubits are numbers too.

    Attributes:
        was_exhaustive: Whether the last run dropped nothing, so that no other can do better.
    """

    def __init__(
        self, pattern: Any, layout: ChipArrays, fixed: Mapping[cirq.Qid, cirq.Qid], together: bool
    ) -> None:
        self._layout, self._together, self._qubits = layout, together, list(pattern)
        self._fixed = {k: layout.numbers[fixed[q]] for k, q in enumerate(pattern) if q in fixed}
        self._uses = nx.to_numpy_array(pattern, weight="uses")
        self._required = nx.to_numpy_array(pattern, weight="required") > 0
        self._hops = scipy.sparse.csgraph.shortest_path(self._required, unweighted=True)
        shape = len(pattern) + 1, len(layout.nodes)
        self._hashes = np.random.default_rng(0).integers(2**48, size=shape)
        self.was_exhaustive = False

    def run(self, width: int, *, packing: bool, start: int) -> dict[cirq.Qid, cirq.Qid] | None:
        """Searches with a beam that keeps the cheapest rows, or with `packing` the tightest."""
        layout, size = self._layout, len(self._qubits)
        beam = _Beam(
            np.zeros((1, size), np.int32),
            np.zeros((1, len(layout.nodes)), bool),
            layout.degrees[None].astype(np.int16),
            np.zeros(1),
            np.zeros(1, int),
            np.zeros(1, np.int64),
        )
        placed, self.was_exhaustive = np.zeros(size, bool), True
        with progress_bar(size, "placing", "qubit") as bar:
            for qubit in self._order(start):
                moves = self._moves(beam, qubit, placed)
                beam = self._advanced(beam, moves, qubit, placed, width, packing)
                if not len(beam.cost):
                    return None
                placed[qubit] = True
                bar.update()
        best = beam.places[beam.cost.argmin()]
        return {qubit: layout.nodes[node] for qubit, node in zip(self._qubits, best)}

    def _order(self, start: int) -> list[int]:
        """Puts the most constrained qubit next, so that dead ends show early."""
        size, degrees = len(self._qubits), self._required.sum(axis=1)
        part_sizes, nearness = np.isfinite(self._hops).sum(axis=1), 0.5**self._hops
        ties = np.random.default_rng(start).random(size) if start else degrees
        order = list(self._fixed)
        while len(order) < size:
            anchors, uses = self._required[order].sum(axis=0), self._uses[order].sum(axis=0)
            ranks = np.lexsort((-ties, -part_sizes, -nearness[order].sum(axis=0), -uses, -anchors))
            order.append(int(ranks[~np.isin(ranks, order)][0]))
        return order

    def _moves(self, beam: _Beam, qubit: int, placed: Mask) -> _Moves:
        """Lists the free nodes for a qubit, less those that plainly lead nowhere."""
        layout, count = self._layout, len(beam.cost)
        anchors = np.flatnonzero(self._required[qubit] & placed)
        if qubit in self._fixed:
            options = np.full((count, 1), self._fixed[qubit])
        elif len(anchors):
            options = layout.neighbours[beam.places[:, anchors[0]]]
        else:
            options = np.tile(np.arange(len(layout.nodes)), (count, 1))
        moves = _Moves(np.repeat(np.arange(count), options.shape[1]), options.ravel())
        waiting = self._required[:, ~placed].sum(axis=1) - self._required[:, qubit]
        moves = moves.where(~beam.taken[moves] & (beam.room[moves] >= waiting[qubit]))
        if self._together and placed.any() and qubit not in self._fixed:
            moves = moves.where(beam.room[moves] < layout.degrees[moves.nodes])
        for other in np.flatnonzero(placed & ((waiting > 0) | self._required[qubit])):
            # No path is longer on the chip, and each qubit keeps room for its other partners.
            there = beam.places[moves.rows, other]
            hops = layout.hops[there, moves.nodes]
            has_room = beam.room[moves.rows, there] - (hops == 1) >= waiting[other]
            moves = moves.where(has_room & (hops <= self._hops[other, qubit]))
        return moves

    def _advanced(
        self, beam: _Beam, moves: _Moves, qubit: int, placed: Mask, width: int, packing: bool
    ) -> _Beam:
        """Returns the beam of the best moves."""
        layout = self._layout
        cost = beam.cost[moves.rows] + layout.node_errors[moves.nodes]
        for other in np.flatnonzero(placed & (self._uses[qubit] > 0)):
            errors = layout.gate_errors[beam.places[moves.rows, other], moves.nodes]
            cost += self._uses[qubit, other] * errors
        border = beam.border[moves.rows] + 2 * beam.room[moves] - layout.degrees[moves.nodes]
        score = border + cost / (1 + cost.clip(max=1e9)) if packing else cost
        best = np.flatnonzero(np.isfinite(cost))
        if len(best) > (most := 4 * width):  # Enough to fill the beam once the twins are gone.
            best, self.was_exhaustive = best[np.argpartition(score[best], most)[:most]], False
        best = best[np.lexsort((best, score[best]))]

        # Rows are twins, with the same future, if they take the same nodes and agree on all the
        # qubits whose partners are still to come. Only the first of them is needed.
        rows, nodes = moves.where(best)
        places = beam.places[rows]
        places[:, qubit] = nodes
        taken_hash = beam.taken_hash[rows] + self._hashes[-1, nodes]
        done = placed | (np.arange(len(placed)) == qubit)
        is_open = done & ((self._uses > 0) | self._required)[:, ~done].any(axis=1)
        futures = taken_hash + self._hashes[np.flatnonzero(is_open), places[:, is_open]].sum(axis=1)
        kept = np.sort(np.unique(futures, return_index=True)[1])
        self.was_exhaustive &= len(kept) <= width
        kept = kept[:width]

        rows, nodes, best = rows[kept], nodes[kept], best[kept]
        taken = beam.taken[rows]
        taken[np.arange(len(kept)), nodes] = True
        room = beam.room[rows] - (layout.hops == 1)[nodes]
        return _Beam(places[kept], taken, room, cost[best], border[best], taken_hash[kept])
