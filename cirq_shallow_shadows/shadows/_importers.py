"""Shadows from measurements that were taken elsewhere."""

import hashlib
import math
import re
from collections.abc import Iterable
from typing import Any

import cirq
import numpy as np
import pandas as pd

from cirq_shallow_shadows._base._arrays import AnyArray, Bits, Complexes, Integers
from cirq_shallow_shadows._base._cells import BASES, Cells
from cirq_shallow_shadows._base._checks import as_qubits, brief, check_type
from cirq_shallow_shadows._base._seeds import Seed, stream_of
from cirq_shallow_shadows._base._warnings import warn
from cirq_shallow_shadows.cliffords import _groups
from cirq_shallow_shadows.cliffords._paulis import X, Y, Z
from cirq_shallow_shadows.ensembles._brickwork import Brickwork
from cirq_shallow_shadows.ensembles._ensemble import Ensemble, Settings, settings_of, wiring_of
from cirq_shallow_shadows.ensembles._gates import Gates
from cirq_shallow_shadows.shadows._axis_check import fault_of_axes
from cirq_shallow_shadows.shadows._circuit_reader import measurements_of, read_gates
from cirq_shallow_shadows.shadows._contradictions import warn_of_contradictions
from cirq_shallow_shadows.shadows._data import ShadowData
from cirq_shallow_shadows.shadows._draw_check import warn_if_not_drawn_from_ensemble
from cirq_shallow_shadows.shadows._order import are_sorted_by_basis
from cirq_shallow_shadows.shadows._outcomes import BitOrder, Expected, read_outcomes
from cirq_shallow_shadows.shadows._repeats import Repeats, find_repeats
from cirq_shallow_shadows.shadows._tables import in_qubit_order, warn_if_columns_are_out_of_order
from cirq_shallow_shadows.shadows._unitaries import as_unitaries, measured_axes, rounded

# A stream is named after so many one-qubit bases, which agree by chance once in 3^48 tries.
_NAMING_GATES = 48


def data_of_bases(
    bases: Any,
    bits: Any,
    qubits: Iterable[cirq.Qid] | None,
    bit_order: BitOrder | None,
    is_designed: bool,
) -> ShadowData:
    """Reads the arguments of `Shadow.from_pauli_measurements`."""
    numbers = _as_bases(bases)
    ensemble = _flat_ensemble(qubits, numbers.shape[1], "bases")
    if (ordered := in_qubit_order(bases, ensemble.qubits)) is not None:
        numbers = _as_bases(ordered)
    elif qubits is None:
        warn_if_columns_are_out_of_order(bases, None, "bases", is_little=False)
    if (paired := _paired_by_bases(bits, bases, numbers)) is not None:
        bits, bases = paired, paired.index
    expected = Expected(len(numbers), ensemble.qubits, bases)
    outcomes = read_outcomes("bits", bits, expected, bit_order)
    rotations = np.argmax(_groups.singles().actions[:, [X, Y, Z]] == Z, axis=0).astype(np.uint8)
    no_bricks = np.empty((len(numbers), 0), np.uint16)
    return _imported(ensemble, rotations[numbers], no_bricks, outcomes, is_designed=is_designed)


def data_of_circuits(
    ensemble: Ensemble,
    circuits: Iterable[cirq.AbstractCircuit],
    bits: Any,
    bit_order: BitOrder | None,
) -> ShadowData:
    """Reads the arguments of `Shadow.from_circuits`."""
    check_type("ensemble", ensemble, Ensemble)
    if isinstance(circuits, cirq.AbstractCircuit):
        raise TypeError("circuits must be a list of circuits, got a single circuit.")
    if not (listed := list(circuits)):
        raise ValueError("There are no circuits to import.")
    for circuit in listed:
        check_type("Each item of circuits", circuit, cirq.AbstractCircuit)
    gates = read_gates(ensemble, listed)
    expected = Expected(len(listed), ensemble.qubits, circuits, list(map(measurements_of, listed)))
    return _imported(ensemble, *gates, read_outcomes("bits", bits, expected, bit_order))


def data_of_unitaries(
    unitaries: Any, bits: Any, qubits: Iterable[cirq.Qid] | None, bit_order: BitOrder | None
) -> ShadowData:
    """Reads the arguments of `Shadow.from_local_unitaries`."""
    matrices = as_unitaries(unitaries)
    count, size = matrices.shape[:2]
    ensemble = _flat_ensemble(qubits, size, "unitaries")
    if (ordered := in_qubit_order(unitaries, ensemble.qubits)) is not None:
        matrices = as_unitaries(ordered)
    outcomes = read_outcomes("bits", bits, Expected(count, ensemble.qubits, unitaries), bit_order)
    no_gates = np.zeros((count, size), np.uint8), np.empty((count, 0), np.uint16)
    return _imported(ensemble, *no_gates, outcomes, matrices)


def data_of_counts(
    settings: Settings, counts: Any, bit_order: BitOrder, repetitions: int | None, seed: Seed
) -> ShadowData:
    """Reads the arguments of `Shadow.from_counts`."""
    check_type("settings", settings, Settings)
    if not len(settings):
        raise ValueError("There are no circuits to import.")
    expected = Expected(len(settings), settings.ensemble.qubits, settings)
    data = ShadowData(
        settings, read_outcomes("counts", counts, expected, bit_order, repetitions, seed)
    )
    warn_of_contradictions(data)
    return data


def _flat_ensemble(qubits: Iterable[cirq.Qid] | None, size: int, name: str) -> Ensemble:
    columns = as_qubits(cirq.LineQubit.range(size) if qubits is None else qubits)
    if len(columns) != size:
        raise ValueError(f"{name} has {size} columns, but {len(columns)} qubits were given.")
    return Brickwork(columns, 0)


def _as_bases(bases: Any) -> Integers:
    """Returns 0, 1 and 2 for X, Y and Z, shape (circuits, qubits)."""
    cells = Cells("bases", bases)
    shape, numbers = cells.array.shape, cells.symbols(BASES)
    if cells.array.dtype.kind in "UO" and shape[1:] in ((), (1,)):  # Each row is one string.
        shape = *shape[:1], numbers.shape[-1]
    if len(shape) != 2 or 0 in shape or numbers.size != math.prod(shape):
        raise ValueError(
            f"bases needs the shape (circuits, qubits), with no circuits or qubits missing, "
            f"got {shape if numbers.shape[-1] == 1 else numbers.shape}."
        )
    return numbers.reshape(shape)


def _paired_by_bases(table: Any, bases: Any, numbers: Integers) -> Any:
    """Returns a table whose rows are labelled with their bases in the order of those, or None."""
    if not isinstance(table, pd.DataFrame | pd.Series) or len(table) != len(numbers):
        return None
    if pd.api.types.is_numeric_dtype(table.index):
        return None
    if isinstance(bases, pd.DataFrame | pd.Series) and table.index.isin(bases.index).all():
        return None
    try:
        labelled = _as_bases(table.index.to_frame())
    except ValueError:
        return None
    if labelled.shape != numbers.shape:
        return None
    ours, theirs = np.lexsort(labelled.T), np.lexsort(numbers.T)
    if np.array_equal(labelled[ours], numbers[theirs]):
        return table.take(ours[np.argsort(theirs)])
    if re.search("[XYZxyz]", str(table.index[0])):  # Digits may just number the rows.
        raise ValueError(
            f"The rows of bits are labelled with other bases than those given: "
            f"{brief(list(table.index))}. Pass its index as the bases."
        )
    return None


def _imported(
    ensemble: Ensemble,
    singles: Integers,
    bricks: Integers,
    bits: Bits,
    unitaries: Complexes | None = None,
    *,
    is_designed: bool = False,
) -> ShadowData:
    """Joins circuits to their bits, and checks both."""
    count, size = singles.shape
    parts = [singles, bricks] if unitaries is None else [rounded(measured_axes(unitaries))]
    rows = np.hstack(parts) if unitaries is None else unitaries.reshape(count, -1)
    repeats = None if is_designed else find_repeats(rows, size)
    kept: slice | Integers = slice(None)
    if repeats and repeats.groups is not None:
        kept = repeats.groups[:, 0]
        bits = bits[repeats.groups].reshape(len(kept), -1, size)
        warn(
            f"Each circuit fills {repeats.groups.shape[1]} of the {count} rows. They were read as "
            f"{len(bits)} circuits of {bits.shape[1]} repetitions, since shots of one "
            "circuit are not independent. Pass bits as (circuits, repetitions, qubits) to say so "
            "yourself.",
            UserWarning,
        )
    whole = None if unitaries is None else unitaries[kept]

    def named(stream: int) -> ShadowData:
        names = np.full(len(bits), stream, np.uint64), np.arange(len(bits))
        gates = Gates(wiring_of(ensemble), singles[kept], bricks[kept], *names, is_designed)
        return ShadowData(settings_of(ensemble, gates), bits, unitaries=whole)

    data = named(_stream_named_after([part[kept] for part in parts], named(0)))
    if not is_designed:
        _warn_if_no_draw(data, repeats)
    warn_of_contradictions(data)
    return data


def _warn_if_no_draw(data: ShadowData, repeats: Repeats | None) -> None:
    """Names the one likeliest cause, if the circuits are plainly no independent random draws."""
    has_bricks = wiring_of(data.settings.ensemble).num_bricks > 0
    is_repeated = repeats is not None and repeats.groups is None
    is_tested = not has_bricks and (not is_repeated or (repeats and repeats.may_be_bias))
    if fault := fault_of_axes(data) if is_tested else None:
        warn(
            f"The statistics of these bases are not those of uniform draws: {fault}. That biases "
            "estimates, or their error bars. If the bases were chosen, pass designed=True to "
            "Shadow.from_pauli_measurements."
            if data.unitaries is None
            else "The unitaries are plainly no independent draws from a 2-design, such as the "
            f"Haar measure: {fault}. Estimates from them are biased."
        )
    elif is_repeated:
        warn(
            "The statistics of these circuits are not those of independent draws: many are equal. "
            "If rows are shots of the same circuits, error bars are too small. Pass bits as "
            "(circuits, repetitions, qubits), with equally many shots of each circuit. For Pauli "
            "bases that were chosen, or have unequal numbers of shots, pass designed=True."
        )
    elif has_bricks:
        warn_if_not_drawn_from_ensemble(data.settings)


def _stream_named_after(parts: list[AnyArray], data: ShadowData) -> int:
    """Hashes the first circuits, so that data imported twice is known as the same draw.

    Sorted draws all begin alike, so there every circuit counts. Chosen bases are no draw, and may
    run again, so there the shots count too.
    """
    telling = math.ceil(_NAMING_GATES / data.bits.shape[2])
    if data.settings.is_designed:
        parts = [*parts, data.bits]
    elif len(data.bits) < telling:
        return stream_of(None)
    elif not are_sorted_by_basis(data):
        parts = [part[:telling] for part in parts]
    digest = hashlib.sha256(b"".join(part.tobytes() for part in parts)).digest()
    return int.from_bytes(digest[:8], "little")
