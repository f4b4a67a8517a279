import math
import warnings

import cirq
import numpy as np
import pytest
import sympy

import cirq_shallow_shadows as css
from tests import dense

Q = cirq.LineQubit.range(4)
METHODS = ["mean", "median_of_means", "matched"]
STATE = cirq.Circuit(
    cirq.ry(0.9).on_each(Q), cirq.CZ(*Q[:2]), cirq.rx(0.5).on_each(Q), cirq.CZ(*Q[2:])
)
ENERGY = cirq.Z(Q[0]) * cirq.Z(Q[1]) - 0.7 * cirq.Y(Q[2]) + 0.5 * cirq.X(Q[1]) + cirq.Z(Q[3]) + 2


def run(state=STATE, depth=1, qubits=Q, seed=0, **options):
    return css.simulate(
        state, css.Brickwork(qubits, depth), seed=seed, **{"num_circuits": 500, **options}
    )


@pytest.mark.parametrize("repetitions", [1, 1000])
@pytest.mark.slow
def test_intervals_cover_the_truth(random, repetitions):
    """Over 2,000 runs a true 95% has a spread of 0.5%, so 93 to 97% is four of those."""
    exact = ENERGY.expectation_from_state_vector(
        dense.vector_of(STATE, Q), dict(zip(Q, range(4)))
    ).real
    covered = dict.fromkeys(METHODS, 0)
    for _ in range(50):
        whole = run(num_circuits=40 * 150, repetitions=repetitions, seed=random)
        for start in range(0, len(whole), 150):
            for method in METHODS:
                low, high = css.estimate(
                    whole[start : start + 150], ENERGY, method=method
                ).interval()
                covered[method] += low <= exact <= high
    assert 0.93 <= covered["mean"] / 2000 <= 0.97
    assert min(covered.values()) / 2000 >= 0.93


def test_repetitions_of_one_circuit_are_not_independent(random):
    shadow = run(cirq.Circuit(), 0, num_circuits=100, repetitions=1000, seed=random)
    # The error is √(2/100), and its estimate varies by 3.5%.
    assert css.estimate(shadow, cirq.Z(Q[0])).stderr == pytest.approx(0.141, rel=0.16)
    matched = css.estimate(shadow, cirq.Z(Q[0]), method="matched")
    assert matched.value == 1
    assert 0 < matched.stderr < 1e-3


def test_each_method_is_its_definition():
    shadow = run(repetitions=3)
    values = css.snapshot_values(shadow, ENERGY).mean(axis=1)
    mean = css.estimate(shadow, ENERGY)
    assert (mean.value, mean.stderr) == pytest.approx(
        (values.mean(), values.std(ddof=1) / math.sqrt(500))
    )
    assert (type(mean.value), type(mean.stderr), mean.bias_bound) == (float, float, 0.0)
    median = css.estimate(shadow, ENERGY, method="median_of_means", num_batches=np.int8(5))
    assert median.value == pytest.approx(np.median(values.reshape(5, -1).mean(axis=1)))
    scores = [css.snapshot_values(shadow, term) for term in ENERGY]
    expected = sum(
        t.coefficient.real * np.sign(s[s != 0] / t.coefficient.real).mean()
        for t, s in zip(ENERGY, scores)
    )
    assert css.estimate(shadow, ENERGY, method="matched").value == pytest.approx(expected)


@pytest.mark.parametrize("method", METHODS)
def test_the_identity_is_exact(method):
    for identity in (
        0.3 * cirq.PauliString(),
        css.Hermitian(0.3 * np.eye(4), Q[:2]),
        cirq.ProjectorString({}, 0.3),
    ):
        estimate = css.estimate(run(), identity, method=method)
        assert (estimate.value, estimate.stderr, estimate.interval()) == (0.3, 0, (0.3, 0.3))


@pytest.mark.parametrize("method", METHODS)
def test_many_equals_one_by_one(method):
    shadow = run(repetitions=2)
    observables = [
        ENERGY,
        cirq.Y(Q[2]),
        cirq.I(Q[0]),
        cirq.ProjectorString({Q[0]: 1, Q[1]: 0}),
        -ENERGY,
    ]
    together = css.estimate_many(shadow, iter(observables), method=method)
    for estimate, observable in zip(together, observables, strict=True):
        (alone,) = css.estimate_many(shadow, observable, method=method)
        assert (estimate.value, estimate.stderr) == pytest.approx((alone.value, alone.stderr))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("size", [30, 700])
def test_a_term_that_was_never_measured_warns(method, size):
    qubits = cirq.LineQubit.range(size)
    observable = cirq.Z(qubits[0]) + cirq.DensePauliString("Z" * size).on(*qubits)
    with pytest.warns(css.UnreliableEstimateWarning, match="No circuit measured 1") as caught:
        estimate = css.estimate(run(cirq.Circuit(), 0, qubits), observable, method=method)
    assert estimate.stderr >= 1
    assert caught[0].filename == __file__


def test_one_circuit_has_no_error_bar():
    with pytest.warns(css.UnreliableEstimateWarning, match="One circuit"):
        assert css.fidelity(run(num_circuits=1, repetitions=100), STATE).stderr == math.inf


@pytest.mark.parametrize(("size", "depth"), [(16, 0), (30, 1), (50, 4), (100, 0)])
def test_heavy_tails_are_never_silent(random, size, depth):
    qubits = cirq.LineQubit.range(size)
    ghz = dense.ghz(qubits)
    for _ in range(15):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            estimate = css.fidelity(run(ghz, depth, qubits, random, num_circuits=200), ghz)
        assert (
            any("heavy-tailed" in str(w.message) for w in caught)
            or abs(estimate.value - 1) < 2 * estimate.stderr
        )


def test_ordinary_use_gives_no_warning(random):
    qubits = cirq.LineQubit.range(8)
    ghz = dense.ghz(qubits)
    for ensemble in (
        *(css.Brickwork(qubits, depth) for depth in (1, 2, 3)),
        css.GlobalClifford(qubits),
    ):
        shadow = css.simulate(ghz, ensemble, num_circuits=5000, seed=random)
        dense.assert_consistent(css.fidelity(shadow, ghz), 1)
        dense.assert_consistent(css.fidelity(shadow, cirq.Circuit()), 0.5)
        dense.assert_consistent(css.estimate(shadow, dense.zzz_plus_x(qubits)), 0)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda s: css.estimate(s, cirq.X(cirq.NamedQubit("far"))), ValueError, "far.*not among"),
        (lambda s: css.estimate(s, 1j * cirq.X(Q[0])), ValueError, "not Hermitian"),
        (
            lambda s: css.estimate(s, cirq.X(Q[0]).with_coefficient(sympy.Symbol("g"))),
            ValueError,
            "symbols: g",
        ),
        (lambda s: css.estimate(s, math.nan * cirq.X(Q[0])), ValueError, "finite"),
        (lambda s: css.estimate(s, cirq.DensePauliString("XX")), ValueError, "length 2"),
        (lambda s: css.estimate(s, np.eye(16)), TypeError, "Hermitian"),
        (lambda s: css.estimate(s, [ENERGY]), TypeError, "estimate_many"),
        (lambda s: css.estimate(s[:0], ENERGY), ValueError, "no circuits"),
        (lambda s: css.estimate(s, ENERGY, method="median"), ValueError, "Unknown method"),
        (lambda s: css.estimate(s, ENERGY, num_batches=3), ValueError, "median_of_means"),
        (lambda s: css.estimate(s[:5], ENERGY, method="median_of_means"), ValueError, "5 circuits"),
        (lambda s: css.estimate(s, ENERGY).interval(95), ValueError, "confidence"),
        (
            lambda s: css.estimate(s, ENERGY, channel=css.MeasurementChannel(css.Brickwork(Q, 2))),
            ValueError,
            "another ensemble",
        ),
    ],
)
def test_bad_input(call, error, message):
    with pytest.raises(error, match=message):
        call(run())
