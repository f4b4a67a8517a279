"""The eigenvalues of a measurement channel, which is all that there is to it (Lemma 1)."""

from __future__ import annotations

from collections.abc import Hashable

import numpy as np

from cirq_shallow_shadows._base._arrays import Floats, Integers
from cirq_shallow_shadows._base._limits import check_memory
from cirq_shallow_shadows.cliffords._paulis import Letters
from cirq_shallow_shadows.ensembles._wiring import Wiring
from cirq_shallow_shadows.tensors._block_mps import BlockMPS, identity_and_rest
from cirq_shallow_shadows.tensors._scaled import as_float
from cirq_shallow_shadows.walks._chain import layout_of
from cirq_shallow_shadows.walks._evaluation import chain_of, evaluate
from cirq_shallow_shadows.walks._walk import SINGLE, Damping, Walk


class Spectrum:
    """The eigenvalue of each Pauli: t without noise, and the damped f with it.

    It is the core of a `MeasurementChannel`: see `spectrum_of`. A calibration subclasses it, to
    serve some supports from their own measurements.

    Attributes:
        wiring: The ensemble's gates.
        damping: The noise on each brick and readout, or None for none.
    """

    def __init__(self, wiring: Wiring, damping: Damping | None = None) -> None:
        self.wiring, self.damping = wiring, damping

    @property
    def ideal(self) -> Spectrum:
        """The noiseless spectrum, whose eigenvalue t is the probability of measuring a Pauli."""
        return Spectrum(self.wiring)

    @property
    def model(self) -> Spectrum:
        """The spectrum for routes that meet supports of any size: a plain walk with `damping`."""
        return self

    def walk(self, num_classes: int = SINGLE, two_shots: bool = False) -> Walk:
        return Walk(self.wiring, num_classes, self.damping, two_shots and bool(self.damping))

    def eigenvalues(self, letters: Letters, shift: int = 0) -> Floats:
        """Returns 2^shift times the eigenvalues of strings or supports (rows, qubits)."""
        return evaluate(self.walk(), (letters != 0).view(np.uint8), shift)

    def table(self, positions: Integers) -> Floats:
        """Returns the eigenvalues of all 4^k strings on some positions, by packed letters."""
        return by_letters(self.eigenvalues(supports_within(positions, self.wiring.num_qubits)))

    def mps(self) -> BlockMPS:
        """Returns the eigenvalues as an MPS over supports (Lemma 2 of the paper).

        Raises:
            TooLargeError: If its sites, written out, would pass the memory limit.
        """
        if not self.wiring.is_global:
            check_mps(self.wiring)
            return chain_of(self.walk()).mps()
        size = self.wiring.num_qubits
        (scaled,) = self.eigenvalues(np.ones((1, size), np.uint8), size)
        return identity_and_rest(size, as_float(scaled, -size))

    def key(self) -> Hashable:
        """Returns what decides every eigenvalue. Spectra with equal keys are equal."""
        return self.wiring, self.damping

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Spectrum):
            return NotImplemented
        return self.key() == other.key()

    def __hash__(self) -> int:
        return hash(self.key())


def check_mps(wiring: Wiring) -> None:
    """Refuses a chain whose `Spectrum.mps`, written out, would pass the memory limit."""
    if (layout := layout_of(wiring)) is not None:
        # Equal sites are shared, but callers make about three copies of each.
        check_memory(
            3 * 8 * len(layout.blocks) * 4**wiring.depth,
            f"The channel's MPS at depth {wiring.depth}, of bond 2^{wiring.depth - 1},",
            "Use a lower depth. Pauli sums and stabilizer fidelities need no MPS.",
        )


def supports_within(positions: Integers, num_qubits: int) -> Letters:
    """Lists the supports on some positions. Bit j of a row's number is the j-th position."""
    supports = np.zeros((2 ** len(positions), num_qubits), np.uint8)
    supports[:, positions] = (np.arange(len(supports))[:, None] >> np.arange(len(positions))) & 1
    return supports


def by_letters(table: Floats) -> Floats:
    """Spreads values on `supports_within` over all strings, indexed by packed letters."""
    size = len(table).bit_length() - 1
    return np.asarray(table.reshape((2,) * size)[np.ix_(*[[0, 1, 1, 1]] * size)].ravel())
