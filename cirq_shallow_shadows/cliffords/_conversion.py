"""Recognising Clifford gates and circuits, however they are written."""

import functools
from collections.abc import Hashable, Iterator, Mapping

import cirq
import numpy as np
import stim
import stimcirq

from cirq_shallow_shadows._base._arrays import Complexes
from cirq_shallow_shadows.cliffords._paulis import MATRICES, X, Z, letters_of_stim

_LARGEST_MATRIX = 4
_TOLERANCE = 1e-7  # Admits gates written in single precision.


def flat_operations(circuit: cirq.AbstractCircuit) -> Iterator[cirq.Operation]:
    """Yields a circuit's operations, with subcircuits unrolled unless they loop on a result."""
    for operation in circuit.all_operations():
        inner = operation.untagged
        if isinstance(inner, cirq.CircuitOperation) and inner.repeat_until is None:
            yield from flat_operations(inner.mapped_circuit())
        else:
            yield operation


def tableau_of_operation(operation: cirq.Operation) -> stim.Tableau | None:
    """Returns the tableau on an operation's qubits, or None if it is no Clifford unitary.

    The result is shared between calls and must not be changed.
    """
    gate = operation.gate
    if gate is None:
        return _tableau_by_parts(operation)
    return (_cached_tableau if isinstance(gate, Hashable) else _tableau_of_gate)(gate)


def tableau_of_circuit(
    circuit: cirq.AbstractCircuit, positions: Mapping[cirq.Qid, int]
) -> stim.Tableau | None:
    """Returns a circuit's tableau, or None if one of its operations is no Clifford unitary."""
    total = stim.Tableau(len(positions))
    for operation in flat_operations(circuit):
        tableau = tableau_of_operation(operation)
        if tableau is None:
            return None
        total.append(tableau, [positions[qubit] for qubit in operation.qubits])
    return total


def _tableau_of_gate(gate: cirq.Gate) -> stim.Tableau | None:
    if not cirq.has_unitary(gate) or any(size != 2 for size in cirq.qid_shape(gate)):
        return None
    size = gate.num_qubits()
    if size == 0:
        return stim.Tableau(0)
    operation = gate.on(*cirq.LineQubit.range(size))
    try:
        converted = stimcirq.cirq_circuit_to_stim_circuit(cirq.Circuit(operation))
        tableau = stim.Tableau.from_circuit(converted)
        return tableau + stim.Tableau(size - len(tableau))
    except (TypeError, ValueError):  # stimcirq knows few spellings: not rx(pi/2), nor a matrix.
        if size <= _LARGEST_MATRIX:
            return tableau_of_matrix(cirq.unitary(gate))
        return _tableau_by_parts(operation)


_cached_tableau = functools.lru_cache(maxsize=4096)(_tableau_of_gate)


def _tableau_by_parts(operation: cirq.Operation) -> stim.Tableau | None:
    parts = cirq.decompose_once(operation, None) if cirq.has_unitary(operation) else None
    if parts is None or not cirq.Circuit(parts).all_qubits() <= set(operation.qubits):
        return None
    positions = {qubit: k for k, qubit in enumerate(operation.qubits)}
    return tableau_of_circuit(cirq.Circuit(parts), positions)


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
            if np.abs(unitary @ before - after @ unitary).max() > _TOLERANCE:
                return None
    return tableau
