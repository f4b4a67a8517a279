import copy
import pickle

import cirq
import numpy as np
import pytest
import stim
import sympy

import cirq_shallow_shadows as css
from tests import dense, samplers
from tests.chips import chip

Q = cirq.LineQubit.range(4)
SQUARE = css.Target.from_graph([(0, 1), (1, 2), (2, 3), (3, 0)])


def test_the_shadow_sampler():
    inner = samplers.Counting()
    sampler = css.ShadowSampler(inner, css.Brickwork(Q, 0), repetitions=5, seed=1, method="matched")
    circuit = cirq.Circuit(cirq.X(Q[0]) ** sympy.Symbol("t"))
    observables = [cirq.Z(Q[0]), cirq.Z(Q[0]) + 2 * cirq.Z(Q[1])]
    values = sampler.sample_expectation_values(
        circuit, observables, num_samples=203, params=cirq.Points("t", [0, 1])
    )
    assert (values, len(inner.circuits)) == ([[1, 3], [-1, 1]], 80)
    for bad in cirq.Z(cirq.LineQubit(9)), []:
        with pytest.raises(ValueError, match="observable"):
            sampler.sample_expectation_values(cirq.Circuit(), bad, num_samples=100)
    assert len(inner.circuits) == 80
    plain = cirq.Circuit(cirq.X(Q[0]), cirq.measure(Q[0], key="m"))
    assert sampler.run(plain).measurements["m"].all()
    assert inner.circuits[-1] == plain


def test_estimates_are_the_values_with_error_bars():
    state, observable = cirq.Circuit(cirq.ry(1)(Q[0])), cirq.Z(Q[0]) + cirq.X(Q[0])
    first, second = (
        css.ShadowSampler(cirq.Simulator(seed=1), css.Brickwork(Q[:1], 0), repetitions=9, seed=1)
        for _ in range(2)
    )
    [[estimate]] = first.sample_estimates(state, observable, num_samples=900)
    assert second.sample_expectation_values(state, observable, num_samples=900) == [
        [estimate.value]
    ]
    dense.assert_consistent(estimate, np.cos(1) + np.sin(1))


@pytest.mark.parametrize("target", [None, SQUARE], ids=["plain", "compiled"])
def test_a_design_is_kept_until_the_observables_change(random, target):
    inner, state = samplers.Counting(), dense.ghz(Q)
    sampler = css.ShadowSampler(
        inner, css.Brickwork(Q, 1), repetitions=5, seed=random, target=target, designed=True
    )
    energy = cirq.Z(Q[0]) * cirq.Z(Q[1]) + 2 * cirq.PauliString(dict.fromkeys(Q, cirq.X))
    for _ in range(2):
        assert sampler.sample_expectation_values(state, energy, num_samples=100) == [[3]]
    assert inner.circuits[:20] == inner.circuits[20:]
    energy += cirq.Y(Q[0]) * cirq.Y(Q[2]) * cirq.X(Q[1]) * cirq.X(Q[3])
    assert sampler.sample_expectation_values(state, energy, num_samples=100) == [[2]]
    with pytest.raises(ValueError, match="Pauli"):
        sampler.sample_estimates(state, css.Projector(state), num_samples=100)
    assert len(inner.circuits) == 60


def test_a_calibration_of_other_conditions_costs_no_sampler_time(random):
    flat, inner = css.Brickwork(Q, 0), samplers.Counting()
    channel = css.calibrate(css.simulate(cirq.Circuit(), flat, num_circuits=500, seed=random))
    sampler = css.ShadowSampler(inner, flat, channel=channel, target=SQUARE)
    with pytest.raises(ValueError, match="placement"):
        sampler.sample_estimates(cirq.Circuit(), cirq.Z(Q[0]), num_samples=50)
    assert not inner.circuits


def test_a_failure_to_estimate_keeps_the_shadows(random):
    """The tests make an unreliable estimate an error, as a user may."""
    sampler = css.ShadowSampler(samplers.Counting(), css.Brickwork(Q, 0), seed=random)
    rare = cirq.PauliString(dict.fromkeys(Q, cirq.Z))
    with pytest.raises(css.UnreliableEstimateWarning) as caught:
        sampler.sample_estimates(cirq.Circuit(), rare, num_samples=5)
    assert [len(shadow) for shadow in caught.value.shadows] == [5]


def test_a_method_that_needs_random_circuits_is_refused_before_designing():
    with pytest.raises(ValueError, match="needs random circuits"):
        css.ShadowSampler(
            cirq.Simulator(), css.Brickwork(Q, 1), designed=True, method="median_of_means"
        )


def through_pickle(value):
    return pickle.loads(pickle.dumps(value))


def circuits_of_a_call(sampler):
    """Forty circuits on four qubits, which two independent draws never share."""
    sampler.sample_estimates(cirq.Circuit(), cirq.Z(Q[0]), num_samples=40)
    return sampler._request.sampler.circuits[-40:]


@pytest.mark.filterwarnings("ignore::cirq_shallow_shadows.UnreliableEstimateWarning")
@pytest.mark.parametrize("designed", [False, True])
@pytest.mark.parametrize("clone", [through_pickle, copy.deepcopy, copy.copy])
def test_copies_repeat_circuits_only_with_a_seed(clone, designed):
    def pair_of_calls(seed):
        flat = css.Brickwork(Q, 0)
        sampler = css.ShadowSampler(samplers.Counting(), flat, seed=seed, designed=designed)
        return [circuits_of_a_call(each) for each in (clone(sampler), clone(sampler))]

    (first, second), seeded = pair_of_calls(None), pair_of_calls(1)
    # Shallow copies are one sampler: they share its stream and its designs.
    assert (first == second) == (designed and clone is copy.copy)
    assert (seeded[0] == seeded[1]) == (designed or clone is not copy.copy)


@pytest.mark.parametrize(
    ("observable", "value"),
    [
        (cirq.Z(Q[0]) + 2 * cirq.Z(Q[1]), 1),
        (cirq.MutableDensePauliString("ZZII"), -1),
        (cirq.Z(Q[0]).mutable_copy(), -1),
        (stim.PauliString("-ZZ__"), 1),
        (cirq.ProjectorSum.from_projector_strings(cirq.ProjectorString({Q[0]: 1})), 1),
    ],
    ids=lambda value: type(value).__name__,
)
def test_a_sampler_pickles_with_its_designs(observable, value):
    sampler = css.ShadowSampler(
        samplers.Counting(), css.Brickwork(Q, 0), target=SQUARE, designed=True
    )
    flipped = cirq.Circuit(cirq.X(Q[0]))
    for _ in range(2):
        assert sampler.sample_expectation_values(flipped, observable, num_samples=20) == [[value]]
        sampler = through_pickle(sampler)
    circuits = sampler._request.sampler.circuits
    assert circuits[:20] == circuits[20:]


@pytest.mark.parametrize("seed", [None, 1])
def test_copies_of_the_fast_virtual_chip_repeat_shots_only_with_a_seed(seed):
    target = chip("willow_pink")
    sampler, qubit = target.sampler(pauli_noise=True, seed=seed), min(target.graph)
    coin = cirq.Circuit(cirq.X(qubit) ** 0.5, cirq.measure(qubit))
    first, second = (through_pickle(sampler).run(coin, repetitions=100) for _ in range(2))
    assert (first == second) == (seed is not None)
