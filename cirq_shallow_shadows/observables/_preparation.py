"""Checks of a circuit that prepares the state, made before any sampler time is spent."""

from collections.abc import Container

import cirq

from cirq_shallow_shadows._base._checks import check_resolved, check_type
from cirq_shallow_shadows._base._warnings import warn
from cirq_shallow_shadows.observables._spelling import (
    MEASUREMENTS,
    Spelled,
    plain_operations,
    spelled,
)


def check_preparation(circuit: cirq.AbstractCircuit, qubits: Container[cirq.Qid]) -> None:
    """Checks a circuit that is to prepare a state on the ensemble's `qubits`.

    Raises:
        ValueError: If it has symbols, or ends in a plain measurement of one of `qubits`.

    Warns:
        UserWarning: If it leaves one of them measured in another way.
    """
    check_type("circuit", circuit, cirq.AbstractCircuit)
    check_resolved("The preparation", circuit)
    for qubit in circuit.all_qubits():
        if qubit.dimension != 2 and qubit.with_dimension(2) in qubits:
            raise ValueError(f"The preparation has the qudit {qubit!r} in place of a qubit.")
    steps = list(spelled(circuit))
    kinds = {type(part.gate) for step in steps for part in step.parts}
    if any(issubclass(kind, MEASUREMENTS) for kind in kinds):
        _check_last_measurements(steps, qubits)


def _check_last_measurements(steps: list[Spelled], qubits: Container[cirq.Qid]) -> None:
    """Looks for a qubit whose last operation, noise aside, is a measurement that nothing reads."""
    used_later: set[cirq.Qid] = set()
    read_later: set[cirq.MeasurementKey] = set()
    maybe_read_out: list[cirq.Qid] = []
    for original, parts in reversed(steps):
        for part in reversed(parts):
            if isinstance(part.gate, MEASUREMENTS) and part.gate.mkey not in read_later:
                ours = [qubit for qubit in part.qubits if qubit in qubits]
                last = [qubit for qubit in ours if qubit not in used_later]
                if last and part is original and used_later.isdisjoint(part.qubits):
                    raise ValueError(_collapse_message(last[0]))
                # A parity check is no readout while one of its qubits goes on.
                if isinstance(part.gate, cirq.MeasurementGate) or last == ours:
                    maybe_read_out += last
            if part.gate is None:
                read_later |= cirq.control_keys(part)
        # stim's MR ends in a reset, which is part of the measurement and no later use.
        used_later.update(qubit for part in parts if not _is_noise(part) for qubit in part.qubits)
    if maybe_read_out:
        warn(_collapse_message(min(maybe_read_out)), UserWarning)


def _collapse_message(qubit: cirq.Qid) -> str:
    return (
        f"The preparation ends by measuring the ensemble's qubit {qubit!r}, which collapses the "
        "state. Remove its terminal measurement; if the collapse is meant, follow it with cirq.I."
    )


def _is_noise(operation: cirq.Operation) -> bool:
    """Says whether an operation is a channel, such as `with_noise` puts after measurements too."""
    if isinstance(operation.gate, cirq.ResetChannel) or operation.gate is None:
        return False
    return not cirq.has_unitary(operation) and not cirq.is_measurement(operation)


def record_keys(circuit: cirq.AbstractCircuit) -> list[str]:
    """Returns the keys that a run of a circuit gives results for, sorted.

    Unlike `cirq.measurement_key_names`, it sees stim's gates and skips subcircuits of no rounds.
    """
    return sorted(
        {key for op in plain_operations(circuit) for key in cirq.measurement_key_names(op)}
    )


def unused_key(circuit: cirq.AbstractCircuit) -> str:
    """Returns a key for the shadow's own measurement."""
    key, taken = "shadow", {*cirq.measurement_key_names(circuit), *record_keys(circuit)}
    while key in taken:
        key += "_"
    return key
