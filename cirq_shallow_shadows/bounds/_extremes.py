"""Extreme eigenvalues of Pauli sums: exact on few qubits, and enclosed on many.

The squared shadow norm is the largest eigenvalue of a Pauli sum (see `_moments`). Nothing here
knows of shadows.
"""

from typing import NamedTuple

import numpy as np
import scipy.optimize
import scipy.sparse.linalg

from cirq_shallow_shadows._base._arrays import Complexes, Floats, Integers, Mask
from cirq_shallow_shadows._base._kernel import count_ones, kernel
from cirq_shallow_shadows._base._limits import check_memory
from cirq_shallow_shadows.cliffords._paulis import Letters, Y
from cirq_shallow_shadows.observables._forms import PauliTerms

# Up to here, diagonalising the whole matrix is quicker than Lanczos iteration.
MOST_QUBITS_OF_MATRIX = 9
# The vectors that Lanczos iteration keeps at once, with its work space.
_LANCZOS_VECTORS = 32
# A cluster's spectrum then takes some milliseconds. Larger clusters tighten the bound but slowly.
_MOST_QUBITS_OF_CLUSTER = 8
# The search for a product state has local maxima. It also starts from seven chosen points.
_RANDOM_STARTS = 4


class _Masks(NamedTuple):
    """Strings as phase · X^xs Z^zs, with big-endian bit masks. Each array has shape (strings,)."""

    xs: Integers
    zs: Integers
    phases: Complexes


def _masks(letters: Letters) -> _Masks:
    places = 1 << np.arange(letters.shape[1])[::-1]
    phases = 1j ** ((letters == Y).sum(axis=1) % 4)
    return _Masks((letters & 1) @ places, (letters >> 1) @ places, phases)


@kernel
def _apply(xs: Integers, zs: Integers, weights: Complexes, vector: Complexes) -> Complexes:
    """Applies Σ weight · X^x Z^z to a vector. A term sends entry i to i ^ x, signed by i & z."""
    result = np.zeros(len(vector), np.complex128)
    for term in range(len(xs)):
        for i in range(len(vector)):
            sign = 1 - 2 * (count_ones(np.uint64(i & zs[term])) & 1)
            result[np.uint64(i ^ xs[term])] += sign * weights[term] * vector[i]
    return result


@kernel
def _matrix(xs: Integers, zs: Integers, weights: Complexes, size: int) -> Complexes:
    """Returns the matrix (size, size) that `_apply` multiplies by."""
    matrix = np.zeros((size, size), np.complex128)
    for term in range(len(xs)):
        for i in range(size):
            sign = 1 - 2 * (count_ones(np.uint64(i & zs[term])) & 1)
            matrix[i ^ xs[term], i] += sign * weights[term]
    return matrix


def vector_expectations(letters: Letters, vector: Complexes) -> Floats:
    """Returns the expectation of each string (rows, qubits) in a big-endian state vector."""
    xs, zs, phases = _masks(letters)
    images = (
        _apply(xs[k : k + 1], zs[k : k + 1], phases[k : k + 1], vector) for k in range(len(xs))
    )
    return np.array([np.vdot(vector, image).real for image in images])


def check_diagonalisable(num_qubits: int) -> None:
    job = f"The largest eigenvalue on {num_qubits} qubits"
    check_memory(16 * _LANCZOS_VECTORS * 2**num_qubits, job, 'Use method="auto" or "triangle".')


def _eigenvalues(letters: Letters, coefficients: Floats) -> Floats:
    """Returns the whole spectrum of a sum on few qubits, ascending."""
    xs, zs, phases = _masks(letters)
    return np.linalg.eigvalsh(_matrix(xs, zs, phases * coefficients, 2 ** letters.shape[1]))


def largest_eigenvalue(terms: PauliTerms) -> float:
    """Returns the largest eigenvalue, working on only the qubits that some term acts on."""
    if len(terms.letters) <= 1:
        return terms.constant + float(np.abs(terms.coefficients).sum())
    letters = terms.letters[:, terms.letters.any(axis=0)]
    if letters.shape[1] <= MOST_QUBITS_OF_MATRIX:
        return terms.constant + float(_eigenvalues(letters, terms.coefficients)[-1])
    check_diagonalisable(letters.shape[1])
    (xs, zs, phases), size = _masks(letters), 2 ** letters.shape[1]
    scale = np.abs(terms.coefficients).max()
    weights = phases * terms.coefficients / scale
    operator = scipy.sparse.linalg.LinearOperator(
        (size, size), lambda vector: _apply(xs, zs, weights, vector.ravel()), dtype=complex
    )
    start = np.random.default_rng(0).normal(size=(size, 2)) @ [1, 1j]
    (value,) = scipy.sparse.linalg.eigsh(operator, 1, which="LA", v0=start, tol=1e-11)[0]
    return terms.constant + float(scale * value)


def norm_bound(terms: PauliTerms, seconds: float) -> float:
    """Bounds the operator norm from above, by the exact spectra of small clusters of terms.

    The largest eigenvalue of a sum is at most the sum of its parts' largest eigenvalues, and
    likewise for the smallest (Weyl's inequality). Each term goes to one cluster. A term that is
    too wide for any, or is left when about `seconds` are spent, counts by its coefficient's size.
    """
    supports = terms.letters != 0
    is_left = np.ones(len(supports), bool)
    low = high = terms.constant
    waiting = np.flatnonzero(supports.sum(axis=1) <= _MOST_QUBITS_OF_CLUSTER)
    while len(waiting) and seconds > 0:
        inside = _grown_cluster(supports[waiting])
        seconds -= 1e-8 * supports[waiting].size + 1e-9 * 8.0 ** inside.sum()
        is_member = ~(supports[waiting] & ~inside).any(axis=1)
        members, waiting = waiting[is_member], waiting[~is_member]
        values = _eigenvalues(terms.letters[members][:, inside], terms.coefficients[members])
        low, high, is_left[members] = low + values[0], high + values[-1], False
    return float(max(-low, high) + np.abs(terms.coefficients[is_left]).sum())


def _grown_cluster(supports: Mask) -> Mask:
    """Returns the qubits of a cluster that holds at least one of some supports (terms, qubits).

    From the first qubit in use, it takes in the touching term that adds the fewest qubits.
    """
    inside = np.arange(supports.shape[1]) == supports.any(axis=0).argmax()
    while True:
        added = (supports & ~inside).sum(axis=1)
        fitting = (added > 0) & (added <= _MOST_QUBITS_OF_CLUSTER - inside.sum())
        fitting &= supports[:, inside].any(axis=1)
        if not fitting.any():
            return np.asarray(inside)
        inside |= supports[np.where(fitting, added, _MOST_QUBITS_OF_CLUSTER + 1).argmin()]


class _Sloped(NamedTuple):
    value: float
    gradient: Floats


class _ProductExpectation:
    """The expectation of a Pauli sum in product states, given by Bloch vectors (qubits, 3)."""

    def __init__(self, terms: PauliTerms) -> None:
        rows, columns = np.nonzero(terms.letters)
        self._starts = np.searchsorted(rows, np.arange(len(terms.letters) + 1))
        self._factors = 3 * columns + terms.letters[rows, columns] - 1
        self._terms = terms

    def __call__(self, vectors: Floats) -> _Sloped:
        gradient = np.zeros(vectors.size)
        total = _sum_of_products(
            self._starts, self._factors, self._terms.coefficients, vectors.ravel(), gradient
        )
        return _Sloped(self._terms.constant + total, gradient.reshape(-1, 3))


@kernel
def _sum_of_products(
    starts: Integers, factors: Integers, coefficients: Floats, entries: Floats, gradient: Floats
) -> float:
    """Returns Σ_j coefficients[j] · Π entries[factors[starts[j] : starts[j + 1]]].

    Its derivative by each entry is added to `gradient`. That is the product of the factors before
    the entry and of those after it, so that an entry of 0 needs no division.
    """
    total, before = 0.0, np.empty(len(entries))
    for term in range(len(coefficients)):
        product, after = coefficients[term], 1.0
        for k in range(starts[term], starts[term + 1]):
            before[k - starts[term]] = product
            product *= entries[factors[k]]
        for k in range(starts[term + 1] - 1, starts[term] - 1, -1):
            gradient[factors[k]] += before[k - starts[term]] * after
            after *= entries[factors[k]]
        total += product
    return total


def best_product_state(squared: PauliTerms, plain: PauliTerms) -> Floats:
    """Returns Bloch vectors (qubits, 3), ordered X, Z, Y, with a large ⟨squared⟩² + ⟨plain⟩.

    The search is local, from a few fixed starts. It need not find the maximum, since any state
    gives a lower bound.
    """
    first, second = _ProductExpectation(squared), _ProductExpectation(plain)
    scale = np.abs(squared.coefficients).sum() ** 2 + np.abs(plain.coefficients).sum()

    def loss(flat: Floats) -> _Sloped:
        lengths = np.linalg.norm(flat.reshape(-1, 3), axis=1, keepdims=True)
        vectors = flat.reshape(-1, 3) / lengths
        (a, da), (b, db) = first(vectors), second(vectors)
        slope = 2 * a * da + db
        # The vectors were normalised, so only the slope along each sphere counts.
        slope -= vectors * np.sum(slope * vectors, axis=1, keepdims=True)
        return _Sloped(-(a * a + b - plain.constant) / scale, -(slope / lengths).ravel() / scale)

    random, size = np.random.default_rng(0), squared.letters.shape[1]
    # Uniform starts find ordered states, which random ones reach only domain by domain.
    starts = [np.tile(axis, size) + 0.2 for axis in (*np.eye(3), *-np.eye(3))]
    starts += list(random.normal(size=(_RANDOM_STARTS, 3 * size)))
    heaviest = squared.letters[np.abs(squared.coefficients).argmax()]
    starts.append(np.eye(4)[heaviest, 1:].ravel() + 0.01)
    options = {"maxiter": 60, "ftol": 1e-10, "gtol": 1e-10}
    results = (
        scipy.optimize.minimize(loss, x, jac=True, method="L-BFGS-B", options=options)
        for x in starts
    )
    vectors = min(results, key=lambda result: result.fun).x.reshape(-1, 3)
    return np.asarray(vectors / np.linalg.norm(vectors, axis=1, keepdims=True))
