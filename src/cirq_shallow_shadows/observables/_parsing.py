"""From whatever a user passes as an observable to one of the internal forms."""

from collections.abc import Iterable
from typing import Any, TypeAlias

import cirq
import numpy as np

from cirq_shallow_shadows._base._checks import brief
from cirq_shallow_shadows.observables._forms import DenseOperator, PauliTerms, StabilizerSum
from cirq_shallow_shadows.observables._hermitian import Hermitian
from cirq_shallow_shadows.observables._pauli_input import (
    Positions,
    is_pauli,
    positions_of,
    read_projectors,
    read_terms,
)
from cirq_shallow_shadows.observables._projector import Projector

# Any of the types that `as_form` lists. Those of stim and quimb are unknown to type checkers.
Observable: TypeAlias = Any
Form: TypeAlias = PauliTerms | StabilizerSum | DenseOperator


def as_form(observable: Observable, positions: Positions) -> Form:
    if is_pauli(observable):
        return read_terms(observable, positions)
    if isinstance(observable, cirq.ProjectorString | cirq.ProjectorSum):
        return read_projectors(observable, positions)
    if isinstance(observable, Projector):
        return observable._form(positions)
    if isinstance(observable, Hermitian):
        columns = positions_of(observable.qubits, positions, "The observable")
        return DenseOperator.of_matrix(observable.matrix, columns, len(positions))
    hint = ""
    if isinstance(observable, np.ndarray | cirq.AbstractCircuit):
        hint = " Wrap a matrix in Hermitian, and a state in Projector."
    elif isinstance(observable, list | tuple):
        hint = " For several observables, use estimate_many."
    raise TypeError(
        "An observable must be a Pauli string or sum of Cirq or stim, a cirq.ProjectorString or "
        f"ProjectorSum, a Projector or a Hermitian, got {brief(observable)}.{hint}"
    )


def as_list(observables: Observable | Iterable[Observable]) -> list[Observable]:
    """Lists one observable or many. A sum is one, although it can be iterated."""
    whole = cirq.ProjectorSum | cirq.AbstractCircuit | str
    is_numeric = isinstance(observables, np.ndarray) and observables.dtype != object
    if is_pauli(observables) or isinstance(observables, whole) or is_numeric:
        return [observables]
    return list(observables) if isinstance(observables, Iterable) else [observables]
