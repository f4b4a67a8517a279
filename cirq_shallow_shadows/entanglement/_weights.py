"""How much a Pauli's estimate counts, given the number of circuits that measured it.

Of N circuits, h measure a Pauli, and h is binomial with the probability t. Let u be an estimate
that is unbiased for every h that allows one. Then u·w(h)/E[w] is unbiased for any weight w that
vanishes where u does not exist. A weight that grows with h passes on the variance of h. A constant
one removes that, but gives full say to an estimate from very few shots. The weights here grow while
shot noise is the larger error, and then level off, which is a form of shrinkage.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.stats

from cirq_shallow_shadows._base._arrays import Floats
from cirq_shallow_shadows._base._parallel import spans

# With M shots the best weight is M²/(1 + 2⟨P⟩²·M + ⟨P⟩⁴·M²/2). The state is unknown, so these
# stand in for the two coefficients, the second in units of t^1.5. They were chosen to keep the
# exact variance near or below that of both textbook estimators, from stabilizer to random states.
_LINEAR = 0.06
_QUADRATIC = 0.25
# Beyond about so many hits, shrinkage costs nothing on any state, so it starts sooner.
_AMPLE_HITS = 20
# Binomial sums stop this many standard deviations and this many hits from the mean: below 1e-15.
_TAIL_DEVIATIONS, _TAIL_HITS = 8.5, 20
_PROBABILITIES_PER_BLOCK = 1024


class PairCounts(NamedTuple):
    """The pairs of shots that two distinct circuits give in one order, and that one gives."""

    across: float
    within: float

    def among(self, hits: Floats | int) -> Floats:
        """Counts the ordered pairs of shots in so many circuits."""
        return np.asarray(hits * ((hits - 1.0) * self.across + self.within))


def shrinkage_for(probabilities: Floats, num_circuits: int) -> Floats:
    """Returns the reciprocal of the number of pairs of shots at which the weight levels off."""
    return np.asarray(
        _QUADRATIC * probabilities**1.5 * (1 + (num_circuits * probabilities / _AMPLE_HITS) ** 2)
    )


def weight_per_pair(num_pairs: Floats, shrinkage: Floats) -> Floats:
    """Returns w divided by the number of pairs, for a product of two shots' values."""
    return np.asarray(1 / (1 + _LINEAR * np.sqrt(num_pairs) + shrinkage * num_pairs))


def weight_per_shot(num_shots: Floats, shrinkage: Floats) -> Floats:
    """Returns w divided by the number of shots, for one factor of such a product."""
    return np.asarray(1 / (1 + np.sqrt(shrinkage) * num_shots))


class MeanWeights(NamedTuple):
    """E[w] for each probability, among all circuits and with one circuit left out."""

    whole: Floats
    less_one: Floats


def mean_weights(
    weight: Callable[[Floats, Floats], Floats], probabilities: Floats, num_circuits: int
) -> MeanWeights:
    """Averages `weight(hits, probability)` over the binomial distribution of the hits."""
    distinct, places = np.unique(probabilities, return_inverse=True)
    means = np.empty((2, len(distinct)))
    for block in spans(len(distinct), _PROBABILITIES_PER_BLOCK):
        probability = distinct[block, None]
        hits = _likely_hits(num_circuits * probability, num_circuits)
        weights = weight(hits, probability)
        for row, count in enumerate((num_circuits, num_circuits - 1)):
            means[row, block] = (scipy.stats.binom.pmf(hits, count, probability) * weights).sum(
                axis=1
            )
    return MeanWeights(*means[:, places])


def _likely_hits(expected: Floats, num_circuits: int) -> Floats:
    """Returns, for a column of expected hits, rows of all the counts that are likely."""
    reach = _TAIL_DEVIATIONS * np.sqrt(expected) + _TAIL_HITS
    lowest = np.floor(np.maximum(expected - reach, 0))
    width = min(int((expected + reach - lowest).max()), num_circuits)
    return np.asarray(lowest + np.arange(width + 1))
