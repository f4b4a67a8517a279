"""Where the jobs run: on a simulator, or on which configuration and snapshot of a live processor.

A *configuration* names a set of qubits and gates. Each recalibration gives it a new *snapshot*,
and a *run*, such as "current", points to the newest. A sampler keeps to a snapshot or follows a
run. Results name neither, so a run is looked up before and after the jobs.
"""

from collections.abc import Mapping
from typing import Any

import cirq

from cirq_shallow_shadows._base._warnings import warn
from cirq_shallow_shadows.collection._samplers import is_simulator, layers_of, live_source
from cirq_shallow_shadows.devices._chip import Chip
from cirq_shallow_shadows.devices._processors import Source, newest_snapshot
from cirq_shallow_shadows.shadows._results import ran_live


def notes_on(sampler: cirq.Sampler) -> dict[str, Any]:
    """Returns the name of the "sampler", and whether it is "simulated" if that is known."""
    name = type(layers_of(sampler)[-1]).__name__
    if (source := live_source(sampler)) is not None:
        return {"sampler": f"{name}({source.name})", "simulated": False}
    return {"sampler": name} | ({"simulated": True} if is_simulator(sampler) else {})


def check_same_sampler(
    sampler: cirq.Sampler, stored: Mapping[str, Any], path: str, *, is_complete: bool
) -> None:
    """Refuses to mix a rehearsal and a live run in a checkpoint, and warns where it cannot tell.

    Args:
        sampler: The one that resumes.
        stored: The notes on the checkpoint's jobs.
        path: Its name.
        is_complete: Whether nothing is left to run.
    """
    ours = notes_on(sampler)
    # Older files do not say, but only Engine gives both jobs and a snapshot.
    was = stored.get("simulated", False if {"jobs", "snapshot"} <= set(stored) else None)
    now, name = ours.get("simulated"), stored.get("sampler")
    if (was, now) == (True, False) or ((was, now) == (False, True) and not is_complete):
        held, given = ("simulated", "live") if was else ("live", "a simulator")
        raise ValueError(
            f"The checkpoint {path} holds {held} shots, and this sampler is {given}. Nothing was "
            "sent, and the file was left untouched. Give the rehearsal and the live run a "
            "checkpoint each. Shadow.load reads this one."
        )
    if name == type(sampler).__name__:  # A wrapper whose results lack Engine's ids.
        return
    if name not in (None, ours["sampler"]) or (was, now) in ((None, False), (False, True)):
        warn(
            f"The checkpoint {path} holds shots of {name or 'a sampler that it does not name'}, "
            f"which are kept, although this sampler is {ours['sampler']}. If only one of the two "
            "is a rehearsal, give it a checkpoint of its own.",
            UserWarning,
        )


class Provenance:
    """Watches the snapshot that a sampler's jobs run on.

    Attributes:
        notes: Those of `notes_on`, and the "configuration" and "snapshot" of a job that is sent
            now, as far as they are known. It has the "processor" too, if that is not the target's.
    """

    def __init__(self, sampler: cirq.Sampler, chip: Chip | None) -> None:
        target = Source() if chip is None else chip.source
        self._sampler, self.notes = sampler, notes_on(sampler)
        # A sampler of which nothing is known is taken to be the target's. See `notes_after`.
        self._source = live_source(sampler) or (Source() if is_simulator(sampler) else target)
        self._run = self._source.run or (target.run if self._source == target else None)
        self._newest, self._is_confirmed = self._look_up(), False
        names = self._source.configuration, self._source.snapshot or self._newest
        self.notes |= {key: name for key, name in zip(("configuration", "snapshot"), names) if name}
        expected = target.configuration, target.snapshot
        is_elsewhere = target.name != self._source.name or not target.is_live
        if self._source.is_live and target.name and is_elsewhere:
            self.notes["processor"] = self._source.name
            warn(
                f"The sampler runs on the live processor {self._source.name!r}, but the target is "
                f"the {'processor' if target.is_live else 'virtual chip'} {target.name!r}, so its "
                "qubits and errors are not those that run. Make one with Target.from_processor.",
                UserWarning,
            )
        elif any(ours and theirs and ours != theirs for ours, theirs in zip(names, expected)):
            warn(
                f"The sampler runs on the configuration and snapshot {names}, but the target was "
                f"read from {expected}, so its qubits and errors may not be those that run. Make a "
                "new target, and use its sampler().",
                UserWarning,
            )
        elif self._newest not in (None, names[1]):
            warn(
                f"The processor has been recalibrated since the target was made: the jobs will run "
                f"on the snapshot {names[1]!r}, and the newest is {self._newest!r}. Make a new one "
                "with Target.from_processor.",
                UserWarning,
            )

    def notes_after(self, job_ids: list[str]) -> dict[str, Any]:
        """Returns the notes on a finished job. Only Engine's id proves that it ran live."""
        jobs = {"jobs": job_ids} if job_ids else {}
        if self._source.is_live and not ran_live(job_ids):
            return {"sampler": type(self._sampler).__name__} | jobs
        self._is_confirmed = True
        return self.notes | jobs

    def _look_up(self) -> str | None:
        processor, configuration = self._source.processor, self._source.configuration
        if not (self._run and configuration):
            return None
        return newest_snapshot(processor, self._run, configuration)

    def recalibration(self) -> dict[str, Any]:
        """Returns the notes on a recalibration since the last look, or none if there was none."""
        newest = self._look_up() if self._is_confirmed else None
        if newest is None or self._newest in (None, newest):
            return {}
        self._newest = newest
        if self._source.snapshot:
            return {"recalibrated": newest}
        self.notes = self.notes | {"snapshot": newest}
        return {"recalibrated": newest, "snapshot": newest}


def warn_of_recalibration(metadata: dict[str, Any]) -> None:
    """Warns if a finished run spans one."""
    snapshots, newest = metadata.get("snapshot"), metadata.get("recalibrated")
    if isinstance(snapshots, list):
        cause = f"its jobs ran on the snapshots {snapshots}"
    elif newest:
        cause = f"its jobs kept to the snapshot {snapshots!r}, while {newest!r} was published"
    else:
        return
    warn(
        f"The run spans a recalibration of the processor: {cause}. The noise may have changed "
        "within it, so that no one calibration fits all of its circuits.",
        UserWarning,
    )
