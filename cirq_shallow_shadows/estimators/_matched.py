"""The matched estimator of a Pauli sum: each term's mean over the circuits that measured it.

The mean divides a term's scores by the hits that are expected, N·t, and this by those that there
were. That removes the noise of the count, which is most of the error when repetitions are many.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from cirq_shallow_shadows._base._arrays import Floats, Integers
from cirq_shallow_shadows.estimators._channel_error import ChannelError
from cirq_shallow_shadows.estimators._reliability import ONE_CIRCUIT, for_unmatched_terms
from cirq_shallow_shadows.observables._forms import PauliTerms
from cirq_shallow_shadows.scoring._pauli_route import TermPass, in_batches
from cirq_shallow_shadows.scoring._sampled_terms import noise_correction
from cirq_shallow_shadows.scoring._scores import Job
from cirq_shallow_shadows.uncertainty._estimate import Estimate, Judged

# Shots that all agree do not show a variance of zero. By the rule of three, 3 in as many again may
# differ, which moves a mean of M shots by 6/M: that is two standard errors of about √8/M.
_VARIANCE_OF_UNSEEN_SHOTS = 8


class _Measured(NamedTuple):
    """What the circuits showed of one Pauli sum.

    Attributes:
        gains: Each term's coefficient, times t/f to undo the noise.
        hits: How many circuits measured each term.
        means: Each term's mean outcome over those circuits, or 0.
        pulls: Each circuit's pull on the value, scaled so that the squares add up to its variance.
    """

    gains: Floats
    hits: Integers
    means: Floats
    pulls: Floats


def matched_estimates(job: Job, sums: Sequence[PauliTerms]) -> Iterator[Judged]:
    """Yields the estimate of each sum. They share two passes over the data."""
    channel_error = ChannelError(job)
    for batch in in_batches(job, sums):
        assessments = channel_error.assess_forms(batch)
        for terms, assessment, measured in zip(batch, assessments, _measure(job, batch)):
            judged = _estimate(terms, measured, job.repetitions)
            parts = measured.gains * measured.means
            yield channel_error.applied_to_terms(judged, terms, parts, assessment)


def _measure(job: Job, sums: Sequence[PauliTerms]) -> Iterator[_Measured]:
    """Finds each term's mean in a first pass, and each circuit's deviation from it in a second."""
    passes = TermPass(job, [terms.letters for terms in sums])
    factors = passes.split(noise_correction(job, passes.letters))
    gains = [terms.coefficients * factor for terms, factor in zip(sums, factors)]
    _, hits, totals = passes.run(gains)
    means = [total / np.maximum(count, 1) for total, count in zip(totals, hits)]
    # The variance of a mean of h values is Σ deviation² / (h·(h - 1)).
    weights = [gain / np.sqrt(np.maximum(h * (h - 1), 1)) for gain, h in zip(gains, hits)]
    pulls, _, _ = passes.run(weights, [-weight * mean for weight, mean in zip(weights, means)])
    return map(_Measured, gains, hits, means, pulls)


def _estimate(terms: PauliTerms, measured: _Measured, repetitions: int) -> Judged:
    """Returns Σ gain · mean. Its variance is that among circuits, and what those cannot show."""
    gains, hits, means, pulls = measured
    if not len(hits):
        return Judged(Estimate(terms.constant, 0.0))
    scale = float(np.abs(gains).max())  # Squares of coefficients may leave the float range.
    squares = np.square(gains / scale) * (hits > 0)
    shots = np.maximum(hits, 1) * float(repetitions)
    binomial = squares * (1 - means**2) / shots
    floor = _VARIANCE_OF_UNSEEN_SHOTS * (squares / shots**2).max()
    # A term measured once has no spread among circuits, but its shots are binomial.
    variance = np.square(pulls / scale).sum() + binomial[hits == 1].sum() + floor
    stderr = scale * math.sqrt(variance)
    luck = scale * math.sqrt(variance + squares @ (means**2 / np.maximum(hits, 1)))
    doubt, unseen = for_unmatched_terms(terms, hits, stderr, luck)
    # Which terms carry the variance? All alike, if a chip's circuits differ in their noise. But of
    # shot noise those near ±1 have none, and a rare term may carry it all. The worse case counts.
    degrees = min(_degrees(squares / shots, hits), _degrees(binomial, hits, floor), len(pulls) - 1)
    value = terms.constant + float(gains @ means)
    estimate = Estimate(value, math.hypot(stderr, unseen), 0.0, max(1, degrees) if floor else 1)
    return Judged(estimate, ONE_CIRCUIT if len(pulls) == 1 else doubt)


def _degrees(variances: Floats, hits: Integers, known: float = 0.0) -> float:
    """Returns Welch and Satterthwaite's degrees of freedom for a sum of the terms' variances.

    Each is estimated from its term's hits, and `known` is a further part that is certain.
    """
    shares = variances / (variances.sum() + known or 1)
    uncertainty = float((shares**2 / np.maximum(hits - 1, 1)).sum())
    return 1 / uncertainty if uncertainty else math.inf
