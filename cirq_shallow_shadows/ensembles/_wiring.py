"""The shape that all circuits of an ensemble share, in terms of qubit positions."""

import dataclasses
import functools
from collections.abc import Mapping

import cirq
import numpy as np

from cirq_shallow_shadows._base._arrays import Integers, Mask, frozen, offsets_of
from cirq_shallow_shadows._base._checks import brief

# The kinds of brick, by the names that files and messages use.
GATES: dict[str, cirq.Gate | None] = {"uniform": None, "CZ": cirq.CZ, "ISWAP": cirq.ISWAP}


def name_of_gate(gate: cirq.Gate | None) -> str:
    for name, known in GATES.items():
        if gate is known or (isinstance(gate, cirq.Gate) and gate == known):
            return name
    raise ValueError(
        f"gate must be None (uniform bricks), cirq.CZ or cirq.ISWAP, got {brief(gate)}."
    )


@dataclasses.dataclass(frozen=True)
class Wiring:
    """Where an ensemble's gates are. It is the core of an `Ensemble`: see `wiring_of`.

    Every circuit is a one-qubit Clifford (a *single*) on each qubit, which is the paper's layer 0,
    and then a two-qubit Clifford (a *brick*) on each of `pairs`. Kernels know only that shape.

        position 0 ─S─┤0├───────M
        position 1 ─S─┤ ├─┤2├───M      pairs   (0, 1), (2, 3), (1, 2)
        position 2 ─S─┤1├─┤ ├───M      stages  [0, 1], [2]
        position 3 ─S─┤ ├───────M

    Attributes:
        qubits: The qubit at each position.
        layers: The positions of each brick, layer by layer. It is empty if `is_global`.
        gate: The fixed gate of each brick, or None for uniform bricks.
        is_global: Whether the circuit is one uniform Clifford on all qubits. Its bricks form
            staircases (see `_global`), and are not independent of each other.
    """

    qubits: tuple[cirq.Qid, ...]
    layers: tuple[tuple[tuple[int, int], ...], ...] = ()
    gate: cirq.Gate | None = None
    is_global: bool = False

    @property
    def num_qubits(self) -> int:
        return len(self.qubits)

    @property
    def depth(self) -> int:
        """The number of layers of independent bricks, which is 0 if `is_global`."""
        return len(self.layers)

    @functools.cached_property
    def num_bricks(self) -> int:
        """The length of `pairs`, found without listing them: a file may declare very many."""
        size = self.num_qubits
        return max(0, size * (size - 1) - 1) if self.is_global else sum(map(len, self.layers))

    @property
    def has_exact_inverse(self) -> bool:
        """Whether 1/t has a closed form, so that no inverse needs to be fitted."""
        return self.is_global or self.depth <= 1

    @functools.cached_property
    def positions(self) -> Mapping[cirq.Qid, int]:
        """The position of each qubit."""
        return {qubit: k for k, qubit in enumerate(self.qubits)}

    @functools.cached_property
    def pairs(self) -> Integers:
        """The two positions of each brick in time order, shape (bricks, 2)."""
        pairs = [pair for layer in self.layers for pair in layer]
        if self.is_global and (last := self.num_qubits - 1):
            for k in range(last - 1):
                pairs += 2 * [(j - 1, j) for j in range(last, k, -1)]
            pairs.append((last - 1, last))
        return frozen(np.reshape(pairs, (-1, 2)), np.int64)

    @functools.cached_property
    def stages(self) -> list[Integers]:
        """The bricks in groups that can run at once, in time order. A layer is one stage."""
        if not self.is_global:
            starts = offsets_of([len(layer) for layer in self.layers])
            return [np.arange(start, stop) for start, stop in zip(starts, starts[1:])]
        free_from = [0] * self.num_qubits
        stages: list[list[int]] = []
        for brick, (a, b) in enumerate(self.pairs.tolist()):
            stage = max(free_from[a], free_from[b])
            free_from[a] = free_from[b] = stage + 1
            if stage == len(stages):
                stages.append([])
            stages[stage].append(brick)
        return [np.array(stage) for stage in stages]

    @functools.cached_property
    def is_last(self) -> Mask:
        """For each brick, whether only the measurement follows it on both of its qubits."""
        latest = np.full(self.num_qubits, -1)
        for stage in self.stages:
            latest[self.pairs[stage]] = stage[:, None]
        return np.asarray((latest[self.pairs] == np.arange(len(self.pairs))[:, None]).all(axis=1))

    @functools.cached_property
    def _hash(self) -> int:
        # Wirings key many caches. Integers alone hash alike in every process that unpickles this.
        return hash((self.num_qubits, self.layers, self.is_global))

    def __hash__(self) -> int:
        return self._hash

    def __str__(self) -> str:
        if self.is_global:
            return f"global Clifford on {self.num_qubits} qubits"
        return (
            f"{self.num_qubits} qubits in {self.num_bricks} pairs, depth {self.depth}, "
            f"{name_of_gate(self.gate)} bricks"
        )
