"""Reading designed circuits: which terms each one measured, and sums over its shots.

A *hit* is a term with a circuit that measured it. Each shot of a hit gives a *score* y = ±1, whose
mean is d·⟨P⟩, where d is the noise's damping along the term's path. The functions here take one
chunk of circuits, and return sums that add up over chunks.
"""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from cirq_shallow_shadows._base._arrays import Bits, Floats, Integers
from cirq_shallow_shadows._base._kernel import inner_kernel
from cirq_shallow_shadows.calibration._drift import stretch_of_each
from cirq_shallow_shadows.channel._noise_model import NoiseModel
from cirq_shallow_shadows.channel._sites import Kind
from cirq_shallow_shadows.cliffords._paulis import X_BITS, Letters, unpack
from cirq_shallow_shadows.ensembles._ensemble import gates_of
from cirq_shallow_shadows.shadows._names import shot_names
from cirq_shallow_shadows.shadows._shadow import Shadow, data_of
from cirq_shallow_shadows.uncertainty._sketch import BLOCKS, SIGNS

# A share this large is all of a mean, but for rounding.
_WHOLE = 1 - 1e-9


class _Hits(NamedTuple):
    """The hits of a chunk, sorted by circuit and then by term.

    Attributes:
        circuits: The circuit of each.
        terms: Its term.
        images: The Z-string that the circuit makes of the term, shape (hits, qubits).
        signs: That string's sign, ±1.
        logarithms: log d, and then that of any other versions of the noise. Shape (hits, versions).
    """

    circuits: Integers
    terms: Integers
    images: Letters
    signs: Floats
    logarithms: Floats


def _hits_of(letters: Letters, noise: NoiseModel | None, shadow: Shadow) -> _Hits:
    gates = gates_of(shadow.settings)
    words, negative = gates.conjugate(letters)
    circuits, terms = np.nonzero(~(words & X_BITS).any(axis=2))
    images = np.ascontiguousarray(unpack(words[circuits, terms], letters.shape[1]))
    if noise is None:
        logarithms: Floats = np.zeros((len(terms), 1))
    else:
        logarithms = noise.along_paths(gates, circuits, letters[terms])
    return _Hits(circuits.copy(), terms, images, 1.0 - 2 * negative[circuits, terms], logarithms)


class TermSums(NamedTuple):
    """For each term, sums over the circuits that measured it.

    Attributes:
        hits: Their number.
        precisions: H = Σ d².
        scores: Σ d·ȳ, where ȳ is a circuit's mean score. Divided by H it estimates ⟨P⟩.
        shifts: Σ d²·(log d' − log d) for each other version d', shape (terms, versions).
    """

    hits: Integers
    precisions: Floats
    scores: Floats
    shifts: Floats


def sum_terms(letters: Letters, noise: NoiseModel | None, shadow: Shadow) -> TermSums:
    hits = _hits_of(letters, noise, shadow)
    count, dampings = len(hits.terms), np.exp(hits.logarithms[:, 0])
    shifts = np.zeros((len(letters), hits.logarithms.shape[1] - 1))
    if shifts.size:
        weights = scipy.sparse.coo_array(
            (dampings**2, (hits.terms, np.arange(count))), shape=(len(letters), count)
        )
        shifts += weights.tocsr() @ (hits.logarithms[:, 1:] - hits.logarithms[:, :1])
    return TermSums(
        np.bincount(hits.terms, minlength=len(letters)),
        np.bincount(hits.terms, dampings**2, len(letters)).astype(float),
        np.bincount(hits.terms, dampings * _mean_scores(shadow, hits), len(letters)).astype(float),
        shifts,
    )


def sum_dampings(letters: Letters, noise: NoiseModel, shadow: Shadow) -> tuple[Integers, Floats]:
    """Returns each term's hits, and Σ d over them."""
    hits = _hits_of(letters, noise._replace(logarithms=noise.logarithms[:1]), shadow)
    sums = np.bincount(hits.terms, np.exp(hits.logarithms[:, 0]), len(letters))
    return np.bincount(hits.terms, minlength=len(letters)), sums.astype(float)


class Fit(NamedTuple):
    """The terms of several observables, end to end, and their estimates.

    Attributes:
        letters: Shape (terms, qubits).
        owners: The observable of each term, in rising order.
        coefficients: β.
        means: The estimates of ⟨P⟩.
        sums: What they came from.
    """

    letters: Letters
    owners: Integers
    coefficients: Floats
    means: Floats
    sums: TermSums


class InfluenceSums(NamedTuple):
    """For each observable, sums of influence values p: how far a shot or a circuit moved it.

    Their squares add up to the variance, covariances of terms included. Circuits can only be
    compared on the terms that several of them measured, the *shared* terms.

    Attributes:
        shots: How many shots measured any term.
        squares: Σ p² over the shots.
        fourths: Σ p⁴ over the shots.
        shared_squares: As `squares`, for the shared terms.
        shared_fourths: The sum of the squares of each circuit's part of `shared_squares`.
        circuit_squares: Σ p² over the circuits, for the shared terms.
        sketch: The `sketch_of` the shots' p.
    """

    shots: Any
    squares: Any
    fourths: Any
    shared_squares: Any
    shared_fourths: Any
    circuit_squares: Any
    sketch: Floats


def sum_influences(fit: Fit, noise: NoiseModel | None, shadow: Shadow) -> InfluenceSums:
    """Sums the influence values of one chunk, about the means that all chunks gave.

    A shot's is Σ β·d·(y − d·mean) / (R·H) over the terms that it measured, with R repetitions
    and H as in `TermSums`. A circuit's is the sum of its shots'.
    """
    hits, repetitions = _hits_of(fit.letters, noise, shadow), data_of(shadow).bits.shape[1]
    terms, dampings = hits.terms, np.exp(hits.logarithms[:, 0])
    (starts, owners), num_owners = _runs_of(hits, fit), fit.owners[-1] + 1
    shares = dampings**2 / fit.sums.precisions[terms]  # A circuit's share of its term's mean.

    def powers(
        leverages: Floats, weights: Floats, means: Floats, sketches: _Sketches | None = None
    ) -> Floats:
        """Returns the power sums of Σ weight · d·(y − d·mean) / (R·H), over each run's shots.

        A mean leans towards its own data, by their share of it, the *leverage*. Dividing by
        √(1 − leverage) undoes that, as the usual n − 1 does.
        """
        slopes = weights * shares / dampings / repetitions / np.sqrt(1 - leverages)
        return _power_sums(shadow, hits, starts, slopes, -slopes * dampings * means, sketches)

    # A term with one shot has no variance. Its score about 0 gives an upper bound instead.
    coefficients, has_variance = fit.coefficients[terms], shares / repetitions < _WHOLE
    means = fit.means[terms] * has_variance
    names = shot_names(gates_of(shadow.settings), data_of(shadow).bits)
    sketches = _Sketches(names, owners, SIGNS, np.zeros((num_owners, BLOCKS)))
    leverages = has_variance * shares / repetitions
    _, squares, fourths = powers(leverages, coefficients, means, sketches)
    shared_squares = of_circuits = np.zeros(len(owners))
    if repetitions > 1:
        is_shared = shares < _WHOLE
        shared_squares = squares
        if not is_shared.all():
            shared_squares = powers(shares / repetitions, is_shared * coefficients, means)[1]
        of_circuits = powers(is_shared * shares, is_shared * coefficients, means)[0]
    of_all = np.full(len(owners), repetitions), squares, fourths
    parts = *of_all, shared_squares, shared_squares**2, of_circuits**2
    sums = (np.bincount(owners, part, num_owners).astype(float) for part in parts)
    return InfluenceSums._make([*sums, sketches.sums])


class UnevenSums(NamedTuple):
    """What an uneven readout would do, if its asymmetry δ were each qubit's mean rate of flips.

    If a 1 is misread more often than a 0, by δ, a qubit's ±1 gains δ on average. To first order a
    hit's mean score ȳ then gains g: δ times the score without that qubit, summed over its qubits.
    The sign of each part is random for each circuit and qubit.

    Attributes:
        variances: What that would add to each observable.
        squares: Σ g² over each term's hits.
        along_means: Σ g·d, which is the part that moves the term's mean.
        along_residuals: Σ g·(ȳ − d·mean), which is the part that its circuits show.
    """

    variances: Floats
    squares: Floats
    along_means: Floats
    along_residuals: Floats


def sum_unevenness(fit: Fit, noise: NoiseModel, rare: Integers, shadow: Shadow) -> UnevenSums:
    """Sums over one chunk's hits of the terms at the places `rare`."""
    hits = _hits_of(fit.letters[rare], noise, shadow)
    hits = hits._replace(terms=rare[hits.terms])
    terms, dampings = hits.terms, np.exp(hits.logarithms[:, 0])
    slopes = fit.coefficients[terms] * dampings / fit.sums.precisions[terms]
    (starts, owners), num_owners = _runs_of(hits, fit), fit.owners[-1] + 1
    runs = np.repeat(np.arange(len(owners)), np.diff(starts))
    variances, gains = np.zeros(num_owners), np.zeros(len(terms))
    for qubit, rate in enumerate(-np.expm1(noise.of_kind(Kind.READOUT)[0]) / 2):
        rows = np.flatnonzero(hits.images[:, qubit])
        without = _Hits._make(array[rows] for array in hits)
        without.images[:, qubit] = 0
        own = rate * _mean_scores(shadow, without)
        gains[rows] += own
        shifts = np.bincount(runs[rows], slopes[rows] * own, len(owners))
        variances += np.bincount(owners, shifts**2, num_owners)
    residuals = _mean_scores(shadow, hits) - dampings * fit.means[terms]
    sums = (
        np.bincount(terms, gains * each, len(fit.means)) for each in (gains, dampings, residuals)
    )
    return UnevenSums(variances, *(each.astype(float) for each in sums))


def sum_by_stretch(
    fit: Fit, noise: NoiseModel, names: Integers, of_names: Integers, shadow: Shadow
) -> tuple[Floats]:
    """Returns one chunk's part of the slopes for `Stretches.shift`: (observables, stretches)."""
    hits = _hits_of(fit.letters, noise._replace(logarithms=noise.logarithms[:1]), shadow)
    terms, logarithms = hits.terms, hits.logarithms[:, 0]
    shares = np.exp(2 * logarithms) / fit.sums.precisions[terms]
    stretches = stretch_of_each(data_of(shadow), names, of_names)[hits.circuits]
    slopes = np.zeros((fit.owners[-1] + 1, of_names[-1] + 1))
    parts = fit.coefficients[terms] * fit.means[terms] * shares
    np.add.at(slopes, (fit.owners[terms], stretches), -logarithms * parts)
    return (slopes,)


def _mean_scores(shadow: Shadow, hits: _Hits) -> Floats:
    """Returns each hit's ȳ."""
    count, repetitions = len(hits.terms), data_of(shadow).bits.shape[1]
    totals = _power_sums(shadow, hits, np.arange(count + 1), np.ones(count), np.zeros(count))[0]
    return np.asarray(totals / repetitions)


class _Runs(NamedTuple):
    """A *run* is the hits of one observable in one circuit.

    Attributes:
        starts: The first hit of each, and then the number of hits.
        owners: The observable of each.
    """

    starts: Integers
    owners: Integers


def _runs_of(hits: _Hits, fit: Fit) -> _Runs:
    owners = fit.owners[hits.terms]
    firsts = np.flatnonzero(np.diff(hits.circuits * (fit.owners[-1] + 1) + owners, prepend=-1))
    return _Runs(np.append(firsts, len(owners)), owners[firsts])


class _Sketches(NamedTuple):
    """Where a kernel sketches each run's p, as `sketch_of` would if it had them all in memory.

    Attributes:
        names: Each circuit's `shot_names`.
        owners: Each run's row of `sums`. There are none if no sketch is wanted.
        signs: `SIGNS`.
        sums: Shape (observables, blocks).
    """

    names: Integers
    owners: Integers
    signs: Floats
    sums: Floats


_NO_SKETCHES = _Sketches(np.zeros(0, np.int64), np.zeros(0, np.int64), SIGNS, np.zeros((0, BLOCKS)))


def _power_sums(
    shadow: Shadow,
    hits: _Hits,
    starts: Integers,
    slopes: Floats,
    offsets: Floats,
    sketches: _Sketches | None = None,
) -> Floats:
    """Returns Σ p, Σ p² and Σ p⁴ over the shots, shape (3, runs).

    For each run of hits from one of `starts` to the next, p is the sum of slope · y + offset.
    """
    bits = data_of(shadow).bits
    _, repetitions, size = bits.shape
    results, influences = np.zeros((3, len(starts) - 1)), np.empty(repetitions)
    by_qubit = np.empty((size + 1, repetitions), np.uint8)
    arrays = hits.circuits, hits.images, starts, slopes * hits.signs, offsets
    _add_powers(bits, *arrays, by_qubit, influences, results, sketches or _NO_SKETCHES)
    return results


@inner_kernel
def _add_powers(
    bits: Bits,
    circuits: Integers,
    images: Letters,
    starts: Integers,
    slopes: Floats,
    offsets: Floats,
    by_qubit: Bits,
    influences: Floats,
    results: Floats,
    sketches: _Sketches,
) -> None:
    """Does the work of `_power_sums`.

    Args:
        bits: The outcomes, shape (circuits, repetitions, qubits).
        circuits: As in `_Hits`.
        images: As in `_Hits`.
        starts: The first hit of each run, and then the number of hits.
        slopes: For each hit, with the sign of its image included.
        offsets: For each hit.
        by_qubit: Room for a circuit's bits and then their parity, shape (qubits + 1, repetitions).
        influences: Room for p, shape (repetitions,).
        results: Gets the three sums, shape (3, runs).
        sketches: Gets the sketch of p.
    """
    _, repetitions, size = bits.shape
    loaded, parities = -1, by_qubit[size]
    for run in range(len(starts) - 1):
        if circuits[starts[run]] != loaded:
            loaded = circuits[starts[run]]
            for shot in range(repetitions):
                for q in range(size):
                    by_qubit[q, shot] = bits[loaded, shot, q]
        for shot in range(repetitions):
            influences[shot] = 0
        for hit in range(starts[run], starts[run + 1]):
            for shot in range(repetitions):
                parities[shot] = 0
            for q in range(size):
                if images[hit, q]:
                    for shot in range(repetitions):
                        parities[shot] ^= by_qubit[q, shot]
            even, odd = offsets[hit] + slopes[hit], offsets[hit] - slopes[hit]
            for shot in range(repetitions):
                influences[shot] += odd if parities[shot] else even
        total = squares = fourths = 0.0
        for shot in range(repetitions):
            square = influences[shot] * influences[shot]
            total, squares, fourths = (
                total + influences[shot],
                squares + square,
                fourths + square**2,
            )
        results[0, run], results[1, run], results[2, run] = total, squares, fourths
        done = 0 if len(sketches.owners) else repetitions
        while done < repetitions:  # In stretches that reach the end of neither table.
            name = sketches.names[loaded] + done
            sums = sketches.sums[sketches.owners[run], name % BLOCKS :]
            signs, rest = sketches.signs[name % len(sketches.signs) :], influences[done:]
            length = min(len(sums), len(signs), len(rest))
            for shot in range(length):
                sums[shot] += signs[shot] * rest[shot]
            done += length
