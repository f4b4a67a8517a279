"""What all ensembles share."""

from __future__ import annotations

import abc
import functools
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, TypeAlias

import cirq
import numpy as np

from cirq_shallow_shadows._base._arrays import Array, frozen
from cirq_shallow_shadows._base._checks import as_integer, as_qubits
from cirq_shallow_shadows._base._json import JsonValue
from cirq_shallow_shadows._base._parallel import spans
from cirq_shallow_shadows._base._seeds import Purpose, Seed, generator, stream_of
from cirq_shallow_shadows.cliffords._groups import NUM_SINGLES

if TYPE_CHECKING:
    from cirq_shallow_shadows.ensembles._settings import Settings

Layers: TypeAlias = tuple[tuple[tuple[cirq.Qid, cirq.Qid], ...], ...]

_GATES_PER_BLOCK = 2**16


class Ensemble(JsonValue):
    """A distribution of Clifford circuits.

    Every circuit has one shape: a uniform one-qubit Clifford on each qubit (a *single*), then a
    two-qubit Clifford (a *brick*) on each of a fixed list of pairs. Kernels know only that shape.
    """

    def __init__(self, qubits: Iterable[cirq.Qid]) -> None:
        self._qubits = as_qubits(qubits)
        self._positions = {qubit: k for k, qubit in enumerate(self._qubits)}
        self._gate: cirq.Gate | None = None

    @property
    def qubits(self) -> tuple[cirq.Qid, ...]:
        """The qubits, in the order given. Position k everywhere else means `qubits[k]`."""
        return self._qubits

    @property
    @abc.abstractmethod
    def layers(self) -> Layers | None:
        """The qubit pairs of each layer of bricks, or None for `GlobalClifford`."""

    def sample(self, num_circuits: int, *, seed: Seed = None) -> Settings:
        """Draws circuits.

        Args:
            num_circuits: How many. With one seed, the first circuits do not depend on it.
            seed: An integer, a numpy `Generator` or `RandomState`, or None for fresh entropy.

        Returns:
            The drawn circuits.
        """
        from cirq_shallow_shadows.ensembles._settings import Settings

        count = as_integer("num_circuits", num_circuits, minimum=1)
        stream = stream_of(seed)
        random = generator(stream, Purpose.CIRCUITS)
        num_qubits, num_bricks = len(self._qubits), len(self._pairs)
        singles = np.empty((count, num_qubits), np.uint8)
        bricks = np.empty((count, num_bricks), np.uint16)
        # Whole blocks are drawn even when a part is needed, so that a longer run extends a shorter.
        block = min(1024, max(16, _GATES_PER_BLOCK // (num_qubits + num_bricks)))
        for span in spans(count, block):
            needed = span.stop - span.start
            singles[span] = random.integers(NUM_SINGLES, size=(block, num_qubits))[:needed]
            bricks[span] = self._draw_bricks(random, block)[:needed]
        streams = np.full(count, stream, np.uint64)
        return Settings._unchecked(self, singles, bricks, streams, np.arange(count))

    @abc.abstractmethod
    def _list_pairs(self) -> list[tuple[int, int]]:
        """Lists the positions of each brick, in time order."""

    @abc.abstractmethod
    def _draw_bricks(self, random: np.random.Generator, count: int) -> Array:
        """Draws the bricks (count, pairs) of some circuits."""

    @functools.cached_property
    def _pairs(self) -> Array:
        return frozen(np.reshape(self._list_pairs(), (-1, 2)), np.int64)

    @functools.cached_property
    def _stages(self) -> list[Array]:
        """The bricks in groups that can run at once, in time order."""
        free_from = [0] * len(self._qubits)
        stages: list[list[int]] = []
        for brick, (a, b) in enumerate(self._pairs.tolist()):
            stage = max(free_from[a], free_from[b])
            free_from[a] = free_from[b] = stage + 1
            if stage == len(stages):
                stages.append([])
            stages[stage].append(brick)
        return [np.array(stage) for stage in stages]

    @functools.cached_property
    def _is_last(self) -> Array:
        """For each brick, whether only the measurement follows it on both of its qubits."""
        latest = np.full(len(self._qubits), -1)
        for stage in self._stages:
            latest[self._pairs[stage]] = stage[:, None]
        return np.asarray((latest[self._pairs] == np.arange(len(self._pairs))[:, None]).all(axis=1))

    @functools.cached_property
    def _identity(self) -> tuple[Any, ...]:
        return self._qubits, self.layers, self._gate

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Ensemble):
            return NotImplemented
        return self is other or self._identity == other._identity

    def __hash__(self) -> int:
        return hash((self._qubits, self._pairs.tobytes(), self._gate))
