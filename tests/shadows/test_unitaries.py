import pathlib
import pickle

import cirq
import numpy as np
import pytest
import scipy.stats

import cirq_shallow_shadows as css
from tests import dense

FIXTURES = pathlib.Path(__file__).parents[1] / "fixtures"
RESOLVERS = [css.JSON_RESOLVER, *cirq.DEFAULT_RESOLVERS]
PAULI_TURNS = np.array([cirq.unitary(gate) for gate in (cirq.H, cirq.X**0.5, cirq.I)])
read = css.Shadow.from_local_unitaries


def zeros(unitaries):
    return np.zeros(unitaries.shape[:2])


def test_it_saves_slices_and_joins(random, tmp_path):
    unitaries, qubits = dense.haar_unitaries(random, 40, 3), cirq.GridQubit.rect(1, 3)[::-1]
    bits = random.integers(2, size=(40, 2, 3))
    shadow = read(unitaries, bits, qubits)
    assert shadow.ensemble == css.Brickwork(qubits, 0)
    assert shadow != read(unitaries[::-1], bits, qubits)
    assert shadow[[7, 3]] == read(unitaries[[7, 3]], bits[[7, 3]], qubits)
    assert css.Shadow.concatenate([shadow[:9], shadow[9:]]) == shadow
    shadow.save(tmp_path / "file")
    assert css.Shadow.load(tmp_path / "file") == pickle.loads(pickle.dumps(shadow)) == shadow
    cirq.testing.assert_json_roundtrip_works(shadow, resolvers=RESOLVERS)
    assert eval(repr(shadow), {"cirq_shallow_shadows": css, "cirq": cirq, "np": np}) == shadow
    with pytest.raises(ValueError, match="overlap in 40"):
        css.Shadow.concatenate([shadow, read(1j * unitaries.astype(np.complex64), bits, qubits)])
    with pytest.raises(ValueError, match="local unitaries, and another random circuits"):
        css.Shadow.concatenate([shadow, dense.random_shadow(random, shadow.ensemble)])


def test_stored_unitaries_open_whole():
    shadow = read(PAULI_TURNS[[[0, 1], [2, 0]]], [[0, 1], [1, 1]])
    assert css.Shadow.load(FIXTURES / "unitary_shadow_v2.npz") == shadow
    assert cirq.read_json(FIXTURES / "unitary_shadow_v2.json", resolvers=RESOLVERS) == shadow


def test_what_needs_cliffords_refuses_by_name(random):
    unitaries = dense.haar_unitaries(random, 100, 2)
    shadow = read(unitaries, zeros(unitaries))
    for call in lambda: shadow.settings, lambda: shadow.snapshot(0), lambda: css.calibrate(shadow):
        with pytest.raises(ValueError, match="from_local_unitaries"):
            call()


@pytest.mark.parametrize(
    ("unitaries", "message"),
    [
        ([[np.eye(2)], [np.ones((2, 2))]], "circuit 1 on qubit 0 is not unitary"),
        ([[np.eye(2)], [np.full((2, 2), np.nan)]], "not unitary"),
        ([np.eye(2)] * 2, "shape"),
        ([[np.eye(4)]] * 2, "shape"),
        ([[np.eye(2)]] * 3, "bits needs the shape"),
    ],
)
def test_bad_unitaries(unitaries, message):
    with pytest.raises(ValueError, match=message):
        read(unitaries, [[0], [0]])


def test_designs_pass_and_others_warn(random):
    haar = dense.haar_unitaries(random, 500, 6)
    for design in haar, haar.round(4), PAULI_TURNS[random.integers(3, size=(500, 6))]:
        read(design, zeros(design))
    real = scipy.stats.ortho_group.rvs(2, 3000, random).reshape(haar.shape)
    # Uniform Euler angles are the usual mistake: they favour the poles.
    euler = [
        cirq.unitary(cirq.ry(a)) @ cirq.unitary(cirq.rz(b))
        for a, b in random.random((3000, 2)) * 2 * np.pi
    ]
    for other in real, np.reshape(euler, haar.shape), haar[:, [0] * 6]:
        with pytest.warns(css.UnreliableEstimateWarning, match="2-design"):
            read(other, zeros(other))


def test_shots_listed_as_rows_are_grouped(random):
    unitaries, bits = dense.haar_unitaries(random, 50, 2), random.integers(2, size=(50, 4, 2))
    with pytest.warns(UserWarning, match="50 circuits of 4"):
        assert read(unitaries.repeat(4, axis=0), bits.reshape(200, 2)) == read(unitaries, bits)
