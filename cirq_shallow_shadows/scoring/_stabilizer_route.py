"""The route for stabilizer projectors: only the subgroup that a circuit measures can score."""

import functools
from collections.abc import Callable

import numpy as np

from cirq_shallow_shadows._base._arrays import Array
from cirq_shallow_shadows._base._limits import TooLargeError
from cirq_shallow_shadows._base._parallel import spans
from cirq_shallow_shadows.cliffords._paulis import pack, unpack
from cirq_shallow_shadows.ensembles._conjugation import Measured, measured_products
from cirq_shallow_shadows.ensembles._ensemble import gates_of
from cirq_shallow_shadows.inversion._bias import bias_of_mps
from cirq_shallow_shadows.inversion._inverse import FittedInverse
from cirq_shallow_shadows.observables._forms import StabilizerGroup, StabilizerSum
from cirq_shallow_shadows.observables._pauli_mps import PauliMPS
from cirq_shallow_shadows.scoring import _listing, _trellis
from cirq_shallow_shadows.scoring._scores import Coverage, Job, Scores, averaged
from cirq_shallow_shadows.shadows._shadow import Shadow
from cirq_shallow_shadows.tensors._block_mps import BlockMPS
from cirq_shallow_shadows.walks._chain import is_chain
from cirq_shallow_shadows.walks._spectrum import Spectrum

LARGEST_LISTED = 22
_MEMBERS_AT_ONCE = 2**16
_PROBED_CIRCUITS = 64
# Up to this mean size of a subgroup, listing it is quicker than a sweep.
_QUICK_TO_LIST = 64
# An exact value is worth some time: so many members for each circuit, or in all.
WORTH_LISTING = 2**11
_MEMBERS_WORTH_LISTING = 2**22

# A kernel gives each shot's value, and each circuit's value if all its stabilizers read +1.
_Kernel = Callable[[Shadow], tuple[Array, Array]]


def stabilizer_scores(job: Job, form: StabilizerSum) -> Scores:
    count, repetitions, _ = job.shadow.bits.shape
    values, coverages, bias = np.zeros((count, repetitions if job.per_shot else 1)), [], 0.0
    for weight, group in zip(form.weights, form.groups):
        if (result := _without_sweep(job, group)) is None:
            inverse = job.some_inverse()
            bias += abs(weight) * _bias(group, inverse) if job.bounds_bias else 0
            result = _swept(job, group, inverse.mps())
        values += weight * result[0]
        coverages.append(Coverage(result[1], abs(weight)))
    return Scores(form.constant, values, None, tuple(coverages), bias)


def _without_sweep(job: Job, group: StabilizerGroup) -> tuple[Array, Array] | None:
    """Scores a group exactly, or returns None if a sweep with an inverse is the better way."""
    wiring, time = job.wiring, job.time_to_conjugate(len(group.letters))
    if wiring.is_global:
        return _run(job, functools.partial(_global, group, job.spectrum.model), time)
    if job.inverse is not None:
        return None
    sizes = _measured(job.shadow[:_PROBED_CIRCUITS], group, pack(group.letters)).sizes
    members = float(np.mean(2.0**sizes))
    if wiring.has_exact_inverse and members > _QUICK_TO_LIST:
        return None
    can_sweep = wiring.has_exact_inverse or is_chain(wiring)
    if can_sweep and members > max(WORTH_LISTING, _MEMBERS_WORTH_LISTING / len(job.shadow)):
        return None
    try:
        _check_listable(sizes)
        time += members * 5 * wiring.num_qubits
        return _run(job, functools.partial(_listed, group, job.spectrum.model), time)
    except TooLargeError:
        if not can_sweep:
            raise
        return None


def _bias(group: StabilizerGroup, inverse: FittedInverse) -> float:
    """The coefficients' sizes add up to 1, so a bound on every error bounds the bias."""
    if inverse.is_exact:
        return 0.0
    try:
        size, num_qubits = group.letters.shape
        operator = PauliMPS.of_stabilizers(StabilizerSum.of(group))
        return bias_of_mps(operator, inverse, (num_qubits - size) / 2)
    except TooLargeError:
        if inverse.certain_error == np.inf:
            raise
        return inverse.certain_error


def _run(job: Job, kernel: _Kernel, time: float) -> tuple[Array, Array]:
    work = functools.partial(_averaging, kernel, job.per_shot)
    values, covered = map(np.concatenate, zip(*job.map(work, time)))
    return values, covered


def _averaging(kernel: _Kernel, per_shot: bool, shadow: Shadow) -> tuple[Array, Array]:
    values, covered = kernel(shadow)
    return averaged(values, per_shot), covered


def _measured(shadow: Shadow, group: StabilizerGroup, labels: Array) -> Measured:
    images, negative = gates_of(shadow.settings).conjugate(group.letters)
    return measured_products(images, negative ^ group.negative, labels)


def _violations(measured: Measured, shadow: Shadow) -> Array:
    """Returns 1 where a measured stabilizer reads -1, shape (circuits, repetitions, k)."""
    negative = (measured.phases[:, None, :, 0] >> 1).astype(np.uint8)
    return np.asarray(_listing.syndromes(measured, shadow.bits) ^ negative)


def _global(group: StabilizerGroup, spectrum: Spectrum, shadow: Shadow) -> tuple[Array, Array]:
    """All members but the identity share one eigenvalue, and cancel unless all read +1."""
    size, num_qubits = group.letters.shape
    measured = _measured(shadow, group, np.zeros((size, 0), np.uint64))
    (scaled,) = spectrum.eigenvalues(np.ones((1, num_qubits)), size)
    covered = 2.0**-size + (2.0**measured.sizes - 1) / scaled
    violated = _violations(measured, shadow).any(axis=2)
    return np.where(violated, 2.0**-size - 1 / scaled, covered[:, None]), covered


def _check_listable(sizes: Array) -> None:
    if sizes.max() > LARGEST_LISTED:
        raise TooLargeError(
            f"A circuit measured a subgroup of 2^{sizes.max()} stabilizers, too large to list "
            f"(the limit is 2^{LARGEST_LISTED}). Larger ones need a chain, such as a Brickwork; "
            "or use a greater depth, or fewer stabilizers."
        )


def _listed(group: StabilizerGroup, spectrum: Spectrum, shadow: Shadow) -> tuple[Array, Array]:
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
            weights[part] = 1 / spectrum.eigenvalues(unpack(members[part], num_qubits), size)
        covered[span] = np.add.reduceat(weights, starts[:-1])
        values[span] = _listing.signed_sums(measured.sizes, starts, weights, flips[span])
    return values, covered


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
