"""How often the 95% intervals of nonlinear estimates miss, and how often they warn.

Arguments: the runs for each row, and then words that a row's name must contain.
"""

import functools
import sys

import cirq
import numpy as np
import scipy.stats
from _common import ghz
from _coverage import HEADER, report
from _quench import overlap, quench, reduced, runs_of

import cirq_shallow_shadows as css

RUNS, WORDS = int(sys.argv[1]) if sys.argv[1:] else 200, sys.argv[2:]
Q = cirq.LineQubit.range(6)
random = np.random.default_rng(0)


def vector(circuit):
    return circuit.final_state_vector(qubit_order=Q, dtype=complex)


STATES = {
    "zeros": vector(cirq.Circuit()),
    "GHZ": vector(ghz(Q)),
    "cluster": vector(cirq.Circuit(cirq.H.on_each(Q), map(cirq.CZ, Q, Q[1:]))),
    "quench": quench(6, 1.0),
    "later": quench(6, 1.2),
    "random": cirq.testing.random_superposition(64, random_state=0),
}
NOISE = css.PauliNoise(two_qubit=0.02, readout=0.03)


def rotated(state, unitaries, repetitions):
    """Measures a vector after one-qubit unitaries (circuits, 6, 2, 2)."""
    amplitudes = np.broadcast_to(state, (len(unitaries), 64))
    for qubit in range(6):
        amplitudes = unitaries[:, qubit] @ amplitudes.reshape(-1, 2, 32)
        amplitudes = amplitudes.swapaxes(1, 2)
    counts = random.multinomial(repetitions, np.abs(amplitudes.reshape(-1, 64)) ** 2)
    outcomes = np.repeat(np.tile(np.arange(64, dtype=np.uint8), len(counts)), counts.ravel())
    bits = np.unpackbits(outcomes.reshape(-1, repetitions, 1), axis=2)[:, :, 2:]
    return css.Shadow.from_local_unitaries(unitaries, bits)


@functools.lru_cache(maxsize=4)
def data(state, depth, circuits, repetitions, seed=0, noise=None):
    """Returns independent runs. Equal seeds give the same circuits. Depth "Haar" is rotations."""
    count = RUNS * circuits
    if depth == "Haar":
        unitaries = scipy.stats.unitary_group.rvs(2, 6 * count, seed).reshape(count, 6, 2, 2)
        return runs_of(rotated(STATES[state], unitaries, repetitions), circuits)
    options = {"num_circuits": count, "repetitions": repetitions, "seed": seed, "noise": noise}
    return runs_of(css.simulate(STATES[state], css.Brickwork(Q, depth), **options), circuits)


def row(name, case, truth, estimate, *others):
    """Reports `estimate` on the runs of a case (state, depth, circuits, repetitions, ...)."""
    title = "{}; {}, depth {}, {} × {}".format(name, *case).replace("depth Haar", "Haar")
    if all(word in title for word in WORDS):
        runs = zip(data(*case), *(data(*other) for other in others))
        report(title, (functools.partial(estimate, *shadows) for shadows in runs), truth)


def exact(case, kept):
    return reduced(STATES[case[0]], kept)


def purity(case, kept, method="pooled"):
    truth, subset = overlap(exact(case, kept), exact(case, kept)), [Q[k] for k in kept]
    name = f"purity of {len(kept)}" + ("" if method == "pooled" else f", {method}")
    row(name, case, truth, lambda shadow: css.purity(shadow, subset, method=method))


def entropy_of(case, kept):
    return -np.log2(overlap(exact(case, kept), exact(case, kept)))


def entropy(case, size):
    truth = entropy_of(case, range(size))
    row(f"entropy of {size}", case, truth, lambda shadow: css.renyi_entropy(shadow, Q[:size]))


def information(case, size):
    parts = range(size), range(size, 2 * size), range(2 * size)
    truth = np.dot([1, 1, -1], [entropy_of(case, part) for part in parts])
    halves = Q[:size], Q[size : 2 * size]
    name = f"mutual information of {size} + {size}"
    row(name, case, truth, lambda shadow: css.mutual_information(shadow, *halves))


def moment(case, size, order):
    matrix = exact(case, range(size)).reshape(2, 2 ** (size - 1), 2, -1).swapaxes(0, 2)
    truth = np.trace(np.linalg.matrix_power(matrix.reshape(2**size, -1), order)).real
    estimate = functools.partial(css.trace_moment, qubits=Q[:size], order=order, transposed=Q[:1])
    row(f"p{order} of {size}", case, truth, estimate)


def two_states(case, size, other, shared):
    second = other, *case[1:], 0 if shared else 1
    rho, sigma = exact(case, range(size)), exact(second, range(size))
    truth, where = (
        overlap(rho, sigma),
        f"of {size} with {other}, {'shared' if shared else 'separate'}",
    )
    row(f"overlap {where}", case, truth, lambda a, b: css.overlap(a, b, Q[:size]), second)
    truth /= max(overlap(rho, rho), overlap(sigma, sigma))
    row(
        f"cross fidelity {where}",
        case,
        truth,
        lambda a, b: css.cross_fidelity(a, b, Q[:size]),
        second,
    )


def connected(shadow):
    terms = [cirq.Z(Q[2]) * cirq.Z(Q[3]), cirq.Z(Q[2]), cirq.Z(Q[3])]
    both, first, second = (estimate.value for estimate in css.estimate_many(shadow, terms))
    return both - first * second


def correlator(case):
    born = exact(case, [2, 3]).diagonal().real
    truth = born @ [1, -1, -1, 1] - (born @ [1, 1, -1, -1]) * (born @ [1, -1, 1, -1])
    row(
        "jackknife of ⟨ZZ⟩ - ⟨Z⟩⟨Z⟩",
        case,
        truth,
        lambda s: css.jackknife(connected, s, num_blocks=10),
    )


def flip_together(bits):
    """Flips qubits 1 and 2 at once in 3% of the shots, which the calibration's model lacks."""
    return bits ^ ((random.random((*bits.shape[:2], 1)) < 0.03) & np.isin(np.arange(6), [1, 2]))


def decay(bits):
    """Reads 5% of the ones as zeros, which is no Pauli noise."""
    return bits & (random.random(bits.shape) > 0.05)


def calibrated(case, size, fault=np.asarray):
    def estimate(*shadows):
        shadow, zeros = (css.Shadow(each.settings, fault(each.bits)) for each in shadows)
        return css.purity(shadow, Q[:size], channel=css.calibrate(zeros))

    name = f"purity of {size}, calibrated"
    name += "" if fault is np.asarray else f", bits {fault.__name__.replace('_', ' ')}"
    truth = overlap(*2 * [exact(case, range(size))])
    row(name, (*case, 0, NOISE), truth, estimate, ("zeros", *case[1:], 1, NOISE))


print(HEADER)
for state in "zeros", "GHZ", "cluster", "random":
    for case in (state, 0, 30, 100), (state, 2, 30, 100), (state, 0, 200, 30), (state, 2, 300, 1):
        for kept in range(1, 3), range(1, 4), range(6):
            purity(case, kept)
for case in ("GHZ", 0, 30, 100), ("quench", 2, 100, 30), ("random", "Haar", 30, 100):
    for method in "across", "within":
        purity(case, range(2), method)
        purity(case, range(6), method)
for case in (
    ("GHZ", 0, 30, 100),
    ("quench", 2, 30, 100),
    ("quench", 0, 200, 30),
    ("random", 1, 300, 1),
    ("zeros", 0, 30, 100),
    ("zeros", "Haar", 30, 100),
    ("quench", "Haar", 100, 30),
):
    for size in 2, 4:
        if case[1] == "Haar":
            purity(case, range(size))
        entropy(case, size)
        information(case, size // 2)
        moment(case, size, 3)
        moment(case, size, 4)
    for shared in True, False:
        two_states(case, 3, "later", shared)
two_states(("quench", 0, 100, 100), 2, "quench", False)
correlator(("quench", 0, 30, 100))
correlator(("GHZ", 1, 200, 1))
calibrated(("quench", 2, 300, 30), 2)
for fault in flip_together, decay:
    calibrated(("quench", 0, 300, 100), 3, fault)
