"""Cutting an experiment into jobs within Quantum Engine's limits, and sending one."""

import functools
import math
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import cirq
import numpy as np

from cirq_shallow_shadows._base._arrays import Integers
from cirq_shallow_shadows._base._checks import brief
from cirq_shallow_shadows._base._warnings import warn
from cirq_shallow_shadows.collection._engine_jobs import announcing, is_engines_own
from cirq_shallow_shadows.collection._request import MOST_SHOTS_PER_JOB, Request
from cirq_shallow_shadows.collection._samplers import (
    Register,
    batch_size,
    is_simulator,
    is_validating,
    live_source,
    overrides,
    qsim_of,
)
from cirq_shallow_shadows.devices._compiled import CompiledProgram
from cirq_shallow_shadows.devices._preparation import waiting_time
from cirq_shallow_shadows.devices._template import Template
from cirq_shallow_shadows.devices._virtual_machine import check_vectors_fit
from cirq_shallow_shadows.shadows._program import Program
from cirq_shallow_shadows.shadows._results import Outcomes, check_count, flattened, job_ids

# Engine takes 10 MB. An operation serialises to less than 100 bytes, and a swept value to 9.
_MOST_BYTES_PER_JOB = 8e6
_BYTES_PER_OPERATION = 100
_BYTES_PER_VALUE = 9
# A job is the most that one failure can lose. On a live processor each also costs a wait in line.
_POINTS_PER_LIVE_SWEEP = 1000
_POINTS_PER_OTHER_SWEEP = 100
# On this computer a job aims at this length, so that the bar moves and a kill costs little.
_SECONDS_PER_LOCAL_JOB = 2
# So many circuits pass through a transformer before any is sent, to check and to count them.
_CIRCUITS_TRANSFORMED_AHEAD = 8


class Delivery(NamedTuple):
    """What came of a job.

    Attributes:
        rows: The circuits whose results were sound.
        outcomes: Theirs, or None if there are none.
        job_ids: Engine's names for the job.
        fault: What was wrong with the others, or None if there are no others.
    """

    rows: Integers
    outcomes: Outcomes | None
    job_ids: list[str]
    fault: ValueError | None


class Courier:
    """Takes a program's circuits to a sampler, and brings back their outcomes.

    Args:
        request: The sampler, the repetitions, the transformer and the form.
        program: The circuits, and the reading of their results.
    """

    def __init__(self, request: Request, program: Program) -> None:
        self._request, self._program, self._template = request, program, None
        if request.form == "template" and isinstance(program, CompiledProgram):
            self._template = Template(program)
        self._batch, self._is_live = batch_size(request.sampler), bool(live_source(request.sampler))
        if (qsim := qsim_of(request.sampler)) is not None:
            check_vectors_fit(qsim, program.circuits(np.zeros(1, int)))
        self._ahead: dict[int, cirq.AbstractCircuit] = {}
        self._is_measured, self._has_warned_of_waits = True, False
        self._growth = 1.0  # The operations that the transformer makes of one.
        self._local_size = 1

    def rehearse(self, rows: Integers) -> Sequence[cirq.AbstractCircuit]:
        """Transforms the template or the first circuits, so that a fault shows before any job.

        Returns:
            Those circuits. They are kept, so that no circuit is transformed twice.
        """
        if self._template is None:
            first = rows[:_CIRCUITS_TRANSFORMED_AHEAD]
            sent = self._circuits(first)
            self._ahead = dict(zip(first.tolist(), sent))
        else:
            sent = [self._template_to_send]
        most = max(sum(map(len, circuit)) for circuit in sent)
        self._growth = max(1, 2 * most / self._program.most_operations)  # Later ones may be larger.
        return sent

    def cut(self, rows: Integers) -> Iterator[Integers]:
        """Yields the rows of each job.

        Where the work is done on this computer, the first job is one circuit, and each later one
        is sized by the time since the last was asked for.
        """
        request, most = self._request, self.most_per_job
        source = request.chip and request.chip.source
        is_local = is_simulator(request.sampler) or bool(
            source and source.is_googles and not (source.is_live or self._is_live)
        )
        while len(rows):
            started, size = time.monotonic(), self._local_size if is_local else most
            job, rows = rows[:size], rows[size:]
            yield job
            if is_local:
                fitting = len(job) * _SECONDS_PER_LOCAL_JOB / max(time.monotonic() - started, 1e-6)
                self._local_size = max(1, int(min(fitting, 4 * size, most)))

    @property
    def most_per_job(self) -> int:
        chip, repetitions = self._request.chip, self._request.repetitions
        if self._template is None:
            operations = self._growth * self._program.most_operations
            size = min(self._batch, _MOST_BYTES_PER_JOB / (_BYTES_PER_OPERATION * operations))
        else:
            is_live = self._is_live or (chip is not None and chip.source.is_live)
            points = _POINTS_PER_LIVE_SWEEP if is_live else _POINTS_PER_OTHER_SWEEP
            size = min(points, _MOST_BYTES_PER_JOB / (_BYTES_PER_VALUE * len(self._template.names)))
        return max(1, int(min(size, MOST_SHOTS_PER_JOB / repetitions)))

    def receive(self, rows: Integers, returned: Any) -> Delivery:
        """Keeps each result of a job that is sound, and is known to be of its circuit."""
        results = flattened(returned)
        fault, paired = None, dict(zip(rows.tolist(), results))
        try:
            check_count(results, len(rows))
        except ValueError as error:  # Their order then says nothing.
            fault, paired = error, {}
        if self._template is not None and self._template.is_source_of(results):
            paired = self._template.match(rows, results)
            if fault is None and len(paired) < len(rows):
                fault = ValueError(
                    f"{len(rows) - len(paired)} of a job's {len(rows)} results carry parameters "
                    "that were not sent, or repeat another's."
                )
        paired = {row: self._with_keys(result) for row, result in paired.items()}
        try:
            outcomes = self._read(paired)
        except ValueError as error:
            fault = fault or error
            paired = {row: result for row, result in paired.items() if self._is_sound(row, result)}
            outcomes = self._read(paired)
        return Delivery(np.array(list(paired), int), outcomes, job_ids(results), fault)

    async def send(self, rows: Integers, announce: Callable[[str], None]) -> Any:
        """Runs one job. On Engine's own sampler, `announce` gets its id before it is sent."""
        sampler, repetitions = self._request.sampler, self._request.repetitions
        if self._template is None:
            circuits, sweep = self._circuits(rows), None
        else:
            circuits, sweep = [self._template_to_send], self._template.sweep(rows)
        if is_engines_own(sampler):
            sampler = announcing(sampler, announce)
            if is_validating(sampler):  # Its run_sweep_async would block.
                return await sampler.run_batch_async(circuits, [sweep] * len(circuits), repetitions)
        if sweep is not None or self._batch == 1:
            return await sampler.run_sweep_async(circuits[0], sweep, repetitions)
        if overrides(sampler, "run_batch_async"):
            return await sampler.run_batch_async(circuits, repetitions=repetitions)
        return sampler.run_batch(circuits, repetitions=repetitions)

    def _read(self, paired: dict[int, cirq.Result]) -> Outcomes | None:
        if not paired:
            return None
        rows, results = np.array(list(paired)), list(paired.values())
        return self._program.read(rows, results, self._request.repetitions)

    def _is_sound(self, row: int, result: cirq.Result) -> bool:
        try:
            self._read({row: result})
        except ValueError:
            return False
        return True

    @functools.cached_property
    def _register(self) -> Register:
        return Register(self._program.circuits(np.zeros(1, int))[0])

    def _with_keys(self, result: cirq.Result) -> cirq.Result:
        if self._program.key in result.records:
            return result
        return self._register.with_keys(result, was_measured=self._is_measured)

    def _circuits(self, rows: Integers) -> Sequence[cirq.AbstractCircuit]:
        return [
            self._ahead.pop(row) if row in self._ahead else self._transformed(circuit)
            for row, circuit in zip(rows.tolist(), self._program.circuits(rows))
        ]

    @functools.cached_property
    def _template_to_send(self) -> cirq.AbstractCircuit:
        assert self._template is not None
        try:
            return self._transformed(self._template.circuit.unfreeze())
        except (TypeError, ValueError) as error:
            error.add_note(
                'The template has symbols. With form="circuits" the transformer sees none.'
            )
            raise

    def _transformed(self, circuit: cirq.Circuit) -> cirq.AbstractCircuit:
        """Applies the transformer, and checks that its circuit can be run and read."""
        transformer, chip = self._request.transformer, self._request.chip
        if transformer is None:
            return circuit
        keys = cirq.measurement_key_names(circuit)
        result = transformer(circuit)
        if not isinstance(result, cirq.AbstractCircuit):
            raise TypeError(f"The transformer must return a circuit, got {brief(result)}.")
        kept = cirq.measurement_key_names(result)
        self._is_measured = bool(kept)
        if not kept and self._register.is_terminal:
            result = self._register.padded(result)
        elif lost := keys - kept:
            raise ValueError(
                f"The transformer dropped the measurement {min(lost)!r}. It must keep them all, or "
                "drop them all if they are terminal and the sampler measures every qubit by itself."
            )
        if chip is not None and chip.source.is_live:
            try:
                chip.check_runs(result)
            except ValueError as error:
                raise ValueError(f"The device cannot run a transformed circuit: {error}") from error
        self._check_waits(result)
        return result

    @functools.cached_property
    def _waiting_time(self) -> float:
        """That of every circuit, since only the preparation waits."""
        return waiting_time(self._program.circuits(np.zeros(1, int))[0])

    def _check_waits(self, transformed: cirq.AbstractCircuit) -> None:
        """Warns, once, if waits were merged away or staggered. To Cirq they are identities."""
        if not self._waiting_time or self._has_warned_of_waits:
            return
        if not math.isclose(left := waiting_time(transformed), self._waiting_time):
            self._has_warned_of_waits = True
            warn(
                f"The transformer changed the time that a circuit waits from "
                f"{self._waiting_time:g} to {left:g} ns, and so the noise of the state. Cirq's "
                "transformers take a wait for an identity. Tag the waits and pass "
                "context=cirq.TransformerContext(tags_to_ignore=...). add_dynamical_decoupling "
                "heeds no tags, but spares one cirq.wait on several qubits.",
                UserWarning,
            )
