"""Which circuits, and which shots, several shadows have in common."""

import math
from collections.abc import Sequence

import numpy as np

from cirq_shallow_shadows._base._arrays import AnyArray, Integers
from cirq_shallow_shadows.ensembles._ensemble import gates_of
from cirq_shallow_shadows.shadows._shadow import Shadow, data_of

# Shots count as sorted if a sign of order exceeds its standard error so many times.
_PLAINLY = 4.5
_CIRCUITS_TO_JUDGE_ORDER = 200


def number_circuits(shadows: Sequence[Shadow]) -> list[Integers]:
    """Numbers each shadow's circuits from 0 up, so that equal numbers mean the same random draw.

    A draw is named by its stream and its index. Shadows that hold the very same circuits under
    other names, as an import of exported circuits does, take the names of the first of them.
    """
    names: list[AnyArray] = []
    for shadow in shadows:
        gates = gates_of(data_of(shadow).settings)
        twins = (name for name, other in zip(names, shadows) if are_same_circuits(shadow, other))
        names.append(next(twins, np.stack([gates.streams, gates.indices.astype(np.uint64)], 1)))
    streams, indices = np.concatenate(names).T
    order = np.lexsort((indices, streams))
    numbers = np.zeros(len(order), np.int64)
    numbers[order[1:]] = np.cumsum((np.diff(streams[order]) | np.diff(indices[order])) != 0)
    return np.split(numbers, np.cumsum([len(name) for name in names])[:-1])


def are_same_circuits(
    first: Shadow,
    second: Shadow,
    positions: Integers | None = None,
    second_positions: Integers | None = None,
) -> bool:
    """Says whether two shadows' circuits act alike, row by row, whatever their qubits are called.

    Args:
        first: One shadow.
        second: The other.
        positions: If given, only the action on these positions of `first` matters.
        second_positions: The positions of `second` that correspond to them.
    """
    ours, theirs = _actions(first, positions), _actions(second, second_positions)
    return len(ours) == len(theirs) and all(map(_are_close, ours, theirs))


def _actions(shadow: Shadow, positions: Integers | None) -> list[AnyArray]:
    data = data_of(shadow)
    gates, unitaries = gates_of(data.settings), data.unitaries
    where = np.arange(gates.wiring.num_qubits) if positions is None else positions
    if unitaries is not None:
        return [unitaries[:, where]]
    if not gates.wiring.num_bricks:
        return [gates.singles[:, where]]
    return [where, gates.wiring.pairs, gates.singles, gates.bricks]


def _are_close(ours: AnyArray, theirs: AnyArray) -> bool:
    if ours.shape != theirs.shape or ours.dtype.kind != "c":
        return np.array_equal(ours, theirs)
    return np.allclose(ours, theirs, rtol=0, atol=1e-5)  # One may have been in single precision.


def may_align_shots(first: Shadow, second: Shadow) -> bool:
    """Says whether to leave out the pairs of shot r with shot r of two shadows of one circuit.

    Those pairs are not independent if the shadows are the same data, or were simulated with one
    seed. Leaving them out does no harm while the shots of one shadow are in random order. But shots
    that were expanded from histograms are sorted, and then every pair must count.
    """
    is_same = np.array_equal(first.bits, second.bits)
    return is_same or not (_is_sorted(first.bits) and _is_sorted(second.bits))


def _is_sorted(bits: Integers) -> bool:
    """Says whether neighbouring shots agree more than others do, or the first and last differ."""
    signs = 1 - 2 * bits[:_CIRCUITS_TO_JUDGE_ORDER]
    count, shots, size = signs.shape
    if shots < 2 or count < 2:
        return False
    neighbours = (signs[:, 1:] * signs[:, :-1]).mean(axis=(1, 2))
    totals = signs.sum(axis=1, dtype=float)
    excess = neighbours - (np.square(totals).sum(axis=1) / size - shots) / (shots * (shots - 1))
    evidence = np.column_stack([excess, signs[:, 0] - signs[:, -1]])
    errors = evidence.std(axis=0, ddof=1) / math.sqrt(count)
    return bool((np.abs(evidence.mean(axis=0)) > _PLAINLY * errors + 1e-12).any())
