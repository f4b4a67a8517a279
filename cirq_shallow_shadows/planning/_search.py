"""The search for the ensemble that needs the fewest circuits.

1. *Screening.* Each family climbs a ladder of depths for as long as its rough cost falls
   (`bounds._screening`). That takes about a tenth of a second for each ensemble.
2. *Finalists.* The best few that `estimate` can afford are chosen, with the best of each depth.
3. *Ranking.* Their cost is bounded or sampled as `compare` would, in a fixed share of time.
"""

import contextlib
import dataclasses
import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from cirq_shallow_shadows._base._limits import TooLargeError, time_limit
from cirq_shallow_shadows.bounds import _structure
from cirq_shallow_shadows.bounds._budgets import seconds_for_each
from cirq_shallow_shadows.bounds._in_state import variance_in
from cirq_shallow_shadows.bounds._known_state import KnownState, own_state
from cirq_shallow_shadows.bounds._screening import Screen
from cirq_shallow_shadows.bounds._worst_case import traceless_worst_case
from cirq_shallow_shadows.ensembles._ensemble import Ensemble, wiring_of
from cirq_shallow_shadows.observables._forms import PauliTerms
from cirq_shallow_shadows.observables._parsing import Form
from cirq_shallow_shadows.observables._pauli_mps import PureState
from cirq_shallow_shadows.planning._candidates import Family, Hardware
from cirq_shallow_shadows.scoring._choice import choose_route
from cirq_shallow_shadows.scoring._simplifying import simplified
from cirq_shallow_shadows.walks._spectrum import Spectrum

# Neighbouring depths differ less and less, so the ladder has ever wider steps.
_LADDER = 1, 2, 3, 4, 5, 6, 8, 10, 12, 16, 20, 24, 32, 48, 64
# More layers pay while they lower the rough cost by this factor within so many steps. A layer of
# a graph may miss an observable altogether, so one step without a gain is not the end.
_LEAST_GAIN, _PATIENCE = 1.03, 3
# The finalists are the best few and the best of each depth, but none far behind the leader.
_LEADERS, _MOST_FINALISTS, _MOST_BEHIND = 6, 12, 4.0
# Where costs are sampled, each finalist needs several seconds.
_MOST_SAMPLED_FINALISTS = 5
# `estimate` must score the router's usual 10,000 circuits within this time on one core.
_MOST_SECONDS_TO_SCORE = 1800
# The worst case of a projector on more qubits has only loose bounds, unless it is a stabilizer's.
_MOST_QUBITS_OF_EXACT_PROJECTOR = 8


class Rating(NamedTuple):
    """What decides the number of circuits, with its standard error if it was sampled."""

    value: float
    error: float
    method: str

    def beats(self, other: "Rating") -> bool:
        return self.value + math.hypot(self.error, other.error) < other.value * (1 - 1e-9)


class _Entry(NamedTuple):
    """A screened ensemble, with the rough cost of each observable."""

    ensemble: Ensemble
    spectrum: Spectrum
    rough: Sequence[float]

    @property
    def cost(self) -> float:
        return max(self.rough)


class Search:
    """One search. Screen ensembles with `add` and `climb`, and then ask for the `best`.

    Args:
        forms: The observables, not yet simplified.
        hardware: Where the circuits would run.
        state: The state to rank for, or None for the worst case.
        repetitions: The shots of each circuit.
        bar: A progress bar, which moves with each ensemble.
    """

    def __init__(
        self,
        forms: Sequence[Form],
        hardware: Hardware,
        state: KnownState | None,
        repetitions: int,
        bar: Any,
    ) -> None:
        self._given, self._forms = forms, list(map(simplified, forms))
        self._hardware, self._state, self._repetitions, self._bar = (
            hardware,
            state,
            repetitions,
            bar,
        )
        if state is None:
            self._screen = Screen(self._forms)
        else:
            weighted = [_weighted_by(form, state, repetitions) for form in self._forms]
            self._screen = Screen(weighted, repetitions)
        self._entries: dict[Ensemble, _Entry] = {}

    def add(self, ensemble: Ensemble) -> float:
        """Screens an ensemble, and returns its rough cost."""
        if ensemble not in self._entries:
            spectrum = self._hardware.spectrum(ensemble)
            self._entries[ensemble] = _Entry(
                ensemble, spectrum, self._screen(spectrum).moments.tolist()
            )
            self._bar.update()
        return self._entries[ensemble].cost

    def climb(self, family: Family, max_depth: int | None) -> None:
        """Screens a family at ever greater depths, until more layers do not pay or cannot run."""
        costs, least, steps_in_vain = [math.inf, math.inf], math.inf, 0
        with contextlib.suppress(TooLargeError):
            for ensemble in map(family, _depths(max_depth)):
                if not self._hardware.can_run(ensemble):
                    return
                costs.append(self.add(ensemble))
                if costs[-1] * _LEAST_GAIN <= least:
                    least, steps_in_vain = costs[-1], 0
                else:
                    steps_in_vain += 1
                if steps_in_vain == _PATIENCE or costs[-3] < costs[-2] < costs[-1]:
                    return

    def best(self) -> tuple[Ensemble, Rating]:
        """Returns the winner and its cost. A sampled cost must win by more than its error.

        Raises:
            TooLargeError: If `estimate` can afford none of the ensembles.
        """
        finalists = self._finalists()
        first = self._cost(finalists[0], seconds_for_each(_LEADERS * len(self._forms)))
        if first.error:
            finalists = finalists[:_MOST_SAMPLED_FINALISTS]
        seconds = seconds_for_each(max(_LEADERS, len(finalists)) * len(self._forms))
        winner, least = finalists[0], first
        for entry in finalists[1:]:
            if (cost := self._cost(entry, seconds)).beats(least):
                winner, least = entry, cost
        return winner.ensemble, least

    def _finalists(self) -> list[_Entry]:
        """Returns some affordable ensembles, the best first. Of equal ones the earliest leads."""
        finalists: list[_Entry] = []
        refusals: list[str] = []
        for entry in sorted(self._entries.values(), key=lambda entry: float(f"{entry.cost:.9e}")):
            if len(finalists) == _MOST_FINALISTS:
                break
            if finalists and entry.cost > _MOST_BEHIND * finalists[0].cost:
                break
            depths = {wiring_of(other.ensemble).depth for other in finalists}
            if len(finalists) < _LEADERS or wiring_of(entry.ensemble).depth not in depths:
                if (refusal := self._refusal(entry.spectrum)) is None:
                    finalists.append(entry)
                else:
                    refusals.append(f"With {entry.ensemble}: {refusal}")
        if not finalists:
            raise TooLargeError(f"estimate can afford none of the ensembles. {refusals[-1]}")
        return finalists

    def _refusal(self, spectrum: Spectrum) -> str | None:
        """Returns why `estimate` cannot afford the observables under a channel, if it cannot."""
        seconds = 0.0
        for form in self._forms:
            choice = choose_route(form, spectrum, repetitions=self._repetitions)
            if choice.refusal is not None:
                return str(choice.refusal)
            seconds += choice.seconds
        is_quick = seconds <= min(_MOST_SECONDS_TO_SCORE, time_limit())
        return None if is_quick else f"Scoring would take about {seconds / 60:.3g} minutes."

    def _cost(self, entry: _Entry, seconds: float) -> Rating:
        """Returns the largest of the observables' costs, which is what decides a plan."""
        costs = []
        for given, form, rough in zip(self._given, self._forms, entry.rough):
            cost, state = None, self._state
            is_large = (
                isinstance(given, PureState)
                and len(given.positions) > _MOST_QUBITS_OF_EXACT_PROJECTOR
            )
            if state is None and is_large:
                state = own_state(given, entry.spectrum.wiring)
            with contextlib.suppress(TooLargeError):
                cost = self._measured(form, entry.spectrum, state, seconds)
            costs.append(
                cost or Rating(rough, rough / 2, "a rough guess, as no sample is in reach")
            )
        self._bar.update()
        return max(costs)

    def _measured(
        self, form: Form, spectrum: Spectrum, state: KnownState | None, seconds: float
    ) -> Rating | None:
        """Returns the variance in a state, or else the worst second moment, if it is in reach."""
        is_projector = _structure.identity_share(form) is not None
        if state is None and _structure.stabilizer_group(form) is not None:
            state = own_state(form, spectrum.wiring)  # The worst, by Theorem 11 of the paper.
        if state is None:
            bounds = traceless_worst_case(form, spectrum, seconds)
            return Rating(bounds.upper, 0.0, bounds.method) if bounds.upper < math.inf else None
        in_state = variance_in(form, spectrum, state, self._repetitions, seconds)
        if not in_state.is_resolved:
            return None
        low, value, _ = in_state.repeated
        square = in_state.mean**2 if self._state is None and is_projector else 0.0
        return Rating(value + square, (value - low) / 2, in_state.method)


def _depths(max_depth: int | None) -> Iterator[int]:
    if max_depth is None:
        return iter(_LADDER)
    return itertools.chain((d for d in _LADDER if d < max_depth), [max_depth] * (max_depth > 0))


def _weighted_by(form: Form, state: KnownState, repetitions: int) -> Form:
    """Scales each term by what many shots leave of its variance, which goes with ⟨P⟩²."""
    if repetitions > 1 and isinstance(form, PauliTerms):
        with contextlib.suppress(TooLargeError):
            left = 1 / repetitions + (1 - 1 / repetitions) * state.expectations(form.letters) ** 2
            return dataclasses.replace(form, coefficients=form.coefficients * np.sqrt(left))
    return form
