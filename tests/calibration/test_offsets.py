"""A readout that favours one outcome, after Pauli bases that have no twirl."""

import pathlib

import cirq
import numpy as np
import pytest

import cirq_shallow_shadows as css

Q = cirq.LineQubit.range(2)
# For each qubit, the probabilities of misreading 0 and of misreading 1.
MISREADS = np.array([[0.02, 0.2], [0.12, 0.01]])
ZEROS, STATE = np.array([[0, 0, 1], [0, 0, 1]]), np.array([[0.6, 0, -0.8], [0, 0.8, 0.6]])


def measured(random, bloch_vectors, count, repetitions, **options):
    bases = random.integers(3, size=(count, 2))
    ones = (1 - bloch_vectors[[0, 1], bases]) / 2
    ones = ones * (1 - MISREADS[:, 1]) + (1 - ones) * MISREADS[:, 0]
    bits = random.random((count, repetitions, 2)) < ones[:, None]
    return css.Shadow.from_pauli_measurements(bases, bits, **options)


def test_values_and_error_bars(random):
    """The calibration is the smaller, so that its offsets carry most of the error."""
    a, b = Q
    target = np.kron([0.1**0.5, 0.9**0.5], [0.8**0.5, 0.2**0.5 * 1j])
    cases = [
        (lambda s, c: css.estimate(s, cirq.Y(a), channel=c, method="matched"), 0),
        (lambda s, c: css.estimate(s, cirq.Z(a) * cirq.Y(b), channel=c, method="matched"), -0.64),
        (lambda s, c: css.fidelity(s, target, channel=c, method="matched"), 1),
        (lambda s, c: css.purity(s, Q, channel=c), 1),
    ]
    runs = []
    for _ in range(40):
        channel = css.calibrate(measured(random, ZEROS, 100, 60))
        shadow = measured(random, STATE, 200, 300)
        runs.append(
            [
                (each.value - exact, each.stderr)
                for f, exact in cases
                for each in [f(shadow, channel)]
            ]
        )
    errors, stderrs = np.transpose(runs, (2, 1, 0))
    assert (np.abs(errors.mean(axis=1)) < 4 * errors.std(axis=1) / 40**0.5).all()
    ratios = stderrs.mean(axis=1) / errors.std(axis=1)  # Each is known to 11%.
    assert ((ratios > 0.67) & (ratios < 2)).all(), ratios


def test_chosen_bases_calibrate_and_are_calibrated(random):
    channel = css.calibrate(measured(random, ZEROS, 100, 2000, designed=True))
    shadow = measured(random, STATE, 60, 2000, designed=True)
    for result, exact in (
        (css.estimate(shadow, cirq.X(Q[0]), channel=channel), 0.6),
        (css.purity(shadow, Q, channel=channel), 1),
    ):
        assert result.value == pytest.approx(exact, abs=4 * result.stderr)
        assert result.stderr < 0.03


def test_slices_and_files_give_the_same_values(random, tmp_path):
    channel, shadow = (
        css.calibrate(measured(random, ZEROS, 100, 50)),
        measured(random, STATE, 50, 9),
    )
    values = css.snapshot_values(shadow, cirq.X(Q[0]), channel=channel)
    np.testing.assert_array_equal(
        css.snapshot_values(shadow[7:], cirq.X(Q[0]), channel=channel), values[7:]
    )
    channel.save(tmp_path / "channel")
    text = cirq.to_json(channel)
    for again in (
        css.MeasurementChannel.load(tmp_path / "channel"),
        cirq.read_json(json_text=text, resolvers=[css.JSON_RESOLVER, *cirq.DEFAULT_RESOLVERS]),
    ):
        assert again == channel
        np.testing.assert_array_equal(
            css.snapshot_values(shadow, cirq.X(Q[0]), channel=again), values
        )


def test_a_tilted_state_is_no_offset(random):
    with pytest.raises(ValueError, match="not of the all-zeros state"):
        css.calibrate(measured(random, np.array([[0.6, 0, 0.8], [0, 0, 1]]), 300, 100))


def test_rigettis_zero_state(data_folder):
    data = np.load(data_folder / "rigetti.npz")
    zeros, shadow, _ = (
        css.Shadow.from_pauli_measurements(data["bases"], counts, bit_order="big", designed=True)
        for counts in data["counts"][0]
    )
    x = cirq.X(cirq.LineQubit(0))
    assert css.estimate(shadow, x).value > 0.14
    result = css.estimate(shadow, x, channel=css.calibrate(zeros))
    assert abs(result.value) < 3 * result.stderr < 0.06


@pytest.mark.parametrize(
    ("version", "value"), [(1, 0.25199149443341634), (3, -0.03330114149191246)]
)
def test_stored_calibrations_give_the_values_that_they_gave(version, value):
    """Version 1 knew no offsets, which are 0.2 here."""
    folder = pathlib.Path(__file__).parents[1] / "fixtures"
    channel = css.MeasurementChannel.load(folder / f"untwirled_calibration_v{version}.npz")
    shadow, term = css.Shadow.load(folder / "untwirled_shadow_v1.npz"), cirq.X(Q[0]) * cirq.Z(Q[1])
    assert css.estimate(shadow, term, channel=channel).value == pytest.approx(value)
