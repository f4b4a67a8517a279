"""Circuits as the design's search sees them, and the way back to an ensemble's gates.

Signs do not decide which Paulis a circuit measures. Without them a brick is one of 720 linear
*maps* on the 16 codes of two letters. A single is such a map too, on its qubit and a spare wire
that stays empty. So a circuit is a list of maps: one for each qubit, then one for each brick.

The search lets a brick of a fixed gate have one-qubit Cliffords on both sides, so that it can
change basis without its predecessors' help. `cliffords_of` hands those in front back to them.
"""

import functools
from typing import NamedTuple

import cirq
import numpy as np

from cirq_shallow_shadows._base._arrays import Floats, Integers, Mask, frozen, offsets_of
from cirq_shallow_shadows.channel._noise_model import NoiseModel
from cirq_shallow_shadows.channel._sites import Kind
from cirq_shallow_shadows.cliffords import _groups
from cirq_shallow_shadows.cliffords._paulis import Letters, Words, X, Z
from cirq_shallow_shadows.ensembles._wiring import Wiring

IDLE_MAP = 0  # The map that does nothing.
_X_PARTS = X + 4 * X


class Maps(NamedTuple):
    """The 720 maps, those with the fewest CZs first.

    Attributes:
        images: The image of each code, shape (720, 16).
        pullbacks: For each set of output bits, the input bits that flip its parity. Same shape.
        bricks: The number of one Clifford with that map.
        czs: How many CZs it needs.
    """

    images: Integers
    pullbacks: Integers
    bricks: Integers
    czs: Integers


class SearchLayout(NamedTuple):
    """All that kernels know of the terms and of the circuit's shape.

    Terms are *bit-sliced*: bit k % 64 of word k // 64 of a row belongs to term k.

    Attributes:
        terms: Rows 2q and 2q + 1 hold the x and z bits on wire q. Shape (2 * (qubits + 1), words).
        present: The bits that stand for a term, shape (words,).
        pairs: The two wires of each gate, in time order, shape (gates, 2).
        images: As in `Maps`.
        pullbacks: As in `Maps`.
        czs: As in `Maps`.
        plain: For each gate, its simplest map. It takes Z-strings to Z-strings.
        bases: For each letter, the single that takes it to Z.
        options: Lists of maps, end to end.
        option_spans: The part (start, stop) of `options` that each gate may choose from.
        word_spans: For each gate, the words with the terms that can reach it.
        qubit_spans: For each gate, the measured qubits that those words can reach.
        brick_factors: What each gate and map leave of the precision of a term that passes
            through, shape (gates, 720). Precision is the square of the damping.
        readout_factors: Likewise for each readout, shape (qubits,).
        is_noisy: Whether any factor is not 1.
    """

    terms: Words
    present: Words
    pairs: Integers
    images: Integers
    pullbacks: Integers
    czs: Integers
    plain: Integers
    bases: Integers
    options: Integers
    option_spans: Integers
    word_spans: Integers
    qubit_spans: Integers
    brick_factors: Floats
    readout_factors: Floats
    is_noisy: bool


@functools.cache
def maps() -> Maps:
    images, bricks = np.unique(_groups.bricks().actions & _groups.CODE, axis=0, return_index=True)
    czs = _groups.shortest_recipes().counts[bricks]
    order = np.lexsort(((images != np.arange(16)).any(axis=1), czs))
    images, bits = images[order], 1 << np.arange(4)
    pullbacks = (np.bitwise_count(images[:, None, bits] & np.arange(16)[:, None]) & 1) @ bits
    return Maps(
        frozen(images), *(frozen(a, np.int64) for a in (pullbacks, bricks[order], czs[order]))
    )


def _one_for_each_basis(choices: Integers) -> Integers:
    """Keeps the first of the maps that measure the same codes, which is all a last gate decides."""
    measured = (maps().images[choices] & _X_PARTS) == 0
    return choices[np.sort(np.unique(measured, axis=0, return_index=True)[1])]


@functools.cache
def _options_of(gate: cirq.Gate | None) -> tuple[Integers, ...]:
    """Returns the maps of a covered single, a last single, an ordinary brick and a last brick.

    A single is *covered* if a brick follows it. That brick makes the choice for both.
    """
    images, czs = maps().images, maps().czs
    singles = np.flatnonzero((images[:, 4 * X] == 4 * X) & (images[:, 4 * Z] == 4 * Z))
    # Up to one-qubit Cliffords, the number of CZs tells nothing, CZ, iSWAP and SWAP apart.
    bricks = np.flatnonzero(
        np.isin(czs, _groups.shortest_recipes().counts[_groups.bricks_of(gate)])
    )
    return singles[:0], _one_for_each_basis(singles), bricks, _one_for_each_basis(bricks)


def plain_maps(wiring: Wiring) -> Integers:
    """Returns the maps (gates,) of the circuit with no gate but the ensemble's fixed one."""
    circuit = np.full(wiring.num_qubits + wiring.num_bricks, IDLE_MAP, np.int64)
    if wiring.gate is not None:
        codes = _groups.action_of_gate(wiring.gate) & _groups.CODE
        circuit[wiring.num_qubits :] = (maps().images == codes).all(axis=1).argmax()
    return circuit


def search_layout_of(letters: Letters, wiring: Wiring, noise: NoiseModel | None) -> SearchLayout:
    """Lays out some terms (terms, qubits) for the search.

    Args:
        letters: The terms. The search is fastest if neighbours in this list are close in space.
        wiring: The ensemble, or its first layers.
        noise: That of the whole ensemble.
    """
    size = wiring.num_qubits
    images, pullbacks, bricks, czs = maps()
    pairs = np.vstack([np.column_stack([np.arange(size), np.full(size, size)]), wiring.pairs])
    wires = np.pad(letters.T, ((0, 1), (0, 0)))
    terms = _sliced(np.stack([wires & 1, wires >> 1], axis=1).reshape(2 * len(wires), -1) != 0)
    options = _options_of(wiring.gate)
    is_uncovered = ~np.isin(np.arange(size), wiring.pairs)
    kinds = np.concatenate([is_uncovered, 2 + wiring.is_last]).astype(np.int64)
    starts = offsets_of([len(each) for each in options])
    singles = options[1]
    brick_factors, readout_factors = np.ones((len(pairs), len(images))), np.ones(size)
    if noise is not None:
        brick_factors[size:] = np.exp(2 * noise.on(wiring).of_uses(bricks[:, None])).T
        readout_factors = np.exp(2 * noise.of_kind(Kind.READOUT)[0])
    word_spans, qubit_spans = _light_cones(terms, pairs)
    return SearchLayout(
        terms=terms,
        present=_sliced(np.ones(len(letters), bool)),
        pairs=pairs.astype(np.int64),
        images=images,
        pullbacks=pullbacks,
        czs=czs,
        plain=plain_maps(wiring),
        bases=singles[(images[singles, :4] == Z).argmax(axis=0)].astype(np.int64),
        options=np.concatenate(options).astype(np.int64),
        option_spans=np.column_stack([starts[kinds], starts[kinds + 1]]),
        word_spans=word_spans,
        qubit_spans=qubit_spans,
        brick_factors=brick_factors,
        readout_factors=readout_factors,
        is_noisy=noise is not None,
    )


def _sliced(flags: Mask) -> Words:
    """Packs the last axis into words of 64 bits."""
    padding = [(0, 0)] * (flags.ndim - 1) + [(0, -flags.shape[-1] % 64)]
    octets = np.packbits(np.pad(flags, padding), axis=-1, bitorder="little")
    return np.ascontiguousarray(octets).view("<u8")


class _Reach(NamedTuple):
    """As in `SearchLayout`, each of the shape (gates, 2)."""

    word_spans: Integers
    qubit_spans: Integers


def _light_cones(terms: Words, pairs: Integers) -> _Reach:
    """Finds what each gate can affect, which keeps the cost linear for local terms."""
    size = len(terms) // 2 - 1
    reached = (terms[::2] | terms[1::2]) != 0  # Shape (wires, words).
    word_spans, qubit_spans = np.zeros((2, len(pairs), 2), np.int64)
    for g, (a, b) in enumerate(pairs):
        if b < size:
            reached[a] = reached[b] = reached[a] | reached[b]
        word_spans[g] = _span_of(reached[a])
    for g, (start, stop) in enumerate(word_spans):
        qubit_spans[g] = _span_of(reached[:size, start:stop].any(axis=1))
    return _Reach(word_spans, qubit_spans)


def _span_of(flags: Mask) -> tuple[int, int]:
    places = np.flatnonzero(flags)
    return (int(places[0]), int(places[-1]) + 1) if len(places) else (0, 0)


class Cliffords(NamedTuple):
    """The singles (circuits, qubits) and bricks (circuits, bricks) of circuits, as in `Gates`."""

    singles: Integers
    bricks: Integers


def cliffords_of(circuits: Integers, wiring: Wiring) -> Cliffords:
    """Turns maps (circuits, gates) into gates of the ensemble, with whatever signs."""
    size, numbers = wiring.num_qubits, maps().bricks[circuits]
    # A single is a brick that leaves the spare wire alone, but for a sign.
    actions = _groups.bricks().actions[numbers[:, :size], :4]
    singles, bricks = _groups.singles().index(actions), numbers[:, size:]
    if wiring.gate is None:
        return Cliffords(singles, bricks)
    factors = np.zeros((_groups.NUM_BRICKS, 3), np.int64)
    for brick, parts in _groups.factors_of(wiring.gate).items():
        factors[brick] = parts
    group, handed_back = _groups.bricks(), np.full(singles.shape, _groups.IDENTITY)
    for g in reversed(range(wiring.num_bricks)):
        a, b = wiring.pairs[g]
        following = group.index(_groups.local_actions()[handed_back[:, a], handed_back[:, b]])
        whole = group.product(bricks[:, g], following)
        handed_back[:, a], handed_back[:, b], bricks[:, g] = factors[whole].T
    return Cliffords(_groups.single_products()[singles, handed_back], bricks)


def with_random_signs(gates: Cliffords, rows: Integers, random: np.random.Generator) -> Cliffords:
    """Takes some rows of the circuits, and follows each gate by a fresh random Pauli.

    That twirls the noise of each gate, and the readout's, into Pauli noise.
    """
    paulis = np.flatnonzero((_groups.singles().actions & 3 == np.arange(4)).all(axis=1))
    singles, bricks = gates.singles.astype(np.uint8)[rows], gates.bricks.astype(np.uint16)[rows]
    return Cliffords(
        _groups.single_products()[:, paulis][
            singles, random.integers(4, size=singles.shape, dtype=np.uint8)
        ],
        _signed_bricks()[bricks, random.integers(16, size=bricks.shape, dtype=np.uint8)],
    )


@functools.cache
def _signed_bricks() -> Integers:
    """Returns each brick followed by each of the 16 Paulis, shape (11520, 16)."""
    group = _groups.bricks()
    paulis = np.flatnonzero((group.actions & _groups.CODE == np.arange(16)).all(axis=1))
    return frozen(group.product(np.arange(_groups.NUM_BRICKS)[:, None], paulis), np.uint16)
