"""Scoring Pauli terms, with 64 circuits side by side in the bits of a word.

Each gate is first written as the few bits that describe its action. A bit transposition turns
those of 64 circuits into *planes*, one word for each describing bit. A term then passes through
the bricks of its light cone by ANDs and XORs of planes.
"""

import functools
from typing import NamedTuple

import numpy as np

from cirq_shallow_shadows._base._arrays import Array, offsets_of
from cirq_shallow_shadows._base._kernel import count_ones, inner_kernel, lowest_one
from cirq_shallow_shadows._base._parallel import spans
from cirq_shallow_shadows.cliffords import _groups
from cirq_shallow_shadows.cliffords._paulis import ONE
from cirq_shallow_shadows.ensembles._ensemble import gates_of
from cirq_shallow_shadows.ensembles._wiring import Wiring
from cirq_shallow_shadows.shadows._shadow import Shadow
from cirq_shallow_shadows.walks._light_cone import light_cones


class Cones(NamedTuple):
    """The light cones of some terms. *Slots* number the qubits and bricks that any of them reach.

    Attributes:
        qubits: The position of each qubit slot, padded to a multiple of 8.
        bricks: The brick of each brick slot, padded to a multiple of 2.
        pairs: The qubit slots of each brick slot.
        qubit_starts: Where each term's run starts in `qubit_slots` and `letters`.
        qubit_slots: The qubits in each term's cone.
        letters: The term's letter on each of them.
        brick_starts: Where each term's run starts in `brick_slots`.
        brick_slots: The bricks in each term's cone, in time order.
    """

    qubits: Array
    bricks: Array
    pairs: Array
    qubit_starts: Array
    qubit_slots: Array
    letters: Array
    brick_starts: Array
    brick_slots: Array


class Uses(NamedTuple):
    """What a measured term adds to the outputs: weight · score + offset, for each of its uses.

    Attributes:
        starts: Where each term's run starts in the other arrays.
    """

    starts: Array
    outputs: Array
    weights: Array
    offsets: Array


def cones_of(wiring: Wiring, letters: Array) -> Cones:
    """Finds the cones of one or more terms (terms, qubits)."""
    parts = []
    for span in spans(len(letters), 2**24 / (len(wiring.pairs) + letters.shape[1])):
        bricks, qubits = light_cones(wiring, letters[span])
        parts.append(
            (
                qubits.sum(axis=1),
                np.nonzero(qubits)[1],
                letters[span][qubits],
                bricks.sum(axis=1),
                np.nonzero(bricks)[1],
            )
        )
    qubit_counts, qubits, inputs, brick_counts, bricks = map(np.concatenate, zip(*parts))
    used_qubits, qubit_slots = np.unique(qubits, return_inverse=True)
    used_bricks, brick_slots = np.unique(bricks, return_inverse=True)
    return Cones(
        np.pad(used_qubits, (0, -len(used_qubits) % 8)).astype(np.uint32),
        np.pad(used_bricks, (0, len(used_bricks) % 2)).astype(np.uint32),
        np.searchsorted(used_qubits, wiring.pairs[used_bricks]).astype(np.uint32),
        offsets_of(qubit_counts),
        qubit_slots.astype(np.uint32),
        inputs,
        offsets_of(brick_counts),
        brick_slots.astype(np.uint32),
    )


def score_terms(
    cones: Cones, uses: Uses, num_outputs: int, per_shot: bool, shadow: Shadow
) -> tuple[Array, Array, Array]:
    """Scores terms: ±1 on each shot of a circuit that measures them.

    Returns:
        The outputs (outputs, circuits, repetitions), or their means (outputs, circuits, 1); the
        number of circuits that measured each term; and the sum of their mean scores.
    """
    count, repetitions, _ = shadow.bits.shape
    outputs = np.zeros((num_outputs, count, repetitions if per_shot else 1))
    num_terms = len(cones.qubit_starts) - 1
    hits, sums = np.zeros(num_terms, np.int64), np.zeros(num_terms)
    gates = gates_of(shadow.settings).singles, gates_of(shadow.settings).bricks
    slots, words = len(cones.qubits), -(-repetitions // 64)
    columns = slots // 8 + len(cones.bricks) // 2
    # A single repetition rides in the singles' bit 7. Several are packed along their own axis.
    shapes = (64, columns), 64 * columns, slots, slots, (min(64, count), slots, words), words
    scratch = tuple(np.zeros(shape, np.uint64) for shape in shapes)
    _score(*gates, shadow.bits, *_describing_bits(), cones, uses, outputs, hits, sums, scratch)
    return outputs, hits, sums


@functools.cache
def _describing_bits() -> tuple[Array, Array]:
    """Returns a word for each single and for each brick.

    A single's bits 0 to 3 are its images of X and Z, and bits 4 to 6 the signs of X, Z and Y. A
    brick's bits 0 to 15 are its images of the four input bits. Bit 16 + m says whether the product
    of the input bits in m is a term of its sign, as a polynomial over GF(2).
    """
    actions = _groups.singles().actions.astype(np.uint64)
    singles = (actions[:, 1] & 3) | (actions[:, 2] & 3) << 2
    singles |= ((actions[:, 1:] >> 4) << np.arange(4, 7, dtype=np.uint64)).sum(axis=1)
    actions = _groups.bricks().actions.astype(np.uint64)
    monomials = np.arange(16, dtype=np.uint64)
    polynomials = (actions >> 4) @ (monomials[:, None] & ~monomials == 0).astype(np.uint64) & 1
    bricks = ((actions[:, [1, 2, 4, 8]] & 15) << monomials[::4]).sum(axis=1)
    return singles, (bricks | (polynomials << (monomials + 16)).sum(axis=1)).astype(np.uint32)


@inner_kernel
def _transpose(rows: Array, planes: Array) -> None:
    """Sets bit c of planes[64 * m + b] to bit b of rows[c, m], and spoils the rows."""
    step, mask = 32, np.uint64(0xFFFFFFFF)
    while step:
        shift = np.uint64(step)
        for c in range(64):
            if not c & step:
                low, high = rows[c], rows[c + step]
                for m in range(len(low)):
                    swapped = ((low[m] >> shift) ^ high[m]) & mask
                    low[m] ^= swapped << shift
                    high[m] ^= swapped
        step >>= 1
        mask ^= mask << np.uint64(step)
    for m in range(rows.shape[1]):
        for b in range(64):
            planes[64 * m + b] = rows[b, m]


@inner_kernel
def _push(planes: Array, cones: Cones, term: int, xs: Array, zs: Array) -> np.uint64:
    """Leaves a term's image in `xs` and `zs`, and returns the plane of its sign."""
    sign = none = np.uint64(0)
    for k in range(cones.qubit_starts[term], cones.qubit_starts[term + 1]):
        q, letter = cones.qubit_slots[k], cones.letters[k]
        with_x, with_z = ~none if letter & 1 else none, ~none if letter & 2 else none
        xs[q] = (planes[8 * q] & with_x) ^ (planes[8 * q + 2] & with_z)
        zs[q] = (planes[8 * q + 1] & with_x) ^ (planes[8 * q + 3] & with_z)
        sign ^= planes[8 * q + 3 + letter] & (with_x | with_z)
    for k in range(cones.brick_starts[term], cones.brick_starts[term + 1]):
        slot = cones.brick_slots[k]
        first, second = cones.pairs[slot, 0], cones.pairs[slot, 1]
        start = 8 * len(cones.qubits) + 32 * slot
        p = planes[start : start + 32]
        a, b, c, d = xs[first], zs[first], xs[second], zs[second]
        xs[first] = (p[0] & a) ^ (p[4] & b) ^ (p[8] & c) ^ (p[12] & d)
        zs[first] = (p[1] & a) ^ (p[5] & b) ^ (p[9] & c) ^ (p[13] & d)
        xs[second] = (p[2] & a) ^ (p[6] & b) ^ (p[10] & c) ^ (p[14] & d)
        zs[second] = (p[3] & a) ^ (p[7] & b) ^ (p[11] & c) ^ (p[15] & d)
        plain = (p[17] & a) ^ (b & (p[18] ^ (p[19] & a)))
        with_c = p[20] ^ (p[21] & a) ^ (b & (p[22] ^ (p[23] & a)))
        with_d = p[24] ^ (p[25] & a) ^ (b & (p[26] ^ (p[27] & a)))
        with_both = p[28] ^ (p[29] & a) ^ (b & (p[30] ^ (p[31] & a)))
        sign ^= plain ^ (c & with_c) ^ (d & (with_d ^ (c & with_both)))
    return sign


@inner_kernel
def _score(
    singles: Array,
    bricks: Array,
    bits: Array,
    single_words: Array,
    brick_words: Array,
    cones: Cones,
    uses: Uses,
    outputs: Array,
    hits: Array,
    sums: Array,
    scratch: tuple[Array, ...],
) -> None:
    count, repetitions, _ = bits.shape
    num_slots = len(cones.qubits)
    single_columns = num_slots // 8
    rows, planes, xs, zs, shots, parities = scratch
    num_words = len(parities)
    for start in range(0, count, 64):
        size = min(64, count - start)
        for c in range(size):
            circuit = np.uint64(start + c)  # Unsigned indices need no check for a sign.
            for m in range(single_columns):
                word = np.uint64(0)
                for j in range(8):
                    q = cones.qubits[np.uint64(8 * m + j)]
                    outcome = np.uint64(bits[circuit, 0, q]) << np.uint64(7)
                    word |= (single_words[singles[circuit, q]] | outcome) << np.uint64(8 * j)
                rows[c, m] = word
            for m in range(len(cones.bricks) // 2):
                low = np.uint64(brick_words[bricks[circuit, cones.bricks[2 * m]]])
                high = np.uint64(brick_words[bricks[circuit, cones.bricks[2 * m + 1]]])
                rows[c, single_columns + m] = low | (high << np.uint64(32))
            if repetitions > 1:
                for slot in range(num_slots):
                    for w in range(num_words):
                        word = np.uint64(0)
                        for r in range(64 * w, min(64 * w + 64, repetitions)):
                            outcome = np.uint64(bits[circuit, r, cones.qubits[slot]])
                            word |= outcome << np.uint64(r & 63)
                        shots[c, slot, w] = word
        _transpose(rows, planes)
        for term in range(len(hits)):
            sign = _push(planes, cones, term, xs, zs)
            begin, end = cones.qubit_starts[term], cones.qubit_starts[term + 1]
            measured = ~np.uint64(0) >> np.uint64(64 - size)
            for k in range(begin, end):
                q = cones.qubit_slots[k]
                measured &= ~xs[q]
                if repetitions == 1:
                    sign ^= zs[q] & planes[8 * q + 7]
            hits[term] += count_ones(measured)
            if repetitions == 1:
                sums[term] += count_ones(measured) - 2 * count_ones(measured & sign)
                for use in range(uses.starts[term], uses.starts[term + 1]):
                    output, weight, offset = uses.outputs[use], uses.weights[use], uses.offsets[use]
                    left = measured
                    while left:
                        lane = np.uint64(lowest_one(left))
                        left &= left - ONE
                        score = 1.0 - 2.0 * np.int64((sign >> lane) & ONE)
                        outputs[np.uint64(output), np.uint64(start) + lane, 0] += (
                            weight * score + offset
                        )
                continue
            while measured:
                c = lowest_one(measured)
                measured &= measured - ONE
                flip, ones = 1.0 - 2.0 * ((sign >> np.uint64(c)) & ONE), 0
                for w in range(num_words):
                    word = np.uint64(0)
                    for k in range(begin, end):
                        if (zs[cones.qubit_slots[k]] >> np.uint64(c)) & ONE:
                            word ^= shots[c, cones.qubit_slots[k], w]
                    parities[w] = word
                    ones += count_ones(word)
                score = flip * (repetitions - 2 * ones) / repetitions
                sums[term] += score
                for use in range(uses.starts[term], uses.starts[term + 1]):
                    output, weight = uses.outputs[use], uses.weights[use]
                    if outputs.shape[2] == 1:
                        outputs[output, start + c, 0] += weight * score + uses.offsets[use]
                        continue
                    for r in range(repetitions):
                        odd = (parities[r >> 6] >> np.uint64(r & 63)) & ONE
                        outputs[output, start + c, r] += weight * flip * (1.0 - 2.0 * odd)
