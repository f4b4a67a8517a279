"""Large requests answer or are refused, before they take the time or the memory."""

import tracemalloc

import cirq
import networkx as nx
import numpy as np
import pytest

import cirq_shallow_shadows as css
from cirq_shallow_shadows.bounds import _extremes, _moments, _term_norms
from cirq_shallow_shadows.bounds._moments import Moments
from cirq_shallow_shadows.channel._channel import spectrum_of
from cirq_shallow_shadows.planning._plan import forms_of
from tests import dense

LINE = cirq.LineQubit.range(40)


def peak_bytes(call):
    tracemalloc.start()
    try:
        call()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("is_noisy", [False, True])
@pytest.mark.slow
def test_pairs_at_depth_five_take_little_memory(random, is_noisy):
    ensemble = css.Brickwork(LINE, 5)
    noise = dense.random_noise(random, ensemble, 0.01, 0.01) if is_noisy else None
    channel = css.MeasurementChannel(ensemble, noise=noise)
    energy = cirq.Z(LINE[0]) * cirq.Z(LINE[1]) + cirq.X(LINE[2])
    assert peak_bytes(lambda: css.squared_shadow_norm(energy, ensemble, channel=channel)) < 5e8


@pytest.mark.parametrize("method", ["exact", "frobenius"])
def test_a_named_method_refuses_what_would_take_days_before_any_work(method, monkeypatch):
    monkeypatch.setattr(_moments, "exact_costs", lambda *_: pytest.fail("The work began."))
    grid = css.LayeredEnsemble.from_graph(nx.grid_2d_graph(8, 8), 12)
    for observable, ensemble in (
        (dense.zzz_plus_x(grid.qubits), grid),
        (css.Projector(dense.ghz(LINE)), css.Brickwork(LINE, 20)),
    ):
        with pytest.raises(css.TooLargeError):
            css.squared_shadow_norm(observable, ensemble, method=method)


def test_the_triangle_bound_refuses_eigenvalues_that_would_take_days():
    grid = css.LayeredEnsemble.from_graph(nx.grid_2d_graph(10, 10), 16)
    for observable, ensemble in (
        (cirq.DensePauliString("X" * 100).on(*grid.qubits), grid),
        (css.Projector(dense.ghz(LINE)), css.Brickwork(LINE, 20)),
    ):
        with pytest.raises(css.TooLargeError):
            css.squared_shadow_norm(observable, ensemble, method="triangle")


def test_a_variance_that_can_be_neither_summed_nor_sampled_is_refused(random):
    state = dense.random_mps(random, 40)
    with pytest.raises(css.TooLargeError):
        css.variance(css.Projector(state), css.Brickwork(LINE, 16), state)


@pytest.mark.slow
def test_a_deep_pauli_gets_a_sampled_norm():
    ensemble = css.LayeredEnsemble.from_graph(nx.grid_2d_graph(6, 6), 30)
    bounds = css.squared_shadow_norm(cirq.DensePauliString("X" * 36).on(*ensemble.qubits), ensemble)
    assert bounds.is_sampled
    assert bounds.lower < 2**36 + 1 < bounds.upper < 2 * bounds.lower


def test_bounds_stay_true_when_time_runs_out(random):
    qubits = LINE[:10]
    observable, channel = (
        dense.random_pauli_sum(random, qubits, 12),
        css.MeasurementChannel(css.Brickwork(qubits, 2)),
    )
    truth = css.squared_shadow_norm(observable, channel.ensemble, method="exact").upper
    (terms,) = forms_of(observable, channel.ensemble)
    size = np.abs(np.linalg.eigvalsh(observable.matrix(qubits))).max()
    for seconds in 0, 1e-7, 1e-4, 1:
        assert _extremes.norm_bound(terms, seconds) >= size * (1 - 1e-12)
        for route in _term_norms.enclosure, _term_norms.automatic:
            bounds = route(Moments(terms, spectrum_of(channel)), seconds)
            assert bounds.lower * (1 - 1e-9) <= truth <= bounds.upper * (1 + 1e-9)


def test_states_in_single_precision(random):
    qubits = LINE[:12]
    ensemble, energy = css.Brickwork(qubits, 1), dense.zzz_plus_x(qubits)
    mps = dense.random_mps(random, 12)
    vector = mps.to_dense().ravel()
    expected = css.variance(energy, ensemble, vector)
    for state in vector.astype(np.complex64), mps.astype("complex64"):
        assert css.variance(energy, ensemble, state) == pytest.approx(expected, rel=1e-4)
    # At depth 0 the bounds on a product state's projector meet, so rounding could cross them.
    zeros = 0 * mps.astype("complex64").to_dense().ravel()
    zeros[0] = np.float32(1 + 2e-7)
    bounds = css.squared_shadow_norm(css.Projector(zeros), css.Brickwork(qubits, 0))
    assert bounds.lower <= 1.5**12 * (1 + 1e-5) <= bounds.upper * (1 + 2e-5)
