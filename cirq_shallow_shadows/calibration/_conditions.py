"""Whether a calibration met the same noise as a run, as far as their metadata can tell."""

from collections.abc import Mapping, Sequence
from typing import Any

import cirq

from cirq_shallow_shadows.shadows._joining import runs_of
from cirq_shallow_shadows.shadows._shadow import Shadow, data_of


def conditions_of(metadata: Mapping[str, Any], qubits: Sequence[cirq.Qid]) -> list[dict[str, Any]]:
    """Returns, for each run in a shadow's metadata, what decides the noise that it met."""
    conditions = []
    for run in runs_of(metadata):
        placement = run.get("placement")
        if isinstance(placement, dict):  # Ancillas do not matter.
            placement = [placement.get(qubit) for qubit in qubits]
        others = {name: run.get(name) for name in ("form", "gateset", "processor")}
        conditions.append({"placement": placement, **others})
    return conditions


def check_uniform(zeros: Shadow) -> None:
    """Refuses calibration data that joins runs of different conditions."""
    first, *others = conditions_of(data_of(zeros).metadata, zeros.ensemble.qubits)
    if any(other != first for other in others):
        raise ValueError(
            "The shadow joins runs of different placement, form, gateset or processor."
        )


def check_alike(zeros: Shadow, metadata: Mapping[str, Any]) -> None:
    """Refuses a run, given by its metadata, whose conditions are not those of the calibration."""
    qubits = zeros.ensemble.qubits
    ours = conditions_of(data_of(zeros).metadata, qubits)[0]
    for theirs in conditions_of(metadata, qubits):
        for name, value in theirs.items():
            if value != ours[name]:
                raise ValueError(
                    f"The calibration was taken with another {name}: {ours[name]!r}, where the "
                    f"shadow has {value!r}. Calibrate as the data was collected."
                )
