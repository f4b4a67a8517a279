"""The mean and the median of means. The circuit is the unit of every error bar and batch."""

import dataclasses
import math
from collections.abc import Iterator, Sequence

import numpy as np

from cirq_shallow_shadows._base._arrays import Floats
from cirq_shallow_shadows.estimators import _evidence, _reliability
from cirq_shallow_shadows.estimators._channel_error import ChannelError
from cirq_shallow_shadows.estimators._reliability import Allowance
from cirq_shallow_shadows.estimators._spread import SampleSpread, spread_of
from cirq_shallow_shadows.observables._parsing import Form
from cirq_shallow_shadows.scoring._routing import scores_of
from cirq_shallow_shadows.scoring._scores import Job, Scores
from cirq_shallow_shadows.uncertainty._estimate import Estimate, Judged

# Equal scores that were summed in different orders differ by at most about this share.
_SPREAD_OF_ROUNDING = 1e-14


def mean_estimates(job: Job, forms: Sequence[Form], num_batches: int | None) -> Iterator[Judged]:
    """Yields each form's mean, or with `num_batches` the median of so many batch means."""
    channel_error = ChannelError(job)
    assessments = channel_error.assess_forms(forms)
    for form, assessment, scores in zip(forms, assessments, scores_of(job, forms)):
        judged = _mean(job, form, scores)
        if num_batches is not None and num_batches > 2 and not scores.is_constant:
            judged = judged._replace(estimate=_median(judged.estimate, scores, num_batches))
        yield channel_error.applied(judged, form, scores, assessment, _average)


def _average(values: Floats) -> float:
    return float(values.mean())


def _mean(job: Job, form: Form, scores: Scores) -> Judged:
    """Returns the mean. Its error bar is the textbook one, unless the sample is thin."""
    if scores.is_constant:
        return Judged(Estimate(scores.constant, 0.0))
    values = scores.values[:, 0]
    value, spread = scores.constant + _average(values), spread_of(values)
    if len(values) == 1:
        return Judged(Estimate(value, math.inf, scores.bias_bound, 1), _reliability.ONE_CIRCUIT)
    allowances = _allowances(job, form, scores, spread)
    stderr = math.hypot(spread.stderr, *(allowance.size for allowance in allowances))
    doubt = next(filter(None, (allowance.doubt for allowance in allowances)), None)
    if doubt is None and spread.stderr <= _SPREAD_OF_ROUNDING * abs(values[0]):
        doubt = f"All circuits gave the same value, which hides its spread. {_reliability.MORE}"
    doubt = _reliability.joined(doubt, _reliability.about_bias(scores.bias_bound, stderr))
    # The allowance for rare terms already covers the tails of a Pauli sum.
    degrees = spread.degrees if scores.tally is None else len(values) - 1
    return Judged(Estimate(value, stderr, scores.bias_bound, degrees), doubt)


def _allowances(job: Job, form: Form, scores: Scores, spread: SampleSpread) -> list[Allowance]:
    """Returns the allowances that the evidence about a form calls for, the most specific first."""
    allowances = []
    if (tally := scores.tally or _evidence.prominent_terms(job, form)) is not None:
        expected = _evidence.expected_hits(job, tally)
        allowances.append(_reliability.for_rare_terms(tally, expected, spread, job.repetitions))
    if scores.tally is not None:
        return allowances
    if (coverage := _evidence.coverage_of_long_terms(job, form)) is not None:
        allowances.append(_reliability.for_shortfall(coverage, spread.stderr, None))
    if not (controls := _evidence.coverages_of(job, form, scores, spread)):
        return [*allowances, _reliability.for_unknown_tails(scores, spread)]
    mean = _average(scores.values) if len(controls) == 1 else None
    return allowances + [_reliability.for_shortfall(c, spread.stderr, mean) for c in controls]


def _median(mean: Estimate, scores: Scores, num_batches: int) -> Estimate:
    """Returns the median of batch means, as in Section III of the paper, given the plain mean."""
    batches = np.array_split(scores.values[:, 0], num_batches)
    value = scores.constant + float(np.median([batch.mean() for batch in batches]))
    # A median is π/2 times as variable as a mean, and skewed batches pull it further aside.
    stderr = max(math.sqrt(math.pi / 2) * mean.stderr, math.hypot(mean.stderr, value - mean.value))
    return dataclasses.replace(mean, value=value, stderr=stderr)
