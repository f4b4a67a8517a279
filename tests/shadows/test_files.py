import datetime
import io
import json
import os
import pathlib
import zipfile

import cirq
import numpy as np
import pytest

import cirq_shallow_shadows as css
from tests import dense

FIXTURE = pathlib.Path(__file__).parents[1] / "fixtures" / "shadow_v1.npz"


class Ion(cirq.Qid):
    """A qubit type that Cirq's JSON does not know."""

    dimension = 2

    def __init__(self, site):
        self.site = site

    def _comparison_key(self):
        return self.site

    def __repr__(self):
        return f"Ion({self.site})"


def rewritten(folder, header=None, members=None, compression=zipfile.ZIP_STORED):
    with zipfile.ZipFile(FIXTURE) as source:
        contents = {name: source.read(name) for name in source.namelist()} | (members or {})
    contents["header.json"] = json.dumps(json.loads(contents["header.json"]) | (header or {}))
    with zipfile.ZipFile(folder / "changed", "w", compression) as target:
        for name, data in contents.items():
            target.writestr(name, data)
    return folder / "changed"


def npy(array=None, declared=None):
    file = io.BytesIO()
    if declared:
        header = {"descr": "|u1", "fortran_order": False, "shape": declared}
        np.lib.format.write_array_header_1_0(file, header)
    else:
        np.save(file, array)
    return file.getvalue()


def test_version_1_opens_whole():
    shadow = css.Shadow.load(FIXTURE)
    qubits = [cirq.GridQubit(1, 2), cirq.NamedQubit("b"), cirq.LineQubit(7), cirq.NamedQubit("a")]
    assert shadow.ensemble == css.Brickwork(qubits, 2)
    assert shadow.bits.shape == (400, 2, 4)
    assert shadow.metadata == {"note": "GHZ", "pair": (1, 2.5), "by_qubit": {qubits[0]: None}}
    assert shadow.records["flag"].shape == (400, 2, 1, 1)
    assert shadow.records["flag"].all()
    # The file holds a GHZ state, so each of its stabilizers reads +1 whenever it is measured.
    stabilizer = -cirq.DensePauliString("YYXX")
    assert css.snapshot_values(shadow, stabilizer).min() == 0
    assert css.estimate(shadow, stabilizer, method="matched").value == 1


@pytest.mark.parametrize("case", range(12))
def test_round_trip(random, case, tmp_path):
    plain = dense.random_shadow(random, dense.random_ensemble(random, max_qubits=11))
    metadata = {"when": datetime.datetime(2026, 1, 1, tzinfo=datetime.UTC), "n": np.int64(3)}
    records = {"a/b:c": random.integers(3, size=(6, 2, 2, 3))}
    shadow = css.Shadow(plain.settings, plain.bits, records=records, metadata=metadata)
    shadow.save(str(tmp_path / "run"))
    assert os.listdir(tmp_path) == ["run"]
    loaded = css.Shadow.load(tmp_path / "run")
    assert loaded == shadow
    assert loaded.metadata == metadata
    assert repr(loaded.ensemble) == repr(shadow.ensemble)


def test_a_file_zipped_again_is_the_same(tmp_path):
    path = rewritten(tmp_path, compression=zipfile.ZIP_DEFLATED)
    assert css.Shadow.load(path) == css.Shadow.load(FIXTURE)


def test_unknown_qubit_types_lose_no_data(random, tmp_path):
    shadow = dense.random_shadow(random, css.Brickwork([Ion(1), Ion(0)], 1))
    shadow.save(tmp_path / "run")
    with pytest.warns(UserWarning, match="NamedQubit"):
        loaded = css.Shadow.load(tmp_path / "run")
    assert [str(qubit) for qubit in loaded.ensemble.qubits] == ["Ion(1)", "Ion(0)"]
    np.testing.assert_array_equal(loaded.bits, shadow.bits)


def test_a_failed_save_keeps_the_old_file(tmp_path, monkeypatch):
    shadow = css.Shadow.load(FIXTURE)
    shadow.save(tmp_path / "run")

    def fail(*_, **__):
        raise OSError("disk full")

    monkeypatch.setattr(np.lib.format, "write_array", fail)
    with pytest.raises(OSError, match="disk full"):
        shadow[:3].save(tmp_path / "run")
    assert os.listdir(tmp_path) == ["run"]
    assert css.Shadow.load(tmp_path / "run") == shadow


@pytest.mark.parametrize(
    ("header", "members", "message"),
    [
        ({"version": 4}, {}, "newer.*Upgrade"),
        ({"format": "other"}, {}, "not a shadow file"),
        ({"num_circuits": 10**15}, {}, "is declared"),
        ({"repetitions": 10**15}, {}, "is declared"),
        ({"num_circuits": 10**12}, {"singles.npy": npy(declared=(10**12, 4))}, "does not hold"),
        ({}, {"singles.npy": npy(np.full((400, 4), 24, np.uint8))}, "0 to 23"),
        ({}, {"bits.npy": npy(np.array([print], object))}, "corrupt"),
    ],
)
def test_bad_files(header, members, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        css.Shadow.load(rewritten(tmp_path, header, members))


def test_truncated_and_damaged_files_never_load_wrong(random, tmp_path):
    data, original = FIXTURE.read_bytes(), css.Shadow.load(FIXTURE)
    path = tmp_path / "damaged"
    for content in [b"", b"text", npy(np.zeros(3)), data[:30], data[: len(data) // 2], data[:-1]]:
        path.write_bytes(content)
        with pytest.raises(ValueError, match="truncated"):
            css.Shadow.load(path)
    for place in random.integers(len(data), size=300):
        path.write_bytes(data[:place] + bytes([data[place] ^ 16]) + data[place + 1 :])
        try:
            loaded = css.Shadow.load(path)
        except ValueError:
            continue
        assert loaded == original
