import cirq
import numpy as np
import pytest
import stim

from cirq_shallow_shadows.cliffords import _groups
from cirq_shallow_shadows.cliffords._conversion import tableau_of_operation
from cirq_shallow_shadows.cliffords._paulis import MATRICES, pack, unpack


def test_the_groups_are_whole():
    assert len(np.unique(_groups.singles().actions, axis=0)) == 24
    assert len(np.unique(_groups.bricks().actions, axis=0)) == 11520
    assert np.bincount(_groups.shortest_recipes().counts).tolist() == [576, 5184, 5184, 576]


def test_every_action_is_that_of_its_unitary():
    paulis = np.array([np.kron(MATRICES[code & 3], MATRICES[code >> 2]) for code in range(16)])
    unitaries, actions = _groups.brick_unitaries()[:, None], _groups.bricks().actions
    expected = paulis[actions & 15] * np.where(actions & 16, -1, 1)[..., None, None]
    np.testing.assert_allclose(unitaries @ paulis, expected @ unitaries, atol=1e-12)


def test_the_numbering_is_the_documented_one_that_files_store():
    def keys(size):
        for tableau in stim.Tableau.iter_all(size):
            images = (out(k) for k in range(size) for out in (tableau.x_output, tableau.z_output))
            yield tuple(
                sum([0, 1, 3, 2][p[k]] << 2 * k for k in range(size)) + 16 * (p.sign == -1)
                for p in images
            )

    assert list(map(tuple, _groups.singles().actions[:, [1, 2]].tolist())) == sorted(keys(1))
    assert list(map(tuple, _groups.bricks().actions[:, [1, 2, 4, 8]].tolist())) == sorted(keys(2))


def test_inverses():
    group = _groups.bricks()
    assert not group.product(np.arange(11520), group.inverses).any()


def test_letters_survive_packing(random):
    letters = random.integers(4, size=(3, 2, 70), dtype=np.uint8)
    np.testing.assert_array_equal(unpack(pack(letters), 70), letters)


@pytest.mark.parametrize(
    "gate",
    [
        cirq.rx(np.pi / 2),
        cirq.CZ**0,
        cirq.MatrixGate(cirq.unitary(cirq.CNOT).astype(np.complex64)),
        cirq.PhasedXZGate(x_exponent=-0.5, z_exponent=1.5, axis_phase_exponent=2.5),
        cirq.FSimGate(np.pi / 2, 0),
        cirq.Y.controlled(control_values=[0]),
        cirq.ParallelGate(cirq.ry(np.pi / 2), 5),
    ],
)
def test_cliffords_are_recognised_in_any_spelling(gate):
    tableau = tableau_of_operation(gate.on(*cirq.LineQubit.range(gate.num_qubits())))
    cirq.testing.assert_allclose_up_to_global_phase(
        tableau.to_unitary_matrix(endian="big"), cirq.unitary(gate), atol=1e-6
    )


@pytest.mark.parametrize("gate", [cirq.T, cirq.rx(1e-4), cirq.CZ**0.999, cirq.depolarize(0.1)])
def test_other_gates_are_not_rounded_to_cliffords(gate):
    assert tableau_of_operation(gate.on(*cirq.LineQubit.range(gate.num_qubits()))) is None
