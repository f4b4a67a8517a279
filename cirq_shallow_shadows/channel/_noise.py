"""Pauli noise on bricks and on readout."""

from __future__ import annotations

import types
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple, Self

import cirq
import numpy as np

from cirq_shallow_shadows._base._arrays import Floats
from cirq_shallow_shadows._base._checks import as_real, brief, check_type
from cirq_shallow_shadows._base._json import JsonValue
from cirq_shallow_shadows.ensembles._wiring import Wiring
from cirq_shallow_shadows.walks._walk import Damping

Pair = tuple[cirq.Qid, cirq.Qid]

# At these rates the output no longer depends on the input.
ERASING_BRICK_ERROR = 15 / 16
ERASING_READOUT_ERROR = 1 / 2
ERASING_ERRORS = {
    "reset": ERASING_READOUT_ERROR,
    "one_qubit": 3 / 4,
    "two_qubit": ERASING_BRICK_ERROR,
    "readout": ERASING_READOUT_ERROR,
}


class PauliNoise(JsonValue):
    """Errors after each brick, and on each measured bit.

    Args:
        two_qubit: The total probability, after each brick, of one of the 15 non-identity Paulis.
            A number, or a mapping from the ensemble's pairs, in either order.
        readout: The probability that a measured bit flips. A number, or a mapping from the
            ensemble's qubits. In either mapping, a missing key is 0 and a foreign one an error.

    Raises:
        ValueError: For a negative probability, or one that erases the signal: 15/16 or more for
            `two_qubit`, 1/2 or more for `readout`.

    Examples:
        >>> qubit = cirq.LineQubit(0)
        >>> noise = css.PauliNoise(readout={qubit: 0.05})
        >>> channel = css.MeasurementChannel(css.Brickwork([qubit], 0), noise=noise)
        >>> round(channel.eigenvalue(cirq.X(qubit)), 12)
        0.3
    """

    def __init__(
        self,
        *,
        two_qubit: float | Mapping[Pair, float] = 0.0,
        readout: float | Mapping[cirq.Qid, float] = 0.0,
    ) -> None:
        self._two_qubit: float | dict[Pair, float]
        self._readout: float | dict[cirq.Qid, float]
        if isinstance(two_qubit, Mapping):
            self._two_qubit = {}
            for key, value in two_qubit.items():
                rate = _as_rate(f"two_qubit[{key}]", value, ERASING_BRICK_ERROR)
                if self._two_qubit.setdefault(_as_pair(key), rate) != rate:
                    raise ValueError(
                        f"two_qubit gives the pair {key} two rates, one in each order."
                    )
        else:
            self._two_qubit = _as_rate("two_qubit", two_qubit, ERASING_BRICK_ERROR)
        if isinstance(readout, Mapping):
            self._readout = {}
            for qubit, value in readout.items():
                check_type("Each key of readout", qubit, cirq.Qid)
                self._readout[qubit] = _as_rate(f"readout[{qubit}]", value, ERASING_READOUT_ERROR)
        else:
            self._readout = _as_rate("readout", readout, ERASING_READOUT_ERROR)

    @property
    def two_qubit(self) -> float | Mapping[Pair, float]:
        """The error of a brick, or of each pair (with its qubits sorted)."""
        rates = self._two_qubit
        return types.MappingProxyType(rates) if isinstance(rates, dict) else rates

    @property
    def readout(self) -> float | Mapping[cirq.Qid, float]:
        """The probability that a measured bit flips, or that of each qubit."""
        rates = self._readout
        return types.MappingProxyType(rates) if isinstance(rates, dict) else rates

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, PauliNoise):
            return NotImplemented
        return _nonzero_rates(self) == _nonzero_rates(other)

    def __hash__(self) -> int:
        return hash(_nonzero_rates(self))

    def _json_fields(self) -> dict[str, Any]:
        rates = {"two_qubit": self._two_qubit, "readout": self._readout}
        return {name: list(r.items()) if isinstance(r, dict) else r for name, r in rates.items()}

    @classmethod
    def _from_json_fields(cls, **fields: Any) -> Self:
        pairs, qubits = fields["two_qubit"], fields["readout"]
        return cls(
            two_qubit={_as_pair(p): rate for p, rate in pairs}
            if isinstance(pairs, list)
            else pairs,
            readout=dict(qubits) if isinstance(qubits, list) else qubits,
        )

    def __repr__(self) -> str:
        arguments = f"two_qubit={self._two_qubit!r}, readout={self._readout!r}"
        return f"cirq_shallow_shadows.PauliNoise({arguments})"

    def __str__(self) -> str:
        bricks, readout = _summary(self._two_qubit, "pairs"), _summary(self._readout, "qubits")
        return f"PauliNoise: two_qubit {bricks}, readout {readout}"


def _summary(rates: float | Mapping[Any, float], unit: str) -> str:
    if not isinstance(rates, Mapping) or not rates:
        return f"{rates or 0:.3g}"
    return f"{min(rates.values()):.3g} to {max(rates.values()):.3g} on {len(rates)} {unit}"


class ErrorRates(NamedTuple):
    """Error probabilities after each brick (bricks,), and on each measured bit (qubits,)."""

    bricks: Floats
    readout: Floats


def error_rates(noise: PauliNoise, wiring: Wiring) -> ErrorRates:
    """Lists the noise in the order of an ensemble's bricks and qubits."""
    if wiring.is_global and noise.two_qubit:
        raise ValueError("GlobalClifford has no layers of bricks, so it takes readout noise only.")
    pairs, bricks = _pairs_of(wiring), np.zeros(wiring.num_bricks)
    bricks[: len(pairs)] = _listed("two_qubit", noise.two_qubit, pairs)
    return ErrorRates(bricks, _listed("readout", noise.readout, list(wiring.qubits)))


def damping_of(noise: PauliNoise, wiring: Wiring) -> Damping | None:
    """Returns the factors by which noise shrinks a Pauli, or None if it has no effect.

    A Pauli on a brick anticommutes with 8 of the 15 errors, so a rate p leaves 1 - 16p/15 of it.
    A bit that flips with probability p keeps 1 - 2p.
    """
    bricks, readout = error_rates(noise, wiring)
    if not bricks.any() and not readout.any():
        return None
    return Damping.of(1 - bricks / ERASING_BRICK_ERROR, 1 - readout / ERASING_READOUT_ERROR)


def noise_within(noise: PauliNoise, wiring: Wiring) -> PauliNoise:
    """Returns the noise without the keys that an ensemble does not have."""
    two_qubit, readout, pairs = noise.two_qubit, noise.readout, set(_pairs_of(wiring))
    if isinstance(two_qubit, Mapping) and not wiring.is_global:
        two_qubit = {pair: rate for pair, rate in two_qubit.items() if pair in pairs}
    if isinstance(readout, Mapping):
        readout = {q: rate for q, rate in readout.items() if q in wiring.positions}
    return PauliNoise(two_qubit=two_qubit, readout=readout)


def _pairs_of(wiring: Wiring) -> list[Pair]:
    qubits = wiring.qubits
    return [_as_pair((qubits[a], qubits[b])) for layer in wiring.layers for a, b in layer]


def _nonzero_rates(noise: PauliNoise) -> tuple[Any, ...]:
    """Returns what equality rests on: a rate of 0 is the same as a missing one."""
    return tuple(
        (frozenset(item for item in rates.items() if item[1]) or 0.0)
        if isinstance(rates, Mapping)
        else rates
        for rates in (noise.two_qubit, noise.readout)
    )


def _as_rate(name: str, value: object, erasing: float) -> float:
    rate = as_real(name, value)
    if not 0 <= rate <= 1:
        raise ValueError(f"{name} must be a probability between 0 and 1, got {value}.")
    if rate >= erasing:
        raise ValueError(f"{name} is {value}, which erases the signal: it must be below {erasing}.")
    return rate


def _as_pair(key: object) -> Pair:
    qubits = list(key) if isinstance(key, Iterable) else []
    if len(qubits) != 2 or not all(isinstance(qubit, cirq.Qid) for qubit in qubits):
        raise ValueError(f"Each key of two_qubit must be a pair of qubits, got {brief(key)}.")
    return min(qubits), max(qubits)


def _listed(name: str, rates: float | Mapping[Any, float], keys: list[Any]) -> Floats:
    if not isinstance(rates, Mapping):
        return np.full(len(keys), rates)
    if foreign := rates.keys() - set(keys):
        raise ValueError(
            f"The noise's {name} has the key {min(foreign)!r}, foreign to the ensemble."
        )
    return np.array([rates.get(key, 0.0) for key in keys])
