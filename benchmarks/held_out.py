"""The coverage and the error of each method, in regimes that no error bar was tuned on.

Arguments: the methods to compare, by default all of `METHODS`. They share the data.
"""

import functools
import itertools
import statistics
import sys
from typing import Any, NamedTuple

import cirq
import networkx as nx
import numpy as np
from _common import ghz
from _coverage import HEADER, report
from _quench import overlap, reduced

import cirq_shallow_shadows as css

RUNS = 160
METHODS = tuple(sys.argv[1:]) or ("mean", "matched", "auto")
line = cirq.LineQubit.range


class Case(NamedTuple):
    """An observable on a state. Noise is known to the estimator, unless a calibration finds it."""

    name: str
    state: Any
    ensemble: Any
    observable: Any
    truth: float
    circuits: int
    repetitions: int
    noise: Any = None
    calibration_circuits: int = 0


def chain(qubits, depth):
    return css.Brickwork(qubits, depth, periodic=False)


def grid(rows, columns):
    graph = nx.relabel_nodes(nx.grid_2d_graph(rows, columns), lambda node: cirq.GridQubit(*node))
    return graph, sorted(graph)


def graph_state(graph):
    return cirq.Circuit(cirq.H.on_each(graph), cirq.CZ.on_each(graph.edges))


def xxz(edges, anisotropy):
    weights = {cirq.X: 1, cirq.Y: 1, cirq.Z: anisotropy}
    return sum(w * pauli(a) * pauli(b) for a, b in edges for pauli, w in weights.items())


def thermal(energy, qubits, beta):
    """Returns the Gibbs state and its energy."""
    levels, vectors = np.linalg.eigh(energy.matrix(qubits))
    probabilities = np.exp(-beta * levels) / np.exp(-beta * levels).sum()
    return (vectors * probabilities) @ vectors.conj().T, probabilities @ levels


def expectation(observable, vector, qubits):
    return np.vdot(vector, observable.matrix(qubits) @ vector).real


def ansatz(qubits, angle):
    """Returns the vector of two layers of rotations and CZ gates."""
    turns = [cirq.ry(angle * (1 + k / 4)).on(qubit) for k, qubit in enumerate(qubits)]
    layer = cirq.Circuit(turns, map(cirq.CZ, qubits, qubits[1:]))
    return (2 * layer).final_state_vector(qubit_order=qubits, dtype=complex)


def pauli_cases():
    qubits = line(7)
    energy = xxz(itertools.pairwise(qubits), 0.5)
    state, truth = thermal(energy, qubits, 0.7)
    yield Case("thermal XXZ chain", state, chain(qubits, 1), energy, truth, 80, 25)

    graph, qubits = grid(2, 3)
    energy, ensemble = xxz(graph.edges, 1), css.LayeredEnsemble.from_graph(graph, 3, gate=cirq.CZ)
    levels, vectors = np.linalg.eigh(energy.matrix(qubits))
    noise = css.PauliNoise(two_qubit=0.008, readout=0.015)
    yield Case("Heisenberg, 2 × 3 grid", vectors[:, 0], ensemble, energy, levels[0], 400, 10, noise)

    qubits = line(10)
    state = cirq.Circuit(cirq.X.on_each(qubits[1::2]), cirq.bit_flip(0.002).on_each(qubits))
    order = sum((-1) ** k * cirq.Z(qubit) for k, qubit in enumerate(qubits)) / 10
    yield Case("Néel order with rare flips", state, chain(qubits, 0), order, 0.996, 60, 5)

    qubits, random = line(5), np.random.default_rng(0)
    texts = ["".join(letters) for letters in random.choice(list("IXYZ"), (40, 5))]
    terms = [0.85**k * cirq.DensePauliString(text).on(*qubits) for k, text in enumerate(texts)]
    energy, state = cirq.PauliSum.from_pauli_strings(terms), ansatz(qubits, 0.6)
    truth = expectation(energy, state, qubits)
    yield Case("long terms of falling size", state, chain(qubits, 2), energy, truth, 1500, 1)

    qubits = line(6)
    cut = sum(0.5 - 0.5 * cirq.Z(qubits[k]) * cirq.Z(qubits[k - 1]) for k in range(6))
    phased = np.exp(-0.7j * cut.matrix(qubits).diagonal()) / 8
    state = cirq.kron(*6 * [cirq.unitary(cirq.rx(0.7))]) @ phased
    truth, noise = expectation(cut, state, qubits), css.PauliNoise(two_qubit=0.015, readout=0.04)
    yield Case("QAOA cut", state, chain(qubits, 1), cut, truth, 150, 200, noise, 300)

    qubits = line(16)
    state = graph_state(nx.path_graph(qubits)) + cirq.phase_flip(0.04).on_each(qubits)
    triples = zip(qubits, qubits[1:], qubits[2:])
    witness = sum(cirq.Z(a) * cirq.X(b) * cirq.Z(c) for a, b, c in triples) / 14
    yield Case("cluster stabilizers", state, chain(qubits, 2), witness, 0.92, 50, 1000)


def fidelity_cases():
    qubits = line(5)
    vector = np.isin(np.arange(32), 2 ** np.arange(5)) / 5**0.5
    state, target = 0.8 * np.outer(vector, vector) + 0.2 * np.eye(32) / 32, css.Projector(vector)
    yield Case("depolarized W state", state, chain(qubits, 0), target, 0.8 + 0.2 / 32, 120, 400)

    graph, qubits = grid(3, 3)
    state = graph_state(graph) + cirq.phase_flip(0.0005).on_each(qubits)
    ensemble, target = css.LayeredEnsemble.from_graph(graph, 4), css.Projector(graph_state(graph))
    yield Case("3 × 3 cluster with rare errors", state, ensemble, target, 0.9995**9, 100, 8)

    qubits = line(10)
    circuit = graph_state(nx.cycle_graph(qubits))
    state, target = circuit + cirq.phase_flip(0.18).on_each(qubits), css.Projector(circuit)
    yield Case("ring state of low fidelity", state, chain(qubits, 3), target, 0.82**10, 250, 20)

    qubits = line(7)
    vector, state = ansatz(qubits, 0.8), ansatz(qubits, 0.86)
    target, truth = css.Projector(vector), abs(np.vdot(vector, state)) ** 2
    yield Case("over-rotated ansatz", state, chain(qubits, 4), target, truth, 600, 2)

    qubits = line(14)
    pairs = cirq.Circuit(ghz(qubits[k : k + 2]) for k in range(0, 14, 2))
    state, target = pairs + cirq.depolarize(0.05).on_each(qubits[::2]), css.Projector(pairs)
    noise = css.PauliNoise(two_qubit=0.005, readout=0.01)
    yield Case("seven Bell pairs", state, chain(qubits, 1), target, 0.95**7, 2000, 1, noise)

    qubits = line(5)
    circuit = graph_state(nx.star_graph(qubits))
    state, target = circuit + cirq.phase_flip(0.02).on_each(qubits), css.Projector(circuit)
    noise = css.PauliNoise(two_qubit=0.012, readout=0.025)
    yield Case("dephased star", state, chain(qubits, 2), target, 0.98**5, 200, 50, noise, 200)


def experiments(case):
    """Yields a shadow and its channel for each seed."""
    known = css.MeasurementChannel(case.ensemble, noise=case.noise)
    for random in map(np.random.default_rng, range(RUNS)):
        options = {"repetitions": case.repetitions, "noise": case.noise, "seed": random}
        take = functools.partial(css.simulate, ensemble=case.ensemble, **options)
        shadow, count = take(case.state, num_circuits=case.circuits), case.calibration_circuits
        yield shadow, css.calibrate(take(cirq.Circuit(), num_circuits=count)) if count else known


def linear_row(title, case, data, method):
    """Reports one method, and returns its root mean square error."""
    squares = []

    def run(shadow, channel):
        estimate = css.estimate(shadow, case.observable, method=method, channel=channel)
        squares.append((estimate.value - case.truth) ** 2)
        return estimate

    report(f"{title}, {method}", [functools.partial(run, *pair) for pair in data], case.truth)
    return statistics.fmean(squares) ** 0.5


def other_row(name, state, ensemble, estimate, truth, **options):
    shadows = (css.simulate(state, ensemble, seed=seed, **options) for seed in range(RUNS))
    report(name, (functools.partial(estimate, shadow) for shadow in shadows), truth)


def other_rows():
    qubits = line(6)
    energy = xxz(itertools.pairwise(qubits), 1.5) + 0.4 * sum(map(cirq.X, qubits))
    estimate = functools.partial(css.estimate, observable=energy)
    state, truth = thermal(energy, qubits, 1.5)
    settings = css.design(energy, chain(qubits, 2), num_circuits=60, repetitions=15, seed=0)
    name = "designed, cold XXZ chain in a field, depth 2, 60 × 15"
    other_row(name, state, settings, estimate, truth, repetitions=15)

    vector = ansatz(qubits, 0.1)
    settings = css.design(energy, chain(qubits, 1), num_circuits=300, state=cirq.Circuit(), seed=0)
    name = "designed, XXZ chain near the guessed state, depth 1, 300 × 1"
    other_row(name, vector, settings, estimate, expectation(energy, vector, qubits))

    truth = -np.log2(overlap(*2 * [reduced(state, range(3))]))
    estimate = functools.partial(css.renyi_entropy, qubits=qubits[:3])
    name = "entropy of half a cold XXZ chain, depth 1, 150 × 60"
    other_row(name, state, chain(qubits, 1), estimate, truth, num_circuits=150, repetitions=60)

    for order, count, shots in (3, 80, 40), (4, 250, 10), (3, 700, 2):
        truth = np.trace(np.linalg.matrix_power(reduced(state, range(3)), order)).real
        estimate = functools.partial(css.trace_moment, qubits=qubits[:3], order=order)
        name = f"tr ρ^{order} of half a cold XXZ chain, depth 1, {count} × {shots}"
        options = {"num_circuits": count, "repetitions": shots}
        other_row(name, state, chain(qubits, 1), estimate, truth, **options)


def compare(errors):
    """Prints the errors, and the ratio of that of "auto" to the least of the others."""
    columns, ratios = ["root mean square error", *METHODS, "auto / best"], []
    print("\n|", " | ".join(columns), "|\n|" + " --- |" * len(columns))
    for title, row in errors.items():
        others, ratio = [error for method, error in row.items() if method != "auto"], ""
        if "auto" in row and others:
            ratios.append(row["auto"] / min(others))
            ratio = f"{ratios[-1]:.2f}"
        print("|", " | ".join([title, *(f"{error:.3g}" for error in row.values()), ratio]), "|")
    if ratios:
        mean = statistics.geometric_mean(ratios)
        print(f"\nauto / best: geometric mean {mean:.2f}, worst {max(ratios):.2f}")


print(HEADER)
errors = {}
for case in itertools.chain(pauli_cases(), fidelity_cases()):
    noise = ", calibrated" if case.calibration_circuits else ", known noise" if case.noise else ""
    size = f"depth {len(case.ensemble.layers)}, {case.circuits} × {case.repetitions}"
    title, data = f"{case.name}{noise}, {size}", list(experiments(case))
    errors[title] = {method: linear_row(title, case, data, method) for method in METHODS}
other_rows()
compare(errors)
