"""Sums of a matrix product function over a stabilizer group, without listing the group.

Generators are first recombined to the shortest spans along the chain. A sweep then keeps one
partial sum for each choice of the generators that cross the current cut: 4^S of them for a cut of
entanglement S. The function is a product of two MPSs, over letters and over supports, whose bonds
are kept apart.
"""

import math
from typing import NamedTuple

import numpy as np

from cirq_shallow_shadows._base._arrays import Array, distinct_rows, offsets_of
from cirq_shallow_shadows._base._kernel import inner_kernel, kernel, leading_zeros
from cirq_shallow_shadows._base._limits import check_memory
from cirq_shallow_shadows.cliffords._paulis import ONE, count_ys, pack, reorder_phase
from cirq_shallow_shadows.ensembles._conjugation import Measured
from cirq_shallow_shadows.scoring._listing import syndromes
from cirq_shallow_shadows.tensors._block_mps import ABSENT, BlockMPS


class Packed(NamedTuple):
    """An MPS for the kernel. Equal matrices of a site are stored once, and zero ones not at all.

    Attributes:
        entries: All matrices, end to end.
        starts: Where each site's matrices start.
        bonds: The bond before each site and after the last.
        kinds: Which of a site's matrices each index takes, or -1 for zero. Shape (sites, indices).
    """

    entries: Array
    starts: Array
    bonds: Array
    kinds: Array


def packed(mps: BlockMPS) -> Packed:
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


def labels_by_block(letters: Array, blocks: Array) -> Array:
    """Packs strings (k, qubits) in the order of a chain's blocks, four bits for each."""
    return pack(np.where(blocks.ravel() == ABSENT, 0, letters[:, blocks.ravel()]))


def shorten(measured: Measured, num_sites: int) -> tuple[Array, int]:
    """Recombines generators in place, to the shortest spans and in the order of their starts.

    Returns:
        Each generator's first and last site (circuits, k, 2), and the most that meet at one site.
    """
    spans = np.zeros((*measured.labels.shape[:2], 2), np.int64)
    return spans, _shorten(measured, num_sites, spans)


def check_width(width: int, letters: Packed, supports: Packed | None) -> int:
    """Refuses a sweep that is too wide, and returns the entries of one partial sum."""
    bonds = np.ones(1, int) if supports is None else supports.bonds
    entries = int(letters.bonds[0] * bonds[0] * letters.bonds.max() * bonds.max())
    check_memory(
        2**width * (8 * 6 * entries + 16),
        f"Contracting a snapshot (2^{width} states, with bonds {letters.bonds.max()} for the "
        f"observable and {bonds.max()} for the inverse)",
        "Use a lower depth, a line in place of a ring, or smaller bonds.",
    )
    return entries


def trellis_sums(
    measured: Measured, bits: Array, letters: Packed, supports: Packed, *, signed: bool, shift: int
) -> tuple[Array, Array]:
    """Returns 2^shift · Σ value · letters(label) · supports(label) over each circuit's group.

    Args:
        measured: The groups, labelled by `labels_by_block`. They are recombined in place.
        bits: The outcomes (circuits, repetitions, qubits).
        letters: A function of 16 letters for each block.
        supports: A function of 4 supports for each block.
        signed: Whether a member's value is that of the product of the generators, as for a
            stabilizer projector, or else that of its label's Hermitian string.
        shift: See above.

    Returns:
        The sums (circuits, repetitions). If `signed`, also each sum with all values +1.
    """
    spans, width = shorten(measured, len(letters.kinds))
    entries = check_width(width, letters, supports)
    phases = measured.phases[:, :, 0] - (0 if signed else measured.phases[:, :, 1])
    shots = ((phases[:, None] + 2 * syndromes(measured, bits)) & 3).astype(np.uint8)
    if signed:
        shots = np.concatenate([shots, np.zeros_like(shots[:, :1])], axis=1)
    sums = np.empty(shots.shape[:2])
    scratch = np.empty((6, entries << width))
    for circuit, size in enumerate(measured.sizes.tolist()):
        patterns, inverse = shots[circuit], slice(None)
        if len(patterns) > 2:
            patterns, inverse = distinct_rows(patterns)  # type: ignore[assignment]
        generators = measured.labels[circuit, :size], spans[circuit]
        values = _sweep(*generators, patterns, not signed, letters, supports, shift, width, scratch)
        sums[circuit] = values[inverse]
    return sums[:, : bits.shape[1]], sums[:, -1]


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
def _shorten(measured: Measured, num_sites: int, spans: Array) -> int:
    labels, width = measured.labels, 0
    meeting = np.empty(num_sites, np.int64)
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
        meeting[:] = 0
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
                meeting[site] += 1
                width = max(width, meeting[site])
    return width


@kernel
def _add_product(total: Array, left: Array, right: Array, sign: float, spare: Array) -> None:
    """Adds sign · left @ right to a flat array."""
    height, inner = left.shape
    length = right.shape[1]
    if inner >= 8 and height * inner * length >= 512:
        np.dot(left, right, spare[: height * length].reshape(height, length))
        for i in range(height * length):
            total[i] += sign * spare[i]
        return
    for i in range(height):
        row = total[i * length : (i + 1) * length]
        for k in range(inner):
            weight = sign * left[i, k]
            if weight != 0.0:
                for j in range(length):
                    row[j] += weight * right[k, j]


@kernel
def _sweep(
    labels: Array,
    spans: Array,
    shots: Array,
    with_letters: bool,
    letters: Packed,
    supports: Packed,
    shift: int,
    width: int,
    scratch: Array,
) -> Array:
    """Sweeps one group for each row of `shots`, in which generator j has the value i^shots[j].

    A partial sum has the axes (letter bond, both ends, support bond). It is real, or i times real,
    as the crossing generators decide; `odd` says which.
    """
    results = np.empty(len(shots))
    state, spare = scratch[4], scratch[5]
    active = np.empty(width + 1, np.int64)
    codes, phases = np.zeros(1 << width, np.uint64), np.zeros(1 << width, np.uint8)
    targets = np.zeros(1 << width, np.int64)
    odd, next_odd = np.zeros(1 << width, np.uint8), np.zeros(1 << width, np.uint8)
    letter_end, support_end = letters.bonds[0], supports.bonds[0]
    ends = letter_end * support_end
    for shot in range(len(shots)):
        state[: ends * ends] = 0.0
        for end in range(ends):
            state[(end // support_end * ends + end) * support_end + end % support_end] = 1.0
        crossing, started, exponent, odd[0] = 0, 0, shift, 0
        for site in range(len(letters.kinds)):
            count = crossing
            while started < len(labels) and spans[started, 0] == site:
                active[count] = started
                count, started = count + 1, started + 1
            kept = 0
            for j in range(count):  # Lists the block's part of every product of active generators.
                generator = active[j]
                code = (labels[generator, site >> 4] >> np.uint64(4 * (site & 15))) & np.uint64(15)
                phase = shots[shot, generator] if j >= crossing else 0
                continues = spans[generator, 1] > site
                for m in range(1 << j):
                    reordering = reorder_phase(codes[m], code) if with_letters else 0
                    codes[m + (1 << j)] = codes[m] ^ code
                    phases[m + (1 << j)] = (phases[m] + phase + reordering) & 3
                    targets[m + (1 << j)] = targets[m] + (continues << kept)
                active[kept] = generator
                kept += continues
            letter_in, letter_out = letters.bonds[site], letters.bonds[site + 1]
            support_in, support_out = supports.bonds[site], supports.bonds[site + 1]
            length, area = ends * support_in, letter_in * letter_out
            height = (letter_out * ends) << kept
            num_kinds = (supports.starts[site + 1] - supports.starts[site]) // (
                support_in * support_out
            )
            for kind in range(num_kinds):
                scratch[kind, : height * support_in] = 0.0
            for m in range(1 << count):
                source, code = m & ((1 << crossing) - 1), np.int64(codes[m])
                phase = odd[source] + phases[m] + (count_ys(codes[m]) if with_letters else 0)
                next_odd[targets[m]] = phase & 1
                letter_kind = letters.kinds[site, code]
                kind = supports.kinds[site, (code & 3 != 0) + 2 * (code > 3)]
                if letter_kind >= 0 and kind >= 0:
                    start = letters.starts[site] + letter_kind * area
                    matrix = letters.entries[start : start + area]
                    partial = state[source * letter_in * length : (source + 1) * letter_in * length]
                    _add_product(
                        scratch[kind, targets[m] * letter_out * length :],
                        matrix.reshape(letter_out, letter_in),
                        partial.reshape(letter_in, length),
                        1.0 - (phase & 2),
                        spare,
                    )
            state[: height * support_out] = 0.0
            for kind in range(num_kinds):
                start = supports.starts[site] + kind * support_in * support_out
                matrix = supports.entries[start : start + support_in * support_out]
                partial = scratch[kind, : height * support_in]
                _add_product(
                    state,
                    partial.reshape(height, support_in),
                    matrix.reshape(support_in, support_out),
                    1.0,
                    spare,
                )
            size = 0.0
            for i in range(height * support_out):
                size += abs(state[i])
            if size > 1e60 or 0.0 < size < 1e-60:
                step = 200 if size > 1 else -200
                exponent += step
                for i in range(height * support_out):
                    state[i] *= math.ldexp(1.0, -step)
            crossing = kept
            odd, next_odd = next_odd, odd
        total = 0.0
        for end in range(ends):
            total += state[(end // support_end * ends + end) * support_end + end % support_end]
        results[shot] = math.ldexp(total, exponent)
    return results
