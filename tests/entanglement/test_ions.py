"""The measurements of Brydges et al., Science 364, 260 (2019), where they are at hand."""

import pathlib
import runpy
import sys

import cirq
import matplotlib.pyplot as plt
import numpy as np
import pytest

import cirq_shallow_shadows as css

IONS = cirq.LineQubit.range(10)
EXAMPLE = pathlib.Path(__file__).parents[2] / "examples" / "trapped_ions.py"


@pytest.fixture(scope="module")
def data(data_folder):
    with np.load(data_folder / "ions.npz") as file:
        return dict(file)


def shadow_at(data, row):
    bits = data["outcomes"][row][..., None] >> np.arange(9, -1, -1) & 1
    return css.Shadow.from_local_unitaries(data["unitaries"], bits)


@pytest.mark.parametrize("row", range(3))
def test_the_published_purities(data, row):
    shadow = shadow_at(data, row)
    estimates = [css.purity(shadow, IONS[:size], method="within") for size in range(1, 11)]
    np.testing.assert_allclose([e.value for e in estimates], data["purities"][row], 0, 1e-12)
    np.testing.assert_allclose([e.stderr for e in estimates], data["purity_errors"][row], 0.01)


@pytest.mark.filterwarnings("ignore:The sample is heavy-tailed")
@pytest.mark.parametrize("row", range(3))
def test_the_moments_and_fidelities(data, row):
    shadow = shadow_at(data, row)
    for size, moments in enumerate(data["moments"][row], start=1):
        for order, expected in zip((2, 3), moments):
            estimate = css.trace_moment(shadow, IONS[:size], order)
            assert (estimate.value, estimate.stderr) == pytest.approx(expected, rel=1e-6)
    fidelity = css.fidelity(shadow, data["ideal_states"][row])
    assert fidelity.value == pytest.approx(data["fidelities"][row, 0], abs=1e-9)


def test_the_p3_test(data):
    def ratio(shadow):
        p2, p3 = (css.trace_moment(shadow, IONS[:4], n, transposed=IONS[:2]).value for n in (2, 3))
        return p2**2 / p3

    estimate, (value, stderr) = css.jackknife(ratio, shadow_at(data, 1)), data["ppt_ratios"][1]
    assert estimate.value == pytest.approx(value)
    assert estimate.stderr == pytest.approx(stderr, rel=0.45)  # 50 blocks give it to 10%.


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ({"outcomes": None}, "lacks outcomes"),
        ({"outcomes": np.zeros((1, 3, 5))}, r"shape .*\(1, 5, any\)"),
        ({"outcomes": np.full((1, 5, 3), 16)}, "from 0 to 15"),
        ({"outcomes": np.full((1, 5, 3), 0.5)}, "from 0 to 15"),
        (None, "cannot be read"),
    ],
)
def test_the_example_names_what_is_wrong_with_a_file(arrays, message, tmp_path, monkeypatch):
    path = tmp_path / "ions.npz"
    path.write_text("1 2 3")
    if arrays:
        arrays = {"times_ms": [0], "unitaries": np.tile(np.eye(2), (5, 4, 1, 1)), **arrays}
        np.savez(path, **{name: array for name, array in arrays.items() if array is not None})
    monkeypatch.syspath_prepend(EXAMPLE.parent)
    monkeypatch.setattr(sys, "argv", [str(EXAMPLE), str(path)])
    with pytest.raises(SystemExit, match=message):
        runpy.run_path(str(EXAMPLE), run_name="__main__")
    plt.close("all")
