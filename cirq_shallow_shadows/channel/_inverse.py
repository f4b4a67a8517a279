"""An approximate inverse of the measurement channel, with its herald."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from cirq_shallow_shadows._base._archive import Path, load_archive, save_archive
from cirq_shallow_shadows._base._arrays import Array
from cirq_shallow_shadows._base._parallel import spans
from cirq_shallow_shadows._base._seeds import Purpose, generator
from cirq_shallow_shadows.channel._applying import apply_diagonal
from cirq_shallow_shadows.channel._channel import MeasurementChannel, as_float
from cirq_shallow_shadows.ensembles._ensemble import Ensemble
from cirq_shallow_shadows.inversion import _herald, _reduced
from cirq_shallow_shadows.inversion._fitting import fit
from cirq_shallow_shadows.inversion._reduced import LISTABLE, Reduced
from cirq_shallow_shadows.observables._parsing import Observable
from cirq_shallow_shadows.observables._pauli_input import read_string
from cirq_shallow_shadows.tensors._block_mps import BlockMPS, block_codes, identity_and_rest
from cirq_shallow_shadows.tensors._chains import bond_of

_VERSION = 1


class InverseChannel:
    """An MPS v with t·v ≈ 1 for every Pauli. Get one from `MeasurementChannel.inverse`, or `load`.

    Examples:
        >>> qubits = cirq.LineQubit.range(30)
        >>> inverse = css.MeasurementChannel(css.Brickwork(qubits, depth=2)).inverse(1e-6)
        >>> inverse.converged, round(inverse.eigenvalue(cirq.X(qubits[0])) * 0.104, 5)
        (True, 1.0)
    """

    _channel: MeasurementChannel
    _target: Reduced
    _steps: Sequence[Sequence[Array]]
    _tolerance: float
    _max_error: float

    def __init__(self) -> None:
        raise TypeError("Use MeasurementChannel.inverse, or InverseChannel.load.")

    @classmethod
    def _of(
        cls,
        channel: MeasurementChannel,
        steps: Sequence[Sequence[Array]],
        tolerance: float,
        max_error: float,
    ) -> InverseChannel:
        inverse = cls.__new__(cls)
        inverse._channel, inverse._target = channel, Reduced.of(channel._mps())
        inverse._steps, inverse._tolerance, inverse._max_error = steps, tolerance, max_error
        return inverse

    @property
    def channel(self) -> MeasurementChannel:
        """The channel that is inverted."""
        return self._channel

    @property
    def ensemble(self) -> Ensemble:
        """The channel's ensemble."""
        return self._channel.ensemble

    @property
    def max_error(self) -> float:
        """The largest |t·v - 1| that was found.

        It is exact if supports fall into at most 2^22 classes: up to 44 qubits with uniform bricks,
        and 22 with a fixed gate. Beyond that it comes from a search independent of the fit.
        """
        return self._max_error

    @property
    def converged(self) -> bool:
        """Whether `max_error` is within the tolerance that was asked for."""
        return self._max_error <= self._tolerance

    @functools.cached_property
    def cost(self) -> float:
        """The herald √Σ(t·v - 1)² over all 2^n supports, which bounds every single error."""
        return 0.0 if self._is_exact else _herald.cost_of(self._target, self._steps[-1])

    @functools.cached_property
    def history(self) -> tuple[float, ...]:
        """The cost after each sweep, or growth of the bond, that lowered the largest error."""
        return (*(_herald.cost_of(self._target, step) for step in self._steps[:-1]), self.cost)

    def eigenvalue(self, pauli: Observable) -> float:
        """Returns v ≈ 1/t for a Pauli string."""
        (mantissa,), (exponent,) = self._scaled(read_string(pauli, self.ensemble._positions)[None])
        return as_float(mantissa, exponent)

    def mps(self) -> Any:
        """Returns v as a quimb `MatrixProductState`, indexed like `MeasurementChannel.mps`."""
        return self._mps().to_quimb()

    def apply(self, observable: Observable) -> Any:
        """Returns M⁻¹(O): a `cirq.PauliSum` for Paulis, and otherwise a quimb MPO.

        For a snapshot's own estimate of the state, pass `Projector(shadow.snapshot(i))`.
        """
        return apply_diagonal(observable, self.ensemble, self._eigenvalues, self._mps)

    def save(self, path: Path) -> None:
        """Writes one file, with the channel. A file already there is replaced only on success."""
        header, arrays = self._channel._stored()
        header |= {"tolerance": self._tolerance, "max_error": self._max_error}
        arrays |= {f"site_{k}": tensor for k, tensor in enumerate(self._mps().tensors)}
        save_archive(path, "inverse", _VERSION, {**header, "history": self.history}, arrays)

    @classmethod
    def load(cls, path: Path) -> InverseChannel:
        """Reads a file that `save` wrote.

        Raises:
            ValueError: If the file is truncated, corrupt, of another kind, or of a newer version.
        """
        with load_archive(path, "inverse", _VERSION) as archive:
            header, channel = archive.header, MeasurementChannel._from_archive(archive)
            tensors = [
                archive.array(f"site_{k}", np.float64, (4, None, None))[:size]
                for k, size in enumerate(Reduced.of(channel._mps()).sizes)
            ]
            for tensor, following in zip(tensors, tensors[1:] + tensors[:1]):
                if tensor.shape[2] != following.shape[1] or not np.isfinite(tensor).all():
                    raise ValueError("its sites do not form a chain of finite numbers")
            inverse = cls._of(
                channel, [tensors], float(header["tolerance"]), float(header["max_error"])
            )
            history = tuple(map(float, header["history"]))
            inverse.__dict__.update(history=history, cost=history[-1])
        return inverse

    @property
    def _is_exact(self) -> bool:
        return has_closed_form(self.ensemble)

    @property
    def _certain_error(self) -> float:
        """A bound on every |t·v - 1|, which a search cannot give."""
        is_known = self._is_exact or self._target.num_patterns <= LISTABLE
        return self._max_error if is_known else math.inf

    def _mps(self) -> BlockMPS:
        return self._target.expanded(self._steps[-1])

    def _scaled(self, letters: Array) -> tuple[Array, Array]:
        codes = block_codes((letters != 0).view(np.uint8), self._target.blocks, 2)
        patterns = self._target.symbols[np.arange(codes.shape[1]), codes]
        parts = [_reduced.values(self._steps[-1], patterns[s]) for s in spans(len(codes), 2048)]
        mantissas, exponents = map(np.concatenate, zip((np.empty(0), np.empty(0, int)), *parts))
        return mantissas, exponents

    def _eigenvalues(self, letters: Array) -> Array:
        with np.errstate(over="ignore"):
            return np.asarray(np.ldexp(*self._scaled(letters)))

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, InverseChannel):
            return NotImplemented
        return self._channel == other._channel and all(
            map(np.array_equal, self._steps[-1], other._steps[-1])
        )

    def __hash__(self) -> int:
        return hash(self._channel)

    def __repr__(self) -> str:
        bond = bond_of(self._steps[-1])
        return f"<InverseChannel ({self.ensemble}): bond {bond}, max_error {self._max_error:.2g}>"


def has_closed_form(ensemble: Ensemble) -> bool:
    return ensemble.layers is None or len(ensemble.layers) <= 1


@functools.lru_cache(maxsize=32)
def fitted_inverse(
    channel: MeasurementChannel, tolerance: float, max_bond: int | None, stream: int
) -> InverseChannel:
    target, size = Reduced.of(channel._mps()), len(channel.ensemble.qubits)
    if channel.ensemble.layers is None:
        if max_bond == 1 and size > 2:
            raise ValueError("The inverse of GlobalClifford needs max_bond of at least 2, got 1.")
        (scaled,) = channel._eigenvalues(np.ones((1, size)), size)
        whole = identity_and_rest(size, as_float(1 / scaled, size)).tensors
        return InverseChannel._of(channel, [[t[:k] for t, k in zip(whole, target.sizes)]], 0, 0)
    if has_closed_form(channel.ensemble):
        return InverseChannel._of(channel, [[1 / tensor for tensor in target.tensors]], 0, 0)
    steps = fit(target, tolerance, max_bond, generator(stream, Purpose.FIT))
    error = _herald.largest_error(target, steps[-1], generator(stream, Purpose.SEARCH))
    return InverseChannel._of(channel, steps, tolerance, error)
