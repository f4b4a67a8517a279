"""The mean squared error that a design minimises, and kernels that keep account of it.

A circuit measures term k with the *precision* x_k: the square of the noise's damping, or 0 if it
does not measure the term. Write H_k = Σ x_k and H_kl = Σ x_k x_l, summed over the circuits. With R
repetitions, the observable Σ β_k P_k has the mean squared error 1/R times

    Σ_k β_k² / H_k  +  Σ_kl W_kl H_kl / (H_k H_l),     W_kl = β_k β_l (C_kl − δ_kl),

where C is the covariance of the terms in the state. Without noise H_k counts the circuits that
measure term k, and the diagonal comes to β_k² C_kk / H_k. A term with H_k = 0 adds its bias
instead. The errors of several observables add up.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse

from cirq_shallow_shadows._base._arrays import Floats, Integers, distinct_rows, offsets_of
from cirq_shallow_shadows._base._kernel import lowest_one, subroutine
from cirq_shallow_shadows.cliffords._paulis import ONE, Letters, Words
from cirq_shallow_shadows.designs._moments import (
    MeanFinder,
    moments_with_guess,
    moments_without_guess,
)
from cirq_shallow_shadows.observables._forms import PauliTerms

# The squared bias of a term that is left out is at most β². It counts twice, since the biases of
# many terms add up with one sign in a state of low energy.
_BIAS_WEIGHT = 2.0
# Each step of the search visits all covariances, so only this many pairs of terms may have one.
_SPARE_PAIRS, _PAIRS_FOR_EACH_TERM = 20_000, 16


class Guess(NamedTuple):
    """A guessed state.

    Attributes:
        expectations: Gives the expectation of each of some strings (rows, qubits).
        most_pairs: For how many pairs of terms it can afford a covariance.
    """

    expectations: MeanFinder
    most_pairs: int


class ErrorModel(NamedTuple):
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


def error_model_of(
    sums: Sequence[PauliTerms], repetitions: int, guess: Guess | None
) -> tuple[Letters, ErrorModel]:
    """Returns the distinct terms of some sums, ordered by their first qubits, and their cost."""
    letters, numbers = distinct_rows(np.concatenate([terms.letters for terms in sums]))
    order = np.argsort((letters != 0).argmax(axis=1), kind="stable")
    letters, numbers = letters[order], np.argsort(order)[numbers]
    means = np.zeros(len(letters)) if guess is None else guess.expectations(letters)
    scale = max(np.abs(terms.coefficients).max(initial=0) for terms in sums)
    weights, entries = np.zeros(len(letters)), []
    for terms, own in zip(sums, np.split(numbers, offsets_of([len(t.letters) for t in sums])[1:])):
        if not len(own):
            continue
        most_pairs = _PAIRS_FOR_EACH_TERM * len(own) + _SPARE_PAIRS * len(own) // len(numbers)
        if guess is None:
            moments = moments_without_guess(terms, most_pairs)
        else:
            most_pairs = min(most_pairs, guess.most_pairs * len(own) // len(numbers))
            moments = moments_with_guess(terms, means[own], guess.expectations, most_pairs)
        coefficients, (first, second) = terms.coefficients / scale, own[moments.pairs]
        weights[own] += coefficients**2
        couplings = coefficients[moments.pairs].prod(axis=0) * moments.covariances
        entries += [(couplings, first, second), (couplings, second, first)]
        entries.append((coefficients**2 * (moments.variances - 1), own, own))
    values, rows, columns = map(np.concatenate, zip(*entries))
    matrix = scipy.sparse.csr_array((values, (rows, columns)), shape=(len(letters),) * 2)
    matrix.eliminate_zeros()
    starts, partners = matrix.indptr.astype(np.uint32), matrix.indices.astype(np.uint32)
    return letters, ErrorModel(
        weights, _BIAS_WEIGHT * repetitions * weights, starts, partners, matrix.data
    )


def opening_cost(
    cost: ErrorModel, letters: Letters, readout_factors: Floats, num_circuits: int
) -> ErrorModel:
    """Returns a cost without the two barriers that would stop a search from starting.

    Terms that cancel each other look useless one by one, so covariances are dropped. And under
    noise a term's first shot may cost more than its bias, though many shots would pay. So its
    penalty is raised above that, unless even half of the circuits could not beat the true one.
    """
    rows = np.repeat(np.arange(len(cost.weights)), np.diff(cost.starts))
    precisions = np.where(letters != 0, readout_factors, 1).prod(axis=1)
    can_pay = cost.penalties * precisions * num_circuits / 2 > cost.weights
    raised = np.divide(_BIAS_WEIGHT * cost.weights, precisions, out=0 * precisions, where=can_pay)
    return cost._replace(
        penalties=np.maximum(cost.penalties, raised),
        couplings=cost.couplings * (rows == cost.partners),
    )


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


def empty_ledger(cost: ErrorModel) -> Ledger:
    count = len(cost.weights)
    hits, joint_totals = np.zeros(count, np.int64), np.zeros(len(cost.partners))
    return Ledger(hits, np.zeros(count), joint_totals, *np.zeros((4, count)))


def total_cost(cost: ErrorModel, ledger: Ledger) -> float:
    """Returns the formula at the top of this module."""
    inverses = (ledger.hits > 0) / np.where(ledger.hits > 0, ledger.totals, 1)
    scaled = np.repeat(inverses, np.diff(cost.starts)) * inverses[cost.partners]
    variance = cost.weights @ inverses + cost.couplings @ (ledger.joint_totals * scaled)
    return float(variance + cost.penalties[ledger.hits == 0].sum())


@subroutine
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


@subroutine
def book(
    cost: ErrorModel, ledger: Ledger, terms: Integers, precisions: Floats, copies: int
) -> None:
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


@subroutine
def _own_saving(cost: ErrorModel, ledger: Ledger, k: int, shift: float) -> float:
    """Returns the part of the saving that is linear in `shift`, the change in 1/H_k."""
    saving = -shift * (cost.weights[k] + 2 * ledger.fields[k])
    return float(saving if ledger.hits[k] else saving + cost.penalties[k])


@subroutine
def find_gains(cost: ErrorModel, ledger: Ledger, copies: int, gains: Floats) -> None:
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
            probability = 1 if partner == k else joint * inverses[k]
            both = (inverses[k] + shifts[k]) * (inverses[partner] + shifts[partner])
            pair = joint * shifts[k] * shifts[partner] + copies * both
            shared += probability * cost.couplings[entry] * pair
        ledger.fields[k] = field
        gains[k] = max(0, _own_saving(cost, ledger, k, shifts[k]) - shared)


@subroutine
def saving_of(
    cost: ErrorModel, ledger: Ledger, terms: Integers, precisions: Floats, copies: int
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
