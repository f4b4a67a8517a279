"""From variances to a number of circuits. Every quantity is in units of the allowed error.

The probabilities that single estimates fail are added up (the union bound), so nothing is assumed
of how they are correlated.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.special

from cirq_shallow_shadows._base._arrays import Floats

# Below this many circuits, a mean is not taken to be normal.
_FEWEST_FOR_NORMAL = 30


class Count(NamedTuple):
    """A number of circuits, and the number of batches if the median of their means is taken."""

    num_circuits: int
    num_batches: int | None = None


def guaranteed_count(variances: Floats, reaches: Floats, risk: float) -> Count:
    """Returns the least count that one of three inequalities proves enough.

    With N circuits, a mean of variance v errs by more than 1 with probability at most v/N
    (Chebyshev), and at most 2·exp(-N/(2v + 2r/3)) if no value strays further than r (Bernstein).
    The mean of a batch of m strays to one given side with probability at most v/(v + m) (Cantelli),
    and the median strays only if more than half of the batches do.

    Args:
        variances: Bounds on v, for each observable.
        reaches: Bounds on r, which may be infinite.
        risk: The probability that any estimate may fail.

    Raises:
        ValueError: If the count is outside the range of a float.
    """
    variances, reaches = variances[variances > 0], reaches[variances > 0]
    if not variances.sum() / risk < 1e300:
        raise ValueError("No finite plan exists: the variance is outside the range of a float.")
    count = max(2, math.ceil(variances.sum() / risk))
    scales = 2 * variances + 2 * reaches / 3
    best = Count(max(2, _least(lambda n: 2 * np.exp(-float(n) / scales).sum() <= risk, count)))
    # The best number of batches is about twice the logarithm, so this range holds it.
    for batches in range(3, 20 + 10 * math.ceil(math.log((len(variances) + 1) / risk)), 2):

        def is_safe(size: int, half: int = batches // 2 + 1) -> bool:
            strays = variances / (variances + float(size))
            return bool(2 * scipy.special.betainc(half, half, strays).sum() <= risk)

        if (most := (best.num_circuits - 1) // batches) and is_safe(most):
            best = Count(batches * _least(is_safe, most), batches)
    return best


def normal_count(variances: Floats, jumps: Floats, risk: float, most: Count) -> Count:
    """Returns the count at which normally distributed means are close enough, if below `most`.

    A mean of rare, large jumps is skewed until many have happened. So a third of the typical jump
    is added to each variance, as Bernstein's inequality adds a third of the largest.
    """
    widths = (variances + jumps / 3)[variances > 0]

    def is_safe(count: int) -> bool:
        tails = scipy.special.erfc(np.sqrt(float(count) / 2 / widths))
        return count >= _FEWEST_FOR_NORMAL and bool(tails.sum() <= risk)

    count = _least(is_safe, most.num_circuits)
    return Count(count) if count < most.num_circuits else most


def _least(holds: Callable[[int], bool], most: int) -> int:
    """Returns the least count for which a condition holds, or `most` if none below it does."""
    fails = 0
    while most - fails > 1:
        middle = (fails + most) // 2
        fails, most = (fails, middle) if holds(middle) else (middle, most)
    return most
