import dataclasses
import itertools
import math

import cirq
import numpy as np
import pytest

import cirq_shallow_shadows as css
from cirq_shallow_shadows.ensembles._ensemble import gates_of, settings_of, wiring_of
from cirq_shallow_shadows.entanglement import _pairs, _tally, _weights
from cirq_shallow_shadows.uncertainty._record import MissablePaulis
from cirq_shallow_shadows.walks import _support_tables
from cirq_shallow_shadows.walks._spectrum import Spectrum, supports_within
from cirq_shallow_shadows.walks._walk import Damping
from tests import dense
from tests.entanglement import exact
from tests.entanglement.exact import ENSEMBLES, ROTATIONS, Q

quiet = pytest.mark.filterwarnings("ignore::cirq_shallow_shadows.UnreliableEstimateWarning")
NOISE = css.PauliNoise(two_qubit=0.1, readout=0.04)


@quiet
@pytest.mark.parametrize("ensemble", [ENSEMBLES[0], ROTATIONS], ids=str)
def test_within_is_the_formula_of_hamming_distances(random, ensemble):
    shadow, _ = exact.snapshots(random, ensemble, 6, 5, [0])
    bits = shadow.bits[:, :, [3, 0, 1]]
    distances = (bits[:, :, None] != bits[:, None]).sum(axis=3)
    values = (8 * (-2.0) ** -distances).sum(axis=(1, 2), where=~np.eye(5, dtype=bool)) / 20
    estimate = css.purity(shadow, [Q[3], Q[0], Q[1]], method="within")
    assert (estimate.value, estimate.budget["sampling"]) == pytest.approx(
        (values.mean(), values.std(ddof=1) / 6**0.5)
    )


@quiet
def test_rotations_against_dense_snapshots(random):
    shadow, shots = exact.snapshots(random, ROTATIONS, 7, 3, [3, 0, 2])
    states, subset = list(shots.mean(axis=1)), [Q[3], Q[0], Q[2]]
    np.testing.assert_allclose(css.density_matrix(shadow, subset), np.mean(states, 0), atol=1e-9)

    def pairs(some):
        return np.mean([exact.trace(a, b) for a, b in itertools.combinations(some, 2)])

    left_out = [pairs(states[:k] + states[k + 1 :]) for k in range(7)]
    estimate = css.purity(shadow, subset, method="across")
    assert (estimate.value, estimate.budget["sampling"]) == pytest.approx(
        (pairs(states), exact.jackknife_error(left_out))
    )


@quiet
def test_the_pooled_mean_over_every_possible_experiment():
    """Three circuits of two shots on one qubit, whose order does not matter."""
    bloch, total = np.array([0.3, -0.5, 0.6]), 0
    shots = {(0, 0): 1, (0, 1): 2, (1, 1): 1}
    for run in itertools.combinations_with_replacement(itertools.product(range(3), shots), 3):
        chance = len(set(itertools.permutations(run))) * math.prod(
            shots[bits] * math.prod((1 + (-1) ** bit * bloch[basis]) / 2 for bit in bits) / 3
            for basis, bits in run
        )
        bases, bits = (np.array(column)[..., None] for column in zip(*run))
        total += chance * css.purity(css.Shadow.from_pauli_measurements(bases, bits), Q[:1]).value
    assert total == pytest.approx((1 + bloch @ bloch) / 2, abs=1e-12)


@quiet
def test_the_pooled_error_bar_starts_from_the_jackknife(random, monkeypatch):
    monkeypatch.setattr(_weights, "_AMPLE_HITS", math.inf)  # Then the weights do not depend on N.
    monkeypatch.setattr(_tally.PauliTally, "missable", lambda *_: MissablePaulis(0, np.zeros(1)))
    state, count = dense.random_density_matrix(random, 4, rank=1), 80
    shadow = exact.shadow_of(random, state, ENSEMBLES[1], count, 200, noise=NOISE)
    channel = css.MeasurementChannel(shadow.ensemble, noise=NOISE)
    left_out = [
        css.purity(shadow[np.arange(count) != k], Q[:2], channel=channel).value
        for k in range(count)
    ]
    stderr = css.purity(shadow, Q[:2], channel=channel).budget["sampling"]
    assert stderr == pytest.approx(exact.jackknife_error(left_out))


@quiet
@pytest.mark.slow
@pytest.mark.parametrize("ensemble", [*ENSEMBLES, ROTATIONS], ids=str)
def test_every_method_is_unbiased(random, ensemble):
    state = dense.random_density_matrix(random, 4, rank=2)
    runs = exact.runs_of(exact.shadow_of(random, state, ensemble, 150 * 30, 20), 30)
    truth = exact.trace(*2 * [exact.reduced(state, [2, 0, 1])])
    for method in "pooled", "within", "across":
        estimates = [css.purity(run, [Q[2], Q[0], Q[1]], method=method) for run in runs]
        exact.assert_unbiased(estimates, truth)


@pytest.mark.parametrize("ensemble", [ENSEMBLES[0], ENSEMBLES[3], exact.GRID], ids=str)
def test_noise_is_removed(random, ensemble):
    state = dense.random_density_matrix(random, 4, rank=1)
    noise = dense.random_noise(random, ensemble, 0.05, 0.04)
    shadow, zeros = (
        exact.shadow_of(random, each, ensemble, 4000, 50, noise=noise)
        for each in (state, cirq.Circuit())
    )
    assert css.purity(shadow, Q).value < 0.8
    for channel in css.MeasurementChannel(ensemble, noise=noise), css.calibrate(zeros):
        for method in "pooled", "within":
            dense.assert_consistent(css.purity(shadow, Q, method=method, channel=channel), 1)


def test_two_shots_of_one_circuit_share_their_path(random):
    """One bad readout makes paths differ: the mean square damping is 1.6 times the squared mean."""
    ensemble, noise = css.Brickwork(Q[:2], 1), css.PauliNoise(readout={Q[0]: 0.35})
    shadow = exact.shadow_of(random, cirq.Circuit(), ensemble, 5000, 100, noise=noise)
    channel = css.MeasurementChannel(ensemble, noise=noise)
    estimate = css.purity(shadow, Q[:2], method="within", channel=channel)
    dense.assert_consistent(estimate, 1)
    assert estimate.stderr < 0.03


def test_pooling_removes_the_luck_of_the_circuits(random):
    shadow = exact.shadow_of(random, dense.ghz(Q), ENSEMBLES[2], 300, 300)
    pooled, within = (css.purity(shadow, Q[:2], method=m) for m in ("pooled", "within"))
    dense.assert_consistent(pooled, 0.5)
    assert pooled.stderr < within.stderr / 10


@quiet
@pytest.mark.parametrize("ensemble", [ENSEMBLES[2], ROTATIONS], ids=str)
def test_order_and_storage_change_nothing(random, ensemble, monkeypatch):
    shadow = exact.shadow_of(random, dense.random_density_matrix(random, 4), ensemble, 60, 10)
    expected = pytest.approx(dataclasses.astuple(css.purity(shadow, Q[:3]))[:4])
    assert dataclasses.astuple(css.purity(shadow[random.permutation(60)], Q[2::-1]))[:4] == expected
    for name in "MOST_READINGS_KEPT", "MOST_QUBITS_TABULATED":
        monkeypatch.setattr(_tally, name, 0)
        assert dataclasses.astuple(css.purity(shadow, Q[:3]))[:4] == expected


@quiet
def test_paulis_that_are_too_rare_to_pool(random, monkeypatch):
    monkeypatch.setattr(_pairs, "MOST_QUBITS_TABULATED", 0)
    shadow = exact.shadow_of(random, dense.ghz(Q), ENSEMBLES[0], 2000, 20)
    monkeypatch.setattr(_pairs, "MOST_READINGS_KEPT", 9 * 2000)
    partly = css.purity(shadow, Q)
    monkeypatch.setattr(_pairs, "MOST_READINGS_KEPT", 0)
    within = css.purity(shadow, Q, method="within")
    assert css.purity(shadow, Q).value == pytest.approx(within.value)
    assert partly.value != within.value
    dense.assert_consistent(partly, 1)


@pytest.mark.slow
@pytest.mark.parametrize("calibrated", [False, True])
def test_fourteen_qubits_of_thirty(random, calibrated):
    qubits = cirq.LineQubit.range(30)
    ensemble, noise = css.Brickwork(qubits, 1), css.PauliNoise(readout=0.01 * calibrated)
    pairs = cirq.Circuit(cirq.H.on_each(qubits[::2]), map(cirq.CNOT, qubits[::2], qubits[1::2]))
    shadow = exact.shadow_of(random, pairs, ensemble, 1000, 500, noise=noise)
    channel = None
    if calibrated:
        zeros = exact.shadow_of(random, cirq.Circuit(), ensemble, 1000, 100, noise=noise)
        channel = css.calibrate(zeros)
    dense.assert_consistent(css.purity(shadow, qubits[3:17], channel=channel), 0.25)


@pytest.mark.parametrize("largest", [2**25, 2**4])
def test_tables_of_supports_on_any_geometry(random, largest, monkeypatch):
    monkeypatch.setattr(_support_tables, "_LARGEST_TENSOR", largest)
    qubits = cirq.GridQubit.rect(3, 4)
    edges = [(a, b) for a, b in itertools.combinations(qubits, 2) if a.is_adjacent(b)]
    for ensemble in (
        css.LayeredEnsemble.from_graph(edges, depth=3, gate=cirq.CZ),
        css.Brickwork(qubits, 2),
        css.Brickwork(qubits, 0),
    ):
        wiring, positions = wiring_of(ensemble), random.permutation(12)[:5]
        factors = np.split(random.uniform(0.8, 1, wiring.num_bricks + 12), [wiring.num_bricks])
        spectrum = Spectrum(wiring, Damping.of(*factors))
        np.testing.assert_allclose(
            _support_tables._contracted(spectrum.walk(), tuple(positions.tolist())),
            spectrum.eigenvalues(supports_within(positions, 12)),
        )


def test_a_stabilizer_that_no_circuit_measured(random):
    """The middle of a cluster state is (1 + ZXZ)/8, and looks maximally mixed without ZXZ."""
    qubits = cirq.LineQubit.range(5)
    shadow = exact.shadow_of(random, dense.cluster(qubits), css.Brickwork(qubits, 0), 45, 1000)
    zxz = cirq.Z(qubits[1]) * cirq.X(qubits[2]) * cirq.Z(qubits[3])
    blind = shadow[~css.snapshot_values(shadow, zxz).any(axis=1)]
    estimate = css.purity(blind, qubits[1:4])
    assert estimate.value < 0.13 < 0.25 < estimate.interval()[1]
    with pytest.warns(css.UnreliableEstimateWarning, match="never measured"):
        assert css.purity(blind[:15], qubits[1:4]).stderr < 0.01
    within = css.purity(blind, qubits[1:4], method="within")
    assert within.interval()[1] > 0.25 and within.budget["unmeasured"] > within.budget["sampling"]


@pytest.mark.slow
@pytest.mark.parametrize("rank", [1, 4])
@pytest.mark.parametrize("ensemble", [ENSEMBLES[0], ENSEMBLES[2], ROTATIONS], ids=str)
def test_intervals_from_thirty_circuits_cover_without_a_warning(random, ensemble, rank):
    state = dense.random_density_matrix(random, 4, rank)
    runs = exact.runs_of(exact.shadow_of(random, state, ensemble, 200 * 30, 100), 30)
    truth = exact.trace(*2 * [exact.reduced(state, [0, 1])])
    exact.assert_covers([css.purity(run, Q[:2]) for run in runs], truth)


@quiet
def test_the_interval_of_an_entropy_is_the_logarithm_of_the_purity(random):
    state = dense.random_density_matrix(random, 4, rank=2)
    shadow = exact.shadow_of(random, state, ENSEMBLES[1], 3000, 1)
    low, high = css.purity(shadow, Q[:3]).interval(0.9)
    assert css.renyi_entropy(shadow, Q[:3]).interval(0.9) == pytest.approx(-np.log2([high, low]))
    rough = css.renyi_entropy(shadow[:8], Q)
    assert rough.interval() == (0, 4)
    assert rough.stderr <= 4
    assert cirq.read_json(json_text=cirq.to_json(rough), resolvers=[css.JSON_RESOLVER]) == rough


@pytest.mark.parametrize("ensemble", [ENSEMBLES[2], ROTATIONS], ids=str)
def test_mutual_information(random, ensemble):
    state = dense.random_density_matrix(random, 4, rank=1)
    shadow = exact.shadow_of(random, state, ensemble, 2000, 30)
    first, second, both = (
        exact.trace(*2 * [exact.reduced(state, part)]) for part in ([3], [0, 2], [3, 0, 2])
    )
    estimate = css.mutual_information(shadow, Q[3], iter([Q[0], Q[2]]))
    dense.assert_consistent(estimate, np.log2(both / first / second))


def test_the_errors_of_three_entropies_cancel(random):
    tilted = cirq.Circuit(cirq.ry(0.4).on_each(Q[::2]), map(cirq.CNOT, Q[::2], Q[1::2]))
    runs = exact.runs_of(exact.shadow_of(random, tilted, ENSEMBLES[0], 60 * 1000, 1), 1000)
    estimates = [css.mutual_information(run, Q[:1], Q[2:3]) for run in runs]
    stderr = np.mean([estimate.stderr for estimate in estimates])
    parts = [css.renyi_entropy(runs[0], part).stderr for part in (Q[:1], Q[2:3], Q[:3:2])]
    assert stderr < math.hypot(*parts) / 2
    # The spread of 60 values is known to 9%.
    assert stderr / exact.error_of(estimates, 0) == pytest.approx(1, abs=0.45)


def test_bad_input(random, monkeypatch):
    shadow = dense.random_shadow(random, css.Brickwork(cirq.LineQubit.range(26), 0), 100, 1)
    qubits = shadow.ensemble.qubits
    with pytest.raises(ValueError, match="1 repetition"):
        css.purity(shadow, Q[:1], method="within")
    with pytest.raises(ValueError, match=r"'mean': .*'pooled', 'across', 'within', 'auto'"):
        css.renyi_entropy(shadow, Q[:1], method="mean")
    with pytest.raises(ValueError, match=r"overlap in .*LineQubit\(1\)"):
        css.mutual_information(shadow, Q[:2], Q[1:3])
    with pytest.raises(css.TooLargeError, match="limit of 24"):
        css.purity(shadow, qubits)
    with pytest.raises(css.TooLargeError, match="With repetitions"):
        css.purity(shadow, qubits[:20])
    monkeypatch.setenv("SHALLOW_SHADOWS_TIME_MINUTES", "1e-6")
    with pytest.raises(css.TooLargeError, match="would take"):
        css.purity(shadow, qubits[:8])


def test_designed_circuits_are_refused_by_name(random):
    drawn = dense.random_shadow(random, ENSEMBLES[1])
    gates = dataclasses.replace(gates_of(drawn.settings), is_designed=True)
    shadow = css.Shadow(settings_of(drawn.ensemble, gates), drawn.bits)
    for function, arguments in (
        (css.density_matrix, [shadow, Q]),
        (css.purity, [shadow, Q]),
        (css.renyi_entropy, [shadow, Q]),
        (css.mutual_information, [shadow, Q[:1], Q[1:]]),
        (css.trace_moment, [shadow, Q, 3]),
        (css.overlap, [drawn, shadow, Q]),
        (css.cross_fidelity, [shadow, drawn, Q]),
        (css.jackknife, [len, shadow]),
    ):
        with pytest.raises(ValueError, match=f"^{function.__name__} .*designed"):
            function(*arguments)
