"""The noise of a designed run, from a known channel or from a calibration on random circuits."""

import dataclasses
import functools

import numpy as np

from cirq_shallow_shadows._base._arrays import Floats
from cirq_shallow_shadows.calibration._model_check import Residuals
from cirq_shallow_shadows.calibration._noise_fit import fit_model
from cirq_shallow_shadows.calibration._spectrum import Assessment, CalibratedSpectrum
from cirq_shallow_shadows.channel._gate_noise import (
    Compilation,
    GateNoise,
    gate_noise,
    split_among_gates,
)
from cirq_shallow_shadows.cliffords._paulis import Letters
from cirq_shallow_shadows.ensembles._ensemble import gates_of, settings_of
from cirq_shallow_shadows.shadows._data import ShadowData
from cirq_shallow_shadows.shadows._joining import runs_of
from cirq_shallow_shadows.shadows._last_layer import cheapest_last_bricks, relabel
from cirq_shallow_shadows.shadows._shadow import Shadow, data_of, shadow_of
from cirq_shallow_shadows.walks._spectrum import Spectrum

# The model is tested on the terms that make up this share of Σ|β⟨P⟩|, up to a number.
_TESTED_SHARE, _MOST_TESTED = 0.99, 200


def noise_of_run(spectrum: Spectrum, shadow: Shadow) -> GateNoise | None:
    """Returns the noise that a channel predicts for a designed shadow, or None if it has none.

    Raises:
        ValueError: If the shadow joins runs that were compiled in different ways.
    """
    if spectrum.damping is None:
        return None
    wiring, runs = spectrum.wiring, runs_of(data_of(shadow).metadata)
    compilation, *others = {Compilation.of_run(run, wiring.gate) for run in runs}
    if others:
        raise ValueError(
            "The shadow joins designed runs of different form or gateset, whose gates differ, so "
            "one channel cannot correct them. Estimate from each, and combine the estimates."
        )
    if not isinstance(spectrum, CalibratedSpectrum):
        return gate_noise(wiring, compilation, spectrum.damping)
    if compilation.is_reduced:
        logarithms = _refitted(spectrum, compilation).fit.logarithms
        return GateNoise(compilation, *np.split(logarithms, [wiring.num_bricks], axis=1))
    return split_among_gates(wiring, compilation, spectrum.fit.logarithms)


def assess_designed(
    noise: GateNoise, spectrum: CalibratedSpectrum, letters: Letters, parts: Floats
) -> Assessment:
    """Tests the fit that `noise_of_run` took, on the terms with the largest parts of a value."""
    residuals, order = Residuals.zeros(len(parts)), np.argsort(-np.abs(parts), kind="stable")
    sizes = np.cumsum(np.abs(parts[order]))
    if not sizes[-1]:
        return Assessment(residuals, None)
    if noise.compilation.is_reduced:
        spectrum = _refitted(spectrum, noise.compilation)
    tested = order[: min(_MOST_TESTED, 1 + np.searchsorted(sizes, _TESTED_SHARE * sizes[-1]))]
    found, warning = spectrum.assess(letters[tested], direct=False)
    for whole, part in zip(residuals, found):  # The other terms are taken to fare like those.
        whole[..., tested] = part * sizes[-1] / sizes[len(tested) - 1]
    return Assessment(residuals, warning)


@functools.lru_cache(maxsize=2)
def _refitted(spectrum: CalibratedSpectrum, compilation: Compilation) -> CalibratedSpectrum:
    """Fits a calibration anew, to its circuits and bits as the chip had them.

    Its own fit follows the drawn last bricks. That serves random circuits, but blames on those
    bricks some of the readout's errors, which an idle brick does not escape.
    """
    zeros, wiring = spectrum.shadow, spectrum.wiring
    gates, bits = gates_of(zeros.settings), data_of(zeros).bits.copy()
    masks = cheapest_last_bricks().relabelling[gates.bricks[:, wiring.is_last]]
    # Over GF(2) the inverse of a 2 × 2 matrix has its diagonal swapped.
    relabel(bits, wiring.pairs[wiring.is_last], masks & 0b0110 | masks >> 3 | (masks & 1) << 3)
    run = dataclasses.replace(gates, bricks=compilation.as_run(wiring, gates.bricks))
    shadow = shadow_of(ShadowData(settings_of(zeros.ensemble, run), bits))
    exposures = compilation.gate_counts
    return CalibratedSpectrum(shadow, fit_model(shadow, exposures=exposures), exposures)
