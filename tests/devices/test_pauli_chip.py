"""The chip with Pauli noise, against density matrices with hand-placed channels."""

import itertools

import cirq
import cirq_google
import networkx as nx
import numpy as np
import pytest
import sympy
from scipy import stats

import cirq_shallow_shadows as css
from cirq_shallow_shadows.collection._samplers import is_simulator
from tests import dense, engine, samplers
from tests.chips import chip

A, B, C = Q = cirq.LineQubit.range(3)
IDEAL = css.Target.from_graph(nx.path_graph(3))
ONE, TWO = {A: 0.02, B: 0.05, C: 0.03}, {(A, B): 0.1, (B, C): 0.2}
MISREAD = {A: (0.01, 0.1), B: (0.15, 0.03), C: (0.0, 0.25)}
METRICS = {
    "cz_inferred_gate_error_pauli": TWO,
    "sq_rb_pauli_error": ONE,
    "zero_error": {q: zero for q, (zero, _) in MISREAD.items()},
    "one_error": {q: one for q, (_, one) in MISREAD.items()},
}
NOISY = css.Target(IDEAL.device, METRICS)
PER_CYCLE = "two_qubit_parallel_{}_gate_xeb_pauli_error_per_cycle"
T = sympy.Symbol("t")


def assert_counts_fit(bits, probabilities):
    """Each outcome's count is binomial. A sound sampler fails once in 100,000 calls."""
    values = bits.reshape(len(bits), -1) @ (1 << np.arange(bits[0].size)[::-1])
    counts = np.bincount(values, minlength=len(probabilities))
    tail = 1e-5 / len(counts)
    low, high = stats.binom.interval(1 - tail, len(bits), np.clip(probabilities, 0, 1))
    assert np.all((low <= counts) & (counts <= high)), (counts, low, high)


def exact(circuit, reset=0.0, one=ONE, two=TWO, misread=MISREAD):
    """Returns the distribution of all measured bits. Each is copied to a qubit of its own."""
    qubits, copies = sorted(circuit.all_qubits()), []
    noisy = cirq.Circuit(cirq.bit_flip(reset).on_each(qubits))
    for op in circuit.all_operations():
        if cirq.is_measurement(op):
            for qubit, inverted in zip(op.qubits, op.gate.full_invert_mask()):
                copies.append(copy := cirq.NamedQubit(f"copy {len(copies)}"))
                up, down = misread[qubit]
                roots = np.sqrt([1 - up, down, up, 1 - down])
                channel = cirq.KrausChannel(list(np.diag(roots).reshape(4, 2, 2)))
                noisy.append([cirq.CNOT(qubit, copy), channel(copy), cirq.X(copy) ** int(inverted)])
        elif isinstance(op.gate, cirq.ResetChannel):
            noisy.append([op, cirq.bit_flip(reset)(*op.qubits)])
        elif not isinstance(op.gate, cirq.WaitGate | cirq.IdentityGate):
            error = one[op.qubits[0]] if len(op.qubits) == 1 else two[tuple(sorted(op.qubits))]
            noisy.append([op, cirq.depolarize(error, len(op.qubits))(*op.qubits)])
    simulator = cirq.DensityMatrixSimulator(dtype=np.complex128)
    state = simulator.simulate(noisy, qubit_order=copies + qubits).final_density_matrix
    return state.diagonal().real.reshape(2 ** len(copies), -1).sum(axis=1)


def terminal(gate):
    return cirq.Circuit(
        cirq.rx(np.pi / 2)(A), cirq.MatrixGate(1j * cirq.unitary(cirq.H))(B), gate(A),
        cirq.CZ(A, B), cirq.Y(B) ** 0.5, cirq.X(C).with_tags("echo"), cirq.CNOT(C, B),
        cirq.wait(A, C, nanos=20), cirq.I(B), cirq.H(A), cirq.CZ(B, C) ** 0,
        cirq.measure(C, A, B, key="m", invert_mask=(False, True)),
    )  # fmt: skip


def midway(gate):
    return cirq.Circuit(
        cirq.H(A), gate(A), cirq.CNOT(A, B), cirq.measure(B, A, key="m", invert_mask=(True,)),
        cirq.reset(B), cirq.CNOT(B, C), gate(A), cirq.measure(A, C, key="m"),
    )  # fmt: skip


def reset_of_a_partner(gate):
    return cirq.Circuit(
        cirq.H(A), cirq.CNOT(A, B), gate(B), cirq.reset(A), cirq.H(B), cirq.measure(A, B, key="m")
    )


@pytest.mark.parametrize("make", [terminal, midway, reset_of_a_partner])
@pytest.mark.parametrize("gate", [cirq.X, cirq.S, cirq.Y**0.3], ids=str)
def test_outcomes_follow_the_density_matrix(make, gate, random):
    sampler = NOISY.sampler(pauli_noise=True, reset=0.07, seed=random)
    bits = sampler.run(make(gate), repetitions=50_000).records["m"]
    assert_counts_fit(bits, exact(make(gate), 0.07))


@pytest.mark.parametrize(
    "gate",
    [cirq.PhasedXZGate(x_exponent=T, z_exponent=2 * T, axis_phase_exponent=0.5), cirq.Y**T],
    ids=["PhasedXZ", "Y"],
)
def test_a_sweep_through_clifford_and_other_points(gate, random):
    sweep, circuit = cirq.Points("t", [0.5, 0.3, 1, np.float32(-0.5)]), terminal(gate)
    results = NOISY.sampler(pauli_noise=True, seed=random).run_sweep(circuit, sweep, 30_000)
    assert [result.params for result in results] == list(sweep)
    for result in results:
        assert_counts_fit(
            result.records["m"], exact(cirq.resolve_parameters(circuit, result.params))
        )


@pytest.mark.parametrize("gate", [cirq.X, cirq.Y**0.3], ids=str)
def test_subcircuits_and_separate_keys(gate, random):
    loop = cirq.CircuitOperation(cirq.FrozenCircuit(gate(A), cirq.CNOT(A, B)), repetitions=3)
    circuit = cirq.Circuit(loop, cirq.measure(A, key="a"), cirq.measure(B, key="b"))
    result = NOISY.sampler(pauli_noise=True, seed=random).run(circuit, repetitions=30_000)
    bits = np.hstack([result.measurements[key] for key in "ab"])
    assert_counts_fit(bits, exact(cirq.unroll_circuit_op(circuit, tags_to_check=None)))


@pytest.mark.parametrize(
    ("name", "metric", "gate", "gateset", "included"),
    [
        ("willow_pink", "cz", cirq.CZ, None, 0),
        ("rainbow", "sycamore", cirq_google.SYC, cirq_google.SycamoreTargetGateset(), 1),
    ],
)
def test_a_cycle_includes_its_rotations_except_on_willow(
    name, metric, gate, gateset, included, random
):
    target, metrics = (
        chip(name, gateset=gateset),
        cirq_google.engine.load_median_device_calibration(name),
    )
    cycles = metrics[PER_CYCLE.format(metric)]
    one = {q: value for (q,), (value,) in metrics["single_qubit_rb_pauli_error_per_gate"].items()}
    pair = max(cycles, key=lambda p: (one[p[0]] + one[p[1]]) / cycles[p][0])
    error = max(0, cycles[pair][0] - included * sum(one[q] for q in pair))
    misread = {
        q: [metrics[f"single_qubit_p{bits}_error"][q,][0] for bits in ("00", "11")] for q in pair
    }
    circuit = cirq.Circuit(cirq.X(pair[0]), [gate(*pair)] * 40, cirq.measure(*pair, key="m"))
    bits = target.sampler(pauli_noise=True, seed=random).run(circuit, repetitions=20_000)
    assert_counts_fit(
        bits.records["m"], exact(circuit, 0, one, {tuple(sorted(pair)): error}, misread)
    )


def test_all_of_willow_reads_unevenly(random):
    metrics = cirq_google.engine.load_median_device_calibration("willow_pink")
    qubits, reset = sorted(chip("willow_pink").graph), 0.01
    circuit = cirq.Circuit(cirq.X.on_each(qubits[::2]), cirq.measure(*qubits, key="m"))
    sampler = chip("willow_pink").sampler(pauli_noise=True, reset=reset, seed=random)
    bits = sampler.run(circuit, repetitions=50_000).measurements["m"]
    for k, qubit in enumerate(qubits):
        gate, up, down = (
            metrics[f"single_qubit_{name}"][qubit,][0]
            for name in ("rb_pauli_error_per_gate", "p00_error", "p11_error")
        )
        z = (1 - 2 * reset) * (1 if k % 2 else 4 / 3 * gate - 1)
        one = (1 + z) / 2 * up + (1 - z) / 2 * (1 - down)
        assert_counts_fit(bits[:, [k]], [1 - one, one])


def test_vectors_in_several_batches(random):
    """Each qubit of a product state has its own closed form."""
    qubits = cirq.LineQubit.range(14)
    target = css.Target(css.Target.from_graph(nx.path_graph(14)).device, {"sq_rb_pauli_error": ONE})
    circuit = cirq.Circuit((cirq.X(q) ** (q.x / 13) for q in qubits), cirq.measure(qubits, key="m"))
    bits = target.sampler(pauli_noise=True, seed=random).run(circuit, repetitions=2000).records["m"]
    for q in qubits:
        z = np.cos(np.pi * q.x / 13) * (1 - 4 / 3 * ONE.get(q, max(ONE.values())))
        assert_counts_fit(bits[:, :, q.x], [(1 + z) / 2, (1 - z) / 2])


@pytest.mark.parametrize("gate", [cirq.X, cirq.T], ids=str)
def test_a_certain_error(gate, random):
    target = css.Target(IDEAL.device, {"sq_rb_pauli_error": {A: 1.0}})
    circuit = cirq.Circuit(gate(A), cirq.measure(A, key="m"))
    bits = target.sampler(pauli_noise=True, seed=random).run(circuit, repetitions=3000).records["m"]
    assert_counts_fit(bits, [2 / 3, 1 / 3] if gate == cirq.X else [1 / 3, 2 / 3])


@pytest.mark.parametrize("form", ["circuits", "template"])
@pytest.mark.parametrize("name", ["graph", "rainbow"])
def test_collecting_without_errors_gives_possible_shots(name, form, random):
    qubits, target = cirq.LineQubit.range(4), css.Target.from_graph(nx.cycle_graph(4))
    if name == "rainbow":
        target = css.Target(chip(name).device, gateset=cirq_google.SycamoreTargetGateset())
    sampler = target.sampler(pauli_noise=True, seed=random)
    shadow = css.collect(
        sampler, dense.ghz(qubits), css.Brickwork(qubits, 2),
        num_circuits=10, repetitions=20, seed=random, target=target, form=form,
    )  # fmt: skip
    samplers.assert_shots_fit(shadow, dense.ghz(qubits))
    assert is_simulator(sampler)


def test_a_thousand_qubits():
    qubits = cirq.LineQubit.range(1000)
    sampler = css.Target.from_graph(nx.path_graph(1000)).sampler(pauli_noise=True, seed=0)
    circuit = dense.ghz(qubits) + cirq.measure(qubits, key="m")
    assert set(sampler.run(circuit, repetitions=64).measurements["m"].sum(axis=1)) == {0, 1000}
    with pytest.raises(css.TooLargeError, match="non-Clifford circuit on 1000 qubits"):
        sampler.run(cirq.T(qubits[0]) + circuit)


def test_a_live_target_sends_nothing_and_lacks_unmeasured_pairs():
    metrics = engine.live_calibration()
    gone, kept = itertools.islice(metrics[engine.CZ_ERROR], 2)
    del metrics[engine.CZ_ERROR][gone]
    target, server = engine.live(configs={"default": (engine.spec_of(), metrics)})
    sampler = target.sampler(pauli_noise=True, seed=1)
    css.collect(sampler, cirq.Circuit(), css.Brickwork(kept, 1), num_circuits=3, target=target)
    assert not server.jobs
    with pytest.raises(ValueError, match="coupler"):
        sampler.run(cirq.Circuit(cirq.CZ(*gone), cirq.measure(*gone)))


@pytest.mark.parametrize("gate", [cirq.S, cirq.T], ids=str)
def test_a_seed_repeats_a_run_and_later_calls_are_fresh(gate):
    first, twin, other = (NOISY.sampler(pauli_noise=True, seed=seed) for seed in (1, 1, 2))
    runs = [each.run(midway(gate), repetitions=50) for each in (first, twin, other, first)]
    assert [run == runs[0] for run in runs] == [True, True, False, False]
    assert first.run(midway(gate), repetitions=0).records["m"].shape == (0, 2, 2)
    assert first.run(terminal(gate), repetitions=0).records["m"].shape == (0, 1, 3)


def test_what_a_device_refuses():
    class OneMoment(type(IDEAL.device)):
        def validate_circuit(self, circuit):
            if len(circuit) > 1:
                raise ValueError("Too deep.")

    with pytest.raises(ValueError, match="Too deep"):
        css.Target(OneMoment(IDEAL.graph)).sampler(pauli_noise=True).run(terminal(cirq.X))
    a, b, c = chip("willow_pink").find_line(3)
    sampler = chip("willow_pink").sampler(pauli_noise=True)
    for op in [cirq.CNOT(a, b), cirq.CZ(a, c), cirq.X(A), cirq.CZ(a, b) ** T] * 2:
        with pytest.raises(ValueError, match=r"not (supported|valid|on device)"):
            sampler.run(cirq.Circuit(op, cirq.measure(a)))


@pytest.mark.parametrize(
    ("operations", "message"),
    [
        ([cirq.X(A)], "no measurements"),
        ([cirq.X(A) ** T, cirq.measure(A)], "unresolved symbols: t"),
        ([cirq.measure(A, key="m"), cirq.measure(A, B, key="m")], "differ in size"),
        ([cirq.bit_flip(0.1)(A), cirq.measure(A)], "cannot run"),
        ([cirq.measure(A, key="m"), cirq.X(B).with_classical_controls("m")], "cannot run"),
        ([cirq.measure(A, confusion_map={(0,): np.eye(2)[::-1]})], "cannot run"),
        ([cirq.measure_single_paulistring(cirq.X(A))], "cannot run"),
    ],
)
def test_bad_circuits(operations, message):
    with pytest.raises(ValueError, match=message):
        NOISY.sampler(pauli_noise=True).run(cirq.Circuit(operations))


def test_too_many_shots_are_refused():
    with pytest.raises(css.TooLargeError, match="fewer repetitions"):
        NOISY.sampler(pauli_noise=True).run(terminal(cirq.X), repetitions=10**14)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"reset": 0.5}, ValueError, "below 0.5"),
        ({"reset": -0.1}, ValueError, "at least 0"),
        ({"reset": np.nan}, ValueError, "nan"),
        ({"reset": True}, TypeError, "reset must be a real"),
        ({"reset": 0.1, "pauli_noise": False}, ValueError, "needs pauli_noise=True"),
        ({"noisy": False}, ValueError, "noisy=False"),
        ({"pauli_noise": 0.01}, TypeError, "pauli_noise must be of type bool"),
        ({"noisy": 1}, TypeError, "noisy must be of type bool"),
        ({"noisy": "no", "pauli_noise": False}, TypeError, "noisy must be of type bool"),
        ({"seed": 0.5}, TypeError, "seed"),
    ],
)
def test_bad_options(options, error, message):
    with pytest.raises(error, match=message):
        NOISY.sampler(**{"pauli_noise": True} | options)
