"""Evidence about a thin sample that its route did not give, gathered only where it is needed."""

import dataclasses

import numpy as np

from cirq_shallow_shadows._base._arrays import Floats
from cirq_shallow_shadows._base._limits import TooLargeError
from cirq_shallow_shadows.estimators._reliability import AMPLE, for_unknown_tails
from cirq_shallow_shadows.estimators._spread import SampleSpread
from cirq_shallow_shadows.observables._forms import DenseOperator, PauliTerms
from cirq_shallow_shadows.observables._parsing import Form
from cirq_shallow_shadows.observables._pauli_mps import PauliMPS
from cirq_shallow_shadows.scoring._routing import choice_for, scores_of
from cirq_shallow_shadows.scoring._sampled_terms import noise_correction
from cirq_shallow_shadows.scoring._scores import ControlVariate, Job, Scores, Tally
from cirq_shallow_shadows.shadows._shadow import data_of, shadow_of
from cirq_shallow_shadows.shadows._unitaries import measured_axes

# A dense operator's term is prominent from this many times the root mean square coefficient,
# which those of a random matrix hardly reach. Only so many of the largest are followed.
_PROMINENT, _MOST_PROMINENT = 4, 1024
# The time that a second pass may take, by the router's estimate and so on any machine alike. It
# is worth less where the values alone already give a warning.
_SECONDS_FOR_COVERAGE, _SECONDS_TO_LIFT_A_WARNING = 5.0, 0.3


def expected_hits(job: Job, tally: Tally) -> Floats:
    """Returns N·t for each term, or a lower number that is still at least `AMPLE`."""
    expected = len(job.shadow) / tally.weights  # N·f, which noise makes smaller than N·t.
    if job.spectrum.damping is not None and (few := expected < AMPLE).any():
        expected[few] *= noise_correction(job, tally.terms.letters[few])
    return expected


def prominent_terms(job: Job, form: Form) -> Tally | None:
    """Tallies the terms of a dense operator that stand out, if it has any.

    Its many small terms are seen through its coverage, which one large term hardly changes.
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


def coverage_of_long_terms(job: Job, form: Form) -> ControlVariate | None:
    """Returns how much of a Pauli sum's long terms each circuit of local unitaries measured.

    Axes n measure a string by the share Π 3·n², over its letters. Each factor has the mean 1 and,
    for Haar-random unitaries, the mean square 9/5. So N circuits are worth N·(5/9)^weight hits.
    """
    unitaries = data_of(job.shadow).unitaries
    if unitaries is None or not isinstance(form, PauliTerms):
        return None
    few = len(unitaries) * (5 / 9) ** np.count_nonzero(form.letters, axis=1) < AMPLE
    if not few.any():
        return None
    factors, sizes = 3 * np.square(measured_axes(unitaries)), np.abs(form.coefficients[few])
    shares = np.zeros(len(unitaries))
    for letters, share in zip(form.letters[few], sizes / sizes.sum()):
        support = np.flatnonzero(letters)
        shares += share * factors[:, support, letters[support] - 1].prod(axis=1)
    return ControlVariate(shares, float(sizes.sum()), True)


def coverages_of(
    job: Job, form: Form, scores: Scores, spread: SampleSpread
) -> tuple[ControlVariate, ...]:
    """Returns the scores' controls, made exact by a second pass if the sample is thin.

    The MPS route gives none unasked, and under noise those that come free have a mean above 1.
    """
    given = scores.controls
    # Past a standard error of a half, the interval already spans the range of a fidelity.
    is_useful_fidelity = spread.stderr < scores.unit / 2
    could_improve = not all(c.is_exact for c in given) if given else is_useful_fidelity
    if not could_improve:
        return given
    warns = not given and for_unknown_tails(scores, spread).doubt is not None
    if spread.carriers >= AMPLE and not warns:
        return given
    data = data_of(job.shadow)  # A coverage depends on the circuits alone, so one shot will do.
    circuits = shadow_of(dataclasses.replace(data, bits=data.bits[:, :1], records={}))
    second = dataclasses.replace(job, shadow=circuits, needs_control=True, bounds_bias=False)
    choice = choice_for(second, form)
    if choice.seconds > (_SECONDS_TO_LIFT_A_WARNING if warns else _SECONDS_FOR_COVERAGE):
        return given
    try:
        return next(scores_of(second, [form])).controls
    except TooLargeError:
        return given
