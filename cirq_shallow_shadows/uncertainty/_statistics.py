"""The textbook routines behind every error bar, each in one copy.

An *influence value* is one unit's share of an estimate's error. Here they are scaled so that their
squares add up to the variance, and signed so that a unit which raised the estimate is positive.
"""

import math

import numpy as np
import numpy.typing as npt
import scipy.linalg.blas
import scipy.special

from cirq_shallow_shadows._base._arrays import Floats

# A sample that one unit dominates lies about one standard error from the truth, so Student's
# quantiles for one or two degrees (12.7 and 4.3) would only waste its information.
_FEWEST_DEGREES = 3
# A 95% interval reaches so many standard errors. An error with a known bound counts as the bound
# over this.
REACH = float(scipy.special.ndtri(0.975))
# From so many events, Student's interval for a Poisson count misses under 7% of the time at any
# rate. The floor for rare flips fades out towards it.
_AMPLE_FLIPS = 10


def norm(values: Floats) -> float:
    """Returns √(Σ values²), also where the squares would leave the range of a float."""
    return float(scipy.linalg.blas.dnrm2(values)) if len(values) else 0.0


def quadrature_rest(whole: float, part: float) -> float:
    """Returns √(whole² - part²), which added to `part` in quadrature gives `whole`, or else 0."""
    return whole * math.sqrt(1 - (part / whole) ** 2) if abs(part) < whole else 0.0


def mean_influences(values: Floats) -> Floats:
    """Returns the influence values of a mean, (x - x̄)/√(N(N - 1))."""
    count = len(values)
    return np.asarray((values - values.mean()) / math.sqrt(count * max(count - 1, 1)))


def mean_over_hits(sums: Floats, weights: npt.ArrayLike) -> Floats:
    """Returns the ratio estimator Σ w·y / Σ w of each term, or 0 for one that nothing measured.

    Args:
        sums: Σ w·y over the circuits that measured each term.
        weights: Σ w. For equal weights that is the number of hits.
    """
    return np.asarray(sums / np.where(weights, weights, 1))


def jackknife_influences(changes: Floats, sizes: npt.ArrayLike | None = None) -> Floats:
    """Returns the influence values of the jackknife, -(θ₍ᵢ₎ - θ₍.₎)·√((B - 1)/B) for B blocks.

    Blocks may differ in size (Busing, Meijer and van der Leeden, Stat. Comput. 9, 3). Leaving out a
    share s of the units moves a mean by s/(1 - s) times that block's own deviation, whose variance
    is (1 - s)/s times the mean's. Undoing both factors lets every block estimate the same variance.

    Args:
        changes: The estimate without each block, less the estimate from all. For equal blocks any
            other constant may be taken off.
        sizes: The units in each block, if they differ.
    """
    count = len(changes)
    if sizes is None:
        return np.asarray((changes.mean() - changes) * math.sqrt(1 - 1 / count))
    shares = np.divide(sizes, np.sum(sizes))
    odds = 1 / shares - 1
    pseudovalues = -odds * changes
    return np.asarray((pseudovalues - shares @ pseudovalues) / np.sqrt(odds * count))


def effective_size(weights: Floats) -> float:
    """Returns Kish's effective sample size (Σw)²/Σw², or 0 if all weights are.

    With squared influence values as the weights it is N over their kurtosis: the number of units
    that carry the variance, which is N/3 for normal values.
    """
    length = norm(weights)
    return (float(weights.sum()) / length) ** 2 if length else 0.0


def kurtosis_degrees(num_effective: float, count: float) -> float:
    """Returns the degrees of freedom of a sample variance, N/(κ - 2) and at most N - 1.

    A variance has 2N/(κ - 1) degrees for the kurtosis κ. N/(κ - 2) agrees with that for normal
    values, and is half of it for heavy tails, whose κ a sample understates. For a count of rare
    events it gives nearly the exact Poisson interval.

    Args:
        num_effective: N/κ, from `effective_size`.
        count: N.
    """
    excess = 1 / max(num_effective, 1) - 2 / count
    degrees = max(1 / excess, _FEWEST_DEGREES) if excess > 0 else math.inf
    return max(1, min(degrees, count - 1))


def welch_satterthwaite(errors: npt.ArrayLike, degrees: npt.ArrayLike) -> float:
    """Returns the degrees of freedom of a sum of independent variances, (Σσ²)²/Σ(σ⁴/ν).

    Args:
        errors: Each standard error σ.
        degrees: Each one's ν, which is infinite for one that is known.
    """
    sizes, counts = np.asarray(errors, float), np.asarray(degrees, float)
    if len(sizes) == 1 or (total := norm(sizes)) in sizes or not total < math.inf:
        # One part is all, and keeps its own count free of rounding.
        return float(counts[sizes.argmax()]) if sizes.any() else math.inf
    uncertainty = float(((sizes / total) ** 4 / counts).sum()) if total else 0.0
    return 1 / uncertainty if uncertainty else math.inf


def share_of_degrees(degrees: float, size: float, whole: float) -> float:
    """Returns the degrees of one part of an error, in proportion to its share of the variance.

    `welch_satterthwaite` of all parts then gives back the `degrees` of the `whole`.
    """
    return degrees * max((size / whole) ** 2, 1e-300) if size < whole < math.inf else degrees


def flipped_shot(weight: Floats | float, shots: Floats | float) -> Floats:
    """Returns how far a weighted mean of outcomes ±1 moves if one of its shots flips.

    Shots that all agree do not show a variance of zero, and every floor is made of this step.
    """
    return np.asarray(2 * weight / shots)


def floor_of_flips(stderr: float, step: float) -> float:
    """Returns the error to add for rare flips, by the rule of three.

    If no shot shows an event, three may well have been expected (Hanley and Lippman-Hand, JAMA 249,
    1743). So the 95% interval must reach three steps. A sample with k such events has the variance
    k·step², which is how the floor knows when to fade.
    """
    if stderr >= math.sqrt(_AMPLE_FLIPS) * step:
        return 0.0
    return 3 / REACH * step * math.sqrt(max(0, 1 - (stderr / step) ** 2 / _AMPLE_FLIPS))
