"""Recognising Clifford gates and Pauli channels, however they are written.

Nothing here goes by a gate's name or class, as stimcirq does, which drops what it does not know,
such as control values. A small gate is read from its own matrix or Kraus operators, and a large
one from its decomposition into small ones.
"""

import itertools
from collections.abc import Iterable, Sequence

import cirq
import numpy as np
import stim

from cirq_shallow_shadows._base._arrays import Complexes
from cirq_shallow_shadows._base._limits import check_memory
from cirq_shallow_shadows.cliffords._decomposing import (
    MOST_QUBITS_OF_MATRIX,
    is_small,
    small_operations,
)
from cirq_shallow_shadows.cliffords._flattening import cached_by_gate, has_unitary, respelled
from cirq_shallow_shadows.cliffords._paulis import (
    LETTER_NAMES,
    MATRICES,
    X,
    Z,
    letters_of_stim,
)

# A channel has up to 4^k Kraus operators, each with 4^k Pauli coefficients.
_MOST_QUBITS_OF_CHANNEL = 4
# Admits products of a few matrices in single precision. It moves a fidelity by about its square.
_MATRIX_TOLERANCE = 1e-6
# A channel's own entries are probabilities, which move values in the first order.
_CHANNEL_TOLERANCE = 1e-7
# A tableau is unpacked to four arrays of booleans, and its strings are copied a few times.
_BYTES_PER_PAIR_OF_QUBITS = 8


@cached_by_gate
def tableau_of_operation(operation: cirq.Operation) -> stim.Tableau | None:
    """Returns the tableau on an operation's qubits, or None if it is no Clifford unitary.

    The result is shared between calls and must not be changed.
    """
    operation = respelled(operation)
    qubits = operation.qubits
    if any(qubit.dimension != 2 for qubit in qubits) or not has_unitary(operation):
        return None
    if not qubits:
        return stim.Tableau(0)
    if is_small(operation, MOST_QUBITS_OF_MATRIX):
        return tableau_of_matrix(cirq.unitary(operation))
    tableau = tableau_of_operations([operation], qubits)
    return tableau if tableau is not None and len(tableau) == len(qubits) else None


def tableau_of_operations(
    operations: Iterable[cirq.Operation], qubits: Sequence[cirq.Qid]
) -> stim.Tableau | None:
    """Returns the tableau on `qubits` and then any scratch qubits, or None if it is no Clifford."""
    steps, positions = [], {qubit: k for k, qubit in enumerate(qubits)}
    for operation in small_operations(operations, MOST_QUBITS_OF_MATRIX):
        is_readable = is_small(operation, MOST_QUBITS_OF_MATRIX)
        if not is_readable or (tableau := tableau_of_operation(operation)) is None:
            return None
        steps.append((tableau, [positions.setdefault(q, len(positions)) for q in operation.qubits]))
    check_tableau_size(len(positions))
    total = stim.Tableau(len(positions))
    for step in steps:
        total.append(*step)
    return total


def check_tableau_size(num_qubits: int) -> None:
    """Refuses a stabilizer state whose generators would pass the memory limit."""
    job = f"A stabilizer state of {num_qubits} qubits"
    check_memory(_BYTES_PER_PAIR_OF_QUBITS * num_qubits**2, job, "Use fewer qubits.")


def tableau_of_matrix(unitary: Complexes) -> stim.Tableau | None:
    """Returns the tableau of a big-endian unitary, or None if it is no Clifford."""
    try:
        tableau = stim.Tableau.from_unitary_matrix(unitary, endian="big")
    except ValueError:
        return None
    # stim rounds generously, and would take a small rotation for the identity.
    for k in range(len(tableau)):
        for letter, image in ((X, tableau.x_output(k)), (Z, tableau.z_output(k))):
            before = cirq.kron(*MATRICES[letter * (np.arange(len(tableau)) == k)])
            after = image.sign * cirq.kron(*MATRICES[letters_of_stim(image)])
            if np.abs(unitary @ before - after @ unitary).max() > _MATRIX_TOLERANCE:
                return None
    return tableau


def pauli_errors(gate: cirq.Gate) -> dict[str, float] | None:
    """Returns the probability of each error, such as "IX", or None if the gate is no Pauli channel.

    Errors of probability 0 and the identity are left out. A channel Σ χ(P, Q)·P ρ Q is a Pauli
    channel exactly if χ is diagonal, whichever Kraus operators it was written with.
    """
    size = gate.num_qubits()
    if cirq.is_measurement(gate) or any(dimension != 2 for dimension in cirq.qid_shape(gate)):
        return None
    if size > _MOST_QUBITS_OF_CHANNEL:
        return _errors_of_wide_channel(gate)
    if (operators := cirq.kraus(gate, None)) is None:
        return None
    strings = list(itertools.product(range(4), repeat=size))
    paulis = np.array([cirq.kron(*MATRICES[list(letters)]).ravel() for letters in strings])
    coefficients = np.reshape(operators, (len(operators), -1)) @ paulis.conj().T / 2**size
    chi = coefficients.T @ coefficients.conj()
    if np.abs(chi - np.diag(chi.diagonal())).max() > _CHANNEL_TOLERANCE:
        return None
    return {
        "".join(LETTER_NAMES[letter] for letter in letters): probability
        for letters, probability in zip(strings[1:], chi.diagonal().real[1:].tolist())
        if probability > 1e-30
    }


def pauli_of_operation(operation: cirq.Operation) -> str | None:
    """Returns letters such as "IX" if an operation is that Pauli up to a phase, and else None."""
    if (tableau := tableau_of_operation(operation)) is None:
        return None
    try:
        return "".join(LETTER_NAMES[k] for k in letters_of_stim(tableau.to_pauli_string()))
    except ValueError:
        return None


def _errors_of_wide_channel(gate: cirq.Gate) -> dict[str, float] | None:
    """Reads the one wide channel that stim's circuits hold: a Pauli string, applied at random."""
    if not isinstance(gate, cirq.RandomGateChannel):
        return None
    letters = pauli_of_operation(gate.sub_gate.on(*cirq.LineQubit.range(gate.num_qubits())))
    if letters is None:
        return None
    return {letters: float(gate.probability)} if letters.strip("I") else {}
