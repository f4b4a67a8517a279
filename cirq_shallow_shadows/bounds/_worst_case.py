"""The squared shadow norm of any observable, by the route that its form and size allow."""

import contextlib
import dataclasses
import math
from typing import Literal, TypeAlias

from cirq_shallow_shadows._base._limits import TooLargeError
from cirq_shallow_shadows.bounds import _projector_norms, _structure, _term_norms
from cirq_shallow_shadows.bounds._budgets import WAY_OUT
from cirq_shallow_shadows.bounds._chain_norms import Contractions
from cirq_shallow_shadows.bounds._known_state import own_state
from cirq_shallow_shadows.bounds._moments import Moments, pairable_terms
from cirq_shallow_shadows.bounds._norm_bounds import NormBounds
from cirq_shallow_shadows.bounds._sampling import sampled_variance
from cirq_shallow_shadows.observables._forms import DenseOperator, StabilizerSum
from cirq_shallow_shadows.observables._parsing import Form, as_pauli_mps
from cirq_shallow_shadows.observables._pauli_mps import PureState
from cirq_shallow_shadows.scoring._costs import MOST_QUBITS_OF_TABLE
from cirq_shallow_shadows.tensors._scaled import power_of_two
from cirq_shallow_shadows.walks._spectrum import Spectrum

NormMethod: TypeAlias = Literal["auto", "exact", "triangle", "frobenius"]


def worst_case(
    form: Form, spectrum: Spectrum, seconds: float, *, is_filtered: bool = False
) -> NormBounds:
    """Returns the best that is affordable, and never fails for size.

    An exact value comes first. Next, a stabilizer projector is sampled, because its other bounds
    are exponentially loose. Any other observable is bounded, and sampled only as a last resort.

    Args:
        form: The observable.
        spectrum: The channel.
        seconds: The time for each route that is tried.
        is_filtered: Whether `estimate` takes 1/t from the particle filter. Exact sums miss the
            noise that this adds, so samples then come first.
    """
    is_stabilizer = _structure.stabilizer_group(form) is not None
    routes = [_projector_norms.exact, _bounded]
    routes.insert(0 if is_filtered else 1 if is_stabilizer else 2, _sampled)
    best, reason = None, ""
    for route in routes:
        try:
            found = route(form, spectrum, seconds)
        except TooLargeError as error:
            reason = reason or str(error)
            continue
        if found is not None and found.upper < math.inf:
            return found
        best = best or found
    if is_stabilizer and spectrum.damping is None:
        return _projector_norms.crude(spectrum, best)
    return best or unknown(reason)


def unknown(reason: object) -> NormBounds:
    return NormBounds(math.nan, 0, math.inf, f"no bound within reach: {reason}")


def for_any_state(bounds: NormBounds) -> NormBounds:
    """Returns what bounds on the worst case say of one state."""
    return dataclasses.replace(bounds, lower=0, method=f"{bounds.method}, for any state")


def _bounded(form: Form, spectrum: Spectrum, seconds: float) -> NormBounds | None:
    """Returns rigorous bounds, from the terms, a table or a chain."""
    if (terms := _structure.listed(form)) is not None:
        moments = Moments(terms, spectrum, seconds)
        return _within_trace(_term_norms.automatic(moments, seconds), len(moments.support))
    if isinstance(form, PureState) and len(form.positions) <= MOST_QUBITS_OF_TABLE:
        form = form.dense()
    if isinstance(form, DenseOperator):
        bounds = _projector_norms.of_table(form, spectrum, seconds)
        return _within_trace(bounds, len(form.positions))
    operator = as_pauli_mps(form)
    is_state = isinstance(form, PureState) and len(form.positions) == form.num_qubits
    expectations = [2 * tensor for tensor in operator.tensors] if is_state else None
    return Contractions(operator, spectrum, seconds).automatic(expectations)


def _sampled(form: Form, spectrum: Spectrum, seconds: float) -> NormBounds | None:
    """Samples a projector in a state that it keeps, or else the eigenvalues of the terms."""
    if (state := own_state(form, spectrum.wiring)) is not None:
        in_state = sampled_variance(form, spectrum, state, 1, seconds)
        # The mean is known here, and for stabilizers this state is the worst (Theorem 11).
        constant = _structure.constant_of(form)
        bounds = in_state._replace(mean=1 - constant).second_moment(constant)
        if isinstance(form, StabilizerSum):
            return bounds
        note = "in the projector's own state, which need not be the worst"
        return dataclasses.replace(bounds, method=f"{bounds.method}, {note}")
    if (terms := _structure.listed(form)) is None:
        return None
    return _term_norms.sampled(Moments(terms, spectrum, seconds, is_sampled=True), seconds)


def _within_trace(bounds: NormBounds, num_qubits: int) -> NormBounds:
    """The second-moment operator is positive, so its trace bounds its largest eigenvalue."""
    trace = power_of_two(num_qubits) * bounds.locally_scrambled
    if trace < bounds.upper * (1 - 1e-12):
        return dataclasses.replace(bounds, upper=trace, method="the trace above")
    return bounds


def by_method(form: Form, spectrum: Spectrum, method: NormMethod) -> NormBounds:
    """Returns what a method other than "auto" names, at any cost within the library's limits."""
    if method == "exact" and (bounds := _projector_norms.exact(form, spectrum, math.inf)):
        return bounds
    terms = _structure.listed(form) if method == "triangle" else pairable_terms(form, spectrum)
    if terms is not None:
        routes = {
            "exact": _term_norms.exact,
            "triangle": _term_norms.triangle,
            "frobenius": _term_norms.frobenius,
        }
        return routes[method](Moments(terms, spectrum, needs_pairs=method != "triangle"))
    if method == "exact":
        raise TooLargeError(
            "The exact worst case of this observable would need all pairs of its terms, past "
            f"the limit of 8 qubits for a dense one. {WAY_OUT}"
        )
    if method == "triangle" and isinstance(form, DenseOperator):
        return _projector_norms.of_table(form, spectrum, math.inf)
    sums = Contractions(as_pauli_mps(form), spectrum, math.inf)
    return sums.triangle() if method == "triangle" else sums.frobenius()


def traceless_worst_case(
    form: Form, spectrum: Spectrum, seconds: float, *, is_filtered: bool = False
) -> NormBounds:
    """Does as `worst_case` without the identity part, which adds no variance."""
    share, is_global = _structure.identity_share(form), spectrum.wiring.is_global
    if share is None or (isinstance(form, DenseOperator) and not is_global):
        with contextlib.suppress(TooLargeError):
            form = _structure.traceless(form)
            return worst_case(form, spectrum, seconds, is_filtered=is_filtered)
        return unknown("the observable is too large to take its identity part away")
    # For a projector Π with identity part c, the second moment falls by 2c·⟨Π⟩ - c².
    bounds = worst_case(form, spectrum, seconds, is_filtered=is_filtered)
    mean, fall = bounds.locally_scrambled - share**2, 2 * share - share**2
    is_worst_inside = is_global or isinstance(form, StabilizerSum)
    upper = bounds.upper - fall if is_worst_inside else bounds.upper + share**2
    return NormBounds(mean, max(0, bounds.lower - fall), upper, bounds.method, bounds.is_sampled)
