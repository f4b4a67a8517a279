"""A placement on a chip."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import cirq
import networkx as nx
import numpy as np

from cirq_shallow_shadows._base._checks import check_type
from cirq_shallow_shadows.devices._placement import Placement, placement_on
from cirq_shallow_shadows.devices._target import Target, chip_of
from cirq_shallow_shadows.ensembles._ensemble import Ensemble, wiring_of
from cirq_shallow_shadows.plotting._axes import axes_for

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_placement(
    target: Target,
    ensemble: Ensemble,
    *,
    placement: Placement | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draws where an ensemble runs on a chip, over the errors of its qubits and couplers.

    Each used qubit shows its position in `ensemble.qubits`. `placement` is as for `collect`.
    """
    from matplotlib.collections import LineCollection
    from matplotlib.colors import Normalize

    check_type("target", target, Target)
    check_type("ensemble", ensemble, Ensemble)
    placed = placement_on(chip_of(target), ensemble, placement)
    graph, ax = target.graph, axes_for(ax)
    where = _coordinates(graph)
    used = np.array([where[placed[qubit]] for qubit in ensemble.qubits])
    bricks = used[np.unique(wiring_of(ensemble).pairs, axis=0)]
    ax.add_collection(LineCollection(list(bricks), colors="black", linewidths=7))
    couplers = LineCollection(
        [[where[a], where[b]] for a, b in graph.edges], cmap="Oranges", linewidths=4
    )
    couplers.set_array([100 * error for *_, error in graph.edges(data="error")])
    ax.add_collection(couplers)
    size = min(400, 14_000 / len(graph))
    errors = [100 * error for _, error in graph.nodes(data="error")]
    ax.scatter(used[:, 0], used[:, 1], s=1.6 * size, c="black", zorder=2)
    xs, ys = np.array(list(where.values())).T
    qubits = ax.scatter(
        xs, ys, s=size, c=errors, cmap="Blues", edgecolors="grey", linewidths=0.5, zorder=3
    )
    for layer, label in (
        (couplers, "two-qubit error (%)"),
        (qubits, "one-qubit + readout error (%)"),
    ):
        values = np.append(np.asarray(layer.get_array()), 0)
        if top := np.quantile(values, 0.95):  # A few broken qubits must not wash out the rest.
            layer.set_norm(Normalize(0, 1.3 * top))
            ax.figure.colorbar(layer, ax=ax, label=label, shrink=0.7, extend="max")
    for k, (x, y) in enumerate(used):
        ax.text(x, y, str(k), ha="center", va="center", fontsize=7, zorder=4)
    ax.set(aspect="equal", title=str(ensemble))
    ax.set_axis_off()
    return ax


def _coordinates(graph: Any) -> dict[cirq.Qid, Any]:
    if all(isinstance(qubit, cirq.GridQubit) for qubit in graph):
        return {qubit: (qubit.col, -qubit.row) for qubit in graph}
    return dict(nx.kamada_kawai_layout(graph))
