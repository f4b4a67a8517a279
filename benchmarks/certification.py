"""The fidelity of a cluster state on Willow's 105 qubits, with CZ bricks at depth 8.

With no argument it times one certification under the predicted noise. With `coverage` it tests the
intervals on states of known fidelity.
"""

import functools
import sys
import time
import warnings

import cirq
import numpy as np
from _coverage import HEADER, report

import cirq_shallow_shadows as css

random = np.random.default_rng(0)
willow = css.Target.virtual("willow_pink")
ensemble = css.LayeredEnsemble.from_graph(willow.graph, 8, gate=cirq.CZ)
qubits, noise = ensemble.qubits, willow.noise(ensemble)
cluster = cirq.Circuit(
    cirq.H.on_each(qubits), (cirq.CZ(*pair) for layer in ensemble.layers[:4] for pair in layer)
)
target = css.Projector(cluster)
# Depolarising errors that are stabilizers need two qubits at least, and add less than 1e-4.
STATES = {
    "ideal": (cluster, 1),
    "dephased": (cluster + cirq.phase_flip(0.005).on_each(qubits), 0.995 ** len(qubits)),
    "depolarised": (cluster + cirq.depolarize(0.01).on_each(qubits), 0.99 ** len(qubits)),
    "orthogonal": (cluster + cirq.Z(qubits[50]), 0),
}


def take(state, count, repetitions, noise=noise):
    options = {"num_circuits": count, "repetitions": repetitions, "noise": noise}
    return css.simulate(state, ensemble, seed=random, **options)


def certify():
    warnings.simplefilter("error", css.UnreliableEstimateWarning)
    times = [time.process_time()]
    zeros, shadow = take(cirq.Circuit(), 10_000, 100), take(cluster, 10_000, 100)
    times.append(time.process_time())
    channel = css.calibrate(zeros)
    times.append(time.process_time())
    estimate = css.fidelity(shadow, target, channel=channel)
    times.append(time.process_time())
    print(f"calibrated fidelity, 10,000 × 100 shots twice: {estimate:.4f}")
    print("CPU seconds: simulate {:.1f}, calibrate {:.1f}, estimate {:.1f}".format(*np.diff(times)))
    print(f"matched: {css.fidelity(shadow, target, channel=channel, method='matched'):.4f}")
    known = css.MeasurementChannel(ensemble, noise=noise)
    print(f"with the exact channel: {css.fidelity(shadow, target, channel=known):.4f}")
    print(f"raw: {css.fidelity(shadow, target):.4f}")


def cover(runs=50, count=500):
    print(HEADER)

    def row(name, kind, whole, channels):
        parts = (whole[k * count : (k + 1) * count] for k in range(runs))
        calls = [
            functools.partial(css.fidelity, part, target, channel=channel)
            for part, channel in zip(parts, channels)
        ]
        report(f"{name}, {kind}, {count} × {whole.bits.shape[1]}", calls, STATES[name][1])

    channels = [css.calibrate(take(cirq.Circuit(), count, 50)) for _ in range(runs)]
    for name in "dephased", "depolarised", "orthogonal":
        row(name, "no noise", take(STATES[name][0], runs * count, 5, None), [None] * runs)
    for name in STATES:
        row(name, "calibrated", take(STATES[name][0], runs * count, 50), channels)


cover() if "coverage" in sys.argv else certify()
