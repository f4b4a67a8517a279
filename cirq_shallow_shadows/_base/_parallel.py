"""Running chunks of work on all cores or on a user's executor, with a progress bar."""

import collections
import concurrent.futures
import importlib.util
import itertools
import math
import sys
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

import numba

from cirq_shallow_shadows._base._checks import brief

_Chunk = TypeVar("_Chunk")
_Result = TypeVar("_Result")

# Each task carries a copy of the function's tables, so a cluster gets a bounded number of them.
_MOST_TASKS = 128
# Enough to keep threads busy, and few enough that results do not pile up before a slow reader.
_TASKS_PER_THREAD = 8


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
        shares = spans(len(chunks), math.ceil(len(chunks) / _MOST_TASKS))
        yield from _run(function, [chunks[s] for s in shares], description, executor, _MOST_TASKS)
    elif len(chunks) == 1:
        yield function(chunks[0])
    else:
        count = numba.config.NUMBA_NUM_THREADS
        with concurrent.futures.ThreadPoolExecutor(count) as threads:
            tasks = [[chunk] for chunk in chunks]
            yield from _run(function, tasks, description, threads, _TASKS_PER_THREAD * count)


def _run(
    function: Callable[[_Chunk], _Result],
    tasks: Sequence[Sequence[_Chunk]],
    description: str,
    executor: concurrent.futures.Executor,
    in_flight: int,
) -> Iterator[_Result]:
    """Yields the results of tasks of a few chunks each, with at most so many submitted ahead."""
    futures = (executor.submit(_run_share, function, task) for task in tasks)
    pending = collections.deque(itertools.islice(futures, in_flight))
    try:
        with progress_bar(sum(map(len, tasks)), description, "chunk") as bar:
            while pending:
                results = pending.popleft().result()
                pending.extend(itertools.islice(futures, 1))
                bar.update(len(results))
                yield from results
    finally:
        for future in pending:
            future.cancel()


def _run_share(function: Callable[[_Chunk], _Result], chunks: Sequence[_Chunk]) -> list[_Result]:
    return [function(chunk) for chunk in chunks]
