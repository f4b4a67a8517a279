"""Outcomes as they arrive, in any order."""

import enum
import functools
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from cirq_shallow_shadows._base._arrays import Bits, Integers, Mask
from cirq_shallow_shadows._base._limits import check_allocation
from cirq_shallow_shadows.ensembles._ensemble import Settings, gates_of, settings_of
from cirq_shallow_shadows.shadows._calibration_shots import CalibrationRun, CalibrationShots, Shots
from cirq_shallow_shadows.shadows._data import ShadowData
from cirq_shallow_shadows.shadows._order import in_random_order
from cirq_shallow_shadows.shadows._results import Outcomes, with_equal_instances


class Part(enum.IntEnum):
    """The kinds of circuit in a run. Checkpoints store the numbers."""

    DATA = 0
    ZEROS = 1
    RESET = 2


class SentJob(NamedTuple):
    """A job on Quantum Engine: its circuits, and the notes that it will have once it is in."""

    part: Part
    rows: Integers
    notes: dict[str, Any]


def check_size(num_circuits: int, repetitions: int, num_qubits: int) -> None:
    """Refuses outcomes that this machine cannot hold, at a byte for each bit."""
    check_allocation(
        num_circuits * repetitions * num_qubits,
        f"{num_circuits} circuits × {repetitions} repetitions of {num_qubits} qubits",
        "Take fewer, or take them in parts with different seeds and save each.",
    )


class PartialOutcomes:
    """The outcomes so far of some circuits, each in its own row.

    Attributes:
        done: Which circuits have their outcomes.

    Raises:
        TooLargeError: If the outcomes would not fit in memory.
    """

    def __init__(self, num_circuits: int, repetitions: int, num_qubits: int) -> None:
        check_size(num_circuits, repetitions, num_qubits)
        self.repetitions = repetitions
        self.done = np.zeros(num_circuits, bool)
        self._bits = np.zeros((num_circuits, repetitions, num_qubits), np.uint8)
        self._records: dict[str, Bits] = {}

    def add(self, indices: Integers | slice, outcomes: Outcomes) -> None:
        bits, records = outcomes
        self._bits[indices] = bits
        for key, record in records.items():
            if key not in self._records:
                self._records[key] = np.zeros((len(self.done), *record.shape[1:]), np.uint8)
            self._records[key], record = with_equal_instances([self._records[key], record])
            self._records[key][indices] = record
        self.done[indices] = True

    def beyond(self, done: Mask) -> tuple[Integers, Outcomes]:
        """Returns the rows that are done here and not in `done`, with their bits."""
        rows = np.flatnonzero(self.done & ~done)
        return rows, Outcomes(self._bits[rows], {})

    def arrived(self) -> Outcomes:
        """Returns those of the finished circuits."""
        rows = slice(None) if self.done.all() else np.flatnonzero(self.done)
        return Outcomes(self._bits[rows], {key: r[rows] for key, r in self._records.items()})


class PartialCalibration:
    """The shots so far of a run's calibration circuits.

    Attributes:
        plan: The circuits, with no shots.
        parts: The outcomes of its `zeros`, and of its `reset`.
    """

    def __init__(self, plan: CalibrationRun) -> None:
        shapes = plan.zero_shots.bits.shape[1:], plan.reset_shots.bits.shape[1:]
        self.plan = plan
        self.parts = {
            part: PartialOutcomes(size, *shape)
            for part, size, shape in zip((Part.ZEROS, Part.RESET), plan.sizes, shapes)
        }

    @functools.cached_property
    def finished(self) -> CalibrationShots:
        """Those that arrived. Nothing may be added later."""
        shots = (
            Shots(np.flatnonzero(part.done), part.arrived().bits) for part in self.parts.values()
        )
        return CalibrationShots((self.plan.with_shots(*shots),))


class PartialResults(PartialOutcomes):
    """A shadow so far.

    Attributes:
        settings: Its circuits.
        metadata: The notes that it will have.
        calibration: Its calibration, if it gets one.
        sent: By their ids, the jobs that have neither come in nor failed.
    """

    def __init__(self, settings: Settings, repetitions: int, metadata: dict[str, Any]) -> None:
        super().__init__(len(settings), repetitions, len(settings.ensemble.qubits))
        self.settings, self.metadata = settings, metadata
        self.calibration: PartialCalibration | None = None
        self.sent: dict[str, SentJob] = {}

    @property
    def unfetched(self) -> dict[str, SentJob]:
        """Those of `sent` whose circuits are still missing."""
        parts = self.parts
        return {n: job for n, job in self.sent.items() if not parts[job.part].done[job.rows].all()}

    @property
    def parts(self) -> dict[Part, PartialOutcomes]:
        return {Part.DATA: self, **(self.calibration.parts if self.calibration else {})}

    def note(self, notes: Mapping[str, Any]) -> None:
        """Adds a job's notes to the metadata.

        Its "jobs" join the others. A "sampler", "snapshot" or "configuration" that differs from an
        earlier one turns that entry into a list of all. Any other note replaces the earlier one.
        The run is known to be "simulated", or not, only while all jobs say the same.
        """
        if "sampler" in notes and "sampler" in self.metadata:
            if self.metadata.get("simulated") != notes.get("simulated"):
                self.metadata.pop("simulated", None)
            notes = {key: value for key, value in notes.items() if key != "simulated"}
        for key, value in notes.items():
            if key == "jobs":
                self.metadata.setdefault(key, []).extend(value)
                self.sent = {name: job for name, job in self.sent.items() if name not in value}
            elif key in ("sampler", "snapshot", "configuration") and key in self.metadata:
                known = self.metadata[key]
                names = list(
                    dict.fromkeys([*(known if isinstance(known, list) else [known]), value])
                )
                self.metadata[key] = names if len(names) > 1 else value
            else:
                self.metadata[key] = value

    def finished(self) -> ShadowData:
        """Returns the data of the finished circuits. Nothing may be added later."""
        rows = slice(None) if self.done.all() else np.flatnonzero(self.done)
        settings = settings_of(self.settings.ensemble, gates_of(self.settings)[rows])
        calibration = None if self.calibration is None else self.calibration.finished
        notes = self.metadata | ({"unfetched_jobs": list(self.unfetched)} if self.unfetched else {})
        return ShadowData(settings, *in_random_order(self.arrived()), notes, None, calibration)
