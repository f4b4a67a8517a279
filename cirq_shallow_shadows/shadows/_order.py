"""Shots and circuits that do not come in random order, so that a part is no fair sample."""

import zlib

import numpy as np

from cirq_shallow_shadows._base._arrays import AnyArray, Bits, distinct_rows
from cirq_shallow_shadows._base._seeds import Purpose, generator
from cirq_shallow_shadows.shadows._data import ShadowData
from cirq_shallow_shadows.shadows._results import Outcomes
from cirq_shallow_shadows.shadows._unitaries import axes_of

# Chance passes so many standard errors in one of 10^7 tries.
_PLAINLY = 5.3
_BITS_TO_JUDGE, _CIRCUITS_TO_JUDGE = 2**18, 256
# A chip's drift within one circuit stays far below this `sortedness`. Its order is worth keeping.
_SORTED = 0.2


def sortedness(bits: Bits) -> float:
    """Returns 1 if some qubit's shots are sorted in every circuit, and 0 if chance explains all.

    Each qubit gets two permutation tests, summed over the circuits: whether its ones come early or
    late (Mann and Whitney), and whether its bit changes too seldom (Wald and Wolfowitz).
    """
    _, shots, size = bits.shape
    if shots < 2:
        return 0.0
    sample = bits[: 2 + _BITS_TO_JUDGE // (shots * size)].transpose(0, 2, 1)
    ones = sample.sum(axis=2, dtype=float)
    unlike = ones * (shots - ones)  # The pairs of shots that differ.
    lateness = np.einsum("cqr,r->cq", sample, np.arange(shots) - (shots - 1) / 2)
    changes, expected = np.count_nonzero(np.diff(sample), axis=2), 2 * unlike / shots
    tests = [  # The statistic, its variance, and its value for sorted shots.
        (lateness, unlike * (shots + 1) / 12, unlike / 2),
        (expected - changes, expected * (expected - 1) / (shots - 1), expected - (unlike > 0)),
    ]
    found, variance, most = np.sum(tests, axis=2).transpose(1, 0, 2)
    # Few shots that differ give tails far from the normal's, so their variance counts for more.
    is_plain = np.abs(found) > _PLAINLY * np.sqrt(variance) + [[0], [2]]
    return float((np.abs(found[is_plain]) / most[is_plain]).max(initial=0))


def in_random_order(outcomes: Outcomes) -> Outcomes:
    """Shuffles shots that came sorted, as qsim's do. The same shots are always shuffled alike."""
    bits, records = outcomes
    if sortedness(bits) < _SORTED:
        return outcomes
    count, shots, size = bits.shape
    if shots == 2**size and all(len(distinct_rows(own).rows) == shots for own in bits):
        return outcomes  # Each outcome once is no sample, but a table to look outcomes up in.
    random = generator(0, Purpose.OUTCOMES, zlib.crc32(np.ascontiguousarray(bits).data))
    places = np.broadcast_to(np.arange(shots, dtype=np.int32), (count, shots))
    order = np.arange(count)[:, None], random.permuted(places, axis=1)
    return Outcomes(bits[order], {key: record[order] for key, record in records.items()})


def are_sorted_by_basis(data: ShadowData) -> bool:
    """Says whether circuits near each other begin with the same axes far more than by chance.

    For independent axes of a 2-design, (n·n')² has the mean 1/3, and a variance of at most 2/9.
    """
    count = len(data.bits)
    if count < 2:
        return False
    rows = np.arange(0, count - 1, 1 + count // _CIRCUITS_TO_JUDGE)
    alike = np.square(np.einsum("cqa,cqa->cq", axes_of(data, rows), axes_of(data, rows + 1)))
    return bool(alike.mean(axis=0).max() - 1 / 3 > _PLAINLY * np.sqrt(2 / 9 / len(rows)))


def shuffled(rows: AnyArray) -> AnyArray:
    """Returns rows in a random order, which is the same on every call."""
    return generator(0, Purpose.CIRCUITS).permutation(rows)
