"""The noise of a designed run, from a known channel or from a calibration."""

import dataclasses
import functools

import numpy as np

from cirq_shallow_shadows._base._arrays import Floats
from cirq_shallow_shadows.calibration._model_check import Residuals
from cirq_shallow_shadows.calibration._noise_fit import fit_model
from cirq_shallow_shadows.calibration._probes import all_probes, as_run
from cirq_shallow_shadows.calibration._spectrum import Assessment, CalibratedSpectrum
from cirq_shallow_shadows.channel._compilation import Compilation
from cirq_shallow_shadows.channel._noise_model import NoiseModel
from cirq_shallow_shadows.channel._sites import Detail, Kind, Sites
from cirq_shallow_shadows.cliffords._paulis import Letters
from cirq_shallow_shadows.shadows._joining import runs_of
from cirq_shallow_shadows.shadows._shadow import Shadow, data_of
from cirq_shallow_shadows.walks._spectrum import Spectrum

# The model is tested on the terms that make up this share of Σ|β⟨P⟩|, up to a number.
_TESTED_SHARE, _MOST_TESTED = 0.99, 200


def noise_of_run(spectrum: Spectrum, shadow: Shadow) -> NoiseModel | None:
    """Returns the noise that a channel predicts for a designed shadow, or None if it has none.

    Raises:
        ValueError: If the shadow joins runs that were compiled in different ways.
    """
    if spectrum.damping is None:
        return None
    runs = runs_of(data_of(shadow).metadata)
    compilation, *others = {Compilation.of_run(run, spectrum.wiring.gate) for run in runs}
    if others:
        raise ValueError(
            "The shadow joins designed runs of different form or gateset, whose gates differ, so "
            "one channel cannot correct them. Estimate from each, and combine the estimates."
        )
    if isinstance(spectrum, CalibratedSpectrum):
        noise = _for_designs(spectrum).noise
    else:
        noise = NoiseModel.of_spectra([spectrum])
    return noise.split_among_gates(compilation) if noise.sites.detail is Detail.BRICKS else noise


def assess_designed(spectrum: CalibratedSpectrum, letters: Letters, parts: Floats) -> Assessment:
    """Tests the fit that `noise_of_run` took, on the terms with the largest parts of a value."""
    residuals, order = Residuals.zeros(len(parts)), np.argsort(-np.abs(parts), kind="stable")
    sizes = np.cumsum(np.abs(parts[order]))
    if not sizes[-1]:
        return Assessment(residuals, None)
    tested = order[: min(_MOST_TESTED, 1 + np.searchsorted(sizes, _TESTED_SHARE * sizes[-1]))]
    found, warning = _for_designs(spectrum).assess(letters[tested], direct=False)
    for whole, part in zip(residuals, found):  # The other terms are taken to fare like those.
        whole[..., tested] = part * sizes[-1] / sizes[len(tested) - 1]
    return Assessment(residuals, warning)


def _for_designs(spectrum: CalibratedSpectrum) -> CalibratedSpectrum:
    """Returns a calibration whose sites suit circuits that repeat their bricks.

    A design does not average over the Paulis at each gate, so each needs a site of its own. A
    stored fit of whole bricks keeps its sites, but must follow the last bricks as the chip ran
    them.
    """
    detail, compilation = (
        spectrum.fit.sites.detail,
        Compilation.of_run(spectrum.run, spectrum.wiring.gate),
    )
    if detail is Detail.GATES:
        return _refitted(spectrum, Sites(spectrum.wiring, compilation, Detail.PAULIS))
    if detail is Detail.BRICKS and compilation.is_on_chip:
        return _refitted(spectrum, Sites(spectrum.wiring, compilation, Detail.USES))
    return spectrum


@functools.lru_cache(maxsize=2)
def _refitted(spectrum: CalibratedSpectrum, sites: Sites) -> CalibratedSpectrum:
    zeros, old = spectrum.shadow, spectrum.fit
    resets = old.logarithms[:, old.sites[Kind.RESET]]
    fit = fit_model(zeros, sites, all_probes(as_run(zeros, sites)), resets)
    # What is known of the reset stays.
    refitted = {
        name: getattr(fit, name)
        for name in ("sites", "logarithms", "chi_squared", "misfit", "is_poor")
    }
    return CalibratedSpectrum(zeros, dataclasses.replace(old, **refitted))
