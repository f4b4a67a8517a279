"""What a design assumes of the state: the variances and covariances of an observable's terms.

With a guess they are the guess's. Without one they lean a little towards a state of low energy,
since that is what people prepare. Either way they only steer the shots, and enter no estimate.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cirq_shallow_shadows._base._arrays import Floats, Integers, distinct_rows, offsets_of
from cirq_shallow_shadows.cliffords._paulis import Letters, pack, reorder_phases, total_ys, unpack
from cirq_shallow_shadows.observables._forms import PauliTerms

# A term far above its observable's mean coefficient tends to be near ±1 at low energy. Its
# variance is taken to fall as 1/|β| from this multiple of the mean, down to a floor.
_LARGE_COEFFICIENT, _LEAST_VARIANCE = 2.0, 0.03
# How far the correlations of a low basis state count. Without any, a deeper design may part terms
# whose errors cancel, and come out worse than it looks.
_TRUST_IN_BASIS_STATE = 0.3
# How far a guess counts. The rest keeps some shots on the terms that it calls certain.
_TRUST_IN_GUESS = 0.9
# Smaller covariances are rounding errors, also in Cirq's single precision.
_LEAST_COVARIANCE = 1e-5

MeanFinder = Callable[[Letters], Floats]


class Covariances(NamedTuple):
    """The covariance matrix of some terms.

    Attributes:
        variances: Its diagonal, shape (terms,).
        pairs: The pairs of commuting terms that covary, each once. Shape (2, pairs).
        covariances: Their entries, shape (pairs,).
    """

    variances: Floats
    pairs: Integers
    covariances: Floats


def moments_without_guess(terms: PauliTerms, most_pairs: int) -> Covariances:
    variances, expectations = _prior_variances(terms), _low_basis_state(terms)
    moments = _moments_in(expectations, terms.letters, expectations(terms.letters), most_pairs)
    scales = _TRUST_IN_BASIS_STATE * np.sqrt(variances[moments.pairs].prod(axis=0))
    return Covariances(variances, moments.pairs, scales * moments.covariances)


def moments_with_guess(
    terms: PauliTerms, means: Floats, expectations: MeanFinder, most_pairs: int
) -> Covariances:
    """Returns the moments in a guessed state, where the terms have the expectations `means`."""
    moments = _moments_in(expectations, terms.letters, means, most_pairs)
    from_prior = (1 - _TRUST_IN_GUESS) * _prior_variances(terms)
    variances = _TRUST_IN_GUESS * moments.variances + from_prior
    return Covariances(variances, moments.pairs, _TRUST_IN_GUESS * moments.covariances)


def _prior_variances(terms: PauliTerms) -> Floats:
    sizes = np.abs(terms.coefficients) / np.abs(terms.coefficients).max()
    large = _LARGE_COEFFICIENT * sizes.mean()
    return np.asarray(np.maximum(large / np.maximum(sizes, large), _LEAST_VARIANCE))


def _low_basis_state(terms: PauliTerms) -> MeanFinder:
    """Finds a basis state that no flip of one bit lowers. For a molecule that is Hartree–Fock's.

    A bit that the energy leaves open is taken to be random.
    """
    is_diagonal = ~(terms.letters & 1).any(axis=1)
    supports = terms.letters[is_diagonal] != 0
    energies = terms.coefficients[is_diagonal] / np.abs(terms.coefficients).max()
    # Flipping a bit lowers the energy by twice its field.
    bits, fields = np.zeros(supports.shape[1], bool), energies @ supports
    while fields[q := fields.argmax()] > _LEAST_COVARIANCE:
        flipped = supports[:, q]
        fields -= 2 * energies[flipped] @ supports[flipped]
        energies[flipped] *= -1
        bits[q] = not bits[q]
    is_open = fields > -_LEAST_COVARIANCE

    def expectations(letters: Letters) -> Floats:
        is_random = (letters & 1).any(axis=1) | letters[:, is_open].any(axis=1)
        return np.where(is_random, 0, (-1.0) ** np.count_nonzero(letters[:, bits], axis=1))

    return expectations


def _moments_in(
    expectations: MeanFinder, letters: Letters, means: Floats, most_pairs: int
) -> Covariances:
    variances = np.maximum(1 - means**2, 0)
    uncertain = np.flatnonzero(variances > _LEAST_COVARIANCE)
    pairs = uncertain[_pairs_in_blocks(letters[uncertain], most_pairs)]
    if not pairs.size:
        return Covariances(variances, pairs, np.zeros(0))
    # The product of two terms is i^phase times a string. Only those that commute share shots.
    left, right = pack(letters)[pairs]
    phases = total_ys(left) + total_ys(right) + reorder_phases(left, right) - total_ys(left ^ right)
    commute = phases % 2 == 0
    covariances = np.zeros(len(phases))
    if commute.any():
        products = expectations(unpack((left ^ right)[commute], letters.shape[1]))
        covariances[commute] = (1 - (phases[commute] & 2)) * products
        covariances[commute] -= means[pairs[:, commute]].prod(axis=0)
    kept = np.abs(covariances) > _LEAST_COVARIANCE
    return Covariances(variances, pairs[:, kept], covariances[kept])


def _pairs_in_blocks(letters: Letters, budget: int) -> Integers:
    """Returns at most `budget` pairs (2, pairs) of terms: all, or those with the same X part.

    In a basis state, such as Hartree–Fock's, only the latter covary. Blocks are kept whole or not
    at all, small ones first, since a covariance matrix cut into blocks is still positive.
    """
    if len(letters) * (len(letters) - 1) <= 2 * budget:
        return np.array(np.triu_indices(len(letters), 1))
    _, blocks = distinct_rows(letters & 1)
    sizes = np.bincount(blocks)
    members = np.split(np.argsort(blocks, kind="stable"), offsets_of(sizes)[1:-1])
    order = np.argsort(sizes, kind="stable")
    kept = order[(np.cumsum(sizes[order] * (sizes[order] - 1) // 2) <= budget) & (sizes[order] > 1)]
    pairs = [members[block][np.array(np.triu_indices(sizes[block], 1))] for block in kept]
    return np.concatenate([np.zeros((2, 0), np.int64), *pairs], axis=1)
