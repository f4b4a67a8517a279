"""How far a value's data met other noise than the shadow's own calibration did.

The two alternate in time, so a whole run meets the same mean noise in both. A slice, a join or a
run that stopped early may not, nor a term that only a few designed circuits measure. The
calibration shows how strong the noise was in each *stretch* of each run, and so what it misses if
a value rests on some stretches more than on others.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cirq_shallow_shadows._base._arrays import Floats, Integers
from cirq_shallow_shadows.calibration._spectrum import CalibratedSpectrum
from cirq_shallow_shadows.ensembles._ensemble import gates_of
from cirq_shallow_shadows.shadows._data import ShadowData
from cirq_shallow_shadows.shadows._names import circuit_names, places_among
from cirq_shallow_shadows.uncertainty._statistics import norm

_STRETCHES_OF_A_RUN = 8


class Stretches(NamedTuple):
    """When a shadow's circuits ran, and those of its own calibration.

    Attributes:
        calibration: That calibration.
        names: Those of all the circuits that its runs planned for the data.
        of_names: The stretch of each.
        of_zeros: The stretch of each of the calibration's circuits.
    """

    calibration: CalibratedSpectrum
    names: Integers
    of_names: Integers
    of_zeros: Integers

    @staticmethod
    def of(data: ShadowData, calibration: CalibratedSpectrum) -> "Stretches | None":
        """Returns None if the calibration is not the data's own, or if no drift can matter."""
        if data.calibration is None:
            return None
        runs = data.calibration.runs
        if (
            len(runs) == 1
            and len(data.bits) == len(runs[0].served)
            and not data.settings.is_designed
        ):
            return None
        zeros, served = (
            [circuit_names(gates_of(run.zeros)) for run in runs],
            [r.served for r in runs],
        )
        if (places := places_among(calibration.circuits.names, np.concatenate(zeros))).min() < 0:
            return None
        return Stretches(
            calibration, np.concatenate(served), _numbered(served), _numbered(zeros)[places]
        )

    def shift(self, slopes: Floats) -> tuple[float, float]:
        """Returns how far the drift moved a value, and the standard error of that.

        Args:
            slopes: The value's derivative by the relative strength of the noise in each stretch.
        """
        counts = np.bincount(self.of_zeros)[self.of_zeros]
        weights = np.pad(slopes, (0, _STRETCHES_OF_A_RUN))[self.of_zeros] * len(counts) / counts
        parts = (weights - weights.mean()) * self.calibration.strength_influences
        return float(parts.sum()), norm(parts)


def stretch_of_each(data: ShadowData, names: Integers, of_names: Integers) -> Integers:
    """Returns that of each circuit of some data, given those two fields of its `Stretches`."""
    return of_names[places_among(circuit_names(gates_of(data.settings)), names)]


def _numbered(runs: Sequence[Integers]) -> Integers:
    """Returns the stretch of each circuit of some runs, given in the order of time."""
    own = [
        ((0.5 + np.arange(len(run))) * _STRETCHES_OF_A_RUN / len(run)).astype(int) for run in runs
    ]
    return np.concatenate([k * _STRETCHES_OF_A_RUN + each for k, each in enumerate(own)])
