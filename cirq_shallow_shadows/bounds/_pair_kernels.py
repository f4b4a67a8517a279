"""Loops over pairs of Pauli terms: the signs of their products, and all pairs on few qubits."""

from typing import NamedTuple

import numpy as np

from cirq_shallow_shadows._base._arrays import Floats, Integers
from cirq_shallow_shadows._base._kernel import count_ones, kernel
from cirq_shallow_shadows._base._parallel import spans
from cirq_shallow_shadows.cliffords._paulis import ONE, X_BITS, Letters, Words, pack, product_phase
from cirq_shallow_shadows.walks._evaluation import evaluate
from cirq_shallow_shadows.walks._walk import PAIR, Walk

# Bounds the memory of one step, since each pattern is spelled out on all qubits.
_PATTERNS_AT_ONCE = 2**15


class PairTable(NamedTuple):
    """The operator Σ w w' τ P P' on k qubits.

    Attributes:
        coefficients: That of each of the 4^k strings, indexed by its packed letters.
        total: The sum with 1 in place of each P P'.
    """

    coefficients: Floats
    total: float


@kernel
def product_signs(words: Words, first: Integers, second: Integers) -> Floats:
    """Returns s (pairs,), where P P' + P' P = 2 s Q, for pairs of strings (strings, words).

    It is ±1, or 0 for strings that anticommute, whose product has an imaginary phase.
    """
    signs = np.empty(len(first))
    for k in range(len(first)):
        phase = 0
        for w in range(words.shape[1]):
            phase += product_phase(words[first[k], w], words[second[k], w])
        signs[k] = 0 if phase & 1 else 1 - (phase & 2)
    return signs


def pair_table(walk: Walk, support: Integers, letters: Letters, weights: Floats) -> PairTable:
    """Sums over all pairs of strings that lie within a few qubits.

    τ depends only on the class of the two letters on each qubit, so its 5^k values are found once.
    A pattern of classes is numbered in base 5, with the first qubit of the support lowest.

    Args:
        walk: The walk of pairs.
        support: The k positions that hold all strings.
        letters: The strings (terms, qubits).
        weights: Each string's w.
    """
    size = len(support)
    powers = PAIR ** np.arange(size)
    probabilities = np.empty(PAIR**size)
    for span in spans(len(probabilities), _PATTERNS_AT_ONCE):
        classes = np.zeros((span.stop - span.start, letters.shape[1]), np.uint8)
        classes[:, support] = np.arange(span.start, span.stop)[:, None] // powers % PAIR
        probabilities[span] = evaluate(walk, classes)
    in_base_five = ((np.arange(4**size)[:, None] >> 2 * np.arange(size)) & 1) @ powers
    words = pack(letters[:, support])[:, 0].copy()
    table = np.zeros(4**size)
    total = _add_all_pairs(words, weights, in_base_five, probabilities, table)
    return PairTable(table, total)


@kernel
def _add_all_pairs(
    words: Words, weights: Floats, in_base_five: Integers, probabilities: Floats, table: Floats
) -> float:
    """Adds w w' τ P P' to `table` for each ordered pair, and returns the sum of w w' τ.

    The class on a qubit is (P is there) + 2·(P' is there) + (both are, and differ). Each of those
    three flags is a word with one bit for each qubit, so a pattern's number takes three look-ups.

    Args:
        words: The packed strings (terms,).
        weights: Each string's w.
        in_base_five: For a word of flags, the number that has them as its digits in base 5.
        probabilities: τ of each pattern.
        table: The coefficients (4^k,) to add to.
    """
    total = 0.0
    for i in range(len(words)):
        a = words[i]
        on_a = (a | (a >> ONE)) & X_BITS
        for j in range(i + 1):
            b = words[j]
            on_b = (b | (b >> ONE)) & X_BITS
            differ = on_a & on_b & ((a ^ b) | ((a ^ b) >> ONE))
            if not count_ones(differ) & 1:  # They commute.
                pattern = in_base_five[on_a] + 2 * in_base_five[on_b] + in_base_five[differ]
                value = (2 - (i == j)) * weights[i] * weights[j] * probabilities[pattern]
                table[a ^ b] += value * (1 - (product_phase(a, b) & 2))
                total += value
    return total
