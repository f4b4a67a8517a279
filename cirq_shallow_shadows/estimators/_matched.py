"""The matched estimator: each term's mean over the circuits that measured it."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from cirq_shallow_shadows._base._arrays import Floats, Integers
from cirq_shallow_shadows.estimators._channel_error import ChannelError
from cirq_shallow_shadows.estimators._estimate import Estimate
from cirq_shallow_shadows.estimators._reliability import FEWEST_HITS, unmeasured
from cirq_shallow_shadows.observables._forms import PauliTerms
from cirq_shallow_shadows.scoring._pauli_route import TermPass, in_batches
from cirq_shallow_shadows.scoring._scores import Job


def matched_estimates(
    job: Job, sums: Sequence[PauliTerms]
) -> Iterator[tuple[Estimate, str | None]]:
    channel_error = ChannelError(job)
    for batch in in_batches(job, sums):
        passes = TermPass(job, [terms.letters for terms in batch])
        assessments = channel_error.assess_forms(batch)
        chances = job.spectrum.ideal.eigenvalues(passes.letters)
        eigenvalues = job.spectrum.eigenvalues(passes.letters)
        undamping = np.divide(
            chances, eigenvalues, out=np.ones(len(chances)), where=eigenvalues > 0
        )
        coefficients = [t.coefficients * own for t, own in zip(batch, passes.split(undamping))]
        _, hits, totals = passes.run(coefficients)
        means = [total / np.maximum(count, 1) for total, count in zip(totals, hits)]
        # Each circuit's pull on the value, scaled so that the squares estimate its variance.
        weights = [c / np.sqrt(np.maximum(h * (h - 1), 1)) for c, h in zip(coefficients, hits)]
        pulls, _, _ = passes.run(weights, [-w * mean for w, mean in zip(weights, means)])
        ratios = passes.split(channel_error.ratios(passes.letters).T)
        for k, parts in enumerate(zip(batch, coefficients, hits, means, pulls)):
            estimate, doubt = _estimate(*parts, repetitions=job.shadow.bits.shape[1])
            if channel_error.replicates:
                contributions = coefficients[k] * means[k]
                systematic = assessments[k].residuals.error_of(contributions)
                estimate = channel_error.widened(estimate, contributions @ ratios[k], systematic)
            yield estimate, doubt or assessments[k].doubt


def _estimate(
    terms: PauliTerms, gains: Floats, hits: Integers, means: Floats, pulls: Floats, repetitions: int
) -> tuple[Estimate, str | None]:
    if not len(hits):
        return Estimate(terms.constant, 0.0), None
    scale = float(np.abs(gains).max())
    squares = np.square(gains / scale) * (hits > 0)
    shots = np.maximum(hits, 1) * float(repetitions)
    variance = np.square(pulls / scale).sum()
    # A term measured once has no spread among circuits, but its shots are binomial.
    variance += (squares * (1 - means**2) / repetitions)[hits == 1].sum()
    # Shots that all agree do not show a variance of zero: a few in as many again may differ.
    variance += (8 * squares / shots**2).max()
    stderr = scale * math.sqrt(variance)
    doubt, unseen = unmeasured(terms, hits, stderr)
    parts = squares / shots
    degrees = 1.0
    if parts.any():  # Welch and Satterthwaite's count.
        parts /= parts.sum()
        degrees = max(1, min(len(pulls) - 1, 1 / (parts**2 / np.maximum(hits - 1, 1)).sum()))
    if doubt is None and degrees < FEWEST_HITS - 1.5:
        doubt = "The terms that matter most were measured by very few circuits. Collect more."
    value = terms.constant + gains @ means
    return Estimate(value, math.hypot(stderr, unseen), 0.0, degrees), doubt
