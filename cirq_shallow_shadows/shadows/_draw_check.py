"""Checking that imported Cliffords look like a draw from the ensemble that they claim."""

import math

import numpy as np

from cirq_shallow_shadows._base._arrays import Floats
from cirq_shallow_shadows._base._parallel import spans
from cirq_shallow_shadows._base._warnings import warn
from cirq_shallow_shadows.cliffords import _groups
from cirq_shallow_shadows.cliffords._paulis import X_BITS, X, Y, Z
from cirq_shallow_shadows.ensembles._ensemble import Ensemble, Settings, gates_of, wiring_of
from cirq_shallow_shadows.ensembles._layered import BrickLayers

# A mismatch is plain from this many standard errors, which chance gives once in 10^11 tries.
_PLAIN_MISMATCH = 7
# So many circuits show any mismatch that would bias an estimate by much.
_COMPARED_CIRCUITS = 2000


def warn_if_not_drawn_from_ensemble(settings: Settings) -> None:
    """Warns if circuits differ from a true draw in what no rewriting changes."""
    given = settings[:: math.ceil(len(settings) / _COMPARED_CIRCUITS)]
    reference = settings.ensemble.sample(_COMPARED_CIRCUITS, seed=0)
    features = [("how one-qubit Paulis spread", _spreading)]
    if _bricks_can_be_told_apart(settings.ensemble):
        features.append(("how entangling the bricks are", _entangling))
    for name, feature in features:
        found, expected = feature(given), feature(reference)
        variance = (expected.var(axis=0) + 1e-3) * (1 / len(found) + 1 / len(expected))
        gap = np.abs(found.mean(axis=0) - expected.mean(axis=0))
        # Reading merges bricks across an empty one, which shifts their shares a little.
        tolerance = 0.1 if feature is _entangling else 0
        if (gap > _PLAIN_MISMATCH * np.sqrt(variance) + tolerance).any():
            warn(
                f"The gate statistics of these {len(settings)} circuits do not match a uniform "
                f"draw from the ensemble ({settings.ensemble}), in {name}. Estimates are biased "
                "unless the ensemble, its depth and its gate are those that were used."
            )
            return


def _spreading(settings: Settings) -> Floats:
    """Counts the Zs, and the other letters, in the images of X, Y and Z on up to 128 qubits."""
    size = len(settings.ensemble.qubits)
    probed = np.eye(size, dtype=np.uint8)[:: math.ceil(size / 128)]
    letters = np.kron(probed, np.array([[X], [Y], [Z]], np.uint8))
    parts = []
    for span in spans(len(settings), 2**24 / letters.size):
        words, _ = gates_of(settings)[span].conjugate(letters)
        masks = words & X_BITS, (words >> np.uint64(1)) & ~words & X_BITS
        parts.append(np.stack([np.bitwise_count(mask).sum(axis=2) for mask in masks], axis=2))
    counts = np.concatenate(parts).reshape(len(settings), -1, 6).astype(float)
    pooled = counts.mean(axis=1)
    total = pooled.sum(axis=1, keepdims=True)
    return np.concatenate([counts.reshape(len(settings), -1), pooled, total], axis=1)


def _bricks_can_be_told_apart(ensemble: Ensemble) -> bool:
    """Says whether bricks are uniform, and none directly follows another on the same pair."""
    if not isinstance(ensemble, BrickLayers) or ensemble.gate is not None:
        return False
    latest: dict[int, int] = {}
    for brick, (a, b) in enumerate(wiring_of(ensemble).pairs.tolist()):
        if latest.get(a, -1) == latest.get(b, -2):
            return False
        latest[a] = latest[b] = brick
    return bool(latest)


def _entangling(settings: Settings) -> Floats:
    """Returns each circuit's shares of bricks that need 0, 1, 2 and 3 CZs."""
    counts = _groups.shortest_recipes().counts[gates_of(settings).bricks]
    return np.asarray((counts[:, :, None] == np.arange(4)).mean(axis=1))
