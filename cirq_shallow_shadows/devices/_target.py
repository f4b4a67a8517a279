"""A chip, with its couplers and error rates."""

from __future__ import annotations

import copy
import dataclasses
from collections.abc import Iterable, Mapping
from typing import Any

import cirq
import networkx as nx
import numpy as np

from cirq_shallow_shadows._base._checks import brief, check_type
from cirq_shallow_shadows._base._facade import Facade, core_of
from cirq_shallow_shadows._base._seeds import Seed
from cirq_shallow_shadows.channel._noise import PauliNoise
from cirq_shallow_shadows.devices import _processors
from cirq_shallow_shadows.devices._chip import Chip, CircuitForm
from cirq_shallow_shadows.devices._placement import Placement, placement_on
from cirq_shallow_shadows.devices._rates import graph_with_costs, read_rates
from cirq_shallow_shadows.ensembles._ensemble import Ensemble, wiring_of
from cirq_shallow_shadows.ensembles._graphs import qubit_graph

_WORST_BRICK = 0.9
_WORST_READOUT = 0.49


class Target(Facade[Chip]):
    """A device and its error rates.

    The cost of a set of qubits is the sum of the two-qubit Pauli errors of its couplers, and of
    each qubit's one-qubit Pauli error and mean readout error.

    Args:
        device: A `cirq.Device` whose metadata has a qubit graph.
        calibration: A `cirq_google.Calibration`, or a mapping like it. An entry that is missing
            counts as the worst of its kind. Without a calibration, all errors are 0.
        gateset: What to compile to. By default CZ where the device has it, and otherwise the
            first of the device's own target gatesets.

    Examples:
        >>> willow = css.Target.virtual("willow_pink")
        >>> ring = willow.find_ring(8)
        >>> willow.graph.has_edge(ring[-1], ring[0])
        True
    """

    def __init__(
        self,
        device: cirq.Device,
        calibration: Mapping[str, Any] | None = None,
        *,
        gateset: cirq.CompilationTargetGateset | None = None,
    ) -> None:
        check_type("device", device, cirq.Device)
        if device.metadata is None:
            raise ValueError(f"{brief(device)} has no qubit graph. Use Target.from_graph.")
        if calibration is not None:
            check_type("calibration", calibration, Mapping)
        graph = nx.Graph(device.metadata.nx_graph)
        graph.add_nodes_from(device.metadata.qubit_set)
        native = _processors.native_of(device, graph, gateset)
        rates = read_rates(calibration, graph, native.gate)
        self._core = Chip(device, graph_with_costs(graph, rates), native, rates)
        self._calibration, self._gateset, self._exclusions = calibration, gateset, ""

    @classmethod
    def virtual(cls, name: str, *, gateset: cirq.CompilationTargetGateset | None = None) -> Target:
        """Returns one of Google's virtual chips: "rainbow", "weber" or "willow_pink"."""
        target = cls(*_processors.load_virtual(name), gateset=gateset)
        return target._changed(source=_processors.Source(name, is_virtual=True))

    @classmethod
    def from_processor(
        cls, processor: Any, *, gateset: cirq.CompilationTargetGateset | None = None
    ) -> Target:
        """Returns a Quantum Engine processor, live or simulated, with its current calibration."""
        device, calibration, source = _processors.read_processor(processor)
        target = cls(device, calibration, gateset=gateset)
        return target._changed(source=source)

    @classmethod
    def from_graph(cls, graph: Any) -> Target:
        """Returns a chip with CZ on each edge of a networkx graph, or of a list of pairs.

        Nodes that are integers become `cirq.LineQubit`s, and pairs of them `cirq.GridQubit`s.
        """
        return cls(_processors.GraphDevice(qubit_graph(graph)))

    @property
    def device(self) -> cirq.Device:
        """The device, with nothing excluded."""
        return self._core.device

    @property
    def graph(self) -> Any:
        """The usable qubits and couplers, as a frozen networkx graph. Each has an "error"."""
        return self._core.graph

    def without(
        self,
        *,
        qubits: Iterable[cirq.Qid] = (),
        couplers: Iterable[tuple[cirq.Qid, cirq.Qid]] = (),
    ) -> Target:
        """Returns a target on which placement and routing avoid some qubits and couplers."""
        nodes, edges = list(qubits), [tuple(coupler) for coupler in couplers]
        for item in (*nodes, *edges):
            is_edge = isinstance(item, tuple)
            known = self._core.rates.two_qubit if is_edge else self._core.rates.readout
            if (frozenset(item) if isinstance(item, tuple) else item) not in known:
                raise ValueError(
                    f"Cannot exclude {item!r}: the device has no such qubit or coupler."
                )
        graph = nx.Graph(self._core.graph)
        graph.remove_edges_from(edges)
        graph.remove_nodes_from(nodes)
        target = self._changed(graph=graph_with_costs(graph, self._core.rates))
        target._exclusions += f".without(qubits={nodes!r}, couplers={edges!r})"
        return target

    def _changed(self, **changes: Any) -> Target:
        target = copy.copy(self)
        target._core = dataclasses.replace(self._core, **changes)
        return target

    def sampler(self, *, noisy: bool = True, seed: Seed = None) -> cirq.Sampler:
        """Returns the processor's sampler, or that of its virtual machine.

        Args:
            noisy: If False, a local simulator without noise that still validates each circuit.
            seed: Seeds a local simulator, which is qsim where that is installed.
        """
        return self._core.source.sampler(self._core.device, noisy, seed)

    def find_ring(self, n: int) -> list[cirq.Qid]:
        """Returns the ring of n qubits with the least cost, in order.

        Raises:
            ValueError: If there is none. The message says what does fit.
        """
        return self._core.find("ring", n)

    def find_line(self, n: int) -> list[cirq.Qid]:
        """Returns the line of n qubits with the least cost, in order."""
        return self._core.find("line", n)

    def find_patch(self, n: int) -> list[cirq.Qid]:
        """Returns n connected qubits, sorted: those with the most couplers, then the least cost.

        It is the best of the patches grown from every qubit and coupler, not of all subsets.
        """
        return self._core.find("patch", n)

    def noise(
        self, ensemble: Ensemble, *, placement: Placement | None = None, form: CircuitForm = "auto"
    ) -> PauliNoise:
        """Returns the noise that the calibration predicts, on the ensemble's own qubits.

        A pair's rate is the mean, over its bricks, for the gates that will run. Idling, crosstalk
        and the preparation are not in it.
        """
        check_type("ensemble", ensemble, Ensemble)
        if ensemble.layers is None:
            raise ValueError(
                "GlobalClifford has no layers of bricks, so PauliNoise cannot model it."
            )
        placed = placement_on(self._core, ensemble, placement)
        rates = self._core.rates
        errors: dict[tuple[cirq.Qid, cirq.Qid], list[float]] = {}
        pairs = [pair for layer in ensemble.layers for pair in layer]
        for (a, b), uses in zip(pairs, self._core.gate_counts(wiring_of(ensemble), form)):
            error = rates.two_qubit[frozenset((placed[a], placed[b]))]
            if not rates.is_per_cycle:
                error += rates.one_qubit[placed[a]] + rates.one_qubit[placed[b]]
            errors.setdefault((min(a, b), max(a, b)), []).append(1 - (1 - min(error, 1)) ** uses)
        # Two of the three Pauli errors of the last one-qubit gate flip the bit.
        flips = {
            q: rates.readout[placed[q]] + 2 / 3 * rates.one_qubit[placed[q]]
            for q in ensemble.qubits
        }
        return PauliNoise(
            two_qubit={pair: min(float(np.mean(e)), _WORST_BRICK) for pair, e in errors.items()},
            readout={qubit: min(flip, _WORST_READOUT) for qubit, flip in flips.items()},
        )

    def _place(self, ensemble: Ensemble) -> dict[cirq.Qid, cirq.Qid]:
        return placement_on(self._core, ensemble)

    def _gate_counts(self, ensemble: Ensemble) -> list[float]:
        return self._core.gate_counts(wiring_of(ensemble))

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Target):
            return NotImplemented
        return (
            (self._core.source, self._core.native.gate)
            == (chip_of(other).source, chip_of(other).native.gate)
            and self._core.rates == chip_of(other).rates
            and nx.utils.graphs_equal(self._core.graph, chip_of(other).graph)
        )

    def __hash__(self) -> int:
        return hash((self._core.source.name, frozenset(self._core.graph)))

    def __repr__(self) -> str:
        gateset = "" if self._gateset is None else f", gateset={self._gateset!r}"
        call = f"({self._core.device!r}, {self._calibration!r}{gateset})"
        if self._core.source.is_virtual:
            call = f".virtual({self._core.source.name!r}{gateset})"
        elif self._core.source.processor is not None:
            call = f".from_processor({self._core.source.processor!r}{gateset})"
        elif isinstance(self._core.device, _processors.GraphDevice):
            call = f".from_graph({nx.to_dict_of_lists(self._core.device.metadata.nx_graph)!r})"
        return f"cirq_shallow_shadows.Target{call}{self._exclusions}"

    def __str__(self) -> str:
        size = f"{len(self._core.graph)} qubits, {self._core.graph.number_of_edges()} couplers"
        return f"Target {self._core.source.name or 'device'}: {size}, {self._core.native.name}"

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))


def chip_of(target: Target) -> Chip:
    """Returns the graph, the rates and the native gate behind a target."""
    return core_of(target)
