"""A state that the user names, as a source of Pauli expectations."""

import cirq
import numpy as np

from cirq_shallow_shadows._base._arrays import Floats, distinct_rows
from cirq_shallow_shadows._base._parallel import spans
from cirq_shallow_shadows.bounds._extremes import vector_expectations
from cirq_shallow_shadows.cliffords._paulis import Letters, pack
from cirq_shallow_shadows.ensembles._ensemble import Ensemble, wiring_of
from cirq_shallow_shadows.inversion._reduced import values
from cirq_shallow_shadows.observables import _states
from cirq_shallow_shadows.observables._forms import DenseOperator, StabilizerGroup, StabilizerSum
from cirq_shallow_shadows.observables._pauli_mps import PauliMPS, PureState
from cirq_shallow_shadows.observables._preparation import check_preparation

# All 4^10 expectations take 8 MB and a moment, and each is then a look-up.
_MOST_QUBITS_OF_TABLE = 10


class KnownState:
    """A state on an ensemble's qubits, in the form that gives its expectations most cheaply.

    That is a stabilizer group, a table or chain of Pauli coefficients, or a mixture of vectors.

    Raises:
        TooLargeError: If it has none of those forms within the memory limit.
        ValueError: If it is no state on those qubits.
    """

    def __init__(self, state: _states.State, ensemble: Ensemble) -> None:
        qubits = ensemble.qubits
        self._size = size = len(qubits)
        self._form: StabilizerGroup | DenseOperator | PauliMPS | _states.Mixture
        chain = None
        if isinstance(state, cirq.AbstractCircuit):
            check_preparation(state, wiring_of(ensemble).positions)
        if (group := _states.as_stabilizer_state(state, qubits)) is not None:
            self._form = group
            return
        if _states.is_mps(state):
            _states.check_state_size(state.L, size)
            chain = _states.as_chain(state) if size > _MOST_QUBITS_OF_TABLE else None
        elif isinstance(state, cirq.AbstractCircuit) and _states.is_unitary(state):
            chain = _states.chain_of_circuit(state, _states.qubit_order(state, qubits))
        if chain is not None:
            tensors = list(PureState(len(chain), np.arange(len(chain)), chain).pauli_mps().tensors)
            while len(tensors) > size:  # Traces out the circuit's other qubits.
                tensors[-2:] = [tensors[-2] @ (2 * tensors[-1][0])]
            self._form = PauliMPS(tensors)
            return
        self._form = mixture = _states.as_mixture(state, qubits)
        if size <= _MOST_QUBITS_OF_TABLE:
            matrix = (mixture.vectors.T * mixture.probabilities) @ mixture.vectors.conj()
            self._form = DenseOperator.of_matrix(matrix, np.arange(size), size)

    def expectations(self, letters: Letters) -> Floats:
        """Returns the expectation of each string (rows, qubits)."""
        form = self._form
        if isinstance(form, StabilizerGroup):
            return form.expectations(letters)
        if isinstance(form, DenseOperator):
            return np.asarray(form.table[pack(letters)[:, 0]] * 2**self._size)
        strings, inverse = distinct_rows(letters)
        results = np.zeros(len(strings))
        if isinstance(form, PauliMPS):
            for span in spans(len(strings), 2**20 / form.bond):
                mantissas, exponents = values(form.tensors, strings[span])
                results[span] = np.ldexp(mantissas, exponents + self._size)
        else:
            for vector, probability in zip(form.vectors, form.probabilities):
                results += probability * vector_expectations(strings, vector)
        return np.asarray(results[inverse])

    def chain(self) -> list[Floats]:
        """Returns tensors (4, left, right), one for each qubit, whose entries are expectations."""
        form = self._form
        if isinstance(form, StabilizerGroup):
            operator = PauliMPS.of_stabilizers(StabilizerSum.of(form))
            return [tensor * 2 ** (len(form.letters) / self._size) for tensor in operator.tensors]
        if isinstance(form, _states.Mixture):
            parts = [PureState(self._size, np.arange(self._size), v) for v in form.vectors]
            form = PauliMPS.summed(
                [part.pauli_mps() for part in parts], form.probabilities.tolist()
            )
        elif isinstance(form, DenseOperator):
            form = PauliMPS.of_dense(form)
        return [2 * tensor for tensor in form.tensors]
