"""The shots that ``calibrate=True`` takes beside the data. `calibration` draws and reads them."""

from __future__ import annotations

import dataclasses
import io
import zlib
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from cirq_shallow_shadows._base._archive import Archive, ArchiveParts, read_archive, write_archive
from cirq_shallow_shadows._base._arrays import Bits, Integers
from cirq_shallow_shadows.ensembles._ensemble import Settings, gates_of
from cirq_shallow_shadows.shadows._stored_outcomes import (
    unpacked_bits,
)

# Whatever holds such shots has this version, so that a reader that would ignore them refuses it.
CALIBRATED_VERSION = 3
# Two for each replicate of a calibration.
FEWEST_TO_CALIBRATE = 48


class ResetCircuits(NamedTuple):
    """The circuits that measure the reset error, as `calibration._reset` explains them.

    Attributes:
        partners: The target of each qubit's CNOT, or -1 if it has no coupled neighbour.
        turns: In which turn, from 1 up, each qubit is a control, or 0 for never.
        circuit_turns: The turn of each circuit. Turn 0 has no CNOT.
        flips: Whether each qubit gets an X before the CNOTs, and in the two moments after them.
            Shape (circuits, 3, qubits).
    """

    partners: Integers
    turns: Integers
    circuit_turns: Integers
    flips: Bits

    @property
    def block_size(self) -> int:
        """The circuits in a *block*: each turn under each of four patterns of flips."""
        return 4 * (1 + int(self.turns.max()))


class Shots(NamedTuple):
    """The rows of the circuits that finished, and their bits (rows, repetitions, qubits)."""

    rows: Integers
    bits: Bits


class CalibrationRun(NamedTuple):
    """The calibration circuits of one run, in the order of time, and the shots that it took.

    Attributes:
        served: The names of the data's circuits, in the order of time.
        zeros: The circuits that run on the zero state.
        reset: Those for the reset error. A simulation has None, since its zeros are exact.
        zero_shots: Of `zeros`.
        reset_shots: Of `reset`.
    """

    served: Integers
    zeros: Settings
    reset: ResetCircuits | None
    zero_shots: Shots
    reset_shots: Shots

    def with_shots(self, zero_shots: Shots, reset_shots: Shots) -> CalibrationRun:
        return self._replace(zero_shots=zero_shots, reset_shots=reset_shots)

    @property
    def sizes(self) -> tuple[int, int]:
        """The numbers of `zeros` and of `reset`."""
        return len(self.zeros), 0 if self.reset is None else len(self.reset.circuit_turns)


@dataclasses.dataclass(frozen=True, eq=False)
class CalibrationShots:
    """Those of each run that a shadow was joined from. Slices and sweeps share one such object."""

    runs: tuple[CalibrationRun, ...]

    def __len__(self) -> int:
        """Counts the finished circuits on the zero state."""
        return sum(len(run.zero_shots.rows) for run in self.runs)

    def holds_the_same_as(self, other: CalibrationShots) -> bool:
        if self is other or len(self) != len(other):
            return self is other
        return np.array_equal(self.to_bytes(), other.to_bytes())

    @staticmethod
    def joined(parts: Iterable[CalibrationShots]) -> CalibrationShots:
        """Holds each run once, as far as it got, however many of the parts are slices of it."""
        listed, runs = list(parts), dict[tuple[int, int], CalibrationRun]()
        if all(part is listed[0] for part in listed):
            return listed[0]
        for run in (run for part in listed for run in part.runs):
            key = int(gates_of(run.zeros).streams[0]), zlib.crc32(run.zero_shots.bits[:1].tobytes())
            runs[key] = max(runs.get(key, run), run, key=lambda each: len(each.zero_shots.rows))
        return CalibrationShots(tuple(runs.values()))

    def without_block(self, block: int, num_blocks: int) -> CalibrationShots:
        """Leaves out evenly spaced zero-state circuits, and that share of the reset's shots."""
        runs = []
        for run in self.runs:
            (rows, bits), reset = run.zero_shots, run.reset_shots
            kept = np.arange(len(rows)) % num_blocks != block
            # At random, since a sampler may have sorted them.
            shots = np.random.default_rng(0).permutation(reset.bits.shape[1]) % num_blocks != block
            rest = Shots(rows[kept], bits[kept]), Shots(reset.rows, reset.bits[:, shots])
            runs.append(run.with_shots(*rest))
        return CalibrationShots(tuple(runs))

    def to_bytes(self) -> Bits:
        """Returns what files, checkpoints and JSON hold: an archive of one for each run."""
        arrays = {f"run_{k}": _run_to_bytes(run) for k, run in enumerate(self.runs)}
        return _archived({"runs": len(self.runs)}, arrays)

    @staticmethod
    def from_bytes(data: Bits) -> CalibrationShots:
        with read_archive(io.BytesIO(data.data), *_KIND) as archive:
            names = (f"run_{k}" for k in range(archive.header["runs"]))
            parts = [archive.array(name, np.uint8, (None,)) for name in names]
        return CalibrationShots(tuple(map(_run_from_bytes, parts)))


def too_few(shots: CalibrationShots) -> str:
    return (
        f"The shadow has no calibration: its run finished only {len(shots)} of the "
        f"{FEWEST_TO_CALIBRATE} calibration circuits that are needed."
    )


def with_calibration(parts: ArchiveParts, shots: CalibrationShots | None) -> ArchiveParts:
    """Adds to a file's parts what `calibration_in` reads."""
    if shots is None:
        return parts
    header = parts.header | {"version": CALIBRATED_VERSION, "calibration_shots": True}
    return ArchiveParts(header, parts.arrays | {"calibration_shots": shots.to_bytes()})


def calibration_in(archive: Archive) -> CalibrationShots | None:
    if not archive.header.get("calibration_shots"):
        return None
    return CalibrationShots.from_bytes(archive.array("calibration_shots", np.uint8, (None,)))


_KIND = "The calibration", "calibration_shots", CALIBRATED_VERSION
_RESET_TYPES = np.int64, np.int64, np.int64, np.uint8


def _archived(header: dict[str, object], arrays: Mapping[str, Integers]) -> Bits:
    buffer = io.BytesIO()
    write_archive(buffer, *_KIND[1:], header, arrays)
    return np.frombuffer(buffer.getvalue(), np.uint8)


def _run_to_bytes(run: CalibrationRun) -> Bits:
    header, arrays = run.zeros._archive_parts_()
    arrays = arrays | {"served": run.served} | ({} if run.reset is None else run.reset._asdict())
    for name, (rows, bits) in ("zero", run.zero_shots), ("reset", run.reset_shots):
        header[f"{name}_repetitions"] = bits.shape[1]
        arrays |= {f"{name}_rows": rows, f"{name}_bits": np.packbits(bits, axis=2)}
    return _archived(header | {"has_reset": run.reset is not None}, arrays)


def _run_from_bytes(data: Bits) -> CalibrationRun:
    with read_archive(io.BytesIO(data.data), *_KIND) as archive:
        zeros, reset, shots = Settings._from_archive_(archive), None, []
        size = len(zeros.ensemble.qubits)
        if archive.header["has_reset"]:
            shapes = (size,), (size,), (None,), (None, 3, size)
            reset = ResetCircuits(*map(archive.array, ResetCircuits._fields, _RESET_TYPES, shapes))
        for name in "zero", "reset":
            rows = archive.array(f"{name}_rows", np.int64, (None,))
            shape = len(rows), archive.header[f"{name}_repetitions"], size
            shots.append(Shots(rows, unpacked_bits(archive, f"{name}_bits", *shape)))
        return CalibrationRun(archive.array("served", np.int64, (None,)), zeros, reset, *shots)
