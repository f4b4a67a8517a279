import json
import math
import pathlib

import cirq
import networkx as nx
import numpy as np
import pytest
import scipy.stats

import cirq_shallow_shadows as css
from cirq_shallow_shadows.planning._counts import Count, guaranteed_count
from tests import dense

Q = cirq.LineQubit.range(4)
RING = css.Brickwork(Q, 2)


def test_a_plan_fails_no_more_often_than_it_may(random):
    observables, exact = (
        [css.Projector(dense.ghz(Q)), cirq.Z(Q[0]) * cirq.Z(Q[2]) + 5, cirq.X(Q[1])],
        [1, 6, 0],
    )
    plan = css.plan(iter(observables), RING, error=0.4, confidence=0.7)
    failures = 0
    for _ in range(200):
        shadow = css.simulate(dense.ghz(Q), RING, num_circuits=plan.num_circuits, seed=random)
        estimates = css.estimate_many(
            shadow, observables, method=plan.method, num_batches=plan.num_batches
        )
        failures += np.abs(np.array(estimates, float) - exact).max() > 0.4
    assert failures <= 0.3 * 200


@pytest.mark.parametrize("confidence", [0.5, 0.95, 1 - 1e-6])
def test_the_exact_probability_of_failure_for_one_qubit(confidence):
    plan = css.plan(cirq.Z(Q[0]), css.Brickwork(Q, 0), error=0.1, confidence=confidence)
    count, hits = plan.num_circuits, scipy.stats.binom(plan.num_circuits, 1 / 3)
    assert plan.method == "mean"
    assert hits.cdf(0.9 * count / 3) + hits.sf(1.1 * count / 3) <= 1 - confidence


def test_the_cheapest_argument_wins():
    unbounded = np.array([math.inf])
    assert guaranteed_count(np.array([100.0]), unbounded, 0.25) == Count(400)
    assert guaranteed_count(np.array([100.0]), np.array([3.0]), 1e-3) == Count(
        math.ceil(202 * math.log(2e3))
    )
    median = guaranteed_count(np.array([100.0]), unbounded, 1e-3)
    size, batches = median.num_circuits / median.num_batches, median.num_batches
    assert 2 * scipy.stats.binom(batches, 100 / (100 + size)).sf(batches // 2) <= 1e-3
    assert median.num_circuits < 34 * 100 * 2 * math.log(2e3)  # Huang, Kueng and Preskill's count.


def test_the_identity_part_costs_nothing():
    energy = dense.zzz_plus_x(Q)
    assert css.plan(energy + 1000, RING, error=0.5) == css.plan([energy], RING, error=0.5)
    assert css.plan(cirq.I(Q[0]), RING, error=1e-9).num_circuits == 2
    projector = css.Projector(dense.ghz(Q))
    terms = dense.pauli_sum_of(dense.projector_on(dense.vector_of(dense.ghz(Q), Q)), Q)
    assert css.plan(projector, RING, error=0.1) == css.plan(terms, RING, error=0.1)


@pytest.mark.parametrize(
    ("observables", "options", "message"),
    [
        (cirq.Z(Q[0]), {"error": 0}, "error must be positive"),
        (cirq.Z(Q[0]), {"error": math.nan}, "error must be positive"),
        (cirq.Z(Q[0]), {"error": 1, "confidence": 1}, "confidence"),
        ([], {"error": 1}, "no observables"),
    ],
)
def test_bad_input(observables, options, message):
    with pytest.raises(ValueError, match=message):
        css.plan(observables, RING, **options)


@pytest.mark.parametrize("weight", [1, 2, 4])
@pytest.mark.parametrize(("error", "confidence"), [(0.05, 0.95), (0.3, 0.95), (0.1, 0.999)])
def test_a_plan_for_a_state_is_enough_and_within_twice_the_need(weight, error, confidence):
    pauli, probability = cirq.DensePauliString("Z" * weight).on(*Q[:weight]), 3.0**-weight
    options = {"error": error, "confidence": confidence, "state": cirq.Circuit()}
    plan = css.plan(pauli, css.Brickwork(Q, 0), **options)

    def failure(count):
        hits, mean = scipy.stats.binom(count, probability), count * probability
        return hits.cdf((1 - error) * mean - 1e-9) + hits.sf((1 + error) * mean + 1e-9)

    assert failure(plan.num_circuits) <= 1 - confidence < failure(plan.num_circuits // 2)
    assert plan.is_for_state
    assert "for the given state" in str(plan)


def test_a_plan_for_a_state_counts_on_repetitions():
    # X has the mean 0 here, so all of its variance is shot noise.
    options = {"error": 0.01, "state": cirq.Circuit()}
    one, many = (css.plan(cirq.X(Q[0]), RING, repetitions=k, **options) for k in (1, 10))
    assert one.num_circuits / many.num_circuits == pytest.approx(10, rel=0.05)
    assert many.repetitions == 10
    worst = (css.plan(cirq.X(Q[0]), RING, error=0.01, repetitions=k) for k in (1, 10))
    assert len({plan.num_circuits for plan in worst}) == 1


def test_repetitions_average_out_the_noise_on_a_fidelity_in_any_state(random):
    channel = css.MeasurementChannel(RING, noise=css.PauliNoise(two_qubit=0.2, readout=0.1))
    projector = css.Projector(dense.ghz(Q))
    options = {"error": 0.1, "confidence": 0.5, "channel": channel}
    one, many = (css.plan(projector, RING, repetitions=k, **options) for k in (1, 100))
    assert many.num_circuits < one.num_circuits / 2
    for state in dense.ghz(Q), dense.random_vector(random, 4), np.eye(16) / 16:
        variance = css.variance(projector, RING, state, repetitions=100, channel=channel)
        assert variance / 0.1**2 / many.num_circuits <= 0.5  # Chebyshev's probability of failure.


def test_only_the_new_kinds_of_plan_need_the_second_version_of_json():
    for plan, version in (
        (css.Plan(90, "median_of_means", 9), 1),
        (css.Plan(90, "mean", repetitions=5), 2),
        (css.Plan(90, "mean", is_for_state=True, is_sampled=True), 2),
    ):
        text = cirq.to_json(plan)
        assert json.loads(text)["version"] == version
        assert cirq.read_json(json_text=text, resolvers=[css.JSON_RESOLVER]) == plan
        assert eval(repr(plan), {"cirq_shallow_shadows": css}) == plan
    assert len(json.loads(cirq.to_json(css.Plan(90, "mean")))) == 5


def test_the_second_version_of_json_stays_readable():
    path = pathlib.Path(__file__).parents[1] / "fixtures" / "plans_v2.json"
    values = [
        css.Plan(1500, "mean", repetitions=100, is_for_state=True, is_sampled=True),
        css.NormBounds(1.25, 3.5, 5.0, "sampled from 8,000 simulated circuits", is_sampled=True),
    ]
    assert cirq.read_json(path, resolvers=[css.JSON_RESOLVER]) == values
    assert json.loads(cirq.to_json(values)) == json.loads(path.read_text())


@pytest.mark.filterwarnings("ignore::cirq_shallow_shadows.UnreliableEstimateWarning")
@pytest.mark.slow
def test_a_plan_allows_for_the_bias_that_estimate_reports(random):
    ensemble = css.Brickwork(cirq.LineQubit.range(50), 5, periodic=False, gate=cirq.ISWAP)
    state = dense.random_mps(random, 50)  # So deep, the inverse is fitted to the state.
    shadow = css.simulate(state, ensemble, num_circuits=2, seed=random)
    bias = css.estimate(shadow, css.Projector(state)).bias_bound
    with pytest.raises(ValueError, match=f"within the bias bound {bias:.2g} "):
        css.plan(css.Projector(state), ensemble, error=0.99 * bias)


@pytest.mark.slow
def test_a_sampled_plan_delivers_its_error_bar(random):
    ensemble = css.LayeredEnsemble.from_graph(nx.grid_2d_graph(6, 6), 10, gate=cirq.CZ)
    state, noise = dense.cluster(ensemble.qubits), css.PauliNoise(two_qubit=0.003, readout=0.005)
    channel, projector = css.MeasurementChannel(ensemble, noise=noise), css.Projector(state)
    plan = css.plan(projector, ensemble, error=0.2, channel=channel, state=state, repetitions=10)
    assert "from a sampled variance" in str(plan)
    shadow = css.simulate(
        state, ensemble, num_circuits=20_000, repetitions=10, noise=noise, seed=random
    )
    values = css.snapshot_values(shadow, projector, channel=channel).mean(axis=1)
    needed = 1.96**2 * values.var() / 0.2**2
    assert needed < plan.num_circuits < 2 * needed
