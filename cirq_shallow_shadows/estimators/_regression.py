"""The matched estimator of a projector: scores corrected by the luck of the drawn circuits.

Write x for a circuit's mean score, and u for what it would score on average if the state were the
target. E[u] = 1 exactly, so x̄ - b·(ū - 1) estimates the fidelity for any slope b, and a fitted b
removes the part of the error that comes from which circuits were drawn. This is the idea of common
randomised measurements (Vermersch et al., arXiv:2304.12292). Fitting b leaves a bias of order 1/N.
"""

import dataclasses
import functools
import math

import numpy as np

from cirq_shallow_shadows._base._arrays import Floats
from cirq_shallow_shadows.estimators import _reliability
from cirq_shallow_shadows.estimators._channel_error import ChannelError
from cirq_shallow_shadows.estimators._reliability import Allowance
from cirq_shallow_shadows.estimators._spread import spread_of
from cirq_shallow_shadows.observables._forms import PauliTerms, StabilizerSum
from cirq_shallow_shadows.observables._parsing import Form
from cirq_shallow_shadows.observables._pauli_mps import PureState
from cirq_shallow_shadows.scoring._routing import choice_for, scores_of
from cirq_shallow_shadows.scoring._scores import Job, Scores
from cirq_shallow_shadows.shadows._shadow import data_of
from cirq_shallow_shadows.uncertainty._estimate import Estimate, Judged

# A circuit that measures nothing scores nothing, so the fit gets a point at the origin with the
# weight of this many circuits. It makes the estimate the stable ratio x̄/ū when circuits are few.
_ANCHOR = 30
# Shots that all agree do not show a variance of zero: this many of them might have differed.
_UNSEEN_SHOTS = 2.5
# An allowance for undrawn circuits warns once it passes the rest of the error bar, and this.
_LARGEST_QUIET_UNDRAWN = 0.1
# A projector is matched term by term if it has at most this many terms, and the chance that one
# of them goes unmeasured is below this.
_MOST_TERMS, _CHANCE_TO_MISS_A_TERM = 1024, 0.01


def terms_within_reach(job: Job, projector: Form) -> PauliTerms | None:
    """Returns a small projector's terms, if the circuits are enough to measure each of them.

    Matching each term then removes all of the luck, also far from the target, where the scores do
    not follow one line. The choice rests on the ensemble and not on the draw, so it adds no bias.
    At one repetition the luck is too small a part of the error for that to pay.
    """
    data = data_of(job.shadow)
    if data.unitaries is not None or job.inverse is not None or job.repetitions == 1:
        return None
    if (
        isinstance(projector, StabilizerSum)
        and 2 ** len(projector.groups[0].letters) <= _MOST_TERMS
    ):
        terms = projector.terms()
    elif isinstance(projector, PureState) and 4 ** len(projector.positions) <= _MOST_TERMS:
        terms = projector.dense().terms()
    else:
        return None
    if choice_for(job, terms).is_sampled:
        return None
    chances = job.spectrum.ideal.eigenvalues(terms.letters)
    return terms if ((1 - chances) ** len(job.shadow)).sum() < _CHANCE_TO_MISS_A_TERM else None


def matched_projector(job: Job, projector: Form) -> Judged:
    """Returns the estimate x̄ - b·(ū - 1) of a `Projector`'s form."""
    job = dataclasses.replace(job, needs_control=True)
    channel_error = ChannelError(job)
    (assessment,) = channel_error.assess_forms([projector])
    (scores,) = scores_of(job, [projector])
    if scores.is_constant:
        return Judged(Estimate(scores.constant, 0.0))
    judged = _regressed(scores, job.repetitions)
    value_of = functools.partial(_matched_value, shares=scores.controls[0].values)
    return channel_error.applied(judged, projector, scores, assessment, value_of)


def _matched_value(values: Floats, shares: Floats) -> float:
    """Returns x̄ - b·(ū - 1), given x and u of each circuit."""
    return float(_corrected(_moments(values, shares).sum(axis=1), len(values)))


def _regressed(scores: Scores, repetitions: int) -> Judged:
    """Returns the value, and the jackknife's error bar with allowances for what it cannot see."""
    values, shares = scores.values[:, 0], scores.controls[0].values
    count, value = len(values), scores.constant + _matched_value(values, shares)
    if count == 1:
        return Judged(Estimate(value, math.inf, scores.bias_bound, 1), _reliability.ONE_CIRCUIT)
    moments = _moments(values, shares)
    without_each = _corrected(moments.sum(axis=1, keepdims=True) - moments, count - 1)
    spread = spread_of((count - 1) * without_each)
    own = math.hypot(spread.stderr, _UNSEEN_SHOTS / (_effective_circuits(shares) * repetitions))
    doubt, undrawn = _for_undrawn_circuits(shares, value, own)
    # An approximate inverse biases both x and u, and the slope is at most about 1.
    bias_bound = 2 * scores.bias_bound
    stderr = math.hypot(own, undrawn)
    doubt = _reliability.joined(doubt, _reliability.about_bias(bias_bound, stderr))
    return Judged(Estimate(value, stderr, bias_bound, spread.degrees), doubt)


def _moments(values: Floats, shares: Floats) -> Floats:
    """Returns each circuit's terms of the sums that `_corrected` needs, shape (7, circuits).

    The fit's weights are 1/(1 + u), since a score's variance grows with u. Without them a single
    circuit from the tail would set the slope.
    """
    weights = 1 / (1 + np.abs(shares))
    w_u, w_x = weights * shares, weights * values
    return np.stack([weights, w_u, w_x, w_u * shares, w_u * values, shares, values])


def _corrected(sums: Floats, count: int) -> Floats:
    """Returns x̄ - b·(ū - 1) from sums (7, ...) of `_moments` over `count` circuits."""
    w, w_u, w_x, w_uu, w_ux, u, x = sums
    variance = w_uu - w_u**2 / (w + _ANCHOR)
    covariance = w_ux - w_u * w_x / (w + _ANCHOR)
    # Where no circuit measured anything, there is no slope.
    slope = np.where(variance > 0, covariance, 0) / np.where(variance > 0, variance, 1)
    return np.asarray((x - slope * (u - count)) / count)


def _effective_circuits(shares: Floats) -> float:
    """Returns (Σu)²/Σu²: how many circuits of equal weight the sample is worth."""
    largest = float(np.abs(shares).max())
    if not largest:
        return 1.0
    return max(1.0, float((shares / largest).sum() ** 2 / np.square(shares / largest).sum()))


def _for_undrawn_circuits(shares: Floats, value: float, stderr: float) -> Allowance:
    """Allows for circuits that would not lie on the fitted line, and were not drawn.

    Any error in the state flips half of a target's stabilizers, and moves the value by about a half
    if no circuit saw those. That can come about in two ways:

    - By chance, which for m effective circuits is about 2^-m.
    - Because they lie in the tail, and then about half of the weight is missing. A smaller
      shortfall leaves only the errors that were seen, so it matters as much as the infidelity.
    """
    measured = float(shares.mean())
    shortfall = max(0, 1 - measured)
    unexplained = max(0, shortfall - _reliability.ORDINARY_LUCK * spread_of(shares).stderr)
    missing = unexplained * min(1, abs(1 - value) + (2 * shortfall) ** 4)
    escaped = 2 ** (-_effective_circuits(shares) / 2) / 2
    size = math.hypot(missing, escaped)
    if size <= max(stderr, _LARGEST_QUIET_UNDRAWN):
        return Allowance(None, size)
    doubt = (
        _reliability.about_shortfall(measured) if missing > escaped else _reliability.HEAVY_TAILS
    )
    return Allowance(doubt, size)
