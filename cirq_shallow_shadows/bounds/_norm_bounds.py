"""The result of a shadow-norm calculation."""

import dataclasses
import math
from typing import Any, ClassVar

import numpy as np

from cirq_shallow_shadows._base._json import JsonValue

# Bounds that differ by less than this share are two ways to one value.
_SAME_VALUE = 1e-13
# Long sums and Lanczos iteration lose some digits, so bounds may cross by this share.
_ROUNDING = 1e-9
# Numbers in single precision may cross by so many units in their last place.
_LAST_PLACES = 32


@dataclasses.dataclass(frozen=True, repr=False)
class NormBounds(JsonValue):
    """A squared shadow norm: the second moment of one snapshot's estimate.

    Attributes:
        locally_scrambled: Its mean over states, Σ β²/t. It is NaN if out of reach.
        lower: At most the worst case over states, or the value in the state that was given.
        upper: At least that. It equals `lower` when the value is known exactly.
        method: How the bounds were found, and what they rest on if they are not rigorous.
        is_sampled: Whether the numbers come from random samples, since no bound was within reach.
            `lower` and `upper` are then the ends of a statistical interval.

    Raises:
        ValueError: If `lower` is above `upper` by more than rounding.
    """

    _NEWEST_JSON_VERSION: ClassVar[int] = 2

    locally_scrambled: float
    lower: float
    upper: float
    method: str
    is_sampled: bool = False

    def __post_init__(self) -> None:
        rounding = max(_rounding_of(self.lower), _rounding_of(self.upper))
        for name in "locally_scrambled", "lower", "upper":
            object.__setattr__(self, name, float(getattr(self, name)))
        object.__setattr__(self, "is_sampled", bool(self.is_sampled))
        if self.lower > self.upper + rounding * abs(self.upper):
            raise ValueError(
                f"The bounds cross: lower is {self.lower!r}, above upper {self.upper!r} "
                f"({self.method})."
            )
        if self.lower > self.upper * (1 - _SAME_VALUE):
            object.__setattr__(self, "lower", self.upper)

    def _json_version(self) -> int:
        return 2 if self.is_sampled else 1

    def _json_fields(self) -> dict[str, Any]:
        fields = dataclasses.asdict(self)
        if not self.is_sampled:
            del fields["is_sampled"]
        return fields

    def __repr__(self) -> str:
        numbers = self.locally_scrambled, self.lower, self.upper
        texts = (repr(x) if math.isfinite(x) else f"float('{x}')" for x in numbers)
        mark = ", is_sampled=True" if self.is_sampled else ""
        return f"cirq_shallow_shadows.NormBounds({', '.join(texts)}, {self.method!r}{mark})"

    def __str__(self) -> str:
        digits = ".3g" if self.is_sampled else ".6g"
        span = f"{self.upper:{digits}}"
        if self.lower != self.upper:
            span = f"{self.lower:{digits}} to {span}"
        return f"{span}, locally scrambled {self.locally_scrambled:{digits}} ({self.method})"


def _rounding_of(number: float) -> float:
    """Returns the share by which a bound may be off, given the precision of its type."""
    if isinstance(number, np.floating):
        return max(_ROUNDING, _LAST_PLACES * float(np.finfo(type(number)).eps))
    return _ROUNDING
