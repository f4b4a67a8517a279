"""Designed circuits that measure every Pauli give the state with shot noise alone."""

import functools
import itertools

import cirq
import numpy as np
import pytest

import cirq_shallow_shadows as css

Q = cirq.LineQubit.range(3)
GRID = np.array(list(itertools.product(range(3), repeat=3)))
H = cirq.unitary(cirq.H)
TURNS = np.array([H, H @ np.diag([1, -1j]), np.eye(2)])
read = functools.partial(css.Shadow.from_pauli_measurements, bit_order="big", designed=True)


def measured(random, state, repetitions, bases=GRID, **options):
    turns = [functools.reduce(np.kron, row) for row in TURNS[bases]]
    chances = [np.abs(np.diag(turn @ state @ turn.conj().T)) for turn in turns]
    counts = [dict(enumerate(random.multinomial(repetitions, p / p.sum()))) for p in chances]
    return read(bases, counts, **options)


def mixed(random, weight):
    pure = cirq.testing.random_superposition(8, random_state=int(random.integers(2**31)))
    return weight * np.outer(pure, pure.conj()) + (1 - weight) * np.eye(8) / 8


def trace(first, second):
    return np.trace(first @ second).real


def entropy(state, kept):
    part = cirq.partial_trace(state.reshape([2] * 6), kept).reshape(2 ** len(kept), -1)
    return -np.log2(trace(part, part))


def assert_covers(estimates, exact):
    """The mean is right to four standard errors, and the error bar is neither false nor wide."""
    values, errors = np.array([(each.value, each.stderr) for each in estimates]).T
    assert values.mean() == pytest.approx(exact, abs=4 * values.std() / len(values) ** 0.5)
    # A standard deviation from 60 runs is known to 9%. Near a mixed state the bar is √2 too wide.
    assert 0.7 < errors.mean() / values.std() < 2


@pytest.mark.parametrize("weight", [0, 0.6, 1])
@pytest.mark.parametrize("repetitions", [20, 300])
def test_a_purity_has_no_bias_and_a_true_error_bar(random, weight, repetitions):
    state = mixed(random, weight)
    runs = [css.purity(measured(random, state, repetitions), Q) for _ in range(60)]
    assert_covers(runs, trace(state, state))


@pytest.mark.parametrize("kind", ["same grid", "uneven grid", "random"])
def test_overlaps(random, kind):
    state = mixed(random, 0.9)
    other, runs = 0.7 * state + 0.3 * mixed(random, 1), []
    for _ in range(60):
        bases = {"same grid": GRID, "uneven grid": np.vstack([GRID[::-1], GRID[:5]])}.get(kind)
        drawn = random.integers(3, size=(150, 3)) if bases is None else bases
        second = measured(random, other, 100, drawn, designed=bases is not None)
        pair = measured(random, state, 200), second
        runs.append((css.overlap(*pair, Q), css.cross_fidelity(*pair, Q)))
    assert_covers([run[0] for run in runs], trace(state, other))
    assert_covers([run[1] for run in runs], trace(state, other) / trace(state, state))


def test_the_overlap_with_the_same_shots_is_the_purity(random):
    shadow = measured(random, mixed(random, 0.5), 30)
    found, expected = css.overlap(shadow, shadow, Q), css.purity(shadow, Q)
    assert (found.value, found.stderr) == pytest.approx((expected.value, expected.stderr), rel=0.01)


def test_entropies(random):
    state = mixed(random, 0.8)
    shadows = [measured(random, state, 300) for _ in range(60)]
    assert_covers([css.renyi_entropy(each, Q[:2]) for each in shadows], entropy(state, [0, 1]))
    exact = entropy(state, [0]) + entropy(state, [1, 2]) - entropy(state, [0, 1, 2])
    assert_covers([css.mutual_information(each, Q[:1], Q[1:]) for each in shadows], exact)


def test_the_density_matrix_in_the_order_asked_for(random):
    state = mixed(random, 0.9)
    shadow = measured(random, state, 20_000, np.vstack([GRID, GRID[:7]]))
    expected = cirq.partial_trace(state.reshape([2] * 6), [2, 0]).reshape(4, 4)
    # An entry is a quarter of four Paulis, each from at least 60,000 shots.
    np.testing.assert_allclose(css.density_matrix(shadow, [Q[2], Q[0]]), expected, atol=5 * 0.002)


def test_a_design_with_bricks_under_noise(random):
    a, b = Q[:2]
    state = cirq.Circuit(cirq.ry(1.0)(a), cirq.CNOT(a, b))
    paulis = itertools.product([cirq.I, cirq.X, cirq.Y, cirq.Z], repeat=2)
    every = sum(cirq.PauliString(p(a), q(b)) for p, q in paulis)
    ensemble, noise = (
        css.Brickwork(Q, 2, periodic=False),
        css.PauliNoise(two_qubit=0.05, readout=0.03),
    )
    settings = css.design(every, ensemble, num_circuits=150, seed=1)
    shadow = css.simulate(state, settings, repetitions=500, noise=noise, seed=random)
    result = css.purity(shadow, [a, b], channel=css.MeasurementChannel(ensemble, noise=noise))
    assert result.value == pytest.approx(1, abs=4 * result.stderr)
    assert result.stderr < 0.02 < 1 - css.purity(shadow, [a, b]).value


def test_a_pauli_that_was_left_out_is_named(random):
    shadow = measured(random, mixed(random, 1), 10, GRID[1:])
    with pytest.raises(ValueError, match=r"1 of the 63 Paulis, such as XXX"):
        css.purity(shadow, Q)
    assert css.purity(shadow, Q[:2]).stderr < 0.2


@pytest.mark.parametrize("row", range(5))
def test_rigettis_tomography(data_folder, recwarn, row):
    data = np.load(data_folder / "rigetti.npz")
    for counts, expected in zip(data["counts"][row], data["purities"][row]):
        recwarn.clear()
        result = css.purity(read(data["bases"], counts), Q)
        assert result.value == pytest.approx(expected, abs=0.003)
        if row == 0:
            assert result.stderr < 0.02
            assert not recwarn
        elif row <= 3:
            assert "contradict" in str(recwarn.pop(css.UnreliableEstimateWarning).message)
