"""Checking that imported bases or rotations look like independent draws from a 2-design.

Their channel is that of random Pauli bases if the qubits' axes n are independent, and each
*deviation* D = n nᵀ - 1/3 has the mean 0. Its five free entries have the constant squared length
2/3. So a sum of many is normal, and its squared length a χ², with Satterthwaite's degrees of
freedom: 2 for Pauli bases, and 5 for the Haar measure.
"""

import math

import numpy as np
import scipy.special

from cirq_shallow_shadows._base._arrays import Floats, Integers, distinct_rows
from cirq_shallow_shadows._base._kernel import inner_kernel
from cirq_shallow_shadows.ensembles._ensemble import gates_of
from cirq_shallow_shadows.shadows._data import ShadowData
from cirq_shallow_shadows.shadows._unitaries import axes_of, axes_of_singles

_BEYOND_CHANCE = 1e-5
_LENGTH = 2 / 3
# Pairs of qubits are compared on the first qubits, and on a sample of the circuits.
_QUBITS, _CIRCUITS = 24, 1000


def fault_of_axes(data: ShadowData) -> str | None:
    """Says how the axes of a shadow with no bricks plainly differ from a uniform draw, if so."""
    count, _, size = data.bits.shape
    if data.unitaries is None and _is_grid(data):
        return f"they are a full grid, with each of the {3**size} bases equally often"
    rows = np.random.default_rng(0).choice(count, min(count, _CIRCUITS), replace=False)
    sample = _deviations(axes_of(data, rows)[:, :_QUBITS])
    flat = sample.reshape(-1, 5)
    degrees = _LENGTH**2 / np.square(flat.T @ flat / len(flat)).sum()
    gaps = _second_moments(data) - count * np.eye(3) / 3
    squares = np.square(gaps).sum(axis=(1, 2)) / (count * _LENGTH)  # Each has the mean 1.
    if _is_large(squares.max(), degrees, size):
        worst = int(squares.argmax())
        return f"{data.settings.ensemble.qubits[worst]} {_favourite(gaps[worst] / count)}"
    if _is_large(np.square(gaps.sum(axis=0)).sum() / (count * size * _LENGTH), degrees, 1):
        return f"the average qubit {_favourite(gaps.mean(axis=0) / count)}"
    # Counts are whole, so they are exactly even more often than a χ² is near 0.
    evenness = degrees * (squares + 1.5 / count).sum()
    if scipy.special.chdtr(degrees * size, evenness) < _BEYOND_CHANCE:
        return "they are spread more evenly than chance allows, as derandomised bases are"
    return _correlation(sample, degrees, data)


def _is_grid(data: ShadowData) -> bool:
    count, _, size = data.bits.shape
    if count % (kinds := 3**size):
        return False
    # A draw of few rows may be a grid by luck.
    chance = (
        math.lgamma(count + 1) - kinds * math.lgamma(count / kinds + 1) - count * math.log(kinds)
    )
    sizes = np.bincount(distinct_rows(np.abs(axes_of(data)).argmax(axis=2)).inverse)
    return bool(chance < math.log(1e-3) and len(sizes) == kinds and sizes.min() == sizes.max())


def _second_moments(data: ShadowData) -> Floats:
    """Returns Σ n nᵀ over all circuits, shape (qubits, 3, 3)."""
    if data.unitaries is not None:
        axes = axes_of(data).transpose(1, 0, 2)
        return np.asarray(axes.transpose(0, 2, 1) @ axes)
    singles, squares = gates_of(data.settings).singles, np.square(axes_of_singles())
    counts = np.zeros((singles.shape[1], len(squares)))
    _count(singles, counts)
    return np.asarray((counts @ squares)[:, :, None] * np.eye(3))


@inner_kernel
def _count(singles: Integers, counts: Floats) -> None:
    """Adds up how often each qubit has each one-qubit Clifford."""
    for circuit in range(len(singles)):
        for q in range(singles.shape[1]):
            counts[q, singles[circuit, q]] += 1


def _deviations(axes: Floats) -> Floats:
    """Returns each D in an orthonormal basis of the symmetric matrices with no trace."""
    x, y, z = np.moveaxis(axes, 2, 0)
    parts = [2 * x * y, 2 * x * z, 2 * y * z, x * x - y * y, (3 * z * z - 1) / math.sqrt(3)]
    return np.asarray(np.stack(parts, axis=2) / math.sqrt(2))


def _is_large(square: float, degrees: float, num_tests: int) -> bool:
    return bool(scipy.special.chdtrc(degrees, degrees * square) * num_tests < _BEYOND_CHANCE)


def _favourite(gap: Floats) -> str:
    values, vectors = np.linalg.eigh(gap)
    axis = "XZY"[np.abs(vectors[:, -1]).argmax()]
    return f"favours the axis {axis}, with a share of {1 / 3 + values[-1]:.0%} in place of a third"


def _correlation(sample: Floats, degrees: float, data: ShadowData) -> str | None:
    count, size, _ = sample.shape
    flat = sample.reshape(count, -1)
    products = np.square(flat.T @ flat).reshape(size, 5, size, 5).sum(axis=(1, 3))
    squares = np.triu(products, 1) / (count * _LENGTH**2)
    if not _is_large(squares.max(), degrees**2, size * size):
        return None
    pair = (
        data.settings.ensemble.qubits[k] for k in np.unravel_index(squares.argmax(), (size, size))
    )
    return "the axes of {} and {} are correlated".format(*pair)
