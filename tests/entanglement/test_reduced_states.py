import itertools

import cirq
import numpy as np
import pytest

import cirq_shallow_shadows as css
from tests import dense

Q = cirq.LineQubit.range(4)
ENSEMBLES = [*(css.Brickwork(Q, depth) for depth in range(4)), css.GlobalClifford(Q)]
quiet = pytest.mark.filterwarnings("ignore:Most of the rarest")


def reduced(matrix, positions):
    return cirq.partial_trace(matrix.reshape((2,) * 8), positions).reshape(2 ** len(positions), -1)


@quiet
@pytest.mark.parametrize("ensemble", ENSEMBLES, ids=str)
def test_against_dense_snapshots(random, ensemble):
    shadow, positions = dense.random_shadow(random, ensemble, 7, 3), [3, 0, 2]
    table, subset = dense.eigenvalues(ensemble), [Q[k] for k in positions]
    states = [
        reduced(dense.inverted(v.T @ v.conj() / 3, table), positions)
        for v in dense.snapshot_vectors(shadow)
    ]
    np.testing.assert_allclose(
        css.density_matrix(shadow, iter(subset)), np.mean(states, axis=0), atol=1e-9
    )

    def pairs(some):
        return np.mean([np.trace(a @ b).real for a, b in itertools.combinations(some, 2)])

    left_out = [pairs(states[:k] + states[k + 1 :]) for k in range(7)]
    estimate = css.purity(shadow, subset, method="across")
    assert (estimate.value, estimate.budget["sampling"]) == pytest.approx(
        (pairs(states), np.std(left_out) * 6**0.5)
    )


@pytest.mark.parametrize("repetitions", [1, 100])
@pytest.mark.parametrize("ensemble", ENSEMBLES, ids=str)
def test_random_mixed_states(random, ensemble, repetitions):
    state = dense.random_density_matrix(random, 4, rank=2)
    shadow = css.simulate(state, ensemble, num_circuits=8000, repetitions=repetitions, seed=random)
    exact = reduced(state, [2, 1])
    # An entry is a quarter of four Paulis, whose second moments are at most about 17 + 1.
    np.testing.assert_allclose(
        css.density_matrix(shadow, [Q[2], Q[1]]), exact, atol=4.5 * (17 / 4 / 8000) ** 0.5
    )
    dense.assert_consistent(css.purity(shadow, [Q[2], Q[1]]), np.trace(exact @ exact).real)
    dense.assert_consistent(css.renyi_entropy(shadow, Q), -np.log2(np.trace(state @ state).real))


def test_eight_qubits(random):
    qubits = cirq.LineQubit.range(20)
    shadow = css.simulate(
        dense.ghz(qubits), css.Brickwork(qubits, 1), num_circuits=20_000, repetitions=5, seed=random
    )
    dense.assert_consistent(css.purity(shadow, qubits[4:12]), 0.5)
    with pytest.raises(ValueError, match="limit of 10"):
        css.density_matrix(shadow, qubits[:11])


def test_the_nearest_physical_state(random):
    shadow = css.simulate(dense.ghz(Q), ENSEMBLES[1], num_circuits=200, seed=random)
    raw, physical = (css.density_matrix(shadow, Q, physical=flag) for flag in (False, True))
    assert np.linalg.eigvalsh(raw)[0] < -0.01
    cirq.validate_density_matrix(physical, qid_shape=(2,) * 4)
    # At the nearest point of a convex set, no direction into the set leads closer.
    gap = raw - physical
    assert np.linalg.eigvalsh(gap)[-1] == pytest.approx(np.trace(gap @ physical).real)


def test_only_the_entropy_is_clipped(random):
    shadow = css.simulate(cirq.Circuit(), ENSEMBLES[0], num_circuits=3000, seed=random)
    wrong = css.MeasurementChannel(shadow.ensemble, noise=css.PauliNoise(readout=0.2))
    assert css.purity(shadow, Q[:2], channel=wrong).value > 2
    with pytest.warns(css.UnreliableEstimateWarning, match="physical range"):
        assert css.renyi_entropy(shadow, Q[:2], channel=wrong).value == 0


def test_too_little_data():
    shadow = css.simulate(cirq.Circuit(), ENSEMBLES[0], num_circuits=20, seed=0)
    with pytest.warns(css.UnreliableEstimateWarning, match="never measured"):
        css.purity(shadow, Q)
    with pytest.raises(ValueError, match="at least 3"):
        css.purity(shadow[:2], Q[:1])
