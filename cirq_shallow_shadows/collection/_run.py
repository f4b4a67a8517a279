"""One collection: planned and checked first, and then kept up to date with its checkpoint."""

import collections
import contextlib
import dataclasses
import io
from collections.abc import Iterator, Sequence
from typing import Any

import cirq
import numpy as np

from cirq_shallow_shadows._base._archive import Path, as_path, read_archive
from cirq_shallow_shadows._base._arrays import Integers, Mask
from cirq_shallow_shadows.calibration._circuits import calibration_for
from cirq_shallow_shadows.calibration._learning import check_learnable
from cirq_shallow_shadows.collection import _identity
from cirq_shallow_shadows.collection._calibrating import (
    calibration_strands,
    couplers_for,
    reset_pairs,
)
from cirq_shallow_shadows.collection._jobs import Courier
from cirq_shallow_shadows.collection._order import Strand
from cirq_shallow_shadows.collection._provenance import check_same_sampler, warn_of_recalibration
from cirq_shallow_shadows.collection._request import HOW_TO_JOIN, HOW_TO_MOVE_ON, Request
from cirq_shallow_shadows.collection._samplers import suited_to, warn_if_misread
from cirq_shallow_shadows.devices._compiled import CompiledProgram, compile_program, timing_of
from cirq_shallow_shadows.devices._experiment_file import (
    NEWEST_VERSION,
    read_program,
    write_program,
)
from cirq_shallow_shadows.devices._resources import (
    check_moments,
    resources_of,
    warn_of_googles_limits,
)
from cirq_shallow_shadows.ensembles._ensemble import wiring_of
from cirq_shallow_shadows.observables._preparation import check_preparation
from cirq_shallow_shadows.shadows._calibration_shots import FEWEST_TO_CALIBRATE, too_few
from cirq_shallow_shadows.shadows._checkpoint import CheckpointFile, Contents
from cirq_shallow_shadows.shadows._contradictions import warn_of_contradictions
from cirq_shallow_shadows.shadows._partial_results import (
    Part,
    PartialCalibration,
    PartialResults,
    SentJob,
)
from cirq_shallow_shadows.shadows._program import PlainProgram
from cirq_shallow_shadows.shadows._results import Outcomes
from cirq_shallow_shadows.shadows._shadow import Shadow, data_of, shadow_of

# Eight jobs in flight span at most this share of a calibrated run. Only a lost file leaves more.
_LARGEST_LAG = 1 / 4
_JOBS_NAMED, _LONGEST_MESSAGE = 8, 990


class CollectionError(RuntimeError):
    """The sampler failed, or the checkpoint could not be written. That error is the `__cause__`.

    Attributes:
        shadow: The circuits that finished, which may be none.
        shadows: In a sweep, the whole shadows of the resolvers before the one that failed. With
            ``calibrate=True`` it has the finished circuits of every resolver.
    """

    def __init__(self, message: str, shadow: Shadow, shadows: tuple[Shadow, ...] = ()) -> None:
        super().__init__(message)
        self.shadow, self.shadows = shadow, shadows

    def __reduce__(self) -> tuple[Any, ...]:
        return CollectionError, (str(self), self.shadow, self.shadows)


def with_cause(message: str, cause: Exception) -> str:
    """Appends as much of an error as fits. A sampler's may quote a whole circuit."""
    text = f"{message} {type(cause).__name__}: {cause}"
    return text if len(text) <= _LONGEST_MESSAGE else f"{text[:_LONGEST_MESSAGE]}..."


class Run:
    """A collection that is checked and ready to start. It holds its checkpoint until `close`.

    Args:
        request: The arguments.
        circuit: The preparation.
        checkpoint: Its file, if any.
        like: The run whose settings, qubits and calibration this one shares, in a sweep.
        parameters: The values of the sweep's symbols, for the metadata.

    Attributes:
        request: The arguments.
        results: The settings, the metadata, and the outcomes so far.
        strands: What it sends, for each part of the results.
        has_checkpoint: Whether it can be resumed.
        failures: What has gone wrong. Runs that share a calibration share this list.
    """

    results: PartialResults

    def __init__(
        self,
        request: Request,
        circuit: cirq.AbstractCircuit,
        checkpoint: Path | None,
        like: "Run | None" = None,
        parameters: dict[str, Any] | None = None,
    ) -> None:
        check_preparation(circuit, wiring_of(request.ensemble).positions)
        path = None if checkpoint is None else as_path(checkpoint)
        warn_if_misread(request.sampler, circuit)
        self.request, self._circuit, self._path, self._like = request, circuit, path, like
        self.has_checkpoint = path is not None
        self._notes: dict[str, Any] = {} if parameters is None else {"parameters": parameters}
        if request.transformer is not None:
            self._notes["transformer"] = _identity.name_of(request.transformer)
        self._identity = {} if path is None else _identity.identity_of(request, circuit)
        self._file: CheckpointFile | None = None
        self._closed_at: tuple[int, int] | None = None
        self._is_closed = False
        self._in_file: dict[Part, Mask] = {}
        self.strands: dict[Part, Strand] = {}
        self.failures: list[Exception] = like.failures if like and request.calibrate else []
        self._is_all_stored = True
        self._open()

    def _open(self) -> None:
        """Locks the checkpoint, and then plans from it or afresh."""
        self._file = None if self._path is None else CheckpointFile(self._path)
        self._is_closed = False
        try:
            stored = None if self._file is None else self._file.read()
            if stored is None:
                self._begin()
            elif self._closed_at != self._state_of_file():  # Or else the plan still holds.
                self._resume(stored)
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        """Lets go of the checkpoint."""
        if self._file is not None and not self._is_closed:
            self._closed_at, self._is_closed = self._state_of_file(), True
            self._file.close()

    def _state_of_file(self) -> tuple[int, int]:
        if self._path is None or not self._path.exists():
            return 0, 0
        return self._path.stat().st_size, self._path.stat().st_mtime_ns

    def _begin(self) -> None:
        request, like = self.request, self._like
        settings = request.settings if like is None else like.results.settings
        if settings is None:
            settings = request.ensemble.sample(request.num_circuits, seed=request.seed)
        self.results = PartialResults(settings, request.repetitions, {})
        compiled, stored = None, io.BytesIO()
        if request.chip is not None:
            placement = request.placement if like is None else like.results.metadata["placement"]
            compiled = compile_program(self._circuit, settings, request.chip, placement)
        if request.calibrate:
            self.results.calibration = self._new_calibration(compiled)
        self._plan(compiled)
        if self._file is not None:
            if compiled is not None:
                write_program(stored, compiled)
            self._file.begin(self.results, self._identity, stored.getvalue())

    def _new_calibration(self, compiled: CompiledProgram | None) -> PartialCalibration | None:
        if self._like is None:
            couplers = couplers_for(self.request, self._circuit, compiled)
            plan = calibration_for(self.results.settings, self.request.repetitions, couplers)
            return PartialCalibration(plan)
        return self._like.results.calibration

    def _resume(self, stored: Contents) -> None:
        request, like, self.results = self.request, self._like, stored.results
        self.results.settings = _identity.on_given_qubits(self.results.settings, request.ensemble)
        if (calibration := self.results.calibration) is not None:
            zeros = _identity.on_given_qubits(calibration.plan.zeros, request.ensemble)
            calibration.plan = calibration.plan._replace(zeros=zeros)
        shared = request.settings if like is None else like.results.settings
        identity = self._identity
        if stored.identity.get("preparation") != identity["preparation"]:
            identity = _identity.identity_of(request, self._circuit, as_written=True)
        if differing := _identity.differences(request, identity, stored, shared):
            raise ValueError(
                f"The checkpoint {self._path} is of a different experiment: its "
                f"{', '.join(differing)} did not match. It was left untouched; name another file."
                + f" {HOW_TO_MOVE_ON}"
                * (differing == ["placement"])
            )
        self._in_file = {part: each.done.copy() for part, each in self.results.parts.items()}
        sent = [job.notes for job in self.results.unfetched.values()]
        if sent or any(done.any() for done in self._in_file.values()):
            is_complete = all(done.all() for done in self._in_file.values())
            notes, name = collections.ChainMap(self.results.metadata, *sent), str(self._path)
            check_same_sampler(request.sampler, notes, name, is_complete=is_complete)
        if like is not None and calibration is not None:
            for part, own in calibration.parts.items():
                like.results.parts[part].add(*own.beyond(like.results.parts[part].done))
            self.results.calibration = like.results.calibration
        if all(part.done.all() for part in self.results.parts.values()):
            self.results.metadata = self._notes | self.results.metadata
            return
        assert self._file is not None
        self._file.check_writable()
        self._plan(self._stored_program(stored.experiment) if stored.experiment else None)

    def _stored_program(self, data: bytes) -> CompiledProgram:
        """Reads the compiled circuits, and refuses them if today's chip cannot run them."""
        chip, name = self.request.chip, str(self._path)
        assert chip is not None
        with read_archive(io.BytesIO(data), name, "experiment", NEWEST_VERSION) as archive:
            program = read_program(archive)
        problem = program.missing_from(chip, reset_pairs(self.results.calibration))
        problem = problem and f"the {problem}, which is gone from the chip or is excluded"
        try:
            chip.device.validate_circuit(program.circuits(np.zeros(1, int))[0])
        except ValueError as error:
            problem = problem or f"what the device no longer runs ({error})"
        if problem:
            raise ValueError(
                f"The checkpoint {name} cannot be resumed: its circuits use {problem}. Nothing was "
                f"sent. Shadow.load({name!r}) keeps the {self.results.done.sum()} circuits that "
                f"were collected. For more, use a new checkpoint and another seed, {HOW_TO_JOIN}"
            )
        return dataclasses.replace(program, timing=timing_of(program.prepared, chip))

    def _plan(self, compiled: CompiledProgram | None) -> None:
        """Readies the strands, and completes the metadata with what will run."""
        request, results, notes = self.request, self.results, dict(self._notes)
        if compiled is not None:
            compiled = suited_to(request.sampler, compiled)
            notes = compiled.metadata(request.form) | notes
        courier = Courier(request, compiled or PlainProgram(self._circuit, results.settings))
        self.strands = {Part.DATA: Strand(courier, results)}
        resources = None if compiled is None else compiled.resources(request.form)
        examples: Sequence[cirq.AbstractCircuit] = [] if compiled is None else [compiled.whole([])]
        if request.transformer is not None and not results.done.all():
            examples = courier.rehearse(np.flatnonzero(~results.done))
            resources = resources_of(examples, request.chip.clock if request.chip else None)
            notes |= resources._asdict()
        if resources and request.chip and request.chip.source.is_googles:
            check_moments(resources.depth)
            warn_of_googles_limits(examples, resources)
        results.metadata = notes | results.metadata
        if results.calibration is not None and self._like is None:
            once_run = dict.fromkeys(["started", "finished"]) | results.metadata
            check_learnable(results.calibration.plan.zeros, once_run)
            self.strands |= calibration_strands(request, results, compiled)

    def check_keeps_up(self) -> None:
        """Refuses a point of a sweep whose data would run long after the calibration."""
        ours, theirs = self.results.done, self.results.parts[Part.ZEROS].done
        if theirs.mean() - ours.mean() > _LARGEST_LAG + 1 / len(ours):
            raise ValueError(
                f"The checkpoint {self._path} has {ours.mean():.0%} of its circuits, and the "
                f"sweep's calibration {theirs.mean():.0%}, so the two would not meet the same "
                "noise. Nothing was sent. Shadow.load reads each point; collect this one by itself."
            )

    def catch_up(self) -> None:
        """Adds to the checkpoint the calibration shots that only a sweep's other files hold."""
        for part in Part.ZEROS, Part.RESET:
            shared = self.results.parts[part]
            rows, outcomes = shared.beyond(self._in_file.get(part, np.zeros_like(shared.done)))
            if len(rows):
                self.store(part, rows, outcomes, {}, {})

    def take_checkpoint(self) -> None:
        """Locks the checkpoint again after `close`, and heeds what was added meanwhile."""
        if self._is_closed:
            self._open()

    @contextlib.contextmanager
    def keeping_shots(self) -> Iterator[None]:
        """Gives any exception, such as a KeyboardInterrupt, the attribute `shadow`."""
        try:
            yield
        except BaseException as error:
            vars(error).update(shadow=shadow_of(self.results.finished()), shadows=())
            error.add_note("The circuits that finished are in this exception's .shadow.")
            if lack := self._lack_of_calibration():
                error.add_note(lack.strip())
            raise

    def _lack_of_calibration(self) -> str:
        shots = self.results.calibration.finished if self.results.calibration else None
        return (
            f" {too_few(shots)}" if shots is not None and len(shots) < FEWEST_TO_CALIBRATE else ""
        )

    def _unfetched(self) -> str:
        if not (names := list(self.results.unfetched)):
            return ""
        how = "resuming fetches" if self.has_checkpoint else "a checkpoint would let you fetch"
        named = ", ".join(names[:_JOBS_NAMED])
        return f" Engine may still finish these jobs, which {how}: {named}."

    def result(self) -> Shadow:
        """Returns the shadow after `run_jobs`, or raises a CollectionError that holds it."""
        shadow = shadow_of(self.results.finished())
        if not self.failures:
            with self.keeping_shots():  # The user may have made warnings into errors.
                warn_of_recalibration(self.results.metadata)
                warn_of_contradictions(data_of(shadow))
            return shadow
        way_on = "see this error's .shadow"
        if not self._is_all_stored:
            way_on = "the checkpoint lacks some of them, so save this error's .shadow elsewhere"
        elif self._path is not None:
            way_on = "the same call resumes from the checkpoint"
        cause = self.failures[0]
        message = (
            f"Collection failed after {len(shadow)} of {len(self.results.done)} circuits "
            f"({way_on}).{self._lack_of_calibration()}{self._unfetched()}"
        )
        raise CollectionError(with_cause(message, cause), shadow) from cause

    def announce(self, name: str, job: SentJob) -> None:
        """Notes a job that is about to be sent. If the disk is full it raises, and none is."""
        if self._file is not None:
            with self._file.reopened():
                self._file.add_sent(name, job)
        self.results.sent[name] = job

    def forget(self, names: Sequence[str]) -> None:
        """Notes that nothing more is to be fetched of some announced jobs."""
        for name in names:
            if self.results.sent.pop(name, None) is not None and self._file is not None:
                with contextlib.suppress(OSError), self._file.reopened():  # It only saves a query.
                    self._file.add_failed(name)

    def store(
        self,
        part: Part,
        rows: Integers,
        outcomes: Outcomes,
        times: dict[str, str],
        origin: dict[str, Any],
    ) -> None:
        """Notes a job of one of the results' parts, and adds it to the checkpoint."""
        self.results.note(times | origin)
        if self._file is not None:
            with self._storing(), self._file.reopened():
                self._file.add(part, rows, outcomes, times, origin)

    def finish(self, origin: dict[str, Any]) -> None:
        """Notes what has changed on the processor, if anything, and waits for the disk."""
        if origin:
            shape = 0, self.results.repetitions, len(self.request.ensemble.qubits)
            self.store(
                Part.DATA, np.zeros(0, int), Outcomes(np.zeros(shape, np.uint8), {}), {}, origin
            )
        if self._file is not None:
            with self._storing(), self._file.reopened():
                self._file.sync()

    @contextlib.contextmanager
    def _storing(self) -> Iterator[None]:
        """Counts a full disk as a failure like a sampler's, after which the shots are kept."""
        try:
            yield
        except OSError as error:
            self.failures.append(error)
            self._is_all_stored = False
