"""The Markov chain that a random circuit drives on the supports of Paulis.

Layer 0 and each brick leave every qubit's letter uniformly random, so only its *class* matters. For
one Pauli the classes are identity and not. For a pair they are II, PI, IP, PP and PQ, where P and Q
are different letters. Each brick moves the classes of its two qubits at random. A circuit measures
a Pauli if only I and Z are left, so the probability of that is the mean over paths of a product:

    t (Lemma 2 of the paper)    classes  I  P                readout  1  1/3
    τ (Lemma 5)                 classes  II PI IP PP PQ      readout  1  1/3  1/3  1/3  0

The paper keeps all 16 pairs of letters for τ, where these five classes suffice.
"""

import dataclasses
import functools
from typing import NamedTuple, TypeAlias

import cirq
import numpy as np

from cirq_shallow_shadows._base._arrays import Bits, Floats, Integers, frozen
from cirq_shallow_shadows.cliffords import _groups
from cirq_shallow_shadows.cliffords._paulis import X
from cirq_shallow_shadows.ensembles._wiring import Wiring

# The class of each qubit, shape (..., qubits). For one Pauli this is its support.
Classes: TypeAlias = Bits

# The numbers of classes.
SINGLE, PAIR = 2, 5
# The class of two letters. For one Pauli it is the first column.
CLASS_OF_LETTERS = frozen([[0, 2, 2, 2], [1, 3, 4, 4], [1, 4, 3, 4], [1, 4, 4, 3]], np.uint8)


def _codes(num_classes: int, size: int) -> Integers:
    """Lists the codes (2, count) of all pairs of Paulis on `size` qubits, or of each with I."""
    return np.indices((4**size, 4**size if num_classes == PAIR else 1)).reshape(2, -1)


@functools.cache
def transitions(gate: cirq.Gate | None, num_classes: int) -> Floats:
    """Counts, over a kind of brick, the probabilities [in a, in b, out a, out b] of classes."""

    def classes(first: Integers, second: Integers) -> Integers:
        on_a, on_b = (CLASS_OF_LETTERS[(first >> k) & 3, (second >> k) & 3] for k in (0, 2))
        return np.asarray(on_a.astype(np.int64) * num_classes + on_b)

    unsigned = np.unique(_groups.bricks().actions[_groups.bricks_of(gate)] & _groups.CODE, axis=0)
    first, second = _codes(num_classes, 2)
    size = num_classes**2
    moves = classes(first, second) * size + classes(unsigned[:, first], unsigned[:, second])
    counts = np.bincount(moves.ravel(), minlength=size**2).reshape(size, size)
    return frozen((counts / counts.sum(axis=1, keepdims=True)).reshape((num_classes,) * 4))


@functools.cache
def readout(num_classes: int) -> Floats:
    """Returns the probability, for each class, that its letters are all I or Z."""
    first, second = _codes(num_classes, 1)
    classes = CLASS_OF_LETTERS[first, second]
    return frozen(np.bincount(classes, (first | second) & X == 0) / np.bincount(classes))


class Damping(NamedTuple):
    """The factors by which noise shrinks a Pauli that is present on a brick, or on a readout.

    Attributes:
        bricks: One for each brick.
        readout: One for each qubit.
        patterns: The bytes of `by_patterns`, where a brick's factor depends on which of its qubits
            the Pauli is on. Then `bricks` holds those for both, which serve rough work.
    """

    bricks: tuple[float, ...]
    readout: tuple[float, ...]
    patterns: bytes | None = None

    @classmethod
    def of(cls, bricks: Floats, readout: Floats) -> "Damping":
        """Takes one factor for each brick, or an array like `by_patterns`."""
        if bricks.ndim == 1:
            return cls(tuple(bricks.tolist()), tuple(readout.tolist()))
        return cls(tuple(bricks[:, 3, 3].tolist()), tuple(readout.tolist()), bricks.tobytes())

    def by_patterns(self, bricks: int | slice = slice(None)) -> Floats:
        """Returns the factors [brick, pattern before, pattern after]: first qubit + 2·second."""
        if self.patterns is not None:
            return np.asarray(np.frombuffer(self.patterns).reshape(-1, 4, 4)[bricks])
        is_present = np.outer(np.arange(4) != 0, np.ones(4))
        return np.asarray(np.power.outer(self.bricks[bricks], is_present))

    def times(self, other: "Damping") -> "Damping":
        bricks = self.by_patterns() * other.by_patterns()
        return Damping.of(bricks, np.multiply(self.readout, other.readout))

    @property
    def is_uniform(self) -> bool:
        return not self.patterns and len(set(self.bricks)) <= 1 and len(set(self.readout)) <= 1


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
    def exposed(self) -> Integers:
        """For each Pauli that noise damps, whether each class has it. Shape (Paulis, classes)."""
        if self.num_classes == SINGLE:
            return np.array([[0, 1]])
        return np.array([[0, 1, 0, 1, 1], [0, 0, 1, 1, 1]] if self.two_shots else [[0, 1, 1, 0, 1]])

    def brick(self, index: int) -> Floats:
        """Returns a brick's weights [in a, in b, out a, out b]."""
        weights = transitions(self.wiring.gate, self.num_classes)
        if self.damping is None:
            return weights
        factors = self.damping.by_patterns(index)
        patterns = self.exposed[:, :, None] + 2 * self.exposed[:, None, :]
        met = factors[patterns[:, :, :, None, None], patterns[:, None, None]]
        return np.asarray(weights * met.prod(axis=0))

    def readout(self, position: int) -> Floats:
        """Returns the weight with which each class ends on a qubit."""
        factor = 1.0 if self.damping is None else self.damping.readout[position]
        return np.asarray(readout(self.num_classes) * factor ** self.exposed.sum(axis=0))
