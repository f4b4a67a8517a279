"""The one- and two-qubit Clifford groups as tables.

The *action* of a Clifford U lists U P U† for each Pauli P, as a byte: the Pauli's code, plus `SIGN`
for a minus sign. A code is a letter, or `first + 4 * second` for two qubits.

Elements are numbered in the order of their images of X and Z (of the first qubit, then of the
second). Files store these numbers, so the order must never change. Every action derives, through
stimcirq, from the Cirq gates that circuits are built of.
"""

import dataclasses
import functools
import itertools
from typing import NamedTuple

import cirq
import numpy as np
import stim
import stimcirq

from cirq_shallow_shadows._base._arrays import Complexes, Integers, frozen
from cirq_shallow_shadows.cliffords._paulis import X, Y, Z, letters_of_stim, stim_of_letters

SIGN = 16
CODE = SIGN - 1
NUM_SINGLES = 24
NUM_BRICKS = 11520
IDENTITY = 0


def action_of_tableau(tableau: stim.Tableau) -> Integers:
    """Returns the action of a tableau on one or two qubits."""
    shifts = 2 * np.arange(len(tableau))
    images = [tableau(stim_of_letters((code >> shifts) & 3)) for code in range(4 ** len(tableau))]
    return np.array(
        [(letters_of_stim(p) << shifts).sum() + SIGN * (p.sign == -1) for p in images], np.uint8
    )


@functools.cache
def action_of_gate(gate: cirq.Gate) -> Integers:
    """Returns the action of a gate that circuits are built of. It is not for users' gates."""
    qubits = cirq.LineQubit.range(gate.num_qubits())
    converted = stimcirq.cirq_circuit_to_stim_circuit(cirq.Circuit(gate.on(*qubits)))
    tableau = stim.Tableau.from_circuit(converted)
    return frozen(action_of_tableau(tableau + stim.Tableau(len(qubits) - len(tableau))))


def compose(first: Integers, second: Integers) -> Integers:
    """Returns the action of `first` followed by `second`, broadcast over leading axes."""
    first, second = np.broadcast_arrays(first, second)
    return np.asarray(np.take_along_axis(second, first & CODE, axis=-1) ^ (first & SIGN))


def _keys(actions: Integers) -> Integers:
    """Returns the images of X and Z as one integer for each action. Elements are sorted by it."""
    generators = (X, Z) if actions.shape[-1] == 4 else (X, Z, 4 * X, 4 * Z)
    keys = np.zeros(actions.shape[:-1], np.int64)
    for code in generators:
        keys = keys * 32 + actions[..., code]
    return keys


@dataclasses.dataclass(frozen=True, eq=False)
class Group:
    """A Clifford group, with one row of `actions` for each element."""

    actions: Integers

    @functools.cached_property
    def _sorted_keys(self) -> Integers:
        return _keys(self.actions)

    def index(self, actions: Integers) -> Integers:
        """Returns the numbers of the elements with these actions (..., codes)."""
        return np.asarray(np.searchsorted(self._sorted_keys, _keys(actions)))

    def product(self, first: Integers | int, second: Integers | int) -> Integers:
        """Returns the elements that are `first` followed by `second`."""
        return self.index(compose(self.actions[first], self.actions[second]))

    @functools.cached_property
    def inverses(self) -> Integers:
        sources = np.argsort(self.actions & CODE, axis=1)
        return self.index(sources | (np.take_along_axis(self.actions, sources, axis=1) & SIGN))


@functools.cache
def single_gates() -> tuple[cirq.PhasedXZGate, ...]:
    """Returns the 24 one-qubit Cliffords, in the only form of them that stimcirq converts."""
    quarters = (0, 0.5, 1, -0.5)
    exponents = itertools.chain(
        itertools.product((0, 1), [0], quarters), itertools.product([0.5], quarters, quarters)
    )
    gates = [
        cirq.PhasedXZGate(x_exponent=x, axis_phase_exponent=axis, z_exponent=z)
        for x, axis, z in exponents
    ]
    return tuple(sorted(gates, key=lambda gate: int(_keys(action_of_gate(gate)))))


@functools.cache
def singles() -> Group:
    """Returns all 24 one-qubit Cliffords."""
    return Group(frozen([action_of_gate(gate) for gate in single_gates()]))


@functools.cache
def single_products() -> Integers:
    """Returns the table whose entry [a, b] is the one-qubit Clifford a followed by b."""
    elements = np.arange(NUM_SINGLES)
    return frozen(singles().product(elements[:, None], elements), np.uint8)


@functools.cache
def local_actions() -> Integers:
    """Returns the actions (24, 24, 16) of a one-qubit Clifford on each of two qubits."""
    first = singles().actions[:, None, None, :]
    second = singles().actions[None, :, :, None]
    actions = (first & 3) | ((second & 3) << 2) | ((first ^ second) & SIGN)
    return frozen(actions.reshape(NUM_SINGLES, NUM_SINGLES, 16))


@dataclasses.dataclass(frozen=True, eq=False)
class Recipes:
    """How to build bricks from one two-qubit gate, with one-qubit Cliffords around it.

    Attributes:
        gate: The two-qubit gate.
        counts: How often each brick uses it, shape (11520,).
        locals: The one-qubit Cliffords before each use and after the last, then identities.
            Shape (11520, most uses + 1, 2).
        before: For a gate that is no Clifford, the number of a matrix that precedes each of
            `locals`, or 0 for none.
        after: Likewise, one that follows.
    """

    gate: cirq.Gate
    counts: Integers
    locals: Integers
    before: Integers | None = None
    after: Integers | None = None


class _Found(NamedTuple):
    actions: Integers
    recipes: Recipes


def _search(cz_counts: tuple[int, ...]) -> _Found:
    """Finds each brick's action, and a recipe with the first of `cz_counts` that has one.

    A recipe is a *head* of two one-qubit Cliffords, and a *tail* of CZs with a rotation of each
    qubit after them. The 576 heads of one tail form a coset, so 20 tails give the whole group.
    """
    # What keeps the Z axis passes back through a CZ, so three rotations suffice after each.
    turns = [int(np.argmax(singles().actions[:, Z] == letter)) for letter in (Z, X, Y)]
    heads = np.indices((NUM_SINGLES, NUM_SINGLES)).reshape(2, -1).T
    seen: set[int] = set()
    actions, counts, locals_ = [], [], []
    for count in cz_counts:
        for tail in itertools.product(itertools.product(turns, turns), repeat=count):
            action = local_actions()[IDENTITY, IDENTITY]
            for pair in tail:
                action = compose(compose(action, action_of_gate(cirq.CZ)), local_actions()[pair])
            if int(_keys(action)) in seen:
                continue
            actions.append(compose(local_actions().reshape(-1, 16), action))
            seen.update(_keys(actions[-1]).tolist())
            steps = np.full((len(heads), 4, 2), IDENTITY, np.uint8)
            steps[:, 0] = heads
            steps[:, 1 : count + 1] = np.reshape(tail, (count, 2))
            locals_.append(steps)
            counts.append(np.full(len(heads), count, np.uint8))
            if len(seen) == NUM_BRICKS:
                break
    order = np.argsort(_keys(np.concatenate(actions)))
    ordered = [frozen(np.concatenate(parts)[order]) for parts in (actions, counts, locals_)]
    return _Found(ordered[0], Recipes(cirq.CZ, ordered[1], ordered[2]))


@functools.cache
def _shortest() -> _Found:
    return _search((0, 1, 2, 3))


@functools.cache
def bricks() -> Group:
    """Returns all 11,520 two-qubit Cliffords."""
    return Group(_shortest().actions)


def shortest_recipes() -> Recipes:
    """Returns a recipe with the fewest CZs for every brick."""
    return _shortest().recipes


@functools.cache
def three_cz_recipes() -> Recipes:
    """Returns a recipe with exactly three CZs for every brick."""
    return _search((3,)).recipes


@functools.cache
def one_cz_recipes() -> Recipes:
    """Returns recipes of one CZ for last bricks. Just before measuring, a spare one is idle."""
    return Recipes(cirq.CZ, np.ones(NUM_BRICKS, np.uint8), shortest_recipes().locals[:, :2])


@functools.cache
def bricks_of(gate: cirq.Gate | None) -> Integers:
    """Returns the equally likely bricks of a kind.

    For a fixed gate, entry 24a + b is that gate followed by the one-qubit Cliffords a and b.
    """
    if gate is None:
        return frozen(np.arange(NUM_BRICKS), np.uint16)
    actions = compose(action_of_gate(gate), local_actions().reshape(-1, 16))
    return frozen(bricks().index(actions), np.uint16)


@functools.cache
def recipes_of(gate: cirq.Gate | None) -> Recipes:
    """Returns recipes for the bricks of a kind, in that kind's own gate."""
    if gate is None:
        return shortest_recipes()
    locals_ = np.full((NUM_BRICKS, 2, 2), IDENTITY, np.uint8)
    locals_[bricks_of(gate), 1] = np.indices((NUM_SINGLES, NUM_SINGLES)).reshape(2, -1).T
    return Recipes(gate, frozen(np.ones(NUM_BRICKS, np.uint8)), frozen(locals_))


@functools.cache
def factors_of(gate: cirq.Gate) -> dict[int, tuple[int, int, int]]:
    """Splits each brick that is a gate up to singles into two singles and one of `bricks_of`."""
    group, allowed = bricks(), bricks_of(gate)
    factors: dict[int, tuple[int, int, int]] = {}
    for a, b in np.ndindex(NUM_SINGLES, NUM_SINGLES):
        if int(group.index(compose(local_actions()[a, b], action_of_gate(gate)))) not in factors:
            whole = group.index(compose(local_actions()[a, b], group.actions[allowed]))
            factors |= {w: (a, b, own) for w, own in zip(whole.tolist(), allowed.tolist())}
    return factors


@functools.cache
def single_unitaries() -> Complexes:
    return frozen([cirq.unitary(gate) for gate in single_gates()], complex)


@functools.cache
def brick_unitaries() -> Complexes:
    """Returns big-endian unitaries (11520, 4, 4), up to a global phase."""
    recipes = shortest_recipes()
    unitaries = np.tile(np.eye(4, dtype=complex), (NUM_BRICKS, 1, 1))
    for step in range(recipes.locals.shape[1]):
        first, second = single_unitaries()[recipes.locals[:, step].T]
        unitaries = np.einsum("nab,ncd->nacbd", first, second).reshape(-1, 4, 4) @ unitaries
        more = recipes.counts > step
        unitaries[more] = cirq.unitary(recipes.gate) @ unitaries[more]
    return frozen(unitaries)
