"""The brickwork on a ring or a line."""

import dataclasses
from collections.abc import Iterable
from typing import Any, Self

import cirq
import numpy as np

from cirq_shallow_shadows._base._checks import as_integer, as_qubits, brief
from cirq_shallow_shadows.ensembles._layered import BrickLayers, LayeredEnsemble, cycled
from cirq_shallow_shadows.ensembles._wiring import name_of_gate


class Brickwork(BrickLayers):
    """The shallow-shadow ensemble of Bertoni et al. (arXiv:2209.12924).

    A uniform one-qubit Clifford on every qubit is followed by `depth` layers of random bricks. Odd
    layers pair positions (0, 1), (2, 3), ...; even layers pair (1, 2), (3, 4), ... and, on a ring,
    (n - 1, 0). Depth 0 is measurement in random Pauli bases.

    Args:
        qubits: The qubits in their order along the ring or line. They are never sorted.
        depth: The number of layers of bricks, from 0.
        periodic: True for a ring, False for a line. Up to depth 1 the two are the same.
        gate: None for uniform two-qubit Cliffords. With `cirq.CZ` or `cirq.ISWAP`, a brick is that
            gate followed by uniform one-qubit Cliffords.

    Raises:
        ValueError: For a repeated qubit, a qudit, a negative depth, another gate, or a ring of an
            odd number of qubits at depth 2 or more.
        TooLargeError: For a depth of many millions, past the limit on memory.

    Examples:
        >>> ensemble = css.Brickwork(cirq.LineQubit.range(4), depth=2)
        >>> [[(a.x, b.x) for a, b in layer] for layer in ensemble.layers]
        [[(0, 1), (2, 3)], [(1, 2), (3, 0)]]
    """

    def __init__(
        self,
        qubits: Iterable[cirq.Qid],
        depth: int,
        *,
        periodic: bool = True,
        gate: cirq.Gate | None = None,
    ) -> None:
        chain = as_qubits(qubits)
        depth = as_integer("depth", depth, minimum=0)
        if not isinstance(periodic, bool | np.bool_):
            raise TypeError(f"periodic must be True or False, got {brief(periodic)}.")
        self._periodic = bool(periodic) and depth >= 2
        if self._periodic and len(chain) % 2:
            raise ValueError(
                f"A ring of depth {depth} needs an even number of qubits, got an odd "
                f"{len(chain)}. Pass periodic=False for a line."
            )
        odd = tuple(zip(chain[::2], chain[1::2]))
        even = tuple(zip(chain[1::2], chain[2::2] + chain[:1] * self._periodic))
        super().__init__(chain, [odd, even][:depth], gate=gate)
        # Further layers are the same objects, so they need neither a check nor room.
        self._core = dataclasses.replace(self._core, layers=cycled(self._core.layers, depth))
        self._layers = cycled(self._layers, depth)

    @property
    def periodic(self) -> bool:
        """Whether a brick joins the last qubit to the first. It is False up to depth 1."""
        return self._periodic

    def _to_plain_(self) -> dict[str, Any]:
        return super()._to_plain_() | {"kind": "brickwork", "periodic": self._periodic}

    @classmethod
    def _from_plain_(cls, data: dict[str, Any]) -> Self:
        # Layers are spelled out and must be full, so that a short file cannot declare a vast size.
        given = LayeredEnsemble._from_plain_(data)
        if all(len(layer) >= len(given.qubits) // 2 - 1 for layer in given.layers):
            brickwork = cls(given.qubits, given.depth, periodic=data["periodic"], gate=given.gate)
            if brickwork == given:
                return brickwork
        raise ValueError("the layers are not those of an ensemble of kind 'brickwork'")

    def _json_fields(self) -> dict[str, Any]:
        return {
            "qubits": self.qubits,
            "depth": self.depth,
            "periodic": self._periodic,
            "gate": self.gate,
        }

    def __repr__(self) -> str:
        shape = ", periodic=False" if self.depth >= 2 and not self._periodic else ""
        arguments = f"{list(self.qubits)!r}, depth={self.depth}{shape}{self._gate_argument()}"
        return f"cirq_shallow_shadows.Brickwork({arguments})"

    def __str__(self) -> str:
        if self.depth == 0:
            return f"{len(self.qubits)} qubits, depth 0"
        shape = "ring" if self._periodic else "line"
        bricks = name_of_gate(self.gate)
        return f"{shape} of {len(self.qubits)} qubits, depth {self.depth}, {bricks} bricks"
