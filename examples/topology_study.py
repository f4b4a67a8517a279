"""The circuits that a fidelity of 100 qubits needs, against layers of CZ, on four geometries."""

import cirq
import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
from _options import read_options, save

import cirq_shallow_shadows as css

options = read_options(__doc__)
side, cz_layers = (2, [2, 4]) if options.quick else (10, [4, 6, 8, 12, 16, 24])
qubits = cirq.LineQubit.range(side**2)
cz_error, readout_error, shots = 0.003, 0.006, 100
stderr = 0.02
hopeless = 1000  # A larger variance would dwarf the others in the figure.
# Each brick's gate, and the layers of CZ that a layer of them takes.
bricks = {"CZ": (cirq.CZ, 1), "iSWAP": (cirq.ISWAP, 2)}


def on_qubits(graph):
    return nx.relabel_nodes(graph, dict(zip(graph, qubits)))


def heavy_hexagon():
    """The sites nearest the middle of a hexagonal lattice that has a qubit on each edge too."""
    heavy = nx.Graph((end, edge) for edge in nx.hexagonal_lattice_graph(8, 8).edges for end in edge)
    sites = list(nx.bfs_tree(heavy, (4, 8)))[: len(qubits)]
    return nx.compose(nx.empty_graph(sites), heavy.subgraph(sites))


graphs = {
    "line": nx.path_graph(qubits),
    "ring": nx.cycle_graph(qubits),
    "heavy hexagon": on_qubits(heavy_hexagon()),
    "grid": on_qubits(nx.grid_2d_graph(side, side)),
}


def ensembles(shape, gate, cost):
    depths = [layers // cost for layers in cz_layers]
    if shape in ("line", "ring"):
        return [css.Brickwork(qubits, d, periodic=shape == "ring", gate=gate) for d in depths]
    return [css.LayeredEnsemble.from_graph(graphs[shape], d, gate=gate) for d in depths]


def without_noise(shape, state):
    """The variance of one snapshot, for each kind of brick and number of layers."""
    both = [ensemble for brick in bricks.values() for ensemble in ensembles(shape, *brick)]
    table = css.compare(css.Projector(state), both, state=state)
    return table["variance"].to_numpy().reshape(len(bricks), -1)


def with_noise(shape, state, gate, cost):
    """The variance of one circuit's mean over its shots, with the noise divided out."""
    noise = css.PauliNoise(two_qubit=cost * cz_error, readout=readout_error)
    candidates, projector = ensembles(shape, gate, cost), css.Projector(state)
    table = css.compare(projector, candidates, noise=noise, state=state, repetitions=shots)
    return table["variance"].to_numpy()


def show(ax, shape, brick, variances):
    label = f"{shape}, {brick} bricks"
    print(f"{ax.get_title()}, {label}:", *(f"{value:.3g}" for value in variances), flush=True)
    style = f"C{list(graphs).index(shape)}" + {"CZ": "o-", "iSWAP": "s--"}[brick]
    circuits = np.where(variances < hopeless, variances, np.nan) / stderr**2
    ax.semilogy(cz_layers, circuits, style, markersize=4, label=label)


figure, axes = plt.subplots(1, 2, figsize=(10, 4.8), sharey=True, layout="constrained")
for ax, title in zip(axes, ["no noise, 1 shot", f"with noise, {shots} shots"]):
    ax.set(title=title, xlabel="layers of CZ", xticks=cz_layers)
    ax.axhline(2 / stderr**2, color="grey", linewidth=1, label="infinite depth, no noise")

# A variance is NaN where its tails are too heavy to sample.
print("variance at", *cz_layers, "layers of CZ")
for shape, graph in graphs.items():
    cluster = cirq.Circuit(cirq.H.on_each(qubits), (cirq.CZ(*edge) for edge in graph.edges))
    rows = dict(zip(bricks, without_noise(shape, cluster)))
    for brick, row in rows.items():
        show(axes[0], shape, brick, row)
    best = min(rows, key=lambda brick: np.fmin(rows[brick], hopeless).sum())
    show(axes[1], shape, best, with_noise(shape, cluster, *bricks[best]))

axes[0].set_ylabel(f"circuits for a standard error of {stderr}")
figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=5, fontsize=8)
save(figure, options, "topologies_100.png")
