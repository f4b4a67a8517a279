"""The last bricks of a circuit as a chip runs them.

Only the measurement follows a last brick, so the brick merely chooses which commuting pair of
Paulis is measured. There are 15 such bases: 9 need no CZ, and 6 need one. The rest of the brick
maps bits to bits, and is applied to the outcomes afterwards:

    ─┤brick├─M─   =   ─┤cheapest of its basis├─X?─M─┤XOR of bits├─

Each X? is there or not, as the brick's own signs decide. That makes the map of bits linear, and
keeps readout errors symmetric.
"""

import functools
from typing import NamedTuple

import cirq
import numpy as np

from cirq_shallow_shadows._base._arrays import Bits, Integers
from cirq_shallow_shadows.cliffords import _groups
from cirq_shallow_shadows.cliffords._groups import CODE, NUM_BRICKS, SIGN
from cirq_shallow_shadows.cliffords._paulis import Z

# The codes of Z on a brick's first qubit, on its second, and on both.
_ZI, _IZ, _ZZ = Z, 4 * Z, 5 * Z


class LastBricks(NamedTuple):
    """For some bricks, a cheapest one that measures the same Paulis, and the way back to the bits.

    Attributes:
        bricks: The brick to run.
        relabelling: Bit 2k + j says whether the original's bit k includes the measured bit j.
    """

    bricks: Integers
    relabelling: Integers


@functools.cache
def cheapest_last_bricks() -> LastBricks:
    """Returns the table for all 11,520 bricks."""
    group, counts = _groups.bricks(), _groups.shortest_recipes().counts
    # A brick U measures U† Z U for the three Z-strings. Without signs, these name its basis.
    measured = np.sort(group.actions[group.inverses][:, [_ZI, _IZ, _ZZ]] & CODE, axis=1)
    order = np.argsort(counts, kind="stable")
    _, first, basis = np.unique(measured[order], axis=0, return_index=True, return_inverse=True)
    cheapest = np.empty(NUM_BRICKS, int)
    cheapest[order] = order[first][basis.ravel()]
    flip = int(_groups.singles().index(_groups.action_of_gate(cirq.X)))
    table = LastBricks(np.empty(NUM_BRICKS, np.uint16), np.empty(NUM_BRICKS, np.uint8))
    for a in 0, flip:
        for b in 0, flip:
            # With V in place of U, U's bit k is the parity of the Z-string V U† Z_k U V†.
            # Just one of the four final flips leaves both strings without a minus sign.
            run = group.product(cheapest, int(group.index(_groups.local_actions()[a, b])))
            images = group.actions[group.product(group.inverses, run)][:, [_ZI, _IZ]]
            unsigned = ~(images & SIGN).any(axis=1)
            masks = ((images >> 1) & 1) | ((images >> 2) & 2)
            table.bricks[unsigned] = run[unsigned]
            table.relabelling[unsigned] = (masks[:, 0] | masks[:, 1] << 2)[unsigned]
    return table


def relabel(bits: Bits, pairs: Integers, relabelling: Integers) -> None:
    """Turns measured bits into those of the original bricks, in place.

    Args:
        bits: Shape (circuits, repetitions, qubits).
        pairs: The positions of the last bricks, shape (bricks, 2).
        relabelling: As in `LastBricks`, shape (circuits, bricks).
    """
    first, second = pairs.T
    masks, a, b = relabelling[:, None], bits[:, :, first], bits[:, :, second]
    bits[:, :, first] = (a & masks) ^ (b & (masks >> 1))
    bits[:, :, second] = (a & (masks >> 2)) ^ (b & (masks >> 3))


def measured_bits(bits: Bits, pairs: Integers, bricks: Integers) -> Bits:
    """Returns bits as they were before `relabel`, given the last bricks that were drawn."""
    masks, measured = cheapest_last_bricks().relabelling[bricks], bits.copy()
    # Over GF(2) the inverse of a 2 × 2 matrix has its diagonal swapped.
    relabel(measured, pairs, masks & 0b0110 | masks >> 3 | (masks & 1) << 3)
    return measured
