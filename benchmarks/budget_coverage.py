"""Coverage of arithmetic on estimates, and of rare errors and uneven readout on designed data.

Pass words to run only the rows that contain them.
"""

import functools
import itertools
import sys

import cirq
import numpy as np
from _common import ghz
from _coverage import HEADER, report

import cirq_shallow_shadows as css

RUNS = 300
random = np.random.default_rng(0)
line = cirq.LineQubit.range
Q = A, B, C, D = line(4)
RING, NOISE = css.Brickwork(Q, 1), css.PauliNoise(two_qubit=0.02, readout=0.03)
ZZ, SYMMETRIC = cirq.Z(A) * cirq.Z(B), (1 + cirq.Z(C) * cirq.Z(D)) / 2


def row(name, run, truth, runs=RUNS):
    if all(word in name for word in sys.argv[1:]):
        report(name, [functools.partial(run, k) for k in range(runs)], truth)


def rare_flips(rate, is_designed):
    """One flipped bit moves 11 of the 66 terms."""
    qubits = line(12)
    energy = sum(cirq.Z(a) * cirq.Z(b) for a, b in itertools.combinations(qubits, 2))
    state, circuits = cirq.Circuit(cirq.bit_flip(rate).on_each(qubits)), css.Brickwork(qubits, 0)
    if is_designed:
        circuits = css.design(energy, circuits, num_circuits=10, seed=random)
    count, shots = (10, 100) if is_designed else (300, 10)

    def run(_):
        shadow = css.simulate(state, circuits, num_circuits=count, repetitions=shots, seed=random)
        return css.estimate(shadow, energy, method="matched")

    kind = "designed" if is_designed else "random"
    row(f"all ZZ, flips at {rate:g}, {kind}, {count} × {shots}", run, 66 * (1 - 2 * rate) ** 2)


def readout(count, misread):
    """A 0 and a 1 are misread at the two rates, whose mean the channel knows."""
    ensemble = css.Brickwork(Q, 0)
    energy = sum(cirq.Z(a) * cirq.Z(b) for a, b in itertools.pairwise(Q)) + sum(map(cirq.Z, Q))
    channel = css.MeasurementChannel(ensemble, noise=css.PauliNoise(readout=0.02))

    def run(_):
        settings = css.design(energy, ensemble, num_circuits=count, seed=random)
        bits = css.simulate(cirq.Circuit(), settings, repetitions=20_000 // count, seed=random).bits
        bits = bits ^ (random.random(bits.shape) < np.take(misread, bits))
        return css.estimate(css.Shadow(settings, bits), energy, channel=channel)

    row(f"energy, readout errors {misread}, designed, {count} × {20_000 // count}", run, 7)


def half_fidelity(size, depth, method):
    state, target = ghz(line(size)) + cirq.phase_flip(0.5)(A), ghz(line(size))

    def run(_):
        options = {"num_circuits": 50, "repetitions": 100, "seed": random}
        shadow = css.simulate(state, css.Brickwork(line(size), depth), **options)
        return css.fidelity(shadow, target, method=method)

    row(f"GHZ of fidelity 0.5, n = {size}, depth {depth}, 50 × 100, {method}", run, 0.5)


def state_at(angle):
    gates = cirq.ry(angle)(A), cirq.CNOT(A, B), cirq.ry(0.7)(B), cirq.ry(0.6)(C), cirq.CNOT(C, A)
    return cirq.Circuit(*gates, cirq.I(D)).final_state_vector(qubit_order=Q, dtype=complex)


def exact_value(observable, angle=1.0):
    return observable.expectation_from_state_vector(state_at(angle), {q: q.x for q in Q}).real


def exact_entropy(qubits):
    matrix = cirq.density_matrix_from_state_vector(state_at(1.0), [q.x for q in qubits])
    return -np.log2(np.trace(matrix @ matrix).real)


# Each takes a function for values and one for entropies.
FORMULAS = {
    "⟨ZZ⟩ - ⟨Z⟩⟨Z⟩": lambda value, _: value(ZZ) - value(cirq.Z(A)) * value(cirq.Z(B)),
    "⟨OP⟩/⟨P⟩": lambda value, _: value(ZZ * SYMMETRIC) / value(SYMMETRIC),
    "two points of a sweep": lambda value, _: value(ZZ + cirq.Z(A)) - value(ZZ + cirq.Z(A), 1.1),
    "mutual information": lambda _, entropy: entropy([A]) + entropy([B]) - entropy([A, B]),
}


def arithmetic(kind):
    noise, method = NOISE if "calibrated" in kind else None, "mean" if kind == "mean" else "auto"
    options = {"repetitions": 30, "noise": noise, "seed": random}
    terms = ZZ + ZZ * SYMMETRIC + SYMMETRIC + cirq.Z(A) + cirq.Z(B)

    @functools.cache
    def data(_):
        settings = RING.sample(400, seed=random)
        own = settings if "same" in kind else RING.sample(400, seed=random)
        if "designed" in kind:
            settings = css.design(terms, RING, num_circuits=20, seed=random)
        channel = noise and css.calibrate(css.simulate(cirq.Circuit(), own, **options))
        return {x: css.simulate(state_at(x), settings, **options) for x in (1.0, 1.1)}, channel

    def run(formula, k):
        shadows, channel = data(k)
        return formula(
            lambda o, x=1.0: css.estimate(shadows[x], o, method=method, channel=channel),
            lambda qubits: css.renyi_entropy(shadows[1.0], qubits, channel=channel),
        )

    for name, formula in FORMULAS.items():
        if "designed" not in kind or name != "mutual information":
            truth = formula(exact_value, exact_entropy)
            row(f"{name}, {kind}", functools.partial(run, formula), truth)


print(HEADER)
for case in itertools.product([1e-4, 5e-4], [True, False]):
    rare_flips(*case)
for case in itertools.product([1, 4, 16], [(0.01, 0.03), (0.02, 0.02)]):
    readout(*case)
for case in itertools.product([8, 10], [0, 1], ["mean", "matched"]):
    half_fidelity(*case)
for kind in "mean", "auto", "calibrated", "calibrated on the same circuits":
    arithmetic(kind)
for kind in "designed", "designed and calibrated":
    arithmetic(kind)
