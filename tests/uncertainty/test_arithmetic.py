"""Functions of estimates, against calculus and against the errors that repeated runs show."""

import copy
import math
import pickle

import cirq
import numpy as np
import pytest
import sympy

import cirq_shallow_shadows as css
from cirq_shallow_shadows.uncertainty._delta_method import FUNCTIONS
from tests.estimators.outcomes import assert_at_most, covers, runs_of

Q = A, B, C, D = cirq.LineQubit.range(4)
RING = css.Brickwork(Q, 1)
ZZ, PARITY = cirq.Z(A) * cirq.Z(B), cirq.Z(C) * cirq.Z(D)
NOISE = css.PauliNoise(two_qubit=0.02, readout=0.03)
RUNS = 150


def state_at(angle):
    """Entangles A with B, and lets C and D break their parity now and then."""
    gates = cirq.ry(angle)(A), cirq.CNOT(A, B), cirq.ry(0.7)(B), cirq.ry(0.6)(C), cirq.CNOT(C, A)
    return cirq.Circuit(*gates, cirq.I(D)).final_state_vector(qubit_order=Q, dtype=complex)


def exact(observable, angle):
    return observable.expectation_from_state_vector(state_at(angle), {q: q.x for q in Q}).real


def linear_results(value):
    """A connected correlator, a ratio and a difference, from `value(observable, angle)`."""
    symmetric = (1 + PARITY) / 2
    return [
        value(ZZ, 1.0) - value(cirq.Z(A), 1.0) * value(cirq.Z(B), 1.0),
        value(ZZ * symmetric, 1.0) / value(symmetric, 1.0),
        value(ZZ + cirq.Z(A), 1.0) - value(ZZ + cirq.Z(A), 1.1),
    ]


def assert_true_to_runs(estimates, truth):
    """The mean square of errors over error bars is χ²/n, with the deviation √(2/n), here 12%."""
    ratios = [((each.value - truth) / each.stderr) ** 2 for each in estimates]
    assert abs(math.log(np.mean(ratios))) < 4 * math.sqrt(2 / len(ratios))
    assert_at_most(sum(not covers(each, truth) for each in estimates), len(estimates), 0.07)


@pytest.mark.parametrize(
    "kind",
    [
        "mean",
        "auto",
        "designed",
        pytest.param("calibrated", marks=pytest.mark.slow),
        pytest.param("calibrated on the same circuits", marks=pytest.mark.slow),
    ],
)
def test_results_have_the_error_that_repeated_runs_show(random, kind):
    noise, count = NOISE if "calibrated" in kind else None, 8 if kind == "designed" else 400
    options = {"repetitions": 30, "noise": noise, "seed": random}
    terms = ZZ + cirq.Z(A) + cirq.Z(B) + PARITY + ZZ * PARITY
    design = css.design(terms, RING, num_circuits=8, seed=random)
    results = []
    for _ in range(RUNS):
        settings = design if kind == "designed" else RING.sample(count, seed=random)
        shadows = {x: css.simulate(state_at(x), settings, **options) for x in (1.0, 1.1)}
        channel = None
        if noise:
            own = settings if "same" in kind else RING.sample(count, seed=random)
            channel = css.calibrate(css.simulate(cirq.Circuit(), own, **options))
        method = "mean" if kind == "mean" else "auto"
        results.append(
            linear_results(
                lambda o, x, s=shadows, c=channel, m=method: css.estimate(
                    s[x], o, method=m, channel=c
                )
            )
        )
    for estimates, truth in zip(zip(*results), linear_results(exact)):
        assert_true_to_runs(estimates, truth)


def test_linear_and_nonlinear_estimates_combine(random):
    state = state_at(1.0)
    whole = css.simulate(state, RING, num_circuits=RUNS * 300, repetitions=3, seed=random)
    pair = cirq.density_matrix_from_state_vector(state, [0, 1])
    one, other = (cirq.density_matrix_from_state_vector(state, [k]) for k in range(2))
    purities = [np.trace(each @ each).real for each in (pair, one, other)]
    results = []
    for shadow in runs_of(whole, 300):
        both, first, second = (css.purity(shadow, each) for each in ([A, B], [A], [B]))
        information = np.log2(both / (first * second))
        assert information.stderr == pytest.approx(
            css.mutual_information(shadow, [A], [B]).stderr, rel=0.01
        )
        results.append([information, first - css.estimate(shadow, cirq.Z(A)) / 2])
    truths = (
        math.log2(purities[0] / purities[1] / purities[2]),
        purities[1] - exact(cirq.Z(A), 1) / 2,
    )
    for estimates, truth in zip(zip(*results), truths):
        assert_true_to_runs(estimates, truth)


@pytest.mark.parametrize("count", [700, 30_000])
def test_the_covariance_is_that_of_the_circuits(random, count):
    shadow = css.simulate(state_at(1.0), RING, num_circuits=count, repetitions=5, seed=random)
    observables = [ZZ, cirq.Z(A), cirq.Z(A) + cirq.X(B), PARITY]
    scores = [css.snapshot_values(shadow, each).mean(axis=1) for each in observables]
    matrix = css.covariance(css.estimate(shadow, each) for each in observables)
    expected = np.cov(scores) / count
    np.testing.assert_allclose(np.diag(matrix), np.diag(expected))
    # A sketch is exact up to 1024 circuits, and beyond that has the deviation 1/32.
    scale = np.sqrt(np.outer(np.diag(expected), np.diag(expected)))
    np.testing.assert_allclose(
        matrix / scale, expected / scale, atol=1e-6 if count < 1024 else 4 / 32
    )


def correlation(first, second):
    return css.covariance([first, second])[0, 1] / first.stderr / second.stderr


def test_circuits_stay_shared_through_files_slices_and_joins(random, tmp_path):
    shadow, other = (css.simulate(state_at(1), RING, num_circuits=800, seed=random) for _ in "ab")
    shadow.save(tmp_path / "shadow")
    whole = css.estimate(shadow, ZZ)
    assert (css.estimate(css.Shadow.load(tmp_path / "shadow"), ZZ) - whole).stderr == 0
    assert (pickle.loads(pickle.dumps(whole)) - copy.deepcopy(whole)).stderr == 0
    first, second = (css.estimate(part, ZZ) for part in (shadow[:400], shadow[400:]))
    assert correlation(first, second) == 0 == correlation(whole, css.estimate(other, ZZ))
    assert ((first + second) / 2 - whole).stderr < 0.1 * whole.stderr
    joined = css.estimate(css.Shadow.concatenate([other, shadow[::-1]]), ZZ)
    assert correlation(whole, joined) == pytest.approx(0.5**0.5, abs=0.1)


def test_sorted_shots_of_two_runs_are_not_correlated(random):
    settings = css.design(cirq.Z(A), css.Brickwork([A], 0), num_circuits=1, seed=random)
    bits = np.sort(random.random((2, 1, 5000, 1)) < 0.3, axis=2)
    first, second = (css.estimate(css.Shadow(settings, each), cirq.Z(A)) for each in bits)
    assert abs(correlation(first, second)) < 4 / 32


def test_a_shared_calibration_correlates_runs_of_other_circuits(random):
    options = {"repetitions": 100, "noise": NOISE, "seed": random}
    channels = [
        css.calibrate(css.simulate(cirq.Circuit(), RING, num_circuits=300, **options)) for _ in "ab"
    ]
    first, second, third = (
        css.estimate(
            css.simulate(cirq.Circuit(), RING, num_circuits=3000, **options),
            ZZ,
            method="auto",
            channel=channel,
        )
        for channel in (channels[0], *channels)
    )
    shared = first.budget["calibration"] * second.budget["calibration"]
    assert css.covariance([first, second])[0, 1] == pytest.approx(shared)
    assert correlation(first, third) == 0 and (first / second).budget.get("calibration", 0) < 1e-9


def test_a_moment_of_batches_knows_its_circuits(random):
    """On one qubit tr ρ³ is (3 tr ρ² - 1)/2, so their errors are the same."""
    shadow = css.simulate(state_at(1.0), RING, num_circuits=20_000, seed=random)
    assert correlation(*(css.trace_moment(shadow, [A], order) for order in (2, 3))) > 0.99


def test_a_jackknife_says_when_it_cannot_tell_a_correlation(random):
    shadow = css.simulate(state_at(1.0), RING, num_circuits=200, seed=random)
    direct = css.estimate(shadow, ZZ)
    blocks, again, single = (
        css.jackknife(lambda data: css.estimate(data, ZZ), shadow, num_blocks=count)
        for count in (10, 10, 200)
    )
    assert (blocks - again).stderr == 0 and correlation(single, direct) > 0.99
    with pytest.warns(css.UnreliableEstimateWarning, match="cannot tell its correlation"):
        assert (blocks - direct).notes


@pytest.mark.parametrize("name", FUNCTIONS)
def test_each_function_against_finite_differences(name):
    function = getattr(np, name)
    values, errors = [1.6 if name == "arccosh" else 0.6, 0.8][: function.nin], [1e-3, 2e-3]
    result = function(*map(css.Estimate, values, errors))
    steps = 1e-6 * np.eye(len(values))
    slopes = [(function(*values + step) - function(*values - step)) / 2e-6 for step in steps]
    assert result.value == pytest.approx(function(*values)) and not result.notes
    assert result.stderr == pytest.approx(math.hypot(*np.multiply(slopes, errors[: len(values)])))
    first = css.Estimate(values[0], 1e-3)
    assert np.sign(css.covariance([first, function(first, *values[1:])])[0, 1]) == np.sign(
        slopes[0]
    )


def test_bias_degrees_and_shape_of_a_result():
    a = css.Estimate(2.0, 0.3, 0.01, 5, curvature=0.1, limits=(0, 4))
    b = css.Estimate(1.0, 0.2, 0.02, 10)
    assert a - a == css.Estimate(0, 0) and a / a == css.Estimate(1, 0)
    assert 1 - 2 * a == css.Estimate(-3, 0.6, 0.02, 5)
    total = sum([a, -2 * b])
    degrees = 0.25**2 / (0.3**4 / 5 + 0.4**4 / 10)
    assert (total.stderr, total.bias_bound, total.degrees_of_freedom) == pytest.approx(
        (0.5, 0.05, degrees)
    )
    assert np.mean([a, b]).stderr == pytest.approx(math.hypot(0.3, 0.2) / 2)
    assert (np.array([1.0, 2.0]) * a)[1] == np.float64(2) * a == (2 + 0j) * a
    assert (a - css.Estimate(2.0, 0.3, 0.01, 5)).stderr == pytest.approx(0.3 * 2**0.5)


@pytest.mark.parametrize("function", [np.log, np.sqrt, lambda x: 1 / x, lambda x: x**2, abs])
def test_first_order_fails_within_three_errors_of_zero(function):
    with pytest.warns(css.UnreliableEstimateWarning, match="first-order error bar fails"):
        rough = function(css.Estimate(0.29, 0.1))
    assert (rough + 1).notes[0].startswith("A first-order") or "second order" in rough.notes[0]
    assert not function(css.Estimate(0.31, 0.1)).notes


def test_a_product_of_two_zeros_has_an_error():
    assert (css.Estimate(0, 0.1) * css.Estimate(0, 0.2)).stderr == pytest.approx(0.02)


def test_bad_operands():
    a = css.Estimate(1.0, 0.1)
    for operand in "1", None, [1.0], 1j:
        for function in lambda x: a + x, lambda x: x * a, lambda x: a**x:
            with pytest.raises(TypeError):
                function(operand)
    with pytest.raises(ZeroDivisionError):
        a / 0
    with pytest.raises(TypeError, match="Each item"):
        css.covariance([a, 1.0])
    with pytest.warns(css.UnreliableEstimateWarning):
        assert math.isnan(np.log(-a).value)
    assert css.covariance([]).shape == (0, 0)


@pytest.mark.parametrize("method", ["designed", "matched", "mean"])
def test_runs_that_never_disagreed_differ_by_up_to_three_flips(random, method):
    """By the rule of three. One flip among n shots moves their mean by 2/n."""
    ensemble = css.Brickwork([A], 0)
    settings = ensemble.sample(300, seed=random)
    if method == "designed":
        settings, method = css.design(cirq.Z(A), ensemble, num_circuits=100, seed=random), "auto"
    runs = [css.simulate(cirq.Circuit(), settings, repetitions=50, seed=random) for _ in range(2)]
    first, second = (css.estimate(run, cirq.Z(A), method=method) for run in runs)
    difference = first - second
    assert difference.value == pytest.approx(0, abs=1e-12)
    assert 0.7 < difference.interval()[1] / (3 * 2 / 5000) < 2
    assert (first - first).stderr == 0
    assert (3 * first).stderr == pytest.approx(3 * first.stderr)


def test_qubits_that_never_disagreed_differ_by_up_to_three_flips(random):
    both = [cirq.Z(A), cirq.Z(B)]
    settings = css.design(both, css.Brickwork([A, B], 0), num_circuits=10, seed=random)
    bell = cirq.Circuit(cirq.H(A), cirq.CNOT(A, B))
    shadow = css.simulate(bell, settings, repetitions=20, seed=random)
    first, second = css.estimate_many(shadow, both)
    assert 1 <= (first - second).interval()[1] / (3 * 2 / 200) < 2
    assert (first - css.estimate(shadow, both[0])).stderr == 0


def test_what_is_left_of_a_difference_has_the_degrees_of_its_few_circuits(random):
    """About ten of these circuits measure the string, and only they differ between the runs."""
    settings, string = css.Brickwork(Q, 0).sample(270, seed=random), ZZ * cirq.Z(C)
    runs = [css.simulate(state_at(1.0), settings, repetitions=500, seed=random) for _ in range(2)]
    first, second = (css.estimate(run, string) for run in runs)
    assert (first - second).degrees_of_freedom < 50 < first.degrees_of_freedom


def test_identities_on_one_run_get_no_floor(random):
    """The shadow has more bits than its fingerprint takes. A sketch is exact on its slice."""
    shadow = css.simulate(state_at(1), RING, num_circuits=5000, seed=random)
    whole, *parts = css.estimate_many(shadow[:1000], [ZZ + cirq.Z(A), ZZ, cirq.Z(A)])
    assert (whole - sum(parts)).stderr < 1e-5 * whole.stderr
    for method in "mean", "matched":
        forwards, backwards = (css.estimate(s, ZZ, method=method) for s in (shadow, shadow[::-1]))
        assert (forwards - backwards).stderr < 1e-5 * forwards.stderr


def test_a_difference_of_medians_covers(random):
    """Nearby states share their central batches, so the medians' offsets do not cancel."""
    differences = []
    for _ in range(RUNS):
        settings = RING.sample(400, seed=random)
        runs = [css.simulate(state_at(x), settings, repetitions=500, seed=random) for x in (1, 1.1)]
        first, second = (css.fidelity(run, state_at(1), method="median_of_means") for run in runs)
        differences.append(first - second)
    truth = 1 - abs(np.vdot(state_at(1), state_at(1.1))) ** 2
    assert_at_most(sum(not covers(each, truth) for each in differences), RUNS, 0.05)


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda x: np.log(x - x), "argument of log, 0 ± 0,"),
        (lambda x: x / (x - x), "divisor, 0 ± 0,"),
        (lambda x: (x - x) / (x - x), "divisor, 0 ± 0,"),
        (lambda x: np.log(-x), "log has no finite real value at -0.5 ± 0.01"),
    ],
)
def test_a_result_that_is_no_number_names_the_cause(function, message):
    with pytest.warns(css.UnreliableEstimateWarning, match=message):
        function(css.Estimate(0.5, 0.01))


@pytest.mark.parametrize("number", [sympy.Rational(1, 2), sympy.pi])
def test_sympy_numbers_keep_the_error_bar(number):
    assert (css.Estimate(0.5, 0.01) * number).stderr == pytest.approx(0.01 * float(number))
