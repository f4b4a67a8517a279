import cirq
import numpy as np
import pytest

from cirq_shallow_shadows.cliffords._conversion import (
    pauli_errors,
    tableau_of_operation,
)


def random_gate(random, size):
    """Draws a gate of a kind whose options a conversion could drop. Some are no Cliffords."""
    controls = int(random.integers(1, 3))
    letters = random.integers(4, size=size - controls)
    string = cirq.DensePauliString(letters, coefficient=1j ** random.integers(4))
    whole = cirq.DensePauliString(
        random.integers(1, 4, size), coefficient=(-1) ** int(random.integers(2))
    )
    values = [[(0,), (1,), (0, 1)][k] for k in random.integers(3, size=controls)]
    halves = random.integers(-4, 5, size=2) / 2
    return [
        cirq.ControlledGate(string, control_values=values),
        cirq.PauliStringPhasorGate(whole, exponent_neg=halves[0], exponent_pos=halves[1]),
        cirq.ParallelGate(cirq.YPowGate(exponent=halves[0], global_shift=0.3), size),
        cirq.QubitPermutationGate(random.permutation(size).tolist()),
    ][random.choice(4, p=[0.55, 0.25, 0.1, 0.1])]


@pytest.mark.parametrize("size", [3, 4, 7])
def test_a_tableau_is_that_of_the_gates_own_matrix(random, size):
    qubits, recognised = cirq.LineQubit.range(size), 0
    for _ in range(24):
        operation = random_gate(random, size).on(*qubits)
        if (tableau := tableau_of_operation(operation)) is not None:
            recognised += 1
            cirq.testing.assert_allclose_up_to_global_phase(
                tableau.to_unitary_matrix(endian="big"), cirq.unitary(operation), atol=1e-6
            )
    assert recognised >= 8


def test_a_wide_string_controlled_on_zero_is_a_clifford():
    gate = cirq.ControlledGate(cirq.DensePauliString("X" * 49), control_values=[0])
    tableau = tableau_of_operation(gate.on(*cirq.LineQubit.range(50)))
    assert str(tableau.z_output(7)) == "-Z______Z" + "_" * 42


@pytest.mark.parametrize(
    "gate",
    [
        cirq.depolarize(0.3),
        cirq.depolarize(1, n_qubits=3),
        cirq.phase_damp(0.4),
        cirq.asymmetric_depolarize(error_probabilities={"XZ": 0.2, "IY": 0.1}),
        cirq.DensePauliString("XIY").with_probability(0.2),
        cirq.KrausChannel([np.diag([1, 0]), np.diag([0, 1])]),
    ],
)
def test_pauli_errors_make_the_gates_own_channel(gate):
    errors = pauli_errors(gate)
    errors["I" * gate.num_qubits()] = max(0, 1 - sum(errors.values()))
    operators = [p**0.5 * cirq.unitary(cirq.DensePauliString(s)) for s, p in errors.items()]
    np.testing.assert_allclose(
        cirq.kraus_to_choi(operators), cirq.kraus_to_choi(cirq.kraus(gate)), atol=1e-12
    )


@pytest.mark.parametrize(
    "gate",
    [
        cirq.amplitude_damp(1e-4),
        cirq.H.with_probability(0.1),
        cirq.ResetChannel(),
        cirq.KrausChannel([np.diag([1, 0]), np.diag([0, 1])], key="seen"),
    ],
)
def test_other_channels_are_not_taken_for_pauli_channels(gate):
    assert pauli_errors(gate) is None
