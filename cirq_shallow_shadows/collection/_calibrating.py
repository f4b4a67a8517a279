"""The calibration circuits of ``calibrate=True``, made ready to run as the data's do."""

import dataclasses
import itertools

import cirq
import numpy as np

from cirq_shallow_shadows.cliffords._conversion import flat_operations
from cirq_shallow_shadows.collection._jobs import Courier
from cirq_shallow_shadows.collection._order import Strand
from cirq_shallow_shadows.collection._request import Request
from cirq_shallow_shadows.collection._reset_program import ResetProgram
from cirq_shallow_shadows.devices._compiled import CompiledProgram
from cirq_shallow_shadows.devices._native import CZ
from cirq_shallow_shadows.devices._resources import needs_coupler
from cirq_shallow_shadows.ensembles._ensemble import wiring_of
from cirq_shallow_shadows.shadows._partial_results import PartialCalibration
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
        return {(pair[0], pair[1]): 0.0 for pair in pairs if len(pair) == 2 and pair[0] >= 0}
    graph, positions = request.chip.graph, {qubit: k for k, qubit in enumerate(compiled.qubits)}
    # A partner's own readout dims the signal too.
    return {
        (positions[a], positions[b]): error + graph.nodes[a]["error"] + graph.nodes[b]["error"]
        for a, b, error in graph.subgraph(positions).edges(data="error")
    }


def reset_pairs(calibration: PartialCalibration | None) -> list[list[int]]:
    """Returns the positions of each CNOT that a calibration runs."""
    plan = None if calibration is None else calibration.plan.pairs
    partners = [] if plan is None else plan.partners.tolist()
    return [[control, target] for control, target in enumerate(partners) if target >= 0]


def calibration_strands(
    request: Request, calibration: PartialCalibration, compiled: CompiledProgram | None
) -> dict[int, Strand]:
    """Returns the strands of the parts 1 and 2 of a run's results, checked as the data's is."""
    plan, strands = calibration.plan, {}
    assert plan.pairs is not None
    programs: list[Program]
    if compiled is None:
        qubits = request.ensemble.qubits
        programs = [PlainProgram(cirq.Circuit(), plan.zeros), ResetProgram(plan.pairs, qubits, CZ)]
    else:
        reset = ResetProgram(plan.pairs, compiled.qubits, compiled.native)
        programs = [compiled.on_zeros(plan.zeros), reset]
    for k, (program, outcomes) in enumerate(zip(programs, calibration.parts)):
        courier = Courier(dataclasses.replace(request, repetitions=outcomes.repetitions), program)
        if request.transformer is not None and not outcomes.done.all():
            courier.rehearse(np.flatnonzero(~outcomes.done))
        strands[1 + k] = Strand(courier, outcomes, plan.pairs.block_size if k else 1)
    return strands
