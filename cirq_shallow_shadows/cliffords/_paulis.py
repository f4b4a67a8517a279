"""Paulis as small integers and as packed words.

A *letter* is x + 2z: I, X, Z and Y are 0, 1, 2 and 3. A string of letters packs into uint64
*words* of 32 letters each, the first letter in the lowest two bits.

Products keep their phase as a power of i, on strings in the *ordered form* X^a Z^b. Since Y = iXZ,
the Hermitian string is i^(its number of Ys) times that. `reorder_phase` and `count_ys` are the only
two facts of this algebra, and everything that multiplies Paulis uses them.
"""

from typing import TypeAlias

import cirq
import numpy as np
import numpy.typing as npt
import stim

from cirq_shallow_shadows._base._arrays import Integers, Mask
from cirq_shallow_shadows._base._kernel import count_ones, kernel

# Strings as letters (..., qubits). A support is a string of zeros and ones.
Letters: TypeAlias = npt.NDArray[np.uint8]
# Strings as packed words (..., ceil(qubits / 32)).
Words: TypeAlias = npt.NDArray[np.uint64]

X, Z, Y = 1, 2, 3
LETTER_NAMES = "IXZY"
LETTER_OF_GATE: dict[cirq.Gate, int] = {cirq.I: 0, cirq.X: X, cirq.Z: Z, cirq.Y: Y}
GATE_OF_LETTER = tuple(LETTER_OF_GATE)
MATRICES = np.array([cirq.unitary(gate) for gate in GATE_OF_LETTER], dtype=complex)
# Cirq's and stim's dense strings count I, X, Y, Z. The map is its own inverse.
SWAP_Y_AND_Z = np.array([0, 1, 3, 2], dtype=np.uint8)
X_BITS = np.uint64(0x5555555555555555)
ONE = np.uint64(1)
_LETTERS_OF_BYTE = (
    ((np.arange(256)[:, None] >> [0, 2, 4, 6]) & 3).astype(np.uint8).view("u4").ravel()
)

# stim binds to numpy on first use, and deadlocks if two threads make that first use together.
stim.PauliString(1).to_numpy()


def pack(letters: Integers) -> Words:
    """Packs letters (..., n) into words (..., ceil(n / 32))."""
    *leading, length = letters.shape
    num_words = -(-length // 32)
    padded = np.zeros((*leading, num_words * 32), np.uint64)
    padded[..., :length] = letters
    shifted = padded.reshape(*leading, num_words, 32) << np.arange(0, 64, 2, dtype=np.uint64)
    return np.asarray(np.bitwise_or.reduce(shifted, axis=-1))


def unpack(words: Words, length: int) -> Letters:
    """Unpacks words (..., W) into letters (..., length)."""
    octets = np.ascontiguousarray(words, "<u8").view(np.uint8)[..., : -(-length // 4)]
    return np.asarray(_LETTERS_OF_BYTE.take(octets).view(np.uint8)[..., :length])


def letters_of_stim(pauli: stim.PauliString) -> Letters:
    xs, zs = pauli.to_numpy()
    return np.asarray(xs + 2 * zs, np.uint8)


def stim_of_letters(letters: Integers, negative: bool = False) -> stim.PauliString:
    return stim.PauliString.from_numpy(
        xs=(letters & 1).astype(bool), zs=(letters >> 1).astype(bool), sign=-1 if negative else 1
    )


def generators_on(positions: Integers, num_qubits: int) -> Letters:
    """Returns X and then Z on each position in turn, as letters (2 * positions, qubits)."""
    letters = np.zeros((2 * len(positions), num_qubits), np.uint8)
    letters[np.arange(len(letters)), np.repeat(positions, 2)] = np.tile([X, Z], len(positions))
    return letters


def anticommute(first: Letters, second: Letters) -> Mask:
    """Says for each row of `first` and each of `second` whether the strings anticommute."""
    flat = [part.astype(np.float32) for part in (first & 1, second >> 1, first >> 1, second & 1)]
    return np.asarray((flat[0] @ flat[1].T + flat[2] @ flat[3].T) % 2 == 1)


@kernel
def reorder_phase(left: np.uint64, right: np.uint64) -> int:
    """Returns k, where (X^a Z^b)(X^c Z^d) = i^k X^(a+c) Z^(b+d) for two packed words."""
    return 2 * count_ones((left >> ONE) & right & X_BITS)


@kernel
def count_ys(word: np.uint64) -> int:
    """Returns k, where the Hermitian string of a packed word is i^k X^a Z^b."""
    return count_ones((word >> ONE) & word & X_BITS)


@kernel
def product_phase(left: np.uint64, right: np.uint64) -> int:
    """Returns k, where P Q = i^k R for the Hermitian strings of left, right and left ^ right.

    For strings of several words, the phases of the words add up.
    """
    return count_ys(left) + count_ys(right) + reorder_phase(left, right) - count_ys(left ^ right)


def total_ys(strings: Words) -> Integers:
    """Does as `count_ys` for whole strings (..., W), outside a kernel."""
    return reorder_phases(strings, strings) // 2


def reorder_phases(left: Words, right: Words) -> Integers:
    """Does as `reorder_phase` for whole strings (..., W), which broadcast, outside a kernel."""
    return np.asarray(2 * np.bitwise_count((left >> ONE) & right & X_BITS).sum(-1, np.int64))
