"""The second-moment operator A = Σ β β' τ/(t t') P P' of a Pauli sum.

Pairs whose light cones do not meet have τ = t t'. So A - O², the *excess*, holds nearby pairs only.
"""

import functools
from collections.abc import Callable, Iterator

import numpy as np

from cirq_shallow_shadows._base._arrays import Array
from cirq_shallow_shadows._base._kernel import count_ones, kernel
from cirq_shallow_shadows._base._limits import TooLargeError, check_memory
from cirq_shallow_shadows._base._parallel import map_chunks, spans
from cirq_shallow_shadows.cliffords._paulis import (
    X_BITS,
    anticommute,
    count_ys,
    pack,
    reorder_phase,
)
from cirq_shallow_shadows.observables._forms import DenseOperator, PauliTerms
from cirq_shallow_shadows.walks._evaluation import evaluate, pair_probabilities, time_per_row
from cirq_shallow_shadows.walks._light_cone import light_cones
from cirq_shallow_shadows.walks._spectrum import Spectrum
from cirq_shallow_shadows.walks._walk import PAIR

Expectations = Callable[[Array], Array]

_LARGEST_TABLE = 8
_WAY_OUT = 'Use method="auto" or "triangle".'


class Moments:
    """The moments of one Pauli sum under one channel."""

    def __init__(self, terms: PauliTerms, spectrum: Spectrum) -> None:
        self.terms, self._spectrum = terms, spectrum
        self.support = np.flatnonzero(terms.letters.any(axis=0))
        self.eigenvalues = spectrum.eigenvalues(terms.letters)
        self.chances = spectrum.ideal.eigenvalues(terms.letters)
        if len(terms.letters) and self.eigenvalues.min() < 1e-300:
            raise TooLargeError("A term's squared shadow norm lies outside the range of a float.")
        self.squared_norms = self.chances / self.eigenvalues / self.eigenvalues
        count, size = len(terms.letters), len(self.support)
        self._is_tabled = size <= _LARGEST_TABLE and not spectrum.wiring.is_global
        self._is_tabled &= count**2 > 4 * PAIR**size

    def locally_scrambled(self) -> float:
        return self.terms.constant**2 + float(self.terms.coefficients**2 @ self.squared_norms)

    def triangle(self) -> float:
        total = np.abs(self.terms.coefficients) @ np.sqrt(self.squared_norms)
        return float(abs(self.terms.constant) + total) ** 2

    def seconds(self) -> float:
        """Returns a rough time to find the excess."""
        per_row, count = time_per_row(self._spectrum.walk(PAIR)), len(self.terms.letters)
        if self._is_tabled:
            return float(PAIR ** len(self.support) * per_row + 2e-9 * count**2)
        if count > 20_000:
            return np.inf
        return float(len(self.near[0]) * (per_row + 3e-8 * self.terms.letters.shape[1]))

    @functools.cached_property
    def near(self) -> tuple[Array, Array]:
        """The pairs i < j whose light cones meet."""
        count, size = self.terms.letters.shape
        check_memory(8 * count**2, f"Pairing {count} Pauli terms", _WAY_OUT)
        cones = light_cones(self._spectrum.wiring, self.terms.letters)[1].astype(np.float32)
        meets = np.triu(cones @ cones.T > 0, 1)
        check_memory(int(meets.sum()) * (3 * size + 64), f"{meets.sum()} pairs of terms", _WAY_OUT)
        first, second = np.nonzero(meets)
        return first, second

    @functools.cached_property
    def _anticommuting(self) -> Array:
        count = len(self.terms.letters)
        check_memory(12 * count**2, f"Pairing {count} Pauli terms", _WAY_OUT)
        return anticommute(self.terms.letters, self.terms.letters)

    def _ratios(self, first: Array, second: Array, *, two_shots: bool) -> Array:
        """Returns τ/(t t') of pairs of terms."""
        walk, letters = self._spectrum.walk(PAIR, two_shots), self.terms.letters
        ratios = np.zeros(len(first))
        commuting = np.flatnonzero(~self._anticommuting[first, second])

        def evaluated(rows: Array) -> Array:
            scaled = pair_probabilities(walk, letters[first[rows]], letters[second[rows]])
            mantissas, exponents = np.frexp(self.eigenvalues[first[rows]])
            return np.asarray(np.ldexp(scaled[0] / mantissas, scaled[1] - exponents))

        chunks = [commuting[span] for span in spans(len(commuting), 4096)]
        for values, rows in zip(map_chunks(evaluated, chunks, "pairing terms"), chunks):
            ratios[rows] = values / self.eigenvalues[second[rows]]
        return ratios

    def _products(self, first: Array, second: Array, weights: Array | float) -> tuple[Array, Array]:
        """Returns the strings and coefficients of weights · β β' (P P' + P' P)."""
        letters, coefficients = self.terms.letters, self.terms.coefficients
        kept = ~self._anticommuting[first, second]
        factors = (2 * weights * coefficients[first] * coefficients[second])[kept]
        signs = _product_signs(pack(letters), first[kept], second[kept])
        return letters[first[kept]] ^ letters[second[kept]], factors * signs

    @functools.cached_property
    def excess(self) -> PauliTerms:
        products = self._products(*self.near, self._ratios(*self.near, two_shots=False) - 1)
        constant = float(self.terms.coefficients**2 @ (self.squared_norms - 1))
        return PauliTerms.collected(*products).with_constant(constant)

    def excess_bound(self) -> float:
        """Bounds the excess from t alone, since τ is at most the smaller of t and t'."""
        first, second = self.near
        sizes = np.abs(self.terms.coefficients)
        ratios = np.minimum(self.chances[first], self.chances[second]) / self.eigenvalues[first]
        pairs = sizes[first] * sizes[second] * np.maximum(ratios / self.eigenvalues[second] - 1, 1)
        return float(sizes**2 @ (self.squared_norms - 1) + 2 * pairs.sum())

    def _square_parts(self) -> Iterator[tuple[Array, Array]]:
        """Yields the strings of O², but for its identity part."""
        count, size = self.terms.letters.shape
        yield self.terms.letters, 2 * self.terms.constant * self.terms.coefficients
        for span in spans(count, 2**23 / (count * size + 1)):
            first, second = np.nonzero(np.arange(span.start, span.stop)[:, None] < np.arange(count))
            yield self._products(first + span.start, second, 1.0)

    @functools.cached_property
    def operator(self) -> PauliTerms:
        """A, with equal products collected."""
        count, size = self.terms.letters.shape
        if self._is_tabled:
            table, _ = self._tabled(self.terms.coefficients, two_shots=False)
            products = DenseOperator(size, self.support, table).terms()
            parts = [next(self._square_parts())]
        else:
            check_memory(count**2 * (2 * size + 32), f"All products of {count} terms", _WAY_OUT)
            products, parts = self.excess, list(self._square_parts())
        parts.append((products.letters, products.coefficients))
        collected = PauliTerms.collected(*map(np.concatenate, zip(*parts)))
        return collected.with_constant(self.locally_scrambled())

    def second_moment(self, expectations: Expectations) -> float:
        if self._is_tabled:
            parts = iter([(self.operator.letters, self.operator.coefficients)])
            total = 0.0
        else:
            parts = self._square_parts()
            total = float(self.excess.coefficients @ expectations(self.excess.letters))
        total += sum(coefficients @ expectations(letters) for letters, coefficients in parts)
        return self.locally_scrambled() + float(total)

    def variance_between_circuits(self, means: Array) -> float:
        """Returns the variance of a circuit's own expectation, given each term's mean."""
        parts = self.terms.coefficients * means
        if self._is_tabled:
            return self._tabled(parts, two_shots=True)[1] - float(parts.sum()) ** 2
        (first, second), own = self.near, np.arange(len(parts))
        diagonal = parts**2 @ (self._ratios(own, own, two_shots=True) - 1)
        ratios = self._ratios(first, second, two_shots=True)
        return float(diagonal + 2 * (parts[first] * parts[second]) @ (ratios - 1))

    def _tabled(self, coefficients: Array, *, two_shots: bool) -> tuple[Array, float]:
        """Returns the table of Σ c c' τ/(t t') P P' on the support, and that sum without P P'."""
        size, walk = len(self.support), self._spectrum.walk(PAIR, two_shots)
        chances = np.empty(PAIR**size)
        for span in spans(len(chances), 2**15):
            classes = np.zeros((span.stop - span.start, self.terms.letters.shape[1]), np.uint8)
            digits = np.arange(span.start, span.stop)[:, None] // PAIR ** np.arange(size)
            classes[:, self.support] = digits % PAIR
            chances[span] = evaluate(walk, classes)
        # Reads the x bits of a word as digits in base 5.
        places = ((np.arange(4**size)[:, None] >> 2 * np.arange(size)) & 1) @ PAIR ** np.arange(
            size
        )
        words = pack(self.terms.letters[:, self.support])[:, 0].copy()
        table = np.zeros(4**size)
        total = _all_pairs(words, coefficients / self.eigenvalues, places, chances, table)
        return table, total


@kernel
def _product_signs(words: Array, first: Array, second: Array) -> Array:
    """Returns s, where P P' = s Q for commuting Hermitian strings."""
    signs = np.empty(len(first))
    for k in range(len(first)):
        phase = 0
        for w in range(words.shape[1]):
            a, b = words[first[k], w], words[second[k], w]
            phase += count_ys(a) + count_ys(b) + reorder_phase(a, b) - count_ys(a ^ b)
        signs[k] = 1 - (phase & 2)
    return signs


@kernel
def _all_pairs(words: Array, weights: Array, places: Array, chances: Array, table: Array) -> float:
    total, one = 0.0, np.uint64(1)
    for i in range(len(words)):
        a = words[i]
        on_a = (a | (a >> one)) & X_BITS
        for j in range(i + 1):
            b = words[j]
            on_b = (b | (b >> one)) & X_BITS
            differ = on_a & on_b & ((a ^ b) | ((a ^ b) >> one))
            if not count_ones(differ) & 1:
                chance = chances[places[on_a] + 2 * places[on_b] + places[differ]]
                value = (2 - (i == j)) * weights[i] * weights[j] * chance
                phase = count_ys(a) + count_ys(b) + reorder_phase(a, b) - count_ys(a ^ b)
                table[a ^ b] += value * (1 - (phase & 2))
                total += value
    return total
