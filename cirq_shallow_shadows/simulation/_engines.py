"""Choosing the quickest exact way to draw a state's outcomes."""

import contextlib
import functools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import cirq
import numpy as np

from cirq_shallow_shadows._base._limits import check_memory, fits
from cirq_shallow_shadows.cliffords._conversion import pauli_errors
from cirq_shallow_shadows.cliffords._decomposing import for_cirqs_simulators
from cirq_shallow_shadows.ensembles._ensemble import Ensemble, Settings, gates_of, wiring_of
from cirq_shallow_shadows.observables import _states
from cirq_shallow_shadows.observables._forms import StabilizerGroup
from cirq_shallow_shadows.observables._preparation import check_preparation
from cirq_shallow_shadows.shadows._program import PlainProgram
from cirq_shallow_shadows.shadows._results import Outcomes
from cirq_shallow_shadows.simulation._dense import sample_mixture
from cirq_shallow_shadows.simulation._mps import Window
from cirq_shallow_shadows.simulation._noisy_clifford import NoisyClifford
from cirq_shallow_shadows.simulation._stabilizer import sample_group
from cirq_shallow_shadows.simulation._stim_program import BeyondStimError
from cirq_shallow_shadows.tensors._chains import Tensor

# A larger density matrix takes longer to diagonalise than many trajectories take to run.
_LARGEST_DENSITY_DIMENSION = 2**10
# Above this, Cirq's Clifford simulator is quicker than its state vectors.
_LARGEST_TRAJECTORY_DIMENSION = 2**16
# What one operation costs in Cirq's simulators before any arithmetic, and in stim for a batch.
_CIRQ_NANOSECONDS, _STIM_NANOSECONDS = 3e4, 300


class Engine(NamedTuple):
    """A way to draw outcomes, and its rough nanoseconds.

    Attributes:
        sample: Takes circuits, repetitions and a generator.
        per_circuit: The time for each circuit.
        per_shot: The time for each of its shots.
        per_call: The time that a call takes however few its circuits are.
    """

    sample: Callable[[Settings, int, np.random.Generator], Outcomes]
    per_circuit: float
    per_shot: float
    per_call: float = 0.0

    def nanoseconds(self, repetitions: int) -> float:
        """Returns the time for one circuit with its shots."""
        return self.per_circuit + repetitions * self.per_shot


def engine_for(state: _states.State, ensemble: Ensemble, repetitions: int) -> Engine:
    """Checks a state, and returns the engine for it.

    Raises:
        TooLargeError: If no engine holds the state within the memory limit.
    """
    size = len(ensemble.qubits)
    if isinstance(state, cirq.AbstractCircuit):
        check_preparation(state, wiring_of(ensemble).positions)
    state = _states.plain_state(state, ensemble.qubits)
    if (group := _states.as_stabilizer_state(state, ensemble.qubits)) is not None:
        time = size * (_num_gates(ensemble) + size)
        return Engine(functools.partial(_sample_stabilizer_state, group), time, 5 * size)
    if isinstance(state, cirq.AbstractCircuit):
        return _engine_for_circuit(state, ensemble, repetitions)
    if _states.is_mps(state):
        _states.check_state_size(state.nsites, size)
        if window := _window_engine(_states.as_chain(state), ensemble, repetitions):
            return window
    return _vector_engine(state, ensemble, repetitions)


def _num_gates(ensemble: Ensemble) -> int:
    return len(ensemble.qubits) + wiring_of(ensemble).num_bricks


def _sample_stabilizer_state(
    group: StabilizerGroup, settings: Settings, repetitions: int, random: np.random.Generator
) -> Outcomes:
    return Outcomes(sample_group(group, gates_of(settings), repetitions, random), {})


def _engine_for_circuit(
    circuit: cirq.AbstractCircuit, ensemble: Ensemble, repetitions: int
) -> Engine:
    """Returns the engine for a plain preparation that is not just Clifford gates."""
    operations, size = list(circuit.all_operations()), len(ensemble.qubits)
    order = _states.qubit_order(circuit, ensemble.qubits)
    with contextlib.suppress(BeyondStimError):
        return Engine(
            NoisyClifford(operations, order, size),
            1.5 * size * (_num_gates(ensemble) + size),
            10 * size + len(operations) / 10,
            _STIM_NANOSECONDS * (len(operations) + size),
        )
    if _states.is_unitary(circuit):
        chain = _states.chain_of_circuit(circuit, order)
        if chain is not None and (window := _window_engine(chain, ensemble, repetitions)):
            return window
    else:
        whole = for_cirqs_simulators(circuit)
        dimension = math.prod(cirq.qid_shape(_states.qubit_order(whole, ensemble.qubits)))
        if cirq.is_measurement(whole) or dimension > _LARGEST_DENSITY_DIMENSION:
            return _trajectory_engine(whole, ensemble, dimension)
    return _vector_engine(circuit, ensemble, repetitions)


def _window_engine(chain: Sequence[Tensor], ensemble: Ensemble, repetitions: int) -> Engine | None:
    """Returns the engine of an MPS, unless its vector would be quicker."""
    window, dimension = Window(chain, ensemble), 2 ** len(chain)
    if dimension * _num_gates(ensemble) < window.operations * repetitions and fits(256 * dimension):
        return None
    job = f"Simulating an MPS of bond {max(t.shape[2] for t in chain)} under this ensemble"
    check_memory(32 * window.entries, job, "Use a lower depth, or a line.")
    return Engine(window, 0, window.operations)


def _vector_engine(state: _states.State, ensemble: Ensemble, repetitions: int) -> Engine:
    mixture, size = _states.as_mixture(state, ensemble.qubits), len(ensemble.qubits)
    passes = min(repetitions, len(mixture.vectors))
    job = f"Simulating {passes} vectors of {size} qubits"
    check_memory(16 * passes * 2**size, job, "Use fewer qubits or repetitions.")
    time = passes * _num_gates(ensemble) * 2**size
    return Engine(functools.partial(sample_mixture, mixture), time, 10 * size)


def _trajectory_engine(circuit: cirq.Circuit, ensemble: Ensemble, dimension: int) -> Engine:
    """Returns the last resort: one of Cirq's simulators, which runs each shot by itself."""
    simulator: Callable[..., cirq.Sampler] = cirq.Simulator
    size, time = (dimension - 1).bit_length(), _CIRQ_NANOSECONDS
    if dimension > _LARGEST_TRAJECTORY_DIMENSION and _keeps_stabilizer_states(circuit):
        simulator, time = cirq.CliffordSimulator, time + size**2
    else:
        way_out = "Use fewer qubits, or only Clifford gates and Pauli noise."
        check_memory(64 * dimension, f"A state vector of {size} qubits", way_out)
        time += 1e9 * _states.SECONDS_PER_ENTRY_AND_GATE * dimension
    time *= sum(map(len, circuit)) + _num_gates(ensemble)
    # Cirq runs a circuit just once for all shots if its only measurements come at the end.
    is_repeated = not circuit.are_all_measurements_terminal() or not all(
        cirq.has_unitary(op) or cirq.is_measurement(op) for op in circuit.all_operations()
    )
    return Engine(functools.partial(_sample_with, simulator, circuit), time, time * is_repeated)


def _keeps_stabilizer_states(circuit: cirq.Circuit) -> bool:
    def keeps(operation: cirq.Operation) -> bool:
        gate = operation.gate
        return cirq.has_stabilizer_effect(operation) or (
            gate is not None and cirq.has_mixture(gate) and pauli_errors(gate) is not None
        )

    return all(keeps(op.without_classical_controls()) for op in circuit.all_operations())


def _sample_with(
    simulator: Callable[..., cirq.Sampler],
    circuit: cirq.AbstractCircuit,
    settings: Settings,
    repetitions: int,
    random: np.random.Generator,
) -> Outcomes:
    sampler = simulator(seed=int(random.integers(2**32)))
    program, indices = PlainProgram(circuit, settings), np.arange(len(settings))
    results = [sampler.run(whole, repetitions=repetitions) for whole in program.circuits(indices)]
    return program.read(indices, results, repetitions)
