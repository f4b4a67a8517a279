"""Which ensemble suits some observables best."""

import contextlib
import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import cirq
import networkx as nx
import numpy as np

from cirq_shallow_shadows._base._checks import as_qubits, check_type
from cirq_shallow_shadows._base._limits import TooLargeError
from cirq_shallow_shadows._base._parallel import progress_bar
from cirq_shallow_shadows.bounds._norms import locally_scrambled, traceless_worst_case
from cirq_shallow_shadows.channel._channel import MeasurementChannel, spectrum_of
from cirq_shallow_shadows.channel._noise import PauliNoise, noise_within
from cirq_shallow_shadows.cliffords._groups import recipes_of
from cirq_shallow_shadows.devices._placement import placement_on
from cirq_shallow_shadows.devices._target import Target, chip_of
from cirq_shallow_shadows.ensembles._brickwork import Brickwork
from cirq_shallow_shadows.ensembles._ensemble import Ensemble, gates_of, wiring_of
from cirq_shallow_shadows.ensembles._global import GlobalClifford
from cirq_shallow_shadows.ensembles._layered import LayeredEnsemble
from cirq_shallow_shadows.ensembles._wiring import GATES
from cirq_shallow_shadows.observables._parsing import Observable, as_list
from cirq_shallow_shadows.planning._plan import forms_of
from cirq_shallow_shadows.planning._table import Table
from cirq_shallow_shadows.walks._spectrum import Spectrum

_DEEPEST = 6
_FINALISTS = 6


def compare(
    observables: Observable | Iterable[Observable],
    ensembles: Ensemble | Iterable[Ensemble],
    *,
    target: Target | None = None,
    noise: PauliNoise | None = None,
) -> Any:
    """Tabulates what each observable costs with each ensemble.

    Args:
        observables: One or several.
        ensembles: One or several.
        target: A chip, whose calibration predicts the noise where each ensemble would be placed.
        noise: The noise, in place of a target's. Each ensemble takes the keys that it has.

    Returns:
        A pandas table with a row for each ensemble and observable. Its columns are `ensemble`,
        `observable`, `depth`, `two_qubit_gates` (the mean number in a circuit, as compiled if
        there is a target), and the traceless part's `locally_scrambled`, `lower` and `upper`.

    Examples:
        >>> qubits = cirq.LineQubit.range(4)
        >>> ensembles = [css.Brickwork(qubits, depth) for depth in range(3)]
        >>> css.compare(cirq.Z(qubits[0]) * cirq.Z(qubits[1]), ensembles)["upper"].round(1).tolist()
        [9.0, 5.0, 9.6]
    """
    listed = as_list(observables)
    candidates = list(ensembles) if isinstance(ensembles, Iterable) else [ensembles]
    if not candidates:
        raise ValueError("There are no ensembles to compare.")
    for ensemble in candidates:
        check_type("Each item of ensembles", ensemble, Ensemble)
    _check_options(target, noise, {qubit for ensemble in candidates for qubit in ensemble.qubits})
    rows = []
    with progress_bar(len(candidates), "comparing", "ensemble") as bar:
        for ensemble in candidates:
            spectrum, gates = _spectrum(ensemble, target, noise), _count_gates(ensemble, target)
            depth = math.inf if ensemble.layers is None else len(ensemble.layers)
            for observable, form in zip(listed, forms_of(listed, ensemble)):
                bounds = traceless_worst_case(form, spectrum)
                norms = {
                    name: getattr(bounds, name) for name in ("locally_scrambled", "lower", "upper")
                }
                rows.append(
                    {
                        "ensemble": ensemble,
                        "observable": observable,
                        "depth": depth,
                        "two_qubit_gates": gates,
                    }
                    | norms
                )
            bar.update()
    return Table(rows)


def recommend(
    observables: Observable | Iterable[Observable],
    qubits: Iterable[cirq.Qid],
    *,
    target: Target | None = None,
    noise: PauliNoise | None = None,
) -> Ensemble:
    """Returns the ensemble, on the user's qubits, that needs the fewest circuits.

    It searches each kind of brick up to depth 6, on a line, a ring, the qubits' own grid and a
    patch of the target. Without noise or a target it tries `GlobalClifford` too. Candidates are
    screened by their locally scrambled norms, and the finalists ranked by the largest of the
    observables' worst-case norms, which is what decides a plan.

    Args:
        observables: One or several.
        qubits: The user's qubits, in their order along a line or ring.
        target: A chip that the ensemble must fit, and whose calibration predicts the noise.
        noise: The noise, in place of a target's. If it names pairs, bricks go on those only.

    Examples:
        >>> qubits = cirq.LineQubit.range(4)
        >>> print(css.recommend(map(cirq.X, qubits), qubits))
        4 qubits, depth 0
    """
    order = as_qubits(qubits)
    _check_options(target, noise, set(order))
    flat = Brickwork(order, 0)
    forms = forms_of(observables, flat)
    scored: dict[Ensemble, tuple[float, Spectrum]] = {}

    def screen(ensemble: Ensemble) -> float:
        if ensemble not in scored:
            spectrum = _spectrum(ensemble, target, noise)
            scored[ensemble] = max(locally_scrambled(form, spectrum) for form in forms), spectrum
        return scored[ensemble][0]

    screen(flat)
    if target is None and noise is None:
        screen(GlobalClifford(order))
    with progress_bar(None, "searching", "ensemble") as bar:
        for family in _families(order, target, noise):
            costs = [math.inf, math.inf]
            with contextlib.suppress(TooLargeError):
                for ensemble in family:
                    costs.append(screen(ensemble))
                    bar.update()
                    if costs[-3] < costs[-2] < costs[-1]:
                        break
        ranked = sorted(scored, key=screen)
        by_depth = {len(wiring_of(ensemble).stages): ensemble for ensemble in reversed(ranked)}
        best, least = ranked[0], math.inf
        for ensemble in sorted({*ranked[:_FINALISTS], *by_depth.values()}, key=ranked.index):
            if screen(ensemble) < least:  # The worst case is at least the mean.
                cost = max(traceless_worst_case(form, scored[ensemble][1]).upper for form in forms)
                if cost < least * (1 - 1e-9):
                    best, least = ensemble, cost
            bar.update()
    return best


def _families(
    qubits: tuple[cirq.Qid, ...], target: Target | None, noise: PauliNoise | None
) -> Iterator[list[Ensemble]]:
    """Yields, for each geometry and kind of brick that can run, its ensembles by depth."""
    graphs = []
    if grid := [q for q in qubits if isinstance(q, cirq.GridQubit)]:
        graphs.append(nx.Graph([(a, b) for a in grid for b in grid if a.is_adjacent(b)]))
    if target is not None:
        graphs.append(target.graph.subgraph(qubits))
        with contextlib.suppress(ValueError):
            patch = target.find_patch(len(qubits))
            graphs.append(nx.relabel_nodes(target.graph.subgraph(patch), dict(zip(patch, qubits))))
    allowed = None
    if noise is not None and isinstance(noise.two_qubit, Mapping) and noise.two_qubit:
        graphs.append(allowed := nx.Graph(list(noise.two_qubit)))
    depths = range(1, _DEEPEST + 1)
    for gate in GATES.values():
        families: list[list[Ensemble]] = [
            [Brickwork(qubits, depth, periodic=periodic, gate=gate) for depth in depths]
            for periodic in (False, True)[: 2 - len(qubits) % 2]
        ]
        for graph in (nx.compose(nx.empty_graph(qubits), g) for g in graphs if g.number_of_edges()):
            families.append(
                [LayeredEnsemble.from_graph(graph, d, qubits=qubits, gate=gate) for d in depths]
            )
        for family in families:
            yield _runnable(family, target, allowed)


def _runnable(family: list[Ensemble], target: Target | None, allowed: Any) -> list[Ensemble]:
    for count, ensemble in enumerate(family):
        pairs = [pair for layer in ensemble.layers or () for pair in layer]
        if allowed is not None and not all(allowed.has_edge(*pair) for pair in pairs):
            return family[:count]
        if target is not None:
            try:
                placement_on(chip_of(target), ensemble)
            except ValueError:
                return family[:count]
    return family


def _check_options(target: Target | None, noise: PauliNoise | None, qubits: set[cirq.Qid]) -> None:
    if target is not None:
        check_type("target", target, Target)
    if noise is not None:
        check_type("noise", noise, PauliNoise)
        named = set(noise.readout) if isinstance(noise.readout, Mapping) else set()
        if isinstance(noise.two_qubit, Mapping):
            named |= {qubit for pair in noise.two_qubit for qubit in pair}
        if foreign := named - qubits:
            raise ValueError(
                f"The noise names {min(foreign)!r}, which is foreign to the ensembles."
            )


def _spectrum(ensemble: Ensemble, target: Target | None, noise: PauliNoise | None) -> Spectrum:
    if noise is not None:
        noise = noise_within(noise, wiring_of(ensemble))
    elif target is not None:
        noise = target.noise(ensemble)
    return spectrum_of(MeasurementChannel(ensemble, noise=noise))


def _count_gates(ensemble: Ensemble, target: Target | None) -> float:
    if ensemble.layers is None:
        bricks = gates_of(ensemble.sample(200, seed=0)).bricks
        return float(recipes_of(None).counts[bricks].sum() / len(bricks))
    if target is not None:
        return float(np.sum(chip_of(target).gate_counts(wiring_of(ensemble))))
    return float(
        wiring_of(ensemble).num_bricks * recipes_of(wiring_of(ensemble).gate).counts.mean()
    )
