"""A state that the user names, as a source of Pauli expectations."""

import contextlib
import functools
from typing import TypeAlias

import cirq
import numpy as np
import stim

from cirq_shallow_shadows._base._arrays import Floats, distinct_rows
from cirq_shallow_shadows._base._limits import TooLargeError
from cirq_shallow_shadows._base._parallel import spans
from cirq_shallow_shadows.bounds._extremes import vector_expectations
from cirq_shallow_shadows.bounds._structure import stabilizer_group
from cirq_shallow_shadows.cliffords._paulis import Letters, pack, stim_of_letters
from cirq_shallow_shadows.ensembles._wiring import Wiring
from cirq_shallow_shadows.observables import _states
from cirq_shallow_shadows.observables._forms import DenseOperator, StabilizerGroup, StabilizerSum
from cirq_shallow_shadows.observables._parsing import Form
from cirq_shallow_shadows.observables._pauli_mps import PauliMPS, PureState
from cirq_shallow_shadows.observables._preparation import check_preparation
from cirq_shallow_shadows.tensors._chains import entries_at
from cirq_shallow_shadows.tensors._quimb import to_quimb

_StateForm: TypeAlias = StabilizerGroup | DenseOperator | PauliMPS | _states.Mixture

# All 4^10 expectations take 8 MB and a moment, and each is then a look-up.
_MOST_QUBITS_OF_LOOK_UP = 10


class KnownState:
    """A state on an ensemble's qubits, in the form that gives its expectations most cheaply.

    That is a stabilizer group, a table or chain of Pauli coefficients, or a mixture of vectors.
    A state such as a large noisy circuit has none of those, and can only be simulated. Whatever
    needs its expectations then raises `TooLargeError`.

    Attributes:
        given: The state as `simulate` takes it.

    Raises:
        ValueError: If it is no state on those qubits.
    """

    def __init__(self, state: _states.State, wiring: Wiring) -> None:
        self.given, self._qubits, self._size = state, wiring.qubits, wiring.num_qubits
        if isinstance(state, cirq.AbstractCircuit):
            check_preparation(state, wiring.positions)
        else:  # A bad array is an error even where its expectations are never needed.
            with contextlib.suppress(TooLargeError):
                _ = self._form

    @functools.cached_property
    def _form(self) -> _StateForm:
        state, qubits, size, chain = self.given, self._qubits, self._size, None
        state = _states.plain_state(state, qubits)
        if (group := _states.as_stabilizer_state(state, qubits)) is not None:
            return group
        if _states.is_mps(state):
            _states.check_state_size(state.nsites, size)
            chain = _states.as_chain(state) if size > _MOST_QUBITS_OF_LOOK_UP else None
        elif isinstance(state, cirq.AbstractCircuit) and _states.is_unitary(state):
            chain = _states.chain_of_circuit(state, _states.qubit_order(state, qubits))
        if chain is not None:
            tensors = list(PureState(len(chain), np.arange(len(chain)), chain).pauli_mps().tensors)
            while len(tensors) > size:  # Traces out the circuit's other qubits.
                tensors[-2:] = [tensors[-2] @ (2 * tensors[-1][0])]
            return PauliMPS(tensors)
        mixture = _states.as_mixture(state, qubits)
        if size > _MOST_QUBITS_OF_LOOK_UP:
            return mixture
        matrix = (mixture.vectors.T * mixture.probabilities) @ mixture.vectors.conj()
        return DenseOperator.of_matrix(matrix, np.arange(size), size)

    @property
    def seconds_per_string(self) -> float:
        """The rough time of one expectation."""
        form = self._form
        if isinstance(form, PauliMPS):
            return float(sum(2e-8 + 4e-10 * tensor[0].size for tensor in form.tensors))
        if isinstance(form, _states.Mixture):
            return 3e-6 + 3e-9 * form.vectors.size
        return 1e-8 * self._size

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
                results[span] = entries_at(form.tensors, strings[span]).floats(self._size)
        else:
            for vector, probability in zip(form.vectors, form.probabilities):
                results += probability * vector_expectations(strings, vector)
        return np.asarray(results[inverse])

    def is_kept_by(self, form: Form) -> bool:
        """Says whether the form is a stabilizer projector, and the state lies in its code space.

        Every β⟨P⟩ is then |β|, and this is the worst state (Theorem 11 of the paper).
        """
        if (group := stabilizer_group(form)) is not None:
            with contextlib.suppress(TooLargeError):
                values = self.expectations(group.letters) * (1 - 2.0 * group.negative)
                return bool(np.all(values > 1 - 1e-12))
        return False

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


def own_state(form: Form, wiring: Wiring) -> KnownState | None:
    """Returns a state that a projector keeps, or None if the form is no such projector."""
    if (group := stabilizer_group(form)) is not None:
        strings = list(map(stim_of_letters, group.letters, map(bool, group.negative)))
        tableau = stim.Tableau.from_stabilizers(strings, allow_underconstrained=True)
        return KnownState(tableau, wiring)
    if not isinstance(form, PureState):
        return None
    sites, tensors, bond = dict(zip(form.positions.tolist(), form.tensors())), [], 1
    for position in range(form.num_qubits):  # The other qubits are 0.
        tensors.append(sites.get(position, np.eye(2, 1)[..., None] * np.eye(bond)))
        bond = tensors[-1].shape[2]
    return KnownState(to_quimb(tensors), wiring)
