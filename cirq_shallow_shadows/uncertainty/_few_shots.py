"""Rules for what the shots of the measured terms cannot show: rare outcomes, and uneven noise."""

import math

import numpy as np

from cirq_shallow_shadows.uncertainty._budget import LOUD, Budget
from cirq_shallow_shadows.uncertainty._components import (
    NOISE_MODEL,
    ROUNDING,
    SAMPLING,
    STEP,
    Component,
    MeanOfRun,
    floors_of,
)
from cirq_shallow_shadows.uncertainty._record import (
    CircuitScatter,
    FlippedBit,
    MeanOfScores,
    TermMeans,
    UnevenReadout,
)
from cirq_shallow_shadows.uncertainty._statistics import (
    flipped_shot,
    floor_of_flips,
    norm,
    quadrature_rest,
    welch_satterthwaite,
)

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

    Estimates of one observable share this floor if they come from one run. But two runs in which
    all shots agree may hold the very same bits, so there each call counts as a run of its own.
    """
    circuits, stderr = budget.circuits, budget.stderr
    run = circuits.fingerprint
    if floor_of_flips(stderr, fact.step):
        run = circuits.checksum if budget.sample.stderr > ROUNDING * fact.step else circuits.call
    step = Component(STEP, run, fact.step, budget.own_direction)
    budget.components += [step, *floors_of([step], stderr)]


def flips_in_a_mean(budget: Budget, fact: MeanOfScores) -> None:
    """Keeps a step for arithmetic, where the variance from the choice of circuits may cancel."""
    influences = np.asarray(budget.record.influences)
    heaviest = float(max(influences.max(), -influences.min()))
    step, run = float(flipped_shot(heaviest, fact.repetitions)), budget.circuits.fingerprint
    budget.components.append(Component(STEP, MeanOfRun(run), step))


def circuit_scatter(budget: Budget, fact: CircuitScatter) -> None:
    """Adds the excess where designed circuits differ by more than their shots explain.

    Their noise may differ, with their signs or with time.
    """
    observed, expected, degrees = fact
    if observed <= expected * math.sqrt(1 + _SCATTER_SIGMAS * math.sqrt(2 / degrees)):
        return
    excess = quadrature_rest(observed, expected)
    rest = quadrature_rest(math.hypot(budget.sample.stderr, excess), observed)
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
