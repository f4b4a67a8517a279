"""Cirq's JSON protocol, with a version on every value."""

import abc
from typing import Any, Self

NAMESPACE = "cirq_shallow_shadows"
_VERSION = 1


class JsonValue(abc.ABC):
    """A value that `cirq.to_json` writes, and `cirq.read_json` reads with `JSON_RESOLVER`."""

    @abc.abstractmethod
    def _json_fields(self) -> dict[str, Any]:
        """Returns the arguments of `_from_json_fields`."""

    @classmethod
    def _from_json_fields(cls, **fields: Any) -> Self:
        return cls(**fields)

    @classmethod
    def _json_namespace_(cls) -> str:
        return NAMESPACE

    def _json_dict_(self) -> dict[str, Any]:
        return {"version": _VERSION, **self._json_fields()}

    @classmethod
    def _from_json_dict_(cls, version: int, cirq_type: str = "", **fields: Any) -> Self:
        if version > _VERSION:
            raise ValueError(
                f"The JSON of a {cls.__name__} has version {version}, newer than version "
                f"{_VERSION} that this release reads. Upgrade cirq-shallow-shadows."
            )
        return cls._from_json_fields(**fields)

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        """A notebook shows the short `str`, since a `repr` that evaluates back can be vast."""
        printer.text(str(self))
