import json
import math
import pathlib

import cirq
import IPython.lib.pretty
import pytest

import cirq_shallow_shadows as css

RESOLVERS = [css.JSON_RESOLVER, *cirq.DEFAULT_RESOLVERS]


def entropy_of(purity, stderr, qubits=8):
    return css.Estimate(
        -math.log2(purity),
        math.log2(1 + stderr / purity),
        degrees_of_freedom=20,
        curvature=math.log(2),
        limits=(0, qubits),
    )


def test_a_notebook_shows_value_and_error():
    first, second = css.Estimate(0.98765, 0.0213), css.Estimate(-3.0, 0.5, 0.01)
    assert IPython.lib.pretty.pretty(first) == "0.988 ± 0.021"
    shown = IPython.lib.pretty.pretty({"a": [first, second]})
    assert shown == "{'a': [0.988 ± 0.021, -3.00 ± 0.50 (bias <= 0.01)]}"


@pytest.mark.parametrize("confidence", [0.5, 0.95, 0.999])
@pytest.mark.parametrize(("purity", "stderr"), [(0.5, 0.01), (0.1, 0.04), (1 / 64, 0.6)])
def test_an_entropy_has_the_image_of_the_puritys_interval(purity, stderr, confidence):
    low, high = css.Estimate(purity, stderr, degrees_of_freedom=20).interval(confidence)
    expected = -math.log2(min(high, 1)), -math.log2(max(low, 2**-8))
    assert entropy_of(purity, stderr).interval(confidence) == pytest.approx(expected)


def test_only_a_lopsided_interval_is_shown_by_its_ends():
    assert str(entropy_of(0.5, 0.01)) == "1.000 ± 0.029"
    assert str(entropy_of(1 / 64, 0.6)) == "6.0 (95%: 0.0 to 8.0)"
    assert f"{entropy_of(1 / 64, math.inf):.2f}" == "6.00 (95%: 0.00 to 8.00)"


@pytest.mark.parametrize(
    ("estimate", "version"),
    [
        (css.Estimate(1, 0.1), 1),
        (entropy_of(0.5, 0.1), 2),
        (css.Estimate(1, 0.1, limits=(0, math.inf)), 2),
    ],
)
def test_json_has_the_oldest_version_that_suffices(estimate, version):
    text = cirq.to_json(estimate)
    assert json.loads(text)["version"] == version
    assert ("limits" in text) == (version == 2)
    assert cirq.read_json(json_text=text, resolvers=RESOLVERS) == estimate
    assert eval(repr(estimate), {"cirq_shallow_shadows": css}) == estimate


def test_stored_json_of_version_2_opens():
    path = pathlib.Path(__file__).parents[1] / "fixtures" / "estimate_v2.json"
    expected = css.Estimate(2, 0.25, 0, 20, curvature=0.5, limits=(0, 4))
    assert cirq.read_json(path, resolvers=RESOLVERS) == expected


@pytest.mark.parametrize(("name", "value"), [("limits", (1, 0)), ("curvature", -1)])
def test_bad_shapes_of_interval(name, value):
    with pytest.raises(ValueError, match=name):
        css.Estimate(1, 0.1, **{name: value})
