"""The measurement channel and its inverse, each of which hands out the other."""

from __future__ import annotations

import functools
import math
from typing import Any, NamedTuple

import numpy as np

from cirq_shallow_shadows._base._archive import (
    Archive,
    ArchiveParts,
    Path,
    load_archive,
    save_archive,
)
from cirq_shallow_shadows._base._checks import as_integer, as_real, check_type
from cirq_shallow_shadows._base._facade import Facade, core_of, wrap
from cirq_shallow_shadows._base._json import JsonValue
from cirq_shallow_shadows._base._plain import from_plain, to_plain
from cirq_shallow_shadows._base._seeds import Seed
from cirq_shallow_shadows._base._type_table import stored_type
from cirq_shallow_shadows.channel._applying import apply_diagonal
from cirq_shallow_shadows.channel._noise import PauliNoise, damping_of
from cirq_shallow_shadows.ensembles._ensemble import Ensemble, ensemble_from_plain, wiring_of
from cirq_shallow_shadows.inversion._inverse import (
    FittedInverse,
    inverse_of,
    site_arrays,
    sites_from_archive,
)
from cirq_shallow_shadows.observables._parsing import Observable
from cirq_shallow_shadows.observables._pauli_input import read_string
from cirq_shallow_shadows.shadows._calibration_shots import CALIBRATED_VERSION
from cirq_shallow_shadows.walks._evaluation import (
    evaluate_scaled,
    pair_probabilities,
)
from cirq_shallow_shadows.walks._spectrum import Spectrum
from cirq_shallow_shadows.walks._walk import PAIR

# Of the files of channels and inverses: see docs/file-format.md.
_VERSION, _NEWEST_VERSION = 1, CALIBRATED_VERSION


class MeasurementChannel(JsonValue, Facade[Spectrum]):
    """The map M from a state to the mean of its snapshots. Paulis are its eigenvectors.

    A snapshot is the state `U†|b⟩` that a random circuit U and its outcome b stand for. By Lemma 1
    of the paper, a Pauli's eigenvalue t is the probability that a random circuit measures it.

    Args:
        ensemble: The ensemble of random circuits.
        noise: Makes this the exact channel of circuits with that noise.

    Examples:
        >>> qubits = cirq.LineQubit.range(100)
        >>> channel = css.MeasurementChannel(css.Brickwork(qubits, depth=2))
        >>> round(channel.eigenvalue(cirq.X(qubits[7])), 12)
        0.104
    """

    def __init__(self, ensemble: Ensemble, *, noise: PauliNoise | None = None) -> None:
        check_type("ensemble", ensemble, Ensemble)
        if noise is not None:
            check_type("noise", noise, PauliNoise)
        self._ensemble, self._noise = ensemble, noise
        wiring = wiring_of(ensemble)
        self._core = Spectrum(wiring, None if noise is None else damping_of(noise, wiring))

    @property
    def ensemble(self) -> Ensemble:
        """The ensemble that the channel belongs to."""
        return self._ensemble

    @property
    def noise(self) -> PauliNoise | None:
        """The noise that the channel was given."""
        return self._noise

    def eigenvalue(self, pauli: Observable) -> float:
        """Returns the probability t that a random circuit measures a Pauli string, exactly.

        By Lemma 1 of the paper, M(P) = t·P. It depends only on the string's support, the qubits on
        which it is not I. Noise damps it to a smaller eigenvalue f, which is then returned.

        Raises:
            ValueError: If t is too small for a float, as from about 650 qubits of support.
        """
        support = read_string(pauli, self._core.wiring.positions) != 0
        return evaluate_scaled(self._core.walk(), support[None].astype(np.uint8)).item()

    def pair_probability(self, p: Observable, q: Observable) -> float:
        """Returns the probability τ that a random circuit measures two Pauli strings at once.

        Under noise it is damped as their product is, which is what the second moment needs. The
        paper computes τ in Lemma 5 and Corollary 6.
        """
        first, second = (read_string(pauli, self._core.wiring.positions)[None] for pauli in (p, q))
        return pair_probabilities(self._core.walk(PAIR), first, second).item()

    def mps(self) -> Any:
        """Returns the eigenvalues as a quimb `MatrixProductState` with one site for each qubit.

        Index 0 of a site stands for the identity, and 1 for any other letter. The bond dimension
        between first-layer bricks is 2^(depth - 1), and the MPS of a ring is cyclic. This is
        Lemma 2 of the paper.
        """
        return self._core.mps().to_quimb()

    def apply(self, observable: Observable) -> Any:
        """Returns M(O): a `cirq.PauliSum` for Paulis, and otherwise a quimb MPO."""
        return apply_diagonal(observable, self._core.wiring, self._core.eigenvalues, self._core.mps)

    def inverse(
        self, tolerance: float = 1e-3, *, max_bond: int | None = None, seed: Seed = None
    ) -> InverseChannel:
        """Returns an MPS v of small bond dimension with `|t·v - 1| ≤ tolerance` for every Pauli.

        It is exact at depths 0 and 1 and for `GlobalClifford`. A fit is kept, and the same call
        returns it again.

        Args:
            tolerance: The aim for the largest error.
            max_bond: Limits the bond dimension between first-layer bricks.
            seed: Fixes the supports that the fit samples. None is the same as 0.

        Warns:
            UnreliableEstimateWarning: If the tolerance was missed. The best fit is returned, with
                `converged` False.
        """
        if not 0 < as_real("tolerance", tolerance) < math.inf:
            raise ValueError(f"tolerance must be positive and finite, got {tolerance}.")
        if max_bond is not None:
            max_bond = as_integer("max_bond", max_bond, minimum=1)
        fit = inverse_of(self._core, float(tolerance), max_bond, 0 if seed is None else seed)
        return _inverse_channel(self, fit)

    def save(self, path: Path) -> None:
        """Writes one file. A file already there is replaced only on success."""
        save_archive(path, "channel", _VERSION, *self._archive_parts_())

    @classmethod
    def load(cls, path: Path) -> MeasurementChannel:
        """Reads a file that `save` wrote, of a calibrated channel too.

        Raises:
            ValueError: If the file is truncated, corrupt, of another kind, or of a newer version.
        """
        with load_archive(path, "channel", _NEWEST_VERSION) as archive:
            return cls._from_archive_(archive)

    def _archive_parts_(self) -> ArchiveParts:
        header: dict[str, Any] = {"ensemble": self._ensemble._to_plain_()}
        if self._noise is not None:
            header["noise"] = to_plain(
                {"two_qubit": self._noise.two_qubit, "readout": self._noise.readout}
            )
        return ArchiveParts(header, {})

    @classmethod
    def _from_archive_(cls, archive: Archive) -> MeasurementChannel:
        header = archive.header
        if "calibration" in header:
            calibrated: MeasurementChannel = stored_type("CalibratedChannel")._from_archive_(
                archive
            )
            return calibrated
        noise = PauliNoise(**from_plain(header["noise"])) if "noise" in header else None
        return MeasurementChannel(ensemble_from_plain(header["ensemble"]), noise=noise)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, MeasurementChannel):
            return NotImplemented
        return self._core == spectrum_of(other)

    def __hash__(self) -> int:
        return hash(self._core)

    def _json_fields(self) -> dict[str, Any]:
        return {"ensemble": self._ensemble, "noise": self._noise}

    def __repr__(self) -> str:
        noise = "" if self._noise is None else f", noise={self._noise!r}"
        return f"cirq_shallow_shadows.MeasurementChannel({self._ensemble!r}{noise})"

    def __str__(self) -> str:
        return f"MeasurementChannel ({self._ensemble}{', noisy' if self._core.damping else ''})"


class _Inverted(NamedTuple):
    channel: MeasurementChannel
    fit: FittedInverse


class InverseChannel(Facade[_Inverted]):
    """An MPS v with t·v ≈ 1 for every Pauli. Get one from `MeasurementChannel.inverse`, or `load`.

    Examples:
        >>> qubits = cirq.LineQubit.range(30)
        >>> inverse = css.MeasurementChannel(css.Brickwork(qubits, depth=2)).inverse(1e-6)
        >>> inverse.converged, round(inverse.eigenvalue(cirq.X(qubits[0])) * 0.104, 5)
        (True, 1.0)
    """

    def __init__(self) -> None:
        raise TypeError("Use MeasurementChannel.inverse, or InverseChannel.load.")

    @property
    def channel(self) -> MeasurementChannel:
        """The channel that is inverted."""
        return self._core.channel

    @property
    def ensemble(self) -> Ensemble:
        """The channel's ensemble."""
        return self.channel.ensemble

    @property
    def max_error(self) -> float:
        """The largest `|t·v - 1|` that was found.

        It is exact if supports fall into at most 2^22 classes: up to 44 qubits with uniform bricks,
        and 22 with a fixed gate. Beyond that it comes from a search independent of the fit.
        """
        return self._core.fit.max_error

    @property
    def converged(self) -> bool:
        """Whether `max_error` is within the tolerance that was asked for."""
        return self._core.fit.converged

    @property
    def cost(self) -> float:
        """The herald √Σ(t·v - 1)² over all 2^n supports, which bounds every single error.

        It is the cost C of the paper's Algorithm 1, but that C counts supports only once if they
        touch the same first-layer bricks.
        """
        return self._core.fit.cost

    @property
    def history(self) -> tuple[float, ...]:
        """The cost after each sweep, or rise in bond dimension, that lowered the largest error."""
        return self._core.fit.history

    def eigenvalue(self, pauli: Observable) -> float:
        """Returns v ≈ 1/t for a Pauli string."""
        letters = read_string(pauli, wiring_of(self.ensemble).positions)
        return self._core.fit.scaled(letters[None]).item()

    def mps(self) -> Any:
        """Returns v as a quimb `MatrixProductState`, indexed like `MeasurementChannel.mps`."""
        return self._core.fit.mps().to_quimb()

    def apply(self, observable: Observable) -> Any:
        """Returns M⁻¹(O): a `cirq.PauliSum` for Paulis, and otherwise a quimb MPO.

        For a snapshot's own estimate of the state, pass `Projector(shadow.snapshot(i))`.
        """
        fit = self._core.fit
        return apply_diagonal(observable, fit.spectrum.wiring, fit.eigenvalues, fit.mps)

    def save(self, path: Path) -> None:
        """Writes one file, with the channel. A file already there is replaced only on success."""
        (header, arrays), fit = self.channel._archive_parts_(), self._core.fit
        header |= {"tolerance": fit.tolerance, "max_error": fit.max_error, "history": fit.history}
        save_archive(path, "inverse", _VERSION, header, arrays | site_arrays(fit))

    @classmethod
    def load(cls, path: Path) -> InverseChannel:
        """Reads a file that `save` wrote.

        Raises:
            ValueError: If the file is truncated, corrupt, of another kind, or of a newer version.
        """
        with load_archive(path, "inverse", _NEWEST_VERSION) as archive:
            header, channel = archive.header, MeasurementChannel._from_archive_(archive)
            model = spectrum_of(channel).model
            errors = float(header["tolerance"]), float(header["max_error"])
            if not (history := tuple(map(float, header["history"]))):
                raise ValueError("it has no cost")
            fit = FittedInverse(model, [sites_from_archive(archive, model)], *errors, history)
        return wrap(cls, _Inverted(channel, fit))

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, InverseChannel):
            return NotImplemented
        ours, theirs = self._core.fit.steps[-1], fit_of(other).steps[-1]
        return self.channel == other.channel and all(map(np.array_equal, ours, theirs))

    def __hash__(self) -> int:
        return hash(self.channel)

    def __repr__(self) -> str:
        bond = self._core.fit.bond
        return f"<InverseChannel ({self.ensemble}): bond {bond}, max_error {self.max_error:.2g}>"


@functools.lru_cache(maxsize=32)
def _inverse_channel(channel: MeasurementChannel, fit: FittedInverse) -> InverseChannel:
    return wrap(InverseChannel, _Inverted(channel, fit))


def spectrum_of(channel: MeasurementChannel) -> Spectrum:
    """Returns the eigenvalues behind a channel."""
    return core_of(channel)


def fit_of(inverse: InverseChannel) -> FittedInverse:
    """Returns the MPS and the herald behind an inverse."""
    return core_of(inverse).fit


def channel_for(ensemble: Ensemble, channel: MeasurementChannel | None) -> MeasurementChannel:
    """Returns the channel that a user passed, or the ideal one."""
    if channel is None:
        return MeasurementChannel(ensemble)
    check_type("channel", channel, MeasurementChannel)
    if channel.ensemble != ensemble:
        raise ValueError(
            f"The channel belongs to another ensemble: {channel.ensemble!r}, not {ensemble!r}."
        )
    return channel
