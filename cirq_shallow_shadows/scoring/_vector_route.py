"""The exact route for the projector on a state vector, at 2^n and not 4^n.

The state's expectations of all the Paulis that a circuit measures are the Walsh-Hadamard transform
of that circuit's outcome distribution.
"""

import functools

import numpy as np

from cirq_shallow_shadows._base._arrays import Array
from cirq_shallow_shadows._base._limits import check_memory
from cirq_shallow_shadows._base._parallel import spans
from cirq_shallow_shadows.cliffords._paulis import unpack
from cirq_shallow_shadows.ensembles._ensemble import gates_of
from cirq_shallow_shadows.ensembles._evolution import outcome_probabilities
from cirq_shallow_shadows.scoring import _listing
from cirq_shallow_shadows.scoring._dense_route import measured_within
from cirq_shallow_shadows.scoring._scores import Coverage, Job, Scores, averaged
from cirq_shallow_shadows.shadows._shadow import Shadow

BYTES_PER_AMPLITUDE = 200


def vector_scores(job: Job, vector: Array) -> Scores:
    size = len(job.shadow.ensemble.qubits)
    job_name = f"The projector on a state vector of {size} qubits"
    check_memory(BYTES_PER_AMPLITUDE * 2**size, job_name, "Use a state of low bond.")
    weights = np.empty(2**size)
    for span in spans(2**size, 2**16):
        supports = (np.arange(span.start, span.stop)[:, None] >> np.arange(size)[::-1]) & 1
        weights[span] = 1 / job.spectrum.model.eigenvalues(supports, size)
    work = functools.partial(_score, vector[None], weights, job.per_shot)
    time = 2**size * (3 * size + job.wiring.num_bricks) + job.time_to_conjugate(2 * size)
    values, covered = map(np.concatenate, zip(*job.map(work, time)))
    return Scores(0.0, values, coverages=(Coverage(covered, 1.0),))


def _score(vectors: Array, weights: Array, per_shot: bool, shadow: Shadow) -> tuple[Array, Array]:
    count, _, size = shadow.bits.shape
    measured = measured_within(shadow.settings, np.arange(size))
    expectations = outcome_probabilities(
        gates_of(shadow.settings), vectors, np.zeros((count, 1), int)
    )
    for row in expectations:
        _listing.walsh_transform(row)
    # Big-endian masks of each member's Z-string, and of the X and Z parts of its label.
    places = 1 << np.arange(size, dtype=np.uint64)[::-1]
    images, labels = (unpack(words[:, :size], size) for words in (measured.images, measured.labels))
    masks = np.stack([(part @ places) for part in (images >> 1, labels & 1, labels >> 1)], axis=2)
    starts, members = _listing.list_members(measured._replace(labels=masks))
    strings, xs, zs = members.view(np.int64).reshape(count, -1, 3).transpose(2, 0, 1)
    own = np.take_along_axis(expectations, strings, axis=1)
    weighted = own * weights[xs | zs]
    covered = np.sum(weighted * own, axis=1)
    flips = _listing.syndromes(measured, shadow.bits)
    values = _listing.signed_sums(measured.sizes, starts, weighted.ravel(), flips)
    return averaged(values, per_shot), covered
