"""Every exact route against ⟨b|U M⁻¹(O) U†|b⟩, snapshot by snapshot."""

import functools

import cirq
import numpy as np
import pytest
import stim

import cirq_shallow_shadows as css
from cirq_shallow_shadows.scoring import _choice
from tests import dense


def assert_matches_dense(shadow, observable, matrix):
    expected = dense.snapshot_values(shadow, matrix)
    np.testing.assert_allclose(css.snapshot_values(shadow, observable), expected, atol=1e-9)


@pytest.mark.parametrize("case", range(40))
def test_pauli_sums(random, case):
    ensemble = dense.random_ensemble(random)
    shadow = dense.random_shadow(random, ensemble, 12, [1, 2, 67][case % 3])
    observable = dense.random_pauli_sum(random, ensemble.qubits, 30)
    assert_matches_dense(shadow, observable, observable.matrix(ensemble.qubits))


@pytest.mark.parametrize("case", range(30))
def test_hermitian_matrices_on_any_subset(random, case):
    ensemble = dense.random_ensemble(random, max_qubits=6, min_qubits=3)
    size = len(ensemble.qubits)
    positions = random.permutation(size)[: random.integers(size - 2, size + 1)].tolist()
    matrix = dense.random_density_matrix(random, len(positions)) - 0.1
    shadow = dense.random_shadow(random, ensemble, 6, [1, 9][case % 2])
    observable = css.Hermitian(matrix, [ensemble.qubits[k] for k in positions])
    assert_matches_dense(shadow, observable, dense.embedded(matrix, positions, size))


@pytest.mark.parametrize("case", range(40))
def test_stabilizer_states_and_codes(random, case, monkeypatch):
    if not case % 2:  # Makes the sweep, which is exact up to depth 1, the quicker route.
        monkeypatch.setattr(_choice._costs, "FEW_MEMBERS", 0)
        monkeypatch.setattr(_choice._costs, "listing_seconds", lambda *_: 1.0)
    ensemble = dense.random_ensemble(random, max_qubits=6, max_depth=4 if case % 2 else 1)
    qubits = ensemble.qubits
    circuit = dense.random_clifford(random, qubits)
    shadow = dense.random_shadow(random, ensemble, 10, [1, 2, 9][case % 3])
    assert_matches_dense(
        shadow, css.Projector(circuit), dense.projector_on(dense.vector_of(circuit, qubits))
    )
    generators = [cirq.Z(q).after(circuit) for q in qubits[: random.integers(1, len(qubits) + 1)]]
    halves = [(np.eye(2 ** len(qubits)) + g.matrix(qubits)) / 2 for g in generators]
    assert_matches_dense(
        shadow, css.Projector.from_stabilizers(generators), functools.reduce(np.matmul, halves)
    )


@pytest.mark.parametrize("case", range(10))
def test_projectors_on_vectors_and_subsets(random, case):
    ensemble = dense.random_ensemble(random, max_qubits=6, min_qubits=4)
    size = len(ensemble.qubits)
    positions = random.permutation(size)[: size - case % 2].tolist()
    subset = [ensemble.qubits[k] for k in positions]
    circuit = dense.random_clifford(random, subset[1:])
    shadow = dense.random_shadow(random, ensemble)
    for state in circuit, circuit + cirq.Circuit(cirq.ry(0.4)(subset[1])):
        vector = dense.vector_of(state, subset)
        matrix = dense.embedded(dense.projector_on(vector), positions, size)
        assert_matches_dense(shadow, css.Projector(state, subset), matrix)
        assert_matches_dense(shadow, css.Projector(vector, subset), matrix)


def test_every_spelling_of_a_pauli(random):
    a, b, c = qubits = [cirq.NamedQubit(name) for name in "zxy"]
    shadow = dense.random_shadow(random, css.Brickwork(qubits, 1), 60)
    string = -cirq.Y(a) * cirq.Z(c)
    for spelling in (
        string,
        string.mutable_copy(),
        cirq.PauliSum.wrap(string),
        cirq.DensePauliString("YIZ", coefficient=-1),
        cirq.MutableDensePauliString("YIZ", coefficient=-1),
        stim.PauliString("-Y_Z"),
    ):
        assert_matches_dense(shadow, spelling, string.matrix(qubits))
    assert_matches_dense(shadow, cirq.I(b), np.eye(8))
    assert_matches_dense(shadow, cirq.X(b).with_tags("tag"), cirq.X(b).matrix(qubits))
    assert_matches_dense(shadow, cirq.PauliSum(), np.zeros((8, 8)))


def test_projector_strings_and_sums(random):
    a, b, c = qubits = cirq.LineQubit.range(3)[::-1]
    shadow = dense.random_shadow(random, css.Brickwork(qubits, 2, periodic=False), 30)
    first = cirq.ProjectorString({c: 1, a: 0}, coefficient=-2)
    assert_matches_dense(shadow, first, first.matrix(qubits).toarray())
    others = [cirq.ProjectorString({b: 1}, 0.5), cirq.ProjectorString({}, 3)]
    total = cirq.ProjectorSum.from_projector_strings([first, *others])
    assert_matches_dense(shadow, total, total.matrix(qubits).toarray())


@pytest.mark.parametrize("depth", [0, 1, 3])
def test_terms_past_one_word_of_qubits_and_of_circuits(random, depth):
    qubits = cirq.LineQubit.range(70)
    ensemble = css.Brickwork(qubits, depth)
    shadow = dense.random_shadow(random, ensemble, 150, 1)
    channel = css.MeasurementChannel(ensemble)
    for text in ("X0*Y69", "Y31*Z32", "Z63*X64"):
        pauli = -stim.PauliString(text) * stim.PauliString(70)
        expected = dense.stim_expectations(shadow, pauli) / channel.eigenvalue(pauli)
        np.testing.assert_allclose(css.snapshot_values(shadow, pauli), expected)


@pytest.mark.parametrize("depth", [0, 1, 2, None])
def test_a_code_across_words_equals_its_pauli_terms(random, depth):
    qubits = cirq.LineQubit.range(70)
    ensemble = css.GlobalClifford(qubits) if depth is None else css.Brickwork(qubits, depth)
    pairs = [(0, 69), (31, 32), (63, 64)]
    generators = [-p(qubits[i]) * p(qubits[j]) for i, j in pairs for p in (cirq.Y, cirq.Z)]
    product = functools.reduce(lambda x, y: x * y, [(1 + g) / 2 for g in generators])
    shadow = dense.random_shadow(random, ensemble, 200)
    np.testing.assert_allclose(
        css.snapshot_values(shadow, css.Projector.from_stabilizers(generators)),
        css.snapshot_values(shadow, product),
        atol=1e-9,
    )


@pytest.mark.parametrize("size", [100, 400])
def test_depth_zero_fidelity_needs_no_listing(random, size):
    """The GHZ projector has four product terms, and at depth 0 so has each snapshot's value."""
    qubits = cirq.LineQubit.range(size)
    bases = random.integers(3, size=(20, size))
    bits = np.where(bases == 2, 0, random.integers(2, size=bases.shape))
    shadow = css.Shadow.from_pauli_measurements(bases, bits)
    local = (np.eye(2) + 3 * (1 - 2 * bits)[..., None, None] * dense.PAULIS[bases + 1]) / 2
    expected = local.prod(axis=1).sum(axis=(1, 2)).real / 2
    np.testing.assert_allclose(
        css.snapshot_values(shadow, css.Projector(dense.ghz(qubits)))[:, 0], expected, rtol=1e-9
    )
