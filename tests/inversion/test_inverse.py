import pathlib

import cirq
import numpy as np
import pytest

import cirq_shallow_shadows as css
from cirq_shallow_shadows.channel._channel import fit_of, spectrum_of
from cirq_shallow_shadows.inversion import _herald, _patterns, _sweeps
from cirq_shallow_shadows.inversion._inverse import fitted_inverse
from tests import dense

FIXTURE = pathlib.Path(__file__).parents[1] / "fixtures" / "inverse_v1.npz"


def channel_of(size, depth, **options):
    return css.MeasurementChannel(css.Brickwork(cirq.LineQubit.range(size), depth, **options))


def all_errors(inverse):
    """Returns t·v - 1 on all supports, through quimb's contraction of the two public MPSs."""
    return np.ravel(inverse.channel.mps().to_dense() * inverse.mps().to_dense()) - 1


@pytest.mark.parametrize("case", range(25))
def test_the_herald_tells_the_truth(random, case):
    ensemble = dense.random_ensemble(random, max_qubits=12, max_depth=5)
    tolerance = 10.0 ** -random.integers(2, 9)
    inverse = css.MeasurementChannel(ensemble).inverse(tolerance)
    errors = all_errors(inverse)
    assert inverse.converged
    assert np.abs(errors).max() <= tolerance
    assert inverse.max_error == pytest.approx(np.abs(errors).max(), abs=1e-12)
    assert inverse.cost == pytest.approx(np.linalg.norm(errors), abs=1e-11)
    assert inverse.history[-1] == inverse.cost


@pytest.mark.parametrize("depth", [0, 1, None])
def test_closed_forms_are_exact(depth):
    qubits = cirq.LineQubit.range(101)
    ensemble = css.GlobalClifford(qubits) if depth is None else css.Brickwork(qubits, depth)
    inverse = css.MeasurementChannel(ensemble).inverse(1e-30)
    expected = {0: 3.0**101, 1: 3 * 5.0**50, None: 2.0**101 + 1}[depth]
    assert inverse.eigenvalue(cirq.DensePauliString("Y" * 101)) == pytest.approx(
        expected, rel=1e-13
    )
    assert inverse.eigenvalue(cirq.PauliString()) == 1
    assert (inverse.converged, inverse.max_error, inverse.cost) == (True, 0, 0)


def test_the_papers_case():
    inverse = channel_of(10, 3).inverse(1e-7, max_bond=3)
    assert np.abs(all_errors(inverse)).max() <= 1e-7
    assert max(inverse.mps().bond_size(k, (k + 1) % 10) for k in range(1, 10, 2)) == 3
    assert inverse.history[0] > 1e4 * inverse.history[-1]


@pytest.mark.parametrize("periodic", [True, False])
def test_growing_the_bond_lets_sweeps_go_further(random, periodic):
    target = _patterns.SymbolChain.of(spectrum_of(channel_of(10, 3, periodic=periodic)).mps())
    probes = _patterns.TrialPatterns.of(target, _patterns.all_patterns(target.sizes))
    inverse = [
        tensor[:, :2, :2]
        for tensor in fit_of(channel_of(10, 3, periodic=periodic).inverse(0.9, max_bond=2)).steps[
            -1
        ]
    ]
    costs = []
    for bond in 2, 4:
        inverse = _sweeps.grown(inverse, bond, random)
        for _ in range(60):
            inverse, cost = _sweeps.sweep(target, inverse, probes)
        costs.append(cost)
        assert cost == pytest.approx(
            np.square(target.all_errors(inverse)).sum(), rel=1e-4, abs=1e-20
        )
    assert costs[1] < costs[0] / 30


@pytest.mark.parametrize(
    ("periodic", "tolerance"), [(False, 1e-8), (True, 1e-2), (True, 1e-3), (True, 1e-9)]
)
def test_large_systems_herald_agrees_with_listing(random, periodic, tolerance, monkeypatch):
    inverse = channel_of(36, 3, periodic=periodic).inverse(tolerance)
    cost = inverse.cost
    monkeypatch.setattr(_herald, "LISTABLE", 0)
    arguments = fit_of(inverse).target, fit_of(inverse).steps[-1]
    # The last case is sampled: 20,000 supports give the cost to about 1%.
    assert _herald.cost_of(*arguments) == pytest.approx(
        cost, rel=0.04 if tolerance == 1e-9 else 1e-3
    )
    assert 0.7 < _herald.largest_error(*arguments, random) / inverse.max_error < 1.001


@pytest.mark.parametrize("gate", dense.GATES)
@pytest.mark.parametrize("periodic", [True, False])
def test_sixty_qubits(random, gate, periodic):
    channel = channel_of(60, 3, periodic=periodic, gate=gate)
    inverse = channel.inverse()
    for density in np.linspace(0, 1, 30):
        pauli = cirq.DensePauliString((random.random(60) < density).astype(int))
        assert (
            abs(channel.eigenvalue(pauli) * inverse.eigenvalue(pauli) - 1)
            <= inverse.max_error
            <= 1e-3
        )


def test_a_missed_tolerance_warns_every_time_and_returns_the_best():
    for _ in range(2):
        with pytest.warns(css.UnreliableEstimateWarning, match="did not converge"):
            inverse = channel_of(12, 3).inverse(1e-6, max_bond=1)
    assert not inverse.converged
    assert inverse.max_error == pytest.approx(np.abs(all_errors(inverse)).max())


def test_a_fit_is_reused_and_reproducible():
    first = channel_of(50, 3).inverse(seed=3)
    assert channel_of(50, 3).inverse(seed=np.int64(3)) is first
    fitted_inverse.cache_clear()
    assert channel_of(50, 3).inverse(seed=3) == first != channel_of(50, 3).inverse(seed=4)


def test_files(tmp_path):
    inverse = channel_of(13, 3, periodic=False, gate=cirq.CZ).inverse()
    inverse.save(tmp_path / "inverse")
    loaded = css.InverseChannel.load(tmp_path / "inverse")
    assert loaded == inverse
    assert (loaded.history, loaded.max_error, loaded.converged) == (
        inverse.history,
        inverse.max_error,
        True,
    )
    with pytest.raises(ValueError, match="not a shadow file"):
        css.Shadow.load(tmp_path / "inverse")
    stored = css.InverseChannel.load(FIXTURE)
    assert stored.channel == channel_of(8, 2)
    assert np.abs(all_errors(stored)).max() == pytest.approx(stored.max_error)


@pytest.mark.parametrize("case", range(16))
def test_apply(random, case):
    ensemble = dense.random_ensemble(random, max_qubits=6, min_qubits=3, max_depth=3)
    qubits, size = ensemble.qubits, len(ensemble.qubits)
    channel, table = css.MeasurementChannel(ensemble), dense.eigenvalues(ensemble)
    inverse, shadow = channel.inverse(1e-9), dense.random_shadow(random, ensemble)
    paulis, small = dense.random_pauli_sum(random, qubits), dense.random_density_matrix(random, 2)
    np.testing.assert_allclose(
        channel.apply(paulis).matrix(qubits),
        dense.inverted(paulis.matrix(qubits), 1 / table),
        atol=1e-12,
    )
    mpo, mps = dense.random_mpo(random, size, cyclic=case % 2), dense.random_mps(random, size)
    for observable, matrix in (
        (mpo, mpo.to_dense()),
        (css.Projector(mps), dense.projector_on(np.ravel(mps.to_dense()))),
        (css.Hermitian(small, [qubits[2], qubits[0]]), dense.embedded(small, [2, 0], size)),
        (
            css.Projector(shadow.snapshot(0)),
            dense.projector_on(dense.snapshot_vectors(shadow)[0, 0]),
        ),
    ):
        np.testing.assert_allclose(
            channel.apply(observable).to_dense(), dense.inverted(matrix, 1 / table), atol=1e-12
        )
    np.testing.assert_allclose(
        inverse.apply(observable).to_dense(), dense.inverted(matrix, table), atol=1e-6
    )


@pytest.mark.parametrize("options", [{"tolerance": 0}, {"tolerance": np.nan}, {"max_bond": 0}])
def test_bad_options(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        channel_of(4, 2).inverse(**options)
