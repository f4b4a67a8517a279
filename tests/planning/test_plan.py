import math

import cirq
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
def test_the_exact_chance_of_failure_for_one_qubit(confidence):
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
