"""The paper's closed-form bound at logarithmic depth."""

import math

import numpy as np

from cirq_shallow_shadows._base._arrays import Array
from cirq_shallow_shadows._base._checks import check_type
from cirq_shallow_shadows.bounds._norms import listed
from cirq_shallow_shadows.bounds._projector_norms import identity_share
from cirq_shallow_shadows.ensembles._brickwork import Brickwork
from cirq_shallow_shadows.ensembles._ensemble import Ensemble, wiring_of
from cirq_shallow_shadows.inversion._error_sums import weighted_sum
from cirq_shallow_shadows.observables._forms import DenseOperator
from cirq_shallow_shadows.observables._parsing import Observable, as_form, as_pauli_mps, simplified
from cirq_shallow_shadows.tensors._block_mps import BlockMPS
from cirq_shallow_shadows.tensors._scaled import power_of_two


def analytic_norm_bound(observable: Observable, ensemble: Ensemble) -> float:
    """Returns the paper's closed-form bound on the squared locally scrambled norm.

    For a term that spans p sites, let m = min(p + 2d, n) and x = (25/18)·m·(16/25)^d. If x < 1,
    then 1/t ≤ (2^m + 1)·(1 + (16/25)·x/(1 - x)). An observable with too many terms to list is
    taken to span all qubits.

    Returns:
        The bound. It is infinite if x ≥ 1, or the ensemble is no ring of uniform bricks.

    Examples:
        >>> qubits = cirq.LineQubit.range(8)
        >>> round(css.analytic_norm_bound(cirq.Z(qubits[0]), css.Brickwork(qubits, depth=10)))
        281
    """
    check_type("ensemble", ensemble, Ensemble)
    form, size = (
        simplified(as_form(observable, wiring_of(ensemble).positions)),
        len(ensemble.qubits),
    )
    depth = len(ensemble.layers or ())
    if (
        wiring_of(ensemble).gate is not None
        or size % 2
        or ensemble != Brickwork(ensemble.qubits, depth)
    ):
        return math.inf
    if (terms := listed(form)) is not None:
        weights = np.bincount(_spans(terms.letters), terms.coefficients**2)
        bounds = (weights[p] * _bound(p, depth, size) for p in np.flatnonzero(weights).tolist())
        return terms.constant**2 + float(sum(bounds))
    if (share := identity_share(form)) is not None:
        constant, total = share, share
    elif isinstance(form, DenseOperator):
        constant, total = float(form.table[0]), float(form.table @ form.table)
    else:
        operator = as_pauli_mps(form)
        total = power_of_two(weighted_sum(BlockMPS.of_qubits(operator.tensors), 2).log2_upper())
        constant = operator.constant
    return float(constant**2 + max(total - constant**2, 1e-16 * total) * _bound(size, depth, size))


def _spans(letters: Array) -> Array:
    """Returns the length of the shortest arc that holds each string."""
    size = letters.shape[1]
    run, longest = np.zeros((2, len(letters)), int)
    for position in range(2 * size):
        run = np.where(letters[:, position % size], 0, run + 1)
        longest = np.maximum(longest, run)
    return np.asarray(size - longest)


def _bound(span: int, depth: int, size: int) -> float:
    reach = min(span + 2 * depth, size)
    x = 25 / 18 * reach * (16 / 25) ** depth
    return (power_of_two(reach) + 1) * (1 + 16 / 25 * x / (1 - x)) if x < 1 else math.inf
