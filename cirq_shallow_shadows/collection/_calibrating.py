"""The calibration circuits of ``calibrate=True``, made ready to run as the data's do."""

import dataclasses
import itertools
from collections.abc import Sequence

import cirq
import numpy as np

from cirq_shallow_shadows.cliffords._flattening import flat_operations
from cirq_shallow_shadows.collection._jobs import Courier
from cirq_shallow_shadows.collection._order import Strand
from cirq_shallow_shadows.collection._request import Request
from cirq_shallow_shadows.collection._reset_program import ResetProgram
from cirq_shallow_shadows.devices._compiled import CompiledProgram
from cirq_shallow_shadows.devices._native import CZ, two_iswaps
from cirq_shallow_shadows.devices._resources import needs_coupler
from cirq_shallow_shadows.ensembles._ensemble import wiring_of
from cirq_shallow_shadows.shadows._partial_results import Part, PartialCalibration, PartialResults
from cirq_shallow_shadows.shadows._program import PlainProgram, Program


def couplers_for(
    request: Request, circuit: cirq.AbstractCircuit, compiled: CompiledProgram | None
) -> dict[tuple[int, int], float]:
    """Returns the error of each coupled pair of the ensemble's positions.

    Without a chip, a pair is known to be coupled only if a brick or the preparation acts on it.
    """
    wiring = wiring_of(request.ensemble)
    if compiled is None or request.chip is None:
        acted_on = (op.qubits for op in flat_operations(circuit) if needs_coupler(op))
        own = ([wiring.positions.get(qubit, -1) for qubit in pair] for pair in acted_on)
        pairs = (sorted(pair) for pair in itertools.chain(wiring.pairs.tolist(), own))
        return {(a, b): 0.0 for a, b in pairs if a >= 0}
    graph, positions = request.chip.graph, {qubit: k for k, qubit in enumerate(compiled.qubits)}
    # A partner's own readout dims the signal too.
    return {
        (positions[a], positions[b]): error + graph.nodes[a]["error"] + graph.nodes[b]["error"]
        for a, b, error in graph.subgraph(positions).edges(data="error")
    }


def reset_pairs(calibration: PartialCalibration | None) -> list[list[int]]:
    """Returns the positions of each CNOT that a calibration runs."""
    plan = None if calibration is None else calibration.plan.reset
    partners = [] if plan is None else plan.partners.tolist()
    return [[control, target] for control, target in enumerate(partners) if target >= 0]


def calibration_strands(
    request: Request, results: PartialResults, compiled: CompiledProgram | None
) -> dict[Part, Strand]:
    """Returns the strands of a run's calibration, checked as the data's is.

    It notes in the metadata if the transformer changes the gates that the reset's circuits count.
    """
    assert results.calibration is not None and results.calibration.plan.reset is not None
    zeros, plan = results.calibration.plan.zeros, results.calibration.plan.reset
    program: Program
    if compiled is None:
        native = two_iswaps() if wiring_of(request.ensemble).gate == cirq.ISWAP else CZ
        program = PlainProgram(cirq.Circuit(), zeros)
        reset = ResetProgram(plan, request.ensemble.qubits, native)
    else:
        program, reset = (
            compiled.on_zeros(zeros),
            ResetProgram(plan, compiled.qubits, compiled.native),
        )
    strands = {}
    for part, own, block in (Part.ZEROS, program, 1), (Part.RESET, reset, plan.block_size):
        outcomes = results.parts[part]
        courier = Courier(dataclasses.replace(request, repetitions=outcomes.repetitions), own)
        strands[part], rows = Strand(courier, outcomes, block), np.flatnonzero(~outcomes.done)
        if request.transformer is not None and len(rows):
            sent = courier.rehearse(rows)
            if part is Part.RESET and _sizes(sent) != _sizes(own.circuits(rows[: len(sent)])):
                results.metadata["reset_gates_changed"] = True
    return strands


def _sizes(circuits: Sequence[cirq.AbstractCircuit]) -> list[int]:
    """Counts each circuit's gates."""
    return [sum(map(cirq.has_unitary, circuit.all_operations())) for circuit in circuits]
