"""The numerical figures of Bertoni et al., "Shallow shadows" (arXiv:2209.12924)."""

import cirq
import matplotlib.pyplot as plt
import numpy as np
from _options import read_options, save

import cirq_shallow_shadows as css

options = read_options(__doc__)
deepest, runs, samples = (2, 10, 1000) if options.quick else (5, 100, 1000)

qubits = cirq.LineQubit.range(8)
ghz = cirq.Circuit(cirq.H(qubits[0]), map(cirq.CNOT, qubits, qubits[1:]))
triples = zip(qubits[-1:] + qubits[:-1], qubits, qubits[1:] + qubits[:1])
hamiltonian = sum(cirq.Z(a) * cirq.Z(b) * cirq.Z(c) + cirq.X(b) for a, b, c in triples)
ensembles = [
    *(css.Brickwork(qubits, depth) for depth in range(deepest + 1)),
    css.GlobalClifford(qubits),
]
shadows = [
    css.simulate(ghz, e, num_circuits=runs * samples, seed=k) for k, e in enumerate(ensembles)
]


def draw_errors(ax, title, observable, exact):
    places, errors = np.arange(len(shadows)), []
    for shadow in shadows:
        errors.append(css.snapshot_values(shadow, observable).reshape(runs, samples) - exact)
    norms = np.array([css.squared_shadow_norm(observable, e).upper for e in ensembles])
    means = np.mean(errors, axis=2)
    ax.plot(
        np.repeat(places, runs), means.ravel(), "k_", alpha=0.3, markersize=14, label="estimates"
    )
    ax.plot(places, means.mean(axis=1), "r_", markersize=24, label="all samples")
    for squares, style, label in (
        (norms, "C0o-", "shadow norm"),
        (np.var(errors, axis=(1, 2)), "C1x--", "variance"),
    ):
        ax.plot(
            places, 2 * np.sqrt(squares / samples), style, label=f"2 standard errors, by {label}"
        )
        ax.plot(places, -2 * np.sqrt(squares / samples), style)
    ax.set_xticks(places, [*map(str, places[:-1]), "∞"])
    ax.set(title=title, xlabel="depth", ylabel=f"error of an estimate from {samples} samples")
    ax.legend(fontsize=8)


figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4.2), layout="constrained")
draw_errors(left, "GHZ fidelity, n = 8", css.Projector(ghz), 1)
draw_errors(right, "Σ ZZZ + X, n = 8", hamiltonian, 0)
save(figure, options, "paper_estimates.png")

figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4.2), layout="constrained")
ring, depths = cirq.LineQubit.range(20), range(2 * deepest + 1)
channels = [css.MeasurementChannel(css.Brickwork(ring, depth)) for depth in depths]
for k in 2, 5, 10, 15, 20:
    string = cirq.DensePauliString("Z" * k).on(*ring[:k])
    left.semilogy(
        depths, [1 / each.eigenvalue(string) for each in channels], "o-", label=f"k = {k}"
    )
left.axhline(2**20 + 1, color="black", linewidth=1, label="infinite depth")
left.set(title="Z on k of 20 qubits", xlabel="depth", ylabel="squared shadow norm 1/t")
left.legend(fontsize=8, ncols=2)

for size, depth, bond, tolerance in (10, 3, 3, 1e-7), (10, 2, 3, 1e-7), (18, 4, None, 1e-7):
    channel = css.MeasurementChannel(css.Brickwork(ring[:size], depth))
    css.plot_inverse(channel.inverse(tolerance, max_bond=bond), ax=right)
right.set(title="Fitting the inverse", xscale="log")
save(figure, options, "paper_channel.png")
