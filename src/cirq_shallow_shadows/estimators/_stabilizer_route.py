"""The route for stabilizer projectors: only the subgroup that a circuit measures can score."""

import functools
from collections.abc import Callable

import numpy as np

from cirq_shallow_shadows._base._arrays import Array
from cirq_shallow_shadows._base._limits import TooLargeError
from cirq_shallow_shadows._base._parallel import spans
from cirq_shallow_shadows.channel._block_mps import BlockMPS
from cirq_shallow_shadows.channel._channel import MeasurementChannel
from cirq_shallow_shadows.cliffords._paulis import pack, unpack
from cirq_shallow_shadows.ensembles._conjugation import Measured, measured_products
from cirq_shallow_shadows.estimators import _listing, _trellis
from cirq_shallow_shadows.estimators._scores import Coverage, Job, Scores, averaged
from cirq_shallow_shadows.observables._forms import StabilizerGroup, StabilizerSum
from cirq_shallow_shadows.shadows._shadow import Shadow

LARGEST_LISTED = 22
_MEMBERS_AT_ONCE = 2**16
_PROBED_CIRCUITS = 64
# Up to this mean size of a subgroup, listing it is quicker than a sweep.
_QUICK_TO_LIST = 64

# A kernel gives each shot's value, and each circuit's value if all its stabilizers read +1.
_Kernel = Callable[[Shadow], tuple[Array, Array]]


def stabilizer_scores(job: Job, form: StabilizerSum) -> Scores:
    count, repetitions, _ = job.shadow.bits.shape
    values, coverages = np.zeros((count, repetitions if job.per_shot else 1)), []
    for weight, group in zip(form.weights, form.groups):
        part, covered = _exact(job, group)
        values += weight * part
        coverages.append(Coverage(covered, abs(weight)))
    return Scores(form.constant, values, coverages=tuple(coverages))


def _exact(job: Job, group: StabilizerGroup) -> tuple[Array, Array]:
    ensemble, time = job.shadow.ensemble, job.time_to_conjugate(len(group.letters))
    if ensemble.layers is None:
        return _run(job, functools.partial(_global, group, job.channel), time)
    sizes = _measured(job.shadow[:_PROBED_CIRCUITS], group, pack(group.letters)).sizes
    members = float(np.mean(2.0**sizes))
    if members > _QUICK_TO_LIST and len(ensemble.layers) <= 1:
        return _swept(job, group, _product_inverse(job.channel))
    _check_listable(sizes)
    time += members * 5 * len(ensemble.qubits)
    return _run(job, functools.partial(_listed, group, job.channel), time)


def _run(job: Job, kernel: _Kernel, time: float) -> tuple[Array, Array]:
    work = functools.partial(_averaging, kernel, job.per_shot)
    values, covered = map(np.concatenate, zip(*job.map(work, time)))
    return values, covered


def _averaging(kernel: _Kernel, per_shot: bool, shadow: Shadow) -> tuple[Array, Array]:
    values, covered = kernel(shadow)
    return averaged(values, per_shot), covered


def _measured(shadow: Shadow, group: StabilizerGroup, labels: Array) -> Measured:
    images, negative = shadow.settings._conjugate(group.letters)
    return measured_products(images, negative ^ group.negative, labels)


def _violations(measured: Measured, shadow: Shadow) -> Array:
    """Returns 1 where a measured stabilizer reads -1, shape (circuits, repetitions, k)."""
    negative = (measured.phases[:, None, :, 0] >> 1).astype(np.uint8)
    return np.asarray(_listing.syndromes(measured, shadow.bits) ^ negative)


def _global(
    group: StabilizerGroup, channel: MeasurementChannel, shadow: Shadow
) -> tuple[Array, Array]:
    """All members but the identity share one eigenvalue, and cancel unless all read +1."""
    size, num_qubits = group.letters.shape
    measured = _measured(shadow, group, np.zeros((size, 0), np.uint64))
    (scaled,) = channel._eigenvalues(np.ones((1, num_qubits)), size)
    covered = 2.0**-size + (2.0**measured.sizes - 1) / scaled
    violated = _violations(measured, shadow).any(axis=2)
    return np.where(violated, 2.0**-size - 1 / scaled, covered[:, None]), covered


def _check_listable(sizes: Array) -> None:
    if sizes.max() > LARGEST_LISTED:
        raise TooLargeError(
            f"A circuit measured a subgroup of 2^{sizes.max()} stabilizers, too large to list "
            f"(the limit is 2^{LARGEST_LISTED}). Use a greater depth, or fewer stabilizers."
        )


def _listed(
    group: StabilizerGroup, channel: MeasurementChannel, shadow: Shadow
) -> tuple[Array, Array]:
    size, num_qubits = group.letters.shape
    whole = _measured(shadow, group, pack(group.letters))
    _check_listable(whole.sizes)
    flips = _violations(whole, shadow)
    values, covered = np.empty(shadow.bits.shape[:2]), np.empty(len(shadow))
    cuts = 1 + np.flatnonzero(np.diff(np.cumsum(1 << whole.sizes) // _MEMBERS_AT_ONCE))
    for span in map(slice, [0, *cuts], [*cuts, len(shadow)]):
        measured = Measured(*(array[span] for array in whole))
        starts, members = _listing.list_members(measured)
        weights = np.empty(len(members))
        for part in spans(len(members), _MEMBERS_AT_ONCE):
            weights[part] = 1 / channel._eigenvalues(unpack(members[part], num_qubits), size)
        covered[span] = np.add.reduceat(weights, starts[:-1])
        values[span] = _listing.signed_sums(measured.sizes, starts, weights, flips[span])
    return values, covered


def _product_inverse(channel: MeasurementChannel) -> BlockMPS:
    mps = channel._mps()
    inverses = [np.divide(1, t, out=np.zeros_like(t), where=t != 0) for t in mps.tensors]
    return BlockMPS(mps.blocks, inverses)


def _swept(job: Job, group: StabilizerGroup, inverse: BlockMPS) -> tuple[Array, Array]:
    ones = BlockMPS(inverse.blocks, [np.ones((16, 1, 1))] * len(inverse.blocks))
    labels = _trellis.labels_by_block(group.letters, inverse.blocks)
    kernel = functools.partial(
        _sweep, group, labels, _trellis.packed(ones), _trellis.packed(inverse)
    )
    time = job.time_to_conjugate(len(labels)) + 1000 * job.shadow.bits[0].size
    return _run(job, kernel, time)


def _sweep(
    group: StabilizerGroup,
    labels: Array,
    ones: _trellis.Packed,
    inverse: _trellis.Packed,
    shadow: Shadow,
) -> tuple[Array, Array]:
    measured = _measured(shadow, group, labels)
    return _trellis.trellis_sums(
        measured, shadow.bits, ones, inverse, signed=True, shift=-len(labels)
    )
