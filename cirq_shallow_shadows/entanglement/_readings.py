"""The mean, over a circuit's shots, of every Pauli that it measured within a subset.

Those Paulis form a group with at most k generators. A shot gives each generator a sign, so a
circuit's shots make a histogram over 2^k patterns of signs. Its Walsh–Hadamard transform is the
sum over the shots for every member of the group at once.

A circuit measures more Paulis than can be kept, and in a large subset hardly any of them is ever
measured again. So only the likelier ones are *listed*. Of the rest just one sum is kept.
"""

import dataclasses
import functools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cirq_shallow_shadows._base._arrays import Floats, Integers, Mask
from cirq_shallow_shadows._base._kernel import count_ones, kernel, lowest_one
from cirq_shallow_shadows._base._limits import check_time
from cirq_shallow_shadows._base._parallel import map_chunks, spans
from cirq_shallow_shadows.cliffords._paulis import ONE, X_BITS, Words, Z, product_phase
from cirq_shallow_shadows.ensembles._ensemble import gates_of
from cirq_shallow_shadows.entanglement._subset import Subset
from cirq_shallow_shadows.scoring import _listing
from cirq_shallow_shadows.shadows._shadow import Shadow, data_of, shadow_of

# Long enough to hide Python's share of a chunk, short enough for a bar that moves.
_NANOSECONDS_PER_CHUNK = 5e6
# For one member of a group: its share of a transform, and a look-up that misses the cache.
_NANOSECONDS_PER_MEMBER = 30
# What the caller then does with a listed one.
_NANOSECONDS_PER_LISTED = 100


class ReadingPlan(NamedTuple):
    """What to read.

    Attributes:
        weights: The weight of each support in the sums, shape (2^k,).
        cutoff: Supports whose weight is at most this are listed, and left out of the sums.
        pairs_are_aligned: Whether shot r of one shadow may depend on shot r of the other, so
            that those pairs must be left out. So it is if the two are one shadow.
    """

    weights: Floats
    cutoff: float
    pairs_are_aligned: bool = True


class Readings(NamedTuple):
    """What some circuits measured, in one shadow or in two that share them, but for the identity.

    Attributes:
        counts: How many Paulis each circuit lists, shape (circuits,).
        labels: The listed Paulis as packed letters, circuit after circuit.
        first: Each one's mean in the first shadow.
        second: Its mean in the second.
        products: Its mean product over pairs of independent shots, one from each shadow.
        sums: Σ weight·product over the unlisted Paulis of each circuit, shape (circuits,).
        fourths: The same for products of four distinct shots of the first shadow.
        parts: The total of `sums`, split by the bins of `SubsetChannel`.
    """

    counts: Integers
    labels: Integers
    first: Floats
    second: Floats
    products: Floats
    sums: Floats
    fourths: Floats
    parts: Floats

    def totals(self, values: Floats) -> Floats:
        """Adds up a value for each listed Pauli, circuit by circuit."""
        circuits = np.repeat(np.arange(len(self.counts)), self.counts)
        return np.asarray(np.bincount(circuits, values, len(self.counts)), float)


class _Groups(NamedTuple):
    """Generators of what each circuit measured, and their signs in each shot.

    Attributes:
        sizes: The number of generators, shape (circuits,).
        labels: Each as packed letters, shape (circuits, generators).
        phases: 2 where U takes the generator to a negative Z-string, and otherwise 0.
        patterns: Bit j is set if generator j's Z-string read -1. For each shadow, an array of
            the shape (circuits, repetitions).
    """

    sizes: Integers
    labels: Words
    phases: Integers
    patterns: list[Integers]


def listing_all(subset: Subset) -> ReadingPlan:
    """Returns the plan to list every Pauli."""
    return ReadingPlan(np.zeros(2**subset.size), np.inf)


def read(first: Subset, second: Subset, plan: ReadingPlan) -> Iterator[Readings]:
    """Yields the readings of a few circuits at a time. The subsets must share all their circuits.

    Raises:
        TooLargeError: If it would take longer than the limit.
    """
    subsets = [first] if second is first else [first, second]
    members = float(first.multiplicities() @ first.channel.probabilities)
    nanoseconds = _NANOSECONDS_PER_LISTED * members * (plan.cutoff == np.inf) + sum(
        subset.job.time_to_conjugate(2 * subset.size) + _NANOSECONDS_PER_MEMBER * members
        for subset in subsets
    )
    check_time(
        1e-9 * nanoseconds * len(first),
        f"Reading {len(first)} circuits on {first.size} qubits",
        "Take fewer qubits, or a slice of the circuits.",
    )
    bare = [
        shadow_of(dataclasses.replace(data_of(subset.job.shadow), records={}, metadata={}))
        for subset in subsets
    ]
    cuts = spans(len(first), _NANOSECONDS_PER_CHUNK / nanoseconds)
    work = functools.partial(
        _read_chunk,
        [subset.positions for subset in subsets],
        first.is_clifford,
        plan,
        first.channel.num_bins,
    )
    chunks = [[shadow[cut] for shadow in bare] for cut in cuts]
    return map_chunks(work, chunks, "estimating", first.job.executor)


def supports_of(labels: Integers) -> Integers:
    """Returns the number of each packed string's support."""
    return _low_bits((labels | labels >> 1).view(np.uint64))


def _read_chunk(
    positions: list[Integers],
    is_clifford: bool,
    plan: ReadingPlan,
    num_bins: int,
    shadows: list[Shadow],
) -> Readings:
    """Reads some circuits of one shadow, or of two, each on its own `positions`."""
    groups = (_clifford_groups if is_clifford else _axis_groups)(positions, shadows)
    count, room = len(groups.sizes), int((1 << groups.sizes).sum()) if plan.cutoff > 0 else 0
    counts, labels = np.zeros(count, np.int64), np.empty(room, np.int64)
    means = np.empty((len(shadows) + 1, room))
    sums, parts = np.zeros((2, count)), np.zeros(num_bins)
    _read_groups(
        *groups[:3],
        groups.patterns[0],
        groups.patterns[-1],
        len(shadows) == 1,
        *plan,
        counts,
        labels,
        means,
        sums,
        parts,
    )
    if (used := counts.sum()) < room / 2:  # Frees the room of the unlisted.
        labels, means = labels[:used].copy(), means[:, :used].copy()
    first, second, products = means[0, :used], means[-2, :used], means[-1, :used]
    return Readings(counts, labels[:used], first, second, products, sums[0], sums[1], parts)


def _clifford_groups(positions: list[Integers], shadows: list[Shadow]) -> _Groups:
    """Two shadows measured the same generators, but each with signs of its own."""
    size, phases, patterns = len(positions[0]), [], []
    for own, shadow in zip(positions, shadows):
        measured = gates_of(shadow.settings).measured_within(own)
        labels = np.ascontiguousarray(measured.labels[:, :size, 0])
        # G = i^r X^c Z^d goes to i^p Z^b, and the Hermitian string of its label is i^(Ys - r) G.
        ys = np.bitwise_count((labels >> ONE) & labels & X_BITS)
        phases.append((measured.phases[:, :size, 0] - measured.phases[:, :size, 1] + ys) & 3)
        patterns.append(_packed(_listing.syndromes(measured, data_of(shadow).bits)[:, :, :size]))
    if len(shadows) > 1:
        patterns[1] ^= _packed((phases[0] != phases[1])[:, None])
    return _Groups(measured.sizes, labels, phases[0], patterns)


def _axis_groups(positions: list[Integers], shadows: list[Shadow]) -> _Groups:
    """Treats each qubit's measured axis as its Z. That is right for all but the labels."""
    count, size = len(shadows[0]), len(positions[0])
    labels = np.tile((Z << 2 * np.arange(size)).astype(np.uint64), (count, 1))
    patterns = [_packed(shadow.bits[:, :, own]) for own, shadow in zip(positions, shadows)]
    return _Groups(np.full(count, size), labels, np.zeros((count, size), np.int64), patterns)


def _packed(bits: Integers | Mask) -> Integers:
    return np.asarray(np.einsum("crj,j->cr", bits, 1 << np.arange(bits.shape[2], dtype=np.int32)))


@kernel
def _sign_sums(patterns: Integers, size: int) -> Integers:
    """Returns Σ (-1)^|m & pattern| over some patterns of `size` bits, for each m below 2^size."""
    sums = np.zeros(1 << size, np.int32)
    for pattern in patterns:
        sums[pattern] += 1
    _listing.walsh_transform(sums)  # type: ignore[arg-type]  # Integers are exact, and half the size.
    return sums


@kernel
def _read_groups(
    sizes: Integers,
    generators: Words,
    phases: Integers,
    first: Integers,
    second: Integers,
    is_one_shadow: bool,
    weights: Floats,
    cutoff: float,
    pairs_are_aligned: bool,
    counts: Integers,
    labels: Integers,
    means: Floats,
    sums: Floats,
    parts: Floats,
) -> None:
    """Turns the fields of `_Groups` and `ReadingPlan` into those of `Readings`.

    Members are visited in Gray-code order, so each is the last one times a single generator. With
    a and b a member's sums of signs in the two shadows, a·b sums its product over all pairs of
    shots, from which the aligned pairs are taken away.

    Args:
        sizes: The number of generators, shape (circuits,).
        generators: Each as packed letters, shape (circuits, generators).
        phases: 2 for a generator that becomes a negative Z-string, in the same shape.
        first: The first shadow's patterns of signs, shape (circuits, repetitions).
        second: The second's, whose repetitions may differ.
        is_one_shadow: Whether `second` is `first`.
        weights: The weight of each support, shape (2^k,).
        cutoff: The largest weight that is listed.
        pairs_are_aligned: Whether to leave out the pairs of shot r with shot r.
        counts: Takes the number of listed members, shape (circuits,).
        labels: Takes those members, and has room for all.
        means: Takes each shadow's means and then the products, shape (shadows + 1, room).
        sums: Zeros that take `Readings.sums` and `Readings.fourths`, shape (2, circuits).
        parts: Zeros that take the total of the sums, by support or by weight, shape (bins,).
    """
    shots, other_shots = first.shape[1], second.shape[1]
    aligned = min(shots, other_shots) if pairs_are_aligned else 0
    per_pair = 1 / max(1, shots * other_shots - aligned)
    per_shot, per_other_shot = 1 / shots, 1 / other_shots
    by_support, listed = len(parts) == len(weights), 0
    xs, zs = _low_bits(generators), _low_bits(generators >> ONE)
    for circuit in range(len(sizes)):
        size = sizes[circuit]
        ours = theirs = _sign_sums(first[circuit], size)
        diagonal = ours[:0]
        if not is_one_shadow:
            theirs = _sign_sums(second[circuit], size)
            diagonal = _sign_sums(first[circuit, :aligned] ^ second[circuit, :aligned], size)
        label, phase, x, z, start = np.uint64(0), 0, 0, 0, listed
        for step in range(1, 1 << size):
            j, member = lowest_one(np.uint64(step)), step ^ (step >> 1)
            phase += phases[circuit, j] - product_phase(label, generators[circuit, j])
            label, x, z = label ^ generators[circuit, j], x ^ xs[circuit, j], z ^ zs[circuit, j]
            a, b = float(ours[member]), float(theirs[member])
            product = (a * b - (shots if is_one_shadow else diagonal[member])) * per_pair
            weight = weights[x | z]
            if weight <= cutoff:
                sign = 1 - (phase & 2)
                labels[listed], means[-1, listed] = label, product
                means[0, listed], means[-2, listed] = sign * a * per_shot, sign * b * per_other_shot
                listed += 1
            else:
                sums[0, circuit] += weight * product
                sums[1, circuit] += weight * _quadruples(a, shots)
                parts[x | z if by_support else count_ones(np.uint64(x | z))] += weight * product
        counts[circuit] = listed - start
        sums[1, circuit] /= max(1.0, shots * (shots - 1.0) * (shots - 2.0) * (shots - 3.0))


@kernel
def _quadruples(total: float, count: int) -> float:
    """Returns the sum of the products of four distinct signs, in any order, from their total."""
    return (total * total - 6.0 * count + 8) * total * total + 3.0 * count * (count - 2)


@kernel
def _low_bits(words: Words) -> Integers:
    """Gathers the lower bit of each letter, so that bit j is qubit j's. Steps halve the gaps."""
    bits = words.astype(np.int64) & 0x5555555555555555
    bits = (bits | bits >> 1) & 0x3333333333333333
    bits = (bits | bits >> 2) & 0x0F0F0F0F0F0F0F0F
    bits = (bits | bits >> 4) & 0x00FF00FF00FF00FF
    bits = (bits | bits >> 8) & 0x0000FFFF0000FFFF
    return (bits | bits >> 16) & 0xFFFFFFFF
