"""Seeds, and the independent random streams that one seed gives."""

import enum
import numbers
from typing import TypeAlias

import numpy as np

from cirq_shallow_shadows._base._checks import as_integer, brief

Seed: TypeAlias = int | np.integer | np.random.Generator | np.random.RandomState | None


class Purpose(enum.IntEnum):
    """What a stream is used for. The numbers decide what a seed gives, and must never change."""

    CIRCUITS = 0
    OUTCOMES = 1
    NOISE = 2
    FIT = 3
    SEARCH = 4


def stream_of(seed: Seed) -> int:
    """Returns the 64-bit name of a seed's stream. A generator is advanced."""
    if isinstance(seed, np.random.Generator | np.random.RandomState):
        return int.from_bytes(seed.bytes(8), "little")
    if seed is not None and not isinstance(seed, numbers.Integral):
        raise TypeError(
            f"seed must be an integer, a numpy Generator or RandomState or None, got {brief(seed)}."
        )
    entropy = None if seed is None else as_integer("seed", seed, minimum=0)
    return int(np.random.SeedSequence(entropy).generate_state(1, np.uint64)[0])


def generator(stream: int, purpose: Purpose, part: int = 0) -> np.random.Generator:
    """Returns a generator independent of that of any other stream, purpose or part."""
    return np.random.default_rng(np.random.SeedSequence(stream, spawn_key=(int(purpose), part)))
