"""What a chip is sent, for gates in any spelling."""

import cirq
import cirq_google
import numpy as np
import pytest

import cirq_shallow_shadows as css
from tests import engine
from tests.chips import chip

A, B, C, D = QUBITS = cirq.LineQubit.range(4)
FLAT = css.Brickwork(QUBITS, 0).sample(1, seed=1)
pytestmark = pytest.mark.filterwarnings("ignore:Routing took", "ignore:.*not terminal")


def assert_runs_as(circuit, target, expected=None):
    """Checks that the compiled circuit can be sent, and has the outcomes of the expected one."""
    experiment = css.compile_experiment(circuit, FLAT, target)
    [sent] = experiment.circuits()
    cirq_google.CIRCUIT_SERIALIZER.serialize(sent)
    placed = [experiment.placement[qubit] for qubit in QUBITS]
    order = [*placed, *sorted(sent.all_qubits() - set(placed))]
    simulator = cirq.Simulator(dtype=complex)
    found = simulator.simulate(sent[:-1], qubit_order=order).final_state_vector.reshape(16, -1)
    whole = (circuit if expected is None else expected) + FLAT.circuit(0)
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
