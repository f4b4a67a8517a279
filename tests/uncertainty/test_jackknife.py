import math
import threading
import warnings

import cirq
import numpy as np
import pytest

import cirq_shallow_shadows as css
from tests import dense
from tests.entanglement import exact
from tests.entanglement.exact import ENSEMBLES, ROTATIONS, Q


def ones(shadow):
    return shadow.bits.mean()


def stderr_of_ones(shadow):
    return shadow.bits.mean(axis=(1, 2)).std(ddof=1) / len(shadow) ** 0.5


@pytest.fixture
def shadow(random):
    return dense.random_shadow(random, ENSEMBLES[1], 40, 3)


def test_a_mean_gets_its_textbook_error(random, shadow):
    for data in shadow, exact.snapshots(random, ROTATIONS, 9, 2, [0])[0]:
        estimate = css.jackknife(ones, data)
        assert (estimate.value, estimate.stderr) == pytest.approx(
            (ones(data), stderr_of_ones(data))
        )


def test_blocks_of_unequal_size(shadow):
    blocks = shadow[:14], shadow[14:27], shadow[27:]
    variance = np.mean([len(b) * (ones(b) - ones(shadow)) ** 2 / (40 - len(b)) for b in blocks])
    estimate = css.jackknife(ones, shadow, num_blocks=3)
    assert estimate.stderr == pytest.approx(variance**0.5)
    assert estimate.degrees_of_freedom <= 2


def test_shared_circuits_are_left_out_together_and_others_apart(random, shadow):
    other = dense.random_shadow(random, ENSEMBLES[0], 25, 1)
    results = css.jackknife(
        lambda a, b, c: (ones(a) + ones(b), ones(a) - ones(c)), shadow, shadow[::-1], other
    )
    expected = 2 * stderr_of_ones(shadow), math.hypot(*map(stderr_of_ones, (shadow, other)))
    assert [estimate.stderr for estimate in results] == pytest.approx(expected)


def test_partly_shared_circuits(random):
    shadow = dense.random_shadow(random, ENSEMBLES[0], 3000, 1)
    estimate = css.jackknife(
        lambda a, b: ones(a) - ones(b), shadow[:2900], shadow[100:], num_blocks=100
    )
    # The 200 circuits that differ have the variance 1/16 each. 100 blocks give the error to 7%.
    assert estimate.stderr == pytest.approx(200**0.5 / 4 / 2900, rel=0.32)


def test_a_connected_correlator_and_the_p3_test(random):
    state = cirq.Circuit(cirq.ry(1.0)(Q[0]), cirq.CNOT(Q[0], Q[1]))
    shadow = exact.shadow_of(random, state, ENSEMBLES[0], 4000, 10)

    def both(data):
        terms = [cirq.Z(Q[0]) * cirq.Z(Q[1]), cirq.Z(Q[0]), cirq.Z(Q[1])]
        zz, first, second = (estimate.value for estimate in css.estimate_many(data, terms))
        p2, p3 = (css.trace_moment(data, Q[:2], n, transposed=Q[:1]).value for n in (2, 3))
        return np.array([zz - first * second, p2**2 / p3])

    correlator, ratio = css.jackknife(both, shadow, num_blocks=30)
    dense.assert_consistent(correlator, math.sin(1) ** 2)
    dense.assert_consistent(ratio, 1 / (math.cos(0.5) ** 6 + math.sin(0.5) ** 6))


def test_kinds_of_result(shadow):
    expected = css.jackknife(ones, shadow)
    for wrap in np.array, complex, lambda x: css.Estimate(x, 9):
        assert css.jackknife(lambda data, wrap=wrap: wrap(ones(data)), shadow) == expected
    assert css.jackknife(lambda data: iter([ones(data)]), shadow) == [expected]


def test_only_warnings_about_the_whole_data_are_passed_on(shadow):
    def doubtful(data):
        warnings.warn(f"{len(data)} circuits", css.UnreliableEstimateWarning, stacklevel=1)
        return ones(data)

    with pytest.warns(css.UnreliableEstimateWarning) as caught:
        css.jackknife(doubtful, shadow)
    assert [str(warning.message) for warning in caught] == ["40 circuits"]
    with pytest.warns(css.UnreliableEstimateWarning, match="ignores its arguments"):
        css.jackknife(lambda _: ones(shadow), shadow)


@pytest.mark.parametrize(
    ("function", "error", "message"),
    [
        (lambda data: 1.0 if len(data) == 40 else math.nan, ValueError, "not finite"),
        (lambda data: [0.0] * len(data), ValueError, "40 values, and then 39"),
        (lambda data: 1j, ValueError, "complex"),
        (lambda data: np.eye(2), TypeError, "flat sequence"),
        (lambda data: {0: 1.0}, TypeError, "flat sequence"),
        (lambda data: None, TypeError, "got None"),
        (3, TypeError, "a function and then shadows"),
    ],
)
def test_bad_functions(shadow, function, error, message):
    with pytest.raises(error, match=message):
        css.jackknife(function, shadow)


def test_bad_data(shadow):
    with pytest.raises(ValueError, match="more than the 40 circuits"):
        css.jackknife(ones, shadow, num_blocks=41)
    with pytest.raises(ValueError, match="at least 2 circuits"):
        css.jackknife(ones, shadow[:1])
    with pytest.raises(TypeError, match="at least one shadow"):
        css.jackknife(ones)


def test_only_its_own_thread_is_silenced(shadow):
    def complain():
        warnings.warn("from elsewhere", css.UnreliableEstimateWarning, stacklevel=1)

    def size(data):
        if len(data) < len(shadow):
            thread = threading.Thread(target=complain)
            thread.start()
            thread.join()
        return data.bits.mean()

    with pytest.warns(css.UnreliableEstimateWarning) as caught:
        css.jackknife(size, shadow, num_blocks=2)
        complain()
    assert len(caught) == 3
