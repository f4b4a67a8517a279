"""Real matrix product states whose sites are blocks of two qubits."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from cirq_shallow_shadows._base._arrays import Integers
from cirq_shallow_shadows._base._limits import check_memory
from cirq_shallow_shadows.tensors._chains import Tensor, bond_of
from cirq_shallow_shadows.tensors._quimb import to_quimb

# Stands for the missing qubit of a block that has only one.
ABSENT = -1
# The support, first + 2 * second, of each code of two letters.
SUPPORT_OF_CODE = [(code & 3 > 0) + 2 * (code > 3) for code in range(16)]


def blocks_in_order(num_qubits: int) -> Integers:
    """Returns the blocks (0, 1), (2, 3), ... as positions (sites, 2)."""
    return np.append(np.arange(num_qubits), [ABSENT] * (num_qubits % 2)).astype(int).reshape(-1, 2)


def block_codes(values: Integers, blocks: Integers, base: int) -> Integers:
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

    blocks: Integers
    tensors: Sequence[Tensor]

    @classmethod
    def of_qubits(cls, tensors: Sequence[Tensor]) -> "BlockMPS":
        """Joins tensors (base, left, right) two by two."""
        base, _, last = tensors[-1].shape
        padded = [*tensors, np.eye(base, 1)[..., None] * np.eye(last)]
        joined = [first[None] @ second[:, None] for first, second in zip(padded[::2], padded[1::2])]
        sites = [tensor.reshape(base**2, *tensor.shape[2:]) for tensor in joined]
        return cls(blocks_in_order(len(tensors)), sites)

    @property
    def base(self) -> int:
        """The values of one qubit: 2 for supports, and 4 for letters."""
        return math.isqrt(len(self.tensors[0]))

    def qubit_tensors(self) -> list[Tensor]:
        """Splits the sites exactly, into one tensor (base, left, right) for each qubit."""
        if not np.array_equal(self.blocks, blocks_in_order(self.blocks.max() + 1)):
            raise ValueError("An MPS needs a chain, whose bricks pair the qubits in their order.")
        base, tensors = self.base, []
        entries = sum((base * t.shape[1]) ** 2 + t.size for t in self.tensors)
        job = f"An MPS of bond {base * bond_of(self.tensors)} with a site for each qubit"
        check_memory(2 * 8 * entries, job, "Use a lower depth.")  # quimb gets a copy.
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
        return to_quimb(self.qubit_tensors())


def identity_and_rest(num_qubits: int, value: float) -> BlockMPS:
    """Returns the function of supports that is 1 on the empty one, and `value` on all others."""
    blocks = blocks_in_order(num_qubits)
    tensor = np.array([np.eye(2), *3 * [[[0, 1], [0, 1]]]])
    tensors = [tensor] * len(blocks)
    tensors[0] = tensors[0][:, :1]
    tensors[-1] = tensors[-1] @ np.array([[1], [value]])
    return BlockMPS(blocks, tensors)
