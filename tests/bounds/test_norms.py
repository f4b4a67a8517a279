import json
import math

import cirq
import numpy as np
import pytest
import quimb.tensor as qtn

import cirq_shallow_shadows as css
from cirq_shallow_shadows.bounds import _term_norms
from cirq_shallow_shadows.bounds._chain_norms import Contractions
from cirq_shallow_shadows.bounds._known_state import KnownState
from cirq_shallow_shadows.bounds._moments import Moments
from cirq_shallow_shadows.channel._channel import spectrum_of
from cirq_shallow_shadows.ensembles._ensemble import wiring_of
from cirq_shallow_shadows.observables._parsing import as_form, as_pauli_mps
from cirq_shallow_shadows.walks._light_cone import contract_cone
from cirq_shallow_shadows.walks._walk import CLASS_OF_LETTERS, PAIR
from tests import dense

norm = css.squared_shadow_norm


def contractions(observable, channel):
    return Contractions(
        as_pauli_mps(as_form(observable, wiring_of(channel.ensemble).positions)),
        spectrum_of(channel),
        math.inf,
    )


def assert_encloses(bounds, truth):
    assert bounds.lower * (1 - 1e-9) <= truth <= bounds.upper * (1 + 1e-9), (bounds, truth)


def test_reference_pair_probabilities(reference):
    for row in reference["pair_probabilities"]:
        channel = css.MeasurementChannel(dense.ensemble_of_row(row))
        letters = tuple(["IXZY".index(letter) for letter in pauli] for pauli in row["paulis"])
        values = [
            channel.pair_probability(*map(cirq.DensePauliString, row["paulis"])),
            np.ldexp(*contract_cone(spectrum_of(channel).walk(PAIR), CLASS_OF_LETTERS[letters])),
        ]
        np.testing.assert_allclose(values, row["tau"], rtol=1e-9, atol=1e-16)


@pytest.mark.parametrize(
    "index", [pytest.param(k, marks=[pytest.mark.slow] * (k == 26)) for k in range(40)]
)
def test_reference_norms_by_every_route(reference, index):
    row = reference["norms"][index]
    ensemble = dense.ensemble_of_row(row)
    ghz, channel = dense.ghz(ensemble.qubits), css.MeasurementChannel(ensemble)
    is_projector = row["observable"] == "ghz_projector"
    observable = css.Projector(ghz) if is_projector else dense.zzz_plus_x(ensemble.qubits)
    for options, key in (
        ({}, "worst_case"),
        ({"method": "exact"}, "worst_case"),
        ({"state": ghz}, "second_moment_on_ghz"),
        ({"method": "frobenius"}, "frobenius_bound"),
    ):
        bounds = norm(observable, ensemble, **options)
        assert (bounds.locally_scrambled, bounds.upper) == pytest.approx(
            (row["locally_scrambled"], row[key]), rel=1e-9
        )
        assert bounds.lower == bounds.upper or key == "frobenius_bound"
    assert_encloses(norm(observable, ensemble, method="triangle"), row["worst_case"])
    if not is_projector:
        bounds = _term_norms.enclosure(
            Moments(as_form(observable, wiring_of(ensemble).positions), spectrum_of(channel))
        )
        assert_encloses(bounds, row["worst_case"])
        assert bounds.upper <= 1.5 * row["worst_case"]
    elif row["depth"] <= 3:
        sums = contractions(observable, channel)
        assert sums.mean.value == pytest.approx(row["locally_scrambled"], rel=1e-9)
        for bounds in (
            sums.stabilizer_projector(),
            sums.in_state(KnownState(ghz, wiring_of(ensemble)).chain()),
        ):
            assert_encloses(bounds, row["worst_case"])
            assert bounds.upper == pytest.approx(row["worst_case"], rel=1e-6)
        if row["depth"] <= (1 if row["periodic"] else 2):
            assert sums.frobenius().upper == pytest.approx(row["frobenius_bound"], rel=1e-8)


@pytest.mark.parametrize("make", [css.GlobalClifford, lambda qubits: css.Brickwork(qubits, 1)])
def test_against_all_two_qubit_cliffords(random, make):
    ensemble = make(cirq.LineQubit.range(2))
    matrix, state = (dense.random_density_matrix(random, 2) - shift for shift in (0.1, 0))
    operator = dense.second_moment_operator(matrix, ensemble)
    observable = css.Hermitian(matrix, ensemble.qubits)
    assert norm(observable, ensemble).upper == pytest.approx(
        np.linalg.eigvalsh(operator)[-1], rel=1e-6
    )
    assert norm(observable, ensemble, state=state).lower == pytest.approx(
        np.trace(operator @ state).real, rel=1e-6
    )


@pytest.mark.parametrize("case", range(30))
def test_every_method_encloses_the_truth(random, case):
    ensemble = dense.random_ensemble(random, max_qubits=6, max_depth=3)
    qubits = ensemble.qubits
    noise = css.PauliNoise(two_qubit=0.05 * (ensemble.layers is not None), readout=0.04)
    channel = css.MeasurementChannel(ensemble, noise=noise if case % 2 else None)
    observable = dense.random_pauli_sum(random, qubits, 8) + random.normal()
    operator = dense.second_moment_by_pairs(observable, channel)
    worst, vector = np.linalg.eigvalsh(operator)[-1], dense.random_vector(random, len(qubits))
    for method in "auto", "exact", "triangle", "frobenius":
        bounds = norm(observable, ensemble, method=method, channel=channel)
        assert_encloses(bounds, worst)
        assert bounds.locally_scrambled == pytest.approx(np.trace(operator).real / len(operator))
        in_state = norm(observable, ensemble, method=method, channel=channel, state=vector)
        assert_encloses(in_state, np.vdot(vector, operator @ vector).real)
    moments = Moments(as_form(observable, wiring_of(ensemble).positions), spectrum_of(channel))
    assert_encloses(_term_norms.enclosure(moments), worst)
    assert np.linalg.eigvalsh(operator - np.linalg.matrix_power(observable.matrix(qubits), 2))[
        -1
    ] <= moments.excess_bound() * (1 + 1e-9)


@pytest.mark.parametrize("case", range(12))
def test_contractions_agree_with_pairs(random, case):
    size = 4 + case % 2
    qubits = cirq.LineQubit.range(size)
    ensemble = css.Brickwork(qubits, case % 3, periodic=False, gate=dense.GATES[case % 4 % 3])
    ensemble = css.GlobalClifford(qubits) if case >= 10 else ensemble
    noise = css.PauliNoise(two_qubit=0.03 * (case < 10), readout=0.02)
    channel = css.MeasurementChannel(ensemble, noise=noise if case % 4 < 3 else None)
    mps, state = dense.random_mps(random, size), dense.random_mps(random, size)
    observable = css.Projector(mps) if case % 2 else dense.random_mpo(random, size, 1)
    sums, chain = contractions(observable, channel), KnownState(state, wiring_of(ensemble)).chain()
    options = {"channel": channel}
    assert sums.frobenius().upper == pytest.approx(
        norm(observable, ensemble, method="frobenius", **options).upper, rel=1e-7
    )
    assert sums.in_state(chain).upper == pytest.approx(
        norm(observable, ensemble, state=state, **options).upper, rel=1e-7
    )
    assert sums.variances(chain, 7).repeated == pytest.approx(
        css.variance(observable, ensemble, state, repetitions=7, **options), rel=1e-7
    )
    for bounds in sums.triangle(), sums.automatic(None):
        assert_encloses(bounds, norm(observable, ensemble, **options).upper)


def test_closed_forms_of_huang_kueng_and_preskill(random):
    qubits = cirq.LineQubit.range(60)
    assert norm(cirq.DensePauliString("XYZ" * 20), css.Brickwork(qubits, 0)).lower == pytest.approx(
        3.0**60
    )
    assert norm(cirq.X(qubits[0]), css.GlobalClifford(qubits)).upper == pytest.approx(2.0**60 + 1)
    assert norm(
        css.Projector(dense.ghz(qubits)), css.GlobalClifford(qubits)
    ).upper == pytest.approx(3)
    assert norm(css.Projector(cirq.Circuit()), css.Brickwork(qubits, 0)).upper == pytest.approx(
        1.5**60
    )
    ensemble, state = css.GlobalClifford(qubits[:3]), dense.random_density_matrix(random, 3)
    matrix = dense.random_density_matrix(random, 3) - np.eye(8) / 8
    expected = 9 / 10 * np.trace((np.eye(8) + 2 * state) @ matrix @ matrix).real
    assert norm(css.Hermitian(matrix, qubits[:3]), ensemble, state=state).upper == pytest.approx(
        expected
    )
    for channel in None, css.MeasurementChannel(ensemble, noise=css.PauliNoise(readout=0.1)):
        code = css.Projector.from_stabilizers([cirq.Z(qubits[0]), cirq.Z(qubits[2])])
        terms = (1 + cirq.Z(qubits[0])) * (1 + cirq.Z(qubits[2])) / 4
        assert norm(code, ensemble, channel=channel).upper == pytest.approx(
            norm(terms, ensemble, channel=channel).upper
        )


def test_the_matrix_free_eigenvalue(random):
    qubits = cirq.LineQubit.range(10)
    channel = css.MeasurementChannel(css.Brickwork(qubits, 2))
    observable = dense.random_pauli_sum(random, qubits, 7)
    expected = np.linalg.eigvalsh(dense.second_moment_by_pairs(observable, channel))[-1]
    assert norm(observable, channel.ensemble, method="exact").upper == pytest.approx(
        expected, rel=1e-9
    )


def test_a_hamiltonian_of_a_hundred_qubits():
    qubits = cirq.LineQubit.range(100)
    ensemble, energy = css.Brickwork(qubits, 3), dense.zzz_plus_x(qubits)
    bounds = norm(energy, ensemble)
    assert (
        norm(energy, ensemble, state=dense.ghz(qubits)).upper
        < bounds.lower
        < bounds.upper
        < 2 * bounds.lower
    )


def test_a_large_stabilizer_projector_matches_simulation(random):
    qubits = cirq.LineQubit.range(12)
    ensemble, projector = css.Brickwork(qubits, 2), css.Projector(dense.cluster(qubits))
    bounds = norm(projector, ensemble)
    assert bounds.upper == pytest.approx(bounds.lower, rel=1e-8)
    shadow = css.simulate(dense.cluster(qubits), ensemble, num_circuits=300_000, seed=random)
    dense.assert_variance(css.snapshot_values(shadow, projector)[:, 0], bounds.upper - 1)


@pytest.mark.parametrize("repetitions", [1, 100])
@pytest.mark.parametrize("case", range(8))
def test_variance_matches_simulation(random, case, repetitions):
    ensemble = dense.random_ensemble(random, max_qubits=4, min_qubits=3)
    qubits = ensemble.qubits
    noise = (
        css.PauliNoise(two_qubit=0.08 * (ensemble.layers is not None), readout=0.06)
        if case % 2
        else None
    )
    channel = css.MeasurementChannel(ensemble, noise=noise)
    state = (
        dense.random_clifford(random, qubits)
        if case < 4
        else dense.random_vector(random, len(qubits))
    )
    observable = (
        css.Projector(state) if case % 4 < 2 else dense.random_pauli_sum(random, qubits, 40) + 3
    )
    shadow = css.simulate(
        state, ensemble, num_circuits=20_000, repetitions=repetitions, seed=random, noise=noise
    )
    values = css.snapshot_values(shadow, observable, channel=channel).mean(axis=1)
    dense.assert_variance(
        values, css.variance(observable, ensemble, state, repetitions=repetitions, channel=channel)
    )


def test_noise_damps_the_product_of_a_pair():
    a, b = cirq.LineQubit.range(2)
    channel = css.MeasurementChannel(css.Brickwork([a, b], 0), noise=css.PauliNoise(readout=0.1))
    bounds = norm(cirq.Z(a) - cirq.Z(b), channel.ensemble, state=cirq.Circuit(), channel=channel)
    assert bounds.upper == pytest.approx(7.375)


def test_the_analytic_bound(random):
    qubits = cirq.LineQubit.range(10)
    deep = css.Brickwork(qubits, 9)
    for observable in dense.zzz_plus_x(qubits), css.Projector(dense.ghz(qubits)):
        mean = norm(observable, deep, method="triangle").locally_scrambled
        assert mean < css.analytic_norm_bound(observable, deep) < math.inf
    wrapped, ring = (
        cirq.Z(qubits[0]) * cirq.Z(cirq.LineQubit(39)),
        css.Brickwork(cirq.LineQubit.range(40), 10),
    )
    x = 25 / 18 * 22 * 0.64**10
    assert css.analytic_norm_bound(2 * wrapped + 3, ring) == pytest.approx(
        9 + 4 * (2**22 + 1) * (1 + 0.64 * x / (1 - x))
    )
    for ensemble in (
        css.Brickwork(qubits, 3),
        css.Brickwork(qubits, 9, periodic=False),
        css.Brickwork(qubits, 9, gate=cirq.CZ),
    ):
        assert css.analytic_norm_bound(cirq.Z(qubits[0]), ensemble) == math.inf


def test_auto_never_fails_for_size(random, monkeypatch):
    monkeypatch.setenv("SHALLOW_SHADOWS_TIME_MINUTES", "0.02")
    qubits = cirq.LineQubit.range(60)
    observables = css.Projector(dense.ghz(qubits)), css.Projector(dense.random_mps(random, 60, 40))
    for observable in *observables, qtn.MPO_product_operator([np.diag([1.0, 0.2])] * 60):
        for depth in 5, 40:
            bounds = norm(observable, css.Brickwork(qubits, depth, periodic=False))
            # Each has the eigenvalue 1, and a second moment is at least the squared mean.
            assert 0 <= bounds.lower <= bounds.upper
            assert bounds.upper >= 1
            assert not bounds.upper < bounds.locally_scrambled
            assert bounds.method


def test_bounds_that_cross_are_an_error():
    with pytest.raises(ValueError, match=r"lower is 10\.0, above upper 2\.0"):
        css.NormBounds(1, 10, 2, "crossed")
    with pytest.raises(ValueError, match="cross"):
        css.NormBounds(1, 2.000001, 2, "crossed")
    for lower in 2 + 1e-11, np.float32(2.000001):
        assert css.NormBounds(1, lower, 2, "rounded").lower == 2


def test_only_sampled_bounds_need_the_second_version_of_json():
    for is_sampled, version in (False, 1), (True, 2):
        bounds = css.NormBounds(1, 2, 3, "a way", is_sampled)
        text = cirq.to_json(bounds)
        assert json.loads(text)["version"] == version
        assert ("is_sampled" in text) == is_sampled
        assert cirq.read_json(json_text=text, resolvers=[css.JSON_RESOLVER]) == bounds
        assert eval(repr(bounds), {"cirq_shallow_shadows": css}) == bounds


def test_bad_input():
    qubits = cirq.LineQubit.range(60)
    energy, ensemble = dense.zzz_plus_x(qubits), css.Brickwork(qubits, 3)
    with pytest.raises(ValueError, match="Unknown method"):
        norm(energy, ensemble, method="best")
    for observable, method in (energy, "exact"), (css.Projector(dense.ghz(qubits)), "frobenius"):
        with pytest.raises(ValueError, match=r'GiB.*method="auto"'):
            norm(observable, ensemble, method=method)


def test_auto_is_useful_for_a_stabilizer_state_given_as_an_mps():
    qubits = cirq.LineQubit.range(16)
    ensemble = css.Brickwork(qubits, 2)
    truth = norm(css.Projector(dense.ghz(qubits)), ensemble).upper
    bounds = norm(css.Projector(qtn.MPS_ghz_state(16)), ensemble)
    assert bounds.lower == pytest.approx(truth, rel=1e-3)
    # Absolute values lose a little to the MPS's gauge, where the trace loses a factor of 2^16.
    assert truth <= bounds.upper < 2**16 * bounds.locally_scrambled / 100


def test_auto_is_never_above_the_trace(random):
    ensemble = css.Brickwork(cirq.LineQubit.range(9), 1)
    bounds = norm(css.Projector(dense.random_vector(random, 9)), ensemble)
    assert bounds.upper <= 2**9 * bounds.locally_scrambled
