"""Projectors on pure states and on stabilizer codes."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable
from typing import Any

import cirq
import numpy as np
import stim

from cirq_shallow_shadows._base._arrays import Complexes, array_repr, frozen
from cirq_shallow_shadows._base._checks import as_qubits, brief
from cirq_shallow_shadows._base._facade import Facade, core_of, wrap
from cirq_shallow_shadows._base._json import JsonValue
from cirq_shallow_shadows.cliffords._flattening import has_unitary
from cirq_shallow_shadows.cliffords._paulis import anticommute
from cirq_shallow_shadows.observables import _states
from cirq_shallow_shadows.observables._forms import StabilizerGroup, StabilizerSum
from cirq_shallow_shadows.observables._pauli_input import Positions, positions_of, read_paulis
from cirq_shallow_shadows.observables._pauli_mps import PureState
from cirq_shallow_shadows.observables._spelling import plain_preparation
from cirq_shallow_shadows.tensors._chains import Tensor
from cirq_shallow_shadows.tensors._quimb import tensors_of_quimb, to_quimb
from cirq_shallow_shadows.tensors._running import sorted_by


@dataclasses.dataclass(frozen=True, eq=False)
class Projection:
    """What a projector projects on. It is the core of a `Projector`: see `projection_of`.

    Attributes:
        state: A checked copy of the user's frozen circuit, tableau, vector or MPS, or a tuple of
            stabilizers. It is kept as it was given, for `repr` and JSON.
        qubits: Its qubits, or None for all those of whichever ensemble it meets.
    """

    state: Any
    qubits: tuple[cirq.Qid, ...] | None

    def check_fits(self, qubits: tuple[cirq.Qid, ...]) -> None:
        """Refuses a state that is not a pure state of exactly these qubits."""
        state = self.state
        if isinstance(state, cirq.FrozenCircuit):
            if outside := sorted(state.all_qubits() - set(qubits)):
                raise ValueError(
                    f"The projector's circuit acts on {outside[0]!r}, outside its qubits "
                    f"{brief(list(qubits))}, so it need not give a pure state on them."
                )
        elif isinstance(state, np.ndarray):
            _states.check_state_size(len(state).bit_length() - 1, len(qubits))
        else:
            _states.check_state_size(
                state.nsites if _states.is_mps(state) else len(state), len(qubits)
            )

    def form(self, positions: Positions) -> StabilizerSum | PureState:
        """Returns the projector on the ensemble whose qubits have these positions."""
        qubits = tuple(positions) if self.qubits is None else self.qubits
        columns = positions_of(qubits, positions, "The projector")
        if isinstance(self.state, tuple):
            return StabilizerSum.of(_group_of(self.state, positions))
        self.check_fits(qubits)
        state: Any = _states.plain_state(self.state, qubits)
        if (group := _states.as_stabilizer_state(state, qubits)) is not None:
            if len(group.letters) < len(qubits):
                raise ValueError(
                    "A gate of the projector's circuit leaves its scratch qubits entangled, so the "
                    "state is not pure. Uncompute them."
                )
            return StabilizerSum.of(group.placed(columns, len(positions)))
        order = np.argsort(columns)
        ascending = [qubits[k] for k in order]
        data: Complexes | list[Tensor] | None
        if isinstance(state, np.ndarray):
            data = state.reshape((2,) * len(order)).transpose(order).ravel()
        elif _states.is_mps(state):
            data = sorted_by(_states.as_chain(state), columns.tolist(), _states.LARGEST_BOND)
        elif (data := _states.chain_of_circuit(state, ascending)) is None:
            data = _states.as_mixture(state, ascending).vectors[0]
        return PureState(len(positions), columns[order], data)


class Projector(JsonValue, Facade[Projection]):
    """The projector on a pure state. Its expectation value is the fidelity with that state.

    Args:
        state: A unitary `cirq.Circuit` or a `stim.Tableau`, applied to all zeros; a
            `cirq.ProductState`; a big-endian state vector; or a quimb `MatrixProductState`, also
            with gates left uncontracted. A circuit may open with resets, and a Clifford one is
            recognised as a stabilizer state.
        qubits: The qubits of the state, by default all of the ensemble's, or a product state's
            own. Those that a circuit leaves idle are 0.

    Raises:
        ValueError: If the state is not pure and normalised, or not on `qubits`.

    Examples:
        >>> a, b, c = cirq.LineQubit.range(3)
        >>> bell = cirq.Circuit(cirq.H(a), cirq.CNOT(a, b))
        >>> shadow = css.simulate(bell, css.Brickwork([a, b, c], 1), num_circuits=9000, seed=1)
        >>> round(css.estimate(shadow, css.Projector(bell, [a, b])).value, 1)
        1.0
    """

    def __init__(self, state: _states.State, qubits: Iterable[cirq.Qid] | None = None) -> None:
        listed = None if qubits is None else as_qubits(qubits)
        if isinstance(state, cirq.ProductState):
            listed = listed or as_qubits(state.qubits)
            state = _states.circuit_of_product(state, listed)
        self._core = Projection(_kept_copy(state), listed)
        if listed is not None:
            self._core.check_fits(listed)

    @classmethod
    def from_stabilizers(cls, generators: Iterable[cirq.PauliString[Any]]) -> Projector:
        """Returns the projector on the space that commuting Pauli strings fix.

        Args:
            generators: Strings with coefficient 1 or -1. Redundant ones are harmless.

        Raises:
            ValueError: If two of them anticommute, or a product of them is minus the identity.
        """
        is_single = isinstance(generators, cirq.PauliString | cirq.PauliSum)
        strings: tuple[Any, ...] = (generators,) if is_single else tuple(generators)
        if not strings:
            raise ValueError("No stabilizers were given: at least one is needed.")
        for string in strings:
            if not isinstance(string, cirq.PauliString):
                raise TypeError(f"A stabilizer must be a cirq.PauliString, got {brief(string)}.")
        qubits = tuple(sorted({qubit for string in strings for qubit in string}))
        _group_of(strings, {qubit: k for k, qubit in enumerate(qubits)})
        return wrap(cls, Projection(strings, qubits))

    def _json_fields(self) -> dict[str, Any]:
        kind, state = "plain", self._core.state
        if isinstance(state, tuple):
            kind = "stabilizers"
        elif isinstance(state, stim.Tableau):
            outputs = state.x_output, state.z_output
            kind, state = "tableau", [[str(out(k)) for k in range(len(state))] for out in outputs]
        elif _states.is_mps(state):
            kind, state = "mps", tensors_of_quimb(state)
        return {"kind": kind, "state": state, "qubits": self._core.qubits}

    @classmethod
    def _from_json_fields(cls, **fields: Any) -> Any:
        kind, state = fields["kind"], fields["state"]
        if kind == "stabilizers":
            return cls.from_stabilizers(state)
        if kind == "tableau":
            xs, zs = (list(map(stim.PauliString, outputs)) for outputs in state)
            state = stim.Tableau.from_conjugated_generators(xs=xs, zs=zs)
        elif kind == "mps":
            state = to_quimb(list(map(np.array, state)))
        return cls(state, fields["qubits"])

    def _state_repr(self) -> str:
        is_array = isinstance(self._core.state, np.ndarray)
        return array_repr(self._core.state) if is_array else repr(self._core.state)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Projector):
            return NotImplemented
        ours, theirs = self._core.state, projection_of(other).state
        if self._core.qubits != projection_of(other).qubits or _kind_of(ours) != _kind_of(theirs):
            return False
        if isinstance(ours, np.ndarray):
            return len(ours) == len(theirs) and np.allclose(ours, theirs, rtol=0, atol=1e-14)
        if _states.is_mps(ours):
            ours, theirs = tensors_of_quimb(ours), tensors_of_quimb(theirs)
            return len(ours) == len(theirs) and all(map(np.array_equal, ours, theirs))
        return bool(ours == theirs)

    def __hash__(self) -> int:
        return hash((self._core.qubits, _kind_of(self._core.state)))

    def __repr__(self) -> str:
        if isinstance(self._core.state, tuple):
            return f"cirq_shallow_shadows.Projector.from_stabilizers({list(self._core.state)!r})"
        qubits = "" if self._core.qubits is None else f", {list(self._core.qubits)!r}"
        return f"cirq_shallow_shadows.Projector({self._state_repr()}{qubits})"

    def __str__(self) -> str:
        if isinstance(self._core.state, tuple):
            return f"Projector of {len(self._core.state)} stabilizers"
        return "Projector" + (f" on {len(self._core.qubits)} qubits" if self._core.qubits else "")


def projection_of(projector: Projector) -> Projection:
    """Returns what a projector projects on."""
    return core_of(projector)


def _kind_of(state: Any) -> type | str:
    """All of quimb's classes are one kind, since JSON gives any of them back as an MPS."""
    return "mps" if _states.is_mps(state) else type(state)


def _kept_copy(state: _states.State) -> Any:
    """Checks that a state is pure, and returns a copy that the caller cannot change."""
    if isinstance(state, cirq.AbstractCircuit):
        _states.check_circuit("The projector's circuit", state)
        for operation in plain_preparation(state).all_operations():
            if not has_unitary(operation):
                raise ValueError(
                    f"A projector needs a unitary circuit, with no measurement, noise or feedback, "
                    f"but this one has {brief(operation)}."
                )
        return state.freeze()
    if isinstance(state, stim.Tableau):
        return state.copy()
    if _states.is_mps(state):
        _states.as_chain(state)
        return state.copy(deep=True)
    array = _states.as_state_array(state)
    if array.ndim != 1:
        raise ValueError(
            "A projector needs a pure state, not a density matrix. For an overlap, use Hermitian."
        )
    return frozen(array)


def _group_of(strings: tuple[cirq.PauliString[Any], ...], positions: Positions) -> StabilizerGroup:
    """Returns independent generators of the user's stabilizers, which must fix some state."""
    rows = [read_paulis(string, positions) for string in strings]
    letters, signs = (np.concatenate(parts) for parts in zip(*rows))
    for string, sign in zip(strings, signs):
        if min(abs(sign - 1), abs(sign + 1)) > _states.HERMITIAN_TOLERANCE:
            raise ValueError(f"A stabilizer needs the coefficient 1 or -1, got {string}.")
    if len(clashes := np.argwhere(anticommute(letters, letters))):
        first, second = clashes[0]
        raise ValueError(f"The stabilizers {strings[first]} and {strings[second]} anticommute.")
    given = StabilizerGroup(letters, (signs.real < 0).astype(np.uint8))
    group, redundant = given.eliminated(np.ones(len(positions), bool))
    if (contradicts := redundant & (group.negative == 1)).any():
        raise ValueError(
            f"The stabilizers contradict each other: those before {strings[contradicts.argmax()]} "
            "give it the opposite sign, so they fix no state."
        )
    return StabilizerGroup(letters[~redundant], given.negative[~redundant])
