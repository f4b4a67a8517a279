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
import math
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple, TypeAlias

import numpy as np

from cirq_shallow_shadows._base._arrays import Floats, Integers
from cirq_shallow_shadows._base._limits import TooLargeError, check_memory, time_limit
from cirq_shallow_shadows._base._parallel import map_chunks, spans
from cirq_shallow_shadows.bounds._budgets import WAY_OUT, afford
from cirq_shallow_shadows.bounds._pair_kernels import PairTable, pair_table, product_signs
from cirq_shallow_shadows.bounds._structure import count_terms, listed
from cirq_shallow_shadows.bounds._term_costs import exact_costs, exact_seconds, sampled_costs
from cirq_shallow_shadows.cliffords._paulis import Letters, Words, pack
from cirq_shallow_shadows.observables._forms import DenseOperator, PauliTerms
from cirq_shallow_shadows.observables._parsing import Form
from cirq_shallow_shadows.tensors._scaled import Scaled
from cirq_shallow_shadows.walks._chain import is_chain
from cirq_shallow_shadows.walks._evaluation import pair_probabilities, row_seconds, setup_seconds
from cirq_shallow_shadows.walks._light_cone import light_cones
from cirq_shallow_shadows.walks._spectrum import Spectrum
from cirq_shallow_shadows.walks._walk import CLASS_OF_LETTERS, PAIR

# Gives the expectation (rows,) of strings (rows, qubits) in some state.
Expectations: TypeAlias = Callable[[Letters], Floats]

# τ is then a table of 5^8 numbers, and A one of 4^8.
_MOST_QUBITS_TO_TABULATE = 8
# Merely finding which of more terms are near each other takes many seconds.
_MOST_TERMS_TO_PAIR = 20_000
# The reciprocal of a smaller eigenvalue, summed over terms, would overflow.
_SMALLEST_SUMMED_EIGENVALUE = 1e-300
# Letters and pairs that are handled in one step, which bounds the memory of that step.
_LETTERS_AT_ONCE = 2**23
_PAIRS_AT_ONCE = 4096
# So many pairs tell the mean cost of τ.
_PRICED_PAIRS = 64
# Forming and sorting a product takes this long for each qubit. A near pair's product also enters
# each step of the search for a product state.
_SECONDS_PER_LETTER, _SECONDS_PER_NEAR_PAIR = 1.5e-8, 4e-6
# Past these many terms, a contraction is quicker than pairing them. Off a chain there is none.
_MOST_TERMS_ON_CHAIN, _MOST_TERMS_ELSEWHERE = 2**9, 2**12


class TermPairs(NamedTuple):
    """Pairs of terms by their numbers, each of shape (pairs,)."""

    first: Integers
    second: Integers


class _Strings(NamedTuple):
    """Strings (rows, qubits) with their coefficients. Equal ones are not yet added up."""

    letters: Letters
    coefficients: Floats


def pairable_terms(form: Form, spectrum: Spectrum) -> PauliTerms | None:
    """Returns the terms of a form if they are best paired one by one, and otherwise None."""
    is_small = isinstance(form, DenseOperator) and len(form.positions) <= _MOST_QUBITS_TO_TABULATE
    limit = _MOST_TERMS_ON_CHAIN if is_chain(spectrum.wiring) else _MOST_TERMS_ELSEWHERE
    is_few = isinstance(form, PauliTerms) or is_small or count_terms(form) <= limit
    return listed(form) if is_few else None


class Moments:
    """The moments of one Pauli sum under one channel.

    Args:
        terms: The sum O.
        spectrum: The channel.
        seconds: The time allowed for the eigenvalues.
        is_sampled: Whether to sample them. Only what needs no τ is then of use.
        needs_pairs: Whether to refuse before any eigenvalue is found, if τ is out of reach.

    Attributes:
        terms: The sum O.
        support: The positions that any term acts on.
        eigenvalues: Each term's f, which is t without noise.
        probabilities: Each term's t, the probability that a circuit measures it.
        squared_norms: Each term's squared shadow norm t/f². Without noise that is 1/t, in any
            state (Corollary 8 of the paper).

    Raises:
        TooLargeError: If the eigenvalues are out of reach, or outside the range of a float.
    """

    def __init__(
        self,
        terms: PauliTerms,
        spectrum: Spectrum,
        seconds: float = math.inf,
        *,
        is_sampled: bool = False,
        needs_pairs: bool = False,
    ) -> None:
        self.terms, self._spectrum = terms, spectrum
        self.support = np.flatnonzero(terms.letters.any(axis=0))
        count, size = len(terms.letters), len(self.support)
        # With far more pairs than patterns of classes, it pays to tabulate τ.
        self._is_tabled = size <= _MOST_QUBITS_TO_TABULATE and not spectrum.wiring.is_global
        self._is_tabled &= count**2 > 4 * PAIR**size
        if needs_pairs and count > 1:
            afford(self.excess_seconds(seconds), seconds, f"Pairing {count:,} Pauli terms")
        if is_sampled and len(terms.letters):
            costs = sampled_costs(spectrum, terms.letters, seconds / 2)
        else:
            needed = exact_seconds(spectrum, terms.letters, min(seconds, time_limit()))
            afford(needed, seconds, f"Finding the eigenvalues of {len(terms.letters):,} terms")
            costs = exact_costs(spectrum, terms.letters)
        if len(terms.letters) and costs.eigenvalues.min() < _SMALLEST_SUMMED_EIGENVALUE:
            raise TooLargeError("A term's squared shadow norm lies outside the range of a float.")
        self.probabilities, self.eigenvalues = costs
        self.squared_norms = costs.squared_norms

    def locally_scrambled(self) -> float:
        """Returns Σ β²/t, the mean of the second moment over states (Theorem 7 of the paper).

        Only equal terms are left, since any other product averages to 0 (Lemma 13).
        """
        return self.terms.constant**2 + float(self.terms.coefficients**2 @ self.squared_norms)

    def triangle(self) -> float:
        """Returns (Σ |β|/√t)², which bounds the squared norm by its triangle inequality.

        It is the explicit form of Theorem 9 of the paper, before t is bounded for local terms.
        """
        total = np.abs(self.terms.coefficients) @ np.sqrt(self.squared_norms)
        return float(abs(self.terms.constant) + total) ** 2

    def excess_seconds(self, enough: float = math.inf) -> float:
        """Returns a rough time to find and use the excess, or any time above `enough` if it is."""
        walk, letters = self._spectrum.walk(PAIR), self.terms.letters
        enough = min(enough, time_limit())  # Pricing a wide light cone itself takes seconds.
        if self._is_tabled:
            patterns = np.zeros((_PRICED_PAIRS, letters.shape[1]), np.uint8)
            shape = len(patterns), len(self.support)
            patterns[:, self.support] = np.random.default_rng(0).integers(PAIR, size=shape)
            count, rest = float(PAIR ** len(self.support)), 2e-9 * len(letters) ** 2
        elif len(letters) > _MOST_TERMS_TO_PAIR:
            return math.inf
        else:
            # Some terms stand for all, and each is paired with itself too.
            step = 1 + len(letters) // _PRICED_PAIRS
            first, second = np.nonzero(self._cones[::step] @ self._cones.T)
            count = step * len(first) / 2
            rest = count * (_SECONDS_PER_NEAR_PAIR + _SECONDS_PER_LETTER * letters.shape[1])
            some = slice(None, None, 1 + len(first) // _PRICED_PAIRS)
            patterns = CLASS_OF_LETTERS[letters[step * first[some]], letters[second[some]]]
        if not count or rest > enough:
            return rest
        return rest + setup_seconds(walk) + count * row_seconds(walk, patterns, enough / count)

    def square_seconds(self, seconds_per_string: float) -> float:
        """Returns a rough time for the strings of O², given that for one's expectation."""
        count, size = self.terms.letters.shape
        strings = 4 ** len(self.support) if self._is_tabled else count**2 / 2
        return float(strings * (seconds_per_string + _SECONDS_PER_LETTER * size))

    @functools.cached_property
    def _cones(self) -> Floats:
        """1 on the qubits that each term can reach, as floats for a quick matrix product."""
        return light_cones(self._spectrum.wiring, self.terms.letters).qubits.astype(np.float32)

    @functools.cached_property
    def _words(self) -> Words:
        return pack(self.terms.letters)

    def _near_parts(self) -> Iterator[TermPairs]:
        """Yields the pairs i < j whose light cones meet, in parts of bounded size."""
        count = len(self.terms.letters)
        for span in spans(count, _LETTERS_AT_ONCE / (count + 1)):
            first, second = np.nonzero(np.triu(self._cones[span] @ self._cones[span.start :].T, 1))
            yield TermPairs(first + span.start, second + span.start)

    @functools.cached_property
    def near(self) -> TermPairs:
        """The pairs i < j whose light cones meet."""
        count, size = self.terms.letters.shape
        parts, total = [TermPairs(np.empty(0, int), np.empty(0, int))], 0
        for part in self._near_parts():
            total += len(part.first)
            check_memory(total * (3 * size + 64), f"Pairing {count:,} Pauli terms", WAY_OUT)
            parts.append(part)
        return TermPairs(*map(np.concatenate, zip(*parts)))

    def _ratios(self, pairs: TermPairs, *, two_shots: bool) -> Floats:
        """Returns τ/(t t') of pairs of terms. It is 0 where they anticommute (Lemma 19)."""
        walk, letters = self._spectrum.walk(PAIR, two_shots), self.terms.letters
        ratios = np.zeros(len(pairs.first))
        commuting = np.flatnonzero(product_signs(self._words, *pairs))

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

    def _products(self, pairs: TermPairs, weights: Floats | float) -> _Strings:
        """Returns weights · β β' (P P' + P' P) for pairs. Those that anticommute cancel."""
        letters, coefficients = self.terms.letters, self.terms.coefficients
        signs = product_signs(self._words, *pairs)
        factors = 2 * weights * signs * coefficients[pairs.first] * coefficients[pairs.second]
        kept = signs != 0
        return _Strings(letters[pairs.first[kept]] ^ letters[pairs.second[kept]], factors[kept])

    @functools.cached_property
    def excess(self) -> PauliTerms:
        """E = A - O², with equal products collected.

        Terms whose light cones do not meet have τ = t t', and add nothing. Nor do those that
        anticommute, which have τ = 0 (Lemma 19 of the paper).
        """
        products = self._products(self.near, self._ratios(self.near, two_shots=False) - 1)
        constant = float(self.terms.coefficients**2 @ (self.squared_norms - 1))
        return PauliTerms.collected(*products).with_constant(constant)

    def excess_bound(self) -> float:
        """Bounds the norm of the excess by the sizes of its coefficients, with no τ.

        Lemma 19 of the paper gives 0 ≤ τ ≤ min(t, t'). So τ/(t t') - 1 lies between -1 and
        min(t, t')/(t t') - 1.
        """
        sizes, t, f = np.abs(self.terms.coefficients), self.probabilities, self.eigenvalues
        total = sizes**2 @ (self.squared_norms - 1)
        for first, second in self._near_parts():
            ratios = np.minimum(t[first], t[second]) / f[first] / f[second]
            total += 2 * (sizes[first] * sizes[second]) @ np.maximum(ratios - 1, 1)
        return float(total)

    def _with_constant(self) -> _Strings:
        """Returns the products of the terms with the constant, which are alike in A and O²."""
        return _Strings(self.terms.letters, 2 * self.terms.constant * self.terms.coefficients)

    def _square_parts(self) -> Iterator[_Strings]:
        """Yields the strings of O² but for its identity part, in parts of bounded size."""
        count, size = self.terms.letters.shape
        yield self._with_constant()
        for span in spans(count, _LETTERS_AT_ONCE / (count * size + 1)):
            first, second = np.nonzero(np.arange(span.start, span.stop)[:, None] < np.arange(count))
            yield self._products(TermPairs(first + span.start, second), 1.0)

    @functools.cached_property
    def operator(self) -> PauliTerms:
        """A, with equal products collected."""
        count, size = self.terms.letters.shape
        if self._is_tabled:
            table = self._tabled(self.terms.coefficients, two_shots=False).coefficients
            products = DenseOperator(size, self.support, table).terms()
            parts = [self._with_constant()]
        else:
            check_memory(count**2 * (2 * size + 32), f"All products of {count} terms", WAY_OUT)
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

    def moment_floor(self, expectations: Expectations) -> float:
        """Returns ⟨O⟩² + ⟨E⟩, which is below ⟨A⟩ by the variance of O and needs only near pairs."""
        plain, excess = (
            part.constant + float(part.coefficients @ expectations(part.letters))
            for part in (self.terms, self.excess)
        )
        return plain**2 + excess

    def variance_between_circuits(self, means: Floats) -> float:
        """Returns B, the variance of a circuit's own expectation, given each term's ⟨P⟩."""
        parts = self.terms.coefficients * means
        if self._is_tabled:
            return self._tabled(parts, two_shots=True).total - float(parts.sum()) ** 2
        own = np.arange(len(parts))
        diagonal = parts**2 @ (self._ratios(TermPairs(own, own), two_shots=True) - 1)
        ratios = self._ratios(self.near, two_shots=True)
        crossed = (parts[self.near.first] * parts[self.near.second]) @ (ratios - 1)
        return float(diagonal + 2 * crossed)

    def _tabled(self, coefficients: Floats, *, two_shots: bool) -> PairTable:
        """Returns Σ c c' τ/(t t') P P' on the support, for any coefficients c of the terms."""
        walk = self._spectrum.walk(PAIR, two_shots)
        return pair_table(walk, self.support, self.terms.letters, coefficients / self.eigenvalues)
