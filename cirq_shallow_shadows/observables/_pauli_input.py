"""Pauli strings and sums in the spellings of Cirq and stim."""

import numbers
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple, Protocol, TypeAlias, TypeGuard

import cirq
import numpy as np
import stim

from cirq_shallow_shadows._base._arrays import Complexes, Floats, Integers
from cirq_shallow_shadows._base._checks import brief, check_resolved
from cirq_shallow_shadows.cliffords._conversion import pauli_of_operation
from cirq_shallow_shadows.cliffords._flattening import respelled
from cirq_shallow_shadows.cliffords._paulis import (
    LETTER_NAMES,
    LETTER_OF_GATE,
    SWAP_Y_AND_Z,
    Letters,
    Z,
    letters_of_stim,
)
from cirq_shallow_shadows.observables._forms import PauliTerms, StabilizerGroup, StabilizerSum

Positions: TypeAlias = Mapping[cirq.Qid, int]

# The share of the largest coefficient that single precision may leave in an imaginary part. Cirq
# turns coefficients into Python's numbers, so their own precision cannot be seen.
_IMAGINARY_ROUNDING = 1e-6
# A gate's phase is read from its matrix, which at this size takes 16 MB.
_MOST_QUBITS_OF_GATE = 10


class StimPauliString(Protocol):
    """A `stim.PauliString`, as type checkers see it. stim gives them no types."""

    def pauli_indices(self) -> list[int]: ...


class GivenTerms(NamedTuple):
    """Strings (terms, qubits) and their coefficients, as the user wrote them."""

    letters: Letters
    coefficients: Complexes


class QubitOperator(Protocol):
    """OpenFermion's `QubitOperator`, which is recognised without importing OpenFermion."""

    terms: dict[tuple[tuple[int, str], ...], complex]


def is_qubit_operator(value: object) -> TypeGuard[QubitOperator]:
    is_named = any(kind.__name__ == "QubitOperator" for kind in type(value).__mro__)
    return is_named and hasattr(value, "terms")


def is_pauli(value: object) -> bool:
    """Says whether a value is a Pauli string or sum, in a spelling that `read_paulis` takes."""
    strings = cirq.PauliString, cirq.MutablePauliString, cirq.BaseDensePauliString, stim.PauliString
    if isinstance(value, (*strings, cirq.PauliSum)) or is_qubit_operator(value):
        return True
    if isinstance(value, cirq.Operation):
        return _string_of_operation(value) is not None
    return isinstance(value, numbers.Complex) and not isinstance(value, bool)


def _string_of_operation(operation: cirq.Operation) -> cirq.PauliString[Any] | None:
    """Returns the string that an operation such as `cirq.Z(q) ** 3` is, with its phase."""
    operation = respelled(operation)
    gate = operation.gate
    if isinstance(gate, cirq.IdentityGate):
        return cirq.PauliString()
    if isinstance(gate, cirq.DensePauliString):
        return gate.on(*operation.qubits)
    if (letters := pauli_of_operation(operation)) is None or len(letters) > _MOST_QUBITS_OF_GATE:
        return None
    string = cirq.DensePauliString(letters)
    phase = np.vdot(cirq.unitary(string), cirq.unitary(operation)) / 2 ** len(letters)
    return cirq.PauliString(dict(zip(operation.qubits, letters)), coefficient=complex(phase))


def _read_qubit_operator(operator: QubitOperator, positions: Positions) -> GivenTerms:
    """Reads index k as `cirq.LineQubit(k)`, provided that this is the ensemble's k-th qubit."""
    for index in sorted({index for term in operator.terms for index, _ in term}):
        if positions.get(cirq.LineQubit(index)) != index:
            raise ValueError(
                f"The QubitOperator acts on index {index}, but the ensemble's qubit of that number "
                f"is not cirq.LineQubit({index}). Say which qubits are meant, with "
                "openfermion.qubit_operator_to_pauli_sum(operator, qubits)."
            )
    letters = np.zeros((len(operator.terms), len(positions)), np.uint8)
    for row, term in zip(letters, operator.terms):
        for index, name in term:
            row[index] = LETTER_NAMES.index(name)
    return GivenTerms(letters, _numbers(list(operator.terms.values())))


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
    if is_qubit_operator(value):
        return _read_qubit_operator(value, positions)
    if isinstance(value, cirq.MutablePauliString):
        value = value.frozen()
    elif isinstance(value, numbers.Complex):
        value = cirq.PauliString(coefficient=complex(value))
    elif not isinstance(value, cirq.PauliString | cirq.PauliSum):
        positions_of(value.qubits, positions, "The observable")
        value = _string_of_operation(value)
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
        values = np.array(coefficients, complex)
    except TypeError:
        check_resolved("The observable", list(coefficients))
        raise
    if not np.isfinite(values).all():
        raise ValueError("The observable has a coefficient that is not finite.")
    return values


def _real(coefficients: Complexes) -> Floats:
    tolerance = _IMAGINARY_ROUNDING * np.abs(coefficients).max(initial=0)
    if (complex_ := np.abs(coefficients.imag) > tolerance).any():
        raise ValueError(
            f"The observable is not Hermitian: it has the coefficient {coefficients[complex_][0]}. "
            "Estimate its real and imaginary parts as two observables."
        )
    return np.asarray(coefficients.real)
