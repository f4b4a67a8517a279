"""The result of a shadow-norm calculation."""

import dataclasses
import math
from typing import Any

from cirq_shallow_shadows._base._json import JsonValue


@dataclasses.dataclass(frozen=True, repr=False)
class NormBounds(JsonValue):
    """A squared shadow norm: the second moment of one snapshot's estimate.

    Attributes:
        locally_scrambled: Its mean over states, Σ β²/t. It is NaN if out of reach.
        lower: At most the worst case over states, or the value in the state that was given.
        upper: At least that. It equals `lower` when the value is known exactly.
        method: How the bounds were found, and what they rest on if they are not rigorous.
    """

    locally_scrambled: float
    lower: float
    upper: float
    method: str

    def __post_init__(self) -> None:
        for name in "locally_scrambled", "lower", "upper":
            object.__setattr__(self, name, float(getattr(self, name)))
        if self.lower > self.upper * (1 - 1e-13):  # Two ways to one value differ by rounding.
            object.__setattr__(self, "lower", self.upper)

    def _json_fields(self) -> dict[str, Any]:
        return dataclasses.asdict(self)

    def __repr__(self) -> str:
        numbers = self.locally_scrambled, self.lower, self.upper
        texts = (repr(x) if math.isfinite(x) else f"float('{x}')" for x in numbers)
        return f"cirq_shallow_shadows.NormBounds({', '.join(texts)}, {self.method!r})"

    def __str__(self) -> str:
        span = f"{self.upper:.6g}"
        if self.lower != self.upper:
            span = f"{self.lower:.6g} to {span}"
        return f"{span}, locally scrambled {self.locally_scrambled:.6g} ({self.method})"
