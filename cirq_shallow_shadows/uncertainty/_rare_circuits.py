"""Rules for rare circuits that carry much of a value, and were drawn too seldom or not at all.

Such a sample has a low value and a low variance together, and textbook intervals then cover as
little as half of the time. Each rule compares the sample with what is known beforehand: how often a
term should be measured, or how much of an observable's weight. It adds a variance, and warns only
if that dwarfs the rest. The constants were tuned on `benchmarks/intervals.py`, and are checked on
`benchmarks/held_out.py`.
"""

import math

import numpy as np

from cirq_shallow_shadows._base._arrays import Mask
from cirq_shallow_shadows.cliffords._paulis import LETTER_NAMES
from cirq_shallow_shadows.observables._forms import PauliTerms
from cirq_shallow_shadows.uncertainty._budget import LOUD, MORE, NEGLIGIBLE, Budget
from cirq_shallow_shadows.uncertainty._components import SAMPLING, UNMEASURED, Component
from cirq_shallow_shadows.uncertainty._record import (
    FittedLine,
    MeanOfScores,
    MeasuredWeight,
    Sample,
    ScoresAlone,
    TermHits,
    TermMeans,
)
from cirq_shallow_shadows.uncertainty._statistics import (
    REACH,
    effective_size,
    mean_influences,
    norm,
    quadrature_rest,
)

# From so many expected hits, or such an effective sample size, the textbook interval needs no help.
AMPLE = 50
# Up to about this many unmeasured terms may all take their worst values at once.
_MOST_TERMS_AT_WORST = 16
# A shortfall of weight up to this many of its own standard errors is ordinary.
_ORDINARY_SHORTFALL = 1.5
# One beyond this many is not, and warns if it is more than this share of the weight.
_SIGNIFICANT_SHORTFALL, _LARGEST_QUIET_SHORTFALL = 3, 0.5
# Values look heavy-tailed if fewer circuits than this carry their variance, while 70% of the
# circuits score less than this share of the mean size.
_FEW_EFFECTIVE, _TYPICAL_SHARE = 12, 0.05
# Undrawn circuits warn once they pass the rest of a fidelity's error bar, and this.
_LARGEST_QUIET_UNDRAWN = 0.1
# Equal scores that were summed in different orders differ by at most about this share.
_ROUNDING = 1e-14

_HEAVY_TAILS = (
    "The sample is heavy-tailed: a few circuits carry its variance, and rarer ones that would "
    f"carry more are likely missing. {MORE}"
)
_BLIND = (
    "The sample is heavy-tailed: no circuit measured the stabilizers that would show an error on "
    f"some qubit, so the fidelity may be far lower. {MORE}"
)
# More runs of the same design, or another depth, would miss the same terms.
_DESIGN_FOR_THEM = (
    "Give design this observable, scaled up if it is small beside the others, with more circuits "
    "or with the repetitions that you will use."
)


def rare_terms(budget: Budget, fact: TermHits) -> None:
    """Allows for terms that were measured less often than expected, in a mean over circuits.

    A term's variance is in proportion to its hits. Three parts make up for too few:

    - A measured term gets the variance of its expected hits, as in Wilson's interval for a
      proportion. This fades out towards `AMPLE` expected hits.
    - An unmeasured term may be ±1, with an unknown sign.
    - Terms that are not expected even once may all err one way, by as much of their coefficients as
      the measured ones among them do not stand in for.
    """
    (terms, weights, hits, sums), expected, sample = fact.tally, fact.expected, budget.sample
    if fact.is_whole:  # These parts cover the tails of a Pauli sum.
        budget.degrees = max(1, sample.num_units - 1)
    if expected.min() >= AMPLE and hits.all():
        return
    sizes, missed, rare = np.abs(terms.coefficients), hits == 0, expected < 1
    few = ~missed & ~rare & (expected < AMPLE)
    scale = float(sizes.max())  # Squares of coefficients may leave the float range.
    jumps = sizes[few] / scale * weights[few] / sample.num_units
    means = sums[few] / hits[few]
    mean_squares = means**2 + (1 - means**2) / fact.repetitions
    lacking = (expected[few] - hits[few]) * (1 - expected[few] / AMPLE)
    wilson = scale * math.sqrt(max(0, (jumps**2 * mean_squares) @ lacking))
    budget.add(UNMEASURED, wilson, follows=True)

    stood_in = hits[rare] / np.maximum(expected[rare], np.finfo(float).tiny)
    unseen = max(norm(sizes[missed]), float(sizes[rare] @ (1 - stood_in)) / 2)
    if unseen > LOUD * math.hypot(sample.stderr, wilson):
        budget.warnings.append(_about_missed(terms, missed, MORE))
    if unseen > NEGLIGIBLE * sample.stderr:
        budget.add(UNMEASURED, unseen)


def unmeasured_terms(budget: Budget, fact: TermMeans) -> None:
    """Allows for terms that count as 0 in a sum of means, which they bias by at most their sum.

    The interval grows by that sum, and then needs no warning. But the sum of very many terms is
    far above their likely effect, so it warns in place of widening that much. It also warns where
    the plain mean would, and wherever a design left out a term that matters.
    """
    terms, gains, hits, means, _, is_designed = fact
    missed, stderr = np.abs(terms.coefficients[hits == 0]), budget.stderr
    if missed.sum() <= NEGLIGIBLE * stderr:
        return
    # A 95% interval reaches two standard errors, so half of the sum is added to `stderr`.
    likely, added = norm(missed), float(missed.sum()) / 2
    is_many = added > max(stderr, math.sqrt(_MOST_TERMS_AT_WORST) * likely / 2)
    error_of_mean = math.hypot(stderr, norm(gains * means / np.sqrt(np.maximum(hits, 1))))
    if is_designed or is_many or likely > LOUD * error_of_mean:
        way_out = _DESIGN_FOR_THEM if is_designed else MORE
        budget.warnings.append(_about_missed(terms, hits == 0, way_out))
        budget.add(UNMEASURED, likely)
    else:
        budget.add(UNMEASURED, max(likely, math.sqrt(added) * math.sqrt(added + 2 * stderr)))


def _about_missed(terms: PauliTerms, missed: Mask, way_out: str) -> str:
    sizes = np.abs(terms.coefficients) * missed
    letters = terms.letters[sizes.argmax()]
    factors = [f"{LETTER_NAMES[letters[k]]}{k}" for k in np.flatnonzero(letters)]
    name = "*".join(factors if len(factors) <= 8 else [*factors[:7], "...", factors[-1]])
    return (
        f"No circuit measured {np.count_nonzero(sizes)} of the terms, such as {name} (by "
        f"position). They count as 0, and may add up to ±{sizes.sum():.3g}. {way_out}"
    )


def shortfall_of_weight(budget: Budget, *facts: MeasuredWeight) -> None:
    """Allows for weight that lies in circuits which were not drawn, in a mean over circuits.

    A control variate has the expectation 1, so its shortfall is an error that is known exactly. If
    its own standard error does not explain that, the error is raised until it does. The value
    lacks the shortfall times the score for each unit of weight, which in the missing circuits may
    well be twice that in the drawn ones.
    """
    for control, mean in facts:
        measured, own = float(control.values.mean()), Sample.of_mean(control.values)
        shortfall = 1 - measured
        is_significant = shortfall > _SIGNIFICANT_SHORTFALL * own.stderr
        is_ample = not is_significant and own.num_effective >= AMPLE
        if is_ample or shortfall <= _ORDINARY_SHORTFALL * own.stderr:
            continue
        slope = control.scale
        if mean is not None:
            slope = min(slope, 2 * abs(mean) / measured if measured > 0 else 0.0)
        size = slope * quadrature_rest(shortfall / _ORDINARY_SHORTFALL, own.stderr)
        budget.add(UNMEASURED, size, follows=True)
        matters = control.scale * shortfall / 2 > LOUD * budget.sample.stderr
        if matters and is_significant and shortfall > _LARGEST_QUIET_SHORTFALL:
            budget.warnings.append(_about_shortfall(measured))


def masked_shortfall(budget: Budget, *facts: MeasuredWeight) -> None:
    """Allows a thin sample one more circuit as heavy as its heaviest, with a typical score.

    A heavy circuit that scored little, as on a dephased GHZ state, fills the control variate and
    adds no variance. It can then hide that the heavy circuits which do score are missing.
    """
    for control, mean in facts:
        if mean is None or (measured := float(control.values.mean())) <= 0:
            continue
        own = mean_influences(control.values)
        thinness = max(0, 1 - Sample.of(own).num_effective / AMPLE)
        typical = min(control.scale, abs(mean) / measured) * float(own.max())
        seen = float(np.abs(np.asarray(budget.record.influences)).max())
        budget.add(UNMEASURED, thinness * quadrature_rest(typical, seen), follows=True)


def _about_shortfall(measured: float) -> str:
    return (
        f"The sample is heavy-tailed: its circuits measured only {measured:.0%} of the "
        f"observable's weight, and the rest lies in rare circuits that were not drawn. {MORE}"
    )


def unknown_tails(budget: Budget, fact: ScoresAlone) -> None:
    """Allows a thin sample one more circuit as extreme as its most extreme one."""
    values, thinness = fact.values, max(0, 1 - budget.sample.num_effective / AMPLE)
    size = thinness * float(np.abs(values - values.mean()).max()) / len(values)
    budget.add(UNMEASURED, size, follows=True)
    if looks_heavy_tailed(fact, budget.sample):
        budget.warnings.append(_HEAVY_TAILS)


def looks_heavy_tailed(scores: ScoresAlone, sample: Sample) -> bool:
    """Says whether most circuits score next to nothing, and few or none make up for that."""
    sizes = np.abs(scores.values)
    is_low = np.quantile(sizes, 0.7) < _TYPICAL_SHARE * max(scores.unit, sizes.mean())
    is_thin = sample.num_effective < _FEW_EFFECTIVE or sizes.mean() < scores.unit / 4
    return bool(is_low and is_thin)


def equal_scores(budget: Budget, fact: MeanOfScores) -> None:
    """Warns of a sample without variance, unless the cause has a warning already."""
    if not budget.warnings and budget.sample.stderr <= _ROUNDING * fact.size:
        budget.warnings.append(
            f"All circuits gave the same value, which hides their variance. {MORE}"
        )


def median_of_means(budget: Budget, fact: MeanOfScores) -> None:
    """A median is π/2 times as variable as a mean, and skewed batches move it further aside.

    Its offset from the mean keeps its sign, since that need not cancel where the means' errors do.
    """
    if (offset := fact.offset) is None:
        return
    usual = math.sqrt(math.pi / 2 - 1) * budget.stderr
    budget.add(SAMPLING, quadrature_rest(usual, offset), follows=True, estimated=True)
    ranges = budget.circuits.ranges
    budget.components.append(
        Component(SAMPLING, "median", offset, degrees=budget.degrees, ranges=ranges)
    )


def circuits_off_the_line(budget: Budget, fact: FittedLine) -> None:
    """Allows for circuits that would not lie on a fidelity's fitted line, and were not drawn.

    Any error in the state flips half of a target's stabilizers, and moves the value by about a half
    if no circuit saw those. That can come about in two ways:

    - By chance, which for m effective circuits is about 2^-m. For an error on one qubit of a
      stabilizer state, it is known whether that happened.
    - Because they lie in the tail, and then about half of the weight is missing. A smaller
      shortfall leaves only the errors that were seen, so it matters as much as the infidelity.
    """
    measured = float(fact.controls.mean())
    shortfall = max(0, 1 - measured)
    unexplained = max(0, shortfall - _ORDINARY_SHORTFALL * Sample.of_mean(fact.controls).stderr)
    missing = unexplained * min(1, abs(1 - budget.record.value) + (2 * shortfall) ** 4)
    escaped = 2 ** (-max(1, effective_size(fact.controls)) / 2) / 2
    blind = fact.is_blind * min(1, abs(budget.record.value)) / 2 / REACH
    size = max(math.hypot(missing, escaped), blind)
    if size > max(budget.stderr, _LARGEST_QUIET_UNDRAWN):
        other = _BLIND if fact.is_blind else _HEAVY_TAILS
        budget.warnings.append(_about_shortfall(measured) if missing > escaped else other)
    budget.add(UNMEASURED, size)
