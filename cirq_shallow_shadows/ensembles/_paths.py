"""The path of one Pauli through one drawn circuit: which bricks and readouts it touches."""

from typing import NamedTuple

import numpy as np

from cirq_shallow_shadows._base._arrays import Integers
from cirq_shallow_shadows._base._kernel import inner_kernel
from cirq_shallow_shadows.cliffords import _groups
from cirq_shallow_shadows.cliffords._paulis import Letters
from cirq_shallow_shadows.ensembles._gates import Gates


class Paths(NamedTuple):
    """Some Paulis P on their way through circuits U, without signs.

    Under Pauli noise, the score of a measured P is damped by each brick whose `supports` entry is
    not 0, and by each readout where `images` is not the identity.

    Attributes:
        supports: For each brick, which of its two qubits the Pauli is on just after it, as
            first + 2·second. Shape (rows, bricks).
        images: The letters of U P U†, shape (rows, qubits). U measures P if all are I or Z.
    """

    supports: Integers
    images: Letters


def paths_of(gates: Gates, circuits: Integers, letters: Letters) -> Paths:
    """Follows the string `letters[k]` through the circuit `circuits[k]`, for each row k."""
    paths = Paths(
        np.empty((len(letters), gates.wiring.num_bricks), np.uint8),
        np.array(letters, np.uint8, order="C"),
    )
    actions = _groups.singles().actions, _groups.bricks().actions
    rows = np.array(circuits, np.int64)
    _follow(gates.wiring.pairs, gates.singles, gates.bricks, *actions, rows, *paths)
    return paths


@inner_kernel
def _follow(
    pairs: Integers,
    singles: Integers,
    bricks: Integers,
    single_actions: Integers,
    brick_actions: Integers,
    circuits: Integers,
    supports: Integers,
    letters: Letters,
) -> None:
    """Turns each row of `letters` into its image in place, and fills `supports` on the way."""
    for row in range(len(circuits)):
        circuit = circuits[row]
        for q in range(letters.shape[1]):
            letters[row, q] = single_actions[singles[circuit, q], letters[row, q]] & 3
        for g in range(len(pairs)):
            a, b = pairs[g, 0], pairs[g, 1]
            image = brick_actions[bricks[circuit, g], letters[row, a] + 4 * letters[row, b]]
            letters[row, a], letters[row, b] = image & 3, (image >> 2) & 3
            supports[row, g] = (image & 3 != 0) + 2 * (image & 12 != 0)
