"""The data of a shadow experiment."""

from __future__ import annotations

import copy
import dataclasses
import json
import types
from collections.abc import Iterable, Mapping
from typing import Any, Self

import cirq
import numpy as np
import numpy.typing as npt
import stim

from cirq_shallow_shadows._base._archive import (
    Archive,
    ArchiveParts,
    Path,
    load_archive,
    save_archive,
)
from cirq_shallow_shadows._base._arrays import (
    Bits,
    Integers,
    array_from_text,
    array_repr,
    array_to_text,
)
from cirq_shallow_shadows._base._checks import (
    Selection,
    as_array,
    as_flag,
    as_index,
    as_selection,
    check_type,
)
from cirq_shallow_shadows._base._facade import Facade, core_of, wrap
from cirq_shallow_shadows._base._json import JsonValue, repr_by_json
from cirq_shallow_shadows._base._plain import from_plain, to_plain
from cirq_shallow_shadows._base._seeds import Seed
from cirq_shallow_shadows.ensembles._ensemble import Ensemble, Settings
from cirq_shallow_shadows.shadows import _checkpoint, _importers, _joining
from cirq_shallow_shadows.shadows._calibration_shots import (
    CALIBRATED_VERSION,
    CalibrationShots,
    calibration_in,
    with_calibration,
)
from cirq_shallow_shadows.shadows._data import ShadowData
from cirq_shallow_shadows.shadows._outcomes import BitOrder, Expected, read_outcomes
from cirq_shallow_shadows.shadows._results import Outcomes
from cirq_shallow_shadows.shadows._stored_outcomes import outcomes_from_archive, stored_outcomes
from cirq_shallow_shadows.shadows._unitaries import as_unitaries

# Version 2 is written only for designed circuits and for local unitaries.
_UNITARY_VERSION = 2


class Shadow(JsonValue, Facade[ShadowData]):
    """Random circuits and the bits measured after them.

    `len` counts circuits. A slice of circuits, a list of distinct indices or a mask gives a
    `Shadow` again. Shadows are equal when their circuits, bits, records and calibration shots
    are.

    Args:
        settings: The circuits.
        bits: The outcomes, shape (circuits, repetitions, qubits). Column k is
            `ensemble.qubits[k]`.
        records: The preparation's own measurements: for each key, integers of shape
            (circuits, repetitions, instances, qubits).
        metadata: Notes to keep with the data: numbers, strings, lists, tuples, dicts and Cirq
            values.

    Raises:
        ValueError: If the bits have the wrong shape, or are not all 0 or 1.

    Examples:
        >>> settings = css.Brickwork(cirq.LineQubit.range(2), depth=1).sample(3, seed=1)
        >>> shadow = css.Shadow(settings, [[[0, 1]], [[1, 1]], [[0, 0]]])
        >>> shadow[1:].bits.shape
        (2, 1, 2)
    """

    _NEWEST_JSON_VERSION = CALIBRATED_VERSION

    def __init__(
        self,
        settings: Settings,
        bits: npt.ArrayLike,
        *,
        records: Mapping[str, npt.ArrayLike] | None = None,
        metadata: Mapping[str, Any] | None = None,
    ) -> None:
        check_type("settings", settings, Settings)
        expected = Expected(len(settings), settings.ensemble.qubits, settings)
        array = read_outcomes("bits", bits, expected, None)
        checked = {
            str(key): _as_record(key, record, array.shape[:2])
            for key, record in (records or {}).items()
        }
        to_plain(notes := dict(metadata or {}))  # Fails now, and not when the data is saved.
        self._core = ShadowData(settings, array, checked, copy.deepcopy(notes))

    @classmethod
    def from_pauli_measurements(
        cls,
        bases: npt.ArrayLike,
        bits: npt.ArrayLike | Iterable[Any],
        qubits: Iterable[cirq.Qid] | None = None,
        *,
        bit_order: BitOrder | None = None,
        designed: bool = False,
    ) -> Shadow:
        """Imports measurements in Pauli bases, as a shadow of depth 0.

        Args:
            bases: Shape (circuits, qubits), holding 0, 1, 2 or the letters X, Y, Z. A row may be
                one string. These are PennyLane's `recipes`.
            bits: The same shape, or (circuits, repetitions, qubits). Bit 0 is eigenvalue +1. A shot
                may be one string or integer, and a circuit's shots a histogram or a `cirq.Result`.
                Two pandas tables are paired by their labels.
            qubits: The qubit of each column, by default `cirq.LineQubit.range(n)`.
            bit_order: That of `bits` alone, as for `from_counts`. Integers and histograms need it.
            designed: Whether the bases were chosen, and not drawn uniformly: a full grid, biased or
                derandomised. The shadow then serves the Pauli sums that it measured, and the
                purity, overlaps and density matrix of any qubits whose Paulis it all measured.

        Warns:
            UnreliableEstimateWarning: If the bases were plainly not drawn uniformly, and are not
                said to be designed, or if the circuits contradict each other.
            UserWarning: If each row is plainly one of several shots of the same bases. The rows are
                then grouped into circuits with repetitions.

        Examples:
            >>> shadow = css.Shadow.from_pauli_measurements(["XZ", "ZZ"], [[0, 1], [1, 1]])
            >>> css.snapshot_values(shadow, cirq.Z(cirq.LineQubit(0))).tolist()
            [[0.0], [-3.0]]
        """
        is_designed = as_flag("designed", designed)
        return wrap(cls, _importers.data_of_bases(bases, bits, qubits, bit_order, is_designed))

    @classmethod
    def from_circuits(
        cls,
        ensemble: Ensemble,
        circuits: Iterable[cirq.AbstractCircuit],
        bits: npt.ArrayLike | Iterable[Any],
        *,
        bit_order: BitOrder | None = None,
    ) -> Shadow:
        """Imports Clifford circuits that were drawn and run elsewhere.

        Args:
            ensemble: The ensemble that they were drawn from, which is the caller's word.
            circuits: Each unitary U, without the preparation. It may end in measurements.
            bits: As for `from_pauli_measurements`. Column k is `ensemble.qubits[k]`, but a
                `cirq.Result` is read in the order in which its circuit measured.
            bit_order: As for `from_counts`. Integers and histograms need it.

        Raises:
            ValueError: If a circuit is not Clifford, or does not fit the ensemble's layers or gate.

        Warns:
            UnreliableEstimateWarning: If the gates were plainly not drawn from the ensemble, if
                the circuits contradict each other, or measure in another order than is read.
        """
        return wrap(cls, _importers.data_of_circuits(ensemble, circuits, bits, bit_order))

    @classmethod
    def from_counts(
        cls,
        settings: Settings,
        counts: Iterable[Any],
        *,
        bit_order: BitOrder,
        repetitions: int | None = None,
        seed: Seed = None,
    ) -> Shadow:
        """Imports the histograms of settings that ran on another stack.

        Args:
            settings: The circuits.
            counts: One mapping for each circuit, from outcomes to their numbers of shots. An
                outcome is an integer, or a bit string in which spaces do not count. Single shots
                and `cirq.Result`s are taken too, as by `from_pauli_measurements`.
            bit_order: "big" if `ensemble.qubits[0]` is the leftmost or most significant bit, as in
                Cirq; "little" if it is the rightmost, as in Qiskit.
            repetitions: How many shots of each circuit to keep, at random. By default all, and
                then the totals must be equal.
            seed: Fixes which shots are kept.

        Raises:
            ValueError: For an outcome of the wrong length, or unequal totals.

        Warns:
            UnreliableEstimateWarning: If the circuits contradict each other, as they do with the
                wrong bit order.

        Examples:
            >>> settings = css.Brickwork(cirq.LineQubit.range(2), depth=1).sample(2, seed=1)
            >>> counts = [{"01": 3}, {"00": 1, "11": 2}]
            >>> css.Shadow.from_counts(settings, counts, bit_order="little").bits[0, 0].tolist()
            [1, 0]
        """
        return wrap(cls, _importers.data_of_counts(settings, counts, bit_order, repetitions, seed))

    @classmethod
    def from_local_unitaries(
        cls,
        unitaries: npt.ArrayLike,
        bits: npt.ArrayLike | Iterable[Any],
        qubits: Iterable[cirq.Qid] | None = None,
        *,
        bit_order: BitOrder | None = None,
    ) -> Shadow:
        """Imports measurements after random one-qubit unitaries, such as Haar-random ones.

        The ensemble is `Brickwork(qubits, 0)`, which has the same channel. What needs Clifford
        circuits, such as `settings`, `snapshot` and `calibrate`, refuses such a shadow.

        Args:
            unitaries: Shape (circuits, qubits, 2, 2). Each is applied, and then Z is measured.
            bits: As for `from_pauli_measurements`.
            qubits: The qubit of each column, by default `cirq.LineQubit.range(n)`.
            bit_order: As for `from_counts`. Integers and histograms need it.

        Raises:
            ValueError: If a matrix is not unitary.

        Warns:
            UnreliableEstimateWarning: If the unitaries are plainly no 2-design, which means that
                they do not point the measured axis evenly in all directions. Also if the circuits
                contradict each other.

        Examples:
            >>> turns = [[cirq.testing.random_unitary(2)] for _ in range(5)]
            >>> print(css.Shadow.from_local_unitaries(turns, [[[0], [1]]] * 5))
            Shadow: 5 local unitaries × 2 repetitions (1 qubits, depth 0)
        """
        return wrap(cls, _importers.data_of_unitaries(unitaries, bits, qubits, bit_order))

    @classmethod
    def concatenate(cls, shadows: Iterable[Shadow], *, as_repetitions: bool = False) -> Shadow:
        """Joins runs of one ensemble.

        Metadata that all runs share is kept. If they differ, each run's is under the key "runs".
        Calibration shots are joined too.

        Args:
            shadows: The runs.
            as_repetitions: Whether they ran the same circuits, in the same order. Each circuit then
                gets the shots of all runs, whose repetitions may differ.

        Raises:
            ValueError: If ensembles, repetitions or record keys differ, or if runs share drawn
                circuits, as two with one seed do: those would pass for independent. Also if only
                some have calibration shots, or if those ran on different qubits or in different
                forms. With `as_repetitions`, if the circuits differ or the shots are the same.
        """
        if isinstance(shadows, Shadow):
            raise TypeError("concatenate takes a list of shadows, got a single shadow.")
        runs = list(shadows)
        for run in runs:
            check_type("Each item of shadows", run, Shadow)
        is_rerun = as_flag("as_repetitions", as_repetitions)
        join = _joining.join_repetitions if is_rerun else _joining.join
        return wrap(cls, join(list(map(data_of, runs))))

    @property
    def settings(self) -> Settings:
        """The drawn circuits. A shadow of local unitaries has none, and raises a ValueError."""
        if self._core.unitaries is not None:
            raise ValueError(
                "This needs Clifford circuits, but the shadow is from Shadow.from_local_unitaries."
            )
        return self._core.settings

    @property
    def ensemble(self) -> Ensemble:
        """The ensemble that the circuits were drawn from."""
        return self._core.settings.ensemble

    @property
    def bits(self) -> Integers:
        """The outcomes, read-only, of shape (circuits, repetitions, qubits)."""
        return self._core.bits.view(np.int8)  # Signed, so that 1 - 2 * bits does not wrap around.

    @property
    def records(self) -> Mapping[str, Integers]:
        """The preparation's own measurements, each (circuits, repetitions, instances, qubits)."""
        return types.MappingProxyType(
            {key: r.view(np.int8) for key, r in self._core.records.items()}
        )

    @property
    def metadata(self) -> dict[str, Any]:
        """A copy of the notes on how the data was taken."""
        return copy.deepcopy(self._core.metadata)

    @property
    def has_calibration(self) -> bool:
        """Whether it carries the shots of ``calibrate=True``, which estimators then use.

        A slice keeps them all. It is False for a run that stopped before it had enough of them.
        """
        return self._core.has_calibration

    def __len__(self) -> int:
        return len(self._core.settings)

    def __getitem__(self, circuits: Selection) -> Shadow:
        return shadow_of(self._core[as_selection(circuits, len(self))])

    def snapshot(self, i: int, repetition: int = 0) -> stim.Tableau:
        """Returns the state `U†|b⟩` of one shot, as a tableau to apply to all zeros."""
        inverse = self.settings.tableau(i).inverse()
        outcome = self._core.bits[i, as_index("repetition", repetition, self._core.bits.shape[1])]
        return stim.PauliString(outcome.tolist()).to_tableau().then(inverse)

    def save(self, path: Path) -> None:
        """Writes one file, at exactly `path`. A file already there is replaced only on success."""
        if not len(self):
            raise ValueError("The shadow has no circuits, so there is nothing to save.")
        save_archive(path, "shadow", 1, *self._archive_parts_())

    def _archive_parts_(self) -> ArchiveParts:
        header, arrays = self._core.settings._archive_parts_()
        outcome_header, outcome_arrays = stored_outcomes(
            Outcomes(self._core.bits, self._core.records)
        )
        header |= {
            "repetitions": self._core.bits.shape[1],
            **outcome_header,
            "metadata": to_plain(self._core.metadata),
        }
        if self._core.unitaries is not None:
            header |= {"version": _UNITARY_VERSION, "local_unitaries": True}
            arrays |= {"unitaries": self._core.unitaries}
        return with_calibration(
            ArchiveParts(header, arrays | outcome_arrays), self._core.calibration
        )

    @classmethod
    def load(cls, path: Path) -> Shadow:
        """Reads a file that `save` wrote, or the finished circuits of a checkpoint.

        Raises:
            ValueError: If the file is truncated, corrupt, of another kind, or of a newer version.
        """
        if _checkpoint.is_checkpoint(path):
            return wrap(cls, _checkpoint.read(path).results.finished())
        with load_archive(path, "shadow", CALIBRATED_VERSION) as archive:
            return cls._from_archive_(archive)

    @classmethod
    def _from_archive_(cls, archive: Archive) -> Shadow:
        settings = Settings._from_archive_(archive)
        repetitions, size = max(1, archive.header["repetitions"]), len(settings.ensemble.qubits)
        bits, records = outcomes_from_archive(archive, len(settings), repetitions, size)
        metadata, unitaries = dict(from_plain(archive.header["metadata"])), None
        if archive.header.get("local_unitaries"):
            shape = len(settings), size, 2, 2
            unitaries = as_unitaries(archive.array("unitaries", complex, shape))
        calibration = calibration_in(archive)
        return wrap(cls, ShadowData(settings, bits, records, metadata, unitaries, calibration))

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Shadow):
            return NotImplemented
        return self._core.holds_the_same_as(data_of(other))

    def __hash__(self) -> int:
        return hash((self._core.settings, self._core.bits.shape))

    def _json_version(self) -> int:
        if self._core.calibration is not None:
            return CALIBRATED_VERSION
        return 1 if self._core.unitaries is None else _UNITARY_VERSION

    def _json_fields(self) -> dict[str, Any]:
        data = self._core
        fields = {
            "settings": data.settings,
            "bits": array_to_text(np.packbits(data.bits, axis=2)),
            "records": [[key, array_to_text(record)] for key, record in data.records.items()],
            "metadata": json.dumps(to_plain(data.metadata)),
        }
        if data.calibration is not None:
            fields["calibration"] = array_to_text(data.calibration.to_bytes())
        return fields | (
            {} if data.unitaries is None else {"unitaries": array_to_text(data.unitaries)}
        )

    @classmethod
    def _from_json_fields(cls, **fields: Any) -> Self:
        settings, packed = fields["settings"], array_from_text(fields["bits"])
        if packed.shape[2:] != ((len(settings.ensemble.qubits) + 7) // 8,):  # numpy would pad them.
            raise ValueError(f"The JSON is damaged: its packed bits have the shape {packed.shape}.")
        shadow = cls(
            settings,
            np.unpackbits(packed, axis=2, count=len(settings.ensemble.qubits)),
            records={key: array_from_text(text) for key, text in fields["records"]},
            metadata=from_plain(json.loads(fields["metadata"])),
        )
        if "calibration" in fields:
            shots = CalibrationShots.from_bytes(array_from_text(fields["calibration"]))
            return wrap(cls, dataclasses.replace(data_of(shadow), calibration=shots))
        if "unitaries" not in fields:
            return shadow
        unitaries = as_unitaries(array_from_text(fields["unitaries"])).reshape(
            *shadow.bits.shape[::2], 2, 2
        )
        return wrap(cls, dataclasses.replace(data_of(shadow), unitaries=unitaries))

    def __repr__(self) -> str:
        if self._core.calibration is not None:
            return repr_by_json(self)
        if self._core.unitaries is not None:
            arrays = f"{array_repr(self._core.unitaries)}, {array_repr(self._core.bits)}"
            qubits = list(self.ensemble.qubits)
            return f"cirq_shallow_shadows.Shadow.from_local_unitaries({arrays}, {qubits!r})"
        arguments = [repr(self._core.settings), array_repr(self._core.bits)]
        if self._core.records:
            items = (f"{key!r}: {array_repr(record)}" for key, record in self._core.records.items())
            arguments.append(f"records={{{', '.join(items)}}}")
        if self._core.metadata:
            arguments.append(f"metadata={self._core.metadata!r}")
        return f"cirq_shallow_shadows.Shadow({', '.join(arguments)})"

    def __str__(self) -> str:
        count, repetitions, _ = self._core.bits.shape
        kind = self._core.kind.removeprefix("random ")
        text = f"Shadow: {count} {kind} × {repetitions} repetitions ({self.ensemble})"
        if self._core.calibration is None:
            return text
        return text + (
            ", calibrated" if self.has_calibration else ", stopped before it had a calibration"
        )


def data_of(shadow: Shadow) -> ShadowData:
    """Returns the arrays and notes behind a shadow, without a copy."""
    return core_of(shadow)


def shadow_of(data: ShadowData) -> Shadow:
    """Returns a shadow around sound data, without a check."""
    return wrap(Shadow, data)


def _as_record(key: str, value: npt.ArrayLike, shots: tuple[int, ...]) -> Bits:
    record = as_array(f"The record {key!r}", value)
    if record.ndim != 4 or record.shape[:2] != shots:
        raise ValueError(
            f"The record {key!r} needs the shape ({shots[0]}, {shots[1]}, instances, qubits), "
            f"got {record.shape}."
        )
    if record.dtype.kind not in "biu" or ((record < 0) | (record > 127)).any():
        raise ValueError(f"The record {key!r} must hold integers from 0 to 127.")
    return record.astype(np.uint8)
