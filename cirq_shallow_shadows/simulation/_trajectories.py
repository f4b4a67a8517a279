"""Quantum trajectories: each shot draws its Pauli errors, and shots that agree share a vector."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import cirq
import numpy as np

from cirq_shallow_shadows._base._arrays import Bits, Complexes
from cirq_shallow_shadows._base._limits import check_memory, check_time
from cirq_shallow_shadows._base._parallel import spans
from cirq_shallow_shadows.cliffords._paulis import MATRICES, X
from cirq_shallow_shadows.observables._states import SECONDS_PER_ENTRY_AND_GATE

# Small vectors run side by side, in arrays that still fit a processor's cache.
_AMPLITUDES_AT_ONCE = 2**16


class NoisyGate(NamedTuple):
    """A gate on numbered qubits, and the probability of an error after it.

    The error is a bit flip after a reset, and depolarising after a unitary of one or two qubits. A
    measurement has none.
    """

    gate: Any
    targets: tuple[int, ...]
    error: float


def sample_trajectories(
    gates: Sequence[NoisyGate], reset: float, repetitions: int, random: np.random.Generator
) -> Bits:
    """Returns the measured bits (repetitions, bits), in order and before any invert mask.

    Each qubit starts as 1 with the probability `reset`.

    Raises:
        TooLargeError: If the work is past the limit on memory or on time.
    """
    last = {target: k for k, (_, targets, _) in enumerate(gates) for target in targets}
    axes, size = {target: 1 + k for k, target in enumerate(last)}, len(last)
    job = f"Simulating {repetitions} shots of a non-Clifford circuit on {size} qubits"
    way_out = "Use fewer qubits or repetitions, or only Clifford gates."
    check_memory(64 * 2**size + 4 * repetitions * (size + len(gates)), job, way_out)
    starts = (random.random((repetitions, size)) < reset).astype(np.uint8)
    errors = np.column_stack([starts, *(_errors(gate, repetitions, random) for gate in gates)])
    # The terminal measurements read one draw from the final state. All else collapses a vector.
    collapsing = [
        [t for t in targets if isinstance(gate, cirq.ResetChannel) or last[t] > k]
        if isinstance(gate, cirq.MeasurementGate | cirq.ResetChannel)
        else None
        for k, (gate, targets, _) in enumerate(gates)
    ]
    owners = np.arange(repetitions)
    if not any(collapsing):
        errors, owners = np.unique(errors, axis=0, return_inverse=True)
    check_time(SECONDS_PER_ENTRY_AND_GATE * len(errors) * len(gates) * 2**size, job, way_out)

    matrices = [cirq.unitary(g.gate) if c is None else None for g, c in zip(gates, collapsing)]
    measured = [
        (k, target)
        for k, (gate, targets, _) in enumerate(gates)
        if isinstance(gate, cirq.MeasurementGate)
        for target in targets
    ]
    bits = np.zeros((repetitions, len(measured)), np.uint8)
    for span in spans(len(errors), _AMPLITUDES_AT_ONCE >> size):
        drawn, seen = errors[span], {}
        states = np.zeros((len(drawn), *[2] * size), complex)
        states[np.arange(len(drawn)), *drawn[:, :size].T] = 1
        for k, ((gate, targets, _), matrix) in enumerate(zip(gates, matrices)):
            if matrix is not None:
                states = _applied(matrix, states, [axes[target] for target in targets])
            for target in collapsing[k] or ():
                seen[k, target] = _collapse(states, axes[target], random)
            codes = drawn[:, size + k]
            if isinstance(gate, cirq.ResetChannel):
                codes = codes ^ X * seen[k, targets[0]]
            for place, target in enumerate(targets if codes.any() else ()):
                letters = codes >> 2 * place & 3
                for letter in np.unique(letters[letters > 0]):
                    hit = letters == letter
                    states[hit] = _applied(MATRICES[letter], states[hit], [axes[target]])
        shots = np.flatnonzero((span.start <= owners) & (owners < span.stop))
        rows = owners[shots] - span.start
        # One running total over all vectors, in which the outcomes of row r fill (r, r + 1].
        totals = np.cumsum(np.abs(states.ravel()) ** 2)
        found = np.searchsorted(totals, rows + random.random(len(rows)), side="right")
        outcomes = np.clip(found - (rows << size), 0, 2**size - 1)
        for column, (k, target) in enumerate(measured):
            is_early = (k, target) in seen
            values = seen[k, target] if is_early else outcomes >> (size - axes[target]) & 1
            bits[shots, column] = values
    return bits


def _errors(noisy: NoisyGate, repetitions: int, random: np.random.Generator) -> Bits:
    """Draws the Pauli after a gate in each shot, as two bits for each qubit's letter."""
    codes = (random.random(repetitions) < noisy.error).astype(np.uint8)  # 1 is an X.
    if noisy.error and not isinstance(noisy.gate, cirq.ResetChannel):
        codes *= random.integers(1, 4 ** len(noisy.targets), repetitions, np.uint8)
    return codes


def _applied(matrix: Complexes, states: Complexes, axes: list[int]) -> Complexes:
    """Returns states (count, 2, ..., 2) after a big-endian matrix on some of their axes."""
    front = range(len(axes))
    moved = np.moveaxis(states, axes, front)
    product = matrix @ moved.reshape(len(matrix), -1)
    return np.moveaxis(product.reshape(moved.shape), front, axes)


def _collapse(states: Complexes, axis: int, random: np.random.Generator) -> Bits:
    """Measures one qubit of each state in place, and returns the outcomes."""
    halves = np.moveaxis(states, axis, 1)
    weights = (np.abs(halves) ** 2).reshape(len(states), 2, -1).sum(axis=2)
    ones = random.random(len(states)) * weights.sum(axis=1) >= weights[:, 0]
    kept = np.column_stack([~ones, ones])
    scales = kept / np.sqrt(weights[kept])[:, None]
    halves *= scales.reshape(*scales.shape, *[1] * (states.ndim - 2))
    return np.asarray(ones, np.uint8)
