import concurrent.futures
import itertools
import warnings

import cirq
import networkx as nx
import numpy as np
import pytest

import cirq_shallow_shadows as css
from cirq_shallow_shadows.ensembles._ensemble import gates_of
from tests import dense

QUBITS = A, B, C, D = cirq.LineQubit.range(4)
LINE = css.Brickwork(QUBITS, 2, periodic=False)
HEISENBERG = sum(
    p(a) * p(b) for a, b in itertools.pairwise(QUBITS) for p in (cirq.X, cirq.Y, cirq.Z)
)
SINGLETS = cirq.Circuit(
    cirq.X.on_each(QUBITS), cirq.H.on_each(A, C), cirq.CNOT(A, B), cirq.CNOT(C, D)
)
GEOMETRIES = {
    "product": lambda gate: css.Brickwork(QUBITS, 0),
    "line": lambda gate: css.Brickwork([C, A, D], 2, periodic=False, gate=gate),
    "ring": lambda gate: css.Brickwork(QUBITS, 3, gate=gate),
    "star": lambda gate: css.LayeredEnsemble.from_graph(nx.star_graph(3), 3, gate=gate),
}
KINDS = None, cirq.CZ, cirq.ISWAP


def expectation(observable, vector, qubits):
    return (vector.conj() @ observable.matrix(qubits) @ vector).real


def marked(settings):
    """Returns the same circuits as a design. The estimator takes any."""
    return css.Settings(settings.ensemble, **gates_of(settings).arrays, is_designed=True)


def in_z_basis(bits):
    """Returns a designed shadow of circuits without gates, from bits (circuits, shots, qubits)."""
    count, _, size = np.shape(bits)
    zeros, ensemble = np.zeros((count, size), int), css.Brickwork(QUBITS[:size], 0)
    settings = css.Settings(
        ensemble, zeros, zeros[:, :0], zeros[:, 0], range(count), is_designed=True
    )
    return css.Shadow(settings, bits)


@pytest.mark.parametrize("gate", KINDS)
@pytest.mark.parametrize("geometry", GEOMETRIES)
def test_every_term_agrees_with_its_dense_value(geometry, gate, random):
    ensemble = GEOMETRIES[geometry](gate)
    qubits, vector = ensemble.qubits, dense.random_vector(random, len(ensemble.qubits))
    observable = dense.random_pauli_sum(random, qubits, 10)
    settings = css.design(observable, ensemble, num_circuits=12, repetitions=10**4, seed=random)
    shadow = css.simulate(vector, settings, repetitions=10**4, seed=random)
    wanted = [observable, *observable]
    for each, estimate in zip(wanted, css.estimate_many(shadow, wanted)):
        assert (
            abs(estimate.value - expectation(each, vector, qubits)) <= 4.5 * estimate.stderr + 1e-9
        )
        # The widest bar is that of a term with two circuits, which differ by 4.5 sigmas.
        widest = 4.5 / np.sqrt(2 * 10**4)
        assert estimate.stderr < widest * sum(abs(t.coefficient) for t in cirq.PauliSum.wrap(each))
    assert css.estimate(shadow, observable, method="matched") == css.estimate(shadow, observable)


def test_terms_that_share_shots_have_the_error_of_their_sum(random):
    bits = random.integers(2, size=(500, 1, 3))
    bits[..., 1] = bits[..., 0]
    values = (1 - 2 * bits[:, 0]) @ [1, 2, -0.5] + 7
    estimate = css.estimate(in_z_basis(bits), cirq.Z(A) + 2 * cirq.Z(B) - 0.5 * cirq.Z(C) + 7)
    assert estimate.value == pytest.approx(values.mean())
    assert estimate.stderr == pytest.approx(values.std(ddof=1) / np.sqrt(500))


def test_one_circuit_of_many_shots_has_a_binomial_error():
    estimate = css.estimate(in_z_basis([[[0]] * 300 + [[1]] * 100]), cirq.Z(A))
    assert (estimate.value, estimate.stderr) == pytest.approx((0.5, np.sqrt(0.75 / 399)))


def test_circuits_that_scatter_widen_the_error(random):
    chances = random.uniform(0.2, 0.8, size=(30, 1, 1))
    bits = (random.random((30, 1000, 1)) < chances).astype(int)
    estimate = css.estimate(in_z_basis(bits), cirq.Z(A))
    assert estimate.stderr == pytest.approx(2 * bits.mean(axis=1).std(ddof=1) / np.sqrt(30))
    assert 20 < estimate.degrees_of_freedom < 30


def test_shots_that_all_agree_leave_room_for_rare_flips():
    low, _ = css.estimate(in_z_basis(np.zeros((100, 1, 1), int)), cirq.Z(A)).interval()
    assert 0.9 < low < 1 - 2 * 2.7 / 100  # That share of flips goes unseen once in 15 runs.


def test_very_few_shots_warn():
    with pytest.warns(css.UnreliableEstimateWarning, match="very few shots"):
        assert css.estimate(in_z_basis([[[0]]]), cirq.Z(A)).interval()[0] < -1


def test_a_term_that_was_left_out_warns_if_it_could_matter(random):
    shadow = in_z_basis(random.integers(2, size=(100, 1, 1)))
    assert css.estimate(shadow, cirq.Z(A) + 1e-5 * cirq.X(A)) == css.estimate(shadow, cirq.Z(A))
    for observable in cirq.Z(A) + cirq.X(A), cirq.X(A):
        with pytest.warns(css.UnreliableEstimateWarning, match="X0.*Give design this"):
            assert css.estimate(shadow, observable).stderr >= 1


def test_batches_units_and_executors_change_nothing(random):
    shadow = css.simulate(
        SINGLETS, marked(LINE.sample(3000, seed=random)), repetitions=200, seed=random
    )
    observables = [HEISENBERG, 3 * cirq.PauliString(), 1e-150 * HEISENBERG, cirq.X(B)]
    with concurrent.futures.ThreadPoolExecutor(3) as executor:
        together = css.estimate_many(shadow, observables, executor=executor)
    assert together == css.estimate_many(shadow, observables)
    for observable, estimate in zip(observables, together):
        alone = css.estimate(shadow, observable)
        assert (estimate.value, estimate.stderr) == pytest.approx((alone.value, alone.stderr))
    assert together[2].stderr * 1e150 == pytest.approx(together[0].stderr)


@pytest.mark.slow
@pytest.mark.parametrize(("circuits", "repetitions"), [(300, 1), (12, 100)])
@pytest.mark.parametrize("is_right", [True, False])
def test_intervals_cover(circuits, repetitions, is_right, random):
    observable, runs = HEISENBERG + dense.random_pauli_sum(random, QUBITS, 12), 2000
    vector = np.linalg.eigh(observable.matrix(QUBITS))[1][:, 0]
    options = {"repetitions": repetitions, "state": vector if is_right else cirq.Circuit()}
    settings = css.design(observable, LINE, num_circuits=circuits, seed=random, **options)
    bits = css.simulate(vector, settings, repetitions=runs * repetitions, seed=random).bits
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", css.UnreliableEstimateWarning)
        estimates = [
            css.estimate(css.Shadow(settings, b), observable) for b in np.split(bits, runs, 1)
        ]
    truth = expectation(observable, vector, QUBITS)
    covered = np.mean([low <= truth <= high for low, high in (e.interval() for e in estimates)])
    assert 0.93 <= covered <= 0.98


@pytest.mark.parametrize("gate", KINDS)
def test_known_noise_is_divided_out(gate, random):
    ensemble = css.Brickwork(QUBITS, 2, gate=gate)
    noise = dense.random_noise(random, ensemble, 0.15, 0.08)
    settings = css.design(HEISENBERG, ensemble, num_circuits=12, noise=noise, seed=random)
    shadow = css.simulate(SINGLETS, settings, repetitions=20_000, noise=noise, seed=random)
    raw = css.estimate(shadow, HEISENBERG)
    assert raw.value > -6 + 5 * raw.stderr
    estimate = css.estimate(
        shadow, HEISENBERG, channel=css.MeasurementChannel(ensemble, noise=noise)
    )
    assert abs(estimate.value + 6) < 4.5 * estimate.stderr < 0.1


class NoisyGates(cirq.Sampler):
    """Samples exactly, with an error after each two-qubit gate and on each measured bit."""

    def __init__(self, random, gate_error, readout_error):
        self.random, self.gate_error, self.readout_error = random, gate_error, readout_error

    def run_sweep(self, program, params, repetitions=1):
        return [self._run(program, point, repetitions) for point in cirq.to_resolvers(params)]

    def _run(self, program, point, repetitions):
        *operations, measurement = cirq.resolve_parameters(program, point).all_operations()
        qubits, state = measurement.qubits, np.diag(np.eye(16, dtype=complex)[0]).reshape((2,) * 8)
        for operation in operations:
            axes = [qubits.index(qubit) for qubit in operation.qubits]
            unitary = cirq.unitary(operation).reshape((2, 2) * len(axes))
            state = cirq.targeted_conjugate_about(unitary, state, axes)
            if len(axes) == 2:
                moved = np.moveaxis(state, axes + [4 + a for a in axes], range(4))
                erased = np.einsum("ababijkl,ce,df->cdefijkl", moved, np.eye(2), np.eye(2)) / 4
                moved += 16 / 15 * self.gate_error * (erased - moved)
        chances = np.abs(state.reshape(16, 16).diagonal())
        outcomes = self.random.choice(16, size=repetitions, p=chances / chances.sum())
        bits = outcomes[:, None] >> np.arange(4)[::-1] & 1
        bits ^= self.random.random(bits.shape) < self.readout_error
        key = cirq.measurement_key_name(measurement)
        return cirq.ResultDict(params=point, measurements={key: bits.astype(np.int8)})


@pytest.mark.slow
@pytest.mark.parametrize(
    ("gate", "form"),
    [
        (None, None),
        (None, "circuits"),
        (None, "template"),
        (cirq.CZ, "circuits"),
        (cirq.ISWAP, "circuits"),
    ],
)
def test_an_ordinary_calibration_corrects_bricks_of_fewer_gates(gate, form, random):
    """Most bricks of this design are idle, so the damping of random ones would overshoot by far."""
    ensemble, sampler = (
        css.Brickwork(QUBITS, 2, periodic=False, gate=gate),
        NoisyGates(random, 0.05, 0.04),
    )
    options = {"repetitions": 2000, "seed": random}
    if form is not None:
        options |= {"target": css.Target.from_graph(nx.path_graph(QUBITS)), "form": form}
    observable = sum(cirq.Z(q) for q in QUBITS) - cirq.X(A) * cirq.X(B) + cirq.Y(A) * cirq.Y(B)
    circuit = cirq.Circuit(cirq.X.on_each(QUBITS))
    settings = css.design(observable, ensemble, num_circuits=20, seed=random)
    shadow = css.collect(sampler, circuit, settings, **options)
    channel = css.calibrate(
        css.collect(sampler, cirq.Circuit(), ensemble, num_circuits=300, **options)
    )
    estimate = css.estimate(shadow, observable, channel=channel)
    assert css.estimate(shadow, observable).value > -3.75
    assert abs(estimate.value + 4) < 4.5 * estimate.stderr < 0.15


def test_a_calibration_adds_its_own_uncertainty(random):
    noise = css.PauliNoise(two_qubit=0.03, readout=0.03)
    settings = css.design(HEISENBERG, LINE, num_circuits=10, seed=random)
    shadow = css.simulate(SINGLETS, settings, repetitions=20_000, noise=noise, seed=random)
    zeros = css.simulate(cirq.Circuit(), LINE, num_circuits=5000, noise=noise, seed=random)
    known = css.estimate(shadow, HEISENBERG, channel=css.MeasurementChannel(LINE, noise=noise))
    learned = css.estimate(shadow, HEISENBERG, channel=css.calibrate(zeros))
    assert learned.stderr > 3 * known.stderr and abs(learned.value + 6) < 4.5 * learned.stderr


def test_too_few_circuits_to_average_an_uneven_readout_warn(random):
    ensemble, circuit = css.Brickwork([A, B], 0), cirq.Circuit(cirq.H(B))
    channel = css.MeasurementChannel(ensemble, noise=css.PauliNoise(readout=0.03))
    product = 5 * cirq.Z(A) * cirq.Z(B)

    def collected(circuit, circuits, repetitions):
        settings = css.design(product, ensemble, num_circuits=circuits, seed=random)
        sampler = cirq.Simulator(seed=int(random.integers(2**31)))
        return css.collect(sampler, circuit, settings, repetitions=repetitions)

    # With ⟨Z_A⟩ = 1, an offset of 0.03 on B moves the product by 5 × 0.03 / 0.94² = 0.17.
    shadow = collected(circuit, 1, 10_000)
    with pytest.warns(css.UnreliableEstimateWarning, match=r"at \[1\].*misreads 1.*about 0\.17 "):
        css.estimate_many(shadow, [1e-3 * cirq.PauliString(), product], channel=channel)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        for sound in (
            collected(circuit, 8, 10_000),
            collected(circuit, 1, 100),
            collected(circuit + cirq.H(A), 1, 10_000),  # An offset meets a mean of 0.
        ):
            css.estimate(sound, product, channel=channel)


def test_runs_of_two_forms_take_no_common_channel(random):
    target, sampler = css.Target.from_graph(nx.path_graph(QUBITS)), NoisyGates(random, 0, 0)
    settings = css.design(HEISENBERG, LINE, num_circuits=6, seed=random)
    options = {"repetitions": 50, "target": target}
    shadow = css.Shadow.concatenate(
        [
            css.collect(sampler, SINGLETS, settings[:3], form="circuits", **options),
            css.collect(sampler, SINGLETS, settings[3:], form="template", **options),
        ]
    )
    dense.assert_consistent(css.estimate(shadow, HEISENBERG), -6)
    channel = css.MeasurementChannel(LINE, noise=css.PauliNoise(two_qubit=0.01))
    with pytest.raises(ValueError, match="different form"):
        css.estimate(shadow, HEISENBERG, channel=channel)


def test_the_mark_survives_files_slices_and_joins(tmp_path, random):
    settings = css.design(HEISENBERG, LINE, num_circuits=8, seed=random)
    options = {"repetitions": 50, "checkpoint": tmp_path / "checkpoint"}
    shadow = css.collect(cirq.Simulator(seed=1), SINGLETS, settings, **options)
    shadow.save(tmp_path / "shadow.npz")
    for copy in (
        css.Shadow.load(tmp_path / "shadow.npz"),
        css.collect(cirq.ZerosSampler(), SINGLETS, settings, **options),
        cirq.read_json(
            json_text=cirq.to_json(shadow), resolvers=[css.JSON_RESOLVER, *cirq.DEFAULT_RESOLVERS]
        ),
        css.Shadow.concatenate([shadow[:3], shadow[[3, 4, 5, 6, 7]]]),
    ):
        assert copy.settings.is_designed
        assert css.estimate(copy, HEISENBERG) == css.estimate(shadow, HEISENBERG)
    drawn = css.simulate(SINGLETS, LINE, num_circuits=8, repetitions=50, seed=random)
    with pytest.raises(ValueError, match=r"(?i)designed"):
        css.Shadow.concatenate([shadow, drawn])
    with pytest.raises(ValueError, match="num_circuits"):
        css.simulate(SINGLETS, settings, num_circuits=9)


@pytest.mark.parametrize(
    "call",
    [
        lambda shadow: css.fidelity(shadow, SINGLETS),
        lambda shadow: css.purity(shadow, LINE.qubits),
        lambda shadow: css.trace_moment(shadow, [A, B], 3),
        lambda shadow: css.density_matrix(shadow, LINE.qubits),
        lambda shadow: css.snapshot_values(shadow, HEISENBERG),
        lambda shadow: css.estimate(shadow, HEISENBERG, method="median_of_means"),
        lambda shadow: css.estimate(
            shadow, HEISENBERG, inverse=css.MeasurementChannel(LINE).inverse()
        ),
        lambda shadow: css.calibrate(shadow),
    ],
)
def test_what_needs_random_circuits_refuses(call):
    with pytest.raises(ValueError, match=r"(?i)designed"):
        call(css.simulate(SINGLETS, marked(LINE.sample(100, seed=0)), seed=0))
