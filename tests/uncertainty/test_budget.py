"""The named terms of an error bar, and faults that come of building it in several places."""

import dataclasses
import itertools
import json
import math
import pathlib
import pickle

import cirq
import networkx as nx
import numpy as np
import pytest

import cirq_shallow_shadows as css
from cirq_shallow_shadows.uncertainty import _record
from cirq_shallow_shadows.uncertainty._report import RULES
from tests import dense
from tests.estimators.outcomes import assert_honest, judged, runs_of

Q = cirq.LineQubit.range(6)
GHZ, RING = dense.ghz(Q), css.Brickwork(Q, 2)
RESOLVERS = [css.JSON_RESOLVER, *cirq.DEFAULT_RESOLVERS]
FIXTURES = pathlib.Path(__file__).parents[1] / "fixtures"


def test_each_kind_of_fact_has_a_rule():
    """A fact without one would be ignored in silence."""
    tuples = {
        kind
        for kind in vars(_record).values()
        if hasattr(kind, "_fields") and kind.__module__ == _record.__name__
    }
    assert tuples - {_record.Sample, _record.Blocks} == {kind for kind, _ in RULES}


def test_each_kind_of_estimate_has_a_budget_that_adds_up(random):
    options = {"num_circuits": 150, "repetitions": 20, "seed": random}
    noise = css.PauliNoise(two_qubit=0.01, readout=0.02)
    shadow = css.simulate(GHZ, RING, noise=noise, **options)
    channel = css.calibrate(css.simulate(cirq.Circuit(), RING, noise=noise, **options))
    calls = [
        (css.estimate, dense.zzz_plus_x(Q)),
        (css.fidelity, GHZ),
        (css.purity, Q[:4]),
        (css.renyi_entropy, Q[:2]),
        (css.mutual_information, Q[:1], Q[1:2]),
        (css.trace_moment, Q[:3], 3),
    ]
    for function, *arguments in calls:
        estimate, _ = judged(function, shadow, *arguments, channel=channel)
        assert {"sampling", "calibration"} <= set(estimate.budget)
        for each in (
            estimate,
            3 * estimate,
            cirq.read_json(json_text=cirq.to_json(estimate), resolvers=RESOLVERS),
        ):
            assert math.hypot(*each.budget.values()) == pytest.approx(each.stderr)
            assert each.budget.keys() == estimate.budget.keys()
            assert (-each).degrees_of_freedom == pytest.approx(estimate.degrees_of_freedom)
    with pytest.raises(TypeError):
        estimate.budget["sampling"] = 0


def test_an_unmeasured_term_is_named_and_noted(random):
    shadow = css.simulate(GHZ, css.Brickwork(Q, 0), num_circuits=300, seed=random)
    string = cirq.PauliString(cirq.X.on_each(Q))
    shadow = shadow[css.snapshot_values(shadow, string)[:, 0] == 0]
    with pytest.warns(css.UnreliableEstimateWarning) as caught:
        estimate = css.estimate(shadow, cirq.Z(Q[0]) + 2 * string)
    textbook = css.snapshot_values(shadow, cirq.Z(Q[0])).std(ddof=1) / len(shadow) ** 0.5
    assert estimate.budget == pytest.approx({"sampling": textbook, "unmeasured": 2})
    assert estimate.notes == (str(caught[0].message),) == (estimate + estimate / 2).notes
    assert estimate == dataclasses.replace(estimate) and not dataclasses.replace(estimate).notes


def test_json_of_each_version():
    estimate = cirq.read_json(FIXTURES / "estimate_v3.json", resolvers=RESOLVERS)
    assert estimate == css.Estimate(0.9, 0.05, 0.0, 40.0) and estimate.notes == ("A note.",)
    assert estimate.budget == {"sampling": 0.03, "calibration": 0.04}
    assert json.loads(cirq.to_json(estimate))["version"] == 3
    older = cirq.read_json(FIXTURES / "estimate_v2.json", resolvers=RESOLVERS)
    assert older.budget == {"sampling": older.stderr} and older.notes == ()
    for wrong in {"budget": {"sampling": 0.03}}, {"budget": [0.05]}, {"notes": "A note."}:
        with pytest.raises(ValueError, match="of an Estimate must"):
            text = json.dumps(json.loads(cirq.to_json(estimate)) | wrong)
            cirq.read_json(json_text=text, resolvers=RESOLVERS)


def test_an_estimate_of_many_circuits_stays_small(random):
    shadow = dense.random_shadow(random, css.Brickwork(Q[:2], 0), 200_000, 1)
    scattered = shadow[random.random(len(shadow)) < 0.5]
    assert len(pickle.dumps(css.estimate(scattered, cirq.Z(Q[0])))) < 10_000


@pytest.mark.parametrize("is_designed", [True, False])
def test_one_bit_that_flips_many_terms(random, is_designed):
    qubits, rate = cirq.LineQubit.range(12), 1e-4 if is_designed else 4e-5
    energy = sum(cirq.Z(a) * cirq.Z(b) for a, b in itertools.combinations(qubits, 2))
    state, ensemble = cirq.Circuit(cirq.bit_flip(rate).on_each(qubits)), css.Brickwork(qubits, 0)
    if is_designed:
        settings = css.design(energy, ensemble, num_circuits=10, seed=random)
        bits = css.simulate(state, settings, repetitions=100 * 100, seed=random).bits
        runs = [css.Shadow(settings, part) for part in np.split(bits, 100, axis=1)]
    else:
        whole = css.simulate(state, ensemble, num_circuits=30_000, repetitions=20, seed=random)
        runs = runs_of(whole, 300)
    results = [judged(css.estimate, run, energy, method="matched") for run in runs]
    assert_honest(results, 66 * (1 - 2 * rate) ** 2)
    assert not any(warned for _, warned in results)


@pytest.mark.parametrize("circuits", [1, 4])
def test_an_uneven_readout_of_few_circuits_whatever_the_metadata(random, circuits):
    ensemble = css.Brickwork(Q[:4], 0)
    energy = sum(cirq.Z(a) * cirq.Z(b) + cirq.Z(a) for a, b in itertools.pairwise(Q[:4]))
    channel = css.MeasurementChannel(ensemble, noise=css.PauliNoise(readout=0.02))
    results = []
    for _ in range(40):
        settings = css.design(energy, ensemble, num_circuits=circuits, seed=random)
        bits = css.simulate(cirq.Circuit(), settings, repetitions=10_000, seed=random).bits
        bits = bits ^ (random.random(bits.shape) < np.where(bits, 0.03, 0.01))
        bare, noted = (
            judged(
                css.estimate, css.Shadow(settings, bits, metadata=notes), energy, channel=channel
            )
            for notes in ({}, {"day": 1})
        )
        assert bare == noted and bare[0].budget["noise model"] > 0
        results.append((bare[0], False))
    assert_honest(results, 6)


def test_a_fidelity_warns_if_no_circuit_could_show_an_error(random):
    """Without a stabilizer of X and Y, a GHZ state looks like a mixture of its two branches."""
    shadow = css.simulate(GHZ, css.Brickwork(Q, 0), num_circuits=60, repetitions=50, seed=random)
    zs = [css.snapshot_values(shadow, cirq.Z(qubit)).any(axis=1) for qubit in Q]
    with pytest.warns(css.UnreliableEstimateWarning, match="heavy-tailed"):
        estimate = css.fidelity(shadow[np.any(zs, axis=0)], GHZ, method="auto")
    assert estimate.value == pytest.approx(1) and estimate.interval()[0] <= 0.5 + 1e-9


def test_a_moment_has_a_sensible_interval_at_every_level(random):
    whole = css.simulate(GHZ, css.Brickwork(Q, 0), num_circuits=3000, repetitions=50, seed=random)
    for shadow in runs_of(whole, 300):
        moment = css.trace_moment(shadow, Q[:4], 3)
        assert np.ptp(moment.interval(0.997)) < 2.5 * np.ptp(moment.interval(0.95))


@pytest.mark.filterwarnings("ignore::cirq_shallow_shadows.UnreliableEstimateWarning")
@pytest.mark.parametrize("method", ["matched", "auto"])
def test_an_estimate_does_not_depend_on_its_companions(random, method):
    ensemble = css.LayeredEnsemble.from_graph(nx.grid_2d_graph(10, 10), 6)
    noise = css.PauliNoise(two_qubit=0.02, readout=0.03)
    shadow = css.simulate(cirq.Circuit(), ensemble, num_circuits=2000, noise=noise, seed=random)
    options = {"channel": css.MeasurementChannel(ensemble, noise=noise), "method": method}
    short, long = cirq.Z(ensemble.qubits[0]), cirq.PauliString(cirq.Z.on_each(ensemble.qubits))
    alone, (beside, _) = (
        css.estimate(shadow, short, **options),
        css.estimate_many(shadow, [short, long], **options),
    )
    assert (alone.value, alone.stderr) == pytest.approx((beside.value, beside.stderr))
    assert alone.notes == beside.notes
