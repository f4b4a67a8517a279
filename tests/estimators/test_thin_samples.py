"""Error bars where few circuits measured what matters."""

import itertools
import math

import cirq
import numpy as np
import pytest
import quimb.tensor as qtn
import scipy.stats

import cirq_shallow_shadows as css
from tests import dense
from tests.estimators.outcomes import assert_at_most, assert_honest, covers, judged, runs_of

Q = cirq.LineQubit.range(8)


def bonds(qubits):
    return sum(cirq.Z(a) * cirq.Z(b) for a, b in itertools.pairwise(qubits))


def by_hits(shadow, string):
    """Returns the indices of the circuits that measured a string, and of the others."""
    is_hit = css.snapshot_values(shadow, string)[:, 0] != 0
    return np.flatnonzero(is_hit), np.flatnonzero(~is_hit)


@pytest.mark.parametrize("count", [60, 100, 150, 200, 300, 500, 800])
def test_the_exact_coverage_of_a_rarely_measured_string(random, count):
    """Its hits are binomial, so each number of hits is tried once, and weighted by its chance."""
    string, chance = cirq.PauliString(cirq.Z.on_each(Q[:3])), 1 / 27
    pool = css.simulate(cirq.Circuit(), css.Brickwork(Q[:3], 0), num_circuits=4000, seed=random)
    hits, misses = by_hits(pool, string)
    quiet = missed = 0
    for number in range(60):
        shadow = pool[np.concatenate([hits[:number], misses[: count - number]])]
        estimate, warned = judged(css.estimate, shadow, string)
        assert warned == (number == 0)
        weight = scipy.stats.binom.pmf(number, count, chance) * (not warned)
        quiet, missed = quiet + weight, missed + weight * (not covers(estimate, 1))
    assert missed / quiet < 0.07


def test_known_noise_does_not_hide_that_hits_were_few(random):
    """Scaling by t/f is all that a channel does to one string, so it must scale the error too."""
    ensemble, string = css.Brickwork(Q[:3], 0), cirq.PauliString(cirq.Z.on_each(Q[:3]))
    pool = css.simulate(cirq.Circuit(), ensemble, num_circuits=1000, seed=random)
    hits, misses = by_hits(pool, string)
    shadow = pool[np.concatenate([hits[:3], misses[:297]])]
    channel = css.MeasurementChannel(ensemble, noise=css.PauliNoise(readout=0.2))
    ratio = (
        css.estimate(shadow, string, channel=channel).stderr / css.estimate(shadow, string).stderr
    )
    assert ratio == pytest.approx(0.6**-3)


@pytest.mark.parametrize("method", ["mean", "matched"])
@pytest.mark.parametrize("count", [30, 100])
def test_an_energy_from_few_circuits_is_covered_without_warnings(random, count, method):
    ising = -bonds(Q) - sum(map(cirq.X, Q))
    energies, vectors = np.linalg.eigh(ising.matrix(Q))
    options = {"num_circuits": 150 * count, "repetitions": 30, "seed": random}
    whole = css.simulate(vectors[:, 0], css.Brickwork(Q, 2), **options)
    results = [judged(css.estimate, run, ising, method=method) for run in runs_of(whole, count)]
    assert_at_most(sum(warned for _, warned in results), 150, 0.03)
    assert_honest(results, energies[0])


@pytest.mark.parametrize("method", ["mean", "matched"])
def test_small_unmeasured_terms_widen_the_interval_by_their_sum(random, method):
    qubits = cirq.LineQubit.range(40)
    shadow = css.simulate(cirq.Circuit(), css.Brickwork(qubits, 0), num_circuits=300, seed=random)
    alone = css.estimate(shadow, cirq.X(qubits[0]), method=method)
    rare = sum(cirq.PauliString(cirq.Z.on_each(qubits[:size])) for size in range(25, 41))
    both = css.estimate(shadow, cirq.X(qubits[0]) + rare * (0.1 * alone.stderr), method=method)
    assert both.value == pytest.approx(alone.value)
    # They may add 1.6 standard errors together, though only 0.4 in quadrature.
    expected = 1.8 if method == "matched" else math.hypot(1, 0.8)
    assert both.stderr == pytest.approx(expected * alone.stderr, rel=0.02)


def test_very_many_unmatched_terms_warn_in_place_of_a_vast_error_bar(random):
    qubits = cirq.LineQubit.range(125)
    shadow = css.simulate(cirq.Circuit(), css.Brickwork(qubits, 0), num_circuits=300, seed=random)
    rare = sum(cirq.PauliString(cirq.Z.on_each(qubits[:size])) for size in range(26, 126))
    with pytest.warns(css.UnreliableEstimateWarning, match="No circuit measured 100 of"):
        estimate = css.estimate(shadow, cirq.Z(qubits[0]) + 0.01 * rare, method="matched")
    assert estimate.stderr == pytest.approx(0.1, rel=0.1)


@pytest.mark.parametrize("as_mpo", [False, True])
@pytest.mark.parametrize("size", [1, 10])
def test_a_dense_operator_whose_large_term_was_not_measured(random, size, as_mpo):
    qubits = Q[:6]
    string = cirq.PauliString(cirq.X.on_each(qubits))
    rest = random.normal(scale=1e-3, size=(64, 64))
    matrix = (bonds(qubits) + size * string).matrix(qubits) + rest + rest.T
    observable = css.Hermitian(matrix, qubits)
    if as_mpo:
        observable = qtn.MatrixProductOperator.from_dense(matrix, cutoff=0)
    pool = css.simulate(dense.ghz(qubits), css.Brickwork(qubits, 0), num_circuits=500, seed=random)
    estimate, warned = judged(css.estimate, pool[by_hits(pool, string)[1]], observable)
    assert estimate.stderr > size
    assert warned or size == 1


def test_a_random_dense_operator_keeps_its_plain_error_bar(random):
    matrix = random.normal(size=(64, 64))
    observable = css.Hermitian(matrix + matrix.T, Q[:6])
    shadow = css.simulate(dense.ghz(Q), css.Brickwork(Q, 0), num_circuits=300, seed=random)
    plain = scipy.stats.sem(css.snapshot_values(shadow, observable)[:, 0])
    assert css.estimate(shadow, observable).stderr == pytest.approx(plain, rel=0.1)


def test_an_ample_sample_has_the_textbook_error_bar(random):
    shadow = css.simulate(dense.ghz(Q[:4]), css.Brickwork(Q[:4], 2), num_circuits=5000, seed=random)
    values = css.snapshot_values(shadow, css.Projector(dense.ghz(Q[:4])))[:, 0]
    assert css.fidelity(shadow, dense.ghz(Q[:4])).stderr == pytest.approx(scipy.stats.sem(values))


@pytest.mark.parametrize("route", ["stabilizers", "mps", "noisy"])
def test_a_fidelity_that_missed_its_tail_allows_for_it(random, route):
    qubits = cirq.LineQubit.range(18)
    ensemble, ghz = css.Brickwork(qubits, 2, periodic=False), dense.ghz(qubits)
    pool = css.simulate(ghz, ensemble, num_circuits=1100, seed=random)
    light = np.argsort(css.snapshot_values(pool, css.Projector(ghz))[:, 0])[:1000]
    target, channel = qtn.MPS_ghz_state(18) if route == "mps" else ghz, None
    shadow = pool[light]
    if route == "noisy":
        noise = css.PauliNoise(readout=0.04)
        channel = css.MeasurementChannel(ensemble, noise=noise)
        shadow = css.simulate(ghz, shadow.settings, noise=noise, repetitions=20, seed=random)
    estimate, _ = judged(css.fidelity, shadow, target, channel=channel)
    assert estimate.value < 0.7
    assert covers(estimate, 1)


@pytest.mark.slow
@pytest.mark.parametrize("target", ["stabilizers", "mps"])
def test_fidelities_at_the_onset_of_heavy_tails(random, target):
    qubits = cirq.LineQubit.range(18)
    ghz, ensemble = dense.ghz(qubits), css.Brickwork(qubits, 2, periodic=False)
    whole = css.simulate(ghz, ensemble, num_circuits=100 * 200, seed=random)
    projector = css.Projector(qtn.MPS_ghz_state(18) if target == "mps" else ghz)
    results = [judged(css.fidelity, run, projector) for run in runs_of(whole, 200)]
    assert sum(not warned for _, warned in results) > 30
    assert_honest(results, 1)


def test_a_long_string_on_local_unitaries_is_not_taken_for_zero(random):
    qubits = cirq.LineQubit.range(30)
    unitaries = scipy.stats.unitary_group.rvs(2, size=6000, random_state=random)
    unitaries = unitaries.reshape(200, 30, 2, 2)
    bits = random.random((200, 50, 30)) < np.abs(unitaries[:, None, :, 1, 0]) ** 2
    shadow = css.Shadow.from_local_unitaries(unitaries, bits)
    observable = cirq.Z(qubits[0]) + cirq.PauliString(cirq.Z.on_each(qubits))
    estimate, warned = judged(css.estimate, shadow, observable)
    assert warned or covers(estimate, 2)


def test_a_rare_term_that_carries_all_of_a_matched_variance(random):
    """Each Z is exactly 1, so the error bar rests on the three or so circuits that measured XX."""
    observable = sum(map(cirq.Z, Q)) + cirq.X(Q[0]) * cirq.X(Q[1])
    pool = css.simulate(
        cirq.Circuit(), css.Brickwork(Q, 0), num_circuits=30 * 300, repetitions=1000, seed=random
    )
    assert_honest(
        [judged(css.estimate, run, observable, method="matched") for run in runs_of(pool, 30)], 8
    )


@pytest.mark.parametrize("method", ["mean", "matched"])
def test_a_thin_sample_does_not_hide_a_poor_calibration(random, method):
    ensemble = css.Brickwork(Q[:6], 0)
    zeros = css.simulate(cirq.Circuit(), ensemble, num_circuits=300, seed=random)
    flips = random.random(zeros.bits.shape) < 0.15  # So few shots give each damping to about 10%.
    channel = css.calibrate(css.Shadow(zeros.settings, zeros.bits ^ flips))
    string = cirq.DensePauliString("XXXXXX").on(*Q[:6])
    shadow = css.simulate(cirq.Circuit(), ensemble, num_circuits=20, seed=random)
    with pytest.warns(css.UnreliableEstimateWarning, match="No circuit measured.*calibration"):
        css.estimate(shadow[by_hits(shadow, string)[1]], string, method=method, channel=channel)
