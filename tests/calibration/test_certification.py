"""Fidelities on the whole of Willow, where no eigenvalue can be computed."""

import functools

import cirq
import pytest

import cirq_shallow_shadows as css
from tests import dense


@functools.cache
def willow():
    chip = css.Target.virtual("willow_pink")
    ensemble = css.LayeredEnsemble.from_graph(chip.graph, 8, gate=cirq.CZ)
    gates = (cirq.CZ(*pair) for layer in ensemble.layers[:4] for pair in layer)
    return chip, ensemble, cirq.Circuit(cirq.H.on_each(ensemble.qubits), gates)


@pytest.mark.parametrize("form", ["circuits", "template"])
def test_the_cluster_state_and_its_shadow_fit_the_chip(random, form):
    chip, ensemble, cluster = willow()
    experiment = css.compile_experiment(cluster, ensemble.sample(1, seed=random), chip)
    circuit = experiment.circuits()[0] if form == "circuits" else experiment.template
    if form == "template":
        circuit = cirq.resolve_parameters(circuit, experiment.sweep[0])
    chip.device.validate_circuit(circuit)
    counts = [count for moment in circuit if (count := sum(len(op.qubits) == 2 for op in moment))]
    # The state takes one CZ on each coupler in four layers, so a SWAP would show.
    assert sum(counts[:4]) == chip.graph.number_of_edges()
    assert len(counts) <= 4 + 8
    assert sum(counts) <= 3 * chip.graph.number_of_edges()
    assert {op.gate for op in circuit.all_operations() if len(op.qubits) == 2} == {cirq.CZ}


@pytest.mark.slow
def test_calibrated_fidelities_of_known_states(random):
    chip, ensemble, cluster = willow()
    qubits, target = ensemble.qubits, css.Projector(cluster)
    options = {"num_circuits": 2000, "repetitions": 100, "noise": chip.noise(ensemble)}
    channel = css.calibrate(css.simulate(cirq.Circuit(), ensemble, seed=random, **options))
    for errors, truth in (
        ([], 1),
        (cirq.phase_flip(0.005).on_each(qubits), 0.995**105),
        (cirq.depolarize(0.01).on_each(qubits), 0.99**105),
        ([cirq.Z(qubits[50])], 0),
    ):
        shadow = css.simulate(cluster + errors, ensemble, seed=random, **options)
        estimate = css.fidelity(shadow, target, channel=channel)
        dense.assert_consistent(estimate, truth)
        assert estimate.stderr < 0.08


@pytest.mark.slow
def test_a_local_term_that_the_calibration_never_saw_is_not_vouched_for(random):
    chip, ensemble, _ = willow()
    options = {"num_circuits": 300, "repetitions": 100, "noise": chip.noise(ensemble)}
    zeros, shadow = (css.simulate(cirq.Circuit(), ensemble, seed=random, **options) for _ in "ab")
    with pytest.warns(css.UnreliableEstimateWarning, match="cannot vouch"):
        css.snapshot_values(shadow, cirq.Z(ensemble.qubits[50]), channel=css.calibrate(zeros))
