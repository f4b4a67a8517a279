"""The route for observables of low bond: Σ β·v·α over each snapshot's stabilizer group."""

import functools

import numpy as np

from cirq_shallow_shadows._base._arrays import Array
from cirq_shallow_shadows._base._limits import check_memory
from cirq_shallow_shadows.cliffords._paulis import generators_on, pack
from cirq_shallow_shadows.ensembles._conjugation import Measured, measured_products
from cirq_shallow_shadows.ensembles._ensemble import gates_of
from cirq_shallow_shadows.inversion._bias import bias_of_mps
from cirq_shallow_shadows.observables._pauli_mps import PauliMPS
from cirq_shallow_shadows.scoring import _trellis
from cirq_shallow_shadows.scoring._scores import Job, Scores, averaged
from cirq_shallow_shadows.shadows._shadow import Shadow
from cirq_shallow_shadows.tensors._block_mps import BlockMPS
from cirq_shallow_shadows.walks._chain import check_chain

_PROBED_CIRCUITS = 32


def mps_scores(job: Job, operator: PauliMPS, log2_norm: float | None = None) -> Scores:
    """Scores an operator. Pass `log2_norm`, of its Frobenius norm, for a projector."""
    check_chain(job.wiring)
    size = len(operator.tensors)
    job_name = f"An observable of bond {operator.bond} on {size} qubits"
    check_memory(sum(200 * t[0].size for t in operator.tensors), job_name, "Use a smaller bond.")
    letters = _trellis.packed(BlockMPS.of_qubits(operator.tensors))
    # The least that any inverse could need is checked before one is fitted.
    _, width = _trellis.shorten(_snapshot_groups(job.shadow[:_PROBED_CIRCUITS]), len(letters.kinds))
    _trellis.check_width(width, letters, None)
    inverse = job.some_inverse()
    supports = _trellis.packed(inverse.mps())
    entries = _trellis.check_width(width, letters, supports)
    bias = bias_of_mps(operator, inverse, log2_norm) if job.bounds_bias else 0.0
    work = functools.partial(_score, letters, supports, job.per_shot)
    time = job.shadow.bits[0].size * (500 + 2**width * entries / 4)
    values = np.concatenate(list(job.map(work, time)))
    return Scores(0.0, values, bias_bound=bias, unit=float(log2_norm is not None))


def _snapshot_groups(shadow: Shadow) -> Measured:
    size = len(shadow.ensemble.qubits)
    generators = generators_on(np.arange(size), size)
    return measured_products(*gates_of(shadow.settings).conjugate(generators), pack(generators))


def _score(
    letters: _trellis.Packed, supports: _trellis.Packed, per_shot: bool, shadow: Shadow
) -> Array:
    groups = _snapshot_groups(shadow)
    values, _ = _trellis.trellis_sums(groups, shadow.bits, letters, supports, signed=False, shift=0)
    return averaged(values, per_shot)
