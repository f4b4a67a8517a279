"""The route for operators on few qubits: a table of β/t, summed over what each circuit measured."""

import functools

import numpy as np

from cirq_shallow_shadows._base._arrays import Array
from cirq_shallow_shadows.cliffords._paulis import generators_on, pack
from cirq_shallow_shadows.ensembles._conjugation import Measured, measured_products
from cirq_shallow_shadows.ensembles._ensemble import Settings, gates_of
from cirq_shallow_shadows.inversion._bias import bias_of_terms
from cirq_shallow_shadows.observables._forms import DenseOperator
from cirq_shallow_shadows.scoring import _listing
from cirq_shallow_shadows.scoring._pauli_route import pauli_scores
from cirq_shallow_shadows.scoring._scores import Coverage, Job, Scores, averaged
from cirq_shallow_shadows.shadows._shadow import Shadow
from cirq_shallow_shadows.walks._spectrum import by_letters, supports_within


def weight_tables(job: Job, positions: Array) -> list[Array]:
    """Returns `job.weights` of all 4^k strings on some positions, indexed by packed letters."""
    supports = supports_within(positions, len(job.shadow.ensemble.qubits))
    return [by_letters(table) for table in job.weights(supports)]


def measured_within(settings: Settings, positions: Array) -> Measured:
    """Returns the Paulis on some positions that each circuit measured, labelled in their order."""
    generators = generators_on(positions, len(settings.ensemble.qubits))
    return measured_products(
        *gates_of(settings).conjugate(generators), pack(generators[:, positions])
    )


def dense_scores(job: Job, operator: DenseOperator) -> Scores:
    size, scale = len(operator.positions), float(np.abs(operator.table[1:]).max())
    if not scale:
        return next(pauli_scores(job, [operator.terms()]))
    weights, errors = weight_tables(job, operator.positions)
    bias = bias_of_terms(operator.table[1:], errors[1:], size)
    weights *= operator.table
    weights[0] = 0
    relative = operator.table / scale
    shares = relative * weights / scale / (relative[1:] @ relative[1:])
    work = functools.partial(_score, operator.positions, weights, shares, job.per_shot)
    time = job.time_to_conjugate(2 * size) + 10 * 2**size
    values, covered = map(np.concatenate, zip(*job.map(work, time)))
    return Scores(float(operator.table[0]), values, None, (Coverage(covered, np.inf),), bias)


def _score(
    positions: Array, weights: Array, shares: Array, per_shot: bool, shadow: Shadow
) -> tuple[Array, Array]:
    measured = measured_within(shadow.settings, positions)
    starts, members = _listing.list_members(measured)
    indices = members[:, 0].view(np.int64)
    signed = weights[indices] * _listing.letter_signs(measured, starts, members)
    flips = _listing.syndromes(measured, shadow.bits)
    values = _listing.signed_sums(measured.sizes, starts, signed, flips)
    return averaged(values, per_shot), np.add.reduceat(shares[indices], starts[:-1])
