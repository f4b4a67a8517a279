"""The second moment of a Pauli sum O = Σ β P, from the pairs of its terms.

By Theorem 7 of the paper, the second moment of one snapshot's estimate in a state is the
expectation of

    A = Σ β β' τ/(t t') P P',

so the squared shadow norm is A's largest eigenvalue. The terms with P = P' make the identity part
of A, which is the squared locally scrambled norm Σ β²/t. The rest is the paper's Õ.

Three things here go beyond the paper.

*The excess.* Two Paulis whose light cones do not meet have τ = t t' (Lemma 19), and enter A just
as they enter O². So A = O² + E, where the *excess* E = Σ β β' (τ/(t t') - 1) P P' holds nearby
pairs only. A local Hamiltonian has about n of those, among n² pairs.

*Noise.* The estimator then divides by the damped eigenvalue f. The product of two scores in one
shot is the score of P P', so noise damps τ along that product's path. A Pauli alone has t/f².

*Repetitions.* Two shots of one circuit are independent once the circuit is drawn. So the mean of
K shots has the variance V/K + (1 - 1/K)·B, where V = ⟨A⟩ - ⟨O⟩² is that of one snapshot, and
B = Σ β β' (τ/(t t') - 1) ⟨P⟩⟨P'⟩ that of a circuit's own expectation. In B each of the two Paulis
meets noise of its own.
"""

import functools
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple, TypeAlias

import numpy as np

from cirq_shallow_shadows._base._arrays import Floats, Integers, Mask
from cirq_shallow_shadows._base._limits import TooLargeError, check_memory
from cirq_shallow_shadows._base._parallel import map_chunks, spans
from cirq_shallow_shadows.bounds._pair_kernels import PairTable, pair_table, product_signs
from cirq_shallow_shadows.cliffords._paulis import Letters, anticommute, pack
from cirq_shallow_shadows.observables._forms import DenseOperator, PauliTerms
from cirq_shallow_shadows.tensors._scaled import Scaled
from cirq_shallow_shadows.walks._evaluation import pair_probabilities, time_per_row
from cirq_shallow_shadows.walks._light_cone import light_cones
from cirq_shallow_shadows.walks._spectrum import Spectrum
from cirq_shallow_shadows.walks._walk import PAIR

# Gives the expectation (rows,) of strings (rows, qubits) in some state.
Expectations: TypeAlias = Callable[[Letters], Floats]

# τ is then a table of 5^8 numbers, and A one of 4^8.
MOST_QUBITS_TO_TABULATE = 8
# Merely finding which of more terms are near each other takes gigabytes.
_MOST_TERMS_TO_PAIR = 20_000
# The reciprocal of a smaller eigenvalue, summed over terms, would overflow.
_SMALLEST_EIGENVALUE = 1e-300
# Letters and pairs that are handled in one step, which bounds the memory of that step.
_LETTERS_AT_ONCE = 2**23
_PAIRS_AT_ONCE = 4096
_WAY_OUT = 'Use method="auto" or "triangle".'


class Pairs(NamedTuple):
    """Pairs of terms by their numbers, each of shape (pairs,)."""

    first: Integers
    second: Integers


class _Strings(NamedTuple):
    """Strings (rows, qubits) with their coefficients. Equal ones are not yet added up."""

    letters: Letters
    coefficients: Floats


class Moments:
    """The moments of one Pauli sum under one channel.

    Attributes:
        terms: The sum O.
        support: The positions that any term acts on.
        eigenvalues: Each term's f, which is t without noise.
        chances: Each term's t, the chance that a circuit measures it.
        squared_norms: Each term's squared shadow norm t/f². Without noise that is 1/t, in any
            state (Corollary 8 of the paper).

    Raises:
        TooLargeError: If the eigenvalues are out of reach, or outside the range of a float.
    """

    def __init__(self, terms: PauliTerms, spectrum: Spectrum) -> None:
        self.terms, self._spectrum = terms, spectrum
        self.support = np.flatnonzero(terms.letters.any(axis=0))
        self.eigenvalues = spectrum.eigenvalues(terms.letters)
        self.chances = spectrum.ideal.eigenvalues(terms.letters)
        if len(terms.letters) and self.eigenvalues.min() < _SMALLEST_EIGENVALUE:
            raise TooLargeError("A term's squared shadow norm lies outside the range of a float.")
        self.squared_norms = self.chances / self.eigenvalues / self.eigenvalues
        count, size = len(terms.letters), len(self.support)
        # With far more pairs than patterns of classes, it pays to tabulate τ.
        self._is_tabled = size <= MOST_QUBITS_TO_TABULATE and not spectrum.wiring.is_global
        self._is_tabled &= count**2 > 4 * PAIR**size

    def locally_scrambled(self) -> float:
        """Returns Σ β²/t, the mean of the second moment over states (Theorem 7 of the paper)."""
        return self.terms.constant**2 + float(self.terms.coefficients**2 @ self.squared_norms)

    def triangle(self) -> float:
        """Returns (Σ |β|/√t)², which bounds the squared norm by its triangle inequality.

        It is the explicit form of Theorem 9 of the paper, before t is bounded for local terms.
        """
        total = np.abs(self.terms.coefficients) @ np.sqrt(self.squared_norms)
        return float(abs(self.terms.constant) + total) ** 2

    def seconds(self) -> float:
        """Returns a rough time to find the excess, from counts of operations."""
        per_row, count = time_per_row(self._spectrum.walk(PAIR)), len(self.terms.letters)
        if self._is_tabled:
            return float(PAIR ** len(self.support) * per_row + 2e-9 * count**2)
        if count > _MOST_TERMS_TO_PAIR:
            return np.inf
        return float(len(self.near.first) * (per_row + 3e-8 * self.terms.letters.shape[1]))

    @functools.cached_property
    def near(self) -> Pairs:
        """The pairs i < j whose light cones meet."""
        count, size = self.terms.letters.shape
        check_memory(8 * count**2, f"Pairing {count} Pauli terms", _WAY_OUT)
        cones = light_cones(self._spectrum.wiring, self.terms.letters)[1].astype(np.float32)
        meets = np.triu(cones @ cones.T > 0, 1)
        check_memory(int(meets.sum()) * (3 * size + 64), f"{meets.sum()} pairs of terms", _WAY_OUT)
        return Pairs(*np.nonzero(meets))

    @functools.cached_property
    def _anticommuting(self) -> Mask:
        """Whether two terms anticommute, shape (terms, terms)."""
        count = len(self.terms.letters)
        check_memory(12 * count**2, f"Pairing {count} Pauli terms", _WAY_OUT)
        return anticommute(self.terms.letters, self.terms.letters)

    def _ratios(self, pairs: Pairs, *, two_shots: bool) -> Floats:
        """Returns τ/(t t') of pairs of terms. It is 0 where they anticommute (Lemma 19)."""
        walk, letters = self._spectrum.walk(PAIR, two_shots), self.terms.letters
        ratios = np.zeros(len(pairs.first))
        commuting = np.flatnonzero(~self._anticommuting[pairs])

        def evaluated(rows: Integers) -> Floats:
            first, second = pairs.first[rows], pairs.second[rows]
            joint = pair_probabilities(walk, letters[first], letters[second])
            # τ alone may lie below the range of a float, where τ/t does not.
            own = Scaled(*np.frexp(self.eigenvalues[first]))
            given = Scaled(joint.mantissas / own.mantissas, joint.exponents - own.exponents)
            return np.asarray(given.floats() / self.eigenvalues[second])

        chunks = [commuting[span] for span in spans(len(commuting), _PAIRS_AT_ONCE)]
        for values, rows in zip(map_chunks(evaluated, chunks, "pairing terms"), chunks):
            ratios[rows] = values
        return ratios

    def _products(self, pairs: Pairs, weights: Floats | float) -> _Strings:
        """Returns weights · β β' (P P' + P' P) for pairs. Those that anticommute cancel."""
        letters, coefficients = self.terms.letters, self.terms.coefficients
        kept = ~self._anticommuting[pairs]
        factors = (2 * weights * coefficients[pairs.first] * coefficients[pairs.second])[kept]
        first, second = pairs.first[kept], pairs.second[kept]
        signs = product_signs(pack(letters), first, second)
        return _Strings(letters[first] ^ letters[second], factors * signs)

    @functools.cached_property
    def excess(self) -> PauliTerms:
        """E = A - O², with equal products collected."""
        products = self._products(self.near, self._ratios(self.near, two_shots=False) - 1)
        constant = float(self.terms.coefficients**2 @ (self.squared_norms - 1))
        return PauliTerms.collected(*products).with_constant(constant)

    def excess_bound(self) -> float:
        """Bounds the norm of the excess by the sizes of its coefficients, with no τ.

        Lemma 19 of the paper gives 0 ≤ τ ≤ min(t, t'). So τ/(t t') - 1 lies between -1 and
        min(t, t')/(t t') - 1.
        """
        first, second = self.near
        sizes = np.abs(self.terms.coefficients)
        ratios = np.minimum(self.chances[first], self.chances[second]) / self.eigenvalues[first]
        pairs = sizes[first] * sizes[second] * np.maximum(ratios / self.eigenvalues[second] - 1, 1)
        return float(sizes**2 @ (self.squared_norms - 1) + 2 * pairs.sum())

    def _with_constant(self) -> _Strings:
        """Returns the products of the terms with the constant, which are alike in A and O²."""
        return _Strings(self.terms.letters, 2 * self.terms.constant * self.terms.coefficients)

    def _square_parts(self) -> Iterator[_Strings]:
        """Yields the strings of O² but for its identity part, in parts of bounded size."""
        count, size = self.terms.letters.shape
        yield self._with_constant()
        for span in spans(count, _LETTERS_AT_ONCE / (count * size + 1)):
            first, second = np.nonzero(np.arange(span.start, span.stop)[:, None] < np.arange(count))
            yield self._products(Pairs(first + span.start, second), 1.0)

    @functools.cached_property
    def operator(self) -> PauliTerms:
        """A, with equal products collected."""
        count, size = self.terms.letters.shape
        if self._is_tabled:
            table = self._tabled(self.terms.coefficients, two_shots=False).coefficients
            products = DenseOperator(size, self.support, table).terms()
            parts = [self._with_constant()]
        else:
            check_memory(count**2 * (2 * size + 32), f"All products of {count} terms", _WAY_OUT)
            products, parts = self.excess, list(self._square_parts())
        parts.append(_Strings(products.letters, products.coefficients))
        collected = PauliTerms.collected(*map(np.concatenate, zip(*parts)))
        return collected.with_constant(self.locally_scrambled())

    def second_moment(self, expectations: Expectations) -> float:
        """Returns ⟨A⟩ in a state: its squared state-dependent norm (Theorem 7 of the paper)."""
        known = self.operator if self._is_tabled else self.excess
        rest: Iterable[_Strings] = () if self._is_tabled else self._square_parts()
        total = float(known.coefficients @ expectations(known.letters))
        total += sum(float(part.coefficients @ expectations(part.letters)) for part in rest)
        return self.locally_scrambled() + total

    def variance_between_circuits(self, means: Floats) -> float:
        """Returns B, the variance of a circuit's own expectation, given each term's ⟨P⟩."""
        parts = self.terms.coefficients * means
        if self._is_tabled:
            return self._tabled(parts, two_shots=True).total - float(parts.sum()) ** 2
        own = np.arange(len(parts))
        diagonal = parts**2 @ (self._ratios(Pairs(own, own), two_shots=True) - 1)
        ratios = self._ratios(self.near, two_shots=True)
        crossed = (parts[self.near.first] * parts[self.near.second]) @ (ratios - 1)
        return float(diagonal + 2 * crossed)

    def _tabled(self, coefficients: Floats, *, two_shots: bool) -> PairTable:
        """Returns Σ c c' τ/(t t') P P' on the support, for any coefficients c of the terms."""
        walk = self._spectrum.walk(PAIR, two_shots)
        return pair_table(walk, self.support, self.terms.letters, coefficients / self.eigenvalues)
