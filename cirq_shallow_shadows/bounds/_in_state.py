"""The variance of any observable in a given state: exact where affordable, and else sampled."""

from cirq_shallow_shadows._base._limits import TooLargeError
from cirq_shallow_shadows.bounds import _structure
from cirq_shallow_shadows.bounds._budgets import afford
from cirq_shallow_shadows.bounds._chain_norms import Contractions
from cirq_shallow_shadows.bounds._known_state import KnownState
from cirq_shallow_shadows.bounds._moments import Moments, pairable_terms
from cirq_shallow_shadows.bounds._norm_bounds import NormBounds
from cirq_shallow_shadows.bounds._sampling import sampled_variance
from cirq_shallow_shadows.bounds._state_variance import Enclosed, StateVariance
from cirq_shallow_shadows.observables._forms import PauliTerms
from cirq_shallow_shadows.observables._parsing import Form, as_pauli_mps
from cirq_shallow_shadows.walks._spectrum import Spectrum


def variance_in(
    form: Form,
    spectrum: Spectrum,
    state: KnownState,
    repetitions: int,
    seconds: float,
    *,
    is_filtered: bool = False,
) -> StateVariance:
    """Returns an exact variance, else a sampled one, else a sample that missed its tails.

    The arguments are as for `worst_case`.

    Raises:
        TooLargeError: If not even a sample is affordable.
    """
    routes = (
        (sampled_variance, exact_variance) if is_filtered else (exact_variance, sampled_variance)
    )
    unresolved, reasons = None, []
    for route in routes:
        try:
            if (found := route(form, spectrum, state, repetitions, seconds)).is_resolved:
                return found
            unresolved = found
        except TooLargeError as error:
            reasons.append(str(error))
    if unresolved is None:
        raise TooLargeError(" ".join(["The variance is out of reach.", *dict.fromkeys(reasons)]))
    return unresolved


def exact_variance(
    form: Form, spectrum: Spectrum, state: KnownState, repetitions: int, seconds: float
) -> StateVariance:
    """Returns the variances that `_moments` derives, by pairing the terms or by contraction."""
    passes = 1 + (repetitions > 1)
    if (terms := pairable_terms(form, spectrum)) is None:
        sums = _contractions(form, spectrum, seconds / passes)
        constant = _structure.constant_of(form)
        chain = None if state.is_kept_by(form) else state.chain()
        mean, single, repeated = sums.variances(chain, repetitions)
        scrambled, method = sums.mean.value - constant**2, "exact in the state, by contraction"
    else:
        moments = _moments_for(terms.with_constant(0), spectrum, state, seconds / passes)
        means, constant = state.expectations(terms.letters), 0.0
        mean = float(terms.coefficients @ means)
        single = moments.second_moment(state.expectations) - mean**2
        between = moments.variance_between_circuits(means) if repetitions > 1 else 0
        repeated = single / repetitions + (1 - 1 / repetitions) * between
        scrambled, method = moments.locally_scrambled(), "exact in the state"
    variances = Enclosed.exactly(single), Enclosed.exactly(repeated)
    return StateVariance(mean - constant, scrambled, *variances, method)


def exact_second_moment(
    form: Form, spectrum: Spectrum, state: KnownState, seconds: float
) -> NormBounds:
    """Returns the squared state-dependent norm, identity part included (Theorem 7 of the paper)."""
    if (terms := pairable_terms(form, spectrum)) is None:
        sums = _contractions(form, spectrum, seconds)
        return (
            sums.stabilizer_projector() if state.is_kept_by(form) else sums.in_state(state.chain())
        )
    moments = _moments_for(terms, spectrum, state, seconds)
    value = moments.second_moment(state.expectations)
    return NormBounds(moments.locally_scrambled(), value, value, "exact in the state")


def _contractions(form: Form, spectrum: Spectrum, seconds: float) -> Contractions:
    Contractions.check_channel(spectrum, seconds)  # Before the observable is turned into a chain.
    return Contractions(as_pauli_mps(form), spectrum, seconds)


def _moments_for(
    terms: PauliTerms, spectrum: Spectrum, state: KnownState, seconds: float
) -> Moments:
    moments = Moments(terms, spectrum, seconds, needs_pairs=True)
    needed = moments.excess_seconds(seconds) + moments.square_seconds(state.seconds_per_string)
    afford(needed, seconds, f"Pairing {len(terms.letters):,} Pauli terms")
    return moments
