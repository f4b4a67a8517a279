"""A reduced density matrix against PennyLane (`pip install ".[bench]"`)."""

import cirq
import numpy as np
import pennylane as qml
from _common import compare, seconds

import cirq_shallow_shadows as css

random = np.random.default_rng(0)
recipes, bits = random.integers(3, size=(10_000, 6)), random.integers(2, size=(10_000, 6))
peer, shadow = qml.ClassicalShadow(bits, recipes), css.Shadow.from_pauli_measurements(recipes, bits)


def ours():
    return css.density_matrix(shadow, cirq.LineQubit.range(6))


def theirs():
    return peer.global_snapshots().mean(axis=0)


print(f"largest difference: {np.abs(ours() - theirs()).max():.1e}")
compare("6 qubits, 10,000 snapshots", seconds(ours), seconds(theirs), "PennyLane")
