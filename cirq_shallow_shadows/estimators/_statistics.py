"""From scores to an estimate. The circuit is the unit of every error bar and batch."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from cirq_shallow_shadows._base._arrays import Floats
from cirq_shallow_shadows.estimators import _reliability
from cirq_shallow_shadows.estimators._channel_error import ChannelError
from cirq_shallow_shadows.estimators._estimate import Estimate, Judged
from cirq_shallow_shadows.observables._parsing import Form
from cirq_shallow_shadows.scoring._routing import scores_of
from cirq_shallow_shadows.scoring._scores import Job, Scores


def mean_estimates(
    job: Job, forms: Sequence[Form], num_batches: int | None
) -> Iterator[tuple[Estimate, str | None]]:
    """Yields each form's estimate, and any doubt about its error bar."""
    channel_error = ChannelError(job)
    assessments = channel_error.assess_forms(forms)
    for form, assessment, scores in zip(forms, assessments, scores_of(job, forms)):
        judged = Judged(*_summarise(scores, num_batches))
        yield channel_error.applied(judged, form, scores, assessment, lambda x: float(x.mean()))


def _summarise(scores: Scores, num_batches: int | None) -> tuple[Estimate, str | None]:
    """Returns the mean, or the median of batch means, and any doubt about its error bar."""
    if scores.is_constant:
        return Estimate(scores.constant, 0.0), None
    values = scores.values[:, 0]
    value = mean = float(values.mean())
    spread = _reliability.spread_of(values - mean)
    stderr = spread.stderr
    doubt, unseen = _reliability.doubt_about(scores, spread)
    if num_batches is not None and num_batches > 2:
        value = _median_of_means(values, num_batches)
        # A median is π/2 times as variable as a mean, and skewed batches pull it further aside.
        stderr = max(math.sqrt(math.pi / 2) * stderr, math.hypot(stderr, value - mean))
    stderr = math.hypot(stderr, unseen)
    degrees = max(1, len(values) - 1)
    return Estimate(scores.constant + value, stderr, scores.bias_bound, degrees), doubt


def _median_of_means(values: Floats, num_batches: int) -> float:
    return float(np.median([batch.mean() for batch in np.array_split(values, num_batches)]))
