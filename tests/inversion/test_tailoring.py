import math

import cirq
import numpy as np
import pytest

import cirq_shallow_shadows as css
from cirq_shallow_shadows.channel._channel import spectrum_of
from cirq_shallow_shadows.inversion import _bias
from cirq_shallow_shadows.inversion._fitting import rough_truncations
from cirq_shallow_shadows.inversion._inverse import FittedInverse, inverse_of
from cirq_shallow_shadows.inversion._patterns import SymbolChain
from cirq_shallow_shadows.inversion._tailoring import inverse_for_state
from cirq_shallow_shadows.observables._parsing import as_form
from cirq_shallow_shadows.tensors._chains import bond_of
from tests import dense


def iswap_line(size, depth):
    return css.Brickwork(cirq.LineQubit.range(size), depth, periodic=False, gate=cirq.ISWAP)


def projector_of(state, ensemble):
    positions = {qubit: k for k, qubit in enumerate(ensemble.qubits)}
    return as_form(css.Projector(state), positions).pauli_mps()


@pytest.mark.parametrize("kind", ["random", "product", "ghz"])
def test_a_sampled_bound_is_about_three_times_the_contracted_one(random, kind, monkeypatch):
    import quimb.tensor as qtn

    ensemble = iswap_line(30, 4)
    state = (
        qtn.MPS_ghz_state(30)
        if kind == "ghz"
        else dense.random_mps(random, 30, 1 + (kind == "random"))
    )
    projector, spectrum = (
        projector_of(state, ensemble),
        spectrum_of(css.MeasurementChannel(ensemble)),
    )
    for chain in rough_truncations(SymbolChain.of(spectrum.mps()), random):
        if bond_of(chain) in (6, 12):
            inverse, bounds = FittedInverse(spectrum, [chain], 1, math.inf), []
            for most in math.inf, 0:
                monkeypatch.setattr(_bias, "_MOST_MULTIPLICATIONS", most)
                bounds.append(_bias.bias_of_mps(projector, inverse, 0.0).size)
            assert 1.5 < bounds[1] / bounds[0] < 6


def test_a_states_own_inverse_is_smaller_and_gives_the_same_values(random):
    ensemble, mps = iswap_line(30, 5), dense.random_mps(random, 30)
    channel = css.MeasurementChannel(ensemble)
    own = inverse_for_state(spectrum_of(channel), projector_of(mps, ensemble))
    assert own.bond < inverse_of(spectrum_of(channel)).bond
    shadow = css.simulate(mps, ensemble, num_circuits=40, seed=random)
    expected = css.snapshot_values(shadow, css.Projector(mps), inverse=channel.inverse())
    errors = css.snapshot_values(shadow, css.Projector(mps)) - expected
    assert 0 < np.linalg.norm(errors) < 3e-3 * np.linalg.norm(expected)


@pytest.mark.parametrize(
    ("size", "depth", "periodic"), [(50, 12, True), (50, 14, False), (8, 400, True)]
)
def test_a_vast_fit_is_refused_at_once(size, depth, periodic):
    ensemble = css.Brickwork(cirq.LineQubit.range(size), depth, periodic=periodic)
    with pytest.raises(css.TooLargeError, match="lower depth"):
        css.MeasurementChannel(ensemble).inverse()
