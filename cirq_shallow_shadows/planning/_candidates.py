"""The ensembles that could run on some qubits, and the noise that each would meet."""

import contextlib
import dataclasses
import functools
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, TypeAlias

import cirq
import networkx as nx
import numpy as np

from cirq_shallow_shadows._base._checks import check_type
from cirq_shallow_shadows.channel._channel import MeasurementChannel, spectrum_of
from cirq_shallow_shadows.channel._noise import PauliNoise, noise_within
from cirq_shallow_shadows.cliffords._groups import recipes_of
from cirq_shallow_shadows.devices._placement import placement_on
from cirq_shallow_shadows.devices._target import Target, chip_of
from cirq_shallow_shadows.ensembles._brickwork import Brickwork
from cirq_shallow_shadows.ensembles._ensemble import Ensemble, gates_of, wiring_of
from cirq_shallow_shadows.ensembles._layered import LayeredEnsemble
from cirq_shallow_shadows.ensembles._wiring import GATES
from cirq_shallow_shadows.walks._spectrum import Spectrum

# One geometry with one kind of brick. It gives the ensemble of any depth.
Family: TypeAlias = Callable[[int], Ensemble]

# They give the mean number of gates in a uniform Clifford to about 1%.
_COUNTED_CIRCUITS = 200


@dataclasses.dataclass(frozen=True)
class Hardware:
    """Where circuits would run: on a target, under some noise, both, or neither."""

    target: Target | None
    noise: PauliNoise | None

    def check(self, qubits: Iterable[cirq.Qid]) -> None:
        """Refuses arguments of the wrong type, and noise on qubits other than these."""
        if self.target is not None:
            check_type("target", self.target, Target)
        if (noise := self.noise) is None:
            return
        check_type("noise", noise, PauliNoise)
        named = set(noise.readout) if isinstance(noise.readout, Mapping) else set()
        if isinstance(noise.two_qubit, Mapping):
            named |= {qubit for pair in noise.two_qubit for qubit in pair}
        if foreign := named - set(qubits):
            raise ValueError(
                f"The noise names {min(foreign)!r}, which is foreign to the ensembles."
            )

    def spectrum(self, ensemble: Ensemble) -> Spectrum:
        """Returns an ensemble's channel under the noise, or else under the target's."""
        noise = self.noise
        if noise is not None:
            noise = noise_within(noise, wiring_of(ensemble))
        elif self.target is not None:
            noise = self.target.noise(ensemble)
        return spectrum_of(MeasurementChannel(ensemble, noise=noise))

    def count_gates(self, ensemble: Ensemble) -> float:
        """Returns the mean number of two-qubit gates in a circuit, as compiled for the target."""
        wiring = wiring_of(ensemble)
        if wiring.is_global:
            bricks = gates_of(ensemble.sample(_COUNTED_CIRCUITS, seed=0)).bricks
            return float(recipes_of(None).counts[bricks].sum() / len(bricks))
        if self.target is not None:
            return float(np.sum(chip_of(self.target).gate_counts(wiring)))
        return float(wiring.num_bricks * recipes_of(wiring.gate).counts.mean())

    @functools.cached_property
    def _named_pairs(self) -> Any:
        """The graph of the pairs that the noise names, or None if it names none."""
        rates = None if self.noise is None else self.noise.two_qubit
        return nx.Graph(list(rates)) if isinstance(rates, Mapping) and rates else None

    @functools.cached_property
    def _fitting(self) -> dict[bytes, bool]:
        """Whether each set of pairs fits the target. Finding that one does not takes seconds."""
        return {}

    def can_run(self, ensemble: Ensemble) -> bool:
        """Says whether the bricks fit the target, and lie on the pairs that the noise names."""
        pairs = (pair for layer in ensemble.layers or () for pair in layer)
        if self._named_pairs is not None and not all(self._named_pairs.has_edge(*p) for p in pairs):
            return False
        if self.target is None:
            return True
        key = np.unique(wiring_of(ensemble).pairs, axis=0).tobytes()
        if key not in self._fitting:
            self._fitting[key] = False
            with contextlib.suppress(ValueError):
                placement_on(chip_of(self.target), ensemble)
                self._fitting[key] = True
        return self._fitting[key]

    def families(self, qubits: tuple[cirq.Qid, ...]) -> Iterator[Family]:
        """Yields each kind of brick on a line, a ring, and each graph that suggests itself."""
        graphs = self._graphs(qubits)
        for gate in GATES.values():
            for periodic in (False, True)[: 2 - len(qubits) % 2]:
                yield functools.partial(Brickwork, qubits, periodic=periodic, gate=gate)
            for graph in graphs:
                yield functools.partial(LayeredEnsemble.from_graph, graph, qubits=qubits, gate=gate)

    def _graphs(self, qubits: tuple[cirq.Qid, ...]) -> list[Any]:
        """Returns the qubits' own grid, their couplers, a patch of the chip, the named pairs."""
        grid = [qubit for qubit in qubits if isinstance(qubit, cirq.GridQubit)]
        edge_lists: list[list[tuple[cirq.Qid, cirq.Qid]]] = [
            [(a, b) for a in grid for b in grid if a.is_adjacent(b)]
        ]
        if (target := self.target) is not None:
            edge_lists.append(list(target.graph.subgraph(qubits).edges))
            with contextlib.suppress(ValueError):
                names = dict(zip(target.find_patch(len(qubits)), qubits))
                edge_lists.append(
                    [(names[a], names[b]) for a, b in target.graph.subgraph(names).edges]
                )
        if self._named_pairs is not None:
            edge_lists.append(list(self._named_pairs.edges))
        distinct = {frozenset(map(frozenset, edges)): edges for edges in edge_lists if edges}
        return [nx.compose(nx.empty_graph(qubits), nx.Graph(edges)) for edges in distinct.values()]
