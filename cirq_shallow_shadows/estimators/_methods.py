"""Which estimator serves an observable under each `method`.

    method               a Pauli sum or table    a `Projector`
    "mean"               mean                    mean
    "median_of_means"    median of means         median of means
    "matched"            ratio                   ratio if it has few terms, or else control variate
    "auto"               as "matched" where that is the better, and otherwise as "mean"

Each choice rests on the ensemble, the observable and the numbers of circuits and shots. One that
looked at the outcomes would add a bias.
"""

import dataclasses
import enum
from collections.abc import Iterator, Sequence
from typing import Literal, TypeAlias

import numpy as np

from cirq_shallow_shadows.estimators._control_variate import control_variate_record
from cirq_shallow_shadows.estimators._mean import mean_records
from cirq_shallow_shadows.estimators._ratio import ratio_records
from cirq_shallow_shadows.observables._forms import DenseOperator, PauliTerms, StabilizerSum
from cirq_shallow_shadows.observables._parsing import Form, Observable, as_form
from cirq_shallow_shadows.observables._pauli_mps import PauliMPS, PureState
from cirq_shallow_shadows.observables._projector import Projector
from cirq_shallow_shadows.scoring._routing import choice_for
from cirq_shallow_shadows.scoring._scores import SMALLEST_EIGENVALUE, Job
from cirq_shallow_shadows.scoring._simplifying import simplified
from cirq_shallow_shadows.shadows._shadow import data_of
from cirq_shallow_shadows.uncertainty._record import Record, Remark
from cirq_shallow_shadows.uncertainty._sketch import Circuits
from cirq_shallow_shadows.uncertainty._statistics import norm
from cirq_shallow_shadows.walks._evaluation import is_cheap
from cirq_shallow_shadows.walks._particles import rough_log_eigenvalues

Method: TypeAlias = Literal["mean", "median_of_means", "matched", "auto"]

# A projector is matched term by term if it has at most this many terms, and the probability that
# one of them goes unmeasured is below this.
_MOST_TERMS, _PROBABILITY_TO_MISS_A_TERM = 1024, 0.01
# A table of more terms than this is far quicker to score whole.
_MOST_TERMS_OF_A_TABLE = 2**14
# A control variate gains more with more repetitions. So "auto" spends on it up to this many times
# the mean's time for each repetition, and always so many seconds, by the router's estimate.
_TIMES_THE_MEAN, _SECONDS_ALWAYS_SPENT = 4, 10.0

_CONTROL_TOO_COSTLY = Remark(
    'This is the plain mean, since a control variate would cost too much. method="matched" insists '
    "on one."
)


class _Estimator(enum.Enum):
    MEAN = enum.auto()
    MEAN_TO_SAVE_TIME = enum.auto()
    RATIO = enum.auto()
    CONTROL_VARIATE = enum.auto()


def records_of(
    job: Job, observables: Sequence[Observable], method: Method, num_batches: int | None
) -> Iterator[Record]:
    """Yields each observable's record from random circuits. Those of one estimator share work."""
    chosen = [_choose(job, observable, method) for observable in observables]
    circuits = Circuits.of(job.shadow)
    forms = [f for kind, f in chosen if kind in (_Estimator.MEAN, _Estimator.MEAN_TO_SAVE_TIME)]
    sums = [f for kind, f in chosen if kind is _Estimator.RATIO and isinstance(f, PauliTerms)]
    means = mean_records(job, circuits, forms, num_batches)
    ratios = ratio_records(job, circuits, sums)
    for kind, form in chosen:
        if kind is _Estimator.CONTROL_VARIATE:
            yield control_variate_record(job, circuits, form)
        elif kind is _Estimator.MEAN_TO_SAVE_TIME:
            yield next(means).with_facts(_CONTROL_TOO_COSTLY)
        else:
            yield next(means if kind is _Estimator.MEAN else ratios)


def _choose(job: Job, observable: Observable, method: Method) -> tuple[_Estimator, Form]:
    """Returns the estimator, and the observable in the form that it takes."""
    form = as_form(observable, job.wiring.positions)
    if method not in ("matched", "auto"):
        return _Estimator.MEAN, form
    counts_hits = job.inverse is None and data_of(job.shadow).unitaries is None
    if isinstance(observable, Projector):
        if counts_hits and (terms := _terms_within_reach(job, form)) is not None:
            return _Estimator.RATIO, terms
        if method == "auto" and not _control_is_affordable(job, form):
            return _Estimator.MEAN_TO_SAVE_TIME, form
        return _Estimator.CONTROL_VARIATE, form
    if method == "auto":
        terms = _few_terms(form) if counts_hits else None
        if terms is not None and _ratio_is_better(job, terms):
            return _Estimator.RATIO, terms
        return _Estimator.MEAN, form
    terms = terms_to_match(observable, form)
    if job.inverse is not None:
        raise ValueError('method="matched" divides by counts, and takes no inverse.')
    if not counts_hits:
        raise ValueError(
            'method="matched" needs Clifford circuits for a Pauli sum or a Hermitian, but this '
            'shadow has other local unitaries. Use "mean".'
        )
    return _Estimator.RATIO, terms


def terms_to_match(observable: Observable, form: Form) -> PauliTerms:
    """Returns the terms of an observable that is no `Projector`, unless they are too many."""
    if isinstance(form, PauliMPS):
        form = simplified(form)
    if isinstance(form, PauliMPS | PureState):
        raise ValueError(
            'method="matched" is for Pauli sums and Projectors, not a '
            f'{type(observable).__name__} of so many terms. Use "mean".'
        )
    return form if isinstance(form, PauliTerms) else form.terms()


def _few_terms(form: Form) -> PauliTerms | None:
    """Returns an observable's terms, if it is a Pauli sum or they are quick to list."""
    if isinstance(form, PauliMPS):
        form = simplified(form)
    if isinstance(form, DenseOperator):
        count = int(np.count_nonzero(form.table))
    elif isinstance(form, StabilizerSum):
        count = sum(2 ** len(group.letters) for group in form.groups)
    else:
        return form if isinstance(form, PauliTerms) else None
    return form.terms() if count <= _MOST_TERMS_OF_A_TABLE else None


def _control_is_affordable(job: Job, projector: Form) -> bool:
    """Says whether a control variate is worth its time, which for an MPS can be most of all."""
    with_control = choice_for(dataclasses.replace(job, needs_control=True), projector)
    if with_control.refusal is not None:
        return False
    return with_control.seconds <= _SECONDS_ALWAYS_SPENT or (
        with_control.seconds
        <= _TIMES_THE_MEAN * job.repetitions * choice_for(job, projector).seconds
    )


def _ratio_is_better(job: Job, terms: PauliTerms) -> bool:
    """Compares the two estimators on a state in which every term has its full value.

    There the mean has a variance of about Σ β²·(1 - t)/(N·t), all from the choice of circuits. The
    ratio estimator has none, but counts unmeasured terms as 0, a bias of Σ |β|·(1 - t)^N.
    """
    if not len(terms.letters):
        return False
    ideal, count = job.spectrum.ideal, len(job.shadow)
    if is_cheap(ideal.walk(), terms.letters):
        probabilities = ideal.eigenvalues(terms.letters)
    else:
        probabilities = np.exp2(rough_log_eigenvalues(ideal.walk(), terms.letters))
    probabilities, sizes = (
        np.clip(probabilities, SMALLEST_EIGENVALUE, 1),
        np.abs(terms.coefficients),
    )
    sizes = sizes / sizes.max()
    bias = float(sizes @ (1 - probabilities) ** count)
    return bias <= norm(sizes * np.sqrt((1 - probabilities) / (count * probabilities)))


def _terms_within_reach(job: Job, projector: Form) -> PauliTerms | None:
    """Returns a small projector's terms, if the circuits are enough to measure each of them.

    The ratio estimator then removes all variance from the choice of circuits, also far from the
    target, where the scores do not follow one line. At one repetition that variance is too small a
    part of the error for it to pay.
    """
    if job.repetitions == 1:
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
    misses = (1 - job.spectrum.ideal.eigenvalues(terms.letters)) ** len(job.shadow)
    return terms if misses.sum() < _PROBABILITY_TO_MISS_A_TERM else None
