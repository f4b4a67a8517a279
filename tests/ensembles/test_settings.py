"""Selecting, saving and marking circuits, alone and inside a shadow."""

import json
import pathlib
import zipfile

import cirq
import numpy as np
import pandas as pd
import pytest

import cirq_shallow_shadows as css
from cirq_shallow_shadows.cliffords._paulis import letters_of_stim, stim_of_letters
from cirq_shallow_shadows.ensembles._ensemble import gates_of
from cirq_shallow_shadows.ensembles._paths import paths_of
from tests import dense

Q = cirq.LineQubit.range(4)
RING = css.Brickwork(Q, 2)
FIXTURES = pathlib.Path(__file__).parents[1] / "fixtures"
RESOLVERS = [css.JSON_RESOLVER, *cirq.DEFAULT_RESOLVERS]


def marked(settings):
    return css.Settings(settings.ensemble, **gates_of(settings).arrays, is_designed=True)


def version_of(path):
    with zipfile.ZipFile(path) as archive:
        return json.loads(archive.read("header.json"))["version"]


def test_indices_and_masks_select_circuits(random):
    bits, records = random.integers(2, size=(6, 2, 4)), random.integers(2, size=(6, 2, 1, 1))
    shadow = css.Shadow(RING.sample(6, seed=random), bits, records={"m": records})
    expected = css.Shadow.concatenate([shadow[1:2], shadow[4:]])
    mask = np.isin(np.arange(6), [1, 4, 5])
    for chosen in [1, 4, -1], np.array([1, 4, 5], np.uint8), mask, list(mask), pd.Series(mask):
        assert shadow[chosen] == expected
        assert shadow.settings[chosen] == expected.settings
    assert shadow[[5, 0]] == shadow[::-5]
    assert len(shadow[[]]) == 0
    with pytest.raises(ValueError, match="overlap in 1"):
        css.Shadow.concatenate([shadow[[0, 3]], shadow[[3, 4]]])


@pytest.mark.parametrize(
    ("chosen", "error", "message"),
    [
        ([2, 1, 2], ValueError, "index 2 is repeated"),
        ([5, -1], ValueError, "index 5 is repeated"),
        ([0, 6], IndexError, "6 is out of range"),
        ([-7], IndexError, "-7 is out of range"),
        ([True, False], IndexError, "2 entries, for 6"),
        (3, TypeError, "slice"),
        ((0, 1), TypeError, "slice"),
        ([0.0, 1.0], TypeError, "slice"),
        ([[0, 1]], TypeError, "slice"),
    ],
)
def test_bad_selections(random, chosen, error, message):
    shadow = dense.random_shadow(random, RING)
    for each in shadow, shadow.settings:
        with pytest.raises(error, match=message):
            each[chosen]


@pytest.mark.parametrize("case", range(10))
def test_settings_come_back_from_their_file(random, case, tmp_path):
    settings = dense.random_ensemble(random).sample(5, seed=random)
    settings.save(tmp_path / "file")
    loaded = css.Settings.load(tmp_path / "file")
    assert loaded == settings
    assert repr(loaded) == repr(settings)
    with pytest.raises(ValueError, match="not a shadow file"):
        css.Shadow.load(tmp_path / "file")


def test_stored_settings_and_designs_open_whole():
    settings = RING.sample(3, seed=1)
    assert css.Settings.load(FIXTURES / "settings_v1.npz") == settings
    assert css.Settings.load(FIXTURES / "settings_v2.npz") == marked(settings)
    shadow = css.Shadow(marked(settings), np.eye(3, 4)[:, None])
    assert css.Shadow.load(FIXTURES / "designed_shadow_v2.npz") == shadow
    assert cirq.read_json(FIXTURES / "designed_shadow_v2.json", resolvers=RESOLVERS) == shadow


def test_the_mark_of_a_design_survives_and_needs_a_newer_reader(random, tmp_path):
    drawn = dense.random_shadow(random, RING)
    shadow = css.Shadow(marked(drawn.settings), drawn.bits)
    assert shadow != drawn
    assert css.Shadow.concatenate([shadow[:2], shadow[[2, 3]]]).settings.is_designed
    for value, version in (drawn, 1), (shadow, 2), (drawn.settings, 1), (shadow.settings, 2):
        value.save(tmp_path / "file")
        assert type(value).load(tmp_path / "file") == value
        assert version_of(tmp_path / "file") == version
        assert ('"version": 2' in cirq.to_json(value)) == (version == 2)
        cirq.testing.assert_json_roundtrip_works(value, resolvers=RESOLVERS)
        assert eval(repr(value), {"cirq_shallow_shadows": css, "cirq": cirq, "np": np}) == value
    with pytest.raises(ValueError, match="designed circuits, and another random"):
        css.Shadow.concatenate([shadow, dense.random_shadow(random, RING)])


def test_more_circuits_than_a_machine_holds_are_refused():
    with pytest.raises(css.TooLargeError, match="GiB"):
        RING.sample(10**14)


@pytest.mark.parametrize("case", range(10))
def test_a_path_follows_the_circuits_layers(random, case):
    ensemble = css.Brickwork(Q, 3, periodic=bool(case % 2))
    settings, letters = ensemble.sample(2, seed=random), random.integers(4, size=(1, 4))
    (supports,), (image,) = paths_of(gates_of(settings), [1], letters)
    arrays, brick = gates_of(settings).arrays, 0
    for depth, layer in enumerate(ensemble.layers, 1):
        start = css.LayeredEnsemble(Q, ensemble.layers[:depth])
        part = css.Settings(start, **arrays | {"bricks": arrays["bricks"][:, : brick + len(layer)]})
        expected = letters_of_stim(part.tableau(1)(stim_of_letters(letters[0])))
        for a, b in layer:
            assert supports[brick] == (expected[a.x] != 0) + 2 * (expected[b.x] != 0)
            brick += 1
    np.testing.assert_array_equal(image, expected)
