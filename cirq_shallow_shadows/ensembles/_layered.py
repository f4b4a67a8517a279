"""Ensembles made of layers of independent bricks, on any geometry."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence, Sized
from typing import Any, Self, TypeVar

import cirq
import numpy as np

from cirq_shallow_shadows._base._arrays import Integers
from cirq_shallow_shadows._base._checks import as_integer, as_qubits, brief
from cirq_shallow_shadows._base._limits import check_memory
from cirq_shallow_shadows._base._plain import from_plain, to_plain
from cirq_shallow_shadows.cliffords._groups import bricks_of
from cirq_shallow_shadows.ensembles._ensemble import Ensemble, Layers
from cirq_shallow_shadows.ensembles._graphs import matchings, qubit_graph
from cirq_shallow_shadows.ensembles._wiring import GATES, Wiring, name_of_gate

_Layer = TypeVar("_Layer", bound=Sized)

# What a layer, and each of its bricks, takes in the lists and arrays that are made of a wiring.
_BYTES_PER_ITEM = 128


class BrickLayers(Ensemble):
    """Layers of independent bricks: what `Brickwork` and `LayeredEnsemble` share."""

    def __init__(
        self,
        qubits: Iterable[cirq.Qid],
        layers: Iterable[Iterable[Iterable[cirq.Qid]]],
        *,
        gate: cirq.Gate | None = None,
    ) -> None:
        order, known_gate = as_qubits(qubits), GATES[name_of_gate(gate)]
        positions = {qubit: k for k, qubit in enumerate(order)}
        pairs = tuple(_checked_layer(layer, k + 1, positions) for k, layer in enumerate(layers))
        self._core = Wiring(order, pairs, known_gate if any(pairs) else None)
        self._layers = tuple(tuple((order[a], order[b]) for a, b in layer) for layer in pairs)

    @property
    def layers(self) -> Layers:
        """The qubit pairs of each layer of bricks, in time order."""
        return self._layers

    @property
    def depth(self) -> int:
        """The number of layers of bricks."""
        return len(self._layers)

    @property
    def gate(self) -> cirq.Gate | None:
        """The fixed gate of each brick, or None if bricks are uniform or there are none."""
        return self._core.gate

    def _draw_bricks(self, random: np.random.Generator, count: int) -> Integers:
        choices, shape = bricks_of(self.gate), (count, self._core.num_bricks)
        return np.asarray(choices[random.integers(len(choices), size=shape)])

    def _to_plain_(self) -> dict[str, Any]:
        return {
            "kind": "layered",
            "qubits": to_plain(list(self.qubits)),
            "layers": self._core.layers,
            "gate": name_of_gate(self.gate),
        }

    def _gate_argument(self) -> str:
        return "" if self.gate is None else f", gate=cirq.{name_of_gate(self.gate)}"


def cycled(period: Sequence[_Layer], depth: int) -> tuple[_Layer, ...]:
    """Repeats layers up to a depth. That number may come from a few bytes of JSON, and be vast."""
    cycles, rest = divmod(depth, max(1, len(period)))
    items = depth + cycles * sum(map(len, period))
    check_memory(_BYTES_PER_ITEM * items, f"A depth of {brief(depth)}", "Use a lower depth.")
    return tuple(period) * cycles + tuple(period[:rest])


def _checked_layer(
    layer: Iterable[Iterable[cirq.Qid]], number: int, positions: Mapping[cirq.Qid, int]
) -> tuple[tuple[int, int], ...]:
    """Returns the positions of a layer's pairs, which must be disjoint."""
    pairs = []
    busy: set[cirq.Qid] = set()
    for given in layer:
        pair = tuple(given) if isinstance(given, Iterable) else (given,)
        if len(pair) != 2:
            raise ValueError(
                f"Layer {number} must be a list of qubit pairs, but holds {brief(given)}."
            )
        for qubit in pair:
            if not isinstance(qubit, cirq.Qid) or qubit not in positions:
                raise ValueError(
                    f"The pair {pair} of layer {number} has {qubit!r}, outside the qubits."
                )
            if qubit in busy:
                raise ValueError(
                    f"Pairs overlap in layer {number}: {qubit!r} is used twice. "
                    "Move one pair to another layer."
                )
            busy.add(qubit)
        first, second = sorted(pair) if isinstance(given, set | frozenset) else pair
        pairs.append((positions[first], positions[second]))
    return tuple(pairs)


class LayeredEnsemble(BrickLayers):
    """Random Clifford circuits on any geometry, given as layers of qubit pairs.

    Args:
        qubits: The qubits, in the order that positions follow everywhere.
        layers: For each layer, disjoint pairs of those qubits. Each pair gets a brick.
        gate: None for uniform two-qubit Cliffords. With `cirq.CZ` or `cirq.ISWAP`, a brick is that
            gate followed by uniform one-qubit Cliffords.

    Raises:
        ValueError: If pairs overlap within a layer, or leave `qubits`.

    Examples:
        >>> a, b, c, d = square = cirq.GridQubit.square(2)
        >>> print(css.LayeredEnsemble(square, [[(a, b), (c, d)], [(a, c), (b, d)]], gate=cirq.CZ))
        4 qubits in 4 pairs, depth 2, CZ bricks
    """

    @staticmethod
    def from_graph(
        graph: Any,
        depth: int,
        *,
        qubits: Iterable[cirq.Qid] | None = None,
        gate: cirq.Gate | None = None,
    ) -> LayeredEnsemble:
        """Splits a graph's edges into matchings, and cycles through them for `depth` layers.

        The matchings depend only on the order of the qubits and the set of edges.

        Args:
            graph: A networkx graph or a list of pairs. Nodes that are integers become
                `cirq.LineQubit`s, and pairs of them `cirq.GridQubit`s.
            depth: The number of layers.
            qubits: The nodes to use, by default all of them, sorted.
            gate: As for the constructor.
        """
        graph, depth = qubit_graph(graph), as_integer("depth", depth, minimum=0)
        nodes = as_qubits(sorted(graph) if qubits is None else qubits)
        if outside := [qubit for qubit in nodes if qubit not in graph]:
            raise ValueError(f"The qubit {outside[0]!r} is not a node of the graph.")
        places = {qubit: k for k, qubit in enumerate(nodes)}
        pairs = ((places[a], places[b]) for a, b in graph.subgraph(nodes).edges)
        cycle = matchings({(min(pair), max(pair)) for pair in pairs}) or [[]]
        layers = [[(nodes[a], nodes[b]) for a, b in layer] for layer in cycle]
        return LayeredEnsemble(nodes, cycled(layers, depth), gate=gate)

    @classmethod
    def _from_plain_(cls, data: dict[str, Any]) -> Self:
        qubits = dict(enumerate(from_plain(data["qubits"])))
        layers = [[(qubits[a], qubits[b]) for a, b in layer] for layer in data["layers"]]
        return cls(qubits.values(), layers, gate=GATES[data["gate"]])

    def _json_fields(self) -> dict[str, Any]:
        return {"qubits": self.qubits, "layers": self._layers, "gate": self.gate}

    def __repr__(self) -> str:
        arguments = f"{list(self.qubits)!r}, {self._layers!r}{self._gate_argument()}"
        return f"cirq_shallow_shadows.LayeredEnsemble({arguments})"
