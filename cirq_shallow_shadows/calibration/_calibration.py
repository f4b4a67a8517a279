"""The channel as it is learned from a shadow of the all-zeros state."""

from __future__ import annotations

import functools
import math
from collections.abc import Hashable
from typing import Any, Self

import numpy as np

from cirq_shallow_shadows._base._archive import Archive
from cirq_shallow_shadows._base._arrays import Array, distinct_rows
from cirq_shallow_shadows._base._checks import brief, check_type
from cirq_shallow_shadows._base._warnings import warn
from cirq_shallow_shadows.calibration import _noise_fit
from cirq_shallow_shadows.calibration._noise_fit import NUM_REPLICATES, Model, Observed
from cirq_shallow_shadows.channel._channel import MeasurementChannel
from cirq_shallow_shadows.cliffords._paulis import X, Y, Z
from cirq_shallow_shadows.ensembles._ensemble import wiring_of
from cirq_shallow_shadows.observables._parsing import Observable
from cirq_shallow_shadows.observables._pauli_input import read_string
from cirq_shallow_shadows.shadows._joining import runs_of
from cirq_shallow_shadows.shadows._shadow import Shadow, data_of
from cirq_shallow_shadows.tensors._scaled import as_float
from cirq_shallow_shadows.walks._spectrum import Spectrum

_FEWEST_CIRCUITS = 2 * NUM_REPLICATES
# A support is served directly if it is this small, and was measured this often.
_LARGEST_DIRECT, _DIRECT_HITS, _DIRECT_SHOTS = 4, 30, 300
# Relative errors of an eigenvalue from which it warns, and from which it is refused.
_DOUBTFUL, _USELESS = 0.15, 0.4
_PLAIN = 6


class CalibratedSpectrum(Spectrum):
    """The eigenvalues that a shadow of the zero state shows. It is a `CalibratedChannel`'s core."""

    def __init__(self, shadow: Shadow, fit: Model) -> None:
        wiring = wiring_of(shadow.ensemble)
        self.shadow, self.fit = shadow, fit
        self.models = [Spectrum.damped(wiring, np.exp(row)) for row in fit.logarithms]
        self._observed: dict[bytes, Observed] = {}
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
        strings = Z * (letters[rows] != 0).view(np.uint8)
        unseen = distinct_rows(strings[[row.tobytes() not in self._observed for row in strings]])[0]
        if len(unseen):
            fresh = _noise_fit.observe(self.shadow, unseen)
            self._observed |= {
                row.tobytes(): fresh.of(slice(k, k + 1)) for k, row in enumerate(unseen)
            }
        empty = Observed(np.empty(0), np.empty((NUM_REPLICATES, 0)), np.empty(0), np.empty(0))
        parts = zip(empty, *(self._observed[row.tobytes()] for row in strings))
        observed = Observed(*(np.concatenate(arrays, axis=-1) for arrays in parts))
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
        ours = _conditions(self.shadow)[0]
        for theirs in _conditions(shadow):
            for name, value in theirs.items():
                if value != ours[name]:
                    raise ValueError(
                        f"The calibration was taken with another {name}: {ours[name]!r}, where the "
                        f"shadow has {value!r}. Calibrate as the data was collected."
                    )

    def key(self) -> Hashable:
        return super().key(), self.shadow, repr(_conditions(self.shadow))


class CalibratedChannel(MeasurementChannel):
    """A noisy channel that `calibrate` learned. It works wherever a channel does."""

    _core: CalibratedSpectrum

    def __init__(self, shadow: Shadow, model: Model) -> None:
        super().__init__(shadow.ensemble)
        self._core = CalibratedSpectrum(shadow, model)

    @property
    def chi_squared(self) -> float:
        """The local model's χ² for each degree of freedom. It is near 1 if the model fits."""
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
            UnreliableEstimateWarning: If it can tell f only roughly.
        """
        letters = read_string(pauli, self._core.wiring.positions)[None]
        if doubt := self._core.doubt(letters, direct=True):
            warn(doubt)
        size = self._core.wiring.num_qubits // 2
        return as_float(self._core.eigenvalues(letters, size)[0], -size)

    def _archive_parts_(self) -> tuple[dict[str, Any], dict[str, Array]]:
        header, arrays = self._core.shadow._archive_parts_()
        header["calibration"] = {k: v for k, v in vars(self._core.fit).items() if k != "logarithms"}
        return header, arrays | {"model": self._core.fit.logarithms}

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


class _Replicate(Spectrum):
    def __init__(self, parent: CalibratedSpectrum, index: int) -> None:
        super().__init__(parent.wiring, parent.models[index].damping)
        self._parent, self._index = parent, index

    @property
    def model(self) -> Spectrum:
        return self._parent.models[self._index]

    def eigenvalues(self, letters: Array, shift: int = 0) -> Array:
        return self._parent.version(self._index, letters, shift)


def _conditions(shadow: Shadow) -> list[dict[str, Any]]:
    """Returns, for each run in a shadow, what decides the noise that it met."""
    conditions = []
    for run in runs_of(data_of(shadow).metadata):
        placement = run.get("placement")
        if isinstance(placement, dict):  # Ancillas do not matter.
            placement = [placement.get(qubit) for qubit in shadow.ensemble.qubits]
        others = {name: run.get(name) for name in ("form", "gateset", "processor")}
        conditions.append({"placement": placement, **others})
    return conditions


def calibrate(shadow: Shadow) -> CalibratedChannel:
    """Learns the noisy channel from a shadow of the all-zeros state.

    Pauli terms on up to four qubits are served by their own measured damping. All else goes through
    a fitted model with one damping for each brick and each readout, whose fit the result reports
    as `chi_squared` and `misfit`. The calibration's uncertainty becomes part of each `stderr`.

    The noise must not depend on the gates of layer 0, nor drift between calibration and data.
    Errors in preparing the zeros count as measurement errors.

    Args:
        shadow: Data of the empty circuit, taken with the same ensemble, placement, form and
            gateset as the data to correct. It is kept inside the result.

    Returns:
        A `MeasurementChannel`, to pass as `channel=`.

    Raises:
        ValueError: If the data is plainly not of the zero state, or is too little.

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
    if len(shadow) < _FEWEST_CIRCUITS:
        raise ValueError(
            f"Calibration needs at least {_FEWEST_CIRCUITS} circuits, got {len(shadow)}."
        )
    first, *others = _conditions(shadow)
    if any(other != first for other in others):
        raise ValueError(
            "The shadow joins runs of different placement, form, gateset or processor."
        )
    supports = _noise_fit.probe_supports(shadow.ensemble)
    observed = _noise_fit.observe(shadow, supports)
    kept = observed.hits >= _noise_fit.FEWEST_HITS
    if not kept[: supports.shape[1]].all():
        raise ValueError(
            f"The {len(shadow)} circuits hardly measured some of the qubits. Calibrate with more "
            "circuits, or at a lower depth."
        )
    supports, observed = supports[kept], observed.of(kept)
    _check_zero_state(shadow, supports, observed)
    return CalibratedChannel(shadow, _noise_fit.fit_model(shadow.ensemble, supports, observed))


def _check_zero_state(shadow: Shadow, supports: Array, observed: Observed) -> None:
    qubits, size = shadow.ensemble.qubits, supports.shape[1]
    singles, signs = observed.of(slice(size)), []
    margins = _PLAIN * np.maximum(observed.errors, observed.shots**-0.5)
    for k in np.flatnonzero(singles.means < -margins[:size]):
        signs.append(f"Z on {qubits[k]} reads {singles.means[k]:.2f}")
    for name, letter in ("X", X), ("Y", Y):
        across = _noise_fit.observe(shadow, letter * np.eye(size, dtype=np.uint8))
        limits = 0.1 + _PLAIN * np.maximum(across.errors, across.shots**-0.5)
        for k in np.flatnonzero(np.abs(across.means) > limits):
            signs.append(f"{name} on {qubits[k]} reads {across.means[k]:.2f}")
    # Local noise damps a string at least about as much as any one of its qubits.
    weakest = np.where(supports, singles.means, np.inf).argmin(axis=1)
    if (observed.means - singles.means[weakest] > 0.2 + np.hypot(margins, margins[weakest])).any():
        signs.append("qubits that read as random are correlated")
    if singles.means.mean() < 3 * np.linalg.norm(singles.errors) / size:
        signs.append(f"Z reads {singles.means.mean():.2f} on average")
    if signs:
        raise ValueError(
            f"The calibration data is not of the all-zeros state, or noise has erased it: "
            f"{signs[0]}. Collect it with an empty circuit."
        )
