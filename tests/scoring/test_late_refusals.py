"""What the router lets pass, and so `plan` and `recommend`, is not refused once there is data."""

import cirq
import numpy as np
import pytest

import cirq_shallow_shadows as css
from cirq_shallow_shadows.channel._channel import spectrum_of
from cirq_shallow_shadows.planning._plan import forms_of
from cirq_shallow_shadows.scoring._choice import Route, choose_route
from cirq_shallow_shadows.tensors._quimb import to_quimb
from tests import dense


def choice_of(observable, ensemble):
    (form,) = forms_of(observable, ensemble)
    return choose_route(form, spectrum_of(css.MeasurementChannel(ensemble)))


def test_the_router_knows_the_memory_of_the_channels_mps(random):
    state, qubits = css.Projector(dense.random_mps(random, 30)), cirq.LineQubit.range(30)
    fitting, vast = (choice_of(state, css.Brickwork(qubits, d, periodic=False)) for d in (11, 12))
    assert fitting.refusal is None
    assert "MPS at depth 12" in str(vast.refusal)


@pytest.mark.filterwarnings("ignore::cirq_shallow_shadows.UnreliableEstimateWarning")
def test_a_bias_too_costly_to_contract_is_bounded_by_the_largest_error(random, monkeypatch):
    """Four products, whose coefficients' sizes add up to 4·1.1⁵¹."""
    x, y, z = map(cirq.unitary, (cirq.X, cirq.Y, cirq.Z))
    site = np.einsum("lab,lr->ablr", [a + b * z for a in (x, y) for b in (0.1, -0.1)], np.eye(4))
    operator = to_quimb([site.sum(2, keepdims=True), *[site] * 49, site.sum(3, keepdims=True)])
    line = css.Brickwork(cirq.LineQubit.range(51), 7, periodic=False)
    shadow = css.simulate(cirq.Circuit(), line, num_circuits=2, seed=random)
    monkeypatch.setenv("SHALLOW_SHADOWS_MEMORY_GIB", "0.08")
    choice = choice_of(operator, line)
    assert (choice.route, choice.refusal) == (Route.MPS, None)
    searched = css.estimate(shadow, operator)
    largest = css.MeasurementChannel(line).inverse().max_error
    assert searched.bias_bound == pytest.approx(3 * largest * 4 * 1.1**51)
    assert "no proof" in " ".join(searched.notes)
