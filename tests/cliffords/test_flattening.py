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
    lambda op: loop(op).controlled_by(cirq.q(7)) if cirq.has_unitary(op) else op,
]
PAIRS = [
    (cirq.X(B).controlled_by(A, control_values=[given]), cirq.X(B).controlled_by(A, control_values=[meant]))
    for given, meant in [(False, 0), ([np.False_], 0), ([0.0], 0), ((False, True), (0, 1))]
] + [
    (
        cirq.ry(1)(C).controlled_by(A, B, control_values=cirq.SumOfProducts([[True, False], [False, True]])),
        cirq.ry(1)(C).controlled_by(A, B, control_values=cirq.SumOfProducts([[1, 0], [0, 1]])),
    ),
    (cirq.GateOperation(cirq.ControlledGate(cirq.H, control_values=[True]), [A, B]), cirq.H(B).controlled_by(A)),
    (cirq.ry(sympy.acos(sympy.Rational(1, 3)))(A), cirq.ry(np.arccos(1 / 3))(A)),
    (loop(cirq.T(A), repetitions=sympy.Integer(3)), cirq.T(A) ** 3),
    (loop(cirq.rx(T)(A), param_resolver={T: sympy.pi / 3}), cirq.rx(np.pi / 3)(A)),
]  # fmt: skip


@pytest.mark.parametrize(("given", "meant"), PAIRS)
def test_an_operation_has_the_matrix_that_was_meant_however_it_is_wrapped(given, meant):
    for wrapped in WRAPPERS:
        np.testing.assert_allclose(
            cirq.unitary(respelled(wrapped(given))), cirq.unitary(wrapped(meant)), atol=1e-12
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
