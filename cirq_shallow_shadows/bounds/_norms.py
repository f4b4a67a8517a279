"""The public functions for shadow norms and variances."""

import contextlib
import math
from typing import get_args

from cirq_shallow_shadows._base._checks import as_integer, brief, check_type
from cirq_shallow_shadows._base._limits import TooLargeError
from cirq_shallow_shadows._base._warnings import warn
from cirq_shallow_shadows.bounds._budgets import USUAL_SECONDS
from cirq_shallow_shadows.bounds._in_state import exact_second_moment, exact_variance, variance_in
from cirq_shallow_shadows.bounds._known_state import KnownState
from cirq_shallow_shadows.bounds._norm_bounds import NormBounds
from cirq_shallow_shadows.bounds._sampling import sampled_variance
from cirq_shallow_shadows.bounds._structure import constant_of
from cirq_shallow_shadows.bounds._worst_case import (
    NormMethod,
    by_method,
    for_any_state,
    unknown,
    worst_case,
)
from cirq_shallow_shadows.channel._channel import MeasurementChannel, channel_for, spectrum_of
from cirq_shallow_shadows.ensembles._ensemble import Ensemble, wiring_of
from cirq_shallow_shadows.observables._parsing import Observable, as_form
from cirq_shallow_shadows.observables._states import State
from cirq_shallow_shadows.scoring._simplifying import simplified


def squared_shadow_norm(
    observable: Observable,
    ensemble: Ensemble,
    *,
    state: State | None = None,
    method: NormMethod = "auto",
    channel: MeasurementChannel | None = None,
) -> NormBounds:
    """Encloses the second moment of one snapshot's estimate, which bounds its variance.

    Args:
        observable: Anything that `estimate` takes. Its identity part is included.
        ensemble: The random circuits.
        state: If given, the bounds are on the value in this state, and not on the worst case.
        method: "auto" gives the tightest bounds that it can afford, at any size. "exact" gives the
            value itself (Theorems 7 and 11 of the paper). "triangle" and "frobenius" give the
            paper's upper bounds (Theorem 9 and Lemma 10).
        channel: A noisy or calibrated channel, in place of the ideal one.

    Returns:
        The bounds. Where "auto" can afford none that is of use, it samples, and `is_sampled` and
        `method` say so.

    Raises:
        TooLargeError: If a named method would pass the limit on memory or time.

    Examples:
        >>> qubits = cirq.LineQubit.range(4)
        >>> pauli = cirq.X(qubits[0]) * cirq.Y(qubits[1])
        >>> print(css.squared_shadow_norm(pauli, css.Brickwork(qubits, depth=1)))
        5, locally scrambled 5 (exact)
    """
    if method not in get_args(NormMethod):
        raise ValueError(f"Unknown method {brief(method)}: choose one of {get_args(NormMethod)}.")
    check_type("ensemble", ensemble, Ensemble)
    spectrum = spectrum_of(channel_for(ensemble, channel))
    try:
        form = simplified(as_form(observable, wiring_of(ensemble).positions))
    except TooLargeError as error:
        if method != "auto":
            raise
        return unknown(error)
    known = None if state is None else KnownState(state, wiring_of(ensemble))
    if known is not None and method == "exact":
        return exact_second_moment(form, spectrum, known, math.inf)
    if known is not None and method == "auto":
        with contextlib.suppress(TooLargeError):
            return exact_second_moment(form, spectrum, known, 2 * USUAL_SECONDS)
        with contextlib.suppress(TooLargeError):
            if (in_state := sampled_variance(form, spectrum, known, 1, USUAL_SECONDS)).is_resolved:
                return in_state.second_moment(constant_of(form))
    if method == "auto":
        bounds = worst_case(form, spectrum, USUAL_SECONDS)
    else:
        bounds = by_method(form, spectrum, method)
    return bounds if known is None else for_any_state(bounds)


def variance(
    observable: Observable,
    ensemble: Ensemble,
    state: State,
    *,
    repetitions: int = 1,
    channel: MeasurementChannel | None = None,
) -> float:
    """Returns the variance of one circuit's mean. With N circuits, `stderr` is √(variance / N).

    It is exact for an observable whose terms can be listed, and otherwise as exact as the inverse
    that the contraction uses, whose error is at most 0.1% on each coefficient. Where that would
    take more than about 20 seconds, as for a fidelity on a large grid, it is sampled from simulated
    snapshots, to within 5 to 20% and the same on every call. `compare` with `state` gives it
    too, and says how it was found.

    Args:
        observable: Anything that `estimate` takes.
        ensemble: The random circuits.
        state: Anything that `simulate` takes.
        repetitions: The shots of each circuit.
        channel: A noisy channel, which both the data and the estimator are taken to have.

    Raises:
        TooLargeError: If it can be neither computed nor sampled within the limits.

    Warns:
        UnreliableEstimateWarning: If the tails are too heavy to sample. The result is then too low.

    Examples:
        >>> qubit = cirq.LineQubit(0)
        >>> ensemble = css.Brickwork([qubit], depth=0)
        >>> round(css.variance(cirq.Z(qubit), ensemble, [1, 0], repetitions=1000), 9)
        2.0
    """
    check_type("ensemble", ensemble, Ensemble)
    repetitions = as_integer("repetitions", repetitions, minimum=1)
    spectrum, wiring = spectrum_of(channel_for(ensemble, channel)), wiring_of(ensemble)
    known, form = KnownState(state, wiring), simplified(as_form(observable, wiring.positions))
    try:
        in_state = variance_in(form, spectrum, known, repetitions, USUAL_SECONDS)
    except TooLargeError:
        return exact_variance(form, spectrum, known, repetitions, math.inf).repeated.value
    if not in_state.is_resolved:
        with contextlib.suppress(TooLargeError):
            return exact_variance(form, spectrum, known, repetitions, math.inf).repeated.value
        least = max(in_state.repeated.value, in_state.locally_scrambled / repetitions)
        warn(
            f"The variance was {in_state.method}, so it may be far above {least:.3g}. "
            "Use an ensemble that scrambles more: see recommend."
        )
        return least
    return in_state.repeated.value
