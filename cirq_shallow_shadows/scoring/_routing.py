"""Scoring observables by the routes that `_choice` picks."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from cirq_shallow_shadows._base._limits import TooLargeError, check_time
from cirq_shallow_shadows._base._parallel import progress_bar
from cirq_shallow_shadows.observables._forms import (
    DenseOperator,
    PauliTerms,
    StabilizerGroup,
    StabilizerSum,
)
from cirq_shallow_shadows.observables._parsing import Form
from cirq_shallow_shadows.observables._pauli_mps import PauliMPS
from cirq_shallow_shadows.scoring import _costs, _stabilizer_route
from cirq_shallow_shadows.scoring._choice import Choice, Route, Step, choose_route
from cirq_shallow_shadows.scoring._dense_route import dense_scores
from cirq_shallow_shadows.scoring._mps_route import mps_scores
from cirq_shallow_shadows.scoring._pauli_route import pauli_scores
from cirq_shallow_shadows.scoring._sampled_terms import sampled_term_scores
from cirq_shallow_shadows.scoring._scores import Job, Scores
from cirq_shallow_shadows.scoring._unitary_route import unitary_scores
from cirq_shallow_shadows.scoring._vector_route import vector_scores
from cirq_shallow_shadows.shadows._shadow import data_of

_GROUP_ROUTES: dict[Route, Callable[[Job, StabilizerGroup, float], Scores]] = {
    Route.CLOSED_FORM: _stabilizer_route.closed_form_scores,
    Route.LISTED: _stabilizer_route.listed_scores,
    Route.PARTICLE_FILTER: _stabilizer_route.particle_filter_scores,
    Route.TRELLIS: _stabilizer_route.trellis_scores,
}


def choice_for(job: Job, form: Form) -> Choice:
    """Returns `choose_route` for a job's data and options."""
    if data_of(job.shadow).unitaries is not None:  # One route serves all forms, and limits itself.
        step = Step(Route.UNITARY, _costs.unitary_seconds(job.wiring, job.repetitions))
        return Choice(form, (step,), step.seconds(len(job.shadow)))
    return choose_route(
        form,
        job.spectrum,
        len(job.shadow),
        job.repetitions,
        has_inverse=job.inverse is not None,
        needs_control=job.needs_control,
        settings=job.shadow.settings,
    )


def scores_of(job: Job, forms: Sequence[Form]) -> Iterator[Scores]:
    """Yields the scores of each form in turn. Pauli sums share their passes over the data.

    Raises:
        ValueError: Before any is scored, if one has no route.
        TooLargeError: Likewise, if one or all of them would pass the limit on memory or time.
    """
    choices = [choice_for(job, form) for form in forms]
    for choice in choices:
        if choice.refusal is not None:
            raise choice.refusal
    sums = [(each.route, each.form) for each in choices if isinstance(each.form, PauliTerms)]
    shared: dict[Route | None, Iterator[Scores]] = {
        Route.TERMS: pauli_scores(job, [terms for route, terms in sums if route is Route.TERMS]),
        Route.SAMPLED_TERMS: sampled_term_scores(
            job, [terms for route, terms in sums if route is Route.SAMPLED_TERMS]
        ),
    }
    alone = [choice for choice in choices if choice.route not in shared]
    seconds = len(job.shadow) * sum(choice.seconds_per_circuit for choice in alone)
    check_time(seconds, f"Scoring {len(forms):,} observables", "Estimate fewer at a time.")
    with progress_bar(
        len(alone), "estimating", "observable", None if len(alone) > 1 else False
    ) as bar:
        for choice in choices:
            if choice.route in shared:
                yield next(shared[choice.route])
            else:
                scores = _scores_by(job, choice)
                bar.update()
                yield scores


def _scores_by(job: Job, choice: Choice) -> Scores:
    form = choice.form
    if choice.route is Route.UNITARY:
        return unitary_scores(job, form)
    if isinstance(form, PauliTerms):
        return next(pauli_scores(job, [form]))
    if isinstance(form, StabilizerSum):
        return _sum_of_groups(job, form, choice.steps)
    if isinstance(form, DenseOperator):
        return dense_scores(job, form)
    if isinstance(form, PauliMPS):
        return mps_scores(job, form)
    if choice.route is Route.VECTOR:
        return vector_scores(job, form.vector())
    return mps_scores(job, form.pauli_mps(), (form.num_qubits - len(form.positions)) / 2)


def _sum_of_groups(job: Job, form: StabilizerSum, steps: Sequence[Step]) -> Scores:
    values = np.zeros((len(job.shadow), job.repetitions if job.per_shot else 1))
    controls, bias, is_sampled, is_bias_sampled = [], 0.0, False, False
    for weight, group, step in zip(form.weights, form.groups, steps):
        own = _group_scores(job, group, step)
        values += weight * own.values
        controls.append(own.controls[0]._replace(scale=abs(weight)))
        bias, is_sampled = bias + abs(weight) * own.bias_bound, is_sampled or own.is_sampled
        is_bias_sampled |= own.is_bias_sampled
    return Scores(
        form.constant, values, None, tuple(controls), bias, 0.0, is_sampled, is_bias_sampled
    )


def _group_scores(job: Job, group: StabilizerGroup, step: Step) -> Scores:
    try:
        return _GROUP_ROUTES[step.route](job, group, step.per_circuit)
    except TooLargeError:
        if job.inverse is not None or job.wiring.is_global:
            raise
    # The data has a wider subgroup or light cone than the probe had. The filter takes any.
    return _stabilizer_route.particle_filter_scores(job, group, step.per_circuit)
