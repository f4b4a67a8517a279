"""Recognising the shots of one circuit in data that lists each shot as a circuit of its own.

The circuit is the unit of every error bar. R shots that pass for R circuits make the bar up to √R
times too small, while the value stays right.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy.special

from cirq_shallow_shadows._base._arrays import AnyArray, Integers, distinct_rows

# Independent circuits repeat this much by chance in fewer than one of so many imports.
_BEYOND_CHANCE = 1e-9
# Independent rows come in runs too, if they were sorted. Up to so many sorted batches pass.
_SORTED_BATCHES = 4


class Repeats(NamedTuple):
    """Rows that repeat beyond chance.

    Attributes:
        groups: The rows of each true circuit, shape (circuits, rows of each), in the order of their
            first rows. It is None if circuits are repeated unequally often.
        may_be_bias: Whether rows are equal about as often as the frequencies of their gates imply.
            Then biased gates explain the repeats as well as repeated circuits do.
    """

    groups: Integers | None
    may_be_bias: bool = False


def find_repeats(rows: AnyArray, num_qubits: int) -> Repeats | None:
    """Returns None if circuits (rows, numbers that describe each) look independently drawn.

    Two draws agree with probability at most 3^-n, which is that of random Pauli bases.
    """
    count, num_kinds = len(rows), 3.0 ** min(num_qubits, 60)
    _, kinds = distinct_rows(rows)
    sizes = np.bincount(kinds)
    if sizes.max() == 1 or len(sizes) == 1:
        return None
    if len(sizes) == num_kinds and sizes.min() == sizes.max():
        return None  # Every basis equally often is no draw at all, and adds no variance.
    run_lengths = np.diff(np.flatnonzero(np.diff(kinds, prepend=-1, append=-1)))
    equal_pairs = int(sizes @ (sizes - 1)) // 2
    if_shuffled = max(1 / num_kinds, 2 * equal_pairs / count**2)
    as_neighbours = scipy.special.bdtrc(count - len(run_lengths) - 1, count - 1, if_shuffled)
    if as_neighbours < _BEYOND_CHANCE:
        shots = math.gcd(*run_lengths.tolist())
        if float(shots) ** -len(run_lengths) < _BEYOND_CHANCE:
            return Repeats(np.arange(count).reshape(-1, shots))
        # Repeats make all gates change equally seldom, and sorting by some of them does not.
        changes = np.count_nonzero(rows[1:] != rows[:-1], axis=0)
        if len(run_lengths) > _SORTED_BATCHES * len(sizes) and 2 * changes.min() > changes.max():
            return Repeats(None)
    # Equal pairs are Poisson if kinds are many, and Pearson's χ² in disguise if they are few.
    pearson = num_kinds / count * (2 * equal_pairs + count) - count
    as_poisson = scipy.special.pdtrc(equal_pairs - 1, count * (count - 1) / 2 / num_kinds)
    if max(as_poisson, scipy.special.chdtrc(num_kinds - 1, pearson)) > _BEYOND_CHANCE:
        return None
    if (shots := math.gcd(*sizes.tolist())) == 1:
        if_biased = count**2 / 2 * _chance_of_equal_rows(rows)
        return Repeats(None, equal_pairs <= 1.2 * if_biased + 4 * math.sqrt(if_biased))
    groups = np.argsort(kinds, kind="stable").reshape(-1, shots)
    return Repeats(groups[np.argsort(groups[:, 0])])


def _chance_of_equal_rows(rows: AnyArray) -> float:
    """Returns the probability that two rows agree, if each column were drawn on its own."""
    shares = (np.unique(column, return_counts=True)[1] / len(rows) for column in rows.T)
    return math.prod(float(share @ share) for share in shares)
