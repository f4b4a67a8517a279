import sys
import types

import cirq
import cirq_google
import networkx as nx
import numpy as np
import pytest

import cirq_shallow_shadows as css
from cirq_shallow_shadows.devices import _processors
from tests.chips import chip

GRID = cirq.GridQubit.rect(3, 4)
GRAPH = nx.Graph((a, b) for a in GRID for b in GRID if a.is_adjacent(b))


def cost(graph, nodes, closed):
    edges = zip(nodes, nodes[1:] + nodes[: int(closed)])
    return sum(graph.nodes[n]["error"] for n in nodes) + sum(graph.edges[e]["error"] for e in edges)


def random_calibration(random):
    return {
        "cz_inferred_gate_error_pauli": {edge: [random.random() / 50] for edge in GRAPH.edges},
        **{
            name: {(q,): [random.random() / 50] for q in GRID}
            for name in ("sq_rb_pauli_error", "zero_error", "one_error")
        },
    }


def test_the_best_ring_of_eight_on_willow():
    willow = chip("willow_pink")
    rings = (cycle for cycle in nx.simple_cycles(willow.graph, 8) if len(cycle) == 8)
    ring = willow.find_ring(np.int8(8))
    assert cost(willow.graph, ring, True) == pytest.approx(
        min(cost(willow.graph, r, True) for r in rings)
    )
    assert css.Target.virtual("willow_pink").find_ring(8) == ring


@pytest.mark.parametrize("size", [1, 2, 5, 9, 12])
def test_the_best_line_by_listing(random, size):
    target = css.Target(css.Target.from_graph(GRAPH).device, random_calibration(random))
    lines = [[q] for q in GRID]
    for _ in range(size - 1):
        lines = [[*line, q] for line in lines for q in GRAPH[line[-1]] if q not in line]
    assert target.find_line(size) in lines
    assert cost(target.graph, target.find_line(size), False) == pytest.approx(
        min(cost(target.graph, x, False) for x in lines)
    )


@pytest.mark.parametrize(("name", "most"), [("rainbow", 16), ("weber", 48), ("willow_pink", 98)])
def test_the_longest_rings(name, most):
    ring = chip(name).find_ring(most)
    assert len(set(ring)) == most
    assert nx.is_path(chip(name).graph, ring + ring[:1])
    with pytest.raises(ValueError, match=f"largest has {most}"):
        chip(name).find_ring(most + 2)


def test_patches_are_compact():
    willow = chip("willow_pink")
    for size, couplers in (4, 4), (9, 12), (12, 17), (20, 31):
        assert willow.graph.subgraph(willow.find_patch(size)).number_of_edges() == couplers


def test_a_live_processor_with_gaps_in_its_calibration(random):
    calibration = random_calibration(random)
    a, b = GRID[:2]
    del calibration["cz_inferred_gate_error_pauli"][a, b]
    calibration["zero_error"][a,] = [float("nan")]
    processor = types.SimpleNamespace(
        processor_id="live",
        get_device=lambda: css.Target.from_graph(GRAPH).device,
        get_config=lambda: types.SimpleNamespace(calibration=calibration),
        get_sampler=cirq.Simulator,
    )
    target = css.Target.from_processor(processor)
    assert not target.graph.has_edge(a, b)
    offline = css.Target(target.device, calibration)
    assert [offline.graph.edges[b, a]["error"]] == max(
        calibration["cz_inferred_gate_error_pauli"].values()
    )
    own = [calibration[name][b,][0] for name in ("sq_rb_pauli_error", "zero_error", "one_error")]
    assert target.graph.nodes[b]["error"] == pytest.approx(own[0] + (own[1] + own[2]) / 2)
    assert np.isfinite(target.graph.nodes[a]["error"])
    shadow = css.collect(
        target.sampler(), cirq.Circuit(), css.Brickwork([a, b], 1), num_circuits=2, target=target
    )
    assert (shadow.metadata["form"], shadow.metadata["processor"]) == ("template", "live")


def test_a_simulated_processor():
    processor = cirq_google.engine.create_default_noisy_quantum_virtual_machine(
        "rainbow"
    ).get_processor("rainbow")
    target = css.Target.from_processor(processor)
    assert target.find_ring(6) == chip("rainbow").find_ring(6)
    ensemble = css.Brickwork(cirq.LineQubit.range(2), 1)
    shadow = css.collect(target.sampler(), cirq.Circuit(), ensemble, num_circuits=2, target=target)
    assert shadow.metadata["form"] == "circuits"


def test_exclusions():
    willow = chip("willow_pink")
    ring = willow.find_ring(6)
    assert ring[0] not in willow.without(qubits=ring[:1]).find_ring(6)
    assert not willow.without(couplers=[(ring[1], ring[0])]).graph.has_edge(*ring[:2])
    assert willow.find_ring(6) == ring


def test_predicted_noise_counts_the_gates_that_run():
    rates = {
        "cz_inferred_gate_error_pauli": {edge: [0.01] for edge in GRAPH.edges},
        "one_error": {(GRID[0],): [0.1]},
    }
    target, qubits = css.Target(css.Target.from_graph(GRAPH).device, rates), cirq.LineQubit.range(4)
    for form, counts in ("circuits", (1.5, 0.4)), ("template", (3, 1)):
        noise = target.noise(css.Brickwork(qubits, 2), form=form)
        assert [noise.two_qubit[tuple(qubits[k : k + 2])] for k in (0, 1)] == pytest.approx(
            [1 - 0.99**c for c in counts]
        )
        assert noise.readout == dict.fromkeys(qubits, 0.05)


@pytest.mark.parametrize(("name", "is_added"), [("willow_pink", True), ("weber", False)])
def test_one_qubit_errors_are_added_where_a_chips_figure_lacks_them(name, is_added):
    target, metrics = chip(name), cirq_google.engine.load_median_device_calibration(name)
    pair = target.find_line(2)
    noise = target.noise(css.Brickwork(pair, 1, gate=cirq.CZ), form="template")
    singles = sum(metrics["single_qubit_rb_pauli_error_per_gate"][qubit,][0] for qubit in pair)
    expected = target.graph.edges[pair]["error"] + is_added * singles
    assert list(noise.two_qubit.values()) == pytest.approx([expected])


def test_the_virtual_machine_has_noise_on_every_spelling_of_a_rotation():
    model, qubit = _processors._noise_model("willow_pink"), chip("willow_pink").find_line(1)[0]
    spellings = cirq.X, cirq.PhasedXZGate(x_exponent=1, z_exponent=0, axis_phase_exponent=0)
    simulator = cirq.DensityMatrixSimulator(noise=model)
    first, second = (
        simulator.simulate(cirq.Circuit([gate(qubit)] * 9)).final_density_matrix
        for gate in spellings
    )
    assert first[0, 0].real > 1e-3
    np.testing.assert_allclose(first, second, atol=1e-6)


def test_without_qsim_it_says_so_once(monkeypatch):
    monkeypatch.setitem(sys.modules, "qsimcirq", None)
    _processors._recommend_qsim.cache_clear()
    with pytest.warns(UserWarning, match="qsim") as caught:
        chip("willow_pink").sampler()
        chip("willow_pink").sampler()
    assert len(caught) == 1


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: css.Target.virtual("oak"), "rainbow, weber, willow_pink"),
        (lambda: chip("rainbow").find_ring(7), "no odd rings"),
        (lambda: chip("rainbow").find_line(30), "no line of 30"),
        (lambda: chip("rainbow").find_patch(30), "largest has 23"),
        (lambda: chip("rainbow").without(qubits=[cirq.LineQubit(0)]), "no such qubit"),
        (lambda: css.Target.from_graph(nx.path_graph(4)).find_ring(4), "no ring of 4"),
        (lambda: css.Target.from_graph(GRAPH).sampler(), "noisy=False"),
        (
            lambda: css.Target.virtual("willow_pink", gateset=cirq.SqrtIswapTargetGateset()),
            "no two-qubit gate",
        ),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.filterwarnings("ignore:The noisy virtual machine")
@pytest.mark.parametrize("has_qsim", [True, False])
@pytest.mark.parametrize("noisy", [True, False])
def test_a_virtual_machine_refuses_a_vector_that_no_memory_holds(monkeypatch, has_qsim, noisy):
    if not has_qsim:
        monkeypatch.setitem(sys.modules, "qsimcirq", None)
    willow = chip("willow_pink")
    patch = sorted(willow.graph)[:48]
    sampler, last = willow.sampler(noisy=noisy), cirq.measure(*patch, key="m")
    with pytest.raises(css.TooLargeError, match=r"48 qubits.*pauli_noise=True"):
        sampler.run(cirq.Circuit(cirq.CZ.on_each(willow.graph.subgraph(patch).edges), last))
    if not has_qsim and not noisy:
        assert sampler.run(cirq.Circuit(cirq.X.on_each(patch), last)).measurements["m"].all()
