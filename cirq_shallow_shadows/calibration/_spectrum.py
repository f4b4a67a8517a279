"""The eigenvalues that a calibration serves, and how far it vouches for them."""

from __future__ import annotations

import functools
from collections.abc import Callable, Hashable
from typing import NamedTuple

import numpy as np

from cirq_shallow_shadows._base._arrays import Floats, Integers, Mask, distinct_rows
from cirq_shallow_shadows._base._checks import brief
from cirq_shallow_shadows._base._parallel import progress_bar
from cirq_shallow_shadows.calibration._conditions import check_alike
from cirq_shallow_shadows.calibration._direct import DirectDampings, Observed
from cirq_shallow_shadows.calibration._model_check import Diagnostics, Residuals, check_model
from cirq_shallow_shadows.calibration._noise_fit import Model, strength_influences
from cirq_shallow_shadows.calibration._offsets import evened
from cirq_shallow_shadows.calibration._probes import AsRun, all_probes, as_run
from cirq_shallow_shadows.calibration._replicates import NUM_REPLICATES
from cirq_shallow_shadows.channel._compilation import ran_as_gates
from cirq_shallow_shadows.channel._noise import ERASING_READOUT_ERROR
from cirq_shallow_shadows.channel._noise_model import ModelSpectrum, NoiseModel
from cirq_shallow_shadows.channel._sites import Kind
from cirq_shallow_shadows.cliffords._paulis import Letters
from cirq_shallow_shadows.scoring._scores import SMALLEST_EIGENVALUE
from cirq_shallow_shadows.shadows._joining import conditions_of, runs_of
from cirq_shallow_shadows.shadows._shadow import Shadow, data_of
from cirq_shallow_shadows.uncertainty._sketch import Circuits
from cirq_shallow_shadows.walks._spectrum import Spectrum

# The mean score on a support is near enough to normal from this many circuits and shots.
_FEWEST_DIRECT_HITS, _FEWEST_DIRECT_SHOTS = 30, 300
# With fewer circuits a sound model is the more precise. One with a χ² this high is not, and gives
# way as soon as the circuits show a variance.
_SUSPECT_CHI_SQUARED, _FEWEST_HITS_TO_OVERRULE = 2, 8
# An estimate divides by f. From the first of these relative errors of f, that skews its interval.
# From the second, f is within 2.5 standard errors of zero, and the quotient means nothing.
_SKEWING_ERROR, _USELESS_ERROR = 0.15, 0.4
# A calibration that measured no reset error warns where one of this size, usual on a chip, matters.
TYPICAL_RESET_ERROR = 0.001
# Small enough for a value to be linear in it.
STRENGTH_STEP = 0.01
# The places of the two versions of the noise that follow the replicates.
MORE_RESET, STRONGER = -2, -1


class Assessment(NamedTuple):
    """How far a calibration vouches for some eigenvalues, beyond what its replicates show.

    Attributes:
        residuals: How far the model may be off on each row. They are 0 for a support that is
            served from its own measurements.
        warning: A warning about what a wider error bar cannot mend, or None.
    """

    residuals: Residuals
    warning: str | None

    @property
    def model_errors(self) -> Floats:
        """The relative error (one sigma) that the model may add to each row's eigenvalue."""
        return self.residuals.errors


class CalibratedSpectrum(Spectrum):
    """The eigenvalues that a shadow of the zero state shows. It is a `CalibratedChannel`'s core.

    `eigenvalues` serves a support from its own measurements if it has enough, and otherwise from
    the local model. `model`, `damping` and `walk` always stand for the model.

    Attributes:
        shadow: The data.
        run: The metadata of its first run, whose conditions all share.
        fit: The local model, with its replicates.
        noise: What the data of a state meets, which is the model without the reset. Its *versions*
            are the fit, its replicates, and two that show how a value depends on what is assumed:
            `MORE_RESET` by `reset_step`, and `STRONGER` by `STRENGTH_STEP`.
    """

    num_replicates = NUM_REPLICATES

    def __init__(self, shadow: Shadow, fit: Model) -> None:
        self.shadow, self.fit, self.run = shadow, fit, runs_of(data_of(shadow).metadata)[0]
        self._evened = evened(shadow, fit.offsets)
        sites, logarithms = fit.sites, np.vstack([fit.logarithms, fit.logarithms[[0, 0]]])
        logarithms[:, sites[Kind.RESET]] = 0
        logarithms[MORE_RESET, sites[Kind.RESET]] = self.reset_step
        # Of a fit that is blind to paths it is the gates' noise that is in doubt, and not drift.
        in_doubt = sites[Kind.TWO_QUBIT] if self.is_blind_to_paths else slice(None)
        logarithms[STRONGER, in_doubt] *= 1 + STRENGTH_STEP
        self.noise, self._model = NoiseModel(sites, logarithms), ModelSpectrum(sites, logarithms[0])
        self._direct = DirectDampings(self._evened)
        self._checked: dict[tuple[bytes, bool], Diagnostics | None] = {}
        self._ratios: dict[bytes, Floats] = {}
        super().__init__(sites.wiring, self._model.damping)

    @property
    def reset_step(self) -> Floats:
        """How much more of each qubit's -log damping might be due to its reset."""
        if self.fit.reset_allowances is not None:
            return np.array(self.fit.reset_allowances)
        error = TYPICAL_RESET_ERROR if self.run.get("gateset") is not None else 0
        return np.full(self.fit.sites.wiring.num_qubits, -np.log1p(-error / ERASING_READOUT_ERROR))

    @property
    def is_blind_to_paths(self) -> bool:
        """Whether real gates ran, and the fit has only a damping for each brick."""
        sites = self.fit.sites
        return ran_as_gates(self.run) and not (sites.has_gates or sites.wiring.is_global)

    @property
    def model(self) -> Spectrum:
        return self._model

    @functools.cached_property
    def models(self) -> list[Spectrum]:
        """The spectrum of each version of `noise`."""
        return [
            self._model,
            *(ModelSpectrum(self.fit.sites, row) for row in self.noise.logarithms[1:]),
        ]

    @functools.cached_property
    def versions(self) -> tuple[Spectrum, ...]:
        """The spectrum as it might have come out, for each version of `noise` but the first."""
        return tuple(_Version(self, k) for k in range(1, len(self.models)))

    @functools.cached_property
    def strength_influences(self) -> Floats:
        """By what share each circuit's scores say that all noise was stronger than in the fit."""
        return strength_influences(
            all_probes(self._as_run), self.fit.logarithms[0], len(self.shadow)
        )

    @functools.cached_property
    def _as_run(self) -> AsRun:
        return as_run(self._evened, self.fit.sites)

    @functools.cached_property
    def circuits(self) -> Circuits:
        """Those of its data."""
        return Circuits.of(self.shadow)

    def observe(self, letters: Letters) -> Observed:
        """Returns the own measurements of some supports. One call for all saves passes."""
        return self._direct.of(letters)

    def eigenvalues(self, letters: Letters, shift: int = 0) -> Floats:
        return self.version(0, letters, shift)

    def version(self, index: int, letters: Letters, shift: int) -> Floats:
        """Returns the eigenvalues of the calibration (index 0), or of another version."""
        observed = self.observe(letters)
        is_direct = self._suffices(observed)
        values = np.empty(len(letters))
        if not is_direct.all():
            values[~is_direct] = self.models[index].eigenvalues(letters[~is_direct], shift)
        if is_direct.any():
            dampings = np.exp(
                self._own_logarithms(letters[is_direct], observed.of(is_direct))[index]
            )
            values[is_direct] = self.ideal.eigenvalues(letters[is_direct], shift) * dampings
        return values

    def _own_logarithms(self, letters: Letters, observed: Observed) -> Floats:
        """Returns the log damping (versions, strings) that some strings' own measurements show."""
        supports, resets = letters.T != 0, self.fit.logarithms[:, self.fit.sites[Kind.RESET]]
        # A shift in the logarithm keeps a replicate positive.
        shifts = np.pad(observed.shifts / observed.means, ((1, 0), (0, 0)))
        own = np.log(observed.means) + shifts - resets @ supports
        own = np.vstack([own, own[[0, 0]]])
        own[MORE_RESET] += self.reset_step @ supports
        own[STRONGER] *= 1 + STRENGTH_STEP
        return own

    def ratios(self, letters: Letters, of_model: Callable[[Mask], Floats] | None = None) -> Floats:
        """Returns each other version's 1/f over the calibration's own, shape (versions, strings).

        Args:
            letters: The strings.
            of_model: Stands in for `model_ratios`, given which strings the model serves.
        """
        supports, inverse = distinct_rows((letters != 0).view(np.uint8))
        observed = self.observe(supports).of(inverse)
        is_direct = self._suffices(observed)
        ratios = np.empty((len(self.noise.logarithms) - 1, len(letters)))
        own = self._own_logarithms(letters[is_direct], observed.of(is_direct))
        ratios[:, is_direct] = np.exp(own[0] - own[1:])
        if (rest := ~is_direct).any():
            ratios[:, rest] = of_model(rest) if of_model else self.model_ratios(letters[rest])
        ratios[:, ~letters.any(axis=1)] = 1
        return ratios

    def model_ratios(self, letters: Letters) -> Floats:
        """Returns `ratios` by the model alone. Each takes many eigenvalues, so they are kept."""
        keys = [row.tobytes() for row in np.packbits(letters != 0, axis=1)]
        if unseen := {key: row for row, key in enumerate(keys) if key not in self._ratios}:
            strings, shift = letters[list(unseen.values())], self.wiring.num_qubits // 2
            values = np.array([each.eigenvalues(strings, shift) for each in self.models])
            values = np.maximum(values, SMALLEST_EIGENVALUE)
            self._ratios.update(zip(unseen, (values[0] / values[1:]).T))
        return np.array([self._ratios[key] for key in keys]).T

    def assess(self, letters: Letters, *, direct: bool, regions: bool = False) -> Assessment:
        """Says how far the eigenvalues of some supports can be trusted. It evaluates none.

        Args:
            letters: The strings or supports, shape (rows, qubits).
            direct: Whether the route takes `eigenvalues`, and not only the model.
            regions: Whether a row stands for the typical strings inside its support, as for a
                projector, and not for the one that fills it.

        Raises:
            ValueError: If the calibration cannot tell one of the eigenvalues from zero.
        """
        if (is_faint := letters[:, self._faint_qubits].any(axis=1)).any():
            raise _useless(letters[is_faint.argmax()])
        is_modelled = np.asarray(letters.any(axis=1))
        if direct:
            is_modelled &= ~self._suffices(self.observe(letters))
        residuals, warning = Residuals.zeros(len(letters)), None
        rows = np.flatnonzero(is_modelled)
        # Data of the calibration's size gives a string an error near 1/√(its own shots). A check
        # that leaves half of that hardly widens it.
        aims = np.minimum(0.5 * self.observe(letters[rows]).shots ** -0.5, _USELESS_ERROR)
        with progress_bar(len(rows), "checking the calibration", "support") as bar:
            for row, aim in zip(rows, aims):
                if diagnostics := self._diagnostics(np.flatnonzero(letters[row]), regions, aim):
                    if diagnostics.statistical_error > _USELESS_ERROR:
                        raise _useless(letters[row])
                    for whole, part in zip(residuals, diagnostics.residuals):
                        whole[..., row] = part[..., 0]
                warning = warning or _warning(diagnostics, letters[row])
                bar.update()
        return Assessment(residuals, warning)

    def _suffices(self, observed: Observed) -> Mask:
        """Says which supports are served from their own measurements."""
        is_suspect = self.fit.chi_squared > _SUSPECT_CHI_SQUARED
        fewest = _FEWEST_HITS_TO_OVERRULE if is_suspect else _FEWEST_DIRECT_HITS
        is_ample = (observed.hits >= fewest) & (observed.shots >= _FEWEST_DIRECT_SHOTS)
        is_ample &= not self.shadow.settings.is_designed  # Its means are not the ensemble's.
        return is_ample & (observed.errors < _SKEWING_ERROR * observed.means)

    def _diagnostics(self, positions: Integers, is_region: bool, aim: float) -> Diagnostics | None:
        key = positions.tobytes(), is_region
        if key not in self._checked:
            self._checked[key] = check_model(
                self._as_run, self.fit, positions, is_region=is_region, enough=aim
            )
        return self._checked[key]

    @functools.cached_property
    def _faint_qubits(self) -> Mask:
        """Which qubits were measured well, and show no signal."""
        singles = self.observe(np.eye(self.wiring.num_qubits, dtype=np.uint8))
        is_ample = (singles.hits >= _FEWEST_DIRECT_HITS) & (singles.shots >= _FEWEST_DIRECT_SHOTS)
        return is_ample & (_USELESS_ERROR * singles.means <= singles.errors)

    def served(self, shadow: Shadow) -> Shadow:
        """Returns data as the eigenvalues apply to it, or refuses it if its conditions differ."""
        check_alike(self.shadow, data_of(shadow).metadata)
        return evened(shadow, self.fit.offsets)

    def key(self) -> Hashable:
        conditions = conditions_of(data_of(self.shadow).metadata, self.wiring.qubits)
        return super().key(), self.shadow, repr(conditions), self.fit.offsets


class _Version(Spectrum):
    """One version of a calibrated spectrum."""

    def __init__(self, parent: CalibratedSpectrum, index: int) -> None:
        super().__init__(parent.wiring, parent.models[index].damping)
        self._parent, self._index = parent, index

    @property
    def model(self) -> Spectrum:
        return self._parent.models[self._index]

    def eigenvalues(self, letters: Letters, shift: int = 0) -> Floats:
        return self._parent.version(self._index, letters, shift)

    def key(self) -> Hashable:
        return self._parent.key(), self._index


def _subject(support: Letters) -> str:
    return f"the eigenvalue on the positions {brief(np.flatnonzero(support).tolist())}"


def _useless(support: Letters) -> ValueError:
    return ValueError(
        f"The calibration cannot vouch for {_subject(support)}: it cannot tell it from zero. "
        "Calibrate with more circuits, or avoid the noisiest qubits."
    )


def _warning(diagnostics: Diagnostics | None, support: Letters) -> str | None:
    """Returns the weightiest warning about a support that the model serves."""
    if diagnostics is None:
        return (
            f"The calibration cannot vouch for {_subject(support)}: its circuits hardly measured "
            "some of those qubits. Calibrate with more circuits, or at a lower depth."
        )
    (model_error,), (is_refuted,) = (
        diagnostics.residuals.errors,
        diagnostics.residuals.is_significant,
    )
    if diagnostics.is_erratic or (is_refuted and model_error > _SKEWING_ERROR):
        return (
            f"The calibration's local model, which serves {_subject(support)}, fits poorly there. "
            "The noise may not be local, or the calibration not of the all-zeros state."
        )
    # A model error that is mostly the noise of the probes is only an upper limit.
    if diagnostics.statistical_error > _SKEWING_ERROR or model_error > _USELESS_ERROR:
        error = max(diagnostics.statistical_error, model_error)
        return (
            f"The calibration knows {_subject(support)} only to {error:.0%}. "
            "Calibrate with more circuits."
        )
    return None
