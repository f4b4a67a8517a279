"""The kernel that sweeps stabilizer groups along the chain. `_trellis` explains the method.

A site is crossed in two steps. `_list_edges` finds what each choice of the generators that touch
the site contributes, from bits alone. `_advance` then does the arithmetic:

    following[target] = Σ over supports s of (Σ over edges of ± Bᵀ[code] · state[source]) · V[s]

B is the site of the function of letters, and V that of the function of supports. The inner sums of
many targets are stacked, so that V, which has the larger bond, acts in a few matrix products.

Arrays are flat and indexed by unsigned offsets, which lets the compiler vectorise short loops.
"""

import math
from typing import NamedTuple, TypeAlias

import numpy as np

from cirq_shallow_shadows._base._arrays import Floats, Integers
from cirq_shallow_shadows._base._kernel import inner_kernel, kernel, subroutine
from cirq_shallow_shadows.cliffords._paulis import ONE, Words, count_ys, reorder_phase
from cirq_shallow_shadows.tensors._scaled import rescale_in_place

# Below this many multiplications, a plain loop is quicker than a call to BLAS.
_SMALLEST_BLAS_PRODUCT = 512
# A product of this size stays in the cache, and OpenBLAS starts no threads of its own for it.
_LARGEST_STACKED_PRODUCT = 2**18
_TWO, _THREE = np.uint64(2), np.uint64(3)
# The sizes of a product of matrices (height, inner) and (inner, length).
_Shape: TypeAlias = tuple[int, int, int]


class Packed(NamedTuple):
    """An MPS for the kernel. Equal matrices of a site are stored once, and zero ones not at all.

    Attributes:
        entries: All matrices, end to end.
        starts: Where each site's matrices start.
        bonds: The bond before each site and after the last.
        kinds: Which of a site's matrices each index takes, or -1 for zero. Shape (sites, indices).
    """

    entries: Floats
    starts: Integers
    bonds: Integers
    kinds: Integers


class Generators(NamedTuple):
    """The generators of some circuits' groups, each in the order of their first sites.

    Attributes:
        sizes: How many generators each circuit has.
        labels: Their letters, four bits for each site. Shape (circuits, k, words).
        spans: The first and the last site of each, shape (circuits, k, 2).
        with_letters: Whether a member's value is that of its Hermitian string, so that products
            of letters add their phases to those of the generators.
    """

    sizes: Integers
    labels: Words
    spans: Integers
    with_letters: bool


class Edges(NamedTuple):
    """One site's choices of the generators that touch it, which are called *active*.

    Choice m takes `active[j]` if bit j of m is set. The generators that cross the left cut come
    first, so the low bits of m are its source. Edges are the choices, sorted by their targets.

    Attributes:
        active: The generators' numbers.
        codes: For each choice, the two letters that its product has on the site.
        phases: For each choice, the power of i that its product gains on the site.
        places: For each choice, its place among the edges.
        imaginary: A partial sum is real or i times real, as its choice decides. It is stored as
            real, and this says which. Shape (2, states), for even and for odd cuts.
        table: For each edge: its source, its kind of B, its kind of V or -1 if it adds nothing,
            and its sign.
    """

    active: Integers
    codes: Words
    phases: Integers
    places: Integers
    imaginary: Integers
    table: Integers


class Buffers(NamedTuple):
    """Room for the arithmetic.

    Attributes:
        states: The partial sums at even and at odd cuts. Each has the axes (choice, bond of B,
            the two chains' closing bonds, bond of V).
        stack: The inner sums that wait for one matrix of V.
        owners: The target of each.
        products: What a call to BLAS gives.
    """

    states: Floats
    stack: Floats
    owners: Integers
    products: Floats


def new_edges(width: int) -> Edges:
    """Returns room for a site that `width` generators touch."""
    count = 1 << width
    return Edges(
        np.zeros(width + 1, np.int64),
        np.zeros(count, np.uint64),
        np.zeros(count, np.int64),
        np.zeros(count, np.int64),
        np.zeros((2, count), np.int64),
        np.zeros((count, 4), np.int32),
    )


def new_buffers(width: int, entries: int, support_bond: int) -> Buffers:
    """Returns room for 2^width partial sums of up to so many entries."""
    size = max(entries, min(entries << width, _LARGEST_STACKED_PRODUCT // support_bond))
    owners = np.zeros(min(size, 1 << width), np.int64)
    return Buffers(np.empty((2, entries << width)), np.empty(size), owners, np.empty(size))


@inner_kernel
def sweep(
    group: Generators,
    circuits: Integers,
    shots: Integers,
    letters: Packed,
    supports: Packed,
    shift: int,
    edges: Edges,
    buffers: Buffers,
    results: Floats,
) -> None:
    """Sums value · letters · supports over its circuit's group, for each of some shots.

    Args:
        group: The generators.
        circuits: The circuit of each shot.
        shots: In each row, generator j has the value i^shots[row, j].
        letters: B, with 16 indices at a site and its matrices transposed.
        supports: V, with 4.
        shift: The results are multiplied by 2^shift.
        edges: Room, from `new_edges`.
        buffers: Room, from `new_buffers`.
        results: Gets a sum for each shot.
    """
    support_end, num_sites = supports.bonds[0], len(letters.kinds)
    ends = letters.bonds[0] * support_end
    for shot in range(len(shots)):
        # A ring's closing bonds stay open through the sweep, from an identity to a trace.
        buffers.states[0, : ends * ends] = 0.0
        for end in range(ends):
            buffers.states[0, _diagonal_place(end, ends, support_end)] = 1.0
        circuit = circuits[shot]
        crossing, started, exponent, edges.imaginary[0, 0] = 0, 0, shift, 0
        for site in range(num_sites):
            count = crossing
            while started < group.sizes[circuit] and group.spans[circuit, started, 0] == site:
                edges.active[count] = started
                count, started = count + 1, started + 1
            kept = _list_choices(group, circuit, shots[shot], site, crossing, count, edges)
            _list_edges(group.with_letters, letters, supports, site, crossing, count, kept, edges)
            exponent += _advance(letters, supports, site, count, kept, edges.table, buffers)
            crossing = kept
        total = 0.0
        for end in range(ends):
            total += buffers.states[num_sites & 1, _diagonal_place(end, ends, support_end)]
        results[shot] = math.ldexp(total, exponent)


@subroutine
def _diagonal_place(end: int, ends: int, support_end: int) -> int:
    """Returns the entry of a partial sum whose two open bonds equal the closing bonds `end`."""
    return (end // support_end * ends + end) * support_end + end % support_end


@subroutine
def _list_choices(
    group: Generators,
    circuit: int,
    values: Integers,
    site: int,
    crossing: int,
    count: int,
    edges: Edges,
) -> int:
    """Fills `codes`, `phases` and `places`, by doubling the list for each active generator.

    The first `crossing` of the `count` active generators come from the left. The others start
    here, and bring in their values. Those that end here are dropped from `active`.

    Returns:
        How many go on to the right.
    """
    labels, spans, ending = group.labels[circuit], group.spans[circuit], 0
    for j in range(count):
        ending += spans[edges.active[j], 1] == site
    kept = 0
    for j in range(count):
        generator = edges.active[j]
        code = (labels[generator, site >> 4] >> np.uint64(4 * (site & 15))) & np.uint64(15)
        value = values[generator] if j >= crossing else 0
        # Ending generators take the low bits of a place, so one target's edges are neighbours.
        goes_on = spans[generator, 1] > site
        step, half = 1 << (ending + kept if goes_on else j - kept), np.uint64(1 << j)
        for m in range(half):
            reordering = reorder_phase(edges.codes[m], code) if group.with_letters else 0
            edges.codes[half + m] = edges.codes[m] ^ code
            edges.phases[half + m] = edges.phases[m] + value + reordering
            edges.places[half + m] = edges.places[m] + step
        edges.active[kept] = generator
        kept += goes_on
    return kept


@subroutine
def _list_edges(
    with_letters: bool,
    letters: Packed,
    supports: Packed,
    site: int,
    crossing: int,
    count: int,
    kept: int,
    edges: Edges,
) -> None:
    """Fills `table` from the choices, and `imaginary` for the cut after the site."""
    for m in range(1 << count):
        source, code, place = m & ((1 << crossing) - 1), edges.codes[m], edges.places[m]
        phase = edges.imaginary[site & 1, source] + edges.phases[m]
        if with_letters:  # The shots' values are those of ordered forms, and Y = iXZ.
            phase += count_ys(code)
        edges.imaginary[1 - (site & 1), place >> (count - kept)] = phase & 1
        letter_kind = letters.kinds[site, code]
        support = (code & np.uint64(3) != 0) + 2 * (code > 3)
        edges.table[place, 0], edges.table[place, 1] = source, letter_kind
        edges.table[place, 2] = supports.kinds[site, support] if letter_kind >= 0 else -1
        edges.table[place, 3] = 1 - (phase & 2)


@subroutine
def _advance(
    letters: Packed,
    supports: Packed,
    site: int,
    count: int,
    kept: int,
    table: Integers,
    buffers: Buffers,
) -> int:
    """Carries the partial sums across a site, and returns the binary exponent taken out of them."""
    state, following = buffers.states[site & 1], buffers.states[1 - (site & 1)]
    letter_in, letter_out = letters.bonds[site], letters.bonds[site + 1]
    support_in, support_out = supports.bonds[site], supports.bonds[site + 1]
    ends = letters.bonds[0] * supports.bonds[0]
    length, height, fan = ends * support_in, letter_out * ends, 1 << (count - kept)
    size, area = height * support_in, support_in * support_out
    capacity = min(
        len(buffers.owners), len(buffers.stack) // (height * max(support_in, support_out))
    )
    following[: (height * support_out) << kept] = 0.0
    for kind in range((supports.starts[site + 1] - supports.starts[site]) // area):
        start = supports.starts[site] + kind * area
        matrix = supports.entries[start : start + area]
        stacked = 0
        for target in range(1 << kept):
            is_met = False
            for edge in range(target * fan, (target + 1) * fan):
                if table[edge, 2] != kind:
                    continue
                inner_sum = buffers.stack[stacked * size : (stacked + 1) * size]
                if not is_met:
                    is_met, inner_sum[:] = True, 0.0
                first = letters.starts[site] + table[edge, 1] * letter_in * letter_out
                _add_product(
                    inner_sum,
                    letters.entries[first:],
                    state[table[edge, 0] * letter_in * length :],
                    (letter_out, letter_in, length),
                    float(table[edge, 3]),
                    buffers.products,
                )
            if is_met:
                buffers.owners[stacked] = target
                stacked += 1
            if stacked == capacity or (stacked and target + 1 == 1 << kept):
                _add_stack(following, buffers, stacked, matrix, (height, support_in, support_out))
                stacked = 0
    return rescale_in_place(following[: (height * support_out) << kept])


@subroutine
def _add_stack(
    following: Floats, buffers: Buffers, stacked: int, matrix: Floats, shape: _Shape
) -> None:
    """Multiplies the stacked inner sums by a matrix of V, and adds each to its target."""
    height, inner, length = shape
    rows, size, products = stacked * height, height * length, buffers.products
    if rows * inner * length >= _SMALLEST_BLAS_PRODUCT:
        _multiply_by_blas(products, buffers.stack, matrix, (rows, inner, length))
    else:
        products[: rows * length] = 0.0
        _add_by_loops(products, buffers.stack, matrix, (rows, inner, length), 1.0)
    for k in range(stacked):
        target, source = np.uint64(buffers.owners[k] * size), np.uint64(k * size)
        for i in range(np.uint64(size)):
            following[target + i] += products[source + i]


@subroutine
def _add_product(
    total: Floats,
    left: Floats,
    right: Floats,
    shape: _Shape,
    sign: float,
    spare: Floats,
) -> None:
    """Adds sign · left @ right to `total`. All are flat, and may be longer than needed."""
    height, inner, length = shape
    if inner < 8 or height * inner * length < _SMALLEST_BLAS_PRODUCT:
        _add_by_loops(total, left, right, shape, sign)
        return
    _multiply_by_blas(spare, left, right, shape)
    for i in range(np.uint64(height * length)):
        total[i] += sign * spare[i]


@kernel
def _multiply_by_blas(result: Floats, left: Floats, right: Floats, shape: _Shape) -> None:
    height, inner, length = shape
    np.dot(
        left[: height * inner].reshape(height, inner),
        right[: inner * length].reshape(inner, length),
        result[: height * length].reshape(height, length),
    )


@subroutine
def _add_by_loops(total: Floats, left: Floats, right: Floats, shape: _Shape, sign: float) -> None:
    """Does as `_add_product` for small matrices. Four rows at once save passes over `total`."""
    height, inner, length = shape
    step = np.uint64(length)
    for i in range(height):
        row, k = np.uint64(i * length), 0
        while k + 4 <= inner:
            at, first = np.uint64(i * inner + k), np.uint64(k * length)
            a, b, c, d = left[at], left[at + ONE], left[at + _TWO], left[at + _THREE]
            for j in range(step):
                total[row + j] += sign * (
                    a * right[first + j]
                    + b * right[first + step + j]
                    + c * right[first + _TWO * step + j]
                    + d * right[first + _THREE * step + j]
                )
            k += 4
        for rest in range(k, inner):
            weight, first = sign * left[i * inner + rest], np.uint64(rest * length)
            for j in range(step):
                total[row + j] += weight * right[first + j]
