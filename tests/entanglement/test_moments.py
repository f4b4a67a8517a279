import itertools

import cirq
import numpy as np
import pytest

import cirq_shallow_shadows as css
from cirq_shallow_shadows.entanglement import _moments, _subset
from tests import dense
from tests.entanglement import exact
from tests.entanglement.exact import ENSEMBLES, ROTATIONS, Q

quiet = pytest.mark.filterwarnings("ignore::cirq_shallow_shadows.UnreliableEstimateWarning")


def mean_over_tuples(states, order):
    return np.mean([exact.trace(*some) for some in itertools.permutations(states, order)])


def moment(state, order, transposed):
    return exact.trace(*order * [exact.transposed(state, transposed)])


@quiet
@pytest.mark.parametrize("order", [2, 3, 4])
@pytest.mark.parametrize("ensemble", [ENSEMBLES[2], ROTATIONS], ids=str)
def test_against_every_tuple_of_dense_snapshots(random, ensemble, order):
    shadow, shots = exact.snapshots(random, ensemble, 6, 2, [3, 0, 2])
    states = [exact.transposed(state, [0, 2]) for state in shots.mean(axis=1)]
    estimate = css.trace_moment(shadow, [Q[3], Q[0], Q[2]], order, transposed={Q[3], Q[2]})
    assert estimate.value == pytest.approx(mean_over_tuples(states, order))


@pytest.mark.parametrize("order", [3, 4])
def test_the_sum_for_each_state_that_the_jackknife_leaves_out(random, order):
    states = np.array([dense.random_density_matrix(random, 2) for _ in range(6)])
    expected = np.zeros(6)
    for some in itertools.permutations(range(6), order):
        expected[some[0]] += exact.trace(*states[list(some)])
    np.testing.assert_allclose(_moments.tuple_sums(states, order), expected)


def variance_under_rotations(matrix, state, repetitions):
    """Of one circuit's mean, on 3 qubits. An icosahedron's axes have Haar's first five moments."""
    golden = (1 + 5**0.5) / 2
    axes = [np.roll([0, sign, golden], shift) for sign in (1, -1) for shift in range(3)]
    turns = np.linalg.eigh(np.tensordot(axes, dense.PAULIS[1:], 1))[1].conj().swapaxes(1, 2)
    wholes = exact.wholes(np.array(list(itertools.product(turns, repeat=3))))
    inverse = dense.inverted(matrix, dense.eigenvalues(css.Brickwork(Q[:3], 0)))
    scores, chances = (
        np.einsum("cij,cij->ci", wholes @ each, wholes.conj()).real for each in (inverse, state)
    )
    means = (chances * scores).sum(axis=1)
    return means.var() + ((chances * scores**2).sum(axis=1) - means**2).mean() / repetitions


@pytest.mark.parametrize("ensemble", [*ENSEMBLES, ROTATIONS], ids=str)
def test_random_mixed_states(random, ensemble):
    state = dense.random_density_matrix(random, 4, rank=2)
    shadow, part = (
        exact.shadow_of(random, state, ensemble, 5001, 10),
        exact.reduced(state, range(3)),
    )
    for order, transposed in (3, [0]), (4, []):
        estimate = css.trace_moment(shadow, Q[:3], order, transposed=[Q[k] for k in transposed])
        # Up to terms of order 1/circuits, the error of tr ρ^n is that of the observable n·ρ^(n-1).
        power = np.linalg.matrix_power(exact.transposed(part, transposed), order - 1)
        slope = order * exact.transposed(power, transposed)
        if ensemble is ROTATIONS:
            variance = variance_under_rotations(slope, part, 10)
        else:
            variance = css.variance(css.Hermitian(slope, Q[:3]), ensemble, state, repetitions=10)
        error = (variance / len(shadow)) ** 0.5
        assert abs(estimate.value - moment(part, order, transposed)) < 4.5 * error
        # The error bar moves with the value, by a quarter at 4.5 errors, so it is no tolerance.
        assert estimate.stderr == pytest.approx(error, rel=0.3)


def test_the_error_of_a_calibration_counts(random):
    noise, ensemble = css.PauliNoise(two_qubit=0.03, readout=0.05), ENSEMBLES[2]
    state = dense.random_density_matrix(random, 4, rank=1)
    shadow = exact.shadow_of(random, state, ensemble, 20_000, 10, noise=noise)
    zeros = exact.shadow_of(random, cirq.Circuit(), ensemble, 1500, 1, noise=noise)
    known, rough = (
        css.trace_moment(shadow, Q[:2], 3, transposed=Q[:1], channel=channel)
        for channel in (css.MeasurementChannel(ensemble, noise=noise), css.calibrate(zeros))
    )
    for estimate in known, rough:
        dense.assert_consistent(estimate, moment(exact.reduced(state, [0, 1]), 3, [0]))
    assert rough.stderr > 1.5 * known.stderr


@pytest.mark.parametrize("order", [3, 4])
def test_the_slopes_by_each_eigenvalue(random, order):
    subset = _subset.subset_of(
        dense.random_shadow(random, ENSEMBLES[0]), Q[:2], None, None, name=""
    )
    expectations = random.normal(size=(order, 16))
    # The labels 1 to 3 are the letters on the first qubit alone, which is support 1.
    step = 1 + 1e-7 * np.isin(np.arange(16), [1, 2, 3])
    before, after = (
        mean_over_tuples(_moments.matrices_of(each, [1]), order)
        for each in (expectations, expectations * step)
    )
    slopes = _moments._slopes(subset, expectations, order, [1])
    assert slopes[1] == pytest.approx((after - before) / 1e-7, abs=1e-5)


@pytest.mark.slow
def test_eight_qubits(random):
    qubits = cirq.LineQubit.range(8)
    shadow = exact.shadow_of(random, dense.cluster(qubits), css.Brickwork(qubits, 3), 2000, 100)
    # Across one cut a cluster state is a Bell pair, whose partial transpose is (1, 1, 1, -1)/2.
    dense.assert_consistent(css.trace_moment(shadow, qubits, 3, transposed=qubits[:4]), 0.25)


def test_bad_input(random):
    shadow = dense.random_shadow(random, css.Brickwork(cirq.LineQubit.range(11), 0), 4)
    with pytest.raises(ValueError, match="order 4 needs at least 5 circuits"):
        css.trace_moment(shadow, Q, 4)
    for order in 1, 5:
        with pytest.raises(ValueError, match=f"order must be .*got {order}"):
            css.trace_moment(shadow, Q, order)
    with pytest.raises(ValueError, match="outside the subset"):
        css.trace_moment(shadow, Q[:2], 3, transposed=Q[1:3])
    with pytest.raises(css.TooLargeError, match="limit of 10"):
        css.trace_moment(shadow, shadow.ensemble.qubits, 3)
