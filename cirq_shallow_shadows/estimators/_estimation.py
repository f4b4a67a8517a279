"""The public functions that estimate observables."""

import concurrent.futures
from collections.abc import Iterable
from typing import get_args

from cirq_shallow_shadows._base._arrays import Floats
from cirq_shallow_shadows._base._checks import as_integer, brief, check_type
from cirq_shallow_shadows._base._parallel import check_executor
from cirq_shallow_shadows.calibration._calibration import own_channel
from cirq_shallow_shadows.calibration._response import Response
from cirq_shallow_shadows.calibration._spectrum import CalibratedSpectrum
from cirq_shallow_shadows.channel._channel import (
    InverseChannel,
    MeasurementChannel,
    channel_for,
    fit_of,
    spectrum_of,
)
from cirq_shallow_shadows.ensembles._ensemble import Ensemble, wiring_of
from cirq_shallow_shadows.ensembles._requests import check_random
from cirq_shallow_shadows.estimators._designed import designed_records, pauli_sum_of
from cirq_shallow_shadows.estimators._methods import Method, records_of, terms_to_match
from cirq_shallow_shadows.observables._parsing import Observable, as_form, as_list
from cirq_shallow_shadows.observables._projector import Projector
from cirq_shallow_shadows.observables._states import State
from cirq_shallow_shadows.scoring._routing import scores_of
from cirq_shallow_shadows.scoring._scores import Job
from cirq_shallow_shadows.shadows._shadow import Shadow, data_of
from cirq_shallow_shadows.uncertainty._estimate import Estimate
from cirq_shallow_shadows.uncertainty._record import Remark
from cirq_shallow_shadows.uncertainty._report import estimates_of, warn_of
from cirq_shallow_shadows.uncertainty._sketch import Circuits

# Enough for a median to ignore a few outliers, while each batch's mean stays near normal.
_DEFAULT_BATCHES = 10
_IDEAL_INVERSE = Remark(
    "The inverse is that of the ideal channel, so the shadow's calibration is not used. Pass "
    "calibrate(shadow).inverse(), or for raw values channel=inverse.channel too.",
    is_fault=True,
)


def estimate(
    shadow: Shadow,
    observable: Observable,
    *,
    method: Method = "mean",
    num_batches: int | None = None,
    channel: MeasurementChannel | None = None,
    inverse: InverseChannel | None = None,
    executor: concurrent.futures.Executor | None = None,
) -> Estimate:
    """Estimates the expectation value of an observable, by Section IV of the paper.

    Args:
        shadow: The data.
        observable: A Pauli string or sum of Cirq or stim, a `cirq.ProjectorString` or
            `cirq.ProjectorSum`, a quimb `MatrixProductOperator`, a `Projector` or a `Hermitian`.
        method: "auto" takes the better of "mean" and "matched" for each observable, and is the one
            to use. "mean" is the paper's unbiased estimator, and "median_of_means" resists
            outliers. "matched" takes out the variance from the choice of circuits, and is far more
            precise when repetitions are many. It averages each term of a Pauli sum over the
            circuits that measured it (a ratio estimator), and corrects a `Projector`'s value by
            what the same circuits would have given on its own state (a control variate).
        num_batches: For "median_of_means" alone; 10 by default.
        channel: A noisy or calibrated channel. By default it is the shadow's own calibration if
            it has one, and else the ideal channel. `MeasurementChannel(ensemble)` gives raw values.
        inverse: Its v replaces 1/t. Without it the fastest route is taken, and an inverse is
            fitted only if that route needs one.
        executor: Runs the work, split by circuits, in place of this machine's cores. The numbers
            are the same.

    Returns:
        The value and its error bar.

    Raises:
        ValueError: If the observable is not Hermitian or acts on other qubits, if the method does
            not serve it, or if it needs random circuits and the shadow's were designed.
        TooLargeError: If its route would pass the limit on memory or time.

    Warns:
        UnreliableEstimateWarning: If the data cannot support the error bar.

    Examples:
        >>> a, b = cirq.LineQubit.range(2)
        >>> bell = cirq.Circuit(cirq.H(a), cirq.CNOT(a, b))
        >>> shadow = css.simulate(bell, css.Brickwork([a, b], 1), num_circuits=50_000, seed=1)
        >>> round(css.estimate(shadow, cirq.Y(a) * cirq.Y(b)).value, 1)
        -1.0
    """
    return estimate_many(
        shadow,
        [observable],
        method=method,
        num_batches=num_batches,
        channel=channel,
        inverse=inverse,
        executor=executor,
    )[0]


def estimate_many(
    shadow: Shadow,
    observables: Observable | Iterable[Observable],
    *,
    method: Method = "mean",
    num_batches: int | None = None,
    channel: MeasurementChannel | None = None,
    inverse: InverseChannel | None = None,
    executor: concurrent.futures.Executor | None = None,
) -> list[Estimate]:
    """Estimates several observables, sharing the work. The options are those of `estimate`.

    Returns:
        One estimate for each observable. A single observable, even a sum, gives a list of one.
    """
    job = job_for(shadow, channel, inverse, executor=executor)
    num_batches = checked_batches(method, num_batches, len(shadow))
    listed = as_list(observables)
    if not data_of(shadow).settings.is_designed:
        return estimates_of(records_of(job, listed, method, num_batches))
    # On designed circuits "mean", "matched" and "auto" are the same.
    if method == "median_of_means":
        check_random(shadow.settings, 'method="median_of_means"')
    if inverse is not None:
        check_random(shadow.settings, "An inverse of the channel")
    return estimates_of(designed_records(job, [pauli_sum_of(each, job.wiring) for each in listed]))


def fidelity(
    shadow: Shadow,
    state: State,
    *,
    method: Method = "mean",
    num_batches: int | None = None,
    channel: MeasurementChannel | None = None,
    inverse: InverseChannel | None = None,
    executor: concurrent.futures.Executor | None = None,
) -> Estimate:
    """Estimates `⟨ψ|ρ|ψ⟩` for a pure state ψ. This is `estimate(shadow, Projector(state), ...)`.

    Pass `method="auto"`: with many repetitions its error is many times smaller than the default's.

    Examples:
        >>> qubits = cirq.LineQubit.range(4)
        >>> ghz = cirq.Circuit(cirq.H(qubits[0]), map(cirq.CNOT, qubits, qubits[1:]))
        >>> shadow = css.simulate(ghz, css.Brickwork(qubits, 2), num_circuits=20_000, seed=1)
        >>> round(css.fidelity(shadow, ghz).value, 1)
        1.0
        >>> few = css.simulate(ghz, shadow.ensemble, num_circuits=200, repetitions=500, seed=2)
        >>> round(css.fidelity(few, ghz, method="auto").value, 3)
        1.0
    """
    check_type("shadow", shadow, Shadow)
    check_random(data_of(shadow).settings, "fidelity")
    return estimate(
        shadow,
        state if isinstance(state, Projector) else Projector(state),
        method=method,
        num_batches=num_batches,
        channel=channel,
        inverse=inverse,
        executor=executor,
    )


def snapshot_values(
    shadow: Shadow,
    observable: Observable,
    *,
    channel: MeasurementChannel | None = None,
    inverse: InverseChannel | None = None,
) -> Floats:
    """Returns each shot's own estimate `⟨b|U M⁻¹(O) U†|b⟩`, of shape (circuits, repetitions).

    Repetitions of one circuit are correlated: average them before taking an error bar.
    """
    job = job_for(shadow, channel, inverse, per_shot=True)
    check_random(data_of(shadow).settings, "snapshot_values")
    forms = [as_form(observable, job.wiring.positions)]
    response = Response(job, Circuits.of(shadow))
    warn_of(response.remarks(*response.assess_forms(forms)))
    (scores,) = scores_of(job, forms)
    return scores.values + scores.constant


def job_for(
    shadow: Shadow,
    channel: MeasurementChannel | None,
    inverse: InverseChannel | None = None,
    *,
    per_shot: bool = False,
    executor: concurrent.futures.Executor | None = None,
) -> Job:
    """Checks the data and options that all estimators take, and returns them as one job."""
    check_type("shadow", shadow, Shadow)
    check_executor(executor)
    if not len(shadow):
        raise ValueError("The shadow has no circuits to estimate from.")
    if inverse is not None:
        check_type("inverse", inverse, InverseChannel)
        if inverse.ensemble != shadow.ensemble:
            raise ValueError(
                f"The inverse belongs to another ensemble: {inverse.ensemble!r}, not "
                f"{shadow.ensemble!r}."
            )
        if channel is not None and channel != inverse.channel:
            raise ValueError("The inverse is that of another channel. Use channel.inverse().")
        if (
            channel is None
            and shadow.has_calibration
            and spectrum_of(inverse.channel).damping is None
        ):
            warn_of([_IDEAL_INVERSE])
        channel = inverse.channel
    if channel is None:
        channel = own_channel(shadow)
    spectrum = spectrum_of(channel_for(shadow.ensemble, channel))
    if isinstance(spectrum, CalibratedSpectrum):
        shadow = spectrum.served(shadow)
    return Job(shadow, spectrum, None if inverse is None else fit_of(inverse), per_shot, executor)


def checked_batches(method: str, num_batches: int | None, num_circuits: int) -> int | None:
    """Checks the method, and returns its number of batches, which only the median has."""
    if method not in get_args(Method):
        raise ValueError(f"Unknown method {brief(method)}: choose one of {get_args(Method)}.")
    if method != "median_of_means":
        if num_batches is not None:
            raise ValueError(f'num_batches is for method="median_of_means", not {method!r}.')
        return None
    count = as_integer(
        "num_batches", _DEFAULT_BATCHES if num_batches is None else num_batches, minimum=1
    )
    if count > num_circuits:
        raise ValueError(f"num_batches is {count}, more than the {num_circuits} circuits.")
    return count


def check_estimable(
    observables: list[Observable], ensemble: Ensemble, method: str, num_circuits: int
) -> None:
    """Raises what `estimate_many` would for its arguments, before the data is paid for."""
    checked_batches(method, None, num_circuits)
    for observable in observables:
        form = as_form(observable, wiring_of(ensemble).positions)
        if method == "matched" and not isinstance(observable, Projector):
            terms_to_match(observable, form)
