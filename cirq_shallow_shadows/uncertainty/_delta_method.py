"""Functions of estimates by the delta method: f(x + δ) ≈ f(x) + Σ ∂f/∂xᵢ · δᵢ."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from cirq_shallow_shadows._base._arrays import Floats
from cirq_shallow_shadows._base._warnings import warn
from cirq_shallow_shadows.uncertainty._components import (
    SAMPLING,
    Component,
    added,
    covariances,
    linked_by_circuits,
    stderr_of,
    with_floor,
)
from cirq_shallow_shadows.uncertainty._record import CIRCUITS, Blocks

# First order must hold over so many standard errors on each side.
_REACH = 3


class Variable(NamedTuple):
    """A value with its errors. It is the core of an `Estimate`, whose fields these are."""

    value: float
    components: tuple[Component, ...] = ()
    bias_bound: float = 0.0
    notes: tuple[str, ...] = ()
    curvature: float = 0.0

    @property
    def stderr(self) -> float:
        return stderr_of(self.components)


class _Function(NamedTuple):
    """The calculus of one of numpy's functions.

    Attributes:
        slopes: Its derivative by each argument, given them all.
        singular: For each argument, the distance to a point where the function is not smooth.
    """

    slopes: Callable[..., tuple[Any, ...]]
    singular: Callable[..., tuple[Any, ...]] = lambda *arguments: (math.inf,) * len(arguments)


def _at_zero(x: Any) -> tuple[Any, ...]:
    return (abs(x),)


def _at_one(x: Any) -> tuple[Any, ...]:
    return (abs(1 - abs(x)),)


FUNCTIONS = {
    "add": _Function(lambda x, y: (1, 1)),
    "subtract": _Function(lambda x, y: (1, -1)),
    "multiply": _Function(lambda x, y: (y, x)),
    "divide": _Function(lambda x, y: (1 / y, -x / y / y), lambda x, y: (math.inf, abs(y))),
    "power": _Function(
        lambda x, y: (y * x ** (y - 1) if y else 0, x**y * np.log(x)),
        lambda x, y: (math.inf if y >= 0 and y % 1 == 0 else abs(x), math.inf),
    ),
    "hypot": _Function(lambda x, y: (x / np.hypot(x, y), y / np.hypot(x, y))),
    "arctan2": _Function(
        lambda y, x: (x / (x * x + y * y), -y / (x * x + y * y)), lambda y, x: (np.hypot(x, y),) * 2
    ),
    "fabs": _Function(lambda x: (np.copysign(1, x),), _at_zero),
    "sqrt": _Function(lambda x: (0.5 / np.sqrt(x),), _at_zero),
    "cbrt": _Function(lambda x: (1 / (3 * np.cbrt(x) ** 2),), _at_zero),
    "log": _Function(lambda x: (1 / x,), _at_zero),
    "log2": _Function(lambda x: (1 / (x * math.log(2)),), _at_zero),
    "log10": _Function(lambda x: (1 / (x * math.log(10)),), _at_zero),
    "log1p": _Function(lambda x: (1 / (1 + x),), lambda x: (abs(1 + x),)),
    "exp": _Function(lambda x: (np.exp(x),)),
    "exp2": _Function(lambda x: (np.exp2(x) * math.log(2),)),
    "expm1": _Function(lambda x: (np.exp(x),)),
    "sin": _Function(lambda x: (np.cos(x),)),
    "cos": _Function(lambda x: (-np.sin(x),)),
    "tan": _Function(lambda x: (np.cos(x) ** -2,), lambda x: (abs(x % math.pi - math.pi / 2),)),
    "arcsin": _Function(lambda x: (1 / np.sqrt(1 - x * x),), _at_one),
    "arccos": _Function(lambda x: (-1 / np.sqrt(1 - x * x),), _at_one),
    "arctan": _Function(lambda x: (1 / (1 + x * x),)),
    "sinh": _Function(lambda x: (np.cosh(x),)),
    "cosh": _Function(lambda x: (np.sinh(x),)),
    "tanh": _Function(lambda x: (np.cosh(x) ** -2,)),
    "arcsinh": _Function(lambda x: (1 / np.hypot(1, x),)),
    "arccosh": _Function(lambda x: (1 / np.sqrt(x * x - 1),), _at_one),
    "arctanh": _Function(lambda x: (1 / (1 - x * x),), _at_one),
    "degrees": _Function(lambda x: (180 / math.pi,)),
    "rad2deg": _Function(lambda x: (180 / math.pi,)),
    "radians": _Function(lambda x: (math.pi / 180,)),
    "deg2rad": _Function(lambda x: (math.pi / 180,)),
}


def applied(name: str, operands: Sequence[Variable]) -> Variable:
    """Returns one of `FUNCTIONS` of some variables, and warns where first order fails."""
    if name == "multiply" and operands[0] is operands[1]:
        name, operands = "power", [operands[0], Variable(2.0)]
    values = np.array([operand.value for operand in operands])
    with np.errstate(all="ignore"):
        value = float(getattr(np, name)(*values))
        slopes = [float(slope) for slope in FUNCTIONS[name].slopes(*values)]
        second_order, fault = _beyond_first_order(name, operands, slopes)
    terms = list(zip(slopes, operands))
    if len(terms) == 2 and operands[0] is operands[1]:  # So that a - a is exact, with no bias.
        terms = [(sum(slopes), operands[0])]
    # A function outside of its domain has no slope, and its value no finite error.
    terms = [(math.inf if math.isnan(slope) else slope, operand) for slope, operand in terms]
    components = [each.scaled(slope) for slope, operand in terms for each in operand.components]
    notes = [note for operand in operands for note in operand.notes]
    if second_order:
        space = name, *sorted((operand.value, operand.stderr) for operand in operands)
        components.append(Component(SAMPLING, space, second_order))
        notes.append("The error bar has a term of second order, since the first is small here.")
    for message in filter(None, [fault, _about_blocks(components)]):
        if message not in notes:
            warn(message)
            notes.append(message)
    bias = sum(abs(slope) * each.bias_bound for slope, each in terms if slope and each.bias_bound)
    return Variable(value, with_floor(added(components)), bias, tuple(dict.fromkeys(notes)))


def _beyond_first_order(
    name: str, operands: Sequence[Variable], slopes: Sequence[float]
) -> tuple[float, str | None]:
    """Returns the standard error of second order where it matters, and any warning."""
    values = np.array([operand.value for operand in operands])
    errors = np.array([operand.stderr for operand in operands])
    for operand, error in zip(operands, errors):
        if operand.curvature and _REACH * math.expm1(operand.curvature * error) > 1:
            return 0.0, _fault(f"the entropy {operand.value:.3g} rests on a purity too near 0")
    if name == "multiply" and (np.abs(values) < _REACH * errors).all():
        # Goodman's variance of a product (JASA 55, 708), whose intervals cover near 0 too.
        return math.hypot(errors.prod(), covariances([o.components for o in operands])[0, 1]), None
    if name in ("add", "subtract", "multiply"):
        return 0.0, None
    function, distances = getattr(np, name), FUNCTIONS[name].singular(*values)
    arguments = [f"{value:.3g} ± {error:.2g}" for value, error in zip(values, errors)]
    is_undefined = np.isfinite(values).all() and not np.isfinite(function(*values))
    for argument, error, distance in zip(arguments, errors, distances):
        if distance < _REACH * error or (is_undefined and not distance):
            role = "divisor" if name == "divide" else f"argument of {name}"
            return 0.0, _fault(f"the {role}, {argument}, is at or too near a singular point")
    if is_undefined:
        return 0.0, f"{name} has no finite real value at {' and '.join(arguments)}."
    for step, argument, error, slope, distance in zip(
        np.diag(errors), arguments, errors, slopes, distances
    ):
        # Far from any such point, f''σ² must be small beside f'σ.
        bend = abs(function(*values + step) + function(*values - step) - 2 * function(*values))
        is_bent = _REACH * bend > abs(slope) * error + 1e-12 * abs(function(*values))
        if name != "divide" and distance == math.inf and is_bent:
            return float(bend) / math.sqrt(2), _fault(f"{name} is far from linear over {argument}")
    return 0.0, None


def _fault(cause: str) -> str:
    return (
        f"A first-order error bar fails here: {cause}, within three standard errors. Collect more "
        "data, or take the function of the ends of the operand's interval."
    )


def covariance_of(variables: Sequence[Variable]) -> Floats:
    """Returns the covariance matrix of variables, and warns if part of it is unknown."""
    if message := _about_blocks([each for variable in variables for each in variable.components]):
        warn(message)
    return covariances([variable.components for variable in variables])


def _about_blocks(components: Sequence[Component]) -> str | None:
    """Returns a warning if a jackknife's blocks meet another view of the same circuits."""
    if not any(isinstance(each.space, Blocks) for each in components):
        return None
    views = [
        each for each in components if isinstance(each.space, Blocks) or each.space == CIRCUITS
    ]
    linked = linked_by_circuits([np.asarray(each.ranges) for each in views])
    if all(len({views[k].space for k in group}) == 1 for group in linked):
        return None
    return (
        "A jackknife over blocks of circuits cannot tell its correlation with other estimates from "
        "the same circuits, and they count as independent. Combine them inside the jackknife's "
        "function, or by arithmetic alone."
    )
