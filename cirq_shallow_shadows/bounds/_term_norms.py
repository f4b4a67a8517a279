"""Bounds on the squared shadow norm of a Pauli sum, the largest eigenvalue of A = O² + E.

`_moments` defines A and the excess E.
"""

import contextlib
import math

import numpy as np

from cirq_shallow_shadows._base._arrays import Floats
from cirq_shallow_shadows._base._limits import TooLargeError
from cirq_shallow_shadows.bounds import _extremes
from cirq_shallow_shadows.bounds._moments import Moments
from cirq_shallow_shadows.bounds._norm_bounds import NormBounds
from cirq_shallow_shadows.cliffords._paulis import Letters

# What "auto" affords. The counts are fixed, so that its choice is the same on every machine.
SECONDS = 20
# Terms times amplitudes in one step of Lanczos iteration, of which about a hundred are needed.
_MOST_WORK_OF_LANCZOS_STEP = 2**25
# Collecting all their products takes about a second.
_MOST_TERMS_TO_SQUARE = 600


def exact(moments: Moments) -> NormBounds:
    """Returns the largest eigenvalue of A (Theorem 7 of the paper)."""
    if len(moments.terms.letters) > 1:
        _extremes.check_diagonalisable(len(moments.support))
    value = _extremes.largest_eigenvalue(moments.operator)
    return NormBounds(moments.locally_scrambled(), value, value, "exact")


def triangle(moments: Moments) -> NormBounds:
    """Returns the bound behind Theorem 9 of the paper. The worst state is at least the mean."""
    mean = moments.locally_scrambled()
    return NormBounds(mean, mean, moments.triangle(), "triangle")


def frobenius(moments: Moments) -> NormBounds:
    """Returns Σ β²/t + ‖Õ‖_F, where Õ is A's traceless part (Lemma 10 of the paper)."""
    mean, size = moments.locally_scrambled(), moments.terms.letters.shape[1]
    # Each Pauli has the Frobenius norm 2^(n/2).
    rest = float(np.linalg.norm(moments.operator.coefficients)) * math.exp2(min(size / 2, 1023))
    return NormBounds(mean, mean, mean + rest, "frobenius")


def automatic(moments: Moments) -> NormBounds:
    """Returns the tightest bounds that are affordable: exact, else with τ, else with t alone."""
    count, size = len(moments.terms.letters), len(moments.support)
    with contextlib.suppress(TooLargeError):
        if moments.seconds() <= SECONDS:
            is_small = size <= _extremes.MOST_QUBITS_OF_MATRIX or count <= 1
            is_small |= min(count**2 // 2, 4**size) * 2**size <= _MOST_WORK_OF_LANCZOS_STEP
            return exact(moments) if is_small else enclosure(moments)
    bounds = triangle(moments)
    with contextlib.suppress(TooLargeError):
        upper = moments.excess_bound() + _extremes.norm_bound(moments.terms) ** 2
        if upper < bounds.upper:
            return NormBounds(bounds.lower, bounds.lower, upper, "clusters, with τ bounded by t")
    return bounds


def enclosure(moments: Moments) -> NormBounds:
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
        "clusters": _extremes.norm_bound(terms) ** 2 + excess_size,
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
    lower = max(mean, moments.second_moment(expectations))
    return NormBounds(mean, lower, uppers[name], f"{name} above, a product state below")
