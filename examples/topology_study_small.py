"""What strings, plaquettes and a fidelity cost against depth, on several geometries and chips."""

import cirq
import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
from _options import read_options, save

import cirq_shallow_shadows as css

options = read_options(__doc__)
depths, count = (range(3), 2000) if options.quick else (range(7), 200_000)

# The user's qubits are a 3 × 4 lattice, listed along a closed path through it.
path = "00 01 02 03 13 23 22 12 11 21 20 10"
qubits = [cirq.GridQubit(int(row), int(column)) for row, column in path.split()]
strings = [cirq.DensePauliString("XXXX").on(*cirq.GridQubit.rect(1, 4, top=r)) for r in range(3)]
plaquettes = [
    cirq.DensePauliString("ZZZZ").on(*cirq.GridQubit.square(2, *at)) for at in np.ndindex(2, 3)
]
ghz = cirq.Circuit(cirq.H(qubits[0]), map(cirq.CNOT, qubits, qubits[1:]))


def heavy_hexagon_piece():
    """Twelve sites around a junction of a hexagonal lattice that has a qubit on each edge too."""
    lattice = nx.hexagonal_lattice_graph(3, 3)
    heavy = nx.Graph((end, edge) for edge in lattice.edges for end in edge)
    piece = heavy.subgraph(list(nx.bfs_tree(heavy, (1, 3)))[:12])
    leaf = next(node for node in heavy if node in piece and piece.degree[node] == 1)
    return nx.relabel_nodes(piece, dict(zip(nx.dfs_preorder_nodes(piece, leaf), qubits)))


grid = [(a, b) for a in qubits for b in qubits if a.is_adjacent(b)]
geometries = {
    "ring": lambda depth: css.Brickwork(qubits, depth),
    "line": lambda depth: css.Brickwork(qubits, depth, periodic=False),
    "patch": lambda depth: css.LayeredEnsemble.from_graph(grid, depth),
    "heavy hexagon": lambda depth: css.LayeredEnsemble.from_graph(
        heavy_hexagon_piece(), depth, qubits=qubits
    ),
}
chips = {"Willow": css.Target.virtual("willow_pink"), "Weber": css.Target.virtual("weber")}


def costs(ensemble, noise):
    """The second moments of a string and of a plaquette, on average, and of the GHZ fidelity."""
    table = css.compare([*strings, *plaquettes], ensemble, noise=noise)
    shadow = css.simulate(ghz, ensemble, num_circuits=count, seed=1, noise=noise)
    channel = css.MeasurementChannel(ensemble, noise=noise)
    values = css.snapshot_values(shadow, css.Projector(ghz), channel=channel)
    return table["upper"][:3].mean(), table["upper"][3:].mean(), np.mean(values**2)


figure, axes = plt.subplots(
    2, 3, figsize=(11, 6.5), sharex=True, sharey="col", layout="constrained"
)
for colour, (shape, make) in enumerate(geometries.items()):
    noises = {name: chip.noise for name, chip in chips.items()}
    if shape == "heavy hexagon":
        noises = {"0.5% and 1%": lambda _: css.PauliNoise(two_qubit=0.005, readout=0.01)}
    for style, (name, noise_of) in zip(
        ["-", "-", "--"], {"ideal": lambda _: None, **noises}.items()
    ):
        curves = np.array([costs(make(depth), noise_of(make(depth))) for depth in depths]).T
        print(f"{shape}, {name}:", *(f"{c.min():.1f} at depth {c.argmin()};" for c in curves))
        label = shape if name == "ideal" else f"{shape}, {name}"
        for ax, curve in zip(axes[int(name != "ideal")], curves):
            ax.semilogy(depths, curve, f"C{colour}o{style}", markersize=3, label=label)

for column, title in zip(axes.T, ["string of 4", "plaquette", "GHZ fidelity"]):
    column[0].set_title(title)
    column[1].set_xlabel("depth")
for row, title in zip(axes, ["without noise", "with noise"]):
    row[0].set_ylabel(f"second moment, {title}")
    row[2].legend(fontsize=8)
save(figure, options, "topologies.png")
