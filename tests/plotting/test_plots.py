import cirq
import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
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


@pytest.mark.parametrize("depth", [1, 3])
def test_inverse(depth):
    inverse = css.MeasurementChannel(css.Brickwork(Q, depth)).inverse()
    assert tuple(css.plot_inverse(inverse).lines[0].get_ydata()) == inverse.history
