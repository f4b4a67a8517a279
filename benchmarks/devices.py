"""Placement and compilation on Google's virtual chips."""

import time
import warnings

import cirq
import networkx as nx
import numpy as np
from _common import compare, ghz, seconds, timed

import cirq_shallow_shadows as css


def cost(graph, ring):
    couplers = sum(graph.edges[edge]["error"] for edge in zip(ring, ring[1:] + ring[:1]))
    return couplers + sum(graph.nodes[qubit]["error"] for qubit in ring)


def count_czs(circuits):
    return np.mean([sum(op.gate == cirq.CZ for op in c.all_operations()) for c in circuits])


willow = css.Target.virtual("willow_pink")
for size in 8, 12:
    rings = [cycle for cycle in nx.simple_cycles(willow.graph, size) if len(cycle) == size]
    best = min(cost(willow.graph, ring) for ring in rings)
    print(
        f"ring of {size}: cost {cost(willow.graph, willow.find_ring(size)):.6f}, "
        f"best of {len(rings)} {best:.6f}"
    )
for name, most in ("rainbow", 16), ("weber", 48), ("willow_pink", 98):
    target = css.Target.virtual(name)
    times = {
        n: timed(lambda n=n, target=target: target.find_ring(n))[0] for n in range(4, most + 1, 2)
    }
    slowest = max(times, key=times.get)
    print(
        f"{name}: ring of {most} in {times[most]:.2g} s; "
        f"slowest is {slowest}, in {times[slowest]:.2g} s",
        flush=True,
    )

qubits = willow.find_ring(20)
czs = [
    count_czs(
        css.compile_experiment(
            cirq.Circuit(), css.Brickwork(qubits, d).sample(1000, seed=0), willow
        ).circuits()
    )
    / 10
    for d in (1, 2)
]
print(f"CZs for each brick: {czs[1] - czs[0]:.3f}, and {czs[0]:.3f} in the last layer")

settings = css.Brickwork(qubits, 3).sample(1000, seed=0)
ours, circuits = timed(lambda: css.compile_experiment(ghz(qubits), settings, willow).circuits())
plain = [ghz(qubits) + settings.circuit(i) + cirq.measure(*qubits) for i in range(50)]
theirs, compiled = timed(
    lambda: [cirq.optimize_for_target_gateset(c, gateset=cirq.CZTargetGateset()) for c in plain]
)
compare(
    "1000 circuits, n=20, depth 3", ours, theirs * 20, "Cirq's optimiser (20 × its time for 50)"
)
print(f"CZs in each circuit: {count_czs(circuits[:50]):.1f}, against {count_czs(compiled):.1f}")

qubits = willow.find_ring(50)
settings = css.Brickwork(qubits, 4).sample(10_000, seed=0)
making, experiment = timed(lambda: css.compile_experiment(ghz(qubits), settings, willow))
sweeping, _ = timed(lambda: (experiment.template, experiment.sweep))
print(f"template and sweep for 10,000 circuits, n=50, depth 4: {making + sweeping:.2g} s")


def shuffled(graph, random):
    """Returns a graph's edges on line qubits, in an order that says nothing of its shape."""
    names = dict(zip(graph, map(cirq.LineQubit, random.permutation(len(graph)).tolist())))
    return [(names[a], names[b]) for a, b in graph.edges]


random, line = np.random.default_rng(0), cirq.LineQubit.range(50)
patch = nx.Graph(willow.graph.subgraph(willow.find_patch(50)))
triangles = [*zip(line, line[1:]), *zip(line[::5], line[2::5])]
for name, pairs, depth in (
    ("a cluster state on a shuffled patch", shuffled(patch, random), 0),
    ("a shuffled tree", shuffled(nx.random_spanning_tree(patch, seed=0), random), 0),
    ("a chain, under a ring of bricks", list(zip(line, line[1:])), 2),
    ("a chain with triangles, which needs SWAPs", triangles, 1),
):
    target, ensemble = css.Target.virtual("willow_pink"), css.Brickwork(line, depth)
    state = cirq.Circuit(cirq.H.on_each(line), cirq.CZ.on_each(pairs))
    start = time.process_time()
    best = target.place(ensemble, state)
    took = time.process_time() - start
    settings = ensemble.sample(1, seed=0)
    with warnings.catch_warnings(action="ignore"):
        bricks, default, placed = (
            count_czs(css.compile_experiment(c, settings, target, placement=p).circuits())
            for c, p in ((cirq.Circuit(), None), (state, None), (state, best))
        )
    print(
        f"place, 50 qubits, {name}: {took:.2g} CPU s; {len(pairs)} CZs become "
        f"{placed - bricks:.0f}, and {default - bricks:.0f} by default"
    )

qubits = sorted(willow.graph)
cluster = cirq.Circuit(cirq.H.on_each(qubits), cirq.CZ.on_each(willow.graph.edges))
settings = css.LayeredEnsemble.from_graph(willow.graph, 8, gate=cirq.CZ).sample(500, seed=0)
experiment = css.compile_experiment(cluster, settings, willow)
circuits, template, sweep = experiment.circuits(), experiment.template, experiment.sweep
for form, run in (
    ("circuits", lambda chip: [chip.run(circuit, repetitions=1000) for circuit in circuits]),
    ("template", lambda chip: chip.run_sweep(template, sweep, repetitions=1000)),
):
    alone = seconds(lambda run=run: run(willow.sampler(pauli_noise=True, reset=0.002)), 1)
    whole = seconds(
        lambda form=form: css.collect(
            willow.sampler(pauli_noise=True, reset=0.002), cluster, settings,
            repetitions=1000, target=willow, form=form, progress=False,
        ),
        1,
    )  # fmt: skip
    print(
        f"Pauli-noise chip, 105 qubits, depth 8, 1000 shots, as {form}: "
        f"{1e3 * alone / len(settings):.2g} ms a circuit, "
        f"and {1e3 * whole / len(settings):.2g} ms through collect"
    )
