"""Data as users hold it: in labelled tables, as strings, and with one row for each shot."""

import warnings

import cirq
import numpy as np
import pandas as pd
import pytest

import cirq_shallow_shadows as css
from tests import dense

Q = cirq.LineQubit.range(4)
read = css.Shadow.from_pauli_measurements


def texts(rows, letters="01"):
    return ["".join(letters[k] for k in row) for row in rows]


@pytest.fixture
def data(random):
    return random.integers(3, size=(60, 4)), random.integers(2, size=(60, 4))


@pytest.mark.parametrize("case", range(10))
def test_frames_are_paired_by_their_labels(random, data, case):
    labels = {"index": random.permutation(60) + 7, "columns": random.permutation([*"abcd"])}
    bases, bits = (pd.DataFrame(part, **labels) for part in data)
    kind = ["Int64", "category", "string", object, float][case % 5]
    shuffled = bits.iloc[random.permutation(60), random.permutation(4)]
    assert read(bases.astype(kind), shuffled.astype(kind)) == read(*data)


def test_series_of_strings_are_paired_by_their_index(data):
    bases, bits = pd.Series(texts(data[0], "XYZ")), pd.Series(texts(data[1]))
    assert read(bases, bits[::-1]) == read(*data)
    assert read(bases.to_frame("bases"), bits[::-1].to_frame("bits")) == read(*data)


@pytest.mark.parametrize("name", [str, lambda qubit: qubit], ids=["names", "qubits"])
def test_columns_that_name_qubits_follow_those_qubits(random, data, name):
    bases, bits = (
        pd.DataFrame(part, columns=[*map(name, Q)]).iloc[:, [2, 0, 3, 1]] for part in data
    )
    assert read(bases, bits, Q) == read(*data)
    shadow = dense.random_shadow(random, css.Brickwork(Q, 1), 60, 1)
    circuits = pd.Series([None] * 60, dtype=object)
    for i in range(60):
        circuits.iat[i] = shadow.settings.circuit(i)
    found = css.Shadow.from_circuits(shadow.ensemble, circuits, bits[::-1])
    np.testing.assert_array_equal(found.bits[:, 0], data[1])


def test_labels_that_cannot_be_paired(data):
    bases, bits = pd.DataFrame(data[0], columns=[*"abcd"]), pd.DataFrame(data[1], columns=[*"wxyz"])
    assert read(bases, bits) == read(*data)
    with pytest.warns(UserWarning, match=r"rows.*only some labels"):
        assert read(bases, bits.set_axis(range(1, 61))) == read(*data)
    with pytest.raises(ValueError, match=r"columns.*repeated labels"):
        read(bases.set_axis([*"aabb"], axis=1), bits.set_axis([*"abab"], axis=1))


@pytest.mark.parametrize("kind", ["Int64", "string", object])
@pytest.mark.parametrize("which", [0, 1])
def test_an_empty_cell_is_named(data, kind, which):
    frames = [pd.DataFrame(part).astype(kind) for part in data]
    frames[which].iloc[5, 2] = None
    with pytest.raises(ValueError, match=r"missing value in row 5, column 2"):
        read(*frames)


@pytest.mark.parametrize("size", [1, 4])
@pytest.mark.parametrize("repetitions", [1, 3])
def test_bits_as_strings(random, size, repetitions):
    shadow = dense.random_shadow(random, css.Brickwork(Q[:size], 0), 5, repetitions)
    shots = [texts(rows) for rows in shadow.bits]
    spaced = [[" ".join(text) + "\n" for text in row] for row in shots]
    for spelling in shots, spaced, np.array(shots, "S"), shadow.bits.astype(str):
        assert css.Shadow(shadow.settings, spelling) == shadow
    with pytest.raises(ValueError, match=r"got '2+' in row 0"):
        css.Shadow(shadow.settings, [["2" * size] * repetitions] * 5)


@pytest.mark.parametrize("layout", ["in runs", "tiled", "shuffled"])
@pytest.mark.parametrize(("size", "repetitions"), [(4, 10), (12, 2)])
def test_shots_listed_as_rows_are_grouped(random, layout, size, repetitions):
    bases = random.integers(3, size=(500, size))
    bits = np.where(bases[:, None] == 2, 0, random.integers(2, size=(500, repetitions, size)))
    places = np.arange(500 * repetitions)
    order = {
        "in runs": places,
        "tiled": places.reshape(500, -1).T.ravel(),
        "shuffled": random.permutation(places),
    }[layout]
    with pytest.warns(UserWarning, match=f"500 circuits of {repetitions} repetitions"):
        shadow = read(bases.repeat(repetitions, axis=0)[order], bits.reshape(-1, size)[order])
    found, expected = (css.estimate(each, cirq.Z(Q[0])) for each in (shadow, read(bases, bits)))
    assert (found.value, found.stderr) == pytest.approx((expected.value, expected.stderr))


def test_circuits_listed_once_for_each_shot_are_grouped(random):
    shadow = dense.random_shadow(random, css.Brickwork(Q, 2), 30, 3)
    circuits = [shadow.settings.circuit(i // 3) for i in range(90)]
    with pytest.warns(UserWarning, match="30 circuits of 3"):
        found = css.Shadow.from_circuits(shadow.ensemble, circuits, shadow.bits.reshape(90, 4))
    np.testing.assert_array_equal(found.bits, shadow.bits)


@pytest.mark.parametrize("size", [1, 2, 5, 30])
def test_unequally_repeated_rows_warn(random, size):
    bases = random.integers(3, size=(300, size)).repeat(random.integers(1, 9, size=300), axis=0)
    with pytest.warns(css.UnreliableEstimateWarning, match="shots of the same circuits"):
        read(bases, bases * 0)


@pytest.mark.parametrize("case", range(30))
def test_independent_rows_are_left_alone(random, case):
    bases = random.integers(3, size=(int(10 ** random.uniform(0, 4)), random.integers(1, 12)))
    if case % 2:  # Sorted by basis, so that equal rows follow each other.
        bases = bases[np.lexsort(bases.T)]
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert len(read(bases, bases * 0)) == len(bases)


def test_every_basis_equally_often_is_called_a_grid_and_is_not_grouped():
    bases = np.indices((3, 3)).reshape(2, -1).T.repeat(100, axis=0)
    with pytest.warns(css.UnreliableEstimateWarning, match="full grid.*designed=True"):
        assert len(read(bases, bases * 0)) == 900
