"""Compilation of kernels with numba, and the bit operations that they share."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numba.extending

from cirq_shallow_shadows._base._kernel_cache import KernelCache

_Function = TypeVar("_Function", bound=Callable[..., Any])


def kernel(function: _Function) -> _Function:
    """Compiles a function on first use, without the GIL, and caches it on disk.

    Kernels are serial and run in Python threads: numba's own thread pools are either unsafe
    across `fork` or unsafe to enter from two threads, and users' executors do both.
    """
    return _compiled(function, _nrt=True)  # Or it would inherit that from a calling inner kernel.


def inner_kernel(function: _Function) -> _Function:
    """Compiles a function that allocates nothing, and returns no array.

    It keeps no reference counts, whose atomic updates can cost more than its work.
    """
    return _compiled(function, _nrt=False)


def subroutine(function: _Function) -> _Function:
    """Compiles an `inner_kernel` that only other kernels call. Python must never call it.

    It gets no entry from Python, which for large tuples takes longer to compile than the body.
    """
    return _compiled(function, _nrt=False, no_cpython_wrapper=True, no_cfunc_wrapper=True)


def _compiled(function: _Function, **options: Any) -> _Function:
    options |= {"nogil": True, "error_model": "numpy", "fastmath": {"contract", "reassoc"}}
    compiled = numba.njit(**options)(function)
    compiled._cache = KernelCache(function, options)  # noqa: SLF001  (numba has no public hook.)
    return cast(_Function, compiled)


def _word_instruction(name: str, *flags: bool) -> Callable[[Any], int]:
    def emit(context: Any, builder: Any, _signature: Any, words: Any) -> Any:
        constants = (context.get_constant(numba.boolean, flag) for flag in flags)
        return getattr(builder, name)(*words, *constants)

    def define(_context: Any, _word: Any) -> Any:
        return numba.int64(numba.uint64), emit

    return cast(Callable[[Any], int], numba.extending.intrinsic(define))


# For use inside kernels, on uint64 words.
count_ones = _word_instruction("ctpop")
lowest_one = _word_instruction("cttz", False)
leading_zeros = _word_instruction("ctlz", False)
