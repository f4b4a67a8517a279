"""The error of each method of `purity`. The argument "gain" or "scan" prints one table alone."""

import itertools
import sys

import cirq
import numpy as np
from _common import ghz
from _quench import overlap, quench, reduced

import cirq_shallow_shadows as css

Q = cirq.LineQubit.range(10)
random = np.random.default_rng(0)


def errors(state, sizes, depth, circuits, repetitions, runs):
    """Returns squared errors (runs, methods, sizes) of pooled, across and within, for a vector."""
    qubits = Q[: len(state).bit_length() - 1]
    exact = [overlap(*2 * [reduced(state, range(size))]) for size in sizes]
    methods = ["pooled", "across", "within"][: 2 + (repetitions > 1)]
    ensemble, values = css.Brickwork(qubits, depth), []
    for _ in range(runs):
        options = {"num_circuits": circuits, "repetitions": repetitions, "seed": random}
        shadow = css.simulate(state, ensemble, **options)
        values.append([[css.purity(shadow, Q[:k], method=m).value for k in sizes] for m in methods])
    return np.square(np.array(values) - exact)


def unmeasured(state):
    """Returns the error that 200 circuits of depth 0 leave by missing some Paulis altogether."""
    matrix, variance = reduced(state, range(4)), 0
    for letters in itertools.product(range(4), repeat=4):
        probability = (1 - 3.0 ** -np.count_nonzero(letters)) ** 200
        expectation = overlap(cirq.unitary(cirq.DensePauliString(letters)), matrix)
        variance += expectation**4 * probability / (1 - probability)
    return variance**0.5 / 16


def gains():
    print("| 4 qubits of 8, depth 0, 200 × 1000 | pooled | across | within | gain | unmeasured |")
    print("| --- | --- | --- | --- | --- | --- |")
    states = {f"quench for the time {time}": quench(8, time) for time in (0.25, 0.5, 1, 2)}
    states["maximally mixed"] = np.eye(16).ravel() / 4
    for name, state in states.items():
        pooled, *others = np.sqrt(errors(state, [4], 0, 200, 1000, 300).mean(axis=0)[:, 0])
        cells = " | ".join(f"{error:.2g}" for error in (pooled, *others))
        print(f"| {name} | {cells} | {min(others) / pooled:.2g} | {unmeasured(state):.2g} |")


def ratios(squares):
    """Returns the pooled error over the better of the others for each size, with its own error."""

    def ratio(some):
        pooled, *others = np.sqrt(some.mean(axis=0))
        return pooled / np.min(others, axis=0)

    errors = np.std([ratio(random.choice(squares, len(squares))) for _ in range(200)], axis=0)
    return [f"{value:.2f} ± {error:.2f}" for value, error in zip(ratio(squares), errors)]


def scan():
    print("| qubits | 2 of 6 | 4 of 6 | 6 | 8 of 10 | 10 |\n|" + " --- |" * 6)
    quenches = quench(6, 1), quench(10, 1)
    cats = [ghz(Q[:size]).final_state_vector(dtype=complex) for size in (6, 10)]
    for name, (small, large), depth in (
        ("quench", quenches, 0),
        ("quench", quenches, 2),
        ("GHZ", cats, 0),
    ):
        for *shape, runs in (5000, 1, 100), (500, 150, 100), (100, 10_000, 20):
            cells = ratios(errors(small, [2, 4, 6], depth, *shape, runs))
            # Large subsets are slow, and there the methods' errors go closely together.
            cells += ratios(errors(large, [8, 10], depth, *shape, 10))
            print(f"| {name}, depth {depth}, {shape[0]} × {shape[1]} |", " | ".join(cells), "|")


for table in gains, scan:
    if not sys.argv[1:] or table.__name__.startswith(sys.argv[1]):
        table()
