"""Pushing a set of Paulis through drawn circuits, and finding the products that are measured."""

from typing import NamedTuple

import numpy as np

from cirq_shallow_shadows._base._arrays import Bits, Integers
from cirq_shallow_shadows._base._kernel import count_ones, inner_kernel, kernel
from cirq_shallow_shadows.cliffords import _groups
from cirq_shallow_shadows.cliffords._elimination import eliminate
from cirq_shallow_shadows.cliffords._paulis import X_BITS, Letters, Words, count_ys


class Images(NamedTuple):
    """U P U† for some circuits U and strings P.

    Attributes:
        words: The letters, packed. Shape (circuits, strings, W).
        negative: 1 where the image has a minus sign. Shape (circuits, strings).
    """

    words: Words
    negative: Bits


def conjugate(pairs: Integers, singles: Integers, bricks: Integers, letters: Letters) -> Images:
    """Returns U P U† for each circuit U and each string P of `letters` (strings, qubits)."""
    num_strings, num_qubits = letters.shape
    words = np.zeros((len(singles), num_strings, -(-num_qubits // 32)), np.uint64)
    negative = np.zeros((len(singles), num_strings), np.uint8)
    tables = _groups.singles().actions, _groups.bricks().actions
    _conjugate(pairs, singles, bricks, *tables, letters.T.copy(), words, negative)
    return Images(words, negative)


@kernel
def _conjugate(
    pairs: Integers,
    singles: Integers,
    bricks: Integers,
    single_actions: Integers,
    brick_actions: Integers,
    start: Letters,
    words: Words,
    negative: Bits,
) -> None:
    """Fills `words` and `negative` of `Images`, by looking each gate up in its table of actions.

    `start` has the letters as (qubits, strings), so that the inner loops run over all strings with
    one gate at hand. Signs gather on the `SIGN` bit of the looked-up bytes.
    """
    num_qubits, num_strings = start.shape
    letters = np.empty((num_qubits, num_strings), np.uint8)
    signs = np.empty(num_strings, np.uint8)
    packed = np.empty(num_strings, np.uint64)
    for circuit in range(len(singles)):
        for s in range(num_strings):
            signs[s] = 0
        for q in range(num_qubits):
            element = singles[circuit, q]
            for s in range(num_strings):
                image = single_actions[element, start[q, s]]
                letters[q, s] = image & 3
                signs[s] ^= image
        for g in range(len(pairs)):
            a, b, element = np.uint64(pairs[g, 0]), np.uint64(pairs[g, 1]), bricks[circuit, g]
            for s in range(num_strings):
                image = brick_actions[element, np.uint8(letters[a, s] + 4 * letters[b, s])]
                letters[a, s] = image & 3
                letters[b, s] = (image >> 2) & 3
                signs[s] ^= image
        for w in range(words.shape[2]):
            for s in range(num_strings):
                packed[s] = 0
            for q in range(32 * w, min(32 * w + 32, num_qubits)):
                for s in range(num_strings):
                    packed[s] |= np.uint64(letters[q, s]) << np.uint64(2 * (q & 31))
            for s in range(num_strings):
                words[circuit, s, w] = packed[s]
        for s in range(num_strings):
            negative[circuit, s] = signs[s] >> 4


class Measured(NamedTuple):
    """For each circuit, generators G of the products of some Paulis that U takes to Z-strings.

    A circuit *measures* a Pauli if it takes it to a string of I and Z, up to sign, and only such
    Paulis score (Lemma 1 of the paper). They form a group, with up to k generators. V and W count
    the words of a packed string. Only the first `sizes[circuit]` generators of a circuit count.

    Attributes:
        sizes: Shape (circuits,).
        labels: G itself is i^r X^c Z^d, with c and d packed here. Shape (circuits, k, V).
        images: U G U† is i^p Z^b, with b packed here. Shape (circuits, k, W).
        phases: p and r, shape (circuits, k, 2).
    """

    sizes: Integers
    labels: Words
    images: Words
    phases: Integers


def measured_products(images: Words, negative: Bits, labels: Words) -> Measured:
    """Finds the measured products of independent Paulis.

    Args:
        images: The Paulis after each circuit, from `conjugate`.
        negative: Their signs, likewise.
        labels: The Paulis before, as packed words (k, V) in any order of qubits that suits the
            caller. V may be 0.
    """
    count, num_strings, _ = images.shape
    measured = Measured(
        np.zeros(count, np.int64),
        np.zeros((count, *labels.shape), np.uint64),
        np.zeros_like(images),
        np.zeros((count, num_strings, 2), np.int64),
    )
    _measured_products(images, negative, labels.copy(), np.full(images.shape[2], X_BITS), *measured)
    return measured


@kernel
def _measured_products(
    images: Words,
    negative: Bits,
    labels: Words,
    mask: Words,
    sizes: Integers,
    kept_labels: Words,
    kept_images: Words,
    kept_phases: Integers,
) -> None:
    """Fills the arrays of `Measured`, by Gaussian elimination on the X bits (`mask`) of the images.

    Each row holds an image beside its label, so both undergo the same products. The rows that end
    with no X bit generate what the circuit measures.
    """
    count, num_strings, width = images.shape
    rows = np.empty((num_strings, width + labels.shape[1]), np.uint64)
    phases = np.empty((num_strings, 2), np.int64)
    pivots = np.empty(num_strings, np.int64)
    for circuit in range(count):
        for s in range(num_strings):
            phases[s, 0], phases[s, 1] = 2 * negative[circuit, s], 0
            for w in range(width):
                rows[s, w] = images[circuit, s, w]
                phases[s, 0] += count_ys(rows[s, w])
            for w in range(labels.shape[1]):
                rows[s, width + w] = labels[s, w]
                phases[s, 1] += count_ys(labels[s, w])
        eliminate(rows, phases, mask, pivots)
        size = 0
        for s in range(num_strings):
            if pivots[s] < 0:
                for w in range(width):
                    kept_images[circuit, size, w] = rows[s, w]
                for w in range(labels.shape[1]):
                    kept_labels[circuit, size, w] = rows[s, width + w]
                for part in range(2):
                    kept_phases[circuit, size, part] = phases[s, part] & 3
                size += 1
        sizes[circuit] = size


@inner_kernel
def pack_outcome(bits: Bits, circuit: int, repetition: int, words: Words) -> None:
    """Packs one shot of `bits` into `words`, on the z bit of each letter."""
    for w in range(len(words)):
        word = np.uint64(0)
        for q in range(32 * w, min(32 * w + 32, bits.shape[2])):
            word |= np.uint64(bits[circuit, repetition, q]) << np.uint64(2 * (q & 31) + 1)
        words[w] = word


@inner_kernel
def outcome_parity(images: Words, circuit: int, generator: int, words: Words) -> int:
    """Returns 1 if a Z-string has the value -1 on a packed outcome, and otherwise 0."""
    ones = 0
    for w in range(len(words)):
        ones += count_ones(images[circuit, generator, w] & words[w])
    return ones & 1
