"""The time of an estimate on each route: plain, with known noise, and with a calibration.

*First* is the first call with a new channel, and *again* a repeated one. Pass words to run only the
rows that contain them.
"""

import functools
import gc
import sys
import tracemalloc

import cirq
import networkx as nx
import numpy as np
import quimb.tensor as qtn
from _common import ghz, seconds, timed, zzz_plus_x

import cirq_shallow_shadows as css

line = cirq.LineQubit.range
random = np.random.default_rng(0)


def cluster(qubits, edges=None):
    edges = edges or list(zip(qubits, qubits[1:]))
    return cirq.Circuit(cirq.H.on_each(qubits), cirq.CZ.on_each(edges))


def cases():
    """Yields a name, a state, an ensemble, an observable, a method, circuits and repetitions."""
    for size, method in (8, "mean"), (50, "mean"), (50, "matched"):
        qubits = line(size)
        ring, energy = css.Brickwork(qubits, 2), zzz_plus_x(qubits)
        yield f"energy, n = {size}", cirq.Circuit(), ring, energy, method, 2000, 100
    graph = nx.relabel_nodes(nx.grid_2d_graph(6, 6), lambda node: cirq.GridQubit(*node))
    grid = css.LayeredEnsemble.from_graph(graph, 4, gate=cirq.CZ)
    bonds = sum(cirq.Z(a) * cirq.Z(b) for a, b in graph.edges)
    yield "energy, 6 × 6 grid", cirq.Circuit(), grid, bonds, "matched", 1000, 100
    for size, depth, method in (12, 3, "mean"), (12, 3, "matched"), (30, 4, "matched"):
        state, ring = cluster(line(size)), css.Brickwork(line(size), depth)
        yield f"cluster, n = {size}", state, ring, css.Projector(state), method, 2000, 100
    state, ring = ghz(line(40)), css.Brickwork(line(40), 2, periodic=False)
    yield "GHZ by the trellis, n = 40", state, ring, css.Projector(state), "matched", 2000, 10
    state, wide = cluster(list(graph), graph.edges), css.LayeredEnsemble.from_graph(graph, 8)
    yield "cluster, 6 × 6 grid", state, wide, css.Projector(state), "matched", 1000, 100
    state, whole = cluster(line(8)), css.GlobalClifford(line(8))
    yield "cluster, global Clifford", state, whole, css.Projector(state), "mean", 2000, 100
    for size, route in (6, "table"), (12, "vector"):
        state = cirq.testing.random_superposition(2**size, random_state=0)
        ring = css.Brickwork(line(size), 2)
        yield f"state as a {route}", state, ring, css.Projector(state), "mean", 2000, 100
    state, chain = qtn.MPS_rand_state(24, 2, seed=0), css.Brickwork(line(24), 2, periodic=False)
    yield "MPS, n = 24", state, chain, css.Projector(state), "mean", 2000, 10
    qubits = line(8)
    ring, energy = css.Brickwork(qubits, 2), zzz_plus_x(qubits)
    settings = css.design(energy, ring, num_circuits=100, repetitions=1000, seed=0)
    yield "designed energy, n = 8", cirq.Circuit(), settings, energy, "mean", 100, 1000


def row(name, state, circuits, observable, method, count, repetitions):
    ensemble = getattr(circuits, "ensemble", circuits)
    first, again = np.empty((2, 3, 2))
    for k in range(3):  # New noise each time, since eigenvalues are remembered.
        rates = {q: random.uniform(0.005, 0.015) for q in ensemble.qubits}
        noise = css.PauliNoise(two_qubit=0 if ensemble.layers is None else 0.003, readout=rates)
        options = {"repetitions": repetitions, "noise": noise, "seed": random}
        shadow = css.simulate(state, circuits, num_circuits=count, **options)
        zeros = css.simulate(cirq.Circuit(), ensemble, num_circuits=max(count, 1000), **options)
        call = functools.partial(css.estimate, shadow, observable, method=method)
        channels = css.MeasurementChannel(ensemble, noise=noise), css.calibrate(zeros)
        for j, channel in enumerate(channels):
            first[k, j], result = timed(functools.partial(call, channel=channel))
            again[k, j], _ = timed(functools.partial(call, channel=channel))
    cells = [f"{name}, {method}", f"{result:.3f}", f"{1e3 * seconds(call, 5):.3g}"]
    for known, calibrated in first.min(axis=0), again.min(axis=0):
        cells.append(f"{1e3 * known:.3g}, {1e3 * calibrated:.3g}: {calibrated / known:.1f}×")
    print("|", " | ".join(cells), "|", flush=True)


def small_and_large():
    qubits = line(4)
    for count in 100, 10**6:
        shadow = css.simulate(ghz(qubits), css.Brickwork(qubits, 2), num_circuits=count, seed=0)
        call = functools.partial(css.estimate, shadow, zzz_plus_x(qubits))
        print(f"{count} circuits: {1e3 * seconds(call, 200 if count == 100 else 5):.3g} ms")
    for name, kept in ("estimate", call), ("purity", lambda: css.purity(shadow, qubits)):
        kept()
        tracemalloc.start()
        result = kept()
        gc.collect()
        before = tracemalloc.get_traced_memory()[0]
        del result
        gc.collect()
        print(f"One {name} of them holds {before - tracemalloc.get_traced_memory()[0]} bytes.")
        tracemalloc.stop()


print("| case | calibrated | plain, ms | first: known, calibrated | again: known, calibrated |")
print("| --- | --- | --- | --- | --- |")
for case in cases():
    if all(word in case[0] for word in sys.argv[1:]):
        row(*case)
if sys.argv[1:] in ([], ["circuits"]):
    small_and_large()
