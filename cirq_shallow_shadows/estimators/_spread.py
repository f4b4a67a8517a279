"""The spread of a sample, and how well the sample itself knows it."""

import math
from typing import NamedTuple

import numpy as np

from cirq_shallow_shadows._base._arrays import Floats

# A sample that one circuit dominates lies about one standard error from the truth, so Student's
# quantiles for one or two degrees (12.7 and 4.3) would only waste its information.
_FEWEST_DEGREES = 3


class SampleSpread(NamedTuple):
    """The plain standard error of a mean over circuits.

    Attributes:
        stderr: The sample's standard deviation over √N; infinite for one circuit.
        carriers: The effective number of circuits that carry the variance, (Σd²)²/Σd⁴ for the
            deviations d. It is a third of N for normal values.
        num_circuits: The size of the sample.
    """

    stderr: float
    carriers: float
    num_circuits: int

    @property
    def degrees(self) -> float:
        """Degrees of freedom that allow for tails.

        They are all that there are for normal values, and about `carriers` for heavy tails. For a
        count of rare events that gives nearly the exact Poisson interval.
        """
        # A variance has 2N/(κ - 1) degrees, for the kurtosis κ = N/carriers. N/(κ - 2) agrees with
        # that for normal values, and is half of it for heavy tails, whose κ a sample understates.
        excess = 1 / max(self.carriers, 1) - 2 / self.num_circuits
        degrees = max(1 / excess, _FEWEST_DEGREES) if excess > 0 else math.inf
        return max(1, min(degrees, self.num_circuits - 1))


def spread_of(values: Floats) -> SampleSpread:
    """Returns the spread of the mean of one value for each circuit."""
    deviations = values - values.mean()
    count, scale = len(values), float(np.abs(deviations).max())
    if count == 1 or scale == 0:
        return SampleSpread(math.inf if count == 1 else 0.0, 0.0, count)
    squares = np.square(deviations / scale)  # Scaled, since squares may leave the float range.
    total = float(squares.sum())
    carriers = total**2 / float(np.square(squares).sum())
    return SampleSpread(scale * math.sqrt(total / (count * (count - 1))), carriers, count)
