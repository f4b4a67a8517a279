"""Arbitrary one-qubit unitaries, which most published randomised measurements use."""

import numpy as np
import numpy.typing as npt

from cirq_shallow_shadows._base._arrays import Complexes, Floats, Integers
from cirq_shallow_shadows._base._checks import as_array
from cirq_shallow_shadows._base._warnings import warn
from cirq_shallow_shadows.cliffords._paulis import MATRICES
from cirq_shallow_shadows.shadows._draw_check import PLAIN_MISMATCH

# Admits single precision, and matrices that were written out with four decimals.
_UNITARITY_TOLERANCE = 1e-3
# A number between 0 and 1 whose mean is 1/3 has at most this variance.
_LARGEST_VARIANCE = 2 / 9
# A Haar-random axis n measures a letter by the share 3·n², with the mean 1 and the mean square 9/5.
# So N circuits are worth N·(5/9)^weight hits of a string, where Pauli bases give N·(1/3)^weight.
SHARE_OF_A_HIT = 5 / 9


def as_unitaries(value: npt.ArrayLike) -> Complexes:
    """Returns a fresh array (circuits, qubits, 2, 2) of matrices that are unitary."""
    array = as_array("unitaries", value)
    if array.dtype.kind not in "biufc":
        raise TypeError(f"unitaries must hold numbers, got values of type {array.dtype}.")
    if array.shape[2:] != (2, 2) or not array.size:
        raise ValueError(
            f"unitaries needs the shape (circuits, qubits, 2, 2), with no circuits or qubits "
            f"missing, got {array.shape}."
        )
    unitaries = np.array(array, complex, order="C")
    with np.errstate(all="ignore"):
        products = unitaries @ unitaries.conj().swapaxes(2, 3)
        gaps = np.abs(products - np.eye(2)).max(axis=(2, 3))
    if len(wrong := np.argwhere(~(gaps <= _UNITARITY_TOLERANCE))):
        circuit, position = wrong[0]
        raise ValueError(
            f"The matrix of circuit {circuit} on qubit {position} is not unitary: U U† differs "
            f"from the identity by {gaps[circuit, position]:.2g}."
        )
    return unitaries


def measured_axes(unitaries: Complexes) -> Floats:
    """Returns the unit vectors n with U† Z U = n · (X, Z, Y), shape (circuits, qubits, 3).

    The order is that of the letters 1, 2 and 3. The outcome 0 shows the state along +n.
    """
    rows = unitaries[:, :, 0]
    axes = np.einsum("cqi,pij,cqj->cqp", rows, MATRICES[1:], rows.conj()).real
    return np.asarray(axes / np.linalg.norm(axes, axis=2, keepdims=True))


def rounded_axes(unitaries: Complexes) -> Integers:
    """Returns the axes as small integers, which name unitaries of any phase or precision."""
    return np.asarray(np.rint(64 * measured_axes(unitaries)).astype(np.int8))


def warn_if_no_design(unitaries: Complexes) -> None:
    """Warns unless the unitaries look like independent draws from a 2-design.

    The channel is that of random Pauli bases if each qubit's axis n has E[n nᵀ] = 1/3, and qubits
    are independent. The second is probed by E[(n·n')²] = 1/3.
    """
    axes = measured_axes(unitaries)
    count, size, _ = axes.shape
    gaps = np.einsum("cqa,cqb->qab", axes, axes) / count - np.eye(3) / 3
    limit = PLAIN_MISMATCH * np.sqrt(_LARGEST_VARIANCE / count)
    squares = (axes[..., None] * axes[..., None, :]).transpose(1, 0, 2, 3).reshape(size, -1)
    alike = np.triu(np.abs(squares @ squares.T / count - 1 / 3), 1)
    if np.abs(gaps).max() > limit:
        sign = f"qubit {np.abs(gaps).max(axis=(1, 2)).argmax()} favours some axes"
    elif alike.max() > limit:
        first, second = np.unravel_index(alike.argmax(), alike.shape)
        sign = f"the axes of qubits {first} and {second} are correlated"
    elif np.abs(gaps.mean(axis=0)).max() > limit / np.sqrt(size):
        sign = "they favour some axes"
    else:
        return
    warn(
        "The unitaries are plainly no independent draws from a 2-design, such as the Haar "
        f"measure: {sign}. Estimates from them are biased."
    )
