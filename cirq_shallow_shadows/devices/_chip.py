"""What packages know about a chip."""

import dataclasses
import functools
from typing import Any, Literal, TypeAlias, get_args

import cirq
import networkx as nx

from cirq_shallow_shadows._base._checks import as_integer, brief
from cirq_shallow_shadows.cliffords._groups import bricks_of
from cirq_shallow_shadows.devices import _shapes
from cirq_shallow_shadows.devices._native import Native, recipes_for
from cirq_shallow_shadows.devices._processors import Source
from cirq_shallow_shadows.devices._rates import Rates
from cirq_shallow_shadows.ensembles._wiring import Wiring
from cirq_shallow_shadows.shadows._last_layer import cheapest_last_bricks

CircuitForm: TypeAlias = Literal["auto", "circuits", "template"]

_SEARCHES = {"ring": _shapes.best_ring, "line": _shapes.best_line, "patch": _shapes.best_patch}


@dataclasses.dataclass(frozen=True, eq=False)
class Chip:
    """A device with its usable graph and its rates. It is the core of a `Target`: see `chip_of`.

    Attributes:
        device: The device, with nothing excluded.
        graph: The usable qubits and couplers, as a frozen networkx graph with an "error" on each.
        native: The two-qubit gate that bricks compile to.
        rates: The errors of the whole device.
        source: Where the chip comes from, and its samplers.
    """

    device: cirq.Device
    graph: Any
    native: Native
    rates: Rates
    source: Source = dataclasses.field(default_factory=Source)

    @functools.cached_property
    def found(self) -> dict[Any, list[cirq.Qid]]:
        """The answers of searches on the graph so far, by their question. Some take seconds."""
        return {}

    def find(self, shape: str, size: int) -> list[cirq.Qid]:
        """Returns the best "ring", "line" or "patch", or raises a ValueError with what does fit."""
        size = as_integer("n", size, minimum=1)
        if found := self.found.get((shape, size)) or _SEARCHES[shape](self.graph, size):
            return list(self.found.setdefault((shape, size), found))
        if shape == "patch" or not self.graph:
            most = max(map(len, nx.connected_components(self.graph)), default=0)
        else:
            most = _shapes.longest(self.graph, ring=shape == "ring")
        hint = " A line (periodic=False) may fit." if shape == "ring" else ""
        if shape == "ring" and size % 2 and nx.is_bipartite(self.graph):
            hint = f" It has no odd rings, only even ones.{hint}"
        raise ValueError(f"The chip has no {shape} of {size} qubits; its largest has {most}.{hint}")

    def form(self, form: str, *, is_designed: bool = False) -> str:
        """Returns "circuits" or "template", in place of "auto".

        The template loads faster on a live processor. But it runs every brick at full length,
        which would undo a design's choice of bricks that do nothing.
        """
        if form not in get_args(CircuitForm):
            raise ValueError(f"Unknown form {brief(form)}: choose one of {get_args(CircuitForm)}.")
        if form != "auto":
            return form
        return "template" if self.source.is_live and not is_designed else "circuits"

    def gate_counts(self, wiring: Wiring, form: str = "auto") -> list[float]:
        """Returns, for each brick of random circuits, its mean number of native two-qubit gates."""
        template, drawn = self.form(form) == "template", bricks_of(wiring.gate)
        ordinary, last = recipes_for(self.native, wiring.gate, template=template)
        counts = (
            ordinary.counts[drawn].mean(),
            last.counts[cheapest_last_bricks().bricks[drawn]].mean(),
        )
        return [float(counts[int(is_last)]) for is_last in wiring.is_last]
