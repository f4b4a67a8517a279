"""Finding a stored class by its name.

A file may hold a class that comes later in the order of imports than its reader does, as when
`MeasurementChannel.load` meets a calibration. The top-level module `_stored_types` lists all such
classes and hands them over here, before any file can be read.
"""

from collections.abc import Mapping
from typing import Any

_TYPES: dict[str, Any] = {}


def declare_stored_types(types: Mapping[str, type]) -> None:
    _TYPES.update(types)


def stored_type(name: str) -> Any:
    """Returns the class that files and JSON know by a name."""
    return _TYPES[name]
