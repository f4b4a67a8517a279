"""A pandas table that shows observables as their own text.

pandas shows whatever can be iterated as a tuple, so a Pauli string would appear as its qubits, and
a sum as a tuple of those. Only the display changes here: the cells hold the user's own objects.
"""

from typing import Any

import cirq
import pandas as pd
import stim

_ITERABLE_OBSERVABLES = cirq.PauliSum, cirq.PauliString, cirq.BaseDensePauliString, stim.PauliString


def _as_text(cell: object) -> object:
    return str(cell) if isinstance(cell, _ITERABLE_OBSERVABLES) else cell


def _shown(column: Any) -> Any:
    """Returns a plain series, with text in place of each observable."""
    plain = pd.Series(column)
    if plain.dtype != object:
        return plain
    return pd.Series(list(map(_as_text, plain)), plain.index, dtype=object, name=plain.name)


def _with_text(table: Any) -> Any:
    """Returns a plain frame, with text in place of each observable."""
    frame = pd.DataFrame(table, copy=True)
    for k in range(frame.shape[1]):
        frame.isetitem(k, _shown(frame.iloc[:, k]).array)
    return frame


class _Column(pd.Series):  # type: ignore[misc]
    """A column or a row of a `Table`."""

    @property
    def _constructor(self) -> type:
        return _Column

    @property
    def _constructor_expanddim(self) -> type:
        return Table

    def to_string(self, *args: Any, **kwargs: Any) -> Any:
        return _shown(self).to_string(*args, **kwargs)

    def __reduce__(self) -> Any:
        return pd.Series, (pd.Series(self),)


class Table(pd.DataFrame):  # type: ignore[misc]
    """A data frame in all but its display, which its selections keep. pandas escapes the HTML."""

    @property
    def _constructor(self) -> type:
        return Table

    @property
    def _constructor_sliced(self) -> type:
        return _Column

    def to_string(self, *args: Any, **kwargs: Any) -> Any:
        return _with_text(self).to_string(*args, **kwargs)

    def to_html(self, *args: Any, **kwargs: Any) -> Any:
        return _with_text(self).to_html(*args, **kwargs)

    def _repr_html_(self) -> str | None:
        html: str | None = _with_text(self)._repr_html_()
        # A notebook would typeset a qubit's name that has dollar signs, but for these classes.
        return html and f'<div class="tex2jax_ignore mathjax_ignore">{html}</div>'

    def __reduce__(self) -> Any:
        # A pickle holds a plain frame, and so does not depend on this private class.
        return pd.DataFrame, (pd.DataFrame(self),)
