"""Choosing a route for each observable."""

from collections.abc import Iterator, Sequence

import numpy as np

from cirq_shallow_shadows.estimators._dense_route import dense_scores
from cirq_shallow_shadows.estimators._pauli_route import pauli_scores
from cirq_shallow_shadows.estimators._scores import Job, Scores
from cirq_shallow_shadows.estimators._stabilizer_route import stabilizer_scores
from cirq_shallow_shadows.observables._forms import DenseOperator, PauliTerms, StabilizerSum
from cirq_shallow_shadows.observables._parsing import Form

_FEW_TERMS = 64


def scores_of(job: Job, forms: Sequence[Form]) -> Iterator[Scores]:
    """Yields the scores of each form in turn. All Pauli sums share their passes over the data."""
    forms = [_simplest(form) for form in forms]
    from_terms = pauli_scores(job, [form for form in forms if isinstance(form, PauliTerms)])
    for form in forms:
        if isinstance(form, PauliTerms):
            yield next(from_terms)
        elif isinstance(form, StabilizerSum):
            yield stabilizer_scores(job, form)
        else:
            yield dense_scores(job, form)


def _simplest(form: Form) -> Form:
    if isinstance(form, DenseOperator) and np.count_nonzero(form.table) <= _FEW_TERMS:
        return form.terms()
    if isinstance(form, StabilizerSum) and all(len(group.letters) <= 1 for group in form.groups):
        return form.terms()
    return form
