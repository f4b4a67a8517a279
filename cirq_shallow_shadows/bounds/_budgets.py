"""How long a bound may take.

Every time here is estimated from counts of operations, never read from a clock. So each machine
takes the same route, and gives the same numbers.
"""

from cirq_shallow_shadows._base._limits import TooLargeError, check_time

# What "auto" affords for one route of one observable, on one core.
USUAL_SECONDS = 20.0
# Many observables or ensembles share this time, but each gets at least a little.
_SHARED_SECONDS, _LEAST_SECONDS = 30.0, 1.0
# The speed of the small matrix products that contractions are made of.
MULTIPLICATIONS_PER_SECOND = 1.2e10

WAY_OUT = 'Use method="auto" or "triangle", or a lower depth.'


def seconds_for_each(count: int) -> float:
    """Returns the time for each of several bounds that one call needs."""
    return min(USUAL_SECONDS, max(_LEAST_SECONDS, _SHARED_SECONDS / count))


def afford(needed: float, seconds: float, job: str) -> None:
    """Refuses a job that needs more than some seconds, or more than the library's limit."""
    check_time(needed, job, WAY_OUT)
    if needed > seconds:
        raise TooLargeError(f"{job} would take about {needed:.2g} seconds.")
