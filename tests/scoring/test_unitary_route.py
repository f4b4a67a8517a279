"""Scores on local unitaries, against the product of 3·U†|b⟩⟨b|U - 1 over the qubits."""

import functools

import cirq
import numpy as np
import pytest

import cirq_shallow_shadows as css
from cirq_shallow_shadows.scoring import _unitary_route
from tests import dense

Q = cirq.LineQubit.range(4)


def snapshots(unitaries, bits, damping=1.0):
    """Returns each shot's estimate of the state, shape (circuits, repetitions, 2^n, 2^n)."""

    def one(unitary, bit):
        traceless = dense.projector_on(unitary[bit].conj()) - np.eye(2) / 2
        return np.eye(2) / 2 + 3 / damping * traceless

    return np.array(
        [[cirq.kron(*map(one, own, shot)) for shot in shots] for own, shots in zip(unitaries, bits)]
    )


def measured(random, matrix, count, repetitions):
    """Returns a shadow of a density matrix after Haar-random rotations."""
    size = len(matrix).bit_length() - 1
    unitaries, outcomes = dense.haar_unitaries(random, count, size), []
    for own in unitaries:
        whole = functools.reduce(np.kron, own)
        chances = np.einsum("ij,jk,ik->i", whole, matrix, whole.conj()).real
        outcomes.append(random.choice(len(matrix), repetitions, p=chances / chances.sum()))
    bits = np.array(outcomes)[..., None] >> np.arange(size)[::-1] & 1
    return css.Shadow.from_local_unitaries(unitaries, bits)


def observables(random):
    vector, pair = dense.random_vector(random, 4), dense.random_vector(random, 2)
    terms, clifford = dense.random_pauli_sum(random, Q) + 2, dense.random_clifford(random, Q)
    matrix, mpo = dense.random_density_matrix(random, 3), dense.random_mpo(random, 4, cyclic=True)
    parts = [cirq.ProjectorString({Q[1]: 1, Q[3]: 0}, 2), cirq.ProjectorString({Q[0]: 1}, -0.5)]
    strings = cirq.ProjectorSum.from_projector_strings(parts)
    return [
        (terms, terms.matrix(Q)),
        (3 * cirq.PauliString(), 3 * np.eye(16)),
        (strings, strings.matrix(Q).toarray()),
        (css.Hermitian(matrix, [Q[3], Q[0], Q[2]]), dense.embedded(matrix, [3, 0, 2], 4)),
        (css.Hermitian(np.eye(2), Q[:1]), np.eye(16)),
        (css.Projector(vector), dense.projector_on(vector)),
        (css.Projector(pair, [Q[2], Q[0]]), dense.embedded(dense.projector_on(pair), [2, 0], 4)),
        (css.Projector(clifford), dense.projector_on(dense.vector_of(clifford, Q))),
        (mpo, mpo.to_dense()),
    ]


@pytest.fixture(params=["by size", "tables", "chains"])
def each_way(request, monkeypatch):
    if request.param == "tables":
        monkeypatch.setattr(_unitary_route, "_LARGEST_QUICK_BOND", 0)
    elif request.param == "chains":
        monkeypatch.setattr(_unitary_route, "_SMALL_TABLE", 0)


@pytest.mark.parametrize("flip", [0, 0.1])
def test_every_form_shot_by_shot(random, each_way, flip):
    unitaries, bits = dense.haar_unitaries(random, 5, 4), random.integers(2, size=(5, 3, 4))
    shadow = css.Shadow.from_local_unitaries(unitaries, bits)
    channel = css.MeasurementChannel(shadow.ensemble, noise=css.PauliNoise(readout=flip))
    states = snapshots(unitaries, bits, 1 - 2 * flip)
    for observable, matrix in observables(random):
        expected = np.einsum("crij,ji->cr", states, matrix).real
        found = css.snapshot_values(shadow, observable, channel=channel)
        np.testing.assert_allclose(found, expected, atol=1e-9)


def test_estimates_are_right_within_their_errors(random, each_way):
    target = dense.random_vector(random, 4)
    ghz = dense.vector_of(dense.ghz(Q), Q)
    for state, vector in (target, target), (dense.ghz(Q), ghz):
        matrix = 0.8 * dense.projector_on(vector) + 0.2 * np.eye(16) / 16
        shadow = measured(random, matrix, 400, 200)
        mean, matched = (css.fidelity(shadow, state, method=m) for m in ("mean", "matched"))
        for estimate in mean, matched:
            dense.assert_consistent(estimate, 0.8 + 0.2 / 16)
        assert matched.stderr < mean.stderr / 2
    dense.assert_consistent(css.estimate(shadow, cirq.Z(Q[0]) * cirq.Z(Q[3])), 0.8)
    assert css.estimate(shadow, 3 * cirq.PauliString()) == css.Estimate(3, 0)


def test_the_published_ions_give_the_reference_fidelities(data_folder):
    ions = np.load(data_folder / "ions.npz")
    for outcomes, state, expected in zip(
        ions["outcomes"], ions["ideal_states"], ions["fidelities"]
    ):
        bits = outcomes[..., None] >> np.arange(10)[::-1] & 1
        values = css.snapshot_values(
            css.Shadow.from_local_unitaries(ions["unitaries"], bits), css.Projector(state)
        )
        means = values.mean(axis=1)
        assert (means.mean(), means.std(ddof=1) / 500**0.5) == pytest.approx(expected, abs=1e-9)
