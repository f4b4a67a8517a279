"""How often 95% intervals warn, and how often the others miss, over routes, methods and sizes.

Run it with words as arguments to keep only the cases whose names hold them all.
"""

import itertools
import sys
from typing import Any, NamedTuple

import cirq
import networkx as nx
import numpy as np
import quimb.tensor as qtn
from _common import ghz
from _coverage import HEADER, report

import cirq_shallow_shadows as css

RUNS = 400
FEW, MANY = [(30, 100)], [(1000, 1)]
SIZES = [*FEW, (100, 100), *MANY]
line = cirq.LineQubit.range


class Case(NamedTuple):
    """An observable on a state, and the (circuits, repetitions) to try it with.

    No ensemble stands for Haar-random local unitaries.
    """

    name: str
    state: Any
    ensemble: Any
    observable: Any
    truth: float
    sizes: list
    methods: tuple = ("mean", "matched")
    noise: Any = None


def dephased(circuit, qubits, probability):
    return circuit + cirq.phase_flip(probability).on_each(qubits)


def cluster(qubits):
    return cirq.Circuit(cirq.H.on_each(qubits), map(cirq.CZ, qubits, qubits[1:]))


def pauli_cases():
    qubits = line(8)
    bonds = sum(cirq.Z(a) * cirq.Z(b) for a, b in itertools.pairwise(qubits))
    ising = -bonds - sum(map(cirq.X, qubits))
    energies, vectors = np.linalg.eigh(ising.matrix(qubits))
    for depth in 0, 2, 4:
        methods = ("mean", "matched", "median_of_means")[: 3 if depth == 2 else 2]
        name, ensemble = f"Ising energy, depth {depth}", css.Brickwork(qubits, depth)
        yield Case(name, vectors[:, 0], ensemble, ising, energies[0], SIZES, methods)
    string = cirq.PauliString(cirq.Z.on_each(qubits[:4]))
    yield Case("ZZZZ, depth 0", ghz(qubits), css.Brickwork(qubits, 0), string, 1, [(300, 10)])
    noise, ensemble = css.PauliNoise(two_qubit=0.02, readout=0.02), css.Brickwork(qubits, 2)
    yield Case("ZZ bonds, known noise, depth 2", ghz(qubits), ensemble, bonds, 7, FEW, noise=noise)


def dense_cases():
    qubits = line(6)
    vector = ghz(qubits).final_state_vector(dtype=complex)
    rest = np.random.default_rng(0).normal(size=(64, 64))
    terms = sum(cirq.Z(a) * cirq.Z(b) for a, b in itertools.pairwise(qubits))
    terms += cirq.PauliString(cirq.X.on_each(qubits))
    hidden = terms.matrix(qubits) + 1e-3 * (rest + rest.T)
    for name, matrix, depth, sizes in [
        ("with a rare large term", hidden, 0, [(300, 10)]),
        ("with a rare large term", hidden, 2, FEW),
        ("at random", rest + rest.T, 1, FEW + MANY),
    ]:
        yield Case(
            f"Hermitian {name}, depth {depth}",
            ghz(qubits),
            css.Brickwork(qubits, depth),
            css.Hermitian(matrix, qubits),
            np.vdot(vector, matrix @ vector).real,
            sizes,
            ("mean",),
        )


def stabilizer_cases():
    for size, depth, sizes in (4, 1, FEW), (8, 0, SIZES), (8, 3, SIZES), (22, 4, SIZES[1:]):
        qubits, probability = line(size), 0.3 / size
        state = dephased(ghz(qubits), qubits, probability)
        truth = (1 + (1 - 2 * probability) ** size) / 2
        name, target = f"dephased GHZ, n = {size}, depth {depth}", css.Projector(ghz(qubits))
        yield Case(name, state, css.Brickwork(qubits, depth), target, truth, sizes)
    qubits = line(12)
    ensemble, target = css.Brickwork(qubits, 3), css.Projector(cluster(qubits))
    for kind, state, truth in [
        ("pure", cluster(qubits), 1),
        ("dephased", dephased(cluster(qubits), qubits, 0.01), 0.99**12),
        ("orthogonal", cluster(qubits) + cirq.Z(qubits[0]), 0),
    ]:
        yield Case(f"{kind} cluster, n = 12, depth 3", state, ensemble, target, truth, FEW + MANY)
    name, noise = (
        "cluster, known noise, n = 12, depth 3",
        css.PauliNoise(two_qubit=0.01, readout=0.01),
    )
    yield Case(name, cluster(qubits), ensemble, target, 1, [(100, 100)], noise=noise)
    qubits = line(50)
    name, target = "pure GHZ, n = 50, depth 4", css.Projector(ghz(qubits))
    yield Case(name, ghz(qubits), css.Brickwork(qubits, 4), target, 1, [(100, 1)], ("mean",))


def other_state_cases():
    for size, route, sizes in (8, "table", FEW + MANY), (12, "vector", FEW):
        first, second = (
            qtn.MPS_rand_state(size, 2, dtype=complex, seed=seed).to_dense().ravel()
            for seed in (1, 2)
        )
        state = (first + 0.6 * second) / np.linalg.norm(first + 0.6 * second)
        name = f"random state as a {route}, n = {size}, depth 2"
        truth = abs(np.vdot(first, state)) ** 2
        yield Case(name, state, css.Brickwork(line(size), 2), css.Projector(first), truth, sizes)
    qubits, target = line(18), css.Projector(qtn.MPS_ghz_state(18))
    ensemble = css.Brickwork(qubits, 2, periodic=False)
    yield Case("GHZ as an MPS, n = 18, depth 2", ghz(qubits), ensemble, target, 1, [(300, 1)])


def wide_cases():
    """A grid too deep for exact eigenvalues, so that the particle filter scores it."""
    graph = nx.relabel_nodes(nx.grid_2d_graph(7, 7), lambda node: cirq.GridQubit(*node))
    target = cirq.Circuit(cirq.H.on_each(graph), cirq.CZ.on_each(graph.edges))
    ensemble = css.LayeredEnsemble.from_graph(graph, 8, gate=cirq.CZ)
    name, state = "dephased cluster, 7 × 7 grid, depth 8", dephased(target, list(graph), 0.005)
    yield Case(name, state, ensemble, css.Projector(target), 0.995**49, [(100, 100)])


def unitary_cases():
    qubits = line(4)
    vector, name = ghz(qubits).final_state_vector(dtype=complex), "local unitaries"
    state = vector + 0.5 * cirq.testing.random_superposition(16, random_state=0)
    state /= np.linalg.norm(state)
    truth = abs(np.vdot(vector, state)) ** 2
    yield Case(f"fidelity, {name}", state, None, css.Projector(vector), truth, FEW + MANY)
    string = cirq.PauliString(cirq.X.on_each(qubits))
    yield Case(f"XXXX, {name}", vector, None, string, 1, FEW + MANY, ("mean",))


def haar_shadow(vector, circuits, repetitions, seed):
    """Measures a state vector after Haar-random one-qubit unitaries."""
    size, random = len(vector).bit_length() - 1, np.random.default_rng(seed)
    unitaries = np.linalg.qr(random.normal(size=(circuits, size, 2, 2, 2)) @ [1, 1j])[0].mT
    states = np.broadcast_to(vector, (circuits, len(vector)))
    for k in range(size):  # Turns the leading qubit, and moves it to the back.
        states = (unitaries[:, k] @ states.reshape(circuits, 2, -1)).mT
    bounds = np.cumsum(np.abs(states.reshape(circuits, -1)) ** 2, axis=1)
    outcomes = (random.random((circuits, repetitions, 1)) > bounds[:, None, :-1]).sum(axis=2)
    bits = (outcomes[..., None] >> np.arange(size)[::-1]) & 1
    return css.Shadow.from_local_unitaries(unitaries, bits)


def rows(case, circuits, repetitions, seed):
    """Yields whether each method meets the criteria. They share the data."""
    options = {"repetitions": repetitions, "noise": case.noise, "seed": seed}
    if case.ensemble is None:
        whole = haar_shadow(case.state, RUNS * circuits, repetitions, seed)
    else:
        whole = css.simulate(case.state, case.ensemble, num_circuits=RUNS * circuits, **options)
    channel = css.MeasurementChannel(whole.ensemble, noise=case.noise)
    scores = css.snapshot_values(whole, case.observable, channel=channel).mean(axis=1)
    plain = [
        css.Estimate(run.mean(), run.std(ddof=1) / circuits**0.5, 0, circuits - 1)
        for run in scores.reshape(RUNS, circuits)
    ]
    shadows = [whole[k * circuits : (k + 1) * circuits] for k in range(RUNS)]
    for method in case.methods:
        runs = [
            lambda s=s, m=method: css.estimate(s, case.observable, method=m, channel=channel)
            for s in shadows
        ]
        name = f"{case.name}, {circuits} × {repetitions}, {method}"
        yield report(name, runs, case.truth, plain)


print(HEADER)
met = []
groups = pauli_cases, dense_cases, stabilizer_cases, other_state_cases, wide_cases, unitary_cases
for number, case in enumerate(case for group in groups for case in group()):
    if all(word in case.name for word in sys.argv[1:]):
        for circuits, repetitions in case.sizes:
            met += rows(case, circuits, repetitions, seed=1000 * circuits + number)
print(f"\n{sum(met)} of {len(met)} rows meet both criteria.")
