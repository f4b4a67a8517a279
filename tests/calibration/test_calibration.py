import pathlib

import cirq
import networkx as nx
import numpy as np
import pytest

import cirq_shallow_shadows as css
from cirq_shallow_shadows.channel._channel import spectrum_of
from tests import dense

Q = cirq.LineQubit.range(12)
ZEROS, SMALL = cirq.Circuit(), css.Brickwork(Q[:4], 2)
NOISE = css.PauliNoise(two_qubit=0.02, readout=0.03)
FIXTURE = pathlib.Path(__file__).parents[1] / "fixtures" / "calibration_v1.npz"


def run(state, ensemble=SMALL, seed=0, noise=NOISE, count=5000, **options):
    return css.simulate(state, ensemble, num_circuits=count, seed=seed, noise=noise, **options)


@pytest.mark.slow
def test_twelve_qubits_at_depth_three(random):
    ensemble, ghz = css.Brickwork(Q, 3), dense.ghz(Q)
    noise = dense.random_noise(random, ensemble, 0.01, 0.02)
    channel, shadow = (
        css.calibrate(run(ZEROS, ensemble, random, noise, 50_000)),
        run(ghz, ensemble, random, noise, 50_000),
    )
    raw = css.fidelity(shadow, ghz)
    assert raw.value < 1 - 10 * raw.stderr
    dense.assert_consistent(css.fidelity(shadow, ghz, channel=channel), 1, sigmas=4)
    for method in "mean", "median_of_means", "matched":
        for estimate in css.estimate_many(
            shadow, [cirq.Z(Q[0]) * cirq.Z(q) for q in Q[1:7]], channel=channel, method=method
        ):
            dense.assert_consistent(estimate, 1, sigmas=4)
    assert 0.3 < channel.chi_squared < 2
    assert channel.misfit < 0.01


@pytest.mark.parametrize("same_seed", [False, True])
@pytest.mark.slow
def test_intervals_cover_when_the_calibration_is_the_larger_error(random, same_seed):
    """Of 3 × 100 intervals at 95%, fewer than 90% cover with a chance below 1 in 500."""
    ghz, covered = dense.ghz(Q[:4]), []
    for seed in random.integers(2**31, size=100):
        channel = css.calibrate(run(ZEROS, seed=seed, count=1500, repetitions=4))
        shadow = run(
            ghz, seed=seed + (not same_seed), count=1500, repetitions=1 if same_seed else 20
        )
        estimates = css.estimate_many(
            shadow,
            [cirq.Z(Q[0]) * cirq.Z(Q[1]), cirq.DensePauliString("XXXX")],
            channel=channel,
            method="matched",
        )
        estimates.append(css.fidelity(shadow, ghz, channel=channel))
        covered += [low <= 1 <= high for low, high in (e.interval() for e in estimates)]
    assert np.mean(covered) >= 0.90


@pytest.mark.slow
def test_the_error_bar_grows_as_the_calibration_shrinks(random):
    zeros, shadow = (
        run(ZEROS, seed=random, count=100_000),
        run(dense.ghz(Q[:4]), seed=random, count=100_000),
    )
    exact = css.MeasurementChannel(SMALL, noise=NOISE)
    for call in (
        lambda c: css.fidelity(shadow, dense.ghz(Q[:4]), channel=c),
        lambda c: css.estimate(shadow, cirq.Z(Q[0]) * cirq.Z(Q[1]), channel=c),
        lambda c: css.purity(shadow, Q[:2], channel=c),
    ):
        known, rough = call(exact), call(css.calibrate(zeros[:2000]))
        assert rough.stderr > 2 * known.stderr
        dense.assert_consistent(rough, known.value)


def test_small_supports_do_not_lean_on_the_model(random):
    """Two bits that flip together are beyond the model, but not beyond direct measurement."""
    shadow = run(ZEROS, css.Brickwork(Q[:6], 0), random, None, 50_000)
    flips = (random.random((50_000, 1, 1)) < 0.1) & (np.arange(6) < 2)
    channel = css.calibrate(css.Shadow(shadow.settings, shadow.bits ^ flips))
    assert channel.eigenvalue(cirq.X(Q[0]) * cirq.Y(Q[1])) == pytest.approx(1 / 9)
    with pytest.warns(css.UnreliableEstimateWarning, match="fits poorly"):
        channel.eigenvalue(cirq.DensePauliString("XXXXXX"))


@pytest.mark.parametrize(
    "ensemble",
    [
        css.LayeredEnsemble.from_graph(nx.grid_2d_graph(2, 4), 3, gate=cirq.CZ),
        css.GlobalClifford(Q[:4]),
    ],
    ids=str,
)
def test_other_geometries(random, ensemble):
    noise, state = dense.random_noise(random, ensemble, 0.02, 0.03), dense.ghz(ensemble.qubits)
    channel = css.calibrate(run(ZEROS, ensemble, random, noise, 30_000))
    dense.assert_consistent(
        css.fidelity(run(state, ensemble, random, noise, 30_000), state, channel=channel), 1
    )


def test_the_mps_route_norms_and_plans(random, tmp_path):
    ensemble, mps = css.Brickwork(Q[:6], 2), dense.random_mps(random, 6)
    channel, shadow = (
        css.calibrate(run(ZEROS, ensemble, random, count=20_000)),
        run(mps, ensemble, random),
    )
    channel.inverse().save(tmp_path / "inverse")
    estimate = css.fidelity(shadow, mps, inverse=css.InverseChannel.load(tmp_path / "inverse"))
    dense.assert_consistent(estimate, 1)
    assert estimate.stderr == pytest.approx(
        css.fidelity(shadow, mps, channel=channel).stderr, rel=0.1
    )
    plans = (css.plan(cirq.Z(Q[0]), ensemble, error=0.1, channel=c) for c in (None, channel))
    assert 1.3 * next(plans).num_circuits < next(plans).num_circuits


def test_a_qubit_without_signal_fails_and_the_others_work(random):
    ensemble = css.Brickwork(Q[:4], 0)
    shadow = run(ZEROS, ensemble, random, css.PauliNoise(readout={Q[2]: 0.4999}))
    channel = css.calibrate(shadow)
    assert channel.eigenvalue(cirq.X(Q[0])) == pytest.approx(1 / 3)
    for call in (
        lambda: channel.eigenvalue(cirq.X(Q[2])),
        lambda: css.fidelity(shadow, ZEROS, channel=channel),
    ):
        with pytest.raises(ValueError, match="cannot vouch"):
            call()


def test_version_1_json_opens_whole():
    path, resolvers = FIXTURE.with_suffix(".json"), [css.JSON_RESOLVER, *cirq.DEFAULT_RESOLVERS]
    # It holds 10% readout error, seen in about 10,000 shots: f = 0.8/3 ± 0.002.
    assert cirq.read_json(path, resolvers=resolvers).eigenvalue(cirq.X(Q[0])) == pytest.approx(
        0.8 / 3, abs=0.009
    )


def test_files(tmp_path):
    channel = css.calibrate(run(ZEROS, count=500))
    channel.save(tmp_path / "calibration")
    loaded = css.MeasurementChannel.load(tmp_path / "calibration")
    assert loaded == channel != css.MeasurementChannel(SMALL)
    cirq.testing.assert_json_roundtrip_works(
        channel, resolvers=[css.JSON_RESOLVER, *cirq.DEFAULT_RESOLVERS]
    )
    shadow = run(ZEROS, seed=1)
    assert css.fidelity(shadow, ZEROS, channel=loaded) == css.fidelity(
        shadow, ZEROS, channel=channel
    )
    dense.assert_consistent(
        css.fidelity(shadow, ZEROS, channel=css.MeasurementChannel.load(FIXTURE)), 1
    )


@pytest.mark.parametrize("key", ["placement", "form", "gateset", "ensemble"])
def test_data_of_other_conditions_is_refused(key):
    notes = {"placement": dict(zip(Q[:4], Q[4:])), "form": "circuits", "gateset": "CZ"}
    zeros, data = run(ZEROS), run(ZEROS, css.Brickwork(Q[:4], 1) if key == "ensemble" else SMALL)
    channel = css.calibrate(css.Shadow(zeros.settings, zeros.bits, metadata=notes))
    changed = notes | {key: dict(zip(Q[:4], Q[5:])) if key == "placement" else "other"}
    with pytest.raises(ValueError, match=f"another {key}"):
        css.estimate(
            css.Shadow(data.settings, data.bits, metadata=changed), cirq.Z(Q[0]), channel=channel
        )


@pytest.mark.parametrize(
    "state",
    [
        dense.ghz(Q[:4]),
        dense.ghz(Q[:2]),
        cirq.Circuit(cirq.X(Q[1])),
        cirq.Circuit(cirq.rx(1)(Q[3])),
        np.eye(16) / 16,
    ],
)
def test_data_of_another_state_is_refused(state):
    with pytest.raises(ValueError, match="not of the all-zeros state"):
        css.calibrate(run(state))


def test_the_model_is_unbiased_and_knows_its_own_error(random):
    ensemble, full = css.Brickwork(Q[:8], 3), np.ones((1, 8), np.uint8)
    noise = dense.random_noise(random, ensemble, 0.01, 0.02)
    exact = spectrum_of(css.MeasurementChannel(ensemble, noise=noise)).eigenvalues(full)
    channels = [css.calibrate(run(ZEROS, ensemble, random, noise, 10_000)) for _ in range(40)]
    errors = np.log([spectrum_of(channel).eigenvalues(full) / exact for channel in channels])
    claimed = np.log(
        [[each.eigenvalues(full) for each in spectrum_of(c).versions[:24]] for c in channels]
    ).std(axis=1)
    assert abs(errors.mean()) < 4.5 * errors.std() / 40**0.5
    # The spread of 40 values is itself uncertain by 11%.
    assert errors.std() == pytest.approx(claimed.mean(), rel=0.5)
