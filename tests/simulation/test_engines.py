"""Each engine of `simulate`, and each form of a target, against Cirq's simulator."""

import tracemalloc

import cirq
import numpy as np
import pytest

import cirq_shallow_shadows as css
from cirq_shallow_shadows.simulation import _engines
from tests import dense
from tests.gates import Composite, Parity, clifford_gates, other_gates

A, B, C, D = QUBITS = cirq.LineQubit.range(4)
# For each engine: a function that only it calls, the idle qubits and the operations that bring it
# about, and whether it takes Cliffords alone. None of these touches the state of `QUBITS`.
ENGINES = {
    "stabilizer": ("sample_group", 0, [], True),
    "stim": ("NoisyClifford", 0, [cirq.bit_flip(0.5)(cirq.q(-1))], True),
    "vector": ("sample_mixture", 0, [cirq.T(cirq.q(-1))], False),
    "chain": ("Window", 26, [cirq.T(cirq.q(-1))], False),
    "density": ("sample_mixture", 0, [cirq.amplitude_damp(0.5)(cirq.q(-1))], False),
    "trajectories": ("_sample_with", 0, [cirq.T(cirq.q(-1)), cirq.measure(cirq.q(-1))], False),
}


def random_circuits(random, gates, length):
    """Yields circuits that between them hold each gate, on random qubits and in random states."""
    for start in range(0, len(gates), length):
        circuit = cirq.Circuit(cirq.H(A), cirq.CNOT(A, B), cirq.H(C), cirq.CNOT(C, D))
        for gate in gates[start : start + length]:
            singles = random.choice(cirq.SingleQubitCliffordGate.all_single_qubit_cliffords, 4)
            circuit.append(single.to_phased_xz_gate()(q) for single, q in zip(singles, QUBITS))
            circuit.append(gate.on(*random.permutation(QUBITS)[: gate.num_qubits()]))
        yield circuit


def vector_of(circuit):
    resolved = cirq.resolve_parameters(circuit, {"constants": 0})
    result = cirq.Simulator(dtype=complex).simulate(resolved, qubit_order=QUBITS)
    return result.final_state_vector


@pytest.mark.parametrize("engine", ENGINES)
def test_each_engine_gives_the_outcomes_of_cirqs_simulator(random, monkeypatch, engine):
    name, idle, extra, is_clifford = ENGINES[engine]
    calls, function = [], getattr(_engines, name)
    monkeypatch.setattr(_engines, name, lambda *args: calls.append(1) or function(*args))
    gates = clifford_gates(random) + ([] if is_clifford else other_gates(random))
    ensemble = css.Brickwork(cirq.LineQubit.range(4 + idle), 0)
    for circuit in random_circuits(random, gates, 6):
        calls.clear()
        state = circuit + cirq.Circuit(extra)
        shadow = css.simulate(state, ensemble, num_circuits=6, repetitions=1000, seed=random)
        assert calls
        vector = vector_of(circuit)
        for i, bits in enumerate(shadow.bits):
            singles = (
                op for op in shadow.settings.circuit(i).all_operations() if op.qubits[0] <= D
            )
            exact = np.abs(cirq.Circuit(singles).unitary(QUBITS) @ vector) ** 2
            counts = np.bincount(bits[:, :4] @ [8, 4, 2, 1], minlength=16)
            # Bernstein's inequality, for a probability of e⁻¹⁸ on each side.
            assert np.all(np.abs(counts - 1000 * exact) < 6 * np.sqrt(1000 * exact) + 12), circuit


@pytest.mark.parametrize("idle", [0, 11])
def test_a_target_is_the_state_of_cirqs_simulator(random, idle):
    qubits = cirq.LineQubit.range(4 + idle)
    shadow = css.simulate(cirq.Circuit(), css.Brickwork(qubits, 0), num_circuits=9, seed=random)
    for circuit in random_circuits(random, clifford_gates(random) + other_gates(random), 6):
        vector = np.kron(vector_of(circuit), np.eye(1, 2**idle)[0])
        ours, theirs = (css.snapshot_values(shadow, css.Projector(s)) for s in (circuit, vector))
        np.testing.assert_allclose(ours, theirs, rtol=1e-5, atol=1e-5, err_msg=str(circuit))


def assert_prepares(state, qubits, observable, exact, random):
    """Checks an expectation as `simulate` gives it, and returns the shadow."""
    ensemble = css.Brickwork(qubits, 0)
    shadow = css.simulate(state, ensemble, num_circuits=1000, seed=random)
    dense.assert_consistent(css.estimate(shadow, observable), exact)
    return shadow


@pytest.mark.parametrize(("width", "exponent"), [(4, 0.3), (12, 0.3), (30, 1), (70, 0.5)])
def test_scratch_qubits_serve_wide_gates_many_times(random, width, exponent):
    qubits = cirq.LineQubit.range(70)
    parity = Parity(width, exponent).on(*qubits[-width:])
    state = cirq.Circuit(cirq.H.on_each(qubits), [parity] * 3)
    assert_prepares(state, qubits, cirq.X(qubits[-1]), np.cos(3 * np.pi * exponent), random)


class Marked(cirq.Gate):
    """A Z, by way of a scratch qubit that it leaves as 1."""

    def _num_qubits_(self):
        return 1

    def _decompose_with_context_(self, qubits, context):
        [scratch] = context.qubit_manager.qalloc(1)
        return [cirq.X(scratch), cirq.CZ(scratch, *qubits)]


class Spied(cirq.Gate):
    """Copies a qubit to a scratch qubit, and does something to the copy."""

    def __init__(self, last):
        self._last = last

    def _num_qubits_(self):
        return 1

    def _decompose_with_context_(self, qubits, context):
        [scratch] = context.qubit_manager.qalloc(1)
        return [cirq.CNOT(*qubits, scratch), self._last(scratch)]


@pytest.mark.parametrize("ending", [[], cirq.amplitude_damp(0.1)(A), cirq.measure(cirq.q(-1))])
def test_the_gates_of_a_dense_simulation_share_their_scratch_qubits(random, ending):
    qubits = cirq.LineQubit.range(8)
    state = cirq.Circuit(cirq.H.on_each(qubits), [Parity(8, 0.015).on(*qubits)] * 20, ending)
    settings = css.Brickwork(qubits, 0).sample(30, seed=1)
    shadow = css.simulate(state, settings, repetitions=100, seed=random)
    found = css.estimate(shadow, cirq.X(B), method="matched")
    dense.assert_consistent(found, np.cos(0.3 * np.pi))


@pytest.mark.parametrize("size", [1, 40])
def test_a_scratch_qubit_that_is_left_as_one_is_refused(size):
    state = cirq.Circuit(cirq.T(A), [Marked()(A)] * 2)
    with pytest.raises(ValueError, match="scratch qubits to 0"):
        css.simulate(state, css.Brickwork(cirq.LineQubit.range(size), 0), num_circuits=1)


def test_an_entangled_scratch_qubit_leaves_no_target(random):
    state = cirq.Circuit(cirq.H(A), Spied(cirq.I)(A))
    shadow = assert_prepares(state, [A], cirq.X(A), 0, random)
    with pytest.raises(ValueError, match="not pure"):
        css.fidelity(shadow, state)


@pytest.mark.parametrize("exponent", [0, 0.25])
def test_a_gate_may_measure_its_scratch_qubit(random, exponent):
    spied = Spied(cirq.MeasurementGate(1, key="copy"))
    state = cirq.Circuit(cirq.H(A), cirq.Z(A) ** exponent, spied(A))
    shadow = css.simulate(
        state, css.Brickwork([A], 0), num_circuits=30, repetitions=10, seed=random
    )
    dense.assert_consistent(css.estimate(shadow, cirq.X(A), method="matched"), 0)
    assert abs(shadow.records["copy"].mean() - 0.5) < 5 * 0.5 / np.sqrt(300)


@pytest.mark.parametrize(
    "opening",
    [
        cirq.reset_each(A, B),
        [cirq.H(A), cirq.bit_flip(0.3)(A), cirq.wait(A, B, nanos=9), cirq.reset(A), cirq.reset(A)],
        cirq.CircuitOperation(cirq.FrozenCircuit(cirq.ParallelGate(cirq.ResetChannel(), 2)(A, B))),
    ],
)
def test_opening_resets_leave_a_circuit_unitary(random, opening):
    qubits = cirq.LineQubit.range(40)
    rest = cirq.Circuit(cirq.ry(1)(A), cirq.CNOT(A, B))
    state = cirq.Circuit(opening) + rest
    shadow = assert_prepares(state, qubits, cirq.Z(B), np.cos(1), random)
    ours, theirs = (css.estimate(shadow, css.Projector(c, [A, B])) for c in (state, rest))
    assert ours.value == pytest.approx(theirs.value)


def test_a_later_reset_stays(random):
    state = cirq.Circuit(cirq.H(A), cirq.CNOT(A, B), cirq.reset(A))
    assert_prepares(state, [A, B], cirq.Z(A) + cirq.X(B) + cirq.Z(B), 1, random)
    with pytest.raises(ValueError, match="unitary circuit"):
        css.Projector(state)


@pytest.mark.parametrize("first", cirq.PAULI_STATES)
def test_a_product_state_keeps_its_own_qubits(random, first):
    product = cirq.KET_MINUS_IMAG(C) * first(A)
    with pytest.raises(ValueError, match=r"says nothing of cirq.LineQubit\(1\)"):
        css.simulate(product, css.Brickwork([C, B, A], 0), num_circuits=1)
    sign, pauli = first.stabilized_by()
    shadow = assert_prepares(product * cirq.KET_ONE(B), [C, B, A], pauli(A), sign, random)
    vector = product.state_vector([A, C])
    expected = css.estimate(shadow, css.Projector(vector, [A, C])).value
    assert css.fidelity(shadow, product).value == pytest.approx(expected)
    wrapped = css.Projector(cirq.quantum_state(vector, (2, 2)), [A, C])
    assert css.fidelity(shadow, wrapped).value == pytest.approx(expected)


@pytest.mark.parametrize("wrapped", [lambda gate: gate, Composite])
def test_a_wide_gate_takes_the_memory_of_a_vector(random, wrapped):
    qubits = cirq.LineQubit.range(12)
    gate = cirq.ry(0.8)
    state = cirq.Circuit(wrapped(cirq.ParallelGate(gate, 12)).on(*qubits))
    assert_prepares(cirq.Circuit(gate.on_each(qubits)), qubits, cirq.Z(D), np.cos(0.8), random)
    tracemalloc.start()
    try:
        assert_prepares(state, qubits, cirq.Z(D), np.cos(0.8), random)
        assert tracemalloc.get_traced_memory()[1] < 16 * 4**12 / 4
    finally:
        tracemalloc.stop()
