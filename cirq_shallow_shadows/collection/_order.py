"""The order in which the circuits of a collection run.

Calibration circuits must meet the same mean noise as the data's. So each *strand* of circuits is
cut into rounds, and every other round takes the strands backwards, which cancels a steady drift:

    data zeros reset │ reset zeros data │ data zeros reset │ reset zeros data │ …
"""

from collections.abc import Generator, Sequence
from typing import NamedTuple

import numpy as np

from cirq_shallow_shadows._base._arrays import Integers
from cirq_shallow_shadows.collection._jobs import Courier
from cirq_shallow_shadows.shadows._partial_results import PartialOutcomes

# A sudden change of the noise counts up to 1/32 of its size. Finer rounds would cut a live
# processor's sweeps into many small jobs, so they are taken only where the jobs are small anyway.
_FEWEST_ROUNDS, _MOST_ROUNDS = 16, 256


class Strand(NamedTuple):
    """Circuits of one kind, which share jobs.

    Attributes:
        courier: Runs them.
        outcomes: Theirs so far.
        block: So many stay together in one round.
    """

    courier: Courier
    outcomes: PartialOutcomes
    block: int = 1


def jobs_of(strands: Sequence[Strand]) -> Generator[tuple[int, Integers], None, None]:
    """Yields the strand and the rows of each job that is missing. Resuming changes no order."""
    count = 1
    if len(strands) > 1:
        jobs = max(len(outcomes.done) / courier.most_per_job for courier, outcomes, _ in strands)
        count = 2 * (int(np.clip(jobs, _FEWEST_ROUNDS, _MOST_ROUNDS)) // 2)
    rounds = []
    for _, outcomes, block in strands:
        missing = np.flatnonzero(~outcomes.done)
        times = (missing // block + 0.5) * block / max(1, len(outcomes.done))
        rounds.append(np.split(missing, np.searchsorted(times, np.arange(1, count) / count)))
    for number in range(count):
        for k in range(len(strands))[:: -1 if number % 2 else 1]:
            yield from ((k, rows) for rows in strands[k].courier.cut(rounds[k][number]))
