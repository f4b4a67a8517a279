"""The time of calibrating, and the coverage of calibrated intervals over fresh calibrations."""

import cirq
import numpy as np
from _common import ghz, timed

import cirq_shallow_shadows as css

random = np.random.default_rng(0)


def noisy_runs(size):
    ensemble = css.Brickwork(cirq.LineQubit.range(size), 3)
    noise = css.PauliNoise(
        two_qubit={
            pair: 0.01 * random.uniform(0.5, 1.5) for layer in ensemble.layers[:2] for pair in layer
        },
        readout={qubit: 0.02 * random.uniform(0.5, 1.5) for qubit in ensemble.qubits},
    )
    return lambda state, count, repetitions=1: css.simulate(
        state, ensemble, num_circuits=count, repetitions=repetitions, seed=random, noise=noise
    )


zeros = noisy_runs(50)(cirq.Circuit(), 100_000)
css.calibrate(noisy_runs(20)(cirq.Circuit(), 2000))
print(
    "calibrate, n=50, depth 3, 100,000 snapshots: {:.2g} s; {}".format(
        *timed(lambda: css.calibrate(zeros))
    ),
    flush=True,
)

run, qubits, covered = noisy_runs(12), cirq.LineQubit.range(12), []
paulis = [cirq.Z(qubits[0]) * cirq.Z(qubits[1]), cirq.DensePauliString("ZZZZZZ").on(*qubits[:6])]
for _ in range(200):
    channel, shadow = css.calibrate(run(cirq.Circuit(), 10_000)), run(ghz(qubits), 10_000, 5)
    estimates = css.estimate_many(shadow, paulis, method="matched", channel=channel)
    estimates.append(css.fidelity(shadow, ghz(qubits), channel=channel))
    covered.append([low <= 1 <= high for low, high in (each.interval() for each in estimates)])
print(f"n=12, depth 3: raw fidelity {css.fidelity(shadow, ghz(qubits))}, calibrated {estimates[2]}")
print(
    "coverage of ZZ, Z on 6 qubits and the fidelity over 200 runs:",
    np.mean(covered, axis=0).round(3),
)
