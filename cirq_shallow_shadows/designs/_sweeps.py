"""Kernels that improve one circuit, gate by gate, so that it measures the terms that gain most.

The *syndrome* of a term is the X part of its image after the circuit: one bit for each qubit. The
circuit measures the term if its syndrome is zero. All is linear over GF(2), so with the other
gates fixed, a change δ in the term's code just after one gate flips the syndrome on qubit q by
the parity of δ AND r[q], where the 4-bit *response* r[q] is the same for all terms.

              frame            responses
    terms ─[earlier gates]─┤gate├─[later gates]─ syndromes

At most four qubits have independent responses: the *pivots*. The gate can set their bits of a
syndrome at will, and the other bits then follow. So each term has an input code, and a 4-bit *key*
that says how its output must change. A 16 × 16 table of gains by input and key scores all maps.

`measure` finds the terms that a circuit measures, and `sweep` visits each of its gates once.
"""

from typing import NamedTuple

import numpy as np

from cirq_shallow_shadows._base._arrays import Floats, Integers
from cirq_shallow_shadows._base._kernel import lowest_one, subroutine
from cirq_shallow_shadows.cliffords._paulis import ONE, Words
from cirq_shallow_shadows.designs._gates import IDLE_MAP, SearchLayout

_ZERO = np.uint64(0)
# Among maps that gain the same, a CZ costs this share of the score.
_TIE_BREAK = 1e-9
# Below this softness, terms that miss by two bits weigh too little to be worth visiting.
_LEAST_SOFTNESS_FOR_TWO_MISSES = 0.2
# A floor under a shot's precision, so that sums of precisions survive subtraction.
_LEAST_PRECISION = 1e-6


class SweepMemory(NamedTuple):
    """The working memory of the kernels.

    Attributes:
        frame: The terms after some of the gates, in the form of `SearchLayout.terms`.
        syndromes: Bit-sliced, shape (qubits, words).
        responses: Shape (gates, qubits).
        wire_responses: The two bits of a response that belong to each wire, (qubits + 1, qubits).
        pivots: Up to four qubits.
        combinations: For each response, the pivots whose responses add up to it, as bits.
        keys: The syndromes on the pivots, bit-sliced, shape (4, words).
        misses: The terms that would still miss by at least 1, 2 and 3 bits, shape (3, words).
        table: Gains by input code and key, and a spare copy. Shape (2, 256).
        precisions: One for each term.
    """

    frame: Words
    syndromes: Words
    responses: Integers
    wire_responses: Integers
    pivots: Integers
    combinations: Integers
    keys: Words
    misses: Words
    table: Floats
    precisions: Floats


def sweep_memory_for(layout: SearchLayout) -> SweepMemory:
    size, words = len(layout.readout_factors), len(layout.present)
    return SweepMemory(
        frame=np.zeros_like(layout.terms),
        syndromes=np.zeros((size, words), np.uint64),
        responses=np.zeros((len(layout.pairs), size), np.uint8),
        wire_responses=np.zeros((size + 1, size), np.uint8),
        pivots=np.zeros(4, np.int64),
        combinations=np.zeros(16, np.int64),
        keys=np.zeros((4, words), np.uint64),
        misses=np.zeros((3, words), np.uint64),
        table=np.zeros((2, 256)),
        precisions=np.ones(64 * words),
    )


@subroutine
def _parity(code: int) -> int:
    """Returns the parity of four bits. The constant lists it for all 16 values."""
    return (0x6996 >> code) & 1


@subroutine
def _sum_of(chosen: int, p: np.uint64, q: np.uint64, r: np.uint64, s: np.uint64) -> np.uint64:
    """Returns the XOR of those of four words whose bits are set in `chosen`."""
    return (
        (p & np.uint64(-(chosen & 1)))
        ^ (q & np.uint64(-(chosen >> 1 & 1)))
        ^ (r & np.uint64(-(chosen >> 2 & 1)))
        ^ (s & np.uint64(-(chosen >> 3 & 1)))
    )


@subroutine
def _span(spans: Integers, g: int) -> tuple[int, int]:
    # Once the compiler knows that an index is not negative, it vectorises the loop.
    return max(spans[g, 0], 0), spans[g, 1]


@subroutine
def _rewind(terms: Words, frame: Words) -> None:
    for row in range(len(frame)):
        for w in range(frame.shape[1]):
            frame[row, w] = terms[row, w]


@subroutine
def _apply(layout: SearchLayout, frame: Words, g: int, choice: int) -> None:
    """Passes the frame through gate `g`, with the map `choice`."""
    if choice == IDLE_MAP:
        return
    a, b = 2 * layout.pairs[g, 0], 2 * layout.pairs[g, 1]
    first_x, first_z = layout.pullbacks[choice, 1], layout.pullbacks[choice, 2]
    second_x, second_z = layout.pullbacks[choice, 4], layout.pullbacks[choice, 8]
    start, stop = _span(layout.word_spans, g)
    for w in range(start, stop):
        p, q, r, s = frame[a, w], frame[a + 1, w], frame[b, w], frame[b + 1, w]
        frame[a, w] = _sum_of(first_x, p, q, r, s)
        frame[a + 1, w] = _sum_of(first_z, p, q, r, s)
        frame[b, w] = _sum_of(second_x, p, q, r, s)
        frame[b + 1, w] = _sum_of(second_z, p, q, r, s)


@subroutine
def _push(layout: SearchLayout, frame: Words, circuit: Integers) -> None:
    """Sets the frame to the images of the terms after the whole circuit."""
    _rewind(layout.terms, frame)
    for g in range(len(circuit)):
        _apply(layout, frame, g, circuit[g])


@subroutine
def _damp(precisions: Floats, w: int, terms: np.uint64, factor: float) -> None:
    while terms:
        k = 64 * w + lowest_one(terms)
        precisions[k] = max(precisions[k] * factor, _LEAST_PRECISION)
        terms &= terms - ONE


@subroutine
def measure(layout: SearchLayout, scratch: SweepMemory, circuit: Integers, measured: Words) -> None:
    """Sets the bits of `measured` (words,), and `scratch.precisions` of the measured terms."""
    frame, precisions, size = scratch.frame, scratch.precisions, len(layout.readout_factors)
    _push(layout, frame, circuit)
    for w in range(len(measured)):
        measured[w] = layout.present[w]
    for q in range(size):
        for w in range(len(measured)):
            measured[w] &= ~frame[2 * q, w]
    if not layout.is_noisy:
        return
    for k in range(len(precisions)):
        precisions[k] = 1
    for q in range(size):
        for w in range(len(measured)):
            _damp(precisions, w, measured[w] & frame[2 * q + 1, w], layout.readout_factors[q])
    _rewind(layout.terms, frame)
    for g in range(len(circuit)):
        a, b = 2 * layout.pairs[g, 0], 2 * layout.pairs[g, 1]
        factor = layout.brick_factors[g, circuit[g]]
        if factor != 1:
            for w in range(layout.word_spans[g, 0], layout.word_spans[g, 1]):
                touched = frame[a, w] | frame[a + 1, w] | frame[b, w] | frame[b + 1, w]
                _damp(precisions, w, measured[w] & touched, factor)
        _apply(layout, frame, g, circuit[g])


@subroutine
def _find_responses(layout: SearchLayout, scratch: SweepMemory, circuit: Integers) -> None:
    """Fills `responses`, going backwards from the measurement, where only X on q flips bit q."""
    wires = scratch.wire_responses
    for wire in range(len(wires)):
        for q in range(wires.shape[1]):
            wires[wire, q] = wire == q
    for g in range(len(circuit) - 1, -1, -1):
        if layout.option_spans[g, 0] == layout.option_spans[g, 1]:
            continue  # A covered single: it is not chosen, and nothing precedes it.
        a, b = layout.pairs[g, 0], layout.pairs[g, 1]
        start, stop = _span(layout.qubit_spans, g)
        for q in range(start, stop):
            response = wires[a, q] | wires[b, q] << 2
            scratch.responses[g, q] = response
            if response:
                earlier = layout.pullbacks[circuit[g], response]
                wires[a, q], wires[b, q] = earlier & 3, earlier >> 2


@subroutine
def _find_pivots(layout: SearchLayout, scratch: SweepMemory, g: int) -> int:
    """Fills `pivots` and `combinations` by Gaussian elimination, and returns the rank."""
    combinations, rank = scratch.combinations, np.int64(0)
    for response in range(16):
        combinations[response] = -1 if response else 0
    for q in range(layout.qubit_spans[g, 0], layout.qubit_spans[g, 1]):
        new = scratch.responses[g, q]
        if combinations[new] < 0:
            for old in range(16):
                if 0 <= combinations[old] < 1 << rank:
                    combinations[old ^ new] = combinations[old] | 1 << rank
            scratch.pivots[rank] = q
            rank += 1
    return int(rank)


@subroutine
def _count_misses(layout: SearchLayout, scratch: SweepMemory, g: int, rank: int) -> None:
    """Fills `keys`, and `misses` with the weight that a syndrome has once its pivots are zero."""
    keys, misses, syndromes = scratch.keys, scratch.misses, scratch.syndromes
    start, stop = _span(layout.word_spans, g)
    for w in range(start, stop):
        misses[0, w] = misses[1, w] = misses[2, w] = _ZERO
        for i in range(4):
            keys[i, w] = syndromes[scratch.pivots[i], w] if i < rank else _ZERO
    for q in range(layout.qubit_spans[g, 0], layout.qubit_spans[g, 1]):
        chosen = scratch.combinations[scratch.responses[g, q]]
        for w in range(start, stop):
            left = syndromes[q, w] ^ _sum_of(chosen, keys[0, w], keys[1, w], keys[2, w], keys[3, w])
            misses[2, w] |= misses[1, w] & left
            misses[1, w] |= misses[0, w] & left
            misses[0, w] |= left


@subroutine
def _nibble(p: np.uint64, q: np.uint64, r: np.uint64, s: np.uint64, bit: int) -> int:
    """Returns one term's bits of four words, the first in the lowest place."""
    k = np.uint64(bit)
    low = int(np.int64(p >> k & ONE) | np.int64(q >> k & ONE) << 1)
    return low | int(np.int64(r >> k & ONE) << 2 | np.int64(s >> k & ONE) << 3)


@subroutine
def _tabulate(
    layout: SearchLayout, scratch: SweepMemory, g: int, gains: Floats, softness: float
) -> None:
    """Adds up the gains in `table[0]`, at 16 · input + key. Each miss costs a factor `softness`."""
    frame, keys, misses, table = scratch.frame, scratch.keys, scratch.misses, scratch.table
    a, b = 2 * layout.pairs[g, 0], 2 * layout.pairs[g, 1]
    levels = 1 + int(softness > 0) + int(softness >= _LEAST_SOFTNESS_FOR_TWO_MISSES)
    for entry in range(256):
        table[0, entry] = 0
    start, stop = _span(layout.word_spans, g)
    for w in range(start, stop):
        p, q, r, s = frame[a, w], frame[a + 1, w], frame[b, w], frame[b + 1, w]
        k0, k1, k2, k3 = keys[0, w], keys[1, w], keys[2, w], keys[3, w]
        left, weight = p | q | r | s, 1.0
        for level in range(levels):
            terms = left & ~misses[level, w]
            while terms:
                bit = lowest_one(terms)
                entry = 16 * _nibble(p, q, r, s, bit) + _nibble(k0, k1, k2, k3, bit)
                table[0, entry] += weight * gains[64 * w + bit]
                terms &= terms - ONE
            left, weight = left & misses[level, w], weight * softness


@subroutine
def _soften(table: Floats, rank: int, softness: float) -> None:
    """Lets each key share in the gains of the others, by `softness` for each bit that differs."""
    for bit in range(rank):
        for entry in range(256):
            table[1, entry] = table[0, entry] + softness * table[0, entry ^ 1 << bit]
        for entry in range(256):
            table[0, entry] = table[1, entry]


@subroutine
def _score(layout: SearchLayout, by_output: Floats, g: int, choice: int) -> float:
    total = 0.0
    for code in range(1, 16):
        total += by_output[1, 16 * code + layout.images[choice, code]]
    # The constant breaks the tie where the gate gains nothing at all.
    total = (total + 1e-200) * layout.brick_factors[g, choice]
    return float(total * (1 - _TIE_BREAK * layout.czs[choice]))


@subroutine
def _best_map(layout: SearchLayout, scratch: SweepMemory, g: int, rank: int, current: int) -> int:
    """Returns the option of gate `g` that gains most by the table, or else `current`."""
    table = scratch.table
    for change in range(16):
        key = 0
        for i in range(rank):
            key |= _parity(scratch.responses[g, scratch.pivots[i]] & change) << i
        for code in range(16):
            table[1, 16 * code + (layout.images[current, code] ^ change)] = table[
                0, 16 * code + key
            ]
    best, best_score = current, _score(layout, table, g, current) * (1 + _TIE_BREAK / 10)
    for option in range(layout.option_spans[g, 0], layout.option_spans[g, 1]):
        score = _score(layout, table, g, layout.options[option])
        if score > best_score:
            best, best_score = layout.options[option], score
    return best


@subroutine
def _replace(layout: SearchLayout, scratch: SweepMemory, g: int, old: int, new: int) -> None:
    """Brings the syndromes up to date, where the frame stands before gate `g`."""
    frame, a, b = scratch.frame, 2 * layout.pairs[g, 0], 2 * layout.pairs[g, 1]
    start, stop = _span(layout.word_spans, g)
    for q in range(layout.qubit_spans[g, 0], layout.qubit_spans[g, 1]):
        response = scratch.responses[g, q]
        chosen = layout.pullbacks[old, response] ^ layout.pullbacks[new, response]
        if chosen:
            for w in range(start, stop):
                flips = _sum_of(chosen, frame[a, w], frame[a + 1, w], frame[b, w], frame[b + 1, w])
                scratch.syndromes[q, w] ^= flips


@subroutine
def sweep(
    layout: SearchLayout, scratch: SweepMemory, circuit: Integers, gains: Floats, softness: float
) -> bool:
    """Gives each gate in turn its best map, and says whether any changed.

    Args:
        layout: The terms and the circuit's shape.
        scratch: Working memory.
        circuit: The maps (gates,), changed in place.
        gains: What measuring each term is worth, at least 0. Shape (64 · words,).
        softness: A term whose syndrome has the weight m counts softness^m times. Above 0 that
            leads the search to terms that no single gate could bring in.
    """
    _push(layout, scratch.frame, circuit)
    for q in range(len(scratch.syndromes)):
        for w in range(len(layout.present)):
            scratch.syndromes[q, w] = scratch.frame[2 * q, w]
    _find_responses(layout, scratch, circuit)
    _rewind(layout.terms, scratch.frame)
    has_changed = False
    for g in range(len(circuit)):
        if layout.option_spans[g, 0] < layout.option_spans[g, 1]:
            rank = _find_pivots(layout, scratch, g)
            _count_misses(layout, scratch, g, rank)
            _tabulate(layout, scratch, g, gains, softness)
            if softness:
                _soften(scratch.table, rank, softness)
            best = _best_map(layout, scratch, g, rank, circuit[g])
            if best != circuit[g]:
                _replace(layout, scratch, g, circuit[g], best)
                circuit[g], has_changed = best, True
        _apply(layout, scratch.frame, g, circuit[g])
    return has_changed
