import itertools

import cirq
import numpy as np
import pytest
import sympy

import cirq_shallow_shadows as css
from cirq_shallow_shadows.cliffords._flattening import flat_operations, respelled

A, B, C = QUBITS = cirq.LineQubit.range(3)
T = sympy.Symbol("t")


def loop(*operations, **options):
    return cirq.CircuitOperation(cirq.FrozenCircuit(operations), **options)


WRAPPERS = [
    lambda op: op,
    lambda op: op.with_tags("note"),
    lambda op: loop(loop(op), repetitions=-3),
]


def flip(*values):
    return cirq.X(B).controlled_by(A, control_values=values)


def turn(*rows):
    return cirq.ry(1)(C).controlled_by(A, B, control_values=cirq.SumOfProducts(rows))


PAIRS = [
    (flip(False), flip(0)),
    (flip([np.False_]), flip(0)),
    (flip([0.0]), flip(0)),
    (flip((False, True)), flip((0, 1))),
    (loop(flip(False)).controlled_by(C), flip(0).controlled_by(C)),
    (cirq.GateOperation(flip(False).gate, [A, B]), flip(0)),
    (turn([True, False], [False, True]), turn([1, 0], [0, 1])),
    (cirq.ry(sympy.acos(sympy.Rational(1, 3)))(A), cirq.ry(np.arccos(1 / 3))(A)),
    (loop(cirq.T(A), repetitions=sympy.Integer(3)), cirq.T(A) ** 3),
    (loop(cirq.rx(T)(A), param_resolver={T: sympy.pi / 3}), cirq.rx(np.pi / 3)(A)),
]


@pytest.mark.parametrize(("given", "meant"), PAIRS)
def test_an_operation_has_the_matrix_that_was_meant_however_it_is_wrapped(given, meant):
    for wrapped in WRAPPERS:
        np.testing.assert_allclose(
            cirq.unitary(respelled(wrapped(given))), cirq.unitary(wrapped(meant)), atol=1e-12
        )


@pytest.mark.parametrize("qubits", list(itertools.permutations(QUBITS)))
def test_a_diagonal_gate_decomposes_to_itself_on_qubits_in_any_order(random, qubits):
    operation = cirq.ThreeQubitDiagonalGate(random.uniform(0, 6, 8).tolist()).on(*qubits)
    parts = cirq.Circuit(cirq.decompose_once(respelled(operation)))
    cirq.testing.assert_allclose_up_to_global_phase(
        parts.unitary(qubits), cirq.unitary(operation), atol=1e-9
    )


def test_tags_conditions_and_symbols_stay():
    given = cirq.rx(sympy.pi)(A).with_classical_controls("m").with_tags("note")
    assert respelled(given) == cirq.rx(np.pi)(A).with_classical_controls("m").with_tags("note")
    symbolic = cirq.rx(sympy.pi * T)(A)
    assert respelled(symbolic) is symbolic


@pytest.mark.parametrize(
    "operation",
    [
        loop(cirq.X(A), repetitions=10**13),
        loop(cirq.X(A), repetitions=sympy.Integer(10) ** 13),
        loop(cirq.Moment(), repetitions=10**13),
        loop(cirq.X(A), repetitions=10**13).with_classical_controls("m"),
        loop(loop(cirq.X(A), repetitions=10**6).controlled_by(B), repetitions=10**6),
    ],
)
def test_endless_rounds_are_refused_before_they_are_unrolled(operation):
    with pytest.raises(css.TooLargeError, match="fewer rounds"):
        list(flat_operations(cirq.Circuit(operation)))


def test_imported_circuits_and_observables_are_respelled():
    on_false = cirq.X(B).controlled_by(A, control_values=[False])
    given = cirq.Circuit(cirq.rx(sympy.pi / 2)(A), on_false)
    meant = cirq.Circuit(cirq.X(A) ** 0.5, cirq.CNOT(A, B), cirq.X(B))
    ensemble = css.Brickwork([A, B], 1)
    ours, theirs = (css.Shadow.from_circuits(ensemble, [c], [[[0, 1]]]) for c in (given, meant))
    assert ours.settings.tableau(0) == theirs.settings.tableau(0)
    shadow = css.simulate(cirq.Circuit(), ensemble, num_circuits=300, seed=1)
    either = cirq.Z(B).controlled_by(A, control_values=[(False, True)])
    for observable in either, cirq.ZPowGate(exponent=sympy.Integer(3))(B):
        assert css.estimate(shadow, observable) == css.estimate(shadow, cirq.Z(B))


def test_a_control_on_false_inside_a_random_gate():
    gate = cirq.ControlledGate(cirq.X, control_values=[False]).with_probability(0.9)
    shadow = css.simulate(
        cirq.Circuit(gate(A, B)), css.Brickwork([A, B], 0), num_circuits=3000, seed=1
    )
    result = css.estimate(shadow, cirq.Z(B), method="matched")
    assert result.value == pytest.approx(-0.8, abs=4.5 * (0.36 / 1000) ** 0.5)
