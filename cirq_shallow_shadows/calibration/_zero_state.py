"""Signs that calibration data is not of the zero state."""

from collections.abc import Iterator

import numpy as np

from cirq_shallow_shadows._base._arrays import Floats, Mask
from cirq_shallow_shadows._base._limits import check_memory
from cirq_shallow_shadows.calibration._direct import Observed, observe
from cirq_shallow_shadows.calibration._probes import Probes
from cirq_shallow_shadows.calibration._replicates import FEWEST_CIRCUITS_WITH_A_VARIANCE
from cirq_shallow_shadows.cliffords._paulis import X, Y, Z
from cirq_shallow_shadows.shadows._shadow import Shadow

# A sign counts from this many standard errors, which chance does not reach among 10,000 qubits.
_PLAIN_SIGMAS = 6
# The data must show some signal, at this many standard errors.
_SIGNAL_SIGMAS = 3
# Coherent errors in preparing the zeros may give X or Y a value up to this.
LARGEST_TILT = 0.1
# Correlated errors may damp a pair of qubits by this much less than one of them.
_LARGEST_PAIR_GAIN = 0.2
# Each qubit that reads as random is paired with this many of those after it.
_PARTNERS = 4


def check_zero_state(shadow: Shadow, probes: Probes) -> None:
    """Refuses data, with the probes that were found in it, that is plainly of another state."""
    if sign := next(_signs(shadow, probes), None):
        raise ValueError(
            f"The calibration data is not of the all-zeros state, or noise has erased it: {sign}. "
            "A separate calibration must run the empty circuit."
        )


def check_size(size: int) -> None:
    # Scoring holds about seven bytes for each string and qubit, and there are 3n strings.
    check_memory(20 * size**2, "Checking the calibration data", "Calibrate fewer qubits at once.")


def _signs(shadow: Shadow, probes: Probes) -> Iterator[str]:
    """Describes each sign of another state. Later tests run only if they are asked for."""
    qubits = shadow.ensemble.qubits
    size = len(qubits)
    check_size(size)
    identity = np.eye(size, dtype=np.uint8)
    singles = observe(shadow, np.concatenate([letter * identity for letter in (Z, X, Y)]))
    along, across = singles.of(slice(size)), singles.of(slice(size, None))
    for k in np.flatnonzero(along.means < -margins_of(along)):
        yield f"Z on {qubits[k]} reads {along.means[k]:.2f}"
    for k in np.flatnonzero(np.abs(across.means) > LARGEST_TILT + margins_of(across)):
        yield f"{'XY'[k // size]} on {qubits[k % size]} reads {across.means[k]:.2f}"
    if _has_hidden_pairs(shadow, along):
        yield "qubits that read as random are correlated"
    # Deep circuits hardly measure single qubits, so the rest is told from all probes.
    is_odd = probes.weights % 2 == 1
    (odd, odd_error), (even, even_error) = (_mean(probes, rows) for rows in (is_odd, ~is_odd))
    margin = _LARGEST_PAIR_GAIN * even + _PLAIN_SIGMAS * np.hypot(even_error, 2 * odd_error)
    if is_odd.any() and even - 2 * odd > margin:
        yield f"Z-strings of even weight read {even:.2f}, and those of odd weight {odd:.2f}"
    mean, error = _mean(probes, np.ones(len(is_odd), bool))
    has_singles = along.means.sum() > _SIGNAL_SIGMAS * np.linalg.norm(along.errors)
    if mean < _SIGNAL_SIGMAS * error and not has_singles:
        yield f"Z reads {mean:.2f} on average"


def margins_of(observed: Observed) -> Floats:
    """Returns how far chance may move each mean.

    Scores vary with the path, so a few circuits prove little, however many shots they have.
    """
    hits = observed.hits
    plain = _PLAIN_SIGMAS * np.maximum(observed.errors, observed.shots**-0.5)
    return np.where(
        hits < FEWEST_CIRCUITS_WITH_A_VARIANCE,
        np.inf,
        np.maximum(plain, np.maximum(hits, 1) ** -0.5),
    )


def _has_hidden_pairs(shadow: Shadow, singles: Observed) -> bool:
    """Says whether ZZ on a pair is far above Z on one of its qubits, as in a Bell state.

    Local noise cannot do that. Since ⟨ZZ⟩ - ⟨ZI⟩ ≤ 1 - ⟨IZ⟩, both qubits must then read low.
    """
    margins = margins_of(singles)
    is_low = (singles.means < 1 - _LARGEST_PAIR_GAIN) & (margins < 1)
    low = np.flatnonzero(is_low)
    pairs = np.concatenate([np.stack([low[:-k], low[k:]], 1) for k in range(1, _PARTNERS + 1)])
    if not len(pairs):
        return False
    letters = np.zeros((len(pairs), len(margins)), np.uint8)
    np.put_along_axis(letters, pairs, Z, axis=1)
    both = observe(shadow, letters)
    gains = both.means[:, None] - singles.means[pairs]
    return bool(
        (gains > _LARGEST_PAIR_GAIN + np.hypot(margins_of(both)[:, None], margins[pairs])).any()
    )


def _mean(probes: Probes, rows: Mask) -> tuple[float, float]:
    """Returns the mean score of some probes, and its standard error over circuits."""
    scores, count = probes.scores[rows], max(1, int(rows.sum()))
    mean = scores.sum() / count
    stderr = np.linalg.norm(np.bincount(probes.circuits[rows], scores - mean)) / count
    return float(mean), float(max(stderr, (count * probes.repetitions) ** -0.5))
