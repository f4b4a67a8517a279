import cirq
import numpy as np
import pytest
import sympy

import cirq_shallow_shadows as css
from cirq_shallow_shadows.observables._parsing import as_form
from tests import dense

A, B, C = Q = cirq.LineQubit.range(3)
XX, YY, ZZ = (pauli(A) * pauli(B) for pauli in (cirq.X, cirq.Y, cirq.Z))


def test_redundant_stabilizers_are_harmless(random):
    shadow = dense.random_shadow(random, css.Brickwork(Q, 1))
    bell = css.Projector(dense.ghz([A, B]), [B, A])
    redundant = css.Projector.from_stabilizers(g for g in (XX, ZZ, -YY, XX, cirq.PauliString()))
    np.testing.assert_allclose(
        css.snapshot_values(shadow, redundant), css.snapshot_values(shadow, bell)
    )


def test_a_stabilizer_projector_lists_its_terms(random):
    circuit = dense.random_clifford(random, Q)
    terms = as_form(css.Projector(circuit), dict(zip(Q, range(3)))).terms()
    coefficients = np.zeros((4, 4, 4))
    coefficients[tuple(np.array([0, 1, 3, 2])[terms.letters].T)] = terms.coefficients
    coefficients[0, 0, 0] = terms.constant
    np.testing.assert_allclose(
        dense.matrix_of(coefficients), dense.projector_on(dense.vector_of(circuit, Q)), atol=1e-12
    )


def test_later_changes_to_the_input_do_not_reach_an_observable():
    circuit, matrix = dense.ghz(Q), np.eye(2)
    projector, hermitian = css.Projector(circuit), css.Hermitian(matrix, A)
    circuit.append(cirq.X(A))
    matrix[0, 0] = 5
    assert projector == css.Projector(dense.ghz(Q))
    assert hermitian == css.Hermitian([[1, 0], [0, 1]], [A])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: css.Projector.from_stabilizers([XX, cirq.Z(A)]), "anticommute"),
        (lambda: css.Projector.from_stabilizers([XX, ZZ, YY]), "contradict"),
        (lambda: css.Projector.from_stabilizers([-cirq.PauliString()]), "contradict"),
        (lambda: css.Projector.from_stabilizers([2 * XX]), "1 or -1"),
        (lambda: css.Projector.from_stabilizers([]), "at least one"),
        (lambda: css.Projector(cirq.Circuit(cirq.measure(A))), "measurement"),
        (lambda: css.Projector(cirq.Circuit(cirq.bit_flip(0.1)(A))), "noise"),
        (lambda: css.Projector(cirq.Circuit(cirq.X(A) ** sympy.Symbol("t"))), "symbols"),
        (lambda: css.Projector(dense.ghz(Q), [A, B]), "outside"),
        (lambda: css.Projector([1, 1]), "not normalised"),
        (lambda: css.Projector([1, 0], Q), "length"),
        (lambda: css.Projector(np.eye(2) / 2), "pure"),
        (lambda: css.Hermitian([[0, 1], [0, 0]], [A]), "not Hermitian"),
        (lambda: css.Hermitian(np.eye(2), Q), "shape"),
        (lambda: css.Hermitian(np.eye(4), [A, A]), "repeated"),
        (lambda: css.Hermitian(np.eye(2), cirq.LineQubit.range(20)), "GiB"),
    ],
)
def test_bad_input(make, message):
    with pytest.raises(ValueError, match=message):
        make()
