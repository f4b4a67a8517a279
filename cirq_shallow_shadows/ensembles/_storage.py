"""Ensembles and settings in files."""

from typing import Any

import numpy as np

from cirq_shallow_shadows._base._archive import Archive
from cirq_shallow_shadows._base._arrays import Array
from cirq_shallow_shadows._base._plain import from_plain, to_plain
from cirq_shallow_shadows.ensembles._brickwork import Brickwork
from cirq_shallow_shadows.ensembles._ensemble import Ensemble
from cirq_shallow_shadows.ensembles._global import GlobalClifford
from cirq_shallow_shadows.ensembles._layered import (
    GATES,
    BrickLayers,
    LayeredEnsemble,
    name_of_gate,
)
from cirq_shallow_shadows.ensembles._settings import Settings, check_gates


def ensemble_to_plain(ensemble: Ensemble) -> dict[str, Any]:
    data: dict[str, Any] = {"kind": "global", "qubits": to_plain(list(ensemble.qubits))}
    if isinstance(ensemble, BrickLayers):
        # Layers are spelled out even for a brickwork, so a short file cannot declare a vast depth.
        layers = [ensemble._pairs[stage].tolist() for stage in ensemble._stages]
        data |= {"kind": "layered", "layers": layers, "gate": name_of_gate(ensemble.gate)}
    if isinstance(ensemble, Brickwork):
        data |= {"kind": "brickwork", "periodic": ensemble.periodic}
    return data


def ensemble_from_plain(data: dict[str, Any]) -> Ensemble:
    qubits = dict(enumerate(from_plain(data["qubits"])))
    if data["kind"] == "global":
        return GlobalClifford(qubits.values())
    layers = [[(qubits[a], qubits[b]) for a, b in layer] for layer in data["layers"]]
    layered = LayeredEnsemble(qubits.values(), layers, gate=GATES[data["gate"]])
    if data["kind"] == "layered":
        return layered
    if data["kind"] == "brickwork" and all(len(x) >= len(qubits) // 2 - 1 for x in layers):
        brickwork = Brickwork(
            layered.qubits, layered.depth, periodic=data["periodic"], gate=layered.gate
        )
        if brickwork == layered:
            return brickwork
    raise ValueError(f"the layers are not those of an ensemble of kind {data['kind']!r}")


def stored(settings: Settings) -> tuple[dict[str, Any], dict[str, Array]]:
    """Returns the header and the arrays that `settings_from_archive` reads."""
    header = {"ensemble": ensemble_to_plain(settings.ensemble), "num_circuits": len(settings)}
    return header, dict(zip(("singles", "bricks", "streams", "indices"), settings._arrays))


def settings_from_archive(archive: Archive) -> Settings:
    ensemble = ensemble_from_plain(archive.header["ensemble"])
    count, size = archive.header["num_circuits"], len(ensemble.qubits)
    if count < 1:
        raise ValueError("it holds no circuits")
    # A global ensemble's pairs are listed only once the file has shown that it holds so many.
    is_global = isinstance(ensemble, GlobalClifford)
    num_bricks = max(0, size * (size - 1) - 1) if is_global else len(ensemble._pairs)
    arrays = (
        archive.array("singles", np.uint8, (count, size)),
        archive.array("bricks", np.uint16, (count, num_bricks)),
        archive.array("streams", np.uint64, (count,)),
        archive.array("indices", np.int64, (count,)),
    )
    check_gates(ensemble, *arrays)
    return Settings._unchecked(ensemble, *arrays)
