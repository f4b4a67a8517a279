"""Drawn gates laid out in alternating moments of one- and two-qubit gates."""

import dataclasses
import functools
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import cirq
import numpy as np

from cirq_shallow_shadows._base._arrays import Integers, Mask
from cirq_shallow_shadows.cliffords._groups import IDENTITY, Recipes, single_gates, single_products
from cirq_shallow_shadows.ensembles._wiring import Wiring


@dataclasses.dataclass(frozen=True)
class Schedule:
    """Some circuits, step by step: one-qubit Cliffords, then a two-qubit gate on some pairs.

    Attributes:
        gate: The two-qubit gate.
        singles: The one-qubit gates before each step and after the last, merged as far as the
            two-qubit gates allow, as codes for `parts_of`. Shape (circuits, steps + 1, qubits).
        pairs: For each step, the positions (pairs, 2) that may get the gate.
        active: For each step, which of them do, shape (circuits, pairs).
    """

    gate: cirq.Gate
    singles: Integers
    pairs: list[Integers]
    active: list[Mask]


def parts_of(code: int) -> tuple[int, int, int]:
    """Splits a gate's code into the numbers of a matrix before, a Clifford and a matrix after.

    A code has one byte for the Clifford and one for the matrix after it, and then the matrix
    before. Matrices come in only where a chip's two-qubit gate or the preparation is no Clifford.
    """
    return code >> 16, code & 255, (code >> 8) & 255


def schedule(
    wiring: Wiring,
    singles: Integers,
    bricks: Integers,
    ordinary: Recipes,
    last: Recipes,
    before: Integers | int = 0,
) -> Schedule:
    """Lays out singles (circuits, qubits) and bricks (circuits, pairs).

    Each qubit keeps one `waiting` gate, into which one-qubit gates merge until a two-qubit gate
    needs the qubit. Only then is it emitted.

    Args:
        ordinary: The recipes of bricks that others follow.
        last: The recipes of the rest.
        before: For each qubit, the number of a matrix that precedes the circuit.
    """
    products = single_products()
    waiting = singles.astype(np.int32) | np.asarray(before << 16, np.int32)
    emitted, step_pairs, step_active = [], [], []
    for stage in wiring.stages:
        pairs = wiring.pairs[stage]
        counts, codes = _look_up(ordinary, last, bricks[:, stage], wiring.is_last[stage])
        for step in range(counts.max(initial=0) + 1):
            old, new = waiting[:, pairs], codes[:, :, step]
            merged = (old | new) & ~255 | products[old & 255, new & 255]
            active = counts > step
            waiting[:, pairs] = np.where(active[..., None], IDENTITY, merged)
            if active.any():
                emitted.append(np.full_like(waiting, IDENTITY))
                emitted[-1][:, pairs] = np.where(active[..., None], merged, IDENTITY)
                step_pairs.append(pairs)
                step_active.append(active)
    return Schedule(ordinary.gate, np.stack([*emitted, waiting], axis=1), step_pairs, step_active)


class _Steps(NamedTuple):
    """The recipes of a stage's bricks.

    Attributes:
        counts: How many two-qubit gates each brick has, shape (circuits, pairs).
        codes: The one-qubit gates before each and after the last, shape (circuits, pairs, steps,
            2).
    """

    counts: Integers
    codes: Integers


def _look_up(ordinary: Recipes, last: Recipes, bricks: Integers, is_last: Mask) -> _Steps:
    """Looks up bricks (circuits, pairs) in the recipes that `is_last` chooses for each pair."""
    counts = np.zeros(bricks.shape, np.int32)
    codes = np.zeros(
        (*bricks.shape, max(ordinary.locals.shape[1], last.locals.shape[1]), 2), np.int32
    )
    for recipes, columns in (ordinary, ~is_last), (last, is_last):
        own = bricks[:, columns]
        part = recipes.locals[own].astype(np.int32)
        if recipes.before is not None and recipes.after is not None:
            part |= (
                recipes.before[own].astype(np.int32) << 16
                | recipes.after[own].astype(np.int32) << 8
            )
        counts[:, columns], codes[:, columns, : part.shape[2]] = recipes.counts[own], part
    return _Steps(counts, codes)


class _Operations(dict[Any, cirq.Operation]):
    """Operations that are made on first use, since making one costs more than placing it."""

    def __init__(self, make: Callable[[Any], cirq.Operation]) -> None:
        self._make = make

    def __missing__(self, key: Any) -> cirq.Operation:
        return self.setdefault(key, self._make(key))


class MomentWriter:
    """Turns schedules into Cirq moments on given qubits, making each operation only once."""

    def __init__(
        self, qubits: Sequence[cirq.Qid], gate_of: Callable[[int], cirq.Gate] | None = None
    ) -> None:
        self._qubits, self._gate_of = qubits, gate_of or single_gates().__getitem__
        self._singles = [_Operations(functools.partial(self._single, qubit)) for qubit in qubits]
        self._doubles = _Operations(self._double)

    def _single(self, qubit: cirq.Qid, code: int) -> cirq.Operation:
        return self._gate_of(code).on(qubit)

    def _double(self, key: tuple[cirq.Gate, int, int]) -> cirq.Operation:
        return key[0].on(self._qubits[key[1]], self._qubits[key[2]])

    def moments(self, plan: Schedule, circuit: int) -> Iterator[cirq.Moment]:
        """Yields one circuit's moments. The last acts on every qubit, even as the identity."""
        singles = plan.singles[circuit].tolist()
        for codes, pairs, active in zip(singles, plan.pairs, plan.active):
            if chosen := pairs[active[circuit]].tolist():
                if rotations := [ops[code] for ops, code in zip(self._singles, codes) if code]:
                    yield cirq.Moment.from_ops(*rotations)
                yield cirq.Moment.from_ops(*(self._doubles[plan.gate, a, b] for a, b in chosen))
        yield cirq.Moment.from_ops(*(ops[code] for ops, code in zip(self._singles, singles[-1])))
