"""Shadow norms of Pauli sums."""

import contextlib
import math

import numpy as np

from cirq_shallow_shadows._base._arrays import Array
from cirq_shallow_shadows._base._limits import TooLargeError
from cirq_shallow_shadows.bounds import _extremes
from cirq_shallow_shadows.bounds._moments import Moments
from cirq_shallow_shadows.bounds._norm_bounds import NormBounds

# What "auto" affords. The counts are fixed, so that its choice is the same on every machine.
SECONDS = 20
_EIGENVALUE_WORK = 2**25
_MOST_TERMS_TO_SQUARE = 600


def exact(moments: Moments) -> NormBounds:
    if len(moments.terms.letters) > 1:
        _extremes.check_diagonalisable(len(moments.support))
    value = _extremes.largest_eigenvalue(moments.operator)
    return NormBounds(moments.locally_scrambled(), value, value, "exact")


def triangle(moments: Moments) -> NormBounds:
    mean = moments.locally_scrambled()
    return NormBounds(mean, mean, moments.triangle(), "triangle")


def frobenius(moments: Moments) -> NormBounds:
    mean, size = moments.locally_scrambled(), moments.terms.letters.shape[1]
    rest = float(np.linalg.norm(moments.operator.coefficients)) * math.exp2(min(size / 2, 1023))
    return NormBounds(mean, mean, mean + rest, "frobenius")


def automatic(moments: Moments) -> NormBounds:
    count, size = len(moments.terms.letters), len(moments.support)
    with contextlib.suppress(TooLargeError):
        if moments.seconds() <= SECONDS:
            is_small = size <= 9 or min(count**2 // 2, 4**size) * 2**size <= _EIGENVALUE_WORK
            return exact(moments) if is_small or count <= 1 else enclosure(moments)
    bounds = triangle(moments)
    with contextlib.suppress(TooLargeError):
        upper = moments.excess_bound() + _extremes.norm_bound(moments.terms) ** 2
        if upper < bounds.upper:
            return NormBounds(bounds.lower, bounds.lower, upper, "clusters, with τ bounded by t")
    return bounds


def enclosure(moments: Moments) -> NormBounds:
    """Encloses the norm at any size: from below by a product state, from above by coefficients."""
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
    table = np.column_stack([np.ones(len(vectors)), vectors])

    def expectations(letters: Array) -> Array:
        values = np.ones(len(letters))
        for position in moments.support:
            values *= table[position, letters[:, position]]
        return values

    mean, name = moments.locally_scrambled(), min(uppers, key=uppers.__getitem__)
    lower = max(mean, moments.second_moment(expectations))
    return NormBounds(mean, lower, uppers[name], f"{name} above, a product state below")
