import pathlib

import cirq
import cirq_google
import networkx as nx
import numpy as np
import pytest
import stimcirq
from cirq_google.engine import engine_validator

import cirq_shallow_shadows as css
from cirq_shallow_shadows.cliffords import _groups
from cirq_shallow_shadows.devices import _native
from cirq_shallow_shadows.shadows._last_layer import cheapest_last_bricks
from tests import dense, engine, samplers
from tests.chips import chip

Q = cirq.LineQubit.range(6)
FIXTURE = pathlib.Path(__file__).parents[1] / "fixtures" / "experiment_v1.npz"
# Random preparations need routing, and the tests of that warning are elsewhere.
pytestmark = pytest.mark.filterwarnings("ignore:Routing took", "ignore:.*not terminal")
GATESETS = [None, cirq.SqrtIswapTargetGateset(), cirq_google.SycamoreTargetGateset()]


def resolved(experiment):
    return [cirq.resolve_parameters(experiment.template, point) for point in experiment.sweep]


def decoded_distributions(experiment, circuits):
    """Returns each circuit's exact distribution of the user's outcomes, through `decode`."""
    qubits = [experiment.placement[qubit] for qubit in experiment.settings.ensemble.qubits]
    size = len(qubits)
    outcomes = np.indices((2,) * size).reshape(size, -1).T
    labels = experiment.decode(
        [cirq.ResultDict(measurements={"shadow": outcomes})] * len(circuits)
    ).bits
    for circuit, label in zip(circuits, labels @ 2 ** np.arange(size)[::-1]):
        order = [*qubits, *sorted(circuit.all_qubits() - set(qubits))]
        probabilities = np.abs(dense.vector_of(circuit[:-1], order).reshape(2**size, -1)) ** 2
        yield np.bincount(label, probabilities.sum(axis=1))


@pytest.mark.parametrize("name", ["rainbow", "weber", "willow_pink"])
@pytest.mark.parametrize("gate", dense.GATES)
def test_devices_and_engine_accept_every_circuit(random, name, gate):
    target = chip(name)
    for depth, periodic in np.ndindex(5, 2):
        settings = css.Brickwork(Q, depth, periodic=bool(periodic), gate=gate).sample(
            3, seed=random
        )
        experiment = css.compile_experiment(dense.ghz(Q), settings, target)
        for circuit, sweep in [
            (experiment.template, experiment.sweep),
            *((c, None) for c in experiment.circuits()),
        ]:
            target.device.validate_circuit(circuit)
            engine_validator.validate_for_engine([circuit], [sweep], 100)
            engine_validator.validate_program(
                [circuit], [sweep], 100, cirq_google.CIRCUIT_SERIALIZER
            )
            widths = [{len(op.qubits) for op in moment} for moment in circuit]
            assert all(len(width) == 1 for width in widths)
            assert ({1}, {1}) not in zip(widths, widths[1:])
            assert widths.count({2}) <= 5 + max(0, 3 * depth - 2)
            assert [cirq.is_measurement(moment) for moment in circuit] == [False] * (
                len(circuit) - 1
            ) + [True]


@pytest.mark.parametrize("gateset", GATESETS, ids=["cz", "sqrt_iswap", "sycamore"])
@pytest.mark.parametrize("template", [False, True])
def test_all_bricks_in_each_position(gateset, template):
    native = _native.CZ if gateset is None else _native.Native.of_gateset(gateset)
    reduction, wanted = cheapest_last_bricks(), _groups.brick_unitaries()

    def unitaries(recipes):
        total = np.tile(np.eye(4, dtype=complex), (11520, 1, 1))
        for step in range(recipes.locals.shape[1]):
            gates = _groups.single_unitaries()[recipes.locals[:, step]]
            if recipes.before is not None:
                gates = (
                    native.matrices[recipes.after[:, step]]
                    @ gates
                    @ native.matrices[recipes.before[:, step]]
                )
            total = np.einsum("nab,ncd->nacbd", gates[:, 0], gates[:, 1]).reshape(-1, 4, 4) @ total
            total[recipes.counts > step] = cirq.unitary(native.gate) @ total[recipes.counts > step]
        return total

    ordinary, last = _native.recipes_for(native, None, template=template)
    np.testing.assert_allclose(
        np.abs(np.einsum("nij,nij->n", unitaries(ordinary).conj(), wanted)), 4
    )
    relabelling = np.abs(wanted @ unitaries(last)[reduction.bricks].conj().transpose(0, 2, 1))
    for measured, (a, b) in enumerate(np.ndindex(2, 2)):
        first, second = (
            ((reduction.relabelling >> k) & a ^ (reduction.relabelling >> k + 1) & b)
            for k in (0, 2)
        )
        np.testing.assert_allclose(relabelling[np.arange(11520), 2 * first + second, measured], 1)
    if gateset is None and not template:
        assert (ordinary.counts.mean(), last.counts[reduction.bricks].mean()) == (1.5, 0.4)
        # Each basis runs with all four final flips equally often, to keep readout symmetric.
        assert np.unique(reduction.bricks, return_counts=True)[1].tolist() == [192] * 60


@pytest.mark.parametrize("case", range(18))
def test_a_routed_preparation_gives_the_right_distributions(random, case):
    ensemble = dense.random_ensemble(random, max_qubits=5, min_qubits=3)
    qubits, ancilla = ensemble.qubits, cirq.NamedQubit("ancilla")
    circuit = cirq.testing.random_circuit(
        [*qubits, ancilla], 5, 0.9, random_state=int(random.integers(2**31))
    )
    circuit.append(
        [cirq.ry(0.7)(qubits[0]), cirq.TOFFOLI(qubits[0], ancilla, qubits[2]), cirq.T(qubits[2])]
    )
    settings = ensemble.sample(3, seed=random)
    experiment = css.compile_experiment(
        circuit, settings, chip("rainbow", gateset=GATESETS[case % 3])
    )
    wholes = (dense.vector_of(circuit + settings.circuit(i), [*qubits, ancilla]) for i in range(3))
    expected = [np.square(np.abs(whole)).reshape(-1, 2).sum(axis=1) for whole in wholes]
    for circuits in experiment.circuits(), resolved(experiment):
        chip("rainbow").device.validate_circuit(circuits[0])
        np.testing.assert_allclose(
            list(decoded_distributions(experiment, circuits)), expected, atol=1e-6
        )


@pytest.mark.parametrize("form", ["circuits", "template"])
def test_estimates_on_a_noiseless_processor(random, form):
    qubits, willow = Q[:4], chip("willow_pink")
    circuit = cirq.Circuit(
        cirq.ry(1)(Q[0]), cirq.CNOT(Q[0], Q[2]), cirq.rx(0.6)(Q[2]), cirq.X(Q[3]) ** 0.3
    )
    shadow = css.collect(
        willow.sampler(noisy=False, seed=1), circuit, css.Brickwork(qubits, 2),
        num_circuits=250, repetitions=50, seed=random, target=willow, form=form,
    )  # fmt: skip
    vector = dense.vector_of(circuit, qubits)
    for pauli in cirq.Z(Q[0]), cirq.Y(Q[2]), cirq.Y(Q[3]):
        exact = np.vdot(vector, pauli.matrix(qubits) @ vector).real
        dense.assert_consistent(css.estimate(shadow, pauli, method="matched"), exact)
    dense.assert_consistent(css.fidelity(shadow, circuit), 1)
    metadata = shadow.metadata
    assert metadata.pop("started") <= metadata.pop("finished")
    placement = dict(zip(qubits, willow.find_ring(4)))
    assert all(metadata.pop(key) > 0 for key in ("two_qubit_gates", "depth", "duration_ns"))
    rates = metadata.pop("error_rates")
    costs = np.add(rates["one_qubit"], rates["readout"])
    assert costs.tolist() == [willow.graph.nodes[qubit]["error"] for qubit in placement.values()]
    assert metadata.pop("sampler").endswith("Simulator")
    assert metadata == {
        "processor": "willow_pink",
        "simulated": True,
        "placement": placement,
        "form": form,
        "gateset": "CZ",
    }


@pytest.mark.slow
def test_a_ring_of_98_through_a_stabilizer_sampler(random):
    qubits = cirq.LineQubit.range(98)
    circuit = dense.ghz(qubits) + cirq.Circuit(cirq.X(qubits[70]))
    shadow = css.collect(
        stimcirq.StimSampler(),
        circuit,
        css.Brickwork(qubits, 2),
        num_circuits=30,
        repetitions=4,
        seed=random,
        target=chip("willow_pink"),
    )
    stabilizers = [cirq.Z(qubit).after(circuit) for qubit in qubits[1:]]
    values = np.array([css.snapshot_values(shadow, stabilizer) for stabilizer in stabilizers])
    assert values.min() == 0 < values.mean()


@pytest.mark.parametrize("is_virtual", [False, True])
def test_the_preparations_own_measurements(random, is_virtual):
    a, b = cirq.NamedQubit("a"), cirq.NamedQubit("b")
    circuit = cirq.Circuit(
        cirq.H(a), cirq.CNOT(a, Q[0]), cirq.CNOT(a, Q[2]), cirq.X(b),
        cirq.measure(b, a, key="m"), cirq.wait(a, nanos=20),
        cirq.measure(b, a, key="m", invert_mask=(True,)),
    )  # fmt: skip
    shadow = css.collect(
        chip("willow_pink").sampler(noisy=False, seed=1) if is_virtual else cirq.Simulator(seed=1),
        circuit,
        css.Brickwork(Q[:4], 2),
        num_circuits=60,
        seed=random,
        target=chip("willow_pink"),
    )
    record = shadow.records["m"].astype(int)
    assert (record[..., 0] == [1, 0]).all()
    values = css.snapshot_values(shadow, cirq.Z(Q[0]) + cirq.Z(Q[2])) * (1 - 2 * record[:, :, 1, 1])
    assert values.min() == 0 < values.max()


def test_placement():
    willow = chip("willow_pink")

    def placed(ensemble, target=willow, **options):
        return css.compile_experiment(
            cirq.Circuit(), ensemble.sample(1), target, **options
        ).placement

    square = [cirq.GridQubit(*place) for place in ((5, 5), (5, 6), (6, 6), (6, 5))]
    assert placed(css.Brickwork(square, 2)) == dict(zip(square, square))
    assert list(placed(css.Brickwork(sorted(square), 2)).values()) == willow.find_ring(4)
    for given in iter(square), dict(zip(Q[3::-1], square[::-1])):
        assert placed(css.Brickwork(Q[:4], 2), placement=given) == dict(zip(Q, square))
    star = css.Target.from_graph(nx.star_graph(4))
    named = cirq.NamedQubit.range(5, prefix="q")
    assert len(set(placed(css.Brickwork(named, 0), star).values())) == 5
    grid = css.LayeredEnsemble.from_graph(nx.grid_2d_graph(3, 3), 4)
    placement = placed(grid)
    assert all(
        willow.graph.has_edge(placement[a], placement[b]) for layer in grid.layers for a, b in layer
    )


@pytest.mark.parametrize("gateset", GATESETS[::2], ids=["cz", "sycamore"])
def test_a_saved_experiment_decodes_either_form(random, gateset, tmp_path):
    state = dense.random_clifford(random, Q[:4], 8)
    target = chip("weber", gateset=gateset)
    experiment = css.compile_experiment(
        state, css.Brickwork(Q[:4], 3).sample(8, seed=random), target
    )
    experiment.save(tmp_path / "experiment")
    loaded = css.Experiment.load(tmp_path / "experiment")
    assert loaded == experiment
    assert loaded.circuits() == experiment.circuits()
    sampler = cirq.Simulator(seed=1)
    samplers.assert_shots_fit(
        loaded.decode(sampler.run_batch(experiment.circuits(), repetitions=5)), state
    )
    shadow = loaded.decode(iter(sampler.run_sweep(experiment.template, experiment.sweep, 5)))
    samplers.assert_shots_fit(shadow, state)
    assert shadow.metadata["form"] == "template"


def test_version_1_opens_whole():
    experiment = css.Experiment.load(FIXTURE)
    results = cirq.Simulator(seed=1).run_batch(experiment.circuits(), repetitions=5)
    samplers.assert_shots_fit(experiment.decode(results), dense.ghz(Q[:4]))


def test_sweep_results_are_told_apart_by_their_parameters(random):
    state = cirq.Circuit(cirq.ry(0.3)(Q[0]), map(cirq.CNOT, Q[:3], Q[1:4]), cirq.rx(1)(Q[3]))
    ring, willow = css.Brickwork(Q[:4], 2), chip("willow_pink")
    ours, theirs = (
        css.compile_experiment(state, ring.sample(12, seed=random), willow) for _ in range(2)
    )
    results = cirq.Simulator(seed=1).run_sweep(ours.template, ours.sweep, 5)
    in_single_precision = [
        cirq.ResultDict(
            params=cirq.ParamResolver(
                {key: float(np.float32(value)) for key, value in r.params.param_dict.items()}
            ),
            records=r.records,
        )
        for r in results
    ]
    shuffled = [in_single_precision[k] for k in random.permutation(12)]
    assert ours.decode(shuffled) == ours.decode(results)
    samplers.assert_shots_fit(ours.decode(shuffled), state)
    with pytest.raises(ValueError, match=r"12 of the 12 .* another experiment"):
        theirs.decode(results)
    with pytest.raises(ValueError, match=r"1 of the 12 .* repeated"):
        ours.decode([*results[1:], results[1]])


def test_settings_that_ran_the_same_circuit_share_its_results(random):
    """One qubit has only 24 circuits, so parameters cannot be unique."""
    settings = css.Brickwork(Q[:1], 0).sample(60, seed=random)
    state = cirq.Circuit(cirq.H(Q[0]))
    experiment = css.compile_experiment(state, settings, chip("rainbow"))
    results = cirq.Simulator(seed=1).run_sweep(experiment.template, experiment.sweep, 3)
    samplers.assert_shots_fit(experiment.decode(results[::-1]), state)


@pytest.mark.parametrize("gateset", GATESETS[::2], ids=["cz", "sycamore"])
def test_resources_are_those_of_the_circuits(random, gateset, tmp_path):
    target = chip("willow_pink") if gateset is None else chip("weber", gateset=gateset)
    state = dense.ghz(Q) + cirq.Circuit(cirq.wait(*Q, nanos=300), cirq.CNOT(Q[0], Q[3]))
    settings = css.Brickwork(Q, 3).sample(6, seed=random)
    css.compile_experiment(state, settings, target).save(tmp_path / "file")
    experiment = css.Experiment.load(tmp_path / "file")
    for form, circuits in ("circuits", experiment.circuits()), ("template", [experiment.template]):
        gates = [sum(len(op.qubits) == 2 for op in c.all_operations()) for c in circuits]
        assert experiment.resources(form) == {
            "two_qubit_gates": pytest.approx(np.mean(gates)),
            "depth": max(map(len, circuits)),
            "duration_ns": max(engine.nanoseconds(c[:-1], target.device) for c in circuits),
        }


def test_a_cluster_state_on_all_of_willow(random):
    willow = chip("willow_pink")
    ensemble = css.LayeredEnsemble.from_graph(willow.graph, 8, gate=cirq.CZ)
    edges = [cirq.CZ(a, b) for layer in ensemble.layers[:4] for a, b in layer]
    cluster = cirq.Circuit(cirq.H.on_each(ensemble.qubits), edges)
    experiment = css.compile_experiment(cluster, ensemble.sample(2, seed=random), willow)
    assert len(edges) == willow.graph.number_of_edges()
    for circuit in experiment.template, *experiment.circuits():
        willow.device.validate_circuit(circuit)
        assert circuit[: len(cluster)] == cluster
        layers = [any(op.gate == cirq.CZ for op in moment) for moment in circuit[len(cluster) :]]
        assert sum(layers) <= 8


def test_wrong_results_are_never_a_shorter_shadow():
    experiment = css.compile_experiment(
        cirq.Circuit(), css.Brickwork(Q[:2], 1).sample(3), chip("rainbow")
    )
    good, short, other = (
        cirq.ResultDict(measurements={key: np.zeros((rows, 2), bool)})
        for key, rows in (("shadow", 4), ("shadow", 3), ("m", 4))
    )
    for results, message in (
        ([good] * 2, "got 2"),
        ([good, good, short], "3 repetitions"),
        ([other] * 3, "missing"),
    ):
        with pytest.raises(ValueError, match=message):
            experiment.decode(results)


@pytest.mark.parametrize(
    ("operations", "size", "placement", "message"),
    [
        ([], 18, None, "largest has 16"),
        ([], 30, None, "largest has 16"),
        ([], 2, [(5, 1), (5, 3)], "not coupled"),
        ([], 2, [(5, 1), (5, 1)], "repeated"),
        ([], 2, [(5, 1), (50, 1)], "not on the device"),
        ([], 2, [(5, 1)], "lists 1"),
        ([cirq.depolarize(0.1)(Q[0])], 2, None, "cannot run"),
        ([cirq.CZ(Q[0], Q[1]), cirq.reset(Q[0])], 2, None, "cannot run"),
        (
            [cirq.measure(Q[5], key="m"), cirq.X(Q[0]).with_classical_controls("m")],
            2,
            None,
            "cannot run",
        ),
    ],
)
def test_bad_input_sends_no_job(operations, size, placement, message):
    sampler, ensemble = samplers.Counting(), css.Brickwork(cirq.LineQubit.range(size), 2)
    placement = placement and [cirq.GridQubit(*place) for place in placement]
    with pytest.raises(ValueError, match=message):
        css.collect(
            sampler,
            cirq.Circuit(operations),
            ensemble,
            num_circuits=1,
            target=chip("rainbow"),
            placement=placement,
        )
    assert not sampler.circuits
