"""Shadow norms and variances of any observable, by the route that its form and size allow."""

import contextlib
import dataclasses
import math
from typing import Literal, TypeAlias, get_args

import numpy as np

from cirq_shallow_shadows._base._checks import as_integer, brief, check_type
from cirq_shallow_shadows._base._limits import TooLargeError
from cirq_shallow_shadows.bounds import _projector_norms, _term_norms
from cirq_shallow_shadows.bounds._chain_norms import BUDGET, Contractions
from cirq_shallow_shadows.bounds._known_state import KnownState
from cirq_shallow_shadows.bounds._moments import MOST_QUBITS_TO_TABULATE, Moments
from cirq_shallow_shadows.bounds._norm_bounds import NormBounds
from cirq_shallow_shadows.bounds._structure import count_terms, identity_share, listed
from cirq_shallow_shadows.channel._channel import MeasurementChannel, channel_for, spectrum_of
from cirq_shallow_shadows.ensembles._ensemble import Ensemble, wiring_of
from cirq_shallow_shadows.observables._forms import DenseOperator, PauliTerms, StabilizerSum
from cirq_shallow_shadows.observables._parsing import (
    Form,
    Observable,
    as_form,
    as_pauli_mps,
    simplified,
)
from cirq_shallow_shadows.observables._pauli_mps import PureState
from cirq_shallow_shadows.observables._states import State
from cirq_shallow_shadows.tensors._scaled import power_of_two
from cirq_shallow_shadows.walks._chain import is_chain
from cirq_shallow_shadows.walks._spectrum import Spectrum

NormMethod: TypeAlias = Literal["auto", "exact", "triangle", "frobenius"]

# Past these many terms, a contraction is quicker than pairing them. Off a chain there is none.
_MOST_TERMS_ON_CHAIN, _MOST_TERMS_ELSEWHERE = 2**9, 2**12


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
            value itself. "triangle" and "frobenius" give the paper's upper bounds.
        channel: A noisy or calibrated channel, in place of the ideal one.

    Raises:
        ValueError: If a named method would pass the memory limit.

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
        return _unknown(error)
    if state is None:
        return worst_case(form, spectrum, method)
    if method in ("auto", "exact"):
        try:
            return _in_state(form, spectrum, KnownState(state, ensemble), method)
        except TooLargeError:
            if method == "exact":
                raise
    else:
        with contextlib.suppress(TooLargeError):
            KnownState(state, ensemble)  # A bad state is an error even where it is not needed.
    bounds = worst_case(form, spectrum, method)
    return dataclasses.replace(bounds, lower=0, method=f"{bounds.method}, for any state")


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
    that the contraction uses, whose error is at most 0.1% on each coefficient.

    Args:
        observable: Anything that `estimate` takes.
        ensemble: The random circuits.
        state: Anything that `simulate` takes.
        repetitions: The shots of each circuit.
        channel: A noisy channel, which both the data and the estimator are taken to have.

    Examples:
        >>> qubit = cirq.LineQubit(0)
        >>> ensemble = css.Brickwork([qubit], depth=0)
        >>> round(css.variance(cirq.Z(qubit), ensemble, [1, 0], repetitions=1000), 9)
        2.0
    """
    check_type("ensemble", ensemble, Ensemble)
    repetitions = as_integer("repetitions", repetitions, minimum=1)
    spectrum, known = spectrum_of(channel_for(ensemble, channel)), KnownState(state, ensemble)
    form = simplified(as_form(observable, wiring_of(ensemble).positions))
    if (moments := _pairable(form, spectrum)) is None:
        sums = Contractions(as_pauli_mps(form), spectrum, math.inf)
        return max(0.0, sums.variance(known.chain(), repetitions))
    moments = Moments(moments.terms.with_constant(0), spectrum)
    means = known.expectations(moments.terms.letters)
    single = moments.second_moment(known.expectations) - (moments.terms.coefficients @ means) ** 2
    between = moments.variance_between_circuits(means) if repetitions > 1 else 0
    return max(0.0, float(single / repetitions + (1 - 1 / repetitions) * between))


def _pairable(form: Form, spectrum: Spectrum) -> Moments | None:
    """Returns the moments of a form whose terms are best paired one by one."""
    is_small = isinstance(form, DenseOperator) and len(form.positions) <= MOST_QUBITS_TO_TABULATE
    limit = _MOST_TERMS_ON_CHAIN if is_chain(spectrum.wiring) else _MOST_TERMS_ELSEWHERE
    if isinstance(form, PauliTerms) or is_small or count_terms(form) <= limit:
        terms = listed(form)
        return None if terms is None else Moments(terms, spectrum)
    return None


def _in_state(form: Form, spectrum: Spectrum, state: KnownState, method: NormMethod) -> NormBounds:
    if (moments := _pairable(form, spectrum)) is None:
        sums = Contractions(as_pauli_mps(form), spectrum, BUDGET if method == "auto" else math.inf)
        return sums.in_state(state.chain())
    if method == "auto" and moments.seconds() > 3 * _term_norms.SECONDS:
        raise TooLargeError("Pairing the terms would take too long.")
    value = moments.second_moment(state.expectations)
    return NormBounds(moments.locally_scrambled(), value, value, "exact in the state")


def worst_case(form: Form, spectrum: Spectrum, method: NormMethod) -> NormBounds:
    if method != "auto":
        return _named(form, spectrum, method)
    with contextlib.suppress(TooLargeError):
        if (bounds := _projector_norms.exact(form, spectrum, BUDGET)) is not None:
            return bounds
    try:
        if (terms := listed(form)) is not None:
            moments = Moments(terms, spectrum)
            return _within_trace(_term_norms.automatic(moments), len(moments.support))
        return _without_terms(form, spectrum)
    except TooLargeError as error:
        return _projector_norms.sampled(form, spectrum) or _unknown(error)


def _within_trace(bounds: NormBounds, num_qubits: int) -> NormBounds:
    """The second-moment operator is positive, so its trace bounds its largest eigenvalue."""
    trace = power_of_two(num_qubits) * bounds.locally_scrambled
    if trace < bounds.upper * (1 - 1e-12):
        return dataclasses.replace(bounds, upper=trace, method="the trace above")
    return bounds


def _without_terms(form: Form, spectrum: Spectrum) -> NormBounds:
    if isinstance(form, PureState) and len(form.positions) <= 12:
        form = form.dense()
    if isinstance(form, DenseOperator):
        return _within_trace(_projector_norms.of_table(form, spectrum), len(form.positions))
    operator = as_pauli_mps(form)
    is_state = isinstance(form, PureState) and len(form.positions) == form.num_qubits
    own_state = [2 * tensor for tensor in operator.tensors] if is_state else None
    return Contractions(operator, spectrum, BUDGET).automatic(own_state)


def _named(form: Form, spectrum: Spectrum, method: NormMethod) -> NormBounds:
    if method == "exact":
        if (bounds := _projector_norms.exact(form, spectrum, math.inf)) is not None:
            return bounds
        if (moments := _pairable(form, spectrum)) is None:
            raise TooLargeError(
                "The exact worst case of this observable would need all pairs of its terms, past "
                'the limit of 8 qubits for a dense one. Use method="auto" or "triangle".'
            )
        return _term_norms.exact(moments)
    if method == "triangle":
        if (terms := listed(form)) is not None:
            return _term_norms.triangle(Moments(terms, spectrum))
        if isinstance(form, DenseOperator):
            return _projector_norms.of_table(form, spectrum)
        return Contractions(as_pauli_mps(form), spectrum, math.inf).triangle()
    if (moments := _pairable(form, spectrum)) is not None:
        return _term_norms.frobenius(moments)
    return Contractions(as_pauli_mps(form), spectrum, math.inf).frobenius()


def _unknown(error: Exception) -> NormBounds:
    return NormBounds(math.nan, 0, math.inf, f"no bound within reach: {error}")


def traceless_worst_case(form: Form, spectrum: Spectrum) -> NormBounds:
    """Encloses the norm without the identity part, which adds no variance."""
    share, is_global = identity_share(form), spectrum.wiring.is_global
    if share is None or (isinstance(form, DenseOperator) and not is_global):
        if isinstance(form, DenseOperator):
            form = DenseOperator(form.num_qubits, form.positions, np.append(0, form.table[1:]))
        elif (terms := listed(form)) is not None:
            form = terms.with_constant(0)
        else:
            try:
                form = as_pauli_mps(form).traceless()
            except TooLargeError as error:
                return _unknown(error)
        return worst_case(form, spectrum, "auto")
    # For a projector Π with identity part c, the second moment falls by 2c·Π - c².
    bounds = worst_case(form, spectrum, "auto")
    mean, fall = bounds.locally_scrambled - share**2, 2 * share - share**2
    is_worst_inside = is_global or isinstance(form, StabilizerSum)
    upper = bounds.upper - fall if is_worst_inside else bounds.upper + share**2
    return NormBounds(mean, max(0, bounds.lower - fall), upper, bounds.method)


def locally_scrambled(form: Form, spectrum: Spectrum) -> float:
    """Returns the traceless part's mean norm by the quickest way, to screen ensembles with."""
    if isinstance(form, PureState) and len(form.positions) <= 10:
        form = form.dense()
    if isinstance(form, DenseOperator):
        return (
            _projector_norms.of_table(form, spectrum).locally_scrambled - float(form.table[0]) ** 2
        )
    if isinstance(form, PauliTerms) or count_terms(form) <= 2**14:
        terms = listed(form)
        assert terms is not None
        return Moments(terms.with_constant(0), spectrum).locally_scrambled()
    if spectrum.wiring.is_global and (bounds := _projector_norms.exact(form, spectrum, 0)):
        return bounds.locally_scrambled
    operator = as_pauli_mps(form)
    return Contractions(operator, spectrum, BUDGET).mean.value - operator.constant**2
