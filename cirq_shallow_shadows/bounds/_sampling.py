"""A variance from simulated snapshots, where no sum over pairs of Paulis is within reach.

The snapshots are scored by the route that `estimate` would take, so the result includes whatever
noise that route adds. The seeds are fixed.

The danger is a heavy tail. A sample that missed the rare circuits which carry the variance looks
calm, and at depth 0 a fidelity of 100 qubits would seem to cost nothing. So the sample is held
against what is known beforehand:

- A Pauli term that no circuit measured adds its own known second moment.
- The share of a projector that the circuits measured has the mean 1, and must show it.
- The sample must be large against the tail that `_screening` predicts.
"""

import math
from typing import NamedTuple

import numpy as np

from cirq_shallow_shadows._base._arrays import Floats, Mask
from cirq_shallow_shadows._base._limits import TooLargeError, time_limit
from cirq_shallow_shadows._base._parallel import progress_bar
from cirq_shallow_shadows.bounds._budgets import afford
from cirq_shallow_shadows.bounds._known_state import KnownState
from cirq_shallow_shadows.bounds._screening import Screen
from cirq_shallow_shadows.bounds._state_variance import Enclosed, StateVariance
from cirq_shallow_shadows.bounds._structure import constant_of, identity_share
from cirq_shallow_shadows.bounds._term_costs import exact_costs, exact_seconds, sampled_costs
from cirq_shallow_shadows.channel._noise import (
    ERASING_BRICK_ERROR,
    ERASING_READOUT_ERROR,
    PauliNoise,
    damping_of,
)
from cirq_shallow_shadows.ensembles._ensemble import Ensemble
from cirq_shallow_shadows.ensembles._global import GlobalClifford
from cirq_shallow_shadows.ensembles._layered import LayeredEnsemble
from cirq_shallow_shadows.ensembles._wiring import Wiring
from cirq_shallow_shadows.observables._forms import PauliTerms
from cirq_shallow_shadows.observables._parsing import Form
from cirq_shallow_shadows.scoring._choice import choose_route
from cirq_shallow_shadows.scoring._routing import scores_of
from cirq_shallow_shadows.scoring._scores import Job, Scores
from cirq_shallow_shadows.simulation._simulate import seconds_per_circuit, simulate
from cirq_shallow_shadows.walks._spectrum import Spectrum

# Fewer circuits say nothing of a variance, and more are not worth the wait.
_FEWEST_CIRCUITS, _MOST_CIRCUITS = 200, 100_000
# The error is looked at after each batch. A small first batch would often stop on a calm stretch.
_CIRCUITS_PER_BATCH = 4000
_BITS_PER_BATCH = 2**26
# Sampling stops at this relative standard error of the variance.
_GOOD_ENOUGH = 0.05
# So many shots tell the variance within a circuit from that between circuits.
_MOST_SHOTS = 128
# A sample's variance is more often too low than too high, so its interval is lopsided.
_ERRORS_BELOW, _ERRORS_ABOVE = 2.0, 4.0
# A measured share that falls short of 1 by so many standard errors has missed its tail.
_MOST_ERRORS_OF_SHARE = 4.0
# Values with the second moment m have a tail that is seen only in many times m circuits.
_CIRCUITS_PER_MOMENT = 100
# The relative error of a sampled eigenvalue.
_ERROR_OF_COSTS = 0.1


class _Sample(NamedTuple):
    """Each circuit's mean, variance over its shots, and control variates (circuits, parts)."""

    means: Floats
    scatters: Floats
    controls: Floats

    @classmethod
    def of(cls, scores: Scores) -> "_Sample":
        count, shots = scores.values.shape
        scatters = scores.values.var(axis=1, ddof=1) if shots > 1 else np.zeros(count)
        controls = np.array([control.values for control in scores.controls]).reshape(-1, count)
        return cls(scores.constant + scores.values.mean(axis=1), scatters, controls.T)

    def squares(self, shots: int, repetitions: int) -> Floats:
        """Returns numbers whose mean is the variance of one circuit's mean of some repetitions.

        That variance is B + W/repetitions, with B between circuits and W within one. The `means`
        have the variance B + W/shots, and the `scatters` have the mean W.
        """
        squares = (self.means - self.means.mean()) ** 2
        return np.asarray(squares + (1 / repetitions - 1 / shots) * self.scatters)

    def misses_weight(self) -> bool:
        errors = self.controls.std(axis=0) / math.sqrt(len(self.controls))
        return bool((self.controls.mean(axis=0) < 1 - 1e-6 - _MOST_ERRORS_OF_SHARE * errors).any())


def sampled_variance(
    form: Form, spectrum: Spectrum, state: KnownState, repetitions: int, seconds: float
) -> StateVariance:
    """Samples the variance in a state, for about some seconds or until it is known to 5%.

    Returns:
        The result. If the tails are too heavy for the sample, its upper ends are infinite.

    Raises:
        TooLargeError: If too few circuits can be simulated and scored in that time.
    """
    ensemble, noise = _ensemble_of(spectrum.wiring), _noise_of(spectrum)
    model = Spectrum(spectrum.wiring, None if noise is None else damping_of(noise, spectrum.wiring))
    shots = min(repetitions, _MOST_SHOTS)
    most = _affordable_circuits(form, model, ensemble, state, shots, min(seconds, time_limit()))
    batch = max(1, min(_CIRCUITS_PER_BATCH, _BITS_PER_BATCH // shots // len(ensemble.qubits)))
    predicted = Screen([form])(model)
    needed = _CIRCUITS_PER_MOMENT * predicted.tails[0] if identity_share(form) else 0
    if needed > most:  # No sample in reach can succeed, so a short one gives the lower end.
        most = _FEWEST_CIRCUITS
    parts: list[_Sample] = []
    count, is_missed = 0, np.ones(1, bool)
    with progress_bar(most, "sampling a variance", "circuit") as bar:
        while count < most:
            size = min(batch, most - count)
            shadow = simulate(
                state.given,
                ensemble,
                num_circuits=size,
                repetitions=shots,
                seed=len(parts),
                noise=noise,
            )
            job = Job(shadow, model, per_shot=True, bounds_bias=False, needs_control=True)
            (scores,) = scores_of(job, [form])
            parts.append(_Sample.of(scores))
            sample, count = _Sample(*map(np.concatenate, zip(*parts))), count + size
            if scores.tally is not None:
                is_missed = is_missed & (scores.tally.hits == 0)
            bar.update(size)
            squares = sample.squares(shots, repetitions)
            is_known = squares.std() <= _GOOD_ENOUGH * math.sqrt(count) * squares.mean()
            if is_known and count >= max(needed, _CIRCUITS_PER_BATCH):
                break
    is_resolved = count >= needed and not sample.misses_weight()
    missed = None if scores.tally is None else _some_terms(scores.tally.terms, is_missed)
    single, repeated = (
        _interval(sample.squares(shots, k), _unseen(missed, model, state, k, seconds), is_resolved)
        for k in (1, repetitions)
    )
    if state.is_kept_by(form):  # This is the state whose tail was predicted.
        high = float(predicted.tails[0]) - 1
        single, repeated = (part._replace(high=max(part.high, high)) for part in (single, repeated))
        if not is_resolved:  # The worst state is at least the mean one.
            single = Enclosed(*(max(end, float(predicted.means[0]) - 1) for end in single))
    method = f"sampled from {count:,} simulated circuits"
    method += "" if is_resolved else ", too few for its heavy tails"
    mean = float(sample.means.mean()) - constant_of(form)
    return StateVariance(mean, float(predicted.means[0]), single, repeated, method, is_sampled=True)


def _affordable_circuits(
    form: Form, model: Spectrum, ensemble: Ensemble, state: KnownState, shots: int, seconds: float
) -> int:
    choice = choose_route(form, model, _CIRCUITS_PER_BATCH, shots, needs_control=True)
    if choice.refusal is not None:
        raise TooLargeError(str(choice.refusal))
    setup = max(0.0, choice.seconds - _CIRCUITS_PER_BATCH * choice.seconds_per_circuit)
    each = choice.seconds_per_circuit + seconds_per_circuit(state.given, ensemble, shots)
    afford(setup + _FEWEST_CIRCUITS * each, seconds, "Sampling the variance")
    return int(max(_FEWEST_CIRCUITS, min(_MOST_CIRCUITS, (seconds - setup) / each)))


def _interval(squares: Floats, unseen: float, is_resolved: bool) -> Enclosed:
    """Returns the mean of some squares with its interval, after adding a known part."""
    value = max(0.0, float(squares.mean())) + unseen
    if not 0 < value < math.inf:
        return Enclosed(value, value, value if is_resolved else math.inf)
    error = math.hypot(squares.std() / math.sqrt(len(squares)), _ERROR_OF_COSTS * unseen) / value
    high = value * (1 + _ERRORS_ABOVE * error) if is_resolved else math.inf
    return Enclosed(value / (1 + _ERRORS_BELOW * error), value, high)


def _some_terms(terms: PauliTerms, kept: Mask) -> PauliTerms:
    return PauliTerms(terms.letters[kept], terms.coefficients[kept])


def _unseen(
    terms: PauliTerms | None, model: Spectrum, state: KnownState, repetitions: int, seconds: float
) -> float:
    """Returns the variance of terms that are so rare that no two are ever measured together."""
    if terms is None or not len(terms.letters):
        return 0.0
    if exact_seconds(model, terms.letters, seconds / 4) <= seconds / 4:
        costs = exact_costs(model, terms.letters)
    else:
        costs = sampled_costs(model, terms.letters, seconds / 2)
    if not np.isfinite(costs.squared_norms).all():
        return math.inf
    try:
        means = state.expectations(terms.letters)
    except TooLargeError:
        means = np.ones(len(terms.letters))
    between = (1 - 1 / repetitions) * means**2 / costs.probabilities
    each = costs.squared_norms / repetitions + between
    return float(terms.coefficients**2 @ each)


def _ensemble_of(wiring: Wiring) -> Ensemble:
    if wiring.is_global:
        return GlobalClifford(wiring.qubits)
    layers = [[(wiring.qubits[a], wiring.qubits[b]) for a, b in layer] for layer in wiring.layers]
    return LayeredEnsemble(wiring.qubits, layers, gate=wiring.gate)


def _noise_of(spectrum: Spectrum) -> PauliNoise | None:
    """Returns the noise that damps as a channel's model does, which undoes `damping_of`.

    A calibration's dampings may differ between the bricks of one pair, or lie a little above 1.
    Each pair then gets their mean, and no rate is negative.
    """
    damping, wiring = spectrum.model.damping, spectrum.wiring
    if damping is None:
        return None
    by_pair: dict[tuple[int, int], list[float]] = {}
    for (a, b), factor in zip((pair for layer in wiring.layers for pair in layer), damping.bricks):
        by_pair.setdefault((min(a, b), max(a, b)), []).append(factor)
    qubits = wiring.qubits
    return PauliNoise(
        two_qubit={
            (qubits[a], qubits[b]): ERASING_BRICK_ERROR * max(0.0, 1 - float(np.mean(factors)))
            for (a, b), factors in by_pair.items()
        }
        or 0.0,
        readout={
            qubit: ERASING_READOUT_ERROR * max(0.0, 1 - factor)
            for qubit, factor in zip(qubits, damping.readout)
        },
    )
