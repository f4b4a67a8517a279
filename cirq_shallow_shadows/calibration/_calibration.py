"""The channel as it is learned from a shadow of the all-zeros state."""

from __future__ import annotations

import weakref
from collections.abc import Mapping
from typing import Any, Self

import numpy as np
import pandas as pd

from cirq_shallow_shadows._base._archive import Archive, ArchiveParts
from cirq_shallow_shadows._base._arrays import Floats
from cirq_shallow_shadows._base._checks import check_type
from cirq_shallow_shadows._base._json import repr_by_json
from cirq_shallow_shadows._base._warnings import warn
from cirq_shallow_shadows.calibration._conditions import changes_since, check_alike
from cirq_shallow_shadows.calibration._error_table import error_table
from cirq_shallow_shadows.calibration._learning import learn, learn_with_reset, sites_of
from cirq_shallow_shadows.calibration._noise_fit import Model
from cirq_shallow_shadows.calibration._offsets import in_parts, is_untwirled
from cirq_shallow_shadows.calibration._replicates import (
    NUM_REPLICATES,
)
from cirq_shallow_shadows.calibration._spectrum import CalibratedSpectrum
from cirq_shallow_shadows.channel._channel import MeasurementChannel, spectrum_of
from cirq_shallow_shadows.channel._noise_model import NoiseModel
from cirq_shallow_shadows.channel._sites import Detail, Kind
from cirq_shallow_shadows.ensembles._ensemble import wiring_of
from cirq_shallow_shadows.ensembles._requests import check_random
from cirq_shallow_shadows.observables._parsing import Observable
from cirq_shallow_shadows.observables._pauli_input import read_string
from cirq_shallow_shadows.shadows._calibration_shots import (
    CALIBRATED_VERSION,
    FEWEST_TO_CALIBRATE,
    CalibrationShots,
    too_few,
)
from cirq_shallow_shadows.shadows._order import are_sorted_by_basis, shuffled
from cirq_shallow_shadows.shadows._shadow import Shadow, data_of
from cirq_shallow_shadows.tensors._scaled import as_float
from cirq_shallow_shadows.uncertainty._record import Remark
from cirq_shallow_shadows.uncertainty._report import warn_of

# An eigenvalue has no error bar to widen, so it warns of a poor model from this error.
_NOTABLE_MODEL_ERROR = 0.02
# Slices, and the points of a sweep, share their shots and so their fit.
_OWN_CHANNELS = weakref.WeakKeyDictionary[CalibrationShots, "CalibratedChannel"]()


class CalibratedChannel(MeasurementChannel):
    """A noisy channel that `calibrate` learned. It works wherever a channel does.

    Get one from `calibrate` or `MeasurementChannel.load`, and not from this constructor. It keeps
    the zero-state shots that it was learned from, and estimates add its uncertainty to their error
    bars.
    """

    _core: CalibratedSpectrum
    _NEWEST_JSON_VERSION = CALIBRATED_VERSION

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

    def errors(self) -> pd.DataFrame:
        """Returns the error rates that the calibration learned, the largest of each kind first.

        A gate's rate is its Pauli error, and the others are the probability of a flipped bit. Data
        of `simulate`, or from elsewhere, shows no single gates: there "two_qubit" is the error of a
        whole brick. Only ``calibrate=True`` gives "reset", which otherwise counts among the rest.

        Returns:
            A table with the columns `kind` ("reset", "one_qubit", "two_qubit" or "readout"),
            `qubits` (a tuple of the ensemble's), `error` and `stderr`. An error near 0 may come
            out negative.

        Examples:
            >>> a, b, c = qubits = cirq.LineQubit.range(3)
            >>> noise = css.PauliNoise(readout={b: 0.1})
            >>> options = {"num_circuits": 300, "repetitions": 300, "noise": noise, "seed": 1}
            >>> zeros = css.simulate(cirq.Circuit(), css.Brickwork(qubits, 0), **options)
            >>> worst = css.calibrate(zeros).errors().iloc[0]
            >>> print(worst.kind, worst.qubits, round(worst.error, 2))
            readout (cirq.LineQubit(1),) 0.1
        """
        return error_table(self._core.fit)

    def _json_version(self) -> int:
        fit = self._core.fit
        is_plain = fit.sites.detail is Detail.BRICKS and fit.reset_allowances is None
        return 1 if is_plain and fit.offsets is None else CALIBRATED_VERSION

    def _stored_fit(self) -> tuple[Floats, dict[str, Any]]:
        """Returns the logarithms and the other fields. Version 1 has bricks and readouts alone."""
        fields = vars(fit := self._core.fit).copy()
        del fields["sites"], fields["logarithms"]
        if self._json_version() > 1:
            return fit.logarithms, fields | {"detail": fit.sites.detail.value}
        del fields["reset_allowances"], fields["unmeasured"], fields["is_lopsided"]
        del fields["offsets"], fields["offset_errors"]
        return fit.logarithms[:, : fit.sites[Kind.RESET].start], fields

    @classmethod
    def _from_stored_fit(cls, shadow: Shadow, logarithms: Floats, fields: dict[str, Any]) -> Self:
        if "detail" not in fields:
            logarithms = NoiseModel.of_bricks(wiring_of(shadow.ensemble), logarithms).logarithms
        detail = Detail(fields.pop("detail", Detail.BRICKS))
        sites = sites_of(shadow.settings, data_of(shadow).metadata, detail)
        if logarithms.shape != (shape := (1 + NUM_REPLICATES, len(sites))):
            raise ValueError(f"The model has the shape {logarithms.shape}, and not {shape}.")
        fields = {name: tuple(v) if isinstance(v, list) else v for name, v in fields.items()}
        return cls(shadow, Model(sites, logarithms, **fields))

    def _archive_parts_(self) -> ArchiveParts:
        (header, arrays), (model, fields) = self._core.shadow._archive_parts_(), self._stored_fit()
        header |= {"calibration": fields, "version": self._json_version()}
        return ArchiveParts(header, arrays | {"model": model})

    @classmethod
    def _from_archive_(cls, archive: Archive) -> Self:
        shadow, model = Shadow._from_archive_(archive), archive.array("model", float, (None, None))
        return cls._from_stored_fit(shadow, model, archive.header["calibration"])

    def _json_fields(self) -> dict[str, Any]:
        logarithms, fields = self._stored_fit()
        return {"shadow": self._core.shadow, "logarithms": logarithms, **fields}

    @classmethod
    def _from_json_fields(cls, **fields: Any) -> Self:
        return cls._from_stored_fit(
            fields.pop("shadow"), np.array(fields.pop("logarithms")), fields
        )

    def __repr__(self) -> str:
        fit, shadow = self._core.fit, self._core.shadow
        is_as_today = fit.sites == sites_of(shadow.settings, data_of(shadow).metadata)
        is_as_today &= is_untwirled(shadow) == (fit.offsets is not None)
        if fit.reset_allowances is not None or not is_as_today:
            return repr_by_json(self)
        return f"cirq_shallow_shadows.calibrate({self._core.shadow!r})"

    def __str__(self) -> str:
        fit = f"chi² {self.chi_squared:.2f}, misfit {self.misfit:.2%}"
        return (
            f"MeasurementChannel ({self._ensemble}), from {len(self._core.shadow)} circuits: {fit}"
        )


def calibrate(shadow: Shadow) -> CalibratedChannel:
    """Learns the noisy channel, from a shadow's own calibration shots or from the zero state.

    A shadow of ``calibrate=True`` needs no call of this: every estimator makes it. Call it to see
    the chip's `errors`, or to save the channel.

    Any other shadow must be of the empty circuit. Such a separate run cannot follow drift, and
    counts errors in preparing the zeros as errors of the measurement.

    A Pauli term takes the damping that was measured on its own support, if enough circuits measured
    it. All else goes through a model with one damping for each gate and each readout. That is
    fitted to whatever each circuit measured, so it works on any geometry and at any depth. The
    calibration's uncertainty, and the model's error where it is used, become part of each `stderr`.
    The noise must not depend on the gates of layer 0.

    Imported Pauli bases have no random flips before their readout. There it also learns how much
    more often each qubit misreads one outcome than the other, and estimates undo that.

    Args:
        shadow: One with `has_calibration`. Or else data of the empty circuit, taken with the same
            ensemble, placement, form and gateset as the data to correct.

    Returns:
        A `MeasurementChannel`, to pass as `channel=`.

    Raises:
        ValueError: If the data is plainly not of the zero state, is too little, or is of circuits
            from `design` with no calibration shots.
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
    if (shots := data_of(shadow).calibration) is None:
        if not is_untwirled(shadow):
            check_random(shadow.settings, "calibrate")
        elif shadow.settings.is_designed:
            shadow = in_parts(shadow, FEWEST_TO_CALIBRATE)
        if are_sorted_by_basis(data_of(shadow)):  # Each replicate needs a fair share of them.
            shadow = shadow[shuffled(np.arange(len(shadow)))]
        return CalibratedChannel(shadow, learn(shadow))
    if not shadow.has_calibration:
        raise ValueError(too_few(shots))
    if shots not in _OWN_CHANNELS:
        _OWN_CHANNELS[shots] = CalibratedChannel(*learn_with_reset(shots, data_of(shadow).metadata))
    return _OWN_CHANNELS[shots]


def own_channel(shadow: Shadow) -> CalibratedChannel | None:
    """Returns the channel of a shadow's own calibration shots, if it has enough of them."""
    if (shots := data_of(shadow).calibration) is None:
        return None
    if not shadow.has_calibration:
        warn_of([Remark(f"{too_few(shots)} The values are raw, and noise has shrunk them.", True)])
        return None
    try:
        return calibrate(shadow)
    except ValueError as error:
        error.add_note("For raw values, pass channel=MeasurementChannel(shadow.ensemble).")
        raise


def check_calibration(channel: MeasurementChannel, metadata: Mapping[str, Any]) -> None:
    """Raises and warns as an estimate would, for a run that will record the given metadata.

    It serves to check a run before it is paid for. A channel that is not calibrated always passes.
    """
    if isinstance(spectrum := spectrum_of(channel), CalibratedSpectrum):
        check_alike(spectrum.shadow, metadata)
        warn_of(Remark(text, True) for text in changes_since(spectrum.shadow, metadata))
