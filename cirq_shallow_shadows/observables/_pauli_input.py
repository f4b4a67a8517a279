"""Pauli strings and sums in the spellings of Cirq and stim."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple, Protocol, TypeAlias

import cirq
import numpy as np
import stim

from cirq_shallow_shadows._base._arrays import Complexes, Floats, Integers
from cirq_shallow_shadows._base._checks import brief, check_resolved
from cirq_shallow_shadows.cliffords._paulis import (
    LETTER_OF_GATE,
    SWAP_Y_AND_Z,
    Letters,
    Z,
    letters_of_stim,
)
from cirq_shallow_shadows.observables._forms import PauliTerms, StabilizerGroup, StabilizerSum

Positions: TypeAlias = Mapping[cirq.Qid, int]

_IMAGINARY_ROUNDING = 1e-10


class StimPauliString(Protocol):
    """A `stim.PauliString`, as type checkers see it. stim gives them no types."""

    def pauli_indices(self) -> list[int]: ...


class GivenTerms(NamedTuple):
    """Strings (terms, qubits) and their coefficients, as the user wrote them."""

    letters: Letters
    coefficients: Complexes


def is_pauli(value: object) -> bool:
    strings = cirq.PauliString, cirq.MutablePauliString, cirq.BaseDensePauliString, stim.PauliString
    if isinstance(value, (*strings, cirq.PauliSum)):
        return True
    return isinstance(value, cirq.Operation) and isinstance(
        value.gate, cirq.IdentityGate | cirq.Pauli | cirq.DensePauliString
    )


def positions_of(qubits: Iterable[cirq.Qid], positions: Positions, what: str) -> Integers:
    try:
        return np.array([positions[qubit] for qubit in qubits], np.int64)
    except KeyError as error:
        raise ValueError(
            f"{what} acts on {error.args[0]!r}, which is not among the ensemble's qubits "
            f"{brief(list(positions))}."
        ) from None


def read_paulis(value: Any, positions: Positions) -> GivenTerms:
    """Returns the letters (terms, qubits) and complex coefficients of what `is_pauli` accepts."""
    if isinstance(value, cirq.BaseDensePauliString | stim.PauliString):
        if len(value) != len(positions):
            raise ValueError(
                f"The dense Pauli string {value} has length {len(value)}, but needs one letter for "
                f"each of the ensemble's {len(positions)} qubits."
            )
        if isinstance(value, stim.PauliString):
            return GivenTerms(letters_of_stim(value)[None], np.array([value.sign], complex))
        return GivenTerms(SWAP_Y_AND_Z[value.pauli_mask][None], _numbers([value.coefficient]))
    if isinstance(value, cirq.MutablePauliString):
        value = value.frozen()
    elif not isinstance(value, cirq.PauliString | cirq.PauliSum):
        positions_of(value.qubits, positions, "The observable")
        value = cirq.PauliString(value.untagged)
    strings = list(value) if isinstance(value, cirq.PauliSum) else [value]
    letters = np.zeros((len(strings), len(positions)), np.uint8)
    for row, string in zip(letters, strings):
        columns = positions_of(string.keys(), positions, "The observable")
        row[columns] = [LETTER_OF_GATE[gate] for gate in string.values()]
    return GivenTerms(letters, _numbers([string.coefficient for string in strings]))


def read_string(value: object, positions: Positions) -> Letters:
    """Returns the letters of one Pauli string, whatever its coefficient."""
    if not is_pauli(value):
        raise TypeError(f"Expected a Pauli string of Cirq or stim, got {brief(value)}.")
    letters, _ = read_paulis(value, positions)
    if len(letters) != 1:
        raise ValueError(f"Expected one Pauli string, got a sum of {len(letters)} terms.")
    return np.asarray(letters[0])


def read_terms(value: Any, positions: Positions) -> PauliTerms:
    letters, coefficients = read_paulis(value, positions)
    return PauliTerms.collected(letters, _real(coefficients))


def read_projectors(
    value: cirq.ProjectorString | cirq.ProjectorSum, positions: Positions
) -> StabilizerSum:
    strings = list(value) if isinstance(value, cirq.ProjectorSum) else [value]
    coefficients = _real(_numbers([string.coefficient for string in strings]))
    groups, weights, constant = [], [], 0.0
    for string, coefficient in zip(strings, coefficients.tolist()):
        bits = list(string.projector_dict.values())
        if any(bit not in (0, 1) for bit in bits):
            raise ValueError(f"A projector string must project on 0 or 1, got {string!r}.")
        columns = positions_of(string.projector_dict, positions, "The observable")
        if not bits:
            constant += coefficient
        elif coefficient:
            group = StabilizerGroup(Z * np.eye(len(bits), dtype=np.uint8), np.array(bits, np.uint8))
            groups.append(group.placed(columns, len(positions)))
            weights.append(coefficient)
    return StabilizerSum(len(positions), tuple(groups), tuple(weights), constant)


def _numbers(coefficients: Sequence[Any]) -> Complexes:
    try:
        numbers = np.array(coefficients, complex)
    except TypeError:
        check_resolved("The observable", list(coefficients))
        raise
    if not np.isfinite(numbers).all():
        raise ValueError("The observable has a coefficient that is not finite.")
    return numbers


def _real(coefficients: Complexes) -> Floats:
    tolerance = _IMAGINARY_ROUNDING * np.abs(coefficients).max(initial=0)
    if (complex_ := np.abs(coefficients.imag) > tolerance).any():
        raise ValueError(
            f"The observable is not Hermitian: it has the coefficient {coefficients[complex_][0]}. "
            "Estimate its real and imaginary parts as two observables."
        )
    return np.asarray(coefficients.real)
