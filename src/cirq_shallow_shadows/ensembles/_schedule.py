"""Drawn gates laid out in alternating moments of one- and two-qubit gates."""

import dataclasses
from collections.abc import Iterator, Sequence

import cirq
import numpy as np

from cirq_shallow_shadows._base._arrays import Array
from cirq_shallow_shadows.cliffords._groups import IDENTITY, Recipes, single_gates, single_products
from cirq_shallow_shadows.ensembles._ensemble import Ensemble


@dataclasses.dataclass(frozen=True)
class Schedule:
    """Some circuits, step by step: one-qubit Cliffords, then a two-qubit gate on some pairs.

    Attributes:
        gate: The two-qubit gate.
        singles: The one-qubit Cliffords before each step and after the last, merged as far as
            the two-qubit gates allow. Shape (circuits, steps + 1, qubits).
        pairs: For each step, the positions (pairs, 2) that may get the gate.
        active: For each step, which of them do, shape (circuits, pairs).
    """

    gate: cirq.Gate
    singles: Array
    pairs: list[Array]
    active: list[Array]


def schedule(ensemble: Ensemble, singles: Array, bricks: Array, recipes: Recipes) -> Schedule:
    """Lays out singles (circuits, qubits) and bricks (circuits, pairs)."""
    products = single_products()
    waiting = singles.copy()
    emitted, step_pairs, step_active = [], [], []
    for stage in ensemble._stages:
        pairs = ensemble._pairs[stage]
        counts, locals_ = recipes.counts[bricks[:, stage]], recipes.locals[bricks[:, stage]]
        for step in range(locals_.shape[2]):
            merged = products[waiting[:, pairs], locals_[:, :, step]]
            active = counts > step
            waiting[:, pairs] = np.where(active[..., None], IDENTITY, merged)
            if active.any():
                emitted.append(np.full_like(waiting, IDENTITY))
                emitted[-1][:, pairs] = np.where(active[..., None], merged, IDENTITY)
                step_pairs.append(pairs)
                step_active.append(active)
    return Schedule(recipes.gate, np.stack([*emitted, waiting], axis=1), step_pairs, step_active)


class MomentWriter:
    """Turns schedules into Cirq moments on given qubits, making each operation only once."""

    def __init__(self, qubits: Sequence[cirq.Qid]) -> None:
        self._qubits = qubits
        self._singles = [[gate.on(qubit) for gate in single_gates()] for qubit in qubits]
        self._doubles: dict[tuple[cirq.Gate, int, int], cirq.Operation] = {}

    def moments(self, plan: Schedule, circuit: int) -> Iterator[cirq.Moment]:
        """Yields one circuit's moments. The last acts on every qubit, even as the identity."""
        singles = plan.singles[circuit].tolist()
        for elements, pairs, active in zip(singles, plan.pairs, plan.active):
            if chosen := pairs[active[circuit]].tolist():
                if rotations := [ops[e] for ops, e in zip(self._singles, elements) if e]:
                    yield cirq.Moment.from_ops(*rotations)
                yield cirq.Moment.from_ops(*(self._double(plan.gate, a, b) for a, b in chosen))
        yield cirq.Moment.from_ops(*(ops[e] for ops, e in zip(self._singles, singles[-1])))

    def _double(self, gate: cirq.Gate, a: int, b: int) -> cirq.Operation:
        if (operation := self._doubles.get((gate, a, b))) is None:
            operation = self._doubles[gate, a, b] = gate.on(self._qubits[a], self._qubits[b])
        return operation
