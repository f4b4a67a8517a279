"""The damping of a Pauli string as its own measurements show it, with no model.

Layer 0 makes the noisy channel diagonal, with an eigenvalue f for each support (Lemma 1 of the
paper holds for any noise that does not depend on that layer). On the zero state, the mean score of
the Z-string on a support, over the circuits that measured it, is then the damping f/t.
"""

import zlib
from typing import NamedTuple

import numpy as np

from cirq_shallow_shadows._base._arrays import Floats, Integers, Mask
from cirq_shallow_shadows.calibration._replicates import NUM_REPLICATES, group_bounds, shifts_of
from cirq_shallow_shadows.cliffords._paulis import Letters, Z
from cirq_shallow_shadows.ensembles._ensemble import wiring_of
from cirq_shallow_shadows.scoring._pauli_route import TermPass
from cirq_shallow_shadows.scoring._scores import Job
from cirq_shallow_shadows.shadows._shadow import Shadow
from cirq_shallow_shadows.uncertainty._statistics import flipped_shot, mean_over_hits
from cirq_shallow_shadows.walks._spectrum import Spectrum


class Observed(NamedTuple):
    """How some strings scored.

    Attributes:
        means: Each string's mean score over the circuits that measured it, or 0 if none did.
        shifts: How far each replicate moves that mean, shape (replicates, strings).
        hits: The number of those circuits.
        shots: The number of their shots, or that of one circuit if there are none.
    """

    means: Floats
    shifts: Floats
    hits: Floats
    shots: Floats

    @property
    def errors(self) -> Floats:
        """The standard error of each mean, which is at least that of independent shots."""
        binomial = (1 - self.means**2) / self.shots
        return np.asarray(np.sqrt(np.maximum(np.mean(self.shifts**2, axis=0), binomial)))

    def of(self, rows: Integers | Mask | slice) -> "Observed":
        """Returns the part for some of the strings."""
        return Observed(*(array[..., rows] for array in self))


def observe(shadow: Shadow, letters: Letters) -> Observed:
    """Scores one or more strings (rows, qubits), in one pass over a shadow."""
    passes = TermPass(Job(shadow, Spectrum(wiring_of(shadow.ensemble))), [letters])
    bounds = group_bounds(len(shadow))
    groups = [passes.count(shadow[start:stop]) for start, stop in zip(bounds, bounds[1:])]
    hits, sums = (np.array(parts, float) for parts in zip(*groups))
    total = np.maximum(hits.sum(axis=0), 1)
    means, shots = mean_over_hits(sums.sum(axis=0), total), total * shadow.bits.shape[1]
    # The variance of a few circuits is itself uncertain. This gives it the variance of Student's t.
    widening = np.sqrt(total / np.maximum(total - 3, 1))
    shifts = shifts_of((sums - means * hits) / total) * widening
    # Shots that all agree do not show a variance of zero, so each replicate flips one. A string's
    # checksum gives it signs of its own, whatever other strings are observed with it.
    digests = np.array([zlib.crc32(row.tobytes()) for row in letters])
    shifts += flipped_shot(1, shots) * (-1) ** ((digests >> np.arange(NUM_REPLICATES)[:, None]) & 1)
    return Observed(means, shifts, hits.sum(axis=0), shots)


class DirectDampings:
    """Observes the Z-strings on the supports that are asked for, each only once."""

    def __init__(self, shadow: Shadow) -> None:
        self._shadow = shadow
        # For each packed support: its mean, hits and shots, and then its shifts.
        self._known: dict[bytes, Floats] = {}

    def of(self, letters: Letters) -> Observed:
        """Returns what was observed on the supports of some strings (rows, qubits)."""
        supports = letters != 0
        keys = [row.tobytes() for row in np.packbits(supports, axis=1)]
        if unseen := {key: row for row, key in enumerate(keys) if key not in self._known}:
            fresh = observe(self._shadow, Z * supports[list(unseen.values())].view(np.uint8))
            columns = np.vstack([fresh.means, fresh.hits, fresh.shots, fresh.shifts])
            self._known.update(zip(unseen, columns.T))
        table = np.reshape([self._known[key] for key in keys], (-1, 3 + NUM_REPLICATES)).T
        return Observed(table[0], table[3:], table[1], table[2])
