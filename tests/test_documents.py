"""The README, the docs, the docstrings and the examples all run."""

import ast
import doctest
import importlib
import pathlib
import pkgutil
import re
import runpy
import sys

import cirq
import matplotlib.pyplot as plt
import nbclient
import nbformat
import numpy as np
import pytest

import cirq_shallow_shadows as css
from docs.show_outputs import PAGES, ROOT, with_outputs

EXAMPLES = [
    pytest.param(path, marks=[pytest.mark.slow] * (path.stem == "ising_ground_state"))
    for path in sorted((ROOT / "examples").glob("[a-z]*.py"))
]


def run_example(path, arguments, monkeypatch):
    monkeypatch.syspath_prepend(path.parent)
    monkeypatch.setattr(sys, "argv", [str(path), *map(str, arguments)])
    try:
        return runpy.run_path(str(path), run_name="__main__")
    finally:
        plt.close("all")


def without_figures(text):
    """Sampled digits may differ with a library's version, but the shape of an output does not."""
    return "".join(re.sub(r"-?\d[\d.,]*(e[-+]?\d+)?", "0", text).split())


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_pages_run_and_show_what_they_print(page):
    fresh, text = with_outputs(page), page.read_text(encoding="utf-8")
    assert without_figures(fresh) == without_figures(text), "run docs/show_outputs.py"


def test_links_lead_to_files():
    for page in [*ROOT.glob("*.md"), *(ROOT / "docs").rglob("*.md")]:
        for link in re.findall(r"\]\(([^)#:]+)(?:#[^)]*)?\)", page.read_text(encoding="utf-8")):
            assert (page.parent / link).exists(), (page.name, link)


def test_the_reference_lists_every_public_name():
    text = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    assert [name for name in css.__all__ if f"`{name}`" not in text] == []


def test_names_that_the_manual_links_to_code_exist():
    """The map from the paper to the code is made of links such as [`name`](../package/file.py)."""
    links = [
        link
        for page in PAGES
        for link in re.findall(
            r"\[`([\w.]+)`\]\(\.\./([\w/]+\.py)\)", page.read_text(encoding="utf-8")
        )
        if not link[0].endswith(".py")
    ]
    assert len(links) > 40
    for name, file in links:
        nodes = ast.walk(ast.parse((ROOT / file).read_text(encoding="utf-8")))
        defined = {node.name for node in nodes if isinstance(node, ast.FunctionDef | ast.ClassDef)}
        assert set(name.split(".")) <= defined, (name, file)


def test_the_notebook_runs_without_warnings_or_long_outputs(tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(pathlib.Path(css.__file__).parents[1]))
    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = nbformat.read(ROOT / "docs" / "tour.ipynb", as_version=4)
    nbclient.execute(notebook, cwd=str(tmp_path), timeout=600)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert not [output for output in outputs if "Warning" in output.get("text", "")]
    assert 0 < max(len(output.get("data", {}).get("text/plain", "")) for output in outputs) < 2000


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
    assert output.encode("cp1252")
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
