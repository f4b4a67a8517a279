"""Which circuits, and which shots, several shadows have in common.

Circuits are compared by what they measure, without its signs. So it does not matter in which gates
they are spelled, in which order their qubits are listed, or whether X gates twirl their readout.
"""

import dataclasses
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import scipy.spatial
import scipy.special

from cirq_shallow_shadows._base._arrays import AnyArray, Floats, Integers, distinct_rows
from cirq_shallow_shadows.cliffords._paulis import unpack
from cirq_shallow_shadows.ensembles._ensemble import gates_of
from cirq_shallow_shadows.ensembles._gates import Gates
from cirq_shallow_shadows.shadows._data import ShadowData
from cirq_shallow_shadows.shadows._names import circuit_names
from cirq_shallow_shadows.shadows._order import are_sorted_by_basis, shuffled, sortedness
from cirq_shallow_shadows.shadows._unitaries import SAME_AXIS, axes_of, rounded

# Independent shadows pass for sharing circuits in fewer than one of so many pairs.
_BEYOND_CHANCE = 1e-6
# A Pauli is told from another by whether it commutes with each of so many random ones.
_PROBES = 12
# Circuits that differ show it in so many rows, which spares a look at all.
_FIRST_ROWS = 16


class View(NamedTuple):
    """A shadow on some of its positions, which correspond to another view's one by one."""

    data: ShadowData
    positions: Integers

    @property
    def gates(self) -> Gates:
        return gates_of(self.data.settings)


def number_circuits(
    shadows: Sequence[ShadowData], positions: Sequence[Integers] | None = None
) -> list[Integers]:
    """Numbers each shadow's circuits from 0 up, so that equal numbers mean the same random draw.

    A draw is named by its stream and its index. Imports of the same circuits may name them apart,
    or alike but out of step. Such circuits are found by what they measure, and take the earlier
    names. Numbers follow the order of the draw, or a random one if the rows were sorted by basis,
    so that any run of numbers is a fair sample.

    Args:
        shadows: The data.
        positions: For each shadow, those that are asked for. Circuits may be shared on them alone.
    """
    views = [
        View(s, np.empty(0, int) if positions is None else positions[k])
        for k, s in enumerate(shadows)
    ]
    names: list[AnyArray] = []
    for place, view in enumerate(views):
        gates = view.gates
        own = np.stack([gates.streams, gates.indices.astype(np.uint64)], 1)
        twins = [(known, *_twins(view, own, old, known)) for old, known in zip(views, names)]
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
    if any(are_sorted_by_basis(shadow) for shadow in shadows):
        numbers = shuffled(np.arange(numbers.max() + 1))[numbers]
    return np.split(numbers, np.cumsum([len(name) for name in names])[:-1])


def name_circuits(shadows: Sequence[ShadowData], numbers: Sequence[Integers]) -> Integers:
    """Returns the name of each number of `number_circuits`, from the first shadow that holds it."""
    names = np.empty(1 + max(int(own.max()) for own in numbers), np.int64)
    for shadow, own in reversed(list(zip(shadows, numbers))):
        names[own] = circuit_names(gates_of(shadow.settings))
    return names


def _twins(
    first: View, names: AnyArray, second: View, second_names: AnyArray
) -> tuple[Integers, Integers]:
    """Returns the rows at which two shadows hold the same draws."""
    nothing = np.empty(0, np.int64)
    if len(first.positions) and act_alike(first, second):
        return np.arange(len(names)), np.arange(len(names))
    is_sorted = are_sorted_by_basis(first.data) or are_sorted_by_basis(second.data)
    for views in _correspondences(first, second):
        ours, theirs = _signatures(*views)
        if np.array_equal(ours, theirs):
            return np.arange(len(names)), np.arange(len(names))
        rows, other_rows = _equal_rows(names, second_names)
        if not np.array_equal(ours[rows], theirs[other_rows]):
            rows, other_rows = nothing, nothing
        rest = np.delete(np.arange(len(ours)), rows)
        other_rest = np.delete(np.arange(len(theirs)), other_rows)
        more, other_more = _equal_rows(ours[rest], theirs[other_rest])
        if len(more) and _chance(ours[rest], theirs[other_rest], is_sorted) < _BEYOND_CHANCE:
            return np.append(rows, rest[more]), np.append(other_rows, other_rest[other_more])
        if len(rows):
            return rows, other_rows
    return nothing, nothing


def _correspondences(first: View, second: View) -> Iterator[tuple[View, View]]:
    """Yields the ways in which qubits may correspond: by name, by position, and as asked."""
    ours, theirs = first.gates.wiring, second.gates.wiring
    if bool(ours.num_bricks) != bool(theirs.num_bricks):
        return
    common = [qubit for qubit in ours.qubits if qubit in theirs.positions]
    ways = [[(ours.positions[qubit], theirs.positions[qubit]) for qubit in common]]
    if ours.num_qubits == theirs.num_qubits:
        ways.append([(k, k) for k in range(ours.num_qubits)])
    ways.append(sorted(zip(first.positions.tolist(), second.positions.tolist())))
    for pairs in dict.fromkeys(tuple(way) for way in ways if way):
        own, other = np.array(pairs).T
        yield View(first.data, own), View(second.data, other)


def _signatures(first: View, second: View) -> tuple[Integers, Integers]:
    """Returns a number for what each position's bit measures, shape (circuits, positions)."""
    if first.gates.wiring.num_bricks:
        return _pauli_signatures(first), _pauli_signatures(second)
    ours, theirs = _axes(first), _axes(second)
    if all(view.data.unitaries is not None for view in (first, second)):
        # Nearly equal axes may round apart, so they are made equal first.
        points, others = (np.abs(axes[:, :3]).reshape(len(axes), -1) for axes in (ours, theirs))
        _, near = scipy.spatial.KDTree(points).query(others, distance_upper_bound=3 * SAME_AXIS)
        nearest = ours[near % len(ours)]
        theirs = np.where(_are_parallel(nearest, theirs)[..., None], nearest, theirs)
    places = 256 ** np.arange(3)  # The opposite axis then has the opposite number.
    return np.abs(rounded(ours) @ places), np.abs(rounded(theirs) @ places)


def _pauli_signatures(view: View) -> Integers:
    """The Pauli U† Z U anticommutes with a probe P just where U P U† has an X or a Y."""
    size, width = view.gates.wiring.num_qubits, len(view.positions)
    probes = np.zeros((_PROBES, size), np.uint8)
    probes[:, view.positions] = np.random.default_rng(0).integers(4, size=(_PROBES, width))
    signatures = np.zeros((len(view.gates), width), np.uint16)
    for images in view.gates.conjugate(probes).words.swapaxes(0, 1):
        signatures = 2 * signatures + (unpack(images, size)[:, view.positions] & 1)
    return signatures


def _axes(view: View, rows: slice = slice(None)) -> Floats:
    return axes_of(view.data, rows)[:, view.positions]


def _are_parallel(ours: Floats, theirs: Floats) -> AnyArray:
    return np.asarray(np.abs(np.einsum("cqa,cqa->cq", ours, theirs)) >= 1 - SAME_AXIS**2)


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


def _chance(ours: Integers, theirs: Integers, is_sorted: bool) -> float:
    """Returns about the probability that independent draws have so much in common.

    Where the kinds of circuit are many, shared ones are too often in both shadows. Where they are
    few, all are. Then whole runs of rows recur, or the kinds come too nearly in the same numbers.
    """
    rows, kinds = distinct_rows(np.concatenate([ours, theirs]))
    first, second = np.split(kinds, [len(ours)])
    own, other = (np.bincount(part, minlength=len(rows)) for part in (first, second))
    equal = 1.0  # The probability that two circuits are, judged position by position.
    for column, ordered in zip(ours.T, np.sort(theirs.T)):
        matches = np.searchsorted(ordered, column, "right") - np.searchsorted(ordered, column)
        equal *= matches.mean() / len(theirs)
    # Positions may depend on each other, which shows in equal circuits within each shadow.
    pairs = len(ours) ** 2 + len(theirs) ** 2
    equal = max(equal, int(own @ (own - 1) + other @ (other - 1)) / pairs)
    if equal >= 1:
        return 1.0
    totals, share = own + other, len(ours) / len(kinds)
    # A twelfth is the variance of rounding, which keeps whole numbers from agreeing too well.
    pearson = (((own - share * totals) ** 2 + 1 / 12) / (totals * share * (1 - share))).sum()
    chances = [scipy.special.chdtr(len(rows) - 1, pearson), _of_runs(first, second, 1, equal)]
    length = math.ceil(math.log(10 * len(theirs)) / -math.log(max(equal, 1e-300)))
    if not is_sorted and 1 < length <= min(len(ours), len(theirs)):
        chances.append(_of_runs(first, second, length, equal))
    return float(min(chances))


def _of_runs(ours: Integers, theirs: Integers, length: int, equal: float) -> float:
    """Returns the probability that so many of our distinct runs of rows recur among theirs."""
    runs = ours[: len(ours) - len(ours) % length].reshape(-1, length)
    others = np.lib.stride_tricks.sliding_window_view(theirs, length)
    _, kinds = distinct_rows(np.concatenate([runs, others]))
    distinct = np.unique(kinds[: len(runs)])
    recurs = -scipy.special.expm1(scipy.special.xlog1py(len(others), -(equal**length)))
    found = np.isin(distinct, kinds[len(runs) :]).sum()
    return float(scipy.special.bdtrc(found - 1, len(distinct), recurs))


def act_alike(first: View, second: View) -> bool:
    """Says whether two shadows measure the same within their positions, row by row."""
    ours, theirs = first.gates, second.gates
    if len(ours) != len(theirs) or bool(ours.wiring.num_bricks) != bool(theirs.wiring.num_bricks):
        return False
    parts = slice(_FIRST_ROWS), slice(None)
    if not ours.wiring.num_bricks:
        return all(_are_parallel(_axes(first, rows), _axes(second, rows)).all() for rows in parts)
    spellings = (
        (view.positions, gates.wiring.pairs, gates.singles, gates.bricks)
        for view, gates in ((first, ours), (second, theirs))
    )
    if all(map(np.array_equal, *spellings)):
        return True
    return all(
        np.array_equal(
            ours[rows].measured_within(first.positions).labels,
            theirs[rows].measured_within(second.positions).labels,
        )
        for rows in parts
    )


def turned_like(first: View, second: View) -> ShadowData:
    """Returns the second of two shadows of unitaries that `act_alike`, with the first's axes.

    Where its axis pointed the other way, its bits are flipped.
    """
    data, opposite = second.data, (_axes(first) * _axes(second)).sum(axis=2) < 0
    if data.unitaries is None or not opposite.any():
        return second.data
    bits, unitaries = data.bits.copy(), data.unitaries.copy()
    bits[:, :, second.positions] ^= opposite[:, None]
    rows, columns = np.nonzero(opposite)
    unitaries[rows, second.positions[columns]] = unitaries[rows, second.positions[columns], ::-1]
    return dataclasses.replace(data, bits=bits, unitaries=unitaries)


def may_align_shots(first: ShadowData, second: ShadowData) -> bool:
    """Says whether to leave out the pairs of shot r with shot r of two shadows of one circuit.

    Those pairs are not independent if the shadows are the same data, or were simulated with one
    seed. Leaving them out does no harm while the shots of one shadow are in random order. But shots
    that were expanded from histograms are sorted, and then every pair must count.
    """
    ours, theirs = first.bits, second.bits
    return np.array_equal(ours, theirs) or not (sortedness(ours) and sortedness(theirs))
