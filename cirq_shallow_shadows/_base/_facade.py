"""Public objects as thin faces of internal values.

What packages share about an ensemble, a shadow or a channel lives in an internal value with
ordinary attributes, its *core*. The public object holds that core and adds checks, documentation
and file formats. So packages need no private member of each other's objects, and users see no
attribute that is not promised to them.

Each public class has a named accessor beside it, such as `wiring_of(ensemble)`. They all pass
through the two functions here, the only ones that touch another object's private member.
"""

from typing import Any, Generic, TypeVar

_Core = TypeVar("_Core")
_Face = TypeVar("_Face", bound="Facade[Any]")


class Facade(Generic[_Core]):
    """A public object that holds one internal value."""

    _core: _Core


def core_of(value: Facade[_Core]) -> _Core:
    """Returns the internal value behind a public object."""
    return value._core  # noqa: SLF001


def wrap(kind: type[_Face], core: Any) -> _Face:
    """Returns a public object around a sound core, without the constructor's checks and copies."""
    value = kind.__new__(kind)
    value._core = core  # noqa: SLF001
    return value
