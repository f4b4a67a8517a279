"""Outcomes of stabilizer states, at any size."""

from collections.abc import Sequence

import cirq
import numpy as np
import stim
import stimcirq

from cirq_shallow_shadows._base._arrays import Array
from cirq_shallow_shadows._base._kernel import kernel
from cirq_shallow_shadows.cliffords._conversion import flat_operations, tableau_of_operation
from cirq_shallow_shadows.cliffords._elimination import eliminate
from cirq_shallow_shadows.cliffords._paulis import ONE, X_BITS
from cirq_shallow_shadows.ensembles._conjugation import (
    Measured,
    measured_products,
    outcome_parity,
    pack_outcome,
)
from cirq_shallow_shadows.ensembles._ensemble import Settings, gates_of
from cirq_shallow_shadows.observables._forms import StabilizerGroup
from cirq_shallow_shadows.observables._states import qubit_order
from cirq_shallow_shadows.shadows._results import Outcomes


def sample_group(
    group: StabilizerGroup, settings: Settings, repetitions: int, random: np.random.Generator
) -> Outcomes:
    """Draws bits uniformly among those on which every measured stabilizer reads +1."""
    images, negative = gates_of(settings).conjugate(group.letters)
    labels = np.zeros((len(group.letters), 0), np.uint64)
    measured = measured_products(images, negative ^ group.negative, labels)
    shape = len(settings), repetitions, len(settings.ensemble.qubits)
    bits = random.integers(2, size=shape, dtype=np.uint8)
    _satisfy(measured, np.full(images.shape[2], ~X_BITS), bits)
    return bits, {}


@kernel
def _satisfy(measured: Measured, mask: Array, bits: Array) -> None:
    pivots = np.empty(measured.images.shape[1], np.int64)
    words = np.empty(len(mask), np.uint64)
    for circuit in range(len(bits)):
        size = measured.sizes[circuit]
        eliminate(measured.images[circuit, :size], measured.phases[circuit, :size], mask, pivots)
        for repetition in range(bits.shape[1]):
            pack_outcome(bits, circuit, repetition, words)
            for j in range(size - 1, -1, -1):  # A pivot is in no later row, so those stay right.
                parity = outcome_parity(measured.images, circuit, j, words)
                if parity != measured.phases[circuit, j, 0] >> 1:
                    words[pivots[j] >> 6] ^= ONE << np.uint64(pivots[j] & 63)
                    bits[circuit, repetition, pivots[j] >> 1] ^= 1


class StimPreparation:
    """A Clifford circuit with Pauli noise, resets or measurements, which stim runs shot by shot.

    Raises:
        ValueError: If stim cannot run the circuit faithfully.
    """

    def __init__(self, circuit: cirq.AbstractCircuit, qubits: Sequence[cirq.Qid]) -> None:
        positions = {qubit: k for k, qubit in enumerate(qubit_order(circuit, qubits))}
        self._circuit = stim.Circuit()
        self._columns: dict[str, list[range]] = {}
        measured = 0
        for operation in flat_operations(circuit):
            part = _converted(operation, positions)
            if part.num_measurements:
                columns = range(measured, measured := measured + part.num_measurements)
                self._columns.setdefault(cirq.measurement_key_name(operation), []).append(columns)
            self._circuit += part

    def __call__(
        self, settings: Settings, repetitions: int, random: np.random.Generator
    ) -> Outcomes:
        size = len(settings.ensemble.qubits)
        shots = []
        for i in range(len(settings)):
            inverse = settings.tableau(i).inverse()
            paulis = [inverse.z_output(k) for k in range(size)]
            circuit = self._circuit.copy()
            circuit.append("MPP", [pauli * pauli.sign for pauli in paulis])
            sampler = circuit.compile_sampler(seed=int(random.integers(2**63)))
            shots.append(sampler.sample(repetitions))
            shots[-1][:, -size:] ^= np.array([pauli.sign == -1 for pauli in paulis])
        results = np.array(shots, np.uint8)
        records = {key: results[:, :, np.array(columns)] for key, columns in self._columns.items()}
        return results[:, :, -size:], records


def _converted(operation: cirq.Operation, positions: dict[cirq.Qid, int]) -> stim.Circuit:
    if any(qubit.dimension != 2 for qubit in operation.qubits):
        raise ValueError("stim has no qudits")
    if (tableau := tableau_of_operation(operation)) is not None:
        circuit = stim.Circuit()
        for step in tableau.to_circuit():
            targets = [positions[operation.qubits[t.value]] for t in step.targets_copy()]
            circuit.append(step.name, targets)
        return circuit
    # stimcirq drops a confusion map without a word, and cannot see a control's measurement here.
    if operation.gate is None or getattr(operation.gate, "confusion_map", None):
        raise ValueError(f"stim cannot run {operation!r}")
    try:
        return stimcirq.cirq_circuit_to_stim_circuit(
            cirq.Circuit(operation.untagged), qubit_to_index_dict=positions
        )
    except (TypeError, NotImplementedError) as error:
        raise ValueError(f"stim cannot run {operation!r}") from error
