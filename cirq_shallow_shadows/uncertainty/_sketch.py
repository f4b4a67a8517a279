"""Influence values in bounded memory, with their inner products kept.

The covariance of two estimates is the inner product of their influence values, unit by unit. An
estimate cannot keep a million of those, so it keeps their *count sketch* (Charikar, Chen and
Farach-Colton, 2002): the sums over `BLOCKS` blocks, with a block and a sign that follow from each
unit's name. Up to so many consecutive circuits nothing is lost. Beyond, a correlation ρ is off by
about (1 - ρ²)/32, which vanishes where errors cancel.
"""

import functools
import math
import uuid
import zlib
from collections.abc import Iterable

import numpy as np

from cirq_shallow_shadows._base._arrays import Floats, Integers, frozen
from cirq_shallow_shadows._base._kernel import inner_kernel
from cirq_shallow_shadows.ensembles._ensemble import gates_of
from cirq_shallow_shadows.shadows._names import circuit_names, places_among
from cirq_shallow_shadows.shadows._shadow import Shadow, data_of

BLOCKS = 1024
# A name's sign is `SIGNS[name % len(SIGNS)]`. The length is a prime, so that two names hardly ever
# agree in both block and sign. numpy keeps the stream of a bit generator fixed.
_NUM_SIGNS = 65521
SIGNS: Floats = frozen(1 - 2.0 * (np.random.PCG64(0).random_raw(_NUM_SIGNS) & 1), np.float32)
# An estimate keeps at most so many ranges of names, which take 2 kB.
_MOST_RANGES = 128
_BYTES_OF_FINGERPRINT = 2**14


def sketch_of(names: Integers, influences: Floats) -> Floats:
    """Returns the count sketch of the influence values of some named units."""
    sums = np.zeros(BLOCKS)
    _add_to_sketch(names, np.ascontiguousarray(influences, float), SIGNS, sums)
    return sums


@inner_kernel
def _add_to_sketch(names: Integers, influences: Floats, signs: Floats, sums: Floats) -> None:
    for unit in range(len(names)):
        sums[names[unit] % BLOCKS] += signs[names[unit] % _NUM_SIGNS] * influences[unit]


def unrelated_sketch(fingerprint: int) -> Floats:
    """Returns a sketch that is nearly orthogonal to that of any other fingerprint."""
    start = fingerprint % (len(SIGNS) - BLOCKS)
    return SIGNS[start : start + BLOCKS]


def covering_ranges(ranges: Iterable[Integers]) -> Integers:
    """Joins tables of ranges, each of the shape (ranges, 2) with the first and the last name.

    If they are too many, the shortest gaps are closed.
    """
    table = np.concatenate(list(ranges))
    firsts, lasts = np.sort(table, axis=0).T
    gaps = firsts[1:] - lasts[:-1]
    cuts = np.flatnonzero(gaps > 1)
    if len(cuts) >= _MOST_RANGES:
        cuts = np.sort(cuts[np.argsort(gaps[cuts], kind="stable")[1 - _MOST_RANGES :]])
    return np.stack([firsts[np.append(0, cuts + 1)], lasts[np.append(cuts, -1)]], axis=1)


class Circuits:
    """The circuits that the estimates of one call rest on.

    Attributes:
        names: One for each, as `circuit_names` gives them.
        fingerprint: Tells these shots from others of the same circuits, by their first bits.
    """

    def __init__(self, names: Integers, *shadows: Shadow) -> None:
        self.names, self._shadows = names, shadows
        self._is_sorted = bool((names[1:] > names[:-1]).all())
        self.fingerprint = self._checksum(_BYTES_OF_FINGERPRINT)

    def _checksum(self, length: int | None) -> int:
        """Of so many bits, or all. They go by their circuits' names, so that order is no matter."""
        checksum = 0
        for shadow in self._shadows:
            bits = data_of(shadow).bits
            if len(bits) == len(self) and not self._is_sorted:
                count = length and math.ceil(length / bits[0].size)
                bits = bits[np.argsort(self.names, kind="stable")[:count]]
            checksum = zlib.crc32(bits.reshape(-1)[:length].data, checksum)
        return checksum

    @functools.cached_property
    def checksum(self) -> int:
        """Of all bits, which it takes to tell runs apart that differ only in rare flips."""
        return self._checksum(None)

    @functools.cached_property
    def call(self) -> int:
        """A number that no other call has."""
        return uuid.uuid4().int

    @classmethod
    def of(cls, shadow: Shadow) -> "Circuits":
        return cls(circuit_names(gates_of(data_of(shadow).settings)), shadow)

    def __len__(self) -> int:
        return len(self.names)

    @functools.cached_property
    def ranges(self) -> Integers:
        """Ranges that cover the names. Estimates whose ranges do not meet are independent."""
        names = self.names
        if names[-1] - names[0] == len(names) - 1 and self._is_sorted:
            return names[None, [0, -1]]
        return covering_ranges([np.stack([names, names], axis=1)])

    def rows_of(self, other: "Circuits") -> Integers | None:
        """Returns where each of some circuits stands among these, or -1. If none does, None."""
        if self.ranges[-1, 1] < other.ranges[0, 0] or other.ranges[-1, 1] < self.ranges[0, 0]:
            return None
        rows = places_among(other.names, self.names)
        return rows if (rows >= 0).any() else None
