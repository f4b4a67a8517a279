import cirq
import numpy as np
import pytest

import cirq_shallow_shadows as css
from cirq_shallow_shadows.ensembles._ensemble import gates_of
from tests import dense

Q = cirq.LineQubit.range(20)


def circuits_of(ensemble, count, seed):
    settings = ensemble.sample(count, seed=seed)
    return [settings.circuit(i) for i in range(count)]


def imported(ensemble, circuits):
    return css.Shadow.from_circuits(
        ensemble, circuits, np.zeros((len(circuits), len(ensemble.qubits)))
    )


def test_published_heisenberg_data(data_folder):
    samples = np.loadtxt(data_folder / "heisenberg" / "samples.txt", dtype=int)
    shadow = css.Shadow.from_pauli_measurements(samples // 2, samples % 2)
    x, y, z = ([pauli(qubit) for qubit in Q] for pauli in (cirq.X, cirq.Y, cirq.Z))
    estimates = css.estimate_many(shadow, [z[0] * z[1], x[0] * x[1], y[3] * y[4], z[19]])
    np.testing.assert_allclose([e.value for e in estimates], [-0.864, -0.945, -0.414, -0.009])


def test_every_spelling_of_bases(random):
    bases, bits = random.integers(3, size=(30, 3)), random.integers(2, size=(30, 3))
    shadow = css.Shadow.from_pauli_measurements(bases, bits)
    for basis, pauli in enumerate([cirq.X, cirq.Y, cirq.Z]):
        expected = 3 * (bases[:, 1] == basis) * (1 - 2 * bits[:, 1])
        np.testing.assert_allclose(css.snapshot_values(shadow, pauli(Q[1]))[:, 0], expected)
    letters = np.array(list("XYZ"))[bases]
    rows = ["".join(row) for row in letters]
    for spelling in letters, rows, (row.lower() for row in rows), bases * 1.0, map(tuple, bases):
        assert css.Shadow.from_pauli_measurements(spelling, bits.astype(bool).tolist()) == shadow


@pytest.mark.parametrize(
    ("bases", "bits", "message"),
    [
        ([[0, 3]], [[0, 0]], "got 3"),
        (["XI"], [[0, 0]], "got 'XI' in row 0"),
        (["XZ", "X"], [[0, 0], [0]], "ragged"),
        ([], [], "no circuits"),
        ([[0, 1]], [[0, 0, 0]], "shape"),
        ([[0, 1]], [[1, -1]], "only 0 and 1"),
    ],
)
def test_bad_pauli_measurements(bases, bits, message):
    with pytest.raises(ValueError, match=message):
        css.Shadow.from_pauli_measurements(bases, bits)


def test_data_imported_twice_cannot_be_joined(random):
    bases = random.integers(3, size=(200, 4))
    first, longer, rest = (
        css.Shadow.from_pauli_measurements(part, part * 0)
        for part in (bases[:90], bases, bases[90:])
    )
    assert len(css.Shadow.concatenate([first, rest])) == 200
    with pytest.raises(ValueError, match="overlap"):
        css.Shadow.concatenate([first, longer])


def test_lopsided_bases_warn(random):
    bases = random.integers(3, size=(500, 6))
    bases[:, 4] = 2
    with pytest.warns(css.UnreliableEstimateWarning, match="statistics"):
        css.Shadow.from_pauli_measurements(bases, bases * 0)


@pytest.mark.parametrize("case", range(40))
def test_circuits_come_back_as_the_same_unitaries(random, case):
    ensemble = dense.random_ensemble(random, max_qubits=6)
    settings = ensemble.sample(4, seed=random)
    circuits = [settings.circuit(i) for i in range(4)]
    circuits[1].append(cirq.measure(*ensemble.qubits))
    circuits[2] = cirq.Circuit(cirq.CircuitOperation(circuits[2].freeze()))
    circuits[3] = cirq.Circuit(
        cirq.decompose(circuits[3], keep=lambda op: op.gate == cirq.ISWAP, on_stuck_raise=None)
    )
    found = imported(ensemble, circuits).settings
    assert [found.tableau(i) for i in range(4)] == [settings.tableau(i) for i in range(4)]
    assert css.Settings(ensemble, *gates_of(found).arrays.values()) == found


def test_an_invert_mask_counts():
    circuit = cirq.Circuit(cirq.measure(Q[0], invert_mask=(True,)))
    shadow = css.Shadow.from_circuits(css.Brickwork(Q[:1], 0), iter([circuit]), [[1]])
    assert css.snapshot_values(shadow, cirq.Z(Q[0])) == pytest.approx(3)


@pytest.mark.parametrize(
    ("operations", "gate", "message"),
    [
        ([cirq.CZ(Q[0], Q[2])], None, "no layer"),
        ([cirq.CZ(Q[1], Q[2]), cirq.CZ(Q[0], Q[1])], None, "no layer"),
        ([cirq.T(Q[0])], None, "not a Clifford"),
        ([cirq.X(Q[9])], None, "not among"),
        ([cirq.measure(Q[0]), cirq.X(Q[0])], None, "terminal"),
        ([cirq.CZ(*Q[:2]), cirq.ISWAP(*Q[2:4]), cirq.CZ(*Q[1:3])], cirq.CZ, "layer 1.*gate CZ"),
        ([cirq.CZ(*Q[:2]), cirq.CZ(*Q[2:4])], cirq.CZ, "layer 2.*gate CZ"),
    ],
)
def test_circuits_that_do_not_fit(operations, gate, message):
    ensemble = css.Brickwork(Q[:4], 2, periodic=False, gate=gate)
    with pytest.raises(ValueError, match=f"Circuit 0 does not fit.*{message}"):
        imported(ensemble, [cirq.Circuit(operations)])


@pytest.mark.parametrize(
    ("used", "claimed"),
    [
        (css.Brickwork(Q[:6], 2, gate=cirq.CZ), css.Brickwork(Q[:6], 2)),
        (css.Brickwork(Q[:6], 1), css.Brickwork(Q[:6], 2)),
        (css.Brickwork(Q[:6], 2), css.GlobalClifford(Q[:6])),
    ],
    ids=str,
)
def test_circuits_of_another_ensemble_warn(random, used, claimed):
    circuits = circuits_of(used, 60, random)
    imported(used, circuits)
    with pytest.warns(css.UnreliableEstimateWarning, match="statistics"):
        imported(claimed, circuits)
