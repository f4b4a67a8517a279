"""Signs that a sample cannot support its own error bar."""

import math
from typing import NamedTuple

import numpy as np

from cirq_shallow_shadows._base._arrays import Floats, Integers
from cirq_shallow_shadows.cliffords._paulis import LETTER_NAMES
from cirq_shallow_shadows.observables._forms import PauliTerms
from cirq_shallow_shadows.scoring._scores import Coverage, Scores, Tally

# Terms that can move the value by less than this share of the error bar need no warning.
NEGLIGIBLE = 0.1
FEWEST_HITS = 5
# A sample is heavy-tailed if few circuits carry its variance while the typical one is worth little.
_FEW_CARRIERS = 12
_TYPICAL_SHARE = 0.05
_MORE = "Collect more circuits, or choose a depth that suits the observable."
_HEAVY = (
    "The sample is heavy-tailed: a few circuits carry its variance, and rarer ones that would "
    f"carry more are likely missing. {_MORE}"
)


class Spread(NamedTuple):
    """A mean's standard error, and the effective number of circuits that carry its variance."""

    stderr: float
    carriers: float


def spread_of(deviations: Floats) -> Spread:
    count, scale = len(deviations), float(np.abs(deviations).max())
    if count == 1 or scale == 0:
        return Spread(math.inf if count == 1 else 0.0, 0.0)
    squares = np.square(deviations / scale)  # Scaled, since squares may leave the float range.
    total = float(squares.sum())
    carriers = total**2 / float(np.square(squares).sum())
    return Spread(scale * math.sqrt(total / (count * (count - 1))), carriers)


def doubt_about(scores: Scores, spread: Spread) -> tuple[str | None, float]:
    """Returns the weightiest doubt, and an allowance to add to the error bar in quadrature."""
    if len(scores.values) == 1:
        return "One circuit gives no error bar, whatever its repetitions. Collect more circuits.", 0
    hits = math.inf
    if (tally := scores.tally) is not None:
        doubt, unseen = unmeasured(tally.terms, tally.hits, spread.stderr)
        if doubt:
            return doubt, unseen
        if (hits := _effective_hits(tally)) < FEWEST_HITS:
            return f"The terms that matter most were measured only {hits:.0f} times. {_MORE}", 0
    doubts = [_shortfall(coverage, spread.stderr) for coverage in scores.coverages]
    if spread.stderr <= 1e-14 * abs(scores.values[0, 0]):
        doubts.append(f"All circuits gave the same value, which hides its spread. {_MORE}")
    # Among few hits, one circuit stands out by mere chance.
    elif not scores.coverages and hits >= 10 * FEWEST_HITS and _looks_heavy(scores, spread):
        doubts.append(_HEAVY)
    found = [doubt for doubt in doubts if doubt][:1]
    if scores.bias_bound > spread.stderr / 2:
        found.append(
            f"The bias bound {scores.bias_bound:.2g} rivals the error bar {spread.stderr:.2g}. "
            "Pass a better inverse, from channel.inverse with a smaller tolerance."
        )
    return " ".join(found) or None, 0


def unmeasured(terms: PauliTerms, hits: Integers, stderr: float) -> tuple[str | None, float]:
    """Returns a doubt about terms that no circuit measured, and the size of what they may add."""
    missed = np.abs(terms.coefficients) * (hits == 0)
    if missed.sum() <= NEGLIGIBLE * stderr:
        return None, 0
    letters = terms.letters[missed.argmax()]
    factors = [f"{LETTER_NAMES[letters[k]]}{k}" for k in np.flatnonzero(letters)]
    name = "*".join(factors if len(factors) <= 8 else [*factors[:7], "...", factors[-1]])
    return (
        f"No circuit measured {np.count_nonzero(missed)} of the {len(missed)} terms, such as "
        f"{name} (by position). They count as 0, and may add up to ±{missed.sum():.3g}. {_MORE}"
    ), math.hypot(*missed[missed > 0])


def _effective_hits(tally: Tally) -> float:
    """Counts measurements, each by the variance that it carries."""
    seen = tally.hits > 0
    sizes = np.abs(tally.terms.coefficients[seen] * tally.weights[seen])
    if not seen.any():
        return 0
    squares = np.square(sizes / sizes.max())
    return float((squares @ tally.hits[seen]) ** 2 / (np.square(squares) @ tally.hits[seen]))


def _shortfall(coverage: Coverage, stderr: float) -> str | None:
    mean = float(coverage.shares.mean())
    spread = spread_of(coverage.shares - mean)
    noise = max(spread.stderr, stderr / coverage.scale, 1e-9)
    is_thin = spread.carriers < _FEW_CARRIERS
    if 1 - mean > (2 if is_thin else 4) * noise:
        return (
            f"The sample is heavy-tailed: its circuits measured only {mean:.0%} of the "
            f"observable's weight, and the rest lies in rare circuits that were not drawn. {_MORE}"
        )
    matters = coverage.scale > NEGLIGIBLE * stderr or spread.stderr * coverage.scale > stderr / 2
    if is_thin and matters and np.quantile(coverage.shares, 0.7) < _TYPICAL_SHARE:
        return _HEAVY
    return None


def _looks_heavy(scores: Scores, spread: Spread) -> bool:
    """Judges by the values alone, where a route gives no coverage."""
    if scores.tally is not None:
        return spread.carriers < 1.5
    if spread.carriers < FEWEST_HITS:
        return True
    sizes = np.abs(scores.values)
    is_low = np.quantile(sizes, 0.7) < _TYPICAL_SHARE * max(scores.unit, sizes.mean())
    return bool(is_low and (spread.carriers < _FEW_CARRIERS or sizes.mean() < scores.unit / 4))
