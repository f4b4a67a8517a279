"""Checks of a circuit that prepares the state, made before any sampler time is spent."""

from collections.abc import Container

import cirq

from cirq_shallow_shadows._base._checks import check_resolved, check_type
from cirq_shallow_shadows.cliffords._conversion import flat_operations


def check_preparation(circuit: cirq.AbstractCircuit, qubits: Container[cirq.Qid]) -> None:
    check_type("circuit", circuit, cirq.AbstractCircuit)
    check_resolved("The preparation", circuit)
    for qubit in circuit.all_qubits():
        if qubit.dimension != 2 and qubit.with_dimension(2) in qubits:
            raise ValueError(f"The preparation has the qudit {qubit!r} in place of a qubit.")
    if not cirq.is_measurement(circuit):
        return
    used_later: set[cirq.Qid] = set()
    read_later: set[cirq.MeasurementKey] = set()
    for operation in reversed(list(flat_operations(circuit))):
        if isinstance(operation.gate, cirq.MeasurementGate | cirq.PauliMeasurementGate):
            measured = [qubit for qubit in operation.qubits if qubit in qubits]
            is_read = not read_later.isdisjoint(cirq.measurement_key_objs(operation))
            if measured and not is_read and used_later.isdisjoint(operation.qubits):
                raise ValueError(
                    f"The preparation ends by measuring the ensemble's qubit {measured[0]!r}, "
                    "which would collapse the state. Remove its terminal measurement; if the "
                    "collapse is meant, follow it with cirq.I."
                )
        read_later |= cirq.control_keys(operation)
        if not _is_noise(operation):
            used_later.update(operation.qubits)


def _is_noise(operation: cirq.Operation) -> bool:
    """Says whether an operation is a channel, such as `with_noise` puts after measurements too."""
    if isinstance(operation.gate, cirq.ResetChannel) or operation.gate is None:
        return False
    return not cirq.has_unitary(operation) and not cirq.is_measurement(operation)


def unused_key(circuit: cirq.AbstractCircuit) -> str:
    """Returns a key for the shadow's own measurement."""
    key, taken = "shadow", cirq.measurement_key_names(circuit)
    while key in taken:
        key += "_"
    return key
