"""Reduced density matrices, purities and Rényi entropies."""

import concurrent.futures
import dataclasses
import functools
import math
from collections.abc import Iterable

import cirq
import numpy as np

from cirq_shallow_shadows._base._arrays import Array
from cirq_shallow_shadows._base._checks import as_qubits
from cirq_shallow_shadows._base._limits import TooLargeError
from cirq_shallow_shadows._base._warnings import warn
from cirq_shallow_shadows.channel._channel import MeasurementChannel
from cirq_shallow_shadows.cliffords._paulis import MATRICES
from cirq_shallow_shadows.ensembles._ensemble import wiring_of
from cirq_shallow_shadows.estimators._channel_error import ChannelError
from cirq_shallow_shadows.estimators._estimate import Estimate
from cirq_shallow_shadows.estimators._estimation import job_for
from cirq_shallow_shadows.observables._pauli_input import positions_of
from cirq_shallow_shadows.scoring import _listing
from cirq_shallow_shadows.scoring._dense_route import measured_within
from cirq_shallow_shadows.scoring._scores import Job
from cirq_shallow_shadows.shadows._shadow import Shadow
from cirq_shallow_shadows.walks._spectrum import by_letters, supports_within

LARGEST_SUBSET = 10


class _Subset:
    """The sums, over all circuits, of each Pauli's mean score on some qubits, and of its square."""

    def __init__(self, job: Job, qubits: Iterable[cirq.Qid]) -> None:
        ensemble = job.shadow.ensemble
        self.positions = positions_of(
            as_qubits(qubits), wiring_of(ensemble).positions, "The subset"
        )
        self.size = size = len(self.positions)
        if size > LARGEST_SUBSET:
            raise TooLargeError(
                f"A reduced state of {size} qubits is past the limit of {LARGEST_SUBSET}."
            )
        self.supports = supports_within(self.positions, len(ensemble.qubits))
        self.channel_error = ChannelError(job)
        if doubt := self.channel_error.doubt(self.supports):
            warn(doubt)
        self.weights = 1 / job.spectrum.table(self.positions)
        self.time = job.time_to_conjugate(2 * size) + 20 * 2**size
        self.sums, self.squares = np.zeros((2, 4**size))
        for _, indices, scores in job.map(functools.partial(_scores, self.positions), self.time):
            self.sums += np.bincount(indices, scores, 4**size)
            self.squares += np.bincount(indices, scores**2, 4**size)
        rarest = job.spectrum.ideal.eigenvalues(self.supports).min()
        if len(job.shadow) * rarest < 1:
            warn(
                f"Most of the rarest Paulis on these {size} qubits were never measured: that takes "
                f"about {1 / rarest:.3g} circuits. Collect more, or take fewer qubits."
            )


def _scores(positions: Array, shadow: Shadow) -> tuple[Array, Array, Array]:
    """Returns where each circuit's run starts, the Paulis that it measured, and their means."""
    measured = measured_within(shadow.settings, positions)
    starts, members = _listing.list_members(measured)
    means = _listing.mean_signs(measured.sizes, starts, _listing.syndromes(measured, shadow.bits))
    return (
        starts,
        members[:, 0].view(np.int64),
        means * _listing.letter_signs(measured, starts, members),
    )


def _overlaps(positions: Array, weights: Array, sums: Array, shadow: Shadow) -> Array:
    """Returns each circuit's overlap with all the other circuits."""
    starts, indices, scores = _scores(positions, shadow)
    return np.add.reduceat(weights[indices] * scores * (sums[indices] - scores), starts[:-1])


def density_matrix(
    shadow: Shadow,
    qubits: Iterable[cirq.Qid],
    *,
    physical: bool = False,
    channel: MeasurementChannel | None = None,
    executor: concurrent.futures.Executor | None = None,
) -> Array:
    """Estimates the reduced state of up to 10 qubits.

    Args:
        shadow: The data.
        qubits: The subset. The matrix is big-endian in this order.
        physical: Returns the nearest positive matrix in Frobenius norm, which is biased. By
            default the estimate is unbiased, and may have negative eigenvalues.
        channel: Replaces the ideal channel.
        executor: As for `estimate`.

    Examples:
        >>> a, b = cirq.LineQubit.range(2)
        >>> shadow = css.simulate([0, 1, 0, 0], css.Brickwork([a, b], 1), num_circuits=9000, seed=1)
        >>> int(css.density_matrix(shadow, [b, a]).diagonal().real.argmax())
        2
    """
    subset = _Subset(job_for(shadow, channel, executor=executor), qubits)
    size = subset.size
    tensor = (subset.sums * subset.weights / len(shadow)).reshape((4,) * size).T
    for _ in range(size):
        tensor = np.tensordot(tensor, MATRICES / 2, (0, 0))
    matrix = tensor.transpose(*range(0, 2 * size, 2), *range(1, 2 * size, 2)).reshape(2**size, -1)
    if not physical:
        return np.asarray(matrix)
    values, vectors = np.linalg.eigh(matrix)
    # The nearest probabilities are the eigenvalues less a common level, and cut off at zero.
    level = ((np.cumsum(values[::-1]) - 1) / np.arange(1, len(values) + 1)).max()
    return np.asarray(vectors * np.maximum(values - level, 0) @ vectors.conj().T)


def purity(
    shadow: Shadow,
    qubits: Iterable[cirq.Qid],
    *,
    channel: MeasurementChannel | None = None,
    executor: concurrent.futures.Executor | None = None,
) -> Estimate:
    """Estimates tr ρ² of up to 10 qubits, without bias, from all pairs of distinct circuits.

    The value is never clipped, and its error bar is a jackknife over circuits. The options are
    those of `density_matrix`.

    Examples:
        >>> a, b = cirq.LineQubit.range(2)
        >>> bell = cirq.Circuit(cirq.H(a), cirq.CNOT(a, b))
        >>> shadow = css.simulate(bell, css.Brickwork([a, b], 0), num_circuits=9000, seed=1)
        >>> round(css.purity(shadow, [a]).value, 2)
        0.5
    """
    job = job_for(shadow, channel, executor=executor)
    if (count := len(shadow)) < 3:
        raise ValueError(f"A purity with an error bar needs at least 3 circuits, got {count}.")
    subset = _Subset(job, qubits)
    weights = subset.weights**2 / 2**subset.size
    weights[0] = 0
    parts = weights * (subset.sums**2 - subset.squares) / (count * (count - 1))
    work = functools.partial(_overlaps, subset.positions, weights, subset.sums)
    overlaps = np.concatenate(list(job.map(work, subset.time)))
    # Leaving a circuit out removes twice its overlap from the sum over ordered pairs.
    stderr = 2 * overlaps.std() / ((count - 2) * math.sqrt(count - 1))
    estimate = Estimate(2.0**-subset.size + parts.sum(), stderr, 0.0, count - 1)
    ratios = subset.channel_error.ratios(subset.supports)
    return subset.channel_error.widened(estimate, [parts @ by_letters(row**2) for row in ratios])


def renyi_entropy(
    shadow: Shadow,
    qubits: Iterable[cirq.Qid],
    *,
    channel: MeasurementChannel | None = None,
    executor: concurrent.futures.Executor | None = None,
) -> Estimate:
    """Estimates the second Rényi entropy -log₂ tr ρ², in bits.

    The purity is first clipped to its physical range, so the entropy of k qubits lies between 0
    and k. The options are those of `density_matrix`.

    Warns:
        UnreliableEstimateWarning: If the purity lies more than 3 standard errors outside its range.
    """
    subset = as_qubits(qubits)
    estimate = purity(shadow, subset, channel=channel, executor=executor)
    clipped = min(max(estimate.value, 2.0 ** -len(subset)), 1)
    if abs(estimate.value - clipped) > 3 * estimate.stderr:
        warn(
            f"The purity {estimate} is outside its physical range [{2.0 ** -len(subset):g}, 1]. "
            "Check that the ensemble and the channel are those of the data."
        )
    stderr = estimate.stderr / (clipped * math.log(2))
    return dataclasses.replace(estimate, value=abs(math.log2(clipped)), stderr=stderr)
