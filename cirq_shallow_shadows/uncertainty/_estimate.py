"""A value with its error bar, and arithmetic on such values."""

from __future__ import annotations

import dataclasses
import functools
import math
import numbers
import types
import uuid
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
import scipy.special

from cirq_shallow_shadows._base._arrays import Floats
from cirq_shallow_shadows._base._checks import as_confidence, brief, check_type
from cirq_shallow_shadows._base._facade import Facade, core_of
from cirq_shallow_shadows._base._json import JsonValue
from cirq_shallow_shadows.uncertainty import _delta_method
from cirq_shallow_shadows.uncertainty._components import (
    SAMPLING,
    Component,
    degrees_of,
    errors_by_source,
)
from cirq_shallow_shadows.uncertainty._delta_method import FUNCTIONS, Variable
from cirq_shallow_shadows.uncertainty._record import NO_LIMITS
from cirq_shallow_shadows.uncertainty._statistics import share_of_degrees

# From this ratio of an interval's longer side to its shorter, "±" would mislead.
_LOPSIDED = 1.5
# SciPy's Student quantile needs a finite count, and at this one equals the normal quantile.
_MOST_DEGREES = 1e12


@dataclasses.dataclass(frozen=True, repr=False)
class Estimate(Facade[Variable], JsonValue):
    """An estimated value. `float(estimate)` gives the value alone.

    Estimates combine by ``+``, ``-``, ``*``, ``/``, ``**``, `sum` and numpy's functions such as
    `np.log` and `np.sqrt`. The result is an estimate by the delta method, which allows for the
    circuits and the calibration that the operands share. One that was built by hand, or read from
    JSON, counts as independent of all others.

    Attributes:
        value: The estimate.
        stderr: Its standard error, from all the sources in `budget`.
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
        >>> print(2 * estimate - 1, "and", estimate - estimate)
        0.975 ± 0.043 and 0 ± 0
    """

    # Version 2 adds `curvature` and `limits`, and version 3 `budget` and `notes`.
    _NEWEST_JSON_VERSION: ClassVar[int] = 3

    value: float
    stderr: float
    bias_bound: float = 0.0
    degrees_of_freedom: float = math.inf
    _: dataclasses.KW_ONLY
    curvature: float = 0.0
    limits: tuple[float, float] = NO_LIMITS

    def __post_init__(self) -> None:
        for name in "value", "stderr", "bias_bound", "degrees_of_freedom", "curvature":
            object.__setattr__(self, name, float(getattr(self, name)))
        low, high = map(float, self.limits)
        object.__setattr__(self, "limits", (low, high))
        if not low <= high:
            raise ValueError(f"The limits must be (low, high), got {self.limits}.")
        if not 0 <= self.curvature < math.inf:
            raise ValueError(f"The curvature must be finite and at least 0, got {self.curvature}.")

    @functools.cached_property
    def _core(self) -> Variable:  # type: ignore[override]
        return self._independent({SAMPLING: self.stderr}, ())

    def _independent(self, budget: Mapping[str, float], notes: tuple[str, ...]) -> Variable:
        """Returns a core that is correlated with no other."""
        space, components = uuid.uuid4().int, []
        for source, size in budget.items():
            degrees = share_of_degrees(self.degrees_of_freedom, size, self.stderr)
            components.append(Component(source, space, size, degrees=degrees))
        return Variable(self.value, tuple(components), self.bias_bound, notes, self.curvature)

    @property
    def budget(self) -> Mapping[str, float]:
        """Each source of error, with its standard error. They add up to `stderr` in quadrature.

        * ``"sampling"``: the finite number of circuits and shots.
        * ``"unmeasured"``: what may lie in Paulis, or rare circuits, that the sample missed.
        * ``"calibration"``: the finite number of a calibration's own circuits and shots.
        * ``"noise model"``: how far the model that corrects the noise may be off.
        * ``"reset"``: what a calibration assumes, to tell errors of the reset from the others.

        The first is always there, and the others as far as they apply.
        """
        return types.MappingProxyType(errors_by_source(self._core.components))

    @property
    def notes(self) -> tuple[str, ...]:
        """The warnings that came with the estimate, and any provisos on how it was made."""
        return self._core.notes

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
        return not self.curvature and self.limits == NO_LIMITS

    def __float__(self) -> float:
        return self.value

    def __add__(self, other: Estimate | float) -> Estimate:
        return _applied("add", self, other)

    def __radd__(self, other: float) -> Estimate:
        return _applied("add", other, self)

    def __sub__(self, other: Estimate | float) -> Estimate:
        return _applied("subtract", self, other)

    def __rsub__(self, other: float) -> Estimate:
        return _applied("subtract", other, self)

    def __mul__(self, other: Estimate | float) -> Estimate:
        return _applied("multiply", self, other)

    def __rmul__(self, other: float) -> Estimate:
        return _applied("multiply", other, self)

    def __truediv__(self, other: Estimate | float) -> Estimate:
        if np.isscalar(other) and other == 0:
            raise ZeroDivisionError(f"The estimate {self} is divided by zero.")
        return _applied("divide", self, other)

    def __rtruediv__(self, other: float) -> Estimate:
        return _applied("divide", other, self)

    def __pow__(self, other: Estimate | float) -> Estimate:
        return _applied("power", self, other)

    def __rpow__(self, other: float) -> Estimate:
        return _applied("power", other, self)

    def __neg__(self) -> Estimate:
        return self * -1

    def __pos__(self) -> Estimate:
        return self * 1

    def __abs__(self) -> Estimate:
        return _applied("fabs", self)

    if not TYPE_CHECKING:  # Or a type checker would accept any attribute.

        def __getattr__(self, name):
            # For `np.log(x)` numpy calls `x.log()`, also on each item of a list or a table.
            if name not in FUNCTIONS:
                raise AttributeError(f"'Estimate' object has no attribute {name!r}")
            return functools.partial(_called_by_numpy, name, self)

    def __format__(self, spec: str) -> str:
        value_spec, error_spec = (spec, spec) if spec else _digits(self.value, self.stderr)
        text = f"{self.value:{value_spec}} ± {self.stderr:{error_spec}}"
        if not self._is_symmetric:
            low, high = self.interval()
            shorter, longer = sorted([self.value - low, high - self.value])
            if longer > _LOPSIDED * shorter:
                text = f"{self.value:{value_spec}} (95%: {low:{value_spec}} to {high:{value_spec}})"
        return text + (f" (bias <= {self.bias_bound:.2g})" if self.bias_bound else "")

    def __str__(self) -> str:
        return format(self)

    def _json_version(self) -> int:
        if self.notes or list(self.budget) != [SAMPLING]:
            return 3
        return 1 if self._is_symmetric else 2

    def _arguments(self) -> dict[str, Any]:
        fields = dataclasses.asdict(self)
        if self._is_symmetric:
            del fields["curvature"], fields["limits"]
        return fields

    def _json_fields(self) -> dict[str, Any]:
        more = {"budget": dict(self.budget), "notes": list(self.notes)}
        return self._arguments() | (more if self._json_version() == 3 else {})

    @classmethod
    def _from_json_fields(cls, **fields: Any) -> Self:
        budget, notes = fields.pop("budget", None), fields.pop("notes", [])
        estimate = cls(**fields)
        if budget is None:
            budget = {SAMPLING: estimate.stderr}
        elif not _adds_up(budget, estimate.stderr):
            raise ValueError(
                f"The budget {brief(budget)} of an Estimate must map each source to a standard "
                f"error, whose squares add up to that of its stderr {estimate.stderr}."
            )
        if not isinstance(notes, list) or not all(isinstance(note, str) for note in notes):
            raise ValueError(f"The notes of an Estimate must list strings, got {brief(notes)}.")
        vars(estimate)["_core"] = cls._independent(estimate, budget, tuple(notes))
        return estimate

    def __repr__(self) -> str:
        items = (f"{name}={_literal(value)}" for name, value in self._arguments().items())
        return f"cirq_shallow_shadows.Estimate({', '.join(items)})"


def covariance(estimates: Iterable[Estimate]) -> Floats:
    """Returns the covariance matrix of estimates, whose diagonal holds each `stderr` squared.

    Estimates are correlated through the circuits and the calibration that they share, whether they
    come from one call, from separate ones, or from the points of a sweep. Beyond 1024 circuits a
    correlation coefficient is itself known only to about 0.03, and better near ±1.

    Examples:
        >>> a, b = cirq.LineQubit.range(2)
        >>> ensemble = css.Brickwork([a, b], 0)
        >>> shadow = css.simulate(cirq.Circuit(), ensemble, num_circuits=900, seed=1)
        >>> z, twice = css.estimate_many(shadow, [cirq.Z(a), 2 * cirq.Z(a)])
        >>> (css.covariance([z, twice]) / z.stderr**2).round(3).tolist()
        [[1.0, 2.0], [2.0, 4.0]]
    """
    if not isinstance(estimates, Iterable) or isinstance(estimates, Mapping):
        raise TypeError(f"covariance takes a list of estimates, got {brief(estimates)}.")
    listed = list(estimates)
    for each in listed:
        check_type("Each item of estimates", each, Estimate)
    matrix = _delta_method.covariance_of([core_of(each) for each in listed])
    np.fill_diagonal(matrix, [each.stderr * each.stderr for each in listed])
    return matrix


def estimate_from(variable: Variable, limits: tuple[float, float] = NO_LIMITS) -> Estimate:
    """Returns the public face of a variable."""
    value, components, bias_bound, _, curvature = variable
    stderr, degrees = variable.stderr, degrees_of(components)
    estimate = Estimate(value, stderr, bias_bound, degrees, curvature=curvature, limits=limits)
    vars(estimate)["_core"] = variable
    return estimate


def _applied(name: str, *operands: Any) -> Estimate:
    """Returns a function of estimates and numbers, or `NotImplemented` for other operands."""
    variables = []
    for operand in operands:
        if isinstance(operand, Estimate):
            variables.append(core_of(operand))
        elif _is_number(operand) and not complex(operand).imag:  # As Cirq's coefficients.
            variables.append(Variable(complex(operand).real))
        else:
            return NotImplemented  # type: ignore[no-any-return]
    return estimate_from(_delta_method.applied(name, variables))


def _is_number(operand: object) -> bool:
    """SymPy's constants count too, or SymPy would take over and drop the error bar."""
    return isinstance(operand, numbers.Complex) or getattr(operand, "is_number", None) is True


def _called_by_numpy(name: str, *operands: Any) -> Estimate:
    if (result := _applied(name, *operands)) is NotImplemented:
        raise TypeError(f"{name} takes estimates and real numbers, got {brief(operands)}.")
    return result


def _adds_up(budget: object, stderr: float) -> bool:
    return (
        isinstance(budget, dict)
        and all(isinstance(size, numbers.Real) and not size < 0 for size in budget.values())
        and math.isclose(math.hypot(*budget.values()), stderr, rel_tol=1e-6)
    )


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
