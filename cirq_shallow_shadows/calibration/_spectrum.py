"""The eigenvalues that a calibration serves, and how far it vouches for them."""

from __future__ import annotations

import functools
import math
from collections.abc import Hashable

import numpy as np

from cirq_shallow_shadows._base._arrays import Array
from cirq_shallow_shadows._base._checks import brief
from cirq_shallow_shadows.calibration._conditions import check_alike, conditions_of
from cirq_shallow_shadows.calibration._direct import DirectDampings, Observed
from cirq_shallow_shadows.calibration._noise_fit import Model
from cirq_shallow_shadows.ensembles._ensemble import wiring_of
from cirq_shallow_shadows.shadows._shadow import Shadow, data_of
from cirq_shallow_shadows.walks._spectrum import Spectrum

# A support is served directly if it is this small, and was measured this often.
_LARGEST_DIRECT, _DIRECT_HITS, _DIRECT_SHOTS = 4, 30, 300
# Relative errors of an eigenvalue from which it warns, and from which it is refused.
_DOUBTFUL, _USELESS = 0.15, 0.4


class CalibratedSpectrum(Spectrum):
    """The eigenvalues that a shadow of the zero state shows. It is a `CalibratedChannel`'s core."""

    def __init__(self, shadow: Shadow, fit: Model) -> None:
        wiring = wiring_of(shadow.ensemble)
        self.shadow, self.fit = shadow, fit
        self.models = [Spectrum.damped(wiring, np.exp(row)) for row in fit.logarithms]
        self._measured = DirectDampings(shadow)
        super().__init__(wiring, self.models[0].damping)

    @property
    def model(self) -> Spectrum:
        return self.models[0]

    @functools.cached_property
    def replicates(self) -> tuple[Spectrum, ...]:
        return tuple(_Replicate(self, k) for k in range(1, len(self.models)))

    def eigenvalues(self, letters: Array, shift: int = 0) -> Array:
        return self.version(0, letters, shift)

    def version(self, index: int, letters: Array, shift: int) -> Array:
        """Returns the eigenvalues of the calibration (index 0), or of one of its replicates."""
        rows, observed = self._direct(letters)
        values, others = np.empty(len(letters)), np.setdiff1d(np.arange(len(letters)), rows)
        values[others] = self.models[index].eigenvalues(letters[others], shift)
        # A shift in the logarithm keeps a replicate positive.
        ratios = observed.shifts[index - 1] / observed.means if index else 0
        chances = self.ideal.eigenvalues(letters[rows], shift)
        values[rows] = chances * observed.means * np.exp(ratios)
        return values

    def _direct(self, letters: Array, *, even_if_faint: bool = False) -> tuple[Array, Observed]:
        """Returns the rows that are served directly, and what was observed of them."""
        weights = np.count_nonzero(letters, axis=1)
        rows = np.flatnonzero((weights > 0) & (weights <= _LARGEST_DIRECT))
        observed = self._measured.of(letters[rows])
        served = (observed.hits >= _DIRECT_HITS) & (observed.shots >= _DIRECT_SHOTS)
        if not even_if_faint:
            served &= _USELESS * observed.means > observed.errors
        return rows[served], observed.of(served)

    def doubt(self, letters: Array, *, direct: bool) -> str | None:
        if not len(letters):
            return None
        rows, observed = self._direct(letters, even_if_faint=True)
        rows, observed = (rows, observed) if direct else (rows[:0], observed.of(slice(0)))
        modelled, size = np.setdiff1d(np.arange(len(letters)), rows), letters.shape[1] // 2
        errors = np.zeros(len(letters))
        errors[rows] = observed.errors / np.maximum(observed.means, 1e-9)
        values = [model.eigenvalues(letters[modelled], size) for model in self.models[1:]]
        errors[modelled] = np.log(np.maximum(values, 1e-300)).std(axis=0)
        errors[letters[:, self._faint].any(axis=1)] = math.inf
        positions = np.flatnonzero(letters[errors.argmax()]).tolist()
        subject = f"the eigenvalue on the positions {brief(positions)}"
        if errors.max() > _USELESS:
            raise ValueError(
                f"The calibration cannot vouch for {subject}: it cannot tell it from zero. "
                "Calibrate with more circuits, or avoid the noisiest qubits."
            )
        if errors.max() > _DOUBTFUL:
            return (
                f"The calibration knows {subject} only to {errors.max():.0%}. Take more circuits."
            )
        if self.fit.is_poor and letters[modelled].any():
            return (
                f"Large supports rest on the calibration's local model, which fits poorly (χ² of "
                f"{self.fit.chi_squared:.1f}, misfit {self.fit.misfit:.1%}). "
                "The noise may not be local."
            )
        return None

    @functools.cached_property
    def _faint(self) -> Array:
        """The qubits that were measured well, and show no signal."""
        rows, observed = self._direct(
            np.eye(self.wiring.num_qubits, dtype=np.uint8), even_if_faint=True
        )
        return np.asarray(rows[_USELESS * observed.means <= observed.errors])

    def check_serves(self, shadow: Shadow) -> None:
        check_alike(self.shadow, data_of(shadow).metadata)

    def key(self) -> Hashable:
        conditions = conditions_of(data_of(self.shadow).metadata, self.wiring.qubits)
        return super().key(), self.shadow, repr(conditions)


class _Replicate(Spectrum):
    def __init__(self, parent: CalibratedSpectrum, index: int) -> None:
        super().__init__(parent.wiring, parent.models[index].damping)
        self._parent, self._index = parent, index

    @property
    def model(self) -> Spectrum:
        return self._parent.models[self._index]

    def eigenvalues(self, letters: Array, shift: int = 0) -> Array:
        return self._parent.version(self._index, letters, shift)
