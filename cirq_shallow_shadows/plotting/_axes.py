"""What all figures share."""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def axes_for(ax: Axes | None) -> Axes:
    import matplotlib.pyplot as plt

    return plt.subplots(layout="constrained")[1] if ax is None else ax


def as_label(value: object, width: int = 40) -> str:
    """Returns one short line in which matplotlib finds no mathematics, and no hidden entry."""
    text = " ".join(str(value).split())
    text = text if len(text) <= width else text[: width - 1] + "…"
    return (" " + text if text.startswith("_") else text).replace("$", r"\$")
