"""Signs that calibration data is not of the zero state."""

from __future__ import annotations

import numpy as np

from cirq_shallow_shadows._base._arrays import Array
from cirq_shallow_shadows.calibration._direct import Observed, observe
from cirq_shallow_shadows.cliffords._paulis import X, Y
from cirq_shallow_shadows.shadows._shadow import Shadow

_PLAIN = 6


def check_zero_state(shadow: Shadow, supports: Array, observed: Observed) -> None:
    qubits, size = shadow.ensemble.qubits, supports.shape[1]
    singles, signs = observed.of(slice(size)), []
    margins = _PLAIN * np.maximum(observed.errors, observed.shots**-0.5)
    for k in np.flatnonzero(singles.means < -margins[:size]):
        signs.append(f"Z on {qubits[k]} reads {singles.means[k]:.2f}")
    for name, letter in ("X", X), ("Y", Y):
        across = observe(shadow, letter * np.eye(size, dtype=np.uint8))
        limits = 0.1 + _PLAIN * np.maximum(across.errors, across.shots**-0.5)
        for k in np.flatnonzero(np.abs(across.means) > limits):
            signs.append(f"{name} on {qubits[k]} reads {across.means[k]:.2f}")
    # Local noise damps a string at least about as much as any one of its qubits.
    weakest = np.where(supports, singles.means, np.inf).argmin(axis=1)
    if (observed.means - singles.means[weakest] > 0.2 + np.hypot(margins, margins[weakest])).any():
        signs.append("qubits that read as random are correlated")
    if singles.means.mean() < 3 * np.linalg.norm(singles.errors) / size:
        signs.append(f"Z reads {singles.means.mean():.2f} on average")
    if signs:
        raise ValueError(
            f"The calibration data is not of the all-zeros state, or noise has erased it: "
            f"{signs[0]}. Collect it with an empty circuit."
        )
