"""Rules for purities, overlaps and moments, whose error is not all of first order."""

import dataclasses
import math
import sys

import numpy as np

from cirq_shallow_shadows._base._arrays import Floats
from cirq_shallow_shadows.observables._forms import PauliTerms
from cirq_shallow_shadows.uncertainty._budget import Budget
from cirq_shallow_shadows.uncertainty._components import (
    SAMPLING,
    UNMEASURED,
    Component,
    added,
    direction_of,
)
from cirq_shallow_shadows.uncertainty._record import (
    ClippedPurity,
    HigherMoment,
    LinearPart,
    MissablePaulis,
    MixedStateNoise,
    Remark,
    Skewed,
    UnmeasuredPaulis,
)
from cirq_shallow_shadows.uncertainty._sketch import sketch_of
from cirq_shallow_shadows.uncertainty._statistics import REACH, norm, quadrature_rest

# What is expected three times is missed in e^-3 = 5% of runs.
HITS_THAT_MAY_FAIL = 3
# Where most of the rarest Paulis were missed, an error bar grows by at most this factor for them.
# If that is not enough the estimate warns, and its error bar describes what the circuits did see.
_MOST_WIDENING = 3
# From so many expected hits, a Pauli is more likely measured than not.
_LIKELY_HITS = math.log(2)
# From so many circuits on, the two sides of a skewed estimate's interval make up for each other.
_CIRCUITS_TO_IGNORE_SKEW = 100
# While its interval reaches under this share of its value, a moment keeps the jackknife's error,
# which is the one that experiments publish. Below so many circuits the share falls in proportion.
_NARROW_RADIUS, _AMPLE_CIRCUITS = 1 / 3, 500
# A variance below this share of the value is always added, since it spoils no result.
_HARMLESS_SHARE = 0.02
# From this relative error of a divisor on, a first-order error bar of the quotient is unsound.
_ROUGH_DIVISOR = 0.5


def linear_parts(budget: Budget, *facts: LinearPart) -> None:
    """Takes over the whole budget of each Pauli sum that stands for the value's first order."""
    components = budget.components
    for key in dict.fromkeys(fact.key for fact in facts):
        _, letters, coefficients, (record_of, *_) = zip(*(f for f in facts if f.key == key))
        terms = PauliTerms.collected(np.concatenate(letters), np.concatenate(coefficients))
        if len(terms.letters):
            part = Budget(record_of(terms), budget.rules)
            components += part.all_components()
            budget.warnings += part.warnings
            budget.notes += part.notes
    budget.components = list(added(components))


def choice_of_circuits(budget: Budget, *facts: MissablePaulis) -> None:
    """Adds the variance of whether each Pauli is measured at all, which a jackknife cannot see."""
    totals: dict[int, Floats] = {}
    for checksum, shifts in facts:
        totals[checksum] = totals.get(checksum, 0.0) + shifts
    size = math.hypot(*map(norm, totals.values()))
    if not size > 1e-8 * budget.sample.stderr:  # It would be lost in rounding.
        return
    sketches = [sketch_of(checksum + np.arange(len(v)), v) for checksum, v in totals.items()]
    if (direction := direction_of(np.sum(sketches, axis=0))) is not None:
        component = Component(SAMPLING, "Paulis", size, direction, ranges=budget.circuits.ranges)
        budget.components.append(component)


def skewness(budget: Budget, *_facts: Skewed) -> None:
    """A small sample that lacks its large circuits is low, and has a small error bar too.

    An estimate's skewness κ lengthens one side of its interval by about the factor 1 + κ, by the
    Edgeworth expansion of a studentised mean.
    """
    fading = 1 - budget.sample.num_units / _CIRCUITS_TO_IGNORE_SKEW
    if fading > 0 and (length := norm(influences := np.asarray(budget.record.influences))):
        stderr = budget.stderr
        shares = influences / length * (budget.sample.stderr / stderr)
        skew = fading * abs(float((shares**3).sum()))
        budget.add(UNMEASURED, stderr * math.sqrt((1 + skew) ** 2 - 1), follows=True)


def mixed_state_floor(budget: Budget, *facts: MixedStateNoise) -> None:
    """A sample that varies less than shot noise alone would has missed its tail."""
    floor = math.hypot(*(fact.stderr for fact in facts))
    budget.add(UNMEASURED, quadrature_rest(floor, budget.stderr))


def unmeasured_paulis(budget: Budget, *facts: UnmeasuredPaulis) -> None:
    """Lets the interval reach what the rarest Paulis may hide, or warns if that is too much.

    The parts of one result miss the same Paulis, so the largest amount stands for all.
    """
    fact, stderr = max(facts), budget.stderr
    needed = math.hypot(stderr, fact.amount / REACH)
    is_routine = fact.hits >= _LIKELY_HITS or needed <= _HARMLESS_SHARE * fact.trace * fact.unit
    is_too_much = not is_routine and needed > _MOST_WIDENING * stderr
    floor = math.hypot(*(each.stderr for each in budget.facts(MixedStateNoise)))
    if is_too_much or (fact.hits < 1 and floor > max(each.unit for each in facts)):
        budget.warnings.append(_about_unmeasured(fact.hits, fact.num_circuits, fact.num_qubits))
    if not is_too_much:
        budget.add(UNMEASURED, fact.amount / REACH)


def remarks_on_matrix(hits: float, num_circuits: int, num_qubits: int) -> list[Remark]:
    """Finds fault with a density matrix whose rarest Paulis are not expected to be measured."""
    return [Remark(_about_unmeasured(hits, num_circuits, num_qubits), True)] if hits < 1 else []


def _about_unmeasured(hits: float, num_circuits: int, num_qubits: int) -> str:
    return (
        f"Most of the rarest Paulis on these {num_qubits} qubits were likely never measured, and "
        "the state may have weight there. It takes about "
        f"{2 * HITS_THAT_MAY_FAIL * num_circuits / hits:.3g} circuits to be sure of them. Collect "
        "more, or take fewer qubits."
    )


def growth_of_moment(budget: Budget, _fact: HigherMoment) -> None:
    """The choice of circuits scales a moment, so a low estimate has too small an error bar too.

    A wide interval gets about the one that a value at its upper end would have.
    """
    stderr = budget.stderr
    radius = REACH * stderr / max(abs(budget.record.value), stderr, sys.float_info.min)
    narrow = _NARROW_RADIUS * min(1, len(budget.circuits) / _AMPLE_CIRCUITS)
    growth = 1 + min(radius, max(0, radius / narrow - 1))
    budget.add(UNMEASURED, stderr * math.sqrt(growth**2 - 1), follows=True)


def clipped_purities(budget: Budget, *facts: ClippedPurity) -> None:
    """Warns of a purity that lies too far outside its range, or is too rough to divide by."""
    for record, clipped, lowest, subject in facts:
        seen = tuple(fact for fact in record.facts if not isinstance(fact, UnmeasuredPaulis))
        purity = Budget(dataclasses.replace(record, facts=seen), budget.rules).estimate()
        low, high = purity.interval(0.997)
        if not low - 1e-12 <= clipped <= high + 1e-12:
            budget.warnings.append(
                f"The purity {purity} is outside its physical range [{lowest:g}, 1]. "
                "Check that the ensemble and the channel are those of the data."
            )
        if subject and purity.stderr > _ROUGH_DIVISOR * clipped:
            budget.warnings.append(
                f"The purity of {subject} is known only as {purity}, too roughly to divide by. "
                "Collect more circuits or repetitions, or take fewer qubits."
            )
