"""Warnings that point at the user's own line, and holding them back in one thread."""

import contextlib
import contextvars
import inspect
import warnings
from collections.abc import Iterator


class UnreliableEstimateWarning(UserWarning):
    """The data cannot support the error bar. The message says why, and what to do."""


_HELD: contextvars.ContextVar[list[str] | None] = contextvars.ContextVar("held", default=None)


def warn(message: str, category: type[Warning] = UnreliableEstimateWarning) -> None:
    if category is UnreliableEstimateWarning and (held := _HELD.get()) is not None:
        held.append(message)
        return
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith("cirq_shallow_shadows."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


class _MatchesWhileHeld(type):
    def __subclasscheck__(cls, category: type) -> bool:
        return _HELD.get() is not None and issubclass(category, UnreliableEstimateWarning)


class _HeldBack(Warning, metaclass=_MatchesWhileHeld):
    """A category for a filter that matches only inside `held_back`, and so can stay in place."""


@contextlib.contextmanager
def held_back() -> Iterator[list[str]]:
    """Silences `UnreliableEstimateWarning` in this thread alone, and lists the library's messages.

    `warnings.catch_warnings` swaps the filters of the whole process. Two threads that use it at
    once can leave every later warning silenced.
    """
    warnings.simplefilter("ignore", _HeldBack)  # For those that a user's own function raises.
    held: list[str] = []
    token = _HELD.set(held)
    try:
        yield held
    finally:
        _HELD.reset(token)
