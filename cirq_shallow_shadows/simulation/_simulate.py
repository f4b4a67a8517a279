"""Shadows of known states, with no sampler."""

import concurrent.futures
import functools
from typing import NamedTuple

import cirq

from cirq_shallow_shadows._base._checks import as_flag, as_integer, check_type
from cirq_shallow_shadows._base._limits import check_allocation, check_time
from cirq_shallow_shadows._base._parallel import check_executor, map_chunks, spans
from cirq_shallow_shadows._base._seeds import Purpose, Seed, generator, stream_of
from cirq_shallow_shadows.calibration._circuits import calibration_for
from cirq_shallow_shadows.calibration._learning import check_learnable
from cirq_shallow_shadows.channel._noise import ErrorRates, PauliNoise, error_rates
from cirq_shallow_shadows.channel._noise_model import brick_errors
from cirq_shallow_shadows.ensembles._ensemble import Ensemble, Settings, gates_of, wiring_of
from cirq_shallow_shadows.ensembles._requests import ensemble_to_run, settings_to_run
from cirq_shallow_shadows.observables._states import State
from cirq_shallow_shadows.shadows._partial_results import (
    Part,
    PartialCalibration,
    PartialOutcomes,
    PartialResults,
)
from cirq_shallow_shadows.shadows._results import Outcomes
from cirq_shallow_shadows.shadows._shadow import Shadow, shadow_of
from cirq_shallow_shadows.simulation._engines import Engine, engine_for
from cirq_shallow_shadows.simulation._pauli_errors import add_errors

# Long enough to hide Python's share of a chunk, short enough to keep all cores busy.
_NANOSECONDS_PER_CHUNK = 3e6
# An engine holds up to two numbers of eight bytes for each bit of the circuit that it works on.
_WORKING_BYTES_PER_BIT = 16


def simulate(
    state: State,
    ensemble: Ensemble | Settings,
    *,
    num_circuits: int | None = None,
    repetitions: int = 1,
    seed: Seed = None,
    noise: PauliNoise | None = None,
    executor: concurrent.futures.Executor | None = None,
    calibrate: bool = False,
) -> Shadow:
    """Gives the data that `collect` would, as fast as the state allows.

    Args:
        state: A `cirq.Circuit` or `stim.Tableau` applied to all zeros, a `cirq.ProductState`, or
            a state vector, density matrix or quimb MPS in the order of `ensemble.qubits`. Clifford
            and shallow circuits may have thousands of qubits. A circuit may do all that `collect`
            allows.
        ensemble: The random circuits, or `Settings` that were drawn or designed already.
        num_circuits: How many to draw. `Settings` need none.
        repetitions: Shots for each.
        seed: An integer gives the circuits of `ensemble.sample` with that seed, and fixes the
            outcomes too. With `Settings` it fixes just the outcomes.
        noise: Errors after each brick and on each measured bit. A designed brick errs in
            proportion to the two-qubit gates that it compiles to.
        executor: Runs the work, split by circuits, in place of this machine's cores. The data is
            the same.
        calibrate: Whether to simulate calibration circuits too, as `collect` would run them. The
            zeros are exact here, so none is spent on the reset error.

    Returns:
        The circuits and their outcomes, with the preparation's own measurements in `records`.

    Raises:
        ValueError: If the state is not valid on the ensemble's qubits.
        TooLargeError: If the work is past the limit on memory or on time.

    Examples:
        >>> qubits = cirq.LineQubit.range(100)
        >>> ghz = cirq.Circuit(cirq.H(qubits[0]), map(cirq.CNOT, qubits, qubits[1:]))
        >>> print(css.simulate(ghz, css.Brickwork(qubits, 3), num_circuits=500, repetitions=2))
        Shadow: 500 circuits × 2 repetitions (ring of 100 qubits, depth 3, uniform bricks)
    """
    circuits, ensemble = ensemble, ensemble_to_run(ensemble, num_circuits)
    check_executor(executor)
    calibrate = as_flag("calibrate", calibrate)
    repetitions = as_integer("repetitions", repetitions, minimum=1)
    if noise is not None:
        check_type("noise", noise, PauliNoise)
    rates = None if noise is None else error_rates(noise, wiring_of(ensemble))
    count = len(circuits) if isinstance(circuits, Settings) else int(num_circuits or 0)
    job = f"Simulating {count} circuits × {repetitions} repetitions of this state"
    size = (count + _WORKING_BYTES_PER_BIT) * repetitions * len(ensemble.qubits)
    check_allocation(size, job, "Use fewer circuits or repetitions.")
    engine = engine_for(state, ensemble, repetitions)
    way_out = "Use fewer circuits, repetitions or qubits, or only Clifford gates and Pauli noise."
    check_time(1e-9 * count * engine.nanoseconds(repetitions), job, way_out)

    settings = settings_to_run(circuits, num_circuits, seed)
    stream = stream_of(seed) if circuits is settings else int(gates_of(settings).streams[0])
    results = PartialResults(settings, repetitions, {})
    if calibrate:
        plan = calibration_for(settings, repetitions, None)
        results.calibration = PartialCalibration(plan)
        check_learnable(plan.zeros, results.metadata)
        zeros = results.calibration.parts[Part.ZEROS]
        of_zeros = engine_for(cirq.Circuit(), ensemble, zeros.repetitions)
        _fill(zeros, plan.zeros, of_zeros, rates, stream, executor)
    _fill(results, settings, engine, rates, stream, executor)
    return shadow_of(results.finished())


def _fill(
    results: PartialOutcomes,
    settings: Settings,
    engine: Engine,
    rates: ErrorRates | None,
    stream: int,
    executor: concurrent.futures.Executor | None,
) -> None:
    time = engine.nanoseconds(results.repetitions)
    parts = spans(len(settings), max(_NANOSECONDS_PER_CHUNK, 10 * engine.per_call) / time)
    chunks = [_Chunk(settings[span], span.start) for span in parts]
    work = functools.partial(_run_chunk, engine, results.repetitions, rates, stream)
    for outcomes, span in zip(map_chunks(work, chunks, "simulating", executor), parts):
        results.add(span, outcomes)


def seconds_per_circuit(state: State, ensemble: Ensemble, repetitions: int) -> float:
    """Returns roughly how long `simulate` takes on one core, from counts of operations."""
    return 1e-9 * engine_for(state, ensemble, repetitions).nanoseconds(repetitions)


class _Chunk(NamedTuple):
    """Some circuits, and the row at which they start among all that are simulated."""

    settings: Settings
    row: int

    def number(self, stream: int) -> int:
        """Returns the part of the outcomes' stream that is this chunk's own.

        It is just the row for circuits that were drawn from that same stream. Otherwise it holds
        the first circuit's name too, so that one seed gives different slices independent shots.
        """
        gates = gates_of(self.settings)
        own_stream, index = int(gates.streams[0]), int(gates.indices[0]) % 2**64
        return self.row | (index ^ self.row) << 64 | (own_stream ^ stream) << 128


def _run_chunk(
    engine: Engine, repetitions: int, rates: ErrorRates | None, stream: int, chunk: _Chunk
) -> Outcomes:
    settings, part = chunk.settings, chunk.number(stream)
    outcomes = engine.sample(settings, repetitions, generator(stream, Purpose.OUTCOMES, part))
    if rates is not None:
        gates, random = gates_of(settings), generator(stream, Purpose.NOISE, part)
        bricks = brick_errors(gates, rates.bricks) if gates.is_designed else rates.bricks
        add_errors(outcomes.bits, gates, bricks, rates.readout, random)
    return outcomes
