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
from cirq_shallow_shadows.cliffords._groups import SIGN
from cirq_shallow_shadows.cliffords._paulis import ONE, Letters, Words, X, Z

# Flags for the probes to take from a circuit: the generators, the products of each with the next,
# and the product of all. No string is taken twice.
GENERATORS, NEIGHBOURS, LARGEST = 1, 2, 4
# The two halves of a row of the elimination.
_SYNDROME, _STRING = 0, 1


class Tables(NamedTuple):
    """The shape of an ensemble's circuits, and the tables of their gates.

    Attributes:
        pairs: The positions of each brick, shape (bricks, 2).
        brick_at: The brick on each qubit in each stage, or -1. Shape (stages, qubits).
        single_actions: The actions of the one-qubit Cliffords.
        brick_actions: The actions of the two-qubit Cliffords.
        exposures: For each two-qubit Clifford, how often a path through it lists its site.
    """

    pairs: Integers
    brick_at: Integers
    single_actions: Integers
    brick_actions: Integers
    exposures: Integers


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
        letters: A string before and after a stage, shape (2, qubits). It is zero between uses.
        active: The qubits on which each of the two is present.
    """

    syndromes: Words
    rows: Words
    ranges: Integers
    pivots: Integers
    generators: Integers
    letters: Letters
    active: Integers

    @classmethod
    def of(cls, size: int) -> "Scratch":
        words = -(-size // 64)
        return cls(
            np.zeros((size, 2, words), np.uint64),
            np.zeros((size + 1, 2, words), np.uint64),
            np.zeros((size + 1, 2), np.int64),
            np.empty(size, np.int64),
            np.empty(size, np.int64),
            np.zeros((2, size), np.uint8),
            np.empty((2, size + 2), np.int64),
        )


class Found(NamedTuple):
    """Room for probes.

    Attributes:
        facts: The circuit, first position, weight and path length of each, shape (probes, 4).
        scores: The mean score of each.
        sites: Their paths, end to end.
        presence: For each qubit, the number of probes that are present on it.
    """

    facts: Integers
    scores: Floats
    sites: Integers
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
    found: Found,
    capacity: int,
) -> tuple[int, int]:
    """Finds the probes of some circuits of a shadow.

    Args:
        singles: The shadow's layer 0, shape (all circuits, qubits).
        bricks: Its bricks, shape (all circuits, bricks).
        bits: Its outcomes, shape (all circuits, repetitions, qubits).
        circuits: The circuits to search.
        choices: For each of them, flags for the probes to take.
        tables: The circuits' shape.
        cone: Where to search.
        scratch: Working memory.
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
        # A probe is the product of `length` consecutive generators.
        for length in range(1, count + 1):
            flags = GENERATORS * (length == 1) | NEIGHBOURS * (length == 2)
            if not choice & (flags | LARGEST * (length == count)):
                continue
            for first in range(count - length + 1):
                weight = _multiply(scratch, first, first + length)
                for q in scratch.active[0, :weight]:
                    found.presence[q] += 1
                facts = found.facts[num_probes]
                facts[0], facts[1], facts[2] = c, scratch.active[0, 0], weight
                found.scores[num_probes], facts[3] = _follow(
                    singles[c], bricks[c], bits[c], tables, scratch, weight, found.sites[used:]
                )
                num_probes, used = num_probes + 1, used + facts[3]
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
def _multiply(scratch: Scratch, first: int, stop: int) -> int:
    """Lists the support of a product of generators in `scratch.active[0]`, and returns its size."""
    rows, ranges, spare = scratch.rows, scratch.ranges, len(scratch.rows) - 1
    _clear(rows, ranges, spare, ranges[scratch.generators[first], 0])
    for row in scratch.generators[first:stop]:
        _add(rows, ranges, spare, row)
    weight = 0
    for w in range(ranges[spare, 0], ranges[spare, 1]):
        word = rows[spare, _STRING, w]
        while word:
            scratch.active[0, weight] = 64 * w + lowest_one(word)
            word &= word - ONE
            weight += 1
    return weight


@inner_kernel
def _follow(
    singles: Integers,
    bricks: Integers,
    bits: Integers,
    tables: Tables,
    scratch: Scratch,
    count: int,
    path: Integers,
) -> tuple[float, int]:
    """Follows the Z-string on `scratch.active[0, :count]` through one circuit that measures it.

    Only the qubits on which the string is present are visited, so the time is that of its path.

    Returns:
        Its mean score over the shots `bits`, and the number of sites that were written to `path`.
    """
    letters, active = scratch.letters, scratch.active
    signs = length = now = 0
    for q in active[0, :count]:
        image = tables.single_actions[singles[q], Z]
        letters[0, q], signs = image & 3, signs ^ image
    for stage in range(len(tables.brick_at)):
        kept, after = 0, 1 - now
        for q in active[now, :count]:
            g = tables.brick_at[stage, q]
            if g < 0:
                letters[after, q], letters[now, q] = letters[now, q], 0
                active[after, kept] = q
                kept += 1
            elif letters[now, q]:  # Otherwise its partner has taken it through the brick.
                a, b = tables.pairs[g, 0], tables.pairs[g, 1]
                image = tables.brick_actions[bricks[g], letters[now, a] + 4 * letters[now, b]]
                signs ^= image
                for wire, letter in (a, image & 3), (b, (image >> 2) & 3):
                    letters[now, wire], letters[after, wire] = 0, letter
                    active[after, kept] = wire
                    kept += letter != 0
                for _ in range(tables.exposures[bricks[g]]):
                    path[length] = g
                    length += 1
        count, now = kept, after
    for q in active[now, :count]:
        letters[now, q] = 0
        path[length] = len(tables.pairs) + q
        length += 1
    num_odd = 0
    for shot in range(len(bits)):
        parity = 1 if signs & SIGN else 0
        for q in active[now, :count]:
            parity ^= bits[shot, q]
        num_odd += parity
    return 1 - 2 * num_odd / len(bits), length
