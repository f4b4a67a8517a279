"""The cache of compiled kernels on disk, in place of numba's own.

numba watches only the file of a function, although the machine code also holds the kernels that it
calls and the constants that it reads. It raises if a file is damaged or cannot be written, and its
index can come to point at old code. Here each signature has one file, which opens with a checksum
of its code and of all that the code was made from. Any mismatch or failure means compiling again.
"""

import contextlib
import functools
import hashlib
import pathlib
import pickle
import sys
import types
from collections.abc import Iterator, Sequence
from typing import Any

import numba
import numpy as np
from numba.core import caching, dispatcher, serialize
from numba.np.ufunc import ufuncbuilder

from cirq_shallow_shadows._base._archive import atomic_file

_CHECKSUM_BYTES = hashlib.sha256().digest_size


class KernelCache(caching.NullCache):  # type: ignore[misc]
    """The cache of one function, compiled with some options. It touches no file before a call."""

    def __init__(self, function: Any, options: dict[str, Any] | None = None) -> None:
        self._function, self._options = function, options

    @functools.cached_property
    def _store(self) -> Any:
        """Chooses the folder, and raises if none is writable."""
        return caching.CompileResultCacheImpl(self._function)

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        with contextlib.suppress(Exception):
            content = self._path(signature, context.codegen()).read_bytes()
            checksum, code = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
            if checksum == self._checksum(signature, code):
                return self._store.rebuild(context, pickle.loads(code))
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with contextlib.suppress(Exception):
            if self._store.check_cachable(compiled):
                self._store.locator.ensure_cache_path()
                code = serialize.dumps(self._store.reduce(compiled))
                with atomic_file(self._path(signature, compiled.codegen)) as file:
                    file.write(self._checksum(signature, code) + code)

    def _path(self, signature: Any, codegen: Any) -> pathlib.Path:
        variant = self._digest(signature, codegen.magic_tuple())[:8].hex()  # The CPU's features.
        name = f"{self._store.filename_base}.{variant}.nbc"
        return pathlib.Path(self._store.locator.get_cache_path(), name)

    def _checksum(self, signature: Any, code: bytes) -> bytes:
        owners = numba, np, sys.modules[_package_of(self._function)]
        versions = [getattr(owner, "__version__", None) for owner in owners]
        sources = self._digest(versions, self._function, self._options, signature)
        return hashlib.sha256(sources + code).digest()

    def _digest(self, *values: Any) -> bytes:
        description = _Describer(_package_of(self._function)).describe(values)
        return hashlib.sha256(repr(description).encode()).digest()


class _Describer:
    """Spells out what numba would compile into a function, in the same way in every process.

    It reads the loaded values and not their files, which an upgrade may have replaced meanwhile.
    What belongs to another package goes by its name.
    """

    def __init__(self, package: str) -> None:
        self._package = package
        self._seen: dict[Any, int] = {}

    def describe(self, value: Any, names: Sequence[str] = ()) -> Any:
        """Returns nested lists. Of a module or class, only the attributes in `names` count."""
        parts: Any
        if isinstance(value, np.ndarray):
            return [str(value.dtype), value.shape, hashlib.sha256(value.tobytes()).hexdigest()]
        if isinstance(value, set | frozenset):
            return sorted(map(repr, value))
        if isinstance(value, numba.types.Type):  # Its name omits the fields of a named tuple.
            parts = str(value), getattr(value, "fields", ()), getattr(value, "types", ())
        elif isinstance(value, dict):
            parts = value.items()
        elif isinstance(value, tuple | list):
            parts = [getattr(value, "_fields", None), *value]
        elif isinstance(value, types.CodeType):
            parts = value.co_code, value.co_consts, value.co_names, value.co_varnames
        elif not callable(value) and not isinstance(value, types.ModuleType):
            return repr(value)
        elif _package_of(value) != self._package:
            return [_package_of(value), getattr(value, "__name__", None)]
        elif isinstance(value, type | types.ModuleType):
            if (key := (value, *names)) in self._seen:
                return self._seen[key]
            self._seen[key] = len(self._seen)
            wanted = [*names, "_fields", "_field_defaults"]
            parts = [(name, getattr(value, name)) for name in wanted if hasattr(value, name)]
        else:
            return self._function(value)
        return [self.describe(part, names) for part in parts]

    def _function(self, value: Any) -> Any:
        if value in self._seen:
            return self._seen[value]
        self._seen[value] = len(self._seen)
        function = getattr(value, "__wrapped__", value)  # Of a kernel or an intrinsic.
        code, scope = function.__code__, function.__globals__
        names = list(_names_in(code))
        reads = [(name, scope[name]) for name in names if name in scope]
        cells = [cell.cell_contents for cell in function.__closure__ or ()]
        options = getattr(value, "targetoptions", None)
        return self.describe([code, function.__defaults__, options, reads, cells], names)


def _package_of(value: Any) -> str:
    attribute = "__name__" if isinstance(value, types.ModuleType) else "__module__"
    return str(getattr(value, attribute, "")).partition(".")[0]


def _names_in(code: types.CodeType) -> Iterator[str]:
    """Yields the globals and attributes that code names, also in its inner functions."""
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _names_in(constant)


@contextlib.contextmanager
def lending_cache() -> Iterator[None]:
    """Gives this cache to the kernels that a dependency defines while it is imported."""
    dispatcher.FunctionCache = ufuncbuilder.FunctionCache = KernelCache
    try:
        yield
    finally:
        dispatcher.FunctionCache = ufuncbuilder.FunctionCache = caching.FunctionCache
