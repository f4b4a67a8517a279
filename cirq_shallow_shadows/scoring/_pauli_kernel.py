"""Scoring Pauli terms, with 64 circuits side by side in the bits of a word.

Each gate is first written as the few bits that describe its action. A bit transposition turns
those of 64 circuits into *planes*, one word for each describing bit. A term then passes through
the bricks of its light cone by ANDs and XORs of planes.

    rows[circuit]     | 8 bits for each qubit ... | 32 bits for each brick ... |
                                        transpose ↓
    planes[bit]       | circuit 0 | circuit 1 | ... | circuit 63 |

A circuit measures a term if no X or Y is left of it. The term's sign on a shot is then the sign of
its image, times the parity of the bits under that Z-string.
"""

import functools
from typing import NamedTuple

import numpy as np

from cirq_shallow_shadows._base._arrays import Bits, Floats, Integers, frozen, offsets_of
from cirq_shallow_shadows._base._kernel import count_ones, inner_kernel, lowest_one
from cirq_shallow_shadows._base._parallel import spans
from cirq_shallow_shadows.cliffords import _groups
from cirq_shallow_shadows.cliffords._paulis import ONE, Letters, Words
from cirq_shallow_shadows.ensembles._gates import Gates
from cirq_shallow_shadows.ensembles._wiring import Wiring
from cirq_shallow_shadows.walks._light_cone import light_cones

# Light cones are found as masks of this many entries at a time.
_MASK_ENTRIES_AT_ONCE = 2**24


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

    qubits: Integers
    bricks: Integers
    pairs: Integers
    qubit_starts: Integers
    qubit_slots: Integers
    letters: Letters
    brick_starts: Integers
    brick_slots: Integers


class Uses(NamedTuple):
    """What a measured term adds to the outputs: weight · sign + offset, for each of its uses.

    Attributes:
        starts: Where each term's run starts in the other arrays.
    """

    starts: Integers
    outputs: Integers
    weights: Floats
    offsets: Floats

    @classmethod
    def none(cls, num_terms: int) -> "Uses":
        return cls(np.zeros(num_terms + 1, np.int64), np.empty(0, np.int64), *np.empty((2, 0)))

    @classmethod
    def each_alone(cls, num_terms: int) -> "Uses":
        """Gives each term an output of its own, which is its sign, or 0 if it is not measured."""
        terms = np.arange(num_terms + 1)
        return cls(terms, terms[:-1], np.ones(num_terms), np.zeros(num_terms))


class TermScores(NamedTuple):
    """What `score_terms` finds.

    Attributes:
        outputs: Shape (outputs, circuits, repetitions), or their means (outputs, circuits, 1).
        hits: The number of circuits that measured each term.
        sums: The sum of its mean sign in them.
    """

    outputs: Floats
    hits: Integers
    sums: Floats


class _Scratch(NamedTuple):
    """Room for 64 circuits.

    Attributes:
        rows: Each circuit's describing bits, shape (64, words).
        planes: Their transpose. Qubit slot q has the planes from 8q, and after all of those each
            brick slot has 32.
        xs: The X part of a term's image on each qubit slot, with a bit for each circuit.
        zs: Its Z part.
        shots: The outcomes, with a bit for each repetition. Shape (circuits, qubit slots, words).
        parities: One Z-string's parity on each repetition, likewise.
    """

    rows: Words
    planes: Words
    xs: Words
    zs: Words
    shots: Words
    parities: Words


def cones_of(wiring: Wiring, letters: Letters) -> Cones:
    """Finds the cones of one or more terms (terms, qubits)."""
    parts = []
    for span in spans(len(letters), _MASK_ENTRIES_AT_ONCE / (len(wiring.pairs) + letters.shape[1])):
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
    cones: Cones, uses: Uses, num_outputs: int, per_shot: bool, gates: Gates, bits: Bits
) -> TermScores:
    """Scores terms, ±1 on each shot of a circuit that measures them, and adds up their uses.

    With 1/t in the uses' weights, this is the sparse estimator of Section VI of the paper.
    """
    count, repetitions, _ = bits.shape
    num_terms = len(cones.qubit_starts) - 1
    outputs = np.zeros((num_outputs, count, repetitions if per_shot else 1))
    scores = TermScores(outputs, np.zeros(num_terms, np.int64), np.zeros(num_terms))
    slots, words = len(cones.qubits), -(-repetitions // 64)
    columns = slots // 8 + len(cones.bricks) // 2
    shapes = (64, columns), 64 * columns, slots, slots, (min(64, count), slots, words), words
    scratch = _Scratch(*(np.zeros(shape, np.uint64) for shape in shapes))
    arrays = gates.singles, gates.bricks, frozen(bits)
    _score(*arrays, _descriptions(), cones, uses, scores, scratch)
    return scores


class _Descriptions(NamedTuple):
    """The describing bits of each one-qubit and of each two-qubit Clifford."""

    singles: Words
    bricks: Integers


@functools.cache
def _descriptions() -> _Descriptions:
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
    # A coefficient is the parity of the signs of all inputs within its monomial (Möbius inversion).
    polynomials = (actions >> 4) @ (monomials[:, None] & ~monomials == 0).astype(np.uint64) & 1
    bricks = ((actions[:, [1, 2, 4, 8]] & 15) << monomials[::4]).sum(axis=1)
    bricks |= (polynomials << (monomials + 16)).sum(axis=1)
    return _Descriptions(singles.astype(np.uint64), bricks.astype(np.uint32))


@inner_kernel
def _transpose(rows: Words, planes: Words) -> None:
    """Sets bit c of planes[64 * m + b] to bit b of rows[c, m], and spoils the rows.

    Each round swaps the off-diagonal quarters of blocks of 2·step by 2·step bits.
    """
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
def _push(planes: Words, cones: Cones, term: int, xs: Words, zs: Words) -> np.uint64:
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
        # The sign's polynomial, grouped by its factors c and d.
        plain = (p[17] & a) ^ (b & (p[18] ^ (p[19] & a)))
        with_c = p[20] ^ (p[21] & a) ^ (b & (p[22] ^ (p[23] & a)))
        with_d = p[24] ^ (p[25] & a) ^ (b & (p[26] ^ (p[27] & a)))
        with_both = p[28] ^ (p[29] & a) ^ (b & (p[30] ^ (p[31] & a)))
        sign ^= plain ^ (c & with_c) ^ (d & (with_d ^ (c & with_both)))
    return sign


@inner_kernel
def _score(
    singles: Integers,
    bricks: Integers,
    bits: Bits,
    descriptions: _Descriptions,
    cones: Cones,
    uses: Uses,
    scores: TermScores,
    scratch: _Scratch,
) -> None:
    """Adds to `scores`, for 64 circuits at a time and in them term by term."""
    count, repetitions, _ = bits.shape
    for start in range(0, count, 64):
        size = min(64, count - start)
        _describe(singles, bricks, bits, descriptions, cones, start, size, scratch.rows)
        _transpose(scratch.rows, scratch.planes)
        if repetitions > 1:
            _pack_shots(bits, cones.qubits, start, size, scratch.shots)
        for term in range(len(scores.hits)):
            sign = _push(scratch.planes, cones, term, scratch.xs, scratch.zs)
            measured = ~np.uint64(0) >> np.uint64(64 - size)
            for k in range(cones.qubit_starts[term], cones.qubit_starts[term + 1]):
                q = cones.qubit_slots[k]
                measured &= ~scratch.xs[q]
                if repetitions == 1:
                    sign ^= scratch.zs[q] & scratch.planes[8 * q + 7]
            scores.hits[term] += count_ones(measured)
            if repetitions == 1:
                scores.sums[term] += count_ones(measured) - 2 * count_ones(measured & sign)
                _use_one_shot(uses, term, start, measured, sign, scores.outputs)
            elif measured:
                _use_shots(cones, uses, term, start, measured, sign, repetitions, scores, scratch)


@inner_kernel
def _describe(
    singles: Integers,
    bricks: Integers,
    bits: Bits,
    descriptions: _Descriptions,
    cones: Cones,
    start: int,
    size: int,
    rows: Words,
) -> None:
    """Fills a row for each of `size` circuits. The first shot rides in each single's bit 7."""
    single_columns = len(cones.qubits) // 8
    for c in range(size):
        circuit = np.uint64(start + c)  # Unsigned indices need no check for a sign.
        for m in range(single_columns):
            word = np.uint64(0)
            for j in range(8):
                q = cones.qubits[np.uint64(8 * m + j)]
                outcome = np.uint64(bits[circuit, 0, q]) << np.uint64(7)
                word |= (descriptions.singles[singles[circuit, q]] | outcome) << np.uint64(8 * j)
            rows[c, m] = word
        for m in range(len(cones.bricks) // 2):
            low = np.uint64(descriptions.bricks[bricks[circuit, cones.bricks[2 * m]]])
            high = np.uint64(descriptions.bricks[bricks[circuit, cones.bricks[2 * m + 1]]])
            rows[c, single_columns + m] = low | (high << np.uint64(32))


@inner_kernel
def _pack_shots(bits: Bits, qubits: Integers, start: int, size: int, shots: Words) -> None:
    """Packs the outcomes of `size` circuits along their repetitions."""
    for c in range(size):
        for slot in range(len(qubits)):
            for w in range(shots.shape[2]):
                word = np.uint64(0)
                for r in range(64 * w, min(64 * w + 64, bits.shape[1])):
                    word |= np.uint64(bits[start + c, r, qubits[slot]]) << np.uint64(r & 63)
                shots[c, slot, w] = word


@inner_kernel
def _use_one_shot(
    uses: Uses, term: int, start: int, measured: np.uint64, sign: np.uint64, outputs: Floats
) -> None:
    """Adds a term's uses in the circuits of `measured`. A bit of `sign` is a score of -1."""
    for use in range(uses.starts[term], uses.starts[term + 1]):
        output, weight, offset = np.uint64(uses.outputs[use]), uses.weights[use], uses.offsets[use]
        left = measured
        while left:
            lane = np.uint64(lowest_one(left))
            left &= left - ONE
            score = 1.0 - 2.0 * np.int64((sign >> lane) & ONE)
            outputs[output, np.uint64(start) + lane, 0] += weight * score + offset


@inner_kernel
def _use_shots(
    cones: Cones,
    uses: Uses,
    term: int,
    start: int,
    measured: np.uint64,
    sign: np.uint64,
    repetitions: int,
    scores: TermScores,
    scratch: _Scratch,
) -> None:
    """Does as `_use_one_shot` for several repetitions.

    Bit c of `measured` and of `sign` stands for the circuit `start + c`. Here `sign` is that of the
    term's image alone, whose Z part is in `scratch.zs`. The outcomes come from `scratch.shots`, and
    the scores go to `scores.outputs` (outputs, circuits, repetitions or 1) and `scores.sums`.
    """
    while measured:
        c = lowest_one(measured)
        measured &= measured - ONE
        flip, ones = 1.0 - 2.0 * ((sign >> np.uint64(c)) & ONE), 0
        for w in range(len(scratch.parities)):
            word = np.uint64(0)
            for k in range(cones.qubit_starts[term], cones.qubit_starts[term + 1]):
                if (scratch.zs[cones.qubit_slots[k]] >> np.uint64(c)) & ONE:
                    word ^= scratch.shots[c, cones.qubit_slots[k], w]
            scratch.parities[w] = word
            ones += count_ones(word)
        mean = flip * (repetitions - 2 * ones) / repetitions
        scores.sums[term] += mean
        for use in range(uses.starts[term], uses.starts[term + 1]):
            output, weight = uses.outputs[use], uses.weights[use]
            if scores.outputs.shape[2] == 1:
                scores.outputs[output, start + c, 0] += weight * mean + uses.offsets[use]
                continue
            for r in range(repetitions):
                odd = (scratch.parities[r >> 6] >> np.uint64(r & 63)) & ONE
                scores.outputs[output, start + c, r] += weight * flip * (1.0 - 2.0 * odd)
