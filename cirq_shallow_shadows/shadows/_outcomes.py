"""The one reader of outcomes that users bring, in whatever form they hold them."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Literal, NamedTuple, TypeAlias, get_args

import cirq
import numpy as np
import pandas as pd

from cirq_shallow_shadows._base._arrays import Bits
from cirq_shallow_shadows._base._cells import BITS, Cells
from cirq_shallow_shadows._base._checks import brief
from cirq_shallow_shadows._base._seeds import Seed
from cirq_shallow_shadows._base._warnings import warn
from cirq_shallow_shadows.observables._states import is_from_qiskit
from cirq_shallow_shadows.shadows._counts import bits_of_keys, histograms_in, shots_of_counts
from cirq_shallow_shadows.shadows._order import in_random_order
from cirq_shallow_shadows.shadows._results import (
    Measurements,
    Outcomes,
    bits_of_results,
    check_count,
    results_in,
)
from cirq_shallow_shadows.shadows._tables import (
    aligned_with,
    has_columns_of,
    in_qubit_order,
    warn_if_columns_are_out_of_order,
)

BitOrder: TypeAlias = Literal["big", "little"]

_ORDERS = (
    'bit_order="big" if the first qubit is the leftmost or most significant bit, as in Cirq, and '
    '"little" if it is the rightmost, as in Qiskit'
)


class Expected(NamedTuple):
    """What is known of the circuits whose outcomes are read.

    Attributes:
        num_circuits: Their number.
        qubits: What each column of the result stands for.
        source: The circuits as the user gave them, whose labels pair the rows.
        measurements: For each circuit, the measurements that it ends in, if it states any.
    """

    num_circuits: int
    qubits: Sequence[cirq.Qid]
    source: Any
    measurements: Sequence[Measurements] | None = None


def read_outcomes(
    name: str,
    outcomes: Any,
    expected: Expected,
    bit_order: BitOrder | None,
    repetitions: int | None = None,
    seed: Seed = None,
) -> Bits:
    """Returns fresh bits (circuits, repetitions, qubits).

    Args:
        name: The user's argument. Frames that are called "counts" are taken for histograms.
        outcomes: Any of the forms that the manual lists under "Outcomes".
        expected: The circuits.
        bit_order: It is needed for integers and histograms. Labels and circuits that say which
            qubit a bit belongs to overrule it.
        repetitions: How many shots of each histogram to keep, at random.
        seed: Fixes which.
    """
    if bit_order is not None and bit_order not in get_args(BitOrder):
        raise ValueError(f"Pass {_ORDERS}. Got {brief(bit_order)}.")
    items = as_items(name, outcomes, expected.source)
    size, is_little = len(expected.qubits), bit_order == "little"
    if repetitions is None and (results := results_in(items)) is not None:
        check_count(results, expected.num_circuits)
        bits = bits_of_results(results, expected.qubits, expected.measurements, is_little)
        return in_random_order(Outcomes(bits, {})).bits
    if (histograms := histograms_in(items, size, is_likely=name == "counts")) is not None:
        _check_stated(name, "histograms", bit_order, items)
        bits = shots_of_counts(name, histograms, expected.num_circuits, size, repetitions, seed)
    elif repetitions is not None:
        raise ValueError(f"repetitions is for histograms, but {name} holds single shots.")
    elif (labelled := _by_column_labels(items, expected)) is not None:
        return _bits_of_cells(Cells(name, labelled), expected, None)
    else:
        first = items[0] if isinstance(items, list) and items else items
        if np.shape(getattr(first, "columns", ())) == (size,):
            warn_if_columns_are_out_of_order(first, expected.source, name, is_little)
        if hasattr(first, "get_bitstrings"):
            _check_stated(name, "Qiskit's bit arrays", bit_order, items)
            items = [array.get_bitstrings() for array in items]
        bits = _bits_of_cells(Cells(name, items), expected, bit_order)
    _warn_if_measured_in_another_order(name, expected, is_little)
    return np.ascontiguousarray(bits[:, :, ::-1]) if is_little else bits


def as_items(name: str, outcomes: Any, source: Any) -> Any:
    """Returns outcomes in the order of their circuits: a table of plain cells, or else a list."""
    is_array = hasattr(outcomes, "__array__")
    if isinstance(outcomes, Mapping | str) or not (is_array or isinstance(outcomes, Iterable)):
        raise TypeError(
            f"{name} must be a list with the shots, the result or one histogram for each circuit, "
            f"got {brief(outcomes)}."
        )
    items = aligned_with(outcomes if is_array else list(outcomes), source, name)
    is_column = isinstance(items, np.ndarray | pd.Series) and items.ndim == 1
    if is_column and items.dtype == object and not all(map(pd.api.types.is_scalar, items)):
        return list(items)
    return items


def _check_stated(name: str, form: str, bit_order: BitOrder | None, items: Any) -> None:
    if bit_order is None:
        raise ValueError(
            f"{name} holds {form}, which do not say which bit is which qubit. Pass {_ORDERS}. "
            "In place of the constructor, which has no such argument, use Shadow.from_counts."
        )
    if bit_order == "big" and isinstance(items, list) and is_from_qiskit(items[0]):
        warn(
            f"{name} holds Qiskit's objects, which are little-endian, but they were read with "
            'bit_order="big". Pass "little", unless you reversed the classical bits yourself.'
        )


def _by_column_labels(items: Any, expected: Expected) -> Any:
    """Returns one or many frames with the qubits in order, or None if labels do not name them."""
    if isinstance(items, list):
        if not items or not all(isinstance(item, pd.DataFrame) for item in items):
            return None
        frames = [_by_column_labels(item, expected) for item in items]
        return None if any(frame is None for frame in frames) else frames
    if (ordered := in_qubit_order(items, expected.qubits)) is not None:
        return ordered
    return items if has_columns_of(items, expected.source) else None


def _bits_of_cells(cells: Cells, expected: Expected, bit_order: BitOrder | None) -> Bits:
    """Reads cells that each hold a bit, or a shot as a string or an integer."""
    count, size, shape = expected.num_circuits, len(expected.qubits), cells.array.shape
    if bit_order is not None and _holds_integers(cells, size):
        bits = bits_of_keys(cells.array.ravel(), size, lambda cell: _subject(cells, cell))
        found, bits = shape, bits.reshape(shape[0], -1, size)
    else:
        advice = (
            "If each cell is a whole shot, as an integer, pass bit_order, and the shape "
            "(circuits, repetitions, 1)."
        )
        bits = cells.symbols(BITS, advice if cells.array.dtype.kind in "iuf" else "")
        if bits.shape[-1] == 1 and (size > 1 or len(shape) > 2):  # Each cell is one bit.
            bits = bits[..., 0]
        if bits.ndim == 4 and bits.shape[2] == 1:  # Tables of one column of strings.
            bits = bits[:, :, 0]
        found, bits = bits.shape, bits[:, None] if bits.ndim == 2 else bits
    if bits.ndim != 3 or bits.shape[::2] != (count, size) or not bits.shape[1]:
        raise ValueError(
            f"{cells.name} needs the shape (circuits, repetitions, qubits) = ({count}, at least 1, "
            f"{size}), or ({count}, {size}) for one shot each, got {found}."
        )
    return bits


def _subject(cells: Cells, cell: int) -> str:
    return f"In {cells.place(cell)}, {cells.name} has"


def _holds_integers(cells: Cells, size: int) -> bool:
    """A last axis as long as the qubits are many always holds bits, so that a typo is refused."""
    array = cells.array
    if not array.size or array.ndim > 3 or array.shape[2:] not in ((), (1,)):
        return False
    if str(array.flat[0]).lower().startswith("0x"):
        return True
    if array.ndim == 2 and array.shape[1] == size:
        return False
    if array.dtype.kind in "iuf":
        return bool(array.max() > 1)
    if (np.char.str_len(texts := array.astype(str)) == size).all():
        return False
    return bool((np.char.strip(texts, "01 \t\r\n") != "").any())


def _warn_if_measured_in_another_order(name: str, expected: Expected, is_little: bool) -> None:
    read = {q: k for k, q in enumerate(expected.qubits[::-1] if is_little else expected.qubits)}
    own = {q: k for k, q in enumerate(expected.qubits)}
    for i, measurements in enumerate(expected.measurements or ()):
        for qubits in measurements.values():
            # A circuit in the ensemble's order is right for either end, as its stack prints it.
            if all(sorted(qubits, key=order.__getitem__) != list(qubits) for order in (own, read)):
                warn(
                    f"Circuit {i} measures its qubits in the order {brief(list(qubits))}, but "
                    f"{name} was read in the ensemble's order. Pass the cirq.Results, which are "
                    "read as they were measured. If you reordered the bits yourself, pass the "
                    "circuits without their measurements."
                )
                return
