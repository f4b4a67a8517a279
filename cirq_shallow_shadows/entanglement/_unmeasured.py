"""How much of a purity may lie in Paulis that the circuits did not happen to measure.

A GHZ state and a classical mixture of its two branches differ only in strings on all qubits. Until
a circuit measures one of those, they give the same data, and no error bar from the data alone can
be right for both. The probability of that is known beforehand. How large an unseen ⟨P⟩² might be is
judged by the Paulis that were seen.
"""

import math
from typing import NamedTuple

import numpy as np

from cirq_shallow_shadows.entanglement._readings import ReadingPlan, read
from cirq_shallow_shadows.entanglement._subset import Subset
from cirq_shallow_shadows.shadows._unitaries import SHARE_OF_A_HIT
from cirq_shallow_shadows.uncertainty._record import UnmeasuredPaulis
from cirq_shallow_shadows.uncertainty._traces import HITS_THAT_MAY_FAIL

# Judging the Paulis that were seen takes about so many readings, and at least so many circuits.
_READINGS_TO_JUDGE, _FEWEST_CIRCUITS_TO_JUDGE = 2**24, 32


def rarest_hits(subset: Subset) -> float:
    """Returns how many circuits are expected to measure the rarest Pauli."""
    if subset.is_designed:  # It is refused unless it measured all.
        return math.inf
    if subset.is_clifford:
        return len(subset) * float(subset.channel.probabilities.min())
    return len(subset) * SHARE_OF_A_HIT**subset.size


def rate_of_pairs(hits: float) -> float:
    """Returns -ln of the probability that fewer than two circuits measure what `hits` should."""
    return hits**2 / 2 if hits < 1e-4 else hits - math.log1p(min(hits, 1e300))


def rate_of_both(hits: float, other_hits: float) -> float:
    """Returns -ln of the probability that one of two independent shadows misses a Pauli."""
    both = math.expm1(-hits) * math.expm1(-other_hits)
    return -math.log1p(-both) if both < 1 else math.inf


class Unseen(NamedTuple):
    """The Paulis that may have escaped.

    Attributes:
        strength: A plausible ⟨P⟩² for them.
        amount: What they would then add to a purity.
        subset: Where they are the rarest.
    """

    strength: float
    amount: float
    subset: Subset

    def in_trace(self, value: float) -> UnmeasuredPaulis:
        """Returns what they may do to a purity or an overlap, which cannot exceed 1."""
        amount, subset = min(self.amount, max(0.0, 1 - value)), self.subset
        return UnmeasuredPaulis(
            amount, abs(value), 1, rarest_hits(subset), len(subset), subset.size
        )


def unseen_in(rate: float, *subsets: Subset) -> Unseen:
    """Returns what may hide from an estimate, if it misses the rarest Pauli in e^-rate of runs.

    Args:
        rate: That rate.
        subsets: The one shadow of a purity, or the two of an overlap.
    """
    worst = min(subsets, key=rarest_hits)
    if rate >= HITS_THAT_MAY_FAIL:
        return Unseen(0.0, 0.0, worst)
    drawn = [subset for subset in subsets if not subset.is_designed]
    strength = math.prod(map(_strength, drawn)) ** (1 / len(drawn))
    amount = strength * (HITS_THAT_MAY_FAIL // max(rate, 1e-100)) / 2**worst.size
    return Unseen(strength, amount, worst)


def _strength(subset: Subset) -> float:
    """Returns the ⟨P⟩² of the Paulis that carry the purity: Σ⟨P⟩⁴/Σ⟨P⟩², without the identity.

    That is 1 for a stabilizer state, and about 3·2^-k for a random pure one. If few Paulis carry
    the purity, or the data cannot tell, they say little of the others, and the result rises to 1.
    """
    if subset.repetitions < 4:
        return 1.0
    count = max(_FEWEST_CIRCUITS_TO_JUDGE, _READINGS_TO_JUDGE >> subset.size)
    sample = subset[np.argsort(subset.units)[:count]] if count < len(subset) else subset
    weights = 1 / subset.channel.two_shot_eigenvalues(subset.channel)
    sums = [(chunk.sums, chunk.fourths) for chunk in read(sample, sample, ReadingPlan(weights, 0))]
    squares, fourths = np.concatenate(sums, axis=1)
    # Four shots are damped twice as much as the two that the weights allow for.
    fourths *= float((weights * subset.channel.probabilities).max())
    (square, square_error), (fourth, fourth_error) = (
        (float(values.mean()), float(values.std()) / math.sqrt(len(values) - 1))
        for values in (squares, fourths)
    )
    fourth = max(fourth, 0.0) + fourth_error
    if (surely := square - 2 * square_error) <= 0:
        return 1.0
    return min(1.0, max(fourth / square, fourth / surely**2))
