import cirq
import numpy as np
import pytest
import stim

import cirq_shallow_shadows as css
from tests import dense

Q = cirq.LineQubit.range(4)


def test_eigenvalues_against_density_matrices():
    """Averages every CZ brick on two qubits through Cirq's own Kraus operators."""
    a, b = Q[:2]
    singles = np.array(
        [t.to_unitary_matrix(endian="big") for t in stim.Tableau.iter_all(1, unsigned=True)],
        complex,
    )
    locals_ = np.array([np.kron(u, v) for u in singles for v in singles])
    unitaries = (locals_[:, None] @ cirq.unitary(cirq.CZ) @ locals_).reshape(-1, 4, 4)
    flips = np.kron(*([[1 - p, p], [p, 1 - p]] for p in (0.07, 0.2)))
    noise = css.PauliNoise(two_qubit={(b, a): 0.1}, readout={a: 0.07, b: 0.2})
    channel = css.MeasurementChannel(css.Brickwork([a, b], 1, gate=cirq.CZ), noise=noise)
    for pauli in cirq.X(a), cirq.Y(b), cirq.Z(a) * cirq.X(b):
        turned = unitaries @ pauli.matrix([a, b]) @ unitaries.conj().transpose(0, 2, 1)
        noisy = sum(
            k @ (np.eye(4) + turned) / 4 @ k.conj().T for k in cirq.kraus(cirq.depolarize(0.1, 2))
        )
        scores = (np.einsum("nii->ni", noisy) @ flips * np.einsum("nii->ni", turned)).sum(axis=1)
        assert channel.eigenvalue(pauli) == pytest.approx(scores.mean().real, rel=1e-6)


@pytest.mark.parametrize("case", range(20))
def test_every_route_with_a_noisy_channel(random, case):
    size = int(random.integers(3, 7))
    qubits = cirq.LineQubit.range(size)[::-1]
    ensemble = css.Brickwork(qubits, case % 4, periodic=size % 2 == 0, gate=dense.GATES[case % 3])
    noise = dense.random_noise(random, ensemble, 0.1, 0.1)
    table = dense.eigenvalues(
        ensemble, lambda pair: noise.two_qubit[tuple(sorted(pair))], noise.readout.get
    )
    channel, shadow = (
        css.MeasurementChannel(ensemble, noise=noise),
        dense.random_shadow(random, ensemble),
    )
    np.testing.assert_allclose(
        np.ravel(channel.mps().to_dense()), table[(slice(2),) * size].ravel()
    )
    paulis, circuit, mps = (
        dense.random_pauli_sum(random, qubits),
        dense.random_clifford(random, qubits),
        dense.random_mps(random, size),
    )
    for observable, matrix in (
        (paulis, paulis.matrix(qubits)),
        (css.Projector(circuit), dense.projector_on(dense.vector_of(circuit, qubits))),
        (css.Projector(mps), dense.projector_on(np.ravel(mps.to_dense()))),
    ):
        for options in {"channel": channel}, {"inverse": channel.inverse(1e-9)}:
            np.testing.assert_allclose(
                css.snapshot_values(shadow, observable, **options),
                dense.snapshot_values(shadow, matrix, table),
                atol=1e-5,
            )


@pytest.mark.parametrize("case", range(6))
def test_simulated_noise_has_the_channels_eigenvalues(random, case):
    ensemble = (
        css.GlobalClifford(Q)
        if case == 0
        else css.Brickwork(Q, case % 4, gate=dense.GATES[case % 3])
    )
    noise, vector = dense.random_noise(random, ensemble, 0.1, 0.1), dense.random_vector(random, 4)
    channel = css.MeasurementChannel(ensemble, noise=noise)
    shadow = css.simulate(
        vector, ensemble, num_circuits=20_000, repetitions=5, seed=random, noise=noise
    )
    paulis = dense.random_pauli_sum(random, Q)
    for method in "mean", "matched":
        dense.assert_consistent(
            css.estimate(shadow, paulis, channel=channel, method=method),
            np.vdot(vector, paulis.matrix(Q) @ vector).real,
        )
    dense.assert_consistent(css.fidelity(shadow, vector, channel=channel), 1)


def test_a_large_noisy_inverse(random, tmp_path):
    ensemble = css.Brickwork(cirq.LineQubit.range(50), 3)
    inverse = css.MeasurementChannel(
        ensemble, noise=dense.random_noise(random, ensemble, 0.02, 0.03)
    ).inverse()
    assert inverse.converged
    inverse.save(tmp_path / "inverse")
    assert css.InverseChannel.load(tmp_path / "inverse") == inverse


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"two_qubit": -0.1}, "between 0 and 1"),
        ({"readout": np.nan}, "between 0 and 1"),
        ({"readout": 0.5}, "erases"),
        ({"two_qubit": {(Q[0], Q[1]): 15 / 16}}, "erases"),
        ({"two_qubit": {(Q[0], Q[2]): 0.1}}, "foreign"),
        ({"two_qubit": {(Q[0], Q[1]): 0.1, (Q[1], Q[0]): 0.2}}, "two rates"),
        ({"readout": {cirq.LineQubit(9): 0.1}}, "foreign"),
    ],
)
def test_bad_noise(options, message):
    with pytest.raises(ValueError, match=message):
        css.MeasurementChannel(css.Brickwork(Q, 2), noise=css.PauliNoise(**options))
