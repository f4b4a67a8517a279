"""Real matrix product states whose sites are blocks of two qubits."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from cirq_shallow_shadows._base._arrays import Array

ABSENT = -1


def blocks_in_order(num_qubits: int) -> Array:
    """Returns the blocks (0, 1), (2, 3), ... as positions (sites, 2)."""
    return np.append(np.arange(num_qubits), [ABSENT] * (num_qubits % 2)).astype(int).reshape(-1, 2)


def block_codes(values: Array, blocks: Array, base: int) -> Array:
    """Returns `first + base * second` (rows, sites) for values (rows, qubits)."""
    codes = np.where(blocks[:, 0] == ABSENT, 0, values[:, blocks[:, 0]])
    codes += base * np.where(blocks[:, 1] == ABSENT, 0, values[:, blocks[:, 1]])
    return np.ascontiguousarray(codes, np.uint8)


@dataclasses.dataclass(frozen=True, eq=False)
class BlockMPS:
    """The function that is the trace of a product of matrices, one chosen by each block.

    Attributes:
        blocks: The positions of each site, shape (sites, 2). The second may be `ABSENT`.
        tensors: For each site, matrices (base², left, right), indexed by `first + base * second`.
            An open chain has outer bonds of size 1.
    """

    blocks: Array
    tensors: Sequence[Array]

    @property
    def base(self) -> int:
        return math.isqrt(len(self.tensors[0]))

    def qubit_tensors(self) -> list[Array]:
        """Splits the sites exactly, into one tensor (base, left, right) for each qubit."""
        base, tensors = self.base, []
        for (_, second), tensor in zip(self.blocks, self.tensors):
            if len(self.tensors) == 1:
                tensor = np.einsum("pii->p", tensor)[:, None, None]
            _, left, right = tensor.shape
            if second == ABSENT:
                tensors.append(tensor[:base])
            else:
                tensors.append(np.eye(base * left).reshape(base, left, base * left))
                tensors.append(tensor.reshape(base, base * left, right))
        return tensors

    def to_quimb(self) -> Any:
        """Returns a quimb MPS with one site for each qubit. The blocks must be in order."""
        import quimb.tensor as qtn

        arrays = [np.moveaxis(tensor, 0, -1).copy() for tensor in self.qubit_tensors()]
        if arrays[0].shape[0] == 1:  # quimb takes outer bonds, even of size 1, for a ring.
            arrays[0] = arrays[0][0]
            arrays[-1] = arrays[-1][..., 0, :]
        return qtn.MatrixProductState(arrays, shape="lrp")
