"""An estimate's error as a sum of random parts, which is what arithmetic works on.

Each `Component` is a vector in some space. Components of one source and space are added as vectors,
which allows for their correlation. All others are independent, and add in quadrature.
"""

import collections
import dataclasses
import itertools
import math
from collections.abc import Hashable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from cirq_shallow_shadows._base._arrays import Floats, Integers
from cirq_shallow_shadows.uncertainty._sketch import BLOCKS, covering_ranges
from cirq_shallow_shadows.uncertainty._statistics import (
    effective_size,
    floor_of_flips,
    kurtosis_degrees,
    norm,
    welch_satterthwaite,
)

# The keys of `Estimate.budget`, in its order.
SAMPLING = "sampling"
UNMEASURED = "unmeasured"
CALIBRATION = "calibration"
NOISE_MODEL = "noise model"
RESET = "reset"
SOURCES = SAMPLING, UNMEASURED, CALIBRATION, NOISE_MODEL, RESET
# No source of its own: the sampling error on circuits that a calibration ran too, written in the
# space of that calibration. Only its product with the calibration's component counts.
SHARED = "shared with the calibration"
# No error at all: how far one flipped bit moves the value. Where errors cancel, as for two qubits
# that always agreed, arithmetic needs it to set the floor for rare flips anew.
STEP = "one flipped bit"
_UNCOUNTED = SHARED, STEP
# A standard error below this share of one flip comes from rounding.
ROUNDING = 1e-3

_SCALAR = np.ones(1, np.float32)


@dataclasses.dataclass(frozen=True)
class Floor:
    """The space of the floor for rare flips, which holds that of its `STEP`."""

    run: Hashable


@dataclasses.dataclass(frozen=True)
class MeanOfRun:
    """The space of a plain mean's `STEP`, with the fingerprint of its shots."""

    fingerprint: int


class Component(NamedTuple):
    """One random part of an error.

    Attributes:
        source: Its key in the budget.
        space: What the axes of `direction` stand for.
        size: Its standard deviation, with a sign that belongs to the direction.
        direction: A vector of any length but 0, in single precision to save memory.
        degrees: The degrees of freedom behind `size`.
        ranges: The circuits that it rests on, as `Circuits.ranges`, if it rests on any.
    """

    source: str
    space: Hashable
    size: float
    direction: Floats = _SCALAR
    degrees: float = math.inf
    ranges: Integers | None = None

    def scaled(self, factor: float) -> "Component":
        size = factor * self.size if factor and self.size else 0.0
        return Component(self.source, self.space, size, self.direction, self.degrees, self.ranges)

    def vector(self) -> Floats:
        direction = self.direction.astype(float)
        return np.asarray(direction * (self.size / norm(direction)))


def direction_of(vector: Floats) -> Floats | None:
    """Returns a vector as `Component.direction` holds it, or None if it has no direction."""
    length = norm(vector)
    return (vector / length).astype(np.float32) if 0 < length < math.inf else None


def correlated_groups(components: Sequence[Component]) -> list[list[int]]:
    """Groups components, by their places, that may be correlated.

    They are of one source and space, and are linked through the circuits that they share.
    """
    alike = collections.defaultdict(list)
    for place, component in enumerate(components):
        alike[component.source, component.space].append(place)
    groups = []
    for places in alike.values():
        ranges = [own for place in places if (own := components[place].ranges) is not None]
        if len(ranges) < 2:
            groups.append(places)
        else:
            groups += [[places[k] for k in linked] for linked in linked_by_circuits(ranges)]
    return groups


def linked_by_circuits(ranges: Sequence[Integers]) -> list[list[int]]:
    """Groups tables of ranges, by their places, that are linked through overlaps."""
    groups = {place: [place] for place in range(len(ranges))}
    ends = sorted((*pair, place) for place, own in enumerate(ranges) for pair in own.tolist())
    reach, holder = -math.inf, 0
    for first, last, place in ends:
        if first <= reach and groups[place] is not groups[holder]:
            smaller, larger = sorted([groups[place], groups[holder]], key=len)
            larger += smaller
            groups.update(dict.fromkeys(smaller, larger))
        if last > reach:
            reach, holder = last, place
    return [group for place, group in groups.items() if group[0] == place]


def added(components: Iterable[Component]) -> tuple[Component, ...]:
    """Returns the components of a sum of errors, with one for each correlated group."""
    listed = [component for component in components if component.size]
    sums = (_vector_sum([listed[k] for k in group]) for group in correlated_groups(listed))
    return tuple(component for component in sums if component.size)


def floors_of(steps: Sequence[Component], stderr: float) -> list[Component]:
    """Returns the floor for rare flips, given the sampling error and components of `STEP`."""
    step = math.hypot(*(each.size for each in steps))
    if not (floor := floor_of_flips(stderr, step)) < math.inf or not floor:
        return []
    scaled = (each.scaled(floor / step) for each in steps)
    return [each._replace(source=SAMPLING, space=Floor(each.space)) for each in scaled]


def with_floor(components: tuple[Component, ...]) -> tuple[Component, ...]:
    """Raises the floor for rare flips of components that are `added` to what their sum needs."""
    rest = [each for each in components if not isinstance(each.space, Floor)]
    stderr = math.hypot(*(each.size for each in rest if each.source == SAMPLING))
    steps = [each for each in rest if each.source == STEP]
    of_means = [each.size for each in steps if isinstance(each.space, MeanOfRun)]
    # Means are linear in their data, so only those of separate runs that agree fully need a floor.
    if len(of_means) < 2 or stderr > ROUNDING * math.hypot(*of_means):
        steps = [each for each in steps if not isinstance(each.space, MeanOfRun)]
    needed = floors_of(steps, stderr)
    present = math.hypot(*(each.size for each in components if isinstance(each.space, Floor)))
    return (*rest, *needed) if math.hypot(*(each.size for each in needed)) > present else components


def _vector_sum(group: list[Component]) -> Component:
    first, *others = group
    if not others:
        return first
    sizes, degrees = [abs(each.size) for each in group], [each.degrees for each in group]
    size, direction = math.inf, None
    # Errors from the same data tell no more about their size together than apart.
    fewest = min(welch_satterthwaite(sizes, degrees), max(degrees))
    if math.isfinite(sum(sizes)):
        total = sum((each.vector() for each in others), first.vector())
        size, direction = norm(total), direction_of(total)
    if direction is not None and len(direction) == BLOCKS and size < max(sizes) / 2:
        # What is left where errors cancel may rest on a few units, unknown to any rule.
        shares = np.square(direction, dtype=float)
        fewest = min(
            fewest, kurtosis_degrees(effective_size(shares), int(np.count_nonzero(shares)))
        )
    ranges = [each.ranges for each in group if each.ranges is not None]
    is_one_range = all(np.array_equal(own, ranges[0]) for own in ranges[1:])
    return first._replace(
        size=size,
        direction=first.direction if direction is None else direction,
        degrees=fewest,
        ranges=first.ranges if is_one_range else covering_ranges(ranges),
    )


def errors_by_source(components: Sequence[Component]) -> dict[str, float]:
    """Returns the budget of components that are `added`: each source's standard error."""
    sizes = collections.defaultdict[str, list[float]](list, {SAMPLING: []})
    for component in components:
        sizes[component.source].append(component.size)
    sizes.pop(STEP, None)
    is_coupled = sizes.pop(SHARED, None) and CALIBRATION in sizes
    order = [*(source for source in SOURCES if source in sizes), *sizes]
    errors = {source: math.hypot(*sizes[source]) for source in order}
    if is_coupled and (scale := math.hypot(errors[SAMPLING], errors[CALIBRATION])) < math.inf:
        coupling = _coupling([[component.scaled(1 / scale) for component in components]])[0, 0]
        variance = (errors[CALIBRATION] / scale) ** 2 + coupling
        errors[CALIBRATION] = scale * math.sqrt(max(variance, 0))
        variance = (errors[SAMPLING] / scale) ** 2 + min(variance, 0)
        errors[SAMPLING] = scale * math.sqrt(max(variance, 0))
    return errors


def stderr_of(components: Sequence[Component]) -> float:
    """Returns the standard error of components that are `added`."""
    return math.hypot(*errors_by_source(components).values())


def degrees_of(components: Sequence[Component]) -> float:
    """Returns the degrees of freedom of components that are `added`."""
    counted = [component for component in components if component.source not in _UNCOUNTED]
    return welch_satterthwaite([abs(c.size) for c in counted], [c.degrees for c in counted])


def covariances(errors: Sequence[Sequence[Component]]) -> Floats:
    """Returns the covariance matrix of several errors. Infinite components are left out."""
    owned = [
        (owner, component)
        for owner, components in enumerate(errors)
        for component in components
        if component.source not in _UNCOUNTED and math.isfinite(component.size)
    ]
    matrix = _coupling(errors)
    for group in correlated_groups([component for _, component in owned]):
        owners, rows = np.unique([owned[k][0] for k in group], return_inverse=True)
        vectors = np.zeros((len(owners), len(owned[group[0]][1].direction)))
        np.add.at(vectors, rows, [owned[k][1].vector() for k in group])
        matrix[np.ix_(owners, owners)] += vectors @ vectors.T
    return matrix


def _coupling(errors: Sequence[Sequence[Component]]) -> Floats:
    """Returns the covariances between data and calibrations that ran the same circuits."""
    sides: dict[str, list[tuple[int, Component]]] = {SHARED: [], CALIBRATION: []}
    for owner, components in enumerate(errors):
        for component in components:
            if component.source in sides and math.isfinite(component.size):
                sides[component.source].append((owner, component))
    matrix = np.zeros((len(errors), len(errors)))
    for (row, data), (column, calibration) in itertools.product(*sides.values()):
        if data.space == calibration.space:
            matrix[row, column] += data.vector() @ calibration.vector()
    return np.asarray(matrix + matrix.T)
