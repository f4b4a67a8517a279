"""The circuits drawn from an ensemble."""

from __future__ import annotations

import functools
from collections.abc import Iterator
from typing import Any, Self

import cirq
import numpy as np
import numpy.typing as npt
import stim

from cirq_shallow_shadows._base._arrays import (
    Array,
    array_from_text,
    array_repr,
    array_to_text,
    frozen,
)
from cirq_shallow_shadows._base._checks import as_index, brief, check_type
from cirq_shallow_shadows._base._json import JsonValue
from cirq_shallow_shadows._base._parallel import spans
from cirq_shallow_shadows.cliffords import _groups
from cirq_shallow_shadows.cliffords._paulis import generators_on, unpack
from cirq_shallow_shadows.ensembles._conjugation import conjugate
from cirq_shallow_shadows.ensembles._ensemble import Ensemble
from cirq_shallow_shadows.ensembles._schedule import MomentWriter, schedule

_writer_on = functools.lru_cache(maxsize=8)(MomentWriter)


class Settings(JsonValue):
    """Drawn unitaries U, as compact arrays. Get them from `ensemble.sample`.

    `len` counts circuits, and a slice gives `Settings` again. Settings are equal when their
    ensembles and gates are.

    Args:
        ensemble: The ensemble that the gates were drawn from.
        singles: The numbers of the one-qubit Cliffords of layer 0, shape (circuits, qubits).
        bricks: The numbers of the two-qubit Cliffords, shape (circuits, bricks).
        streams: The random stream that each circuit came from.
        indices: Each circuit's place in its stream.

    Examples:
        >>> settings = css.Brickwork(cirq.LineQubit.range(4), depth=2).sample(100, seed=1)
        >>> settings[10:].tableau(0) == settings.tableau(10)
        True
    """

    def __init__(
        self,
        ensemble: Ensemble,
        singles: npt.ArrayLike,
        bricks: npt.ArrayLike,
        streams: npt.ArrayLike,
        indices: npt.ArrayLike,
    ) -> None:
        check_type("ensemble", ensemble, Ensemble)
        arrays = [np.array(singles), np.array(bricks)]
        arrays += [np.array(streams, np.uint64), np.array(indices, np.int64)]
        check_gates(ensemble, *arrays)
        self._adopt(ensemble, *arrays)

    def _adopt(self, ensemble: Ensemble, *arrays: Array) -> None:
        self._ensemble = ensemble
        self._singles, self._bricks, self._streams, self._indices = map(
            frozen, arrays, (np.uint8, np.uint16, np.uint64, np.int64)
        )

    @classmethod
    def _unchecked(cls, ensemble: Ensemble, *arrays: Array) -> Settings:
        """Wraps sound arrays that nobody else will change, without copying them."""
        settings = cls.__new__(cls)
        settings._adopt(ensemble, *arrays)
        return settings

    @property
    def _arrays(self) -> tuple[Array, Array, Array, Array]:
        return self._singles, self._bricks, self._streams, self._indices

    @property
    def ensemble(self) -> Ensemble:
        """The ensemble that the circuits were drawn from."""
        return self._ensemble

    def __len__(self) -> int:
        return len(self._singles)

    def __getitem__(self, circuits: slice) -> Settings:
        if not isinstance(circuits, slice):
            raise TypeError(
                f"Circuits are selected by a slice, such as [3:4], got {brief(circuits)}."
            )
        return self._select(circuits)

    def _select(self, circuits: slice | Array) -> Settings:
        return Settings._unchecked(self._ensemble, *(array[circuits] for array in self._arrays))

    def circuit(self, i: int) -> cirq.Circuit:
        """Returns circuit `i` as `cirq.PhasedXZGate`s and CZs (or iSWAPs), with no measurement."""
        i = as_index("circuit", i, len(self))
        return cirq.Circuit.from_moments(*next(self[i : i + 1]._moments()))

    def tableau(self, i: int) -> stim.Tableau:
        """Returns the tableau of circuit `i`. Its qubit k is `ensemble.qubits[k]`."""
        i = as_index("circuit", i, len(self))
        size = len(self._ensemble.qubits)
        words, negative = self[i : i + 1]._conjugate(generators_on(np.arange(size), size))
        letters, signs = unpack(words[0], size), negative[0].astype(bool)
        xs, zs = (letters & 1).astype(bool), (letters >> 1).astype(bool)
        return stim.Tableau.from_numpy(
            x2x=xs[::2], x2z=zs[::2], z2x=xs[1::2], z2z=zs[1::2],
            x_signs=signs[::2], z_signs=signs[1::2],
        )  # fmt: skip

    def _moments(self) -> Iterator[list[cirq.Moment]]:
        """Yields the moments of each circuit."""
        ensemble = self._ensemble
        writer, recipes = _writer_on(ensemble.qubits), _groups.recipes_of(ensemble._gate)
        for span in spans(len(self), 64):
            plan = schedule(ensemble, self._singles[span], self._bricks[span], recipes, recipes)
            for circuit in range(span.stop - span.start):
                yield list(writer.moments(plan, circuit))

    def _conjugate(self, letters: Array) -> tuple[Array, Array]:
        return conjugate(self._ensemble._pairs, self._singles, self._bricks, letters)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Settings):
            return NotImplemented
        return (
            self._ensemble == other._ensemble
            and np.array_equal(self._singles, other._singles)
            and np.array_equal(self._bricks, other._bricks)
        )

    def __hash__(self) -> int:
        return hash((self._ensemble, len(self), self._singles[:8].tobytes()))

    def _json_fields(self) -> dict[str, Any]:
        arrays = self._singles, self._bricks, self._streams, self._indices
        names = "singles", "bricks", "streams", "indices"
        return {"ensemble": self._ensemble, **{n: array_to_text(a) for n, a in zip(names, arrays)}}

    @classmethod
    def _from_json_fields(cls, **fields: Any) -> Self:
        ensemble = fields.pop("ensemble")
        return cls(ensemble, **{name: array_from_text(text) for name, text in fields.items()})

    def __reduce__(self) -> tuple[Any, ...]:
        return Settings._unchecked, (self._ensemble, *self._arrays)

    def __repr__(self) -> str:
        arrays = ", ".join(array_repr(array) for array in self._arrays)
        return f"cirq_shallow_shadows.Settings({self._ensemble!r}, {arrays})"

    def __str__(self) -> str:
        return f"Settings: {len(self)} circuits ({self._ensemble})"


def check_gates(
    ensemble: Ensemble, singles: Array, bricks: Array, streams: Array, indices: Array
) -> None:
    """Refuses arrays that kernels, which check no bounds, could not take."""
    count = streams.size
    shapes = (count, len(ensemble.qubits)), (count, len(ensemble._pairs)), (count,), (count,)
    found = tuple(array.shape for array in (singles, bricks, streams, indices))
    if found != shapes:
        raise ValueError(f"Settings need arrays of the shapes {shapes}, got {found}.")
    for name, array, size in (
        ("singles", singles, _groups.NUM_SINGLES),
        ("bricks", bricks, _groups.NUM_BRICKS),
    ):
        if array.size and (array.dtype.kind not in "iu" or array.min() < 0 or array.max() >= size):
            raise ValueError(f"{name} must hold integers from 0 to {size - 1}.")
    if ensemble._gate is not None:
        allowed = np.zeros(_groups.NUM_BRICKS, bool)
        allowed[_groups.bricks_of(ensemble._gate)] = True
        if not all(allowed[bricks[span]].all() for span in spans(count, 4096)):
            raise ValueError(f"bricks holds one that is not built on {ensemble._gate}.")
