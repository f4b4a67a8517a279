"""Bricks in a device's own two-qubit gate, and the reduced last layer.

Up to one-qubit Cliffords a brick is nothing, CZ, iSWAP or SWAP. A gateset compiles these three
*cores* once, and every brick is put together from tables.
"""

from __future__ import annotations

import dataclasses
import functools
from typing import NamedTuple

import cirq
import numpy as np

from cirq_shallow_shadows._base._arrays import Array
from cirq_shallow_shadows.cliffords import _groups
from cirq_shallow_shadows.cliffords._groups import CODE, NUM_BRICKS, SIGN, Recipes
from cirq_shallow_shadows.cliffords._paulis import Z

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
    cores: tuple[Array, ...] = ()
    gateset: cirq.CompilationTargetGateset | None = None

    @classmethod
    def of_gateset(cls, gateset: cirq.CompilationTargetGateset) -> Native:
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

    @functools.cached_property
    def matrices(self) -> Array:
        """The one-qubit matrices that recipes refer to. The first is the identity."""
        return np.concatenate([np.eye(2)[None], *(core.reshape(-1, 2, 2) for core in self.cores)])

    @functools.cached_property
    def shortest(self) -> Recipes:
        """Recipes with the fewest uses of the gate."""
        if not self.cores:
            return _groups.shortest_recipes()
        kinds, locals_ = _around_cores()
        return self._expanded(np.where(kinds, 1, 0), kinds[:, None] - 1, locals_)

    def from_czs(self, recipes: Recipes) -> Recipes:
        """Replaces each CZ of some recipes by its core."""
        if not self.cores:
            return recipes
        kinds = np.zeros((NUM_BRICKS, recipes.locals.shape[1] - 1), int)
        return self._expanded(recipes.counts, kinds, recipes.locals)

    def _expanded(self, counts: Array, kinds: Array, locals_: Array) -> Recipes:
        """Expands bricks that are `counts` cores of given kinds, with Cliffords around them."""
        uses = np.array([len(core) - 1 for core in self.cores])
        starts = 1 + 2 * np.cumsum([0, *(uses + 1)])
        shape = NUM_BRICKS, kinds.shape[1] * uses.max() + 1, 2
        slots, before, after = (np.zeros(shape, np.uint8) for _ in range(3))
        place = np.zeros(NUM_BRICKS, int)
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
def _around_cores() -> tuple[Array, Array]:
    """Returns each brick's core (0 for none), and its Cliffords (11520, 2, 2) before and after."""
    kinds, locals_ = (
        _groups.shortest_recipes().counts.astype(int),
        np.zeros((NUM_BRICKS, 2, 2), np.uint8),
    )
    locals_[:, 0] = _groups.shortest_recipes().locals[:, 0]
    for core in _CORES:
        for brick, (a, b, own) in _groups.factors_of(core).items():
            locals_[brick] = (a, b), _groups.recipes_of(core).locals[own, 1]
    return kinds, locals_


class Reduction(NamedTuple):
    """For each brick, a cheapest one that measures the same Paulis, and the way back to its bits.

    Attributes:
        bricks: The brick to run. Its final X gates are as random as the original's signs.
        relabelling: Bit 2k + j says whether the original's bit k includes the measured bit j.
    """

    bricks: Array
    relabelling: Array


@functools.cache
def reduction() -> Reduction:
    group, counts = _groups.bricks(), _groups.shortest_recipes().counts
    measured = np.sort(group.actions[group.inverses][:, [Z, 4 * Z, 5 * Z]] & CODE, axis=1)
    order = np.argsort(counts, kind="stable")
    _, first, basis = np.unique(measured[order], axis=0, return_index=True, return_inverse=True)
    plain = np.empty(NUM_BRICKS, int)
    plain[order] = order[first][basis.ravel()]
    flip = int(_groups.singles().index(_groups.action_of_gate(cirq.X)))
    result = Reduction(np.empty(NUM_BRICKS, np.uint16), np.empty(NUM_BRICKS, np.uint8))
    for a in 0, flip:
        for b in 0, flip:
            run = group.product(plain, int(group.index(_groups.local_actions()[a, b])))
            images = group.actions[group.product(group.inverses, run)][:, [Z, 4 * Z]]
            unsigned = ~(images & SIGN).any(axis=1)
            masks = ((images >> 1) & 1) | ((images >> 2) & 2)
            result.bricks[unsigned] = run[unsigned]
            result.relabelling[unsigned] = (masks[:, 0] | masks[:, 1] << 2)[unsigned]
    return result


@functools.cache
def one_cz_recipes() -> Recipes:
    """Returns recipes of one CZ for reduced bricks. Just before measuring, a spare one is idle."""
    return Recipes(cirq.CZ, np.ones(NUM_BRICKS, np.uint8), _groups.shortest_recipes().locals[:, :2])


def recipes_for(
    native: Native, gate: cirq.Gate | None, *, template: bool
) -> tuple[Recipes, Recipes]:
    """Returns the recipes of ordinary bricks, and of reduced ones."""
    if not template:
        return native.shortest, native.shortest
    last = native.from_czs(one_cz_recipes())
    # The bricks of a fixed gate all take the same number of uses anyway.
    return native.from_czs(_groups.three_cz_recipes()) if gate is None else native.shortest, last
