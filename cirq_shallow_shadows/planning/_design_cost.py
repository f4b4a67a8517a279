"""The mean squared error that a design minimises, and kernels that keep account of it.

A circuit measures term k with the *precision* x_k: the square of the noise's damping, or 0 if it
does not measure the term. Write H_k = Σ x_k and H_kl = Σ x_k x_l, summed over the circuits. With R
repetitions, the observable Σ β_k P_k has the mean squared error 1/R times

    Σ_k β_k² / H_k  +  Σ_kl W_kl H_kl / (H_k H_l),     W_kl = β_k β_l (C_kl − δ_kl),

where C is the covariance of the terms in the state. Without noise H_k counts the circuits that
measure term k, and the diagonal comes to β_k² C_kk / H_k. A term with H_k = 0 adds its bias
instead. The errors of several observables add up.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse

from cirq_shallow_shadows._base._arrays import Floats, Integers, distinct_rows, offsets_of
from cirq_shallow_shadows._base._kernel import inner_kernel, lowest_one
from cirq_shallow_shadows.cliffords._paulis import ONE, Letters, Words
from cirq_shallow_shadows.observables._forms import PauliTerms

# The squared bias of a term that is left out is at most β². It counts twice, since the biases of
# many terms add up with one sign in a state of low energy.
_BIAS_WEIGHT = 2.0
# A term far above its observable's mean coefficient tends to be near ±1 in the states that people
# prepare. Its variance is taken to fall as 1/|β| from this multiple of the mean, to a floor.
_LARGE_COEFFICIENT, _LEAST_VARIANCE = 2.0, 0.03
# The weight of "no guess" beside a guess. It keeps some shots on the terms that seem certain.
_DISTRUST = 0.1
# Smaller covariances of a guess are rounding errors.
_LEAST_COVARIANCE = 1e-5
# Each step of the search visits all covariances, so only this many pairs of terms may have one.
_PAIRS_FOR_EACH_TERM = 16
# The product of the letters a and b is i^_TURNS[a, b] times the letter a XOR b.
_TURNS = np.array([[0, 0, 0, 0], [0, 0, 3, 1], [0, 1, 0, 3], [0, 3, 1, 0]], np.uint8)


class Guess(NamedTuple):
    """A guessed state.

    Attributes:
        expectations: Gives the expectation of each of some strings (rows, qubits).
        spare_pairs: For how many pairs of terms a covariance is affordable, beyond a few for each.
    """

    expectations: Callable[[Letters], Floats]
    spare_pairs: int


class Cost(NamedTuple):
    """The coefficients of the mean squared error, for the distinct terms of all observables.

    Attributes:
        weights: β², summed over the observables. Shape (terms,).
        penalties: What a term costs while nothing measures it.
        starts: Where each term's entries start in `partners` and `couplings`, and then their end.
        partners: The l of each entry W_kl. The matrix is symmetric, and includes its diagonal.
        couplings: The entries W_kl.
    """

    weights: Floats
    penalties: Floats
    starts: Integers
    partners: Integers
    couplings: Floats


def cost_of(
    sums: Sequence[PauliTerms], repetitions: int, guess: Guess | None
) -> tuple[Letters, Cost]:
    """Returns the distinct terms of some sums, ordered by their first qubits, and their cost."""
    letters, numbers = distinct_rows(np.concatenate([terms.letters for terms in sums]))
    order = np.argsort((letters != 0).argmax(axis=1), kind="stable")
    letters, numbers = letters[order], np.argsort(order)[numbers]
    means = None if guess is None else np.clip(guess.expectations(letters), -1, 1)
    scale = max(np.abs(terms.coefficients).max(initial=0) for terms in sums)
    weights, entries = np.zeros(len(letters)), []
    for terms, own in zip(sums, np.split(numbers, offsets_of([len(t.letters) for t in sums])[1:])):
        if not len(own):
            continue
        coefficients, variances = terms.coefficients / scale, _prior_variances(terms.coefficients)
        if guess is not None and means is not None:
            variances = _DISTRUST * variances + (1 - _DISTRUST) * (1 - means[own] ** 2)
            budget = _PAIRS_FOR_EACH_TERM * len(own) + guess.spare_pairs * len(own) // len(numbers)
            first, second, covariances = _covariances(terms.letters, means[own], guess, budget)
            values = (1 - _DISTRUST) * coefficients[first] * coefficients[second] * covariances
            entries += [(values, own[first], own[second]), (values, own[second], own[first])]
        weights[own] += coefficients**2
        entries.append((coefficients**2 * (variances - 1), own, own))
    values, rows, columns = map(np.concatenate, zip(*entries))
    matrix = scipy.sparse.csr_array((values, (rows, columns)), shape=(len(letters),) * 2)
    matrix.eliminate_zeros()
    starts, partners = matrix.indptr.astype(np.uint32), matrix.indices.astype(np.uint32)
    return letters, Cost(
        weights, _BIAS_WEIGHT * repetitions * weights, starts, partners, matrix.data
    )


def without_covariances(cost: Cost) -> Cost:
    rows = np.repeat(np.arange(len(cost.weights)), np.diff(cost.starts))
    return cost._replace(couplings=cost.couplings * (rows == cost.partners))


def _prior_variances(coefficients: Floats) -> Floats:
    sizes = np.abs(coefficients) / np.abs(coefficients).max()
    large = _LARGE_COEFFICIENT * sizes.mean()
    return np.asarray(np.maximum(large / np.maximum(sizes, large), _LEAST_VARIANCE))


def _covariances(
    letters: Letters, means: Floats, guess: Guess, budget: int
) -> tuple[Integers, Integers, Floats]:
    """Returns pairs of commuting terms (first, second), and their covariances in a guess."""
    uncertain = np.flatnonzero(1 - means**2 > _LEAST_COVARIANCE)
    first, second = uncertain[_pairs_in_blocks(letters[uncertain], budget)]
    left, right = letters[first], letters[second]
    turns = _TURNS[left, right].sum(axis=1, dtype=np.int64)
    commute = turns % 2 == 0
    first, second = first[commute], second[commute]
    if not len(first):
        return first, second, np.zeros(0)
    products = (1 - (turns[commute] & 2)) * guess.expectations((left ^ right)[commute])
    covariances = products - means[first] * means[second]
    kept = np.abs(covariances) > _LEAST_COVARIANCE
    return first[kept], second[kept], covariances[kept]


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


class Ledger(NamedTuple):
    """The sums over a design's circuits, and what follows from them.

    Attributes:
        hits: How many circuits measure each term.
        totals: H_k.
        joint_totals: H_kl, for each entry of the cost's matrix.
        inverses: 1/H_k, or 0 for a term that is left out.
        fields: Σ_l W_kl H_kl / H_l, through which a change in H_k alone reaches the couplings.
        added: x_k of the circuit at hand, and 0 between calls.
        shifts: The change in 1/H_k that this circuit would bring.
    """

    hits: Integers
    totals: Floats
    joint_totals: Floats
    inverses: Floats
    fields: Floats
    added: Floats
    shifts: Floats


def empty_ledger(cost: Cost) -> Ledger:
    count = len(cost.weights)
    hits, joint_totals = np.zeros(count, np.int64), np.zeros(len(cost.partners))
    return Ledger(hits, np.zeros(count), joint_totals, *np.zeros((4, count)))


def total_cost(cost: Cost, ledger: Ledger) -> float:
    """Returns the formula at the top of this module."""
    inverses = (ledger.hits > 0) / np.where(ledger.hits > 0, ledger.totals, 1)
    scaled = np.repeat(inverses, np.diff(cost.starts)) * inverses[cost.partners]
    variance = cost.weights @ inverses + cost.couplings @ (ledger.joint_totals * scaled)
    return float(variance + cost.penalties[ledger.hits == 0].sum())


@inner_kernel
def list_terms(measured: Words, listed: Integers) -> int:
    """Writes the numbers of the set bits to the start of `listed`, and returns how many."""
    count = 0
    for w in range(len(measured)):
        word = measured[w]
        while word:
            listed[count] = 64 * w + lowest_one(word)
            count += 1
            word &= word - ONE
    return count


@inner_kernel
def book(cost: Cost, ledger: Ledger, terms: Integers, precisions: Floats, copies: int) -> None:
    """Adds copies of a circuit that measures `terms` to the sums, or takes them out if negative."""
    for k in terms:
        ledger.added[k] = precisions[k]
        ledger.hits[k] += copies
        ledger.totals[k] = ledger.totals[k] + copies * precisions[k] if ledger.hits[k] else 0
    for k in terms:
        for entry in range(cost.starts[k], cost.starts[k + 1]):
            ledger.joint_totals[entry] += (
                copies * precisions[k] * ledger.added[cost.partners[entry]]
            )
    for k in terms:
        ledger.added[k] = 0


@inner_kernel
def _own_saving(cost: Cost, ledger: Ledger, k: int, shift: float) -> float:
    """Returns the part of the saving that is linear in `shift`, the change in 1/H_k."""
    saving = -shift * (cost.weights[k] + 2 * ledger.fields[k])
    return float(saving if ledger.hits[k] else saving + cost.penalties[k])


@inner_kernel
def find_gains(cost: Cost, ledger: Ledger, copies: int, gains: Floats) -> None:
    """Updates `inverses` and `fields`, and sets `gains` to what measuring each term would save.

    The true saving is not a sum over terms. Each term gets its share on the assumption that its
    partners come with it as often as they have so far.
    """
    inverses, shifts = ledger.inverses, ledger.shifts
    for k in range(len(inverses)):
        inverses[k] = 1 / ledger.totals[k] if ledger.hits[k] else 0
        shifts[k] = 1 / (ledger.totals[k] + copies) - inverses[k]
    for k in range(len(inverses)):
        field = shared = 0.0
        for entry in range(cost.starts[k], cost.starts[k + 1]):
            partner, joint = cost.partners[entry], ledger.joint_totals[entry]
            field += cost.couplings[entry] * joint * inverses[partner]
            chance = 1 if partner == k else joint * inverses[k]
            both = (inverses[k] + shifts[k]) * (inverses[partner] + shifts[partner])
            pair = joint * shifts[k] * shifts[partner] + copies * both
            shared += chance * cost.couplings[entry] * pair
        ledger.fields[k] = field
        gains[k] = max(0, _own_saving(cost, ledger, k, shifts[k]) - shared)


@inner_kernel
def saving_of(
    cost: Cost, ledger: Ledger, terms: Integers, precisions: Floats, copies: int
) -> float:
    """Returns exactly how far the cost would fall with copies of one more circuit.

    It needs the `inverses` and `fields` of `find_gains`.
    """
    inverses, added, shifts, saving = ledger.inverses, ledger.added, ledger.shifts, 0.0
    for k in terms:
        added[k] = precisions[k]
        shifts[k] = 1 / (ledger.totals[k] + copies * added[k]) - inverses[k]
        saving += _own_saving(cost, ledger, k, shifts[k])
    for k in terms:
        for entry in range(cost.starts[k], cost.starts[k + 1]):
            partner = cost.partners[entry]
            if added[partner]:
                both = (inverses[k] + shifts[k]) * (inverses[partner] + shifts[partner])
                pair = ledger.joint_totals[entry] * shifts[k] * shifts[partner]
                saving -= cost.couplings[entry] * (pair + copies * added[k] * added[partner] * both)
    for k in terms:
        added[k] = 0
    return saving
