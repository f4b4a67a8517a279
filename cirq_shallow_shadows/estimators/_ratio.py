"""The ratio estimator of a Pauli sum: each term's mean over the circuits that measured it.

The mean divides a term's scores by the hits that are expected, N·t, and this by those that there
were. That removes the noise of the count, which is most of the error when repetitions are many.
It is what ``method="matched"`` does with a sum.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from cirq_shallow_shadows.calibration._response import Response
from cirq_shallow_shadows.estimators._facts import checksum_of, flipped_bit
from cirq_shallow_shadows.observables._forms import PauliTerms
from cirq_shallow_shadows.scoring._pauli_route import TermPass, in_batches
from cirq_shallow_shadows.scoring._sampled_terms import has_exact_corrections, noise_correction
from cirq_shallow_shadows.scoring._scores import Job
from cirq_shallow_shadows.uncertainty._record import Record, Remark, TermMeans
from cirq_shallow_shadows.uncertainty._sketch import Circuits
from cirq_shallow_shadows.uncertainty._statistics import mean_over_hits, norm

_ALONG_PATHS = Remark(
    "Exact eigenvalues were too costly, so each term's noise correction is the mean along the "
    "paths that its circuits took."
)


def ratio_records(job: Job, circuits: Circuits, sums: Sequence[PauliTerms]) -> Iterator[Record]:
    """Yields the record of each sum.

    They share two passes over the data: one for each term's mean, and one for each circuit's
    deviation from those means.
    """
    response = Response(job, circuits)
    for batch in in_batches(job, sums):
        assessments = response.assess_forms(batch)
        passes = TermPass(job, [terms.letters for terms in batch])
        gains = [terms.coefficients * noise_correction(job, terms.letters) for terms in batch]
        _, hits, totals = passes.run(gains)
        means = list(map(mean_over_hits, totals, hits))
        # The variance of a mean of h values is Σ deviation² / (h·(h - 1)).
        weights = [gain / np.sqrt(np.maximum(h * (h - 1), 1)) for gain, h in zip(gains, hits)]
        deviations = passes.run(weights, [-w * mean for w, mean in zip(weights, means)]).values
        for k, (terms, influences) in enumerate(zip(batch, deviations[..., 0])):
            if not len(terms.letters):
                yield Record(terms.constant)
                continue
            measured = TermMeans(terms, gains[k], hits[k], means[k], job.repetitions)
            facts = (
                measured,
                flipped_bit(job, measured, norm(influences)),
                *response.of_terms(terms, gains[k] * means[k], assessments[k]),
                *([] if has_exact_corrections(job, terms.letters) else [_ALONG_PATHS]),
            )
            value = terms.constant + float(gains[k] @ means[k])
            yield Record(value, circuits, influences, facts=facts, subject=checksum_of(terms))
