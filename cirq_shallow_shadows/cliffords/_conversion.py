"""Recognising Clifford gates and Pauli channels, however they are written.

Nothing here goes by a gate's name or class, as stimcirq does, which drops what it does not know,
such as control values. A small gate is read from its own matrix or Kraus operators, and a large
one from its decomposition into small ones.
"""

import functools
import itertools
import numbers
from collections.abc import Iterator, Mapping

import cirq
import numpy as np
import stim

from cirq_shallow_shadows._base._arrays import Complexes
from cirq_shallow_shadows._base._limits import check_memory
from cirq_shallow_shadows.cliffords._paulis import (
    LETTER_NAMES,
    MATRICES,
    X,
    Z,
    letters_of_stim,
)

# Checking a matrix on so many qubits takes milliseconds, and eight times that for each one more.
_MOST_QUBITS_OF_MATRIX = 6
# A channel has up to 4^k Kraus operators, each with 4^k Pauli coefficients.
_MOST_QUBITS_OF_CHANNEL = 4
# Admits products of a few matrices in single precision. It moves a fidelity by about its square.
_MATRIX_TOLERANCE = 1e-6
# A channel's own entries are probabilities, which move values in the first order.
_CHANNEL_TOLERANCE = 1e-7
# What Cirq keeps for an operation and its moment.
_BYTES_PER_OPERATION = 400
# A tableau is unpacked to four arrays of booleans, and its strings are copied a few times.
_BYTES_PER_PAIR_OF_QUBITS = 8


def flat_operations(circuit: cirq.AbstractCircuit) -> Iterator[cirq.Operation]:
    """Yields a circuit's operations, with subcircuits unrolled unless they loop on a result."""
    for operation in circuit.all_operations():
        inner = operation.untagged
        if isinstance(inner, cirq.CircuitOperation) and inner.repeat_until is None:
            _check_unrolled_size(inner)
            yield from flat_operations(inner.mapped_circuit())
        else:
            yield operation


def _check_unrolled_size(loop: cirq.CircuitOperation) -> None:
    count = _unrolled_size(loop)
    job = f"Unrolling a subcircuit to {count} operations"
    check_memory(_BYTES_PER_OPERATION * count, job, "Use fewer rounds.")


def _unrolled_size(operation: cirq.Operation) -> int:
    """Counts the operations that one unrolls to. The rounds of nested subcircuits multiply."""
    loop = operation.untagged
    if not isinstance(loop, cirq.CircuitOperation):
        return 1
    rounds = abs(int(loop.repetitions)) if isinstance(loop.repetitions, numbers.Integral) else 1
    return rounds * sum(map(_unrolled_size, loop.circuit.all_operations()))


def has_unitary(operation: cirq.Operation) -> bool:
    """Does as `cirq.has_unitary`, which raises on the noisy measurements that come from stim."""
    try:
        return cirq.has_unitary(operation)
    except NotImplementedError:
        return False


def is_cacheable(gate: cirq.Gate | None) -> bool:
    """Says whether a gate can key a cache of what it does.

    Some gates are equal in Cirq although their global phases differ, which a control brings out.
    """
    try:
        hash(gate)
    except TypeError:
        return False
    return gate is not None and not isinstance(gate, cirq.ControlledGate)


def tableau_of_operation(operation: cirq.Operation) -> stim.Tableau | None:
    """Returns the tableau on an operation's qubits, or None if it is no Clifford unitary.

    The result is shared between calls and must not be changed.
    """
    if is_cacheable(operation.gate):
        return _cached_tableau(operation.gate)
    return _tableau_of(operation)


def tableau_of_circuit(
    circuit: cirq.AbstractCircuit, positions: Mapping[cirq.Qid, int]
) -> stim.Tableau | None:
    """Returns a circuit's tableau, or None if one of its operations is no Clifford unitary."""
    steps = []
    for operation in flat_operations(circuit):
        tableau = tableau_of_operation(operation)
        if tableau is None:
            return None
        steps.append((tableau, [positions[qubit] for qubit in operation.qubits]))
    check_tableau_size(len(positions))
    total = stim.Tableau(len(positions))
    for step in steps:
        total.append(*step)
    return total


def check_tableau_size(num_qubits: int) -> None:
    """Refuses a stabilizer state whose generators would pass the memory limit."""
    job = f"A stabilizer state of {num_qubits} qubits"
    check_memory(_BYTES_PER_PAIR_OF_QUBITS * num_qubits**2, job, "Use fewer qubits.")


@functools.lru_cache(maxsize=4096)
def _cached_tableau(gate: cirq.Gate) -> stim.Tableau | None:
    if any(size != 2 for size in cirq.qid_shape(gate)):
        return None
    return _tableau_of(gate.on(*cirq.LineQubit.range(gate.num_qubits())))


def _tableau_of(operation: cirq.Operation) -> stim.Tableau | None:
    qubits = operation.qubits
    if any(qubit.dimension != 2 for qubit in qubits) or not has_unitary(operation):
        return None
    if not qubits:
        return stim.Tableau(0)
    if len(qubits) <= _MOST_QUBITS_OF_MATRIX:
        return tableau_of_matrix(cirq.unitary(operation))
    parts = cirq.decompose_once(operation, None)
    if parts is None or not (circuit := cirq.Circuit(parts)).all_qubits() <= set(qubits):
        return None
    return tableau_of_circuit(circuit, {qubit: k for k, qubit in enumerate(qubits)})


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
