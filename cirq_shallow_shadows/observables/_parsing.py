"""From whatever a user passes as an observable to one of the internal forms."""

from collections.abc import Iterable
from typing import Any, TypeAlias, cast

import cirq
import numpy as np

from cirq_shallow_shadows._base._checks import brief
from cirq_shallow_shadows.observables._forms import DenseOperator, PauliTerms, StabilizerSum
from cirq_shallow_shadows.observables._hermitian import Hermitian
from cirq_shallow_shadows.observables._pauli_input import (
    Positions,
    QubitOperator,
    StimPauliString,
    is_pauli,
    positions_of,
    read_projectors,
    read_terms,
)
from cirq_shallow_shadows.observables._pauli_mps import PauliMPS, PureState
from cirq_shallow_shadows.observables._projector import Projector, projection_of
from cirq_shallow_shadows.observables._states import QISKITS_ORDER, is_from_qiskit
from cirq_shallow_shadows.tensors._quimb import (
    QuimbOperator,
    is_quimb,
    is_quimb_operator,
    is_quimb_state,
)

Observable: TypeAlias = (
    cirq.PauliSum
    | cirq.Operation  # A `cirq.PauliString` is one.
    | cirq.MutablePauliString[Any]
    | cirq.BaseDensePauliString
    | StimPauliString
    | cirq.ProjectorString
    | cirq.ProjectorSum
    | QubitOperator
    | Projector
    | Hermitian
    | QuimbOperator
    | float
)
Form: TypeAlias = PauliTerms | StabilizerSum | DenseOperator | PauliMPS | PureState

_CIRQS_STATES = cirq.AbstractCircuit | cirq.ProductState | cirq.QuantumState


def as_form(observable: Observable, positions: Positions) -> Form:
    """Reads an observable, on the ensemble whose qubits have these positions."""
    if is_pauli(observable):
        return read_terms(observable, positions)
    if isinstance(observable, cirq.ProjectorString | cirq.ProjectorSum):
        return read_projectors(observable, positions)
    if isinstance(observable, Projector):
        return projection_of(observable).form(positions)
    if isinstance(observable, Hermitian):
        columns = positions_of(observable.qubits, positions, "The observable")
        return DenseOperator.of_matrix(observable.matrix, columns, len(positions))
    if is_quimb_operator(observable):
        return PauliMPS.of_mpo(observable, len(positions))
    hint = ""
    if isinstance(observable, np.ndarray | _CIRQS_STATES) or is_quimb_state(observable):
        hint = " Wrap a matrix in Hermitian, and a state in Projector."
    elif isinstance(observable, list | tuple):
        hint = " For several observables, use estimate_many."
    elif isinstance(observable, cirq.Operation):
        hint = " Wrap the matrix of any other Hermitian gate in Hermitian."
    elif is_from_qiskit(observable):
        hint = f" Wrap a matrix in Hermitian, and a state in Projector. {QISKITS_ORDER}"
    elif _is_from_openfermion(observable):
        hint = " Turn it into a QubitOperator first, as openfermion.jordan_wigner does."
    raise TypeError(
        "An observable must be a Pauli string or sum of Cirq, stim or OpenFermion, a "
        "cirq.ProjectorString or ProjectorSum, a quimb MPO, a Projector or a Hermitian, "
        f"got {brief(observable)}.{hint}"
    )


def _is_from_openfermion(value: object) -> bool:
    return type(value).__module__.partition(".")[0] == "openfermion"


def as_list(observables: Observable | Iterable[Observable]) -> list[Observable]:
    """Lists one observable or many. A sum is one, although it can be iterated."""
    whole = cirq.ProjectorSum | _CIRQS_STATES | str
    is_numeric = isinstance(observables, np.ndarray) and observables.dtype != object
    is_foreign = is_quimb(observables, "TensorNetwork") or _is_from_openfermion(observables)
    is_foreign |= is_from_qiskit(observables)
    if is_pauli(observables) or isinstance(observables, whole) or is_numeric or is_foreign:
        return [cast(Observable, observables)]
    many = observables if isinstance(observables, Iterable) else [observables]
    return list(cast(Iterable[Observable], many))


def as_pauli_mps(form: Form) -> PauliMPS:
    """Converts any form but Pauli terms, which no caller needs as a chain."""
    if isinstance(form, StabilizerSum):
        return PauliMPS.of_stabilizers(form)
    if isinstance(form, DenseOperator):
        return PauliMPS.of_dense(form)
    if isinstance(form, PureState):
        return form.pauli_mps()
    assert isinstance(form, PauliMPS)
    return form
