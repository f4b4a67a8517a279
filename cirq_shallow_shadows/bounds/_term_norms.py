"""Bounds on the squared shadow norm of a Pauli sum, the largest eigenvalue of A = O² + E.

`_moments` defines A and the excess E.
"""

import contextlib
import math

import numpy as np

from cirq_shallow_shadows._base._arrays import Floats
from cirq_shallow_shadows._base._limits import TooLargeError, time_limit
from cirq_shallow_shadows.bounds import _extremes
from cirq_shallow_shadows.bounds._budgets import afford
from cirq_shallow_shadows.bounds._moments import Moments
from cirq_shallow_shadows.bounds._norm_bounds import NormBounds
from cirq_shallow_shadows.cliffords._paulis import Letters

# Terms times amplitudes in one step of Lanczos iteration, up to which "auto" gives the exact value.
_MOST_WORK_OF_LANCZOS_STEP = 2**25
# About a hundred steps are needed, at a nanosecond or two for each term and amplitude.
_LANCZOS_SECONDS_PER_WORK = 1.5e-7
# Collecting all their products takes about a second.
_MOST_TERMS_TO_SQUARE = 600
# Looking up a letter's expectation in a product state takes this long.
_SECONDS_PER_FACTOR = 5e-9
# Finding whether two terms are near each other, and bounding their pair, takes at most this long.
_SECONDS_PER_BOUNDED_PAIR = 4e-8
# A sampled eigenvalue is seldom off by more than this factor.
_SAMPLING_MARGIN = 1.3


def _afford_operator(moments: Moments, more: float = 0.0) -> None:
    """Refuses if A, and some more seconds of work on it, would pass the limit on time."""
    needed = moments.excess_seconds(time_limit()) + moments.square_seconds(0) + more
    afford(needed, math.inf, f"Pairing {len(moments.terms.letters):,} Pauli terms")


def _lanczos_work(moments: Moments) -> int:
    """Returns A's terms times its amplitudes, or 0 where no iteration is needed."""
    count, size = len(moments.terms.letters), len(moments.support)
    is_direct = size <= _extremes.MOST_QUBITS_OF_MATRIX or count <= 1
    return 0 if is_direct else int(min(count**2 // 2, 4**size) * 2**size)


def exact(moments: Moments) -> NormBounds:
    """Returns the largest eigenvalue of A (Theorem 7 of the paper)."""
    if len(moments.terms.letters) > 1:
        _extremes.check_diagonalisable(len(moments.support))
        _afford_operator(moments, _lanczos_work(moments) * _LANCZOS_SECONDS_PER_WORK)
    value = _extremes.largest_eigenvalue(moments.operator)
    return NormBounds(moments.locally_scrambled(), value, value, "exact")


def triangle(moments: Moments) -> NormBounds:
    """Returns the bound behind Theorem 9 of the paper. The worst state is at least the mean."""
    mean = moments.locally_scrambled()
    return NormBounds(mean, mean, moments.triangle(), "triangle")


def frobenius(moments: Moments) -> NormBounds:
    """Returns Σ β²/t + ‖Õ‖_F, where Õ is A's traceless part (Lemma 10 of the paper)."""
    _afford_operator(moments)
    mean, size = moments.locally_scrambled(), moments.terms.letters.shape[1]
    # Each Pauli has the Frobenius norm 2^(n/2).
    rest = float(np.linalg.norm(moments.operator.coefficients)) * math.exp2(min(size / 2, 1023))
    return NormBounds(mean, mean, mean + rest, "frobenius")


def automatic(moments: Moments, seconds: float) -> NormBounds:
    """Returns the tightest bounds that are affordable: exact, else with τ, else with t alone."""
    if len(moments.terms.letters) <= 1:
        return exact(moments)
    with contextlib.suppress(TooLargeError):
        if moments.excess_seconds(seconds) <= seconds:
            most = min(_MOST_WORK_OF_LANCZOS_STEP, seconds / _LANCZOS_SECONDS_PER_WORK)
            is_small = _lanczos_work(moments) <= most
            return exact(moments) if is_small else enclosure(moments, seconds)
    return _without_pairs(moments, seconds)


def _without_pairs(moments: Moments, seconds: float) -> NormBounds:
    """Returns the triangle bound, or ‖O‖² + ‖E‖ with τ bounded by t if that is less."""
    bounds = triangle(moments)
    if len(moments.terms.letters) ** 2 / 2 * _SECONDS_PER_BOUNDED_PAIR <= seconds:
        upper = moments.excess_bound() + _extremes.norm_bound(moments.terms, seconds / 2) ** 2
        if upper < bounds.upper * (1 - 1e-12):
            return NormBounds(bounds.lower, bounds.lower, upper, "clusters, with tau bounded by t")
    return bounds


def sampled(moments: Moments, seconds: float) -> NormBounds:
    """Returns the bounds that need t alone, widened because it was sampled."""
    bounds = _without_pairs(moments, seconds)
    lower, upper = bounds.lower / _SAMPLING_MARGIN, bounds.upper * _SAMPLING_MARGIN
    method = f"{bounds.method}, from sampled eigenvalues"
    return NormBounds(bounds.locally_scrambled, lower, upper, method, is_sampled=True)


def enclosure(moments: Moments, seconds: float = math.inf) -> NormBounds:
    """Encloses the norm at any size. Two of the upper bounds, and the lower, go beyond the paper.

    - *Clusters.* ‖A‖ ≤ ‖O‖² + ‖E‖. Exact spectra of small clusters bound ‖O‖, and the sizes of its
      coefficients bound ‖E‖. Only the second is loose, and it grows as n where the first grows as
      n², so the bound tightens with size.
    - *Collected coefficients.* ‖A‖ is at most the sum of the sizes of its own coefficients. Equal
      products are added up first, which the triangle inequality cannot do.
    - *A product state.* ⟨A⟩ in any state is a lower bound. The search maximises ⟨O⟩² + ⟨E⟩, which
      is below ⟨A⟩ by the variance of O and needs no product of distant terms.
    """
    terms, excess = moments.terms, moments.excess
    excess_size = excess.constant + np.abs(excess.coefficients).sum()
    uppers = {
        "clusters": _extremes.norm_bound(terms, seconds / 2) ** 2 + excess_size,
        "triangle": moments.triangle(),
    }
    if len(terms.letters) <= _MOST_TERMS_TO_SQUARE:
        whole = moments.operator
        uppers["collected coefficients"] = whole.constant + np.abs(whole.coefficients).sum()
        uppers["frobenius"] = frobenius(moments).upper
    vectors = _extremes.best_product_state(terms, excess)
    by_letter = np.column_stack([np.ones(len(vectors)), vectors])

    def expectations(letters: Letters) -> Floats:
        values = np.ones(len(letters))
        for position in moments.support:
            values *= by_letter[position, letters[:, position]]
        return values

    mean, name = moments.locally_scrambled(), min(uppers, key=uppers.__getitem__)
    is_quick = moments.square_seconds(_SECONDS_PER_FACTOR * len(moments.support)) <= seconds
    lower = max(mean, (moments.second_moment if is_quick else moments.moment_floor)(expectations))
    return NormBounds(mean, lower, uppers[name], f"{name} above, a product state below")
