"""What a shadow holds."""

import dataclasses
from typing import Any

import numpy as np

from cirq_shallow_shadows._base._arrays import Bits, Complexes, Integers, frozen
from cirq_shallow_shadows.ensembles._ensemble import Settings, gates_of, settings_of
from cirq_shallow_shadows.shadows._calibration_shots import FEWEST_TO_CALIBRATE, CalibrationShots


@dataclasses.dataclass(frozen=True, eq=False)
class ShadowData:
    """Circuits and their outcomes. It is the core of a `Shadow`: see `data_of` and `shadow_of`.

    The arrays become read-only views, and are not copied.

    Attributes:
        settings: The circuits.
        bits: The outcomes, shape (circuits, repetitions, qubits).
        records: The preparation's measurements, each (circuits, repetitions, instances, qubits).
        metadata: Notes on how the data was taken. Slices share it, so it must not be changed.
        unitaries: One-qubit unitaries (circuits, qubits, 2, 2), if the circuits are no Cliffords.
            Then `settings` has no gates, and only gives the ensemble and each circuit's name.
        calibration: The shots that ``calibrate=True`` took beside these, even if too few finished.
    """

    settings: Settings
    bits: Bits
    records: dict[str, Bits] = dataclasses.field(default_factory=dict)
    metadata: dict[str, Any] = dataclasses.field(default_factory=dict)
    unitaries: Complexes | None = None
    calibration: CalibrationShots | None = None

    def __post_init__(self) -> None:
        records = {key: frozen(record, np.uint8) for key, record in self.records.items()}
        object.__setattr__(self, "bits", frozen(self.bits, np.uint8))
        object.__setattr__(self, "records", records)
        if self.unitaries is not None:
            object.__setattr__(self, "unitaries", frozen(self.unitaries))

    def __reduce__(self) -> tuple[Any, ...]:
        # Through the constructor, since unpickled arrays would be writable.
        return ShadowData, tuple(getattr(self, field.name) for field in dataclasses.fields(self))

    @property
    def kind(self) -> str:
        """What the circuits are, in words."""
        if self.unitaries is not None:
            return "local unitaries"
        return "designed circuits" if self.settings.is_designed else "random circuits"

    @property
    def has_calibration(self) -> bool:
        return self.calibration is not None and len(self.calibration) >= FEWEST_TO_CALIBRATE

    def holds_the_same_as(self, other: "ShadowData") -> bool:
        """Compares the circuits, bits, records and calibration shots, but not the metadata."""
        ours, theirs = self.calibration, other.calibration
        return (
            (self.kind, self.settings) == (other.kind, other.settings)
            and np.array_equal(self.bits, other.bits)
            and np.array_equal(np.asarray(self.unitaries), np.asarray(other.unitaries))
            and self.records.keys() == other.records.keys()
            and all(np.array_equal(r, other.records[key]) for key, r in self.records.items())
            and (
                ours is theirs if ours is None or theirs is None else ours.holds_the_same_as(theirs)
            )
        )

    def __getitem__(self, rows: slice | Integers) -> "ShadowData":
        """Selects circuits, with no check against repeats."""
        settings = settings_of(self.settings.ensemble, gates_of(self.settings)[rows])
        records = {key: record[rows] for key, record in self.records.items()}
        unitaries = None if self.unitaries is None else self.unitaries[rows]
        return ShadowData(
            settings, self.bits[rows], records, self.metadata, unitaries, self.calibration
        )
