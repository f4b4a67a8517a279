"""GHZ fidelities and Clifford simulation, against plain loops over stim."""

import cirq
import numpy as np
import stim
from _common import compare, ghz, seconds

import cirq_shallow_shadows as css

SINGLES, BRICKS = list(stim.Tableau.iter_all(1)), list(stim.Tableau.iter_all(2))


def plain_gates(size, depth, count):
    """Draws (tableau, targets) for each gate ahead of time, so that the loops pay only for stim."""
    random = np.random.default_rng(0)
    pairs = [[k, (k + 1) % size] for layer in range(depth) for k in range(layer % 2, size, 2)]
    return [
        [(SINGLES[random.integers(24)], [k]) for k in range(size)]
        + [(BRICKS[random.integers(11520)], pair) for pair in pairs]
        for _ in range(count)
    ]


def build_tableaux(size, circuits):
    for gates in circuits:
        tableau = stim.Tableau(size)
        for gate, targets in gates:
            tableau.append(gate, targets)


def simulate_ghz(size, circuits):
    start = stim.TableauSimulator()
    start.h(0)
    start.cnot(*(q for k in range(size - 1) for q in (k, k + 1)))
    for gates in circuits:
        simulator = start.copy()
        for gate, targets in gates:
            simulator.do_tableau(gate, targets)
        simulator.measure_many(*range(size))


def setting(size, depth):
    qubits = cirq.LineQubit.range(size)
    return ghz(qubits), css.Brickwork(qubits, depth)


def compare_fidelity(size, depth, count):
    state, ensemble = setting(size, depth)
    shadow = css.simulate(state, ensemble, num_circuits=count, seed=0)
    circuits = plain_gates(size, depth, count)
    ours = seconds(lambda: css.fidelity(shadow, state))
    theirs = seconds(lambda: build_tableaux(size, circuits))
    job = f"fidelity, n={size}, depth {depth}, {count} snapshots ({ours / count * 1e6:.3g} µs each)"
    compare(job, ours, theirs, "building tableaux")


def compare_simulation(size, depth, count):
    state, ensemble = setting(size, depth)
    circuits = plain_gates(size, depth, count)
    ours = seconds(lambda: css.simulate(state, ensemble, num_circuits=count, seed=0))
    theirs = seconds(lambda: simulate_ghz(size, circuits))
    compare(
        f"simulate, n={size}, depth {depth}, {count} circuits", ours, theirs, "TableauSimulator"
    )


compare_fidelity(8, 3, 20_000)
compare_fidelity(50, 6, 5000)
compare_simulation(8, 3, 20_000)
compare_simulation(100, 5, 2000)
