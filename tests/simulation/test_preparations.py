"""`simulate` against the samplers that `collect` would use, on generated preparations."""

import warnings

import cirq
import numpy as np
import pytest
import scipy.stats
import stim
import stimcirq

import cirq_shallow_shadows as css
from cirq_shallow_shadows.observables._preparation import record_keys
from cirq_shallow_shadows.observables._states import as_mixture, plain_state
from tests import dense

A, B, C = cirq.LineQubit.range(3)
QUTRIT = cirq.LineQid(7, 3)


def from_stim(text):
    return stimcirq.stim_circuit_to_cirq_circuit(stim.Circuit(text))


def assert_same_distribution(first, second):
    """Compares two samples of rows by χ², with the rare rows pooled."""
    _, kinds = np.unique(np.concatenate([first, second]), axis=0, return_inverse=True)
    parts = np.split(kinds.ravel(), [len(first)])
    table = np.array([np.bincount(part, minlength=kinds.max() + 1) for part in parts])
    is_rare = table.sum(axis=0) * min(map(len, parts)) < 5 * len(kinds)
    table = np.column_stack([table[:, ~is_rare], table[:, is_rare].sum(axis=1)])
    assert scipy.stats.chi2_contingency(table[:, table.any(axis=0)]).pvalue > 1e-6


def shots_of(shadow):
    """Returns a row for each shot: its circuit, its bits and all its records."""
    count, repetitions, _ = shadow.bits.shape
    parts = [shadow.bits, *(shadow.records[key] for key in sorted(shadow.records))]
    rows = [part.reshape(count * repetitions, -1) for part in parts]
    return np.column_stack([np.repeat(np.arange(count), repetitions), *rows])


class HiddenReadout(cirq.Gate):
    """A user's gate that measures, and says so only in its decomposition."""

    def _num_qubits_(self):
        return 2

    def _decompose_(self, qubits):
        return [cirq.CNOT(*qubits), cirq.measure(qubits[1], key="hidden")]


def cirq_steps(a, b, c):
    check = cirq.FrozenCircuit(cirq.CNOT(a, c), cirq.measure(c, key="round"))
    coin = cirq.FrozenCircuit(cirq.H(c), cirq.CZ(c, a), cirq.measure(c, key="coin"))
    until = cirq.KeyCondition(cirq.MeasurementKey("coin"))
    pair = cirq.measure(b, c, key="pair", invert_mask=(False, True))
    shift = cirq.XPowGate(dimension=3)(QUTRIT)
    return [
        (cirq.X(b) * cirq.Y(c)).controlled_by(a, control_values=[0]),
        cirq.asymmetric_depolarize(error_probabilities={"XI": 0.5, "ZY": 0.3})(a, b),
        cirq.MixedUnitaryChannel([(0.3, np.eye(2)), (0.7, cirq.unitary(cirq.Y))])(a),
        [cirq.phase_damp(0.9)(a), cirq.depolarize(0.8)(c)],
        cirq.amplitude_damp(0.7)(b),
        cirq.H(a).with_probability(0.5),
        [cirq.reset(a), cirq.T(b)],
        [pair, cirq.X(a).with_classical_controls(cirq.BitMaskKeyCondition("pair", bitmask=2))],
        [pair, cirq.Y(a).with_classical_controls("pair")],
        [cirq.measure(c, key="m"), cirq.H(a).with_classical_controls("m")],
        [cirq.measure(c, key="m", invert_mask=(True,)), cirq.X(a).with_classical_controls("m")],
        cirq.measure(c, key="blurred", confusion_map={(0,): np.array([[0.2, 0.8], [0.8, 0.2]])}),
        cirq.measure(c, key="skewed", confusion_map={(0,): np.array([[0.1, 0.9], [0, 1]])}),
        cirq.measure_single_paulistring(-cirq.X(a) * cirq.Y(c), key="parity"),
        cirq.CircuitOperation(check, repetitions=2, use_repetition_ids=True),
        cirq.CircuitOperation(check, repetitions=0),
        cirq.CircuitOperation(coin, repeat_until=until, use_repetition_ids=False),
        cirq.MixedUnitaryChannel([(0.5, np.eye(2)), (0.5, cirq.unitary(cirq.X))], key="which")(a),
        HiddenReadout()(a, c),
        [shift ** 0.5, cirq.X(a).controlled_by(QUTRIT, control_values=[1])],
        [shift ** 1.5, cirq.measure(QUTRIT, key="level")],
        [cirq.wait(a, b, nanos=5), cirq.global_phase_operation(1j), cirq.S(a).with_tags("note")],
        from_stim("MRY !2\nDETECTOR rec[-1]\nRX 2").all_operations(),
    ]  # fmt: skip


NUM_STEPS = len(cirq_steps(A, B, C))


def check_against_collect(random, steps):
    circuit = cirq.Circuit(cirq.H(A), cirq.CNOT(A, B), cirq.S(B))
    for step in steps:
        circuit.append(cirq_steps(*random.permutation([A, B]), C)[step])
        circuit.append(cirq.ISWAP(*random.permutation([A, B, C])[:2]))
    circuit.append(cirq.I.on_each(A, B))
    ensemble, seed = css.Brickwork([A, B], 1), int(random.integers(2**32))
    options = {"num_circuits": 2, "repetitions": 75, "seed": seed}
    collected = css.collect(cirq.Simulator(seed=seed), circuit, ensemble, **options)
    simulated = css.simulate(circuit, ensemble, **options)
    assert list(simulated.records) == list(collected.records) == record_keys(circuit)
    if "coin" in simulated.records:  # Its records are as long as the longest loop.
        assert_same_distribution(*(shots_of(s)[:, :4] for s in (simulated, collected)))
        return
    for key, record in simulated.records.items():
        assert record.shape == collected.records[key].shape
    assert_same_distribution(shots_of(simulated), shots_of(collected))


@pytest.mark.parametrize("step", range(NUM_STEPS))
def test_each_kind_of_operation_runs_as_in_collect(random, step):
    check_against_collect(random, [step])


@pytest.mark.slow
@pytest.mark.parametrize("case", range(15))
def test_mixed_operations_run_as_in_collect(random, case):
    check_against_collect(random, random.choice(NUM_STEPS, 3, replace=False))


STIM_STEPS = [
    "MR !{0}", "MX {0}", "MRY(0.2) {0}", "M(0.8) !{0}", "MY {0}", "RX {0}", "RY {0}", "R {0}",
    "MPP !X{0}*Y{1}", "M {0}\nCY rec[-1] {1}", "MRX {0}\nM {1}\nCX rec[-2] {2}",
    "X_ERROR(0.7) {0}", "DEPOLARIZE1(0.4) {0}", "DEPOLARIZE2(0.5) {0} {1}", "I_ERROR(0.5) {0}",
    "PAULI_CHANNEL_1(0.1, 0.6, 0.2) {0}", "E(0.7) X{0} Z{1} Y{2}", "II {0} {1}",
    "PAULI_CHANNEL_2(0.4, 0, 0, 0, 0, 0, 0.3, 0, 0, 0, 0, 0.2, 0, 0, 0) {0} {1}",
    "REPEAT 2 {{\nCX {0} {1}\nMR {1}\nDETECTOR rec[-1]\nSHIFT_COORDS(1)\n}}",
    "CXSWAP {0} {1}", "SPP X{0}*Z{1}*Y{2}", "C_XYZ {0}",
]  # fmt: skip


@pytest.mark.parametrize("case", range(len(STIM_STEPS)))
def test_circuits_from_stim_run_as_in_stim(random, case):
    steps = [STIM_STEPS[case], "ISWAP {0} {1}", random.choice(STIM_STEPS), "SQRT_X {0}"]
    lines = [
        "H 0\nCX 0 1\nH 2",
        *(step.format(*random.permutation(3)) for step in steps),
        "I 0 1 2",
    ]
    text = "\nTICK\n".join(lines)
    circuit = stimcirq.stim_circuit_to_cirq_circuit(stim.Circuit(text), flatten=True)
    shadow = css.simulate(
        circuit, css.Brickwork([A, B], 1), num_circuits=4, repetitions=1000, seed=random
    )
    expected = []
    for i in range(4):
        whole = stim.Circuit(text) + shadow.settings.tableau(i).to_circuit() + stim.Circuit("M 0 1")
        shots = whole.compile_sampler(seed=int(random.integers(2**32))).sample(1000)
        expected.append(np.column_stack([np.full(1000, i), np.roll(shots, 2, axis=1)]))
    assert_same_distribution(shots_of(shadow), np.concatenate(expected))


def test_a_generated_code_runs_with_its_noise_and_its_rounds(random):
    whole = stim.Circuit.generated(
        "surface_code:rotated_memory_z", distance=5, rounds=3, before_measure_flip_probability=0.1
    )
    last = max(k for k, step in enumerate(whole) if step.name == "M")
    circuit = from_stim(str(whole[: last - 1]))
    coordinates = whole.get_final_qubit_coordinates()
    data = [cirq.GridQubit(*map(int, coordinates[t.value])) for t in whole[last].targets_copy()]
    shadow = css.simulate(
        circuit, css.Brickwork(data, 1, periodic=False), num_circuits=3000, seed=random
    )
    assert sum(record[0, 0].size for record in shadow.records.values()) == 3 * 24
    logical = cirq.PauliString(cirq.Z.on_each(data[:5]))
    assert (
        css.snapshot_values(shadow, logical).min() == 0 < css.snapshot_values(shadow, logical).max()
    )


def test_pauli_noise_on_a_hundred_qubits(random):
    qubits = cirq.LineQubit.range(100)
    burst = cirq.DensePauliString("XXXXXXXI").with_probability(0.1).on(*qubits[60:68])
    circuit = dense.ghz(qubits) + cirq.Circuit(cirq.bit_flip(0.2)(qubits[40]), burst)
    shadow = css.simulate(
        circuit, css.Brickwork(qubits, 2), num_circuits=3000, repetitions=9, seed=random
    )
    for k, exact in (39, 0.6), (50, 1), (66, 0.8), (98, 1):
        pair = cirq.Z(qubits[k]) * cirq.Z(qubits[k + 1])
        dense.assert_consistent(css.estimate(shadow, pair), exact)


def test_a_known_state_is_the_mean_over_the_outcomes_of_its_measurements():
    parity = cirq.measure_single_paulistring(cirq.X(A) * cirq.X(B), key="m")
    for circuit in cirq.Circuit(parity), from_stim("MX(0.1) 0\nCX rec[-1] 1"):
        mixture = as_mixture(plain_state(circuit, [A, B]), [A, B])
        state = (mixture.vectors.T * mixture.probabilities) @ mixture.vectors.conj()
        np.testing.assert_allclose(
            cirq.partial_trace(state.reshape(2, 2, 2, 2), [1]), np.eye(2) / 2, atol=1e-9
        )


@pytest.mark.parametrize(
    "ending",
    [
        from_stim("MX 0"),
        from_stim("MR 1"),
        from_stim("M(0.01) 0 1\nDETECTOR rec[-1]\nX_ERROR(0.1) 0 1"),
        [cirq.measure(A, B, C), cirq.reset(C)],
        [cirq.measure(A, B), cirq.X(A)],
        [cirq.measure_single_paulistring(cirq.X(A) * cirq.X(C)), cirq.H(C)],
        HiddenReadout()(C, B),
    ],
)
def test_a_last_measurement_in_any_spelling_warns(ending):
    with pytest.warns(UserWarning, match="ends by measuring"):
        css.simulate(
            dense.ghz([A, B]) + cirq.Circuit(ending), css.Brickwork([A, B], 1), num_circuits=1
        )


@pytest.mark.parametrize(
    "ending",
    [
        from_stim("MR 2"),
        from_stim("MX 0\nI 0"),
        from_stim("M 0\nRX 0"),
        from_stim("M 0\nCX rec[-1] 1"),
        [cirq.measure_single_paulistring(cirq.Z(A) * cirq.Z(B)), cirq.X(A)],
        cirq.CircuitOperation(cirq.FrozenCircuit(cirq.measure(A)), repetitions=0),
    ],
)
def test_a_measurement_that_is_used_does_not_warn(ending):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        circuit = dense.ghz([A, B]) + cirq.Circuit(ending)
        assert len(css.simulate(circuit, css.Brickwork([A, B], 1), num_circuits=1)) == 1


def test_the_rounds_of_nested_subcircuits_count_together():
    qubit = cirq.LineQubit(0)
    circuit = cirq.FrozenCircuit(cirq.H(qubit))
    for _ in range(3):
        circuit = cirq.FrozenCircuit(cirq.CircuitOperation(circuit, repetitions=1000))
    with pytest.raises(css.TooLargeError, match="1000000000 operations"):
        css.simulate(circuit, css.Brickwork([qubit], 0), num_circuits=1)
    with pytest.raises(css.TooLargeError, match="1000000000 operations"):
        css.Projector(circuit)


@pytest.mark.parametrize("gate", [cirq.H, cirq.bit_flip(0.1)])
def test_a_stabilizer_state_past_the_memory_limit_is_refused(gate):
    qubits = cirq.LineQubit.range(30_000)
    with pytest.raises(css.TooLargeError, match="stabilizer state of 30000 qubits"):
        css.simulate(cirq.Circuit(gate(qubits[0])), css.Brickwork(qubits, 0), num_circuits=1)
