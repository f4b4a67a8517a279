"""The error budget of one record, as the rules fill it in."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Hashable, Sequence

import numpy as np

from cirq_shallow_shadows._base._arrays import Floats
from cirq_shallow_shadows.uncertainty._components import (
    SAMPLING,
    Component,
    direction_of,
    errors_by_source,
    stderr_of,
)
from cirq_shallow_shadows.uncertainty._delta_method import Variable
from cirq_shallow_shadows.uncertainty._estimate import Estimate, estimate_from
from cirq_shallow_shadows.uncertainty._record import Record, Sample
from cirq_shallow_shadows.uncertainty._sketch import Circuits, sketch_of, unrelated_sketch
from cirq_shallow_shadows.uncertainty._statistics import kurtosis_degrees, share_of_degrees

# Terms that can move the value by less than this share of the error bar are ignored.
NEGLIGIBLE = 0.1
# What was not measured warns once it passes this many standard errors of what was.
LOUD = 2

MORE = "Collect more circuits, or choose a depth that suits the observable."

Rules = Sequence[tuple[type, Callable[..., None]]]


class Budget:
    """The textbook error of a record, and what each rule adds to it or warns of.

    Attributes:
        record: The estimator's result.
        rules: Each kind of fact with its rule, which gets the budget and all facts of that kind.
        sample: The textbook error.
        degrees: The degrees of freedom of all that is estimated from the sample.
        components: Errors that have a space of their own, such as a calibration's.
        warnings: Why the error bar cannot be trusted.
        notes: Provisos that need no warning.
    """

    def __init__(self, record: Record, rules: Rules) -> None:
        self.record, self.rules = record, rules
        self.sample = record.sample or Sample.of(np.asarray(record.influences))
        self.degrees = kurtosis_degrees(self.sample.num_effective, self.sample.num_units)
        self.components: list[Component] = []
        self.warnings: list[str] = []
        self.notes: list[str] = []
        # By source, whether it follows the sample, and whether it is estimated from that.
        self._added: dict[tuple[str, bool, bool], float] = {}
        for kind, rule in rules:
            if facts := self.facts(kind):
                rule(self, *facts)

    def facts(self, kind: type) -> list:  # type: ignore[type-arg]
        return [fact for fact in self.record.facts if type(fact) is kind]

    @property
    def stderr(self) -> float:
        """The standard error so far."""
        others = errors_by_source(self.components).values() if self.components else ()
        return math.hypot(self.sample.stderr, *self._added.values(), *others)

    def add(
        self, source: str, size: float, *, follows: bool = False, estimated: bool = False
    ) -> None:
        """Adds a variance, in quadrature.

        Args:
            source: Its key in the budget.
            size: Its standard error.
            follows: Whether it comes from the same circuits as the sample's error. Two estimates
                then share it as far as their samples are correlated. Otherwise it belongs to this
                observable on this data alone.
            estimated: Whether the sample gave its size, so that `degrees` holds for it too.
                Otherwise it counts as known.
        """
        if size:
            key = source, follows, estimated
            self._added[key] = math.hypot(self._added.get(key, 0.0), size)

    @property
    def circuits(self) -> Circuits:
        assert self.record.circuits is not None
        return self.record.circuits

    @functools.cached_property
    def own_direction(self) -> Floats:
        """That of an error which belongs to this observable on this data alone."""
        return unrelated_sketch(hash((self.circuits.fingerprint, self.record.subject)))

    def estimate(self) -> Estimate:
        """Returns the record's estimate. It gives no warning, but has each among its notes."""
        record, components = self.record, self.all_components()
        if record.curvature or math.isfinite(record.limits[1] - record.limits[0]):
            whole = stderr_of(components)
            shown = math.log1p(c * whole) / c if (c := record.curvature) else whole
            factor = min(shown, record.limits[1] - record.limits[0]) / whole if whole else 1
            components = [component.scaled(factor) for component in components]
        notes = tuple(dict.fromkeys(self.warnings + self.notes))
        variable = Variable(
            float(record.value), tuple(components), record.bias_bound, notes, record.curvature
        )
        return estimate_from(variable, record.limits)

    def all_components(self) -> list[Component]:
        return self._sampled() + self.components

    def _sampled(self) -> list[Component]:
        """Returns the components of the sample's error and of all that `add` was given."""
        record, sample = self.record, self.sample
        sketch = sample.sketch
        if sketch is None:
            sketch = sketch_of(self.circuits.names, np.asarray(record.influences))
        own, direction = self.own_direction, direction_of(sketch)
        along = own if direction is None else direction
        parts: list[tuple[str, Hashable, float, Floats, bool]] = [
            (SAMPLING, sample.space, sample.stderr, along, True)
        ]
        for (source, follows, estimated), size in self._added.items():
            parts.append((source, (follows, estimated), size, along if follows else own, estimated))
        whole = math.hypot(*(size for _, _, size, _, estimated in parts if estimated))
        components = []
        for source, space, size, vector, estimated in parts:
            degrees = share_of_degrees(self.degrees, size, whole) if estimated else math.inf
            components.append(Component(source, space, size, vector, degrees, self.circuits.ranges))
        return components
