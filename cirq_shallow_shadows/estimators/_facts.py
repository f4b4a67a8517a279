"""Facts that several of the linear estimators state."""

import zlib

import numpy as np

from cirq_shallow_shadows._base._arrays import Floats
from cirq_shallow_shadows.observables._forms import PauliTerms
from cirq_shallow_shadows.scoring._pauli_route import TermPass
from cirq_shallow_shadows.scoring._scores import Job, Scores
from cirq_shallow_shadows.uncertainty._record import FlippedBit, Remark, TermMeans
from cirq_shallow_shadows.uncertainty._statistics import (
    flipped_shot,
    floor_of_flips,
    mean_over_hits,
)

# Only so many qubits, those with the most weight on them, are tried as the place of an error.
_QUBITS_TRIED = 4


def checksum_of(subject: PauliTerms | Floats) -> int:
    """Returns `Record.subject`, given the terms or else the first of the circuits' scores."""
    if isinstance(subject, PauliTerms):
        return zlib.crc32(subject.coefficients.tobytes(), zlib.crc32(subject.letters.tobytes()))
    return zlib.crc32(subject[:1024].tobytes())


def remarks_on(scores: Scores) -> list[Remark]:
    """Says where cost made the router sample or approximate."""
    remarks = []
    if scores.is_sampled:
        remarks.append(
            "Exact eigenvalues were too costly, so a particle filter sampled them. That adds no "
            "bias, and its noise is in the error bar."
        )
    if scores.bias_bound:
        kind = "sampled with a margin, and no proof" if scores.is_bias_sampled else "a proof"
        remarks.append(f"A fitted inverse stands for the exact one. The bias bound is {kind}.")
    return [Remark(message) for message in remarks]


def flipped_bit(job: Job, measured: TermMeans, stderr: float) -> FlippedBit:
    """Returns how far an error on one qubit of one shot moves a sum of the terms' means.

    It flips all terms that anticommute with it, as far as its circuit measured them. Their parts of
    the value, over the shots that measured any of them, give the mean step.

    Args:
        job: The data.
        measured: The sum.
        stderr: Its textbook error. If that is far above any step, a bound will do.
    """
    terms, gains, hits, means, repetitions, _ = measured

    def largest_step(sizes: Floats, circuits: Floats) -> float:
        shots = np.maximum(circuits, 1) * float(repetitions)
        # Below four shots, the error of a fair coin is the smaller.
        steps = np.minimum(flipped_shot(sizes, shots), sizes / np.sqrt(shots))
        return float((steps * (circuits > 0)).max())

    step, parts = largest_step(np.abs(gains), hits.astype(float)), gains * means
    if len(parts) == 1:
        return FlippedBit(step)
    bounds = flipped_shot(mean_over_hits(np.abs(parts), hits) @ (terms.letters != 0), repetitions)
    if bounds.max() <= step or not floor_of_flips(stderr, float(bounds.max())):
        return FlippedBit(step)
    columns = terms.letters[:, np.argsort(-bounds, kind="stable")[:_QUBITS_TRIED]].T
    flipped = [(own != 0) & (own != error) for own in columns for error in (1, 2, 3)]
    lists = [terms.letters[rows] for rows in flipped]
    passes = TermPass(job.with_one_shot(), lists)
    counts = passes.run(*([np.full(len(own), x) for own in lists] for x in (0.0, 1.0))).values
    circuits = np.count_nonzero(counts, axis=(1, 2)).astype(float)
    return FlippedBit(max(step, largest_step(np.abs(np.array(flipped) @ parts), circuits)))
