"""The trace of a matrix that is too large to hold, such as the transfer matrix of a ring."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cirq_shallow_shadows._base._arrays import Floats

# The error bound is this multiple of the rest's norm, as six probes estimate it. The worst rest has
# rank one. Its estimate is then too small with probability (3/16²)³/6 = 2.7e-7, in each round.
_PROBES, _NORMS_IN_BOUND = 6, 16
_FIRST_RANK = 6
# The share of a typical image's size that rounding leaves in the rest.
_ROUNDING = 1e-13


class Sum(NamedTuple):
    """A sum within (value ± error_bound) · 2^exponent."""

    value: float
    error_bound: float
    exponent: int

    def log2_upper(self) -> float:
        """Returns log₂ of a bound on the sum's absolute value."""
        upper = abs(self.value) + self.error_bound
        return math.log2(upper) + self.exponent if upper else -math.inf


def trace_of(
    transfer: Callable[[Floats], tuple[Floats, int]],
    size: int,
    most_rows: int,
    accuracy: float = 1e-4,
) -> Sum:
    """Returns the trace of a matrix T of nearly low rank, from its products with a few rows.

    Only a few directions survive a whole lap of a ring. A random sketch finds them, and they are
    traced exactly. For the rest R, the mean of g R gᵀ over further Gaussian probes g estimates the
    trace, and that of |g R|² the squared Frobenius norm. The error bound is 16 times that norm,
    and a larger error has a probability below one in a million. The sketch grows until the bound is
    negligible. A small matrix is traced whole.

    Args:
        transfer: Takes rows (count, size) to `rows @ T`, as a `ScaledBlock`.
        size: The dimension of T.
        most_rows: The sketch stops growing near this many rows, whatever its error bound.
        accuracy: The share of the trace below which the error bound is negligible.
    """
    random, rank = np.random.default_rng(0), _FIRST_RANK
    while 2 * rank + _PROBES < size:
        probes = random.normal(size=(rank + _PROBES, size))
        images, exponent = transfer(probes)
        basis = np.linalg.qr(images[_PROBES:].T)[0].T
        rests = images[:_PROBES] - images[:_PROBES] @ basis.T @ basis
        mapped, own = transfer(basis)
        diagonal = np.ldexp(np.sum(mapped * basis, axis=1), own - exponent)
        value = float(diagonal.sum() + np.sum(rests * probes[:_PROBES]) / _PROBES)
        error_bound = _NORMS_IN_BOUND * math.sqrt(np.square(rests).sum() / _PROBES)
        scale = math.sqrt(np.square(images).sum() / len(images))
        if error_bound <= accuracy * abs(value) + _ROUNDING * scale or 8 * rank > most_rows:
            return Sum(value, error_bound, exponent)
        rank *= 4
    images, exponent = transfer(np.eye(size))
    return Sum(float(np.trace(images)), 0.0, exponent)
