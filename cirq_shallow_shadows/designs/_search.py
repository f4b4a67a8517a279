"""Derandomisation by local search: one circuit at a time, and one layer at a time.

A *step* takes one circuit out of the design, and puts in whichever of four lowers the cost most:
the same again, a copy of another, its own best neighbour, or one found from a new start. So the
cost never rises. The search runs for depth 0 first, and then again after each added layer, whose
bricks start out measuring what was measured before. A deeper design thus passes through the
shallower one of the same seed.
"""

import dataclasses
from typing import NamedTuple

import numpy as np

from cirq_shallow_shadows._base._arrays import Floats, Integers
from cirq_shallow_shadows._base._kernel import inner_kernel, subroutine
from cirq_shallow_shadows._base._limits import check_memory, check_time
from cirq_shallow_shadows._base._parallel import progress_bar, spans
from cirq_shallow_shadows._base._seeds import Purpose, generator
from cirq_shallow_shadows.channel._noise_model import NoiseModel
from cirq_shallow_shadows.cliffords._paulis import Letters, Words
from cirq_shallow_shadows.designs._cost import (
    ErrorModel,
    Ledger,
    book,
    empty_ledger,
    find_gains,
    list_terms,
    opening_cost,
    saving_of,
    total_cost,
)
from cirq_shallow_shadows.designs._gates import SearchLayout, search_layout_of
from cirq_shallow_shadows.designs._sweeps import (
    SweepMemory,
    measure,
    sweep,
    sweep_memory_for,
)
from cirq_shallow_shadows.ensembles._wiring import Wiring

# Beyond this many circuits, or this many for each term if that is more, circuits are repeated.
_MOST_DISTINCT, _MOST_DISTINCT_FOR_EACH_TERM = 1000, 8
# How often a layer visits each circuit. Past depth 2 it falls, so that layers take equal time.
_PASSES = 5
# A design of few circuits is a harder puzzle, and gets more passes, up to this many steps.
_MOST_PASSES, _FEWEST_STEPS = 100, 2000
# Among how many other circuits a step looks for one to copy.
_CANDIDATES = 16
# The softness of the first sweep from a new start. It halves for each of the next two.
_SOFTNESS = 0.4
_SECONDS_BETWEEN_UPDATES = 0.1

# The kinds of new start: the circuit itself with its gains perturbed; it or the best candidate,
# turned to measure one wanted term; random maps; and one random choice for all gates, which suits a
# regular lattice.
_PERTURBED, _AIMED, _CANDIDATE_AIMED, _FRESH, _REGULAR = range(5)
# A layer opens with this many regular starts. Else domains form, whose walls no step can remove.
_OPENING_STEPS = 12


class Design(NamedTuple):
    """The result of a search.

    Attributes:
        circuits: The maps of each distinct circuit, shape (distinct, gates).
        copies: How often each of them runs.
        cost: The mean squared error by the cost's model, in the cost's units.
    """

    circuits: Integers
    copies: Integers
    cost: float


class _State(NamedTuple):
    """A design in the making, and the working memory of a step.

    Attributes:
        circuits: As in `Design`.
        copies: As in `Design`.
        measured: The terms that each circuit measures, bit-sliced, shape (distinct, words).
        trial: The circuit being tried, shape (gates,).
        trial_measured: What it measures.
        listed: The same, as a list that is as long as it may need to be.
        gains: What each term is worth to this step, shape (64 · words,).
        start_gains: The gains as a new start sees them.
        is_reached: Which wires the wanted term is on.
    """

    circuits: Integers
    copies: Integers
    measured: Words
    trial: Integers
    trial_measured: Words
    listed: Integers
    gains: Floats
    start_gains: Floats
    is_reached: Integers


class _Draws(NamedTuple):
    """The random choices of some steps, with a row for each step.

    Attributes:
        slots: Which circuit the step replaces.
        candidates: The circuits that it may copy.
        starts: The kind of its new start.
        picks: A uniform number, which picks the wanted term.
        gain_factors: A random factor for each term's gain.
        fresh: Random maps for all gates, for a fresh or regular start.
    """

    slots: Integers
    candidates: Integers
    starts: Integers
    picks: Floats
    gain_factors: Floats
    fresh: Integers


def search(
    letters: Letters,
    cost: ErrorModel,
    wiring: Wiring,
    noise: NoiseModel | None,
    num_circuits: int,
    stream: int,
) -> Design:
    """Chooses circuits for some terms.

    Raises:
        TooLargeError: If the search would pass the limit on time or memory.
    """
    distinct = min(num_circuits, max(_MOST_DISTINCT, _MOST_DISTINCT_FOR_EACH_TERM * len(letters)))
    copies = (num_circuits + np.arange(distinct)) // distinct
    depths = [0, *(k + 1 for k, layer in enumerate(wiring.layers) if layer)]
    _check_size(letters, wiring, distinct)
    layouts = (
        search_layout_of(letters, dataclasses.replace(wiring, layers=wiring.layers[:depth]), noise)
        for depth in depths
    )
    steps = [_count_steps(distinct, stage) for stage in range(len(depths))]
    seconds = _seconds_per_step(search_layout_of(letters, wiring, noise), cost)
    job = f"Designing {num_circuits} circuits for {len(letters)} terms"
    # On average a step has half of the layers to work on.
    check_time(
        seconds * sum(steps) / 2, job, "Use fewer layers, or fewer circuits with more shots."
    )
    circuits = np.zeros((distinct, 0), np.int64)
    with progress_bar(sum(steps), "designing", "step") as bar:
        for stage, (layout, count) in enumerate(zip(layouts, steps)):
            random, scratch = generator(stream, Purpose.SEARCH, stage), sweep_memory_for(layout)
            added = np.tile(layout.plain[circuits.shape[1] :], (distinct, 1))
            circuits, ledger = np.hstack([circuits, added]), empty_ledger(cost)
            state = _state_of(layout, circuits, copies)
            opening = (
                cost if stage else opening_cost(cost, letters, layout.readout_factors, num_circuits)
            )
            # Batches decide the order of the draws, so later layers must not change their size.
            batch = min(
                count // _PASSES, _SECONDS_BETWEEN_UPDATES / _seconds_per_step(layout, cost)
            )
            for span in spans(count, batch):
                draws = _draw(random, layout, span, distinct, len(letters))
                own_cost = opening if span.start < count // _PASSES else cost
                _take_steps(layout, scratch, own_cost, ledger, state, draws, span.start == 0)
                bar.update(len(draws.slots))
    return Design(circuits, copies, total_cost(cost, ledger))


def _count_steps(distinct: int, stage: int) -> int:
    steps = max(_PASSES * distinct, min(_FEWEST_STEPS, _MOST_PASSES * distinct))
    return max(distinct, 2 * steps // max(stage, 2))


def _check_size(letters: Letters, wiring: Wiring, distinct: int) -> None:
    gates = wiring.num_qubits + wiring.num_bricks
    for_each_gate = 2 * wiring.num_qubits + 32 * distinct + 24 * 720
    job = f"Designing circuits of {gates} gates for {len(letters)} terms"
    size = gates * for_each_gate + distinct * len(letters) / 8 + 8 * letters.size
    check_memory(size, job, "Use fewer circuits, with more repetitions.")


def _seconds_per_step(layout: SearchLayout, cost: ErrorModel) -> float:
    """Estimates the time of a step from its operations, at about a nanosecond each."""
    options, words, qubits = (
        np.diff(each).ravel()
        for each in (layout.option_spans, layout.word_spans, layout.qubit_spans)
    )
    for_each_sweep = np.sum((options > 0) * (500 + 6 * options + words * (50 + qubits)))
    return 1e-9 * float(6 * for_each_sweep + 5 * len(cost.partners) + 20 * len(cost.weights))


def _state_of(layout: SearchLayout, circuits: Integers, copies: Integers) -> _State:
    words = len(layout.present)
    return _State(
        circuits=circuits,
        copies=copies,
        measured=np.zeros((len(circuits), words), np.uint64),
        trial=layout.plain.copy(),
        trial_measured=np.zeros(words, np.uint64),
        listed=np.zeros(64 * words, np.uint32),
        gains=np.zeros(64 * words),
        start_gains=np.zeros(64 * words),
        is_reached=np.zeros(len(layout.readout_factors), np.uint8),
    )


def _draw(
    random: np.random.Generator, layout: SearchLayout, span: slice, distinct: int, num_terms: int
) -> _Draws:
    steps, (starts, stops) = np.arange(span.start, span.stop), layout.option_spans.T
    count = len(steps)
    kinds = np.where(steps < _OPENING_STEPS, _REGULAR, random.integers(_REGULAR + 1, size=count))
    shares = random.random((count, len(starts)))
    shares[kinds == _REGULAR] = shares[kinds == _REGULAR, :1]
    fresh = layout.options[starts + (shares * (stops - starts)).astype(np.int64)]
    return _Draws(
        slots=steps % distinct,
        # Only circuits that have had their turn are worth copying.
        candidates=random.integers(np.clip(steps, 1, distinct)[:, None], size=(count, _CANDIDATES)),
        starts=kinds,
        picks=random.random(count),
        gain_factors=random.standard_exponential((count, num_terms), np.float32),
        fresh=np.ascontiguousarray(np.where(stops > starts, fresh, layout.plain)),
    )


@subroutine
def _copy(source: Integers, destination: Integers) -> None:
    for k in range(len(source)):
        destination[k] = source[k]


@subroutine
def _book_slot(
    layout: SearchLayout,
    scratch: SweepMemory,
    cost: ErrorModel,
    ledger: Ledger,
    state: _State,
    slot: int,
    copies: int,
) -> None:
    measure(layout, scratch, state.circuits[slot], state.measured[slot])
    count = list_terms(state.measured[slot], state.listed)
    book(cost, ledger, state.listed[:count], scratch.precisions, copies)


@subroutine
def _best_candidate(state: _State, candidates: Integers) -> int:
    """Returns the candidate whose terms have the largest sum of gains."""
    best, best_total = candidates[0], 0.0
    for candidate in candidates:
        total = 0.0
        for place in range(list_terms(state.measured[candidate], state.listed)):
            total += state.gains[state.listed[place]]
        if total > best_total:
            best, best_total = candidate, total
    return int(best)


@subroutine
def _wanted_term(gains: Floats, pick: float) -> int:
    """Turns a uniform number into a term, with probabilities that go as the square of the gains."""
    total = 0.0
    for gain in gains:
        total += gain * gain
    left = pick * total
    for k in range(len(gains)):
        left -= gains[k] * gains[k]
        if left < 0:
            return k
    return 0


@subroutine
def _aim(layout: SearchLayout, circuit: Integers, term: int, is_reached: Integers) -> None:
    """Changes the gates on one term's path, so that the circuit measures it.

    The singles turn it into a Z-string, and plain bricks keep it one. A long term would else be
    too far from any circuit for the sweeps to see it.
    """
    word, bit = term // 64, np.uint64(term % 64)
    for q in range(len(is_reached)):
        x, z = layout.terms[2 * q, word] >> bit, layout.terms[2 * q + 1, word] >> bit
        letter = (np.int64(x) & 1) + 2 * (np.int64(z) & 1)
        is_reached[q] = letter > 0
        if letter:
            circuit[q] = layout.bases[letter]
    for g in range(len(is_reached), len(circuit)):
        a, b = layout.pairs[g, 0], layout.pairs[g, 1]
        if is_reached[a] or is_reached[b]:
            circuit[g] = layout.plain[g]
            image = layout.images[circuit[g], 2 * is_reached[a] + 8 * is_reached[b]]
            is_reached[a], is_reached[b] = image & 3 > 0, image > 3


@subroutine
def _start_anew(
    layout: SearchLayout, state: _State, draws: _Draws, step: int, candidate: int
) -> None:
    """Sets `trial` and `start_gains` for the step's kind of new start."""
    start, total = draws.starts[step], 0.0
    is_perturbed = start not in (_AIMED, _REGULAR)
    _copy(
        state.circuits[candidate if start == _CANDIDATE_AIMED else draws.slots[step]], state.trial
    )
    for k in range(draws.gain_factors.shape[1]):
        state.start_gains[k] = state.gains[k] * (draws.gain_factors[step, k] if is_perturbed else 1)
        total += state.gains[k]
    if start >= _FRESH:
        _copy(draws.fresh[step], state.trial)
    elif start != _PERTURBED:
        term = _wanted_term(state.gains, draws.picks[step])
        _aim(layout, state.trial, term, state.is_reached)
        state.start_gains[term] += total  # The soft sweeps must not give it up.


@inner_kernel
def _take_steps(
    layout: SearchLayout,
    scratch: SweepMemory,
    cost: ErrorModel,
    ledger: Ledger,
    state: _State,
    draws: _Draws,
    is_first: bool,
) -> None:
    """Takes the steps of `draws`. The first call for a layer also fills the empty ledger."""
    trial = state.trial
    for slot in range(len(state.circuits) if is_first else 0):
        _book_slot(layout, scratch, cost, ledger, state, slot, state.copies[slot])
    for step in range(len(draws.slots)):
        slot = draws.slots[step]
        circuit, copies, best = state.circuits[slot], state.copies[slot], -np.inf
        _book_slot(layout, scratch, cost, ledger, state, slot, -copies)
        find_gains(cost, ledger, copies, state.gains)
        candidate = _best_candidate(state, draws.candidates[step])
        for attempt in range(4):  # Itself, a copy, a new start, and the best one's neighbour.
            _copy(state.circuits[candidate] if attempt == 1 else circuit, trial)
            if attempt == 2:
                _start_anew(layout, state, draws, step, candidate)
                for halvings in range(0 if draws.starts[step] >= _FRESH else 1, 3):
                    sweep(layout, scratch, trial, state.start_gains, _SOFTNESS / (1 << halvings))
            if attempt >= 2 and sweep(layout, scratch, trial, state.gains, np.float64(0)):
                sweep(layout, scratch, trial, state.gains, np.float64(0))
            measure(layout, scratch, trial, state.trial_measured)
            terms = state.listed[: list_terms(state.trial_measured, state.listed)]
            saving = saving_of(cost, ledger, terms, scratch.precisions, copies)
            # A neighbour that saves just as much has no more gates, and may have fewer.
            if saving > best or (attempt == 3 and saving == best):
                best = saving
                _copy(trial, circuit)
        _book_slot(layout, scratch, cost, ledger, state, slot, copies)
