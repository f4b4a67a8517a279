"""What a sample's own variance leaves out: how much to add to an error bar, and when to warn.

A sample that missed its rare circuits looks fine, so each allowance here compares it with what is
known beforehand: how often a term should be measured, or how much of an observable's weight.
An allowance is added in quadrature. A warning is kept for one that dwarfs the rest of the error
bar. The thresholds are tuned on the table of `benchmarks/intervals.py`.
"""

import math
from typing import NamedTuple

import numpy as np

from cirq_shallow_shadows._base._arrays import Floats, Integers, Mask
from cirq_shallow_shadows.cliffords._paulis import LETTER_NAMES
from cirq_shallow_shadows.estimators._spread import SampleSpread, spread_of
from cirq_shallow_shadows.observables._forms import PauliTerms
from cirq_shallow_shadows.scoring._scores import ControlVariate, Scores, Tally

# From so many expected hits, or carriers of the variance, the plain interval needs no help.
AMPLE = 50
# Terms that can move the value by less than this share of the error bar are ignored.
NEGLIGIBLE = 0.1
# An allowance of more than this many plain standard errors warns.
_LARGEST_QUIET_ALLOWANCE = 2
# Up to about this many unmeasured terms may all take their worst values at once.
_MOST_TERMS_AT_WORST = 16
# A shortfall of weight up to this many of its own standard errors is ordinary luck.
ORDINARY_LUCK = 1.5
# One beyond this many is no luck, and warns if it is more than this share of the weight.
_BEYOND_LUCK, _LARGEST_QUIET_SHORTFALL = 3, 0.5
# Values look heavy-tailed if fewer circuits than this carry their variance, while 70% of the
# circuits score less than this share of the mean size.
_FEW_CARRIERS, _TYPICAL_SHARE = 12, 0.05

MORE = "Collect more circuits, or choose a depth that suits the observable."
ONE_CIRCUIT = "One circuit gives no error bar, whatever its repetitions. Collect more circuits."
HEAVY_TAILS = (
    "The sample is heavy-tailed: a few circuits carry its variance, and rarer ones that would "
    f"carry more are likely missing. {MORE}"
)


class Allowance(NamedTuple):
    """A warning, if one is due, and a size to add to a standard error in quadrature."""

    doubt: str | None = None
    size: float = 0.0


def unmeasured(terms: PauliTerms, hits: Integers, stderr: float) -> Allowance:
    """Warns of terms that count as 0 unless they are negligible, and takes each to be ±1.

    Args:
        terms: The observable.
        hits: How many circuits measured each term.
        stderr: The standard error from the other terms.
    """
    missed = np.abs(terms.coefficients[hits == 0])
    if missed.sum() <= NEGLIGIBLE * stderr:
        return Allowance()
    return Allowance(_about_missed(terms, hits == 0), math.hypot(*missed))


def for_unmatched_terms(terms: PauliTerms, hits: Integers, stderr: float, luck: float) -> Allowance:
    """Allows for terms that count as 0 in a matched value, which they bias by at most their sum.

    The interval grows by that sum, and then needs no warning. But the sum of very many terms is
    far above their likely effect, so it warns in place of widening that much. It also warns where
    the mean would.

    Args:
        terms: The observable.
        hits: How many circuits measured each term.
        stderr: The standard error from the other terms.
        luck: About the standard error that the mean would have.
    """
    doubt, likely = unmeasured(terms, hits, stderr)
    if doubt is None:
        return Allowance()
    # A 95% interval reaches two standard errors, so half of the sum is added to `stderr`.
    added = float(np.abs(terms.coefficients[hits == 0]).sum()) / 2
    is_many = added > max(stderr, math.sqrt(_MOST_TERMS_AT_WORST) * likely / 2)
    if is_many or likely > _LARGEST_QUIET_ALLOWANCE * max(stderr, luck):
        return Allowance(doubt, likely)
    return Allowance(None, max(likely, math.sqrt(added) * math.sqrt(added + 2 * stderr)))


def for_rare_terms(
    tally: Tally, expected: Floats, scores_spread: SampleSpread, shots: int
) -> Allowance:
    """Allows for terms that were measured less often than expected, in a mean over circuits.

    A term's variance is in proportion to its hits, so an unlucky sample has both a low value and a
    low variance. Three parts make up for that:

    - A measured term gets the variance of its expected hits, as in Wilson's interval for a
      proportion. This fades out towards `AMPLE` expected hits.
    - An unmeasured term may be ±1, with an unknown sign.
    - Terms that are not expected even once may all pull one way, by as much of their
      coefficients as the lucky ones among them do not stand in for.

    Args:
        tally: How the terms fared.
        expected: Each term's expected hits, N·t.
        scores_spread: The plain spread of the whole observable's scores.
        shots: The repetitions of each circuit.
    """
    if expected.min() >= AMPLE and tally.hits.all():
        return Allowance()
    sizes, hits = np.abs(tally.terms.coefficients), tally.hits
    missed, rare = hits == 0, expected < 1
    few = ~missed & ~rare & (expected < AMPLE)
    scale = float(sizes.max())  # Squares of coefficients may leave the float range.
    jumps = sizes[few] / scale * tally.weights[few] / scores_spread.num_circuits
    means = tally.sums[few] / hits[few]
    mean_squares = means**2 + (1 - means**2) / shots
    lacking = (expected[few] - hits[few]) * (1 - expected[few] / AMPLE)
    unlucky = scale * math.sqrt(max(0, (jumps**2 * mean_squares) @ lacking))

    stood_in = hits[rare] / np.maximum(expected[rare], np.finfo(float).tiny)
    unseen = max(math.hypot(*sizes[missed]), float(sizes[rare] @ (1 - stood_in)) / 2)
    if unseen <= NEGLIGIBLE * scores_spread.stderr:
        return Allowance(None, unlucky)
    is_loud = unseen > _LARGEST_QUIET_ALLOWANCE * math.hypot(scores_spread.stderr, unlucky)
    doubt = _about_missed(tally.terms, missed) if is_loud else None
    return Allowance(doubt, math.hypot(unlucky, unseen))


def _about_missed(terms: PauliTerms, missed: Mask) -> str:
    sizes = np.abs(terms.coefficients) * missed
    letters = terms.letters[sizes.argmax()]
    factors = [f"{LETTER_NAMES[letters[k]]}{k}" for k in np.flatnonzero(letters)]
    name = "*".join(factors if len(factors) <= 8 else [*factors[:7], "...", factors[-1]])
    return (
        f"No circuit measured {np.count_nonzero(sizes)} of the terms, such as {name} (by "
        f"position). They count as 0, and may add up to ±{sizes.sum():.3g}. {MORE}"
    )


def for_shortfall(coverage: ControlVariate, stderr: float, mean: float | None) -> Allowance:
    """Allows for weight that lies in circuits which were not drawn, in a mean over circuits.

    The shares have the expectation 1, so their shortfall is an error that is known exactly. If
    their own spread does not explain it, their standard error is raised until it does. The value
    lacks the shortfall times the score for each unit of share, which in the missing circuits may
    well be twice that in the drawn ones.

    Args:
        coverage: What each circuit measured of the observable, or of one projector in it.
        stderr: The plain standard error of the scores.
        mean: The mean score, if `coverage` is that of the whole observable.
    """
    measured, spread = float(coverage.values.mean()), spread_of(coverage.values)
    shortfall = 1 - measured
    is_luck = shortfall <= _BEYOND_LUCK * spread.stderr
    if shortfall <= ORDINARY_LUCK * spread.stderr or (is_luck and spread.carriers >= AMPLE):
        return Allowance()
    slope = coverage.scale
    if mean is not None:
        slope = min(slope, 2 * abs(mean) / measured if measured > 0 else 0.0)
    size = slope * math.sqrt(max(0, (shortfall / ORDINARY_LUCK) ** 2 - spread.stderr**2))
    matters = coverage.scale * shortfall / 2 > _LARGEST_QUIET_ALLOWANCE * stderr
    is_loud = matters and not is_luck and shortfall > _LARGEST_QUIET_SHORTFALL
    return Allowance(about_shortfall(measured) if is_loud else None, size)


def about_shortfall(measured: float) -> str:
    return (
        f"The sample is heavy-tailed: its circuits measured only {measured:.0%} of the "
        f"observable's weight, and the rest lies in rare circuits that were not drawn. {MORE}"
    )


def for_unknown_tails(scores: Scores, spread: SampleSpread) -> Allowance:
    """Judges by the values alone, where nothing is known beforehand.

    A thin sample is allowed one more circuit as extreme as its most extreme one.
    """
    values = scores.values[:, 0]
    sizes = np.abs(values)
    is_low = np.quantile(sizes, 0.7) < _TYPICAL_SHARE * max(scores.unit, sizes.mean())
    is_heavy = is_low and (spread.carriers < _FEW_CARRIERS or sizes.mean() < scores.unit / 4)
    thinness = max(0, 1 - spread.carriers / AMPLE)
    size = thinness * float(np.abs(values - values.mean()).max()) / len(values)
    return Allowance(HEAVY_TAILS if is_heavy else None, size)


def about_bias(bias_bound: float, stderr: float) -> str | None:
    if bias_bound <= stderr / 2:
        return None
    return (
        f"The bias bound {bias_bound:.2g} rivals the error bar {stderr:.2g}. "
        "Pass a better inverse, from channel.inverse with a smaller tolerance."
    )


def joined(*doubts: str | None) -> str | None:
    """Returns the doubts that there are as one message."""
    return " ".join(filter(None, doubts)) or None
