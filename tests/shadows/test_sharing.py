import cirq
import numpy as np
import pytest

import cirq_shallow_shadows as css
from cirq_shallow_shadows.shadows import _sharing
from cirq_shallow_shadows.shadows._shadow import data_of
from tests.entanglement import exact

pytestmark = pytest.mark.filterwarnings("ignore::cirq_shallow_shadows.UnreliableEstimateWarning")
ROWS = {
    "reversed": np.arange(100)[::-1],
    "first lost": np.arange(1, 100),
    "one lost": np.delete(np.arange(100), 30),
    "half in common": np.arange(50, 150),
}


def number_circuits(shadows, *positions):
    return _sharing.number_circuits(list(map(data_of, shadows)), *positions)


def imported(random, circuits):
    bits = random.integers(2, size=(len(circuits), 3, circuits.shape[1]))
    if circuits.ndim == 2:
        return css.Shadow.from_pauli_measurements(circuits, bits)
    return css.Shadow.from_local_unitaries(circuits, bits)


@pytest.mark.parametrize("rows", ROWS.values(), ids=ROWS)
@pytest.mark.parametrize("kind", ["bases", "unitaries"])
def test_imports_of_the_same_circuits_in_other_rows(random, kind, rows):
    circuits = random.integers(3, size=(150, 16)) if kind == "bases" else exact.haar(random, 150, 2)
    whole = imported(random, circuits)
    first = imported(random, circuits[:100])
    second = imported(random, circuits[rows])
    ours, theirs = number_circuits([first, second])
    np.testing.assert_array_equal(ours[:, None] == theirs, np.arange(100)[:, None] == rows)
    assert len(set(theirs)) == len(rows)
    # Among three shadows, each circuit still has one number.
    numbers = number_circuits([first, second, whole])
    np.testing.assert_array_equal(numbers[2][:100], numbers[0])
    np.testing.assert_array_equal(numbers[2][rows], numbers[1])


def test_the_order_of_imported_rows_does_not_change_an_overlap(random):
    unitaries, zeros = exact.haar(random, 100), np.diag(np.eye(16)[0])
    first, second = (exact.rotated(random, zeros, unitaries, 20) for _ in range(2))
    expected = css.overlap(first, second, exact.Q)
    for rows, copy in (ROWS["reversed"], unitaries), (slice(100), (1j * unitaries).round(4)):
        again = css.Shadow.from_local_unitaries(copy[rows], second.bits[rows])
        estimate = css.overlap(first, again, exact.Q)
        assert (estimate.value, estimate.stderr) == pytest.approx(
            (expected.value, expected.stderr), rel=1e-3
        )


@pytest.mark.parametrize("size", [1, 2, 4, 6, 8])
def test_circuits_that_agree_by_chance_are_not_shared(random, size):
    shadows = [imported(random, random.integers(3, size=(300, size))) for _ in range(2)]
    assert not np.intersect1d(*number_circuits(shadows)).size


Q = cirq.LineQubit.range(4)
STATE = cirq.Circuit(cirq.ry(0.9).on_each(Q), cirq.CZ(*Q[:2]), cirq.rx(0.4)(Q[2]))


def assert_same_overlap(first, second, respelled, qubits=Q, **options):
    expected, found = (
        css.overlap(first, second, qubits),
        css.overlap(first, respelled, qubits, **options),
    )
    assert found.value == pytest.approx(expected.value, rel=1e-3)
    assert found.stderr == pytest.approx(
        expected.stderr, rel=0.02
    )  # Equal circuits pair either way.


@pytest.mark.parametrize("rows", [slice(None), slice(1, None), slice(None, None, -1)], ids=str)
@pytest.mark.parametrize("depth", [0, 1, 2])
@pytest.mark.parametrize("twirls", [False, True])
def test_cliffords_that_were_imported_again(random, depth, rows, twirls):
    settings = css.Brickwork(Q, depth).sample(120, seed=random)
    first, second = (
        css.simulate(STATE, s, repetitions=20, seed=random) for s in (settings, settings[rows])
    )
    flips = random.integers(2, size=(len(second), 4)) * twirls
    circuits = [
        second.settings.circuit(i) + cirq.Circuit(cirq.X(q) for q, flip in zip(Q, row) if flip)
        for i, row in enumerate(flips)
    ]
    again = css.Shadow.from_circuits(second.ensemble, circuits, second.bits ^ flips[:, None])
    if depth or rows == slice(None):
        assert_same_overlap(first, second, again)
    # At depth 0 equal circuits are many, and any of them may stand for another.
    assert len(np.intersect1d(*number_circuits([first, again]))) == len(second)


@pytest.mark.parametrize("rows", [slice(None), slice(1, None)], ids=str)
def test_unitaries_with_other_columns_and_a_twirl(random, rows):
    turns, state = exact.haar(random, 60), np.diag(np.eye(16)[3])
    first, second = (exact.rotated(random, state, own, 20) for own in (turns, turns[rows]))
    flips = random.integers(2, size=(len(second), 4))
    twirled = np.where(flips[..., None, None], turns[rows][:, :, ::-1], turns[rows]).round(4)
    bits, order = second.bits ^ flips[:, None], [2, 0, 3, 1]
    again = css.Shadow.from_local_unitaries(
        twirled[:, order], bits[:, :, order], [Q[k] for k in order]
    )
    assert_same_overlap(first, second, again)
    # A smaller device, whose qubits have other names, shares the rotations of the subset alone.
    grid = cirq.GridQubit.rect(1, 2)
    part = css.Shadow.from_local_unitaries(twirled[:, [3, 1]], bits[:, :, [3, 1]], grid)
    assert_same_overlap(first, second, part, [Q[3], Q[1]], second_qubits=grid)


def test_pauli_bases_are_known_again_as_unitaries(random):
    bases = random.integers(3, size=(40, 8))
    hadamard = cirq.unitary(cirq.H)
    turns = np.array([hadamard, hadamard @ np.diag([1, -1j]), np.eye(2)])[bases]
    ours, theirs = number_circuits([imported(random, bases), imported(random, turns[3:])])
    np.testing.assert_array_equal(ours[3:], theirs)


@pytest.mark.parametrize("count", [5, 40, 600])
@pytest.mark.parametrize(("size", "gate"), [(2, None), (2, cirq.CZ), (4, None), (4, cirq.CZ)])
def test_bricks_that_agree_by_chance_are_not_shared(random, size, gate, count):
    ensemble = css.Brickwork(Q[:size], 1, gate=gate)
    shadows = [
        css.simulate(cirq.Circuit(), ensemble, num_circuits=count, seed=random) for _ in "ab"
    ]
    assert not np.intersect1d(*number_circuits(shadows, [np.array([0, 1])] * 2)).size


@pytest.mark.parametrize(("size", "count"), [(2, 60), (3, 50), (4, 100)])
def test_few_kinds_of_basis_are_known_by_their_sequence(random, size, count):
    bases = random.integers(3, size=(count, size))
    first, second = (imported(random, np.delete(bases, lost, 0)) for lost in ([9, 30], [0, 41]))
    assert len(np.intersect1d(*number_circuits([first, second]))) >= count - 4
    with pytest.warns(css.UnreliableEstimateWarning, match="share circuits"):
        css.Shadow.concatenate([first, second])


def test_independent_imports_that_are_sorted_join(random, recwarn):
    draws = (random.integers(3, size=(1000, 3)) for _ in "ab")
    runs = [imported(random, bases[np.lexsort(bases.T)]) for bases in draws]
    assert not np.intersect1d(*number_circuits(runs)).size
    assert len(css.Shadow.concatenate(runs)) == 2000
    assert not recwarn
