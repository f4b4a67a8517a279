"""Whether a calibration met the same noise as a run, as far as their metadata can tell."""

from collections.abc import Mapping
from typing import Any

from cirq_shallow_shadows.shadows._joining import conditions_of, runs_of
from cirq_shallow_shadows.shadows._shadow import Shadow, data_of


def check_alike(zeros: Shadow, metadata: Mapping[str, Any]) -> None:
    """Compares a run, given by its metadata, with the calibration.

    Raises:
        ValueError: If their conditions differ.
    """
    qubits = zeros.ensemble.qubits
    ours = conditions_of(data_of(zeros).metadata, qubits)[0]
    for theirs in conditions_of(metadata, qubits):
        for name, value in theirs.items():
            if value != ours[name]:
                raise ValueError(
                    f"The calibration was taken with another {name}: {ours[name]!r}, where the "
                    f"shadow has {value!r}. Calibrate as the data was collected."
                )


def changes_since(zeros: Shadow, theirs: Mapping[str, Any]) -> list[str]:
    """Says if the chip was tuned anew since a calibration, or a run had another transformer."""
    ours, changes = data_of(zeros).metadata, []
    before, now = (_notes(metadata, "snapshot") - {"None"} for metadata in (ours, theirs))
    if before and now - before:
        changes.append(
            f"The calibration is from another snapshot of the chip: {sorted(before)}, where the "
            f"data has {sorted(now)}. The noise may have changed. Calibrate again."
        )
    if {"True", "False"} <= _notes(ours, "simulated") | _notes(theirs, "simulated"):
        changes.append(
            "The calibration and the data mix simulated shots and live ones, which met other "
            "noise. Calibrate on the sampler that took the data."
        )
    before, now = (_notes(metadata, "transformer") for metadata in (ours, theirs))
    if before != now:
        changes.append(
            f"The calibration was taken with another transformer: {sorted(before)}, where the "
            f"data has {sorted(now)}. Calibrate as the data was collected."
        )
    return changes


def _notes(metadata: Mapping[str, Any], key: str) -> set[str]:
    """Returns, as text, all that the runs of a shadow note under a key."""
    values = [run.get(key) for run in runs_of(dict(metadata))]
    return {str(item) for v in values for item in (v if isinstance(v, list | tuple) else [v])}
