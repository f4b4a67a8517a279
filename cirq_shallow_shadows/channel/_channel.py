"""The measurement channel of an ensemble."""

from __future__ import annotations

import math
import sys
from typing import TYPE_CHECKING, Any

import numpy as np

from cirq_shallow_shadows._base._archive import Archive, Path, load_archive, save_archive
from cirq_shallow_shadows._base._arrays import Array
from cirq_shallow_shadows._base._checks import as_integer, as_real, check_type
from cirq_shallow_shadows._base._json import JsonValue
from cirq_shallow_shadows._base._plain import from_plain, to_plain
from cirq_shallow_shadows._base._seeds import Seed, stream_of
from cirq_shallow_shadows._base._warnings import warn
from cirq_shallow_shadows.channel._applying import apply_diagonal
from cirq_shallow_shadows.channel._noise import PauliNoise
from cirq_shallow_shadows.ensembles._ensemble import Ensemble
from cirq_shallow_shadows.ensembles._storage import ensemble_from_plain, ensemble_to_plain
from cirq_shallow_shadows.observables._parsing import Observable
from cirq_shallow_shadows.observables._pauli_input import read_string
from cirq_shallow_shadows.tensors._block_mps import BlockMPS, identity_and_rest
from cirq_shallow_shadows.walks._evaluation import (
    chain_of,
    evaluate,
    evaluate_scaled,
    pair_probabilities,
)
from cirq_shallow_shadows.walks._walk import PAIR, SINGLE, Damping, Walk

if TYPE_CHECKING:
    from cirq_shallow_shadows.channel._inverse import InverseChannel

_VERSION = 1


class MeasurementChannel(JsonValue):
    """The map M from a state to the mean of its snapshots. Paulis are its eigenvectors.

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
        self._damping = None if noise is None else noise._damping(ensemble)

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

        It depends on the string's support alone. Under noise it is the damped f.

        Raises:
            ValueError: If t is too small for a float, as from about 650 qubits of support.
        """
        support = read_string(pauli, self._ensemble._positions) != 0
        (mantissa,), (exponent,) = evaluate_scaled(self._walk(), support[None].astype(np.uint8))
        return as_float(mantissa, exponent)

    def pair_probability(self, p: Observable, q: Observable) -> float:
        """Returns the probability τ that a random circuit measures two Pauli strings at once.

        Under noise it is damped as their product is, which is what the second moment needs.
        """
        first, second = (read_string(pauli, self._ensemble._positions)[None] for pauli in (p, q))
        (mantissa,), (exponent,) = pair_probabilities(self._walk(PAIR), first, second)
        return as_float(mantissa, exponent)

    def mps(self) -> Any:
        """Returns the eigenvalues as a quimb `MatrixProductState` with one site for each qubit.

        Index 0 of a site stands for the identity, and 1 for any other letter. The bond between
        first-layer bricks is 2^(depth - 1), and the MPS of a ring is cyclic.
        """
        return self._mps().to_quimb()

    def apply(self, observable: Observable) -> Any:
        """Returns M(O): a `cirq.PauliSum` for Paulis, and otherwise a quimb MPO."""
        return apply_diagonal(observable, self._ensemble, self._eigenvalues, self._mps)

    def inverse(
        self, tolerance: float = 1e-3, *, max_bond: int | None = None, seed: Seed = None
    ) -> InverseChannel:
        """Returns an MPS v of small bond with |t·v - 1| ≤ `tolerance` for every Pauli.

        It is exact at depths 0 and 1 and for `GlobalClifford`. A fit is kept, and the same call
        returns it again.

        Args:
            tolerance: The aim for the largest error.
            max_bond: Limits the bond between first-layer bricks.
            seed: Fixes the supports that the fit samples. None is the same as 0.

        Warns:
            UnreliableEstimateWarning: If the tolerance was missed. The best fit is returned, with
                `converged` False.
        """
        from cirq_shallow_shadows.channel._inverse import fitted_inverse

        if not 0 < as_real("tolerance", tolerance) < math.inf:
            raise ValueError(f"tolerance must be positive and finite, got {tolerance}.")
        if max_bond is not None:
            max_bond = as_integer("max_bond", max_bond, minimum=1)
        stream = stream_of(0 if seed is None else seed)
        inverse = fitted_inverse(self, float(tolerance), max_bond, stream)
        if not inverse.converged:
            advice = "Raise max_bond or the tolerance" if max_bond else "Raise the tolerance"
            warn(
                f"The inverse did not converge: its largest error is {inverse.max_error:.2g}, "
                f"above the tolerance {tolerance:.2g}. {advice}, or mind each bias_bound."
            )
        return inverse

    def save(self, path: Path) -> None:
        """Writes one file. A file already there is replaced only on success."""
        save_archive(path, "channel", _VERSION, *self._stored())

    @classmethod
    def load(cls, path: Path) -> MeasurementChannel:
        """Reads a file that `save` wrote, of a calibrated channel too.

        Raises:
            ValueError: If the file is truncated, corrupt, of another kind, or of a newer version.
        """
        with load_archive(path, "channel", _VERSION) as archive:
            return cls._from_archive(archive)

    @staticmethod
    def _damped(ensemble: Ensemble, factors: Array) -> MeasurementChannel:
        """Returns the channel with a damping for each brick and then each readout."""
        channel = MeasurementChannel(ensemble)
        channel._damping = Damping.of(*np.split(factors, [len(ensemble._pairs)]))
        return channel

    @property
    def _model(self) -> MeasurementChannel:
        """The channel for routes that meet supports of any size. A calibration has its own."""
        return self

    def _walk(self, num_classes: int = SINGLE, two_shots: bool = False) -> Walk:
        return Walk(self._ensemble, num_classes, self._damping, two_shots and bool(self._damping))

    def _eigenvalues(self, letters: Array, shift: int = 0) -> Array:
        """Returns 2^shift times the eigenvalues of strings or supports (rows, qubits)."""
        return evaluate(self._walk(), (letters != 0).view(np.uint8), shift)

    def _table(self, positions: Array) -> Array:
        """Returns the eigenvalues of all 4^k strings on some positions, by packed letters."""
        return by_letters(self._eigenvalues(supports_within(positions, len(self._ensemble.qubits))))

    def _mps(self) -> BlockMPS:
        if self._ensemble.layers is not None:
            return chain_of(self._walk()).mps()
        size = len(self._ensemble.qubits)
        (scaled,) = self._eigenvalues(np.ones((1, size)), size)
        return identity_and_rest(size, as_float(scaled, -size))

    def _stored(self) -> tuple[dict[str, Any], dict[str, Array]]:
        header: dict[str, Any] = {"ensemble": ensemble_to_plain(self._ensemble)}
        if self._noise is not None:
            header["noise"] = to_plain(
                {"two_qubit": self._noise.two_qubit, "readout": self._noise.readout}
            )
        return header, {}

    @classmethod
    def _from_archive(cls, archive: Archive) -> MeasurementChannel:
        header = archive.header
        if "calibration" in header:  # Its class comes later in the order of imports.
            readers = (
                getattr(each, "_from_calibration", None)
                for each in MeasurementChannel.__subclasses__()
            )
            calibrated: MeasurementChannel = next(filter(None, readers))(archive)
            return calibrated
        noise = PauliNoise(**from_plain(header["noise"])) if "noise" in header else None
        return MeasurementChannel(ensemble_from_plain(header["ensemble"]), noise=noise)

    def _identity(self) -> tuple[Any, ...]:
        return self._ensemble, self._damping

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, MeasurementChannel):
            return NotImplemented
        return self._identity() == other._identity()

    def __hash__(self) -> int:
        return hash(self._identity())

    def _json_fields(self) -> dict[str, Any]:
        return {"ensemble": self._ensemble, "noise": self._noise}

    def __repr__(self) -> str:
        noise = "" if self._noise is None else f", noise={self._noise!r}"
        return f"cirq_shallow_shadows.MeasurementChannel({self._ensemble!r}{noise})"

    def __str__(self) -> str:
        return f"MeasurementChannel ({self._ensemble}{', noisy' if self._damping else ''})"


def supports_within(positions: Array, num_qubits: int) -> Array:
    """Lists the supports on some positions. Bit j of a row's number is the j-th position."""
    supports = np.zeros((2 ** len(positions), num_qubits), np.uint8)
    supports[:, positions] = (np.arange(len(supports))[:, None] >> np.arange(len(positions))) & 1
    return supports


def by_letters(table: Array) -> Array:
    """Spreads values on `supports_within` over all strings, indexed by packed letters."""
    size = len(table).bit_length() - 1
    return np.asarray(table.reshape((2,) * size)[np.ix_(*[[0, 1, 1, 1]] * size)].ravel())


def as_float(mantissa: float, exponent: int) -> float:
    """Returns mantissa · 2^exponent, and never a zero or an infinity that is not the true value."""
    digits = math.log10(abs(mantissa)) + exponent * math.log10(2) if mantissa else 0
    if not sys.float_info.min_10_exp <= digits <= sys.float_info.max_10_exp:
        raise ValueError(f"The value is about 1e{digits:.0f}, outside the range of a float.")
    return math.ldexp(mantissa, int(exponent))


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
