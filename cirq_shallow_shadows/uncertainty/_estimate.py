"""A value with its error bar."""

import dataclasses
import math
from typing import Any, ClassVar, NamedTuple

import scipy.special

from cirq_shallow_shadows._base._checks import as_confidence
from cirq_shallow_shadows._base._json import JsonValue

_NO_LIMITS = (-math.inf, math.inf)
# From this ratio of an interval's longer side to its shorter, "±" would mislead.
_LOPSIDED = 1.5
# SciPy's Student quantile needs a finite count, and at this one equals the normal quantile.
_MOST_DEGREES = 1e12


@dataclasses.dataclass(frozen=True, repr=False)
class Estimate(JsonValue):
    """An estimated value. `float(estimate)` gives the value alone.

    Attributes:
        value: The estimate.
        stderr: Its standard error, with the circuit as the unit of independent data.
        bias_bound: A bound on its systematic error from post-processing; 0.0 on exact routes.
        degrees_of_freedom: Those behind `stderr`, for the Student quantile in `interval`.
        curvature: A positive c says that the value is -ln(p)/c for a p with a symmetric error σ,
            as an entropy in bits is for c = ln 2. Then `stderr` is ln(1 + σ/p)/c, and `interval`
            is the image of p's interval.
        limits: The range of possible values, to which `interval` is clipped.

    Examples:
        >>> estimate = css.Estimate(0.98765, 0.0213)
        >>> print(estimate)
        0.988 ± 0.021
        >>> [round(end, 3) for end in estimate.interval(0.95)]
        [0.946, 1.029]
    """

    # Version 2 adds `curvature` and `limits`.
    _NEWEST_JSON_VERSION: ClassVar[int] = 2

    value: float
    stderr: float
    bias_bound: float = 0.0
    degrees_of_freedom: float = math.inf
    _: dataclasses.KW_ONLY
    curvature: float = 0.0
    limits: tuple[float, float] = _NO_LIMITS

    def __post_init__(self) -> None:
        for name in "value", "stderr", "bias_bound", "degrees_of_freedom", "curvature":
            object.__setattr__(self, name, float(getattr(self, name)))
        low, high = map(float, self.limits)
        object.__setattr__(self, "limits", (low, high))
        if not low <= high:
            raise ValueError(f"The limits must be (low, high), got {self.limits}.")
        if not 0 <= self.curvature < math.inf:
            raise ValueError(f"The curvature must be finite and at least 0, got {self.curvature}.")

    def interval(self, confidence: float = 0.95) -> tuple[float, float]:
        """Returns a confidence interval (low, high), widened on each side by `bias_bound`."""
        level = (1 + as_confidence(confidence)) / 2
        quantile = float(scipy.special.stdtrit(min(self.degrees_of_freedom, _MOST_DEGREES), level))
        below = above = quantile * self.stderr
        if c := self.curvature:
            relative = quantile * float(scipy.special.expm1(c * self.stderr))  # p's radius over p.
            below = math.log1p(relative) / c
            above = -math.log1p(-relative) / c if relative < 1 else math.inf
        ends = self.value - (below + self.bias_bound), self.value + (above + self.bias_bound)
        low, high = (min(max(end, self.limits[0]), self.limits[1]) for end in ends)
        return low, high

    @property
    def _is_symmetric(self) -> bool:
        return not self.curvature and self.limits == _NO_LIMITS

    def __float__(self) -> float:
        return self.value

    def __format__(self, spec: str) -> str:
        value_spec, error_spec = (spec, spec) if spec else _digits(self.value, self.stderr)
        text = f"{self.value:{value_spec}} ± {self.stderr:{error_spec}}"
        if not self._is_symmetric:
            low, high = self.interval()
            shorter, longer = sorted([self.value - low, high - self.value])
            if longer > _LOPSIDED * shorter:
                text = f"{self.value:{value_spec}} (95%: {low:{value_spec}} to {high:{value_spec}})"
        return text + (f" (bias ≤ {self.bias_bound:.2g})" if self.bias_bound else "")

    def __str__(self) -> str:
        return format(self)

    def _json_version(self) -> int:
        return 1 if self._is_symmetric else 2

    def _json_fields(self) -> dict[str, Any]:
        fields = dataclasses.asdict(self)
        if self._is_symmetric:
            del fields["curvature"], fields["limits"]
        return fields

    def __repr__(self) -> str:
        items = (f"{name}={_literal(value)}" for name, value in self._json_fields().items())
        return f"cirq_shallow_shadows.Estimate({', '.join(items)})"


class Judged(NamedTuple):
    """An estimate, and the reason to warn of its error bar if there is one."""

    estimate: Estimate
    doubt: str | None = None


def _digits(value: float, stderr: float) -> tuple[str, str]:
    """Returns formats that give the error two digits, and the value as many as that supports."""
    if not 0 < stderr < math.inf:
        return ".12g", "g"
    if 1e-6 <= stderr < 1e6:
        decimals = max(0, 1 - math.floor(math.log10(stderr)))
        return f"z.{decimals}f", f".{decimals}f"
    ratio = min(1e15, max(1, abs(value) / stderr))
    return f".{2 + round(math.log10(ratio))}g", ".2g"


def _literal(value: float | tuple[float, ...]) -> str:
    if isinstance(value, tuple):
        return f"({', '.join(map(_literal, value))})"
    return repr(value) if math.isfinite(value) else f"float('{value}')"
