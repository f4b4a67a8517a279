"""What is known of particular samplers, from their source."""

import dataclasses
import itertools
import sys
from collections.abc import Sequence

import cirq
import numpy as np
import stimcirq

from cirq_shallow_shadows._base._warnings import warn
from cirq_shallow_shadows.cliffords._flattening import flat_operations
from cirq_shallow_shadows.devices._compiled import CompiledProgram
from cirq_shallow_shadows.devices._native import in_phased_xz
from cirq_shallow_shadows.devices._pauli_chip import PauliChip
from cirq_shallow_shadows.devices._processors import Source, source_of_sampler
from cirq_shallow_shadows.observables._preparation import record_keys

# A job is the most that one failure can lose, so a batch stays small.
_CIRCUITS_PER_BATCH = 32
# AQT's sampler returns all qubits under this key, whatever the circuit asked for.
_REGISTER_KEY = "m"


def overrides(sampler: cirq.Sampler, method: str) -> bool:
    return getattr(type(sampler), method) is not getattr(cirq.Sampler, method)


def is_validating(sampler: cirq.Sampler) -> bool:
    google = sys.modules.get("cirq_google")  # Without that import, it cannot be one of Google's.
    return google is not None and isinstance(sampler, google.ValidatingSampler)


def layers_of(sampler: cirq.Sampler) -> list[cirq.Sampler]:
    """Returns a sampler, and those that it is known to wrap, from the outside in.

    A class that is not known counts as a wrapper if it holds a live sampler and no other. That it
    holds a simulator says nothing: a remote service may keep one for previews.
    """
    layers = [sampler]
    while True:
        values = getattr(layers[-1], "__dict__", {}).values()
        held = [value for value in values if isinstance(value, cirq.Sampler)]
        if len(held) != 1 or any(held[0] is layer for layer in layers):
            break
        layers += held
    if (source := source_of_sampler(layers[-1])) is not None and source.is_live:
        return layers
    return layers[: 1 + len(list(itertools.takewhile(is_validating, layers)))]


def live_source(sampler: cirq.Sampler) -> Source | None:
    """Returns the live processor that a sampler is known to send its jobs to, if any."""
    source = source_of_sampler(layers_of(sampler)[-1])
    return source if source is not None and source.is_live else None


def is_simulator(sampler: cirq.Sampler) -> bool:
    """Says whether a sampler is known to work on this computer, where a job has no overhead."""
    inner = layers_of(sampler)[-1]
    if (source := source_of_sampler(inner)) is not None:
        return not source.is_live
    return isinstance(
        inner, cirq.SimulatesSamples | cirq.ZerosSampler | stimcirq.StimSampler | PauliChip
    )


def qsim_of(sampler: cirq.Sampler) -> cirq.Sampler | None:
    """Returns the qsim simulator that a sampler is known to run on, as a virtual machine does."""
    inner = layers_of(sampler)[-1]
    if (source := source_of_sampler(inner)) is not None and not source.is_live:
        inner = layers_of(getattr(source.processor, "_sampler", inner))[-1]  # No public name.
    return inner if type(inner).__module__.startswith("qsimcirq") else None


def batch_size(sampler: cirq.Sampler) -> int:
    """Returns the most circuits to send in one call.

    A sampler with no batches of its own would lose the finished part of one on a failure.
    """
    layers = layers_of(sampler)
    has_own = (overrides(s, "run_batch") or overrides(s, "run_batch_async") for s in layers)
    if is_simulator(sampler) or not all(has_own):
        return 1
    # Engine's sampler cuts a larger batch into several jobs, and has no public name for its size.
    return int(getattr(layers[-1], "_jobs_per_batch", _CIRCUITS_PER_BATCH))


def _is_stims(sampler: cirq.Sampler) -> bool:
    return isinstance(layers_of(sampler)[-1], stimcirq.StimSampler)


def suited_to(sampler: cirq.Sampler, program: CompiledProgram) -> CompiledProgram:
    """Respells a preparation that runs as written for stim, which knows few spellings."""
    if not _is_stims(sampler):
        return program
    circuit = cirq.FrozenCircuit.from_moments(*map(in_phased_xz, program.prepared.circuit))
    return dataclasses.replace(
        program, prepared=dataclasses.replace(program.prepared, circuit=circuit)
    )


def warn_if_misread(sampler: cirq.Sampler, circuit: cirq.AbstractCircuit) -> None:
    """Warns of the operations that stim's sampler runs as others, without a word."""
    for operation in flat_operations(circuit) if _is_stims(sampler) else ():
        gate = operation.gate
        is_confused = isinstance(gate, cirq.MeasurementGate) and gate.confusion_map
        is_on_zero = (
            isinstance(gate, cirq.ControlledGate)
            and isinstance(gate.sub_gate, cirq.BaseDensePauliString)
            and not all(map(all, gate.control_values.expand()))
        )
        if is_confused or is_on_zero:
            ignored = "confusion map" if is_confused else "control values"
            warn(
                f"stimcirq.StimSampler ignores the {ignored} of {operation}. Use simulate, or one "
                "of Cirq's simulators.",
                UserWarning,
            )
            return


class Register:
    """Gives a circuit's keys to the result of a sampler that measures all qubits by itself.

    AQT's does. It takes no measurement gate, and returns the qubits in sorted order under one key.

    Args:
        example: One of the circuits, with its measurements. All have the same ones.

    Attributes:
        qubits: All qubits, in sorted order.
        is_terminal: Whether all measurements are plain and last, so that the register has them.
    """

    def __init__(self, example: cirq.AbstractCircuit) -> None:
        self.qubits = sorted(example.all_qubits())
        self._measurements = list(example.findall_operations_with_gate_type(cirq.MeasurementGate))
        keys = [gate.key for _, _, gate in self._measurements]
        self.is_terminal = (
            example.are_all_measurements_terminal()
            and sorted(keys) == record_keys(example)
            and not any(gate.confusion_map for _, _, gate in self._measurements)
        )

    def padded(self, circuit: cirq.AbstractCircuit) -> cirq.AbstractCircuit:
        """Keeps idle qubits in a circuit without measurements, by a rotation through no angle."""
        idle = set(self.qubits) - circuit.all_qubits()
        return circuit + cirq.Circuit((cirq.Z**0).on_each(sorted(idle))) if idle else circuit

    def with_keys(self, result: cirq.Result, *, was_measured: bool) -> cirq.Result:
        """Splits the one key of a result. An ambiguous result comes back as it is.

        Args:
            result: The sampler's.
            was_measured: Whether the circuit was sent with its measurements.
        """
        if len(result.records) != 1 or not self.is_terminal:
            return result
        ((key, record),) = result.records.items()
        if np.shape(record)[1:] != (1, len(self.qubits)) or (
            was_measured and not self._is_whole(key)
        ):
            return result
        records = {}
        for _, operation, gate in self._measurements:
            columns = [self.qubits.index(qubit) for qubit in operation.qubits]
            records[gate.key] = record[:, :, columns].astype(int) ^ np.array(
                gate.full_invert_mask()
            )
        return cirq.ResultDict(params=result.params, records=records)

    def _is_whole(self, key: str) -> bool:
        """Says whether a key must be the sorted register, and not a renamed measurement."""
        orders: Sequence[list[cirq.Qid]] = [list(op.qubits) for _, op, _ in self._measurements]
        is_sorted = all(len(order) < len(self.qubits) or order == self.qubits for order in orders)
        return key == _REGISTER_KEY and is_sorted
