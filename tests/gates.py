"""Cirq's unitary gates on up to four qubits, in many spellings and with random arguments."""

import cirq
import numpy as np
import sympy


class Parity(cirq.Gate):
    """A phase on odd parity, which it works out on a scratch qubit."""

    def __init__(self, width, exponent):
        self._width, self._exponent = width, exponent

    def _num_qubits_(self):
        return self._width

    def _decompose_with_context_(self, qubits, context):
        [scratch] = context.qubit_manager.qalloc(1)
        ladder = [cirq.CNOT(qubit, scratch) for qubit in qubits]
        yield [ladder, cirq.Z(scratch) ** self._exponent, ladder]
        context.qubit_manager.qfree([scratch])


class Composite(cirq.Gate):
    """A user's gate, which shows another only in its decomposition."""

    def __init__(self, gate):
        self._gate = gate

    def _num_qubits_(self):
        return self._gate.num_qubits()

    def _decompose_(self, qubits):
        return self._gate.on(*qubits)


def _families(exponent):
    """Returns the gates that are Cliffords where `exponent()` gives integers."""
    powers = cirq.XPowGate, cirq.YPowGate, cirq.ZPowGate, cirq.XXPowGate, cirq.YYPowGate
    whole = cirq.HPowGate, cirq.CZPowGate, cirq.CXPowGate, cirq.SwapPowGate, cirq.ISwapPowGate
    return [
        *(kind(exponent=exponent() / 2, global_shift=0.3) for kind in (*powers, cirq.ZZPowGate)),
        *(kind(exponent=exponent()) for kind in whole),
        cirq.PhasedXZGate(x_exponent=exponent() / 2, z_exponent=0.5, axis_phase_exponent=-0.5),
        cirq.PhasedXPowGate(phase_exponent=0.25, exponent=exponent()),
        cirq.PhasedISwapPowGate(phase_exponent=0.25, exponent=exponent()),
        cirq.FSimGate(np.pi / 2 * exponent(), np.pi * exponent()),
        cirq.PauliInteractionGate(cirq.Y, True, cirq.X, False, exponent=exponent()),
        cirq.PauliStringPhasorGate(-cirq.DensePauliString("XYZX"), exponent_neg=exponent() / 2),
        cirq.ParallelGate(cirq.ry(np.pi / 2 * exponent()), 2),
        cirq.ParallelGate(cirq.X ** (exponent() / 2), 4),
        cirq.rx(sympy.pi * sympy.nsimplify(exponent(), rational=True) / 2),
        cirq.ControlledGate(cirq.Y ** exponent(), control_values=[False]),
        Composite(cirq.ControlledGate(cirq.X ** exponent(), control_values=[False])),
        Parity(2, exponent() / 2),
        Parity(4, exponent() / 2),
    ]


def clifford_gates(random):
    odd = cirq.SumOfProducts([[False, True], [True, False]])
    return [
        *_families(lambda: int(random.choice([-1, 1, 3]))),
        cirq.ControlledGate(cirq.Z),
        cirq.ControlledGate(1j * cirq.DensePauliString("XYZ"), control_values=[False]),
        cirq.ControlledGate(cirq.GlobalPhaseGate(1j), control_values=[False]),
        cirq.ControlledGate(cirq.X, control_values=[True, (False, True)]),
        cirq.ControlledGate(cirq.X, control_values=odd),
        cirq.QubitPermutationGate([2, 0, 3, 1]),
        cirq.CliffordGate.CNOT,
        cirq.SingleQubitCliffordGate.Y_nsqrt,
        cirq.MatrixGate(cirq.unitary(cirq.ISWAP)),
        cirq.IdentityGate(3),
        cirq.WaitGate(cirq.Duration(nanos=20), 2),
    ]


def other_gates(random):
    def matrix(size):
        seed = int(random.integers(2**32))
        return cirq.MatrixGate(cirq.testing.random_unitary(2**size, random_state=seed))

    either = cirq.SumOfProducts([[False, False], [True, True]])
    return [
        *_families(lambda: random.uniform(0.2, 0.8)),
        *(matrix(size) for size in range(1, 5)),
        *(cirq.ControlledGate(matrix(k), control_values=[False] * (4 - k)) for k in range(1, 4)),
        cirq.ControlledGate(matrix(1), control_values=either),
        cirq.ControlledGate(cirq.FSimGate(0.7, 0.4), control_values=either),
        cirq.ControlledGate(cirq.ParallelGate(cirq.rx(1), 3), control_values=[False]),
        cirq.ControlledGate(cirq.GlobalPhaseGate(1j), control_values=[False, True, False, True]),
        cirq.ControlledGate(Parity(3, 0.4), control_values=[False]),
        Composite(cirq.ControlledGate(cirq.H, control_values=[False, True, False])),
        cirq.inverse(Parity(4, 0.3)),
        cirq.CCX**0.7,
        cirq.CCZ**0.4,
        cirq.CSWAP,
        cirq.PhasedFSimGate(*random.uniform(0, 3, 5)),
        cirq.TwoQubitDiagonalGate(random.uniform(0, 6, 4).tolist()),
        cirq.ThreeQubitDiagonalGate(random.uniform(0, 6, 8).tolist()),
        cirq.DiagonalGate(random.uniform(0, 6, 16).tolist()),
        cirq.QuantumFourierTransformGate(4),
        cirq.QuantumFourierTransformGate(4, without_reverse=True),
        cirq.PhaseGradientGate(num_qubits=4, exponent=0.7),
        cirq.BooleanHamiltonianGate(list("abcd"), ["a ^ b", "c & ~d"], 0.9),
        cirq.UniformSuperpositionGate(11, 4),
        cirq.ms(0.4),
        cirq.givens(0.6),
    ]
