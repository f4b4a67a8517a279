"""Outcomes of states that are held as vectors."""

import numpy as np

from cirq_shallow_shadows._base._arrays import Floats, Integers
from cirq_shallow_shadows._base._kernel import kernel
from cirq_shallow_shadows.ensembles._ensemble import Settings, gates_of
from cirq_shallow_shadows.ensembles._evolution import outcome_probabilities
from cirq_shallow_shadows.observables._states import Mixture
from cirq_shallow_shadows.shadows._results import Outcomes


def sample_mixture(
    state: Mixture, settings: Settings, repetitions: int, random: np.random.Generator
) -> Outcomes:
    """Runs the state's vectors through each circuit, and draws from the Born rule."""
    gates, count, rank = gates_of(settings), len(settings), len(state.vectors)
    if repetitions < rank:  # Each shot takes one vector, which is less work than all of them.
        gates, vectors = gates[np.repeat(np.arange(count), repetitions)], state.vectors
        chosen = random.choice(rank, (len(gates), 1), p=state.probabilities)
    else:
        vectors = state.vectors * np.sqrt(state.probabilities)[:, None]
        chosen = np.tile(np.arange(rank), (count, 1))
    cumulative = outcome_probabilities(gates, vectors, chosen).cumsum(axis=1)
    draws = random.random((len(gates), count * repetitions // len(gates)))
    outcomes = _search(cumulative, draws).reshape(count, repetitions, 1)
    places = np.arange(len(settings.ensemble.qubits))[::-1]
    return Outcomes(((outcomes >> places) & 1).astype(np.uint8), {})


@kernel
def _search(cumulative: Floats, draws: Floats) -> Integers:
    """Returns, for each row's draws in [0, 1), the first outcome whose running total exceeds it."""
    outcomes = np.zeros(draws.shape, np.int64)
    for row in range(len(draws)):
        for shot in range(draws.shape[1]):
            level, step = draws[row, shot] * cumulative[row, -1], cumulative.shape[1] >> 1
            while step:
                if cumulative[row, outcomes[row, shot] + step - 1] <= level:
                    outcomes[row, shot] += step
                step >>= 1
    return outcomes
