"""Outcomes as they arrive, in any order."""

from typing import Any

import numpy as np

from cirq_shallow_shadows._base._arrays import Array
from cirq_shallow_shadows.ensembles._ensemble import Settings, gates_of, settings_of
from cirq_shallow_shadows.shadows._data import ShadowData
from cirq_shallow_shadows.shadows._results import Outcomes, with_equal_instances


class Harvest:
    """The outcomes so far, each in the row of its circuit."""

    def __init__(self, settings: Settings, repetitions: int, metadata: dict[str, Any]) -> None:
        self.metadata = metadata
        self.settings = settings
        self.repetitions = repetitions
        self.done = np.zeros(len(settings), bool)
        self._bits = np.zeros((len(settings), repetitions, len(settings.ensemble.qubits)), np.uint8)
        self._records: dict[str, Array] = {}

    def add(self, indices: Array | slice, outcomes: Outcomes) -> None:
        bits, records = outcomes
        self._bits[indices] = bits
        for key, record in records.items():
            if key not in self._records:
                self._records[key] = np.zeros((len(self.done), *record.shape[1:]), np.uint8)
            self._records[key], record = with_equal_instances([self._records[key], record])
            self._records[key][indices] = record
        self.done[indices] = True

    def finished(self) -> ShadowData:
        """Returns the data of the finished circuits. Nothing may be added later."""
        rows = slice(None) if self.done.all() else np.flatnonzero(self.done)
        records = {key: record[rows] for key, record in self._records.items()}
        settings = settings_of(self.settings.ensemble, gates_of(self.settings)[rows])
        return ShadowData(settings, self._bits[rows], records, self.metadata)
