import itertools

import cirq
import networkx as nx
import pytest
import sympy

import cirq_shallow_shadows as css
from tests import dense
from tests.chips import chip

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def gates_to_run(circuit, ensemble, target, placement=None):
    """Returns the two-qubit gates that a preparation adds."""
    settings = ensemble.sample(1, seed=1)
    counts = [
        css.compile_experiment(c, settings, target, placement=placement).resources()
        for c in (circuit, cirq.Circuit())
    ]
    return counts[0]["two_qubit_gates"] - counts[1]["two_qubit_gates"]


def grid_graph(qubits):
    return nx.Graph((a, b) for a, b in itertools.combinations(qubits, 2) if a.is_adjacent(b))


def shuffled(graph, random):
    return nx.relabel_nodes(graph, dict(zip(graph, random.permutation(len(graph)).tolist())))


def small_chip(random):
    graph = grid_graph(cirq.GridQubit.rect(3, 3))
    rates = {
        "cz_inferred_gate_error_pauli": {edge: [random.random() / 50] for edge in graph.edges},
        "sq_rb_pauli_error": {(qubit,): [random.random() / 50] for qubit in graph},
    }
    return css.Target(css.Target.from_graph(graph).device, rates)


@pytest.mark.parametrize("depth", [0, 1, 2, 4])
def test_grid_qubits_keep_their_shape_at_any_depth(random, depth):
    grid = cirq.GridQubit.rect(3, 5, top=-7, left=20)[2:]
    graph = grid_graph([grid[k] for k in random.permutation(len(grid))])
    cluster = cirq.Circuit(cirq.H.on_each(grid), cirq.CZ.on_each(graph.edges))
    ensemble = css.LayeredEnsemble.from_graph(graph, depth)
    assert gates_to_run(cluster, ensemble, chip("willow_pink")) == len(graph.edges)


def test_the_copy_of_a_shape_is_the_cheapest(random):
    target, corner = small_chip(random), [cirq.q(10, 10), cirq.q(10, 11), cirq.q(11, 11)]
    graph = target.graph

    def cost(a, b, c):
        nodes = sum(graph.nodes[node]["error"] for node in (a, b, c))
        return nodes + graph.edges[a, b]["error"] + graph.edges[b, c]["error"]

    corners = [
        (a, b, c)
        for b in graph
        for a, c in itertools.permutations(graph[b], 2)
        if a.row != c.row and a.col != c.col
    ]
    found = target.place(css.Brickwork(corner, 0)).values()
    assert cost(*found) == pytest.approx(min(cost(*each) for each in corners))


def test_line_qubits_lie_on_a_line_whatever_their_order(random):
    line = cirq.LineQubit.range(8)
    ensemble = css.LayeredEnsemble([line[k] for k in random.permutation(8)], [[line[2:4]]])
    assert gates_to_run(dense.ghz(line), ensemble, chip("willow_pink")) == 7


def heavy_hexagons():
    edges = nx.hexagonal_lattice_graph(2, 2).edges
    return nx.Graph((end, frozenset(edge)) for edge in edges for end in edge)


@pytest.mark.parametrize(
    ("make", "depth"),
    [
        (lambda: nx.star_graph(2), 2),
        (lambda: nx.star_graph(4), 4),
        (lambda: nx.path_graph(30), 2),
        (lambda: nx.cycle_graph(6), 3),
        (lambda: nx.balanced_tree(2, 3), 4),
        (lambda: nx.grid_2d_graph(4, 5), 2),
        (lambda: nx.grid_2d_graph(4, 5), 3),
        (lambda: nx.disjoint_union(nx.cycle_graph(4), nx.star_graph(3)), 4),
        (heavy_hexagons, 4),
        (lambda: chip("willow_pink").graph, 4),
    ],
)
def test_any_geometry_is_placed_in_one_piece(random, make, depth):
    willow, ensemble = (
        chip("willow_pink"),
        css.LayeredEnsemble.from_graph(shuffled(make(), random), depth),
    )
    placed = willow.place(ensemble)
    assert len(set(placed.values())) == len(ensemble.qubits)
    assert all(willow.graph.has_edge(placed[a], placed[b]) for x in ensemble.layers for a, b in x)
    assert nx.is_connected(willow.graph.subgraph(placed.values()))


def test_what_does_not_fit_is_refused():
    for graph in nx.star_graph(5), nx.complete_bipartite_graph(2, 3), nx.wheel_graph(4):
        with pytest.raises(ValueError, match="No place"):
            chip("rainbow").place(css.LayeredEnsemble.from_graph(graph, 6))


@pytest.mark.parametrize("case", range(3))
def test_place_has_the_least_expected_error(random, case):
    target, q = small_chip(random), cirq.LineQubit.range(5)
    uses = {(0, 2): 1 + case, (2, 3): 4, (2, 4): 1}
    circuit = cirq.Circuit([cirq.CZ(q[a], q[b])] * count for (a, b), count in uses.items())
    ensemble = css.LayeredEnsemble(q[:4], [[q[:2]]])
    uses[0, 1] = 0.4  # The mean for a last brick.

    def cost(nodes):
        edges = [target.graph.get_edge_data(nodes[a], nodes[b], {"error": 9}) for a, b in uses]
        gates = sum(count * edge["error"] for count, edge in zip(uses.values(), edges))
        return gates + sum(target.graph.nodes[node]["error"] for node in nodes)

    placed = target.place(ensemble, circuit)
    assert list(placed) == q
    least = min(map(cost, itertools.permutations(target.graph, 5)))
    assert cost(list(placed.values())) == pytest.approx(least)


def test_place_spares_several_preparations_all_swaps(random):
    willow, graph = chip("willow_pink"), shuffled(nx.grid_2d_graph(5, 6), random)
    edges = [cirq.LineQubit.range(30)[k] for edge in graph.edges for k in edge]
    pairs = list(zip(edges[::2], edges[1::2]))
    circuits = [cirq.Circuit(cirq.CZ.on_each(pairs[k::2])) for k in range(2)]
    ensemble = css.LayeredEnsemble(cirq.LineQubit.range(30), [pairs[:1]])
    symbolic = cirq.Circuit(cirq.ZZ(*pairs[3]) ** sympy.Symbol("t"))
    placement = willow.place(ensemble, *circuits, symbolic)
    assert sum(gates_to_run(c, ensemble, willow, placement) for c in circuits) == len(pairs)


def test_routing_warns_with_both_counts_and_place_needs_less():
    willow, q = chip("willow_pink"), cirq.LineQubit.range(8)
    pairs = (0, 7), (7, 3), (3, 0), (3, 5), (5, 1), (1, 6), (6, 2)  # No grid has the triangle.
    circuit, flat = cirq.Circuit(cirq.CNOT(q[a], q[b]) for a, b in pairs), css.Brickwork(q, 0)
    with pytest.warns(UserWarning, match=r"from 7 to \d+ two-qubit.*target\.place") as caught:
        default = gates_to_run(circuit, flat, willow)
        better = gates_to_run(circuit, flat, willow, willow.place(flat, circuit))
    assert f"to {default:.0f} " in str(caught[0].message)
    assert caught[0].filename == __file__
    assert 7 < better <= 10 < default


def test_ancillas_are_coupled_to_their_partners_and_move_nobody():
    willow, data = chip("willow_pink"), [cirq.q(0, 0), cirq.q(0, 2), cirq.q(1, 1)]
    check = cirq.Circuit(cirq.CNOT(qubit, cirq.q("ancilla")) for qubit in data)
    flat = css.Brickwork(data, 0)
    placed = css.compile_experiment(check, flat.sample(1), willow).placement
    assert willow.place(flat).items() < placed.items()
    assert gates_to_run(check, flat, willow) == 3


def test_each_long_search_moves_a_bar(monkeypatch):
    moved = set()
    monkeypatch.setattr(
        "tqdm.tqdm.__init__", lambda bar, **given: vars(bar).update(given, disable=True)
    )
    monkeypatch.setattr("tqdm.tqdm.update", lambda bar: moved.add((bar.desc, bar.unit)))
    qubits = cirq.LineQubit.range(4)
    circuit = cirq.Circuit(itertools.starmap(cirq.CNOT, itertools.combinations(qubits, 2)))
    css.Target.from_graph(grid_graph(cirq.GridQubit.rect(3, 3))).place(
        css.Brickwork(qubits, 2), circuit
    )
    assert moved == {("placing", "step"), ("placing", "qubit"), ("compiling", "gate")}


@pytest.mark.parametrize("rounds", [sympy.Symbol("n") - 1, sympy.Integer(2), -2, 10**13])
def test_any_number_of_rounds_is_placed(rounds):
    a, _, c = qubits = cirq.LineQubit.range(3)
    step = cirq.FrozenCircuit(cirq.rx(sympy.Symbol("t"))(a), cirq.CZ(a, c), [cirq.Moment()] * 98)
    inner = cirq.CircuitOperation(step, repetitions=rounds)
    circuit = cirq.Circuit(cirq.CircuitOperation(cirq.FrozenCircuit(inner), repetitions=rounds))
    placement = css.Target.from_graph([(0, 1), (1, 2)]).place(css.Brickwork(qubits, 0), circuit)
    assert placement[a].is_adjacent(placement[c])
