"""The circuits that a sampler runs when no device is named, and the reading of their results."""

from collections.abc import Sequence

import cirq

from cirq_shallow_shadows._base._arrays import Array
from cirq_shallow_shadows.cliffords._conversion import flat_operations
from cirq_shallow_shadows.ensembles._ensemble import Settings, gates_of
from cirq_shallow_shadows.observables._preparation import unused_key
from cirq_shallow_shadows.shadows._results import Outcomes, read_results


class PlainProgram:
    """The preparation, then each U, then one measurement, on the user's own qubits.

    It is run through the same two methods as an `Experiment`.
    """

    def __init__(self, circuit: cirq.AbstractCircuit, settings: Settings) -> None:
        self.settings = settings
        self._moments = [part for moment in circuit for part in _with_plain_measurements(moment)]
        self._key = unused_key(circuit)
        self._record_keys = sorted(cirq.measurement_key_names(circuit))
        self._measurement = cirq.Moment(cirq.measure(*settings.ensemble.qubits, key=self._key))

    def circuits(self, indices: Array) -> list[cirq.Circuit]:
        return [
            cirq.Circuit.from_moments(*self._moments, *moments, self._measurement)
            for moments in gates_of(self.settings)[indices].moments()
        ]

    def read(self, indices: Array, results: Sequence[cirq.Result], repetitions: int) -> Outcomes:
        size = len(self.settings.ensemble.qubits)
        return read_results(results, len(indices), self._key, size, self._record_keys, repetitions)


def _with_plain_measurements(moment: cirq.Moment) -> Sequence[cirq.Moment]:
    """Unrolls subcircuits that measure, whose results qsim miscounts."""
    if any(op.gate is None and cirq.is_measurement(op) for op in moment):
        return cirq.Circuit(flat_operations(cirq.Circuit(moment))).moments
    return [moment]
