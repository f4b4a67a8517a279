"""Outcomes of stabilizer states, at any size."""

import numpy as np

from cirq_shallow_shadows._base._arrays import Bits, Integers
from cirq_shallow_shadows._base._kernel import kernel
from cirq_shallow_shadows.cliffords._elimination import eliminate
from cirq_shallow_shadows.cliffords._paulis import ONE, X_BITS, Words, Z, pack
from cirq_shallow_shadows.ensembles._conjugation import (
    measured_products,
    outcome_parity,
    pack_outcome,
)
from cirq_shallow_shadows.ensembles._gates import Gates
from cirq_shallow_shadows.observables._forms import StabilizerGroup


def sample_group(
    group: StabilizerGroup,
    gates: Gates,
    repetitions: int,
    random: np.random.Generator,
    flips: Bits | None = None,
) -> Bits:
    """Draws bits uniformly among those on which every measured stabilizer reads +1.

    Args:
        group: The state, which is mixed if it has fewer generators than qubits.
        gates: The circuits.
        repetitions: Shots for each.
        random: The source of the outcomes.
        flips: 1 where a generator has the opposite sign in a shot, as Pauli errors and earlier
            measurements leave it. Shape (circuits, repetitions, generators).

    Returns:
        The outcomes (circuits, repetitions, qubits).
    """
    shots, size = (len(gates), repetitions), len(group.letters)
    # A product's label marks the generators that it is made of, in the places of their flips.
    if flips is None:
        flips, labels = np.zeros((*shots, 0), np.uint8), np.zeros((size, 0), np.uint64)
    else:
        labels = pack(Z * np.eye(size, dtype=np.uint8))
    images, negative = gates.conjugate(group.letters)
    measured = measured_products(images, negative ^ group.negative, labels)
    bits = random.integers(2, size=(*shots, gates.wiring.num_qubits), dtype=np.uint8)
    rows = np.concatenate([measured.images, measured.labels], axis=2)
    _satisfy(measured.sizes, rows, measured.phases, np.full(images.shape[2], ~X_BITS), flips, bits)
    return bits


@kernel
def _satisfy(
    sizes: Integers, rows: Words, phases: Integers, mask: Words, flips: Bits, bits: Bits
) -> None:
    """Changes one bit for each measured stabilizer that a shot of random bits violates.

    Args:
        sizes: How many independent stabilizers each circuit measured.
        rows: For each, its Z-string and then its label. Shape (circuits, k, W + V).
        phases: As in `Measured`. They and the rows are recombined in place.
        mask: The z bits of a string, shape (W,).
        flips: As in `sample_group`, or with no generators.
        bits: The outcomes (circuits, repetitions, qubits), changed in place.
    """
    pivots = np.empty(rows.shape[1], np.int64)
    words = np.empty(rows.shape[2], np.uint64)
    outcome_words, flip_words = words[: len(mask)], words[len(mask) :]
    for circuit in range(len(bits)):
        size = sizes[circuit]
        eliminate(rows[circuit, :size], phases[circuit, :size], mask, pivots)
        for repetition in range(bits.shape[1]):
            pack_outcome(bits, circuit, repetition, outcome_words)
            pack_outcome(flips, circuit, repetition, flip_words)
            for j in range(size - 1, -1, -1):  # A pivot is in no later row, so those stay right.
                if outcome_parity(rows, circuit, j, words) != phases[circuit, j, 0] >> 1:
                    words[pivots[j] >> 6] ^= ONE << np.uint64(pivots[j] & 63)
                    bits[circuit, repetition, pivots[j] >> 1] ^= 1
