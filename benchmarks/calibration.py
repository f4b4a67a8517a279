"""The time of calibrating, and how it grows with the qubits."""

import time

import cirq
import numpy as np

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
    return lambda state, count: css.simulate(
        state, ensemble, num_circuits=count, seed=random, noise=noise
    )


def cpu_seconds(size, count):
    zeros, times = noisy_runs(size)(cirq.Circuit(), count), []
    for _ in range(2):
        start = time.process_time()
        css.calibrate(zeros)
        times.append(time.process_time() - start)
    return min(times)


print(f"calibrate, n=50, depth 3, 100,000 snapshots: {cpu_seconds(50, 100_000):.2g} s of CPU")
for size, count in (20, 20_000), (100, 5000):
    few, many = cpu_seconds(size, count), cpu_seconds(10 * size, count)
    print(
        f"{count} snapshots: n={size} {few:.2g} s, n={10 * size} {many:.2g} s, "
        f"ratio {many / few:.1f}",
        flush=True,
    )
