"""Settings from measurements that were taken elsewhere."""

import hashlib
import math
from collections.abc import Iterable

import cirq
import numpy as np
import numpy.typing as npt

from cirq_shallow_shadows._base._arrays import Array
from cirq_shallow_shadows._base._checks import as_array, as_qubits, check_type
from cirq_shallow_shadows._base._parallel import spans
from cirq_shallow_shadows._base._seeds import stream_of
from cirq_shallow_shadows._base._warnings import warn
from cirq_shallow_shadows.cliffords import _groups
from cirq_shallow_shadows.cliffords._paulis import X_BITS, X, Y, Z
from cirq_shallow_shadows.ensembles._brickwork import Brickwork
from cirq_shallow_shadows.ensembles._ensemble import (
    Ensemble,
    Settings,
    gates_of,
    settings_of,
    wiring_of,
)
from cirq_shallow_shadows.ensembles._gates import Gates
from cirq_shallow_shadows.ensembles._layered import BrickLayers
from cirq_shallow_shadows.shadows._circuit_reader import read_gates

_BASES = {"X": 0, "Y": 1, "Z": 2, "0": 0, "1": 1, "2": 2}
# A mismatch is plain from this many standard errors, which chance gives once in 10^11 tries.
_PLAIN_MISMATCH = 7


def settings_of_bases(bases: npt.ArrayLike, qubits: Iterable[cirq.Qid] | None) -> Settings:
    array = as_array("bases", bases)
    if array.dtype.kind in "SO":
        array = array.astype(str)
    if array.dtype.kind == "U" and array.ndim == 1:
        array = as_array("bases", [list("".join(row.split())) for row in array.tolist()])
    if array.ndim != 2 or 0 in array.shape:
        raise ValueError(
            f"bases needs the shape (circuits, qubits), with no circuits or qubits missing, "
            f"got {array.shape}."
        )
    values, inverse = np.unique(array, return_inverse=True)
    numbers = np.array([_basis_number(value) for value in values.tolist()])
    size = array.shape[1]
    columns = as_qubits(cirq.LineQubit.range(size) if qubits is None else qubits)
    if len(columns) != size:
        raise ValueError(f"bases has {size} columns, but {len(columns)} qubits were given.")
    rotations = np.argmax(_groups.singles().actions[:, [X, Y, Z]] == Z, axis=0).astype(np.uint8)
    singles = rotations[numbers][inverse.reshape(array.shape)]
    return _with_stream(Brickwork(columns, 0), singles, np.empty((len(singles), 0), np.uint16))


def _basis_number(value: object) -> int:
    if isinstance(value, str) and value.strip().upper() in _BASES:
        return _BASES[value.strip().upper()]
    if isinstance(value, int | float) and not isinstance(value, bool) and value in (0, 1, 2):
        return int(value)
    raise ValueError(f"bases must hold 0, 1, 2 or the letters X, Y, Z, got {value!r}.")


def settings_of_circuits(ensemble: Ensemble, circuits: Iterable[cirq.AbstractCircuit]) -> Settings:
    if isinstance(circuits, cirq.AbstractCircuit):
        raise TypeError("circuits must be a list of circuits, got a single circuit.")
    listed = list(circuits)
    if not listed:
        raise ValueError("There are no circuits to import.")
    for circuit in listed:
        check_type("Each item of circuits", circuit, cirq.AbstractCircuit)
    return _with_stream(ensemble, *read_gates(ensemble, listed))


def _with_stream(ensemble: Ensemble, singles: Array, bricks: Array) -> Settings:
    """Names the stream after its first gates, so that data imported twice cannot be joined."""
    telling = math.ceil(48 / singles.shape[1])  # So many bases do not agree by chance.
    if len(singles) < telling:
        stream = stream_of(None)
    else:
        digest = hashlib.sha256(singles[:telling].tobytes() + bricks[:telling].tobytes()).digest()
        stream = int.from_bytes(digest[:8], "little")
    streams = np.full(len(singles), stream, np.uint64)
    return settings_of(
        ensemble, Gates(wiring_of(ensemble), singles, bricks, streams, np.arange(len(singles)))
    )


def warn_if_not_drawn_from_ensemble(settings: Settings) -> None:
    """Compares imported circuits with a true draw, by features that no rewriting changes."""
    given = settings[:: math.ceil(len(settings) / 2000)]
    reference = settings.ensemble.sample(2000, seed=0)
    features = [("how one-qubit Paulis spread", _spreading)]
    if _bricks_can_be_told_apart(settings.ensemble):
        features.append(("how entangling the bricks are", _entangling))
    for name, feature in features:
        found, expected = feature(given), feature(reference)
        variance = (expected.var(axis=0) + 1e-3) * (1 / len(found) + 1 / len(expected))
        gap = np.abs(found.mean(axis=0) - expected.mean(axis=0))
        # Reading merges bricks across an empty one, which shifts their shares a little.
        allowance = 0.1 if feature is _entangling else 0
        if (gap > _PLAIN_MISMATCH * np.sqrt(variance) + allowance).any():
            warn(
                f"The gate statistics of these {len(settings)} circuits do not match a uniform "
                f"draw from the ensemble ({settings.ensemble}), in {name}. Estimates are biased "
                "unless the ensemble, its depth and its gate are those that were used."
            )
            return


def _spreading(settings: Settings) -> Array:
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


def _entangling(settings: Settings) -> Array:
    """Returns each circuit's shares of bricks that need 0, 1, 2 and 3 CZs."""
    counts = _groups.shortest_recipes().counts[gates_of(settings).bricks]
    return np.asarray((counts[:, :, None] == np.arange(4)).mean(axis=1))
