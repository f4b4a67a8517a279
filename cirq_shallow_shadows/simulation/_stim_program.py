"""A plain preparation as the text of a stim circuit, where stim can run it faithfully."""

import math
from collections.abc import Mapping

import cirq
import numpy as np

from cirq_shallow_shadows.cliffords._conversion import (
    pauli_errors,
    pauli_of_operation,
    tableau_of_operation,
)
from cirq_shallow_shadows.cliffords._flattening import is_cacheable


class BeyondStimError(ValueError):
    """An operation is none of those that `StimProgram` takes."""


class StimProgram:
    """Collects Cliffords, Pauli channels, resets, measurements and Pauli feedback.

    It writes text, which stim parses far faster than it appends, and which keeps every digit of a
    probability on the way to another process.

    Attributes:
        lines: The instructions so far.
        columns: For each key, where the bits of each instance are among all measured bits.
        num_bits: How many bits were measured so far.
    """

    def __init__(self, positions: Mapping[cirq.Qid, int]) -> None:
        self.lines: list[str] = []
        self.columns: dict[str, list[range]] = {}
        self.num_bits = 0
        self._positions = positions
        self._templates: dict[cirq.Gate | None, str] = {}

    def append(self, operation: cirq.Operation) -> None:
        """Adds one of `plain_operations`, or raises `BeyondStimError`."""
        gate, targets = operation.gate, [self._positions[qubit] for qubit in operation.qubits]
        if isinstance(gate, cirq.MeasurementGate):
            self._measure(gate, targets)
        elif isinstance(gate, cirq.PauliMeasurementGate):
            observable = gate.observable()
            letters = "".join("IXYZ"[k] for k in observable.pauli_mask)
            self.lines.append(product_measurement(letters, targets, observable.coefficient == -1))
            self._record(gate.key, 1)
        elif gate is None and operation.classical_controls:
            self._feed_back(operation, targets)
        elif is_cacheable(gate):
            if (template := self._templates.get(gate)) is None:
                template = self._templates[gate] = instructions_of(operation)
            self.lines.append(template.format(*targets))
        else:
            self.lines.append(instructions_of(operation).format(*targets))

    def _record(self, key: str, width: int) -> None:
        instances = self.columns.setdefault(key, [])
        if instances and len(instances[0]) != width:
            raise BeyondStimError(f"The measurements of the key {key!r} differ in size.")
        instances.append(range(self.num_bits, self.num_bits + width))
        self.num_bits += width

    def _measure(self, gate: cirq.MeasurementGate, targets: list[int]) -> None:
        flips = [0.0] * len(targets)
        for places, matrix in gate.confusion_map.items():
            probabilities = np.asarray(matrix)
            if len(places) != 1 or not math.isclose(probabilities[0, 1], probabilities[1, 0]):
                raise BeyondStimError("stim only flips single bits, and both ways alike.")
            flips[places[0]] = float(probabilities[0, 1])
        for target, flip, inverted in zip(targets, flips, gate.full_invert_mask()):
            self.lines.append(f"M({flip!r}) {'!' * bool(inverted)}{target}")
        self._record(gate.key, len(targets))

    def _feed_back(self, operation: cirq.Operation, targets: list[int]) -> None:
        letters = pauli_of_operation(operation.without_classical_controls())
        if letters is None or len(operation.classical_controls) != 1:
            raise BeyondStimError("stim only feeds one bit back, and only to a Pauli.")
        back = self._column_of(*operation.classical_controls) - self.num_bits
        self.lines += [f"C{p} rec[{back}] {t}" for p, t in zip(letters, targets) if p != "I"]

    def _column_of(self, condition: cirq.Condition) -> int:
        """Returns the one measured bit that is 1 exactly when a condition holds."""
        mask = None
        if isinstance(condition, cirq.BitMaskKeyCondition):
            if condition.equal_target or condition.target_value:
                raise BeyondStimError("stim does not compare results.")
            mask = condition.bitmask
        elif not isinstance(condition, cirq.KeyCondition):
            raise BeyondStimError("stim does not evaluate expressions.")
        try:
            columns = self.columns[str(condition.key)][condition.index]
        except LookupError:
            raise BeyondStimError("The result was never measured.") from None
        read = [c for k, c in enumerate(reversed(columns)) if mask is None or mask >> k & 1]
        if len(read) != 1:
            raise BeyondStimError("stim only feeds one bit back.")
        return read[0]


def product_measurement(letters: str, targets: list[int], negative: bool = False) -> str:
    """Returns the instruction that measures one Pauli string, such as "XIZ"."""
    factors = [f"{letter}{target}" for letter, target in zip(letters, targets) if letter != "I"]
    return f"MPP {'!' * negative}{'*'.join(factors)}" if factors else f"MPAD {int(negative)}"


def instructions_of(operation: cirq.Operation) -> str:
    """Returns the instructions of a gate or a channel, with {k} in place of its k-th qubit."""
    if isinstance(operation.gate, cirq.ResetChannel):
        return "R {0}"
    if (tableau := tableau_of_operation(operation)) is not None:
        return "\n".join(
            " ".join([step.name, *(f"{{{target.value}}}" for target in step.targets_copy())])
            for step in tableau.to_circuit()
        )
    if operation.gate is None or cirq.has_unitary(operation):
        raise BeyondStimError(f"{operation!r} is no Clifford.")
    if (errors := pauli_errors(operation.gate)) is None:
        raise BeyondStimError(f"{operation!r} is no Pauli channel.")
    return _channel_template(errors, len(operation.qubits))


def _channel_template(errors: dict[str, float], size: int) -> str:
    probabilities = list(errors.values())
    if (
        size <= 2
        and len(probabilities) == 4**size - 1
        and math.isclose(min(probabilities), max(probabilities))
    ):
        qubits = " ".join(f"{{{k}}}" for k in range(size))
        return f"DEPOLARIZE{size}({min(1.0, sum(probabilities))!r}) {qubits}"
    # In a chain of alternatives, each probability is conditional on none of the earlier ones.
    lines: list[str] = []
    left = 1.0
    for letters, probability in errors.items():
        factors = " ".join(f"{letter}{{{k}}}" for k, letter in enumerate(letters) if letter != "I")
        name = "ELSE_CORRELATED_ERROR" if lines else "CORRELATED_ERROR"
        lines.append(f"{name}({probability / max(left, probability)!r}) {factors}")
        left -= probability
    return "\n".join(lines)
