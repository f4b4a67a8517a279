"""Giving an operator the form that is quickest to work with exactly."""

import numpy as np

from cirq_shallow_shadows.observables._forms import DenseOperator, StabilizerSum
from cirq_shallow_shadows.observables._parsing import Form
from cirq_shallow_shadows.observables._pauli_mps import PauliMPS, PureState
from cirq_shallow_shadows.scoring import _costs


def simplified(form: Form) -> Form:
    """Returns the same operator as Pauli terms or as a table, if it has few enough of them."""
    if isinstance(form, PauliMPS):
        size = len(form.tensors)
        most = min(_costs.MOST_TERMS_OF_MPO, _costs.TERMS_PER_PAIR_OF_SITES * size**2)
        if (terms := form.few_terms(most)) is not None:
            return terms
        if size <= _costs.MOST_QUBITS_OF_TABLE:
            form = form.dense()
    if isinstance(form, PureState) and suits_a_table(form):
        form = form.dense()
    if isinstance(form, DenseOperator):
        return form.terms() if np.count_nonzero(form.table) <= _costs.FEW_TERMS_OF_TABLE else form
    if isinstance(form, StabilizerSum) and all(len(group.letters) <= 1 for group in form.groups):
        return form.terms()
    return form


def suits_a_table(state: PureState) -> bool:
    size = len(state.positions)
    is_whole = size == state.num_qubits
    return size <= (_costs.MOST_QUBITS_OF_QUICK_TABLE if is_whole else _costs.MOST_QUBITS_OF_TABLE)
