"""Pauli noise as bit flips. The circuit is Clifford, so this is exact for any state.

An error after a brick passes through the later bricks as a Pauli, and flips the bits on which it
ends as X or Y. The errors of 64 shots travel together, one in each bit of a word. Errors are rare,
so the gaps between them are drawn, and not a number for each place where one could occur.
"""

import numpy as np

from cirq_shallow_shadows._base._arrays import Bits, Floats, Integers
from cirq_shallow_shadows._base._kernel import inner_kernel, kernel, lowest_one
from cirq_shallow_shadows.cliffords import _groups
from cirq_shallow_shadows.cliffords._paulis import ONE, Words
from cirq_shallow_shadows.ensembles._gates import Gates

# An error is then certain to the last digit, and the hazard still finite.
_HIGHEST_PROBABILITY = 1 - 2.0**-53


def add_errors(
    bits: Bits,
    gates: Gates,
    brick_rates: Floats,
    readout_rates: Floats,
    random: np.random.Generator,
) -> None:
    """Flips outcomes in place.

    Args:
        bits: The outcomes (circuits, repetitions, qubits).
        gates: Their circuits.
        brick_rates: The probability of one of the 15 Paulis after each brick, shape (bricks,) or
            (circuits, bricks).
        readout_rates: The probability that each measured bit flips, shape (qubits,).
        random: The source of the errors.
    """
    brick_hazards, readout_hazards = (
        -np.log1p(-np.minimum(rates, _HIGHEST_PROBABILITY))
        for rates in (np.atleast_2d(brick_rates), readout_rates)
    )
    circuits = gates.wiring.pairs, gates.bricks, _groups.bricks().actions
    _add_errors(*circuits, brick_hazards, readout_hazards, random, bits)


@kernel
def _add_errors(
    pairs: Integers,
    bricks: Integers,
    actions: Integers,
    brick_hazards: Floats,
    readout_hazards: Floats,
    random: np.random.Generator,
    bits: Bits,
) -> None:
    """Does the work of `add_errors`, with the hazard -ln(1 - p) in place of each probability p.

    Every place of every shot takes up its hazard on one long line. The events of a Poisson process
    of rate 1 on that line hit a place with probability p, independently. `gap` is the distance to
    the next event, and a place that was hit is skipped whole.
    """
    count, repetitions, size = bits.shape
    frame = np.zeros(2 * size, np.uint64)  # The x and then the z part of each qubit's error.
    gap = random.standard_exponential()
    for circuit in range(count):
        row = min(circuit, len(brick_hazards) - 1)
        for first in range(0, repetitions, 64):
            shots = min(64, repetitions - first)
            for g in range(len(pairs)):
                a, b = 2 * pairs[g, 0], 2 * pairs[g, 1]
                if frame[a] | frame[a + 1] | frame[b] | frame[b + 1]:
                    _pass_brick(frame, a, b, actions, bricks[circuit, g])
                hazard, shot = brick_hazards[row, g], 0
                while gap < hazard * (shots - shot):
                    shot = min(shot + int(gap / hazard), shots - 1)
                    error = np.uint64(1 + int(15 * random.random()))
                    for k, part in enumerate((a, a + 1, b, b + 1)):
                        frame[part] ^= ((error >> np.uint64(k)) & ONE) << np.uint64(shot)
                    gap, shot = random.standard_exponential(), shot + 1
                gap -= hazard * (shots - shot)
            for q in range(size):
                flips, hazard, shot = frame[2 * q], readout_hazards[q], 0
                while gap < hazard * (shots - shot):
                    shot = min(shot + int(gap / hazard), shots - 1)
                    flips ^= ONE << np.uint64(shot)
                    gap, shot = random.standard_exponential(), shot + 1
                gap -= hazard * (shots - shot)
                while flips:
                    bits[circuit, first + lowest_one(flips), q] ^= 1
                    flips &= flips - ONE
                frame[2 * q] = frame[2 * q + 1] = 0


@inner_kernel
def _pass_brick(frame: Words, a: int, b: int, actions: Integers, brick: int) -> None:
    """Conjugates the errors in `frame[a : a + 2]` and `frame[b : b + 2]`, without their signs.

    The four words are the four bits of a code, on which a Clifford acts linearly.
    """
    before = frame[a], frame[a + 1], frame[b], frame[b + 1]
    for k, part in enumerate((a, a + 1, b, b + 1)):
        word = np.uint64(0)
        for j in range(4):
            word ^= before[j] * np.uint64((actions[brick, 1 << j] >> k) & 1)
        frame[part] = word
