import cirq
import numpy as np
import pytest
import scipy.stats
import stim

import cirq_shallow_shadows as css
from cirq_shallow_shadows.cliffords import _groups
from cirq_shallow_shadows.ensembles._ensemble import gates_of
from cirq_shallow_shadows.observables._states import as_chain
from cirq_shallow_shadows.simulation._mps import Window
from cirq_shallow_shadows.simulation._pauli_errors import add_errors
from tests import dense

Q = cirq.LineQubit.range(4)[::-1]
EXTRA = cirq.NamedQubit("ancilla")


def assert_born_rule(shadow, matrix):
    """Tests all outcomes at once, by randomised quantiles, which are uniform if all is right."""
    qubits, random = shadow.ensemble.qubits, np.random.default_rng(0)
    quantiles = []
    for i, outcomes in enumerate(shadow.bits @ 2 ** np.arange(len(qubits))[::-1]):
        unitary = shadow.settings.circuit(i).unitary(qubits)
        probabilities = np.diag(unitary @ matrix @ unitary.conj().T).real
        assert probabilities[outcomes].min() > 1e-9
        order = np.argsort(probabilities)
        totals = np.cumsum(probabilities[order])[np.argsort(order)]
        quantiles += list(totals[outcomes] - random.random(len(outcomes)) * probabilities[outcomes])
    assert scipy.stats.kstest(quantiles, "uniform").pvalue > 1e-5


def reduced(circuit):
    simulator = cirq.DensityMatrixSimulator(dtype=np.complex128)
    whole = simulator.simulate(
        cirq.dephase_measurements(circuit), qubit_order=[*Q, EXTRA]
    ).final_density_matrix
    return np.einsum("ikjk->ij", whole.reshape(16, 2, 16, 2))


@pytest.mark.parametrize("case", range(12))
def test_arrays_and_tableaux(random, case):
    ensemble = dense.random_ensemble(random, max_qubits=4, min_qubits=2)
    size = len(ensemble.qubits)
    vector, mixed = dense.random_vector(random, size), dense.random_density_matrix(random, size)
    unitary = dense.random_clifford(random, ensemble.qubits).unitary(ensemble.qubits)
    state, matrix = [
        (vector.astype(np.complex64).tolist(), dense.projector_on(vector)),
        (mixed, mixed),
        (
            stim.Tableau.from_unitary_matrix(unitary, endian="big"),
            dense.projector_on(unitary[:, 0]),
        ),
    ][case % 3]
    count, repetitions = (200, 2) if case % 2 else (20, 200)
    shadow = css.simulate(state, ensemble, num_circuits=count, repetitions=repetitions, seed=random)
    assert_born_rule(shadow, matrix)


@pytest.mark.parametrize(
    "ending",
    [
        [],
        [cirq.T(Q[0]), cirq.rx(0.3)(EXTRA)],
        [cirq.amplitude_damp(0.6)(Q[1])],
        [cirq.measure(EXTRA), cirq.bit_flip(0.3)(Q[1]), cirq.rx(np.pi / 2)(Q[0]), cirq.reset(Q[2])],
        [cirq.measure(EXTRA), cirq.rx(1)(Q[0])],
    ],
    ids=["clifford", "unitary", "noisy", "stim", "trajectories"],
)
def test_circuits_with_an_ancilla(random, ending):
    circuit = dense.random_clifford(random, [*Q, EXTRA]) + cirq.Circuit(ending)
    shadow = css.simulate(
        circuit, css.Brickwork(Q, 2), num_circuits=30, repetitions=30, seed=random
    )
    assert_born_rule(shadow, reduced(circuit))
    assert list(shadow.records) == (["ancilla"] if cirq.is_measurement(circuit) else [])


@pytest.mark.parametrize("size", [3, 30])
@pytest.mark.parametrize("feedback", [False, True])
def test_records_and_feedback(random, size, feedback):
    qubits = cirq.LineQubit.range(size)
    circuit = cirq.Circuit(cirq.H(EXTRA), cirq.CNOT(EXTRA, qubits[1]), cirq.measure(EXTRA, key="m"))
    if feedback:
        circuit.append(cirq.X(qubits[1]).with_classical_controls("m"))
    shadow = css.simulate(circuit, css.Brickwork(qubits, 0), num_circuits=40, seed=random)
    signs = 1 - 2 * shadow.records["m"][:, :, 0, 0].astype(int)
    assert set(signs.ravel()) == {-1, 1}
    values = css.snapshot_values(shadow, cirq.Z(qubits[1])) * (1 if feedback else signs)
    assert values.min() == 0 < values.max()


def test_a_confusion_map_is_not_dropped(random):
    measurement = cirq.measure(EXTRA, key="m", confusion_map={(0,): np.array([[0, 1], [1, 0]])})
    shadow = css.simulate(
        cirq.Circuit(measurement), css.Brickwork(Q, 0), num_circuits=3, seed=random
    )
    assert shadow.records["m"].all()


def test_clifford_states_past_64_qubits(random):
    qubits = cirq.LineQubit.range(130)
    circuit = dense.cluster(qubits) + cirq.Circuit(cirq.rx(np.pi / 2).on_each(qubits[::2]))
    shadow = css.simulate(circuit, css.Brickwork(qubits, 2), num_circuits=4000, seed=random)
    for k in 0, 31, 64, 129:
        stabilizer = cirq.Z(qubits[k]).after(circuit.unfreeze())
        assert css.snapshot_values(shadow, stabilizer).min() == 0
        dense.assert_consistent(css.estimate(shadow, stabilizer), 1)
    dense.assert_consistent(css.estimate(shadow, cirq.Z(qubits[100])), 0)


def test_a_seed_fixes_circuits_and_outcomes():
    ensemble = css.Brickwork(Q, 2)
    first, second = (css.simulate(dense.ghz(Q), ensemble, num_circuits=50, seed=4) for _ in "12")
    assert first == second
    assert first.settings == ensemble.sample(50, seed=4)


@pytest.mark.parametrize(
    ("state", "error", "message"),
    [
        (np.ones(16), ValueError, "not normalised"),
        (np.full(16, np.nan), ValueError, "NaN"),
        (np.eye(8)[0], ValueError, "on 3 qubits"),
        (np.ones(3), ValueError, "shape"),
        (np.diag([2, -1] + [0] * 14), ValueError, "not positive"),
        (np.triu(np.ones((16, 16))) / 16, ValueError, "not Hermitian"),
        (stim.Tableau(5), ValueError, "on 5 qubits"),
        ("GHZ", TypeError, "A state must be"),
        (cirq.Circuit(cirq.measure(*Q)), ValueError, "ends by measuring"),
    ],
)
def test_bad_states(state, error, message):
    with pytest.raises(error, match=message):
        css.simulate(state, css.Brickwork(Q, 1), num_circuits=1)


@pytest.mark.parametrize("case", range(10))
def test_the_mps_sampler(random, case):
    ensemble = dense.random_ensemble(random, max_qubits=6, min_qubits=3)
    mps = dense.random_mps(random, len(ensemble.qubits), 3, cyclic=case % 2)
    settings = ensemble.sample(10, seed=random)
    bits, _ = Window(as_chain(mps), ensemble)(settings, 500, random)
    assert_born_rule(css.Shadow(settings, bits), dense.projector_on(np.ravel(mps.to_dense())))


def test_given_settings_are_run_as_they_are():
    ensemble = css.Brickwork(Q, 2)
    settings, options = ensemble.sample(50, seed=4), {"repetitions": 3, "seed": 4}
    drawn = css.simulate(dense.ghz(Q), ensemble, num_circuits=50, **options)
    assert css.simulate(dense.ghz(Q), settings, **options) == drawn
    other = css.simulate(dense.ghz(Q), settings[[7, 3, 20]], repetitions=300, seed=5)
    assert other.settings == settings[[7, 3, 20]]
    assert_born_rule(other, dense.projector_on(dense.vector_of(dense.ghz(Q), Q)))
    with pytest.raises(ValueError, match="settings have 50"):
        css.simulate(dense.ghz(Q), settings, num_circuits=5)


def test_one_seed_gives_other_circuits_other_shots():
    ensemble = css.Brickwork(Q, 0)
    settings = ensemble.sample(20, seed=1)
    parts = settings[:10], settings[10:], ensemble.sample(10, seed=2)
    runs = [css.simulate(np.eye(16) / 16, part, repetitions=50, seed=1).bits for part in parts]
    runs.append(css.simulate(np.eye(16) / 16, parts[0], repetitions=50).bits)
    for other in runs[1:]:
        assert abs(np.mean(runs[0] == other) - 0.5) < 5 * 0.5 / np.sqrt(other.size)


@pytest.mark.parametrize("repetitions", [1, 150])
def test_errors_follow_the_probabilities_that_stim_gives_them(random, repetitions):
    ensemble = css.Brickwork(cirq.LineQubit.range(3), 3, periodic=False)
    gates = gates_of(ensemble.sample(1, seed=random))
    rates, readout = np.array([0.3, 0, 0.05]), np.array([0.1, 1, 0])
    circuit = stim.Circuit()
    for pair, brick, rate in zip(gates.wiring.pairs.tolist(), gates.bricks[0], rates):
        unitary = _groups.brick_unitaries()[brick]
        for step in stim.Tableau.from_unitary_matrix(unitary, endian="big").to_circuit():
            circuit.append(step.name, [pair[target.value] for target in step.targets_copy()])
        circuit.append("DEPOLARIZE2", pair, rate)
    for qubit, rate in enumerate(readout):
        circuit.append("M", qubit, rate)
    frames = stim.FlipSimulator(batch_size=30_000, disable_stabilizer_randomization=True, seed=0)
    frames.do(circuit)
    bits = np.zeros((30_000 // repetitions, repetitions, 3), np.uint8)
    add_errors(bits, gates[np.zeros(len(bits), int)], rates, readout, random)
    samples = bits.reshape(-1, 3), frames.get_measurement_flips().T
    table = np.array([np.bincount(flips @ [1, 2, 4], minlength=8) for flips in samples])
    assert scipy.stats.chi2_contingency(table[:, table.any(axis=0)]).pvalue > 1e-6


def test_each_circuit_may_have_its_own_error_rates(random):
    gates = gates_of(css.Brickwork(Q[:2], 1).sample(3, seed=random))
    bits = np.zeros((3, 2000, 2), np.uint8)
    add_errors(bits, gates, np.array([[0], [1], [0.5]]), np.zeros(2), random)
    # Of the 15 errors, all but three flip a bit.
    np.testing.assert_allclose(
        bits.any(axis=2).mean(axis=1), [0, 0.8, 0.4], atol=5 * 0.5 / 2000**0.5
    )
    assert not bits[0].any()


@pytest.mark.parametrize(
    ("ending", "size", "count", "repetitions", "message"),
    [
        ([], 4, 10**7, 10**7, "GiB"),
        ([], 3000, 10**6, 1, "hours|GiB"),
        ([cirq.amplitude_damp(0.1)], 22, 1000, 1000, "hours"),
        ([cirq.amplitude_damp(0.1)], 40, 1, 1, "GiB"),
    ],
)
def test_vast_requests_are_refused_at_once(ending, size, count, repetitions, message):
    qubits = cirq.LineQubit.range(size)
    circuit = cirq.Circuit(gate(qubits[0]) for gate in ending)
    with pytest.raises(css.TooLargeError, match=message):
        css.simulate(circuit, css.Brickwork(qubits, 2), num_circuits=count, repetitions=repetitions)
