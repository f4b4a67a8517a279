"""Pairing labelled tables, such as pandas frames, by their labels and not by position."""

import re
from collections.abc import Iterable, Sequence
from typing import Any

import cirq
import pandas as pd

from cirq_shallow_shadows._base._checks import brief
from cirq_shallow_shadows._base._warnings import warn
from cirq_shallow_shadows.ensembles._ensemble import Settings, gates_of


def aligned_with(table: Any, source: Any, name: str) -> Any:
    """Returns outcomes with their rows and columns in the order that their circuits have.

    Anything without labels passes unchanged, and so does an axis whose labels have nothing in
    common with the source's, as in the columns "basis_0" and "bit_0".

    Args:
        table: What to reorder: a frame, a series, or a list with a frame of shots for each circuit.
        source: The circuits, as the user gave them.
        name: What the user calls the table.

    Raises:
        ValueError: If the same labels come in another order, but some are repeated.
    """
    if isinstance(table, list) and isinstance(source, pd.DataFrame):
        return [_along(1, t, source, name) if isinstance(t, pd.DataFrame) else t for t in table]
    if not isinstance(table, pd.DataFrame | pd.Series):
        return table
    if isinstance(source, pd.Index) and source.equals(table.index):  # The bases label the rows.
        return table
    if not isinstance(source, pd.DataFrame | pd.Series):
        return _by_row_numbers(table, source, name)
    for axis in range(min(table.ndim, source.ndim)):
        table = _along(axis, table, source, name)
    return table


def _along(axis: int, table: Any, source: Any, name: str) -> Any:
    ours, theirs = table.axes[axis], source.axes[axis]
    if ours.equals(theirs) or len(ours) != len(theirs):
        return table
    subject = f"The {('rows', 'columns')[axis]} of {name} and of the circuits"
    labels = f"{brief(list(ours))} and {brief(list(theirs))}"
    if ours.dtype != theirs.dtype:  # One file may have been read as text, and the other as numbers.
        ours, theirs = ours.map(str), theirs.map(str)
    if set(ours) == set(theirs):
        if not ours.is_unique:
            raise ValueError(
                f"{subject} have repeated labels in different orders: {labels}. Give them "
                "unique labels, or pass .to_numpy() to pair them by position."
            )
        return table.take(ours.get_indexer(theirs), axis=axis)
    if (ours.isin(theirs) & (ours != theirs)).any():
        warn(
            f"{subject} share only some labels, in different places: {labels}. They were "
            "paired by position. If that is meant, pass .to_numpy().",
            UserWarning,
        )
    return table


def _by_row_numbers(table: Any, source: Any, name: str) -> Any:
    """Pairs numbered rows with circuits that have no labels.

    An index that is called "circuit" or "setting" numbers the circuits of some settings. Any other
    may just be left over from sorting the rows into the right order, so it is not followed.
    """
    numbers = _numbers_in(table.index)
    if numbers is None or len(set(numbers)) < len(numbers):
        return table
    is_drawn = isinstance(source, Settings) and len(source) == len(table)
    own = gates_of(source).indices.tolist() if is_drawn else None
    # Scattered numbers, such as those of jobs, are mere names.
    is_dense = max(numbers, default=0) - min(numbers, default=0) < 2 * len(numbers)
    if numbers in (own, sorted(numbers)) or not is_dense:
        return table
    if own is not None and re.search("circuit|setting", str(table.index.name), re.IGNORECASE):
        for first in 0, 1:
            if (order := _order_of(numbers, [first + number for number in own])) is not None:
                return table.take(order)
    warn(
        f"The rows of {name} are labelled {brief(list(table.index))}, which is out of order, but "
        "were paired with the circuits by position. If the labels number the circuits, pass "
        ".sort_index(). If not, pass .reset_index(drop=True).",
        UserWarning,
    )
    return table


def warn_if_columns_are_out_of_order(table: Any, source: Any, name: str, is_little: bool) -> None:
    """Warns of columns such as m_0, m_1, m_10, m_2, unless the source numbers its own alike."""
    numbers = _numbers_in(table.columns) if isinstance(table, pd.DataFrame) else None
    if numbers is None:
        return
    wanted = _numbers_in(source.columns) if isinstance(source, pd.DataFrame) else None
    if wanted is None or sorted(wanted) != sorted(numbers):
        wanted = sorted(numbers)
    is_default = list(table.columns) == list(range(len(numbers)))
    if (numbers[::-1] if is_little and not is_default else numbers) != wanted:
        warn(
            f"The columns of {name} are labelled {brief(list(table.columns))}, which is not the "
            "order of the qubits, but were read by position. Reorder them, or label them with the "
            "qubits. If the order is meant, pass .to_numpy().",
            UserWarning,
        )


def _numbers_in(labels: pd.Index) -> list[int] | None:
    """Returns the number in each label, such as 7 for "bit_7", or None unless each has just one."""
    if pd.api.types.is_integer_dtype(labels):
        return list(labels.tolist())
    found = [re.fullmatch(r"\D*(\d+)\D*", str(label)) for label in labels]
    return [int(match[1]) for match in found if match] if all(found) else None


def has_columns_of(table: Any, source: Any) -> bool:
    """Says whether two frames share labels that somebody chose, which numbers from 0 are not."""
    if not (isinstance(table, pd.DataFrame) and isinstance(source, pd.DataFrame)):
        return False
    labels = list(table.columns)
    return len(labels) > 1 and labels != list(range(len(labels))) and labels == list(source.columns)


def qubit_columns(labels: Sequence[Any], qubits: Sequence[cirq.Qid]) -> list[int] | None:
    """Returns the place of each qubit among labels that are the qubits or their names, or None."""
    return _order_of(labels, qubits) or _order_of(map(str, labels), map(str, qubits))


def in_qubit_order(table: Any, qubits: Sequence[cirq.Qid]) -> pd.DataFrame | None:
    """Returns a frame whose columns are the qubits, or their names, in the order of `qubits`."""
    order = qubit_columns(list(table.columns), qubits) if isinstance(table, pd.DataFrame) else None
    return None if order is None else table.take(order, axis=1)


def _order_of(labels: Iterable[Any], wanted: Iterable[Any]) -> list[int] | None:
    """Returns where each wanted label is, or None unless the two are the same distinct labels."""
    given, listed = list(labels), list(wanted)
    places = {label: k for k, label in enumerate(given)}
    is_permutation = len(places) == len(given) == len(listed) and places.keys() == set(listed)
    return [places[label] for label in listed] if is_permutation else None
