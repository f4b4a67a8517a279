"""One collection: planned and checked first, then run with several jobs in flight."""

import contextlib
import dataclasses
import datetime
import hashlib
import io
import numbers
import re
from typing import Any

import cirq
import duet
import numpy as np

from cirq_shallow_shadows._base._archive import Path, as_path, read_archive
from cirq_shallow_shadows._base._checks import as_integer, check_type
from cirq_shallow_shadows._base._parallel import progress_bar
from cirq_shallow_shadows._base._seeds import Seed, stream_of
from cirq_shallow_shadows.cliffords._conversion import flat_operations
from cirq_shallow_shadows.collection._jobs import MOST_SHOTS, Jobs
from cirq_shallow_shadows.devices._experiment import VERSION, Experiment, compile_experiment
from cirq_shallow_shadows.devices._placement import Placement, place
from cirq_shallow_shadows.devices._target import Target, chip_of
from cirq_shallow_shadows.ensembles._ensemble import (
    Ensemble,
    Settings,
    gates_of,
    settings_of,
    wiring_of,
)
from cirq_shallow_shadows.observables._preparation import check_preparation
from cirq_shallow_shadows.shadows import _checkpoint
from cirq_shallow_shadows.shadows._harvest import Harvest
from cirq_shallow_shadows.shadows._program import PlainProgram
from cirq_shallow_shadows.shadows._shadow import Shadow, shadow_of

_IN_FLIGHT = 8


class CollectionError(RuntimeError):
    """The sampler failed. Its own error is the `__cause__`.

    Attributes:
        shadow: The circuits that finished, which may be none.
        shadows: In a sweep, the whole shadows of the resolvers before the one that failed.
    """

    def __init__(self, message: str, shadow: Shadow, shadows: tuple[Shadow, ...] = ()) -> None:
        super().__init__(message)
        self.shadow, self.shadows = shadow, shadows

    def __reduce__(self) -> tuple[Any, ...]:
        return CollectionError, (str(self), self.shadow, self.shadows)


@dataclasses.dataclass
class Request:
    """The arguments of `collect`, but for the circuit and the checkpoint."""

    sampler: cirq.Sampler
    ensemble: Ensemble
    num_circuits: int
    repetitions: int
    seed: Seed
    target: Target | None
    placement: Placement | None
    form: str
    progress: bool | None

    def __post_init__(self) -> None:
        check_type("sampler", self.sampler, cirq.Sampler)
        check_type("ensemble", self.ensemble, Ensemble)
        self.num_circuits = as_integer("num_circuits", self.num_circuits, minimum=1)
        self.repetitions = as_integer("repetitions", self.repetitions, minimum=1)
        if self.target is None:
            if self.placement is not None or self.form not in ("auto", "circuits"):
                raise ValueError(f"placement and form={self.form!r} need a target.")
            return
        check_type("target", self.target, Target)
        self.form = chip_of(self.target).form(self.form)
        if self.placement is not None:
            self.placement = place(self.ensemble, self.target, self.placement)
        if self.repetitions > MOST_SHOTS:
            raise ValueError(
                f"repetitions is {self.repetitions}, past the {MOST_SHOTS} of one job."
            )


class Run:
    """A collection that is ready to start. With `like`, it shares another's settings and qubits."""

    def __init__(
        self,
        request: Request,
        circuit: cirq.AbstractCircuit,
        checkpoint: Path | None,
        like: "Run | None" = None,
    ) -> None:
        check_preparation(circuit, wiring_of(request.ensemble).positions)
        self._request, self._path = request, None if checkpoint is None else as_path(checkpoint)
        self._identity = {} if checkpoint is None else _identity(request, circuit)
        self._program: PlainProgram | Experiment
        self._harvest: Harvest
        if self._path is not None and self._path.exists() and self._path.stat().st_size:
            self._resume(self._path, circuit, like)
            return
        settings = (
            like._settings
            if like
            else request.ensemble.sample(request.num_circuits, seed=request.seed)
        )
        metadata = {}
        if request.target is None:
            self._program = PlainProgram(circuit, settings)
        else:
            placement = like._harvest.metadata["placement"] if like else request.placement
            self._program = compile_experiment(
                circuit, settings, request.target, placement=placement
            )
            metadata = self._program._metadata(request.form)
        self._harvest = Harvest(settings, request.repetitions, metadata)
        if self._path is not None:
            stored = io.BytesIO()
            if isinstance(self._program, Experiment):
                self._program._write(stored)
            _checkpoint.create(self._path, self._harvest, self._identity, stored.getvalue())

    @property
    def _settings(self) -> Settings:
        return self._harvest.settings

    def _resume(self, path: Path, circuit: cirq.AbstractCircuit, like: "Run | None") -> None:
        request = self._request
        self._harvest, identity, experiment = _checkpoint.read(path)
        settings, placed = self._settings, self._harvest.metadata.get("placement", {})
        if _is_renamed(settings.ensemble, request.ensemble):
            settings = settings_of(
                request.ensemble,
                dataclasses.replace(gates_of(settings), wiring=wiring_of(request.ensemble)),
            )
            self._harvest.settings = settings
        is_seeded = isinstance(request.seed, numbers.Integral)
        agreements = {key: identity.get(key) == value for key, value in self._identity.items()} | {
            "ensemble": settings.ensemble == request.ensemble,
            "num_circuits": len(settings) == request.num_circuits,
            "repetitions": self._harvest.repetitions == request.repetitions,
            "seed": not is_seeded or int(gates_of(settings).streams[0]) == stream_of(request.seed),
            "settings": like is None or like._settings == settings,
            "placement": dict(request.placement or {}).items() <= placed.items(),  # type: ignore[arg-type]
        }
        if differing := [name for name, agrees in agreements.items() if not agrees]:
            raise ValueError(
                f"The checkpoint {path} is of a different experiment: its {', '.join(differing)} "
                "did not match. It was left untouched; name another file."
            )
        self._program = PlainProgram(circuit, settings)
        if experiment:
            with read_archive(io.BytesIO(experiment), str(path), "experiment", VERSION) as archive:
                self._program = Experiment._from_archive(archive)

    async def finish(self, earlier: tuple[Shadow, ...] = ()) -> Shadow:
        request, harvest = self._request, self._harvest
        is_live = request.target is not None and chip_of(request.target).source.is_live
        jobs = Jobs(
            request.sampler, self._program, request.repetitions, request.form == "template", is_live
        )
        missing = np.flatnonzero(~harvest.done)
        waiting = iter(jobs.cut(missing))
        failures: list[Exception] = []

        async def work() -> None:
            for rows in waiting:
                if failures:  # Jobs in flight are paid for, so they finish, but no more start.
                    return
                try:
                    times = {"started": harvest.metadata.get("started") or started}
                    outcomes = await jobs.run(rows)
                    times["finished"] = _now()
                    harvest.add(rows, outcomes)
                    harvest.metadata |= times
                    if file is not None:
                        file.add(rows, outcomes, times)
                    bar.update(len(rows))
                except Exception as error:
                    failures.append(error)

        with contextlib.ExitStack() as stack:
            file, started = None, _now()
            if self._path is not None and len(missing):
                file = stack.enter_context(contextlib.closing(_checkpoint.Appender(self._path)))
            bar = stack.enter_context(
                progress_bar(len(missing), "collecting", "circuit", request.progress)
            )
            try:
                async with duet.new_scope() as scope:
                    for _ in range(_IN_FLIGHT):
                        scope.spawn(work)
            except KeyboardInterrupt as interrupt:
                vars(interrupt).update(shadow=shadow_of(harvest.finished()), shadows=earlier)
                interrupt.add_note("The circuits that finished are in this exception's .shadow.")
                raise
        shadow = shadow_of(harvest.finished())
        if failures:
            way_on = (
                "the same call resumes from the checkpoint" if file else "see this error's .shadow"
            )
            message = (
                f"Collection failed after {len(shadow)} of {len(harvest.done)} circuits "
                f"({way_on}). "
                f"{type(failures[0]).__name__}: {failures[0]}"
            )
            raise CollectionError(message, shadow, earlier) from failures[0]
        return shadow


def _is_renamed(stored: Ensemble, given: Ensemble) -> bool:
    """Says whether a file holds this ensemble, but could keep only the names of its qubits."""
    return (
        len(stored.qubits) == len(given.qubits)
        and all(
            isinstance(old, cirq.NamedQubit) and old.name in (repr(new), str(new))
            for old, new in zip(stored.qubits, given.qubits)
        )
        and np.array_equal(wiring_of(stored).pairs, wiring_of(given).pairs)
        and wiring_of(stored).gate == wiring_of(given).gate
    )


def _now() -> str:
    return datetime.datetime.now(datetime.UTC).isoformat()


def _identity(request: Request, circuit: cirq.AbstractCircuit) -> dict[str, Any]:
    """Names the preparation by its matrices, which do not change with a release of Cirq."""
    digest = hashlib.sha256()
    for operation in flat_operations(circuit):
        gate = operation.gate
        if isinstance(gate, cirq.MeasurementGate) and not gate.confusion_map:
            action = f"measure {gate.key} {list(map(int, gate.full_invert_mask()))}"
        elif isinstance(gate, cirq.WaitGate):
            action = f"wait {gate.duration.total_picos()}"
        elif len(operation.qubits) <= 6 and (kraus := cirq.kraus(operation, None)) is not None:
            action = str((np.round(np.array(kraus, complex), 9) + 0).tolist())
        else:
            action = repr(operation)
        text = f"{action} on {', '.join(map(str, operation.qubits))};"
        digest.update(re.sub(" at 0x[0-9a-fA-F]+", "", text).encode())
    target = request.target
    return {
        "preparation": digest.hexdigest(),
        "target": target
        and [chip_of(target).source.name, chip_of(target).native.name, request.form],
    }
