"""Gaussian elimination over GF(2) on Pauli strings, with their phases."""

import numpy as np

from cirq_shallow_shadows._base._arrays import Integers
from cirq_shallow_shadows._base._kernel import kernel, lowest_one
from cirq_shallow_shadows.cliffords._paulis import ONE, Words, reorder_phase


@kernel
def eliminate(rows: Words, phases: Integers, mask: Words, independent: Integers) -> None:
    """Multiplies rows by earlier ones to clear as many as possible within a mask, in place.

    Args:
        rows: Packed words (k, W + V). A row is a pair of operators that multiply side by side:
            i^p X^a Z^b in the first W words, and a label i^r X^c Z^d in the other V.
        phases: The exponents p and r, shape (k, 2). Only their values modulo 4 matter.
        mask: The bits to clear, shape (W,).
        independent: Set for each row to the bit on which it pivots, or to -1 if it was cleared.
            The cleared rows generate all products that vanish within the mask.
    """
    width = len(mask)
    for i in range(len(rows)):
        independent[i] = -1
        for word in range(width):
            if rows[i, word] & mask[word]:
                independent[i] = 64 * word + lowest_one(rows[i, word] & mask[word])
                break
        if independent[i] < 0:
            continue
        word, bit = independent[i] >> 6, ONE << np.uint64(independent[i] & 63)
        for j in range(i + 1, len(rows)):
            if rows[j, word] & bit:
                phase, label_phase = phases[i, 0], phases[i, 1]
                for w in range(width):
                    phase += reorder_phase(rows[j, w], rows[i, w])
                    rows[j, w] ^= rows[i, w]
                for w in range(width, rows.shape[1]):
                    label_phase += reorder_phase(rows[j, w], rows[i, w])
                    rows[j, w] ^= rows[i, w]
                phases[j, 0] = (phases[j, 0] + phase) & 3
                phases[j, 1] = (phases[j, 1] + label_phase) & 3
