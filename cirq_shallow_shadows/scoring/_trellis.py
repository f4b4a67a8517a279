"""Sums of a matrix product function over a stabilizer group, without listing the group.

A member of the group is a choice of generators to multiply. The generators are first recombined to
the shortest spans along the chain of blocks, which gives the group's minimal *trellis*:

    site           0     1     2     3
    generator a    ├─────┤                   At the cut ┊, the letters to the right
    generator b    ├───────────┤             depend only on the choice of b and c.
    generator c          ├───────────┤       So the sweep keeps four partial sums there,
    generator d             ┊  ├─────┤       in each of which a is already summed over.

A cut across which the state has S bits of entanglement has 4^S partial sums, where the paper's MPO
of a snapshot always has the bond 4^(depth - 1). The function is a product of two MPSs, B over
letters and V over supports, whose bonds are kept apart. `_trellis_sweep` has the kernel.
"""

from typing import NamedTuple

import numpy as np

from cirq_shallow_shadows._base._arrays import Bits, Floats, Integers, distinct_rows, offsets_of
from cirq_shallow_shadows._base._kernel import inner_kernel, kernel, leading_zeros
from cirq_shallow_shadows._base._limits import check_memory
from cirq_shallow_shadows.cliffords._paulis import ONE, Letters, Words, pack, reorder_phase
from cirq_shallow_shadows.ensembles._conjugation import Measured
from cirq_shallow_shadows.scoring._listing import syndromes
from cirq_shallow_shadows.scoring._trellis_sweep import (
    Generators,
    Packed,
    new_buffers,
    new_edges,
    sweep,
)
from cirq_shallow_shadows.tensors._block_mps import ABSENT, BlockMPS

__all__ = [
    "Bonds",
    "Packed",
    "Trellises",
    "labels_by_block",
    "packed",
    "plain_sums",
    "shorten",
    "trellis_sums",
]

# Measured on one core: the bookkeeping for a site and for an edge, and one multiplication by B in
# a loop and by V in a matrix product.
_SITE_NANOSECONDS, _EDGE_NANOSECONDS, _LETTER_NANOSECONDS, _SUPPORT_NANOSECONDS = (
    200,
    30,
    0.15,
    0.05,
)
# The table and the lists of `Edges`.
_BYTES_PER_EDGE = 56


class Bonds(NamedTuple):
    """The closing bond of a chain, which is 1 if it is open, and its largest bond."""

    closing: int
    largest: int

    @classmethod
    def of(cls, mps: Packed) -> "Bonds":
        return cls(int(mps.bonds[0]), int(mps.bonds.max()))


class Trellises(NamedTuple):
    """The shapes of some circuits' trellises.

    Attributes:
        spans: Each generator's first and last site, shape (circuits, k, 2).
        touching: How many generators touch each site, shape (circuits, sites).
        leaving: How many of them go on to the next site.
    """

    spans: Integers
    touching: Integers
    leaving: Integers

    @property
    def width(self) -> int:
        return int(self.touching.max(initial=0))

    def check_memory(self, letters: Bonds, supports: Bonds) -> None:
        """Refuses a sweep that is too wide."""
        check_memory(
            2**self.width * (16 * _entries(letters, supports) + _BYTES_PER_EDGE),
            f"Contracting a snapshot (2^{self.width} states, with bonds {letters.largest} for the "
            f"observable and {supports.largest} for the inverse)",
            "Use a lower depth, a line in place of a ring, or smaller bonds.",
        )

    def nanoseconds(self, letters: Bonds, supports: Bonds) -> float:
        """Returns the rough time of one sweep, on average over the circuits."""
        entries, edges = _entries(letters, supports), np.exp2(self.touching)
        stacked = np.minimum(edges, 2.5 * np.exp2(self.leaving))  # Some of the four supports.
        by_letters = (
            entries * _LETTER_NANOSECONDS * min(letters.largest + 2, 4 + letters.largest / 4)
        )
        by_supports = entries * _SUPPORT_NANOSECONDS * (supports.largest + 8)
        sites = _SITE_NANOSECONDS + edges * (_EDGE_NANOSECONDS + by_letters) + stacked * by_supports
        return float(sites.sum(axis=1).mean())


class TrellisSums(NamedTuple):
    """Each shot's sum (circuits, repetitions), and each circuit's with all values +1."""

    of_shots: Floats
    unsigned: Floats


def _entries(letters: Bonds, supports: Bonds) -> int:
    """Returns the size of one partial sum."""
    return letters.closing * letters.largest * supports.closing * supports.largest


def packed(mps: BlockMPS) -> Packed:
    """Lays out a function of letters or of supports for the kernel."""
    matrices, kinds = [], []
    for tensor in mps.tensors:
        # The sweep multiplies by letters from the left, and by supports from the right.
        flat = (tensor.transpose(0, 2, 1) if mps.base == 4 else tensor).reshape(len(tensor), -1)
        nonzero = flat.any(axis=1)
        rows, inverse = distinct_rows(flat[nonzero])
        matrices.append(rows.ravel())
        kinds.append(np.full(len(tensor), -1))
        kinds[-1][nonzero] = inverse
    bonds = [mps.tensors[0].shape[1], *(tensor.shape[2] for tensor in mps.tensors)]
    starts = offsets_of([len(entries) for entries in matrices])
    return Packed(np.concatenate(matrices).astype(float), starts, np.array(bonds), np.array(kinds))


def labels_by_block(letters: Letters, blocks: Integers) -> Words:
    """Packs strings (k, qubits) in the order of a chain's blocks, four bits for each."""
    return pack(np.where(blocks.ravel() == ABSENT, 0, letters[:, blocks.ravel()]))


def shorten(measured: Measured, num_sites: int) -> Trellises:
    """Recombines generators in place, to the shortest spans and in the order of their starts."""
    count, most, _ = measured.labels.shape
    touching, leaving = np.zeros((2, count, num_sites), np.int64)
    trellises = Trellises(np.zeros((count, most, 2), np.int64), touching, leaving)
    _shorten(measured, trellises)
    return trellises


def trellis_sums(
    measured: Measured,
    bits: Bits,
    letters: Packed,
    supports: Packed,
    *,
    signed: bool,
    shift: int,
) -> TrellisSums:
    """Returns 2^shift · Σ value · letters(label) · supports(label) over each circuit's group.

    Args:
        measured: The groups, labelled by `labels_by_block`. They are recombined in place.
        bits: The outcomes (circuits, repetitions, qubits).
        letters: A function of 16 letters for each block.
        supports: A function of 4 supports for each block.
        signed: Whether a member's value is that of the product of the generators, as for a
            stabilizer projector, or else that of its label's Hermitian string.
        shift: A binary exponent, which keeps sums over 2^k members within the range of a float.

    Returns:
        The sums. Only if `signed` does their `unsigned` mean anything.

    Raises:
        TooLargeError: If a circuit's partial sums are past the memory limit.
    """
    trellises = shorten(measured, len(letters.kinds))
    phases = measured.phases[:, :, 0] - (0 if signed else measured.phases[:, :, 1])
    shots = ((phases[:, None] + 2 * syndromes(measured, bits)) & 3).astype(np.uint8)
    if signed:
        shots = np.concatenate([shots, np.zeros_like(shots[:, :1])], axis=1)
    sums = _sums(measured, trellises, shots, not signed, letters, supports, shift)
    return TrellisSums(sums[:, : bits.shape[1]], sums[:, -1])


def plain_sums(measured: Measured, letters: Packed, supports: Packed, shift: int) -> Floats:
    """Does as `trellis_sums` with the value +1 for every member, and gives one sum a circuit."""
    trellises = shorten(measured, len(letters.kinds))
    shots = np.zeros((len(measured.sizes), 1, measured.labels.shape[1]), np.uint8)
    return _sums(measured, trellises, shots, False, letters, supports, shift)[:, 0]


def _sums(
    measured: Measured,
    trellises: Trellises,
    shots: Integers,
    with_letters: bool,
    letters: Packed,
    supports: Packed,
    shift: int,
) -> Floats:
    """Sweeps each circuit's group, once for each distinct row of its `shots` (rows, k)."""
    bonds = Bonds.of(letters), Bonds.of(supports)
    trellises.check_memory(*bonds)
    edges = new_edges(trellises.width)
    buffers = new_buffers(trellises.width, _entries(*bonds), bonds[1].largest)
    count, repetitions, size = shots.shape
    circuits = np.repeat(np.arange(count, dtype=np.int64), repetitions)
    rows = shots.reshape(len(circuits), size)
    places: Integers = np.arange(len(circuits))
    if repetitions > 2:  # A small group sees the same values in many shots.
        keyed = np.concatenate([circuits[:, None].view(np.uint8), rows], axis=1)
        keyed, places = distinct_rows(keyed)
        circuits, rows = keyed[:, :8].copy().view(np.int64)[:, 0], keyed[:, 8:].copy()
    group = Generators(measured.sizes, measured.labels, trellises.spans, with_letters)
    sums = np.empty(len(rows))
    sweep(group, circuits, rows, letters, supports, shift, edges, buffers, sums)
    return sums[places].reshape(count, repetitions)


@inner_kernel
def _multiply(measured: Measured, circuit: int, target: int, source: int) -> None:
    """Multiplies two generators, whose images are Z-strings and need no reordering."""
    labels, images, phases = measured.labels, measured.images, measured.phases
    phases[circuit, target, 0] += phases[circuit, source, 0]
    phases[circuit, target, 1] += phases[circuit, source, 1]
    for w in range(labels.shape[2]):
        phases[circuit, target, 1] += reorder_phase(
            labels[circuit, target, w], labels[circuit, source, w]
        )
        labels[circuit, target, w] ^= labels[circuit, source, w]
    for w in range(images.shape[2]):
        images[circuit, target, w] ^= images[circuit, source, w]


@kernel
def _shorten(measured: Measured, trellises: Trellises) -> None:
    """Eliminates from the left and then from the right, and fills `trellises`.

    Spans are shortest when no two generators share a first bit or a last bit. The second pass
    multiplies a generator only by ones that start later, so it leaves the first bits alone.
    """
    labels, spans, num_sites = measured.labels, trellises.spans, trellises.touching.shape[1]
    for circuit in range(len(labels)):
        size, done = measured.sizes[circuit], 0
        for column in range(4 * num_sites):  # Distinct first bits, in order.
            word, bit, found = column >> 6, ONE << np.uint64(column & 63), False
            for row in range(done, size):
                if labels[circuit, row, word] & bit:
                    if not found and row != done:
                        _multiply(measured, circuit, done, row)
                    if row != done:
                        _multiply(measured, circuit, row, done)
                    found = True
            if found:
                spans[circuit, done, 0] = column >> 2
                done += 1
        for row in range(size - 1, -1, -1):  # Distinct last bits, keeping the first.
            word = labels.shape[2] - 1
            while not labels[circuit, row, word]:
                word -= 1
            place = 63 - leading_zeros(labels[circuit, row, word])
            spans[circuit, row, 1] = (64 * word + place) >> 2
            for other in range(row):
                if (labels[circuit, other, word] >> np.uint64(place)) & ONE:
                    _multiply(measured, circuit, other, row)
            for site in range(spans[circuit, row, 0], spans[circuit, row, 1] + 1):
                trellises.touching[circuit, site] += 1
                trellises.leaving[circuit, site] += site < spans[circuit, row, 1]
