import tracemalloc

import cirq
import numpy as np
import pytest

import cirq_shallow_shadows as css
from cirq_shallow_shadows.channel._channel import spectrum_of
from cirq_shallow_shadows.walks._evaluation import chain_of, pair_probabilities
from cirq_shallow_shadows.walks._light_cone import contract_cone
from cirq_shallow_shadows.walks._walk import PAIR
from tests import dense


def z_string(qubits):
    return cirq.PauliString(dict.fromkeys(qubits, cirq.Z))


def test_reference_values_by_every_route(reference):
    for row in reference["eigenvalues"]:
        channel = css.MeasurementChannel(dense.ensemble_of_row(row))
        support = np.array([letter != "I" for letter in row["pauli"]], np.uint8)
        values = [
            channel.eigenvalue(cirq.DensePauliString(row["pauli"])),
            np.ldexp(*chain_of(spectrum_of(channel).walk()).values(support[None]))[0],
            np.ldexp(*contract_cone(spectrum_of(channel).walk(), support)),
        ]
        np.testing.assert_allclose(values, row["t"], rtol=1e-12, err_msg=str(row))


@pytest.mark.parametrize(("size", "value"), [(4, 33 / 625), (6, 37 / 3125), (8, 1057 / 390625)])
def test_closed_forms_of_arienzo_et_al(size, value):
    qubits = cirq.LineQubit.range(size)
    channel = css.MeasurementChannel(css.Brickwork(qubits, 2))
    assert channel.eigenvalue(z_string(qubits)) == pytest.approx(value, rel=1e-13)


@pytest.mark.parametrize("case", range(40))
def test_every_support_against_a_dense_chain(random, case):
    ensemble = dense.random_ensemble(random, max_qubits=7, max_depth=6)
    size, channel = len(ensemble.qubits), css.MeasurementChannel(ensemble)
    expected = dense.eigenvalues(ensemble)[(slice(2),) * size].ravel()
    supports = np.indices((2,) * size, np.uint8).reshape(size, -1).T
    np.testing.assert_allclose(spectrum_of(channel).eigenvalues(supports), expected, rtol=1e-12)
    np.testing.assert_allclose(np.ravel(channel.mps().to_dense()), expected, rtol=1e-12)
    if ensemble.layers is not None:
        np.testing.assert_allclose(
            np.ldexp(*chain_of(spectrum_of(channel).walk()).values(supports)), expected
        )


@pytest.mark.parametrize("periodic", [True, False])
@pytest.mark.parametrize("depth", [1, 2, 3, 6])
def test_mps_at_hundreds_of_qubits(random, depth, periodic):
    qubits = cirq.LineQubit.range(300)
    channel = css.MeasurementChannel(css.Brickwork(qubits, depth, periodic=periodic))
    mps = channel.mps()
    assert mps.L == 300
    assert mps.cyclic == (periodic and depth > 1)
    assert {mps.bond_size(k, k + 1) for k in range(1, 298, 2)} == {2 ** (depth - 1)}
    for density in 0.02, 0.5, 1:
        support = (random.random(300) < density).astype(int)
        value = channel.eigenvalue(cirq.DensePauliString(support))
        assert mps.amplitude(support) == pytest.approx(value, rel=1e-11, abs=0)


@pytest.mark.parametrize("size", [8, 20])
def test_great_depth_tends_to_the_global_clifford(size):
    qubits = cirq.LineQubit.range(size)
    channel = css.MeasurementChannel(css.Brickwork(qubits, 40))
    assert channel.eigenvalue(z_string(qubits)) == pytest.approx(1 / (2**size + 1), rel=1e-6)


def test_a_deep_cone_does_not_feel_the_size_of_the_ring():
    small, large = (css.Brickwork(cirq.LineQubit.range(size), 11) for size in (22, 200))
    values = [css.MeasurementChannel(e).eigenvalue(cirq.X(e.qubits[3])) for e in (small, large)]
    assert values[0] == pytest.approx(values[1], rel=1e-12)


def test_values_outside_the_float_range_are_never_zero():
    qubits = cirq.LineQubit.range(800)
    channel = css.MeasurementChannel(css.Brickwork(qubits, 0))
    assert channel.eigenvalue(z_string(qubits[:600])) == pytest.approx(3.0**-600, rel=1e-12, abs=0)
    with pytest.raises(ValueError, match="1e-382"):
        channel.eigenvalue(z_string(qubits))


def test_exact_work_past_the_limits_is_refused_at_once(random):
    qubits = cirq.LineQubit.range(50)
    for periodic in True, False:
        with pytest.raises(css.TooLargeError, match=r"depth 12.*GiB.*lower depth"):
            css.MeasurementChannel(css.Brickwork(qubits, 12, periodic=periodic)).mps()
    ring = css.MeasurementChannel(css.Brickwork(qubits, 10))
    with pytest.raises(css.TooLargeError, match=r"exact eigenvalues.*hours"):
        spectrum_of(ring).eigenvalues(random.integers(4, size=(100_000, 50), dtype=np.uint8))
    with pytest.raises(css.TooLargeError, match=r"light cone.*GiB.*`estimate` needs no exact"):
        css.MeasurementChannel(css.Brickwork(qubits, 50)).eigenvalue(z_string(qubits))


def test_bad_input():
    qubits = cirq.LineQubit.range(100)
    channel = css.MeasurementChannel(css.Brickwork(qubits, 30))
    with pytest.raises(ValueError, match="GiB"):
        channel.mps()
    with pytest.raises(ValueError, match="not among"):
        channel.eigenvalue(cirq.X(cirq.NamedQubit("a")))
    with pytest.raises(ValueError, match="sum of 2"):
        channel.eigenvalue(cirq.X(qubits[0]) + cirq.Z(qubits[0]))


def test_pairs_under_uneven_noise_need_no_chain_of_gigabytes(random):
    """A pair of equal strings is measured just when one is, and meets no damping in one shot."""
    ensemble = css.Brickwork(cirq.LineQubit.range(40), 5)
    noise = dense.random_noise(random, ensemble, 0.04, 0.1)
    noisy = spectrum_of(css.MeasurementChannel(ensemble, noise=noise))
    letters = np.zeros((1, 40), np.uint8)
    letters[0, 3:6] = 1, 2, 3
    tracemalloc.start()
    try:
        same = pair_probabilities(noisy.walk(PAIR), letters, letters).floats()
        alone = pair_probabilities(noisy.walk(PAIR), letters, 0 * letters).floats()
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    np.testing.assert_allclose(same, noisy.ideal.eigenvalues(letters), rtol=1e-10)
    np.testing.assert_allclose(alone, noisy.eigenvalues(letters), rtol=1e-10)
    assert peak < 2**28
