import concurrent.futures
import math

import cirq
import networkx as nx
import numpy as np
import pytest
import quimb.tensor as qtn
import scipy.stats

import cirq_shallow_shadows as css
from cirq_shallow_shadows.ensembles._ensemble import wiring_of
from cirq_shallow_shadows.estimators._estimation import job_for
from cirq_shallow_shadows.observables._parsing import as_form
from cirq_shallow_shadows.scoring._routing import choice_for
from tests import dense
from tests.estimators.outcomes import assert_honest, covers, judged, runs_of

Q = cirq.LineQubit.range(6)
GRID = css.LayeredEnsemble.from_graph(nx.grid_2d_graph(2, 3), 3)
ENSEMBLES = [*(css.Brickwork(Q, depth) for depth in range(4)), GRID, css.GlobalClifford(Q)]


def matched(shadow, target, **options):
    return judged(css.fidelity, shadow, target, method="matched", **options)[0]


def dephased_cluster(qubits, chance):
    """Any Z error makes a cluster state orthogonal, so the fidelity is (1 - chance)^n."""
    return dense.cluster(qubits) + cirq.phase_flip(chance).on_each(qubits)


def near(random, vector, distance=0.5):
    other = vector + distance * dense.random_vector(random, len(vector).bit_length() - 1)
    return other / np.linalg.norm(other)


def rms(values, truth):
    return math.sqrt(np.mean(np.square(np.array(list(map(float, values))) - truth)))


@pytest.mark.parametrize("ensemble", ENSEMBLES, ids=range(len(ENSEMBLES)))
@pytest.mark.parametrize("kind", ["stabilizers", "vector"])
def test_it_agrees_with_the_dense_fidelity(random, ensemble, kind):
    qubits = list(ensemble.qubits)
    target = dense.cluster(qubits) if kind == "stabilizers" else dense.random_vector(random, 6)
    vector = dense.vector_of(target, qubits) if kind == "stabilizers" else target
    state = near(random, vector)
    shadow = css.simulate(state, ensemble, num_circuits=400, repetitions=50, seed=random)
    estimate = matched(shadow, target)
    dense.assert_consistent(estimate, abs(np.vdot(vector, state)) ** 2)
    assert estimate.stderr < 0.04


def test_it_is_the_regression_on_each_circuits_score_for_the_target(random):
    vector, ensemble = dense.random_vector(random, 4), css.Brickwork(Q[:4], 1)
    shadow = css.simulate(
        near(random, vector), ensemble, num_circuits=25, repetitions=9, seed=random
    )
    outcomes = (np.arange(16)[:, None] >> np.arange(4)[::-1]) & 1
    every = css.Shadow(shadow.settings, np.broadcast_to(outcomes, (25, 16, 4)))
    traceless = dense.projector_on(vector) - np.eye(16) / 16
    chances = np.abs(dense.snapshot_vectors(every).conj() @ vector) ** 2
    u = (chances * dense.snapshot_values(every, traceless)).sum(axis=1) * 16 / 15
    x = dense.snapshot_values(shadow, traceless).mean(axis=1)
    weights = np.append(1 / (1 + u), 30)  # The last point holds the line near the origin.
    slope = np.polyfit(np.append(u, 0), np.append(x, 0), 1, w=np.sqrt(weights))[0]
    assert matched(shadow, vector).value == pytest.approx(
        1 / 16 + x.mean() - slope * (u.mean() - 1)
    )


def test_the_target_itself_has_no_luck_left(random):
    qubits = cirq.LineQubit.range(30)
    ghz, ensemble = dense.ghz(qubits), css.Brickwork(qubits, 5, gate=cirq.ISWAP)
    shadow = css.simulate(ghz, ensemble, num_circuits=500, repetitions=20, seed=random)
    estimate = matched(shadow, ghz)
    assert estimate.value == pytest.approx(1, abs=1e-9)
    assert estimate.stderr > 0


@pytest.mark.parametrize("repetitions", [1, 200])
def test_against_the_mean(random, repetitions):
    """The ratios are near 0.55 and 0.05, and known to a tenth of that from 100 runs."""
    qubits = cirq.LineQubit.range(12)
    options = {"num_circuits": 100 * 100, "repetitions": repetitions, "seed": random}
    whole = css.simulate(dephased_cluster(qubits, 0.01), css.Brickwork(qubits, 3), **options)
    target, runs = css.Projector(dense.cluster(qubits)), runs_of(whole, 100)
    results = [judged(css.fidelity, run, target, method="matched") for run in runs]
    means = css.snapshot_values(whole, target).reshape(100, -1).mean(axis=1)
    ratio = rms([estimate for estimate, _ in results], 0.99**12) / rms(means, 0.99**12)
    assert ratio < (1 if repetitions == 1 else 0.1)
    assert_honest(results, 0.99**12)


def test_a_small_projector_is_matched_term_by_term(random):
    """A state with one stabilizer flipped has no shot noise, and a line would not fit it."""
    ghz = dense.ghz(Q[:3])
    options = {"num_circuits": 300, "repetitions": 100, "seed": random}
    shadow = css.simulate(ghz + cirq.Z(Q[0]), css.Brickwork(Q, 2), **options)
    estimate = css.fidelity(shadow, css.Projector(ghz, Q[:3]), method="matched")
    assert estimate.value == pytest.approx(0, abs=1e-12)
    assert estimate.stderr < 0.004  # The floor √8/8 over the 100 shots of a single circuit.


@pytest.mark.parametrize("repetitions", [1, 10])
@pytest.mark.parametrize("count", [20, 500])
def test_projectors_on_a_few_qubits_and_on_codes(random, count, repetitions):
    state = dense.random_vector(random, 6)
    options = {"num_circuits": count, "repetitions": repetitions, "seed": random}
    shadow = css.simulate(state, css.Brickwork(Q, 1), **options)
    first, second = cirq.Z(Q[0]) * cirq.Z(Q[1]), cirq.X(Q[2]) * cirq.X(Q[3])
    vector = dense.random_vector(random, 2)
    cases = [
        (css.Projector.from_stabilizers([first]), ((1 + first) / 2).matrix(Q)),
        (
            css.Projector.from_stabilizers([first, second]),
            ((1 + first) * (1 + second) / 4).matrix(Q),
        ),
        (css.Projector(vector, Q[:2]), np.kron(dense.projector_on(vector), np.eye(16))),
    ]
    for projector, matrix in cases:
        dense.assert_consistent(matched(shadow, projector), np.vdot(state, matrix @ state).real)


def test_sums_and_projectors_mix_in_one_call(random):
    ghz = dense.ghz(Q)
    shadow = css.simulate(ghz, css.Brickwork(Q, 2), num_circuits=300, repetitions=5, seed=random)
    observables = [cirq.X(Q[0]), css.Projector(ghz), cirq.Z(Q[0]) * cirq.Z(Q[1])]
    with concurrent.futures.ThreadPoolExecutor(3) as pool:
        together = css.estimate_many(shadow, observables, method="matched", executor=pool)
    assert together == [css.estimate(shadow, each, method="matched") for each in observables]


def test_an_mps_target_equals_its_stabilizers(random):
    qubits = cirq.LineQubit.range(30)
    ghz, ensemble = dense.ghz(qubits), css.Brickwork(qubits, 2, periodic=False)
    state = ghz + cirq.phase_flip(0.01).on_each(qubits)
    shadow = css.simulate(state, ensemble, num_circuits=100, repetitions=4, seed=random)
    ours, theirs = matched(shadow, qtn.MPS_ghz_state(30)), matched(shadow, ghz)
    assert (ours.value, ours.stderr) == pytest.approx((theirs.value, theirs.stderr), rel=1e-2)


@pytest.mark.parametrize("calibrated", [False, True])
def test_it_undoes_noise(random, calibrated):
    qubits = cirq.LineQubit.range(12)
    ensemble, noise = css.Brickwork(qubits, 3), css.PauliNoise(two_qubit=0.01, readout=0.02)
    options = {"num_circuits": 1000, "repetitions": 50, "noise": noise, "seed": random}
    shadow = css.simulate(dephased_cluster(qubits, 0.01), ensemble, **options)
    known = css.MeasurementChannel(ensemble, noise=noise)
    channel = (
        css.calibrate(css.simulate(cirq.Circuit(), ensemble, **options)) if calibrated else known
    )
    estimate = css.fidelity(shadow, dense.cluster(qubits), method="matched", channel=channel)
    dense.assert_consistent(estimate, 0.99**12)
    assert estimate.stderr < 0.03
    assert matched(shadow, dense.cluster(qubits)).value < 0.7
    assert calibrated == (
        estimate.stderr > matched(shadow, dense.cluster(qubits), channel=known).stderr
    )


def test_on_local_unitaries(random):
    vector = dense.random_vector(random, 3)
    state = near(random, vector)
    unitaries = scipy.stats.unitary_group.rvs(2, size=900, random_state=random).reshape(
        300, 3, 2, 2
    )
    chances = [np.abs(cirq.kron(*row) @ state) ** 2 for row in unitaries]
    outcomes = np.array([random.choice(8, size=200, p=row) for row in chances])
    shadow = css.Shadow.from_local_unitaries(unitaries, (outcomes[..., None] >> [2, 1, 0]) & 1)
    estimate = css.fidelity(shadow, vector, method="matched")
    dense.assert_consistent(estimate, abs(np.vdot(vector, state)) ** 2)
    assert estimate.stderr < css.fidelity(shadow, vector).stderr
    with pytest.raises(ValueError, match="needs Clifford circuits"):
        css.estimate(shadow, cirq.Z(Q[0]), method="matched")


@pytest.mark.parametrize(("size", "depth"), [(12, 0), (30, 1), (100, 0)])
def test_stabilizers_that_no_circuit_measured_are_not_taken_on_trust(random, size, depth):
    """Only the rare full-weight stabilizers tell this state from the target."""
    qubits = cirq.LineQubit.range(size)
    ghz = dense.ghz(qubits)
    options = {"num_circuits": 1000, "repetitions": 10, "seed": random}
    whole = css.simulate(ghz + cirq.Z(qubits[0]), css.Brickwork(qubits, depth), **options)
    for run in runs_of(whole, 100):
        estimate, warned = judged(css.fidelity, run, ghz, method="matched")
        assert warned or covers(estimate, 0)


def test_one_circuit_has_no_error_bar(random):
    shadow = css.simulate(dense.ghz(Q), css.Brickwork(Q, 2), num_circuits=1, seed=random)
    with pytest.warns(css.UnreliableEstimateWarning, match="One circuit"):
        assert css.fidelity(shadow, dense.ghz(Q), method="matched").stderr == math.inf


def test_a_large_mpo_is_refused(random):
    qubits = cirq.LineQubit.range(14)
    shadow = dense.random_shadow(random, css.Brickwork(qubits, 1))
    with pytest.raises(ValueError, match="for Pauli sums and Projectors"):
        css.estimate(shadow, dense.random_mpo(random, 14), method="matched")


@pytest.mark.slow
@pytest.mark.parametrize("count", [30, 200])
@pytest.mark.parametrize("depth", [0, 3])
def test_coverage_and_bias_on_a_mixed_state(random, depth, count):
    qubits = cirq.LineQubit.range(8)
    options = {"num_circuits": 300 * count, "repetitions": 20, "seed": random}
    whole = css.simulate(dephased_cluster(qubits, 0.05), css.Brickwork(qubits, depth), **options)
    target = css.Projector(dense.cluster(qubits))
    results = [judged(css.fidelity, run, target, method="matched") for run in runs_of(whole, count)]
    assert_honest(results, 0.95**8)
    values = np.array([estimate.value for estimate, _ in results])
    # A regression may have a bias of the order of 1/N.
    assert abs(values.mean() - 0.95**8) < 4.5 * scipy.stats.sem(values) + 2 / count


def test_on_the_particle_filters_route(random):
    """Its estimate of 1/t is noisy, but the same in a score and in the score for the target."""
    graph = nx.relabel_nodes(nx.grid_2d_graph(7, 7), lambda node: cirq.GridQubit(*node))
    ensemble = css.LayeredEnsemble.from_graph(graph, 8, gate=cirq.CZ)
    target = cirq.Circuit(cirq.H.on_each(graph), cirq.CZ.on_each(graph.edges))
    state = target + cirq.phase_flip(0.005).on_each(graph)
    shadow = css.simulate(state, ensemble, num_circuits=300, repetitions=100, seed=random)
    form = as_form(css.Projector(target), wiring_of(ensemble).positions)
    assert choice_for(job_for(shadow, None), form).is_sampled
    estimate = matched(shadow, target)
    dense.assert_consistent(estimate, 0.995**49)
    assert estimate.stderr < 0.03
