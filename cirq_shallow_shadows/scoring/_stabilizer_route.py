"""The routes for stabilizer projectors (Theorem 11 of the paper gives their variance).

The projector of k generators is 2^-k times the sum of its stabilizers S. Only those score that the
circuit takes to Z-strings. They form a subgroup, whose members are signed by their generators:

    score = 2^-k Σ ±1/t(S)    over that subgroup

The sum has a closed form for a global Clifford. Otherwise the members are listed, with an exact
1/t or with one from the particle filter, or summed along a chain with an inverse.
"""

import dataclasses
import functools
import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cirq_shallow_shadows._base._arrays import Floats
from cirq_shallow_shadows._base._limits import TooLargeError
from cirq_shallow_shadows._base._parallel import spans
from cirq_shallow_shadows.channel._noise_model import NoiseModel
from cirq_shallow_shadows.cliffords._paulis import Letters, Words, pack, unpack
from cirq_shallow_shadows.ensembles._conjugation import Measured
from cirq_shallow_shadows.ensembles._ensemble import gates_of
from cirq_shallow_shadows.ensembles._gates import Gates
from cirq_shallow_shadows.inversion._bias import BiasBound, bias_of_mps
from cirq_shallow_shadows.inversion._inverse import FittedInverse
from cirq_shallow_shadows.observables._forms import StabilizerGroup, StabilizerSum
from cirq_shallow_shadows.observables._pauli_mps import PauliMPS
from cirq_shallow_shadows.scoring import _costs, _listing, _trellis
from cirq_shallow_shadows.scoring._along_paths import sampled_weights
from cirq_shallow_shadows.scoring._scores import ControlVariate, Job, Scored, Scores, averaged
from cirq_shallow_shadows.scoring._subgroups import (
    Members,
    batches_of,
    measured_subgroups,
    members_of,
    violations,
)
from cirq_shallow_shadows.shadows._shadow import Shadow, data_of
from cirq_shallow_shadows.tensors._block_mps import BlockMPS
from cirq_shallow_shadows.walks._spectrum import Spectrum

# So many unpacked strings stay in a core's cache, and hide Python's share.
_MEMBERS_AT_ONCE = 2**16
MEMBERS_DRAWN = 8

# Each route below takes a rough time for one circuit, by which it cuts its work.


def closed_form_scores(job: Job, group: StabilizerGroup, seconds: float) -> Scores:
    """Scores a group under a global Clifford."""
    work = functools.partial(_closed_form, group, job.spectrum.model, job.per_shot)
    values, controls = Scored.joined(job.map(work, 1e9 * seconds))
    return Scores(0.0, values, controls=(ControlVariate(controls, 1.0, job.is_ideal),))


def _closed_form(
    group: StabilizerGroup, spectrum: Spectrum, per_shot: bool, shadow: Shadow
) -> Scored:
    """All members but the identity share one eigenvalue, and cancel unless all read +1."""
    size, num_qubits = group.letters.shape
    measured = measured_subgroups(gates_of(shadow.settings), group, np.zeros((size, 0), np.uint64))
    (scaled,) = spectrum.eigenvalues(np.ones((1, num_qubits), np.uint8), size)
    controls = 2.0**-size + (2.0**measured.sizes - 1) / scaled
    is_violated = violations(measured, data_of(shadow).bits).any(axis=2)
    values = np.where(is_violated, 2.0**-size - 1 / scaled, controls[:, None])
    return Scored(averaged(values, per_shot), controls)


def _batches(
    group: StabilizerGroup, shadow: Shadow, most_generators: int
) -> Iterator[tuple[Gates, Members]]:
    """Yields the circuits a few at a time, with the stabilizers that they measured."""
    gates = gates_of(shadow.settings)
    whole = measured_subgroups(gates, group, pack(group.letters))
    for span in batches_of(whole.sizes, most_generators, _MEMBERS_AT_ONCE):
        own, measured = gates[span], Measured._make(array[span] for array in whole)
        yield own, members_of(own, measured, data_of(shadow).bits[span], most_generators)


def listed_scores(job: Job, group: StabilizerGroup, seconds: float) -> Scores:
    """Scores a group with exact eigenvalues."""
    spectrum, noise = job.spectrum.model, job.noise_for_control()
    work = functools.partial(_listed, group, spectrum, noise, job.per_shot)
    values, controls = Scored.joined(job.map(work, 1e9 * seconds))
    is_exact = job.is_ideal or job.needs_control
    return Scores(0.0, values, controls=(ControlVariate(controls, 1.0, is_exact),))


def _listed(
    group: StabilizerGroup,
    spectrum: Spectrum,
    noise: NoiseModel | None,
    per_shot: bool,
    shadow: Shadow,
) -> Scored:
    """With `noise`, the control variate is damped along each path, which keeps its mean 1."""
    parts = []
    for gates, members in _batches(group, shadow, _costs.MOST_LISTED_GENERATORS):
        weights = controls = _exact_weights(group, spectrum, members)
        if noise is not None:
            controls, circuits = weights.copy(), members.circuits
            for span in spans(len(weights), _MEMBERS_AT_ONCE):
                letters = unpack(members.labels[span], group.letters.shape[1])
                controls[span] *= noise.dampings(gates, circuits[span], letters)[:, 0]
        controls = np.add.reduceat(controls, members.starts[:-1])
        values = _listing.signed_sums(members.sizes, members.starts, weights, members.flips)
        parts.append(Scored(averaged(values, per_shot), controls))
    return Scored.joined(parts)


def _exact_weights(group: StabilizerGroup, spectrum: Spectrum, members: Members) -> Floats:
    """Returns 2^-k/f of each member, times how many it stands for."""
    (size, num_qubits), weights = group.letters.shape, np.empty(len(members.labels))
    for span in spans(len(weights), _MEMBERS_AT_ONCE):
        weights[span] = 1 / spectrum.eigenvalues(unpack(members.labels[span], num_qubits), size)
    if members.log_counts.any():
        weights *= np.exp2(members.log_counts)[members.circuits] * members.labels.any(axis=1)
        weights[members.starts[:-1]] = 2.0**-size
    return weights


def particle_filter_scores(job: Job, group: StabilizerGroup, seconds: float) -> Scores:
    """Scores a group with the particle filter's 1/t, and with noise taken out along each path."""
    work = functools.partial(_filtered, group, NoiseModel.of_spectra([job.spectrum]), job.per_shot)
    values, controls = Scored.joined(job.map(work, 1e9 * seconds))
    return Scores(0.0, values, controls=(ControlVariate(controls, 1.0, True),), is_sampled=True)


def _filtered(group: StabilizerGroup, noise: NoiseModel, per_shot: bool, shadow: Shadow) -> Scored:
    parts = []
    for gates, members in _batches(group, shadow, _costs.MOST_FILTERED_GENERATORS):
        weights, corrected = _sampled_weights(group, noise, gates, members)
        values = _listing.signed_sums(members.sizes, members.starts, corrected, members.flips)
        controls = np.add.reduceat(weights, members.starts[:-1])
        parts.append(Scored(averaged(values, per_shot), controls))
    return Scored.joined(parts)


def _sampled_weights(
    group: StabilizerGroup, noise: NoiseModel, gates: Gates, members: Members
) -> tuple[Floats, Floats]:
    """Returns the filter's 2^-k/t of each member, and that over the damping along its path."""
    size, num_qubits = group.letters.shape
    rows = np.flatnonzero(members.labels.any(axis=1))
    circuits, letters = members.circuits[rows], unpack(members.labels[rows], num_qubits)
    weights, dampings = np.zeros(len(members.labels)), np.ones((len(members.labels), 1))
    weights[members.starts[:-1]] = 2.0**-size
    gains = members.log_counts[circuits] - size
    weights[rows], dampings[rows] = sampled_weights(gates, circuits, letters, gains, noise)
    return weights, weights / dampings[:, 0]


class Drawn(NamedTuple):
    """`MEMBERS_DRAWN` of the stabilizers that each circuit measured, circuit after circuit.

    Attributes:
        letters: Shape (rows, qubits).
        parts: On average, a circuit's add up to its mean score.
    """

    letters: Letters
    parts: Floats


def drawn_members(job: Job, group: StabilizerGroup, seconds: float, is_sampled: bool) -> Drawn:
    """Draws members in proportion to their parts of a score, weighed exactly or by the filter."""
    work = functools.partial(_drawn, group, job.spectrum.model, is_sampled)
    batches = itertools.chain.from_iterable(job.map(work, 1e9 * seconds))
    return Drawn(*map(np.concatenate, zip(*batches)))


def _drawn(
    group: StabilizerGroup, spectrum: Spectrum, is_sampled: bool, shadow: Shadow
) -> list[Drawn]:
    most = _costs.MOST_FILTERED_GENERATORS if is_sampled else _costs.MOST_LISTED_GENERATORS
    random, batches = np.random.default_rng(0), []
    for gates, members in _batches(group, shadow, most):
        if is_sampled:
            _, weights = _sampled_weights(group, NoiseModel.of_spectra([spectrum]), gates, members)
        else:
            weights = _exact_weights(group, spectrum, members)
        parts = weights * _listing.mean_signs(members.sizes, members.starts, members.flips)
        # One draw from each of some equal stretches of a circuit's running total.
        totals, starts = np.append(0, np.cumsum(np.abs(parts))), members.starts[:, None]
        stretches = np.diff(totals[starts], axis=0) / MEMBERS_DRAWN
        places = np.arange(MEMBERS_DRAWN) + random.random((len(gates), MEMBERS_DRAWN))
        rows = np.searchsorted(totals, totals[starts[:-1]] + places * stretches, "right") - 1
        rows = np.minimum(rows, starts[1:] - 1)
        letters = unpack(members.labels[rows.ravel()], group.letters.shape[1])
        batches.append(Drawn(letters, (np.sign(parts[rows]) * stretches).ravel()))
    return batches


def trellis_scores(job: Job, group: StabilizerGroup, seconds: float) -> Scores:
    """Scores a group with an inverse, by a trellis that never lists the members."""
    inverse = job.some_inverse()
    bias, is_sampled = _bias(group, inverse) if job.bounds_bias else BiasBound()
    values, controls = _by_trellis(job, group, inverse.mps(), seconds)
    if job.needs_control and not job.is_ideal:
        ideal = dataclasses.replace(job, spectrum=job.spectrum.ideal, inverse=None)
        controls = _by_trellis(ideal, group, ideal.some_inverse().mps(), seconds).controls
    control = ControlVariate(controls, 1.0, job.is_ideal or job.needs_control)
    return Scores(0.0, values, controls=(control,), bias_bound=bias, is_bias_sampled=is_sampled)


def _bias(group: StabilizerGroup, inverse: FittedInverse) -> BiasBound:
    """The coefficients' sizes add up to 1, so a bound on every error bounds the bias (Lemma 4)."""
    if inverse.is_exact:
        return BiasBound()
    try:
        size, num_qubits = group.letters.shape
        operator = PauliMPS.of_stabilizers(StabilizerSum.of(group))
        return bias_of_mps(operator, inverse, (num_qubits - size) / 2, may_refuse=True)
    except TooLargeError:
        if inverse.certain_error == np.inf:
            raise
        return BiasBound(inverse.certain_error)


def _by_trellis(job: Job, group: StabilizerGroup, inverse: BlockMPS, seconds: float) -> Scored:
    ones = BlockMPS(inverse.blocks, [np.ones((16, 1, 1))] * len(inverse.blocks))
    labels = _trellis.labels_by_block(group.letters, inverse.blocks)
    chains = _trellis.packed(ones), _trellis.packed(inverse)
    work = functools.partial(_sweep, group, labels, *chains, job.per_shot)
    return Scored.joined(job.map(work, 1e9 * seconds))


def _sweep(
    group: StabilizerGroup,
    labels: Words,
    ones: _trellis.Packed,
    inverse: _trellis.Packed,
    per_shot: bool,
    shadow: Shadow,
) -> Scored:
    measured = measured_subgroups(gates_of(shadow.settings), group, labels)
    values, controls = _trellis.trellis_sums(
        measured, data_of(shadow).bits, ones, inverse, signed=True, shift=-len(labels)
    )
    return Scored(averaged(values, per_shot), controls)
