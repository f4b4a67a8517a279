"""Circuits that measured the same Pauli must agree on it, within shot noise and their dampings.

If they do not, the shots are of no one state, or do not belong to their circuits. Each *probe* is
a parity of few qubits. Its mean in every circuit is fitted by what one state could give, and the
misfit is judged by the binomial deviance (the G-test), which holds for rare outcomes too.
"""

from typing import NamedTuple

import numpy as np
import scipy.special

from cirq_shallow_shadows._base._arrays import Bits, Floats, Integers
from cirq_shallow_shadows._base._kernel import inner_kernel
from cirq_shallow_shadows._base._warnings import warn
from cirq_shallow_shadows.cliffords._paulis import X_BITS, Words, unpack
from cirq_shallow_shadows.ensembles._ensemble import gates_of
from cirq_shallow_shadows.ensembles._gates import Gates
from cirq_shallow_shadows.shadows._data import ShadowData
from cirq_shallow_shadows.shadows._unitaries import axes_of

# The check looks at no more circuits, shots of each and pairs of qubits, so its time is bounded.
# More shots would only show the small differences that every chip has.
_CIRCUITS, _SHOTS, _PAIRS = 300, 256, 32
# Crosstalk and errors of the rotations may move a circuit's mean by so much.
_LEEWAY = 0.04
# An arbitrary rotation takes several pulses. Those of Brydges et al.'s ions need 0.08.
_LEEWAY_OF_UNITARIES = 0.1
# After bricks a Pauli is damped along its path, which may move the mean by this share too.
_SHARE_OF_DAMPING = 0.15
# For few shots, the mean deviance of a sound circuit is above 1, and below this.
_DEVIANCE_OF_FEW = 1.4
_BEYOND_CHANCE = 1e-6


class _Probes(NamedTuple):
    """Parities of the outcomes, and a linear model of each.

    Attributes:
        positions: The one or two qubits that each probe is about, shape (probes, 2).
        means: The mean sign in each circuit, shape (probes, circuits).
        features: What one state's means are linear in, shape (probes, circuits, features). They
            and the mean are 0 where a circuit says nothing of the probe.
    """

    positions: Integers
    means: Floats
    features: Floats


def warn_of_contradictions(data: ShadowData) -> None:
    (count, repetitions, size), gates = data.bits.shape, gates_of(data.settings)
    if repetitions < 2 or count < 2 or (gates.wiring.is_global and size > 8):
        return  # Single shots cannot disagree, and a large Clifford measures no small Pauli.
    rows = _spread_over(count, _CIRCUITS)
    shots, has_bricks = min(repetitions, _SHOTS), gates.wiring.num_bricks > 0
    words = np.zeros((size, len(rows), -(-shots // 64)), np.uint64)
    _pack(data.bits, rows, _spread_over(repetitions, _SHOTS), np.empty(size, np.uint64), words)
    if has_bricks:
        probes = _of_bricks(gates[rows], words, shots)
    else:
        probes = _of_axes(axes_of(data, rows), words, shots)
    fits, degrees = _least_squares(probes.features, probes.means)
    leeway = has_bricks * _SHARE_OF_DAMPING * np.abs(fits)
    leeway += _LEEWAY if data.unitaries is None else _LEEWAY_OF_UNITARIES
    nearest = np.clip(probes.means, fits - leeway, fits + leeway)
    deviances = shots * sum(
        scipy.special.rel_entr(1 + sign * probes.means, 1 + sign * nearest) for sign in (1, -1)
    )
    limits = scipy.special.chdtri(np.maximum(degrees, 1), _BEYOND_CHANCE)
    excess = np.sum(deviances, axis=1) / (_DEVIANCE_OF_FEW * limits)
    if excess[worst := int(excess.argmax())] > 1:
        circuit = int(np.abs(probes.means - fits)[worst].argmax())
        qubits = [str(gates.wiring.qubits[k]) for k in dict.fromkeys(probes.positions[worst])]
        warn(
            f"The circuits contradict each other: on {' and '.join(qubits)[:200]}, circuit "
            f"{rows[circuit]} has a mean sign of {probes.means[worst, circuit]:.2f}, where the "
            f"others imply {fits[worst, circuit]:.2f}. No one state gives these outcomes, so "
            f"estimates from them may be wrong. The bits or qubits are in the wrong order, some "
            "results belong to other circuits, or the device drifted or errs with the basis."
        )


def _spread_over(count: int, most: int) -> Integers:
    return np.linspace(0, count - 1, min(count, most)).round().astype(np.int64)


def _of_axes(axes: Floats, words: Words, shots: int) -> _Probes:
    """A qubit's mean is affine in its axis, whatever its readout errs by, and a pair's in both."""
    count, size, _ = axes.shape
    first = _spread_over(size, 2 * _PAIRS)
    positions = np.column_stack([first, first])
    if size > 1:
        left = _spread_over(size - 1, _PAIRS)
        positions = np.vstack([positions, np.column_stack([left, left + 1])])
    a, b = positions.T
    affine = np.dstack([np.ones((count, size)), axes]).transpose(1, 0, 2)
    is_pair = (a != b)[:, None, None]
    means = _mean_signs(words[a] ^ (words[b] * is_pair), shots)
    features = np.einsum("pca,pcb->pcab", affine[a], np.where(is_pair, affine[b], [1, 0, 0, 0]))
    return _Probes(positions, means, features.reshape(len(positions), count, 16))


def _of_bricks(gates: Gates, words: Words, shots: int) -> _Probes:
    """Probes the 15 Paulis of some first bricks, which are the likeliest to be measured."""
    size = len(words)
    pairs = gates.wiring.pairs[np.concatenate(gates.wiring.stages)[: max(1, size // 2)]]
    positions = pairs[_spread_over(len(pairs), _PAIRS // 2)].repeat(15, axis=0)
    letters = np.zeros((len(positions), size), np.uint8)
    both = np.column_stack(np.divmod(1 + np.arange(len(positions)) % 15, 4))
    np.put_along_axis(letters, positions, both, axis=1)
    images, negative = gates.conjugate(letters)
    circuit, probe = np.nonzero(~(images & X_BITS).any(axis=2))
    is_read = unpack(images[circuit, probe], size).T[..., None] > 0
    parities = np.bitwise_xor.reduce(words[:, circuit] * is_read, axis=0)
    means, features = np.zeros(negative.T.shape), np.zeros((*negative.T.shape, 2))
    signs = 1.0 - 2 * negative[circuit, probe]
    means[probe, circuit] = signs * _mean_signs(parities, shots)
    features[probe, circuit] = np.column_stack([np.ones(len(signs)), signs])  # Uneven readout.
    return _Probes(positions, means, features)


@inner_kernel
def _pack(bits: Bits, rows: Integers, shots: Integers, room: Words, words: Words) -> None:
    """Makes some shots of some circuits the bits of `words`, of shape (qubits, circuits, words)."""
    for i in range(len(rows)):
        for w in range(words.shape[2]):
            for q in range(len(room)):
                room[q] = 0
            for k in range(64 * w, min(64 * w + 64, len(shots))):
                for q in range(len(room)):
                    room[q] = room[q] << np.uint64(1) | np.uint64(bits[rows[i], shots[k], q])
            for q in range(len(room)):
                words[q, i, w] = room[q]


def _mean_signs(words: Words, shots: int) -> Floats:
    return np.asarray(1 - 2 / shots * np.bitwise_count(words).sum(axis=-1))


def _least_squares(features: Floats, means: Floats) -> tuple[Floats, Floats]:
    """Returns the fitted means, and each probe's degrees of freedom that are left."""
    transposed = features.transpose(0, 2, 1)
    gram = transposed @ features
    inverse = np.linalg.inv(gram + 1e-6 * np.eye(gram.shape[1]))  # Some features may be the same.
    fits = (features @ (inverse @ (transposed @ means[..., None])))[..., 0]
    ranks = (inverse * gram).sum(axis=(1, 2))
    return np.clip(fits, -1, 1), np.count_nonzero(features[..., 0], axis=1) - ranks
