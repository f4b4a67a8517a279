"""What the bounds ask about an observable's form: is it a projector, and can it be listed?"""

import math

import numpy as np

from cirq_shallow_shadows.observables._forms import (
    DenseOperator,
    PauliTerms,
    StabilizerGroup,
    StabilizerSum,
)
from cirq_shallow_shadows.observables._parsing import Form, as_pauli_mps
from cirq_shallow_shadows.observables._pauli_mps import PauliMPS, PureState

# Their letters and eigenvalues take about a second. All terms of 10 qubits are just inside.
_MOST_TERMS_TO_LIST = 2**20


def count_terms(form: Form) -> float:
    """Returns how many Pauli terms a form has at most, or infinity for a chain of tensors."""
    if isinstance(form, PauliTerms):
        return len(form.letters)
    if isinstance(form, DenseOperator):
        return int(np.count_nonzero(form.table))
    if isinstance(form, StabilizerSum):
        return float(sum(2 ** min(len(group.letters), 99) for group in form.groups))
    return math.inf


def listed(form: Form) -> PauliTerms | None:
    """Returns the terms of a form that has at most about a million, and otherwise None."""
    if isinstance(form, PauliTerms):
        return form
    if isinstance(form, PauliMPS | PureState) or count_terms(form) > _MOST_TERMS_TO_LIST:
        return None
    return form.terms()


def stabilizer_group(form: Form) -> StabilizerGroup | None:
    """Returns the group of a form that is one stabilizer projector, and otherwise None."""
    if isinstance(form, StabilizerSum) and form.weights == (1,) and not form.constant:
        return form.groups[0]
    return None


def projector_qubits(form: Form) -> int | None:
    """Returns k if the form is a projector on a share 2^-k of the space, and otherwise None."""
    if isinstance(form, PureState) or (isinstance(form, DenseOperator) and form.is_pure_state):
        return len(form.positions)
    return None if (group := stabilizer_group(form)) is None else len(group.letters)


def identity_share(form: Form) -> float | None:
    """Returns the identity's coefficient 2^-k in a projector, and None for any other form."""
    return None if (size := projector_qubits(form)) is None else 2.0**-size


def constant_of(form: Form) -> float:
    """Returns the identity's coefficient in any form."""
    if isinstance(form, PureState):
        return float(2.0 ** -len(form.positions))
    if isinstance(form, DenseOperator):
        return float(form.table[0])
    if isinstance(form, StabilizerSum):
        shares = (weight * 2.0 ** -len(g.letters) for weight, g in zip(form.weights, form.groups))
        return float(form.constant + sum(shares))
    return form.constant


def traceless(form: Form) -> Form:
    """Returns the observable without its identity part."""
    if isinstance(form, DenseOperator):
        return DenseOperator(form.num_qubits, form.positions, np.append(0, form.table[1:]))
    terms = listed(form)
    return as_pauli_mps(form).traceless() if terms is None else terms.with_constant(0)
