import ast
import inspect
import pathlib
import subprocess
import sys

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
    "calibration",
    "estimators",
    "entanglement",
    "simulation",
    "devices",
    "collection",
    "bounds",
    "planning",
    "sampling",
    "plotting",
]
SOURCE = pathlib.Path(css.__file__).parent


def test_a_package_imports_only_from_those_before_it():
    assert {path.parent.name for path in SOURCE.glob("*/__init__.py")} == set(PACKAGES)
    for path in SOURCE.glob("*/*.py"):
        assert path.name.startswith("_")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                assert not any(alias.name.startswith(css.__name__) for alias in node.names), path
            elif isinstance(node, ast.ImportFrom) and node.module.startswith(css.__name__):
                assert PACKAGES.index(node.module.split(".")[1]) <= PACKAGES.index(
                    path.parent.name
                ), path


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
