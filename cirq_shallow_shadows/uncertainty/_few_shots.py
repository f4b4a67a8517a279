"""Rules for what the shots of the measured terms cannot show: rare outcomes, and uneven noise."""

import math

import numpy as np

from cirq_shallow_shadows.uncertainty._budget import LOUD, REACH, Budget
from cirq_shallow_shadows.uncertainty._components import NOISE_MODEL, SAMPLING
from cirq_shallow_shadows.uncertainty._record import (
    CircuitScatter,
    FlippedBit,
    TermMeans,
    UnevenReadout,
)
from cirq_shallow_shadows.uncertainty._statistics import flipped_shot, norm, welch_satterthwaite

# From so many events, Student's interval for a Poisson count misses under 7% of the time at any
# rate. The floor fades out towards it.
_AMPLE_FLIPS = 10
# From this many circuits on, their scatter shows what their signs leave of an uneven readout.
FEWEST_TO_TWIRL = 8
# Fewer shots than this show no variance worth the name.
_FEWEST_SHOTS = 5
# The scatter of circuits counts once it passes that of their shots by this many standard errors.
_SCATTER_SIGMAS = 1.5


def few_hits(budget: Budget, fact: TermMeans) -> None:
    """Allows for terms whose variance rests on few circuits, or on designed data on few shots."""
    seen = fact.hits > 0
    hits, sizes = fact.hits[seen], np.abs(fact.gains[seen])
    shots = hits * float(fact.repetitions)
    if fact.is_designed:
        matters = flipped_shot(sizes, shots) > budget.sample.stderr / math.sqrt(2)
        if (matters & (shots < _FEWEST_SHOTS)).any():
            budget.warnings.append(
                "The terms that matter most were measured in very few shots. Collect more."
            )
        return
    coins = sizes / np.sqrt(shots)
    binomial = coins * np.sqrt(np.maximum(1 - fact.means[seen] ** 2, 0))
    # A term measured once has no variance among circuits, but its shots are binomial.
    budget.add(SAMPLING, norm(binomial[hits == 1]), estimated=True)
    # Which terms carry the variance? All alike, if a chip's circuits differ in their noise. But of
    # shot noise those near ±1 have none, and a rare term may carry it all. The worse case counts.
    degrees = (welch_satterthwaite(errors, np.maximum(hits - 1, 1)) for errors in (coins, binomial))
    budget.degrees = max(1, min(*degrees, budget.sample.num_units - 1))


def rule_of_three(budget: Budget, fact: FlippedBit) -> None:
    """Allows for rare outcomes, since shots that all agree do not show a variance of zero.

    If no shot shows an event, three may well have been expected (Hanley and Lippman-Hand, JAMA 249,
    1743). So the 95% interval must reach three steps. A sample with k such events has the variance
    k·step², which is how the floor knows when to fade.
    """
    if not sees_enough_flips(stderr := budget.stderr, fact.step):
        fading = 1 - (stderr / fact.step) ** 2 / _AMPLE_FLIPS
        budget.add(SAMPLING, 3 / REACH * fact.step * math.sqrt(fading))


def sees_enough_flips(stderr: float, step: float) -> bool:
    """Says whether a standard error is so far above a step that it needs no floor."""
    return stderr >= math.sqrt(_AMPLE_FLIPS) * step


def circuit_scatter(budget: Budget, fact: CircuitScatter) -> None:
    """Adds the excess where designed circuits differ by more than their shots explain.

    Their noise may differ, with their signs or with time.
    """
    observed, expected, degrees = fact
    if observed <= expected * math.sqrt(1 + _SCATTER_SIGMAS * math.sqrt(2 / degrees)):
        return
    excess = observed * math.sqrt(1 - (expected / observed) ** 2)
    total = math.hypot(budget.sample.stderr, excess)
    rest = total * math.sqrt(max(0, 1 - (observed / total) ** 2))
    budget.degrees = welch_satterthwaite([observed, rest], [degrees, budget.degrees])
    budget.add(SAMPLING, excess, follows=True, estimated=True)


def uneven_readout(budget: Budget, fact: UnevenReadout) -> None:
    """Allows for an uneven readout, since a channel's one rate is right only on average over signs.

    The asymmetry λ has a standard normal prior. Circuits that agree narrow that down, and the error
    is that of λ's root mean square under the posterior.
    """
    variance = 1 / (1 + fact.information)
    size = fact.size * math.sqrt((fact.score * variance) ** 2 + variance)
    if size > LOUD * budget.stderr:
        budget.warnings.append(
            f"Terms that matter were measured by fewer than {FEWEST_TO_TWIRL} circuits. So few "
            "signs do not average out a readout that misreads 1 more often than 0, which could put "
            f"the value off by about {size:.2g} and is most of the error bar. Design more "
            "circuits, with fewer repetitions."
        )
    budget.add(NOISE_MODEL, size)
