"""Advice at the size of a chip: its time, and how close a plan is to the circuits really needed.

Times are those of the processor, summed over its cores. Name parts on the command line to run only
those: "memory", "plans", "fidelities" or "others".
"""

import logging
import resource
import sys
import time

import cirq
import numpy as np
import quimb.tensor as qtn
from _common import ghz, zzz_plus_x

import cirq_shallow_shadows as css

logging.basicConfig(format="  %(message)s", stream=sys.stdout)
logging.getLogger("cirq_shallow_shadows").setLevel(logging.INFO)

willow = css.Target.virtual("willow_pink")
chip, line = sorted(willow.graph), cirq.LineQubit.range(100)


def cluster(qubits, edges):
    return cirq.Circuit(cirq.H.on_each(qubits), (cirq.CZ(*edge) for edge in edges))


def on_chip(depth):
    return css.LayeredEnsemble.from_graph(willow.graph, depth, gate=cirq.CZ)


whole = cluster(chip, willow.graph.edges)
short = cluster(line[:20], zip(line[:19], line[1:20]))
ising = sum(cirq.Z(a) * cirq.Z(b) for a, b in willow.graph.edges) + sum(map(cirq.X, chip))


def report(job, function, *arguments, **options):
    start = time.process_time()
    result = function(*arguments, **options)
    print(f"{function.__name__}, {job}: {time.process_time() - start:.2g} s", flush=True)
    return result


def memory():
    energy = sum(cirq.Z(a) * cirq.Z(b) + cirq.X(a) for a, b in zip(line, line[1:]))
    for depth in 4, 5:
        ensemble = css.Brickwork(line, depth)
        bounds = report(f"depth {depth}", css.squared_shadow_norm, energy, ensemble)
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6  # Linux counts kilobytes.
        print(f"  {bounds}; the process's peak is {peak:.2f} GB")


def fidelities():
    noise, fidelity = css.PauliNoise(two_qubit=0.005, readout=0.01), css.Projector(whole)
    css.variance(fidelity, on_chip(12), whole)  # Loads the kernels.
    report("cluster of 20, noise", css.recommend, css.Projector(short), line[:20], noise=noise)
    report("cluster state on Willow", css.recommend, fidelity, chip, target=willow)
    options = {"target": willow, "state": whole, "repetitions": 100}
    report("the same, for that state and 100 shots", css.recommend, fidelity, chip, **options)


def others():
    report("Ising energy on Willow", css.recommend, ising, chip, target=willow)
    mps = css.Projector(qtn.MPS_rand_state(50, 2, dtype="complex128", seed=1))
    report("bond-2 MPS on 50", css.recommend, mps, line[:50])
    ensembles, both = [on_chip(d) for d in (2, 4, 6, 8, 12)], [css.Projector(whole), ising]
    table = report("cluster state and energy", css.compare, both, ensembles, target=willow)
    print(table[["depth", "lower", "upper", "method"]].to_string())


def really_needed(values, truth, error):
    """Finds the least count at which 95% of means, resampled from many values, are close enough."""
    random, deviations = np.random.default_rng(0), values - truth
    count = int(np.var(values) / error**2)
    while (
        np.mean([abs(random.choice(deviations, count).mean()) <= error for _ in range(2000)]) < 0.95
    ):
        count = int(1.05 * count) + 1
    return count


def check_plan(job, observable, ensemble, state, error, count, repetitions=1, noise=None):
    channel = css.MeasurementChannel(ensemble, noise=noise)
    options = {"error": error, "channel": channel, "repetitions": repetitions}
    own = report(job, css.plan, observable, ensemble, state=state, **options)
    shadow = css.simulate(
        state, ensemble, num_circuits=count, repetitions=repetitions, seed=99, noise=noise
    )
    values = css.snapshot_values(shadow, observable, channel=channel).mean(axis=1)
    needed = really_needed(values, values.mean(), error)
    print(
        f"  variance {values.var():.3g}, needed {needed}; {own}: {own.num_circuits / needed:.2f}×"
    )
    if not own.is_sampled:
        worst = css.plan(observable, ensemble, **options)
        print(f"  in any state {worst}: {worst.num_circuits / needed:.1f}×", flush=True)


def plans():
    small, large, fidelity, deep = ghz(line[:8]), ghz(line), css.Projector(whole), on_chip(8)
    check_plan("GHZ of 8", css.Projector(small), css.Brickwork(line[:8], 2), small, 0.1, 100_000)
    check_plan("H on 100", zzz_plus_x(line) / 100, css.Brickwork(line, 1), large, 0.02, 50_000)
    check_plan("cluster state on Willow", fidelity, deep, whole, 0.1, 20_000)
    check_plan("with noise, 100 shots", fidelity, deep, whole, 0.1, 10_000, 100, willow.noise(deep))


for part in memory, plans, fidelities, others:
    if part.__name__ in (sys.argv[1:] or [part.__name__]):
        part()
