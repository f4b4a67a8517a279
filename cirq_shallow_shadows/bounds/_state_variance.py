"""What is known of an estimate's variance in one state."""

import math
from typing import NamedTuple

from cirq_shallow_shadows.bounds._norm_bounds import NormBounds


class Enclosed(NamedTuple):
    """A computed value, between bounds on the true one."""

    low: float
    value: float
    high: float

    @classmethod
    def exactly(cls, value: float) -> "Enclosed":
        """Returns a variance that is known, but that rounding may have left below 0."""
        return cls(*3 * [max(0.0, float(value))])


class StateVariance(NamedTuple):
    """The moments of an observable's estimate in one state.

    Attributes:
        mean: The expectation of its traceless part.
        locally_scrambled: That part's second moment, averaged over all states.
        single: The variance of one snapshot.
        repeated: The variance of one circuit's mean, over the repetitions that were asked for.
        method: How they were found.
        is_sampled: Whether they come from simulated snapshots.
    """

    mean: float
    locally_scrambled: float
    single: Enclosed
    repeated: Enclosed
    method: str
    is_sampled: bool = False

    @property
    def is_resolved(self) -> bool:
        """Whether there is an upper end. A sample that missed its tail has none."""
        return self.repeated.high < math.inf

    def second_moment(self, constant: float = 0.0) -> NormBounds:
        """Returns the second moment of one snapshot, for the traceless part plus a constant."""
        mean, square = self.locally_scrambled + constant**2, (self.mean + constant) ** 2
        low, high = self.single.low + square, self.single.high + square
        return NormBounds(mean, low, high, self.method, self.is_sampled)
