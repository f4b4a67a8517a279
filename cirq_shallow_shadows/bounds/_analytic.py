"""The closed-form bound at logarithmic depth: Theorem 12 of the paper, with its constants.

The theorem puts the lower bound on t of Lemma 21 into the locally scrambled norm Σ β²/t of
Theorem 7. It is stated up to factors 1 + 1/poly(n); the constants here are those of the lemma's
proof.
"""

import math

import numpy as np

from cirq_shallow_shadows._base._arrays import Integers
from cirq_shallow_shadows._base._checks import check_type
from cirq_shallow_shadows.bounds._structure import identity_share, listed
from cirq_shallow_shadows.cliffords._paulis import Letters
from cirq_shallow_shadows.ensembles._brickwork import Brickwork
from cirq_shallow_shadows.ensembles._ensemble import Ensemble, wiring_of
from cirq_shallow_shadows.inversion._error_sums import weighted_sum
from cirq_shallow_shadows.observables._forms import DenseOperator
from cirq_shallow_shadows.observables._parsing import (
    Form,
    Observable,
    as_form,
    as_pauli_mps,
)
from cirq_shallow_shadows.scoring._simplifying import simplified
from cirq_shallow_shadows.tensors._block_mps import BlockMPS
from cirq_shallow_shadows.tensors._scaled import power_of_two


def analytic_norm_bound(observable: Observable, ensemble: Ensemble) -> float:
    """Returns a closed-form bound on the squared locally scrambled norm (Theorem 12 of the paper).

    For a term that spans p sites, let m = min(p + 2d, n) and x = (25/18)·m·(16/25)^d. If x < 1,
    then 1/t ≤ (2^m + 1)·(1 + (16/25)·x/(1 - x)), which is Lemma 21. An observable with too many
    terms to list is taken to span all qubits.

    Args:
        observable: Anything that `estimate` takes. Its identity part is included.
        ensemble: The random circuits.

    Returns:
        The bound. It is infinite if x ≥ 1, or the ensemble is no ring of uniform bricks.

    Examples:
        >>> qubits = cirq.LineQubit.range(8)
        >>> round(css.analytic_norm_bound(cirq.Z(qubits[0]), css.Brickwork(qubits, depth=10)))
        281
    """
    check_type("ensemble", ensemble, Ensemble)
    wiring = wiring_of(ensemble)
    form = simplified(as_form(observable, wiring.positions))
    size, depth = wiring.num_qubits, wiring.depth
    if size % 2 or ensemble != Brickwork(ensemble.qubits, depth):
        return math.inf
    if (terms := listed(form)) is not None:
        weight_of_span = np.bincount(_arc_lengths(terms.letters), terms.coefficients**2)
        return terms.constant**2 + sum(
            float(weight_of_span[span]) * _pauli_bound(span, depth, size)
            for span in np.flatnonzero(weight_of_span).tolist()
        )
    constant, total = _constant_and_squares(form)
    # The difference may have cancelled, so it counts as at least its own rounding.
    rest = max(total - constant**2, 1e-16 * total)
    return float(constant**2 + rest * _pauli_bound(size, depth, size))


def _constant_and_squares(form: Form) -> tuple[float, float]:
    """Returns the identity's coefficient, and the sum of all squared coefficients."""
    if (share := identity_share(form)) is not None:
        return share, share  # Π² = Π.
    if isinstance(form, DenseOperator):
        return float(form.table[0]), float(form.table @ form.table)
    operator = as_pauli_mps(form)
    squares = weighted_sum(BlockMPS.of_qubits(operator.tensors), 2)
    return operator.constant, power_of_two(squares.log2_upper())


def _arc_lengths(letters: Letters) -> Integers:
    """Returns the length of the shortest arc of the ring that holds each string (rows, qubits)."""
    size = letters.shape[1]
    gap, longest_gap = np.zeros((2, len(letters)), int)
    for position in range(2 * size):  # The second lap finds a gap that wraps.
        gap = np.where(letters[:, position % size], 0, gap + 1)
        longest_gap = np.maximum(longest_gap, gap)
    return np.asarray(size - longest_gap)


def _pauli_bound(span: int, depth: int, size: int) -> float:
    """Bounds 1/t of a Pauli that spans some sites of a ring (Lemma 21 of the paper)."""
    reach = min(span + 2 * depth, size)
    x = 25 / 18 * reach * (16 / 25) ** depth
    return (power_of_two(reach) + 1) * (1 + 16 / 25 * x / (1 - x)) if x < 1 else math.inf
