import logging
import math
import pickle

import cirq
import networkx as nx
import numpy as np
import pandas as pd
import pytest

import cirq_shallow_shadows as css
from cirq_shallow_shadows.bounds import _budgets
from cirq_shallow_shadows.ensembles._ensemble import wiring_of
from cirq_shallow_shadows.planning._plan import forms_of
from cirq_shallow_shadows.scoring._choice import choose_route
from cirq_shallow_shadows.walks._spectrum import Spectrum
from tests import dense
from tests.chips import chip

Q = cirq.LineQubit.range(8)
STRINGS = [cirq.DensePauliString("XYZXY").on(*Q[k : k + 5]) for k in range(4)]


def test_the_table():
    energy, projector = dense.zzz_plus_x(Q), css.Projector(dense.ghz(Q))
    ensembles = [
        css.Brickwork(Q, 0),
        css.Brickwork(Q, 2),
        css.Brickwork(Q, 2, gate=cirq.CZ),
        css.GlobalClifford(Q),
    ]
    table = css.compare([energy + 7, projector], iter(ensembles))
    assert list(table) == [
        "ensemble",
        "observable",
        "depth",
        "two_qubit_gates",
        "locally_scrambled",
        "lower",
        "upper",
    ]
    assert table["depth"].tolist()[::2] == [0, 2, 2, math.inf]
    assert table["two_qubit_gates"].tolist()[:6:2] == [0, 12, 8]
    assert table["upper"][2] == pytest.approx(488.25360881825014)
    traceless = dense.pauli_sum_of(
        dense.projector_on(dense.vector_of(dense.ghz(Q), Q)) - np.eye(256) / 256, Q
    )
    assert table["upper"][3] == pytest.approx(
        css.squared_shadow_norm(traceless, ensembles[1]).upper
    )
    assert len(css.compare(energy, ensembles[0])) == 1


def test_the_table_shows_observables_as_text_and_holds_them_as_they_are():
    a, b = cirq.NamedQubit("<b>"), cirq.NamedQubit("$x$")
    observables = [cirq.Z(a) + 2 * cirq.X(b), cirq.X(a) * cirq.Y(b)]
    table = css.compare(observables, css.Brickwork([a, b], 1))
    for shown in table, table[["observable", "upper"]].sort_values("upper"), table["observable"]:
        with pd.option_context("display.max_columns", None, "display.width", 200):
            assert all(str(each) in repr(shown) for each in observables)
    for html in table._repr_html_(), table.to_html():
        assert "2.000*X($x$)" in html
        assert "Z(&lt;b&gt;)" in html
        assert "<b>" not in html
    assert table["observable"].dtype == object
    assert all(held is given for held, given in zip(table["observable"], observables))
    stored = pickle.loads(pickle.dumps(table[1:]))  # Cirq cannot pickle a sum.
    assert type(stored) is pd.DataFrame
    assert stored["observable"].tolist() == observables[1:]


def test_noise_and_targets_raise_the_cost():
    ensemble, willow = css.Brickwork(Q, 3), chip("willow_pink")
    ideal, placed, named = (
        css.compare(STRINGS[0], ensemble, **o)
        for o in ({}, {"target": willow}, {"noise": willow.noise(ensemble)})
    )
    assert ideal["upper"][0] < placed["upper"][0] == named["upper"][0]
    assert placed["two_qubit_gates"][0] == pytest.approx(8 * 1.5 + 4 * 0.4)


@pytest.mark.parametrize(
    "noise", [None, css.PauliNoise(two_qubit=0.03, readout=0.02), css.PauliNoise(two_qubit=0.4)]
)
def test_nothing_in_the_search_beats_the_recommendation(noise):
    best = css.recommend(STRINGS, Q, noise=noise)
    others = [
        css.Brickwork(Q, d, periodic=bool(p), gate=g)
        for d, p in np.ndindex(5, 2)
        for g in dense.GATES
    ]
    costs = (
        css.compare(STRINGS, [best, *others], noise=noise)["upper"]
        .to_numpy()
        .reshape(-1, 4)
        .max(axis=1)
    )
    assert costs[0] == pytest.approx(costs.min())
    assert (best.depth == 0) == (noise is not None and noise.two_qubit == 0.4)


def test_the_recommended_ensembles_variance_on_a_chip(random):
    willow, energy = chip("willow_pink"), sum(STRINGS) - cirq.Z(Q[2]) * cirq.Z(Q[3])
    ensemble = css.recommend(energy, Q, target=willow)
    assert ensemble.qubits == tuple(Q)
    noise, state = willow.noise(ensemble), dense.ghz(Q)
    channel = css.MeasurementChannel(ensemble, noise=noise)
    shadow = css.simulate(
        state, ensemble, num_circuits=100_000, repetitions=3, seed=random, noise=noise
    )
    values = css.snapshot_values(shadow, energy, channel=channel).mean(axis=1)
    dense.assert_variance(
        values, css.variance(energy, ensemble, state, repetitions=3, channel=channel)
    )


def test_a_fidelity_wants_depth():
    projector = css.Projector(dense.ghz(Q))
    assert css.recommend(projector, Q, noise=css.PauliNoise(two_qubit=0.005)).depth >= 2


@pytest.mark.parametrize("size", [3, 10])
def test_any_fidelity_has_the_closed_form_at_infinite_depth(random, size):
    dimension, qubits = 2**size, cirq.LineQubit.range(size)
    table = css.compare(
        css.Projector(dense.random_vector(random, size)), css.GlobalClifford(qubits)
    )
    share = 1 - 1 / dimension
    expected = (dimension + 1) / (dimension + 2) * (share + 2 * share**2)
    assert (table["lower"][0], table["upper"][0]) == pytest.approx((expected, expected))


@pytest.fixture
def little_time(monkeypatch):
    monkeypatch.setattr(_budgets, "_SHARED_SECONDS", 0.5)
    monkeypatch.setattr(_budgets, "_LEAST_SECONDS", 0.3)


def test_the_table_for_a_state(random):
    energy, state = dense.zzz_plus_x(Q), dense.random_vector(random, 8)
    ensembles = [css.Brickwork(Q, 1), css.Brickwork(Q[::-1], 2)]
    table = css.compare(energy + 7, ensembles, state=state, repetitions=20)
    for row in table.itertuples():
        moment = css.squared_shadow_norm(energy, row.ensemble, state=state)
        assert (row.lower, row.upper) == pytest.approx((moment.upper, moment.upper))
        assert row.locally_scrambled == pytest.approx(moment.locally_scrambled)
        assert row.variance == pytest.approx(
            css.variance(energy, row.ensemble, state, repetitions=20)
        )
        assert "in the state" in row.method


def test_the_table_names_its_sampled_rows(little_time):
    grid = css.LayeredEnsemble.from_graph(nx.grid_2d_graph(6, 6), 12, gate=cirq.CZ)
    table = css.compare(css.Projector(cirq.Circuit()), [css.Brickwork(grid.qubits, 0), grid])
    assert ["sampled" in method for method in table["method"]] == [False, True]
    assert table["upper"][0] == pytest.approx(1.5**36)


def test_the_recommendation_follows_the_state_and_the_shots():
    # On zeros with many shots the long string costs nothing, though it is the dearer one otherwise.
    observables, qubits = [cirq.DensePauliString("XXXX").on(*Q[:4]), 2 * cirq.Z(Q[0])], Q[:4]
    assert css.recommend(observables, qubits, max_depth=3).depth > 0
    best = css.recommend(observables, qubits, state=cirq.Circuit(), repetitions=1000, max_depth=3)
    assert best.depth == 0


@pytest.mark.parametrize("max_depth", [0, 1, 7])
def test_the_search_goes_as_deep_as_it_may(max_depth):
    projector = css.Projector(dense.ghz(Q[:6]))
    depth = css.recommend(projector, Q[:6], max_depth=max_depth).depth
    assert min(max_depth, 2) <= depth <= max_depth
    assert isinstance(css.recommend(cirq.Z(Q[0]), Q, max_depth=max_depth), css.Brickwork)


@pytest.mark.slow
def test_a_large_fidelity_gets_an_ensemble_that_scrambles(random, little_time, caplog):
    qubits = cirq.GridQubit.square(6)
    state = dense.ghz(qubits)
    with caplog.at_level(logging.INFO, "cirq_shallow_shadows"):
        best = css.recommend(css.Projector(state), qubits, max_depth=6)
    assert "sampled from" in caplog.text
    # Infinite depth has the second moment 3. Squares have a standard deviation of about 45, so the
    # standard error is 0.23.
    shadow = css.simulate(state, best, num_circuits=40_000, seed=random)
    assert np.mean(css.snapshot_values(shadow, css.Projector(state)) ** 2) < 6


@pytest.mark.slow
def test_the_recommendation_is_one_that_estimate_can_afford(random, little_time):
    qubits = cirq.GridQubit.rect(5, 6)
    state = dense.random_mps(random, 30)
    best = css.recommend(css.Projector(state), qubits, max_depth=8)
    assert isinstance(best, css.Brickwork)  # The grid scrambles faster, but an MPS needs a chain.
    assert best.depth >= 2
    shadow = css.simulate(state, best, num_circuits=2, seed=random)
    assert np.isfinite(css.snapshot_values(shadow, css.Projector(state))).all()


def test_the_recommendation_keeps_to_the_users_limit_for_all_observables(random, monkeypatch):
    many = [css.Hermitian(dense.random_density_matrix(random, 6), Q[:6])] * 50
    (form,) = forms_of(many[0], flat := css.Brickwork(Q, 0))
    seconds = choose_route(form, Spectrum(wiring_of(flat))).seconds
    monkeypatch.setenv("SHALLOW_SHADOWS_TIME_MINUTES", str(40 * seconds / 60))
    assert css.recommend(many[0], Q, max_depth=0).depth == 0
    with pytest.raises(css.TooLargeError, match="Scoring would take"):
        css.recommend(many, Q, max_depth=0)


def test_bad_options():
    with pytest.raises(ValueError, match="max_depth must be at least 0"):
        css.recommend(STRINGS, Q, max_depth=-1)
    with pytest.raises(ValueError, match="repetitions must be at least 1"):
        css.compare(STRINGS, css.Brickwork(Q, 1), repetitions=0)
    with pytest.raises(ValueError, match="qubits"):
        css.recommend(STRINGS, Q, state=[1, 0])
