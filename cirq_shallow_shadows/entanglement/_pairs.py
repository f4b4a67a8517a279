"""tr ρσ = 2^-k Σ ⟨P⟩⟨P⟩' from pairs of independent shots. A purity is the case σ = ρ.

The functions here return the sum without the identity's term and the factor 2^-k.
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cirq_shallow_shadows._base._arrays import Floats, Integers
from cirq_shallow_shadows.entanglement import _rotations, _weights
from cirq_shallow_shadows.entanglement._readings import (
    Readings,
    Request,
    listing_all,
    read,
    supports_of,
)
from cirq_shallow_shadows.entanglement._subset import Subset
from cirq_shallow_shadows.entanglement._tally import (
    MOST_QUBITS_TABULATED,
    MOST_READINGS_KEPT,
    PauliTally,
)
from cirq_shallow_shadows.entanglement._uncertain import Uncertain, left_out, propagated
from cirq_shallow_shadows.entanglement._weights import Pairs

# A Pauli that is expected fewer times than this gains at most 1% from pairs across circuits.
_FEWEST_HITS_TO_POOL = 0.02


def pairs_of(first: Subset, second: Subset, method: str, aligned: bool) -> Pairs:
    """Returns the pairs of shots that a method uses."""
    every = first.repetitions * second.repetitions
    within = every - aligned * min(first.repetitions, second.repetitions)
    return Pairs(every * (method != "within"), within * (method != "across"))


def on_shared_circuits(first: Subset, second: Subset, method: str, aligned: bool) -> Uncertain:
    """Sums ⟨P⟩⟨P⟩' from two shadows of the same circuits, or from one.

    Args:
        first: One shadow.
        second: The other, or `first` itself.
        method: "within" pairs the shots of one circuit, "across" those of distinct circuits, and
            "pooled" all of them, with the weights of `_weights`.
        aligned: As `Request.pairs_are_aligned`.
    """
    pairs = pairs_of(first, second, method, aligned)
    weights = np.zeros(2**first.size)
    if pairs.within:
        weights = 1 / first.channel.two_shot_eigenvalues(second.channel)
    if first.is_clifford and pairs.across:
        cutoff = _cutoff(first, weights) if pairs.within else np.inf
        tally = PauliTally(first, second, Request(weights, cutoff, aligned))
        result = _from_tally(first, second, tally, pairs, weights, method == "pooled")
    elif not pairs.within or (pairs.across and _can_pool_rotations(first)):
        result = _rotations.rotated_overlap(first, second, aligned, bool(pairs.within))
    else:
        sums, parts = zip(
            *((c.sums, c.parts) for c in read(first, second, Request(weights, 0, aligned)))
        )
        bins = np.sum(parts, axis=0) / len(first)
        result = left_out(first, bins.sum(), -np.concatenate(sums) / (len(first) - 1))
        result = result.linear_in(first, bins).linear_in(second, bins)
    count, channel = len(first), first.channel
    across = (count - 1) * pairs.across * channel.eigenvalues * second.channel.eigenvalues
    expected = count * (across + pairs.within / weights if pairs.within else across)
    # In one shadow each pair occurs in both orders.
    floor = (2 if second is first else 1) * float(first.multiplicities() @ (1 / expected))
    return dataclasses.replace(result, floor=floor)


def _can_pool_rotations(subset: Subset) -> bool:
    return len(subset) >= _rotations.FEWEST_CIRCUITS_TO_POOL and _rotations.is_affordable(subset)


def _cutoff(subset: Subset, weights: Floats) -> float:
    """Returns the largest weight 1/g of a support whose Paulis are pooled over circuits.

    The others are estimated within each circuit alone. The choice is made before any data is seen.
    """
    if subset.size <= MOST_QUBITS_TABULATED:
        return np.inf
    hits = len(subset) * subset.channel.chances
    likely = np.flatnonzero(hits >= _FEWEST_HITS_TO_POOL)
    likely = likely[np.argsort(weights[likely], kind="stable")]
    readings = np.cumsum(3.0 ** np.bitwise_count(likely) * hits[likely])
    if readings[-1] <= MOST_READINGS_KEPT:
        return float(weights[likely[-1]])
    # Supports of equal weight come together, so stop short of the first that does not fit.
    return float(weights[likely[np.searchsorted(readings, MOST_READINGS_KEPT)]]) * (1 - 1e-9)


class _Scales(NamedTuple):
    """For each measured Pauli, the factor from a sum over pairs (or shots) to its estimate.

    Attributes:
        whole: With all circuits.
        unseen: Without one circuit that did not measure it.
        seen: Without one that did.
    """

    whole: Floats
    unseen: Floats
    seen: Floats


def _scales(
    subset: Subset,
    tally: PauliTally,
    number: Callable[[Floats], Floats],
    weight_per_item: Callable[[Floats, Floats], Floats],
) -> _Scales:
    """Returns w/E[w] per item, where `number(hits)` counts the items that are summed."""
    count = len(subset)

    def per_item(hits: Floats, chances: Floats) -> Floats:
        return weight_per_item(number(hits), _weights.levelling(chances, count))

    supports, places = np.unique(tally.supports, return_inverse=True)
    chances = subset.channel.chances[supports]
    whole, less_one = _weights.mean_weights(lambda h, t: number(h) * per_item(h, t), chances, count)
    own, fewer = (per_item(hits, chances[places]) for hits in (tally.hits, tally.hits - 1))
    return _Scales(own / whole[places], own / less_one[places], fewer / less_one[places])


def _luck(subset: Subset, tally: PauliTally, estimates: Floats) -> Floats:
    """Returns the standard deviation that comes from the chance to miss each Pauli altogether."""
    with np.errstate(divide="ignore"):
        rates = -len(subset) * np.log1p(-subset.channel.chances[tally.supports])
    return np.asarray(estimates * (tally.hits > 1) * np.sqrt(np.exp(-rates) / -np.expm1(-rates)))


def _luck_key(subset: Subset, tally: PauliTally) -> tuple[bytes, bytes, int]:
    return subset.units.tobytes(), subset.positions.tobytes(), hash(tally.labels.tobytes())


def _from_tally(
    first: Subset, second: Subset, tally: PauliTally, pairs: Pairs, weights: Floats, levels: bool
) -> Uncertain:
    """Pools the listed Paulis, and adds the others' sums within circuits.

    A Pauli's sum over pairs of shots is freed of noise by t²/(f·f') across circuits, and by t/g
    within one. Leaving a circuit out changes that sum by a polynomial in the circuit's own means.
    """
    count, supports = len(first), tally.supports
    chances = first.channel.chances[supports]
    eigenvalues = first.channel.eigenvalues[supports] * second.channel.eigenvalues[supports]
    across = pairs.across * chances**2 / eigenvalues
    within = pairs.within * chances * weights[supports]
    sums = across * (tally.first * tally.second - tally.squares) + within * tally.products
    scales = _scales(first, tally, pairs.among, _weights.weight_per_pair if levels else _unit)
    constant = sums * (scales.seen - scales.unseen)
    across, within = across * scales.seen, within * scales.seen

    def change(rows: Integers, own: Readings) -> Floats:
        crossed = own.first * (tally.second[rows] - own.second)
        crossed += own.second * (tally.first[rows] - own.first)
        return np.asarray(constant[rows] - across[rows] * crossed - within[rows] * own.products)

    without = tally.by_circuit(change) - tally.unlisted_sums / (count - 1)
    bins = first.channel.binned(supports, sums * scales.whole) + tally.unlisted_parts / count
    result = left_out(first, bins.sum(), without).linear_in(first, bins).linear_in(second, bins)
    if not levels:
        return result
    luck = _luck(first, tally, sums / np.maximum(pairs.among(tally.hits), 1))
    return dataclasses.replace(result, luck={_luck_key(first, tally): luck})


def _unit(number: Floats, _level: Floats) -> Floats:
    return np.ones(np.shape(number))


class _Expectations:
    """An unbiased estimate of every ⟨P⟩ from one Clifford shadow, with the weights of `_weights`.

    Attributes:
        labels: The Paulis that were measured, in rising order. The others' estimate is 0.
        values: Their estimates.
    """

    def __init__(self, subset: Subset) -> None:
        self._subset, shots = subset, subset.repetitions
        self._tally = tally = PauliTally(subset, subset, listing_all(subset))
        self._scales = _scales(subset, tally, lambda hits: hits * shots, _weights.weight_per_shot)
        self._undamping = (
            shots * (subset.channel.chances / subset.channel.eigenvalues)[tally.supports]
        )
        self.labels = tally.labels
        self.values = self._undamping * tally.first * self._scales.whole

    def dot(self, coefficients: Floats) -> Uncertain:
        """Returns Σ coefficient·⟨P⟩ over `labels`."""
        subset, tally, scales = self._subset, self._tally, self._scales
        factors = coefficients * self._undamping
        constant, slopes = (
            factors * tally.first * (scales.seen - scales.unseen),
            factors * scales.seen,
        )
        without = tally.by_circuit(lambda rows, own: constant[rows] - slopes[rows] * own.first)
        bins = subset.channel.binned(tally.supports, coefficients * self.values)
        luck = _luck(subset, tally, factors * tally.first / (tally.hits * subset.repetitions))
        result = left_out(subset, bins.sum(), without).linear_in(subset, bins)
        return dataclasses.replace(result, luck={_luck_key(subset, tally): luck})


class _RotatedExpectations:
    """The same as `_Expectations` for arbitrary rotations, where it is the plain mean."""

    def __init__(self, subset: Subset) -> None:
        self._subset, self._rotated = subset, _rotations.Rotated(subset)
        self.labels = np.arange(4**subset.size)
        (sums,) = self._rotated.sums(np.arange(len(subset))[None])
        eigenvalues = subset.channel.eigenvalues[supports_of(self.labels, subset.size)]
        self.values = sums / (len(subset) * eigenvalues)

    def dot(self, coefficients: Floats) -> Uncertain:
        subset = self._subset
        scores = self._rotated.projections(coefficients[None])[0] / subset.channel.eigenvalues
        bins = subset.channel.binned(np.arange(2**subset.size), scores.mean(axis=0))
        without = -scores.sum(axis=1) / (len(subset) - 1)
        return left_out(subset, bins.sum(), without).linear_in(subset, bins)


def on_separate_circuits(first: Subset, second: Subset) -> Uncertain:
    """Sums ⟨P⟩⟨P⟩' from shadows that share no circuit, so that their estimates just multiply."""
    ours, theirs = (
        _Expectations(subset) if subset.is_clifford else _RotatedExpectations(subset)
        for subset in (first, second)
    )
    _, *places = np.intersect1d(ours.labels, theirs.labels, assume_unique=True, return_indices=True)
    sides = []
    for side, other, own, others in (ours, theirs, *places), (theirs, ours, *places[::-1]):
        coefficients = np.zeros(len(side.labels))
        coefficients[own] = other.values[others]
        sides.append((1.0, side.dot(coefficients)))
    expected = functools.reduce(
        np.multiply, (len(s) * s.repetitions * s.channel.eigenvalues for s in (first, second))
    )
    floor = float(first.multiplicities() @ (1 / expected))
    return dataclasses.replace(propagated(sides[0][1].value, sides), floor=floor)
