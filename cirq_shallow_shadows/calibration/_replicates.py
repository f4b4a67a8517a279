"""How a calibration knows its own error.

The circuits are cut into consecutive groups, and each group gives one *replicate*: the calibration
as it might have come out, off by about one standard error. Whatever is computed from the
calibration is computed from each replicate too, and its error is their standard deviation.
"""

import math

import numpy as np

from cirq_shallow_shadows._base._arrays import Floats, Integers

# Files hold this many. An error is then itself known to 15%, which Student's t allows for.
NUM_REPLICATES = 24
# Fewer circuits than this say too little of the error of what they measured.
FEWEST_CIRCUITS_WITH_A_VARIANCE = 5


def group_bounds(num_circuits: int) -> Integers:
    """Returns the first circuit of each group, and then the number of circuits."""
    return np.linspace(0, num_circuits, NUM_REPLICATES + 1).astype(np.int64)


def groups_of(circuits: Integers, num_circuits: int) -> Integers:
    """Returns the group of each circuit."""
    return np.searchsorted(group_bounds(num_circuits), circuits, side="right") - 1


def shifts_of(sums: Floats) -> Floats:
    """Returns how far each replicate moves a sum over all circuits.

    Args:
        sums: Each group's part of the sum, shape (replicates, ...).

    Returns:
        Shifts of the same shape, whose mean square estimates the sum's variance without bias.
    """
    return np.asarray((sums - sums.mean(axis=0)) * NUM_REPLICATES / math.sqrt(NUM_REPLICATES - 1))
