import warnings

import cirq
import numpy as np
import pytest
import quimb.tensor as qtn

import cirq_shallow_shadows as css
from cirq_shallow_shadows.channel._channel import spectrum_of
from cirq_shallow_shadows.ensembles._ensemble import wiring_of
from cirq_shallow_shadows.inversion import _inverse
from cirq_shallow_shadows.observables._parsing import as_form
from cirq_shallow_shadows.scoring._mps_route import mps_scores
from cirq_shallow_shadows.scoring._scores import Job
from tests import dense

quiet = pytest.mark.filterwarnings("ignore::cirq_shallow_shadows.UnreliableEstimateWarning")


def mps_of(circuit, qubits):
    runner = qtn.CircuitMPS(len(qubits))
    for operation in circuit.all_operations():
        runner.apply_gate_raw(cirq.unitary(operation), [qubits.index(q) for q in operation.qubits])
    return runner.psi


def shallow_circuit(qubits):
    turns = [cirq.ry(0.3 + 0.1 * k)(qubit) for k, qubit in enumerate(qubits)]
    return cirq.Circuit(turns, map(cirq.CZ**0.7, qubits, qubits[1:]), cirq.rx(0.4).on_each(qubits))


@pytest.mark.parametrize("case", range(36))
def test_random_states_and_operators(random, case):
    ensemble = dense.random_ensemble(random, max_qubits=8, min_qubits=3)
    size, cyclic = len(ensemble.qubits), bool(case % 2)
    shadow = dense.random_shadow(random, ensemble, 4, 1 + case % 4)
    inverse = css.MeasurementChannel(ensemble).inverse(1e-9)
    mps, mpo = (
        dense.random_mps(random, size, 2, cyclic),
        dense.random_mpo(random, size, 2, cyclic, case % 3 == 0),
    )
    mpo.exponent = 0.5
    for observable, matrix in (
        (css.Projector(mps), dense.projector_on(np.ravel(mps.to_dense()))),
        (mpo, mpo.to_dense()),
    ):
        expected = dense.snapshot_values(shadow, matrix)
        for options in {}, {"inverse": inverse}:
            np.testing.assert_allclose(
                css.snapshot_values(shadow, observable, **options), expected, atol=1e-6
            )


def test_an_mps_on_a_shuffled_subset(random):
    ensemble = css.Brickwork(cirq.LineQubit.range(7), 2, periodic=False)
    shadow, inverse = (
        dense.random_shadow(random, ensemble),
        css.MeasurementChannel(ensemble).inverse(1e-9),
    )
    mps = dense.random_mps(random, 4)
    for positions in [5, 1, 6, 2], [6, 4, 3, 0]:
        matrix = dense.embedded(dense.projector_on(np.ravel(mps.to_dense())), positions, 7)
        projector = css.Projector(mps, [ensemble.qubits[k] for k in positions])
        np.testing.assert_allclose(
            css.snapshot_values(shadow, projector, inverse=inverse),
            dense.snapshot_values(shadow, matrix),
            atol=1e-6,
        )


@pytest.mark.parametrize("depth", [0, 3, None])
def test_the_vector_route_equals_the_table(random, depth):
    qubits = cirq.LineQubit.range(11)[::-1]
    ensemble = (
        css.GlobalClifford(qubits)
        if depth is None
        else css.Brickwork(qubits, depth, periodic=False)
    )
    shadow, vector = dense.random_shadow(random, ensemble, 3, 13), dense.random_vector(random, 11)
    np.testing.assert_allclose(
        css.snapshot_values(shadow, css.Projector(vector)),
        css.snapshot_values(shadow, css.Hermitian(dense.projector_on(vector), qubits)),
        atol=1e-9,
    )


@pytest.mark.parametrize("prepare", [dense.ghz, dense.cluster])
@pytest.mark.parametrize(("size", "depth", "periodic"), [(24, 3, True), (35, 4, False)])
def test_it_matches_the_stabilizer_route(random, prepare, size, depth, periodic):
    qubits = cirq.LineQubit.range(size)
    circuit = prepare(qubits) + cirq.Circuit(cirq.S(qubits[3]), cirq.X(qubits[8]))
    ensemble = css.Brickwork(qubits, depth, periodic=periodic)
    shadow = css.simulate(circuit, ensemble, num_circuits=30, seed=random)
    inverse = css.MeasurementChannel(ensemble).inverse(1e-6)
    expected = css.snapshot_values(shadow, css.Projector(circuit))
    for state in circuit, mps_of(circuit, qubits):
        values = css.snapshot_values(shadow, css.Projector(state), inverse=inverse)
        np.testing.assert_allclose(values, expected, rtol=1e-6, atol=1e-12)


@quiet
def test_subgroups_too_large_to_list_are_taken_over(random):
    qubits = cirq.LineQubit.range(100)
    shadow = css.simulate(
        dense.ghz(qubits), css.Brickwork(qubits, 2), num_circuits=100, seed=random
    )
    assert 0 < css.fidelity(shadow, dense.ghz(qubits)).bias_bound < 1e-3


@quiet
@pytest.mark.parametrize("by_contraction", [False, True])
@pytest.mark.parametrize(("periodic", "max_bond"), [(True, 1), (True, 2), (False, 2)])
def test_the_bias_of_a_poor_inverse_stays_below_its_bound(
    random, periodic, max_bond, by_contraction, monkeypatch
):
    qubits = cirq.LineQubit.range(8)
    ensemble = css.Brickwork(qubits, 3, periodic=periodic)
    inverse = css.MeasurementChannel(ensemble).inverse(0.3, max_bond=max_bond)
    if by_contraction:
        monkeypatch.setattr(_inverse, "LISTABLE", 0)
    by_letter = inverse.mps().to_dense().reshape((2,) * 8)[np.ix_(*[[0, 1, 1, 1]] * 8)]
    errors = dense.eigenvalues(ensemble) * np.asarray(by_letter) - 1
    shadow, mps = dense.random_shadow(random, ensemble), dense.random_mps(random, 8)
    mpo, ising = dense.random_mpo(random, 8, cyclic=True), qtn.MPO_ham_ising(8, 4, 2)
    paulis = dense.zzz_plus_x(qubits)
    for observable, matrix in (
        (css.Projector(mps), dense.projector_on(np.ravel(mps.to_dense()))),
        (
            css.Projector(dense.ghz(qubits)),
            dense.projector_on(dense.vector_of(dense.ghz(qubits), qubits)),
        ),
        (mpo, mpo.to_dense()),
        (ising, ising.to_dense()),
        (paulis, paulis.matrix(qubits)),
    ):
        excess = dense.matrix_of(dense.pauli_coefficients(matrix) * errors)
        worst = np.abs(np.linalg.eigvalsh(excess)).max()
        estimate = css.estimate(shadow, observable, inverse=inverse)
        assert worst <= estimate.bias_bound <= 1.001 * np.linalg.norm(excess)
        assert np.ptp(estimate.interval()) > 2 * (estimate.bias_bound + estimate.stderr)


def test_a_bias_that_rivals_the_error_bar_warns(random):
    qubits = cirq.LineQubit.range(8)
    shadow = css.simulate(
        dense.ghz(qubits), css.Brickwork(qubits, 3), num_circuits=5000, seed=random
    )
    inverse = css.MeasurementChannel(shadow.ensemble).inverse(50, max_bond=1)
    with pytest.warns(css.UnreliableEstimateWarning, match="bias bound"):
        css.fidelity(shadow, dense.ghz(qubits), inverse=inverse)


def test_a_hamiltonian_of_forty_sites(random):
    qubits = cirq.LineQubit.range(40)
    mpo = qtn.MPO_ham_heis(40, j=4, bz=2, cyclic=True)
    pairs = zip(qubits, qubits[1:] + qubits[:1])
    paulis = sum(sum(p(a) * p(b) for p in (cirq.X, cirq.Y, cirq.Z)) - cirq.Z(a) for a, b in pairs)
    shadow = css.simulate(cirq.Circuit(), css.Brickwork(qubits, 2), num_circuits=300, seed=random)
    exact = css.estimate(shadow, paulis)
    (direct,) = css.estimate_many(shadow, mpo)
    assert (direct.value, direct.bias_bound) == (pytest.approx(exact.value), 0)
    fitted = css.estimate(shadow, mpo, inverse=css.MeasurementChannel(shadow.ensemble).inverse())
    assert fitted.value == pytest.approx(exact.value, abs=0.05)
    assert 0 < fitted.bias_bound < 0.05


def test_a_projector_added_to_the_identity_is_not_lost(random):
    qubits = cirq.LineQubit.range(120)
    ensemble = css.Brickwork(qubits, 0)
    shadow = css.simulate(cirq.Circuit(), ensemble, num_circuits=5, seed=random)
    zeros = qtn.MPO_product_operator([np.diag([1.0, 0])] * 120)
    expected = css.snapshot_values(shadow, css.Projector(cirq.Circuit()))
    values = css.snapshot_values(shadow, zeros + 1e-12 * qtn.MPO_identity(120))
    np.testing.assert_allclose(values, expected + 1e-12, rtol=1e-9)


@pytest.mark.parametrize("periodic", [True, False])
def test_a_shallow_circuit_of_fifty_qubits(random, periodic):
    qubits = cirq.LineQubit.range(50)
    circuit = shallow_circuit(qubits)
    shadow = css.simulate(
        circuit, css.Brickwork(qubits, 2, periodic=periodic), num_circuits=4000, seed=random
    )
    mps = mps_of(circuit, qubits)
    for site in 0, 24, 49:
        for pauli in cirq.X, cirq.Y, cirq.Z:
            exact = (mps.H @ mps.gate(cirq.unitary(pauli), site)).real
            dense.assert_consistent(
                css.estimate(shadow, pauli(qubits[site]), method="matched"), exact
            )
    np.testing.assert_allclose(
        *(css.snapshot_values(shadow[:20], css.Projector(s)) for s in (circuit, mps)),
        rtol=1e-6,
        atol=1e-12,
    )
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        estimate = css.fidelity(shadow[:300], circuit)
    assert any("heavy-tailed" in str(w.message) for w in caught) or estimate.stderr > 0.25


def test_fidelity_at_twenty_qubits(random):
    mps = dense.random_mps(random, 20)
    ensemble = css.Brickwork(cirq.LineQubit.range(20), 5, periodic=False)
    estimate = css.fidelity(css.simulate(mps, ensemble, num_circuits=3000, seed=random), mps)
    dense.assert_consistent(estimate, 1)
    assert 0 < estimate.bias_bound < 1e-3


def test_bad_input(random):
    qubits = cirq.LineQubit.range(40)
    shadow = dense.random_shadow(random, css.Brickwork(qubits, 2))
    broken = dense.random_mps(random, 40)
    broken[3].modify(apply=lambda data: data * np.nan)
    other = css.MeasurementChannel(css.Brickwork(qubits, 1)).inverse()
    deep = dense.random_shadow(random, css.Brickwork(qubits, 30))
    for call, message in (
        (lambda: css.estimate(shadow, cirq.X(qubits[0]), inverse=other), "another ensemble"),
        (lambda: css.fidelity(shadow, dense.random_mps(random, 39)), "wrong length"),
        (lambda: css.estimate(shadow, qtn.MPO_identity(41)), "wrong length"),
        (lambda: css.estimate(shadow, qtn.MPO_identity(40, phys_dim=3)), "physical dimension"),
        (
            lambda: css.fidelity(shadow, qtn.MPS_rand_state(40, 2, phys_dim=3, seed=0)),
            "physical dimension",
        ),
        (lambda: css.estimate(shadow, qtn.MPO_rand(40, 2, seed=0)), "not Hermitian"),
        (lambda: css.fidelity(shadow, 1.01 * dense.random_mps(random, 40)), "not normalised"),
        (lambda: css.fidelity(shadow, broken), "NaN"),
        (lambda: css.fidelity(shadow, cirq.Circuit(cirq.T(cirq.NamedQubit("a")))), "outside"),
        (lambda: css.fidelity(shadow, dense.random_mps(random, 40, 64)), "bond 64.*GiB"),
        (lambda: css.fidelity(deep, dense.random_mps(random, 40)), "GiB"),
    ):
        with pytest.raises(ValueError, match=message):
            call()


@pytest.mark.parametrize(("bond", "periodic"), [(4, False), (3, True)])
def test_bonds_that_take_matrix_products(random, bond, periodic):
    qubits = cirq.LineQubit.range(8)
    ensemble = css.Brickwork(qubits, 4, periodic=periodic, gate=cirq.ISWAP)
    shadow, mps = dense.random_shadow(random, ensemble, 3, 2), dense.random_mps(random, 8, bond)
    inverse = css.MeasurementChannel(ensemble).inverse(1e-9)
    np.testing.assert_allclose(
        css.snapshot_values(shadow, css.Projector(mps), inverse=inverse),
        dense.snapshot_values(shadow, dense.projector_on(np.ravel(mps.to_dense()))),
        atol=1e-6,
    )


@pytest.mark.parametrize("noise", [None, css.PauliNoise(two_qubit=0.05, readout=0.02)])
@pytest.mark.parametrize("size", [4, 6])
def test_the_coverage_is_a_circuits_expected_score_on_the_target(random, size, noise):
    qubits = cirq.LineQubit.range(6)
    ensemble, mps = css.Brickwork(qubits, 3), dense.random_mps(random, size)
    settings, outcomes = ensemble.sample(4, seed=random), np.indices((2,) * 6).reshape(6, -1).T
    shadow = css.Shadow(settings, np.tile(outcomes, (4, 1, 1)))
    matrix = dense.embedded(dense.projector_on(np.ravel(mps.to_dense())), list(range(size)), 6)
    unitaries = [settings.circuit(i).unitary(qubits) for i in range(4)]
    chances = [np.diag(u @ matrix @ u.conj().T).real / 2 ** (6 - size) for u in unitaries]
    expected = (dense.snapshot_values(shadow, matrix) * chances).sum(axis=1)
    operator = as_form(css.Projector(mps, qubits[:size]), wiring_of(ensemble).positions).pauli_mps()
    spectrum = spectrum_of(css.MeasurementChannel(ensemble, noise=noise))
    (control,) = mps_scores(
        Job(shadow, spectrum, needs_control=True), operator, (6 - size) / 2
    ).controls
    np.testing.assert_allclose(control.values, expected, rtol=1e-3)
