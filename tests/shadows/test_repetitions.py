"""Runs of the same circuits join as more repetitions."""

import cirq
import numpy as np
import pytest

import cirq_shallow_shadows as css

Q = cirq.LineQubit.range(3)
SETTINGS = css.Brickwork(Q, 2, periodic=False).sample(60, seed=1)
STATE = cirq.Circuit(cirq.H(Q[0]), cirq.measure(Q[0], key="herald"), cirq.H(Q[0]))


def run(seed, repetitions=4, settings=SETTINGS, **options):
    return css.simulate(STATE, settings, repetitions=repetitions, seed=seed, **options)


def joined(*runs):
    return css.Shadow.concatenate(runs, as_repetitions=True)


def test_shots_and_records_follow_each_other():
    first, second = run(1), run(2, 7)
    whole = joined(first, second)
    assert whole.settings == SETTINGS
    np.testing.assert_array_equal(whole.bits, np.hstack([first.bits, second.bits]))
    np.testing.assert_array_equal(whole.records["herald"][:, 4:], second.records["herald"])
    with pytest.raises(ValueError, match="as_repetitions=True"):
        css.Shadow.concatenate([first, run(2)])


def test_circuits_may_be_spelled_anew():
    first, second = (css.Shadow(SETTINGS, run(seed).bits) for seed in (1, 2))
    again = css.Shadow.from_circuits(
        SETTINGS.ensemble, map(SETTINGS.circuit, range(60)), second.bits
    )
    assert joined(first, again) == joined(first, second)


def test_other_circuits_are_refused():
    for settings in SETTINGS[::-1], SETTINGS[1:]:
        with pytest.raises(ValueError, match="Shadow 1 does not have the circuits"):
            joined(run(1), run(2, settings=settings))


def test_the_same_shots_twice_are_refused(tmp_path):
    middle = run(2)
    middle.save(tmp_path / "run")
    for runs in (
        (middle, css.Shadow.load(tmp_path / "run")),
        (joined(run(1), middle, run(3)), middle),
    ):
        with pytest.raises(ValueError, match="same shots"):
            joined(*runs)
    with pytest.raises(ValueError, match="same shots"):
        joined(*(css.Shadow(SETTINGS, middle.bits[:, ::step]) for step in (1, -1)))


def test_runs_without_chance_may_agree():
    first, second = (
        css.Shadow.from_pauli_measurements(["ZZZ"], np.zeros((1, 9, 3)), designed=True)
        for _ in "ab"
    )
    assert joined(first, second).bits.shape == (1, 18, 3)
    with pytest.raises(ValueError, match="same shots"):
        joined(first, first)


def test_calibrations_are_joined_too():
    noise, settings = css.PauliNoise(readout=0.1), css.Brickwork(Q, 0).sample(200, seed=1)
    runs = [run(seed, 100, settings, noise=noise, calibrate=True) for seed in (1, 2)]
    result = css.estimate(joined(*runs), cirq.Z(Q[1]), method="matched")
    assert result.value == pytest.approx(1, abs=4 * result.stderr)
    assert result.stderr < 0.02


def test_shots_that_overlap_in_part_are_refused():
    bits = run(1, 100).bits
    with pytest.raises(ValueError, match="same shots"):
        joined(css.Shadow(SETTINGS, bits[:, :70]), css.Shadow(SETTINGS, bits[:, 30:]))


def test_runs_of_one_qubit_do_not_agree_by_chance(random):
    def grid(shots):
        bits = random.random((3, shots, 1)) < np.reshape([0.5, 0.5, 0], (3, 1, 1))
        return css.Shadow.from_pauli_measurements([*"XYZ"], bits, designed=True)

    for shots in [1, 100] * 20:
        assert joined(grid(shots), grid(1000)).bits.shape == (3, 1000 + shots, 1)
