"""The control-variate estimator of a projector, which ``method="matched"`` takes for a fidelity.

Write x for a circuit's mean score, and u for what it would score on average if the state were the
target. E[u] = 1 exactly, so x̄ - b·(ū - 1) estimates the fidelity for any slope b, and a fitted b
removes the variance from the choice of circuits. This is the idea of common randomised
measurements (Vermersch et al., arXiv:2304.12292). Fitting b leaves a bias of order 1/N.
"""

import dataclasses

import numpy as np

from cirq_shallow_shadows._base._arrays import Floats
from cirq_shallow_shadows.calibration._response import Response
from cirq_shallow_shadows.estimators._facts import checksum_of, remarks_on
from cirq_shallow_shadows.observables._forms import StabilizerSum
from cirq_shallow_shadows.observables._parsing import Form
from cirq_shallow_shadows.scoring._routing import scores_of
from cirq_shallow_shadows.scoring._scores import Job
from cirq_shallow_shadows.scoring._subgroups import misses_an_error
from cirq_shallow_shadows.shadows._shadow import data_of
from cirq_shallow_shadows.uncertainty._record import FittedLine, FlippedBit, Record
from cirq_shallow_shadows.uncertainty._sketch import Circuits
from cirq_shallow_shadows.uncertainty._statistics import (
    effective_size,
    flipped_shot,
    jackknife_influences,
)

# A circuit that measures nothing scores nothing, so the fit gets a point at the origin with the
# weight of this many circuits. It makes the estimate the stable ratio x̄/ū when circuits are few.
_ANCHOR = 30
# An error takes a shot's score from u to -u if its circuit measured one stabilizer, and to about 0
# if it measured many. This share of a full flip lies halfway.
_SHARE_FLIPPED = 3 / 4
# Which rows of `_moments` hold x.
_HOLDS_SCORES = np.array([False, False, True, False, True, False, True])[:, None]


def control_variate_record(job: Job, circuits: Circuits, projector: Form) -> Record:
    """Returns the estimate x̄ - b·(ū - 1) of a `Projector`'s form, with a jackknife."""
    job = dataclasses.replace(job, needs_control=True)
    response = Response(job, circuits)
    (assessment,) = response.assess_forms([projector])
    (scores,) = scores_of(job, [projector])
    if scores.is_constant:
        return Record(scores.constant)
    values, controls = scores.values[:, 0], scores.controls[0].values
    count, moments = len(values), _moments(values, controls)
    sums = moments.sum(axis=1, keepdims=True)
    influences = jackknife_influences(_corrected(sums - moments, max(count - 1, 1)))
    weights = None
    if response.calibration is not None:
        # The estimate is linear in x, so a circuit's weight is the estimate if it alone scored 1.
        alone = _moments(np.ones(count), controls)
        weights = _corrected(np.where(_HOLDS_SCORES, alone, sums), count)
    is_blind = False
    if isinstance(projector, StabilizerSum) and data_of(job.shadow).unitaries is None:
        is_blind = misses_an_error(job.shadow.settings, projector.groups[0])
    shots = max(1, effective_size(controls)) * job.repetitions
    facts = (
        FlippedBit(float(flipped_shot(_SHARE_FLIPPED, shots))),
        FittedLine(controls, is_blind),
        *response.of_scores(projector, scores, assessment, weights),
        *remarks_on(scores),
    )
    value = scores.constant + float(_corrected(sums, count)[0])
    # An approximate inverse biases both x and u, and the slope is at most about 1.
    bias = 2 * scores.bias_bound
    return Record(value, circuits, influences, None, facts, checksum_of(controls), bias)


def _moments(values: Floats, controls: Floats) -> Floats:
    """Returns each circuit's terms of the sums that `_corrected` needs, shape (7, circuits).

    The fit's weights are 1/(1 + u), since a score's variance grows with u. Without them a single
    circuit from the tail would set the slope.
    """
    weights = 1 / (1 + np.abs(controls))
    w_u, w_x = weights * controls, weights * values
    return np.stack([weights, w_u, w_x, w_u * controls, w_u * values, controls, values])


def _corrected(sums: Floats, count: int) -> Floats:
    """Returns x̄ - b·(ū - 1) from sums (7, ...) of `_moments` over `count` circuits."""
    w, w_u, w_x, w_uu, w_ux, u, x = sums
    variance = w_uu - w_u**2 / (w + _ANCHOR)
    covariance = w_ux - w_u * w_x / (w + _ANCHOR)
    # Where no circuit measured anything, there is no slope.
    slope = np.where(variance > 0, covariance, 0) / np.where(variance > 0, variance, 1)
    return np.asarray((x - slope * (u - count)) / count)
