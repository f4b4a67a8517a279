"""The user's moments, waits and tags, on their way to a chip."""

import cirq
import cirq_google
import numpy as np
import pytest
import stim
import stimcirq

import cirq_shallow_shadows as css
from tests import dense, samplers
from tests.chips import chip

Q = cirq.LineQubit.range(5)
TAG = cirq_google.CalibrationTag("tuned")
pytestmark = pytest.mark.filterwarnings("ignore:Routing took")


def compiled(circuit, target=None):
    settings = css.Brickwork(Q, 0).sample(1, seed=1)
    return css.compile_experiment(circuit, settings, target or chip("willow_pink"))


def on_own_qubits(experiment):
    back = {node: qubit for qubit, node in experiment.placement.items()}
    return experiment.circuits()[0].transform_qubits(lambda node: back.get(node, node))


def is_wait(operation):
    return isinstance(operation.gate, cirq.WaitGate)


@pytest.mark.parametrize("is_google", [True, False])
def test_a_native_preparation_runs_as_written(is_google, tmp_path):
    echo = cirq.FrozenCircuit.from_moments(cirq.wait(*Q[:3], nanos=50), cirq.X.on_each(Q[:3]))
    start = cirq.Circuit.from_moments(
        cirq.H.on_each(Q),
        [cirq.CZ(Q[0], Q[1]).with_tags(TAG), cirq.Y(Q[4])],
        cirq.CZ(Q[0], Q[1]),
        cirq.Y(Q[4]),
    )
    target = None if is_google else css.Target.from_graph([(k, k + 1) for k in range(4)])
    experiment = compiled(start + cirq.Moment(cirq.CircuitOperation(echo, repetitions=2)), target)
    experiment.save(tmp_path / "file")
    assert on_own_qubits(css.Experiment.load(tmp_path / "file"))[:-2] == start + echo + echo


def test_a_chosen_gateset_rules_out_the_devices_other_gates():
    circuit = cirq.Circuit(cirq.SQRT_ISWAP(*Q[:2]))
    for gateset, gate in (None, cirq.SQRT_ISWAP), (cirq.CZTargetGateset(), cirq.CZ):
        operations = compiled(circuit, chip("rainbow", gateset=gateset)).template.all_operations()
        assert {op.gate for op in operations if len(op.qubits) == 2} == {gate}


@pytest.mark.parametrize("case", range(8))
def test_waits_and_tags_survive_compiling_and_routing(random, case):
    """Each wait must find the state that the user's circuit has at that time."""
    gates = {cirq.CNOT: 2, cirq.CZ: 2, cirq.ISWAP**0.3: 2, cirq.H: 1, cirq.T: 1, cirq.X: 1}
    circuit = cirq.Circuit(cirq.ry(random.random())(qubit) for qubit in Q)
    for nanos in 100, 200:
        part = cirq.testing.random_circuit(
            Q, 3, 0.9, gates, random_state=int(random.integers(2**31))
        )
        circuit += part.map_operations(
            lambda op: op.with_tags(TAG) if random.random() < 0.3 else op
        )
        beside = (cirq.CZ, cirq.CNOT)[case % 2](Q[0], Q[case % 4 + 1])
        waiting = [qubit for qubit in Q if qubit not in beside.qubits]
        circuit += cirq.Circuit(
            cirq.Moment(cirq.WaitGate(cirq.Duration(nanos=nanos)).on_each(waiting), beside)
        )
    circuit += cirq.Circuit(cirq.CNOT(Q[0], Q[4]), cirq.T(Q[4]))
    experiment = compiled(circuit)
    sent = on_own_qubits(experiment)[:-1]
    assert [sum(map(is_wait, m)) for m in sent if any(map(is_wait, m))] == [3, 3]
    tagged = [sum(TAG in op.tags for op in c.all_operations()) for c in (circuit, sent)]
    assert tagged[1] >= tagged[0]

    def with_phases(op):  # As if waiting detuned a qubit.
        return cirq.rz(op.gate.duration.total_nanos() / 90)(*op.qubits) if is_wait(op) else op

    whole = circuit + experiment.settings.circuit(0)
    ours, theirs = (dense.vector_of(c.map_operations(with_phases), Q) for c in (sent, whole))
    assert abs(np.vdot(ours, theirs)) == pytest.approx(1, abs=1e-6)


def test_tagged_gates_are_not_merged_away():
    pulses = cirq.CircuitOperation(cirq.FrozenCircuit(cirq.Y(Q[1]), cirq.Y(Q[1])))
    circuit = dense.ghz(Q) + cirq.Circuit(
        [cirq.X(Q[0]).with_tags("echo")] * 2, pulses.with_tags("echo")
    )
    sent = on_own_qubits(compiled(circuit))
    kept = [op.untagged for op in sent.all_operations() if op.tags == ("echo",)]
    assert sorted(kept, key=str) == [cirq.X(Q[0])] * 2 + [cirq.Y(Q[1])] * 2
    assert all(len({len(op.qubits) for op in moment}) == 1 for moment in sent)


def test_a_tag_that_cannot_be_stored_costs_no_file(tmp_path):
    line = css.Target.from_graph(list(zip(Q, Q[1:])))  # Google's chips drop this tag sooner.
    experiment = compiled(cirq.Circuit(cirq.X(Q[0]).with_tags(object(), "kept")), line)
    with pytest.warns(UserWarning, match="tag"):
        experiment.save(tmp_path / "file")
    assert css.Experiment.load(tmp_path / "file").template[0].operations[0].tags == ("kept",)


def test_stim_runs_a_native_preparation_in_any_spelling(random):
    state = cirq.Circuit(cirq.rx(np.pi / 2)(Q[0]), cirq.H(Q[1]), cirq.CZ(Q[0], Q[1]))
    shadow = css.collect(
        stimcirq.StimSampler(), state, css.Brickwork(Q[:2], 1),
        num_circuits=9, repetitions=9, seed=random, target=chip("willow_pink"),
    )  # fmt: skip
    samplers.assert_shots_fit(shadow, state)


@pytest.mark.filterwarnings("ignore:.*not terminal")
def test_stims_gates_compile_unless_they_are_noisy_or_controlled():
    def run(text):
        circuit = stimcirq.stim_circuit_to_cirq_circuit(stim.Circuit(text))
        return css.collect(
            cirq.Simulator(),
            circuit,
            css.Brickwork(Q[:2], 1),
            num_circuits=2,
            target=chip("willow_pink"),
        )

    records = run("X 0\nCX 0 2\nMR 2\nDETECTOR rec[-1]\nH 2\nMX 2").records
    assert {key: record.ravel().tolist() for key, record in records.items()} == {
        "0": [1, 1],
        "1": [0, 0],
    }
    for text in "M(0.1) 2", "M 2\nCX rec[-1] 0", "X_ERROR(0.1) 0":
        with pytest.raises(ValueError, match="cannot run"):
            run(text)
