"""The kinds of array, and small helpers for arrays that values hold."""

import base64
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import numpy.typing as npt

Floats: TypeAlias = npt.NDArray[np.floating[Any]]
Complexes: TypeAlias = npt.NDArray[np.complexfloating[Any, Any]]
# Counts, indices, positions of qubits and numbers of gates.
Integers: TypeAlias = npt.NDArray[np.integer[Any]]
# Zeros and ones, a byte for each: outcomes, and flags for a minus sign.
Bits: TypeAlias = npt.NDArray[np.uint8]
Mask: TypeAlias = npt.NDArray[np.bool_]
# For code that truly takes any type of entry, such as a file's reader.
AnyArray: TypeAlias = npt.NDArray[Any]


def frozen(array: npt.ArrayLike, dtype: npt.DTypeLike | None = None) -> AnyArray:
    """Returns a contiguous read-only view, copying only if the layout or type demands it."""
    view = np.ascontiguousarray(array, dtype=dtype).view()
    view.flags.writeable = False
    return view


class Distinct(NamedTuple):
    """The distinct rows of a matrix. The matrix itself is `rows[inverse]`."""

    rows: AnyArray
    inverse: Integers


def distinct_rows(rows: AnyArray) -> Distinct:
    """Returns the distinct rows of a matrix, and each row's index among them."""
    rows = np.ascontiguousarray(rows)
    # One opaque item for each row sorts far faster than `np.unique(axis=0)`.
    items = rows.view(np.dtype((np.void, rows.shape[1] * rows.itemsize))).ravel()
    _, first, inverse = np.unique(items, return_index=True, return_inverse=True)
    return Distinct(rows[first], inverse)


def offsets_of(lengths: npt.ArrayLike) -> Integers:
    """Returns where each of several runs starts when laid end to end, and then their total."""
    return np.concatenate([[0], np.cumsum(lengths)]).astype(np.int64)


def array_repr(array: AnyArray) -> str:
    """Returns an expression for the whole array, which numpy's own `repr` abbreviates."""
    if array.size == 0:
        return f"np.zeros({array.shape}, dtype=np.{array.dtype.name})"
    return f"np.array({array.tolist()}, dtype=np.{array.dtype.name})"


def array_to_text(array: AnyArray) -> list[Any]:
    """Returns an array's type, shape and base64 bytes, which JSON keeps exactly."""
    return [array.dtype.str, list(array.shape), base64.b64encode(array.tobytes()).decode()]


def array_from_text(parts: list[Any]) -> AnyArray:
    dtype, shape, text = parts
    return np.frombuffer(base64.b64decode(text), np.dtype(dtype)).reshape(shape)
