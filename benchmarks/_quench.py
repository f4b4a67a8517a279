"""Dense states and their exact reduced states, for the benchmarks of entanglement."""

import cirq
import numpy as np
import scipy.sparse.linalg


def quench(size, time):
    """Returns the zeros after evolving under the critical Ising chain -Σ ZZ - Σ X."""
    qubits = cirq.LineQubit.range(size)
    energy = -sum(cirq.Z(a) * cirq.Z(b) for a, b in zip(qubits, qubits[1:]))
    energy -= sum(cirq.X(qubit) for qubit in qubits)
    matrix = scipy.sparse.csr_array(energy.matrix(qubits))
    return scipy.sparse.linalg.expm_multiply(
        -1j * time * matrix, np.eye(2**size)[0].astype(complex)
    )


def reduced(state, kept):
    """Returns the reduced state of a vector or a density matrix, on some of its qubits."""
    size = len(state).bit_length() - 1
    matrix = np.outer(state, state.conj()) if state.ndim == 1 else state
    return cirq.partial_trace(matrix.reshape((2,) * 2 * size), kept).reshape(2 ** len(kept), -1)


def overlap(first, second):
    return np.vdot(first, second).real


def runs_of(shadow, num_circuits):
    """Cuts one long shadow into independent runs."""
    return [shadow[start : start + num_circuits] for start in range(0, len(shadow), num_circuits)]
