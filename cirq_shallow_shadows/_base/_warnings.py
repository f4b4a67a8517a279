"""Warnings that point at the user's own line."""

import inspect
import warnings


class UnreliableEstimateWarning(UserWarning):
    """The data cannot support the error bar. The message says why, and what to do."""


def warn(message: str, category: type[Warning] = UnreliableEstimateWarning) -> None:
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith("cirq_shallow_shadows."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
