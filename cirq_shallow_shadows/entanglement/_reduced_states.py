"""Reduced density matrices."""

import concurrent.futures
import functools
from collections.abc import Iterable, Sequence

import cirq
import numpy as np

from cirq_shallow_shadows._base._arrays import Complexes, Floats, Integers
from cirq_shallow_shadows._base._limits import check_time
from cirq_shallow_shadows.channel._channel import MeasurementChannel
from cirq_shallow_shadows.cliffords._paulis import MATRICES
from cirq_shallow_shadows.entanglement import _rotations, _unmeasured
from cirq_shallow_shadows.entanglement._subset import MOST_QUBITS_OF_A_MATRIX, Subset, subset_of
from cirq_shallow_shadows.entanglement._tomography import DesignedExpectations
from cirq_shallow_shadows.scoring._dense_route import measured_means
from cirq_shallow_shadows.shadows._shadow import Shadow
from cirq_shallow_shadows.uncertainty._report import warn_of
from cirq_shallow_shadows.uncertainty._traces import remarks_on_matrix
from cirq_shallow_shadows.walks._spectrum import by_letters

# Listing one measured Pauli, with its sign and its mean.
_NANOSECONDS_PER_MEMBER = 20


def density_matrix(
    shadow: Shadow,
    qubits: Iterable[cirq.Qid],
    *,
    physical: bool = False,
    channel: MeasurementChannel | None = None,
    executor: concurrent.futures.Executor | None = None,
) -> Complexes:
    """Estimates the reduced state of up to 10 qubits.

    It is the mean of the inverted snapshots, with the other qubits traced out. Designed circuits
    that measured every Pauli of the subset give the linear inversion of tomography.

    Args:
        shadow: The data.
        qubits: The subset. The matrix is big-endian in this order.
        physical: Returns the nearest positive matrix in Frobenius norm, which is biased. By
            default the estimate is unbiased, and may have negative eigenvalues.
        channel: As for `estimate`.
        executor: As for `estimate`.

    Warns:
        UnreliableEstimateWarning: If there are too few circuits to measure most Paulis once.

    Examples:
        >>> a, b = cirq.LineQubit.range(2)
        >>> shadow = css.simulate([0, 1, 0, 0], css.Brickwork([a, b], 1), num_circuits=9000, seed=1)
        >>> int(css.density_matrix(shadow, [b, a]).diagonal().real.argmax())
        2
    """
    subset = subset_of(
        shadow,
        qubits,
        channel,
        executor,
        name="density_matrix",
        most_qubits=MOST_QUBITS_OF_A_MATRIX,
        fewest_circuits=1,
    )
    unmeasured = remarks_on_matrix(_unmeasured.rarest_hits(subset), len(subset), subset.size)
    warn_of([*subset.response.remarks(subset.channel.assessment), *unmeasured])
    if subset.is_designed:
        expectations = np.append(1, DesignedExpectations(subset).values)[None]
    else:
        expectations = batch_expectations(subset, np.zeros(len(subset), np.int64))
    (matrix,) = matrices_of(expectations)
    return _nearest_state(matrix) if physical else np.asarray(matrix)


def batch_expectations(subset: Subset, batches: Integers) -> Floats:
    """Returns the mean estimate of every ⟨P⟩ from each batch of circuits, shape (batches, 4^k).

    By Lemma 1 of the paper, the inverse channel divides each Pauli by its eigenvalue.

    Args:
        subset: The data.
        batches: The batch of each circuit, numbered from 0.
    """
    sizes = np.bincount(batches)
    if subset.is_clifford:
        sums = _clifford_sums(subset, batches, len(sizes))
    else:
        groups = np.split(np.argsort(batches, kind="stable"), np.cumsum(sizes)[:-1])
        sums = _rotations.Rotated(subset).sums(_rotations.padded(groups))
    sums /= sizes[:, None] * by_letters(subset.channel.eigenvalues)
    sums[:, 0] = 1
    return sums


def _clifford_sums(subset: Subset, batches: Integers, num_batches: int) -> Floats:
    """Adds up, batch by batch, each circuit's mean of every Pauli that it measured."""
    sums, done = np.zeros((num_batches, 4**subset.size)), 0
    members = float(subset.multiplicities() @ subset.channel.probabilities)
    nanoseconds = subset.job.time_to_conjugate(2 * subset.size) + _NANOSECONDS_PER_MEMBER * members
    job = f"Reading {len(subset)} circuits on {subset.size} qubits"
    check_time(1e-9 * nanoseconds * len(subset), job, "Take a slice of the circuits.")
    work = functools.partial(measured_means, subset.positions)
    for starts, labels, means in subset.job.map(work, nanoseconds):
        counts = np.diff(starts)
        if num_batches > 1:
            labels = labels + np.repeat(batches[done : done + len(counts)] * sums.shape[1], counts)
        # A cached kernel's dtype is a copy of numpy's own, which would miss the fast path of `at`.
        np.add.at(sums.reshape(-1), labels, means.view(np.float64))
        done += len(counts)
    return sums


def matrices_of(expectations: Floats, transposed: Sequence[int] = ()) -> Complexes:
    """Returns 2^-k Σ ⟨P⟩ P for each row of 4^k expectations, indexed by packed letters.

    Args:
        expectations: Shape (rows, 4^k).
        transposed: The qubits, counted within the subset, on which to transpose.
    """
    count, size = len(expectations), expectations.shape[1].bit_length() // 2
    # The first qubit is a label's lowest letter, so it is the last axis.
    tensor = expectations.reshape(count, *[4] * size).transpose(0, *range(size, 0, -1))
    for qubit in range(size):
        paulis = MATRICES.transpose(0, 2, 1) if qubit in transposed else MATRICES
        tensor = np.tensordot(tensor, paulis / 2, (1, 0))
    order = 0, *range(1, 2 * size, 2), *range(2, 2 * size + 1, 2)
    return np.asarray(tensor.transpose(order).reshape(count, 2**size, 2**size), complex)


def expectations_of(matrices: Complexes, transposed: Sequence[int] = ()) -> Floats:
    """Undoes `matrices_of`, for Hermitian matrices."""
    count, size = len(matrices), matrices.shape[1].bit_length() - 1
    tensor = matrices.reshape(count, *[2] * (2 * size))
    for qubit in range(size):
        legs = (1, 2) if qubit in transposed else (2, 1)
        tensor = np.tensordot(tensor, MATRICES, ((1, 1 + size - qubit), legs))
    return np.asarray(tensor.transpose(0, *range(size, 0, -1)).reshape(count, -1).real)


def _nearest_state(matrix: Complexes) -> Complexes:
    values, vectors = np.linalg.eigh(matrix)
    # The nearest probabilities are the eigenvalues less a common level, and cut off at zero.
    level = ((np.cumsum(values[::-1]) - 1) / np.arange(1, len(values) + 1)).max()
    return np.asarray(vectors * np.maximum(values - level, 0) @ vectors.conj().T)
