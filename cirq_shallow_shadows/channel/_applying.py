"""Applying a map that is diagonal in the Pauli basis to an observable."""

from collections.abc import Callable
from typing import Any

import cirq
import numpy as np

from cirq_shallow_shadows._base._arrays import Floats
from cirq_shallow_shadows._base._limits import check_memory
from cirq_shallow_shadows.cliffords._paulis import GATE_OF_LETTER, Letters
from cirq_shallow_shadows.ensembles._wiring import Wiring
from cirq_shallow_shadows.observables._parsing import Observable, as_form, as_pauli_mps
from cirq_shallow_shadows.observables._pauli_input import is_pauli, read_paulis
from cirq_shallow_shadows.observables._pauli_mps import PauliMPS
from cirq_shallow_shadows.tensors._block_mps import BlockMPS
from cirq_shallow_shadows.tensors._chains import entrywise

# A site has four matrices of floats, and needs room for two complex copies to become an MPO.
_BYTES_PER_PAIR_OF_BONDS = 4 * (8 + 2 * 16)


def apply_diagonal(
    observable: Observable,
    wiring: Wiring,
    eigenvalues: Callable[[Letters], Floats],
    mps: Callable[[], BlockMPS],
) -> Any:
    """Multiplies each of an observable's Pauli coefficients by a function of its support.

    Args:
        observable: What to map.
        wiring: Gives the qubits.
        eigenvalues: The function, on strings (rows, qubits).
        mps: Makes the function's MPS, which only observables other than Paulis need.

    Returns:
        A `cirq.PauliSum` for Paulis. Otherwise a quimb MPO, whose bond dimension is the product of
        the two.
    """
    if is_pauli(observable):
        letters, coefficients = read_paulis(observable, wiring.positions)
        factors = eigenvalues(letters)
        if not (np.isfinite(factors) & (factors != 0)).all():
            raise ValueError("A term's eigenvalue lies outside the range of a float.")
        strings: list[cirq.PauliString[Any]] = [
            cirq.PauliString(
                {wiring.qubits[k]: GATE_OF_LETTER[row[k]] for k in np.flatnonzero(row)},
                coefficient=coefficient,
            )
            for row, coefficient in zip(letters, coefficients * factors)
        ]
        return cirq.PauliSum.from_pauli_strings(strings)
    operator = as_pauli_mps(as_form(observable, wiring.positions)).tensors
    diagonal = mps().qubit_tensors()
    size = sum(_BYTES_PER_PAIR_OF_BONDS * a[0].size * b[0].size for a, b in zip(operator, diagonal))
    check_memory(size, "The MPO", "Use a lower depth or a smaller bond.")
    return PauliMPS([entrywise(a, b[[0, 1, 1, 1]]) for a, b in zip(operator, diagonal)]).to_mpo()
