"""The choice of a route, without data, and the limits that it keeps."""

import functools

import cirq
import networkx as nx
import numpy as np
import pytest

import cirq_shallow_shadows as css
from cirq_shallow_shadows.channel._channel import spectrum_of
from cirq_shallow_shadows.cliffords._paulis import pack
from cirq_shallow_shadows.ensembles._ensemble import gates_of
from cirq_shallow_shadows.observables._parsing import as_form
from cirq_shallow_shadows.scoring import _costs
from cirq_shallow_shadows.scoring._choice import Route, choose_route
from cirq_shallow_shadows.scoring._routing import scores_of
from cirq_shallow_shadows.scoring._scores import Job
from cirq_shallow_shadows.scoring._subgroups import measured_subgroups
from tests import dense

line = cirq.LineQubit.range


def grid(side, depth, gate=None):
    return css.LayeredEnsemble.from_graph(nx.grid_2d_graph(side, side), depth, gate=gate)


def ghz(qubits):
    return css.Projector(dense.ghz(qubits))


def corner(qubits):
    return css.Hermitian(dense.random_density_matrix(np.random.default_rng(0), 4), qubits[:4])


def mps(qubits):
    return css.Projector(dense.random_mps(np.random.default_rng(0), len(qubits)))


def form_and_spectrum(observable, ensemble, noise=None):
    spectrum = spectrum_of(css.MeasurementChannel(ensemble, noise=noise))
    return as_form(observable(ensemble.qubits), spectrum.wiring.positions), spectrum


@pytest.mark.parametrize(
    ("observable", "ensemble", "route"),
    [
        (dense.zzz_plus_x, css.Brickwork(line(100), 8), Route.TERMS),
        (dense.zzz_plus_x, css.Brickwork(line(30), 20), Route.SAMPLED_TERMS),
        (dense.zzz_plus_x, css.Brickwork(line(16), 20), Route.TERMS),
        (dense.zzz_plus_x, grid(10, 3), Route.TERMS),
        (corner, css.Brickwork(line(30), 3), Route.TABLE),
        (corner, css.Brickwork(line(30), 30), Route.SAMPLED_TERMS),
        (ghz, css.GlobalClifford(line(30)), Route.CLOSED_FORM),
        (ghz, css.Brickwork(line(50), 6), Route.LISTED),
        (ghz, grid(4, 8), Route.LISTED),
        (ghz, css.Brickwork(line(100), 1), Route.TRELLIS),
        (ghz, css.Brickwork(line(100), 2), Route.TRELLIS),
        (ghz, css.Brickwork(line(40), 10), Route.PARTICLE_FILTER),
        (ghz, css.Brickwork(line(40), 12, periodic=False), Route.PARTICLE_FILTER),
        (ghz, grid(10, 2), Route.PARTICLE_FILTER),
        (ghz, grid(10, 8, cirq.CZ), Route.PARTICLE_FILTER),
        (mps, css.Brickwork(line(14), 3), Route.VECTOR),
        (mps, css.Brickwork(line(18), 12), Route.VECTOR),
        (mps, css.Brickwork(line(30), 2), Route.MPS),
    ],
    ids=lambda value: getattr(value, "__name__", str(value)),
)
def test_what_is_said_without_data_is_what_happens(random, observable, ensemble, route):
    form, spectrum = form_and_spectrum(observable, ensemble)
    choice = choose_route(form, spectrum, 3)
    assert (choice.route, choice.refusal) == (route, None)
    assert 0 < choice.seconds < 10
    for count in None, 10**5:
        assert choose_route(form, spectrum, count).is_sampled == choice.is_sampled
    (scores,) = scores_of(Job(dense.random_shadow(random, ensemble, 3), spectrum), [form])
    assert np.isfinite(scores.values).all()
    assert (scores.is_sampled, scores.bias_bound > 0) == (choice.is_sampled, choice.uses_inverse)


def test_subgroups_too_large_to_list_are_taken_over(random, monkeypatch):
    qubits = line(100)
    shadow = css.simulate(
        dense.ghz(qubits), css.Brickwork(qubits, 2), num_circuits=100, seed=random
    )
    code = css.Projector.from_stabilizers(
        cirq.Z(a) * cirq.Z(b) for a, b in zip(qubits[:30], qubits[1:])
    )
    listed = css.snapshot_values(shadow, code)
    monkeypatch.setattr(_costs, "MOST_LISTED_GENERATORS", 2)
    swept = css.snapshot_values(shadow, code)
    np.testing.assert_allclose(swept, listed, rtol=1e-3)
    assert (swept != listed).any()


@pytest.mark.parametrize(
    ("observable", "ensemble", "count", "message"),
    [
        (mps, css.Brickwork(line(50), 12), 10_000, "past the limit.*lower depth"),
        (mps, grid(6, 2), 100, "needs a chain"),
        (mps, grid(4, 2), 10**8, "hours.*fewer circuits"),
        (ghz, grid(10, 2), 10**7, "hours.*greater depth"),
    ],
)
def test_a_refusal_is_known_beforehand(observable, ensemble, count, message):
    refusal = choose_route(*form_and_spectrum(observable, ensemble), count).refusal
    with pytest.raises(ValueError, match=message):
        raise refusal


def test_the_time_limit_refuses_before_any_work(random, monkeypatch):
    ensemble = css.Brickwork(line(14), 2)
    shadow, state = dense.random_shadow(random, ensemble, 200), mps(ensemble.qubits)
    seconds = choose_route(*form_and_spectrum(mps, ensemble), 200, 2).seconds
    monkeypatch.setattr(Job, "map", None)
    monkeypatch.setenv("SHALLOW_SHADOWS_TIME_MINUTES", str(0.9 * seconds / 60))
    with pytest.raises(css.TooLargeError, match=r"200 circuits.*SHALLOW_SHADOWS_TIME_MINUTES"):
        css.snapshot_values(shadow, state)
    monkeypatch.setenv("SHALLOW_SHADOWS_TIME_MINUTES", str(2 * seconds / 60))
    with pytest.raises(css.TooLargeError, match="5 observables"):
        css.estimate_many(shadow, [state] * 5)


@pytest.mark.parametrize("is_noisy", [False, True])
@pytest.mark.parametrize(
    ("size", "depth", "kind"),
    [(5, 2, "graph"), (1, 0, "graph"), (5, None, "graph"), (3, 2, "other"), (11, 2, "other")],
)
def test_coverage_is_the_expected_score_on_the_target(random, size, depth, kind, is_noisy):
    qubits = line(size)
    ensemble = css.GlobalClifford(qubits)
    if depth is not None:
        ensemble = css.Brickwork(qubits, depth, periodic=False)
    state = dense.cluster(qubits) + cirq.Circuit(cirq.T.on_each(qubits * (kind == "other")))
    noise = css.PauliNoise(two_qubit=0.05 * bool(depth), readout=0.05) if is_noisy else None
    shots = 2000 if size < 10 or not is_noisy else 400
    shadow = css.simulate(
        state, ensemble, num_circuits=6, repetitions=shots, noise=noise, seed=random
    )
    form, spectrum = form_and_spectrum(functools.partial(css.Projector, state), ensemble, noise)
    (scores,) = scores_of(Job(shadow, spectrum, per_shot=True, needs_control=True), [form])
    (control,) = scores.controls
    assert control.is_exact
    # A table keeps the identity's part in its constant.
    expected = control.values * (1 - scores.constant)
    errors = scores.values.std(axis=1) / np.sqrt(shots)
    assert (np.abs(scores.values.mean(axis=1) - expected) <= 4.5 * errors + 1e-6).all()


def test_a_sweep_under_noise_has_the_coverage_of_the_ideal_channel(random):
    ensemble, noise = css.Brickwork(line(100), 1), css.PauliNoise(readout=0.02)
    shadow = dense.random_shadow(random, ensemble)
    shares = []
    for own, needs_control in (None, False), (noise, True), (noise, False):
        form, spectrum = form_and_spectrum(ghz, ensemble, own)
        (scores,) = scores_of(Job(shadow, spectrum, needs_control=needs_control), [form])
        assert scores.controls[0].is_exact == (own is None or needs_control)
        shares.append(scores.controls[0].values)
    np.testing.assert_array_equal(shares[1], shares[0])
    assert (shares[2] > shares[0]).all()


def test_few_circuits_are_listed_exactly_where_many_need_a_sweep(random):
    ensemble = css.Brickwork(line(100), 6)
    form, spectrum = form_and_spectrum(ghz, ensemble)
    assert choose_route(form, spectrum).route is Route.TRELLIS
    settings = ensemble.sample(40, seed=random)
    sizes = measured_subgroups(gates_of(settings), *form.groups, pack(form.groups[0].letters)).sizes
    usual = settings[sizes <= 12]
    choice = choose_route(form, spectrum, len(usual), settings=usual)
    assert (choice.route, choice.uses_inverse) == (Route.LISTED, False)
    shallow = css.Brickwork(line(100), 2)
    many = choose_route(*form_and_spectrum(ghz, shallow), 200, settings=shallow.sample(200, seed=0))
    assert many.route is Route.TRELLIS
