"""Second moments that are sampled or screened, against exact ones."""

import math

import cirq
import networkx as nx
import numpy as np
import pytest

import cirq_shallow_shadows as css
from cirq_shallow_shadows.bounds._known_state import KnownState
from cirq_shallow_shadows.bounds._sampling import sampled_variance
from cirq_shallow_shadows.bounds._screening import Screen
from cirq_shallow_shadows.bounds._term_costs import sampled_costs
from cirq_shallow_shadows.channel._channel import spectrum_of
from cirq_shallow_shadows.planning._plan import forms_of
from tests import dense


def sampled(observable, channel, state, repetitions=1):
    (form,), spectrum = forms_of(observable, channel.ensemble), spectrum_of(channel)
    return sampled_variance(form, spectrum, KnownState(state, spectrum.wiring), repetitions, 0.3)


def on_grid(side, depth):
    return css.LayeredEnsemble.from_graph(nx.grid_2d_graph(side, side), depth, gate=cirq.CZ)


@pytest.mark.parametrize("repetitions", [1, 10, 1000])
@pytest.mark.parametrize("case", range(4))
def test_a_sample_agrees_with_the_exact_variance(random, case, repetitions):
    ensemble = dense.random_ensemble(random, max_qubits=4, min_qubits=3)
    qubits = ensemble.qubits
    noise = css.PauliNoise(two_qubit=0.05 * (ensemble.layers is not None), readout=0.05)
    channel = css.MeasurementChannel(ensemble, noise=noise if case % 2 else None)
    state = dense.random_clifford(random, qubits)
    observable = css.Projector(state) if case < 2 else dense.random_pauli_sum(random, qubits) + 3
    in_state = sampled(observable, channel, state, repetitions)
    assert in_state.is_sampled
    for found, shots in (in_state.single, 1), (in_state.repeated, repetitions):
        exact = css.variance(observable, ensemble, state, repetitions=shots, channel=channel)
        error = (found.value - found.low) / 2 * found.value / found.low
        assert abs(found.value - exact) < 4.5 * error < exact


def test_a_term_that_no_circuit_measured_still_counts():
    qubits = cirq.LineQubit.range(30)
    rare, channel = (
        cirq.DensePauliString("Z" * 30).on(*qubits),
        css.MeasurementChannel(css.Brickwork(qubits, 0)),
    )
    in_state = sampled(cirq.Z(qubits[0]) + 1e-3 * rare, channel, cirq.Circuit())
    assert in_state.single.value == pytest.approx(1e-6 * 3**30, rel=1e-6)


def test_a_missed_tail_is_never_taken_for_a_small_variance():
    ensemble = on_grid(8, 3)
    ghz = dense.ghz(ensemble.qubits)
    bounds = css.squared_shadow_norm(css.Projector(ghz), ensemble)
    assert "too few for its heavy tails" in bounds.method
    assert bounds.upper == pytest.approx(3.0**64)
    assert math.isnan(css.compare(css.Projector(ghz), ensemble, state=ghz)["variance"][0])
    with pytest.warns(css.UnreliableEstimateWarning, match="may be far above"):
        assert css.variance(css.Projector(ghz), ensemble, ghz) > 10


def test_a_fidelity_on_a_large_grid_is_sampled_and_says_so(monkeypatch):
    monkeypatch.setattr("cirq_shallow_shadows.bounds._norms.USUAL_SECONDS", 0.5)
    ensemble = on_grid(6, 20)
    bounds = css.squared_shadow_norm(css.Projector(dense.cluster(ensemble.qubits)), ensemble)
    assert bounds.is_sampled
    assert "sampled from" in str(bounds)
    # So deep a circuit is nearly a uniform Clifford, which has 3. The filter adds up to a tenth.
    assert 2 < bounds.lower < 3.3
    assert 3 < bounds.upper < 6


def test_a_state_that_can_only_be_simulated():
    qubits = cirq.LineQubit.range(40)
    state = cirq.Circuit(cirq.bit_flip(0.25).on_each(qubits))
    # Each of the independent terms has the second moment 3, and the mean 1/2.
    found = css.variance(sum(map(cirq.Z, qubits)), css.Brickwork(qubits, 0), state)
    assert found == pytest.approx(40 * 2.75, rel=4.5 * math.sqrt(2 / 4000))


def test_the_filter_pays_for_the_variance_of_damping_between_paths():
    qubits = cirq.LineQubit.range(2)
    channel = css.MeasurementChannel(css.Brickwork(qubits, 1), noise=css.PauliNoise(readout=0.2))
    costs = sampled_costs(spectrum_of(channel), np.array([[2, 0]], np.uint8), 1)
    # A brick sends the Pauli to ZI, IZ or ZZ with probability 1/15 each. A readout keeps 0.6.
    expected = (2 / 0.6**2 + 1 / 0.6**4) / 15 / (1 / 5) ** 2
    assert costs.probabilities[0] == pytest.approx(1 / 5, rel=0.02)
    assert costs.squared_norms[0] == pytest.approx(1.1 * expected, rel=0.05)


def test_screening_finds_the_mean_over_states(random):
    qubits = cirq.LineQubit.range(14)
    channel = css.MeasurementChannel(
        css.Brickwork(qubits, 3, periodic=False), noise=css.PauliNoise(two_qubit=0.01)
    )
    matrix = dense.random_density_matrix(random, 3)
    for observable, constant, tolerance in (
        (dense.zzz_plus_x(qubits) + 2, 2, 1e-9),
        (css.Hermitian(matrix, [qubits[5], qubits[0], qubits[6]]), 1 / 8, 1e-9),
        # 256 supports are drawn, whose 1/t have a standard deviation below their mean.
        (css.Projector(dense.ghz(qubits)), 0, 4.5 / 16),
        (css.Projector(dense.random_mps(random, 14)), 0, 4.5 / 16),
    ):
        exact = css.squared_shadow_norm(
            observable, channel.ensemble, channel=channel, method="triangle"
        )
        rough = Screen(forms_of(observable, channel.ensemble))(spectrum_of(channel))
        assert rough.means[0] == pytest.approx(exact.locally_scrambled - constant**2, rel=tolerance)


def test_screening_knows_that_a_shallow_line_has_heavy_tails():
    qubits = cirq.LineQubit.range(60)
    projector = css.Projector(dense.cluster(qubits))
    for ensemble in css.Brickwork(qubits, 3, periodic=False), css.GlobalClifford(qubits):
        rough = Screen(forms_of(projector, ensemble))(spectrum_of(css.MeasurementChannel(ensemble)))
        assert 0.1 < rough.moments[0] / css.squared_shadow_norm(projector, ensemble).upper < 10
