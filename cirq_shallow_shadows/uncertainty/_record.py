"""What every estimator hands over: a value, each unit's influence on it, and plain facts.

    scoring       estimators, entanglement        uncertainty
    scores    ->  Record                      ->  budget, interval, warnings -> Estimate

The influence values give the textbook error bar. A sample that missed its rare circuits looks fine
by them, so the facts say what is known beforehand, such as each term's hits against those expected.
An estimator states facts and draws no conclusion: `_report.RULES` has the rule for each kind.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Hashable, Iterable
from typing import Any, NamedTuple

import numpy as np

from cirq_shallow_shadows._base._arrays import Floats, Integers
from cirq_shallow_shadows.cliffords._paulis import Letters
from cirq_shallow_shadows.observables._forms import PauliTerms
from cirq_shallow_shadows.scoring._scores import ControlVariate, Tally
from cirq_shallow_shadows.uncertainty._sketch import Circuits
from cirq_shallow_shadows.uncertainty._statistics import effective_size, mean_influences, norm

NO_LIMITS = (-math.inf, math.inf)
# The space of sketches whose units have names of their own: circuits, or their shots.
CIRCUITS = "circuits"


class Blocks(NamedTuple):
    """The space of sketches whose units are blocks of circuits, with a checksum of the blocks."""

    checksum: int


class Sample(NamedTuple):
    """What an error bar needs of the influence values.

    Attributes:
        stderr: The root of the sum of their squares. It is infinite for a single circuit.
        num_effective: How many units carry the variance: N over the kurtosis.
        num_units: How many units there are.
        sketch: Their `sketch_of`, where the units are not the circuits.
        space: What those units are. Sketches can be compared within one space alone.
    """

    stderr: float
    num_effective: float
    num_units: float
    sketch: Floats | None = None
    space: Hashable = CIRCUITS

    @classmethod
    def of(cls, influences: Floats) -> Sample:
        stderr = math.inf if len(influences) == 1 else norm(influences)
        shares = influences / stderr if 0 < stderr < math.inf else np.zeros(0)
        return cls(stderr, effective_size(np.square(shares, out=shares)), len(influences))

    @classmethod
    def of_mean(cls, values: Floats) -> Sample:
        return cls.of(mean_influences(values))


@dataclasses.dataclass(frozen=True, eq=False)
class Record:
    """An estimator's result, before any judgement of it.

    Attributes:
        value: The estimate.
        circuits: Those that it rests on, or None for a constant.
        influences: Each circuit's influence value.
        sample: Stands in for `influences` where the unit is a shot or a block of circuits.
        facts: Any number of the tuples below.
        subject: A checksum of what was estimated. With the data's, it tells which floors are one.
        bias_bound: As in `Estimate`.
        curvature: As in `Estimate`. The influences and facts are still those of first order.
        limits: As in `Estimate`.
    """

    value: float
    circuits: Circuits | None = None
    influences: Floats | None = None
    sample: Sample | None = None
    facts: tuple[Any, ...] = ()
    subject: int = 0
    bias_bound: float = 0.0
    curvature: float = 0.0
    limits: tuple[float, float] = NO_LIMITS

    def with_facts(self, *facts: Any) -> Record:
        return dataclasses.replace(self, facts=self.facts + facts) if facts else self


def delta_method(value: float, slopes: Iterable[tuple[float, Record]]) -> Record:
    """Returns the record of a function of records of the same `circuits`, to first order.

    Nothing is judged before they are combined, so errors that cancel widen nothing.

    Args:
        value: The function's value.
        slopes: Its derivative by each record, and that record. The facts must have `scaled`.
    """
    terms = list(slopes)
    return Record(
        value,
        terms[0][1].circuits,
        np.sum([slope * np.asarray(record.influences) for slope, record in terms], axis=0),
        facts=tuple(fact.scaled(slope) for slope, record in terms for fact in record.facts),
        subject=hash(tuple(record.subject for _, record in terms)),
    )


def linear_combination(terms: Iterable[tuple[float, Record]]) -> Record:
    """Returns `delta_method` for a weighted sum."""
    listed = list(terms)
    return delta_method(sum(weight * record.value for weight, record in listed), listed)


# Facts of any estimate.


class CalibrationShifts(NamedTuple):
    """How a calibration's errors move the value.

    Attributes:
        calibration: A checksum that is equal for equal calibrations.
        shifts: The value's shift under each replicate.
        residuals: The same for each row of the model's `Residuals`: its value, each replicate's
            shift of that, and what is unresolved.
        groups: For each circuit of the record, the replicate whose group holds that very circuit,
            or -1. It is None if the calibration ran none of them.
    """

    calibration: int
    shifts: Floats
    residuals: Floats
    groups: Integers | None

    def scaled(self, slope: float) -> CalibrationShifts:
        return self._replace(shifts=slope * self.shifts, residuals=slope * self.residuals)


class CommonShift(NamedTuple):
    """An error of a known size, with one cause for many estimates.

    Attributes:
        source: Its key in the budget.
        cause: Is equal where the cause is.
        size: The value's shift for one standard deviation of that cause.
    """

    source: str
    cause: Hashable
    size: float

    def scaled(self, slope: float) -> CommonShift:
        return self._replace(size=slope * self.size)


class Unvouched(NamedTuple):
    """How far something that was not measured would move the value, if it had a usual size.

    Attributes:
        message: Says so, with a field for the size.
        size: The shift.
    """

    message: str
    size: float

    def scaled(self, slope: float) -> Unvouched:
        return self._replace(size=slope * self.size)


class Remark(NamedTuple):
    """A proviso for the notes, or a fault that no wider error bar can mend, which also warns."""

    message: str
    is_fault: bool = False

    def scaled(self, _slope: float) -> Remark:
        return self


class FlippedBit(NamedTuple):
    """The most that one flipped bit of one shot could move the value."""

    step: float


# Facts of a mean over circuits.


class TermHits(NamedTuple):
    """How often Pauli terms were measured, with so many repetitions, against the `expected` N·t.

    If `is_whole`, they are all of the observable, and not only its largest terms.
    """

    tally: Tally
    expected: Floats
    repetitions: int
    is_whole: bool


class MeasuredWeight(NamedTuple):
    """How much each circuit measured of an observable, and its `mean` score, or of a part of it."""

    control: ControlVariate
    mean: float | None = None


class ScoresAlone(NamedTuple):
    """Each circuit's score, where nothing is known beforehand but `Scores.unit`."""

    values: Floats
    unit: float


class MeanOfScores(NamedTuple):
    """The value is a mean of scores of about this size, or a median `offset` from that mean."""

    size: float
    repetitions: int
    offset: float | None = None


# Facts of estimators that take out the variance from the choice of circuits.


class TermMeans(NamedTuple):
    """A sum of each term's mean over the circuits that measured it.

    Attributes:
        terms: The observable.
        gains: Each term's factor in the sum, which is its coefficient with the noise correction.
        hits: How many circuits measured it.
        means: Its mean outcome in them, or 0.
        repetitions: The shots of a circuit.
        is_designed: Whether the circuits were chosen, and not drawn.
    """

    terms: PauliTerms
    gains: Floats
    hits: Integers
    means: Floats
    repetitions: int
    is_designed: bool = False


class FittedLine(NamedTuple):
    """A fidelity that is read off a line through the scores, against a control variate.

    Attributes:
        controls: That variate's value for each circuit.
        is_blind: Whether some error on one qubit would have changed no circuit's outcomes.
    """

    controls: Floats
    is_blind: bool


class CircuitScatter(NamedTuple):
    """How designed circuits differ on the terms that several of them measured.

    Attributes:
        observed: The standard error of those terms, with the circuit as the unit.
        expected: The same with the shot as the unit.
        degrees: The degrees of freedom of `observed`.
    """

    observed: float
    expected: float
    degrees: float


class UnevenReadout(NamedTuple):
    """What a readout that misreads 1 more often than 0 may do to a designed estimate.

    Write λ for the difference of those two rates over their mean, which is 1 for 1% against 3%.

    Attributes:
        size: The standard error that it adds at λ = 1.
        score: The slope at λ = 0 of the log-likelihood of how a term's circuits differ.
        information: Its curvature. It is 0 if no term was measured under two patterns of signs.
    """

    size: float
    score: float
    information: float


# Facts of estimates that are not linear in the state.


class LinearPart(NamedTuple):
    """To first order the value errs as a Pauli sum does, on data whose unit is not the circuit.

    Attributes:
        key: Is equal for equal data and channels, whose sums are added before they are judged.
        letters: The sum's strings.
        coefficients: The value's derivative by each ⟨P⟩.
        record_of: Estimates a sum on that data.
    """

    key: Hashable
    letters: Letters
    coefficients: Floats
    record_of: Callable[[PauliTerms], Record]

    def scaled(self, slope: float) -> LinearPart:
        return self._replace(coefficients=slope * self.coefficients)


class MissablePaulis(NamedTuple):
    """Paulis that were measured and might have been missed, which no single circuit shows.

    Attributes:
        checksum: Of the circuits and the Paulis. Equal ones are missed together.
        shifts: The standard deviation that each one's absence or presence gives the value.
    """

    checksum: int
    shifts: Floats

    def scaled(self, slope: float) -> MissablePaulis:
        return self._replace(shifts=slope * self.shifts)


class MixedStateNoise(NamedTuple):
    """The standard error on the maximally mixed state, where it is all of second order."""

    stderr: float

    def scaled(self, slope: float) -> MixedStateNoise:
        return MixedStateNoise(abs(slope) * self.stderr)


class UnmeasuredPaulis(NamedTuple):
    """What Paulis of a subset that no circuit measured may do to a trace, such as a purity.

    Attributes:
        amount: How far they may plausibly move the value.
        trace: The size of the trace itself.
        unit: How far a change of 1 in the trace moves the value.
        hits: How many circuits are expected to measure the rarest Pauli.
        num_circuits: Out of how many.
        num_qubits: The size of the subset.
    """

    amount: float
    trace: float
    unit: float
    hits: float
    num_circuits: int
    num_qubits: int

    def scaled(self, slope: float) -> UnmeasuredPaulis:
        return self._replace(amount=abs(slope) * self.amount, unit=abs(slope) * self.unit)


class Skewed(NamedTuple):
    """The value is made of squares, so that rare circuits can only raise it."""

    def scaled(self, _slope: float) -> Skewed:
        return self


class HigherMoment(NamedTuple):
    """The value is a product of three or more estimates, whose error grows with it."""


class ClippedPurity(NamedTuple):
    """A purity that the value was made from, after clipping it to its physical range.

    Attributes:
        purity: Its own record.
        clipped: What was used.
        lowest: The least that it can be, 2^-k.
        subject: What it is the purity of, if the value divides by it.
    """

    purity: Record
    clipped: float
    lowest: float
    subject: str | None = None
