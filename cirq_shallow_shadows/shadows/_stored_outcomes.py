"""Bits and records in files, which shadows and checkpoints store alike."""

import numpy as np

from cirq_shallow_shadows._base._archive import Archive, ArchiveParts
from cirq_shallow_shadows._base._arrays import AnyArray, Bits
from cirq_shallow_shadows.shadows._results import Outcomes


def stored_outcomes(outcomes: Outcomes) -> ArchiveParts:
    """Returns the header and the arrays that `outcomes_from_archive` reads."""
    bits, records = outcomes
    arrays: dict[str, AnyArray] = {"bits": np.packbits(bits, axis=2)}
    arrays |= {f"record_{k}": record for k, record in enumerate(records.values())}
    return ArchiveParts({"records": list(records)}, arrays)


def outcomes_from_archive(
    archive: Archive, count: int, repetitions: int, num_qubits: int
) -> Outcomes:
    records = {
        key: archive.array(f"record_{k}", np.uint8, (count, repetitions, None, None))
        for k, key in enumerate(archive.header["records"])
    }
    return Outcomes(unpacked_bits(archive, "bits", count, repetitions, num_qubits), records)


def unpacked_bits(archive: Archive, name: str, count: int, repetitions: int, size: int) -> Bits:
    packed = archive.array(name, np.uint8, (count, repetitions, -(-size // 8)))
    return np.unpackbits(packed, axis=2, count=size)
