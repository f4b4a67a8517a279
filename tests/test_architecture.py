import ast
import inspect
import pathlib
import subprocess
import sys

import networkx as nx

import cirq_shallow_shadows as css

PACKAGES = [
    "_base",
    "cliffords",
    "tensors",
    "ensembles",
    "observables",
    "shadows",
    "walks",
    "inversion",
    "channel",
    "scoring",
    "uncertainty",
    "calibration",
    "estimators",
    "entanglement",
    "simulation",
    "devices",
    "collection",
    "bounds",
    "designs",
    "planning",
    "sampling",
    "plotting",
]
SOURCE = pathlib.Path(css.__file__).parent


def module_name(path):
    return ".".join(path.relative_to(SOURCE.parent).with_suffix("").parts)


def import_graph():
    """Has an edge for every import, also one inside a function or under TYPE_CHECKING."""
    paths = {module_name(path): path for path in SOURCE.rglob("*.py")}
    graph = nx.DiGraph()
    for name, path in paths.items():
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                assert not any(alias.name.startswith(css.__name__) for alias in node.names), path
            elif isinstance(node, ast.ImportFrom):
                assert not node.level, f"{path} has a relative import"
                for alias in node.names if node.module.startswith(css.__name__) else ():
                    whole = f"{node.module}.{alias.name}"
                    graph.add_edge(name, whole if whole in paths else node.module)
    assert set(graph) <= set(paths), "something is imported through a package's __init__"
    return graph


def test_a_package_imports_only_from_those_before_it():
    assert {path.parent.name for path in SOURCE.glob("*/__init__.py")} == set(PACKAGES)
    assert all(path.name.startswith("_") for path in SOURCE.rglob("*.py"))
    ranks = {name: k for k, name in enumerate([*PACKAGES, "_stored_types", "__init__"])}
    for importer, imported in import_graph().edges:
        assert ranks[imported.split(".")[1]] <= ranks[importer.split(".")[1]], (importer, imported)


def test_no_modules_import_each_other_in_a_circle():
    assert not [part for part in nx.strongly_connected_components(import_graph()) if len(part) > 1]


def test_nothing_reaches_upwards_without_an_import():
    for path in SOURCE.rglob("*.py"):
        text = path.read_text(encoding="utf-8")
        assert not any(word in text for word in ("__subclasses__", "import_module")), path


def test_all_text_prints_to_a_file_on_windows():
    """That is encoded as cp1252. Docstrings and the labels of figures may use any symbol."""
    for path in set(SOURCE.rglob("*.py")) - set(SOURCE.glob("plotting/*.py")):
        nodes = list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
        docstrings = {node.value for node in nodes if isinstance(node, ast.Expr)}
        for node in set(nodes) - docstrings:
            if isinstance(node, ast.Constant) and isinstance(text := node.value, str):
                assert text.encode("cp1252", "replace").decode("cp1252") == text, path


def test_nothing_is_public_by_accident():
    names = {
        n for n, value in vars(css).items() if not n.startswith("_") and not inspect.ismodule(value)
    }
    assert names == set(css.__all__)


def test_importing_is_light_and_first_use_may_be_in_threads():
    """stim deadlocks if two threads are the first to pass it an array, which executors can do."""
    code = """
import sys, threading, cirq, cirq_shallow_shadows as css
assert not {"quimb", "cirq_google", "cotengra"} & set(sys.modules)
settings = css.Brickwork(cirq.LineQubit.range(2), 0).sample(1)
threads = [threading.Thread(target=settings.circuit, args=[0]) for _ in range(4)]
[thread.start() for thread in threads]
"""
    subprocess.run([sys.executable, "-c", code], check=True, timeout=300)
