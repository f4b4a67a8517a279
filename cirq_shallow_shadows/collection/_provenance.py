"""Which configuration and snapshot of a live processor the jobs run on.

A *configuration* names a set of qubits and gates. Each recalibration gives it a new *snapshot*,
and a *run*, such as "current", points to the newest. A sampler keeps to a snapshot or follows a
run. Results name neither, so a run is looked up before and after the jobs.
"""

from typing import Any

import cirq

from cirq_shallow_shadows._base._warnings import warn
from cirq_shallow_shadows.devices._chip import Chip
from cirq_shallow_shadows.devices._processors import Source, newest_snapshot, source_of_sampler


class Provenance:
    """Watches the snapshot that a sampler's jobs run on.

    Attributes:
        notes: The "configuration" and "snapshot" of a job that is sent now, as far as they are
            known. It is empty off Quantum Engine.
    """

    def __init__(self, sampler: cirq.Sampler, chip: Chip | None) -> None:
        target = Source() if chip is None else chip.source
        # A sampler that is not Engine's own, such as a wrapper, is taken to be the target's.
        self._source = source_of_sampler(sampler) or target
        self._run = self._source.run or (target.run if self._source == target else None)
        self._newest = self._look_up()
        names = self._source.configuration, self._source.snapshot or self._newest
        self.notes = {key: name for key, name in zip(("configuration", "snapshot"), names) if name}
        expected = target.configuration, target.snapshot
        if any(ours and theirs and ours != theirs for ours, theirs in zip(names, expected)):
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

    def _look_up(self) -> str | None:
        processor, configuration = self._source.processor, self._source.configuration
        if not (self._run and configuration):
            return None
        return newest_snapshot(processor, self._run, configuration)

    def recalibration(self) -> dict[str, Any]:
        """Returns the notes on a recalibration since the last look, or none if there was none."""
        newest = self._look_up()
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
