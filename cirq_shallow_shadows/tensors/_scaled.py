"""Numbers with a separate binary exponent.

An eigenvalue t falls as 2⁻ⁿ or 3⁻ⁿ, so a product along some hundred sites leaves the range of a
float. Every long product therefore moves powers of two into an integer as it goes, which rounds
nothing.
"""

import math
import sys
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cirq_shallow_shadows._base._arrays import Floats, Integers
from cirq_shallow_shadows._base._kernel import inner_kernel

# Sizes between this and its reciprocal are left alone: products of a few of them are still floats.
_COMFORTABLE = 1e-60


class Scaled(NamedTuple):
    """The numbers `mantissas · 2^exponents`, each with an exponent of its own."""

    mantissas: Floats
    exponents: Integers

    def floats(self, shift: int = 0) -> Floats:
        """Returns 2^shift times the numbers. Those out of range become 0 or infinite."""
        with np.errstate(over="ignore"):
            return np.asarray(np.ldexp(self.mantissas, self.exponents + shift))

    def item(self) -> float:
        """Returns the only number, as `as_float` does."""
        return as_float(self.mantissas.item(), self.exponents.item())


class ScaledBlock(NamedTuple):
    """The array `values · 2^exponent`, with one exponent for all its entries."""

    values: Floats
    exponent: int


def as_float(mantissa: float, exponent: int) -> float:
    """Returns mantissa · 2^exponent, and never a zero or an infinity that is not the true value.

    Raises:
        ValueError: If the value is outside the range of a float.
    """
    digits = math.log10(abs(mantissa)) + exponent * math.log10(2) if mantissa else 0
    if not sys.float_info.min_10_exp <= digits <= sys.float_info.max_10_exp:
        raise ValueError(f"The value is about 1e{digits:.0f}, outside the range of a float.")
    return math.ldexp(mantissa, int(exponent))


def power_of_two(exponent: float) -> float:
    """Returns 2^exponent, or infinity past the range of a float."""
    return math.exp2(exponent) if exponent < sys.float_info.max_exp else math.inf


def rescaled(values: Floats, exponent: int = 0) -> ScaledBlock:
    """Returns `values · 2^exponent` with its largest entry far from the ends of the float range."""
    size = max(values.max(), -values.min())
    if _COMFORTABLE < size < 1 / _COMFORTABLE:
        return ScaledBlock(values, exponent)
    shift = math.frexp(size)[1]
    return ScaledBlock(np.asarray(np.ldexp(values, -shift)), exponent + shift)


@inner_kernel
def rescale_in_place(values: Floats) -> int:
    """Does as `rescaled` for a flat array inside a kernel, and returns the exponent taken out."""
    size = 0.0
    for i in range(len(values)):
        size += abs(values[i])
    if size == 0.0 or _COMFORTABLE < size < 1 / _COMFORTABLE:
        return 0
    shift = max(math.frexp(size)[1], -1000)
    factor = math.ldexp(1.0, -shift)
    for i in range(len(values)):
        values[i] *= factor
    return shift


def on_one_scale(parts: Sequence[ScaledBlock]) -> ScaledBlock:
    """Joins blocks of rows that each have an exponent of their own."""
    exponent = max(own for _, own in parts)
    return ScaledBlock(
        np.concatenate([np.ldexp(block, own - exponent) for block, own in parts]), exponent
    )
