"""Outcomes as they arrive, in any order."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from cirq_shallow_shadows._base._arrays import Bits, Integers
from cirq_shallow_shadows._base._limits import check_allocation
from cirq_shallow_shadows.ensembles._ensemble import Settings, gates_of, settings_of
from cirq_shallow_shadows.shadows._data import ShadowData
from cirq_shallow_shadows.shadows._results import Outcomes, with_equal_instances


def check_size(num_circuits: int, repetitions: int, num_qubits: int) -> None:
    """Refuses outcomes that this machine cannot hold, at a byte for each bit."""
    check_allocation(
        num_circuits * repetitions * num_qubits,
        f"{num_circuits} circuits × {repetitions} repetitions of {num_qubits} qubits",
        "Take fewer, or take them in parts with different seeds and save each.",
    )


class PartialResults:
    """The outcomes so far, each in the row of its circuit.

    Attributes:
        metadata: The notes that the shadow will have.
        done: Which circuits have their outcomes.

    Raises:
        TooLargeError: If the outcomes would not fit in memory.
    """

    def __init__(self, settings: Settings, repetitions: int, metadata: dict[str, Any]) -> None:
        check_size(len(settings), repetitions, len(settings.ensemble.qubits))
        self.metadata = metadata
        self.settings = settings
        self.repetitions = repetitions
        self.done = np.zeros(len(settings), bool)
        self._bits = np.zeros((len(settings), repetitions, len(settings.ensemble.qubits)), np.uint8)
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

    def note(self, notes: Mapping[str, Any]) -> None:
        """Adds a job's notes to the metadata.

        Its "jobs" join the others. A "snapshot" or "configuration" that differs from an earlier
        one turns that entry into a list of all. Any other note replaces the earlier one.
        """
        for key, value in notes.items():
            if key == "jobs":
                self.metadata.setdefault(key, []).extend(value)
            elif key in ("snapshot", "configuration") and key in self.metadata:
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
        records = {key: record[rows] for key, record in self._records.items()}
        settings = settings_of(self.settings.ensemble, gates_of(self.settings)[rows])
        return ShadowData(settings, self._bits[rows], records, self.metadata)
