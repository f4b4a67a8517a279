"""Every importer reads every form of outcomes alike, and refuses what is ambiguous."""

import collections
import io
import json

import cirq
import numpy as np
import pandas as pd
import pytest

import cirq_shallow_shadows as css

Q = cirq.LineQubit.range(3)
ENSEMBLE = css.Brickwork(Q, 0)
COUNT, SHOTS = 12, 7
read = css.Shadow.from_pauli_measurements


def integers(bits):
    return bits @ [4, 2, 1]


def strings(bits):
    return [["".join(map(str, shot)) for shot in shots] for shots in bits]


def counters(rows):
    return [collections.Counter(row) for row in rows]


def results(bits, key="m"):
    return [cirq.ResultDict(measurements={key: shots}) for shots in bits]


FORMS = {
    "array": lambda bits: bits,
    "strings": strings,
    "frame of strings": lambda bits: pd.DataFrame(strings(bits)),
    "integers": integers,
    "floats": lambda bits: integers(bits) * 1.0,
    "hexadecimal": lambda bits: [[hex(shot) for shot in row] for row in integers(bits)],
    "decimal text": lambda bits: integers(bits).astype(str),
    "histograms": lambda bits: counters(strings(bits)),
    "series of histograms": lambda bits: pd.Series(counters(strings(bits))),
    "integers in JSON": lambda bits: json.loads(json.dumps(counters(integers(bits).tolist()))),
    "frame of counts": lambda bits: pd.DataFrame(counters(strings(bits))),
    "frame of integer counts": lambda bits: pd.DataFrame(counters(integers(bits))),
    "dense counts": lambda bits: [np.bincount(row, minlength=8) for row in integers(bits)],
    "value_counts": lambda bits: [pd.Series(row).value_counts() for row in integers(bits)],
    "results": results,
    "batch": lambda bits: [[result] for result in results(bits)],
    "measurements": lambda bits: [result.measurements for result in results(bits)],
    "data": lambda bits: [result.data for result in results(bits)],
}


@pytest.fixture(scope="module")
def importers():
    random = np.random.default_rng(1)
    settings, bases = ENSEMBLE.sample(COUNT, seed=1), random.integers(3, size=(COUNT, 3))
    circuits = [settings.circuit(i) for i in range(COUNT)]
    turns = [
        [cirq.testing.random_unitary(2, random_state=3 * i + k) for k in range(3)]
        for i in range(COUNT)
    ]
    chip = css.Target.from_graph([(0, 1), (1, 2)])
    return {
        "bases": lambda *a, **k: read(bases, *a, **k),
        "circuits": lambda *a, **k: css.Shadow.from_circuits(ENSEMBLE, circuits, *a, **k),
        "unitaries": lambda *a, **k: css.Shadow.from_local_unitaries(turns, *a, **k),
        "counts": lambda *a, **k: css.Shadow.from_counts(settings, *a, **k),
        "decode": css.compile_experiment(cirq.Circuit(), settings, chip).decode,
    }


@pytest.fixture
def bits(random):
    return random.integers(2, size=(COUNT, SHOTS, 3))


@pytest.mark.parametrize("form", FORMS)
def test_every_form_for_every_importer_in_both_orders(importers, bits, form):
    for name, importer in importers.items():
        if name == "decode" and form in ("results", "batch", "measurements"):
            continue  # An experiment knows its own key, and so its order.
        for order, given in ("big", bits), ("little", bits[:, :, ::-1]):
            found = importer(FORMS[form](given), bit_order=order).bits
            np.testing.assert_array_equal(np.sort(integers(found)), np.sort(integers(bits)))


@pytest.mark.parametrize("form", ["integers", "histograms", "frame of counts", "dense counts"])
@pytest.mark.parametrize("name", ["bases", "circuits", "unitaries", "decode"])
def test_integers_and_histograms_need_an_order(importers, bits, name, form):
    with pytest.raises(ValueError, match="bit_order"):
        importers[name](FORMS[form](bits))


def test_the_constructor_does_not_take_keys_for_shots():
    with pytest.raises(ValueError, match=r"histograms.*from_counts"):
        css.Shadow(ENSEMBLE.sample(2), [{"000": 5, "011": 1}] * 2)


@pytest.mark.parametrize("size", [62, 63, 64, 70])
def test_large_integers_keep_their_last_bits(random, size):
    bits = random.integers(2, size=(4, 5, size))
    shots = [[int(text, 2) for text in row] for row in strings(bits)]
    found = read(random.integers(3, size=(4, size)), shots, bit_order="big")
    np.testing.assert_array_equal(found.bits, bits)


def test_a_typo_among_bits_is_no_integer():
    with pytest.raises(ValueError, match=r"got 2 in row 1, column 0.*repetitions, 1\)"):
        read(["XYZ", "ZZX"], [[0, 1, 0], [2, 0, 1]], bit_order="little")
    found = read(["XYZ", "ZZX"], [[[0], [1], [0]], [[2], [0], [1]]], bit_order="big")
    assert found.bits[1].tolist() == [[0, 1, 0], [0, 0, 0], [0, 0, 1]]


def test_bit_strings_that_lost_their_zeros_do_not_pass_for_integers():
    with pytest.raises(ValueError, match=r"row 1.*101.*leading zeros"):
        read(["XYZ", "ZZX"], [1, 101], bit_order="big")
    with pytest.warns(css.UnreliableEstimateWarning, match="leading zeros"):
        read(["XYZX", "ZZXY"], [1, 11], bit_order="big")
    with pytest.raises(ValueError, match=r"circuit 0.*'11'.*leading zeros"):
        read(["XYZX", "ZZXY"], [{"11": 2}, {"1": 2}], bit_order="big")


MEASUREMENTS = {
    "reversed": [cirq.measure(*Q[::-1], key="m")],
    "two keys": [cirq.measure(Q[2], Q[0], key="a"), cirq.measure(Q[1], key="b")],
    "inverted": [cirq.measure(Q[1], Q[2], Q[0], key="m", invert_mask=(True,))],
    "subcircuit": [cirq.CircuitOperation(cirq.FrozenCircuit(cirq.measure(*Q[::-1], key="m")))],
}


@pytest.mark.parametrize("last", MEASUREMENTS)
def test_results_are_read_as_their_circuits_measured(last):
    settings, simulator = ENSEMBLE.sample(40, seed=1), cirq.Simulator(seed=1)
    circuits = [settings.circuit(i) + cirq.Circuit(MEASUREMENTS[last]) for i in range(40)]
    ran = [simulator.run(cirq.Circuit(cirq.X(Q[0])) + each, repetitions=2) for each in circuits]
    shadow = css.Shadow.from_circuits(ENSEMBLE, circuits, ran)
    for qubit, value in zip(Q, [-3, 3, 3]):
        assert set(css.snapshot_values(shadow, cirq.Z(qubit)).ravel().round()) == {0, value}


def test_arrays_keep_their_reading_and_warn_of_another_order(bits):
    settings = ENSEMBLE.sample(COUNT, seed=1)
    circuits = [settings.circuit(i) + MEASUREMENTS["reversed"] for i in range(COUNT)]
    with pytest.warns(css.UnreliableEstimateWarning, match="Circuit 0 measures.* order"):
        np.testing.assert_array_equal(css.Shadow.from_circuits(ENSEMBLE, circuits, bits).bits, bits)
    css.Shadow.from_circuits(ENSEMBLE, circuits, bits, bit_order="little")


@pytest.mark.parametrize("qubits", [Q, cirq.GridQubit.rect(1, 3)], ids=["line", "grid"])
def test_default_keys_name_the_qubits(qubits):
    a, b, c = qubits
    herald = cirq.measure(cirq.NamedQubit("h"), key="herald")
    for last in cirq.measure_each(c, a, b), cirq.measure(c, a, b), cirq.measure(a, b, c, key="m"):
        result = cirq.Simulator().run(cirq.Circuit(cirq.X(a), herald, last))
        assert read(["ZZZ"], [result], qubits).bits.tolist() == [[[1, 0, 0]]]
    unnamed = cirq.Circuit(cirq.measure(q, key=f"m{k}") for k, q in enumerate(qubits))
    with pytest.raises(ValueError, match="does not say which bits"):
        read(["ZZZ"], [cirq.Simulator().run(unnamed)], qubits)


def test_frames_of_shots_are_read_by_their_columns(bits):
    frames = [pd.DataFrame(shots, columns=map(str, Q)).iloc[:, [2, 0, 1]] for shots in bits]
    np.testing.assert_array_equal(css.Shadow(ENSEMBLE.sample(COUNT), frames).bits, bits)


def test_objects_of_qiskit_warn_unless_they_are_read_as_little_endian():
    counts = type("Counts", (dict,), {"__module__": "qiskit.result.counts"})({"001": 1})
    array = type(
        "BitArray", (), {"__module__": "qiskit.primitives", "get_bitstrings": lambda _: ["001"]}
    )()
    for item in counts, array:
        assert read(["ZZZ"], [item], bit_order="little").bits.tolist() == [[[1, 0, 0]]]
        with pytest.warns(css.UnreliableEstimateWarning, match="little-endian"):
            assert read(["ZZZ"], [item], bit_order="big").bits.tolist() == [[[0, 0, 1]]]
        with pytest.raises(ValueError, match="bit_order"):
            read(["ZZZ"], [item])


@pytest.mark.parametrize("name", ["counts", "decode"])
def test_numbered_rows_are_paired_with_the_circuits(importers, bits, random, name):
    table, importer = FORMS["frame of counts"](bits), importers[name]
    right, mixed = importer(table, bit_order="big"), table.iloc[random.permutation(COUNT)]
    assert importer(mixed.rename_axis("circuit"), bit_order="big") == right
    assert (
        importer(mixed.set_axis(mixed.index + 1).rename_axis("Setting"), bit_order="big") == right
    )
    with pytest.warns(UserWarning, match="by position.*sort_index"):
        assert importer(table.set_axis(mixed.index.rename("job")), bit_order="big") == right


def test_unitaries_are_paired_by_their_labels(random, bits):
    turns = [
        [cirq.testing.random_unitary(2, random_state=3 * i + k) for k in range(3)]
        for i in range(COUNT)
    ]
    table = pd.DataFrame(bits[:, 0]).iloc[random.permutation(COUNT)]
    found = css.Shadow.from_local_unitaries(pd.Series(turns), table)
    assert found == css.Shadow.from_local_unitaries(turns, bits[:, 0])


def test_columns_in_the_order_of_a_dictionary_warn(random):
    table = pd.DataFrame(random.integers(2, size=(5, 12))).add_prefix("m_")
    with pytest.warns(UserWarning, match="columns.*m_10.*by position"):
        read(random.integers(3, size=(5, 12)), table.sort_index(axis=1))


def test_compiled_counts_are_relabelled_like_results():
    settings = css.Brickwork(Q, 2, periodic=False).sample(20, seed=1)
    chip = css.Target.from_graph([(0, 1), (1, 2)])
    experiment = css.compile_experiment(cirq.Circuit(cirq.H(Q[0])), settings, chip)
    ran = [
        cirq.Simulator(seed=i).run(c, repetitions=9) for i, c in enumerate(experiment.circuits())
    ]
    counts = [result.histogram(key="shadow") for result in ran]
    found, right = experiment.decode(counts, bit_order="big"), experiment.decode(ran)
    np.testing.assert_array_equal(np.sort(integers(found.bits)), np.sort(integers(right.bits)))


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("XZ,01\nZZ,#N/A!\nYY,11", {"dtype": str}, "got '#N/A!' in row 1"),
        ("XZ,01\nZZ,\nYY,11", {"dtype": str}, "bits has a missing value in row 1"),
        ("XZ,01\n,10\nYY,11", {"dtype": str}, "bases has a missing value in row 1"),
        ("XZ,01\n ,10\nYY,11", {"dtype": str}, "bases has a missing value in row 1"),
        ("XZ,10\nZZ,11\nYY,1", {"dtype": str}, "ragged.*'1' is in row 2.*leading zeros"),
        ("XZ,01\nZZ,11\nYY,10", {}, "got 11 in row 1.*dtype=str"),
        ("XZ,01\nZQ,11\nYY,10", {"dtype": str}, "X, Y, Z, got 'ZQ' in row 1"),
    ],
)
def test_a_bad_cell_is_named(text, options, message):
    table = pd.read_csv(io.StringIO(text), names=["bases", "bits"], **options)
    with pytest.raises(ValueError, match=message):
        read(table.bases, table.bits)


def test_cells_are_named_by_their_labels_after_pairing():
    bases = pd.DataFrame([[0, 1], [2, 2]], index=["first", "second"], columns=[*"ab"])
    bits = pd.DataFrame([["1", "-1"], ["1", "1"]], index=["second", "first"], columns=[*"ba"])
    with pytest.raises(ValueError, match=r"row 'second', column 'a'.*eigenvalue"):
        read(bases, bits)


def test_what_spreadsheets_make_of_bits():
    assert read(["xz", " Z Z"], [["TRUE", "0.0"], ["false", " 1"]]).bits.tolist() == [
        [[1, 0]],
        [[0, 1]],
    ]


def test_a_ragged_table_names_its_odd_row():
    with pytest.raises(ValueError, match=r"row 2 has the shape \(1,\), and most have \(2,\)"):
        read(["XZ"] * 3, [[0, 1], [1, 1], [0]])


@pytest.mark.parametrize("kind", [np.array, pd.DataFrame])
def test_counts_that_lost_a_shot_do_not_pass_for_integers(random, kind):
    counts = random.multinomial(100, np.ones(64) / 64, 20)
    counts[7, counts[7].argmax()] -= 1
    with pytest.raises(ValueError, match=r"circuit 7 has 99 shots.*repetitions, 1\)"):
        read(random.integers(3, size=(20, 6)), kind(counts), bit_order="big")


@pytest.mark.parametrize("kind", [list, pd.Index, pd.Series, lambda rows: [[*r] for r in rows]])
def test_rows_that_are_labelled_with_their_bases(kind):
    table = pd.DataFrame([{"00": 2}, {"01": 2}, {"11": 2}], index=["XX", "XZ", "ZY"])
    found = read(kind(["ZY", "XX", "XZ"]), table, bit_order="big", designed=True)
    assert found.bits[:, 0].tolist() == [[1, 1], [0, 0], [0, 1]]
    with pytest.raises(ValueError, match="labelled with other bases"):
        read(kind(["ZZ", "XX", "XZ"]), table, bit_order="big", designed=True)


def test_the_names_of_jobs_do_not_reorder_rows(importers, bits, random):
    counts, importer = FORMS["histograms"](bits), importers["counts"]
    jobs = pd.Index(random.permutation(90_000)[:COUNT], name="job")
    assert importer(pd.Series(counts, jobs), bit_order="big") == importer(counts, bit_order="big")


def test_numbered_columns_of_bases_and_of_little_endian_bits(random):
    bases, bits = (pd.DataFrame(random.integers(k, size=(5, 12))).add_prefix("q") for k in (3, 2))
    with pytest.warns(UserWarning, match="columns of bases"):
        read(bases.sort_index(axis=1), bits.to_numpy())
    with pytest.warns(UserWarning, match="columns of bits"):
        read(bases.to_numpy(), bits, bit_order="little")
    found = read(bases.to_numpy(), bits.iloc[:, ::-1], bit_order="little")
    np.testing.assert_array_equal(found.bits[:, 0], bits)


def test_columns_of_bits_may_be_numbered_in_binary():
    table = pd.DataFrame([[0, 1], [1, 1]], columns=["00", "01"])
    assert read(["XZ", "ZZ"], table).bits[:, 0].tolist() == [[0, 1], [1, 1]]
