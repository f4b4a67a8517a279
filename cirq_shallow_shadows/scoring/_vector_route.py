"""The exact route for the projector on a state vector, at 2^n and not 4^n.

The projector's coefficient of a Pauli P is 2^-n ⟨P⟩. The state's expectations of all the Paulis
that a circuit measures are the Walsh-Hadamard transform of that circuit's outcome distribution.
"""

import functools

import numpy as np

from cirq_shallow_shadows._base._arrays import Complexes, Floats, Integers
from cirq_shallow_shadows._base._parallel import progress_bar, spans
from cirq_shallow_shadows.channel._noise_model import NoiseModel
from cirq_shallow_shadows.cliffords._paulis import Letters, unpack
from cirq_shallow_shadows.ensembles._ensemble import gates_of
from cirq_shallow_shadows.ensembles._evolution import outcome_probabilities
from cirq_shallow_shadows.scoring import _costs, _listing
from cirq_shallow_shadows.scoring._scores import ControlVariate, Job, Scored, Scores, averaged
from cirq_shallow_shadows.shadows._shadow import Shadow, data_of

# The vector, the weights, and each of two threads' state, distribution, masks and products.
BYTES_PER_AMPLITUDE = 200
_STRINGS_AT_ONCE = 2**16


def vector_scores(job: Job, vector: Complexes) -> Scores:
    """Scores the projector on a big-endian vector of all qubits."""
    size = job.wiring.num_qubits
    weights = np.empty(2**size)
    with progress_bar(2**size, "finding eigenvalues", "support") as bar:
        for span in spans(2**size, _STRINGS_AT_ONCE):
            supports = _bits_of(np.arange(span.start, span.stop), size)
            weights[span] = 1 / job.spectrum.model.eigenvalues(supports, size)
            bar.update(len(supports))
    work = functools.partial(_score, vector[None], weights, job.noise_for_control(), job.per_shot)
    seconds = _costs.vector_seconds(job.wiring, job.repetitions)
    values, controls = Scored.joined(job.map(work, 1e9 * seconds))
    control = ControlVariate(controls, 1.0, job.is_ideal or job.needs_control)
    return Scores(0.0, values, controls=(control,))


def _bits_of(masks: Integers, size: int) -> Letters:
    """Spreads big-endian masks (rows,) into zeros and ones (rows, size)."""
    return np.unpackbits(masks.astype(">u8").view(np.uint8).reshape(-1, 8), axis=1)[:, -size:]


def _score(
    vectors: Complexes, weights: Floats, noise: NoiseModel | None, per_shot: bool, shadow: Shadow
) -> Scored:
    """`weights` holds 2^-n/t by big-endian support. `noise` damps the control variate."""
    (count, _, size), gates = shadow.bits.shape, gates_of(shadow.settings)
    measured = gates_of(shadow.settings).measured_within(np.arange(size))
    expectations = outcome_probabilities(gates, vectors, np.zeros((count, 1), int))
    for row in expectations:
        _listing.walsh_transform(row)
    # Big-endian masks of each member's Z-string, and of the X and Z parts of its label.
    places = 1 << np.arange(size, dtype=np.uint64)[::-1]
    images, labels = (unpack(words[:, :size], size) for words in (measured.images, measured.labels))
    masks = np.stack([(part @ places) for part in (images >> 1, labels & 1, labels >> 1)], axis=2)
    starts, members = _listing.list_members(measured._replace(labels=masks))
    strings, xs, zs = members.view(np.int64).T
    # The sign that relates a Pauli to its Z-string enters both factors, and cancels.
    own = np.take_along_axis(expectations, strings.reshape(count, -1), axis=1).ravel()
    weighted = own * weights[xs | zs]
    controls = weighted * own
    if noise is not None:
        for span in spans(len(controls), _STRINGS_AT_ONCE):
            letters = np.uint8(2) * _bits_of(zs[span], size) + _bits_of(xs[span], size)
            circuits = np.arange(span.start, span.stop) >> size
            controls[span] *= noise.dampings(gates, circuits, letters)[:, 0]
    flips = _listing.syndromes(measured, data_of(shadow).bits)
    values = _listing.signed_sums(measured.sizes, starts, weighted, flips)
    return Scored(averaged(values, per_shot), controls.reshape(count, -1).sum(axis=1))
