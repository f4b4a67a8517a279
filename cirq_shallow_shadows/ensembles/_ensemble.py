"""An ensemble and the settings drawn from it, which are defined in terms of each other."""

from __future__ import annotations

import abc
from typing import Any, NamedTuple, Self, TypeAlias

import cirq
import numpy as np
import numpy.typing as npt
import stim

from cirq_shallow_shadows._base._archive import (
    Archive,
    ArchiveParts,
    Path,
    load_archive,
    save_archive,
)
from cirq_shallow_shadows._base._arrays import Integers, array_from_text, array_repr, array_to_text
from cirq_shallow_shadows._base._checks import (
    Selection,
    as_index,
    as_integer,
    as_selection,
    check_type,
)
from cirq_shallow_shadows._base._facade import Facade, core_of, wrap
from cirq_shallow_shadows._base._json import JsonValue
from cirq_shallow_shadows._base._limits import check_allocation
from cirq_shallow_shadows._base._parallel import spans
from cirq_shallow_shadows._base._seeds import Purpose, Seed, generator, stream_of
from cirq_shallow_shadows._base._type_table import stored_type
from cirq_shallow_shadows.cliffords._groups import NUM_SINGLES
from cirq_shallow_shadows.ensembles._gates import ARRAY_TYPES, Gates, checked_gates
from cirq_shallow_shadows.ensembles._wiring import Wiring

Layers: TypeAlias = tuple[tuple[tuple[cirq.Qid, cirq.Qid], ...], ...]

# Fixes which circuits a seed gives, so it must never change.
_GATES_PER_BLOCK = 2**16
# Whatever holds designed settings has this version, so that a reader blind to the mark refuses it.
_DESIGNED_VERSION = 2
_CLASS_OF_KIND = {
    "brickwork": "Brickwork",
    "layered": "LayeredEnsemble",
    "global": "GlobalClifford",
}


class Ensemble(JsonValue, Facade[Wiring]):
    """A distribution of random Clifford circuits U, applied before measuring.

    It is the base of `Brickwork`, `LayeredEnsemble` and `GlobalClifford`, for type annotations and
    `isinstance`. It is not meant to be subclassed elsewhere. Ensembles with the same qubits, layers
    and gate are equal, whatever their class.
    """

    @property
    def qubits(self) -> tuple[cirq.Qid, ...]:
        """The qubits, in the order given. Position k everywhere else means `qubits[k]`."""
        return self._core.qubits

    @property
    @abc.abstractmethod
    def layers(self) -> Layers | None:
        """The qubit pairs of each layer of bricks, or None for `GlobalClifford`."""

    def sample(self, num_circuits: int, *, seed: Seed = None) -> Settings:
        """Draws circuits.

        Args:
            num_circuits: How many. With one seed, the first circuits do not depend on it.
            seed: An integer, a numpy `Generator` or `RandomState`, or None for fresh entropy.

        Returns:
            The drawn circuits.

        Raises:
            TooLargeError: If this machine cannot hold so many.
        """
        count = as_integer("num_circuits", num_circuits, minimum=1)
        stream = stream_of(seed)
        random = generator(stream, Purpose.CIRCUITS)
        num_qubits, num_bricks = self._core.num_qubits, self._core.num_bricks
        check_allocation(
            count * (num_qubits + 2 * num_bricks + 16),
            f"Drawing {count} circuits",
            "Draw fewer at a time, each time with another seed.",
        )
        singles = np.empty((count, num_qubits), np.uint8)
        bricks = np.empty((count, num_bricks), np.uint16)
        # Whole blocks are drawn even when a part is needed, so that a longer run extends a shorter.
        block = min(1024, max(16, _GATES_PER_BLOCK // (num_qubits + num_bricks)))
        for span in spans(count, block):
            needed = span.stop - span.start
            singles[span] = random.integers(NUM_SINGLES, size=(block, num_qubits))[:needed]
            bricks[span] = self._draw_bricks(random, block)[:needed]
        streams = np.full(count, stream, np.uint64)
        return settings_of(self, Gates(self._core, singles, bricks, streams, np.arange(count)))

    @abc.abstractmethod
    def _to_plain_(self) -> dict[str, Any]:
        """Returns the ensemble for a file's header, which the class's `_from_plain_` reads."""

    @abc.abstractmethod
    def _draw_bricks(self, random: np.random.Generator, count: int) -> Integers:
        """Draws the bricks of some circuits, shape (count, bricks)."""

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Ensemble):
            return NotImplemented
        return self is other or self._core == wiring_of(other)

    def __hash__(self) -> int:
        return hash(self._core)

    def __str__(self) -> str:
        return str(self._core)


class _Drawn(NamedTuple):
    ensemble: Ensemble
    gates: Gates


class Settings(JsonValue, Facade[_Drawn]):
    """Drawn unitaries U, as compact arrays. Get them from `ensemble.sample` or `design`.

    `len` counts circuits. A slice, a list of distinct indices or a mask gives `Settings` again.
    Settings are equal when their ensembles and gates are.

    Args:
        ensemble: The ensemble that the gates were drawn from.
        singles: The numbers of the one-qubit Cliffords of layer 0, shape (circuits, qubits).
        bricks: The numbers of the two-qubit Cliffords, shape (circuits, bricks).
        streams: The random stream that each circuit came from.
        indices: Each circuit's place in its stream.
        is_designed: Whether the gates were chosen and not drawn.

    Examples:
        >>> settings = css.Brickwork(cirq.LineQubit.range(4), depth=2).sample(100, seed=1)
        >>> settings[10:].tableau(0) == settings.tableau(10)
        True
    """

    _NEWEST_JSON_VERSION = _DESIGNED_VERSION

    def __init__(
        self,
        ensemble: Ensemble,
        singles: npt.ArrayLike,
        bricks: npt.ArrayLike,
        streams: npt.ArrayLike,
        indices: npt.ArrayLike,
        *,
        is_designed: bool = False,
    ) -> None:
        check_type("ensemble", ensemble, Ensemble)
        arrays = [np.array(singles), np.array(bricks)]
        arrays += [np.array(streams, np.uint64), np.array(indices, np.int64)]
        self._core = _Drawn(
            ensemble, checked_gates(wiring_of(ensemble), *arrays, is_designed=bool(is_designed))
        )

    @property
    def ensemble(self) -> Ensemble:
        """The ensemble that the circuits were drawn from."""
        return self._core.ensemble

    @property
    def is_designed(self) -> bool:
        """Whether `design` chose the circuits for known Pauli sums. They serve no other purpose."""
        return self._core.gates.is_designed

    def __len__(self) -> int:
        return len(self._core.gates)

    def __getitem__(self, circuits: Selection) -> Settings:
        return settings_of(self.ensemble, self._core.gates[as_selection(circuits, len(self))])

    def circuit(self, i: int) -> cirq.Circuit:
        """Returns circuit `i` as `cirq.PhasedXZGate`s and CZs (or iSWAPs), with no measurement."""
        i = as_index("circuit", i, len(self))
        return cirq.Circuit.from_moments(*next(self._core.gates[i : i + 1].moments()))

    def tableau(self, i: int) -> stim.Tableau:
        """Returns the tableau of circuit `i`. Its qubit k is `ensemble.qubits[k]`."""
        return self._core.gates.tableau(as_index("circuit", i, len(self)))

    def save(self, path: Path) -> None:
        """Writes one file, for circuits that run elsewhere or later.

        A file already there is replaced only on success.
        """
        if not len(self):
            raise ValueError("The settings have no circuits, so there is nothing to save.")
        save_archive(path, "settings", 1, *self._archive_parts_())

    @classmethod
    def load(cls, path: Path) -> Settings:
        """Reads a file that `save` wrote.

        Raises:
            ValueError: If the file is truncated, corrupt, of another kind, or of a newer version.
        """
        with load_archive(path, "settings", _DESIGNED_VERSION) as archive:
            return cls._from_archive_(archive)

    def _archive_parts_(self) -> ArchiveParts:
        header = {"ensemble": self.ensemble._to_plain_(), "num_circuits": len(self)}
        mark = {"version": _DESIGNED_VERSION, "designed": True} if self.is_designed else {}
        return ArchiveParts(header | mark, self._core.gates.arrays)

    @classmethod
    def _from_archive_(cls, archive: Archive) -> Settings:
        header, ensemble = archive.header, ensemble_from_plain(archive.header["ensemble"])
        count, wiring = header["num_circuits"], wiring_of(ensemble)
        if count < 1:
            raise ValueError("it holds no circuits")
        shapes = (count, wiring.num_qubits), (count, wiring.num_bricks), (count,), (count,)
        arrays = map(archive.array, ARRAY_TYPES, ARRAY_TYPES.values(), shapes)
        return settings_of(
            ensemble, checked_gates(wiring, *arrays, is_designed=bool(header.get("designed")))
        )

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Settings):
            return NotImplemented
        ours, theirs = self._core.gates, gates_of(other)
        return (
            self.ensemble == other.ensemble
            and ours.is_designed == theirs.is_designed
            and np.array_equal(ours.singles, theirs.singles)
            and np.array_equal(ours.bricks, theirs.bricks)
        )

    def __hash__(self) -> int:
        return hash((self.ensemble, len(self), self._core.gates.singles[:8].tobytes()))

    def _json_version(self) -> int:
        return _DESIGNED_VERSION if self.is_designed else 1

    def _json_fields(self) -> dict[str, Any]:
        mark = {"is_designed": True} if self.is_designed else {}
        texts = {name: array_to_text(array) for name, array in self._core.gates.arrays.items()}
        return {"ensemble": self.ensemble, **texts, **mark}

    @classmethod
    def _from_json_fields(cls, **fields: Any) -> Self:
        fields |= {name: array_from_text(fields[name]) for name in ARRAY_TYPES}
        return cls(**fields)

    def __repr__(self) -> str:
        arrays = ", ".join(map(array_repr, self._core.gates.arrays.values()))
        mark = ", is_designed=True" if self.is_designed else ""
        return f"cirq_shallow_shadows.Settings({self.ensemble!r}, {arrays}{mark})"

    def __str__(self) -> str:
        kind = "designed circuits" if self.is_designed else "circuits"
        return f"Settings: {len(self)} {kind} ({self.ensemble})"


def wiring_of(ensemble: Ensemble) -> Wiring:
    """Returns where an ensemble's gates are."""
    return core_of(ensemble)


def gates_of(settings: Settings) -> Gates:
    """Returns the arrays behind some settings."""
    return core_of(settings).gates


def settings_of(ensemble: Ensemble, gates: Gates) -> Settings:
    """Returns settings around sound gates of the ensemble's wiring, without a check."""
    return wrap(Settings, _Drawn(ensemble, gates))


def ensemble_from_plain(data: dict[str, Any]) -> Ensemble:
    """Reads an ensemble from a file's header."""
    ensemble: Ensemble = stored_type(_CLASS_OF_KIND[data["kind"]])._from_plain_(data)
    return ensemble
