"""Σ ⟨P⟩⟨P⟩' from pairs of shots of the same circuits, without the identity's term.

With that term, and over 2^k, it is tr ρσ. A purity is the case that both shadows are one.
"""

import math

import numpy as np

from cirq_shallow_shadows._base._arrays import Floats, Integers
from cirq_shallow_shadows.entanglement import _rotations, _weights
from cirq_shallow_shadows.entanglement._readings import ReadingPlan, Readings, read
from cirq_shallow_shadows.entanglement._subset import Subset
from cirq_shallow_shadows.entanglement._tally import (
    MOST_QUBITS_TABULATED,
    MOST_READINGS_KEPT,
    PauliTally,
)
from cirq_shallow_shadows.entanglement._tomography import on_designed_circuits
from cirq_shallow_shadows.entanglement._weights import PairCounts
from cirq_shallow_shadows.uncertainty._record import MixedStateNoise, Record

# A Pauli that is expected fewer times than this gains at most 3% from pairs across circuits.
_FEWEST_HITS_TO_POOL = 0.06


def pairs_of(first: Subset, second: Subset, method: str, aligned: bool) -> PairCounts:
    """Returns the pairs of shots that a method uses."""
    every = first.repetitions * second.repetitions
    within = every - aligned * min(first.repetitions, second.repetitions)
    return PairCounts(every * (method != "within"), within * (method != "across"))


def on_shared_circuits(first: Subset, second: Subset, method: str, aligned: bool) -> Record:
    """Sums ⟨P⟩⟨P⟩' from two shadows of the same circuits, or from one.

    Args:
        first: One shadow.
        second: The other, or `first` itself.
        method: "within" pairs the shots of one circuit, "across" those of distinct circuits, and
            "pooled" all of them, with the weights of `_weights`.
        aligned: As `ReadingPlan.pairs_are_aligned`.
    """
    if first.is_designed:  # There every method is the same.
        return on_designed_circuits(
            first, second, pairs_of(first, second, "pooled", aligned), aligned
        )
    pairs = pairs_of(first, second, method, aligned)
    weights = np.zeros(2**first.size)
    if pairs.within:
        weights = 1 / first.channel.two_shot_eigenvalues(second.channel)
    if first.is_clifford and pairs.across:
        cutoff = _cutoff(first, weights) if pairs.within else np.inf
        tally = PauliTally(first, second, ReadingPlan(weights, cutoff, aligned))
        result = _from_tally(first, second, tally, pairs, weights, method == "pooled")
    elif not pairs.within or (pairs.across and _rotations.can_pool(first)):
        result = _rotations.rotated_overlap(first, second, aligned, bool(pairs.within))
    else:
        result = _within_circuits(first, second, ReadingPlan(weights, 0, aligned))
    return result.with_facts(MixedStateNoise(math.sqrt(_shot_noise(first, second, pairs, weights))))


def _within_circuits(first: Subset, second: Subset, plan: ReadingPlan) -> Record:
    """Returns the mean of each circuit's own sum.

    At depth 0 that is Brydges's mean of 2^k·(-2)^-D over pairs of shots at Hamming distance D.
    """
    sums, bins = [], np.zeros(first.channel.num_bins)
    for chunk in read(first, second, plan):
        sums.append(chunk.sums)
        bins += chunk.parts / len(first)
    facts = *first.calibration_facts(bins), *second.calibration_facts(bins)
    return first.record(bins.sum(), -np.concatenate(sums) / (len(first) - 1), *facts)


def _shot_noise(first: Subset, second: Subset, pairs: PairCounts, weights: Floats) -> float:
    """Returns the least variance on maximally mixed states: Σ 1/(a Pauli's expected pairs)."""
    expected = first.channel.eigenvalues * second.channel.eigenvalues
    expected *= (len(first) - 1) * pairs.across
    if pairs.within:
        expected += pairs.within / weights
    orders = 2 if second is first else 1  # In one shadow each pair is counted twice.
    return orders * float(first.multiplicities() @ (1 / expected)) / len(first)


def _cutoff(subset: Subset, weights: Floats) -> float:
    """Returns the largest weight 1/g of a support whose Paulis are pooled over circuits.

    The others are estimated within each circuit alone. The choice is made before any data is seen.
    """
    if subset.size <= MOST_QUBITS_TABULATED:
        return np.inf
    hits = len(subset) * subset.channel.probabilities
    likely = np.flatnonzero(hits >= _FEWEST_HITS_TO_POOL)
    likely = likely[np.argsort(weights[likely], kind="stable")]
    readings = np.cumsum(3.0 ** np.bitwise_count(likely) * hits[likely])
    if readings[-1] <= MOST_READINGS_KEPT:
        return float(weights[likely[-1]])
    # Supports of equal weight come together, so stop short of the first that does not fit.
    return float(weights[likely[np.searchsorted(readings, MOST_READINGS_KEPT)]]) * (1 - 1e-9)


def _from_tally(
    first: Subset,
    second: Subset,
    tally: PauliTally,
    pairs: PairCounts,
    weights: Floats,
    shrinks: bool,
) -> Record:
    """Pools the listed Paulis, and adds the others' sums within circuits.

    A Pauli's sum over pairs of shots is freed of noise by t²/(f·f') across circuits, and by t/g
    within one. Leaving a circuit out changes that sum by a polynomial in the circuit's own means.

    Args:
        first: One shadow.
        second: The other, or `first` itself.
        tally: Their readings.
        pairs: The pairs of shots to use.
        weights: 1/g of each support.
        shrinks: Whether a Pauli's weight levels off with its hits. If not, every pair counts alike.
    """
    count, supports = len(first), tally.supports
    probabilities = first.channel.probabilities[supports]
    eigenvalues = first.channel.eigenvalues[supports] * second.channel.eigenvalues[supports]
    across = pairs.across * probabilities**2 / eigenvalues
    within = pairs.within * probabilities * weights[supports]
    sums = across * (tally.first * tally.second - tally.squares) + within * tally.products
    scales = tally.scales(pairs.among, _weights.weight_per_pair if shrinks else _unit)
    constant = sums * (scales.seen - scales.unseen)
    across, within = across * scales.seen, within * scales.seen

    def change(rows: Integers, own: Readings) -> Floats:
        crossed = own.first * (tally.second[rows] - own.second)
        crossed += own.second * (tally.first[rows] - own.first)
        return np.asarray(constant[rows] - across[rows] * crossed - within[rows] * own.products)

    without = tally.by_circuit(change) - tally.unlisted_sums / (count - 1)
    bins = first.channel.binned(supports, sums * scales.whole) + tally.unlisted_parts / count
    facts = *first.calibration_facts(bins), *second.calibration_facts(bins)
    record = first.record(bins.sum(), without, *facts)
    if not shrinks:
        return record
    return record.with_facts(tally.missable(sums / np.maximum(pairs.among(tally.hits), 1)))


def _unit(number: Floats, _shrinkage: Floats) -> Floats:
    return np.ones(np.shape(number))
