import cirq
import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
import pandas as pd
import pytest

import cirq_shallow_shadows as css
from tests import dense
from tests.chips import chip

Q = cirq.LineQubit.range(6)


@pytest.fixture(autouse=True)
def draw_and_close():
    yield
    for number in plt.get_fignums():
        plt.figure(number).canvas.draw()
    plt.close("all")


def test_placement():
    ax = css.plot_placement(chip("weber"), css.Brickwork(Q, 2))
    assert [text.get_position() for text in ax.texts] == [
        (q.col, -q.row) for q in chip("weber").find_ring(6)
    ]
    assert (
        len(css.plot_placement(css.Target.from_graph(nx.cycle_graph(8)), css.Brickwork(Q, 0)).texts)
        == 6
    )


def test_estimates_keep_names_as_text():
    _, ax = plt.subplots()
    estimates = [css.Estimate(1, 0.1), css.Estimate(-1, 0.2, 0.1)]
    assert (
        css.plot_estimates(
            estimates, exact=[1, -1], labels=[r"$\broken{$", "b"], name="_raw", ax=ax
        )
        is ax
    )
    bars = ax.containers[0].lines[2][0].get_segments()
    np.testing.assert_allclose([bar[:, 1] for bar in bars], [e.interval() for e in estimates])
    assert " _raw" in [text.get_text() for text in ax.get_legend().get_texts()]
    with pytest.raises(ValueError, match="exact has 1"):
        css.plot_estimates(estimates, exact=[1])


def test_a_bar_is_the_interval_wherever_the_value_lies():
    estimates = [
        css.Estimate(value, 0.4, curvature=np.log(2), limits=(0, 2)) for value in (2, 1, 2.3, -3)
    ]
    ax = css.plot_estimates(estimates)
    points, _, (bars,) = ax.containers[0].lines
    drawn = [bar[:, 1] for bar in bars.get_segments()]
    np.testing.assert_allclose(drawn, [each.interval() for each in estimates], atol=1e-12)
    assert list(points.get_ydata()) == [2, 1, 2.3, -3]
    assert ax.get_ylim()[0] < -3 < 2.3 < ax.get_ylim()[1]


def test_an_endless_interval_has_an_arrow():
    upwards = css.Estimate(1, 0.9, curvature=np.log(2))
    ax = css.plot_estimates([upwards, css.Estimate(0, np.inf), css.Estimate(0, 2)])
    half, whole, finite = (bar[:, 1] for bar in ax.containers[0].lines[2][0].get_segments())
    assert half[0] == pytest.approx(upwards.interval()[0])
    assert whole[0] < finite[0] < finite[1] < whole[1] == half[1] < np.inf
    arrows = {line.get_marker(): list(line.get_xdata()) for line in ax.lines}
    assert (arrows["^"], arrows["v"]) == ([0, 1], [1])


@pytest.mark.parametrize("estimates", [[], [css.Estimate(np.nan, np.nan)]], ids=["none", "NaN"])
def test_nothing_to_draw_is_no_error(estimates):
    assert len(css.plot_estimates(estimates).containers[0].lines[0].get_ydata()) == len(estimates)


def test_convergence_ends_at_the_estimate():
    shadow = css.simulate(dense.ghz(Q), css.Brickwork(Q, 2), num_circuits=2000, seed=1)
    line = css.plot_convergence(shadow, css.Projector(dense.ghz(Q)), exact=1).lines[0]
    assert line.get_xydata()[-1].tolist() == [2000, css.fidelity(shadow, dense.ghz(Q)).value]


def test_sample_cost_has_a_curve_for_each_kind():
    ensembles = [css.Brickwork(Q, depth, periodic=bool(ring)) for ring, depth in np.ndindex(2, 4)]
    table = css.compare(cirq.Z(Q[0]), [*ensembles, css.GlobalClifford(Q)])
    line, ring, level = css.plot_sample_cost(table).lines
    assert (list(line.get_ydata()), list(ring.get_ydata())) == (
        table["upper"][:4].tolist(),
        table["upper"][4:8].tolist(),
    )
    assert level.get_ydata()[0] == pytest.approx(65)


def drawn_points(ax):
    return {tuple(point) for line in ax.lines for point in line.get_xydata().tolist()}


def test_sample_cost_tells_graphs_apart():
    graphs = nx.path_graph(6), nx.star_graph(5), nx.complete_graph(6)
    ensembles = [css.LayeredEnsemble.from_graph(g, depth) for g in graphs for depth in (0, 2, 3)]
    table = css.compare(cirq.Z(Q[1]) * cirq.Z(Q[2]), ensembles)
    ax = css.plot_sample_cost(table)
    assert [line.get_ydata().tolist() for line in ax.lines] == [
        table["upper"][k : k + 3].tolist() for k in (0, 3, 6)
    ]
    assert len({line.get_label() for line in ax.lines}) == 3


def test_sample_cost_leaves_out_no_row(random):
    ensembles = [
        css.Brickwork(order, int(random.integers(4)), periodic=ring, gate=gate)
        for order in (Q, Q[::-1], Q[:4], [Q[k] for k in random.permutation(6)])
        for gate in dense.GATES
        for ring in (False, True)
    ]
    noises = None, css.PauliNoise(two_qubit=0.1, readout=0.1)
    pauli = cirq.Z(Q[1]) * cirq.Z(Q[2])
    table = pd.concat([css.compare(pauli, ensembles, noise=noise) for noise in noises])
    assert drawn_points(css.plot_sample_cost(table)) == set(zip(table["depth"], table["upper"]))
    with pytest.raises(ValueError, match="column must be one of"):
        css.plot_sample_cost(table, column="variance")


@pytest.mark.parametrize("depth", [1, 3])
def test_inverse(depth):
    inverse = css.MeasurementChannel(css.Brickwork(Q, depth)).inverse()
    assert tuple(css.plot_inverse(inverse).lines[0].get_ydata()) == inverse.history
