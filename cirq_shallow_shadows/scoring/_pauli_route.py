"""The route for Pauli sums: each term is pushed through its own light cone."""

import functools
from collections.abc import Iterator, Sequence
from typing import NamedTuple, TypeVar

import numpy as np
import numpy.typing as npt

from cirq_shallow_shadows._base._arrays import Floats, Integers, distinct_rows, offsets_of
from cirq_shallow_shadows._base._parallel import spans
from cirq_shallow_shadows.cliffords._paulis import Letters
from cirq_shallow_shadows.ensembles._ensemble import gates_of
from cirq_shallow_shadows.inversion._bias import bias_of_terms
from cirq_shallow_shadows.observables._forms import PauliTerms
from cirq_shallow_shadows.scoring import _costs
from cirq_shallow_shadows.scoring._pauli_kernel import (
    Cones,
    TermScores,
    Uses,
    cones_of,
    score_terms,
)
from cirq_shallow_shadows.scoring._scores import Job, Scores, Tally
from cirq_shallow_shadows.shadows._shadow import Shadow, data_of

_Entry = TypeVar("_Entry", bound=np.generic)

# The values of the observables that share a pass take 64 MB.
_OUTPUTS_AT_ONCE = 2**23


class Counts(NamedTuple):
    """For each term, the circuits that measured it, and the sum of its mean sign in them."""

    hits: Integers
    sums: Floats


class PassResult(NamedTuple):
    """For each list of terms, its values as in `Scores`, and its terms' `Counts`."""

    values: Floats
    hits: list[Integers]
    sums: list[Floats]


class TermPass:
    """Passes over a shadow with several lists of terms, of which equal ones share the work.

    It needs no eigenvalue.

    Attributes:
        letters: The distinct terms of all lists, shape (terms, qubits).
    """

    def __init__(self, job: Job, lists: Sequence[Letters]) -> None:
        self._job = job
        lengths = [len(letters) for letters in lists]
        self._bounds = offsets_of(lengths)
        self._owners = np.repeat(np.arange(len(lists)), lengths)
        self.letters, self._terms = distinct_rows(np.concatenate(lists))
        self._cones = cones_of(job.wiring, self.letters) if len(self.letters) else None

    def split(self, array: npt.NDArray[_Entry]) -> list[npt.NDArray[_Entry]]:
        """Returns, for each list, its terms' entries of an array over the distinct `letters`."""
        return np.split(array[self._terms], self._bounds[1:-1])

    def count(self, part: Shadow) -> Counts:
        """Counts the first list's terms in a part of the shadow."""
        assert self._cones is not None
        _, hits, sums = _score(self._cones, Uses.none(len(self.letters)), 0, False, part)
        return Counts(self.split(hits)[0], self.split(sums)[0])

    def run(self, weights: Sequence[Floats], offsets: Sequence[Floats] | None = None) -> PassResult:
        """Adds up weight · sign + offset over each list's measured terms, for each circuit."""
        job, num_outputs = self._job, len(weights)
        outputs = np.zeros((num_outputs, len(job.shadow), job.repetitions if job.per_shot else 1))
        hits, sums = np.zeros(len(self.letters), np.int64), np.zeros(len(self.letters))
        if (cones := self._cones) is not None:
            order = np.argsort(self._terms, kind="stable")
            uses = Uses(
                offsets_of(np.bincount(self._terms)),
                self._owners[order],
                np.concatenate(weights)[order],
                np.zeros(len(order)) if offsets is None else np.concatenate(offsets)[order],
            )
            work = functools.partial(_score, cones, uses, num_outputs, job.per_shot)
            sizes = len(order), len(cones.brick_slots), job.repetitions
            start = 0
            for part in job.map(work, 1e9 * _costs.terms_seconds(job.wiring, *sizes), multiple=64):
                outputs[:, start : start + part.outputs.shape[1]] = part.outputs
                start += part.outputs.shape[1]
                hits += part.hits
                sums += part.sums
        return PassResult(outputs, self.split(hits), self.split(sums))


def _score(
    cones: Cones, uses: Uses, num_outputs: int, per_shot: bool, shadow: Shadow
) -> TermScores:
    return score_terms(
        cones, uses, num_outputs, per_shot, gates_of(shadow.settings), data_of(shadow).bits
    )


def in_batches(job: Job, sums: Sequence[PauliTerms]) -> Iterator[Sequence[PauliTerms]]:
    """Groups observables so that their outputs take bounded memory."""
    return (sums[span] for span in spans(len(sums), _OUTPUTS_AT_ONCE / len(job.shadow)))


def pauli_scores(job: Job, sums: Sequence[PauliTerms]) -> Iterator[Scores]:
    """Yields the scores of each Pauli sum in turn, with exact eigenvalues or the job's inverse."""
    for batch in in_batches(job, sums):
        passes = TermPass(job, [terms.letters for terms in batch])
        weights, errors = map(passes.split, job.weights(passes.letters))
        results = passes.run([terms.coefficients * own for terms, own in zip(batch, weights)])
        for terms, own, error, values, hits, totals in zip(batch, weights, errors, *results):
            bias = bias_of_terms(terms.coefficients, error, terms.letters.shape[1])
            yield Scores(terms.constant, values, Tally(terms, own, hits, totals), bias_bound=bias)
