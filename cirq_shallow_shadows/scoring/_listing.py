"""Sums over all the Paulis that a circuit measured, by listing them.

They form a group, whose *members* are numbered by the generators that they are the product of. On a
shot each generator reads ±1, and so member m reads (-1)^|m & flips|. A sum of signed weights is
then one entry of the weights' Walsh-Hadamard transform.
"""

from typing import NamedTuple

import numpy as np

from cirq_shallow_shadows._base._arrays import Bits, Floats, Integers, offsets_of
from cirq_shallow_shadows._base._kernel import count_ones, inner_kernel, kernel
from cirq_shallow_shadows.cliffords._paulis import Words, count_ys, reorder_phase
from cirq_shallow_shadows.ensembles._conjugation import Measured, outcome_parity, pack_outcome


class Listing(NamedTuple):
    """Where each circuit's run starts (circuits + 1,), and the members' labels (members, V)."""

    starts: Integers
    members: Words


def list_members(measured: Measured) -> Listing:
    """Lists each circuit's group. Member m is the product of the generators in the bits of m."""
    starts = offsets_of(1 << measured.sizes)
    members = np.zeros((starts[-1], measured.labels.shape[2]), np.uint64)
    _list_members(measured.sizes, measured.labels, starts, members)
    return Listing(starts, members)


@kernel
def _list_members(sizes: Integers, labels: Words, starts: Integers, members: Words) -> None:
    """Doubles each run once for each generator."""
    for circuit in range(len(sizes)):
        for j in range(sizes[circuit]):
            for m in range(starts[circuit], starts[circuit] + (1 << j)):
                for w in range(members.shape[1]):
                    members[m + (1 << j), w] = members[m, w] ^ labels[circuit, j, w]


@kernel
def letter_signs(measured: Measured, starts: Integers, members: Words) -> Floats:
    """Returns the value, on the outcome 0, of the Hermitian string of each member's label.

    Labels must be single words. A generator i^r X^c Z^d goes to i^p Z^b, so X^c Z^d has the value
    i^(p - r). A product gains the phase of reordering, and its Hermitian string an i for each Y.
    """
    phases = np.zeros(len(members), np.uint8)
    signs = np.ones(len(members))
    for circuit in range(len(measured.sizes)):
        for j in range(measured.sizes[circuit]):
            label = measured.labels[circuit, j, 0]
            phase = measured.phases[circuit, j, 0] - measured.phases[circuit, j, 1]
            for m in range(starts[circuit], starts[circuit] + (1 << j)):
                new = m + (1 << j)
                phases[new] = (phases[m] + phase + reorder_phase(members[m, 0], label)) & 3
                signs[new] = 1 - ((phases[new] + count_ys(members[new, 0])) & 2)
    return signs


@kernel
def syndromes(measured: Measured, bits: Bits) -> Bits:
    """Returns 1 where a generator's Z-string is -1 on a shot, shape (circuits, repetitions, k)."""
    count, repetitions, _ = bits.shape
    result = np.zeros((count, repetitions, measured.images.shape[1]), np.uint8)
    words = np.empty(measured.images.shape[2], np.uint64)
    for circuit in range(count):
        for repetition in range(repetitions):
            pack_outcome(bits, circuit, repetition, words)
            for j in range(measured.sizes[circuit]):
                result[circuit, repetition, j] = outcome_parity(measured.images, circuit, j, words)
    return result


@kernel
def signed_sums(sizes: Integers, starts: Integers, weights: Floats, flips: Bits) -> Floats:
    """Adds up each circuit's weights for each shot, shape (circuits, repetitions).

    A member counts negatively if an odd number of its generators are set in `flips`, of shape
    (circuits, repetitions, k). The weights are spoiled.
    """
    count, repetitions, _ = flips.shape
    sums = np.empty((count, repetitions))
    for circuit in range(count):
        size, run = sizes[circuit], weights[starts[circuit] : starts[circuit + 1]]
        transformed = repetitions > size
        if transformed:  # The transform serves every outcome at once.
            walsh_transform(run)
        for repetition in range(repetitions):
            pattern = np.int64(0)
            for j in range(size):
                pattern |= np.int64(flips[circuit, repetition, j]) << j
            total = run[pattern] if transformed else 0.0
            if not transformed:
                for m in range(len(run)):
                    total += run[m] * (1 - 2 * (count_ones(np.uint64(m & pattern)) & 1))
            sums[circuit, repetition] = total
    return sums


@kernel
def mean_signs(sizes: Integers, starts: Integers, flips: Bits) -> Floats:
    """Returns each member's mean, over the shots, of the sign that `signed_sums` gives it."""
    count, repetitions, _ = flips.shape
    means = np.zeros(starts[-1])
    for circuit in range(count):
        for repetition in range(repetitions):
            pattern = np.int64(0)
            for j in range(sizes[circuit]):
                pattern |= np.int64(flips[circuit, repetition, j]) << j
            means[starts[circuit] + pattern] += 1
        walsh_transform(means[starts[circuit] : starts[circuit + 1]])
    for m in range(len(means)):
        means[m] /= repetitions
    return means


@inner_kernel
def walsh_transform(values: Floats) -> None:
    """Replaces entry m of 2^k values by Σ (-1)^|m & j| values[j]."""
    step = 1
    while step < len(values):
        for rest in range(len(values) // 2):
            m = rest + (rest & -step)  # Opens a zero bit at `step`.
            values[m], values[m + step] = values[m] + values[m + step], values[m] - values[m + step]
        step *= 2
