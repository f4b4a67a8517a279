"""Stabilizer fidelities at 100 qubits, with 1/t from the particle filter. Times are CPU times."""

import time
import warnings

import cirq
import numpy as np
from _common import ghz

import cirq_shallow_shadows as css

WILLOW = css.Target.virtual("willow_pink").graph
CHIP = css.LayeredEnsemble.from_graph(WILLOW, 8, gate=cirq.CZ)
CLUSTER = cirq.Circuit(cirq.H.on_each(CHIP.qubits), (cirq.CZ(*edge) for edge in WILLOW.edges))


def variance_and_speed(job, state, ensemble, count):
    shadow, target = css.simulate(state, ensemble, num_circuits=count, seed=0), css.Projector(state)
    css.snapshot_values(shadow[:64], target)
    start = time.process_time()
    values = css.snapshot_values(shadow, target)[:, 0]
    milliseconds = 1e3 * (time.process_time() - start) / count
    squares, root = np.square(values - values.mean()), np.sqrt(count)
    print(
        f"{job}, {count} circuits: fidelity {values.mean():.3f} ± {values.std() / root:.3f}, "
        f"variance {squares.mean():.2f} ± {squares.std() / root:.2f}, "
        f"{milliseconds:.2f} ms a circuit",
        flush=True,
    )


def coverage(name, errors, exact, runs=200, size=300):
    """Counts the 95% intervals that miss a known fidelity with no warning."""
    shadow = css.simulate(CLUSTER + errors, CHIP, num_circuits=runs * size, seed=1)
    target, values, warned, missed = css.Projector(CLUSTER), [], 0, 0
    for start in range(0, len(shadow), size):
        with warnings.catch_warnings(record=True, action="always") as caught:
            estimate = css.estimate(shadow[start : start + size], target)
        low, high = estimate.interval()
        values.append(estimate.value)
        warned += bool(caught)
        missed += not caught and not low <= exact <= high
    print(
        f"{name} cluster state: {np.mean(values):.3f} ± {np.std(values) / np.sqrt(runs):.3f} "
        f"for a true {exact:.3f}; of {runs} runs of {size} circuits, {warned} warn and {missed} "
        "miss silently",
        flush=True,
    )


variance_and_speed("cluster state on Willow, CZ bricks, depth 8", CLUSTER, CHIP, 40_000)
ring = css.Brickwork(cirq.LineQubit.range(100), 12, gate=cirq.ISWAP)
variance_and_speed("GHZ on a ring of 100, iSWAP bricks, depth 12", ghz(ring.qubits), ring, 20_000)
coverage("dephased", cirq.phase_flip(0.005).on_each(CHIP.qubits), 0.995**105)
coverage("depolarised", cirq.depolarize(0.01).on_each(CHIP.qubits), 0.99**105)
coverage("orthogonal", [cirq.Z(CHIP.qubits[50])], 0.0)
