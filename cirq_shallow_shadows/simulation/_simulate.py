"""Shadows of known states, with no sampler."""

import concurrent.futures
import functools
from collections.abc import Callable
from typing import NamedTuple

import cirq
import numpy as np

from cirq_shallow_shadows._base._checks import as_integer, check_type
from cirq_shallow_shadows._base._limits import check_memory, fits
from cirq_shallow_shadows._base._parallel import check_executor, map_chunks, spans
from cirq_shallow_shadows._base._seeds import Purpose, Seed, generator
from cirq_shallow_shadows.channel._noise import ErrorRates, PauliNoise, error_rates
from cirq_shallow_shadows.cliffords._conversion import flat_operations
from cirq_shallow_shadows.ensembles._ensemble import Ensemble, Settings, gates_of, wiring_of
from cirq_shallow_shadows.observables import _states
from cirq_shallow_shadows.observables._preparation import check_preparation
from cirq_shallow_shadows.shadows._harvest import Harvest
from cirq_shallow_shadows.shadows._program import PlainProgram
from cirq_shallow_shadows.shadows._results import Outcomes
from cirq_shallow_shadows.shadows._shadow import Shadow, shadow_of
from cirq_shallow_shadows.simulation._dense import sample_mixture
from cirq_shallow_shadows.simulation._mps import Window
from cirq_shallow_shadows.simulation._pauli_errors import draw_flips
from cirq_shallow_shadows.simulation._stabilizer import StimPreparation, sample_group

_NANOSECONDS_PER_CHUNK = 3e6
_LARGEST_DENSITY_MATRIX = 10
_LARGEST_QUICK_VECTOR = 16


class _Engine(NamedTuple):
    """A way to draw outcomes, with its rough nanoseconds for each circuit and for each shot."""

    sample: Callable[[Settings, int, np.random.Generator], Outcomes]
    per_circuit: float
    per_shot: float


def simulate(
    state: _states.State,
    ensemble: Ensemble,
    *,
    num_circuits: int,
    repetitions: int = 1,
    seed: Seed = None,
    noise: PauliNoise | None = None,
    executor: concurrent.futures.Executor | None = None,
) -> Shadow:
    """Gives the data that `collect` would, as fast as the state allows.

    Args:
        state: A `cirq.Circuit` or `stim.Tableau` applied to all zeros, or a state vector,
            density matrix or quimb MPS in the order of `ensemble.qubits`. Clifford and shallow
            circuits work at any size. A circuit may do all that `collect` allows.
        ensemble: The random circuits.
        num_circuits: How many to draw.
        repetitions: Shots for each.
        seed: An integer gives the circuits of `ensemble.sample` with that seed, and fixes the
            outcomes too.
        noise: Errors after each brick and on each measured bit.
        executor: Runs the work, split by circuits, in place of this machine's cores. The data is
            the same.

    Raises:
        ValueError: If the state is not valid on the ensemble's qubits, or is past the memory limit.

    Examples:
        >>> qubits = cirq.LineQubit.range(100)
        >>> ghz = cirq.Circuit(cirq.H(qubits[0]), map(cirq.CNOT, qubits, qubits[1:]))
        >>> print(css.simulate(ghz, css.Brickwork(qubits, 3), num_circuits=500, repetitions=2))
        Shadow: 500 circuits × 2 repetitions (ring of 100 qubits, depth 3, uniform bricks)
    """
    check_type("ensemble", ensemble, Ensemble)
    check_executor(executor)
    as_integer("num_circuits", num_circuits, minimum=1)
    repetitions = as_integer("repetitions", repetitions, minimum=1)
    if noise is not None:
        check_type("noise", noise, PauliNoise)
    rates = None if noise is None else error_rates(noise, wiring_of(ensemble))
    engine = _engine_for(state, ensemble, repetitions)
    settings = ensemble.sample(num_circuits, seed=seed)
    time = engine.per_circuit + repetitions * engine.per_shot
    parts = spans(len(settings), _NANOSECONDS_PER_CHUNK / time)
    work = functools.partial(_run_chunk, engine, repetitions, rates)
    harvest = Harvest(settings, repetitions, {})
    chunks = [settings[span] for span in parts]
    for outcomes, span in zip(map_chunks(work, chunks, "simulating", executor), parts):
        harvest.add(span, outcomes)
    return shadow_of(harvest.finished())


def _run_chunk(
    engine: _Engine, repetitions: int, rates: ErrorRates | None, settings: Settings
) -> Outcomes:
    stream, start = int(gates_of(settings).streams[0]), int(gates_of(settings).indices[0])
    bits, records = engine.sample(settings, repetitions, generator(stream, Purpose.OUTCOMES, start))
    if rates is not None:
        bits ^= draw_flips(settings, repetitions, rates, generator(stream, Purpose.NOISE, start))
    return bits, records


def _engine_for(state: _states.State, ensemble: Ensemble, repetitions: int) -> _Engine:
    qubits, size = ensemble.qubits, len(ensemble.qubits)
    gates = size + wiring_of(ensemble).num_bricks
    if isinstance(state, cirq.AbstractCircuit):
        check_preparation(state, wiring_of(ensemble).positions)
    if (group := _states.as_stabilizer_state(state, qubits)) is not None:
        return _Engine(functools.partial(sample_group, group), size * (gates + size), 5 * size)
    if isinstance(state, cirq.AbstractCircuit) and not _states.is_unitary(state):
        is_small = len(_states.qubit_order(state, qubits)) <= _LARGEST_DENSITY_MATRIX
        if cirq.is_measurement(state) or not is_small:
            return _shot_by_shot(state, ensemble)
    elif (window := _window_for(state, ensemble, repetitions)) is not None:
        return _Engine(window, 0, window.operations)
    mixture = _states.as_mixture(state, qubits)
    passes = min(repetitions, len(mixture.vectors))
    check_memory(16 * passes * 2**size, f"Simulating {passes} vectors of {size} qubits", "")
    return _Engine(functools.partial(sample_mixture, mixture), passes * gates * 2**size, 10 * size)


def _window_for(state: _states.State, ensemble: Ensemble, repetitions: int) -> Window | None:
    """Returns an MPS sampler, unless the state is no MPS or a vector would be quicker."""
    tensors, size = None, len(ensemble.qubits)
    if isinstance(state, cirq.AbstractCircuit):
        tensors = _states.chain_of_circuit(state, _states.qubit_order(state, ensemble.qubits))
    elif _states.is_mps(state):
        _states.check_state_size(state.L, size)
        tensors = _states.as_chain(state)
    if tensors is None:
        return None
    window = Window(tensors, ensemble)
    as_vector = 2 ** len(tensors) * (size + wiring_of(ensemble).num_bricks)
    if as_vector < window.operations * repetitions and fits(256 * 2 ** len(tensors)):
        return None
    job = f"Simulating an MPS of bond {max(t.shape[2] for t in tensors)} under this ensemble"
    check_memory(32 * window.entries, job, "Use a lower depth, or a line.")
    return window


def _shot_by_shot(circuit: cirq.AbstractCircuit, ensemble: Ensemble) -> _Engine:
    try:
        return _Engine(StimPreparation(circuit, ensemble.qubits), 1e5, 100)
    except ValueError:
        pass
    size = len(_states.qubit_order(circuit, ensemble.qubits))
    operations = (operation.without_classical_controls() for operation in flat_operations(circuit))
    if size > _LARGEST_QUICK_VECTOR and all(map(cirq.has_stabilizer_effect, operations)):
        return _Engine(functools.partial(_sample_with, cirq.CliffordSimulator, circuit), 1e6, 1e6)
    check_memory(64 * 2**size, f"A state vector of {size} qubits", "Use fewer qubits.")
    return _Engine(functools.partial(_sample_with, cirq.Simulator, circuit), 1e6, 1e6)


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
