"""The limits on memory and time of the routes whose cost can explode."""

import contextlib
import math
import os
import pathlib
import sys

_MEMORY_VARIABLE, _DEFAULT_GIB = "SHALLOW_SHADOWS_MEMORY_GIB", 4.0
_TIME_VARIABLE, _DEFAULT_MINUTES = "SHALLOW_SHADOWS_TIME_MINUTES", 60.0


class TooLargeError(ValueError, MemoryError):
    """A computation was refused before it began, for the memory or the time that it would take.

    The message names the cost and a way out. The limits are 4 GiB and an hour on one core. The
    environment variables `SHALLOW_SHADOWS_MEMORY_GIB` and `SHALLOW_SHADOWS_TIME_MINUTES` set
    others.
    """


def _setting(variable: str, default: float) -> float:
    text = os.environ.get(variable, "").strip() or str(default)
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not 0 < value < math.inf:
        raise ValueError(f"{variable} must be a positive number, got {text!r}.")
    return value


def memory_limit() -> float:
    """Returns the limit in bytes."""
    return _setting(_MEMORY_VARIABLE, _DEFAULT_GIB) * 2**30


def time_limit() -> float:
    """Returns the limit in seconds on one core."""
    return _setting(_TIME_VARIABLE, _DEFAULT_MINUTES) * 60


def fits(num_bytes: float) -> bool:
    return num_bytes <= memory_limit()


def check_memory(num_bytes: float, job: str, way_out: str) -> None:
    """Refuses a job that would pass the limit. `num_bytes` may be an integer of any size."""
    if fits(num_bytes):
        return
    raise TooLargeError(
        f"{job} would need about {_gibibytes(num_bytes)} GiB of memory, past the limit of "
        f"{memory_limit() / 2**30:g} GiB (set by {_MEMORY_VARIABLE}). {way_out}"
    )


def check_allocation(num_bytes: float, job: str, way_out: str) -> None:
    """Refuses data that this machine cannot hold.

    Circuits and shots are what the user asked for by number, so they may pass the limit on memory
    that guards against a route's hidden cost.
    """
    if num_bytes > (available := _machine_memory()):
        raise TooLargeError(
            f"{job} would need about {_gibibytes(num_bytes)} GiB of memory, and this process can "
            f"have {_gibibytes(available)} GiB. {way_out}"
        )


def _gibibytes(num_bytes: float) -> str:
    digits = math.log10(num_bytes) - math.log10(2**30)
    return f"{10**digits:.3g}" if digits < 300 else f"1e{digits:.0f}"


def _machine_memory() -> float:
    """Returns the least of the machine's memory and the caps on this process, in bytes."""
    if sys.platform == "win32":
        return 2.0**40
    import resource

    caps = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    caps.append(resource.getrlimit(resource.RLIMIT_AS)[0])
    with contextlib.suppress(OSError, ValueError):  # A container's cap, where there is one.
        caps.append(int(pathlib.Path("/sys/fs/cgroup/memory.max").read_text()))
    return min(cap for cap in caps if cap > 0)


def check_time(seconds: float, job: str, way_out: str) -> None:
    """Refuses a job whose estimated time on one core would pass the limit.

    The estimate must come from counts of operations and not from a clock, so that every machine
    accepts the same jobs.
    """
    if seconds <= time_limit():
        return
    hours = min(seconds, 1e300) / 3600
    length = f"{hours:.3g} hours" if hours >= 2 else f"{60 * hours:.3g} minutes"
    raise TooLargeError(
        f"{job} would take about {length} on one core, past the limit of "
        f"{time_limit() / 60:g} minutes (set by {_TIME_VARIABLE}). {way_out}"
    )
