"""The circuits that a sampler runs, and the reading of their results."""

from collections.abc import Sequence
from typing import Protocol

import cirq

from cirq_shallow_shadows._base._arrays import Integers
from cirq_shallow_shadows.cliffords._flattening import flat_operations, respelled_moment
from cirq_shallow_shadows.ensembles._ensemble import Settings, gates_of
from cirq_shallow_shadows.observables._preparation import record_keys, unused_key
from cirq_shallow_shadows.shadows._results import Outcomes, read_results


class Program(Protocol):
    """The whole circuit for each row of some settings: preparation, U and measurement.

    `PlainProgram` is one, and so is what `devices` compiles for a chip.
    """

    @property
    def key(self) -> str:
        """The key of the shadow's own measurement."""

    @property
    def most_operations(self) -> int:
        """A bound on the operations of one circuit."""

    def circuits(self, rows: Integers) -> list[cirq.Circuit]:
        """Returns the circuits of some rows."""

    def read(self, rows: Integers, results: Sequence[cirq.Result], repetitions: int) -> Outcomes:
        """Returns the outcomes in the results of those circuits, or raises a ValueError."""


class PlainProgram:
    """The `Program` on the user's own qubits, with the preparation as it was written."""

    def __init__(self, circuit: cirq.AbstractCircuit, settings: Settings) -> None:
        self.settings, self.key = settings, unused_key(circuit)
        moments = map(respelled_moment, circuit)
        self._moments = [part for moment in moments for part in _with_plain_measurements(moment)]
        self._record_keys = record_keys(circuit)
        self._measurement = cirq.Moment(cirq.measure(*settings.ensemble.qubits, key=self.key))

    @property
    def most_operations(self) -> int:
        wiring = gates_of(self.settings).wiring
        # A brick has up to three two-qubit gates, each with two one-qubit gates before it.
        return sum(map(len, self._moments)) + 9 * wiring.num_bricks + wiring.num_qubits + 1

    def circuits(self, rows: Integers) -> list[cirq.Circuit]:
        return [
            cirq.Circuit.from_moments(*self._moments, *moments, self._measurement)
            for moments in gates_of(self.settings)[rows].moments()
        ]

    def read(self, rows: Integers, results: Sequence[cirq.Result], repetitions: int) -> Outcomes:
        size = len(self.settings.ensemble.qubits)
        return read_results(results, len(rows), self.key, size, self._record_keys, repetitions)


def _with_plain_measurements(moment: cirq.Moment) -> Sequence[cirq.Moment]:
    """Unrolls subcircuits that measure, whose results qsim miscounts. One of no rounds goes."""
    if any(op.gate is None and cirq.is_measurement(op) for op in moment):
        return cirq.Circuit(flat_operations(cirq.Circuit(moment))).moments
    return [moment]
