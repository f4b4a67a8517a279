"""How far a shadow's data met other noise than its own calibration did.

The two alternate in time, so a whole run meets the same mean noise in both. A slice, a join or a
run that stopped early may not. The calibration shows how strong the noise was in each *stretch* of
each run, and so what it misses if the data lies in other stretches than it does.
"""

from collections.abc import Sequence

import numpy as np

from cirq_shallow_shadows._base._arrays import Integers
from cirq_shallow_shadows.calibration._spectrum import CalibratedSpectrum
from cirq_shallow_shadows.ensembles._ensemble import gates_of
from cirq_shallow_shadows.shadows._data import ShadowData
from cirq_shallow_shadows.shadows._names import circuit_names, places_among
from cirq_shallow_shadows.uncertainty._statistics import norm, quadrature_rest

_STRETCHES_OF_A_RUN = 8


def excess_noise(data: ShadowData, spectrum: CalibratedSpectrum) -> float:
    """Returns by what share all errors were larger for the data, as far as that is beyond chance.

    It is 0 if the calibration is not the data's own.
    """
    if data.calibration is None:
        return 0.0
    runs, names = data.calibration.runs, circuit_names(gates_of(data.settings))
    if len(runs) == 1 and len(names) == len(runs[0].served):
        return 0.0
    ours = _stretches(names, [run.served for run in runs])
    theirs = _stretches(spectrum.circuits.names, [circuit_names(gates_of(r.zeros)) for r in runs])
    if not theirs.all():
        return 0.0
    counts = np.bincount(ours, minlength=theirs.max() + 1)[theirs] / np.bincount(theirs)[theirs]
    if not counts.any():
        return 0.0
    parts = (counts / counts.mean() - 1) * spectrum.strength_influences
    return float(np.sign(parts.sum()) * quadrature_rest(abs(parts.sum()), norm(parts)))


def _stretches(names: Integers, runs: Sequence[Integers]) -> Integers:
    """Numbers each circuit's stretch from 1 up, given each run's names in the order of time."""
    own = [np.arange(len(run)) * _STRETCHES_OF_A_RUN // len(run) for run in runs]
    stretches = np.concatenate([1 + k * _STRETCHES_OF_A_RUN + each for k, each in enumerate(own)])
    return np.append(stretches, 0)[places_among(names, np.concatenate(runs))]
