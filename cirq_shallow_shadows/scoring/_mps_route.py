"""The route for observables of low bond, which the paper calls shallow.

A snapshot σ = U†|b⟩⟨b|U is 2⁻ⁿ times the sum of its 2ⁿ signed stabilizers P. So the value
tr(O M⁻¹(σ)) is Σ ± β(P)·v(P) over them, where β are the observable's Pauli coefficients and v is
the inverse. Both are MPSs, and `_trellis` takes the sum.
"""

import dataclasses
import functools

import numpy as np

from cirq_shallow_shadows._base._arrays import Floats
from cirq_shallow_shadows._base._limits import check_memory
from cirq_shallow_shadows.cliffords._paulis import generators_on, pack
from cirq_shallow_shadows.ensembles._conjugation import Measured, measured_products
from cirq_shallow_shadows.ensembles._ensemble import gates_of
from cirq_shallow_shadows.ensembles._gates import Gates
from cirq_shallow_shadows.ensembles._global import GlobalClifford
from cirq_shallow_shadows.ensembles._wiring import Wiring
from cirq_shallow_shadows.inversion._bias import BiasBound, bias_of_mps
from cirq_shallow_shadows.inversion._effort import check_fit, is_ring, usual_bond
from cirq_shallow_shadows.inversion._inverse import FittedInverse, inverse_of
from cirq_shallow_shadows.inversion._tailoring import inverse_for_state, usual_bond_for_state
from cirq_shallow_shadows.observables._pauli_mps import PauliMPS
from cirq_shallow_shadows.scoring import _trellis
from cirq_shallow_shadows.scoring._scores import ControlVariate, Job, Scores, averaged
from cirq_shallow_shadows.scoring._subgroups import probe_gates
from cirq_shallow_shadows.scoring._trellis import Bonds, Packed, Trellises
from cirq_shallow_shadows.shadows._shadow import Shadow, data_of
from cirq_shallow_shadows.tensors._block_mps import BlockMPS
from cirq_shallow_shadows.tensors._chains import Tensor, entrywise
from cirq_shallow_shadows.walks._chain import check_chain
from cirq_shallow_shadows.walks._spectrum import Spectrum

# The widths of trellises vary from site to site, so a few circuits show their mean cost.
_PROBED_TRELLISES = 32
# Joining two qubits' sites gives 16 matrices, which are copied once or twice on the way.
_BYTES_PER_SITE_ENTRY = 200
# Python's share of one circuit.
_CIRCUIT_NANOSECONDS = 2e4


def mps_scores(job: Job, operator: PauliMPS, log2_norm: float | None = None) -> Scores:
    """Scores an operator. Pass `log2_norm`, of its Frobenius norm, for a pure state's projector.

    This is the estimator for shallow observables, from Section VI of the paper.

    Raises:
        ValueError: If the ensemble is no chain.
        TooLargeError: If the inverse or a snapshot's trellis is past a limit.
    """
    has_control = job.needs_control and log2_norm is not None
    # The least that any inverse could need is checked before one is fitted.
    trellises = _checked_trellises(job.wiring, operator, has_control)
    inverse = job.inverse or inverse_for(job.spectrum, operator, log2_norm)
    letters = _trellis.packed(BlockMPS.of_qubits(operator.tensors))
    supports = _trellis.packed(inverse.mps())
    bonds = Bonds.of(letters), Bonds.of(supports)
    time = _nanoseconds(job.wiring, trellises, *bonds, job.repetitions)
    bias = bias_of_mps(operator, inverse, log2_norm) if job.bounds_bias else BiasBound()
    work = functools.partial(_score, letters, supports, job.per_shot)
    values = np.concatenate(list(job.map(work, time)))
    unit = float(log2_norm is not None)
    scores = Scores(0.0, values, bias_bound=bias.size, unit=unit, is_bias_sampled=bias.is_sampled)
    if log2_norm is None or not has_control:
        return scores
    if job.spectrum.damping is not None:  # Only 1/t gives the control the mean 1.
        supports = _trellis.packed(inverse_for(job.spectrum.ideal, operator, log2_norm).mps())
    squares = _trellis.packed(BlockMPS.of_qubits(list(map(_squared, operator.tensors))))
    time = _nanoseconds(job.wiring, trellises, Bonds.of(squares), Bonds.of(supports), 1)
    num_qubits_of_state = job.wiring.num_qubits - round(2 * log2_norm)
    work = functools.partial(_control_values, squares, supports, num_qubits_of_state)
    control = ControlVariate(np.concatenate(list(job.map(work, time))), 1.0, is_exact=True)
    return dataclasses.replace(scores, controls=(control,))


def inverse_for(spectrum: Spectrum, operator: PauliMPS, log2_norm: float | None) -> FittedInverse:
    """Returns the inverse that `mps_scores` takes if the user passes none."""
    return inverse_for_state(spectrum, operator) if log2_norm == 0 else inverse_of(spectrum)


def mps_cost(
    operator: PauliMPS,
    wiring: Wiring,
    repetitions: int,
    *,
    is_state: bool = False,
    needs_control: bool = False,
    has_inverse: bool = False,
) -> float:
    """Returns the rough seconds of one circuit on one core, with no data and no fit.

    Args:
        operator: The observable.
        wiring: The ensemble's gates.
        repetitions: The shots of a circuit, each of which takes a sweep.
        is_state: Whether it is the projector on a pure state of all qubits.
        needs_control: Whether to count the sweep for a pure state's `ControlVariate`.
        has_inverse: Whether the user passes an inverse, so that none is fitted.

    Raises:
        ValueError: Where `mps_scores` would, whatever the data.
    """
    trellises = _checked_trellises(wiring, operator, needs_control)
    if not has_inverse:
        check_fit(wiring)
    bond = usual_bond_for_state(wiring) if is_state and not has_inverse else usual_bond(wiring)
    supports = Bonds(bond if is_ring(wiring) else 1, bond)
    time = _nanoseconds(wiring, trellises, _bonds_of(operator), supports, repetitions)
    if needs_control:
        time += _nanoseconds(wiring, trellises, _bonds_of(operator, squared=True), supports, 1)
    return 1e-9 * time


def _bonds_of(operator: PauliMPS, squared: bool = False) -> Bonds:
    bonds = operator.tensors[0].shape[1], operator.bond
    return Bonds(*(bond * (bond + 1) // 2 if squared else bond for bond in bonds))


def _checked_trellises(wiring: Wiring, operator: PauliMPS, squared: bool) -> Trellises:
    """Returns typical trellises, and refuses an operator that no inverse would let pass."""
    check_chain(wiring)
    size = len(operator.tensors)
    entries = sum(tensor[0].size ** (1 + squared) for tensor in operator.tensors)
    job = f"An observable of bond {operator.bond} on {size} qubits"
    way_out = "Use a smaller bond" + (', or method="mean".' if squared else ".")
    check_memory(_BYTES_PER_SITE_ENTRY * entries, job, way_out)
    trellises = _typical_trellises(wiring)
    trellises.check_memory(_bonds_of(operator, squared), Bonds(1, 1))
    return trellises


@functools.lru_cache(maxsize=32)
def _typical_trellises(wiring: Wiring) -> Trellises:
    if wiring.is_global:
        gates = gates_of(GlobalClifford(wiring.qubits).sample(_PROBED_TRELLISES, seed=0))
    else:
        gates = probe_gates(wiring)[:_PROBED_TRELLISES]
    return _trellis.shorten(_snapshot_groups(gates), (wiring.num_qubits + 1) // 2)


def _nanoseconds(
    wiring: Wiring, trellises: Trellises, letters: Bonds, supports: Bonds, sweeps: int
) -> float:
    """Returns one circuit's time, and refuses trellises that are too wide for these bonds."""
    trellises.check_memory(letters, supports)
    size = wiring.num_qubits
    grouping = 2 * size * (3 * size + wiring.num_bricks)
    return _CIRCUIT_NANOSECONDS + grouping + sweeps * trellises.nanoseconds(letters, supports)


def _snapshot_groups(gates: Gates) -> Measured:
    """Returns the Paulis that each circuit turns into Z-strings: its snapshots' stabilizers."""
    size = gates.wiring.num_qubits
    generators = generators_on(np.arange(size), size)
    return measured_products(*gates.conjugate(generators), pack(generators))


def _score(letters: Packed, supports: Packed, per_shot: bool, shadow: Shadow) -> Floats:
    groups = _snapshot_groups(gates_of(shadow.settings))
    bits = data_of(shadow).bits
    sums = _trellis.trellis_sums(groups, bits, letters, supports, signed=False, shift=0)
    return averaged(sums.of_shots, per_shot)


def _control_values(squares: Packed, supports: Packed, shift: int, shadow: Shadow) -> Floats:
    """Returns each circuit's expected score if the state were the target, on k qubits.

    There a measured P has the mean 2^k·β(P), so that is 2^k Σ β²·v over the circuit's group.
    """
    return _trellis.plain_sums(
        _snapshot_groups(gates_of(shadow.settings)), squares, supports, shift
    )


def _squared(tensor: Tensor) -> Tensor:
    """Returns the site of β² from that of an open chain β.

    Its bond holds two copies of one vector, so the symmetric half of it is enough.
    """
    left, right = map(_symmetric_basis, tensor.shape[1:])
    return np.asarray(left @ entrywise(tensor, tensor) @ right.T)


def _symmetric_basis(size: int) -> Floats:
    """Returns orthonormal rows (size·(size + 1)/2, size²) that span the symmetric matrices."""
    first, second = np.triu_indices(size)
    basis = np.zeros((len(first), size, size))
    basis[np.arange(len(first)), first, second] = basis[np.arange(len(first)), second, first] = 1
    rows = basis.reshape(len(first), -1)
    return np.asarray(rows / np.linalg.norm(rows, axis=1, keepdims=True))
