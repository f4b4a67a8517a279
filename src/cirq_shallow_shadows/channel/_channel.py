"""The measurement channel of an ensemble."""

from __future__ import annotations

import math
import sys
from typing import Any

import numpy as np

from cirq_shallow_shadows._base._arrays import Array
from cirq_shallow_shadows._base._checks import check_type
from cirq_shallow_shadows.channel._block_mps import BlockMPS, blocks_in_order
from cirq_shallow_shadows.channel._evaluation import chain_of, evaluate, evaluate_scaled
from cirq_shallow_shadows.channel._walk import SINGLE, Walk
from cirq_shallow_shadows.ensembles._ensemble import Ensemble
from cirq_shallow_shadows.observables._parsing import Observable
from cirq_shallow_shadows.observables._pauli_input import read_string


class MeasurementChannel:
    """The map M from a state to the mean of its snapshots. Paulis are its eigenvectors.

    Args:
        ensemble: The ensemble of random circuits.

    Examples:
        >>> qubits = cirq.LineQubit.range(100)
        >>> channel = css.MeasurementChannel(css.Brickwork(qubits, depth=2))
        >>> round(channel.eigenvalue(cirq.X(qubits[7])), 12)
        0.104
    """

    def __init__(self, ensemble: Ensemble) -> None:
        check_type("ensemble", ensemble, Ensemble)
        self._ensemble = ensemble

    @property
    def ensemble(self) -> Ensemble:
        """The ensemble that the channel belongs to."""
        return self._ensemble

    def eigenvalue(self, pauli: Observable) -> float:
        """Returns the probability t that a random circuit measures a Pauli string, exactly.

        It depends on the string's support alone.

        Raises:
            ValueError: If t is too small for a float, as from about 650 qubits of support.
        """
        support = read_string(pauli, self._ensemble._positions) != 0
        (mantissa,), (exponent,) = evaluate_scaled(self._walk(), support[None].astype(np.uint8))
        return as_float(mantissa, exponent)

    def mps(self) -> Any:
        """Returns the eigenvalues as a quimb `MatrixProductState` with one site for each qubit.

        Index 0 of a site stands for the identity, and 1 for any other letter. The bond between
        first-layer bricks is 2^(depth - 1), and the MPS of a ring is cyclic.
        """
        return self._mps().to_quimb()

    def _walk(self, num_classes: int = SINGLE) -> Walk:
        return Walk(self._ensemble, num_classes)

    def _eigenvalues(self, letters: Array, shift: int = 0) -> Array:
        """Returns 2^shift times the eigenvalues of strings or supports (rows, qubits)."""
        return evaluate(self._walk(), (letters != 0).view(np.uint8), shift)

    def _mps(self) -> BlockMPS:
        if self._ensemble.layers is not None:
            return chain_of(self._walk()).mps()
        size = len(self._ensemble.qubits)
        (scaled,) = self._eigenvalues(np.ones((1, size)), size)
        return identity_and_rest(size, scaled, -size)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, MeasurementChannel):
            return NotImplemented
        return self._ensemble == other._ensemble

    def __hash__(self) -> int:
        return hash(self._ensemble)

    def __repr__(self) -> str:
        return f"cirq_shallow_shadows.MeasurementChannel({self._ensemble!r})"

    def __str__(self) -> str:
        return f"MeasurementChannel ({self._ensemble})"


def as_float(mantissa: float, exponent: int) -> float:
    """Returns mantissa · 2^exponent, and never a zero or an infinity that is not the true value."""
    digits = math.log10(abs(mantissa)) + exponent * math.log10(2) if mantissa else 0
    if not sys.float_info.min_10_exp <= digits <= sys.float_info.max_10_exp:
        raise ValueError(f"The value is about 1e{digits:.0f}, outside the range of a float.")
    return math.ldexp(mantissa, int(exponent))


def identity_and_rest(num_qubits: int, mantissa: float, exponent: int) -> BlockMPS:
    """Returns the function of supports that is 1 if empty, and else mantissa · 2^exponent."""
    blocks = blocks_in_order(num_qubits)
    shares = np.diff(np.arange(len(blocks) + 1) * exponent // len(blocks))
    tensors = []
    for share in shares:  # The three states: empty to the end; empty so far, but not later; hit.
        tensor = np.zeros((4, 3, 3))
        tensor[0, 0, 0] = 1
        tensor[0, 1, 1] = tensor[1:, 1, 2] = tensor[:, 2, 2] = 2.0**share
        tensors.append(tensor)
    tensors[0] = np.array([[1, mantissa, 0]]) @ tensors[0]
    tensors[-1] = tensors[-1] @ np.array([[1.0], [0], [1]])
    return BlockMPS(blocks, tensors)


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
