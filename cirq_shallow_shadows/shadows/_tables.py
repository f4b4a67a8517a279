"""Pairing labelled tables, such as pandas frames, by their labels and not by position."""

from collections.abc import Iterable, Sequence
from typing import Any

import cirq
import pandas as pd

from cirq_shallow_shadows._base._checks import brief
from cirq_shallow_shadows._base._warnings import warn


def aligned_with(table: Any, reference: Any, names: tuple[str, str]) -> Any:
    """Returns a table with its rows and columns in the order that another has them.

    Anything without labels passes unchanged, and so does an axis whose labels have nothing in
    common with the reference's, as in the columns "basis_0" and "bit_0".

    Args:
        table: What to reorder.
        reference: What gives the order.
        names: What the user calls the two.

    Raises:
        ValueError: If the same labels come in another order, but some are repeated.
    """
    if not all(isinstance(each, pd.DataFrame | pd.Series) for each in (table, reference)):
        return table
    for axis, (ours, theirs) in enumerate(zip(table.axes, reference.axes)):
        if ours.equals(theirs) or len(ours) != len(theirs):
            continue
        subject = f"The {('rows', 'columns')[axis]} of {names[0]} and {names[1]}"
        labels = f"{brief(list(ours))} and {brief(list(theirs))}"
        if set(ours) == set(theirs):
            if not ours.is_unique:
                raise ValueError(
                    f"{subject} have repeated labels in different orders: {labels}. Give them "
                    "unique labels, or pass .to_numpy() to pair them by position."
                )
            table = table.take(ours.get_indexer(theirs), axis=axis)
        elif any(a != b and a in theirs for a, b in zip(ours, theirs)):
            warn(
                f"{subject} share only some labels, in different places: {labels}. They were "
                "paired by position. If that is meant, pass .to_numpy().",
                UserWarning,
            )
    return table


def in_qubit_order(table: Any, qubits: Sequence[cirq.Qid]) -> Any:
    """Returns a frame whose columns are the qubits, or their names, in the order of `qubits`."""
    if not isinstance(table, pd.DataFrame):
        return table
    for labels, wanted in (table.columns, qubits), (map(str, table.columns), map(str, qubits)):
        if (order := _order_of(labels, wanted)) is not None:
            return table.take(order, axis=1)
    return table


def _order_of(labels: Iterable[Any], wanted: Iterable[Any]) -> list[int] | None:
    """Returns where each wanted label is, or None unless the two are the same distinct labels."""
    given, listed = list(labels), list(wanted)
    places = {label: k for k, label in enumerate(given)}
    is_permutation = len(places) == len(given) == len(listed) and places.keys() == set(listed)
    return [places[label] for label in listed] if is_permutation else None
