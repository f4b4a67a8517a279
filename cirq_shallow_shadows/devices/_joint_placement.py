"""Placements in which a preparation has a say: of its ancillas, or of all qubits."""

import contextlib
import math
from collections.abc import Iterator, Sequence
from typing import Any

import cirq
import networkx as nx

from cirq_shallow_shadows.cliffords._flattening import rounds_of
from cirq_shallow_shadows.devices._chip import Chip
from cirq_shallow_shadows.devices._compiling import compiled
from cirq_shallow_shadows.devices._embedding import GATES_PER_SWAP, embed
from cirq_shallow_shadows.devices._placement import (
    Places,
    chain_order,
    chain_shape,
    may_fit,
    pattern_of,
    placement_on,
    rigid_copies,
)
from cirq_shallow_shadows.devices._preparation import small_circuit, unrolled
from cirq_shallow_shadows.devices._resources import MOST_MOMENTS, needs_coupler
from cirq_shallow_shadows.devices._routing import routed
from cirq_shallow_shadows.ensembles._ensemble import Ensemble, wiring_of

# Stands in for every symbol. No gate is special at this value, so none is counted too cheap.
_GENERIC_VALUE = 1 / math.e


def with_ancillas(placement: Places, moments: Sequence[cirq.Moment], chip: Chip) -> Places:
    """Adds a preparation's other qubits, each coupled to its partners where that can be.

    Raises:
        ValueError: If the chip has too few qubits.
    """
    qubits, placed = sorted({q for moment in moments for q in moment.qubits}), dict(placement)
    if all(qubit == node for qubit, node in placement.items()):
        placed |= {qubit: qubit for qubit in qubits if qubit in chip.graph}
    if not (ancillas := [qubit for qubit in qubits if qubit not in placed]):
        return placed
    if (spare := len(chip.graph) - len(placed)) < len(ancillas):
        raise ValueError(f"The chip has no qubit left for the preparation's {ancillas[spare]!r}.")
    pattern = pattern_of([*placed, *ancillas], [])
    _add_gates(pattern, moments, 1)
    pattern.remove_edges_from([(a, b) for a, b in pattern.edges if a in placed and b in placed])
    for wanted, together in (_all_required(pattern), True), (pattern, True), (pattern, False):
        if found := embed(wanted, chip.layout, fixed=placed, together=together):
            return found
    raise ValueError("The preparation needs routing, but its qubits are not connected.")


def best_placement(
    chip: Chip, ensemble: Ensemble, circuits: Sequence[cirq.AbstractCircuit]
) -> Places:
    """Returns the placement with the fewest expected errors in the bricks and a mean preparation.

    One that needs no SWAP always wins. The candidates come from the beam search and, since that
    may miss a tight fit, from the default placement, the qubits' own shape and the best chain.
    """
    preparations = [small_circuit(_resolved(circuit), chip).moments for circuit in circuits]
    qubits, wiring = ensemble.qubits, wiring_of(ensemble)
    pattern = pattern_of(qubits, [])
    for (a, b), uses in zip(wiring.pairs.tolist(), chip.gate_counts(wiring)):
        _add_edge(pattern, qubits[a], qubits[b], uses, required=True)
    bricks = pattern.copy()
    everything = [moment for moments in preparations for moment in moments]
    _add_gates(pattern, everything, 1 / len(preparations))
    whole = _all_required(pattern)
    defaults = []
    with contextlib.suppress(ValueError):  # The preparations' gates may guide the search better.
        defaults.append(with_ancillas(placement_on(chip, ensemble), everything, chip))

    candidates = [*defaults, *_copies(whole, chip)] if may_fit(whole, chip) else []
    fitting = [found for found in candidates if chip.layout.cost(whole, found) < math.inf]
    if may_fit(whole, chip) and (found := embed(whole, chip.layout, insist=not fitting)):
        fitting.append(found)
    if fitting:
        best = min(fitting, key=lambda found: chip.layout.cost(whole, found))
    elif candidates := [*defaults, *filter(None, [embed(pattern, chip.layout)])]:
        best = min(candidates, key=lambda found: _routed_cost(found, bricks, preparations, chip))
    else:  # This raises the error that says why.
        best = with_ancillas(placement_on(chip, ensemble), everything, chip)
    return {qubit: best[qubit] for qubit in pattern}


def _resolved(circuit: cirq.AbstractCircuit) -> cirq.AbstractCircuit:
    circuit = circuit.unfreeze(copy=False).map_operations(_with_few_rounds)
    values = dict.fromkeys(cirq.parameter_names(circuit), _GENERIC_VALUE)
    return cirq.resolve_parameters(circuit, cirq.ParamResolver(values))


def _with_few_rounds(operation: cirq.Operation) -> cirq.Operation:
    """Gives a subcircuit one round in place of a symbol, and no more than a circuit can hold."""
    loop = operation.untagged
    if not isinstance(loop, cirq.CircuitOperation) or loop.repeat_until is not None:
        return operation
    rounds = rounds_of(loop)
    once = loop.replace(repetitions=-1 if rounds < 0 else 1, repetition_ids=None)
    body = once.mapped_circuit().map_operations(_with_few_rounds).freeze()
    most = max(1, MOST_MOMENTS // max(1, len(unrolled(body))))
    return cirq.CircuitOperation(body, min(abs(rounds), most)).with_tags(*operation.tags)


def _add_edge(pattern: Any, a: cirq.Qid, b: cirq.Qid, uses: float, *, required: bool) -> None:
    if not pattern.has_edge(a, b):
        pattern.add_edge(a, b, uses=0.0, required=required)
    pattern.edges[a, b]["uses"] += uses


def _add_gates(pattern: Any, moments: Sequence[cirq.Moment], weight: float) -> None:
    """Adds a preparation's qubits, and its two-qubit gates as edges that may be routed."""
    pattern.add_nodes_from(sorted({qubit for moment in moments for qubit in moment.qubits}))
    for moment in moments:
        for operation in filter(needs_coupler, moment):
            a, b = operation.qubits
            _add_edge(pattern, a, b, weight * _native_uses(operation), required=False)


def _native_uses(operation: cirq.Operation) -> int:
    """Returns the CZs that a gate needs by itself. Compiling may merge some of them away."""
    if operation.gate in (cirq.CZ, cirq.CNOT) or not cirq.has_unitary(operation):
        return 1
    if operation.gate == cirq.SWAP:
        return GATES_PER_SWAP
    return max(1, cirq.num_cnots_required(cirq.unitary(operation)))


def _all_required(pattern: Any) -> Any:
    strict = pattern.copy()
    nx.set_edge_attributes(strict, True, "required")
    return strict


def _copies(pattern: Any, chip: Chip) -> Iterator[Places]:
    """Yields the qubits' own shape in all places, and all ways to lie on the best line or ring."""
    yield from rigid_copies(pattern, chip.graph)
    if all(qubit in chip.graph for qubit in pattern):
        yield {qubit: qubit for qubit in pattern}
    if (shape := chain_shape(pattern)) and (nodes := chip.search(shape, len(pattern))):
        order = chain_order(pattern, list(pattern))
        for shift in range(len(nodes) if shape == "ring" else 1):
            turned = nodes[shift:] + nodes[:shift]
            yield from (dict(zip(order, turned)), dict(zip(order, turned[::-1])))


def _routed_cost(
    placement: Places, bricks: Any, preparations: Sequence[Sequence[cirq.Moment]], chip: Chip
) -> float:
    """Returns the expected errors of what would run, in which a SWAP may merge with a gate."""
    on_chip = nx.relabel_nodes(bricks, placement)
    on_chip.add_nodes_from(placement.values())
    for moments in preparations:
        placed = [moment.transform_qubits(placement) for moment in moments]
        prepared = compiled(routed(placed, placement.values(), chip), {}, [], chip)
        for operation in filter(needs_coupler, prepared.circuit.all_operations()):
            a, b = operation.qubits
            _add_edge(on_chip, a, b, 1 / len(preparations), required=False)
    return chip.layout.cost(on_chip, {node: node for node in on_chip})
