"""Estimates from designed circuits: each term's mean over the shots that measured it.

The circuits are fixed, so only the shots are random, and the shot is the unit of the error bar.
Noise may still differ between circuits, with their signs or with time. Where the circuits scatter
by more than their shots explain, the excess is added.

Under noise a shot counts by its precision d², where d is the damping along the term's path. That
is the unbiased mean of the least variance for a term near 0, and the plain mean without noise.
"""

import functools
import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from cirq_shallow_shadows._base._arrays import Floats, offsets_of
from cirq_shallow_shadows.calibration._designed import calibration_behind, noise_of_run
from cirq_shallow_shadows.calibration._spectrum import CalibratedSpectrum
from cirq_shallow_shadows.ensembles._wiring import Wiring
from cirq_shallow_shadows.estimators._channel_error import ChannelError
from cirq_shallow_shadows.estimators._designed_shots import (
    FEWEST_TO_TWIRL,
    Fit,
    PullSums,
    TermSums,
    sum_pulls,
    sum_terms,
    sum_unevenness,
)
from cirq_shallow_shadows.estimators._reliability import MORE, unmeasured
from cirq_shallow_shadows.observables._forms import PauliTerms
from cirq_shallow_shadows.observables._parsing import Observable, as_form
from cirq_shallow_shadows.observables._pauli_mps import PauliMPS, PureState
from cirq_shallow_shadows.observables._projector import Projector
from cirq_shallow_shadows.scoring._scores import Job
from cirq_shallow_shadows.scoring._simplifying import simplified
from cirq_shallow_shadows.shadows._joining import runs_of
from cirq_shallow_shadows.shadows._shadow import data_of
from cirq_shallow_shadows.uncertainty._estimate import Estimate, Judged

# Fewer shots than this show no spread worth the name.
_FEWEST_SHOTS = 5
# Where all shots agree, Student's quantile for this count times the effect of one flipped shot is
# the "rule of three": up to 3/n of the shots may flip, and none be seen.
_DEGREES_OF_ONE_FLIP = 4
# The scatter of circuits counts once it passes that of their shots by this many standard errors.
_SCATTER_SIGMAS = 1.5
# The calibration's model is tested on the terms that make up this share of Σ|β⟨P⟩|, up to a number.
_TESTED_SHARE, _MOST_TESTED = 0.99, 200
# More runs of the same design, or another depth, would miss the same terms.
_DESIGN_FOR_THEM = (
    "Give design this observable, scaled up if it is small beside the others, with more circuits "
    "or with the repetitions that you will use."
)
# An uneven readout warns once it could add this share to the variance: 95% would cover 89%.
_UNEVEN_SHARE = 0.5
_ABOUT_UNEVEN_READOUT = (
    f"Terms that matter were measured by fewer than {FEWEST_TO_TWIRL} circuits. So few signs do "
    "not average out a readout that misreads 1 more often than 0, which could put the value off "
    "by about {size:.2g} beyond its error bar. Design more circuits, with fewer repetitions."
)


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


def designed_estimates(job: Job, sums: Sequence[PauliTerms]) -> Iterator[Judged]:
    """Yields the estimate of each sum, and a doubt about it or None."""
    varying = [terms for terms in sums if len(terms.letters)]
    results = _estimates(job, varying)
    for terms in sums:
        yield next(results) if len(terms.letters) else Judged(Estimate(terms.constant, 0.0))


def _estimates(job: Job, sums: Sequence[PauliTerms]) -> Iterator[Judged]:
    """Estimates sums that have terms: one pass over the shots for the means, one for the spread."""
    noise, (_, repetitions, size) = noise_of_run(job.spectrum, job.shadow), job.shadow.bits.shape
    letters, lengths = np.concatenate([t.letters for t in sums]), [len(t.letters) for t in sums]
    nanoseconds = len(letters) * (size + job.wiring.num_bricks + repetitions) + size * repetitions
    totals = TermSums(*_added(job.map(functools.partial(sum_terms, letters, noise), nanoseconds)))
    precisions = np.where(totals.hits > 0, totals.precisions, 1)
    # Each sum is scaled to 1, since fourth powers may leave the range of floats.
    scales = [float(np.abs(terms.coefficients).max()) for terms in sums]
    coefficients = np.concatenate([t.coefficients / scale for t, scale in zip(sums, scales)])
    owners, means = np.repeat(np.arange(len(sums)), lengths), totals.scores / precisions
    fit = Fit(letters, owners, coefficients, means, totals)
    pulls = _added(job.map(functools.partial(sum_pulls, fit, noise), nanoseconds))
    uneven: Floats = np.zeros(len(sums))
    # The readout of `simulate` is even, and it leaves no metadata.
    if noise is not None and any(runs_of(data_of(job.shadow).metadata)):
        uneven = sum(job.map(functools.partial(sum_unevenness, fit, noise), nanoseconds), uneven)
    channel_error, offsets = ChannelError(job), offsets_of(lengths)
    for k, terms in enumerate(sums):
        own = slice(offsets[k], offsets[k + 1])
        own_totals = TermSums._make(array[own] for array in totals)
        own_pulls = PullSums(*(array[k] for array in pulls))
        error = _error_of(coefficients[own], own_totals, own_pulls, repetitions)
        stderr, parts = scales[k] * math.sqrt(error.variance), terms.coefficients * means[own]
        doubt, unseen = unmeasured(terms, own_totals.hits, stderr)
        doubt = doubt and doubt.replace(MORE, _DESIGN_FOR_THEM)
        value = terms.constant + parts.sum()
        estimate = Estimate(value, math.hypot(stderr, unseen), 0.0, error.degrees)
        if noise is not None and isinstance(job.spectrum, CalibratedSpectrum):
            calibration = calibration_behind(noise, job.spectrum)
            model_error, model_doubt = _test_model(calibration, terms, parts)
            replicates = parts @ np.exp(-own_totals.drifts / precisions[own, None])
            estimate = channel_error.widened(estimate, replicates, model_error)
            doubt = doubt or model_doubt
        shift = scales[k] * math.sqrt(uneven[k])
        if doubt is None and shift > math.sqrt(_UNEVEN_SHARE) * estimate.stderr:
            doubt = _ABOUT_UNEVEN_READOUT.format(size=shift)
        yield Judged(estimate, doubt or error.doubt)


def _added(chunks: Iterable[Iterable[Any]]) -> Iterable[Any]:
    """Adds up tuples of arrays, entry by entry."""
    return functools.reduce(lambda total, chunk: [a + b for a, b in zip(total, chunk)], chunks)


class _Error(NamedTuple):
    variance: float
    degrees: float
    doubt: str | None


def _error_of(coefficients: Floats, totals: TermSums, pulls: PullSums, repetitions: int) -> _Error:
    """Returns the variance of one sum, from the sums over its own terms and shots."""
    seen = totals.hits > 0
    if not seen.any():
        return _Error(0.0, 1.0, None)
    hits, variance = totals.hits[seen], float(pulls.squares)
    shots = hits * float(repetitions)
    # The largest variance that each term can have, which is that of a fair coin.
    ceilings = coefficients[seen] ** 2 / (repetitions * totals.precisions[seen])
    # A variance that few shots carry is itself uncertain.
    degrees = max(
        _DEGREES_OF_ONE_FLIP, 2 * variance**2 / float(pulls.fourths) if pulls.fourths else 0
    )
    degrees = min(degrees, max(1, float(pulls.shots) - 1))
    # Shots that all agree do not show a variance of zero: the next one may flip.
    floors = ceilings * np.minimum(1, 4 / shots)
    doubt = None
    if pulls.shots < _FEWEST_SHOTS or (floors[shots < _FEWEST_SHOTS] > variance / 2).any():
        doubt = "The terms that matter most were measured in very few shots. Collect more."
    variance = max(variance, float(floors.max()))
    if pulls.shared_fourths:
        # The circuits that carry the variance, less the share that fitting the means used up.
        is_shared = hits > 1
        freedom = np.average(1 - 1 / hits[is_shared], weights=ceilings[is_shared])
        circuits = max(1, float(freedom * pulls.shared_squares**2 / pulls.shared_fourths))
        excess = float(pulls.circuit_squares - pulls.shared_squares)
        if excess > _SCATTER_SIGMAS * math.sqrt(2 / circuits) * pulls.shared_squares:
            total = variance + excess  # Satterthwaite's count, for its two parts.
            share = min(1, float(pulls.circuit_squares) / total)
            variance, degrees = total, 1 / (share**2 / circuits + (1 - share) ** 2 / degrees)
    return _Error(variance, degrees, doubt)


def _test_model(
    spectrum: CalibratedSpectrum, terms: PauliTerms, parts: Floats
) -> tuple[float, str | None]:
    """Returns how far a calibration's local model may put the value off, and any doubt about it.

    Args:
        spectrum: The calibration.
        terms: The sum.
        parts: Each term's part of the value.
    """
    order = np.argsort(-np.abs(parts), kind="stable")
    sizes = np.cumsum(np.abs(parts[order]))
    if not sizes[-1]:
        return 0.0, None
    tested = order[: min(_MOST_TESTED, 1 + np.searchsorted(sizes, _TESTED_SHARE * sizes[-1]))]
    assessment = spectrum.assess(terms.letters[tested], direct=False)
    # The terms that were not tested are taken to fare like those that were.
    whole = sizes[-1] / sizes[len(tested) - 1]
    return float(whole * assessment.residuals.error_of(parts[tested])), assessment.doubt
