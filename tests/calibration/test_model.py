"""The fit from paths, and the test of that fit where it is used."""

import dataclasses

import cirq
import networkx as nx
import numpy as np
import pytest

import cirq_shallow_shadows as css
from cirq_shallow_shadows.calibration._calibration import check_calibration
from cirq_shallow_shadows.channel._channel import spectrum_of
from cirq_shallow_shadows.ensembles._ensemble import gates_of, settings_of
from cirq_shallow_shadows.shadows._last_layer import cheapest_last_bricks, relabel
from cirq_shallow_shadows.uncertainty._calibration_error import model_errors
from tests import dense

Q, ZEROS = cirq.LineQubit.range(8), cirq.Circuit()
NOISE = css.PauliNoise(two_qubit=0.01, readout=0.02)
DEEP = css.LayeredEnsemble.from_graph(nx.grid_2d_graph(6, 6), 12, gate=cirq.CZ)


def run(random, ensemble, count, repetitions, noise=None, state=ZEROS):
    options = {"num_circuits": count, "repetitions": repetitions, "noise": noise}
    return css.simulate(state, ensemble, seed=random, **options)


def scrambled(random, shadow, rate=0.03):
    """Noise that all bricks share: every string is damped by 1 - rate, whatever its size."""
    lost = random.random((*shadow.bits.shape[:2], 1)) < rate
    return css.Shadow(
        shadow.settings, shadow.bits ^ (lost & random.integers(2, size=shadow.bits.shape))
    )


def flipped_in_pairs(random, shadow, rate=0.005):
    """A string on neighbouring qubits is damped only by the two pairs across its ends."""
    bits = shadow.bits.copy()
    for first in range(bits.shape[2] - 1):
        bits[:, :, first : first + 2] ^= random.random((*bits.shape[:2], 1)) < rate
    return css.Shadow(shadow.settings, bits)


def full(ensemble):
    return np.ones((1, len(ensemble.qubits)), np.uint8)


def known_logarithms(ensemble, noise):
    bricks, readout, _ = spectrum_of(css.MeasurementChannel(ensemble, noise=noise)).damping
    return np.log(bricks + readout)


def damping(channel, letters):
    spectrum = spectrum_of(channel)
    return (spectrum.eigenvalues(letters) / spectrum.ideal.eigenvalues(letters))[0]


@pytest.mark.parametrize(("count", "repetitions"), [(10_000, 50), (2800, 180)])
def test_a_large_support_is_served_from_its_own_measurements(random, count, repetitions):
    ensemble = css.Brickwork(Q[:6], 1)
    channel = css.calibrate(scrambled(random, run(random, ensemble, count, repetitions)))
    # About 80 or 22 circuits measure it, in 4000 shots: 0.97 ± 0.004. The model says 0.92.
    assert damping(channel, full(ensemble)) == pytest.approx(0.97, abs=0.018)
    assert spectrum_of(channel).assess(full(ensemble), direct=True).model_errors == 0


@pytest.mark.parametrize(
    ("spoil", "depth", "truth"),
    [(scrambled, 1, 0.97), (scrambled, 2, 0.97), (flipped_in_pairs, 0, 1)],
)
def test_the_model_knows_how_wrong_it_is_on_a_large_support(random, spoil, depth, truth):
    ensemble = css.Brickwork(Q[:6], depth)
    channel = css.calibrate(spoil(random, run(random, ensemble, 300, 1000)))
    spectrum, letters = spectrum_of(channel), full(ensemble)
    bias = abs(np.log(damping(channel, letters) / truth))
    spread = np.log([each.eigenvalues(letters) for each in spectrum.versions[:24]]).std()
    (claimed,) = spectrum.assess(letters, direct=True).model_errors
    assert bias > 4 * spread
    assert bias / 2 < claimed < 4 * bias
    with pytest.warns(css.UnreliableEstimateWarning, match="fits poorly"):
        channel.eigenvalue(cirq.DensePauliString("XXXXXX"))


def test_the_model_knows_its_error_on_the_last_bricks_of_a_chip(random):
    """As compiled, a string meets more readouts if it enters a brick on both of its qubits."""
    ensemble, table = css.Brickwork(Q[:6], 1), cheapest_last_bricks()
    settings = ensemble.sample(1000, seed=random)
    gates, noise = gates_of(settings), css.PauliNoise(readout=0.02)
    compiled = settings_of(ensemble, dataclasses.replace(gates, bricks=table.bricks[gates.bricks]))
    bits = css.simulate(ZEROS, compiled, repetitions=200, noise=noise, seed=random).bits.copy()
    relabel(bits, gates.wiring.pairs, table.relabelling[gates.bricks])
    spectrum = spectrum_of(css.calibrate(css.Shadow(settings, bits)))
    # Of the 27 measured strings on both qubits, 9 + 6 end on both readouts, and 12 on one.
    truth = (15 / 27 * 0.96**2 + 12 / 27 * 0.96) ** 3
    letters = full(ensemble)
    bias = np.log(spectrum.model.eigenvalues(letters) / spectrum.ideal.eigenvalues(letters) / truth)
    (claimed,) = spectrum.assess(letters, direct=False).model_errors
    assert 0.01 < bias / 2 < claimed < 3 * bias


def test_the_noise_of_many_checks_does_not_add_up_coherently(random):
    ensemble = css.Brickwork(cirq.LineQubit.range(128), 1)
    spectrum = spectrum_of(css.calibrate(run(random, ensemble, 300, 20, NOISE)))
    letters = np.repeat(np.eye(32, dtype=np.uint8), 4, axis=1)
    residuals = spectrum.assess(letters, direct=False).residuals
    # The 32 are independent, so their sum is 5.7 of them, and 4.5 times that is still below 26.
    assert model_errors(np.vstack(residuals) @ np.ones(32)) < 26 * residuals.errors.mean()
    assert model_errors(-2 * np.vstack(residuals)[:, 5]) == pytest.approx(2 * residuals.errors[5])


def test_one_bad_coupler_and_one_bad_readout_are_found(random):
    ensemble = css.Brickwork(Q, 2)
    noise = css.PauliNoise(two_qubit={(Q[2], Q[3]): 0.3}, readout={Q[6]: 0.2})
    logarithms = spectrum_of(css.calibrate(run(random, ensemble, 4000, 30, noise))).fit.logarithms
    logarithms, truth = logarithms[:, :16], known_logarithms(ensemble, noise)
    errors = logarithms[1:].std(axis=0)
    assert errors.max() < 0.02
    # Student's t with 23 degrees of freedom passes 5.5 in one of 16 sites once in 4,000 runs.
    assert (np.abs(logarithms[0] - truth) < 5.5 * errors).all()


def test_a_deep_calibration_vouches_for_dense_strings_and_not_for_local_ones(random):
    noise = css.PauliNoise(two_qubit=0.003, readout=0.01)
    spectrum = spectrum_of(css.calibrate(run(random, DEEP, 2000, 30, noise)))
    assert spectrum.assess(full(DEEP), direct=False, regions=True).warning is None
    # A dense string meets 15/16 of the bricks and half of the readouts.
    exposures = np.concatenate([np.full(180, 15 / 16), np.full(36, 1 / 2)])
    truth = known_logarithms(DEEP, noise)
    totals = spectrum.fit.logarithms[:, :216] @ exposures
    assert abs(totals[0] - truth @ exposures) < 4.5 * totals[1:].std() < 0.1
    for positions in [14], [0, 14, 21]:
        letters = np.isin(np.arange(36), positions).astype(np.uint8)[None]
        assert "cannot vouch" in spectrum.assess(letters, direct=False).warning


@pytest.mark.parametrize("state", [dense.ghz, dense.cluster])
def test_deep_data_of_another_state_is_refused(random, state):
    with pytest.raises(ValueError, match="not of the all-zeros state"):
        css.calibrate(run(random, DEEP, 1500, 4, state=state(DEEP.qubits)))


@pytest.mark.parametrize("repetitions", [1, 20])
def test_deep_data_with_one_flipped_qubit_serves_no_fidelity(random, repetitions):
    """Its local probes look sound, and half of its dense ones read -1."""
    shadow = run(random, DEEP, 1500, repetitions, state=cirq.Circuit(cirq.X(DEEP.qubits[14])))
    try:
        spectrum = spectrum_of(css.calibrate(shadow))
        complaint = spectrum.assess(full(DEEP), direct=False, regions=True).warning
    except ValueError as error:
        complaint = str(error)
    assert "calibration" in complaint


def test_scores_that_ignore_their_paths_are_doubted(random):
    shadow = run(random, DEEP, 1000, 20)
    lost = (np.arange(1000) % 2 == 0)[:, None, None] & random.integers(2, size=shadow.bits.shape)
    spectrum = spectrum_of(css.calibrate(css.Shadow(shadow.settings, shadow.bits ^ lost)))
    assert "fits poorly" in spectrum.assess(full(DEEP), direct=False, regions=True).warning


@pytest.mark.parametrize("size", [2, 8])
def test_perfect_data_gives_a_small_error_that_is_not_zero(random, size):
    """On two qubits every probe meets all bricks, so the fit cannot tell them apart."""
    ensemble = css.LayeredEnsemble.from_graph(nx.path_graph(size), 3)
    spectrum = spectrum_of(css.calibrate(run(random, ensemble, 500, 10)))
    values = [model.eigenvalues(full(ensemble)) for model in spectrum.models]
    errors = np.log(values / spectrum.ideal.eigenvalues(full(ensemble)))
    assert errors[0] == pytest.approx(0)
    assert 1e-4 < errors[1:].std() < 0.03


def test_designed_data_is_refused_by_name(random):
    shadow = run(random, css.Brickwork(Q, 1), 100, 1)
    gates = dataclasses.replace(gates_of(shadow.settings), is_designed=True)
    with pytest.raises(ValueError, match=r"calibrate needs random circuits.*designed"):
        css.calibrate(css.Shadow(settings_of(shadow.ensemble, gates), shadow.bits))


@pytest.mark.parametrize("limit", ["MEMORY_GIB", "TIME_MINUTES"])
def test_a_fit_past_a_limit_is_refused(random, monkeypatch, limit):
    shadow = run(random, DEEP, 300, 1)
    monkeypatch.setenv(f"SHALLOW_SHADOWS_{limit}", "1e-4")
    with pytest.raises(css.TooLargeError, match="fewer"):
        css.calibrate(shadow)


def test_a_run_is_compared_with_the_calibration_before_it_is_taken(random):
    shadow, notes = run(random, css.Brickwork(Q, 0), 100, 1), {"form": "circuits", "snapshot": "a"}
    channel = css.calibrate(css.Shadow(shadow.settings, shadow.bits, metadata=notes))
    for harmless in notes, {"form": "circuits"}:
        check_calibration(channel, harmless)
    check_calibration(css.MeasurementChannel(shadow.ensemble), {"form": "template"})
    with pytest.raises(ValueError, match="another form"):
        check_calibration(channel, notes | {"form": "template"})
    for key, value in ("snapshot", "b"), ("snapshot", ["a", "b"]), ("transformer", "echo"):
        with pytest.warns(css.UnreliableEstimateWarning, match=f"another {key}"):
            check_calibration(channel, notes | {key: value})
