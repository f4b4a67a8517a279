"""Reading Cirq circuits back into an ensemble's singles and bricks."""

import functools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import cirq
import numpy as np
import stim

from cirq_shallow_shadows._base._arrays import Integers
from cirq_shallow_shadows._base._checks import brief, check_resolved
from cirq_shallow_shadows.cliffords import _groups
from cirq_shallow_shadows.cliffords._conversion import tableau_of_operation
from cirq_shallow_shadows.cliffords._flattening import flat_operations
from cirq_shallow_shadows.cliffords._groups import IDENTITY
from cirq_shallow_shadows.cliffords._paulis import X, Z
from cirq_shallow_shadows.ensembles._conjugation import conjugate
from cirq_shallow_shadows.ensembles._ensemble import Ensemble, wiring_of
from cirq_shallow_shadows.ensembles._global import staircases_of
from cirq_shallow_shadows.ensembles._layered import BrickLayers
from cirq_shallow_shadows.shadows._results import Measurements

# An operation, its tableau, and the positions of its qubits.
_Gate = tuple[cirq.Operation, stim.Tableau, list[int]]


class ReadGates(NamedTuple):
    """The numbers of the one-qubit Cliffords (..., qubits) and of the bricks (..., bricks)."""

    singles: Integers
    bricks: Integers


def read_gates(ensemble: Ensemble, circuits: Sequence[cirq.AbstractCircuit]) -> ReadGates:
    """Returns singles (circuits, qubits) and bricks (circuits, pairs) with the same unitaries."""
    singles = np.empty((len(circuits), len(ensemble.qubits)), np.uint8)
    bricks = np.empty((len(circuits), wiring_of(ensemble).num_bricks), np.uint16)
    for i, circuit in enumerate(circuits):
        try:
            gates = _clifford_gates(circuit, ensemble)
            if isinstance(ensemble, BrickLayers):
                singles[i], bricks[i] = _read_layered(ensemble, gates)
            else:
                singles[i], bricks[i] = _read_global(ensemble, gates)
        except ValueError as error:
            raise ValueError(f"Circuit {i} does not fit the ensemble: {error}") from None
    return ReadGates(singles, bricks)


def measurements_of(circuit: cirq.AbstractCircuit) -> Measurements:
    """Returns the qubits under each key. A key that is used twice holds all of its qubits."""
    measured: dict[str, list[cirq.Qid]] = {}
    for operation in flat_operations(circuit):
        if isinstance(operation.gate, cirq.MeasurementGate):
            measured.setdefault(operation.gate.key, []).extend(operation.qubits)
    return measured


def _clifford_gates(circuit: cirq.AbstractCircuit, ensemble: Ensemble) -> Iterator[_Gate]:
    """Yields a circuit's gates. A terminal measurement gives an X for each inverted bit."""
    if foreign := sorted(circuit.all_qubits() - wiring_of(ensemble).positions.keys()):
        raise ValueError(f"it acts on {foreign[0]!r}, which is not among the ensemble's qubits.")
    measured: set[cirq.Qid] = set()
    for operation in flat_operations(circuit):
        if not measured.isdisjoint(operation.qubits):
            raise ValueError(f"{operation!r} follows a measurement, which must be terminal.")
        targets = [wiring_of(ensemble).positions[qubit] for qubit in operation.qubits]
        gate = operation.gate
        if isinstance(gate, cirq.MeasurementGate):
            if gate.confusion_map:
                raise ValueError("its measurement has a confusion map, which is noise.")
            measured.update(operation.qubits)
            for target, inverted in zip(targets, gate.full_invert_mask()):
                if inverted:
                    yield operation, stim.Tableau.from_named_gate("X"), [target]
        elif (tableau := tableau_of_operation(operation)) is None:
            check_resolved("it", operation)
            raise ValueError(f"{brief(operation)} is not a Clifford gate.")
        else:
            yield operation, tableau, targets


@functools.cache
def _element_of(images: tuple[str, ...]) -> int:
    strings = [stim.PauliString(image) for image in images]
    tableau = stim.Tableau.from_conjugated_generators(xs=strings[::2], zs=strings[1::2])
    group = _groups.singles() if len(tableau) == 1 else _groups.bricks()
    return int(group.index(_groups.action_of_tableau(tableau)))


def _element(tableau: stim.Tableau) -> int:
    """Returns the number of a tableau on one or two qubits."""
    outputs = tableau.x_output, tableau.z_output
    return _element_of(tuple(str(out(k)) for k in range(len(tableau)) for out in outputs))


def _split(tableau: stim.Tableau) -> list[stim.Tableau] | None:
    """Returns the one-qubit factors of a tableau, or None if it has a two-qubit part."""
    if len(tableau) == 1:
        return [tableau]
    factors = []
    for k in range(len(tableau)):
        x, z = tableau.x_output(k), tableau.z_output(k)
        if x.pauli_indices() != [k] or z.pauli_indices() != [k]:
            return None
        x, z = x[k : k + 1] * x.sign, z[k : k + 1] * z.sign
        factors.append(stim.Tableau.from_conjugated_generators(xs=[x], zs=[z]))
    return factors


@functools.lru_cache(maxsize=8)
def _bricks_by_pair(ensemble: BrickLayers) -> dict[frozenset[int], list[int]]:
    bricks: dict[frozenset[int], list[int]] = {}
    for brick, pair in enumerate(wiring_of(ensemble).pairs.tolist()):
        bricks.setdefault(frozenset(pair), []).append(brick)
    return bricks


def _read_layered(ensemble: BrickLayers, gates: Iterator[_Gate]) -> ReadGates:
    """Puts each gate in the earliest brick that can take it, to leave most room for the rest."""
    pairs, candidates = wiring_of(ensemble).pairs.tolist(), _bricks_by_pair(ensemble)
    factors = None if ensemble.gate is None else _groups.factors_of(ensemble.gate)
    singles = [stim.Tableau(1) for _ in ensemble.qubits]
    bricks = [stim.Tableau(2) for _ in pairs]
    latest = [-1] * len(singles)
    for operation, tableau, targets in gates:
        if (parts := _split(tableau)) is not None:
            for part, q in zip(parts, targets):
                if latest[q] < 0:
                    singles[q].append(part, [0])
                else:
                    bricks[latest[q]].append(part, [pairs[latest[q]].index(q)])
            continue
        earliest = max(latest[q] for q in targets)
        open_ = [brick for brick in candidates.get(frozenset(targets), []) if brick >= earliest]
        if not open_:
            raise ValueError(f"no layer has a brick left on the qubits of {brief(operation)}.")
        is_full = factors is not None and _element(bricks[open_[0]]) in factors
        brick = open_[1] if is_full and _follow_directly(pairs, open_) else open_[0]
        bricks[brick].append(tableau, [pairs[brick].index(q) for q in targets])
        latest[targets[0]] = latest[targets[1]] = brick
    elements = ReadGates(*(np.array([_element(t) for t in part]) for part in (singles, bricks)))
    if factors is not None:
        _move_singles_behind_gates(ensemble, factors, *elements)
    return elements


def _follow_directly(pairs: list[list[int]], bricks: list[int]) -> bool:
    """Says whether nothing comes between a pair's first two bricks on either of its qubits."""
    if len(bricks) < 2:
        return False
    return all(set(pairs[bricks[0]]).isdisjoint(p) for p in pairs[bricks[0] + 1 : bricks[1]])


def _move_singles_behind_gates(
    ensemble: BrickLayers,
    factors: dict[int, tuple[int, int, int]],
    singles: Integers,
    bricks: Integers,
) -> None:
    """Rewrites bricks, in place, as the fixed gate and then singles."""
    group = _groups.bricks()
    carried = np.full(len(singles), IDENTITY)
    for brick, (a, b) in reversed(list(enumerate(wiring_of(ensemble).pairs.tolist()))):
        whole = int(bricks[brick])
        if whole not in factors:
            layer = 1 + next(
                k for k, stage in enumerate(wiring_of(ensemble).stages) if brick in stage
            )
            raise ValueError(
                f"its brick on {ensemble.qubits[a]} and {ensemble.qubits[b]} in layer {layer} is "
                f"not the gate {ensemble.gate}, even up to one-qubit gates."
            )
        if carried[a] != IDENTITY or carried[b] != IDENTITY:
            after = _groups.local_actions()[carried[a], carried[b]]
            whole = int(group.index(_groups.compose(group.actions[whole], after)))
        carried[a], carried[b], bricks[brick] = factors[whole]
    singles[:] = _groups.single_products()[singles, carried]


def _read_global(ensemble: Ensemble, gates: Iterator[_Gate]) -> ReadGates:
    """Finds the staircases of a circuit's tableau, and then the singles that give its signs."""
    size = len(ensemble.qubits)
    total = stim.Tableau(size)
    for _, tableau, targets in gates:
        total.append(tableau, targets)
    if size == 1:
        return ReadGates(np.array([_element(total)]), np.empty(0, np.uint16))
    x2x, x2z, z2x, z2z, x_signs, z_signs = total.inverse().to_numpy()
    preimages = np.stack([x2x + 2 * x2z, z2x + 2 * z2z], axis=1).reshape(-1, size).astype(np.uint8)
    bricks = staircases_of(preimages[None]).astype(np.uint16)
    _, negative = conjugate(
        wiring_of(ensemble).pairs, np.zeros((1, size), np.uint8), bricks, preimages
    )
    wrong = negative[0].astype(bool) ^ np.stack([x_signs, z_signs], axis=1).ravel()
    # A Pauli in layer 0 mends the signs: each preimage anticommutes with its partner alone.
    pauli = np.bitwise_xor.reduce(preimages[np.flatnonzero(wrong) ^ 1], axis=0, initial=0)
    flips = np.zeros((size, 4), np.uint8)
    flips[:, X], flips[:, Z] = X + _groups.SIGN * (pauli >> 1), Z + _groups.SIGN * (pauli & 1)
    return ReadGates(_groups.singles().index(flips), bricks[0])
