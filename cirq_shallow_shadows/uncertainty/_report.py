"""From records to estimates: the table of rules, and the one place that warns of their findings."""

from collections.abc import Iterable

from cirq_shallow_shadows._base._checks import brief
from cirq_shallow_shadows._base._warnings import warn
from cirq_shallow_shadows.uncertainty import (
    _calibration_error,
    _few_shots,
    _rare_circuits,
    _record,
    _traces,
)
from cirq_shallow_shadows.uncertainty._budget import Budget, Rules
from cirq_shallow_shadows.uncertainty._estimate import Estimate
from cirq_shallow_shadows.uncertainty._record import Record, Remark


def _remarks(budget: Budget, *facts: Remark) -> None:
    for message, is_fault in facts:
        (budget.warnings if is_fault else budget.notes).append(message)


# Every source of error beyond the textbook one: a kind of fact, and the rule that judges it. They
# run in this order, and each sees the standard error that those above it have left.
RULES: Rules = (
    (_record.TermHits, _rare_circuits.rare_terms),
    (_record.MeasuredWeight, _rare_circuits.shortfall_of_weight),
    (_record.MeasuredWeight, _rare_circuits.masked_shortfall),
    (_record.ScoresAlone, _rare_circuits.unknown_tails),
    (_record.MeanOfScores, _rare_circuits.equal_scores),
    (_record.MeanOfScores, _rare_circuits.median_of_means),
    (_record.TermMeans, _few_shots.few_hits),
    (_record.CircuitScatter, _few_shots.circuit_scatter),
    (_record.FlippedBit, _few_shots.rule_of_three),
    (_record.TermMeans, _rare_circuits.unmeasured_terms),
    (_record.FittedLine, _rare_circuits.circuits_off_the_line),
    (_record.LinearPart, _traces.linear_parts),
    (_record.MissablePaulis, _traces.choice_of_circuits),
    (_record.Skewed, _traces.skewness),
    (_record.MixedStateNoise, _traces.mixed_state_floor),
    (_record.UnmeasuredPaulis, _traces.unmeasured_paulis),
    (_record.HigherMoment, _traces.growth_of_moment),
    (_record.CalibrationShifts, _calibration_error.calibration_errors),
    (_record.CommonShift, _calibration_error.common_shifts),
    (_record.UnevenReadout, _few_shots.uneven_readout),
    (_record.ClippedPurity, _traces.clipped_purities),
    (_record.MeanOfScores, _few_shots.flips_in_a_mean),
    (_record.Unvouched, _calibration_error.unvouched),
    (Remark, _remarks),
)


def estimates_of(records: Iterable[Record]) -> list[Estimate]:
    """Returns each record's estimate, with one warning for all that are unreliable."""
    estimates, faults = [], {}
    for index, record in enumerate(records):
        if record.circuits is None:
            estimates.append(Estimate(record.value, 0.0))
            continue
        budget = _judged(record)
        estimates.append(budget.estimate())
        if budget.warnings:
            faults[index] = " ".join(dict.fromkeys(budget.warnings))
    if faults:
        index, message = next(iter(faults.items()))
        which = f"The estimates at {brief(list(faults))} are unreliable. At {index}: "
        warn(message if len(estimates) == 1 else which + message)
    return estimates


def estimate_of(record: Record) -> Estimate:
    """Returns one record's estimate, and warns if it is unreliable."""
    return estimates_of([record])[0]


def warn_of(remarks: Iterable[Remark]) -> None:
    """Warns of the faults of a result that has no error bar, such as a density matrix."""
    if faults := dict.fromkeys(message for message, is_fault in remarks if is_fault):
        warn(" ".join(faults))


def _judged(record: Record) -> Budget:
    is_alone = record.sample is None and record.circuits is not None and len(record.circuits) == 1
    budget = Budget(record, [(Remark, _remarks)] if is_alone else RULES)
    if is_alone:
        budget.warnings.insert(
            0, "One circuit gives no error bar, whatever its repetitions. Collect more circuits."
        )
    if record.bias_bound and record.bias_bound > (stderr := budget.stderr) / 2:
        budget.warnings.append(
            f"The bias bound {record.bias_bound:.2g} rivals the error bar {stderr:.2g}. "
            "Pass a better inverse, from channel.inverse with a smaller tolerance."
        )
    return budget
