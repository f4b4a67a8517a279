"""The README, the docs, the docstrings and the examples all run."""

import doctest
import importlib
import pathlib
import pkgutil
import re
import runpy
import sys

import cirq
import cirq_google
import matplotlib.pyplot as plt
import numpy as np
import pytest

import cirq_shallow_shadows as css

ROOT = pathlib.Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLES = sorted((ROOT / "examples").glob("[a-z]*.py"))


def run_example(path, arguments, monkeypatch):
    monkeypatch.syspath_prepend(path.parent)
    monkeypatch.setattr(sys, "argv", [str(path), *map(str, arguments)])
    try:
        return runpy.run_path(str(path), run_name="__main__")
    finally:
        plt.close("all")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_pages(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    # The lines for real hardware run against a virtual engine.
    virtual = cirq_google.engine.create_noiseless_virtual_engine_from_latest_templates
    monkeypatch.setattr(cirq_google, "get_engine", lambda project_id: virtual())
    text, names = page.read_text(encoding="utf-8"), {}
    for block in re.findall(r"```python\n(.*?)```", text, re.DOTALL):
        exec(block.replace("your-processor", "willow_pink"), names)
    plt.close("all")
    for link in re.findall(r"\]\(([^)#:]+)(?:#[^)]*)?\)", text):
        assert (page.parent / link).exists(), link


def test_docstrings():
    modules = [
        importlib.import_module(m.name)
        for m in pkgutil.walk_packages(css.__path__, f"{css.__name__}.")
    ]
    results = [doctest.testmod(module, extraglobs={"css": css, "cirq": cirq}) for module in modules]
    assert sum(result.attempted for result in results) > 50
    assert not sum(result.failed for result in results)


@pytest.mark.filterwarnings("ignore::cirq_shallow_shadows.UnreliableEstimateWarning")
@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.stem)
def test_examples(path, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    run_example(
        path, ["--quick"] if "read_options" in path.read_text(encoding="utf-8") else [], monkeypatch
    )
    output = capsys.readouterr().out
    assert output
    assert "nan" not in output


def test_the_correlation_matrix_of_published_data(data_folder, monkeypatch):
    folder = data_folder / "heisenberg"
    names = run_example(
        ROOT / "examples" / "correlation_matrix.py", [folder / "samples.txt"], monkeypatch
    )
    exact = np.mean([np.loadtxt(folder / f"{axis}.txt") for axis in ("XX", "YY", "ZZ")], axis=0)
    scores = [
        (e.value - exact[pair]) / e.stderr for pair, e in zip(names["pairs"], names["estimates"])
    ]
    # The root mean square of 190 standard scores is 1 ± 0.05.
    assert np.sqrt(np.mean(np.square(scores))) == pytest.approx(1, abs=0.23)


def test_the_samples_file_as_other_tools_save_it(random, tmp_path, monkeypatch):
    example, path = ROOT / "examples" / "correlation_matrix.py", tmp_path / "samples"
    samples = random.integers(6, size=(200, 3))
    np.savetxt(path, samples, delimiter=",", header="a comment", encoding="utf-16")
    np.testing.assert_array_equal(run_example(example, [path], monkeypatch)["samples"], samples)
    path.write_text("#VALUE! 1 2\n3 4 5\n")
    with pytest.raises(SystemExit, match="line 1"):
        run_example(example, [path], monkeypatch)
