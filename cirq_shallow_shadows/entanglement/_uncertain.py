"""Values that keep their errors source by source, so that correlated results can be combined."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Hashable, Iterable, Mapping
from typing import NamedTuple, TypeVar

import numpy as np
import scipy.linalg
import scipy.special

from cirq_shallow_shadows._base._arrays import Floats
from cirq_shallow_shadows._base._warnings import warn
from cirq_shallow_shadows.entanglement._subset import Subset
from cirq_shallow_shadows.entanglement._subset_channel import SubsetChannel
from cirq_shallow_shadows.uncertainty._estimate import Estimate
from cirq_shallow_shadows.walks._spectrum import Spectrum

_Key = TypeVar("_Key")

# Where most of the rarest Paulis were missed, an error bar grows by at most this factor for them.
# If that is not enough the estimate warns, and its error bar describes what the circuits did see.
_MOST_WIDENING = 3
# An allowance below this share of the value is always made, since it spoils no result.
_HARMLESS_SHARE = 0.02
_LEVEL = 0.975
_NORMAL_QUANTILE = float(scipy.special.ndtri(_LEVEL))


class BlindSpot(NamedTuple):
    """What Paulis that no circuit measured may do to a value.

    Attributes:
        amount: How far they may plausibly move it.
        message: What to warn, if the error bar cannot take that in.
        is_unlikely: Whether each of them was expected to be measured. Then the amount is small on
            the scale of the value, and is always taken in.
    """

    amount: float = 0.0
    message: str = ""
    is_unlikely: bool = True

    def scaled(self, factor: float) -> BlindSpot:
        return self._replace(amount=abs(factor) * self.amount)


@dataclasses.dataclass(frozen=True, eq=False)
class Uncertain:
    """A value and its errors to first order.

    Each vector holds signed shifts whose squares add up to a variance. Vectors of one source are
    added before they are squared, which is what allows for correlation.

    Attributes:
        value: The estimate.
        influences: The jackknife's shift for each circuit, by `Subset.units`.
        luck: For each set of circuits and qubits, a shift for each Pauli that was measured more
            than once and might have been missed. No single circuit shows that risk.
        responses: For each calibration, the shift under each row of `SubsetChannel.responses`.
        channels: What turns those into a wider error bar.
        floor: The variance of shot noise on the maximally mixed state, which is known beforehand.
            A sample that shows less has missed its tail.
        blind_spot: What no circuit saw.
    """

    value: float
    influences: Floats
    luck: Mapping[Hashable, Floats] = dataclasses.field(default_factory=dict)
    responses: Mapping[Spectrum, Floats] = dataclasses.field(default_factory=dict)
    channels: Mapping[Spectrum, SubsetChannel] = dataclasses.field(default_factory=dict)
    floor: float = 0.0
    blind_spot: BlindSpot = dataclasses.field(default_factory=BlindSpot)

    def linear_in(self, subset: Subset, parts: Floats) -> Uncertain:
        """Records the value's derivative by the logarithm of each bin's 1/f in a subset."""
        if (channel := subset.channel).responses is None:
            return self
        own = {channel.spectrum: channel.responses @ parts}
        return dataclasses.replace(
            self,
            responses=_added([(1, self.responses), (1, own)]),
            channels={channel.spectrum: channel, **self.channels},
        )

    @property
    def spread(self) -> float:
        """The standard error from the circuits and their shots."""
        luck = sum(float(shifts @ shifts) for shifts in self.luck.values())
        return math.sqrt(max(float(self.influences @ self.influences) + luck, self.floor))

    def rough_estimate(self) -> Estimate:
        """Returns the value with its error bar, but with no regard for the blind spot."""
        return dataclasses.replace(self, blind_spot=BlindSpot()).estimate()

    def estimate(self, *, plain: bool = False, doubt: str | None = None) -> Estimate:
        """Returns the value with its error bar, and warns if no fair error bar is enough.

        Args:
            plain: Keeps `stderr` the plain jackknife, as the literature has it. Any widening then
                goes into the interval alone, through fewer degrees of freedom.
            doubt: A warning to give in any case, in place of the method's own.
        """
        jackknife = float(np.linalg.norm(self.influences))
        stderr = jackknife if plain else self.spread
        needed = math.hypot(self.spread, self.blind_spot.amount / _NORMAL_QUANTILE)
        is_routine = self.blind_spot.is_unlikely or needed <= _HARMLESS_SHARE * abs(self.value)
        if needed > _MOST_WIDENING * stderr and (plain or not is_routine):
            doubt, needed = doubt or self.blind_spot.message or _TOO_STEADY, stderr
        if doubt:
            warn(doubt)
        if plain:
            estimate = Estimate(self.value, stderr, 0.0, degrees_of_freedom(self.influences))
            estimate = stretched(estimate, _NORMAL_QUANTILE * needed)
        else:
            estimate = Estimate(
                self.value, needed, 0.0, degrees_of_freedom(self.influences, needed)
            )
        for key, shifts in self.responses.items():
            estimate = self.channels[key].widened(estimate, shifts)
        return estimate


_TOO_STEADY = (
    "The circuits differ far less than shot noise implies, so the rare ones that carry the "
    "variance were not drawn. Collect more circuits or repetitions, or take fewer qubits."
)


def left_out(subset: Subset, value: float, without: Floats) -> Uncertain:
    """Returns a value with its jackknife.

    Args:
        subset: The circuits that it rests on.
        value: The estimate from all of them.
        without: The estimate without each circuit in turn, up to any constant.
    """
    influences = np.zeros(subset.num_units)
    influences[subset.units] = (without.mean() - without) * math.sqrt(1 - 1 / len(without))
    return Uncertain(float(value), influences)


def propagated(value: float, slopes: Iterable[tuple[float, Uncertain]]) -> Uncertain:
    """Returns a function's value with its errors, given its derivative by each argument."""
    terms = list(slopes)
    return Uncertain(
        value,
        np.sum([slope * part.influences for slope, part in terms], axis=0),
        _added((slope, part.luck) for slope, part in terms),
        _added((slope, part.responses) for slope, part in terms),
        {key: channel for _, part in terms for key, channel in part.channels.items()},
        sum(slope**2 * part.floor for slope, part in terms),
        # The parts miss the same Paulis, so their blind spots do not add up.
        max(part.blind_spot.scaled(slope) for slope, part in terms),
    )


def linear_combination(terms: Iterable[tuple[float, Uncertain]]) -> Uncertain:
    listed = list(terms)
    return propagated(sum(weight * part.value for weight, part in listed), listed)


def degrees_of_freedom(influences: Floats, stderr: float = 0.0) -> float:
    """Returns degrees of freedom for an error bar whose square is Σ influences².

    Estimates that are not linear are skewed: a sample that lacks its rare, large circuits is low,
    and has a small error bar too. So the count is at most the circuits less one, and is lowered in
    two ways. Satterthwaite's count is about twice the number of circuits that carry the variance.
    And a skewness κ of the estimate lengthens one side of the interval by about the factor 1 + κ.

    Args:
        influences: The jackknife's shifts.
        stderr: The whole standard error, if it also has parts that are known and not sampled.
    """
    count = len(influences)
    if not (stderr := max(stderr, float(scipy.linalg.norm(influences)))):
        return count - 1
    shares = influences / stderr
    scatter, skewness = count * float(np.square(shares).var()), abs(float((shares**3).sum()))
    skewed = _degrees_for(float(scipy.special.stdtrit(count - 1, _LEVEL)) * (1 + skewness))
    return min(count - 1, 2 / scatter if scatter else math.inf, skewed)


def stretched(estimate: Estimate, radius: float) -> Estimate:
    """Lowers the degrees of freedom, if need be, until the 95% interval has at least a radius."""
    if not estimate.stderr or radius <= radius_of(estimate):
        return estimate
    return dataclasses.replace(estimate, degrees_of_freedom=_degrees_for(radius / estimate.stderr))


def radius_of(estimate: Estimate) -> float:
    """Returns half the length of a symmetric 95% interval."""
    return estimate.stderr * float(scipy.special.stdtrit(estimate.degrees_of_freedom, _LEVEL))


def _degrees_for(quantile: float) -> float:
    """Returns the degrees of freedom at which a 95% interval reaches so many standard errors."""
    return float(scipy.special.stdtridf(_LEVEL, quantile))


def _added(terms: Iterable[tuple[float, Mapping[_Key, Floats]]]) -> dict[_Key, Floats]:
    total: dict[_Key, Floats] = {}
    for slope, vectors in terms:
        for key, vector in vectors.items():
            total[key] = total.get(key, 0.0) + slope * vector
    return total
