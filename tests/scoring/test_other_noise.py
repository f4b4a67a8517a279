"""A value's gradient in the noise, against scoring all data again under each replicate."""

import dataclasses

import cirq
import numpy as np
import pytest
import quimb.tensor as qtn

import cirq_shallow_shadows as css
from cirq_shallow_shadows.channel._channel import spectrum_of
from cirq_shallow_shadows.observables._parsing import as_form
from cirq_shallow_shadows.scoring import _costs
from cirq_shallow_shadows.scoring._choice import Route
from cirq_shallow_shadows.scoring._other_noise import shifts_under
from cirq_shallow_shadows.scoring._routing import choice_for, scores_of
from cirq_shallow_shadows.scoring._scores import Job
from tests import dense

line = cirq.LineQubit.range


def both_ways(random, state, ensemble, observable, route, count=600):
    """Returns the shifts from the gradient, those from scoring again, and the sampling error."""
    noise = css.PauliNoise(two_qubit=0 if ensemble.layers is None else 0.01, readout=0.02)
    options = {"num_circuits": count, "repetitions": 20, "noise": noise, "seed": random}
    shadow = css.simulate(state, ensemble, **options)
    spectrum = spectrum_of(css.calibrate(css.simulate(cirq.Circuit(), ensemble, **options)))
    job, form = Job(shadow, spectrum), as_form(observable, spectrum.wiring.positions)
    assert choice_for(job, form).route is route
    (scores,) = scores_of(job, [form])
    again = [
        next(scores_of(dataclasses.replace(job, spectrum=each, bounds_bias=False), [form]))
        for each in spectrum.versions
    ]
    exact = np.array([each.values.mean() for each in again]) - scores.values.mean()
    shifts = shifts_under(job, form, scores, np.full(count, 1 / count), spectrum)
    return shifts, exact, scores.values.std() / count**0.5


def assert_close(shifts, exact, sampling=0):
    """An error bar from 24 replicates is itself known to 15%."""
    assert np.std(shifts - exact) < 0.15 * np.hypot(exact.std(), sampling)


@pytest.mark.parametrize("route", [Route.LISTED, Route.PARTICLE_FILTER, Route.CLOSED_FORM])
def test_a_dephased_stabilizer_state(random, monkeypatch, route):
    qubits = line(8)
    if route is Route.PARTICLE_FILTER:
        monkeypatch.setattr(_costs, "listing_seconds", lambda *_: np.inf)
        monkeypatch.setattr(_costs, "sweep_seconds", lambda *_: np.inf)
    is_global = route is Route.CLOSED_FORM
    ensemble = css.GlobalClifford(qubits) if is_global else css.Brickwork(qubits, 2)
    state = dense.ghz(qubits) + cirq.phase_flip(0.4)(qubits[0])
    assert_close(*both_ways(random, state, ensemble, css.Projector(dense.ghz(qubits)), route)[:2])


@pytest.mark.parametrize(("size", "route"), [(5, Route.TABLE), (12, Route.VECTOR)])
def test_a_random_state(random, size, route):
    vector = dense.random_vector(random, size)
    ensemble = css.Brickwork(line(size), 2, periodic=False)
    assert_close(*both_ways(random, vector, ensemble, css.Projector(vector), route, 300)[:2])


def test_a_pure_state_on_a_chain(random):
    qubits = line(24)
    ensemble, target = css.Brickwork(qubits, 1), qtn.MPS_computational_state("0" * 24)
    shifts, exact, _ = both_ways(random, cirq.Circuit(), ensemble, css.Projector(target), Route.MPS)
    assert np.corrcoef(shifts, exact)[0, 1] > 0.9


def test_an_operator_on_a_chain_is_scored_again_in_part(random):
    """A few dozen circuits give its shifts well enough for the whole error bar."""
    operator = qtn.MPO_product_operator([np.diag([1.1, 0.9])] * 20)
    ensemble = css.Brickwork(line(20), 1)
    assert_close(*both_ways(random, cirq.Circuit(), ensemble, operator, Route.MPS))
