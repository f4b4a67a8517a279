"""The channel as it is learned from a shadow of the all-zeros state."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, Self

import numpy as np

from cirq_shallow_shadows._base._archive import Archive, ArchiveParts
from cirq_shallow_shadows._base._checks import check_type
from cirq_shallow_shadows._base._warnings import warn
from cirq_shallow_shadows.calibration._conditions import changes_since, check_alike, check_uniform
from cirq_shallow_shadows.calibration._noise_fit import Model, fit_to_probes
from cirq_shallow_shadows.calibration._probes import all_probes
from cirq_shallow_shadows.calibration._replicates import (
    FEWEST_CIRCUITS_WITH_A_VARIANCE,
    NUM_REPLICATES,
)
from cirq_shallow_shadows.calibration._spectrum import CalibratedSpectrum
from cirq_shallow_shadows.calibration._zero_state import check_zero_state
from cirq_shallow_shadows.channel._channel import MeasurementChannel, spectrum_of
from cirq_shallow_shadows.ensembles._ensemble import wiring_of
from cirq_shallow_shadows.ensembles._requests import check_random
from cirq_shallow_shadows.observables._parsing import Observable
from cirq_shallow_shadows.observables._pauli_input import read_string
from cirq_shallow_shadows.shadows._shadow import Shadow
from cirq_shallow_shadows.tensors._scaled import as_float
from cirq_shallow_shadows.uncertainty._record import Remark
from cirq_shallow_shadows.uncertainty._report import warn_of

# Two for each replicate.
_FEWEST_CIRCUITS = 2 * NUM_REPLICATES
# An eigenvalue has no error bar to widen, so it warns of a poor model from this error.
_NOTABLE_MODEL_ERROR = 0.02


class CalibratedChannel(MeasurementChannel):
    """A noisy channel that `calibrate` learned. It works wherever a channel does.

    Get one from `calibrate` or `MeasurementChannel.load`, and not from this constructor. It keeps
    the shadow that it was learned from, and estimates add its uncertainty to their error bars.
    """

    _core: CalibratedSpectrum

    def __init__(self, shadow: Shadow, model: Model) -> None:
        super().__init__(shadow.ensemble)
        self._core = CalibratedSpectrum(shadow, model)

    @property
    def chi_squared(self) -> float:
        """The local model's χ² for each degree of freedom.

        It is near 1 if the model fits. On a few qubits, chance alone takes it up to about 2.
        """
        return self._core.fit.chi_squared

    @property
    def misfit(self) -> float:
        """The typical error of the model's damping f/t, beyond what shot noise explains."""
        return self._core.fit.misfit

    def eigenvalue(self, pauli: Observable) -> float:
        """Returns the damped eigenvalue f of a Pauli string.

        Raises:
            ValueError: If the calibration cannot tell f from zero.

        Warns:
            UnreliableEstimateWarning: If it can tell f only roughly, or only from a model that
                the data contradicts.
        """
        letters = read_string(pauli, self._core.wiring.positions)[None]
        residuals, warning = self._core.assess(letters, direct=True)
        (error,), (is_refuted,) = residuals.errors, residuals.is_significant
        if warning:
            warn(warning)
        elif (is_refuted or self._core.fit.is_poor) and error > _NOTABLE_MODEL_ERROR:
            warn(
                "This eigenvalue rests on the calibration's local model, which fits poorly there: "
                f"it may be off by {error:.0%}. The noise may not be local."
            )
        size = self._core.wiring.num_qubits // 2
        return as_float(self._core.eigenvalues(letters, size)[0], -size)

    def _archive_parts_(self) -> ArchiveParts:
        header, arrays = self._core.shadow._archive_parts_()
        header["calibration"] = {k: v for k, v in vars(self._core.fit).items() if k != "logarithms"}
        return ArchiveParts(header, arrays | {"model": self._core.fit.logarithms})

    @classmethod
    def _from_archive_(cls, archive: Archive) -> Self:
        shadow = Shadow._from_archive_(archive)
        size = wiring_of(shadow.ensemble).num_bricks + len(shadow.ensemble.qubits)
        logarithms = archive.array("model", np.float64, (1 + NUM_REPLICATES, size))
        return cls(shadow, Model(logarithms, **archive.header["calibration"]))

    def _json_fields(self) -> dict[str, Any]:
        return {"shadow": self._core.shadow, **vars(self._core.fit)}

    @classmethod
    def _from_json_fields(cls, **fields: Any) -> Self:
        logarithms = np.array(fields.pop("logarithms"))
        return cls(fields.pop("shadow"), Model(logarithms, **fields))

    def __repr__(self) -> str:
        return f"cirq_shallow_shadows.calibrate({self._core.shadow!r})"

    def __str__(self) -> str:
        fit = f"χ² {self.chi_squared:.2f}, misfit {self.misfit:.2%}"
        return (
            f"MeasurementChannel ({self._ensemble}), from {len(self._core.shadow)} circuits: {fit}"
        )


def calibrate(shadow: Shadow) -> CalibratedChannel:
    """Learns the noisy channel from a shadow of the all-zeros state.

    A Pauli term takes the damping that was measured on its own support, if enough circuits measured
    it. All else goes through a model with one damping for each brick and each readout. That is
    fitted to whatever each circuit measured, so it works on any geometry and at any depth. The
    calibration's uncertainty, and the model's error where it is used, become part of each `stderr`.

    The noise must not depend on the gates of layer 0, nor drift between calibration and data.
    Errors in preparing the zeros count as measurement errors.

    Args:
        shadow: Data of the empty circuit, taken with the same ensemble, placement, form and
            gateset as the data to correct. It is kept inside the result.

    Returns:
        A `MeasurementChannel`, to pass as `channel=`.

    Raises:
        ValueError: If the data is plainly not of the zero state, is too little, or is of designed
            circuits.
        TooLargeError: If the fit would pass the limit of memory or time.

    Examples:
        >>> qubits = cirq.LineQubit.range(4)
        >>> options = {"num_circuits": 20_000, "noise": css.PauliNoise(readout=0.1)}
        >>> ensemble, ones = css.Brickwork(qubits, 1), cirq.Circuit(cirq.X.on_each(qubits))
        >>> channel = css.calibrate(css.simulate(cirq.Circuit(), ensemble, seed=1, **options))
        >>> shadow = css.simulate(ones, ensemble, seed=2, **options)
        >>> z = cirq.Z(qubits[0])
        >>> [round(css.estimate(shadow, z, channel=c).value, 1) for c in (None, channel)]
        [-0.7, -1.0]
    """
    check_type("shadow", shadow, Shadow)
    check_random(shadow.settings, "calibrate")
    if len(shadow) < _FEWEST_CIRCUITS:
        raise ValueError(
            f"Calibration needs at least {_FEWEST_CIRCUITS} circuits, got {len(shadow)}."
        )
    check_uniform(shadow)
    probes = all_probes(shadow)
    if (count := probes.num_circuits) < FEWEST_CIRCUITS_WITH_A_VARIANCE:
        raise ValueError(
            f"Only {count} of the {len(shadow)} circuits measured a Z-string. Calibrate with more."
        )
    check_zero_state(shadow, probes)
    return CalibratedChannel(shadow, fit_to_probes(shadow, probes))


def check_calibration(channel: MeasurementChannel, metadata: Mapping[str, Any]) -> None:
    """Raises and warns as an estimate would, for a run that will record the given metadata.

    It serves to check a run before it is paid for. A channel that is not calibrated always passes.
    """
    if isinstance(spectrum := spectrum_of(channel), CalibratedSpectrum):
        check_alike(spectrum.shadow, metadata)
        warn_of(Remark(text, True) for text in changes_since(spectrum.shadow, metadata))
