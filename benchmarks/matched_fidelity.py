"""The error of the matched fidelity against the mean's, on the same data."""

import warnings

import cirq
import numpy as np

import cirq_shallow_shadows as css

warnings.simplefilter("ignore", css.UnreliableEstimateWarning)

print("| state | depth | data | mean | matched | gain | matched `stderr` |")
print("| --- | --- | --- | --- | --- | --- | --- |")
for size, probability, depth, circuits, repetitions, runs in [
    (12, 0.01, 3, 200, 300, 400),
    (12, 0.05, 3, 200, 300, 100),
    (24, 0.01, 3, 200, 300, 100),
    (4, 0.05, 2, 200, 300, 100),
    (12, 0.01, 3, 200, 1, 400),
    (12, 0.5, 3, 200, 1, 400),
]:
    qubits, random = cirq.LineQubit.range(size), np.random.default_rng(0)
    cluster = cirq.Circuit(cirq.H.on_each(qubits), map(cirq.CZ, qubits, qubits[1:]))
    state, truth = cluster + cirq.phase_flip(probability).on_each(qubits), (1 - probability) ** size
    ensemble, target = css.Brickwork(qubits, depth), css.Projector(cluster)
    estimates = []
    for _ in range(runs):
        shadow = css.simulate(
            state, ensemble, num_circuits=circuits, repetitions=repetitions, seed=random
        )
        estimates.append([css.fidelity(shadow, target, method=m) for m in ("mean", "matched")])
    values = np.array([[estimate.value for estimate in pair] for pair in estimates])
    mean, matched = np.sqrt(np.square(values - truth).mean(axis=0))
    stderr = np.median([pair[1].stderr for pair in estimates])
    print(
        f"| n = {size}, F = {truth:.2f} | {depth} | {circuits} × {repetitions} | {mean:.3f} | "
        f"{matched:.4f} | {mean / matched:.3g}× | {stderr:.4f} |",
        flush=True,
    )
