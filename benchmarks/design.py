"""Designed circuits: their exact error, their error bars, and the time that designing takes.

The molecules come from `molecules.npz` in the folder that `SHALLOW_SHADOWS_DATA` names, or from
the file given with `--molecules`. No error is sampled: it follows from the state and from
which terms each circuit measures, as stim finds them.
"""

import argparse
import functools
import itertools
import os
import pathlib
import time

import _coverage
import cirq
import networkx as nx
import numpy as np
import scipy.sparse
import scipy.sparse.linalg
import stim

import cirq_shallow_shadows as css

SHOTS, RUNS = 1000, 2000
# In millihartree: at depth 0, at depth 2, and at depth 2 with the Hartree-Fock state.
GOALS = {"H2": (50, 37, 24), "LiH": (33, 25, 18), "H2O": (105, 82, 60)}


class Problem:
    """A Pauli sum, given as texts such as "XIZ", and the moments of its terms in a state."""

    def __init__(self, qubits, texts, coefficients, vector=None):
        kept = [k for k, text in enumerate(texts) if set(text) != {"I"}]
        self.qubits, self.coefficients = qubits, np.real(coefficients)[kept]
        self.texts = [str(texts[k]) for k in kept]
        self.terms = [cirq.DensePauliString(text).on(*qubits) for text in self.texts]
        self.observable = cirq.PauliSum.from_pauli_strings(
            [float(c) * term for c, term in zip(self.coefficients, self.terms)]
        )
        self.xs, self.zs = np.array([stim.PauliString(t).to_numpy() for t in self.texts]).swapaxes(
            0, 1
        )
        if vector is not None:
            self.set_state(vector)

    def set_state(self, vector):
        occupied = np.flatnonzero(np.abs(vector) > 1e-8)
        powers = 1 << np.arange(len(self.qubits))[::-1]
        signs = 1.0 - 2 * (np.bitwise_count((self.zs @ powers)[:, None] & occupied) & 1)
        values = 1j ** (self.xs & self.zs).sum(axis=1)[:, None] * signs * vector[occupied]
        columns = (self.xs @ powers)[:, None] ^ occupied
        images = scipy.sparse.csr_array(  # Row k is term k times the state.
            (values.ravel(), columns.ravel(), len(occupied) * np.arange(len(values) + 1)),
            shape=(len(values), len(vector)),
        )
        self.means = (images @ vector.conj()).real
        self.products = (images @ images.conj().T).toarray().real

    def measured_by(self, settings):
        """Says which terms each circuit measures, shape (circuits, terms)."""
        rows, bits = [], np.hstack([self.xs, self.zs]).astype(np.float32)
        for i in range(len(settings)):
            x_to_x, _, z_to_x, *_ = settings.tableau(i).to_numpy()
            rows.append(~(bits @ np.vstack([x_to_x, z_to_x]) % 2).any(axis=1))
        return np.array(rows)

    def error(self, measured, shots=1):
        """Returns the root mean square error, with `shots` for each row of `measured`."""
        measured = measured.astype(float)
        together = shots * measured.T @ measured
        hits = together.diagonal()
        weights = np.divide(self.coefficients, hits, out=np.zeros(len(hits)), where=hits > 0)
        covariances = self.products - np.outer(self.means, self.means)
        bias = (self.coefficients * self.means)[hits == 0].sum()
        return np.sqrt(weights @ (together * covariances) @ weights + bias**2)

    def grouped_error(self):
        """Returns the error of Cirq's greedy groups, with equal shots for each."""
        settings = list(cirq.work.observables_to_settings(self.terms, self.qubits))
        numbers = {setting: k for k, setting in enumerate(settings)}
        groups = cirq.work.group_settings_greedy(settings).values()
        measured = np.zeros((len(groups), len(settings)), bool)
        for row, group in zip(measured, groups):
            row[[numbers[setting] for setting in group]] = True
        return self.error(measured, SHOTS / len(groups))

    def noisy_error(self, settings, gate_errors, readout_errors):
        """Returns the error of the corrected estimate, with depolarizing noise after each CZ.

        The product of two terms has a damping of its own, so paths are followed as bits.
        """
        measured, paths = self.measured_by(settings), []
        for i, row in enumerate(measured):
            codes, logarithms = self._paths(settings.circuit(i), row, gate_errors, readout_errors)
            dampings = np.exp((codes != 0) @ logarithms)
            paths.append(
                (np.flatnonzero(row), dampings, np.exp((codes[:, None] != codes) @ logarithms))
            )
        totals, variance = np.zeros(len(self.terms)), 0
        for terms, dampings, _ in paths:
            totals[terms] += dampings**2
        for terms, dampings, joint in paths:
            weights, means = self.coefficients[terms] * dampings / totals[terms], self.means[terms]
            moments = joint * self.products[np.ix_(terms, terms)]
            variance += weights @ moments @ weights - (weights @ (dampings * means)) ** 2
        return np.sqrt(variance + (self.coefficients * self.means)[totals == 0].sum() ** 2)

    def _paths(self, circuit, chosen, gate_errors, readout_errors):
        """Returns the letters of some terms at each CZ and readout, and the log damping there."""
        xs, zs = self.xs[chosen].T.copy(), self.zs[chosen].T.copy()
        codes, logarithms = [], []
        for operation in circuit.all_operations():
            a, *others = map(self.qubits.index, operation.qubits)
            if others:
                (b,) = others
                zs[a], zs[b] = zs[a] ^ xs[b], zs[b] ^ xs[a]
                codes.append(xs[a] + 2 * zs[a] + 4 * xs[b] + 8 * zs[b])
                logarithms.append(np.log1p(-16 / 15 * gate_errors[tuple(sorted(operation.qubits))]))
            else:
                xx, xz, zx, zz = bits_of(operation.gate)
                xs[a], zs[a] = xs[a] & xx ^ zs[a] & zx, xs[a] & xz ^ zs[a] & zz
        logarithms += [np.log1p(-2 * readout_errors[qubit]) for qubit in self.qubits]
        return np.array([*codes, *zs]).T, np.array(logarithms)


@functools.cache
def bits_of(gate):
    tableau = stim.Tableau.from_unitary_matrix(cirq.unitary(gate), endian="big")
    return [bool(part[0, 0]) for part in tableau.to_numpy()[:4]]


def timed_design(observable, ensemble, num_circuits=SHOTS, **options):
    start = time.process_time()
    settings = css.design(observable, ensemble, num_circuits=num_circuits, **options)
    return time.process_time() - start, settings


def line(qubits, depth):
    return css.Brickwork(qubits, depth, periodic=False)


def read_molecules(path):
    """Yields each molecule's name, its problem in the ground state, and a Hartree-Fock circuit."""
    data = np.load(path)
    for name in (key.removesuffix("_paulis") for key in data if key.endswith("_paulis")):
        texts, bits = data[f"{name}_paulis"], str(data[f"{name}_hartree_fock"])
        qubits = cirq.LineQubit.range(len(bits))
        problem = Problem(qubits, texts, data[f"{name}_coefficients"], data[f"{name}_ground_state"])
        yield name, problem, cirq.Circuit(cirq.X(q) for q, bit in zip(qubits, bits) if bit == "1")


def molecules(path, seed):
    for name, problem, guess in read_molecules(path):
        print(f"{name}, {len(problem.qubits)} qubits, {len(problem.terms)} terms")
        print(f"  Cirq's greedy groups: {1000 * problem.grouped_error():.1f} mHa")
        goals = dict(zip([(0, False), (2, False), (2, True)], GOALS.get(name, ())))
        for depth, is_guessed in (0, False), (2, False), (4, False), (2, True), (4, True):
            state, ensemble = guess if is_guessed else None, line(problem.qubits, depth)
            seconds, settings = timed_design(problem.observable, ensemble, state=state, seed=seed)
            measured, goal = problem.measured_by(settings), goals.get((depth, is_guessed), "none")
            print(
                f"  depth {depth}{', Hartree-Fock' * is_guessed}: "
                f"{1000 * problem.error(measured):.1f} mHa (goal {goal}), "
                f"{(~measured.any(axis=0)).sum()} terms left out, {seconds:.1f} CPU s",
                flush=True,
            )


def heisenberg(qubits, edges):
    texts = [
        "".join(letter if qubit in edge else "I" for qubit in qubits)
        for edge, letter in itertools.product(edges, "XYZ")
    ]
    return Problem(qubits, texts, np.ones(len(texts)))


def scaling(path, seed):
    _, problem, _ = max(read_molecules(path), key=lambda molecule: len(molecule[1].terms))
    terms, ensemble = list(problem.observable), line(problem.qubits, 2)
    for step, count in (4, SHOTS), (2, SHOTS), (1, SHOTS), (1, 2 * SHOTS), (1, 4 * SHOTS):
        observable = cirq.PauliSum.from_pauli_strings(terms[::step])
        seconds, _ = timed_design(observable, ensemble, count, seed=seed)
        print(f"{len(observable)} terms, {count} circuits: {seconds:.1f} CPU s", flush=True)
    for size in 50, 100:
        qubits = cirq.LineQubit.range(size)
        chain = heisenberg(qubits, list(itertools.pairwise(qubits)))
        seconds, settings = timed_design(chain.observable, line(qubits, 2), seed=seed)
        hits = chain.measured_by(settings).sum(axis=0)
        print(
            f"Heisenberg chain of {size}, depth 2: {seconds:.1f} CPU s; each term has "
            f"{hits.min()} to {hits.max()} shots, where depth 0 allows {SHOTS // 3}",
            flush=True,
        )


def grid(_path, seed):
    """The 4 x 4 Heisenberg model in its ground state, where Willow's placement puts the grid."""
    graph = nx.relabel_nodes(nx.grid_2d_graph(4, 4), lambda node: cirq.GridQubit(*node))
    qubits, whole = sorted(graph), css.LayeredEnsemble.from_graph(graph, 4)
    problem = heisenberg(qubits, list(graph.edges))
    matrix = sum(term_matrix(text) for text in problem.texts).real
    start = np.random.default_rng(0).normal(size=matrix.shape[0])
    vector = scipy.sparse.linalg.eigsh(matrix, 1, which="SA", v0=start)[1][:, 0]
    problem.set_state(vector)
    # In a template each of these bricks has one CZ, so a pair's rate is that of its CZ.
    fixed = css.LayeredEnsemble.from_graph(graph, 4, gate=cirq.CZ)
    noise = css.Target.virtual("willow_pink").noise(fixed, form="template")
    for name, guess in ("no guess", None), ("the ground state as the guess", vector):
        for depth in 0, 2, 4:
            ensemble = css.LayeredEnsemble(qubits, whole.layers[:depth])
            pairs = [tuple(sorted(pair)) for layer in ensemble.layers for pair in layer]
            per_brick = {pair: 1.5 * noise.two_qubit[pair] for pair in pairs}
            own = css.PauliNoise(two_qubit=per_brick, readout=noise.readout)
            ideal, aware = (
                timed_design(problem.observable, ensemble, state=guess, noise=each, seed=seed)[1]
                for each in (None, own)
            )
            clean = problem.error(problem.measured_by(ideal))
            noisy = problem.noisy_error(aware, noise.two_qubit, noise.readout)
            if depth == 0:
                at_depth_0 = np.array([clean, noisy])
            gains = (at_depth_0 / [clean, noisy]) ** 2
            print(
                f"4 x 4 Heisenberg, {name}, depth {depth}: error {clean:.3f} without noise and "
                f"{noisy:.3f} with Willow's; depth 0 needs {gains[0]:.2f} and {gains[1]:.2f} "
                "times the shots",
                flush=True,
            )


def coverage(path, seed):
    """Prints how often 95% intervals hold the ground energy of the smallest molecule."""
    name, problem, right = min(read_molecules(path), key=lambda molecule: len(molecule[1].terms))
    qubits, vector = problem.qubits, np.load(path)[f"{name}_ground_state"]
    wrong = cirq.Circuit(cirq.H.on_each(qubits))
    guesses = {"no": None, "a right": right, "a wrong": wrong}
    print(_coverage.HEADER)
    for (circuits, shots), guess in itertools.product([(SHOTS, 1), (50, 100)], guesses):
        options = {"repetitions": shots, "state": guesses[guess], "seed": seed}
        _, settings = timed_design(problem.observable, line(qubits, 2), circuits, **options)
        bits = css.simulate(vector, settings, repetitions=RUNS * shots, seed=seed).bits
        runs = [
            functools.partial(css.estimate, css.Shadow(settings, part), problem.observable)
            for part in np.split(bits, RUNS, axis=1)
        ]
        case = f"{name}, {circuits} x {shots} shots, {guess} guess"
        _coverage.report(case, runs, problem.coefficients @ problem.means)


def willow(path, seed):
    """The Hartree-Fock energy of the smallest molecule, on the noisy virtual Willow."""
    _, problem, circuit = min(read_molecules(path), key=lambda molecule: len(molecule[1].terms))
    qubits, target = problem.qubits, css.Target.virtual("willow_pink")
    problem.set_state(circuit.final_state_vector(qubit_order=qubits, dtype=np.complex128))
    ensemble, sampler = line(qubits, 2), target.sampler(seed=seed)
    options = {"repetitions": 100, "target": target, "seed": seed}
    _, settings = timed_design(problem.observable, ensemble, 100, state=circuit, **options)
    shadow = css.collect(sampler, circuit, settings, calibrate=True, **options)
    predicted = css.MeasurementChannel(ensemble, noise=target.noise(ensemble))
    print(f"Hartree-Fock energy less its constant: {problem.coefficients @ problem.means:.4f}")
    for name, channel in (
        ("raw", css.MeasurementChannel(ensemble)),
        ("predicted", predicted),
        ("calibrated", None),
    ):
        print(f"  {name}: {css.estimate(shadow, problem.observable, channel=channel)}")


def term_matrix(text):
    factors = (scipy.sparse.csr_array(cirq.unitary(getattr(cirq, letter))) for letter in text)
    return functools.reduce(lambda a, b: scipy.sparse.kron(a, b, "csr"), factors)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (molecules, scaling, grid, coverage, willow)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=parts, help="run one part")
    parser.add_argument("--molecules", type=pathlib.Path, help="a file of molecules")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    folder = pathlib.Path(os.environ.get("SHALLOW_SHADOWS_DATA", "."))
    file = options.molecules or folder / "molecules.npz"
    pair = cirq.LineQubit.range(2)
    seconds, _ = timed_design(cirq.X(pair[0]), line(pair, 1), 1, seed=0)
    print(f"First call, which compiles the kernels or loads them: {seconds:.1f} CPU s")
    for name, part in parts.items():
        if options.only not in (None, name):
            continue
        if part is grid or file.exists():
            part(file, options.seed)
        else:
            print(f"Skipped {name}: {file} does not exist.")
