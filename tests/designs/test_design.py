import functools
import itertools

import cirq
import numba
import numpy as np
import pytest
import quimb.tensor as qtn
import stim

import cirq_shallow_shadows as css
from cirq_shallow_shadows.designs import _gates, _search, _sweeps
from cirq_shallow_shadows.designs._cost import Guess, error_model_of
from cirq_shallow_shadows.designs._design import _noise_of
from cirq_shallow_shadows.designs._search import search
from cirq_shallow_shadows.ensembles._ensemble import gates_of, wiring_of
from cirq_shallow_shadows.estimators._designed import pauli_sum_of
from tests import dense

PAULIS = cirq.X, cirq.Y, cirq.Z
A, B = PAIR = cirq.LineQubit.range(2)


def heisenberg(qubits):
    return sum(p(a) * p(b) for a, b in itertools.pairwise(qubits) for p in PAULIS)


def line(qubits, depth, gate=None):
    return css.Brickwork(qubits, depth, periodic=False, gate=gate)


def measured_by(settings, terms):
    """Says which terms each circuit measures, by stim."""
    qubits = settings.ensemble.qubits
    strings = [stim.PauliString(term.dense(qubits).pauli_mask.tolist()) for term in terms]
    tableaus = map(settings.tableau, range(len(settings)))
    return np.array([[not u(string).to_numpy()[0].any() for string in strings] for u in tableaus])


def hits_of(settings, *terms):
    return measured_by(settings, [cirq.PauliString(term) for term in terms]).sum(axis=0).tolist()


def exact_error(settings, observable, vector):
    """Returns the mean squared error with one shot for each circuit."""
    terms, qubits = list(observable), settings.ensemble.qubits
    measured = measured_by(settings, terms)
    hits = measured.sum(axis=0)
    images = np.array([term.matrix(qubits) @ vector for term in terms])
    means = (images @ vector.conj()).real
    deviations = (measured / np.maximum(hits, 1)) @ (images - np.outer(means, vector))
    return np.square(np.abs(deviations)).sum() + means[hits == 0].sum() ** 2


def count_czs(circuits):
    return sum(
        len(op.qubits) == 2 and op.gate == cirq.CZ for c in circuits for op in c.all_operations()
    )


def circuits_of(settings):
    return map(settings.circuit, range(len(settings)))


def test_terms_that_exclude_each_other_get_shots_by_their_coefficients():
    observable = 3 * cirq.Z(A) + 2 * cirq.X(A) - cirq.Y(A)
    settings = css.design(observable, line([A], 0), num_circuits=60, seed=0)
    assert settings.is_designed and hits_of(settings, cirq.Z(A), cirq.X(A), cirq.Y(A)) == [
        30,
        20,
        10,
    ]


def test_errors_of_several_observables_add_in_squares():
    observables = [3 * cirq.Z(A), 4 * cirq.Z(A), cirq.X(A), 2 * cirq.PauliString()]
    settings = css.design(observables, line([A], 0), num_circuits=60, seed=0)
    assert hits_of(settings, cirq.Z(A), cirq.X(A)) == [50, 10]


def test_very_many_circuits_repeat_fewer_designs():
    settings = css.design(2 * cirq.Z(A) + cirq.X(A), line([A], 0), num_circuits=6001, seed=0)
    z, x = hits_of(settings, cirq.Z(A), cirq.X(A))
    assert z + x == len(settings) == 6001 and abs(x - 2000) <= 7  # Copies come in sixes.


@pytest.mark.parametrize("gate", [None, cirq.CZ, cirq.ISWAP])
def test_one_brick_measures_all_of_a_bond(gate):
    settings = css.design(heisenberg(PAIR), line(PAIR, 1, gate), num_circuits=7, seed=0)
    assert measured_by(settings, heisenberg(PAIR)).all()
    assert (
        cirq.read_json(
            json_text=cirq.to_json(settings), resolvers=[css.JSON_RESOLVER, *cirq.DEFAULT_RESOLVERS]
        )
        == settings
    )  # Which checks the bricks.


@pytest.mark.parametrize("gate", [None, cirq.CZ, cirq.ISWAP])
def test_long_strings_are_found_on_many_qubits(gate, random):
    qubits = cirq.LineQubit.range(70)
    terms = [cirq.DensePauliString(random.integers(4, size=70)).on(*qubits) for _ in range(3)]
    settings = css.design(sum(terms), line(qubits, 1, gate), num_circuits=3, seed=random)
    assert measured_by(settings, terms).any(axis=0).all()


def test_a_long_chain_gets_the_three_global_bases():
    qubits = cirq.LineQubit.range(80)
    settings = css.design(heisenberg(qubits), line(qubits, 0), num_circuits=12, seed=0)
    assert (measured_by(settings, heisenberg(qubits)).sum(axis=0) == 4).all()


def search_for(observable, ensemble, seed, *, guess=None, noise=None, repetitions=1):
    wiring = wiring_of(ensemble)
    letters, cost = error_model_of([pauli_sum_of(observable, wiring)], repetitions, guess)
    return letters, cost, search(letters, cost, wiring, _noise_of(ensemble, None, noise), 6, seed)


@pytest.mark.parametrize("gate", [None, cirq.CZ, cirq.ISWAP])
def test_more_depth_never_raises_the_cost(gate, random):
    qubits = cirq.LineQubit.range(6)
    observable = dense.random_pauli_sum(random, qubits, 40)
    costs = [
        search_for(observable, css.Brickwork(qubits, d, gate=gate), 5)[2].cost for d in range(5)
    ]
    assert (np.diff(costs) <= 1e-9).all() and costs[-1] < 0.8 * costs[0]


def test_a_deeper_search_begins_as_the_shallower_one(monkeypatch):
    draw, picks, qubits = _search._draw, [], cirq.LineQubit.range(6)

    def recording(*arguments):
        draws = draw(*arguments)
        picks[-1] += draws.picks.tolist()
        return draws

    monkeypatch.setattr(_search, "_draw", recording)
    monkeypatch.setattr(_search, "_SECONDS_BETWEEN_UPDATES", 0.002)  # As for large sums.
    for depth in 1, 3:
        picks.append([])
        search_for(heisenberg(qubits), line(qubits, depth), 1)
    assert picks[0] and picks[1][: len(picks[0])] == picks[0]


def test_the_search_keeps_a_true_account(random):
    """Its running sums give the cost that the finished gates have, by the estimator's paths."""
    for _ in range(8):
        ensemble = dense.random_ensemble(random, max_qubits=6, min_qubits=2)
        if ensemble.layers is None:
            continue
        wiring, noise = wiring_of(ensemble), dense.random_noise(random, ensemble, 0.05, 0.05)
        observable = dense.random_pauli_sum(random, ensemble.qubits, 90)
        letters, cost, found = search_for(observable, ensemble, 1, noise=noise, repetitions=3)
        gates = _gates.cliffords_of(found.circuits, wiring)
        settings = css.Settings(ensemble, *gates, np.zeros(6), np.arange(6))
        terms = [
            cirq.DensePauliString(["IXZY"[k] for k in row]).on(*ensemble.qubits) for row in letters
        ]
        precisions = measured_by(settings, terms).astype(float)
        rows, columns = np.nonzero(precisions)
        paths = _noise_of(ensemble, None, noise).along_paths(
            gates_of(settings), rows, letters[columns]
        )
        precisions[rows, columns] = np.exp(2 * paths[:, 0])
        totals, matrix = precisions.sum(axis=0), np.zeros((len(terms),) * 2)
        matrix[np.repeat(np.arange(len(terms)), np.diff(cost.starts)), cost.partners] = (
            cost.couplings
        )
        inverses = np.divide(1, totals, out=np.zeros(len(terms)), where=totals > 0)
        expected = cost.weights @ inverses + cost.penalties[totals == 0].sum()
        expected += inverses @ (matrix * (precisions.T @ precisions)) @ inverses
        assert found.cost == pytest.approx(expected, rel=1e-9)


@pytest.mark.slow
def test_sweeps_end_where_no_single_gate_gains(random):
    """Every map of every gate is tried in turn, on terms that fill three words."""
    sweep = numba.njit(lambda *arguments: _sweeps.sweep(*arguments))
    letters = np.zeros((150, 9), np.uint8)
    for row, start in zip(letters, np.sort(random.integers(7, size=150))):
        row[start : start + 3] = random.integers(1, 4), *random.integers(4, size=2)
    layout = _gates.search_layout_of(letters, wiring_of(line(cirq.LineQubit.range(9), 3)), None)
    circuit, gains = layout.plain.copy(), random.random(192)
    while sweep(layout, _sweeps.sweep_memory_for(layout), circuit, gains, 0.0):
        pass

    def total_gains(circuits):
        wires = np.tile(np.pad(letters, ((0, 0), (0, 1))), (len(circuits), 1, 1))
        for (a, b), choices in zip(layout.pairs, circuits.T):
            codes = layout.images[choices[:, None], wires[..., a] + 4 * wires[..., b]]
            wires[..., a], wires[..., b] = codes & 3, codes >> 2
        return ~(wires & 1).any(axis=2) @ gains[:150]

    for g in range(9, len(circuit)):
        neighbours = np.tile(circuit, (720, 1))
        neighbours[:, g] = np.arange(720)
        assert total_gains(neighbours).max() == pytest.approx(total_gains(circuit[None])[0])


def test_couplings_are_the_covariances_of_the_guess(random):
    qubits, vector = cirq.LineQubit.range(3), dense.random_vector(random, 3)

    def matrices(letters):
        return np.array(
            [cirq.unitary(cirq.DensePauliString(["IXZY"[k] for k in r])) for r in letters]
        )

    terms = pauli_sum_of(dense.random_pauli_sum(random, qubits, 20), wiring_of(line(qubits, 0)))
    guess = Guess(
        lambda letters: (matrices(letters) @ vector @ vector.conj()).real, most_pairs=1000
    )
    letters, cost = error_model_of([terms], 1, guess)
    by_string = dict(zip(map(bytes, terms.letters), terms.coefficients))
    weights = (
        np.array([by_string[bytes(row)] for row in letters]) / np.abs(terms.coefficients).max()
    )
    rows = np.repeat(np.arange(len(letters)), np.diff(cost.starts))
    found = dict(zip(zip(rows, cost.partners), cost.couplings))
    operators, means = matrices(letters), guess.expectations(letters)
    for k, m in itertools.permutations(range(len(letters)), 2):
        product = operators[k] @ operators[m]
        commute = np.allclose(product, product.conj().T)
        covariance = commute * ((vector.conj() @ product @ vector).real - means[k] * means[m])
        assert found.get((k, m), 0) == pytest.approx(0.9 * weights[k] * weights[m] * covariance)


@pytest.mark.parametrize(
    "zeros",
    [
        cirq.Circuit(),
        stim.Tableau(2),
        np.eye(4)[0],
        np.diag([1, 0, 0, 0]),
        qtn.MPS_computational_state("00"),
    ],
    ids=["circuit", "tableau", "vector", "matrix", "mps"],
)
def test_a_guess_moves_shots_away_from_certain_terms_but_leaves_some(zeros):
    settings = css.design(
        cirq.Z(A) + cirq.X(A), line(PAIR, 0), num_circuits=100, state=zeros, seed=0
    )
    assert hits_of(settings, cirq.Z(A), cirq.X(A)) == [24, 76]  # As √0.1 to 1.


def test_a_guess_pairs_terms_whose_errors_cancel():
    """On |00⟩, XI and XZ always agree."""
    observable = cirq.X(A) - cirq.X(A) * cirq.Z(B) + cirq.Y(A)
    settings = css.design(observable, line(PAIR, 0), num_circuits=100, state=cirq.Circuit(), seed=0)
    assert hits_of(settings, cirq.X(A), cirq.X(A) * cirq.Z(B), cirq.Y(A)) == [31, 31, 69]  # √0.2.


def test_a_small_term_is_left_out_only_while_shots_are_few():
    observable, ensemble = cirq.Z(A) + 0.01 * cirq.X(A), line([A], 0)
    for repetitions, hits in (1, 0), (1000, 1):
        settings = css.design(
            observable, ensemble, num_circuits=10, repetitions=repetitions, seed=0
        )
        assert hits_of(settings, cirq.X(A)) == [hits]


def test_bricks_that_gain_nothing_have_no_cz():
    qubits = cirq.LineQubit.range(4)
    observable = sum(cirq.X(a) + cirq.Z(a) for a in qubits)
    settings = css.design(observable, line(qubits, 3), num_circuits=10, seed=0)
    assert count_czs(circuits_of(settings)) == 0
    experiment = css.compile_experiment(cirq.Circuit(), settings, css.Target.virtual("willow_pink"))
    assert count_czs(experiment.circuits()) == 0


@pytest.mark.parametrize(("error", "czs"), [(0.05, 9), (0.7, 0)])
def test_a_gate_is_used_while_it_pays(error, czs):
    """The Bell basis triples the shots, so it pays while a CZ leaves more than 1/√3."""
    noise = css.PauliNoise(two_qubit=error)
    settings = css.design(heisenberg(PAIR), line(PAIR, 1), num_circuits=9, noise=noise, seed=0)
    assert count_czs(circuits_of(settings)) == czs


def test_a_target_steers_shots_to_what_its_noise_damps():
    qubits, target = cirq.LineQubit.range(40), css.Target.virtual("willow_pink")
    long, ensemble = cirq.PauliString(cirq.X.on_each(qubits)), line(qubits, 0)
    kept = {q: 1 - 2 * flip for q, flip in target.noise(ensemble).readout.items()}
    ratio = 1 / np.prod([kept[q] for q in qubits[1:]])
    settings = css.design(
        [long, cirq.Z(qubits[0])], ensemble, num_circuits=100, target=target, seed=0
    )
    assert ratio > 1.1 and abs(hits_of(settings, long)[0] - 100 * ratio / (1 + ratio)) <= 1


def test_seeds_repeat_and_signs_are_random(random):
    design = functools.partial(css.design, cirq.Z(A) * cirq.Z(B), line(PAIR, 1), num_circuits=400)
    assert design(seed=3) == design(seed=3) != design(seed=4)
    settings = design(seed=random)
    signs = [settings.tableau(i)(stim.PauliString("ZZ")).sign.real for i in range(400)]
    assert abs(sum(signs)) < 4.5 * np.sqrt(400)


@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_units_do_not_matter(scale):
    observable = scale * (3 * cirq.Z(A) + cirq.X(A))
    assert hits_of(css.design(observable, line([A], 0), num_circuits=8, seed=0), cirq.X(A)) == [2]


@pytest.mark.parametrize("gate", [None, cirq.CZ])
def test_a_constant_works(gate):
    constant = 2.5 * cirq.PauliString()
    settings = css.design(constant, line(PAIR, 2, gate), num_circuits=3, state=cirq.Circuit())
    estimate = css.estimate(css.simulate(cirq.Circuit(), settings), constant)
    assert len(settings) == 3 and (estimate.value, estimate.stderr) == (2.5, 0)


@pytest.mark.parametrize(
    ("changes", "error", "message"),
    [
        ({"observables": []}, ValueError, "no observables"),
        (
            {"observables": css.Projector(cirq.Circuit(cirq.H.on_each(PAIR)))},
            ValueError,
            "Projector",
        ),
        ({"observables": cirq.Z(cirq.LineQubit(7))}, ValueError, "7"),
        ({"ensemble": css.GlobalClifford(PAIR)}, ValueError, "GlobalClifford"),
        ({"ensemble": line(PAIR, 1).sample(2)}, TypeError, "ensemble"),
        ({"state": cirq.Circuit(cirq.X(A), cirq.X(cirq.LineQubit(7)))}, ValueError, "other qubits"),
        ({"state": np.eye(8)[0]}, ValueError, "3 qubits"),
        ({"num_circuits": 0}, ValueError, "num_circuits"),
        ({"num_circuits": 10**14}, css.TooLargeError, "memory"),
        ({"repetitions": 0}, ValueError, "repetitions"),
        ({"noise": 0.01}, TypeError, "noise"),
        ({"target": "willow_pink"}, TypeError, "target"),
    ],
)
def test_bad_input_names_its_cause(changes, error, message):
    arguments = {"observables": cirq.Z(A), "ensemble": line(PAIR, 1), "num_circuits": 2}
    with pytest.raises(error, match=message):
        css.design(**arguments | changes)


def test_a_large_mpo_is_refused(random):
    with pytest.raises(ValueError, match="MPO"):
        css.design(dense.random_mpo(random, 14), line(cirq.LineQubit.range(14), 1), num_circuits=2)


def test_a_search_past_the_time_limit_is_refused(monkeypatch):
    monkeypatch.setenv("SHALLOW_SHADOWS_TIME_MINUTES", "0.001")
    qubits = cirq.LineQubit.range(30)
    with pytest.raises(css.TooLargeError, match="Designing 1000 circuits"):
        css.design(heisenberg(qubits), line(qubits, 2), num_circuits=1000)


@pytest.mark.slow
def test_hydrogen_beats_the_best_published_error(data_folder):
    data, qubits = np.load(data_folder / "molecules.npz"), cirq.LineQubit.range(8)
    observable = sum(
        coefficient.real * cirq.DensePauliString(str(text)).on(*qubits)
        for text, coefficient in zip(data["H2_paulis"], data["H2_coefficients"])
    )
    guess = cirq.Circuit(
        cirq.X(q) for q, bit in zip(qubits, str(data["H2_hartree_fock"])) if bit == "1"
    )
    for depth, state, goal in (0, None, 0.050), (2, None, 0.037), (2, guess, 0.024):
        settings = css.design(
            observable, line(qubits, depth), num_circuits=1000, state=state, seed=0
        )
        assert exact_error(settings, observable, data["H2_ground_state"]) < goal**2
