"""Running chunks of work on all cores or on a user's executor, with a progress bar."""

import concurrent.futures
import importlib.util
import math
import sys
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

import numba

from cirq_shallow_shadows._base._checks import brief

_Chunk = TypeVar("_Chunk")
_Result = TypeVar("_Result")

# Each task carries a copy of the function's tables, so a cluster gets a bounded number of them.
_MAX_TASKS = 128


def progress_bar(total: int | None, description: str, unit: str, show: bool | None = None) -> Any:
    """Returns a tqdm bar. By default it shows only in a terminal or notebook, after a second."""
    in_notebook = "ipykernel" in sys.modules
    # tqdm.auto makes the same choice, but warns in a notebook that has no widgets.
    if in_notebook and importlib.util.find_spec("ipywidgets"):
        from tqdm.auto import tqdm
    else:
        from tqdm import tqdm

    delay = 0 if show else 1
    if show is None:
        show = in_notebook or (sys.stderr is not None and sys.stderr.isatty())
    return tqdm(
        total=total, desc=description, unit=unit, disable=not show, delay=delay, leave=False
    )


def spans(count: int, size: float) -> list[slice]:
    """Cuts `range(count)` into slices of `size` items, or of one if `size` is smaller."""
    step = max(1, int(size))
    return [slice(start, min(start + step, count)) for start in range(0, count, step)]


def check_executor(executor: object) -> None:
    if executor is not None and not isinstance(executor, concurrent.futures.Executor):
        raise TypeError(
            f"executor must be a concurrent.futures.Executor, got {brief(executor)}. "
            "For a Dask client, pass client.get_executor()."
        )


def map_chunks(
    function: Callable[[_Chunk], _Result],
    chunks: Sequence[_Chunk],
    description: str,
    executor: concurrent.futures.Executor | None = None,
) -> Iterator[_Result]:
    """Yields `function(chunk)` for each chunk, in order.

    Callers cut chunks without regard to the executor or the number of cores, so that every way
    of running gives the same numbers.
    """
    if executor is not None:
        yield from _run(function, chunks, description, executor, len(chunks) / _MAX_TASKS)
    elif len(chunks) == 1:
        yield function(chunks[0])
    else:
        with concurrent.futures.ThreadPoolExecutor(numba.config.NUMBA_NUM_THREADS) as threads:
            yield from _run(function, chunks, description, threads, 1)


def _run(
    function: Callable[[_Chunk], _Result],
    chunks: Sequence[_Chunk],
    description: str,
    executor: concurrent.futures.Executor,
    chunks_per_task: float,
) -> Iterator[_Result]:
    shares = spans(len(chunks), math.ceil(chunks_per_task))
    pending = [executor.submit(_run_share, function, chunks[share]) for share in shares][::-1]
    try:
        with progress_bar(len(chunks), description, "chunk") as bar:
            while pending:
                results = pending.pop().result()
                bar.update(len(results))
                yield from results
    finally:
        for future in pending:
            future.cancel()


def _run_share(function: Callable[[_Chunk], _Result], chunks: Sequence[_Chunk]) -> list[_Result]:
    return [function(chunk) for chunk in chunks]
