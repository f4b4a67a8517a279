"""Estimates, costs and convergence."""

from __future__ import annotations

import collections
from collections.abc import Hashable, Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from cirq_shallow_shadows._base._arrays import Floats
from cirq_shallow_shadows._base._checks import brief, check_type
from cirq_shallow_shadows._base._warnings import held_back
from cirq_shallow_shadows.channel._channel import InverseChannel, MeasurementChannel
from cirq_shallow_shadows.ensembles._ensemble import wiring_of
from cirq_shallow_shadows.estimators._estimation import estimate
from cirq_shallow_shadows.estimators._methods import Method
from cirq_shallow_shadows.observables._parsing import Observable
from cirq_shallow_shadows.plotting._axes import as_label, axes_for
from cirq_shallow_shadows.plotting._families import curves_of
from cirq_shallow_shadows.shadows._shadow import Shadow
from cirq_shallow_shadows.uncertainty._estimate import Estimate

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_AXIS_LABELS = {
    "upper": "squared shadow norm (upper)",
    "lower": "squared shadow norm (lower)",
    "locally_scrambled": "squared shadow norm (locally scrambled)",
    "variance": "variance of one circuit",
}


def plot_estimates(
    estimates: Iterable[Estimate],
    *,
    exact: Iterable[float] | None = None,
    labels: Iterable[object] | None = None,
    name: str = "estimate",
    ax: Axes | None = None,
) -> Axes:
    """Draws estimates with their 95% intervals. A further call on the same axes draws beside them.

    A bar is the estimate's `interval()`, which may be lopsided. An arrow marks an infinite end.

    Args:
        estimates: The estimates.
        exact: The true values, drawn as lines.
        labels: A name for each, such as its observable.
        name: The legend's name for this series.
        ax: Where to draw, by default in a new figure.
    """
    listed = list(estimates)
    for each in listed:
        check_type("Each item of estimates", each, Estimate)
    truths, names = (None if part is None else list(part) for part in (exact, labels))
    for key, part in ("exact", truths), ("labels", names):
        if part is not None and len(part) != len(listed):
            raise ValueError(f"{key} has {len(part)} items, for {len(listed)} estimates.")
    ax, places = axes_for(ax), np.arange(len(listed))
    _draw_intervals(ax, places + 0.12 * len(ax.containers), listed, as_label(name))
    if truths is not None:
        ax.hlines(
            np.array(truths, float), places - 0.35, places + 0.35, colors="black", label="exact"
        )
    if names is not None:
        ax.set_xticks(places, list(map(as_label, names)), rotation=30, ha="right")
    ax.set_ylabel("value, with 95% interval")
    ax.legend()
    return ax


def _draw_intervals(ax: Axes, places: Floats, estimates: list[Estimate], label: str) -> None:
    """Draws points and bars. An endless bar runs past all others, and ends in an arrow."""
    values = np.array(estimates, float)
    ends = np.reshape([each.interval() for each in estimates], (-1, 2)).T
    finite = [x for x in (*values, *ends.flat) if np.isfinite(x)] or [0.0]
    margin = np.ptp(finite) / 4 or 1.0
    lows, highs = drawn = np.clip(ends, min(finite) - margin, max(finite) + margin)
    # A value may lie outside its limits, and so outside its interval, which `errorbar` refuses.
    inside = np.clip(values, lows, highs)
    radii = inside - lows, highs - inside
    points = ax.errorbar(places, inside, radii, fmt="o", capsize=3, label=label).lines[0]
    points.set_ydata(values)
    ax.update_datalim(np.column_stack([places, values]))
    for heights, is_endless, arrow in zip(drawn, np.isinf(ends), "v^"):
        if is_endless.any():
            ax.plot(places[is_endless], heights[is_endless], arrow, color=points.get_color())


def plot_convergence(
    shadow: Shadow,
    observable: Observable,
    *,
    exact: float | None = None,
    method: Method = "mean",
    channel: MeasurementChannel | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draws an estimate and its 95% interval against the number of circuits used.

    Hollow points would have warned. `method` and `channel` are as for `estimate`.
    """
    check_type("shadow", shadow, Shadow)
    total = max(1, len(shadow))
    counts = np.unique(
        np.geomspace(min(total, max(10, total // 300)), total, 16).round().astype(int)
    )
    results, is_sound = [], []
    for count in counts:
        with held_back() as caught:
            results.append(estimate(shadow[:count], observable, method=method, channel=channel))
        is_sound.append(not caught)
    ax, values = axes_for(ax), np.array(results, float)
    (line,) = ax.plot(counts, values, "o-", markerfacecolor="white", label="estimate")
    ax.plot(counts[is_sound], values[is_sound], "o", color=line.get_color())
    lows, highs = np.array([each.interval() for each in results]).T
    ax.fill_between(counts, lows, highs, color=line.get_color(), alpha=0.2, label="95% interval")
    if exact is not None:
        ax.axhline(exact, color="black", linewidth=1, label="exact")
    ax.set(xscale="log", xlabel="circuits", ylabel="value")
    ax.legend()
    return ax


def plot_sample_cost(table: Any, *, column: str = "upper", ax: Axes | None = None) -> Axes:
    """Draws a table from `compare`: a squared shadow norm against depth.

    A curve joins ensembles that each add layers to the one before, so every observable, geometry
    and kind of brick has its own. `GlobalClifford` is a dashed level. The number of circuits
    needed is proportional to the norm.

    Args:
        table: What `compare` returned, or several such tables joined. Its `observable` column may
            be replaced by names.
        column: "upper", "lower" or "locally_scrambled"; or "variance", if it is for a state.
        ax: Where to draw, by default in a new figure.

    Raises:
        ValueError: If the table has no such column.
    """
    from matplotlib.ticker import MaxNLocator

    if column not in (choices := [name for name in _AXIS_LABELS if name in table]):
        raise ValueError(f"column must be one of {choices}, got {brief(column)}.")
    ax = axes_for(ax)
    by_observable = collections.defaultdict(list)
    for row in table.itertuples():
        by_observable[_key(row.observable)].append(row)
    for rows in by_observable.values():
        name = as_label(rows[0].observable)
        points = [(row.ensemble, getattr(row, column)) for row in rows]
        curves = curves_of(point for point in points if not wiring_of(point[0]).is_global)
        style: dict[str, Any] = {"label": name}
        for curve in curves:
            label = f"{name} ({curve.kind})" if curves[1:] else name
            (line,) = ax.plot(curve.depths, curve.values, "o-", label=label)
            style = {"color": line.get_color()}
        for ensemble, value in points:
            if wiring_of(ensemble).is_global:
                ax.axhline(value, linestyle="--", linewidth=1, **style)
    ax.set(yscale="log", xlabel="depth", ylabel=_AXIS_LABELS[column])
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.legend().set_in_layout(False)  # A long legend must not squeeze the axes away.
    return ax


def _key(observable: object) -> Hashable:
    """Pauli sums have no hash, but all rows of one observable hold the same object."""
    return observable if isinstance(observable, str | int) else (id(observable),)


def plot_inverse(inverse: InverseChannel, *, ax: Axes | None = None) -> Axes:
    """Draws the cost of an inverse after each step of its fit."""
    check_type("inverse", inverse, InverseChannel)
    ax, history = axes_for(ax), inverse.history
    ax.plot(np.arange(1, len(history) + 1), history, ".-", label=str(inverse.ensemble))
    ax.set(
        yscale="log" if min(history) > 0 else "linear", xlabel="step", ylabel="cost √Σ(t·v − 1)²"
    )
    ax.legend()
    return ax
