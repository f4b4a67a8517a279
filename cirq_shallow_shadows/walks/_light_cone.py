"""The walk on any geometry: over a Pauli's light cone, or over all supports at once."""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cirq_shallow_shadows._base._arrays import Array
from cirq_shallow_shadows._base._limits import check_memory
from cirq_shallow_shadows.ensembles._wiring import Wiring
from cirq_shallow_shadows.walks._walk import Walk


def light_cones(wiring: Wiring, supports: Array) -> tuple[Array, Array]:
    """Returns the bricks (rows, pairs) and the qubits (rows, qubits) that supports can reach."""
    qubits = np.ascontiguousarray(supports.T != 0)
    bricks = np.zeros((len(wiring.pairs), len(supports)), bool)
    for stage in wiring.stages:
        first, second = wiring.pairs[stage].T
        bricks[stage] = qubits[first] = qubits[second] = qubits[first] | qubits[second]
    return bricks.T, qubits.T


def table_of_all(walk: Walk) -> Array:
    """Returns the walk's value for all classes, with one axis for each qubit."""
    pairs = walk.wiring.pairs.tolist()
    readouts = map(walk.readout, range(walk.wiring.num_qubits))
    table: Array = functools.reduce(np.multiply.outer, readouts)
    for index, pair in reversed(list(enumerate(pairs))):
        table = np.moveaxis(np.tensordot(walk.brick(index), table, ((2, 3), pair)), (0, 1), pair)
    return np.ascontiguousarray(table)


def contract_cone(walk: Walk, classes: Array) -> tuple[float, int]:
    """Returns the mantissa and binary exponent of the walk from one row of classes."""
    wiring = walk.wiring
    (bricks,), (qubits,) = light_cones(wiring, classes[None])
    indices = np.flatnonzero(bricks).tolist()
    pairs = wiring.pairs[indices].tolist()
    last = {position: k for k, pair in enumerate(pairs) for position in pair}
    lone = [q for q in np.flatnonzero(qubits).tolist() if q not in last]
    tensors = [np.asarray(walk.readout(q)[classes[q]]) for q in lone]
    legs: list[tuple[int, ...]] = [() for _ in lone]
    wires: dict[int, int] = {}
    for k, (index, pair) in enumerate(zip(indices, pairs)):
        inputs = [wires[q] for q in pair if q in wires]
        tensor = walk.brick(index)[tuple(slice(None) if q in wires else classes[q] for q in pair)]
        outputs = []
        for side, q in enumerate(pair):
            if last[q] == k:
                tensor = np.tensordot(tensor, walk.readout(q), (side - 2, 0))
            else:
                wires[q] = 2 * k + side
                outputs.append(wires[q])
        tensors.append(tensor)
        legs.append((*inputs, *outputs))
    if not tensors:
        return 1.0, 0
    steps, width = _plan(tuple(legs))
    job = f"Contracting a light cone of {len(pairs)} bricks on {qubits.sum()} qubits"
    check_memory(32 * walk.num_classes**width, job, "Use a lower depth or a smaller support.")
    exponent = 0
    for step in steps:
        tensor = np.tensordot(tensors[step.left], tensors[step.right], step.axes)
        tensors[step.left] = tensors[step.right] = np.empty(0)
        shift = math.frexp(np.abs(tensor).max())[1]
        tensors.append(np.ldexp(tensor, -shift))
        exponent += shift
    return float(tensors[-1]), exponent


class _Step(NamedTuple):
    left: int
    right: int
    axes: tuple[list[int], list[int]]


@functools.lru_cache(maxsize=4096)
def _plan(legs: tuple[tuple[int, ...], ...]) -> tuple[list[_Step], int]:
    """Returns pairwise contractions, and the most legs that a result has."""
    import cotengra

    sizes = {leg: 2 for tensor in legs for leg in tensor}
    plan = _steps(legs, cotengra.GreedyOptimizer().ssa_path(legs, (), sizes))
    if 12 < plan[1] <= 40:  # A better search can save some legs, but not many.
        search = cotengra.RandomGreedyOptimizer(max_repeats=16, seed=0, parallel=False)
        plan = min(plan, _steps(legs, search.ssa_path(legs, (), sizes)), key=lambda p: p[1])
    return plan


def _steps(legs: Sequence[Sequence[int]], path: Sequence[Sequence[int]]) -> tuple[list[_Step], int]:
    results, steps = list(legs), []
    names = list(range(len(legs)))
    for left, *others in ([names[k] for k in group] for group in path):
        for right in others:
            a, b = results[left], results[right]
            shared = [leg for leg in a if leg in b]
            steps.append(
                _Step(left, right, (list(map(a.index, shared)), list(map(b.index, shared))))
            )
            results.append([leg for leg in (*a, *b) if leg not in shared])
            left = len(results) - 1
        names.append(left)
    return steps, max(map(len, results))
