"""The route for operators on few qubits: a table of β/t, summed over what each circuit measured.

Of the 4^k Paulis on k positions a circuit measures a group of at most 2^k, which is listed.
"""

import functools
from typing import NamedTuple

import numpy as np

from cirq_shallow_shadows._base._arrays import Floats, Integers
from cirq_shallow_shadows.channel._noise_model import NoiseModel
from cirq_shallow_shadows.cliffords._paulis import unpack
from cirq_shallow_shadows.ensembles._ensemble import gates_of
from cirq_shallow_shadows.inversion._bias import bias_of_terms
from cirq_shallow_shadows.observables._forms import DenseOperator
from cirq_shallow_shadows.scoring import _costs, _listing
from cirq_shallow_shadows.scoring._pauli_route import pauli_scores
from cirq_shallow_shadows.scoring._scores import ControlVariate, Job, Scored, Scores, averaged
from cirq_shallow_shadows.shadows._shadow import Shadow, data_of
from cirq_shallow_shadows.walks._spectrum import by_letters, supports_within


class Means(NamedTuple):
    """The Paulis on some positions that each circuit measured, the identity among them.

    Attributes:
        starts: Where each circuit's run of them starts, and then their number.
        labels: Their packed letters.
        means: Each one's mean over the circuit's shots.
    """

    starts: Integers
    labels: Integers
    means: Floats


def measured_means(positions: Integers, shadow: Shadow) -> Means:
    measured = gates_of(shadow.settings).measured_within(positions)
    starts, members = _listing.list_members(measured)
    flips = _listing.syndromes(measured, data_of(shadow).bits)
    means = _listing.mean_signs(measured.sizes, starts, flips)
    means *= _listing.letter_signs(measured, starts, members)
    return Means(starts, members[:, 0].view(np.int64), means)


def parts_by_support(job: Job, operator: DenseOperator, weights: Floats) -> Floats:
    """Returns each support's part of Σ weight · score over the circuits, as `supports_within`."""
    size, done = len(operator.positions), 0
    inverses = job.weights(supports_within(operator.positions, job.wiring.num_qubits)).values
    supports, parts = by_letters(np.arange(2.0**size)).astype(np.int64), np.zeros(2**size)
    seconds = _costs.table_seconds(job.wiring, size, job.repetitions)
    work = functools.partial(measured_means, operator.positions)
    for starts, labels, means in job.map(work, 1e9 * seconds):
        own = np.repeat(weights[done : done + len(starts) - 1], np.diff(starts))
        parts += np.bincount(supports[labels], own * means * operator.table[labels], len(parts))
        done += len(starts) - 1
    parts[0] = 0
    return np.asarray(parts * inverses)


def dense_scores(job: Job, operator: DenseOperator) -> Scores:
    """Scores a table. Its control variate weighs each measured Pauli by β²."""
    size, scale = len(operator.positions), float(np.abs(operator.table[1:]).max(initial=0))
    if not scale:
        return next(pauli_scores(job, [operator.terms()]))
    supports = supports_within(operator.positions, job.wiring.num_qubits)
    inverses, errors = map(by_letters, job.weights(supports))
    bias = bias_of_terms(operator.table[1:], errors[1:], size)
    weights, noise = inverses * operator.table, job.noise_for_control()
    if noise is not None:
        # Dampings along paths are the model's, so only the model's f leaves them a mean of 1.
        inverses = by_letters(1 / job.spectrum.model.eigenvalues(supports))
    squares = np.square(operator.table / scale)
    weights[0] = squares[0] = 0
    controls = squares * inverses / squares.sum()
    work = functools.partial(_score, operator.positions, weights, controls, noise, job.per_shot)
    seconds = _costs.table_seconds(job.wiring, size, job.repetitions)
    scored = Scored.joined(job.map(work, 1e9 * seconds))
    control = ControlVariate(scored.controls, np.inf, job.is_ideal or job.needs_control)
    return Scores(float(operator.table[0]), scored.values, None, (control,), bias)


def _score(
    positions: Integers,
    weights: Floats,
    controls: Floats,
    noise: NoiseModel | None,
    per_shot: bool,
    shadow: Shadow,
) -> Scored:
    """`weights` and `controls` are indexed by packed letters. `noise` damps the controls."""
    measured = gates_of(shadow.settings).measured_within(positions)
    starts, members = _listing.list_members(measured)
    indices = members[:, 0].view(np.int64)
    signed = weights[indices] * _listing.letter_signs(measured, starts, members)
    flips = _listing.syndromes(measured, data_of(shadow).bits)
    values = _listing.signed_sums(measured.sizes, starts, signed, flips)
    own = controls[indices]
    if noise is not None:
        letters = np.zeros((len(members), shadow.bits.shape[2]), np.uint8)
        letters[:, positions] = unpack(members, len(positions))
        circuits = np.repeat(np.arange(len(shadow)), np.diff(starts))
        own *= noise.dampings(gates_of(shadow.settings), circuits, letters)[:, 0]
    return Scored(averaged(values, per_shot), np.add.reduceat(own, starts[:-1]))
