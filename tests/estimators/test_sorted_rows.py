"""Rows that are sorted by basis are the same sample, and give the same answers."""

import cirq
import numpy as np
import pytest

import cirq_shallow_shadows as css

Q = cirq.LineQubit.range(3)
ZZ = cirq.Z(Q[0]) * cirq.Z(Q[1])


def zeros(random, count, size, column=None):
    """The zero state in random bases, which are sorted by one column if it is given."""
    bases = random.integers(3, size=(count, size))
    bases = bases if column is None else bases[np.argsort(bases[:, column], kind="stable")]
    bits = np.where(bases == 2, 0, random.integers(2, size=bases.shape))
    return css.Shadow.from_pauli_measurements(bases, bits)


@pytest.mark.parametrize("column", [0, 1])
def test_the_median_of_means(random, column):
    result = css.estimate(zeros(random, 3000, 3, column), ZZ, method="median_of_means")
    assert result.value == pytest.approx(1, abs=4 * 1.26 * (8 / 3000) ** 0.5)


def test_rows_in_random_order_keep_their_batches(random):
    shadow = zeros(random, 3000, 3)
    batches = css.snapshot_values(shadow, ZZ).reshape(10, -1).mean(axis=1)
    result = css.estimate(shadow, ZZ, method="median_of_means")
    assert result.value == pytest.approx(np.median(batches))


def test_the_jackknife(random):
    shadow = zeros(random, 3000, 3, 0)
    result = css.jackknife(lambda data: css.estimate(data, ZZ), shadow)
    # Fifty blocks give an error bar to 10%. Sorted ones would make it four times too large.
    assert result.stderr == pytest.approx(css.estimate(shadow, ZZ).stderr, rel=0.4)


def test_a_moment_from_batches(random):
    ordinary, sorted_ = (css.trace_moment(zeros(random, 20_000, 3, k), Q[:2], 4) for k in (None, 0))
    assert sorted_.value == pytest.approx(1, abs=4 * ordinary.stderr)
    assert sorted_.stderr == pytest.approx(ordinary.stderr, rel=0.4)
