"""The rules for a calibrated channel.

Its noise shows in its *replicates*, channels that were learned from resampled calibration data.
The error of its local model does not show there, and comes from the residuals of that model.
What it assumes shows in neither, and is an error of a stated size or else a warning.
"""

import math

import numpy as np

from cirq_shallow_shadows._base._arrays import Floats
from cirq_shallow_shadows.uncertainty._budget import Budget
from cirq_shallow_shadows.uncertainty._components import (
    CALIBRATION,
    NOISE_MODEL,
    SHARED,
    Component,
    direction_of,
)
from cirq_shallow_shadows.uncertainty._record import CalibrationShifts, CommonShift, Unvouched
from cirq_shallow_shadows.uncertainty._statistics import norm

# A line falls short of errors that grow with the number of pairs, by up to half. So the part of a
# residual that is beyond two of its standard errors counts this much more.
_MARGIN_FOR_CURVATURE = 0.5


def calibration_errors(budget: Budget, *facts: CalibrationShifts) -> None:
    """Adds each calibration's noise, its model's error, and its covariance with the data."""
    for space in dict.fromkeys(fact.calibration for fact in facts):
        own = [fact for fact in facts if fact.calibration == space]
        shifts = np.sum([fact.shifts for fact in own], axis=0)
        residuals = np.sum([fact.residuals for fact in own], axis=0)
        noise, moved = (_deviations(values) for values in (shifts, residuals[1:-1]))
        scale = norm(residuals) or 1  # Squares of coefficients may leave the float range.
        model = scale * float(model_errors(residuals / scale))
        parts = [
            (CALIBRATION, norm(noise), noise),
            (NOISE_MODEL, model, np.append(residuals[[0, -1]], moved)),
        ]
        if (groups := own[0].groups) is not None and budget.record.influences is not None:
            # A replicate's shift is the influence of one group of circuits on the calibration. The
            # data's influences, summed over the same groups, give the correlation of the two.
            influences, is_shared = np.asarray(budget.record.influences), groups >= 0
            sums = np.bincount(groups[is_shared], influences[is_shared], len(shifts))
            share = norm(influences[is_shared]) / (norm(influences) or 1)
            parts.append((SHARED, share * budget.sample.stderr, _deviations(sums.astype(float))))
        for source, size, vector in parts:
            if (direction := direction_of(vector)) is not None:
                component = Component(source, space, size, direction, len(shifts) - 1)
                budget.components.append(component)


def common_shifts(budget: Budget, *facts: CommonShift) -> None:
    """Adds each with its sign, so that a cause cancels where it moves two values alike."""
    budget.components += [Component(*fact) for fact in facts if fact.size]


def unvouched(budget: Budget, *facts: Unvouched) -> None:
    """Warns of what could move the value by more than its error bar."""
    for message in dict.fromkeys(fact.message for fact in facts):
        if (size := abs(sum(f.size for f in facts if f.message == message))) > budget.stderr:
            budget.warnings.append(message.format(size))


def _deviations(shifts: Floats) -> Floats:
    """Returns replicates' shifts about their mean, scaled so that their squares add up."""
    return np.asarray((shifts - shifts.mean()) / math.sqrt(len(shifts)))


def model_errors(residuals: Floats) -> Floats:
    """Returns the standard error that a calibration's model leaves, given its stacked `Residuals`.

    It is at least the noise of the residuals, which could hide an error of that size.
    """
    size, noise = np.abs(residuals[0]), residuals[1:-1].std(axis=0)
    margin = _MARGIN_FOR_CURVATURE * np.maximum(0, size - 2 * noise)
    return np.asarray(np.hypot(np.maximum(noise, size + margin), residuals[-1]))
