"""Data that is no sample of one state warns and names the cause, and sound data does not."""

import itertools
import warnings

import cirq
import numpy as np
import pytest
import scipy.stats

import cirq_shallow_shadows as css
from cirq_shallow_shadows.shadows._order import sortedness

Q = cirq.LineQubit.range(4)
TILTED = cirq.Circuit(cirq.ry(0.5 * k + 0.2)(q) for k, q in enumerate(Q))
read = css.Shadow.from_pauli_measurements


def contradiction():
    return pytest.warns(css.UnreliableEstimateWarning, match="contradict each other")


def again(settings, bits, order="big"):
    return css.Shadow.from_counts(settings, bits, bit_order=order)


def haar(random, count, size):
    return scipy.stats.unitary_group.rvs(2, count * size, random).reshape(count, size, 2, 2)


@pytest.mark.parametrize("depth", [0, 1, 2])
def test_a_wrong_order_of_bits_or_of_circuits(random, depth):
    shadow = css.simulate(
        TILTED, css.Brickwork(Q, depth), num_circuits=100, repetitions=100, seed=random
    )
    again(shadow.settings, shadow.bits)
    with contradiction():
        again(shadow.settings, shadow.bits, "little")
    with contradiction():
        again(shadow.settings, np.roll(shadow.bits, 1, axis=0))


def test_a_wrong_order_of_bits_after_haar_rotations(random):
    turns = haar(random, 100, 2)
    ones = np.abs(turns[:, [0, 1], 1, [0, 1]]) ** 2  # The state is |01>.
    bits = random.random((100, 50, 2)) < ones[:, None]
    css.Shadow.from_local_unitaries(turns, bits)
    with contradiction():
        css.Shadow.from_local_unitaries(turns, bits, bit_order="little")


@pytest.mark.parametrize("depth", [0, 1])
def test_a_device_that_drifts(random, depth):
    runs = [
        css.simulate(
            cirq.Circuit(cirq.ry(angle)(Q[2])),
            css.Brickwork(Q, depth),
            num_circuits=30,
            repetitions=500,
            seed=random,
        )
        for angle in np.linspace(0, 0.8, 5)
    ]
    whole = css.Shadow.concatenate(runs)
    with pytest.warns(css.UnreliableEstimateWarning, match=r"contradict.*q\(2\).*drifted"):
        again(whole.settings, whole.bits)


def test_a_sampler_that_returns_an_old_result():
    class Forgetful(cirq.Sampler):
        def __init__(self):
            self.simulator, self.results = cirq.Simulator(seed=1), []

        def run_sweep(self, program, params, repetitions=1):
            self.results.append(self.simulator.run_sweep(program, params, repetitions))
            return self.results[len(self.results) // 2]

    with contradiction():
        css.collect(
            Forgetful(), TILTED, css.Brickwork(Q, 1), num_circuits=60, repetitions=100, seed=1
        )


def test_sound_data_does_not_warn(random):
    """The limit of 1% allows 3 of these 300, and the guards' own levels expect 0.1."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for _ in range(150):
            size, count = random.integers(1, 7), int(10 ** random.uniform(0, 2.7))
            shots = int(10 ** random.uniform(0, 3))
            bases, turns = random.integers(3, size=(count, size)), haar(random, count + 1, size)
            errors = random.uniform(0, 0.2, (2, size)) ** 2  # Rare, and uneven.
            for circuits, ones, importer in (
                (bases, np.where(bases == 2, 0, 0.5), read),
                (turns, np.abs(turns[:, :, 1, 0]) ** 2, css.Shadow.from_local_unitaries),
            ):
                ones = ones * (1 - errors[1]) + (1 - ones) * errors[0]
                importer(circuits, random.random((len(ones), shots, size)) < ones[:, None])
    assert len(caught) <= 1, [str(each.message) for each in caught]


@pytest.mark.parametrize("count", [200, 1000, 20_000])
@pytest.mark.parametrize("is_sorted", [False, True])
def test_biased_bases_are_called_biased(random, count, is_sorted):
    bases = random.choice(3, (count, 4), p=[0.2, 0.2, 0.6])
    bases = bases[np.lexsort(bases.T)] if is_sorted else bases
    with pytest.warns(
        css.UnreliableEstimateWarning, match="favours the axis Z.*bias.*designed=True"
    ):
        read(bases, bases * 0)
    assert read(bases, bases * 0, designed=True).settings.is_designed


def test_bases_that_are_equal_on_two_qubits(random):
    bases = random.integers(3, size=(60, 8))
    bases[:, 5] = (bases[:, 2] + 1) % 3
    with pytest.warns(css.UnreliableEstimateWarning, match=r"q\(2\) and q\(5\) are correlated"):
        read(bases, bases * 0)


def test_bases_that_cover_every_pair_evenly():
    rows = np.array(list(itertools.product(range(3), repeat=3)))
    bases = rows @ [[1, 0, 0, 1, 1, 0, 1], [0, 1, 0, 1, 0, 1, 1], [0, 0, 1, 0, 1, 1, 1]] % 3
    with pytest.warns(css.UnreliableEstimateWarning, match="derandomised.*designed=True"):
        read(bases, bases * 0)


def test_rotations_by_uniform_angles_favour_the_poles(random):
    angles = random.uniform(0, 2 * np.pi, (80, 4, 2))
    turns = [
        [cirq.unitary(cirq.ry(a)) @ cirq.unitary(cirq.rz(b)) for a, b in row] for row in angles
    ]
    with pytest.warns(css.UnreliableEstimateWarning, match="2-design.*axis Z"):
        css.Shadow.from_local_unitaries(turns, np.zeros((80, 4)))


class Sorting(cirq.Sampler):
    """Returns its shots in the order of their outcomes, as qsim does."""

    def __init__(self):
        self.simulator = cirq.Simulator(seed=1)

    def run_sweep(self, program, params, repetitions=1):
        [result] = self.simulator.run_sweep(program, params, repetitions)
        order = np.lexsort(np.hstack(list(result.measurements.values())).T)
        sorted_ = {key: shots[order] for key, shots in result.measurements.items()}
        return [cirq.ResultDict(params=result.params, measurements=sorted_)]


@pytest.mark.parametrize("repetitions", [2, 50])
def test_sorted_shots_are_shuffled_with_their_records(repetitions):
    a, b, c, _ = Q
    state = cirq.Circuit(cirq.H(a), cirq.CNOT(a, c), cirq.H(b), cirq.measure(c, key="copy"))
    shadow = css.collect(
        Sorting(),
        state,
        css.Brickwork([b, a], 0),
        num_circuits=500,
        repetitions=repetitions,
        seed=1,
    )
    # Every qubit of this state but b is maximally mixed, and a copy is 0 or 1 with equal chance.
    for first in shadow.bits[:, 0, 1], shadow.records["copy"][:, 0]:
        assert first.mean() == pytest.approx(0.5, abs=4.5 * 0.5 / 500**0.5)
    signs = 1 - 2 * shadow.records["copy"][:, :, 0, 0]
    assert set((css.snapshot_values(shadow, cirq.Z(a)) * signs).ravel().round()) == {0, 3}


def test_shots_in_random_order_are_left_as_they_came(random):
    for _ in range(500):
        shape = int(10 ** random.uniform(0, 2)), int(10 ** random.uniform(0.3, 2.5)), 3
        assert sortedness((random.random(shape) < random.random(3) ** 3).astype(np.uint8)) < 0.2


@pytest.mark.parametrize("time", range(3))
def test_the_ions_contradict_each_other_only_in_the_wrong_order(data_folder, time):
    data = np.load(data_folder / "ions.npz")
    given = data["unitaries"], data["outcomes"][time]
    css.Shadow.from_local_unitaries(*given, bit_order="big")
    with contradiction():
        css.Shadow.from_local_unitaries(*given, bit_order="little")
