"""Extreme eigenvalues of Pauli sums: exact on few qubits, and enclosed on many."""

import numpy as np
import scipy.optimize
import scipy.sparse.linalg

from cirq_shallow_shadows._base._arrays import Array
from cirq_shallow_shadows._base._kernel import count_ones, kernel
from cirq_shallow_shadows._base._limits import check_memory
from cirq_shallow_shadows.observables._forms import PauliTerms

_LARGEST_DENSE = 9
_CLUSTER = 8
_RESTARTS = 4


def _masks(letters: Array) -> tuple[Array, Array, Array]:
    """Returns each string as i^k X^a Z^b: big-endian masks a and b, and the phase."""
    places = 1 << np.arange(letters.shape[1])[::-1]
    return (letters & 1) @ places, (letters >> 1) @ places, 1j ** ((letters == 3).sum(axis=1) % 4)


@kernel
def _apply(xs: Array, zs: Array, weights: Array, vector: Array) -> Array:
    result = np.zeros(len(vector), np.complex128)
    for term in range(len(xs)):
        for i in range(len(vector)):
            sign = 1 - 2 * (count_ones(np.uint64(i & zs[term])) & 1)
            result[np.uint64(i ^ xs[term])] += sign * weights[term] * vector[i]
    return result


@kernel
def _matrix(xs: Array, zs: Array, weights: Array, size: int) -> Array:
    matrix = np.zeros((size, size), np.complex128)
    for term in range(len(xs)):
        for i in range(size):
            sign = 1 - 2 * (count_ones(np.uint64(i & zs[term])) & 1)
            matrix[i ^ xs[term], i] += sign * weights[term]
    return matrix


def vector_expectations(letters: Array, vector: Array) -> Array:
    xs, zs, phases = _masks(letters)
    single = (
        _apply(xs[k : k + 1], zs[k : k + 1], phases[k : k + 1], vector) for k in range(len(xs))
    )
    return np.array([np.vdot(vector, image).real for image in single])


def check_diagonalisable(num_qubits: int) -> None:
    job = f"The largest eigenvalue on {num_qubits} qubits"
    check_memory(16 * 32 * 2**num_qubits, job, 'Use method="auto" or "triangle".')


def _eigenvalues(letters: Array, coefficients: Array) -> Array:
    xs, zs, phases = _masks(letters)
    return np.linalg.eigvalsh(_matrix(xs, zs, phases * coefficients, 2 ** letters.shape[1]))


def largest_eigenvalue(terms: PauliTerms) -> float:
    if len(terms.letters) <= 1:
        return terms.constant + float(np.abs(terms.coefficients).sum())
    letters = terms.letters[:, terms.letters.any(axis=0)]
    if letters.shape[1] <= _LARGEST_DENSE:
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


def norm_bound(terms: PauliTerms) -> float:
    """Bounds the operator norm by the exact spectra of small clusters of terms."""
    supports = terms.letters != 0
    is_small = supports.sum(axis=1) <= _CLUSTER
    spread = float(np.abs(terms.coefficients[~is_small]).sum())
    low, high = terms.constant - spread, terms.constant + spread
    left = np.flatnonzero(is_small)
    while len(left):
        first = supports[left].any(axis=0).argmax()
        inside = np.arange(supports.shape[1]) == first
        while True:  # Takes in the term that touches the cluster and adds the fewest qubits.
            added = (supports[left] & ~inside).sum(axis=1)
            fitting = (added > 0) & (added <= _CLUSTER - inside.sum())
            fitting &= supports[left][:, inside].any(axis=1)
            if not fitting.any():
                break
            inside |= supports[left[np.where(fitting, added, _CLUSTER + 1).argmin()]]
        members, left = left[added == 0], left[added > 0]
        values = _eigenvalues(terms.letters[members][:, inside], terms.coefficients[members])
        low, high = low + values[0], high + values[-1]
    return float(max(-low, high))


class _ProductExpectation:
    """The expectation of a Pauli sum in product states, given by Bloch vectors (qubits, 3)."""

    def __init__(self, terms: PauliTerms) -> None:
        rows, columns = np.nonzero(terms.letters)
        self._starts = np.searchsorted(rows, np.arange(len(terms.letters) + 1))
        self._factors = 3 * columns + terms.letters[rows, columns] - 1
        self._terms = terms

    def __call__(self, vectors: Array) -> tuple[float, Array]:
        gradient = np.zeros(vectors.size)
        arguments = self._starts, self._factors, self._terms.coefficients, vectors.ravel()
        return self._terms.constant + _products(*arguments, gradient), gradient.reshape(-1, 3)


@kernel
def _products(
    starts: Array, factors: Array, coefficients: Array, entries: Array, gradient: Array
) -> float:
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


def best_product_state(squared: PauliTerms, plain: PauliTerms) -> Array:
    """Returns Bloch vectors (qubits, 3), ordered X, Z, Y, with a large ⟨squared⟩² + ⟨plain⟩."""
    first, second = _ProductExpectation(squared), _ProductExpectation(plain)
    scale = np.abs(squared.coefficients).sum() ** 2 + np.abs(plain.coefficients).sum()

    def loss(flat: Array) -> tuple[float, Array]:
        lengths = np.linalg.norm(flat.reshape(-1, 3), axis=1, keepdims=True)
        vectors = flat.reshape(-1, 3) / lengths
        (a, da), (b, db) = first(vectors), second(vectors)
        slope = 2 * a * da + db
        slope -= vectors * np.sum(slope * vectors, axis=1, keepdims=True)
        return -(a * a + b - plain.constant) / scale, -(slope / lengths).ravel() / scale

    random, size = np.random.default_rng(0), squared.letters.shape[1]
    # Uniform starts find ordered states, which random ones reach only domain by domain.
    starts = [np.tile(axis, size) + 0.2 for axis in (*np.eye(3), *-np.eye(3))]
    starts += list(random.normal(size=(_RESTARTS, 3 * size)))
    heaviest = squared.letters[np.abs(squared.coefficients).argmax()]
    starts.append(np.eye(4)[heaviest, 1:].ravel() + 0.01)
    options = {"maxiter": 60, "ftol": 1e-10, "gtol": 1e-10}
    results = (
        scipy.optimize.minimize(loss, x, jac=True, method="L-BFGS-B", options=options)
        for x in starts
    )
    vectors = min(results, key=lambda result: result.fun).x.reshape(-1, 3)
    return np.asarray(vectors / np.linalg.norm(vectors, axis=1, keepdims=True))
