"""Evaluating a walk by the cheapest exact route."""

import functools

import numpy as np

from cirq_shallow_shadows._base._arrays import Array, distinct_rows
from cirq_shallow_shadows.channel._chain import Chain, check_chain, layout_of
from cirq_shallow_shadows.channel._light_cone import contract_cone, table_of_all
from cirq_shallow_shadows.channel._walk import Walk

_SMALL_TABLE = 2**14
_LARGE_TABLE = 2**22
_LARGEST_BOND = 625

_table = functools.lru_cache(maxsize=8)(table_of_all)


@functools.lru_cache(maxsize=8)
def chain_of(walk: Walk) -> Chain:
    layout = layout_of(walk.ensemble)
    if layout is None:
        check_chain(walk.ensemble)
    assert layout is not None
    return Chain(walk, layout)


def evaluate(walk: Walk, classes: Array, shift: int = 0) -> Array:
    """Returns 2^shift times the walk's value from each row of classes (rows, qubits).

    The shift lets a caller use values that lie below the range of a float.
    """
    mantissas, exponents = evaluate_scaled(walk, classes)
    with np.errstate(over="ignore"):
        return np.asarray(np.ldexp(mantissas, exponents + shift))


def evaluate_scaled(walk: Walk, classes: Array) -> tuple[Array, Array]:
    """Returns mantissas and binary exponents."""
    base, size = walk.num_classes, classes.shape[1]
    if walk.ensemble.layers is None:
        trivial = ~classes.any(axis=1)
        return np.where(trivial, 1, 1 / (1 + 2.0**-size)), np.where(trivial, 0, -size)
    layout = layout_of(walk.ensemble)
    has_chain = layout is not None and base ** (layout.bricks.shape[1] - 1) <= _LARGEST_BOND
    if base**size <= (_SMALL_TABLE if has_chain else _LARGE_TABLE):
        return _table(walk)[tuple(classes.T)], np.zeros(len(classes), np.int64)
    if has_chain:
        return chain_of(walk).values(classes)
    rows, inverse = distinct_rows(classes)
    results = np.array([contract_cone(walk, row) for row in rows]).reshape(-1, 2)
    return results[inverse, 0], results[inverse, 1].astype(np.int64)
