import cirq
import numpy as np
import pytest

import cirq_shallow_shadows as css
from tests import dense
from tests.entanglement import exact
from tests.entanglement.exact import ENSEMBLES, ROTATIONS, Q

quiet = pytest.mark.filterwarnings("ignore::cirq_shallow_shadows.UnreliableEstimateWarning")


@pytest.fixture
def states(random):
    rho, other = (dense.random_density_matrix(random, 4, rank=1) for _ in range(2))
    return rho, 0.6 * rho + 0.4 * other


def truth(states, first=range(3), second=range(3)):
    return exact.trace(exact.reduced(states[0], first), exact.reduced(states[1], second))


def pair_of(random, states, ensemble, count, repetitions, **options):
    """Both shadows get one seed, so they share circuits and the simulator's random numbers."""
    seed = int(random.integers(2**31))
    return [
        exact.shadow_of(random, s, ensemble, count, repetitions, seed, **options) for s in states
    ]


@pytest.mark.parametrize("repetitions", [1, 4])
@pytest.mark.parametrize("ensemble", [*ENSEMBLES, ROTATIONS], ids=str)
def test_shared_separate_and_partly_shared_circuits(random, states, ensemble, repetitions):
    first, second = pair_of(random, states, ensemble, 3000, repetitions)
    for ours, theirs in (
        (first, second[random.permutation(3000)]),
        (first[:1000], second[1000:]),
        (first[:2000], second[1000:]),
    ):
        dense.assert_consistent(css.overlap(ours, theirs, Q[:3]), truth(states))
    crossed = css.overlap(first, second, Q[:2], second_qubits=[Q[3], Q[0]])
    dense.assert_consistent(crossed, truth(states, [0, 1], [3, 0]))


@quiet
@pytest.mark.slow
@pytest.mark.parametrize("ensemble", [ENSEMBLES[0], ENSEMBLES[2], ROTATIONS], ids=str)
def test_few_circuits_leave_no_bias(random, states, ensemble):
    """Here a pair of shots that is wrongly kept or dropped would move the mean by far."""
    runs = list(zip(*(exact.runs_of(s, 20) for s in pair_of(random, states, ensemble, 2000, 20))))
    for cut in slice(20), slice(8, 20):
        exact.assert_unbiased([css.overlap(a, b[cut], Q[:3]) for a, b in runs], truth(states))
    exact.assert_unbiased([css.overlap(a[:9], b[9:], Q[:3]) for a, b in runs], truth(states))
    exact.assert_unbiased(
        [css.overlap(a, a, Q[:2], second_qubits=Q[1:3]) for a, _ in runs],
        truth([states[0]] * 2, [0, 1], [1, 2]),
    )


@quiet
def test_coupled_shots_and_sorted_shots(random):
    qubits, mixed = cirq.LineQubit.range(6), np.eye(64) / 64
    ensemble, nearly = css.Brickwork(qubits, 0), np.diag(np.linspace(0.9, 1.1, 64)) / 64
    coupled = pair_of(random, [mixed, nearly], ensemble, 100, 100)
    assert (coupled[0].bits == coupled[1].bits).mean() > 0.7
    dense.assert_consistent(css.overlap(*coupled, qubits), 1 / 64)
    outcomes = np.sort(random.integers(64, size=(2, 100, 100, 1)), axis=2)
    ordered = [css.Shadow(coupled[0].settings, each >> np.arange(6) & 1) for each in outcomes]
    estimate = css.overlap(*ordered, qubits)
    # Shot noise alone gives √(10^6/100)/100/64.
    assert abs(estimate.value - 1 / 64) < 4.5 / 64
    shuffled = css.Shadow(coupled[0].settings, random.permutation(ordered[1].bits, axis=1))
    assert css.overlap(ordered[0], shuffled, qubits).value == pytest.approx(
        estimate.value, abs=0.01
    )


@pytest.mark.parametrize("ensemble", [ENSEMBLES[2], ROTATIONS], ids=str)
def test_a_shadow_with_itself(random, states, ensemble):
    shadow = exact.shadow_of(random, states[0], ensemble, 500, 10)
    overlap, purity = css.overlap(shadow, shadow, Q[:2]), css.purity(shadow, Q[:2])
    assert (overlap.value, overlap.stderr) == pytest.approx((purity.value, purity.stderr))
    assert css.cross_fidelity(shadow, shadow, Q[:2]).value == pytest.approx(1)


def test_other_ensembles_qubits_and_repetitions(random, states):
    chip = cirq.GridQubit.rect(2, 2)
    first = exact.shadow_of(random, states[0], ENSEMBLES[2], 1500, 20, seed=1)
    for ensemble in css.Brickwork(chip, 2), css.Brickwork(chip, 1, gate=cirq.CZ), ROTATIONS:
        second = exact.shadow_of(random, states[1], ensemble, 1000, 7, seed=1)
        estimate = css.overlap(first, second, Q[:3], second_qubits=second.ensemble.qubits[:3])
        dense.assert_consistent(estimate, truth(states))


@pytest.mark.parametrize("shared", [True, False])
def test_each_device_has_its_own_noise(random, states, shared):
    ensemble = ENSEMBLES[2]
    noises = css.PauliNoise(two_qubit=0.1), css.PauliNoise(readout=0.08)
    shadows = [
        exact.shadow_of(random, state, ensemble, 2000, 50, 1 if shared else None, noise)
        for state, noise in zip(states, noises)
    ]
    zeros = exact.shadow_of(random, cirq.Circuit(), ensemble, 2000, 50, noise=noises[1])
    channels = [css.MeasurementChannel(ensemble, noise=noises[0]), css.calibrate(zeros)]
    value = exact.trace(*states)
    assert css.overlap(*shadows, Q).value < 0.8 * value
    dense.assert_consistent(css.overlap(*shadows, Q, channels=channels), value)
    dense.assert_consistent(css.cross_fidelity(*shadows, Q, channels=channels), value)


@pytest.mark.slow
def test_the_errors_of_a_cross_fidelity_cancel(random, states):
    states = states[0], 0.95 * states[0] + 0.05 * states[1]
    runs = list(
        zip(*(exact.runs_of(s, 60) for s in pair_of(random, states, ROTATIONS, 6000, 1000)))
    )
    value = truth(states, [0, 1], [0, 1]) / max(truth([s, s], [0, 1], [0, 1]) for s in states)
    estimates = [css.cross_fidelity(a, b, Q[:2]) for a, b in runs]
    exact.assert_covers(estimates, value)
    part = css.overlap(*runs[0], Q[:2])
    assert np.mean([estimate.stderr for estimate in estimates]) < part.stderr / part.value / 3


def test_bad_input(random):
    first = dense.random_shadow(random, ENSEMBLES[0])
    second = dense.random_shadow(random, css.Brickwork(cirq.GridQubit.rect(1, 2), 0))
    with pytest.raises(ValueError, match="different sizes"):
        css.overlap(first, first, Q[:2], second_qubits=Q[:3])
    with pytest.raises(ValueError, match="second_qubits"):
        css.cross_fidelity(first, second, Q[:2])
    with pytest.raises(TypeError, match="must be a pair"):
        css.overlap(first, first, Q, channels=css.MeasurementChannel(first.ensemble))
    with pytest.raises(ValueError, match="another ensemble"):
        css.overlap(first, first, Q, channels=[None, css.MeasurementChannel(second.ensemble)])
    with pytest.raises(ValueError, match="at least 4"):
        css.overlap(first[:3], first[:3], Q[:2], second_qubits=Q[2:])
    with pytest.raises(TypeError, match="second must be"):
        css.overlap(first, Q, Q)


@quiet
@pytest.mark.parametrize("seed", [None, 1])
def test_two_devices_whose_counts_list_their_outcomes_in_one_order(random, seed):
    qubits = cirq.LineQubit.range(4)
    settings = css.Brickwork(qubits, 0).sample(3000, seed=random)
    tables = random.multinomial(8, np.full(16, 1 / 16), (2, 3000))
    counts = [[dict(enumerate(row)) for row in table] for table in tables]
    first, second = (
        css.Shadow.from_counts(settings, c, bit_order="big", seed=seed) for c in counts
    )
    # Shuffled alike, the shots r of both would mostly agree, and leaving those pairs out is a bias.
    assert abs((first.bits == second.bits).mean() - 0.5) < 4.5 * 0.5 / first.bits.size**0.5
    dense.assert_consistent(css.overlap(first, second, qubits), 1 / 16)
