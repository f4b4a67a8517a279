"""Estimates from designed circuits: each term's mean over the shots that measured it.

The circuits are fixed, so only the shots are random, and the shot is the unit of the error bar.
Noise may still differ between circuits, with their signs or with time, so the record also says how
far the circuits scatter.

Under noise a shot counts by its precision d², where d is the damping along the term's path. That
is the unbiased mean of the least variance for a term near 0, and the plain mean without noise.
"""

import functools
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from cirq_shallow_shadows._base._arrays import Floats, offsets_of
from cirq_shallow_shadows.calibration._designed import assess_designed, noise_of_run
from cirq_shallow_shadows.calibration._response import Response
from cirq_shallow_shadows.cliffords._paulis import Letters
from cirq_shallow_shadows.ensembles._wiring import Wiring
from cirq_shallow_shadows.estimators._designed_shots import (
    Fit,
    InfluenceSums,
    TermSums,
    UnevenSums,
    sum_by_stretch,
    sum_dampings,
    sum_influences,
    sum_terms,
    sum_unevenness,
)
from cirq_shallow_shadows.estimators._facts import checksum_of, flipped_bit
from cirq_shallow_shadows.observables._forms import PauliTerms
from cirq_shallow_shadows.observables._parsing import Observable, as_form
from cirq_shallow_shadows.observables._pauli_mps import PauliMPS, PureState
from cirq_shallow_shadows.observables._projector import Projector
from cirq_shallow_shadows.scoring._scores import Job
from cirq_shallow_shadows.scoring._simplifying import simplified
from cirq_shallow_shadows.uncertainty._few_shots import FEWEST_TO_TWIRL
from cirq_shallow_shadows.uncertainty._record import (
    CircuitScatter,
    Record,
    Sample,
    TermMeans,
    UnevenReadout,
)
from cirq_shallow_shadows.uncertainty._sketch import Circuits
from cirq_shallow_shadows.uncertainty._statistics import mean_over_hits


def pauli_sum_of(observable: Observable, wiring: Wiring) -> PauliTerms:
    """Returns the terms of an observable, if designed circuits can serve it."""
    form = as_form(observable, wiring.positions)
    if isinstance(form, PauliMPS):
        form = simplified(form)
    if isinstance(observable, Projector) or isinstance(form, PauliMPS | PureState):
        kind = "a Projector" if isinstance(observable, Projector) else "an MPO of so many terms"
        raise ValueError(
            f"Designed circuits measure Pauli sums, and not {kind}. That needs random circuits: "
            "pass the ensemble itself to collect or simulate."
        )
    return form if isinstance(form, PauliTerms) else form.terms()


def designed_records(job: Job, sums: Sequence[PauliTerms]) -> Iterator[Record]:
    """Yields the record of each sum."""
    records = _records(job, [terms for terms in sums if len(terms.letters)])
    for terms in sums:
        yield next(records) if len(terms.letters) else Record(terms.constant)


def designed_record(job: Job, terms: PauliTerms) -> Record:
    return next(designed_records(job, [terms]))


def mean_dampings(job: Job, letters: Letters) -> Floats:
    """Returns each string's mean damping by noise, over the circuits that measured it."""
    if (noise := noise_of_run(job.spectrum, job.shadow)) is None:
        return np.ones(len(letters))
    nanoseconds = len(letters) * (job.wiring.num_qubits + job.wiring.num_bricks)
    hits, sums = _added(job.map(functools.partial(sum_dampings, letters, noise), nanoseconds))
    return mean_over_hits(sums, hits)


def _records(job: Job, sums: Sequence[PauliTerms]) -> Iterator[Record]:
    """Takes one pass over the shots for the terms' means, and one for the influence values."""
    noise, (_, repetitions, size) = noise_of_run(job.spectrum, job.shadow), job.shadow.bits.shape
    letters, lengths = np.concatenate([t.letters for t in sums]), [len(t.letters) for t in sums]
    nanoseconds = len(letters) * (size + job.wiring.num_bricks + repetitions) + size * repetitions
    totals = TermSums(*_added(job.map(functools.partial(sum_terms, letters, noise), nanoseconds)))
    # Each sum is scaled to 1, since fourth powers may leave the range of floats.
    scales = [float(np.abs(terms.coefficients).max()) for terms in sums]
    coefficients = np.concatenate([t.coefficients / scale for t, scale in zip(sums, scales)])
    owners = np.repeat(np.arange(len(sums)), lengths)
    means = mean_over_hits(totals.scores, totals.precisions)
    fit = Fit(letters, owners, coefficients, means, totals)
    influences = _added(job.map(functools.partial(sum_influences, fit, noise), nanoseconds))
    circuits, offsets = Circuits.of(job.shadow), offsets_of(lengths)
    response, slopes, uneven = Response(job, circuits), None, None
    rare = np.flatnonzero((totals.hits > 0) & (totals.hits < FEWEST_TO_TWIRL))
    if noise is not None and len(rare) and not response.evens_readout:
        work = functools.partial(sum_unevenness, fit, noise, rare)
        uneven = UnevenSums(*_added(job.map(work, nanoseconds)))
    if noise is not None and (stretches := response.stretches) is not None:
        by_stretch = functools.partial(
            sum_by_stretch, fit, noise, stretches.names, stretches.of_names
        )
        (slopes,) = _added(job.map(by_stretch, nanoseconds))
    for k, (terms, scale) in enumerate(zip(sums, scales)):
        own, moved = slice(offsets[k], offsets[k + 1]), InfluenceSums(*(a[k] for a in influences))
        hits, precisions, _, shifts = TermSums._make(array[own] for array in totals)
        num_effective = moved.squares**2 / moved.fourths if moved.fourths else 0.0
        sample = Sample(
            scale * moved.squares**0.5, num_effective, max(1, moved.shots), moved.sketch
        )
        dampings = np.sqrt(np.where(hits, mean_over_hits(precisions, hits), 1))
        gains, parts = terms.coefficients / dampings, terms.coefficients * means[own]
        measured = TermMeans(terms, gains, hits, means[own] * dampings, repetitions, True)
        facts: list[object] = [measured, flipped_bit(job, measured, sample.stderr)]
        if moved.shared_fourths:
            facts.append(_scatter(moved, measured, scale))
        if uneven is not None and uneven.variances[k]:
            unseen = mean_over_hits(uneven.along_means[own] ** 2, precisions)
            information = repetitions * max(0, (uneven.squares[own] - unseen).sum())
            score = repetitions * uneven.along_residuals[own].sum()
            facts.append(UnevenReadout(scale * uneven.variances[k] ** 0.5, score, information))
        if noise is not None and response.calibration is not None:
            ratios = np.exp(-mean_over_hits(shifts.T, precisions))
            assessment = assess_designed(response.calibration, terms.letters, parts)
            facts += response.of_sum(
                parts, ratios, assessment, None if slopes is None else scale * slopes[k]
            )
            facts += response.offsets_in_terms(terms)
        value = terms.constant + parts.sum()
        yield Record(value, circuits, None, sample, tuple(facts), checksum_of(terms))


def _added(chunks: Iterable[Iterable[Any]]) -> Iterable[Any]:
    """Adds up tuples of arrays, entry by entry."""
    return functools.reduce(lambda total, chunk: [a + b for a, b in zip(total, chunk)], chunks)


def _scatter(moved: InfluenceSums, measured: TermMeans, scale: float) -> CircuitScatter:
    """Its degrees are the circuits that carry the variance, less the share that the means used."""
    is_shared = measured.hits > 1
    hits, gains = measured.hits[is_shared], measured.gains[is_shared] / scale
    freedom = np.average(1 - 1 / hits, weights=gains**2 / hits)
    degrees = max(1, float(freedom * moved.shared_squares**2 / moved.shared_fourths))
    observed, expected = scale * np.sqrt([moved.circuit_squares, moved.shared_squares])
    return CircuitScatter(observed, expected, degrees)
