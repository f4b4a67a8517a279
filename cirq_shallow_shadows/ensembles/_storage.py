"""Ensembles and settings in files."""

from typing import Any

from cirq_shallow_shadows._base._archive import Archive
from cirq_shallow_shadows._base._arrays import Array
from cirq_shallow_shadows._base._plain import from_plain, to_plain
from cirq_shallow_shadows.ensembles._brickwork import Brickwork
from cirq_shallow_shadows.ensembles._ensemble import (
    Ensemble,
    Settings,
    gates_of,
    settings_of,
    wiring_of,
)
from cirq_shallow_shadows.ensembles._gates import ARRAY_TYPES, checked_gates
from cirq_shallow_shadows.ensembles._global import GlobalClifford
from cirq_shallow_shadows.ensembles._layered import BrickLayers, LayeredEnsemble
from cirq_shallow_shadows.ensembles._wiring import GATES, name_of_gate


def ensemble_to_plain(ensemble: Ensemble) -> dict[str, Any]:
    data: dict[str, Any] = {"kind": "global", "qubits": to_plain(list(ensemble.qubits))}
    if isinstance(ensemble, BrickLayers):
        # Layers are spelled out even for a brickwork, so a short file cannot declare a vast depth.
        layers = wiring_of(ensemble).layers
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
    return header, gates_of(settings).arrays


def settings_from_archive(archive: Archive) -> Settings:
    ensemble = ensemble_from_plain(archive.header["ensemble"])
    count, wiring = archive.header["num_circuits"], wiring_of(ensemble)
    if count < 1:
        raise ValueError("it holds no circuits")
    shapes = (count, wiring.num_qubits), (count, wiring.num_bricks), (count,), (count,)
    arrays = map(archive.array, ARRAY_TYPES, ARRAY_TYPES.values(), shapes)
    return settings_of(ensemble, checked_gates(wiring, *arrays))
