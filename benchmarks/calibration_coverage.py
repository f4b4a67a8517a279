"""The coverage of calibrated intervals, with noise inside and outside the local model.

Every run has a calibration and data of its own. Pass words to run only the rows that contain them.
"""

import dataclasses
import sys

import cirq
import numpy as np
from _common import ghz
from _coverage import HEADER, report

import cirq_shallow_shadows as css
from cirq_shallow_shadows.ensembles._ensemble import gates_of, settings_of
from cirq_shallow_shadows.shadows._last_layer import cheapest_last_bricks, relabel

random = np.random.default_rng(0)
LOCAL = css.PauliNoise(two_qubit=0.01, readout=0.02)


def shared(bits):
    """3% of the shots are lost altogether."""
    return bits ^ ((random.random((*bits.shape[:2], 1)) < 0.03) & random_bits(bits.shape))


def paired(bits):
    """Each two neighbours flip together in 0.5% of the shots."""
    flips = random.random(bits.shape) < 0.005
    return bits ^ flips ^ np.roll(flips, 1, axis=2)


def decaying(bits):
    """Amplitude damping of 2% before the measurement."""
    return bits & (random.random(bits.shape) >= 0.02)


def random_bits(shape):
    return random.integers(2, size=shape, dtype=np.uint8)


NOISES = {
    "local": (LOCAL, None),
    "shared": (None, shared),
    "paired readouts": (None, paired),
    "amplitude damping": (None, decaying),
    "local and shared": (LOCAL, shared),
    "compiled": (LOCAL, None),
}


def as_compiled(state, settings, **options):
    """Runs the last bricks as a chip does, where readout errors meet other bits than drawn."""
    gates, table = gates_of(settings), cheapest_last_bricks()
    last, bricks = gates.wiring.is_last, gates.bricks.copy()
    bricks[:, last] = table.bricks[bricks[:, last]]
    run = settings_of(settings.ensemble, dataclasses.replace(gates, bricks=bricks))
    bits = css.simulate(state, run, **options).bits.copy()
    relabel(bits, gates.wiring.pairs[last], table.relabelling[gates.bricks[:, last]])
    return css.Shadow(settings, bits)


def estimator(name, qubits):
    """Returns a function of a shadow and a channel, whose exact value on a GHZ state is 1."""
    if name == "fidelity":
        return lambda s, c, method: css.fidelity(s, ghz(qubits), channel=c, method=method)
    if name == "purity":
        return lambda s, c, method: css.purity(s, qubits, channel=c)
    if name == "all ZZ":
        pairs = [cirq.Z(a) * cirq.Z(b) for a in qubits for b in qubits if a < b]
        observable = sum(pairs) / len(pairs)
    else:
        observable = cirq.PauliString(cirq.Z.on_each(qubits[: int(name.split()[-1])]))
    return lambda s, c, method: css.estimate(s, observable, channel=c, method=method)


def textbook_estimate(shadow, channel):
    """The mean and standard error of Z on all qubits, over the circuits that measured it."""
    string = cirq.PauliString(cirq.Z.on_each(shadow.ensemble.qubits))
    values = css.snapshot_values(shadow, string, channel=channel).mean(axis=1)
    values = values[values != 0] * css.MeasurementChannel(shadow.ensemble).eigenvalue(string)
    if len(values) < 2:
        return css.Estimate(values.sum(), 0.0)
    return css.Estimate(values.mean(), values.std(ddof=1) / len(values) ** 0.5)


def row(name, method, noise, size, depth, circuits, shots, runs=200, textbook=False):
    title = f"{name}, {method}; {noise} noise; n = {size}, depth {depth}, {circuits} × {shots}"
    if not all(word in title for word in sys.argv[1:]):
        return
    qubits, (pauli_noise, spoil) = cirq.LineQubit.range(size), NOISES[noise]
    ensemble, call = css.Brickwork(qubits, depth), estimator(name, qubits)

    def take(state):
        options = {"repetitions": shots, "noise": pauli_noise, "seed": random}
        if noise == "compiled":
            return as_compiled(state, ensemble.sample(circuits, seed=random), **options)
        shadow = css.simulate(state, ensemble, num_circuits=circuits, **options)
        return css.Shadow(shadow.settings, spoil(shadow.bits)) if spoil else shadow

    plain = [] if textbook else None

    def run():
        shadow, channel = take(ghz(qubits)), css.calibrate(take(cirq.Circuit()))
        if textbook:
            plain.append(textbook_estimate(shadow, channel))
        return call(shadow, channel, method)

    report(title, [run] * runs, 1, plain)


print(HEADER)
row("weight 6", "matched", "shared", 6, 1, 2000, 100)
row("weight 6", "matched", "paired readouts", 8, 0, 10_000, 30, runs=100)
row("weight 4", "matched", "amplitude damping", 4, 0, 300, 1000, textbook=True)
row("weight 4", "matched", "amplitude damping", 4, 1, 300, 1000)
row("weight 4", "matched", "amplitude damping", 6, 2, 300, 1000)
row("weight 6", "matched", "shared", 6, 2, 1000, 100)
row("weight 2", "mean", "local", 8, 2, 100, 100)
row("weight 6", "matched", "local", 12, 3, 10_000, 5, runs=100)
row("all ZZ", "matched", "local", 8, 2, 1000, 30, runs=100)
row("all ZZ", "matched", "local and shared", 8, 2, 1000, 30, runs=100)
row("fidelity", "mean", "local", 8, 3, 2000, 1, runs=100)
row("fidelity", "matched", "local", 6, 2, 300, 300, runs=100)
row("fidelity", "matched", "shared", 6, 2, 300, 300, runs=100)
row("fidelity", "matched", "paired readouts", 6, 1, 300, 300, runs=100)
row("fidelity", "matched", "amplitude damping", 6, 2, 300, 300, runs=100)
row("fidelity", "matched", "compiled", 6, 1, 1000, 100, runs=100)
row("fidelity", "matched", "compiled", 8, 2, 1000, 100, runs=100)
row("fidelity", "matched", "compiled", 8, 3, 1000, 100, runs=100)
row("purity", "pooled", "local", 4, 1, 300, 300, runs=100)
row("purity", "pooled", "shared", 6, 2, 300, 300, runs=100)
