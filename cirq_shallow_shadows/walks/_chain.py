"""The walk of a ring or line as a matrix product state (Lemmas 2 and 5 of the paper).

Site j is the diagonal of bricks that starts on the block (2j, 2j + 1) and steps one qubit to the
left with each layer. Each brick but the last hands one wire to the next diagonal, so the bond
dimension is classes^(depth - 1). A line is a ring that is closed through depth - 1 idle blocks.

    layer 3     [ 1 ]   [ 2 ]   [ 3 ]
    layer 2         [ 1 ]   [ 2 ]   [ 3 ]            each brick bears the number of its site
    layer 1     [ 0 ]   [ 1 ]   [ 2 ]   [ 3 ]
    position    0   1   2   3   4   5   6   7

One value is the trace of a product of matrices (Corollary 3). After depth - 1 blocks on which the
Pauli is the identity, every wire of the bond is the identity too. The product can then start from a
vector, which costs bond² for each site and not bond³.
"""

import dataclasses
import functools

import numpy as np

from cirq_shallow_shadows._base._arrays import Floats, Integers
from cirq_shallow_shadows._base._kernel import kernel
from cirq_shallow_shadows._base._limits import check_memory
from cirq_shallow_shadows._base._parallel import progress_bar
from cirq_shallow_shadows.ensembles._wiring import Wiring
from cirq_shallow_shadows.tensors._block_mps import ABSENT, BlockMPS, block_codes, blocks_in_order
from cirq_shallow_shadows.tensors._scaled import Scaled, rescale_in_place
from cirq_shallow_shadows.walks._walk import Classes, Walk

# Measured seconds: for an entry of a site's matrices when they are built; for a multiplication in a
# product of two matrices, and in one of a vector and a matrix; and for a site, of any size.
_TO_BUILD, _IN_MATRIX_PRODUCT, _IN_VECTOR_PRODUCT, _PER_SITE = 2e-8, 5e-11, 2e-10, 2e-8
# Smaller matrices are multiplied faster by plain loops than by BLAS.
_SMALLEST_BLAS_BOND = 8
# Even the strongest noise cannot take a product out of the range of a float in so few sites.
_SITES_PER_RESCALING = 4


@dataclasses.dataclass(frozen=True, eq=False)
class Layout:
    """Where a chain's bricks are.

    Attributes:
        blocks: The positions (sites, 2) of the real blocks.
        bricks: The brick (sites + idle blocks, layers) on each diagonal, or `ABSENT`.
        periodic: Whether bricks close the ring.
    """

    blocks: Integers
    bricks: Integers
    periodic: bool

    @property
    def memory(self) -> int:
        """The wires in a bond, which is also how many idle blocks clear it."""
        return int(self.bricks.shape[1]) - 1

    def codes(self, classes: Classes, base: int) -> Integers:
        """Returns the index of each site's matrix (rows, sites + idle blocks)."""
        return block_codes(classes, self.places, base)

    @property
    def places(self) -> Integers:
        """`blocks`, followed by the idle blocks."""
        idle = np.full((len(self.bricks) - len(self.blocks), 2), ABSENT)
        return np.concatenate([self.blocks, idle])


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


def _matching_layout(size: int, pairs: Integers) -> Layout:
    """Lays out one layer of any pairs: each is a block, and so is each qubit left over."""
    lone = np.setdiff1d(np.arange(size), pairs)
    blocks = np.concatenate([pairs, np.stack([lone, np.full_like(lone, ABSENT)], axis=1)])
    bricks = np.concatenate([np.arange(len(pairs)), np.full_like(lone, ABSENT)])
    order = np.argsort(np.where(blocks == ABSENT, size, blocks).min(axis=1))
    return Layout(blocks[order], bricks[order, None], periodic=False)


def rough_entries(walk: Walk, layout: Layout) -> int:
    """Returns about the size of a `Chain`. Without uneven noise only a line's ends differ."""
    num_sites, depth = layout.bricks.shape
    is_even = walk.damping is None or walk.damping.is_uniform
    kinds = min(num_sites, 1 if layout.periodic else 2 * depth) if is_even else num_sites
    return int(kinds * walk.num_classes ** (2 * depth))


def building_seconds(walk: Walk, layout: Layout) -> float:
    """Returns the rough time to build a `Chain`."""
    return _TO_BUILD * rough_entries(walk, layout)


def slowest_row_seconds(walk: Walk, layout: Layout) -> float:
    """Returns the most that `seconds_of_rows` can give."""
    return len(layout.bricks) * _site_seconds(walk, layout, layout.periodic)


def seconds_of_rows(walk: Walk, layout: Layout, classes: Classes) -> Floats:
    """Returns the rough time that `Chain.values` takes for each row."""
    busy = layout.codes(classes, walk.num_classes) != 0
    in_bond = np.zeros_like(busy)  # Whether the Pauli can be on the wires that enter a site.
    for distance in range(1, layout.memory + 1):
        in_bond |= np.roll(busy, distance, axis=1)
    with_matrices, with_vector = (_site_seconds(walk, layout, wraps) for wraps in (True, False))
    per_site = np.where(in_bond.all(axis=1), with_matrices, with_vector)
    return np.asarray(per_site * (1 + (busy | in_bond).sum(axis=1)))


def _site_seconds(walk: Walk, layout: Layout, wraps: bool) -> float:
    bond = walk.num_classes**layout.memory
    return float(_PER_SITE + bond**2 * (_IN_VECTOR_PRODUCT + wraps * bond * _IN_MATRIX_PRODUCT))


class Chain:
    """A walk's matrices, which sites with equal bricks share.

    Raises:
        TooLargeError: If they would pass the memory limit.
    """

    def __init__(self, walk: Walk, layout: Layout) -> None:
        self._layout = layout
        self._base = base = walk.num_classes
        num_sites, depth = layout.bricks.shape
        places = layout.places.ravel()
        passing = np.eye(base**2).reshape((base,) * 4)
        diagonals: dict[bytes, tuple[int, list[Floats]]] = {}
        self._kinds = np.empty(num_sites, np.int64)
        for j, bricks in enumerate(layout.bricks.tolist()):
            lefts = places[(2 * j - np.arange(depth)) % len(places)]
            parts = [
                passing if brick == ABSENT else _oriented(walk, brick, left)
                for brick, left in zip(bricks, lefts)
            ]
            for position in places[(2 * j - depth + np.array([1, 2])) % len(places)]:
                parts.append(np.eye(base)[0] if position == ABSENT else walk.readout(position))
            key = b"".join(part.tobytes() for part in parts)
            self._kinds[j] = diagonals.setdefault(key, (len(diagonals), parts))[0]
        check_memory(
            8 * (len(diagonals) + 3 * base) * base ** (2 * depth),
            f"The channel's MPS at depth {depth}, of bond {base}^{depth - 1},",
            "Use a lower depth.",
        )
        bond = base**layout.memory
        self._tensors = np.empty((len(diagonals), base**2, bond, bond))
        with progress_bar(len(diagonals), "building the channel", "site") as bar:
            for kind, parts in diagonals.values():
                self._tensors[kind] = _diagonal(parts)
                bar.update()

    def values(self, classes: Classes) -> Scaled:
        """Returns the walk's value from each row of classes (rows, qubits)."""
        codes, bond = self._layout.codes(classes, self._base), self._tensors.shape[-1]
        results = Scaled(np.empty(len(codes)), np.zeros(len(codes), np.int64))
        arguments = self._tensors, self._kinds, codes, self._layout.memory
        _multiply_sites(*arguments, np.empty((2, bond**2)), results)
        return results

    def mps(self) -> BlockMPS:
        """Returns the chain over the real blocks. A line's idle blocks go into its last site."""
        num_blocks = len(self._layout.blocks)
        tensors = [self._tensors[kind] for kind in self._kinds[:num_blocks]]
        if not self._layout.periodic:
            end = np.eye(self._tensors.shape[-1], 1)
            for kind in self._kinds[num_blocks:][::-1]:
                end = self._tensors[kind, 0] @ end
            tensors[0] = tensors[0][:, :1]
            tensors[-1] = tensors[-1] @ end
        return BlockMPS(self._layout.blocks, tensors)


def _oriented(walk: Walk, brick: int, left: int) -> Floats:
    """Returns a brick's weights with the position `left` first, since noise may tell them apart."""
    weights = walk.brick(brick)
    return weights if walk.wiring.pairs[brick, 0] == left else weights.transpose(1, 0, 3, 2)


def _diagonal(parts: list[Floats]) -> Floats:
    """Contracts a diagonal's bricks and two readouts into matrices (code, wires in, wires out)."""
    first, *later, read_left, read_right = parts
    base = len(read_left)
    # The axes are the code, the wires in, the wires out, and the latest brick's two outputs. The
    # left of those enters the next brick, beside a new wire v from the site before; the right one
    # leaves for the site after.
    tensor = first.transpose(1, 0, 2, 3).reshape(base**2, 1, 1, base, base)
    if not later:
        return np.asarray(tensor @ read_right @ read_left)
    later[-1] = (later[-1] @ read_right @ read_left)[..., None, None]
    for brick in later:
        tensor = np.einsum("piocw,vcab->pivowab", tensor, brick, optimize=True)
        bond = tensor.shape[1] * base
        tensor = tensor.reshape(base**2, bond, bond, *brick.shape[2:])
    return tensor[..., 0, 0]


@kernel
def _multiply_sites(
    tensors: Floats, kinds: Integers, codes: Integers, memory: int, scratch: Floats, results: Scaled
) -> None:
    """Writes, for each row of codes, the trace of the product of `tensors[kinds[j], codes[j]]`.

    The product starts after `memory` idle blocks if there are any, and then keeps only its first
    row. Idle blocks that meet a cleared bond change nothing, and are skipped.
    """
    num_sites, bond = codes.shape[1], tensors.shape[2]
    state, following = scratch[0].reshape(bond, bond), scratch[1].reshape(bond, bond)
    for row in range(len(codes)):
        start, idle = 0, 0
        while idle < memory and start < num_sites + memory:
            idle = idle + 1 if codes[row, start % num_sites] == 0 else 0
            start += 1
        height = 1 if idle >= memory else bond
        flat = scratch[0, : height * bond]
        for i in range(height):
            for j in range(bond):
                state[i, j] = i == j
        site = start % num_sites
        for count in range(num_sites):
            code, kind = codes[row, site], kinds[site]
            site = site + 1 if site + 1 < num_sites else 0
            if code or idle < memory:
                idle = idle + 1 if code == 0 else 0
                if height >= _SMALLEST_BLAS_BOND:
                    np.dot(state, tensors[kind, code], following)
                else:  # In line, since a call would count references to the shared tensors.
                    for i in range(height):
                        for j in range(bond):
                            following[i, j] = 0.0
                        for k in range(bond):
                            weight = state[i, k]
                            if weight != 0.0:
                                for j in range(bond):
                                    following[i, j] += weight * tensors[kind, code, k, j]
                for i in range(height):
                    for j in range(bond):
                        state[i, j] = following[i, j]
            if count % _SITES_PER_RESCALING == 0:
                results.exponents[row] += rescale_in_place(flat)
        results.mantissas[row] = 0.0
        for i in range(height):
            results.mantissas[row] += state[i, i]
