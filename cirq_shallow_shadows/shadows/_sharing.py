"""Which circuits, and which shots, several shadows have in common."""

import math
from collections.abc import Sequence

import numpy as np
import scipy.special

from cirq_shallow_shadows._base._arrays import AnyArray, Integers, distinct_rows
from cirq_shallow_shadows.ensembles._ensemble import gates_of
from cirq_shallow_shadows.shadows._names import circuit_names
from cirq_shallow_shadows.shadows._shadow import Shadow, data_of
from cirq_shallow_shadows.shadows._unitaries import measured_axes, rounded_axes

# Independent shadows pass for sharing circuits in fewer than one of so many pairs.
_BEYOND_CHANCE = 1e-9
# One copy of a unitary may have been in single precision, or written out with four decimals.
_SAME_AXIS = 1e-3
# Shots count as sorted if a sign of order exceeds its standard error so many times.
_PLAINLY = 4.5
_CIRCUITS_TO_JUDGE_ORDER = 200


def number_circuits(shadows: Sequence[Shadow]) -> list[Integers]:
    """Numbers each shadow's circuits from 0 up, so that equal numbers mean the same random draw.

    A draw is named by its stream and its index. Imports of the same circuits may name them apart,
    or alike but out of step. Such circuits are found by their gates, and take the earlier names.
    """
    names: list[AnyArray] = []
    for place, shadow in enumerate(shadows):
        gates = gates_of(data_of(shadow).settings)
        own = np.stack([gates.streams, gates.indices.astype(np.uint64)], 1)
        twins = [(known, *_twins(shadow, own, old, known)) for old, known in zip(shadows, names)]
        if any((own[ours] != known[theirs]).any() for known, ours, theirs in twins):
            # Its names are not to be trusted, so the other circuits take a stream of their own.
            own[:, 0], own[:, 1] = 2**64 - place, np.arange(len(own))
            for known, ours, theirs in twins:
                own[ours] = known[theirs]
        names.append(own)
    streams, indices = np.concatenate(names).T
    order = np.lexsort((indices, streams))
    numbers = np.zeros(len(order), np.int64)
    numbers[order[1:]] = np.cumsum((np.diff(streams[order]) | np.diff(indices[order])) != 0)
    return np.split(numbers, np.cumsum([len(name) for name in names])[:-1])


def name_circuits(shadows: Sequence[Shadow], numbers: Sequence[Integers]) -> Integers:
    """Returns the name of each number of `number_circuits`, from the first shadow that holds it."""
    names = np.empty(1 + max(int(own.max()) for own in numbers), np.int64)
    for shadow, own in reversed(list(zip(shadows, numbers))):
        names[own] = circuit_names(gates_of(data_of(shadow).settings))
    return names


def _twins(
    first: Shadow, names: AnyArray, second: Shadow, second_names: AnyArray
) -> tuple[Integers, Integers]:
    """Returns the rows at which two shadows hold the same draws of the same gates."""
    if are_same_circuits(first, second):
        return np.arange(len(first)), np.arange(len(second))
    ours, theirs = _gates(first), _gates(second)
    if ours.shape[1] != theirs.shape[1]:
        return np.empty(0, np.int64), np.empty(0, np.int64)
    rows, other_rows = _equal_rows(names, second_names)
    if not np.array_equal(ours[rows], theirs[other_rows]):
        rows, other_rows = rows[:0], other_rows[:0]
    rest = np.delete(np.arange(len(first)), rows)
    other_rest = np.delete(np.arange(len(second)), other_rows)
    more, other_more = _equal_rows(ours[rest], theirs[other_rest])
    if len(more) and _is_beyond_chance(ours[rest], theirs[other_rest], more):
        return np.append(rows, rest[more]), np.append(other_rows, other_rest[other_more])
    return rows, other_rows


def _gates(shadow: Shadow) -> Integers:
    """Returns a number for each gate, shape (circuits, gates)."""
    data = data_of(shadow)
    if data.unitaries is not None:  # Negative, so that no Clifford has the same number.
        return np.asarray((rounded_axes(data.unitaries) - np.int64(128)) @ 256 ** np.arange(3))
    gates = gates_of(data.settings)
    return np.hstack([gates.singles, gates.bricks])


def _equal_rows(first: AnyArray, second: AnyArray) -> tuple[Integers, Integers]:
    """Pairs equal rows of two matrices: the n-th of a kind in one with the n-th in the other."""
    _, kinds = distinct_rows(np.concatenate([first, second]))
    keys = []
    for own in np.split(kinds, [len(first)]):
        order, turns = np.argsort(own, kind="stable"), np.empty_like(own)
        turns[order] = np.arange(len(own)) - np.searchsorted(own[order], own[order])
        keys.append(own * len(kinds) + turns)
    _, rows, other_rows = np.intersect1d(keys[0], keys[1], True, return_indices=True)
    return rows, other_rows


def _is_beyond_chance(ours: Integers, theirs: Integers, matched: Integers) -> bool:
    """Says whether more of our distinct circuits are among theirs than independent draws give."""
    probability = 1.0  # That two circuits are equal, judged gate by gate.
    for own, other in zip(ours.T, np.sort(theirs.T)):
        equal = np.searchsorted(other, own, "right") - np.searchsorted(other, own)
        probability *= equal.mean() / len(other)
    found, distinct = (len(distinct_rows(rows)[0]) for rows in (ours[matched], ours))
    among_theirs = -scipy.special.expm1(scipy.special.xlog1py(len(theirs), -probability))
    return bool(scipy.special.bdtrc(found - 1, distinct, among_theirs) < _BEYOND_CHANCE)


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
        return [measured_axes(unitaries[:, where])]
    if not gates.wiring.num_bricks:
        return [gates.singles[:, where]]
    return [where, gates.wiring.pairs, gates.singles, gates.bricks]


def _are_close(ours: AnyArray, theirs: AnyArray) -> bool:
    if ours.shape != theirs.shape or ours.dtype.kind != "f":
        return np.array_equal(ours, theirs)
    return np.allclose(ours, theirs, rtol=0, atol=_SAME_AXIS)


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
