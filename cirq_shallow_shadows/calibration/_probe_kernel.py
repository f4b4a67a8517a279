"""Finding the Z-strings that a circuit measures, and following them through it.

A string's *syndrome* is the set of qubits on which the circuit leaves it an X or a Y. The string is
measured if that set is empty. Syndromes add over GF(2), so the measured strings are a null space:

    1. Go backwards through the bricks, to find the syndrome of Z on each qubit.
    2. Eliminate. Each Z that cancels against earlier ones gives a generator of the null space.
    3. Follow each probe forwards, to find its path, its sign and the bits that it is read from.

A set of qubits is a row of W 64-bit words, of which each step touches only the range in use. At a
fixed depth the time is therefore linear in the qubits, where a full elimination is cubic.
"""

from typing import NamedTuple

import numpy as np

from cirq_shallow_shadows._base._arrays import Floats, Integers
from cirq_shallow_shadows._base._kernel import inner_kernel, lowest_one
from cirq_shallow_shadows.channel._sites import Path, Tables, follow, time_stages
from cirq_shallow_shadows.cliffords._paulis import ONE, Words, X, Z

# Flags for the probes to take from a circuit: the generators, the products of each with the next,
# and the product of all. No string is taken twice.
GENERATORS, NEIGHBOURS, LARGEST = 1, 2, 4
# The two halves of a row of the elimination.
_SYNDROME, _STRING = 0, 1


class Cone(NamedTuple):
    """The light cone of the qubits on which strings are sought.

    Attributes:
        positions: Those qubits, sorted.
        wires: The qubits in their cone.
        wire_words: The range of words that a syndrome on each qubit can fill, shape (qubits, 2).
        bricks: The bricks in the cone, in time order.
        brick_words: The range of words for the inputs of each brick, shape (all bricks, 2).
    """

    positions: Integers
    wires: Integers
    wire_words: Integers
    bricks: Integers
    brick_words: Integers


class Scratch(NamedTuple):
    """Working memory.

    Attributes:
        syndromes: Those of X and of Z on each wire, shape (qubits, 2, W).
        rows: A syndrome and its string for each qubit, and a spare row. Shape (qubits + 1, 2, W).
        ranges: The range of words outside which each row is zero, shape (qubits + 1, 2).
        pivots: For each qubit, the row whose syndrome starts there, or -1.
        generators: The rows whose syndrome is empty.
    """

    syndromes: Words
    rows: Words
    ranges: Integers
    pivots: Integers
    generators: Integers

    @classmethod
    def of(cls, size: int) -> "Scratch":
        words = -(-size // 64)
        return cls(
            np.zeros((size, 2, words), np.uint64),
            np.zeros((size + 1, 2, words), np.uint64),
            np.zeros((size + 1, 2), np.int64),
            np.empty(size, np.int64),
            np.empty(size, np.int64),
        )


class Found(NamedTuple):
    """Room for probes.

    Attributes:
        facts: The circuit, first position, weight and distinct sites of each, shape (probes, 4).
        scores: The mean score of each.
        sites: Those sites, end to end.
        counts: How often each was met.
        presence: For each qubit, the number of probes that are present on it.
    """

    facts: Integers
    scores: Floats
    sites: Integers
    counts: Integers
    presence: Integers


@inner_kernel
def search(
    singles: Integers,
    bricks: Integers,
    bits: Integers,
    circuits: Integers,
    choices: Integers,
    tables: Tables,
    cone: Cone,
    scratch: Scratch,
    path: Path,
    found: Found,
    capacity: int,
) -> tuple[int, int]:
    """Finds the probes of some circuits of a shadow.

    Args:
        singles: The shadow's layer 0, shape (all circuits, qubits).
        bricks: Its bricks as they ran, shape (all circuits, bricks).
        bits: What those gave, shape (all circuits, repetitions, qubits).
        circuits: The circuits to search.
        choices: For each of them, flags for the probes to take.
        tables: The circuits' shape.
        cone: Where to search.
        scratch: Working memory.
        path: More of it.
        found: Is filled. It needs two probes for each position and circuit.
        capacity: The search stops once more sites than this are used. `found` needs room for one
            path beyond it.

    Returns:
        The numbers of probes and of sites that were written.
    """
    num_probes = used = 0
    for k in range(len(circuits)):
        c, choice = circuits[k], choices[k]
        _pull_back(bricks[c], tables, cone, scratch.syndromes)
        count = _eliminate(singles[c], tables, cone, scratch)
        time_stages(tables, bricks[c], path)
        # A probe is the product of `length` consecutive generators.
        for length in range(1, count + 1):
            flags = GENERATORS * (length == 1) | NEIGHBOURS * (length == 2)
            if not choice & (flags | LARGEST * (length == count)):
                continue
            for first in range(count - length + 1):
                weight = _multiply(scratch, path, first, first + length)
                for q in path.active[0, :weight]:
                    found.presence[q] += 1
                facts = found.facts[num_probes]
                facts[0], facts[1], facts[2] = c, path.active[0, 0], weight
                image, is_negative = follow(tables, singles[c], bricks[c], path, weight)
                found.scores[num_probes] = _score(bits[c], image, is_negative)
                num_probes, facts[3] = num_probes + 1, path.sites[0]
                for site in path.sites[1 : 1 + facts[3]]:
                    found.sites[used], found.counts[used] = site, path.counts[site]
                    path.counts[site], used = 0, used + 1
                if used > capacity:
                    return num_probes, used
    return num_probes, used


@inner_kernel
def _pull_back(bricks: Integers, tables: Tables, cone: Cone, syndromes: Words) -> None:
    """Sets `syndromes` to those of X and Z on each wire, just after layer 0.

    At the end of the circuit, X on a wire has that wire as its syndrome, and Z has none. A Pauli
    before a brick has the syndrome of its image after it.
    """
    for q in cone.wires:
        for w in range(cone.wire_words[q, 0], cone.wire_words[q, 1]):
            syndromes[q, 0, w] = syndromes[q, 1, w] = 0
        syndromes[q, 0, q >> 6] = ONE << np.uint64(q & 63)
    for g in cone.bricks[::-1]:
        a, b, action = tables.pairs[g, 0], tables.pairs[g, 1], tables.brick_actions[bricks[g]]
        for w in range(cone.brick_words[g, 0], cone.brick_words[g, 1]):
            after = syndromes[a, 0, w], syndromes[a, 1, w], syndromes[b, 0, w], syndromes[b, 1, w]
            syndromes[a, 0, w] = _syndrome_of(action[X], after)
            syndromes[a, 1, w] = _syndrome_of(action[Z], after)
            syndromes[b, 0, w] = _syndrome_of(action[4 * X], after)
            syndromes[b, 1, w] = _syndrome_of(action[4 * Z], after)


@inner_kernel
def _syndrome_of(code: int, parts: tuple[np.uint64, ...]) -> np.uint64:
    """Returns a word of a Pauli's syndrome, from that word for each bit of its code."""
    total = np.uint64(0)
    for bit in range(len(parts)):
        total ^= parts[bit] * np.uint64((code >> bit) & 1)
    return total


@inner_kernel
def _eliminate(singles: Integers, tables: Tables, cone: Cone, scratch: Scratch) -> int:
    """Lists generators of the measured strings in `scratch.generators`, and returns their number.

    Row q starts as Z on qubit q. Of two rows whose syndromes start alike, the later keeps the pivot
    and is added to the earlier. So row q's string always starts at q, and each generator spans as
    few qubits as it can: these are the most local strings that the circuit measured.
    """
    rows, ranges, pivots = scratch.rows, scratch.ranges, scratch.pivots
    for q in cone.wires:
        pivots[q] = -1
    count = 0
    for q in cone.positions:
        _clear(rows, ranges, q, cone.wire_words[q, 0])
        ranges[q, 1] = cone.wire_words[q, 1]
        letter = tables.single_actions[singles[q], Z]
        for w in range(ranges[q, 0], ranges[q, 1]):
            parts = scratch.syndromes[q, 0, w], scratch.syndromes[q, 1, w]
            rows[q, _SYNDROME, w] = _syndrome_of(letter, parts)
        rows[q, _STRING, q >> 6] = ONE << np.uint64(q & 63)
        row, w = q, ranges[q, 0]
        while w < ranges[row, 1]:
            if not rows[row, _SYNDROME, w]:
                w += 1
                continue
            start = 64 * w + lowest_one(rows[row, _SYNDROME, w])
            other = pivots[start]
            pivots[start] = max(row, other)
            if other < 0:
                break
            row = min(row, other)
            _add(rows, ranges, row, pivots[start])
        else:
            scratch.generators[count] = row
            count += 1
    return count


@inner_kernel
def _clear(rows: Words, ranges: Integers, row: int, word: int) -> None:
    """Sets a row to zero, with an empty range at `word`."""
    for w in range(ranges[row, 0], ranges[row, 1]):
        rows[row, _SYNDROME, w] = rows[row, _STRING, w] = 0
    ranges[row, 0] = ranges[row, 1] = word


@inner_kernel
def _add(rows: Words, ranges: Integers, row: int, other: int) -> None:
    """Adds another row to a row."""
    for w in range(ranges[other, 0], ranges[other, 1]):
        rows[row, _SYNDROME, w] ^= rows[other, _SYNDROME, w]
        rows[row, _STRING, w] ^= rows[other, _STRING, w]
    ranges[row, 0] = min(ranges[row, 0], ranges[other, 0])
    ranges[row, 1] = max(ranges[row, 1], ranges[other, 1])


@inner_kernel
def _multiply(scratch: Scratch, path: Path, first: int, stop: int) -> int:
    """Puts a product of generators at the start of `path`, and returns its weight."""
    rows, ranges, spare = scratch.rows, scratch.ranges, len(scratch.rows) - 1
    _clear(rows, ranges, spare, ranges[scratch.generators[first], 0])
    for row in scratch.generators[first:stop]:
        _add(rows, ranges, spare, row)
    weight = 0
    for w in range(ranges[spare, 0], ranges[spare, 1]):
        word = rows[spare, _STRING, w]
        while word:
            q = 64 * w + lowest_one(word)
            path.active[0, weight], path.letters[0, q] = q, Z
            word &= word - ONE
            weight += 1
    return weight


@inner_kernel
def _score(bits: Integers, image: Integers, is_negative: bool) -> float:
    """Returns the mean, over a circuit's shots, of a signed Z-string on the qubits `image`."""
    num_odd = 0
    for shot in range(len(bits)):
        parity = int(is_negative)
        for q in image:
            parity ^= bits[shot, q]
        num_odd += parity
    return 1 - 2 * num_odd / len(bits)
