"""A chip, with its couplers and error rates."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Mapping
from typing import Any

import cirq
import networkx as nx
import numpy as np

from cirq_shallow_shadows._base._checks import as_flag, as_real, brief, check_type
from cirq_shallow_shadows._base._facade import Facade, core_of, wrap
from cirq_shallow_shadows._base._seeds import Seed
from cirq_shallow_shadows.channel._noise import PauliNoise
from cirq_shallow_shadows.devices import _processors
from cirq_shallow_shadows.devices._chip import Chip, CircuitForm
from cirq_shallow_shadows.devices._joint_placement import best_placement
from cirq_shallow_shadows.devices._pauli_chip import PauliChip
from cirq_shallow_shadows.devices._placement import Placement, placement_on
from cirq_shallow_shadows.devices._processors import Description, Source
from cirq_shallow_shadows.devices._rates import graph_with_costs, read_rates
from cirq_shallow_shadows.ensembles._ensemble import Ensemble, Settings, wiring_of
from cirq_shallow_shadows.ensembles._graphs import qubit_graph

# PauliNoise takes no rate that would erase the signal, so broken parts are capped just below.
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
        if calibration is not None:
            check_type("calibration", calibration, Mapping)
        self._core = _chip_from(Description(device, calibration, Source()), gateset)

    @classmethod
    def virtual(cls, name: str, *, gateset: cirq.CompilationTargetGateset | None = None) -> Target:
        """Returns one of Google's virtual chips: "rainbow", "weber" or "willow_pink"."""
        return wrap(cls, _chip_from(_processors.load_virtual(name), gateset))

    @classmethod
    def from_processor(
        cls, processor: Any, *, gateset: cirq.CompilationTargetGateset | None = None
    ) -> Target:
        """Returns a Quantum Engine processor, live or simulated, as it is now.

        On a live one, a single snapshot of one configuration gives the device, the calibration
        and `sampler()`. A pair with no two-qubit metric has no gate there, and is left out of
        `graph`. After a recalibration, make a new target.

        Args:
            processor: From `engine.get_processor`, which means its default configuration, or a
                `ProcessorConfig` from `processor.get_config`.
            gateset: As for `Target`.

        Warns:
            UserWarning: If the calibration lacks a kind of metric under any name that is known.
        """
        return wrap(cls, _chip_from(_processors.read_processor(processor), gateset))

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
        usable = graph_with_costs(graph, self._core.rates)
        calls = f"{self._core.exclusions}.without(qubits={nodes!r}, couplers={edges!r})"
        return wrap(type(self), dataclasses.replace(self._core, graph=usable, exclusions=calls))

    def sampler(
        self,
        *,
        noisy: bool = True,
        seed: Seed = None,
        pauli_noise: bool = False,
        reset: float = 0.0,
    ) -> cirq.Sampler:
        """Returns the processor's sampler, that of its virtual machine, or a fast virtual chip.

        Args:
            noisy: If False, a local simulator without noise that still validates each circuit.
            seed: Seeds a local simulator. Without `pauli_noise`, that is qsim if it is installed.
            pauli_noise: If True, a local simulator for any target, with its metrics as
                depolarising noise after every gate, and with the readout errors of 0 and of 1
                apart. Waits and `cirq.I` are free of error. It runs Clifford circuits of any size,
                and others as far as their vectors fit; past that it raises `TooLargeError`.
            reset: With `pauli_noise`, the probability that a qubit is 1 at the start, and after a
                reset. It is at least 0 and below 0.5.

        Examples:
            >>> willow = css.Target.virtual("willow_pink")
            >>> everything = cirq.Circuit(cirq.measure(*willow.graph, key="m"))
            >>> chip = willow.sampler(pauli_noise=True, reset=0.002, seed=1)
            >>> chip.run(everything, repetitions=1000).measurements["m"].shape
            (1000, 105)
        """
        # Programs may pass 0, 1 or None for `noisy`, which leave no doubt by themselves.
        if as_flag("pauli_noise", pauli_noise) or noisy not in (0, 1, None):
            as_flag("noisy", noisy)
        if not 0 <= (reset := as_real("reset", reset)) < 0.5:
            raise ValueError(f"reset must be a probability of at least 0, below 0.5, got {reset}.")
        if pauli_noise and not noisy:
            raise ValueError("pauli_noise=True asks for noise, and noisy=False for none. Drop one.")
        if pauli_noise:
            return PauliChip(self._core, reset, seed)
        if reset:
            raise ValueError(f"reset={reset} needs pauli_noise=True: no other sampler takes it.")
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

    def place(
        self, ensemble: Ensemble | Settings, *circuits: cirq.AbstractCircuit
    ) -> dict[cirq.Qid, cirq.Qid]:
        """Returns the placement that suits an ensemble's bricks and some preparations together.

        It has the least expected error that a bounded search finds: each two-qubit gate counts
        with its coupler's error, and each qubit with its own. If the gates of the bricks and of
        all preparations fit the chip's graph, none needs a SWAP. Pass the result as `placement`,
        to the runs of the data and of the calibration alike.

        Args:
            ensemble: The random circuits, or settings of them.
            *circuits: The preparations, which may have symbols. A symbolic number of repetitions
                counts as one. With no preparation, the result is the default placement.

        Returns:
            The device qubit of each of the ensemble's qubits, and then of each ancilla.

        Raises:
            ValueError: If the ensemble does not fit the chip, or it cannot run a preparation.

        Examples:
            >>> hub, *others = qubits = cirq.LineQubit.range(5)
            >>> star = cirq.Circuit(cirq.H(hub), (cirq.CNOT(hub, q) for q in others))
            >>> willow = css.Target.virtual("willow_pink")
            >>> placement = willow.place(css.Brickwork(qubits, depth=0), star)
            >>> all(placement[hub].is_adjacent(placement[q]) for q in others)
            True
        """
        ensemble = ensemble.ensemble if isinstance(ensemble, Settings) else ensemble
        check_type("ensemble", ensemble, Ensemble)
        for circuit in circuits:
            check_type("Each circuit", circuit, cirq.AbstractCircuit)
        if not any(circuit.all_qubits() for circuit in circuits):
            return placement_on(self._core, ensemble)
        return best_placement(self._core, ensemble, circuits)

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
        (device, calibration, source), gateset = self._core.description, self._core.gateset
        option = "" if gateset is None else f", gateset={gateset!r}"
        if source.is_virtual:
            call = f".virtual({source.name!r}{option})"
        elif source.processor is not None:
            call = f".from_processor({source.processor!r}{option})"
        elif isinstance(device, _processors.GraphDevice) and calibration is None and not option:
            call = f".from_graph({nx.to_dict_of_lists(device.metadata.nx_graph)!r})"
        else:
            call = f"({device!r}, {calibration!r}{option})"
        return f"cirq_shallow_shadows.Target{call}{self._core.exclusions}"

    def __str__(self) -> str:
        size = f"{len(self._core.graph)} qubits, {self._core.graph.number_of_edges()} couplers"
        return f"Target {self._core.source.name or 'device'}: {size}, {self._core.native.name}"

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))


def _chip_from(description: Description, gateset: cirq.CompilationTargetGateset | None) -> Chip:
    device, calibration, source = description
    if device.metadata is None:
        raise ValueError(f"{brief(device)} has no qubit graph. Use Target.from_graph.")
    graph = nx.Graph(device.metadata.nx_graph)
    graph.add_nodes_from(device.metadata.qubit_set)
    native = _processors.native_of(device, graph, gateset)
    rates = read_rates(calibration, graph, native.gate, source)
    if source.is_live:  # The device lists such pairs, but Google's guide says they have no gate.
        graph.remove_edges_from(tuple(pair) for pair in rates.unmeasured if len(pair) == 2)
    return Chip(description, graph_with_costs(graph, rates), native, rates, gateset)


def chip_of(target: Target) -> Chip:
    """Returns the graph, the rates and the native gate behind a target."""
    return core_of(target)
