"""Statements of the paper that the code leans on without computing them."""

import cirq
import numpy as np
import pytest

import cirq_shallow_shadows as css
from tests import dense

Q = cirq.LineQubit.range(4)
RING = css.Brickwork(Q, 2)


def norm(observable, state=None):
    return css.squared_shadow_norm(observable, RING, state=state, method="exact").upper ** 0.5


def test_a_pauli_has_the_squared_norm_one_over_t(random):
    table = dense.eigenvalues(RING)
    for letters in random.integers(4, size=(10, 4)):
        assert norm(cirq.DensePauliString(letters)) ** 2 == pytest.approx(1 / table[tuple(letters)])


def test_paulis_whose_product_is_not_the_identity_average_to_zero(random):
    shadow = css.simulate(np.eye(16) / 16, RING, num_circuits=40_000, seed=random)
    first, second = (css.snapshot_values(shadow, cirq.Z(qubit)) for qubit in Q[:2])
    products = first * second
    assert products.any()
    assert abs(products.mean()) < 4.5 * products.std() / 200


@pytest.mark.parametrize("case", range(4))
def test_shadow_norms_are_norms(random, case):
    first, second = (dense.random_pauli_sum(random, Q) for _ in range(2))
    for state in None, dense.random_vector(random, 4):
        assert norm(-3 * first, state) == pytest.approx(3 * norm(first, state))
        assert norm(first + second, state) <= norm(first, state) + norm(second, state)


@pytest.mark.parametrize("case", range(10))
def test_properties_of_the_pair_probability(random, case):
    ensemble = dense.random_ensemble(random)
    channel = css.MeasurementChannel(ensemble)
    t, tau = channel.eigenvalue, channel.pair_probability
    for letters in random.integers(4, size=(10, 2, len(ensemble.qubits))):
        p, q = map(cirq.DensePauliString, letters)
        assert tau(p, q) <= min(t(p), t(q), t(p * q)) * (1 + 1e-12)
        assert cirq.commutes(p, q) or tau(p, q) == 0
        assert tau(p, p) == pytest.approx(t(p))
        assert [tau(q, p), tau(p, p * q)] == pytest.approx([tau(p, q)] * 2)


def test_paulis_with_disjoint_light_cones_are_independent():
    line = cirq.LineQubit.range(12)
    channel, p, q = css.MeasurementChannel(css.Brickwork(line, 2)), cirq.X(line[2]), cirq.Y(line[8])
    assert channel.pair_probability(p, q) == pytest.approx(
        channel.eigenvalue(p) * channel.eigenvalue(q)
    )


def test_a_symmetry_of_the_ensemble_moves_from_observable_to_state(random):
    observable, state = dense.random_density_matrix(random, 4), dense.random_vector(random, 4)
    turn = cirq.kron(*(cirq.unitary(gate) for gate in (cirq.H, cirq.S, cirq.X, cirq.Y**0.5)))
    turned = css.Hermitian(turn @ observable @ turn.conj().T, Q)
    assert norm(turned, state) == pytest.approx(
        norm(css.Hermitian(observable, Q), turn.conj().T @ state)
    )
