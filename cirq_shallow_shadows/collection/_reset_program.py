"""The circuits that measure the reset error, in a chip's own gates. See `calibration._reset`."""

from collections.abc import Sequence

import cirq
import numpy as np

from cirq_shallow_shadows._base._arrays import Complexes, Integers
from cirq_shallow_shadows.devices._native import Native, one_qubit_gate
from cirq_shallow_shadows.shadows._calibration_shots import ResetCircuits
from cirq_shallow_shadows.shadows._results import Outcomes, read_results

_FLIPS = np.array([np.eye(2), cirq.unitary(cirq.X)], complex)


class ResetProgram:
    """The `Program` of some `ResetCircuits`, given the qubit of each position."""

    key = "shadow"

    def __init__(self, plan: ResetCircuits, qubits: Sequence[cirq.Qid], native: Native) -> None:
        self._plan, self._qubits, self._gate = plan, qubits, native.gate
        # The matrices (uses + 1, side, 2, 2) around the native gates of a CZ, and then of a CNOT.
        self._cnot = native.cores[0].copy() if native.cores else np.tile(_FLIPS[0], (2, 2, 1, 1))
        self._cnot[0, 1] = self._cnot[0, 1] @ cirq.unitary(cirq.H)
        self._cnot[-1, 1] = cirq.unitary(cirq.H) @ self._cnot[-1, 1]

    @property
    def most_operations(self) -> int:
        return 2 * (len(self._cnot) + 1) * len(self._qubits)

    def circuits(self, rows: Integers) -> list[cirq.Circuit]:
        measurement = cirq.Moment(cirq.measure(*self._qubits, key=self.key))
        return [cirq.Circuit.from_moments(*self._moments(row), measurement) for row in rows]

    def read(self, rows: Integers, results: Sequence[cirq.Result], repetitions: int) -> Outcomes:
        return read_results(results, len(rows), self.key, len(self._qubits), [], repetitions)

    def _moments(self, row: int) -> list[cirq.Moment]:
        plan, qubits = self._plan, self._qubits
        before, after, last = _FLIPS[plan.flips[row]]
        if not (turn := plan.circuit_turns[row]):
            return [self._rotations(before)]
        controls = np.flatnonzero(plan.turns == turn)
        pairs = np.stack([controls, plan.partners[controls]], axis=1)
        layers = np.tile(_FLIPS[0], (len(self._cnot), len(qubits), 1, 1))
        layers[:, pairs] = self._cnot[:, None]
        layers[0], layers[-1] = layers[0] @ before, after @ layers[-1]
        gates = cirq.Moment(self._gate.on(qubits[a], qubits[b]) for a, b in pairs)
        moments = [moment for layer in layers for moment in (self._rotations(layer), gates)]
        return [*moments[:-1], self._rotations(last)]

    def _rotations(self, matrices: Complexes) -> cirq.Moment:
        """Gives every qubit a gate, even the identity, since the method counts them."""
        return cirq.Moment(one_qubit_gate(m).on(q) for m, q in zip(matrices, self._qubits))
