"""Evaluating a walk by the cheapest exact route."""

import functools
import math

import numpy as np

from cirq_shallow_shadows._base._arrays import Array, distinct_rows
from cirq_shallow_shadows._base._limits import TooLargeError
from cirq_shallow_shadows.tensors._block_mps import BlockMPS
from cirq_shallow_shadows.tensors._scaled import Scaled
from cirq_shallow_shadows.walks._chain import Chain, check_chain, layout_of
from cirq_shallow_shadows.walks._light_cone import contract_cone, table_of_all
from cirq_shallow_shadows.walks._walk import CLASS_OF_LETTERS, PAIR, Walk

_SMALL_TABLE = 2**14
_LARGE_TABLE = 2**22
_LARGEST_BOND = 625

_table = functools.lru_cache(maxsize=8)(table_of_all)


@functools.lru_cache(maxsize=8)
def chain_of(walk: Walk) -> Chain:
    layout = layout_of(walk.wiring)
    if layout is None:
        check_chain(walk.wiring)
    assert layout is not None
    return Chain(walk, layout)


def evaluate(walk: Walk, classes: Array, shift: int = 0) -> Array:
    """Returns 2^shift times the walk's value from each row of classes (rows, qubits).

    The shift lets a caller use values that lie below the range of a float.
    """
    return evaluate_scaled(walk, classes).floats(shift)


def evaluate_scaled(walk: Walk, classes: Array) -> Scaled:
    """Returns mantissas and binary exponents."""
    route = _route(walk)
    if route == "global":
        kinds = np.bitwise_or.reduce(_global_kinds(walk)[classes], axis=1)
        kinds[((classes == 4).sum(axis=1) % 2 == 1)] = 8
        mantissas, exponents = _global_values(walk)
        return Scaled(mantissas[kinds], exponents[kinds])
    if route == "table":
        return Scaled(_table(walk)[tuple(classes.T)], np.zeros(len(classes), np.int64))
    if route == "chain":
        return Scaled(*chain_of(walk).values(classes))
    rows, inverse = distinct_rows(classes)
    results = np.array([_cone(walk, row.tobytes()) for row in rows]).reshape(-1, 2)
    return Scaled(results[inverse, 0], results[inverse, 1].astype(np.int64))


def pair_probabilities(walk: Walk, first: Array, second: Array) -> Scaled:
    """Returns mantissas and binary exponents of τ for two lists of strings (rows, qubits)."""
    return evaluate_scaled(walk, CLASS_OF_LETTERS.ravel().take(4 * first + second))


def time_per_row(walk: Walk) -> float:
    """Returns rough seconds for one evaluation."""
    route, depth = _route(walk), walk.wiring.depth
    if route == "cone":
        return 3e-4 * math.pow(walk.num_classes, min(max(0, depth - 1), 99))
    if route != "chain":
        return 1e-7
    bond = math.pow(walk.num_classes, depth - 1)
    may_wrap = walk.wiring.num_qubits < 4 * depth + 4
    return 1e-7 + 1e-9 * depth * bond**2 * (1 + may_wrap * bond / 8)


@functools.lru_cache(maxsize=2**16)
def _cone(walk: Walk, classes: bytes) -> tuple[float, int]:
    return contract_cone(walk, np.frombuffer(classes, np.uint8))


def _route(walk: Walk) -> str:
    if walk.wiring.is_global:
        return "global"
    layout, base = layout_of(walk.wiring), walk.num_classes
    has_chain = layout is not None and base ** (layout.bricks.shape[1] - 1) <= _LARGEST_BOND
    small = _SMALL_TABLE * base ** min(3, max(0, walk.wiring.depth - 2))
    if base**walk.wiring.num_qubits <= (small if has_chain else _LARGE_TABLE):
        return "table"
    return "chain" if has_chain else "cone"


def _global_kinds(walk: Walk) -> Array:
    """For each class, bits that say whether P, P' and their product are present."""
    return np.array([0, 5, 6, 3, 7][: walk.num_classes], np.uint8)


def _global_values(walk: Walk) -> tuple[Array, Array]:
    """Returns the value of a uniform Clifford's walk for each kind, and 0 for kind 8."""
    size = walk.wiring.num_qubits
    least, chance = 2.0**-size, 1 / (1 + 2.0**-size)
    factors = np.array(walk.damping.readout if walk.damping else [1.0] * size)
    # Sums over all Z-strings, divided by 2^n, of the damping and of its square.
    once, twice = ((np.prod((1 + factors**k) / 2) - least) / (1 - least) for k in (1, 2))
    same, both = 1.0, once
    if walk.two_shots and size > 1:
        same, both = twice, (once**2 * (1 - least) - twice * least) / (1 - 2 * least)
    elif walk.two_shots:
        same = twice
    mantissas = chance * np.array([0, 0, 0, same, 0, once, once, 2 * both / (1 + 2 * least), 0])
    mantissas[0] = 1
    return mantissas, -size * np.array([0, 0, 0, 1, 0, 1, 1, 2, 0])


def global_pair_mps(walk: Walk) -> BlockMPS:
    """Returns τ of a uniform Clifford. The bond holds the kind so far, and the parity of PQ."""
    states = [(0, 0), (3, 0), (5, 0), (6, 0), (7, 0), (7, 1)]
    site = np.zeros((PAIR, len(states), len(states)))
    for index, kind in enumerate(_global_kinds(walk).tolist()):
        for left, (seen, odd) in enumerate(states):
            site[index, left, states.index((seen | kind, odd ^ (index == 4)))] = 1
    size = walk.wiring.num_qubits
    if size > 500:
        raise TooLargeError(f"τ of {size} qubits lies outside the range of a float.")
    tensors = [site[:, :1], *[site] * (size - 1)]
    tensors[-1] = tensors[-1] @ np.ldexp(*_global_values(walk))[[0, 3, 5, 6, 7, 8], None]
    return BlockMPS.of_qubits(tensors)
