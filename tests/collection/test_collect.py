import pathlib
import pickle
import shutil

import cirq
import numpy as np
import pytest
import qsimcirq
import stimcirq
import sympy

import cirq_shallow_shadows as css
from tests import dense, samplers

A, B, C, D = QUBITS = [cirq.LineQubit(k) for k in (2, 0, 3, 1)]
RING = css.Brickwork(QUBITS, 2)
# An asymmetric stabilizer state with Y components and minus signs, which leaves D idle.
STATE = cirq.Circuit(cirq.H(A), cirq.CNOT(A, B), cirq.S(B), cirq.X(A), cirq.H(C), cirq.S(C) ** -1)


def qsim():
    return pytest.importorskip("qsimcirq").QSimSimulator(seed=1)


@pytest.mark.parametrize("ensemble", [RING, css.Brickwork(QUBITS, 1, gate=cirq.ISWAP)], ids=str)
@pytest.mark.parametrize(
    "make",
    [
        lambda: cirq.Simulator(seed=1),
        lambda: cirq.DensityMatrixSimulator(seed=1),
        lambda: cirq.CliffordSimulator(seed=1),
        stimcirq.StimSampler,
        qsim,
    ],
    ids=["state vector", "density matrix", "clifford", "stim", "qsim"],
)
def test_every_sampler_gives_the_right_signs(random, make, ensemble):
    """Stabilizers read +1 on every shot, so this holds for the unseeded StimSampler too."""
    shadow = css.collect(
        make(), STATE, ensemble, num_circuits=90, repetitions=np.int64(2), seed=random
    )
    assert shadow.bits.shape == (90, 2, 4)
    for qubit in QUBITS:
        values = css.snapshot_values(shadow, cirq.Z(qubit).after(STATE))
        assert values.min() == 0 < values.max()


@pytest.mark.slow
def test_above_64_qubits(random):
    qubits = cirq.LineQubit.range(70)
    circuit = dense.ghz(qubits) + cirq.Circuit(cirq.X(qubits[65]), cirq.X(qubits[69]) ** 0.5)
    shadow = css.collect(
        stimcirq.StimSampler(), circuit, css.Brickwork(qubits, 1), num_circuits=150, seed=random
    )
    for stabilizer in (
        -cirq.Z(qubits[64]) * cirq.Z(qubits[65]),
        -cirq.Z(qubits[68]) * cirq.Y(qubits[69]),
    ):
        values = css.snapshot_values(shadow, stabilizer)
        assert values.min() == 0 < values.max()


def test_a_noisy_preparation_with_subcircuits_and_an_ancilla(random):
    a, b, ancilla = cirq.NamedQubit("z"), cirq.GridQubit(0, 0), cirq.LineQubit(0)
    inner = cirq.FrozenCircuit(cirq.rx(0.4)(a), cirq.CNOT(a, ancilla), cirq.ry(0.3)(b))
    circuit = cirq.Circuit(cirq.CircuitOperation(inner, repetitions=2), cirq.amplitude_damp(0.2)(a))
    shadow = css.collect(
        cirq.DensityMatrixSimulator(seed=1),
        circuit,
        css.Brickwork([a, b], 0),
        num_circuits=300,
        repetitions=50,
        seed=random,
    )
    matrix = cirq.final_density_matrix(circuit, qubit_order=[a, b, ancilla])
    for pauli in cirq.Y(a), cirq.Z(a), cirq.X(b):
        exact = np.trace(matrix @ pauli.matrix([a, b, ancilla])).real
        dense.assert_consistent(css.estimate(shadow, pauli, method="matched"), exact)


def test_records_line_up_with_their_shots(random):
    circuit = cirq.Circuit(
        cirq.H(A),
        cirq.measure(A, key="shadow"),
        cirq.X(A),
        cirq.measure(A, key="shadow"),
        cirq.X(A),
    )
    shadow = css.collect(
        cirq.Simulator(seed=1),
        circuit,
        css.Brickwork([A], 0),
        num_circuits=40,
        repetitions=3,
        seed=random,
    )
    record = shadow.records["shadow"].astype(int)
    assert record.shape == (40, 3, 2, 1)
    assert (record.sum(axis=2) == 1).all()
    assert (css.snapshot_values(shadow, cirq.Z(A)) * (1 - 2 * record[:, :, 0, 0])).min() == 0
    np.testing.assert_array_equal(shadow[5:9].records["shadow"], record[5:9])


@pytest.mark.parametrize("kind", [samplers.Counting, samplers.AsyncOnly, samplers.Batching])
def test_one_seed_gives_the_circuits_of_sample(kind):
    shadow = css.collect(kind(), STATE.freeze(), RING, num_circuits=np.int16(70), seed=3)
    assert shadow.settings == RING.sample(70, seed=3)
    samplers.assert_shots_fit(shadow, STATE)


def test_a_failure_keeps_what_arrived():
    with pytest.raises(css.CollectionError, match="fridge") as caught:
        css.collect(samplers.Counting(fail_at=7), STATE, RING, num_circuits=20, seed=3)
    assert caught.value.shadow.settings == RING.sample(7, seed=3)
    assert isinstance(caught.value.__cause__, ConnectionError)
    assert pickle.loads(pickle.dumps(caught.value)).shadow == caught.value.shadow


def test_a_samplers_long_error_is_cut_and_stays_whole_as_the_cause():
    sampler = samplers.Counting(fail_at=0, error=lambda text: OSError(200 * text))
    with pytest.raises(css.CollectionError, match="fridge") as caught:
        css.collect(sampler, STATE, RING, num_circuits=1)
    assert len(str(caught.value)) < 1000 < len(str(caught.value.__cause__))


@pytest.mark.parametrize(
    ("operations", "options", "message"),
    [
        ([cirq.X(A) ** sympy.Symbol("t")], {}, "unresolved symbols: t"),
        ([cirq.measure(A)], {}, "ends by measuring"),
        ([cirq.measure(A), cirq.H(B), cirq.H(B)], {}, "ends by measuring"),
        ([cirq.measure(A), cirq.depolarize(0.1)(A)], {}, "ends by measuring"),
        ([cirq.CircuitOperation(cirq.FrozenCircuit(cirq.measure(A)))], {}, "ends by measuring"),
        ([cirq.IdentityGate(qid_shape=(3,))(A.with_dimension(3))], {}, "qudit"),
        ([], {"num_circuits": 0}, "num_circuits"),
        ([], {"repetitions": 0}, "repetitions"),
    ],
)
def test_bad_input_costs_no_sampler_time(operations, options, message):
    sampler = samplers.Counting()
    with pytest.raises(ValueError, match=message):
        css.collect(sampler, cirq.Circuit(operations), RING, **{"num_circuits": 2, **options})
    assert not sampler.circuits


def test_subcircuits_that_measure_run_on_qsim():
    inner = cirq.FrozenCircuit(cirq.measure(A, key="m"), cirq.X(A))
    circuit = cirq.Circuit(cirq.CircuitOperation(inner, repetitions=2, use_repetition_ids=False))
    shadow = css.collect(qsim(), circuit, RING, num_circuits=3, repetitions=2)
    assert (shadow.records["m"][..., 0] == [0, 1]).all()


def test_a_loop_of_varying_length_loses_no_data(random):
    flag = cirq.NamedQubit("flag")
    inner = cirq.FrozenCircuit(cirq.H(flag), cirq.measure(flag, key="m"))
    until = cirq.KeyCondition(cirq.MeasurementKey("m"))
    loop = cirq.Circuit(cirq.CircuitOperation(inner, repeat_until=until, use_repetition_ids=False))
    record = css.collect(cirq.Simulator(seed=1), loop, RING, num_circuits=20, seed=random).records[
        "m"
    ]
    assert record.shape[2] > 1
    assert (record.sum(axis=2) == 1).all()


def test_a_state_too_large_for_qsim_is_refused_before_it_can_end_the_process():
    qubits = cirq.LineQubit.range(50)
    with pytest.raises(css.TooLargeError, match="50 qubits"):
        css.collect(
            qsimcirq.QSimSimulator(), cirq.Circuit(), css.Brickwork(qubits, 0), num_circuits=1
        )


def test_a_checkpoint_that_took_a_boolean_control_as_written_resumes(tmp_path):
    a, b = cirq.LineQubit.range(2)
    circuit = cirq.Circuit(cirq.H(a), cirq.X(b).controlled_by(a, control_values=[False]))
    path = shutil.copy(
        pathlib.Path(__file__).parents[1] / "fixtures/checkpoint_v1_boolean", tmp_path
    )
    options = {"num_circuits": 4, "seed": 1, "checkpoint": path}
    assert css.collect(
        cirq.Simulator(), circuit, css.Brickwork([a, b], 0), **options
    ) == css.Shadow.load(path)


def test_circuits_that_an_older_release_miscompiled_are_not_resumed(tmp_path):
    a, b, c = qubits = cirq.LineQubit.range(3)
    circuit = cirq.Circuit(cirq.H.on_each(qubits), cirq.ThreeQubitDiagonalGate([0, 2] * 4)(a, c, b))
    fixture = pathlib.Path(__file__).parents[1] / "fixtures/checkpoint_v1_miscompiled"
    path, willow = shutil.copy(fixture, tmp_path), css.Target.virtual("willow_pink")
    with pytest.raises(ValueError, match="its preparation did not match"):
        css.collect(
            cirq.Simulator(), circuit, css.Brickwork(qubits, 0),
            num_circuits=2, seed=1, target=willow, checkpoint=path,
        )  # fmt: skip
    assert len(css.Shadow.load(path)) == 2
