import numpy as np
import pytest

import cirq_shallow_shadows as css
from cirq_shallow_shadows.shadows._sharing import number_circuits
from tests.entanglement import exact

pytestmark = pytest.mark.filterwarnings("ignore::cirq_shallow_shadows.UnreliableEstimateWarning")
ROWS = {
    "reversed": np.arange(100)[::-1],
    "first lost": np.arange(1, 100),
    "one lost": np.delete(np.arange(100), 30),
    "half in common": np.arange(50, 150),
}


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
