"""Checks of arguments that many public functions share."""

import collections
import numbers
import reprlib
import textwrap
from collections.abc import Iterable, Sequence, Set
from typing import Any, TypeAlias

import cirq
import numpy as np

from cirq_shallow_shadows._base._arrays import AnyArray, Integers, Mask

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
    rows = _listed(value)
    try:
        array = np.asarray(rows)
        shared = np.asarray(array.tolist()) if array.dtype == object and array.size else array
    except ValueError as error:
        raise ValueError(f"{name} has a ragged shape: {_odd_row(rows)}.") from error
    # Integers past 2^63 would become floats beside smaller ones, and lose their last bits.
    if shared.dtype.kind == "f" and shared is not rows and shared.max(initial=0) >= 2**63:
        exact = np.array(rows, object)
        return exact if all(isinstance(cell, int) for cell in exact.flat) else shared
    return shared


def _odd_row(rows: Any) -> str:
    shapes = []
    for i, row in enumerate(rows):
        try:
            shapes.append(np.shape(row))
        except ValueError:
            return f"the parts of row {i} differ in length"
    [(usual, _)] = collections.Counter(shapes).most_common(1)
    odd = next((i for i, shape in enumerate(shapes) if shape != usual), None)
    if odd is None:
        return "its cells differ in length"
    return f"row {odd} has the shape {shapes[odd]}, and most have {usual}"


def _listed(value: Any) -> Any:
    is_leaf = isinstance(value, str | bytes | Set) or hasattr(value, "__array__")
    if is_leaf or not isinstance(value, Iterable):
        return value
    items = list(value)
    return items if not items or np.isscalar(items[0]) else [_listed(item) for item in items]


def check_resolved(name: str, value: object) -> None:
    """Refuses symbols. Cirq calls a constant such as `sympy.pi` a parameter too, which passes."""
    if cirq.is_parameterized(value) and (names := cirq.parameter_names(value)):
        symbols = textwrap.shorten(", ".join(sorted(names)), 300, placeholder=" ...")
        raise ValueError(
            f"{name} has unresolved symbols: {symbols}. "
            "Give them values with cirq.resolve_parameters."
        )
