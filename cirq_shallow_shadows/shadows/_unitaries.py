"""Arbitrary one-qubit unitaries, which most published randomised measurements use."""

import functools

import numpy as np
import numpy.typing as npt

from cirq_shallow_shadows._base._arrays import Complexes, Floats, Integers
from cirq_shallow_shadows._base._checks import as_array
from cirq_shallow_shadows.cliffords import _groups
from cirq_shallow_shadows.cliffords._paulis import Z
from cirq_shallow_shadows.ensembles._ensemble import gates_of
from cirq_shallow_shadows.shadows._data import ShadowData

# Admits single precision, and matrices that were written out with four decimals.
_UNITARITY_TOLERANCE = SAME_AXIS = 1e-3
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
    a, b = unitaries[:, :, 0, 0], unitaries[:, :, 0, 1]
    cross, up, down = 2 * a * b.conj(), a.real**2 + a.imag**2, b.real**2 + b.imag**2
    return np.asarray(np.stack([cross.real, up - down, cross.imag], 2) / (up + down)[..., None])


def rounded(axes: Floats) -> Integers:
    """Returns axes as small integers, which name unitaries of any phase or precision."""
    return np.asarray(np.rint(64 * axes).astype(np.int8))


def axes_of(data: ShadowData, rows: slice | Integers = slice(None)) -> Floats:
    """Returns the `measured_axes` of some circuits with no bricks, be they Cliffords or not."""
    if data.unitaries is not None:
        return measured_axes(data.unitaries[rows])
    return np.take(axes_of_singles(), gates_of(data.settings).singles[rows], axis=0)


@functools.cache
def axes_of_singles() -> Floats:
    """Returns the axis that each one-qubit Clifford measures, shape (24, 3)."""
    group = _groups.singles()
    measured = group.actions[group.inverses, Z]
    signs = np.where(measured & _groups.SIGN, -1.0, 1.0)
    return np.asarray(signs[:, None] * np.eye(4)[measured & _groups.CODE, 1:])
