"""What packages know about a chip."""

import dataclasses
import functools
from typing import Any, Literal, TypeAlias, get_args

import cirq
import networkx as nx

from cirq_shallow_shadows._base._checks import as_integer, brief
from cirq_shallow_shadows.cliffords._groups import bricks_of
from cirq_shallow_shadows.devices import _shapes
from cirq_shallow_shadows.devices._embedding import ChipArrays
from cirq_shallow_shadows.devices._native import Native, recipes_for
from cirq_shallow_shadows.devices._processors import Description, Source
from cirq_shallow_shadows.devices._rates import Rates
from cirq_shallow_shadows.devices._resources import Clock
from cirq_shallow_shadows.devices._serializer import is_sendable, serializer_error
from cirq_shallow_shadows.ensembles._wiring import Wiring
from cirq_shallow_shadows.shadows._last_layer import cheapest_last_bricks

CircuitForm: TypeAlias = Literal["auto", "circuits", "template"]

_SEARCHES = {"ring": _shapes.best_ring, "line": _shapes.best_line, "patch": _shapes.best_patch}
# What counts as native on a device that names no gateset, if it accepts it.
_ROTATIONS = (
    cirq.IdentityGate | cirq.PhasedXZGate | cirq.PhasedXPowGate | cirq.HPowGate
    | cirq.XPowGate | cirq.YPowGate | cirq.ZPowGate
)  # fmt: skip


@dataclasses.dataclass(frozen=True, eq=False)
class Chip:
    """A device with its usable graph and its rates. It is the core of a `Target`: see `chip_of`.

    Attributes:
        description: The device with nothing excluded, its calibration, and where they come from.
        graph: The usable qubits and couplers, as a frozen networkx graph with an "error" on each.
        native: The two-qubit gate that bricks compile to.
        rates: The errors of the whole device.
        gateset: The one that the user named, which rules out the device's other two-qubit gates.
        exclusions: The calls of `without` so far, for a `repr`.
    """

    description: Description
    graph: Any
    native: Native
    rates: Rates
    gateset: cirq.CompilationTargetGateset | None
    exclusions: str = ""

    @property
    def device(self) -> cirq.Device:
        return self.description.device

    @property
    def source(self) -> Source:
        return self.description.source

    @functools.cached_property
    def found(self) -> dict[Any, list[cirq.Qid] | None]:
        """The answers of searches on the graph so far, by their question. Some take seconds."""
        return {}

    @functools.cached_property
    def layout(self) -> ChipArrays:
        return ChipArrays(self.graph)

    @functools.cached_property
    def clock(self) -> Clock:
        return Clock(self.device)

    def is_native(self, operation: cirq.Operation) -> bool:
        """Says whether an operation needs no compiling, wherever its qubits may be."""
        gate, gateset = operation.gate, getattr(self.device.metadata, "gateset", None)
        if isinstance(gate, cirq.MeasurementGate | cirq.WaitGate | cirq.ResetChannel):
            return True  # Compiling could do nothing for these.
        if len(operation.qubits) == 2 and gate == self.native.gate:
            return True
        if gate is None or (len(operation.qubits) == 2 and self.gateset is not None):
            return False
        if gateset is not None:
            return operation in gateset and self._is_sendable(operation)
        is_rotation = len(operation.qubits) == 1 and isinstance(gate, _ROTATIONS)
        return is_rotation and self.accepts(operation)

    def accepts(self, operation: cirq.Operation) -> bool:
        """Says whether the device takes an operation on one qubit, wherever that may be."""
        try:
            self.device.validate_operation(operation.with_qubits(next(iter(self.graph))))
        except ValueError:
            return False
        return True

    def check_runs(self, circuit: cirq.AbstractCircuit) -> None:
        """Raises a ValueError if the device refuses a circuit, or it could not be sent there."""
        self.device.validate_circuit(circuit)
        if self.source.is_live and (error := serializer_error(self.device, circuit)):
            raise ValueError(f"Engine's serializer refuses it: {str(error)[:500]}")

    def _is_sendable(self, operation: cirq.Operation) -> bool:
        """The serializer goes by a gate's class, where a gateset goes by its matrix."""
        if (kind := type(operation.gate)) not in self._sendable:
            self._sendable[kind] = is_sendable(self.device, operation.untagged)
        return self._sendable[kind]

    @functools.cached_property
    def _sendable(self) -> dict[type, bool]:
        return {}

    def search(self, shape: str, size: int) -> list[cirq.Qid] | None:
        """Returns the best "ring", "line" or "patch", or None if there is none."""
        if (shape, size) not in self.found:
            self.found[shape, size] = _SEARCHES[shape](self.graph, size)
        return self.found[shape, size]

    def find(self, shape: str, size: int) -> list[cirq.Qid]:
        """Returns a copy of what `search` finds, or raises a ValueError with what does fit."""
        size = as_integer("n", size, minimum=1)
        if found := self.search(shape, size):
            return list(found)
        raise self.no_such(shape, size)

    def no_such(self, shape: str, size: int) -> ValueError:
        """Returns the error for a shape that the chip does not have."""
        if shape == "patch" or not self.graph:
            most = max(map(len, nx.connected_components(self.graph)), default=0)
        else:
            most = _shapes.longest(self.graph, ring=shape == "ring")
        hint = " A line (periodic=False) may fit." if shape == "ring" else ""
        if shape == "ring" and size % 2 and nx.is_bipartite(self.graph):
            hint = f" It has no odd rings, only even ones.{hint}"
        return ValueError(
            f"The chip has no {shape} of {size} qubits; its largest has {most}.{hint}"
        )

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
