"""Shadows from measurements that were taken elsewhere."""

import hashlib
import math
from collections.abc import Iterable
from typing import Any

import cirq
import numpy as np
import numpy.typing as npt

from cirq_shallow_shadows._base._arrays import AnyArray, Complexes, Integers
from cirq_shallow_shadows._base._checks import (
    as_array,
    as_bits,
    as_qubits,
    check_complete,
    check_type,
    split_strings,
)
from cirq_shallow_shadows._base._seeds import stream_of
from cirq_shallow_shadows._base._warnings import warn
from cirq_shallow_shadows.cliffords import _groups
from cirq_shallow_shadows.cliffords._paulis import X, Y, Z
from cirq_shallow_shadows.ensembles._brickwork import Brickwork
from cirq_shallow_shadows.ensembles._ensemble import (
    Ensemble,
    settings_of,
    wiring_of,
)
from cirq_shallow_shadows.ensembles._gates import Gates
from cirq_shallow_shadows.shadows._circuit_reader import read_gates
from cirq_shallow_shadows.shadows._data import ShadowData, check_shots
from cirq_shallow_shadows.shadows._draw_check import warn_if_not_drawn_from_ensemble
from cirq_shallow_shadows.shadows._repeats import find_repeats
from cirq_shallow_shadows.shadows._tables import aligned_with, in_qubit_order
from cirq_shallow_shadows.shadows._unitaries import as_unitaries, rounded_axes, warn_if_no_design

_BASES = {"X": 0, "Y": 1, "Z": 2, "0": 0, "1": 1, "2": 2}
# A stream is named after so many one-qubit bases, which agree by chance once in 3^48 tries.
_NAMING_GATES = 48


def data_of_bases(bases: Any, bits: Any, qubits: Iterable[cirq.Qid] | None) -> ShadowData:
    """Reads the arguments of `Shadow.from_pauli_measurements`."""
    bits = aligned_with(bits, bases, ("bits", "bases"))
    numbers = _as_bases(bases)
    ensemble = _flat_ensemble(qubits, numbers.shape[1], "bases")
    if (ordered := in_qubit_order(bases, ensemble.qubits)) is not bases:
        numbers = _as_bases(ordered)
    rotations = np.argmax(_groups.singles().actions[:, [X, Y, Z]] == Z, axis=0).astype(np.uint8)
    return _imported(ensemble, rotations[numbers], np.empty((len(numbers), 0), np.uint16), bits)


def data_of_circuits(
    ensemble: Ensemble, circuits: Iterable[cirq.AbstractCircuit], bits: Any
) -> ShadowData:
    """Reads the arguments of `Shadow.from_circuits`."""
    check_type("ensemble", ensemble, Ensemble)
    if isinstance(circuits, cirq.AbstractCircuit):
        raise TypeError("circuits must be a list of circuits, got a single circuit.")
    bits, listed = aligned_with(bits, circuits, ("bits", "circuits")), list(circuits)
    if not listed:
        raise ValueError("There are no circuits to import.")
    for circuit in listed:
        check_type("Each item of circuits", circuit, cirq.AbstractCircuit)
    return _imported(ensemble, *read_gates(ensemble, listed), bits)


def data_of_unitaries(unitaries: Any, bits: Any, qubits: Iterable[cirq.Qid] | None) -> ShadowData:
    """Reads the arguments of `Shadow.from_local_unitaries`."""
    matrices = as_unitaries(unitaries)
    count, size = matrices.shape[:2]
    ensemble = _flat_ensemble(qubits, size, "unitaries")
    no_gates = np.zeros((count, size), np.uint8), np.empty((count, 0), np.uint16)
    return _imported(ensemble, *no_gates, bits, matrices)


def _flat_ensemble(qubits: Iterable[cirq.Qid] | None, size: int, name: str) -> Ensemble:
    columns = as_qubits(cirq.LineQubit.range(size) if qubits is None else qubits)
    if len(columns) != size:
        raise ValueError(f"{name} has {size} columns, but {len(columns)} qubits were given.")
    return Brickwork(columns, 0)


def _as_bases(bases: npt.ArrayLike) -> Integers:
    """Returns 0, 1 and 2 for X, Y and Z, shape (circuits, qubits)."""
    array = as_array("bases", bases)
    check_complete("bases", array)
    if array.dtype.kind in "SO":
        array = array.astype(str)
    if array.dtype.kind == "U" and array.size and array.shape[1:] in ((), (1,)):
        array = split_strings("bases", array.ravel())
    if array.ndim != 2 or 0 in array.shape:
        raise ValueError(
            f"bases needs the shape (circuits, qubits), with no circuits or qubits missing, "
            f"got {array.shape}."
        )
    values, inverse = np.unique(array, return_inverse=True)
    numbers = np.array([_basis_number(value) for value in values.tolist()])
    return np.asarray(numbers[inverse.reshape(array.shape)])


def _basis_number(value: object) -> int:
    if isinstance(value, str) and value.strip().upper() in _BASES:
        return _BASES[value.strip().upper()]
    if isinstance(value, int | float) and not isinstance(value, bool) and value in (0, 1, 2):
        return int(value)
    raise ValueError(f"bases must hold 0, 1, 2 or the letters X, Y, Z, got {value!r}.")


def _imported(
    ensemble: Ensemble,
    singles: Integers,
    bricks: Integers,
    bits: Any,
    unitaries: Complexes | None = None,
) -> ShadowData:
    """Joins circuits to their bits, and checks that they look like independent random draws."""
    count, size = singles.shape
    outcomes = as_bits("bits", in_qubit_order(bits, ensemble.qubits), size)
    outcomes = outcomes[:, None] if outcomes.shape == (count, size) else outcomes
    check_shots(outcomes, count, size)
    parts = [singles, bricks] if unitaries is None else [rounded_axes(unitaries)]
    repeats = find_repeats(
        np.hstack(parts) if unitaries is None else unitaries.reshape(count, -1), size
    )
    kept: slice | Integers = slice(None)
    if repeats and repeats.groups is not None:
        kept = repeats.groups[:, 0]
        outcomes = outcomes[repeats.groups].reshape(len(kept), -1, size)
        warn(
            f"Each circuit fills {repeats.groups.shape[1]} of the {count} rows. They were read as "
            f"{len(outcomes)} circuits of {outcomes.shape[1]} repetitions, since shots of one "
            "circuit are not independent. Pass bits as (circuits, repetitions, qubits) to say so "
            "yourself.",
            UserWarning,
        )
    streams = np.full(
        len(outcomes), _stream_named_after([part[kept] for part in parts], size), np.uint64
    )
    gates = Gates(
        wiring_of(ensemble), singles[kept], bricks[kept], streams, np.arange(len(outcomes))
    )
    data = ShadowData(
        settings_of(ensemble, gates),
        outcomes,
        unitaries=None if unitaries is None else unitaries[kept],
    )
    if repeats and repeats.groups is None:
        warn(
            "The statistics of these circuits are not those of independent draws: many are equal. "
            "If rows are shots of the same circuits, error bars are too small. Pass bits as "
            "(circuits, repetitions, qubits), with equally many shots of each circuit."
        )
    elif data.unitaries is None:
        warn_if_not_drawn_from_ensemble(data.settings)
    else:
        warn_if_no_design(data.unitaries)
    return data


def _stream_named_after(parts: list[AnyArray], num_qubits: int) -> int:
    """Hashes the first circuits, so that data imported twice is known as the same draw."""
    telling = math.ceil(_NAMING_GATES / num_qubits)
    if len(parts[0]) < telling:
        return stream_of(None)
    digest = hashlib.sha256(b"".join(part[:telling].tobytes() for part in parts)).digest()
    return int.from_bytes(digest[:8], "little")
