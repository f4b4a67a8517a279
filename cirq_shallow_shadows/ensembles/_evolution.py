"""Applying drawn circuits to a state vector."""

import numpy as np

from cirq_shallow_shadows._base._arrays import Complexes, Floats, Integers
from cirq_shallow_shadows._base._kernel import kernel
from cirq_shallow_shadows.cliffords._groups import brick_unitaries, single_unitaries
from cirq_shallow_shadows.ensembles._gates import Gates


def outcome_probabilities(gates: Gates, vectors: Complexes, chosen: Integers) -> Floats:
    """Returns the distribution (circuits, 2^n) of each circuit's big-endian outcomes.

    Args:
        gates: The circuits.
        vectors: Big-endian vectors (count, 2^n).
        chosen: For each circuit, the vectors whose projectors add up to its input state.
    """
    probabilities = np.zeros((len(gates), vectors.shape[1]))
    circuits = gates.wiring.pairs, gates.singles, gates.bricks
    _evolve(*circuits, single_unitaries(), brick_unitaries(), vectors, chosen, probabilities)
    return probabilities


@kernel
def _evolve(
    pairs: Integers,
    singles: Integers,
    bricks: Integers,
    single_matrices: Complexes,
    brick_matrices: Complexes,
    vectors: Complexes,
    chosen: Integers,
    probabilities: Floats,
) -> None:
    """Adds |U v|² to each circuit's `probabilities`, for each of its `chosen` vectors v.

    Gates act in place. `rest` counts through the indices of the other qubits, and adding
    `rest & -bit` shifts its higher bits up, which opens a zero at the gate's own bit.
    """
    last, size = singles.shape[1] - 1, vectors.shape[1]
    state = np.empty(size, np.complex128)
    for circuit in range(len(singles)):
        for vector in chosen[circuit]:
            for i in range(size):
                state[i] = vectors[vector, i]
            for q in range(last + 1):
                u, bit = single_matrices[singles[circuit, q]], 1 << (last - q)
                for rest in range(size // 2):
                    i = rest + (rest & -bit)
                    zero, one = state[i], state[i + bit]
                    state[i] = u[0, 0] * zero + u[0, 1] * one
                    state[i + bit] = u[1, 0] * zero + u[1, 1] * one
            for g in range(len(pairs)):
                u = brick_matrices[bricks[circuit, g]]
                first, second = 1 << (last - pairs[g, 0]), 1 << (last - pairs[g, 1])
                low, high = min(first, second), max(first, second)
                for rest in range(size // 4):
                    i = rest + (rest & -low)
                    i += i & -high
                    a, b = state[i], state[i + second]
                    c, d = state[i + first], state[i + first + second]
                    for row in range(4):
                        state[i + (row >> 1) * first + (row & 1) * second] = (
                            u[row, 0] * a + u[row, 1] * b + u[row, 2] * c + u[row, 3] * d
                        )
            for i in range(size):
                probabilities[circuit, i] += state[i].real ** 2 + state[i].imag ** 2
