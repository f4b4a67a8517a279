"""How many circuits an error bar needs."""

import contextlib
import dataclasses
import math
from collections.abc import Iterable
from typing import Any, ClassVar, Literal, NamedTuple

import numpy as np

from cirq_shallow_shadows._base._checks import as_confidence, as_integer, as_real, check_type
from cirq_shallow_shadows._base._json import JsonValue
from cirq_shallow_shadows._base._limits import TooLargeError
from cirq_shallow_shadows._base._parallel import progress_bar
from cirq_shallow_shadows._base._warnings import warn
from cirq_shallow_shadows.bounds import _structure
from cirq_shallow_shadows.bounds._budgets import seconds_for_each
from cirq_shallow_shadows.bounds._in_state import variance_in
from cirq_shallow_shadows.bounds._known_state import KnownState, own_state
from cirq_shallow_shadows.bounds._moments import Moments
from cirq_shallow_shadows.bounds._state_variance import StateVariance
from cirq_shallow_shadows.bounds._worst_case import traceless_worst_case
from cirq_shallow_shadows.channel._channel import MeasurementChannel, channel_for, spectrum_of
from cirq_shallow_shadows.ensembles._ensemble import Ensemble, wiring_of
from cirq_shallow_shadows.inversion._bias import bias_of_mps
from cirq_shallow_shadows.inversion._inverse import inverse_of
from cirq_shallow_shadows.observables._forms import PauliTerms
from cirq_shallow_shadows.observables._parsing import (
    Form,
    Observable,
    as_form,
    as_list,
    as_pauli_mps,
)
from cirq_shallow_shadows.observables._states import State
from cirq_shallow_shadows.planning._counts import guaranteed_count, normal_count
from cirq_shallow_shadows.scoring._choice import Choice, Route, choose_route
from cirq_shallow_shadows.scoring._mps_route import inverse_for
from cirq_shallow_shadows.scoring._simplifying import simplified
from cirq_shallow_shadows.walks._spectrum import Spectrum

# A plan for a state takes its variance times this, since means are only nearly normal.
_MARGIN = 1.25
# A sampled variance has the margin of its own interval, up to this. Beyond it the interval is wide
# for circuits so rare that they decide no confidence of ordinary size.
_MARGIN_IF_SAMPLED = 1.6


@dataclasses.dataclass(frozen=True, repr=False)
class Plan(JsonValue):
    """A number of circuits, and the options of `estimate` that it holds for.

    Attributes:
        num_circuits: How many circuits to collect.
        method: "mean" or "median_of_means".
        num_batches: The number of batches, or None for the mean.
        repetitions: The shots of each circuit. More never hurt.
        is_for_state: Whether it holds for one given state, and not for every state.
        is_sampled: Whether it rests on a sampled variance, and not on a bound.
    """

    _NEWEST_JSON_VERSION: ClassVar[int] = 2

    num_circuits: int
    method: Literal["mean", "median_of_means"]
    num_batches: int | None = None
    repetitions: int = 1
    is_for_state: bool = False
    is_sampled: bool = False

    def _additions(self) -> dict[str, Any]:
        """Returns the fields that version 1 of the JSON lacks, where they are not the default."""
        pairs = ((field, getattr(self, field.name)) for field in dataclasses.fields(self)[3:])
        return {field.name: value for field, value in pairs if value != field.default}

    def _json_version(self) -> int:
        return 2 if self._additions() else 1

    def _json_fields(self) -> dict[str, Any]:
        first = {name: getattr(self, name) for name in ("num_circuits", "method", "num_batches")}
        return first | self._additions()

    def __repr__(self) -> str:
        first = f"{self.num_circuits}, {self.method!r}, {self.num_batches}"
        rest = "".join(f", {name}={value}" for name, value in self._additions().items())
        return f"cirq_shallow_shadows.Plan({first}{rest})"

    def __str__(self) -> str:
        count = self.num_circuits
        text = f"{count:,} circuits" if count < 10**15 else f"{count:.2e} circuits"
        text += f" × {self.repetitions:,} repetitions" if self.repetitions > 1 else ""
        text += f", with the median of {self.num_batches} means" if self.num_batches else ""
        text += "" if self.num_batches else ", with the mean"
        text += ", for the given state" if self.is_for_state else ""
        return text + (", from a sampled variance" if self.is_sampled else "")


def plan(
    observables: Observable | Iterable[Observable],
    ensemble: Ensemble,
    *,
    error: float,
    confidence: float = 0.95,
    channel: MeasurementChannel | None = None,
    state: State | None = None,
    repetitions: int = 1,
) -> Plan:
    """Returns how many circuits put all estimates within an error at once.

    Without `state` it is a guarantee for every state, and typically 3 to 6 times what is needed.
    Three valid arguments are tried, and the one that needs the fewest circuits wins: Chebyshev's
    and Bernstein's inequalities for the mean, and Cantelli's for the median of means.

    With `state` it takes that state's variance, and the normal distribution with a margin. That is
    within twice what is needed, and is an expectation and no proof.

    Args:
        observables: One observable or several.
        ensemble: The random circuits.
        error: The largest absolute error.
        confidence: The least probability that no estimate errs by more.
        channel: A noisy channel, which both the data and the estimator are taken to have.
        state: The state that will be measured, as `simulate` takes it.
        repetitions: The shots of each circuit. In the worst state they hardly help, but for
            averaging out the noise on a stabilizer fidelity.

    Returns:
        The plan. It says whether it is for one state, and whether a variance had to be sampled.

    Raises:
        ValueError: If there are no observables, or no finite plan is within reach.

    Examples:
        >>> qubits = cirq.LineQubit.range(4)
        >>> observables, ensemble = list(map(cirq.Z, qubits)), css.Brickwork(qubits, 0)
        >>> print(css.plan(observables, ensemble, error=0.1))
        3,181 circuits, with the mean
        >>> print(css.plan(observables, ensemble, error=0.1, state=cirq.Circuit()))
        1,623 circuits, with the mean, for the given state
    """
    if not 0 < as_real("error", error) < math.inf:
        raise ValueError(f"error must be positive and finite, got {error}.")
    risk = 1 - as_confidence(confidence)
    repetitions = as_integer("repetitions", repetitions, minimum=1)
    check_type("ensemble", ensemble, Ensemble)
    spectrum, forms = spectrum_of(channel_for(ensemble, channel)), forms_of(observables, ensemble)
    known = None if state is None else KnownState(state, wiring_of(ensemble))
    question = _Question(spectrum, known, repetitions, float(error), seconds_for_each(len(forms)))
    needs = []
    with progress_bar(len(forms), "planning", "observable") as bar:
        for form in forms:
            needs.append(_need(simplified(form), question))
            bar.update()
    bounds, reaches, variances, jumps, are_sampled = np.array(needs, float).T
    count = guaranteed_count(bounds, reaches, risk)
    if known is not None:
        count = normal_count(variances, jumps, risk, count)
    method: Literal["mean", "median_of_means"] = "median_of_means" if count.num_batches else "mean"
    marks = known is not None, bool(are_sampled.any())
    return Plan(count.num_circuits, method, count.num_batches, repetitions, *marks)


def forms_of(observables: Observable | Iterable[Observable], ensemble: Ensemble) -> list[Form]:
    """Returns the forms of one or more observables, not yet simplified."""
    forms = [as_form(each, wiring_of(ensemble).positions) for each in as_list(observables)]
    if not forms:
        raise ValueError("There are no observables: at least one is needed.")
    return forms


class _Question(NamedTuple):
    spectrum: Spectrum
    state: KnownState | None
    repetitions: int
    error: float
    seconds: float


class _Need(NamedTuple):
    """What one observable asks of a plan, in units of the error that is left after any bias.

    Attributes:
        bound: At least the variance of one circuit's mean.
        reach: At least the distance of any such mean from its expectation.
        variance: What the normal distribution is given for the variance.
        jump: The typical size of the values that carry the variance.
        is_sampled: Whether the variance comes from samples.
    """

    bound: float
    reach: float
    variance: float
    jump: float
    is_sampled: bool


def _need(form: Form, question: _Question) -> _Need:
    choice = choose_route(form, question.spectrum, repetitions=question.repetitions)
    error = _error_left(form, choice, question) if choice.uses_inverse else question.error
    if (in_state := _resolved_variance(form, choice, question, question.state)) is not None:
        bound, is_sampled = in_state.repeated.high, in_state.is_sampled
        value = in_state.repeated.value
        variance = min(max(bound, _MARGIN * value), _MARGIN_IF_SAMPLED * value)
    else:
        bound, is_sampled = _worst_variance(form, choice, question)
        variance = _MARGIN * bound
    if choice.refusal is not None:
        warn(f"estimate may refuse the data of this plan. {choice.refusal}", UserWarning)
    reach, jump = _sizes(form, choice, question)
    return _Need(
        bound / error / error, reach / error, variance / error / error, jump / error, is_sampled
    )


def _error_left(form: Form, choice: Choice, question: _Question) -> float:
    """Returns the statistical error that is allowed, after the bias of the inverse (Lemma 4)."""
    spectrum, operator = question.spectrum, as_pauli_mps(form)
    size = _structure.projector_qubits(form)
    log2_norm = None if size is None else (spectrum.wiring.num_qubits - size) / 2
    is_on_trellis = choice.route is Route.MPS
    inverse = inverse_for(spectrum, operator, log2_norm) if is_on_trellis else inverse_of(spectrum)
    bias = bias_of_mps(operator, inverse, log2_norm).size
    if bias >= question.error:
        raise ValueError(
            f"error is {question.error}, within the bias bound {bias:.2g} of the estimate."
        )
    # Each score may be larger by the inverse's error. One fitted to a state knows only its typical.
    growth = inverse.max_error if inverse.max_error < math.inf else inverse.tolerance
    return (question.error - bias) / (1 + growth)


def _resolved_variance(
    form: Form, choice: Choice, question: _Question, state: KnownState | None
) -> StateVariance | None:
    """Returns the variance in a state, or None if there is no state or it is out of reach."""
    if state is not None:
        with contextlib.suppress(TooLargeError):
            arguments = question.spectrum, state, question.repetitions, question.seconds
            in_state = variance_in(form, *arguments, is_filtered=choice.is_sampled)
            return in_state if in_state.is_resolved else None
    return None


def _worst_variance(form: Form, choice: Choice, question: _Question) -> tuple[float, bool]:
    """Bounds the variance in any state, and says whether that took samples."""
    spectrum = question.spectrum
    is_averaged = question.repetitions > 1 and spectrum.damping is not None
    if is_averaged and _structure.stabilizer_group(form) is not None:
        # Theorem 11 holds for the products of two shots too, since all their terms are positive.
        own = _resolved_variance(form, choice, question, own_state(form, spectrum.wiring))
        if own is not None:
            return own.repeated.high + (1 - _structure.constant_of(form)) ** 2, own.is_sampled
    bounds = traceless_worst_case(form, spectrum, question.seconds, is_filtered=choice.is_sampled)
    if bounds.upper == math.inf:
        raise ValueError(
            f"No finite plan exists for an observable ({bounds.method}). "
            "Pass state, or see recommend for an ensemble that suits it better."
        )
    return bounds.upper, bounds.is_sampled


def _sizes(form: Form, choice: Choice, question: _Question) -> tuple[float, float]:
    """Returns the `reach` and `jump` of a `_Need` if the terms tell them, or infinity and 0."""
    is_hopeless = choice.is_sampled and not isinstance(form, PauliTerms)
    if is_hopeless or (terms := _structure.listed(form)) is None:
        return math.inf, 0.0
    try:
        moments = Moments(terms, question.spectrum, question.seconds, is_sampled=choice.is_sampled)
    except TooLargeError:
        return math.inf, 0.0
    scores = np.abs(terms.coefficients) / moments.eigenvalues
    parts = terms.coefficients**2 * moments.squared_norms
    jump = float(scores @ (parts / parts.sum())) if parts.sum() else 0.0
    # A score from the particle filter has no useful largest value.
    reach = (
        math.inf if choice.is_sampled else float(scores.sum() + np.abs(terms.coefficients).sum())
    )
    return reach, jump
