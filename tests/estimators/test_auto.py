"""Which estimator `method="auto"` takes."""

import cirq
import numpy as np
import pytest
import quimb.tensor as qtn

import cirq_shallow_shadows as css
from tests import dense
from tests.estimators.outcomes import judged

Q = cirq.LineQubit.range(6)
GHZ, RING, ENERGY = dense.ghz(Q), css.Brickwork(Q, 2), dense.zzz_plus_x(Q)


def takes(shadow, observable, **options):
    auto, mean = (
        judged(css.estimate, shadow, observable, method=method, **options)[0]
        for method in ("auto", "mean")
    )
    if auto == mean:
        return "mean"
    assert auto == judged(css.estimate, shadow, observable, method="matched", **options)[0]
    return "matched"


def test_it_matches_what_the_circuits_are_enough_for(random):
    shadow = css.simulate(GHZ, RING, num_circuits=300, repetitions=20, seed=random)
    assert takes(shadow, ENERGY) == takes(shadow, css.Projector(GHZ)) == "matched"
    # Each of these 4095 terms is missed by most runs of 20 circuits, and would count as 0.
    dense_operator = css.Hermitian(dense.projector_on(dense.random_vector(random, 6)), Q)
    assert takes(shadow[:20], dense_operator) == "mean"
    many = css.simulate(GHZ, RING, num_circuits=3000, seed=random)
    assert takes(many, dense_operator) == "matched"


def test_each_observable_of_a_call_gets_its_own(random):
    shadow = css.simulate(GHZ, RING, num_circuits=20, repetitions=20, seed=random)
    operator = css.Hermitian(dense.random_density_matrix(random, 6), Q)
    listed = [ENERGY, operator, css.Projector(GHZ), 2 * cirq.PauliString(), cirq.Z(Q[0])]
    together, _ = judged(css.estimate_many, shadow, listed, method="auto")
    assert together == [judged(css.estimate, shadow, each, method="auto")[0] for each in listed]


def test_it_takes_the_mean_where_matched_refuses(random):
    shadow = css.simulate(GHZ, RING, num_circuits=300, seed=random)
    assert takes(shadow, ENERGY, inverse=css.MeasurementChannel(RING).inverse()) == "mean"
    unitaries, bits = dense.haar_unitaries(random, 300, 6), random.integers(2, size=(300, 2, 6))
    assert takes(css.Shadow.from_local_unitaries(unitaries, bits), ENERGY) == "mean"


def test_it_takes_the_mean_where_a_control_variate_would_take_far_longer(random):
    qubits, state = cirq.LineQubit.range(40), qtn.MPS_rand_state(40, 6, seed=0)
    line = css.Brickwork(qubits, 3, periodic=False)
    shadow = css.simulate(state, line, num_circuits=3000, seed=random)
    auto, _ = judged(css.fidelity, shadow, state, method="auto")
    assert auto == judged(css.fidelity, shadow, state)[0]
    assert any("plain mean" in note for note in auto.notes)


def test_every_function_with_a_method_takes_it(random):
    shadow = css.simulate(GHZ, RING, num_circuits=300, repetitions=5, seed=random)
    for function in css.purity, css.renyi_entropy:
        assert function(shadow, Q[:2], method="auto") == function(shadow, Q[:2])
    line = css.plot_convergence(shadow, ENERGY, method="auto").lines[0]
    assert line.get_ydata()[-1] == css.estimate(shadow, ENERGY, method="auto").value
    for designed in True, False:
        sampler = css.ShadowSampler(
            cirq.Simulator(seed=1),
            RING,
            repetitions=5,
            method="auto",
            designed=designed,
            seed=random,
        )
        values = sampler.sample_expectation_values(
            GHZ, cirq.Z(Q[0]) * cirq.Z(Q[1]), num_samples=500
        )
        np.testing.assert_allclose(values, [[1]])
    with pytest.raises(ValueError, match=r"'best'.*'mean', 'median_of_means', 'matched', 'auto'"):
        css.estimate(shadow, ENERGY, method="best")
