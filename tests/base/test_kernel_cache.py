"""The cache of compiled kernels, mostly on a small package that the tests edit and import again."""

import importlib
import os
import pathlib
import subprocess
import sys

import numba
import pytest

import cirq_shallow_shadows as css
from cirq_shallow_shadows._base import _kernel, _kernel_cache

SOURCES = {
    "__init__": '__version__ = "1"',
    "constants": "import numpy as np\nOFFSET, SCALE, TABLE = 100, 1, np.arange(2000)",
    "inner": """
from cirq_shallow_shadows._base._kernel import subroutine
from toy import constants
from toy.constants import OFFSET

@subroutine
def term(x, factor=1):
    return factor * constants.SCALE * (x + 10) + OFFSET + constants.TABLE[1000]
""",
    "middle": """
from cirq_shallow_shadows._base._kernel import inner_kernel
from toy.inner import term

@inner_kernel
def twice(x):
    return 2 * term(x)
""",
    "outer": """
from cirq_shallow_shadows._base._kernel import kernel
from toy import middle

UNUSED = 5

@kernel
def total(x):
    return middle.twice(x)
""",
}
TOTAL = 2 * (13 + 100 + 1000)


class Toy:
    def __init__(self, folder):
        self.folder = folder
        folder.mkdir()
        for name, text in SOURCES.items():
            (folder / f"{name}.py").write_text(text)

    def edit(self, name, old, new):
        assert old in SOURCES[name]
        (self.folder / f"{name}.py").write_text(SOURCES[name].replace(old, new))

    def imported(self):
        self.forget()
        return importlib.import_module("toy.outer").total

    def forget(self):
        for name in "toy", *(f"toy.{name}" for name in SOURCES):
            sys.modules.pop(name, None)

    def run(self):
        """Returns what a new process would compute, and whether its code came from the cache."""
        total = self.imported()
        return total(3), bool(total.stats.cache_hits)

    def cached_files(self):
        files = list(self.folder.glob("__pycache__/*"))
        assert len(files) == 3
        return files


@pytest.fixture
def toy(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    yield (toy := Toy(tmp_path / "toy"))
    toy.forget()


@pytest.mark.parametrize(
    ("edit", "value"),
    [
        (("inner", "x + 10", "x - 10"), TOTAL - 40),
        (("inner", "x + 10", "x + 11"), TOTAL + 2),
        (("inner", "factor=1", "factor=2"), TOTAL + 26),
        (("constants", "100, 1", "101, 1"), TOTAL + 2),
        (("constants", "100, 1", "100, 2"), TOTAL + 26),
        (("constants", "np.arange(2000)", "np.where(np.arange(2000) == 1000, 0, 1)"), TOTAL - 2000),
        (("__init__", "1", "2"), TOTAL),
    ],
)
def test_a_change_reaches_the_kernels_of_other_files(toy, edit, value):
    assert toy.run() == (TOTAL, False)
    toy.edit(*edit)
    assert [toy.run(), toy.run()] == [(value, False), (value, True)]


def test_bit_operations_differ_although_they_share_their_code():
    operations = _kernel.count_ones, _kernel.lowest_one, _kernel.leading_zeros
    assert len({str(_kernel_cache._Describer(css.__name__).describe(f)) for f in operations}) == 3


def test_an_unrelated_change_compiles_nothing(toy):
    toy.run()
    toy.edit("outer", "UNUSED = 5", "UNUSED = 6")
    toy.edit("constants", "import numpy as np", "import numpy as np\nMORE = 1")
    assert toy.run() == (TOTAL, True)


def test_a_process_that_outlives_an_upgrade_leaves_no_old_code(toy):
    old = toy.imported()
    toy.edit("inner", "x + 10", "x + 11")
    assert old(3) == TOTAL
    assert toy.run() == (TOTAL + 2, False)


@pytest.mark.parametrize(
    "damage",
    [
        lambda data: b"",
        lambda data: data[: len(data) // 2],
        lambda data: data[:1024] + bytes(512) + data[1536:],
    ],
    ids=["empty", "truncated", "bad sector"],
)
def test_a_damaged_cache_is_mended(toy, damage):
    toy.run()
    for path in toy.cached_files():
        path.write_bytes(damage(path.read_bytes()))
    assert [toy.run(), toy.run()] == [(TOTAL, False), (TOTAL, True)]


def test_files_that_cannot_be_read_or_replaced_are_passed_over(toy):
    toy.run()
    for path in toy.cached_files():
        path.unlink()
        path.mkdir()
    assert toy.run() == (TOTAL, False)


def test_a_full_disk_is_left_as_it_was(toy, monkeypatch):
    def fail(_):
        raise OSError("No space left on device")

    monkeypatch.setattr(os, "fsync", fail)
    assert toy.run() == (TOTAL, False)
    assert not list(toy.folder.glob("__pycache__/*"))


def output_of(code, **variables):
    variables |= {"PYTHONPATH": str(pathlib.Path(css.__file__).parents[1])}
    return subprocess.check_output(
        [sys.executable, "-c", code], env=os.environ | variables, text=True, timeout=600
    )


def test_every_kernel_has_the_same_checksum_in_each_process():
    """Or it would be compiled again and again, without a word."""
    code = """
import sys, numba.extending, cirq_shallow_shadows as css
for name in sorted(name for name in sys.modules if name.startswith(css.__name__)):
    for value in filter(numba.extending.is_jitted, vars(sys.modules[name]).values()):
        print(value.__name__, value._cache._checksum((), b"").hex())
"""
    first, second = (output_of(code, PYTHONHASHSEED=seed).splitlines() for seed in "12")
    assert len(first) > 100
    assert first == second


@pytest.mark.slow
def test_quimbs_kernels_survive_a_damaged_cache_and_having_none(tmp_path):
    code = """
import numpy as np, numba.core.dispatcher
from cirq_shallow_shadows.tensors._quimb import to_quimb
to_quimb([np.ones((2, 1, 1))] * 3)
assert numba.core.dispatcher.FunctionCache is numba.core.caching.FunctionCache
from quimb.core import explt
print(explt(np.zeros(1), 1.0).real)
"""
    assert output_of(code, NUMBA_CACHE_DIR=str(tmp_path)) == "[1.]\n"
    files = list(tmp_path.glob("quimb*/*"))
    assert files
    for path in files:
        path.write_bytes(b"")
    assert output_of(code, NUMBA_CACHE_DIR=str(tmp_path)) == "[1.]\n"
    # This locator finds no folder, as for a user with no home and a read-only installation.
    assert output_of(code, NUMBA_CACHE_LOCATOR_CLASSES="ZipCacheLocator") == "[1.]\n"
