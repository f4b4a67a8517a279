"""The mean of the circuits' scores, and the median of means (Section III of the paper).

A sample that missed its rare circuits cannot show that. So with the scores goes what is known of
them beforehand, and where the route gave nothing and the sample is thin, that is gathered here.
"""

import dataclasses
from collections.abc import Iterator, Sequence

import numpy as np

from cirq_shallow_shadows._base._limits import TooLargeError
from cirq_shallow_shadows.calibration._response import Response
from cirq_shallow_shadows.estimators._facts import checksum_of, remarks_on
from cirq_shallow_shadows.observables._forms import DenseOperator, PauliTerms
from cirq_shallow_shadows.observables._parsing import Form
from cirq_shallow_shadows.observables._pauli_mps import PauliMPS
from cirq_shallow_shadows.scoring._routing import choice_for, scores_of
from cirq_shallow_shadows.scoring._sampled_terms import noise_correction
from cirq_shallow_shadows.scoring._scores import ControlVariate, Job, Scores, Tally
from cirq_shallow_shadows.shadows._order import are_sorted_by_basis, shuffled
from cirq_shallow_shadows.shadows._shadow import data_of
from cirq_shallow_shadows.shadows._unitaries import SHARE_OF_A_HIT, measured_axes
from cirq_shallow_shadows.uncertainty._rare_circuits import AMPLE, looks_heavy_tailed
from cirq_shallow_shadows.uncertainty._record import (
    MeanOfScores,
    MeasuredWeight,
    Record,
    Sample,
    ScoresAlone,
    TermHits,
)
from cirq_shallow_shadows.uncertainty._sketch import Circuits
from cirq_shallow_shadows.uncertainty._statistics import mean_influences

# A dense operator's term is prominent from this many times the root mean square coefficient,
# which those of a random matrix hardly reach. Only so many of the largest are followed.
_PROMINENT, _MOST_PROMINENT = 4, 1024
# The time that a second pass may take, by the router's estimate and so on any machine alike. It
# is worth less where the values alone already give a warning.
_SECONDS_FOR_A_CONTROL, _SECONDS_TO_LIFT_A_WARNING = 5.0, 0.3


def mean_records(
    job: Job, circuits: Circuits, forms: Sequence[Form], num_batches: int | None = None
) -> Iterator[Record]:
    """Yields each form's mean, or with `num_batches` the median of so many batch means."""
    response = Response(job, circuits)
    assessments = response.assess_forms(forms)
    is_sorted = num_batches is not None and are_sorted_by_basis(data_of(job.shadow))
    for form, assessment, scores in zip(forms, assessments, scores_of(job, forms)):
        if scores.is_constant:
            yield Record(scores.constant)
            continue
        values = scores.values[:, 0]
        mean, offset, influences = float(values.mean()), None, mean_influences(values)
        value = mean
        if num_batches is not None and num_batches > 2:
            batches = np.array_split(shuffled(values) if is_sorted else values, num_batches)
            value = float(np.median([batch.mean() for batch in batches]))
            offset = value - mean
        facts = (
            MeanOfScores(abs(values[0]), job.repetitions, offset),
            *_known_beforehand(job, form, scores),
            *response.of_scores(form, scores, assessment),
            *remarks_on(scores),
        )
        subject, bias = (
            checksum_of(scores.tally.terms if scores.tally else values),
            scores.bias_bound,
        )
        yield Record(scores.constant + value, circuits, influences, None, facts, subject, bias)


def _known_beforehand(job: Job, form: Form, scores: Scores) -> Iterator[object]:
    """Yields the facts by which the scores' tails can be judged."""
    if (tally := scores.tally or _prominent_terms(job, form)) is not None:
        expected = len(job.shadow) / tally.weights  # N·f, which noise makes smaller than N·t.
        if not job.is_ideal and (few := expected < AMPLE).any():
            expected[few] *= noise_correction(job, tally.terms.letters[few])
        yield TermHits(tally, expected, job.repetitions, is_whole=tally is scores.tally)
    if scores.tally is not None or len(job.shadow) == 1:
        return
    if (control := _control_of_long_terms(job, form)) is not None:
        yield MeasuredWeight(control)
    alone = ScoresAlone(scores.values[:, 0], scores.unit)
    if not (controls := _exact_controls(job, form, scores, alone)):
        yield alone
    for control in controls:
        yield MeasuredWeight(control, float(alone.values.mean()) if len(controls) == 1 else None)


def _prominent_terms(job: Job, form: Form) -> Tally | None:
    """Tallies the terms of a dense operator that stand out and are rare, if it has any.

    Its many small terms are seen through its control variate, which one large term hardly changes.
    """
    if isinstance(form, PauliMPS):
        form = choice_for(job, form).form
    if not isinstance(form, DenseOperator) or data_of(job.shadow).unitaries is not None:
        return None
    sizes = np.abs(form.table[1:]) / np.abs(form.table[1:]).max()
    indices = np.flatnonzero(sizes > _PROMINENT * np.sqrt(np.square(sizes).mean()))
    indices = 1 + indices[np.argsort(-sizes[indices], kind="stable")[:_MOST_PROMINENT]]
    if not len(indices):
        return None
    letters = form.letters_at(indices)
    few = len(job.shadow) * job.spectrum.ideal.eigenvalues(letters) < AMPLE
    if not few.any():
        return None
    return next(scores_of(job, [PauliTerms(letters[few], form.table[indices[few]])])).tally


def _control_of_long_terms(job: Job, form: Form) -> ControlVariate | None:
    """Returns how much of a Pauli sum's long terms each circuit of local unitaries measured.

    Axes n measure a string by the share Π 3·n², over its letters. Each factor has the mean 1.
    """
    unitaries = data_of(job.shadow).unitaries
    if unitaries is None or not isinstance(form, PauliTerms):
        return None
    few = len(unitaries) * SHARE_OF_A_HIT ** np.count_nonzero(form.letters, axis=1) < AMPLE
    if not few.any():
        return None
    factors, sizes = 3 * np.square(measured_axes(unitaries)), np.abs(form.coefficients[few])
    values = np.zeros(len(unitaries))
    for letters, share in zip(form.letters[few], sizes / sizes.sum()):
        support = np.flatnonzero(letters)
        values += share * factors[:, support, letters[support] - 1].prod(axis=1)
    return ControlVariate(values, float(sizes.sum()), True)


def _exact_controls(
    job: Job, form: Form, scores: Scores, alone: ScoresAlone
) -> tuple[ControlVariate, ...]:
    """Returns the scores' control variates, made exact by a second pass if the sample is thin.

    The MPS route gives none unasked, and under noise those that come free have a mean above 1.
    """
    given = scores.controls
    if given and all(control.is_exact for control in given):
        return given
    sample = Sample.of_mean(alone.values)
    warns = not given and looks_heavy_tailed(alone, sample)
    # Past a standard error of a half, the interval already spans the range of a fidelity.
    is_useful = given or sample.stderr < scores.unit / 2
    if not is_useful or (sample.num_effective >= AMPLE and not warns):
        return given
    second = dataclasses.replace(job.with_one_shot(), needs_control=True, bounds_bias=False)
    worth = _SECONDS_TO_LIFT_A_WARNING if warns else _SECONDS_FOR_A_CONTROL
    if choice_for(second, form).seconds > worth:
        return given
    try:
        return next(scores_of(second, [form])).controls
    except TooLargeError:
        return given
