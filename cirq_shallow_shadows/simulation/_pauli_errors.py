"""Pauli noise as bit flips. The circuit is Clifford, so this is exact for any state."""

import numpy as np

from cirq_shallow_shadows._base._arrays import Array
from cirq_shallow_shadows._base._kernel import kernel
from cirq_shallow_shadows.channel._noise import ErrorRates
from cirq_shallow_shadows.cliffords import _groups
from cirq_shallow_shadows.ensembles._ensemble import Settings, gates_of, wiring_of


def draw_flips(
    settings: Settings, repetitions: int, rates: ErrorRates, random: np.random.Generator
) -> Array:
    """Returns 1 where noise flips a bit, shape (circuits, repetitions, qubits)."""
    brick_rates, readout_rates = rates
    shots = len(settings), repetitions
    flips = (random.random((*shots, len(readout_rates))) < readout_rates).view(np.uint8)
    if brick_rates.any():
        draws = random.random((*shots, len(brick_rates)))
        gates = (
            wiring_of(settings.ensemble).pairs,
            gates_of(settings).bricks,
            _groups.bricks().actions,
        )
        _push_errors(*gates, brick_rates, draws, flips)
    return np.asarray(flips)


@kernel
def _push_errors(
    pairs: Array, bricks: Array, actions: Array, rates: Array, draws: Array, flips: Array
) -> None:
    frame = np.zeros(flips.shape[2], np.uint8)
    for circuit in range(len(flips)):
        for shot in range(flips.shape[1]):
            for g in range(len(pairs)):
                a, b = pairs[g, 0], pairs[g, 1]
                code = actions[bricks[circuit, g], frame[a] + 4 * frame[b]] & 15
                if draws[circuit, shot, g] < rates[g]:
                    code ^= 1 + min(14, int(15 * draws[circuit, shot, g] / rates[g]))
                frame[a], frame[b] = code & 3, code >> 2
            for q in range(len(frame)):
                flips[circuit, shot, q] ^= frame[q] & 1
                frame[q] = 0
