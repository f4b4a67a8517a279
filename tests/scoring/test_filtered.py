"""Estimates with the particle filter's 1/t, and with noise taken out along each path."""

import concurrent.futures
import math
import warnings

import cirq
import networkx as nx
import numpy as np
import pytest
import stim

import cirq_shallow_shadows as css
from cirq_shallow_shadows.channel._channel import spectrum_of
from cirq_shallow_shadows.observables._parsing import as_form
from cirq_shallow_shadows.scoring import _choice, _costs, _sampled_terms
from cirq_shallow_shadows.scoring._routing import scores_of
from cirq_shallow_shadows.scoring._scores import Job
from tests import dense

GRID = nx.relabel_nodes(nx.grid_2d_graph(10, 10), lambda node: cirq.GridQubit(*node))
CHIP = css.LayeredEnsemble.from_graph(GRID, 8, gate=cirq.CZ)
CLUSTER = cirq.Circuit(cirq.H.on_each(CHIP.qubits), (cirq.CZ(*edge) for edge in GRID.edges))


@pytest.fixture
def sample_always(monkeypatch):
    """Returns a switch that makes exact eigenvalues look too costly from then on."""

    def switch():
        monkeypatch.setattr(_choice, "_exact_seconds", lambda *_: math.inf)
        monkeypatch.setattr(_sampled_terms, "is_cheap", lambda *_: False)
        monkeypatch.setattr(_costs, "listing_seconds", lambda *_: math.inf)
        monkeypatch.setattr(_costs, "sweep_seconds", lambda *_: math.inf)

    return switch


def scores_for(shadow, observable, channel=None, **options):
    spectrum = spectrum_of(channel or css.MeasurementChannel(shadow.ensemble))
    form = as_form(observable, spectrum.wiring.positions)
    return next(scores_of(Job(shadow, spectrum, **options), [form]))


def assert_mean(values, exact, largest_error):
    error = np.std(values) / np.sqrt(len(values))
    assert error < largest_error
    assert abs(np.mean(values) - exact) < 4.5 * error


def small_grid(depth=4, gate=None):
    return css.LayeredEnsemble.from_graph(nx.grid_2d_graph(2, 3), depth, gate=gate)


@pytest.mark.parametrize("case", range(8))
def test_without_bricks_it_is_exact_and_with_them_close(random, sample_always, case):
    ensemble = small_grid(4 * (case % 2), [None, cirq.CZ, cirq.ISWAP][case % 3])
    qubits = ensemble.qubits
    shadow = dense.random_shadow(random, ensemble, 70, [1, 5, 70][case % 3])
    observables = [
        dense.random_pauli_sum(random, qubits, 40),
        css.Projector(dense.random_clifford(random, qubits)),
        css.Hermitian(dense.random_density_matrix(random, 4), qubits[1:5]),
        cirq.ProjectorString({qubits[0]: 1, qubits[3]: 0}, coefficient=-2),
    ]
    exact = [css.snapshot_values(shadow, each) for each in observables]
    sample_always()
    for observable, expected in zip(observables, exact):
        scores = scores_for(shadow, observable, per_shot=True)
        assert scores.is_sampled
        # At this size an estimate of 1/t is a few percent off.
        error = np.linalg.norm(scores.values + scores.constant - expected)
        assert error <= (0.1 if case % 2 else 1e-12) * np.linalg.norm(expected)
        means = scores_for(shadow, observable).values[:, 0]
        np.testing.assert_allclose(means, scores.values.mean(axis=1), atol=1e-9)


@pytest.mark.parametrize("gate", [None, cirq.CZ, cirq.ISWAP], ids=str)
def test_dividing_along_the_path_removes_uneven_noise(random, sample_always, gate):
    ensemble = small_grid(4, gate)
    qubits, noise = ensemble.qubits, dense.random_noise(random, ensemble, 0.08, 0.1)
    state, channel = dense.ghz(qubits), css.MeasurementChannel(ensemble, noise=noise)
    shadow = css.simulate(
        state, ensemble, num_circuits=14_000, repetitions=8, noise=noise, seed=random
    )
    terms = cirq.Z(qubits[0]) * cirq.Z(qubits[5]) + cirq.PauliString(cirq.X.on_each(qubits))
    letters = np.array([[2, 0, 0, 0, 0, 2], [1] * 6], np.uint8)
    job = Job(shadow, spectrum_of(channel))
    noise_correction = _sampled_terms.noise_correction(job, letters)
    sample_always()
    fidelity = scores_for(shadow, css.Projector(state), channel)
    assert_mean(fidelity.values, 1, 0.03)
    assert_mean(fidelity.controls[0].values, 1, 0.03)
    assert scores_for(shadow, css.Projector(state)).values.mean() < 0.75
    scores = scores_for(shadow, terms, channel)
    assert_mean(scores.values, 2, 0.25)
    tally = scores.tally
    parts = tally.terms.coefficients * tally.weights * tally.sums / len(shadow)
    assert parts.sum() == pytest.approx(scores.values.mean())
    # A path's damping varies by under 25%, and each string is measured about 200 times.
    np.testing.assert_allclose(
        _sampled_terms.noise_correction(job, letters), noise_correction, rtol=0.12
    )


@pytest.mark.parametrize("is_sampled", [False, True])
def test_a_random_part_of_a_large_subgroup_is_unbiased(
    random, sample_always, monkeypatch, is_sampled
):
    ensemble = small_grid(1)
    qubits = ensemble.qubits
    state = cirq.Circuit(cirq.bit_flip(0.1).on_each(qubits))
    shadow = css.simulate(state, ensemble, num_circuits=12_000, repetitions=2, seed=random)
    zeros = css.Projector(cirq.Circuit())
    whole = scores_for(shadow, zeros)
    if is_sampled:
        sample_always()
    step = _choice.Step(_choice.Route.PARTICLE_FILTER if is_sampled else _choice.Route.LISTED, 1e-5)
    monkeypatch.setattr(_choice, "_for_group", lambda *_: step)
    monkeypatch.setattr(_costs, "MOST_FILTERED_GENERATORS", 2)
    monkeypatch.setattr(_costs, "MOST_LISTED_GENERATORS", 2)
    part = scores_for(shadow, zeros)
    assert np.mean(np.abs(part.values - whole.values) > 0.1) > 0.03
    assert_mean(part.values - whole.values, 0, 0.02)
    assert_mean(part.controls[0].values - whole.controls[0].values, 0, 0.02)


def test_the_same_data_gives_the_same_numbers_however_it_is_run(random, tmp_path):
    shadow = css.simulate(CLUSTER, CHIP, num_circuits=300, repetitions=3, seed=random)
    shadow.save(tmp_path / "shadow")
    loaded, order = css.Shadow.load(tmp_path / "shadow"), random.permutation(300)[:50]
    # A string that the first circuit measures.
    string = shadow.settings.tableau(0).inverse()(stim.PauliString("Z" * 100))
    for observable in css.Projector(CLUSTER), string:
        whole = scores_for(shadow, observable)
        assert whole.is_sampled and whole.values.any()
        np.testing.assert_array_equal(scores_for(loaded[:77], observable).values, whole.values[:77])
        np.testing.assert_array_equal(
            scores_for(shadow[order], observable).values, whole.values[order]
        )
        for workers in 1, 3:
            with concurrent.futures.ThreadPoolExecutor(workers) as executor:
                again = scores_for(shadow, observable, executor=executor)
            np.testing.assert_array_equal(again.values, whole.values)


def test_sums_that_share_a_pass_get_their_own_values(random, sample_always):
    ensemble = small_grid()
    shadow, qubits = dense.random_shadow(random, ensemble, 200), ensemble.qubits
    first, second = (dense.random_pauli_sum(random, qubits, 20) for _ in range(2))
    sample_always()
    with warnings.catch_warnings(action="ignore", category=css.UnreliableEstimateWarning):
        together = css.estimate_many(shadow, [first, second, first - 2 * second])
        assert together[1] == css.estimate(shadow, second)
    assert together[2].value == pytest.approx(together[0].value - 2 * together[1].value)


# Errors leave the state orthogonal to what it was, unless their product is a stabilizer, which has
# a chance below 1e-6.
STATES = {
    "pure": ([], 1.0),
    "dephased": (cirq.phase_flip(0.005).on_each(CHIP.qubits), 0.995**100),
    "depolarised": (cirq.depolarize(0.01).on_each(CHIP.qubits), 0.99**100),
    "orthogonal": ([cirq.Z(CHIP.qubits[44])], 0.0),
}


@pytest.mark.parametrize("name", STATES)
def test_fidelities_of_a_hundred_qubits(random, name):
    errors, exact = STATES[name]
    shadow = css.simulate(CLUSTER + errors, CHIP, num_circuits=1500, repetitions=4, seed=random)
    estimate = css.fidelity(shadow, CLUSTER)
    assert estimate.stderr < 0.07 and estimate.bias_bound == 0
    dense.assert_consistent(estimate, exact)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["dephased", "orthogonal"])
def test_intervals_of_a_hundred_qubits_cover_or_warn(random, name):
    (errors, exact), runs, size = STATES[name], 100, 200
    shadow = css.simulate(CLUSTER + errors, CHIP, num_circuits=runs * size, seed=random)
    target, silent_misses = css.Projector(CLUSTER), 0
    for start in range(0, len(shadow), size):
        with warnings.catch_warnings(record=True, action="always") as caught:
            low, high = css.estimate(shadow[start : start + size], target).interval()
        silent_misses += not caught and not low <= exact <= high
    assert silent_misses <= 0.07 * runs + 3 * math.sqrt(0.07 * 0.93 * runs)
