"""Values that keep their errors source by source, so that correlated results can be combined."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Hashable, Iterable, Mapping
from typing import NamedTuple, TypeVar

import numpy as np
import scipy.special

from cirq_shallow_shadows._base._arrays import Floats
from cirq_shallow_shadows._base._warnings import warn
from cirq_shallow_shadows.entanglement._subset import Subset
from cirq_shallow_shadows.estimators._channel_error import ChannelError
from cirq_shallow_shadows.estimators._estimate import Estimate
from cirq_shallow_shadows.walks._spectrum import Spectrum

_Key = TypeVar("_Key")

# An error bar grows by at most this factor for what the circuits may have missed. If that is not
# enough the estimate warns, and its error bar is left to describe what they did see.
_MOST_WIDENING = 3
# An allowance below this share of the value is always made, since it spoils no result.
_HARMLESS_SHARE = 0.02
_LEVEL = 0.975
_NORMAL_QUANTILE = float(scipy.special.ndtri(_LEVEL))


class BlindSpot(NamedTuple):
    """How far Paulis that no circuit measured may plausibly move a value, and what to say."""

    amount: float = 0.0
    message: str = ""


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
        replicates: For each calibration, the shift of the value under each of its replicates.
        errors: What turns those into a wider error bar.
        floor: The variance of shot noise on the maximally mixed state, which is known beforehand.
            A sample that shows less has missed its tail.
        blind_spot: What no circuit saw.
    """

    value: float
    influences: Floats
    luck: Mapping[Hashable, Floats] = dataclasses.field(default_factory=dict)
    replicates: Mapping[Spectrum, Floats] = dataclasses.field(default_factory=dict)
    errors: Mapping[Spectrum, ChannelError] = dataclasses.field(default_factory=dict)
    floor: float = 0.0
    blind_spot: BlindSpot = dataclasses.field(default_factory=BlindSpot)

    def calibrated_by(self, subset: Subset, shifts: Floats) -> Uncertain:
        """Adds the shifts of the value under the replicates of a subset's calibration, if any."""
        if not len(shifts):
            return self
        key = subset.channel.spectrum
        return dataclasses.replace(
            self,
            replicates=_added([(1, self.replicates), (1, {key: shifts})]),
            errors={key: subset.channel.error, **self.errors},
        )

    def linear_in(self, subset: Subset, parts: Floats) -> Uncertain:
        """Records that each bin's part of the value is proportional to its 1/f in a subset."""
        return self.calibrated_by(subset, (subset.channel.ratios - 1) @ parts)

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
        jackknife, spread = float(np.linalg.norm(self.influences)), self.spread
        degrees = degrees_of_freedom(self.influences, spread)
        stderr = jackknife if plain else spread
        needed = math.hypot(spread, self.blind_spot.amount / _NORMAL_QUANTILE)
        harmless = 0 if plain else _HARMLESS_SHARE * abs(self.value)
        if needed > max(_MOST_WIDENING * stderr, harmless):
            doubt = doubt or self.blind_spot.message or _TOO_STEADY
        elif not plain:
            degrees, stderr = degrees_of_freedom(self.influences, needed), needed
        elif needed > stderr:
            widened = scipy.special.stdtridf(_LEVEL, _NORMAL_QUANTILE * needed / stderr)
            degrees = min(degrees_of_freedom(self.influences), float(widened))
        if doubt:
            warn(doubt)
        estimate = Estimate(self.value, stderr, 0.0, degrees)
        for key, shifts in self.replicates.items():
            estimate = self.errors[key].widened(estimate, self.value + shifts)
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
        _added((slope, part.replicates) for slope, part in terms),
        {key: error for _, part in terms for key, error in part.errors.items()},
        sum(slope**2 * part.floor for slope, part in terms),
        # The parts miss the same Paulis, so their blind spots do not add up.
        max(
            BlindSpot(abs(s) * part.blind_spot.amount, part.blind_spot.message) for s, part in terms
        ),
    )


def weighted_sum(terms: Iterable[tuple[float, Uncertain]]) -> Uncertain:
    listed = list(terms)
    return propagated(sum(weight * part.value for weight, part in listed), listed)


def degrees_of_freedom(influences: Floats, stderr: float = 0.0) -> float:
    """Returns Satterthwaite's degrees of freedom for a variance that is Σ influences².

    They are about twice the number of circuits that carry the variance, and never more than the
    circuits less one. So the interval widens where the sample is skewed by a few of them.

    Args:
        influences: The jackknife's shifts.
        stderr: The whole standard error, if it also has parts that are known and not sampled.
    """
    count, scale = len(influences), float(np.abs(influences).max())
    if not scale:
        return count - 1
    squares = np.square(influences / scale)
    variance = max(float(squares.sum()), min(stderr / scale, 1e50) ** 2)
    scatter = count * float(squares.var())
    return min(count - 1, 2 * variance**2 / scatter) if scatter else count - 1


def _added(terms: Iterable[tuple[float, Mapping[_Key, Floats]]]) -> dict[_Key, Floats]:
    total: dict[_Key, Floats] = {}
    for slope, vectors in terms:
        for key, vector in vectors.items():
            total[key] = total.get(key, 0.0) + slope * vector
    return total
