import cirq
import networkx as nx
import numpy as np
import pytest

import cirq_shallow_shadows as css
from cirq_shallow_shadows.channel._channel import spectrum_of
from cirq_shallow_shadows.ensembles._ensemble import gates_of
from cirq_shallow_shadows.walks._light_cone import contract_cone
from tests import dense
from tests.chips import chip

Q = cirq.LineQubit.range(8)


@pytest.mark.parametrize("gate", dense.GATES)
def test_a_grid_against_a_dense_markov_chain(random, gate):
    ensemble = css.LayeredEnsemble.from_graph(
        nx.grid_2d_graph(3, 4), 4 if gate is None else 2, gate=gate
    )
    table, channel = dense.eigenvalues(ensemble), css.MeasurementChannel(ensemble)
    for letters in random.integers(4, size=(20, 12)) * (
        random.random((20, 12)) < random.random((20, 1))
    ):
        by_cone = np.ldexp(
            *contract_cone(spectrum_of(channel).walk(), (letters > 0).astype(np.uint8))
        )
        assert [channel.eigenvalue(cirq.DensePauliString(letters)), by_cone] == pytest.approx(
            [table[tuple(letters)]] * 2, rel=1e-12, abs=0
        )


def test_a_rings_layers_give_the_rings_values(random):
    qubits = cirq.LineQubit.range(30)
    ring = css.Brickwork(qubits, 3)
    assert css.LayeredEnsemble(qubits, ring.layers) == ring
    shuffled = css.LayeredEnsemble([qubits[k] for k in random.permutation(30)], ring.layers)
    p, q = (
        cirq.X(qubits[0]) * cirq.Y(qubits[29]),
        cirq.Z(qubits[0]) * cirq.Z(qubits[29]) * cirq.X(qubits[2]),
    )
    ours, theirs = (css.MeasurementChannel(e) for e in (shuffled, ring))
    assert (ours.eigenvalue(q), ours.pair_probability(p, q)) == pytest.approx(
        (theirs.eigenvalue(q), theirs.pair_probability(p, q)), rel=1e-12
    )


def test_matchings_depend_only_on_the_order_and_the_edges(random):
    graph = chip("willow_pink").graph
    ensemble = css.LayeredEnsemble.from_graph(graph, 5)
    assert sum(map(len, ensemble.layers[:4])) == graph.number_of_edges()
    assert ensemble.layers[4] == ensemble.layers[0]
    edges = [
        list(graph.edges)[k][:: random.choice([1, -1])]
        for k in random.permutation(len(graph.edges))
    ]
    assert css.LayeredEnsemble.from_graph(edges, 5) == ensemble
    for other in nx.petersen_graph(), nx.complete_graph(5), nx.empty_graph(3):
        layers = css.LayeredEnsemble.from_graph(other, 8).layers
        assert (
            len({frozenset(pair) for layer in layers for pair in layer}) == other.number_of_edges()
        )


@pytest.mark.parametrize("depth", [1, 3])
def test_the_whole_way_on_a_grid(random, depth, tmp_path):
    ensemble = css.LayeredEnsemble.from_graph(
        nx.grid_2d_graph(2, 3), depth, qubits=cirq.GridQubit.rect(2, 3)[::-1]
    )
    qubits = ensemble.qubits
    circuit, paulis = dense.random_clifford(random, qubits), dense.random_pauli_sum(random, qubits)
    shadow = css.collect(
        cirq.Simulator(seed=1), circuit, ensemble, num_circuits=5, seed=random, target=chip("weber")
    )
    shadow.save(tmp_path / "run")
    assert css.Shadow.load(tmp_path / "run") == shadow
    for observable, matrix in (
        (paulis, paulis.matrix(qubits)),
        (css.Projector(circuit), dense.projector_on(dense.vector_of(circuit, qubits))),
    ):
        np.testing.assert_allclose(
            css.snapshot_values(shadow, observable),
            dense.snapshot_values(shadow, matrix),
            atol=1e-9,
        )
    values = css.snapshot_values(
        css.simulate(circuit, ensemble, num_circuits=50_000, seed=random), paulis
    )
    dense.assert_variance(values[:, 0], css.variance(paulis, ensemble, circuit))


def test_a_large_matching_in_any_order_needs_no_listing(random):
    qubits = cirq.LineQubit.range(80)
    line = css.Brickwork(qubits, 1)
    order = random.permutation(80)
    shuffled = css.LayeredEnsemble([qubits[k] for k in order], line.layers)
    shadow = css.simulate(dense.ghz(qubits), line, num_circuits=20, seed=random)
    singles, *rest = gates_of(shadow.settings).arrays.values()
    moved = css.Shadow(css.Settings(shuffled, singles[:, order], *rest), shadow.bits[:, :, order])
    np.testing.assert_allclose(
        *(css.snapshot_values(s, css.Projector(dense.ghz(qubits))) for s in (shadow, moved))
    )


def test_routes_that_need_a_chain_say_so(random):
    ensemble = css.LayeredEnsemble.from_graph(nx.grid_2d_graph(6, 6), 3)
    channel, shadow = css.MeasurementChannel(ensemble), dense.random_shadow(random, ensemble)
    for call in (
        channel.mps,
        channel.inverse,
        lambda: css.fidelity(shadow, dense.random_mps(random, 36)),
    ):
        with pytest.raises(ValueError, match="needs a chain"):
            call()


def test_a_cone_past_the_memory_limit_is_refused():
    ensemble = css.LayeredEnsemble.from_graph(chip("willow_pink").graph, 24)
    with pytest.raises(ValueError, match="GiB"):
        css.MeasurementChannel(ensemble).eigenvalue(cirq.Z(cirq.GridQubit(6, 6)))


@pytest.mark.parametrize(
    ("layers", "message"),
    [
        ([[Q[:2], Q[1:3]]], "overlap"),
        ([[(Q[0], Q[0])]], "overlap"),
        ([[Q[6:]]], "outside"),
        ([Q[:2]], "pairs"),
    ],
)
def test_bad_layers(layers, message):
    with pytest.raises(ValueError, match=message):
        css.LayeredEnsemble(Q[:4], layers)


def test_a_graph_is_not_repeated_to_a_vast_depth():
    for graph in [(0, 1), (1, 2)], nx.empty_graph(2):
        with pytest.raises(css.TooLargeError, match="lower depth"):
            css.LayeredEnsemble.from_graph(graph, 10**12)
