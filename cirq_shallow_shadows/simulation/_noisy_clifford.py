"""Outcomes of a Clifford preparation that has Pauli noise, resets, measurements or feedback.

Each run of such a circuit ends in a stabilizer state, and all of them have the same stabilizers up
to signs. So stim runs the preparation alone, for many circuits' shots at once, and reports those
signs by measuring the generators. The random circuits then cost what they do without noise.
"""

import functools
from collections.abc import Sequence

import cirq
import numpy as np
import stim

from cirq_shallow_shadows.cliffords._conversion import check_tableau_size
from cirq_shallow_shadows.cliffords._paulis import LETTER_NAMES
from cirq_shallow_shadows.ensembles._ensemble import Settings, gates_of
from cirq_shallow_shadows.observables._forms import StabilizerGroup
from cirq_shallow_shadows.shadows._results import Outcomes
from cirq_shallow_shadows.simulation._stabilizer import sample_group
from cirq_shallow_shadows.simulation._stim_program import (
    BeyondStimError,
    StimProgram,
    product_measurement,
)

_parsed = functools.lru_cache(maxsize=1)(stim.Circuit)


class NoisyClifford:
    """Draws the outcomes and the records of such a preparation.

    Args:
        operations: The preparation, as `plain_operations` gives it.
        order: The ensemble's qubits, and then the preparation's others.
        num_qubits: How many are the ensemble's.

    Raises:
        BeyondStimError: If stim cannot run the preparation faithfully.
    """

    def __init__(
        self, operations: Sequence[cirq.Operation], order: Sequence[cirq.Qid], num_qubits: int
    ) -> None:
        if any(qubit.dimension != 2 for qubit in order):
            raise BeyondStimError("stim has no qudits.")
        program = StimProgram({qubit: k for k, qubit in enumerate(order)})
        for operation in operations:
            program.append(operation)
        check_tableau_size(len(order))
        preparation = "\n".join(program.lines)
        simulator = stim.TableauSimulator(seed=0)
        simulator.set_num_qubits(len(order))
        simulator.do(stim.Circuit(preparation))
        tableau = simulator.current_inverse_tableau().inverse()
        letters = StabilizerGroup.of_tableau(tableau).restricted(num_qubits).letters
        self._group = StabilizerGroup(letters, np.zeros(len(letters), np.uint8))
        names, targets = np.array(list(LETTER_NAMES)), list(range(num_qubits))
        checks = [product_measurement("".join(names[row].tolist()), targets) for row in letters]
        self._text = "\n".join([preparation, *checks])
        self._reference = _parsed(self._text).reference_sample()
        self._num_bits = program.num_bits
        self._columns = {key: np.array(program.columns[key]) for key in sorted(program.columns)}

    def __call__(
        self, settings: Settings, repetitions: int, random: np.random.Generator
    ) -> Outcomes:
        sampler = _parsed(self._text).compile_sampler(
            seed=int(random.integers(2**63)), reference_sample=self._reference
        )
        results = sampler.sample(len(settings) * repetitions).view(np.uint8)
        results = results.reshape(len(settings), repetitions, len(self._reference))
        flips = np.ascontiguousarray(results[:, :, self._num_bits :])
        bits = sample_group(self._group, gates_of(settings), repetitions, random, flips)
        return Outcomes(
            bits, {key: results[:, :, columns] for key, columns in self._columns.items()}
        )
