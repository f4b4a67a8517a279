"""Σ ZZZ + X against PennyLane (`pip install ".[bench]"`)."""

import cirq
import numpy as np
import pennylane as qml
from _common import compare, ghz, seconds, zzz_plus_x

import cirq_shallow_shadows as css

SIZE, COUNT = 50, 100_000
qubits = cirq.LineQubit.range(SIZE)
energy = zzz_plus_x(qubits)
random = np.random.default_rng(0)
recipes, bits = random.integers(3, size=(COUNT, SIZE)), random.integers(2, size=(COUNT, SIZE))

terms = [qml.Z((k - 1) % SIZE) @ qml.Z(k) @ qml.Z((k + 1) % SIZE) for k in range(SIZE)]
hamiltonian = qml.sum(*terms, *map(qml.X, range(SIZE)))
peer = qml.ClassicalShadow(bits, recipes)
flat = css.Shadow.from_pauli_measurements(recipes, bits)
deep = css.simulate(ghz(qubits), css.Brickwork(qubits, 3), num_circuits=COUNT, seed=0)

np.testing.assert_allclose(css.estimate(flat, energy).value, peer.expval(hamiltonian))
theirs = seconds(lambda: peer.expval(hamiltonian), repeats=1)
compare("depth 0", seconds(lambda: css.estimate(flat, energy)), theirs, "PennyLane")
compare("depth 3", seconds(lambda: css.estimate(deep, energy)), theirs, "PennyLane at depth 0")
