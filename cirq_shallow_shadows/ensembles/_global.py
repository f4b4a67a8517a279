"""Uniform n-qubit Cliffords, as staircases of bricks on neighbouring qubits.

Round k takes two anticommuting Paulis on qubits k, k + 1, ... to X and Z on qubit k. One staircase
from the last qubit down folds the first Pauli into X, and a second folds the other into Z. One
brick on the last two qubits ends the circuit. Up to signs, each Clifford has exactly one such
circuit, so uniform Paulis in each round give a uniform Clifford; the singles supply the signs.
"""

import functools
from collections.abc import Iterable
from typing import Any, NamedTuple, Self

import cirq
import numpy as np

from cirq_shallow_shadows._base._arrays import Integers
from cirq_shallow_shadows._base._checks import as_qubits
from cirq_shallow_shadows._base._plain import from_plain, to_plain
from cirq_shallow_shadows.cliffords import _groups
from cirq_shallow_shadows.cliffords._groups import CODE, NUM_BRICKS
from cirq_shallow_shadows.cliffords._paulis import Letters, X, Z
from cirq_shallow_shadows.ensembles._ensemble import Ensemble
from cirq_shallow_shadows.ensembles._wiring import Wiring


class GlobalClifford(Ensemble):
    """The limit of infinite depth: an exactly uniform Clifford on all qubits.

    Its circuits have about n² two-qubit gates, on neighbours in the order given.

    Args:
        qubits: The qubits, in the order that positions follow everywhere.

    Examples:
        >>> settings = css.GlobalClifford(cirq.LineQubit.range(3)).sample(10, seed=1)
        >>> len(settings.tableau(0))
        3
    """

    def __init__(self, qubits: Iterable[cirq.Qid]) -> None:
        self._core = Wiring(as_qubits(qubits), is_global=True)

    @property
    def layers(self) -> None:
        """None: the circuits are not layers of independent bricks."""
        return None

    def _draw_bricks(self, random: np.random.Generator, count: int) -> Integers:
        parts = []
        for size in range(len(self.qubits), 2, -1):
            first, second = random.integers(4, size=(2, count, size), dtype=np.uint8)
            while (trivial := ~first.any(axis=1)).any():
                first[trivial] = random.integers(4, size=(trivial.sum(), size))
            second[:, 0] |= Z  # It must anticommute with the X that the first has become.
            parts += [_staircase(first, to_z=False), _staircase(second, to_z=True)]
        parts.append(random.integers(NUM_BRICKS, size=(count, min(1, len(self.qubits) - 1))))
        return np.concatenate(parts, axis=1)

    def _to_plain_(self) -> dict[str, Any]:
        return {"kind": "global", "qubits": to_plain(list(self.qubits))}

    @classmethod
    def _from_plain_(cls, data: dict[str, Any]) -> Self:
        return cls(from_plain(data["qubits"]))

    def _json_fields(self) -> dict[str, Any]:
        return {"qubits": self.qubits}

    def __repr__(self) -> str:
        return f"cirq_shallow_shadows.GlobalClifford({list(self.qubits)!r})"


class _Folding(NamedTuple):
    """For each of the 16 two-qubit Paulis, the cheapest brick that folds it onto the first qubit.

    Attributes:
        to_x: It takes the Pauli to XI.
        to_z: It takes the Pauli to ZI, and keeps XI.
    """

    to_x: Integers
    to_z: Integers


@functools.cache
def _folding_bricks() -> _Folding:
    order = np.argsort(_groups.shortest_recipes().counts, kind="stable")
    images = _groups.bricks().actions[order] & CODE
    to_x = order[np.argmax(images == X, axis=0)]
    to_z = order[np.argmax((images == Z) & (images[:, [X]] == X), axis=0)]
    return _Folding(to_x, to_z)


def _staircase(letters: Letters, *, to_z: bool) -> Integers:
    """Returns bricks (count, size - 1) that fold strings (count, size) onto their first qubit.

    Going down from the last qubit, each brick meets one fresh letter and what was folded so far:
    X if any later letter was present, and otherwise I. So all bricks are known at once.
    """
    backwards = letters[:, ::-1]
    carried = X * np.logical_or.accumulate(backwards[:, :-1] != 0, axis=1)
    carried[:, 0] = backwards[:, 0]
    codes = backwards[:, 1:] + 4 * carried
    bricks = _folding_bricks().to_x[codes]
    if to_z:
        bricks[:, -1] = _folding_bricks().to_z[codes[:, -1]]
    return np.asarray(bricks)


def staircases_of(preimages: Letters) -> Integers:
    """Returns the bricks (count, pairs) of given Cliffords on two qubits or more, up to signs.

    Args:
        preimages: The letters of U†PU for P = X0, Z0, X1, Z1, ..., shape (count, 2n, n).
    """
    rows = preimages.copy()
    count, _, size = rows.shape
    actions = _groups.bricks().actions
    parts = []
    for k in range(size - 2):
        for row in (2 * k, 2 * k + 1):
            parts.append(_staircase(rows[:, row, k:], to_z=row % 2 == 1))
            for bricks, j in zip(parts[-1].T, range(size - 1, k, -1)):
                images = actions[bricks[:, None], rows[:, :, j - 1] + 4 * rows[:, :, j]]
                rows[:, :, j - 1], rows[:, :, j] = images & 3, (images >> 2) & 3
    undoing = np.zeros((count, 16), np.uint8)
    undoing[:, [X, Z, 4 * X, 4 * Z]] = rows[:, -4:, -2] + 4 * rows[:, -4:, -1]
    parts.append(_groups.bricks().inverses[_groups.bricks().index(undoing)][:, None])
    return np.concatenate(parts, axis=1)
