"""A compiled program in a file, which experiments and checkpoints store alike."""

from typing import IO

import cirq
import numpy as np

from cirq_shallow_shadows._base._archive import Archive, write_archive
from cirq_shallow_shadows._base._json import read_json
from cirq_shallow_shadows._base._plain import from_plain, to_plain
from cirq_shallow_shadows._base._warnings import warn
from cirq_shallow_shadows.devices._compiled import CompiledProgram, Timing
from cirq_shallow_shadows.devices._compiling import Prepared
from cirq_shallow_shadows.devices._native import Native
from cirq_shallow_shadows.devices._preparation import tags_of, without_tags
from cirq_shallow_shadows.ensembles._ensemble import Settings, wiring_of
from cirq_shallow_shadows.shadows._last_layer import LastBricks

# Version 2 differs only in that its settings are designed, and they raise the version themselves.
NEWEST_VERSION = 2
_ORIGIN_KEYS = "processor", "configuration", "snapshot"


def write_program(file: IO[bytes], program: CompiledProgram) -> None:
    header, arrays = program.settings._archive_parts_()
    prepared, native = program.prepared, program.native
    *moments, measurements = _with_storable_tags([*prepared.circuit, prepared.measurements])
    header |= {
        "placement": to_plain(program.placement),
        **program.origin,
        "gateset": native.name,
        "num_cores": len(native.cores),
        "records": prepared.records,
        "timing": program.timing,
        "error_rates": program.rates,
        "cirq": cirq.to_json([cirq.Circuit.from_moments(*moments), measurements, native.gate]),
    }
    arrays |= {"trailing": prepared.trailing, "reduced": program.last.bricks}
    arrays |= {"relabelling": program.last.relabelling}
    arrays |= {f"core_{k}": core for k, core in enumerate(native.cores)}
    write_archive(file, "experiment", 1, header, arrays)


def _with_storable_tags(moments: list[cirq.Moment]) -> list[cirq.Moment]:
    """Drops the tags that would keep the file from being written or read."""
    lost = set()
    for tag in tags_of(moments):
        try:
            hash(read_json(cirq.to_json(tag)))
        except (TypeError, ValueError):
            lost.add(tag)
    if not lost:
        return moments
    warn(
        f"The preparation's tag {min(map(repr, lost))} is no value of Cirq's JSON, so circuits "
        "that come from this file will lack it.",
        UserWarning,
    )
    return without_tags(moments, lost)


def read_program(archive: Archive) -> CompiledProgram:
    header, settings = archive.header, Settings._from_archive_(archive)
    wiring = wiring_of(settings.ensemble)
    circuit, measurements, gate = read_json(header["cirq"])
    trailing = archive.array("trailing", complex, (wiring.num_qubits, 2, 2))
    cores = [
        archive.array(f"core_{k}", complex, (None, 2, 2, 2)) for k in range(header["num_cores"])
    ]
    shape = len(settings), int(wiring.is_last.sum())
    return CompiledProgram(
        settings,
        from_plain(header["placement"]),
        Prepared(circuit.freeze(), trailing, measurements, header["records"]),
        Native(header["gateset"], gate, tuple(cores)),
        LastBricks(
            archive.array("reduced", np.uint16, shape),
            archive.array("relabelling", np.uint8, shape),
        ),
        {key: header[key] for key in _ORIGIN_KEYS if key in header},
        Timing(*header["timing"]) if header.get("timing") else None,
        header.get("error_rates", {}),
    )
