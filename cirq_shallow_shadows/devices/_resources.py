"""How many gates a circuit has and how long it takes, and the limits that Google documents."""

from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import cirq

from cirq_shallow_shadows._base._warnings import warn

# Quantum Engine refuses a circuit with more.
MOST_MOMENTS = 10_000
# Google's guide to its devices gives "about 40 microseconds", so passing it only warns.
_LONGEST_CIRCUIT_NS = 40_000


def needs_coupler(operation: cirq.Operation) -> bool:
    """Says whether an operation is a two-qubit gate, which a wait or a measurement is not."""
    is_joint = isinstance(operation.gate, cirq.WaitGate | cirq.MeasurementGate)
    return len(operation.qubits) == 2 and not is_joint


def count_two_qubit_gates(moments: Sequence[cirq.Moment]) -> int:
    return sum(needs_coupler(operation) for moment in moments for operation in moment)


class Resources(NamedTuple):
    """What the circuits of an experiment take. The names are keys of a shadow's metadata.

    Attributes:
        two_qubit_gates: The mean for a circuit, with the preparation.
        depth: The most moments of a circuit, with the measurement.
        duration_ns: The longest time up to the last moment, which measures. It is None if the
            device gives no durations.
    """

    two_qubit_gates: float
    depth: int
    duration_ns: float | None


class Clock:
    """The durations of a device's gates, in nanoseconds. One that it does not list takes no time.

    Attributes:
        is_known: Whether the device lists any.
    """

    def __init__(self, device: cirq.Device) -> None:
        self._durations = getattr(device.metadata, "gate_durations", None) or {}
        self._seen: dict[Any, float] = {}
        self.is_known = bool(self._durations)

    def of_operation(self, operation: cirq.Operation) -> float:
        gate = operation.gate
        if isinstance(gate, cirq.WaitGate):
            return float(gate.duration.total_nanos())
        # Asking a family is slow. Only two-qubit gates take a time that depends on their angles.
        is_by_value = len(operation.qubits) == 2 and isinstance(gate, Hashable)
        if (key := (gate if is_by_value else type(gate), operation.tags)) not in self._seen:
            times = [time for family, time in self._durations.items() if operation in family]
            self._seen[key] = max((float(time.total_nanos()) for time in times), default=0.0)
        return self._seen[key]

    def of_moments(self, moments: Sequence[cirq.Moment]) -> float:
        """Each moment lasts as long as its longest gate."""
        return sum(max(map(self.of_operation, moment), default=0.0) for moment in moments)


def resources_of(circuits: Sequence[cirq.AbstractCircuit], clock: Clock | None) -> Resources:
    """Counts in circuits that are at hand."""
    gates = sum(count_two_qubit_gates(circuit.moments) for circuit in circuits) / len(circuits)
    duration = None
    if clock is not None and clock.is_known:
        duration = max(clock.of_moments(circuit.moments[:-1]) for circuit in circuits)
    return Resources(gates, max(map(len, circuits)), duration)


def check_moments(depth: int) -> None:
    if depth > MOST_MOMENTS:
        raise ValueError(
            f"The circuits need up to {depth} moments, past the limit of {MOST_MOMENTS}."
        )


def is_too_long(resources: Resources) -> bool:
    return (resources.duration_ns or 0) > _LONGEST_CIRCUIT_NS


def warn_of_googles_limits(examples: Sequence[cirq.AbstractCircuit], resources: Resources) -> None:
    """Warns of what a virtual machine runs, but a real processor is documented to refuse."""
    if is_too_long(resources):
        warn(
            f"The circuits last up to {(resources.duration_ns or 0) / 1000:.1f} µs, and Google's "
            f"processors take about {_LONGEST_CIRCUIT_NS // 1000} µs at most. Shorten the "
            "preparation or its waits.",
            UserWarning,
        )
    if any(cirq.is_measurement(moment) for each in examples for moment in each.moments[:-1]):
        warn(
            "The circuits have a measurement that is not terminal, and Google's processors are "
            "documented to take those of the last moment only. Measure a copy on an ancilla "
            "instead, and end a transformer with cirq.synchronize_terminal_measurements.",
            UserWarning,
        )
