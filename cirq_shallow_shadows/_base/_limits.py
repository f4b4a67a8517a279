"""The memory limit of the routes whose cost is exponential in something."""

import math
import os

_VARIABLE = "SHALLOW_SHADOWS_MEMORY_GIB"
_DEFAULT_GIB = 4.0


class TooLargeError(ValueError, MemoryError):
    """A computation was refused before it began, for its size."""


def memory_limit() -> float:
    """Returns the limit in bytes."""
    text = os.environ.get(_VARIABLE, "").strip() or str(_DEFAULT_GIB)
    try:
        gibibytes = float(text)
    except ValueError:
        gibibytes = math.nan
    if not 0 < gibibytes < math.inf:
        raise ValueError(f"{_VARIABLE} must be a positive number, got {text!r}.")
    return gibibytes * 2**30


def fits(num_bytes: float) -> bool:
    return num_bytes <= memory_limit()


def check_memory(num_bytes: float, job: str, way_out: str) -> None:
    """Refuses a job that would pass the limit. `num_bytes` may be an integer of any size."""
    if fits(num_bytes):
        return
    digits = math.log10(num_bytes) - math.log10(2**30)
    size = f"{10**digits:.3g}" if digits < 300 else f"1e{digits:.0f}"
    raise TooLargeError(
        f"{job} would need about {size} GiB of memory, past the limit of "
        f"{memory_limit() / 2**30:g} GiB (set by {_VARIABLE}). {way_out}"
    )
