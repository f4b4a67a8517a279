"""Bricks in a device's own two-qubit gate.

Up to one-qubit Cliffords a brick is nothing, CZ, iSWAP or SWAP. A gateset compiles these three
*cores* once, and every brick is put together from tables.
"""

from __future__ import annotations

import dataclasses
import functools
from typing import NamedTuple

import cirq
import numpy as np

from cirq_shallow_shadows._base._arrays import Complexes, Integers
from cirq_shallow_shadows.cliffords import _groups
from cirq_shallow_shadows.cliffords._groups import NUM_BRICKS, Recipes

_CORES = cirq.CZ, cirq.ISWAP, cirq.SWAP


@dataclasses.dataclass(frozen=True, eq=False)
class Native:
    """A two-qubit gate, and how it makes the cores.

    Attributes:
        cores: For each core, the one-qubit matrices (uses + 1, 2, 2, 2) around the uses of the
            gate. It is empty for CZ, whose recipes are all Clifford.
        gateset: What compiled the cores, and compiles a preparation.
    """

    name: str
    gate: cirq.Gate
    cores: tuple[Complexes, ...] = ()
    gateset: cirq.CompilationTargetGateset | None = None

    @classmethod
    def of_gateset(cls, gateset: cirq.CompilationTargetGateset) -> Native:
        """Compiles the cores, and raises a ValueError unless they use one symmetric gate."""
        qubits = cirq.LineQubit.range(2)
        gates, cores = set(), []
        for core in _CORES:
            slots = [np.array([np.eye(2)] * 2, complex)]
            compiled = cirq.optimize_for_target_gateset(
                cirq.Circuit(core(*qubits)), gateset=gateset
            )
            for operation in compiled.all_operations():
                if len(operation.qubits) == 2:
                    gates.add(operation.gate)
                    slots.append(np.array([np.eye(2)] * 2, complex))
                elif operation.qubits:
                    side = int(operation.qubits[0] == qubits[1])
                    slots[-1][side] = cirq.unitary(operation) @ slots[-1][side]
            cores.append(np.array(slots))
        gate = gates.pop()
        if gates or gate is None or not cirq.commutes(cirq.unitary(gate), cirq.unitary(cirq.SWAP)):
            raise ValueError(f"{type(gateset).__name__} does not compile to one symmetric gate.")
        return CZ if gate == cirq.CZ else cls(type(gateset).__name__, gate, tuple(cores), gateset)

    @property
    def gates_per_brick(self) -> list[int]:
        """The uses of the gate for a brick that is nothing, CZ, iSWAP or SWAP up to singles."""
        return [0, *(len(core) - 1 for core in self.cores)] if self.cores else [0, 1, 2, 3]

    @functools.cached_property
    def matrices(self) -> Complexes:
        """The one-qubit matrices (count, 2, 2) that recipes refer to. The first is the identity."""
        return np.concatenate([np.eye(2)[None], *(core.reshape(-1, 2, 2) for core in self.cores)])

    @functools.cached_property
    def shortest(self) -> Recipes:
        """Recipes with the fewest uses of the gate."""
        if not self.cores:
            return _groups.shortest_recipes()
        split = _around_cores()
        return self._expanded(np.where(split.kinds, 1, 0), split.kinds[:, None] - 1, split.singles)

    def from_czs(self, recipes: Recipes) -> Recipes:
        """Replaces each CZ of some recipes by its core."""
        if not self.cores:
            return recipes
        kinds = np.zeros((NUM_BRICKS, recipes.locals.shape[1] - 1), int)
        return self._expanded(recipes.counts, kinds, recipes.locals)

    def _expanded(self, counts: Integers, kinds: Integers, locals_: Integers) -> Recipes:
        """Writes out bricks that are rows of cores, with one-qubit Cliffords C between them.

        A core is matrices m around the uses of the gate G. They attach to the Cliffords' slots:

            C₀ m₀ │G│ m₁ │G│ m₂ C₁ m₀ │G│ ...      m₂ goes *before* C₁, and all others *after*

        Args:
            counts: The number of cores in each brick, shape (11520,).
            kinds: Their indices in `cores`, shape (11520, most cores).
            locals_: The Cliffords around them, shape (11520, most cores + 1, 2).
        """
        uses = np.array([len(core) - 1 for core in self.cores])
        starts = 1 + 2 * np.cumsum([0, *(uses + 1)])  # Of each core's entries in `matrices`.
        shape = NUM_BRICKS, kinds.shape[1] * uses.max() + 1, 2
        slots, before, after = (np.zeros(shape, np.uint8) for _ in range(3))
        place = np.zeros(NUM_BRICKS, int)  # The uses of the gate so far.
        slots[:, 0] = locals_[:, 0]
        for step in range(kinds.shape[1]):
            for kind, count in enumerate(uses):
                rows = np.flatnonzero((counts > step) & (kinds[:, step] == kind))
                for use in range(count + 1):
                    part = after if use < count else before
                    part[rows, place[rows] + use] = starts[kind] + 2 * use + np.arange(2)
                place[rows] += count
                slots[rows, place[rows]] = locals_[rows, step + 1]
        return Recipes(self.gate, place, slots, before, after)


CZ = Native("CZ", cirq.CZ)


@functools.cache
def two_iswaps() -> Native:
    """Returns iSWAP as a native gate with its first core alone, which makes a CZ of two."""
    group, singles, factors = _groups.bricks(), _groups.singles(), _groups.factors_of(cirq.CZ)
    iswap = int(group.index(_groups.action_of_gate(cirq.ISWAP)))
    # Each of these bricks is an iSWAP and then the singles 24a + b.
    wholes = group.product(_groups.bricks_of(cirq.ISWAP), iswap).tolist()
    middle = next(k for k, whole in enumerate(wholes) if whole in factors)
    *before, own = factors[wholes[middle]]
    after = _groups.recipes_of(cirq.CZ).locals[own, 1]
    slots = [singles.inverses[before], divmod(middle, _groups.NUM_SINGLES), singles.inverses[after]]
    return Native("ISWAP", cirq.ISWAP, (_groups.single_unitaries()[np.array(slots)],))


def one_qubit_gate(matrix: Complexes) -> cirq.PhasedXZGate:
    """Returns a matrix as a gate, and a Clifford in the form that stabilizer simulators know."""
    overlaps = np.abs(np.einsum("kij,ij->k", _groups.single_unitaries().conj(), matrix))
    if overlaps.max() > 2 - 1e-14:  # |tr U†V| is 2 only if U and V differ by a phase.
        return _groups.single_gates()[int(overlaps.argmax())]
    return cirq.PhasedXZGate.from_matrix(matrix)


def in_phased_xz(moment: cirq.Moment) -> cirq.Moment:
    """Spells each one-qubit gate as `one_qubit_gate` does, for simulators that know no other."""

    def respelled(operation: cirq.Operation) -> cirq.Operation:
        is_rotation = len(operation.qubits) == 1 and not isinstance(operation.gate, cirq.WaitGate)
        if not is_rotation or not cirq.has_unitary(operation):
            return operation
        gate = one_qubit_gate(cirq.unitary(operation))
        return gate.on(*operation.qubits).with_tags(*operation.tags)

    return cirq.Moment(map(respelled, moment))


class _SplitBricks(NamedTuple):
    """Each brick as one core between one-qubit Cliffords.

    Attributes:
        kinds: 0 for no core, then 1, 2 and 3 for CZ, iSWAP and SWAP. Shape (11520,).
        singles: The Cliffords before and after it, on each qubit. Shape (11520, 2, 2).
    """

    kinds: Integers
    singles: Integers


@functools.cache
def _around_cores() -> _SplitBricks:
    kinds = _groups.shortest_recipes().counts.astype(int)  # The kinds need 0, 1, 2 and 3 CZs.
    locals_ = np.zeros((NUM_BRICKS, 2, 2), np.uint8)
    locals_[:, 0] = _groups.shortest_recipes().locals[:, 0]
    for core in _CORES:
        for brick, (a, b, own) in _groups.factors_of(core).items():
            locals_[brick] = (a, b), _groups.recipes_of(core).locals[own, 1]
    return _SplitBricks(kinds, locals_)


def recipes_for(
    native: Native, gate: cirq.Gate | None, *, template: bool
) -> tuple[Recipes, Recipes]:
    """Returns the recipes of ordinary bricks, and of the cheapest last ones."""
    if not template:
        return native.shortest, native.shortest
    last = native.from_czs(_groups.one_cz_recipes())
    # The bricks of a fixed gate all take the same number of uses anyway.
    return native.from_czs(_groups.three_cz_recipes()) if gate is None else native.shortest, last
