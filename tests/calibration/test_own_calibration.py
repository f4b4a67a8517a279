"""``calibrate=True``, judged on the independent chip."""

import itertools
import warnings

import cirq
import cirq_google
import numpy as np
import pytest
import stimcirq

import cirq_shallow_shadows as css
from tests import dense
from tests.chips import chip
from tests.stim_chip import StimChip, cluster_state

WILLOW = chip("willow_pink")
LINE = [cirq.GridQubit(6, column) for column in range(3, 9)]
CLUSTER, ZEROS = cluster_state(LINE), cirq.Circuit()
STABILIZERS = [cirq.Z(qubit).after(CLUSTER) for qubit in LINE]
CZS, UNIFORM = (css.Brickwork(LINE, 2, periodic=False, gate=gate) for gate in (cirq.CZ, None))
PAIRS = [p(a) * p(b) for a, b in (LINE[:2], LINE[2:4]) for p in (cirq.X, cirq.Y, cirq.Z)]


def chip_with(random, **errors):
    return StimChip(seed=random.integers(2**32), **errors)


def run(random, sampler, circuit=CLUSTER, ensemble=CZS, size=(300, 500), **options):
    options = {"target": WILLOW, "calibrate": True, "seed": random} | options
    return css.collect(
        sampler, circuit, ensemble, num_circuits=size[0], repetitions=size[1], **options
    )


def assert_right(estimate, truth, widest):
    assert estimate.stderr < widest
    dense.assert_consistent(estimate, truth)


def rows_of(table, kind):
    return table[table["kind"] == kind]


@pytest.mark.parametrize(
    ("errors", "ensemble", "form"),
    [
        ({"reset": 0.02}, CZS, "template"),
        ({"reset": 0.02, "readout": 4}, UNIFORM, "circuits"),
        ({"one_qubit": 8, "idle": 0.003}, UNIFORM, "template"),
        ({"drift": lambda count: 0.2 + count / 200}, CZS, "circuits"),
    ],
    ids=["reset", "readout", "one-qubit", "drift"],
)
def test_every_estimator_gives_the_value_of_the_state_that_was_prepared(
    random, errors, ensemble, form
):
    sampler = chip_with(random, **errors)
    shadow = run(random, sampler, ensemble=ensemble, form=form)
    assert_right(css.fidelity(shadow, CLUSTER, method="auto"), sampler.true_fidelity(CLUSTER), 0.02)
    means = sampler.true_values(CLUSTER, [*STABILIZERS[:2], STABILIZERS[0] * STABILIZERS[1]])
    assert_right(css.estimate(shadow, STABILIZERS[0], method="auto"), means[0], 0.02)
    assert_right(css.purity(shadow, LINE[:3]), (1 + means @ means) / 8, 0.02)
    raw = css.fidelity(shadow, CLUSTER, method="auto", channel=css.MeasurementChannel(ensemble))
    assert raw.value < sampler.true_fidelity(CLUSTER) - 0.04
    assert "calibration" not in raw.budget


def test_a_global_clifford_keeps_the_reset_error_in_the_state(random):
    sampler, state = chip_with(random, reset=0.03), cluster_state(LINE[:3])
    shadow = run(random, sampler, state, css.GlobalClifford(LINE[:3]), (200, 500))
    assert_right(css.fidelity(shadow, state, method="auto"), sampler.true_fidelity(state), 0.012)


def test_without_a_target_the_couplers_are_those_that_the_circuits_use(random):
    sampler = chip_with(random, reset=0.02)
    shadow = run(random, sampler, ensemble=css.Brickwork(LINE, 0), target=None)
    found = css.estimate(shadow, STABILIZERS[0], method="auto")
    assert_right(found, sampler.true_values(CLUSTER, STABILIZERS[:1])[0], 0.008)
    assert not found.notes


def test_the_reset_error_is_told_from_readout_and_one_qubit_errors(random):
    sampler = chip_with(random, reset=0.004, readout=3, one_qubit=10, dephasing=0.01)
    table = css.calibrate(run(random, sampler, ZEROS, size=(100, 20_000))).errors()
    resets = rows_of(table, "reset")
    assert sorted(resets["qubits"]) == [(qubit,) for qubit in LINE]
    # Half of a one-qubit gate's damping would add 0.002.
    error = np.linalg.norm(resets["stderr"]) / 6
    assert abs(resets["error"].mean() - 0.004) < 4 * error < 0.001


def test_the_reset_is_measured_in_other_native_gates(random):
    weber = chip("weber", gateset=cirq_google.SycamoreTargetGateset())
    sampler = weber.sampler(pauli_noise=True, reset=0.05, seed=random)
    ensemble = css.Brickwork(cirq.LineQubit.range(2), 0)
    shadow = run(random, sampler, ZEROS, ensemble, (20, 1000), target=weber)
    resets = rows_of(css.calibrate(shadow).errors(), "reset")
    assert len(resets) == 2
    assert (abs(resets["error"] - 0.05) < 4.5 * resets["stderr"]).all()
    assert resets["stderr"].max() < 0.006


def test_the_assumption_about_the_reset_is_a_common_error_of_the_budget(random):
    chips = [chip_with(random, spread=0, reset=0.003, two_qubit=1.43) for _ in range(2)]
    shadows = [run(random, sampler, size=(100, 10_000)) for sampler in chips]
    first, second = (css.fidelity(shadow, CLUSTER, method="auto") for shadow in shadows)
    # A thirtieth of a CZ's error, on each of 6 qubits. It costs a fidelity 3/2 of that each.
    # The circuits show the error of the couplers that they chose to about 10%.
    error = np.median([chips[0].gates[frozenset(pair)] for pair in itertools.pairwise(LINE)])
    assert first.budget["reset"] == pytest.approx(error / 30 * 6 * 1.5, rel=0.4)
    parts = first.budget["reset"], second.budget["reset"]
    assert (first - second).budget["reset"] == pytest.approx(abs(parts[0] - parts[1]))


def test_a_qubit_with_no_neighbour_is_noted_and_allowed_for(random):
    qubits, sampler = [*LINE[:2], LINE[5]], chip_with(random, reset=0.01)
    shadow = run(random, sampler, ZEROS, css.Brickwork(qubits, 0), (100, 20_000))
    coupled, alone = css.estimate_many(shadow, [cirq.Z(LINE[0]), cirq.Z(LINE[5])], method="auto")
    assert_right(coupled, 0.98, 0.003)
    assert alone.value == pytest.approx(1, abs=0.006)
    assert 0.02 < 2 * alone.budget["reset"] < 0.08
    assert any("GridQubit(6, 8)" in note and "neighbour" in note for note in alone.notes)
    assert len(rows_of(css.calibrate(shadow).errors(), "reset")) == 2


def test_errors_put_a_bad_coupler_and_a_bad_readout_first(random):
    sampler, coupler, qubit = chip_with(random, reset=0.002), tuple(LINE[3:5]), (LINE[1],)
    sampler.gates[frozenset(coupler)] = 0.03
    sampler.misreads[0][frozenset(qubit)], sampler.misreads[1][frozenset(qubit)] = 0.04, 0.08
    table = css.calibrate(run(random, sampler, size=(300, 1000))).errors()
    assert list(table.columns) == ["kind", "qubits", "error", "stderr"]
    assert table["kind"].value_counts().to_dict() == {
        "reset": 6,
        "one_qubit": 6,
        "readout": 6,
        "two_qubit": 5,
    }
    for kind, qubits, truth in ("two_qubit", coupler, 0.03), ("readout", qubit, 0.06):
        worst = rows_of(table, kind).iloc[0]
        assert worst["qubits"] == qubits
        assert abs(worst["error"] - truth) < 4.5 * worst["stderr"] < truth


@pytest.mark.parametrize("is_own", [True, False])
@pytest.mark.parametrize("form", ["circuits", "template"])
def test_designed_circuits_are_right_under_dephasing(random, is_own, form):
    """A model in which a gate damps all Paulis alike is off by 0.03 here."""
    ensemble, sampler = (
        css.Brickwork(LINE[:4], 1, periodic=False),
        chip_with(random, dephasing=0.02),
    )
    settings = css.design(sum(PAIRS), ensemble, num_circuits=32, repetitions=20_000, seed=random)
    options = {"repetitions": 20_000, "target": WILLOW, "form": form}
    shadow, channel = css.collect(sampler, ZEROS, settings, calibrate=is_own, **options), None
    if not is_own:
        channel = css.calibrate(
            run(random, sampler, ZEROS, ensemble, (300, 1000), calibrate=False, form=form)
        )
    with warnings.catch_warnings():
        warnings.filterwarnings("error" if is_own else "ignore", ".*reset error of 0.1%")
        assert_right(css.estimate(shadow, sum(PAIRS), channel=channel), 2, 0.01)


def test_a_separate_run_on_a_chip_warns_where_a_reset_error_would_matter(random):
    sampler = chip_with(random)
    channel = css.calibrate(run(random, sampler, ZEROS, size=(300, 2000), calibrate=False))
    shadow = run(random, sampler, size=(300, 2000), calibrate=False)
    # A reset error of 0.1% on 6 qubits costs each stabilizer 0.2% for each of its 4.5 letters.
    with pytest.warns(css.UnreliableEstimateWarning, match=r"0\.1% .* 0\.00[89].*calibrate=True"):
        found = css.fidelity(shadow, CLUSTER, method="auto", channel=channel)
    assert_right(found, sampler.true_fidelity(CLUSTER), 0.005)
    assert "reset" not in found.budget
    with pytest.warns(css.UnreliableEstimateWarning, match="calibrate=True"):
        css.purity(shadow, LINE[:3], channel=channel)
    assert css.estimate(shadow, STABILIZERS[0], channel=channel).stderr > 0.1  # And no warning.


def test_a_slice_of_a_drifting_run_allows_for_the_drift(random):
    sampler = chip_with(random, drift=lambda count: 0.2 + count / 200)
    shadow = run(random, sampler, ZEROS, size=(400, 1000))
    whole, early, even = (
        css.fidelity(s, ZEROS + cirq.I.on_each(LINE), method="auto")
        for s in (shadow, shadow[:150], shadow[::2])
    )
    assert_right(whole, 1, 0.02)
    assert_right(even, 1, 0.025)
    assert early.value - 1 > 4 * early.budget["sampling"]
    assert early.budget["noise model"] == pytest.approx(early.value - 1, rel=0.35)
    assert any("drifted" in note for note in early.notes)


def test_a_term_that_is_measured_late_in_a_design_allows_for_the_drift(random):
    ensemble, terms = (
        css.Brickwork(LINE, 0),
        [
            cirq.PauliString(cirq.Z.on_each(LINE[:3]), p.on_each(LINE[3:]))
            for p in (cirq.X, cirq.Y, cirq.Z)
        ],
    )
    settings = css.design(terms, ensemble, num_circuits=24, repetitions=10_000, seed=random)
    is_z = [settings.tableau(k).z_output(5).pauli_indices("Z") == [5] for k in range(24)]
    settings = settings[np.argsort(is_z, kind="stable")]  # The last third measures the Z-string.
    sampler = chip_with(random, readout=2, drift=lambda count: 0.5 + count / 150)
    sampler.misreads = 2 * sampler.misreads[:1]  # An uneven readout would scatter the circuits.
    shadow = css.collect(
        sampler, ZEROS, settings, repetitions=10_000, target=WILLOW, calibrate=True
    )
    found = css.estimate(shadow, terms[2])
    assert any("drifted" in note for note in found.notes)
    chance = 3 * np.hypot(found.budget["sampling"], found.budget["calibration"])
    assert abs(found.budget["noise model"] - (1 - found.value)) < chance < 1 - found.value


def test_noise_after_each_gate_does_not_pass_for_a_negative_reset_error(random):
    qubits = LINE[:2]
    state, seed = cluster_state(qubits), int(random.integers(2**31))
    simulator = cirq.DensityMatrixSimulator(noise=cirq.depolarize(0.02), seed=seed)
    matrix, vector = simulator.simulate(state).final_density_matrix, state.final_state_vector()
    shadow = run(random, simulator, state, css.Brickwork(qubits, 0), (100, 5000), target=None)
    found = css.fidelity(shadow, state, method="auto")
    # Left negative, the reset error would add 0.02.
    assert abs(found.value - (vector.conj() @ matrix @ vector).real) < 0.008
    assert any("below 0" in note for note in found.notes)


def test_a_transformer_that_merges_the_resets_gates_is_allowed_for(random):
    sampler = chip_with(random, one_qubit=10)
    merged = run(
        random,
        sampler,
        ZEROS,
        transformer=cirq.merge_single_qubit_moments_to_phxz,
        size=(100, 3000),
    )
    found = css.estimate(merged, cirq.Z(LINE[0]), method="auto")
    assert merged.metadata["reset_gates_changed"]
    assert abs(found.value - 1) < 2.5 * found.stderr < 0.015
    assert (
        "reset_gates_changed"
        not in run(random, sampler, size=(5, 5), transformer=cirq.Circuit).metadata
    )


def test_the_points_of_a_sweep_meet_the_same_drift(random):
    sampler = chip_with(random, drift=lambda count: 0.2 + count / 200)
    options = {"num_circuits": 200, "repetitions": 1000, "target": WILLOW, "seed": random}
    shadows = css.collect_sweep(sampler, ZEROS, CZS, [{}, {}, {}], calibrate=True, **options)
    assert len(sampler.scales) < 3 * 200 + 1.3 * 200
    assert css.calibrate(shadows[0]) is css.calibrate(shadows[2])
    for shadow in shadows:
        assert_right(
            css.estimate(shadow, cirq.Z(LINE[0]) * cirq.Z(LINE[1]), method="auto"), 1, 0.02
        )


def test_a_jackknife_counts_the_calibrations_error(random):
    qubits = LINE[:2]
    shadow = run(random, chip_with(random, readout=4), ZEROS, css.Brickwork(qubits, 0), (2000, 20))

    def z(data, channel=None):
        return css.estimate(data, cirq.Z(qubits[0]), method="matched", channel=channel)

    whole = z(shadow)
    assert whole.budget["calibration"] > whole.budget["sampling"]
    # Errors from 24 replicates and from 50 blocks are known to 15% and 10%.
    assert css.jackknife(z, shadow).stderr == pytest.approx(whole.stderr, rel=0.45)
    halves = css.jackknife(lambda a, b: (z(a) + z(b)) / 2, shadow[::2], shadow[1::2])
    assert halves.stderr == pytest.approx(css.jackknife(z, shadow).stderr, rel=0.15)
    fixed = css.jackknife(lambda data: z(data, css.calibrate(shadow)), shadow)
    assert fixed.stderr == pytest.approx(whole.budget["sampling"], rel=0.35)


@pytest.mark.parametrize("is_designed", [False, True])
def test_simulate_calibrates_too(random, is_designed):
    noise, ensemble = css.PauliNoise(two_qubit=0.03, readout=0.03), css.Brickwork(LINE[:4], 1)
    bell = cirq.Circuit(cirq.H.on_each(LINE[0:4:2]), map(cirq.CNOT, LINE[0:4:2], LINE[1:4:2]))
    settings = ensemble.sample(300, seed=random)
    if is_designed:
        settings = css.design(sum(PAIRS), ensemble, num_circuits=20, repetitions=500, seed=random)
    options = {"repetitions": 500, "noise": noise, "seed": 1}
    shadow = css.simulate(bell, settings, calibrate=True, **options)
    np.testing.assert_array_equal(shadow.bits, css.simulate(bell, settings, **options).bits)
    found = css.estimate(shadow, PAIRS[0] - PAIRS[1] + PAIRS[2], method="auto")
    assert_right(found, 3, 0.03)
    assert "reset" not in found.budget


@pytest.mark.parametrize("designed", [False, True])
def test_a_shadow_sampler_calibrates_each_call(random, designed):
    sampler = chip_with(random, reset=0.02, readout=3)
    options = {"repetitions": 500, "method": "auto", "target": WILLOW, "seed": random}
    wrapped = css.ShadowSampler(sampler, CZS, calibrate=True, designed=designed, **options)
    [[found]] = wrapped.sample_estimates(CLUSTER, STABILIZERS[0], num_samples=100_000)
    assert_right(found, sampler.true_values(CLUSTER, STABILIZERS[:1])[0], 0.012)
    with pytest.raises(ValueError, match=r"calibrate=True.*channel="):
        css.ShadowSampler(sampler, CZS, calibrate=True, channel=css.MeasurementChannel(CZS))


@pytest.mark.parametrize(("count", "repetitions"), [(1, 1), (5, 1), (30, 100)])
def test_few_circuits_still_get_a_calibration(random, count, repetitions):
    shadow = run(random, chip_with(random), size=(count, repetitions))
    assert (len(shadow), shadow.has_calibration) == (count, True)
    assert css.calibrate(shadow).errors()["stderr"].max() < 0.03


def test_perfect_hardware_needs_no_correction(random):
    shadow = run(random, stimcirq.StimSampler(), size=(100, 20), target=None)
    assert_right(css.fidelity(shadow, CLUSTER, method="matched"), 1, 0.03)
    assert css.calibrate(shadow).errors()["error"].abs().max() < 1e-6


@pytest.mark.slow
@pytest.mark.parametrize(("depth", "gate"), [(1, None), (3, None), (3, cirq.CZ)])
def test_intervals_cover(random, depth, gate):
    state, scores = cluster_state(LINE[:4]), []
    ensemble = css.Brickwork(LINE[:4], depth, periodic=False, gate=gate)
    for _ in range(12):
        sampler = chip_with(random, reset=0.005, idle=0.001, drift=lambda count: 0.7 + count / 900)
        found = css.fidelity(
            run(random, sampler, state, ensemble, (250, 500)), state, method="auto"
        )
        scores.append((found.value - sampler.true_fidelity(state)) / found.stderr)
    # χ² of 12 degrees of freedom lies beyond these once in 1,000 runs.
    assert 1.9 < np.square(scores).sum() < 35


@pytest.mark.slow
def test_on_cirqs_noisy_willow_against_the_density_matrix(random):
    properties = cirq_google.engine.load_device_noise_properties("willow_pink")
    model = cirq_google.NoiseModelFromGoogleNoiseProperties(properties)
    simulator = cirq.DensityMatrixSimulator(noise=model, seed=int(random.integers(2**31)))
    qubits = LINE[:3]
    state = cluster_state(qubits)
    matrix = simulator.simulate(state, qubit_order=qubits).final_density_matrix
    shadow = run(random, simulator, state, css.Brickwork(qubits, 2, periodic=False), (100, 3000))
    vector = state.final_state_vector(qubit_order=qubits)
    assert_right(
        css.fidelity(shadow, state, method="auto"), (vector.conj() @ matrix @ vector).real, 0.004
    )
    assert_right(css.purity(shadow, qubits), np.trace(matrix @ matrix).real, 0.008)
