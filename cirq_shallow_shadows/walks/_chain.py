"""The walk of a ring or line as a matrix product state.

Site j is the diagonal of bricks that starts on the block (2j, 2j + 1) and steps one qubit to the
left with each layer. Each brick but the last hands one wire to the next diagonal, so the bond is
classes^(depth - 1). A line is a ring that is closed through depth - 1 idle blocks.
"""

import dataclasses
import functools
import math

import numpy as np

from cirq_shallow_shadows._base._arrays import Array
from cirq_shallow_shadows._base._kernel import kernel
from cirq_shallow_shadows._base._limits import check_memory
from cirq_shallow_shadows.ensembles._wiring import Wiring
from cirq_shallow_shadows.tensors._block_mps import ABSENT, BlockMPS, block_codes, blocks_in_order
from cirq_shallow_shadows.walks._walk import Walk


@dataclasses.dataclass(frozen=True, eq=False)
class Layout:
    """Where a chain's bricks are.

    Attributes:
        blocks: The positions (sites, 2) of the real blocks.
        bricks: The brick (sites + idle blocks, layers) on each diagonal, or `ABSENT`.
        periodic: Whether bricks close the ring.
    """

    blocks: Array
    bricks: Array
    periodic: bool


@functools.lru_cache(maxsize=64)
def layout_of(wiring: Wiring) -> Layout | None:
    """Returns the layout of a brickwork or of any single layer, and None for other geometries."""
    if wiring.is_global:
        return None
    size, pairs, stages = wiring.num_qubits, wiring.pairs, wiring.stages
    wraps = size % 2 == 0 and any(
        sorted(pair) == [0, size - 1] for stage in stages[1::2] for pair in pairs[stage].tolist()
    )
    blocks = blocks_in_order(size)
    depth = max(1, len(stages))
    bricks = np.full((len(blocks) + (0 if wraps else depth - 1), depth), ABSENT)
    span = 2 * len(bricks)
    for layer, stage in enumerate(stages):
        places = {
            frozenset({(2 * j - layer) % span, (2 * j - layer + 1) % span}): j
            for j in range(len(bricks))
        }
        sites = [places.get(frozenset(pair)) for pair in pairs[stage].tolist()]
        if None in sites:
            return _matching_layout(size, pairs) if depth == 1 else None
        bricks[np.array(sites, int), layer] = stage
    return Layout(blocks, bricks, wraps)


def is_chain(wiring: Wiring) -> bool:
    """Says whether the eigenvalues have an MPS along the ensemble's own order of qubits."""
    layout, in_order = layout_of(wiring), blocks_in_order(wiring.num_qubits)
    return wiring.is_global or (layout is not None and np.array_equal(layout.blocks, in_order))


def check_chain(wiring: Wiring) -> None:
    if not is_chain(wiring):
        raise ValueError(
            f"This needs a chain, such as a Brickwork, but the ensemble has {wiring}. "
            "Pauli sums, stabilizer projectors and small dense observables work on any geometry."
        )


def _matching_layout(size: int, pairs: Array) -> Layout:
    lone = np.setdiff1d(np.arange(size), pairs)
    blocks = np.concatenate([pairs, np.stack([lone, np.full_like(lone, ABSENT)], axis=1)])
    bricks = np.concatenate([np.arange(len(pairs)), np.full_like(lone, ABSENT)])
    order = np.argsort(np.where(blocks == ABSENT, size, blocks).min(axis=1))
    return Layout(blocks[order], bricks[order, None], periodic=False)


class Chain:
    """A walk's matrices, which sites with equal bricks share."""

    def __init__(self, walk: Walk, layout: Layout) -> None:
        self._layout = layout
        self._base = base = walk.num_classes
        num_sites, depth = layout.bricks.shape
        self._idle = np.full((num_sites - len(layout.blocks), 2), ABSENT)
        places = np.concatenate([layout.blocks, self._idle]).ravel()
        passing = np.eye(base**2).reshape((base,) * 4)
        diagonals: dict[bytes, tuple[int, list[Array]]] = {}
        self._kinds = np.empty(num_sites, np.int64)
        for j, bricks in enumerate(layout.bricks.tolist()):
            # Every kind of brick treats its two qubits alike, so its orientation does not matter.
            parts = [passing if brick == ABSENT else walk.brick(brick) for brick in bricks]
            for position in places[(2 * j - depth + np.array([1, 2])) % len(places)]:
                parts.append(np.eye(base)[0] if position == ABSENT else walk.readout(position))
            key = b"".join(part.tobytes() for part in parts)
            self._kinds[j] = diagonals.setdefault(key, (len(diagonals), parts))[0]
        check_memory(
            8 * (len(diagonals) + 3 * base) * base ** (2 * depth),
            f"The channel's MPS at depth {depth}, of bond {base}^{depth - 1},",
            "Use a lower depth.",
        )
        self._tensors = np.array([_diagonal(parts) for _, parts in diagonals.values()])

    def values(self, classes: Array) -> tuple[Array, Array]:
        """Returns mantissas and binary exponents for classes (rows, qubits)."""
        codes = block_codes(classes, np.concatenate([self._layout.blocks, self._idle]), self._base)
        mantissas, exponents = np.empty(len(codes)), np.zeros(len(codes), np.int64)
        memory = self._layout.bricks.shape[1] - 1
        _evaluate(self._tensors, self._kinds, codes, memory, mantissas, exponents)
        return mantissas, exponents

    def mps(self) -> BlockMPS:
        num_blocks = len(self._layout.blocks)
        tensors = [self._tensors[kind] for kind in self._kinds[:num_blocks]]
        if not self._layout.periodic:
            end = np.eye(self._tensors.shape[-1], 1)
            for kind in self._kinds[num_blocks:][::-1]:
                end = self._tensors[kind, 0] @ end
            tensors[0] = tensors[0][:, :1]
            tensors[-1] = tensors[-1] @ end
        return BlockMPS(self._layout.blocks, tensors)


def _diagonal(parts: list[Array]) -> Array:
    """Contracts a diagonal's bricks and two readouts into matrices (code, wires in, wires out)."""
    first, *later, read_left, read_right = parts
    base = len(read_left)
    # The axes are the code, the wires in, the wires out, and the latest brick's two outputs.
    tensor = first.transpose(1, 0, 2, 3).reshape(base**2, 1, 1, base, base)
    for brick in later:
        tensor = np.einsum("piocw,vcab->pivowab", tensor, brick, optimize=True)
        bond = tensor.shape[1] * base
        tensor = tensor.reshape(base**2, bond, bond, base, base)
    return np.asarray(tensor @ read_right @ read_left)


@kernel
def _evaluate(
    tensors: Array, kinds: Array, codes: Array, memory: int, mantissas: Array, exponents: Array
) -> None:
    """After `memory` identity blocks all wires are the identity, and a vector can carry on."""
    num_sites, bond = codes.shape[1], tensors.shape[2]
    state, following = np.empty((bond, bond)), np.empty((bond, bond))
    for row in range(len(codes)):
        start, idle = 0, 0
        while idle < memory and start < num_sites + memory:
            idle = idle + 1 if codes[row, start % num_sites] == 0 else 0
            start += 1
        height = 1 if idle >= memory else bond
        for i in range(height):
            for j in range(bond):
                state[i, j] = i == j
        site = start % num_sites
        for _ in range(num_sites):
            code, kind = codes[row, site], kinds[site]
            site = site + 1 if site + 1 < num_sites else 0
            if code == 0 and idle >= memory:
                continue
            idle = idle + 1 if code == 0 else 0
            if height > 4:
                np.dot(state, tensors[kind, code], following)
            else:
                for i in range(height):
                    for j in range(bond):
                        following[i, j] = 0.0
                    for k in range(bond):
                        weight = state[i, k]
                        if weight != 0.0:
                            for j in range(bond):
                                following[i, j] += weight * tensors[kind, code, k, j]
            total = 0.0
            for i in range(height):
                for j in range(bond):
                    state[i, j] = following[i, j]
                    total += abs(following[i, j])
            if 0.0 < total < 1e-100:
                exponents[row] -= 300
                for i in range(height):
                    for j in range(bond):
                        state[i, j] *= math.ldexp(1.0, 300)
        mantissas[row] = 0.0
        for i in range(height):
            mantissas[row] += state[i, i]
