"""Σ ⟨P⟩⟨P⟩' from two shadows that share no circuit, without the identity's term."""

import math

import numpy as np

from cirq_shallow_shadows._base._arrays import Floats
from cirq_shallow_shadows.entanglement import _rotations, _weights
from cirq_shallow_shadows.entanglement._readings import listing_all, supports_of
from cirq_shallow_shadows.entanglement._subset import Subset
from cirq_shallow_shadows.entanglement._tally import PauliTally
from cirq_shallow_shadows.entanglement._tomography import DesignedExpectations
from cirq_shallow_shadows.uncertainty._record import MixedStateNoise, Record, delta_method
from cirq_shallow_shadows.uncertainty._statistics import mean_over_hits


class _Expectations:
    """An unbiased estimate of every ⟨P⟩ from one Clifford shadow, with the weights of `_weights`.

    Attributes:
        labels: The Paulis that were measured, in rising order. The others' estimate is 0.
        values: Their estimates.
    """

    def __init__(self, subset: Subset) -> None:
        self._subset, shots = subset, subset.repetitions
        self._tally = tally = PauliTally(subset, subset, listing_all(subset))
        self._scales = tally.scales(lambda hits: hits * shots, _weights.weight_per_shot)
        damping = subset.channel.eigenvalues / subset.channel.probabilities
        self._corrections = shots / damping[tally.supports]
        self.labels = tally.labels
        self.values = self._corrections * tally.first * self._scales.whole

    def dot(self, coefficients: Floats) -> Record:
        """Returns Σ coefficient·⟨P⟩ over `labels`."""
        subset, tally, scales = self._subset, self._tally, self._scales
        factors = coefficients * self._corrections
        constant = factors * tally.first * (scales.seen - scales.unseen)
        slopes = factors * scales.seen
        without = tally.by_circuit(lambda rows, own: constant[rows] - slopes[rows] * own.first)
        bins = subset.channel.binned(tally.supports, coefficients * self.values)
        terms = factors * mean_over_hits(tally.first, tally.hits) / subset.repetitions
        facts = tally.missable(terms), *subset.calibration_facts(bins)
        return subset.record(bins.sum(), without, *facts)


class _RotatedExpectations:
    """The same as `_Expectations` for arbitrary rotations, where it is the plain mean."""

    def __init__(self, subset: Subset) -> None:
        self._subset, self._rotated = subset, _rotations.Rotated(subset)
        self.labels = np.arange(4**subset.size)
        (sums,) = self._rotated.sums(np.arange(len(subset))[None])
        eigenvalues = subset.channel.eigenvalues[supports_of(self.labels)]
        self.values = sums / (len(subset) * eigenvalues)

    def dot(self, coefficients: Floats) -> Record:
        subset = self._subset
        scores = self._rotated.projections(coefficients[None])[0] / subset.channel.eigenvalues
        bins = subset.channel.binned(np.arange(2**subset.size), scores.mean(axis=0))
        without = -scores.sum(axis=1) / (len(subset) - 1)
        return subset.record(bins.sum(), without, *subset.calibration_facts(bins))


def _expectations_of(subset: Subset) -> _Expectations | _RotatedExpectations | DesignedExpectations:
    if subset.is_designed:
        return DesignedExpectations(subset)
    return _Expectations(subset) if subset.is_clifford else _RotatedExpectations(subset)


def on_separate_circuits(first: Subset, second: Subset) -> Record:
    """Sums ⟨P⟩⟨P⟩' from shadows that share no circuit, so that their estimates just multiply."""
    ours, theirs = map(_expectations_of, (first, second))
    _, rows, columns = np.intersect1d(ours.labels, theirs.labels, True, return_indices=True)
    for_ours, for_theirs = np.zeros(len(ours.labels)), np.zeros(len(theirs.labels))
    for_ours[rows], for_theirs[columns] = theirs.values[columns], ours.values[rows]
    # Both give the same value, each with the errors of its own shadow.
    total, again = ours.dot(for_ours), theirs.dot(for_theirs)
    result = delta_method(total.value, [(1, total), (1, again)])
    if first.is_designed or second.is_designed:  # Their shots are not those that t expects.
        return result
    shots = [len(s) * s.repetitions * s.channel.eigenvalues for s in (first, second)]
    noise = MixedStateNoise(math.sqrt(first.multiplicities() @ (1 / (shots[0] * shots[1]))))
    return result.with_facts(noise)
