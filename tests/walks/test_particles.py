"""The particle filter against exact eigenvalues, on the paths of real drawn circuits."""

import cirq
import networkx as nx
import numpy as np
import pytest

import cirq_shallow_shadows as css
from cirq_shallow_shadows.channel._channel import spectrum_of
from cirq_shallow_shadows.cliffords._paulis import unpack
from cirq_shallow_shadows.ensembles._ensemble import gates_of
from cirq_shallow_shadows.ensembles._paths import paths_of
from cirq_shallow_shadows.walks import _particles
from tests import dense

every_brick = pytest.mark.parametrize("gate", [None, cirq.CZ, cirq.ISWAP], ids=str)


def ensemble_of(shape, depth, gate):
    if isinstance(shape, tuple):
        return css.LayeredEnsemble.from_graph(nx.grid_2d_graph(*shape), depth, gate=gate)
    return css.Brickwork(cirq.LineQubit.range(abs(shape)), depth, periodic=shape < 0, gate=gate)


def any_measured_string(random, settings):
    """Draws one of the 2^n strings that each circuit measures. Most are dense."""
    size = len(settings.ensemble.qubits)
    generators = gates_of(settings).measured_within(np.arange(size)).labels[:, :size]
    chosen = random.integers(2, size=(len(settings), size, 1), dtype=np.uint64)
    return unpack(np.bitwise_xor.reduce(generators * chosen, axis=1), size)


def ratios_to_exact(random, settings, circuits, letters, particles):
    """Returns t / estimate for the strings that their circuits measure."""
    gates = gates_of(settings)
    paths = paths_of(gates, circuits, letters)
    hit = ~(paths.images & 1).any(axis=1)
    seeds = random.integers(2**64, size=hit.sum(), dtype=np.uint64)
    logarithms = _particles.held_log_eigenvalues(
        gates.wiring, letters[hit], paths.supports[hit], seeds, np.zeros(len(seeds)), particles
    )
    exact = spectrum_of(css.MeasurementChannel(settings.ensemble)).eigenvalues(letters[hit])
    return exact / np.exp2(logarithms)


def assert_mean_is_one(ratios, largest_error):
    error = ratios.std() / np.sqrt(len(ratios))
    assert 0 < error < largest_error
    assert abs(ratios.mean() - 1) < 4.5 * error


@every_brick
@pytest.mark.parametrize("particles", [2, 3, 64])
@pytest.mark.parametrize(("shape", "depth"), [(9, 4), (-8, 6), ((3, 3), 6)], ids=str)
def test_the_reciprocal_is_unbiased_for_dense_supports(random, shape, depth, gate, particles):
    settings = ensemble_of(shape, depth, gate).sample(12_000, seed=random)
    letters = any_measured_string(random, settings)
    ratios = ratios_to_exact(random, settings, np.arange(len(settings)), letters, particles)
    assert len(ratios) == len(settings)
    assert_mean_is_one(ratios, 0.03)


@every_brick
@pytest.mark.parametrize("particles", [2, 64])
@pytest.mark.parametrize(("shape", "depth"), [(11, 4), ((3, 4), 4)], ids=str)
def test_the_reciprocal_is_unbiased_for_sparse_supports(random, shape, depth, gate, particles):
    settings = ensemble_of(shape, depth, gate).sample(20_000, seed=random)
    size = len(settings.ensemble.qubits)
    letters = np.zeros((8 * len(settings), size), np.uint8)
    for _ in range(2):
        places = random.integers(size, size=len(letters))
        letters[np.arange(len(letters)), places] = random.integers(4, size=len(letters))
    circuits = np.arange(len(letters)) // 8
    assert_mean_is_one(ratios_to_exact(random, settings, circuits, letters, particles), 0.03)


@every_brick
def test_it_adds_little_noise_on_a_hundred_qubits_in_any_order(random, gate):
    line = ensemble_of(100, 5, gate)
    settings = line.sample(500, seed=random)
    letters = any_measured_string(random, settings)
    ratios = ratios_to_exact(random, settings, np.arange(500), letters, 256)
    assert_mean_is_one(ratios, 0.02)
    order = random.permutation(100)
    shuffled = css.LayeredEnsemble([line.qubits[k] for k in order], line.layers, gate=gate)
    spectra = [spectrum_of(css.MeasurementChannel(ensemble)) for ensemble in (line, shuffled)]
    sampled = _particles.sampled_eigenvalues(spectra[1].walk(), letters[:30, order])
    assert_mean_is_one(sampled.floats() / spectra[0].eigenvalues(letters[:30]), 0.03)


@every_brick
@pytest.mark.parametrize(("shape", "depth"), [(-14, 12), ((4, 4), 7), (30, 5)], ids=str)
def test_free_particles_give_the_damped_eigenvalue(random, shape, depth, gate):
    ensemble = ensemble_of(shape, depth, gate)
    noise = dense.random_noise(random, ensemble, 0.04, 0.1)
    spectrum = spectrum_of(css.MeasurementChannel(ensemble, noise=noise))
    densities = np.linspace(0.1, 1, 60)[:, None]
    supports = (random.random((60, len(ensemble.qubits))) < densities).astype(np.uint8)
    sampled = _particles.sampled_eigenvalues(spectrum.walk(), supports).floats()
    # On a deep noisy ring a small support's estimate is within a factor of two, and no better.
    assert_mean_is_one(sampled / spectrum.eigenvalues(supports), 0.03 if depth < 8 else 60**-0.5)
    again = _particles.sampled_eigenvalues(spectrum.walk(), supports[::-1]).floats()
    np.testing.assert_array_equal(again[::-1], sampled)


@every_brick
def test_a_small_support_that_may_stay_small_or_fill_a_deep_ring(gate):
    """Two very different kinds of path then carry t, and the guide must hide neither."""
    spectrum = spectrum_of(css.MeasurementChannel(ensemble_of(-16, 36, gate)))
    supports = np.eye(16, dtype=np.uint8)
    sampled = _particles.sampled_eigenvalues(spectrum.walk(), supports).floats()
    assert_mean_is_one(sampled / spectrum.eigenvalues(supports), 0.05)


@every_brick
def test_the_guide_alone_is_exact_without_bricks_and_near_with_them(random, gate):
    supports = (random.random((20, 1200)) < 0.75).astype(np.uint8)
    flat = spectrum_of(css.MeasurementChannel(ensemble_of(1200, 0, gate))).walk()
    expected = -np.log2(3) * supports.sum(axis=1)
    np.testing.assert_allclose(_particles.rough_log_eigenvalues(flat, supports), expected)
    deep = spectrum_of(css.MeasurementChannel(ensemble_of(100, 6, gate)))
    rough = _particles.rough_log_eigenvalues(deep.walk(), supports[:, :100])
    # Within three bits, a stabilizer gets at least a third of the particles that it is worth.
    assert np.abs(rough - np.log2(deep.eigenvalues(supports[:, :100]))).max() < 3


@pytest.mark.parametrize(("size", "depth", "gate"), [(12, 24, cirq.CZ), (16, 14, None)], ids=str)
def test_the_reciprocal_is_unbiased_where_free_particles_are_rough(random, size, depth, gate):
    """A small support's t rests on rare narrow paths, which the held path supplies to a score."""
    settings = ensemble_of(-size, depth, gate).sample(30_000, seed=random)
    circuits = np.repeat(np.arange(len(settings)), size)
    letters = np.tile(np.eye(size, dtype=np.uint8), (len(settings), 1))
    assert_mean_is_one(ratios_to_exact(random, settings, circuits, letters, 512), 0.1)
