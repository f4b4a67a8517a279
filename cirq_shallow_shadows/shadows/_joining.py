"""Joining runs, and refusing those that must not be joined."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import cirq
import numpy as np

from cirq_shallow_shadows._base._arrays import Complexes
from cirq_shallow_shadows._base._plain import to_plain
from cirq_shallow_shadows._base._warnings import warn
from cirq_shallow_shadows.ensembles._ensemble import Settings, gates_of, settings_of
from cirq_shallow_shadows.ensembles._gates import ARRAY_TYPES, Gates
from cirq_shallow_shadows.shadows._calibration_shots import CalibrationShots
from cirq_shallow_shadows.shadows._data import ShadowData
from cirq_shallow_shadows.shadows._names import circuit_names
from cirq_shallow_shadows.shadows._order import sortedness
from cirq_shallow_shadows.shadows._sharing import number_circuits
from cirq_shallow_shadows.shadows._unitaries import SAME_AXIS, axes_of

# Circuits that recur show in the first rows, and fewer than these may agree by chance.
_ROWS_COMPARED, _FEWEST_COMPARED = 500, 12
# Among more runs, each is compared with the next alone.
_RUNS_ALL_COMPARED = 8
# Independent shots agree in so many random bits once in 10^12 tries.
_TELLING_BITS = 40


def join(runs: Sequence[ShadowData], *, may_repeat: bool = False) -> ShadowData:
    """Returns all that several runs hold as one. Unless `may_repeat`, no circuit may recur."""
    _check_alike(runs)
    first = runs[0]
    if other := next((run for run in runs if run.bits.shape[1] != first.bits.shape[1]), None):
        raise ValueError(
            f"Shadows with different repetitions cannot be joined: {first.bits.shape[1]} and "
            f"{other.bits.shape[1]}. Estimate from each, and combine the estimates. If they ran "
            "the same circuits, pass as_repetitions=True."
        )
    parts = [gates_of(run.settings).arrays for run in runs]
    arrays = {name: np.concatenate([part[name] for part in parts]) for name in ARRAY_TYPES}
    gates = Gates(gates_of(first.settings).wiring, **arrays, is_designed=first.settings.is_designed)
    if not may_repeat:
        _check_no_circuit_repeats(gates)
        if not gates.is_designed:
            _warn_if_imported_twice(runs)
    settings = settings_of(first.settings.ensemble, gates)
    unitaries = [run.unitaries for run in runs if run.unitaries is not None]
    return _joined(runs, settings, np.concatenate(unitaries) if unitaries else None, axis=0)


def join_repetitions(runs: Sequence[ShadowData]) -> ShadowData:
    """Returns runs of the same circuits as one, which has the shots of all."""
    _check_alike(runs)
    first = runs[0]
    for place, run in enumerate(runs[1:], 1):
        if not _have_the_same_gates(first, run):
            raise ValueError(
                f"Shadow {place} does not have the circuits of shadow 0, in the same order, so "
                "its shots are no further repetitions of them. "
                "Keep the rows that all runs have, in one order."
            )
        for earlier, other in enumerate(runs[:place]):
            if _repeats_shots(other, run):
                raise ValueError(
                    f"Shadows {earlier} and {place} hold the same shots, as one run does that is "
                    "passed twice, or two simulations with one seed. Joined, those would pass for "
                    "independent and give false error bars."
                )
    return _joined(runs, first.settings, first.unitaries, axis=1)


def _have_the_same_gates(first: ShadowData, second: ShadowData) -> bool:
    """Says whether equal bits mean the same after both, so that signs count too."""
    if len(first.bits) != len(second.bits):
        return False
    ours, theirs = gates_of(first.settings), gates_of(second.settings)
    if not ours.wiring.num_bricks:
        return np.allclose(axes_of(first), axes_of(second), rtol=0, atol=SAME_AXIS)
    if np.array_equal(ours.singles, theirs.singles) and np.array_equal(ours.bricks, theirs.bricks):
        return True
    return all(ours.tableau(i) == theirs.tableau(i) for i in range(len(ours)))


def _repeats_shots(first: ShadowData, second: ShadowData) -> bool:
    """Says whether two runs hold the same shots in any order, or one begins within the other."""
    ours, theirs = first.bits, second.bits
    if ours.shape[1] > 1 and (ours == ours[:, :1]).all():  # Such runs agree by nature.
        time = first.metadata.get("started")
        return first is second or (time is not None and time == second.metadata.get("started"))
    if ours.shape == theirs.shape and np.array_equal(ours.sum(axis=1), theirs.sum(axis=1)):
        return True
    # Each circuit's shot has at least the collision entropy of its most random qubit.
    ones = np.hstack([ours, theirs]).mean(axis=1)
    entropy = -np.log2(1 - 2 * ones * (1 - ones)).min(axis=1).sum()
    length = math.ceil(_TELLING_BITS / max(entropy, 1e-9))
    if length > min(ours.shape[1], theirs.shape[1]) or sortedness(ours):
        return False
    weights = np.random.default_rng(0).integers(2**63, size=ours.shape[::2], dtype=np.uint64)
    own, other = (np.einsum("crq,cq->r", bits, weights) for bits in (ours, theirs))  # Hashes.
    return any(
        start[:length].tobytes() in whole.tobytes() for start, whole in ((own, other), (other, own))
    )


def _check_alike(runs: Sequence[ShadowData]) -> None:
    if not runs:
        raise ValueError("There are no shadows to join.")
    first = runs[0]
    for run in runs[1:]:
        if run.settings.ensemble != first.settings.ensemble:
            raise ValueError(
                f"Shadows of different ensembles cannot be joined: {first.settings.ensemble!r} and "
                f"{run.settings.ensemble!r}. Estimate from each, and combine the estimates."
            )
        if run.kind != first.kind:
            raise ValueError(
                f"Shadows of different kinds cannot be joined: one has {first.kind}, and another "
                f"{run.kind}. Estimate from each, and combine the estimates."
            )
        if _record_shapes(run) != _record_shapes(first):
            raise ValueError(
                f"Shadows with different records cannot be joined: {_record_shapes(first)} and "
                f"{_record_shapes(run)}. Drop them with Shadow(shadow.settings, shadow.bits)."
            )


def _joined(
    runs: Sequence[ShadowData], settings: Settings, unitaries: Complexes | None, axis: int
) -> ShadowData:
    """Joins the shots along the circuits or the repetitions, and all that goes with them."""
    records = {
        key: np.concatenate([run.records[key] for run in runs], axis) for key in runs[0].records
    }
    bits = np.concatenate([run.bits for run in runs], axis)
    metadata = _joined_metadata([run.metadata for run in runs])
    data = ShadowData(settings, bits, records, metadata, unitaries, _joined_calibration(runs))
    if data.calibration is not None:
        check_uniform(data)
    return data


def _joined_calibration(runs: Sequence[ShadowData]) -> CalibrationShots | None:
    parts = [run.calibration for run in runs if run.calibration is not None]
    if len(parts) == len(runs):
        return CalibrationShots.joined(parts)
    if any(run.has_calibration for run in runs):
        raise ValueError(
            "A shadow of calibrate=True cannot be joined with one that has no calibration shots. "
            "Estimate from each and combine the estimates, or drop those shots with "
            "Shadow(shadow.settings, shadow.bits, metadata=shadow.metadata)."
        )
    return None


def _record_shapes(run: ShadowData) -> dict[str, tuple[int, ...]]:
    return {key: record.shape[2:] for key, record in run.records.items()}


def _check_no_circuit_repeats(gates: Gates) -> None:
    if repeats := np.count_nonzero(np.diff(np.sort(circuit_names(gates))) == 0):
        way_out = (
            "Design anew with another seed, or combine the estimates."
            if gates.is_designed
            else "Give each run its own seed."
        )
        raise ValueError(
            f"The shadows overlap in {repeats} drawn circuits, as runs with the same seed do. "
            f"Joined, those would pass for independent and give false error bars. {way_out} "
            "If the same circuits ran again, pass as_repetitions=True."
        )


def _warn_if_imported_twice(runs: Sequence[ShadowData]) -> None:
    """Imports of the same circuits in other rows have other names, so it compares the gates."""
    heads = [run[:_ROWS_COMPARED] for run in runs if len(run.bits) >= _FEWEST_COMPARED]
    is_few = len(heads) <= _RUNS_ALL_COMPARED
    for pair in itertools.combinations(heads, 2) if is_few else itertools.pairwise(heads):
        ours, theirs = number_circuits(pair)
        if np.isin(ours, theirs).any():
            warn(
                "Two of the shadows share circuits. Joined, those pass for independent and give "
                "false error bars. If the same circuits ran again, keep the rows that all runs "
                "have, in one order, and pass as_repetitions=True."
            )
            return


def _joined_metadata(notes: list[dict[str, Any]]) -> dict[str, Any]:
    runs = [run for note in notes for run in runs_of(note)]
    if {True, False} <= {run["simulated"] for run in runs if type(run.get("simulated")) is bool}:
        warn("Simulated shots are joined with live ones. Leave the rehearsal out.", UserWarning)
    shared = {
        key: value
        for key, value in runs[0].items()
        if all(key in run and to_plain(run[key]) == to_plain(value) for run in runs)
    }
    return shared if all(len(run) == len(shared) for run in runs) else {**shared, "runs": runs}


def runs_of(metadata: dict[str, Any]) -> list[dict[str, Any]]:
    """Returns the metadata of each run that a shadow was joined from."""
    runs = metadata.get("runs")
    is_joined = isinstance(runs, list) and runs and all(isinstance(run, dict) for run in runs)
    return metadata["runs"] if is_joined else [metadata]


def conditions_of(metadata: Mapping[str, Any], qubits: Sequence[cirq.Qid]) -> list[dict[str, Any]]:
    """Returns, for each run in a shadow's metadata, what decides the noise that it met."""
    conditions = []
    for run in runs_of(dict(metadata)):
        placement = run.get("placement")
        if isinstance(placement, dict):  # Ancillas do not matter.
            placement = [placement.get(qubit) for qubit in qubits]
        others = {name: run.get(name) for name in ("form", "gateset", "processor")}
        conditions.append({"placement": placement, **others})
    return conditions


def check_uniform(data: ShadowData) -> None:
    """Refuses calibration data that joins runs of different conditions."""
    first, *others = conditions_of(data.metadata, data.settings.ensemble.qubits)
    if any(other != first for other in others):
        raise ValueError(
            "The shadow joins runs of different placement, form, gateset or processor, which no "
            "one calibration fits. Estimate from each, and combine the estimates."
        )
