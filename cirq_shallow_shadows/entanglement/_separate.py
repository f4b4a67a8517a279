"""Σ ⟨P⟩⟨P⟩' from two shadows that share no circuit, without the identity's term."""

import dataclasses
import functools

import numpy as np

from cirq_shallow_shadows._base._arrays import Floats
from cirq_shallow_shadows.entanglement import _rotations, _weights
from cirq_shallow_shadows.entanglement._readings import (
    listing_all,
    supports_of,
)
from cirq_shallow_shadows.entanglement._subset import Subset
from cirq_shallow_shadows.entanglement._tally import (
    PauliTally,
)
from cirq_shallow_shadows.entanglement._uncertain import Uncertain, left_out, propagated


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
        luck = tally.luck(factors * tally.first / (tally.hits * subset.repetitions))
        result = left_out(subset, bins.sum(), without).linear_in(subset, bins)
        return dataclasses.replace(result, luck=luck)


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
