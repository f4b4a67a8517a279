"""Drawn circuits as arrays of the numbers of their gates."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Iterator
from typing import Any

import cirq
import numpy as np
import stim

from cirq_shallow_shadows._base._arrays import Integers, frozen
from cirq_shallow_shadows._base._parallel import spans
from cirq_shallow_shadows.cliffords import _groups
from cirq_shallow_shadows.cliffords._paulis import Letters, generators_on, pack, unpack
from cirq_shallow_shadows.ensembles._conjugation import (
    Images,
    Measured,
    conjugate,
    measured_products,
)
from cirq_shallow_shadows.ensembles._schedule import MomentWriter, schedule
from cirq_shallow_shadows.ensembles._wiring import Wiring

# The arrays of `Gates`, with the types in which memory and files hold them.
ARRAY_TYPES = {"singles": np.uint8, "bricks": np.uint16, "streams": np.uint64, "indices": np.int64}

# Enough to spread numpy's overhead, and few enough that the first circuit comes at once.
_CIRCUITS_SCHEDULED_AT_ONCE = 64
_writer_on = functools.lru_cache(maxsize=8)(MomentWriter)


@dataclasses.dataclass(frozen=True, eq=False)
class Gates:
    """The gates of some circuits U. It is the core of `Settings`: see `gates_of`.

    The arrays become read-only views, and are not copied. Cliffords are numbered as in `_groups`.

    Attributes:
        wiring: Where the gates are.
        singles: The one-qubit Cliffords of layer 0, shape (circuits, qubits).
        bricks: The two-qubit Cliffords, shape (circuits, bricks).
        streams: The random stream that each circuit came from, shape (circuits,).
        indices: Each circuit's place in its stream. With `streams` it names the circuit, through
            any slicing, joining and saving.
        is_designed: Whether `design` chose the gates, so that they are no random sample.
    """

    wiring: Wiring
    singles: Integers
    bricks: Integers
    streams: Integers
    indices: Integers
    is_designed: bool = False

    def __post_init__(self) -> None:
        for name, array in self.arrays.items():
            object.__setattr__(self, name, frozen(array, ARRAY_TYPES[name]))

    def __reduce__(self) -> tuple[Any, ...]:
        # Through the constructor, since unpickled arrays would be writable.
        return Gates, tuple(getattr(self, field.name) for field in dataclasses.fields(self))

    @property
    def arrays(self) -> dict[str, Integers]:
        return {name: getattr(self, name) for name in ARRAY_TYPES}

    def __len__(self) -> int:
        return len(self.singles)

    def __getitem__(self, rows: slice | Integers) -> Gates:
        """Selects circuits, with no check against repeats."""
        arrays = self.singles[rows], self.bricks[rows], self.streams[rows], self.indices[rows]
        return Gates(self.wiring, *arrays, self.is_designed)

    def conjugate(self, letters: Letters) -> Images:
        """Returns U P U† for each circuit U and each string P of `letters` (strings, qubits)."""
        return conjugate(self.wiring.pairs, self.singles, self.bricks, letters)

    def measured_within(self, positions: Integers) -> Measured:
        """Returns the Paulis on some positions that each circuit measured, labelled in their order.

        The labels depend on that group of Paulis alone, and not on the gates that measured it.
        """
        generators = generators_on(positions, self.wiring.num_qubits)
        return measured_products(*self.conjugate(generators), pack(generators[:, positions]))

    def tableau(self, i: int) -> stim.Tableau:
        size = self.wiring.num_qubits
        words, negative = self[i : i + 1].conjugate(generators_on(np.arange(size), size))
        letters, signs = unpack(words[0], size), negative[0].astype(bool)
        xs, zs = (letters & 1).astype(bool), (letters >> 1).astype(bool)
        return stim.Tableau.from_numpy(
            x2x=xs[::2], x2z=zs[::2], z2x=xs[1::2], z2z=zs[1::2],
            x_signs=signs[::2], z_signs=signs[1::2],
        )  # fmt: skip

    def moments(self) -> Iterator[list[cirq.Moment]]:
        """Yields the moments of each circuit, in the ensemble's own two-qubit gate."""
        writer, recipes = _writer_on(self.wiring.qubits), _groups.recipes_of(self.wiring.gate)
        for span in spans(len(self), _CIRCUITS_SCHEDULED_AT_ONCE):
            plan = schedule(self.wiring, self.singles[span], self.bricks[span], recipes, recipes)
            for circuit in range(span.stop - span.start):
                yield list(writer.moments(plan, circuit))


def checked_gates(
    wiring: Wiring,
    singles: Integers,
    bricks: Integers,
    streams: Integers,
    indices: Integers,
    *,
    is_designed: bool,
) -> Gates:
    """Returns gates from a user or a file. Kernels check no bounds, so this must."""
    count = streams.size
    shapes = (count, wiring.num_qubits), (count, wiring.num_bricks), (count,), (count,)
    found = tuple(array.shape for array in (singles, bricks, streams, indices))
    if found != shapes:
        raise ValueError(f"Settings need arrays of the shapes {shapes}, got {found}.")
    for name, array, size in (
        ("singles", singles, _groups.NUM_SINGLES),
        ("bricks", bricks, _groups.NUM_BRICKS),
    ):
        if array.size and (array.dtype.kind not in "iu" or array.min() < 0 or array.max() >= size):
            raise ValueError(f"{name} must hold integers from 0 to {size - 1}.")
    if wiring.gate is not None:
        allowed = np.zeros(_groups.NUM_BRICKS, bool)
        allowed[_groups.bricks_of(wiring.gate)] = True
        if not all(allowed[bricks[span]].all() for span in spans(count, 4096)):
            raise ValueError(f"bricks holds one that is not built on {wiring.gate}.")
    return Gates(wiring, singles, bricks, streams, indices, is_designed)
