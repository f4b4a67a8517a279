"""Derandomisation: choosing circuits for Pauli sums that are known beforehand.

The idea is that of Van Kirk et al., arXiv:2412.18973. The package divides the work as follows:

    _design     `design`, which checks the arguments and turns the search's result into settings
    _moments    the terms' variances and covariances, as far as the state is assumed or guessed
    _cost       the mean squared error that follows from them
    _search     the search that lowers it, circuit by circuit and layer by layer
    _sweeps     the search's inner loop, which improves one circuit gate by gate
    _gates      the gates as the search sees them, and the way back to an ensemble's gates
"""

from collections.abc import Iterable

import cirq
import numpy as np

from cirq_shallow_shadows._base._checks import as_integer, brief, check_type
from cirq_shallow_shadows._base._limits import check_allocation, check_time
from cirq_shallow_shadows._base._seeds import Purpose, Seed, generator, stream_of
from cirq_shallow_shadows.bounds._known_state import KnownState
from cirq_shallow_shadows.channel._compilation import Compilation
from cirq_shallow_shadows.channel._noise import PauliNoise, damping_of
from cirq_shallow_shadows.channel._noise_model import NoiseModel
from cirq_shallow_shadows.designs._cost import Guess, error_model_of
from cirq_shallow_shadows.designs._gates import (
    cliffords_of,
    plain_maps,
    with_random_signs,
)
from cirq_shallow_shadows.designs._search import search
from cirq_shallow_shadows.devices._target import Target, chip_of
from cirq_shallow_shadows.ensembles._ensemble import Ensemble, Settings, settings_of, wiring_of
from cirq_shallow_shadows.ensembles._gates import Gates
from cirq_shallow_shadows.ensembles._wiring import Wiring
from cirq_shallow_shadows.estimators._designed import pauli_sum_of
from cirq_shallow_shadows.observables._parsing import Observable, as_list
from cirq_shallow_shadows.observables._states import State
from cirq_shallow_shadows.walks._spectrum import Spectrum

# A guess's covariances may take about as long as the search itself.
_SECONDS_FOR_COVARIANCES = 10.0


def design(
    observables: Observable | Iterable[Observable],
    ensemble: Ensemble,
    *,
    num_circuits: int,
    repetitions: int = 1,
    state: State | None = None,
    target: Target | None = None,
    noise: PauliNoise | None = None,
    seed: Seed = None,
) -> Settings:
    """Chooses the circuits that measure some Pauli sums with the least error.

    This is derandomisation: the circuits have the ensemble's shape, but are searched for and not
    drawn. They minimise the sum of the observables' mean squared errors, the bias of terms that are
    left out included. Only their signs are random, which twirls the noise. Pass the result to
    `collect` or `simulate` in place of the ensemble. Its data serves Pauli sums, and nothing that
    needs random circuits.

    Args:
        observables: One Pauli string or sum, or several. Scale one up to favour it.
        ensemble: A `Brickwork` or `LayeredEnsemble`. With one seed, more layers never give a
            design that is worse by its own measure, unless noise makes their fixed gates cost.
        num_circuits: How many circuits. Those that matter most appear several times.
        repetitions: The shots that each circuit will get.
        state: A guess, such as a Hartree–Fock circuit, in any form that `simulate` takes. It
            steers the shots to the terms that vary. A wrong one costs shots, and biases no value.
            Without one, the design leans a little towards states of low energy.
        target: A chip, whose calibration predicts the noise where the ensemble would be placed.
        noise: The noise, in place of a target's. A brick errs by its number of two-qubit gates,
            so the design uses them only where they pay.
        seed: An integer, a numpy `Generator` or `RandomState`, or None for fresh entropy.

    Returns:
        Settings whose `is_designed` is True.

    Raises:
        ValueError: For no observables, one that is no Pauli sum, `GlobalClifford`, or a guess on
            other qubits.
        TooLargeError: If the search would pass the limit on time or memory.

    Examples:
        XX, YY and ZZ commute, and one brick measures them all.

        >>> a, b = cirq.LineQubit.range(2)
        >>> energy = sum(pauli(a) * pauli(b) for pauli in (cirq.X, cirq.Y, cirq.Z))
        >>> settings = css.design(energy, css.Brickwork([a, b], 1), num_circuits=100, seed=1)
        >>> singlet = cirq.Circuit(cirq.X(a), cirq.X(b), cirq.H(a), cirq.CNOT(a, b))
        >>> css.estimate(css.simulate(singlet, settings, seed=2), energy).value
        -3.0
    """
    check_type("ensemble", ensemble, Ensemble)
    wiring = wiring_of(ensemble)
    if wiring.is_global:
        raise ValueError(
            "GlobalClifford has no layers of bricks to design. Use a Brickwork or LayeredEnsemble."
        )
    count = as_integer("num_circuits", num_circuits, minimum=1)
    repetitions = as_integer("repetitions", repetitions, minimum=1)
    size = 8 * count * (wiring.num_qubits + wiring.num_bricks + 4)
    check_allocation(size, f"{count} designed circuits", "Use fewer, with more repetitions.")
    sums = [pauli_sum_of(observable, wiring) for observable in as_list(observables)]
    if not sums:
        raise ValueError("There are no observables to design for: at least one is needed.")
    gate_errors = _noise_of(ensemble, target, noise)
    num_terms = sum(len(terms.letters) for terms in sums)
    guess = None if state is None else _guess_of(state, wiring, num_terms)
    stream = stream_of(seed)
    if num_terms:
        letters, cost = error_model_of(sums, repetitions, guess)
        circuits, copies, _ = search(letters, cost, wiring, gate_errors, count, stream)
    else:  # Any circuit measures a constant.
        circuits, copies = plain_maps(wiring)[None], np.array([count])
    random = generator(stream, Purpose.CIRCUITS, 1)
    # In random order, so that a drift, or a run that is cut short, treats all terms alike.
    rows = random.permutation(np.repeat(np.arange(len(copies)), copies))
    gates = with_random_signs(cliffords_of(circuits, wiring), rows, random)
    # A stream of their own, since they share nothing with the circuits that the seed would draw.
    streams = np.full(count, stream_of(random), np.uint64)
    return settings_of(ensemble, Gates(wiring, *gates, streams, np.arange(count), is_designed=True))


def _noise_of(
    ensemble: Ensemble, target: Target | None, noise: PauliNoise | None
) -> NoiseModel | None:
    wiring = wiring_of(ensemble)
    compilation = Compilation.plain(wiring.gate)
    if noise is not None:
        check_type("noise", noise, PauliNoise)
    if target is not None:
        check_type("target", target, Target)
        compilation = Compilation(tuple(chip_of(target).native.gates_per_brick), is_on_chip=True)
        noise = target.noise(ensemble, form="circuits") if noise is None else noise
    damping = None if noise is None else damping_of(noise, wiring)
    if damping is None:
        return None
    return NoiseModel.of_spectra([Spectrum(wiring, damping)]).split_among_gates(compilation)


def _guess_of(state: State, wiring: Wiring, num_terms: int) -> Guess:
    qubits = wiring.qubits
    if isinstance(state, cirq.AbstractCircuit) and (foreign := state.all_qubits() - set(qubits)):
        raise ValueError(
            f"The guessed state acts on other qubits than the ensemble's: {brief(sorted(foreign))}."
            " Pass a guess on the ensemble's qubits alone; a rough one will do."
        )
    known = KnownState(state, wiring)
    seconds = known.seconds_per_string
    job = f"Finding the expectations of {num_terms} terms in the guessed state"
    check_time(seconds * num_terms, job, "Pass a simpler guess, such as a basis state.")
    return Guess(known.expectations, int(_SECONDS_FOR_COVARIANCES / seconds))
