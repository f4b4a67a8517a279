"""The route for Pauli sums whose exact eigenvalues are too costly.

Such terms have large light cones, and so are measured rarely. A bit-sliced pass finds the *hits*,
the pairs of a term and a circuit that measures it. Each hit then gets its own 1/t from the particle
filter, and its own damping from its path.
"""

import functools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from cirq_shallow_shadows._base._arrays import Bits, Floats, Integers, distinct_rows, offsets_of
from cirq_shallow_shadows._base._kernel import inner_kernel
from cirq_shallow_shadows.channel._noise_model import NoiseModel
from cirq_shallow_shadows.cliffords._paulis import Letters
from cirq_shallow_shadows.ensembles._ensemble import gates_of
from cirq_shallow_shadows.ensembles._paths import paths_of
from cirq_shallow_shadows.observables._forms import PauliTerms
from cirq_shallow_shadows.scoring import _costs
from cirq_shallow_shadows.scoring._along_paths import sampled_weights
from cirq_shallow_shadows.scoring._pauli_kernel import Cones, Uses, cones_of, score_terms
from cirq_shallow_shadows.scoring._scores import (
    SMALLEST_EIGENVALUE,
    ControlVariate,
    Job,
    Scores,
    Tally,
    averaged,
)
from cirq_shallow_shadows.shadows._shadow import Shadow, data_of
from cirq_shallow_shadows.walks._evaluation import is_cheap
from cirq_shallow_shadows.walks._particles import rough_log_eigenvalues
from cirq_shallow_shadows.walks._spectrum import Spectrum


class _Hits(NamedTuple):
    """A row for each hit.

    Attributes:
        terms: Which term was measured.
        circuits: By which circuit.
        signs: What it read on each shot, or their mean. Shape (hits, repetitions or 1).
        weights: The filter's 1/t.
        dampings: Those of its path, shape (hits, versions of the noise).
    """

    terms: Integers
    circuits: Integers
    signs: Floats
    weights: Floats
    dampings: Floats


def sampled_term_scores(job: Job, sums: Sequence[PauliTerms]) -> Iterator[Scores]:
    """Yields the scores of each Pauli sum in turn. All share one pass."""
    if not sums:
        return
    letters, names = distinct_rows(np.concatenate([terms.letters for terms in sums]))
    every = _find_hits(job, letters, [job.spectrum], with_weights=True)
    counts = np.bincount(every.terms, minlength=len(letters))
    starts = offsets_of(counts)
    corrected = every.weights / every.dampings[:, 0]
    weights = np.bincount(every.terms, corrected, len(letters)) / np.maximum(counts, 1)
    rough = rough_log_eigenvalues(job.spectrum.model.walk(), letters[counts == 0])
    weights[counts == 0] = 1 / np.maximum(np.exp2(rough), SMALLEST_EIGENVALUE)
    totals = np.bincount(every.terms, corrected * every.signs.mean(axis=1), len(letters)) / weights
    for terms, own in zip(sums, np.split(names, np.cumsum([len(t.letters) for t in sums])[:-1])):
        # The runs of this sum's terms, end to end.
        rows = np.repeat(starts[own] - offsets_of(counts[own])[:-1], counts[own])
        rows += np.arange(len(rows))
        coefficients, circuits = np.repeat(terms.coefficients, counts[own]), every.circuits[rows]
        values = np.zeros((len(job.shadow), every.signs.shape[1]))
        np.add.at(values, circuits, (coefficients * corrected[rows])[:, None] * every.signs[rows])
        controls: tuple[ControlVariate, ...] = ()
        if job.needs_control:  # As for a table.
            parts = coefficients**2 * every.weights[rows] / np.square(terms.coefficients).sum()
            measured = np.bincount(circuits, parts, len(values)).astype(float)
            controls = (ControlVariate(measured, np.inf, True),)
        tally = Tally(terms, weights[own], counts[own], totals[own])
        yield Scores(terms.constant, values, tally, controls, is_sampled=True)


def has_exact_corrections(job: Job, letters: Letters) -> bool:
    """Says whether `noise_correction` takes exact eigenvalues. That depends on all the strings."""
    return job.is_ideal or is_cheap(job.spectrum.model.walk(), letters)


def noise_correction(job: Job, letters: Letters) -> Floats:
    """Returns t/f of some strings: the factor that takes the noise out of a mean sign.

    Where exact eigenvalues are too costly, it is `corrections_along_paths`.
    """
    if job.is_ideal or not len(letters):
        return np.ones(len(letters))
    if not has_exact_corrections(job, letters):
        return np.asarray(corrections_along_paths(job, letters, [job.spectrum])[0])
    ideal, noisy = job.spectrum.ideal.eigenvalues(letters), job.spectrum.eigenvalues(letters)
    return np.asarray(np.divide(ideal, noisy, out=np.ones(len(letters)), where=noisy > 0))


def corrections_along_paths(job: Job, letters: Letters, versions: Sequence[Spectrum]) -> Floats:
    """Returns 1 over each string's mean damping in the job's circuits, shape (versions, strings).

    It is 1 for a string that none measured.
    """
    corrections = np.ones((len(versions), len(letters)))
    hits = _find_hits(job, letters, versions, with_weights=False)
    counts = np.bincount(hits.terms, minlength=len(letters))
    for row, dampings in zip(corrections, hits.dampings.T):
        np.divide(counts, np.bincount(hits.terms, dampings, len(row)), out=row, where=counts > 0)
    return corrections


def _find_hits(
    job: Job, letters: Letters, versions: Sequence[Spectrum], *, with_weights: bool
) -> _Hits:
    """Returns all hits, ordered by term and then by circuit."""
    cones, noise = cones_of(job.wiring, letters), NoiseModel.of_spectra(versions)
    work = functools.partial(_hits_in, letters, cones, noise, with_weights, job.per_shot)
    seconds = _costs.terms_seconds(job.wiring, len(letters), len(cones.brick_slots), 1)
    if with_weights:
        seconds += _costs.filtered_terms_seconds(job.wiring, letters)
    parts, start = [], 0
    for count, hits in job.map(work, 1e9 * seconds, multiple=64):
        parts.append(hits._replace(circuits=hits.circuits + start))
        start += count
    order = np.argsort(np.concatenate([part.terms for part in parts]), kind="stable")
    return _Hits._make(np.concatenate(arrays)[order] for arrays in zip(*parts))


def _hits_in(
    letters: Letters,
    cones: Cones,
    noise: NoiseModel,
    with_weights: bool,
    per_shot: bool,
    shadow: Shadow,
) -> tuple[int, _Hits]:
    """Returns a chunk's number of circuits, and its hits."""
    gates, first_shots = gates_of(shadow.settings), data_of(shadow).bits[:, :1]
    uses = Uses.each_alone(len(letters))
    first = score_terms(cones, uses, len(letters), False, gates, first_shots).outputs[..., 0]
    terms, circuits = np.nonzero(first)
    strings = letters[terms]
    signs = np.repeat(first[terms, circuits][:, None], shadow.bits.shape[1], axis=1)
    _flip_later_shots(
        paths_of(gates, circuits, strings).images, circuits, data_of(shadow).bits, signs
    )
    if with_weights:
        weights, dampings = sampled_weights(gates, circuits, strings, np.zeros(len(terms)), noise)
    else:
        weights, dampings = np.ones(len(terms)), noise.dampings(gates, circuits, strings)
    return len(shadow), _Hits(terms, circuits, averaged(signs, per_shot), weights, dampings)


@inner_kernel
def _flip_later_shots(images: Letters, circuits: Integers, bits: Bits, signs: Floats) -> None:
    """Flips a hit's sign on the shots where its Z-string reads otherwise than on the first."""
    for hit in range(len(circuits)):
        shots = bits[circuits[hit]]
        for repetition in range(1, len(shots)):
            parity = 0
            for q in range(images.shape[1]):
                parity ^= (images[hit, q] >> 1) & (shots[repetition, q] ^ shots[0, q])
            signs[hit, repetition] *= 1 - 2 * parity
