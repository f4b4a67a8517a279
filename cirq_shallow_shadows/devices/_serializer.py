"""What Quantum Engine's serializer can write, which is less than its devices' gatesets accept."""

import sys

import cirq


def serializer_error(device: cirq.Device, circuit: cirq.AbstractCircuit) -> Exception | None:
    """Returns why a circuit could not be sent to a device, if that is one of Google's."""
    google = sys.modules.get("cirq_google")  # Without that import, it cannot be one.
    if google is not None and isinstance(device, google.GridDevice):
        try:
            google.CIRCUIT_SERIALIZER.serialize(circuit)
        except (TypeError, ValueError) as error:
            return error
    return None


def is_sendable(device: cirq.Device, operation: cirq.Operation) -> bool:
    """Says whether an operation could be sent, wherever its qubits may be."""
    on_grid = operation.with_qubits(*cirq.GridQubit.rect(1, len(operation.qubits)))
    return serializer_error(device, cirq.Circuit(on_grid)) is None
