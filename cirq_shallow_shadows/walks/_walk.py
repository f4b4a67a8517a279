"""The Markov chain that a random circuit drives on the supports of Paulis.

Layer 0 and each brick leave every qubit's letter uniformly random, so only its *class* matters. For
one Pauli the classes are identity and not. For a pair they are II, PI, IP, PP and PQ.
"""

import dataclasses
import functools
from typing import NamedTuple

import cirq
import numpy as np

from cirq_shallow_shadows._base._arrays import Array, frozen
from cirq_shallow_shadows.cliffords import _groups
from cirq_shallow_shadows.cliffords._paulis import X
from cirq_shallow_shadows.ensembles._wiring import Wiring

SINGLE, PAIR = 2, 5
# The class of two letters. For one Pauli it is the first column.
CLASS_OF_LETTERS = frozen([[0, 2, 2, 2], [1, 3, 4, 4], [1, 4, 3, 4], [1, 4, 4, 3]], np.uint8)


def _codes(num_classes: int, size: int) -> tuple[Array, Array]:
    """Lists the codes of all Paulis on `size` qubits, or of all pairs of them."""
    first, second = np.indices((4**size, 4**size if num_classes == PAIR else 1)).reshape(2, -1)
    return first, second


@functools.cache
def transitions(gate: cirq.Gate | None, num_classes: int) -> Array:
    """Counts, over a kind of brick, the probabilities [in a, in b, out a, out b] of classes."""

    def classes(first: Array, second: Array) -> Array:
        on_a, on_b = (CLASS_OF_LETTERS[(first >> k) & 3, (second >> k) & 3] for k in (0, 2))
        return np.asarray(on_a.astype(np.int64) * num_classes + on_b)

    unsigned = np.unique(_groups.bricks().actions[_groups.bricks_of(gate)] & _groups.CODE, axis=0)
    first, second = _codes(num_classes, 2)
    size = num_classes**2
    moves = classes(first, second) * size + classes(unsigned[:, first], unsigned[:, second])
    counts = np.bincount(moves.ravel(), minlength=size**2).reshape(size, size)
    return frozen((counts / counts.sum(axis=1, keepdims=True)).reshape((num_classes,) * 4))


@functools.cache
def readout(num_classes: int) -> Array:
    """Returns the chance, for each class, that its letters are all I or Z."""
    first, second = _codes(num_classes, 1)
    classes = CLASS_OF_LETTERS[first, second]
    return frozen(np.bincount(classes, (first | second) & X == 0) / np.bincount(classes))


class Damping(NamedTuple):
    """The factors by which noise shrinks a Pauli that is present on a brick, or on a readout."""

    bricks: tuple[float, ...]
    readout: tuple[float, ...]

    @classmethod
    def of(cls, bricks: Array, readout: Array) -> "Damping":
        return cls(tuple(bricks.tolist()), tuple(readout.tolist()))


@dataclasses.dataclass(frozen=True)
class Walk:
    """The chain of one ensemble, for one Pauli (`SINGLE`) or a pair (`PAIR`).

    Noise damps a pair read in one shot where its product is present. With `two_shots`, each Pauli
    meets errors of its own.
    """

    wiring: Wiring
    num_classes: int
    damping: Damping | None = None
    two_shots: bool = False

    @property
    def exposed(self) -> Array:
        """For each Pauli that noise damps, whether each class has it. Shape (Paulis, classes)."""
        if self.num_classes == SINGLE:
            return np.array([[0, 1]])
        return np.array([[0, 1, 0, 1, 1], [0, 0, 1, 1, 1]] if self.two_shots else [[0, 1, 1, 0, 1]])

    def brick(self, index: int) -> Array:
        """Returns a brick's weights [in a, in b, out a, out b]."""
        weights = transitions(self.wiring.gate, self.num_classes)
        if self.damping is None:
            return weights
        counts = (self.exposed[:, :, None] | self.exposed[:, None, :]).sum(axis=0)
        return np.asarray(weights * self.damping.bricks[index] ** counts)

    def readout(self, position: int) -> Array:
        factor = 1.0 if self.damping is None else self.damping.readout[position]
        return np.asarray(readout(self.num_classes) * factor ** self.exposed.sum(axis=0))
