"""A value with its error bar."""

import dataclasses
import math
from typing import Any

import scipy.special

from cirq_shallow_shadows._base._checks import as_confidence
from cirq_shallow_shadows._base._json import JsonValue


@dataclasses.dataclass(frozen=True, repr=False)
class Estimate(JsonValue):
    """An estimated value. `float(estimate)` gives the value alone.

    Attributes:
        value: The estimate.
        stderr: Its standard error, with the circuit as the unit of independent data.
        bias_bound: A bound on its systematic error from post-processing; 0.0 on exact routes.
        degrees_of_freedom: Those behind `stderr`, for the Student quantile in `interval`.

    Examples:
        >>> estimate = css.Estimate(0.98765, 0.0213)
        >>> print(estimate)
        0.988 ± 0.021
        >>> [round(end, 3) for end in estimate.interval(0.95)]
        [0.946, 1.029]
    """

    value: float
    stderr: float
    bias_bound: float = 0.0
    degrees_of_freedom: float = math.inf

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            object.__setattr__(self, field.name, float(getattr(self, field.name)))

    def interval(self, confidence: float = 0.95) -> tuple[float, float]:
        """Returns a confidence interval (low, high), widened on each side by `bias_bound`."""
        level = (1 + as_confidence(confidence)) / 2
        quantile = float(scipy.special.stdtrit(min(self.degrees_of_freedom, 1e12), level))
        radius = quantile * self.stderr + self.bias_bound
        return self.value - radius, self.value + radius

    def __float__(self) -> float:
        return self.value

    def __format__(self, spec: str) -> str:
        if spec:
            text = f"{self.value:{spec}} ± {self.stderr:{spec}}"
        elif not 0 < self.stderr < math.inf:
            text = f"{self.value:.12g} ± {self.stderr:g}"
        elif 1e-6 <= self.stderr < 1e6:
            decimals = max(0, 1 - math.floor(math.log10(self.stderr)))
            text = f"{self.value:z.{decimals}f} ± {self.stderr:.{decimals}f}"
        else:
            ratio = min(1e15, max(1, abs(self.value) / self.stderr))
            text = f"{self.value:.{2 + round(math.log10(ratio))}g} ± {self.stderr:.2g}"
        return text + (f" (bias ≤ {self.bias_bound:.2g})" if self.bias_bound else "")

    def __str__(self) -> str:
        return format(self)

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        """IPython prefers a class's own `__repr__` to a `_repr_pretty_` that it inherits."""
        printer.text(str(self))

    def _json_fields(self) -> dict[str, Any]:
        return dataclasses.asdict(self)

    def __repr__(self) -> str:
        items = (
            f"{name}={value!r}" if math.isfinite(value) else f"{name}=float('{value}')"
            for name, value in dataclasses.asdict(self).items()
        )
        return f"cirq_shallow_shadows.Estimate({', '.join(items)})"
