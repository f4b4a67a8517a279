"""How often 95% intervals cover the truth, and how often they miss without a warning."""

import warnings

import cirq
import numpy as np
from _common import ghz

import cirq_shallow_shadows as css

random = np.random.default_rng(0)
qubits = cirq.LineQubit.range(4)
energy = sum(cirq.Z(a) * cirq.Z(b) + 0.5 * cirq.Y(a) for a, b in zip(qubits, qubits[1:]))
state = cirq.testing.random_superposition(16, random_state=0)
exact = np.vdot(state, energy.matrix(qubits) @ state).real
for repetitions in 1, 1000:
    covered = {"mean": 0, "median_of_means": 0, "matched": 0}
    for _ in range(2000):
        shadow = css.simulate(
            state, css.Brickwork(qubits, 2), num_circuits=200, repetitions=repetitions, seed=random
        )
        for method in covered:
            low, high = css.estimate(shadow, energy, method=method).interval()
            covered[method] += low <= exact <= high
    print(
        f"{repetitions} repetitions:",
        *(f"{name} {count / 2000:.1%}" for name, count in covered.items()),
        flush=True,
    )

for size, depth in (8, 3), (22, 4), (50, 4):
    qubits, warned, silent = cirq.LineQubit.range(size), 0, 0
    for _ in range(200):
        shadow = css.simulate(
            ghz(qubits), css.Brickwork(qubits, depth), num_circuits=1000, seed=random
        )
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            low, high = css.fidelity(shadow, ghz(qubits)).interval()
        warned += bool(caught)
        silent += not caught and not low <= 1 <= high
    print(
        f"GHZ, n={size}, depth {depth}: {warned / 200:.1%} warn, {silent / 200:.1%} miss silently"
    )
