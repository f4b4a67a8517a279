"""What a chip is sent, for gates in any spelling."""

import cirq
import cirq_google
import numpy as np
import pytest

import cirq_shallow_shadows as css
from tests import engine
from tests.chips import chip
from tests.gates import Parity, clifford_gates, other_gates

A, B, C, D = QUBITS = cirq.LineQubit.range(4)
FLAT = css.Brickwork(QUBITS, 0).sample(1, seed=1)
pytestmark = pytest.mark.filterwarnings("ignore:Routing took", "ignore:.*not terminal")


def assert_runs_as(circuit, target):
    """Checks that the compiled circuit can be sent, and has the outcomes of the given one."""
    experiment = css.compile_experiment(circuit, FLAT, target)
    [sent] = experiment.circuits()
    cirq_google.CIRCUIT_SERIALIZER.serialize(sent)
    placed = [experiment.placement[qubit] for qubit in QUBITS]
    order = [*placed, *sorted(sent.all_qubits() - set(placed))]
    simulator = cirq.Simulator(dtype=complex)
    found = simulator.simulate(sent[:-1], qubit_order=order).final_state_vector.reshape(16, -1)
    whole = circuit + FLAT.circuit(0)
    exact = simulator.simulate(whole, {"constants": 0}, QUBITS).final_state_vector
    np.testing.assert_allclose(
        (abs(found) ** 2).sum(axis=1), abs(exact) ** 2, atol=1e-6, err_msg=str(circuit)
    )
    return experiment


@pytest.mark.parametrize("tags", [(), ("echo",)])
@pytest.mark.parametrize(
    ("name", "gate"),
    [
        ("willow_pink", cirq.ControlledGate(cirq.Z)),
        ("willow_pink", cirq.MatrixGate(cirq.unitary(cirq.CZ))),
        ("willow_pink", cirq.PhasedFSimGate(0, phi=np.pi)),
        ("weber", cirq.PhasedISwapPowGate(phase_exponent=0, exponent=0.5)),
        ("weber", cirq.MatrixGate(cirq.unitary(cirq_google.SYC))),
    ],
)
def test_a_native_gate_that_engine_cannot_write_is_compiled(name, gate, tags):
    assert gate in chip(name).device.metadata.gateset
    operation = gate(A, B).with_tags(*tags)
    assert_runs_as(cirq.Circuit(cirq.H(A), cirq.Y(B) ** 0.3, operation), chip(name))


def test_a_transformed_circuit_that_engine_cannot_write_is_refused_before_any_job():
    def respelled(circuit):
        return circuit.map_operations(
            lambda op: cirq.ControlledGate(cirq.Z)(*op.qubits) if op.gate == cirq.CZ else op
        )

    target, server = engine.live()
    with pytest.raises(ValueError, match="serializer"):
        css.collect(
            target.sampler(),
            cirq.Circuit(cirq.CZ(A, B)),
            FLAT,
            target=target,
            transformer=respelled,
        )
    assert not server.jobs


@pytest.mark.parametrize(
    "gates", [clifford_gates, pytest.param(other_gates, marks=pytest.mark.slow)]
)
def test_cirqs_gates_compile_to_what_its_simulator_runs(random, gates):
    for gate in gates(random):
        turns = [cirq.PhasedXZGate.from_zyz_angles(*random.uniform(0, 6, 3))(q) for q in QUBITS]
        operation = gate.on(*random.permutation(QUBITS)[: gate.num_qubits()])
        assert_runs_as(cirq.Circuit(turns, operation), chip("willow_pink"))


def test_a_gate_with_no_decomposition_is_compiled_from_its_matrix():
    matrix = cirq.MatrixGate(cirq.testing.random_unitary(16, random_state=1))
    either = cirq.ControlledGate(cirq.H, control_values=cirq.SumOfProducts([[0, 1], [1, 0]]))
    assert_runs_as(cirq.Circuit(matrix(D, B, A, C), either(A, B, C)), chip("willow_pink"))


def test_a_wide_matrix_is_refused_for_its_size():
    qubits = cirq.LineQubit.range(7)
    circuit = cirq.Circuit(cirq.MatrixGate(cirq.testing.random_unitary(128))(*qubits))
    with pytest.raises(ValueError, match=r"no decomposition.*is on 7") as caught:
        css.compile_experiment(circuit, css.Brickwork(qubits, 0).sample(1), chip("willow_pink"))
    assert len(str(caught.value)) < 1000


def test_a_parallel_gate_needs_no_coupler():
    circuit = cirq.Circuit(cirq.ParallelGate(cirq.H, 2)(A, D))
    assert assert_runs_as(circuit, chip("willow_pink")).resources()["two_qubit_gates"] == 0


def test_opening_resets_run_where_a_device_has_them_and_else_are_left_out():
    circuit = cirq.Circuit(cirq.reset_each(A, B), cirq.H(A), cirq.CNOT(A, B))
    for name, count in ("willow_pink", 2), ("weber", 0):
        [sent] = assert_runs_as(circuit, chip(name)).circuits()
        assert len(list(sent.findall_operations_with_gate_type(cirq.ResetChannel))) == count
    with pytest.raises(ValueError, match="cannot run"):
        css.compile_experiment(circuit + cirq.reset(A), FLAT, chip("weber"))


def test_scratch_qubits_keep_their_places_between_calls_and_in_files(tmp_path):
    circuit, willow = cirq.Circuit(cirq.H(A), Parity(3, 0.5)(A, B, C)), chip("willow_pink")
    placement = willow.place(FLAT, circuit)
    options = {"target": willow, "placement": placement, "checkpoint": tmp_path / "run"}
    first, again = (
        css.collect(willow.sampler(noisy=False), circuit, FLAT, **options) for _ in range(2)
    )
    assert len(placement) == 5
    assert first.metadata["placement"] == placement
    assert first == again
