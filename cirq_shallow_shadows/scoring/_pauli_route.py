"""The route for Pauli sums."""

import functools
from collections.abc import Iterator, Sequence

import numpy as np

from cirq_shallow_shadows._base._arrays import Array, distinct_rows, offsets_of
from cirq_shallow_shadows._base._parallel import spans
from cirq_shallow_shadows.inversion._bias import bias_of_terms
from cirq_shallow_shadows.observables._forms import PauliTerms
from cirq_shallow_shadows.scoring._pauli_kernel import Uses, cones_of, score_terms
from cirq_shallow_shadows.scoring._scores import Job, Scores, Tally
from cirq_shallow_shadows.shadows._shadow import Shadow

_OUTPUTS_AT_ONCE = 2**23


class TermPass:
    """Passes over a shadow with several lists of terms, of which equal ones share the work."""

    def __init__(self, job: Job, lists: Sequence[Array]) -> None:
        self._job = job
        lengths = [len(letters) for letters in lists]
        self._bounds = offsets_of(lengths)
        self._owners = np.repeat(np.arange(len(lists)), lengths)
        self.letters, self._terms = distinct_rows(np.concatenate(lists))
        self._cones = cones_of(job.wiring, self.letters) if len(self.letters) else None

    def split(self, array: Array) -> list[Array]:
        """Returns, for each list, its terms' entries of an array over the distinct `letters`."""
        return np.split(array[self._terms], self._bounds[1:-1])

    def count(self, part: Shadow) -> tuple[Array, Array]:
        """Returns the hits and sums of the first list's terms, in a part of the shadow."""
        assert self._cones is not None
        unused = Uses(
            np.zeros(len(self.letters) + 1, np.int64),
            np.empty(0, np.int64),
            np.empty(0),
            np.empty(0),
        )
        _, hits, sums = score_terms(self._cones, unused, 0, False, part)
        return self.split(hits)[0], self.split(sums)[0]

    def run(
        self, weights: Sequence[Array], offsets: Sequence[Array] | None = None
    ) -> tuple[Array, list[Array], list[Array]]:
        """Returns each list's sum of weight · score + offset over measured terms; hits; sums."""
        job, num_outputs = self._job, len(weights)
        count, repetitions, _ = job.shadow.bits.shape
        outputs = np.zeros((num_outputs, count, repetitions if job.per_shot else 1))
        hits, sums = np.zeros(len(self.letters), np.int64), np.zeros(len(self.letters))
        if (cones := self._cones) is not None:
            order = np.argsort(self._terms, kind="stable")
            uses = Uses(
                offsets_of(np.bincount(self._terms)),
                self._owners[order],
                np.concatenate(weights)[order],
                np.zeros(len(order)) if offsets is None else np.concatenate(offsets)[order],
            )
            work = functools.partial(score_terms, cones, uses, num_outputs, job.per_shot)
            gates = len(cones.qubits) * repetitions + len(cones.bricks) + len(cones.brick_slots) / 4
            start = 0
            for part, part_hits, part_sums in job.map(work, gates + len(order), multiple=64):
                outputs[:, start : start + part.shape[1]] = part
                start += part.shape[1]
                hits += part_hits
                sums += part_sums
        return outputs, self.split(hits), self.split(sums)


def in_batches(job: Job, sums: Sequence[PauliTerms]) -> Iterator[Sequence[PauliTerms]]:
    """Groups observables so that their outputs take bounded memory."""
    return (sums[span] for span in spans(len(sums), _OUTPUTS_AT_ONCE / len(job.shadow)))


def pauli_scores(job: Job, sums: Sequence[PauliTerms]) -> Iterator[Scores]:
    for batch in in_batches(job, sums):
        passes = TermPass(job, [terms.letters for terms in batch])
        weights, errors = map(passes.split, job.weights(passes.letters))
        results = passes.run([terms.coefficients * own for terms, own in zip(batch, weights)])
        for terms, own, error, values, hits, totals in zip(batch, weights, errors, *results):
            bias = bias_of_terms(terms.coefficients, error, terms.letters.shape[1])
            yield Scores(terms.constant, values, Tally(terms, own, hits, totals), bias_bound=bias)
