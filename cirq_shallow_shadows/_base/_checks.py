"""Checks of arguments that many public functions share."""

import collections
import numbers
import reprlib
import textwrap
from collections.abc import Iterable, Sequence, Set
from typing import Any, TypeAlias

import cirq
import numpy as np
import pandas as pd

from cirq_shallow_shadows._base._arrays import AnyArray, Bits, Integers, Mask

_BRIEF = reprlib.Repr()
_BRIEF.maxother = _BRIEF.maxstring = 80


def brief(value: object) -> str:
    """Returns a `repr` short enough for an error message."""
    return _BRIEF.repr(value)


def check_type(name: str, value: object, expected: type) -> None:
    if not isinstance(value, expected):
        raise TypeError(
            f"{name} must be of type {expected.__name__}, not {type(value).__name__}: "
            f"got {brief(value)}."
        )


def as_flag(name: str, value: object) -> bool:
    if not isinstance(value, np.bool_):
        check_type(name, value, bool)
    return bool(value)


def as_integer(name: str, value: object, *, minimum: int) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be an integer, got {brief(value)}.")
    if int(value) < minimum:
        raise ValueError(f"{name} must be at least {minimum}, got {value}.")
    return int(value)


def as_real(name: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a real number, got {brief(value)}.")
    return float(value)


def as_confidence(value: object) -> float:
    confidence = as_real("confidence", value)
    if not 0 < confidence < 1:
        raise ValueError(f"confidence must lie strictly between 0 and 1, got {value}.")
    return confidence


def as_index(name: str, value: object, length: int) -> int:
    """Returns a non-negative index, counting a negative one from the end."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"The {name} index must be an integer, got {brief(value)}.")
    if not -length <= int(value) < length:
        raise IndexError(f"The {name} index {value} is out of range: there are {length}.")
    return int(value) % length


Selection: TypeAlias = slice | Sequence[int] | Integers | Mask


def as_selection(circuits: Selection, length: int) -> slice | Integers:
    """Returns a slice as it is, and a list of indices or a mask as distinct indices from 0."""
    if isinstance(circuits, slice):
        return circuits
    array = as_array("The selection", None if isinstance(circuits, tuple) else circuits)
    if array.ndim != 1 or (array.size and array.dtype.kind not in "biu"):
        raise TypeError(
            "Circuits are selected by a slice such as [3:4], a list of indices or a mask, "
            f"got {brief(circuits)}."
        )
    if array.dtype.kind == "b":
        if len(array) != length:
            raise IndexError(f"The mask has {len(array)} entries, for {length} circuits.")
        return np.flatnonzero(array)
    for extreme in (array.min(), array.max()) if array.size else ():
        as_index("circuit", extreme, length)
    indices = array.astype(np.int64) % max(1, length)
    if len(repeated := np.flatnonzero(np.bincount(indices) > 1)):
        raise ValueError(
            f"The index {repeated[0]} is repeated. A circuit taken twice would pass for two "
            "independent ones, and give false error bars; for resampling, use jackknife."
        )
    return indices


def as_qubits(qubits: Iterable[cirq.Qid] | cirq.Qid, name: str = "qubits") -> tuple[cirq.Qid, ...]:
    """Returns one or more distinct two-level qubits, in the order given."""
    if isinstance(qubits, cirq.Qid):
        qubits = [qubits]
    if not isinstance(qubits, Iterable):
        raise TypeError(
            f"{name} must be a sequence of Cirq qubits, such as cirq.LineQubit.range(4), "
            f"got {brief(qubits)}."
        )
    listed = tuple(qubits)
    if not listed:
        raise ValueError(f"{name} is empty: at least one qubit is needed.")
    for qubit in listed:
        if not isinstance(qubit, cirq.Qid):
            raise TypeError(f"{name} must hold Cirq qubits, got {brief(qubit)}.")
        if qubit.dimension != 2:
            raise ValueError(
                f"{qubit!r} is a qudit of dimension {qubit.dimension}; only qubits are supported."
            )
    repeated = [qubit for qubit, count in collections.Counter(listed).items() if count > 1]
    if repeated:
        raise ValueError(f"The qubit {repeated[0]!r} is repeated in {name}; list each qubit once.")
    # A set's order changes from one process to the next, and order gives positions their meaning.
    return tuple(sorted(listed)) if isinstance(qubits, set | frozenset) else listed


def as_array(name: str, value: Any) -> AnyArray:
    """Returns an array of nested sequences or generators, which must not be ragged.

    An array of Python objects, as nullable and categorical pandas columns give, takes the type that
    its entries share.
    """
    try:
        array = np.asarray(_listed(value))
        return np.asarray(array.tolist()) if array.dtype == object and array.size else array
    except ValueError as error:
        raise ValueError(f"{name} has a ragged shape: its rows differ in length.") from error


def _listed(value: Any) -> Any:
    is_leaf = isinstance(value, str | bytes | Set) or hasattr(value, "__array__")
    if is_leaf or not isinstance(value, Iterable):
        return value
    items = list(value)
    return items if not items or np.isscalar(items[0]) else [_listed(item) for item in items]


def split_strings(name: str, array: AnyArray) -> AnyArray:
    """Returns the characters of an array of equally long strings, along a new last axis."""
    rows = [list("".join(text.split())) for text in array.astype(str).ravel().tolist()]
    return as_array(name, rows).reshape(*array.shape, -1)


def check_complete(name: str, array: AnyArray) -> None:
    """Refuses an array with an empty cell, which pandas writes as NA, None or NaN."""
    if array.dtype.kind in "Of" and len(gaps := np.argwhere(pd.isna(array))):
        raise ValueError(f"{name} has a missing value at {tuple(gaps[0].tolist())}.")


def as_bits(name: str, value: Any, num_qubits: int | None = None) -> Bits:
    """Returns a fresh uint8 array of zeros and ones.

    Bits may be the strings "0" and "1". A string such as "0110" gives the last axis, and
    `num_qubits` tells the two spellings apart for a single qubit.
    """
    array = as_array(name, value)
    if array.dtype == object:
        check_complete(name, array)
    if array.dtype.kind in "SU" and array.size:
        digits = split_strings(name, array)
        if digits.shape[-1] == 1 and (num_qubits != 1 or array.ndim > 2):
            digits = digits[..., 0]
        if len(others := digits[(digits != "0") & (digits != "1")]):
            raise ValueError(
                f"{name} must hold only 0 and 1, got the character {str(others[0])!r}."
            )
        array = digits == "1"
    if array.dtype.kind not in "biuf":
        raise ValueError(f"{name} must hold the numbers 0 and 1, got values of type {array.dtype}.")
    wrong = (array != 0) & (array != 1)
    if wrong.any():
        where = tuple(int(i) for i in np.unravel_index(wrong.argmax(), wrong.shape))
        hint = " Write eigenvalue +1 as 0, and -1 as 1." if array[where] == -1 else ""
        raise ValueError(f"{name} must hold only 0 and 1, got {array[where]} at {where}.{hint}")
    return array.astype(np.uint8, order="C")


def check_resolved(name: str, value: object) -> None:
    """Refuses symbols. Cirq calls a constant such as `sympy.pi` a parameter too, which passes."""
    if cirq.is_parameterized(value) and (names := cirq.parameter_names(value)):
        symbols = textwrap.shorten(", ".join(sorted(names)), 300, placeholder=" ...")
        raise ValueError(
            f"{name} has unresolved symbols: {symbols}. "
            "Give them values with cirq.resolve_parameters."
        )
