"""Cirq's JSON protocol, with a version on every value."""

import abc
from typing import Any, ClassVar, Self

import cirq

NAMESPACE = "cirq_shallow_shadows"


class JsonValue(abc.ABC):
    """A value that `cirq.to_json` writes, and `cirq.read_json` reads with `JSON_RESOLVER`."""

    # The newest version of this class's JSON that can be read.
    _NEWEST_JSON_VERSION: ClassVar[int] = 1

    def _json_version(self) -> int:
        """Returns the oldest version that holds this value whole, so that most releases read it."""
        return 1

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
        return {"version": self._json_version(), **self._json_fields()}

    @classmethod
    def _from_json_dict_(cls, version: int, cirq_type: str = "", **fields: Any) -> Self:
        if version > cls._NEWEST_JSON_VERSION:
            raise ValueError(
                f"The JSON of a {cls.__name__} has version {version}, newer than version "
                f"{cls._NEWEST_JSON_VERSION} that this release reads. Upgrade cirq-shallow-shadows."
            )
        return cls._from_json_fields(**fields)

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        # IPython prefers a class's own `__repr__` to an inherited display, so each gets its own.
        if "_repr_pretty_" not in vars(cls):
            cls._repr_pretty_ = cls._repr_pretty_  # type: ignore[method-assign]

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        """A notebook shows the short `str`, since a `repr` that evaluates back can be vast."""
        printer.text(str(self))


def read_json(text: str) -> Any:
    """Reads Cirq's JSON, and imports cirq_google only if its gates or tags may be in it."""
    try:
        return cirq.read_json(json_text=text)
    except ValueError:
        import cirq_google  # noqa: F401  (It registers its types with cirq.read_json.)

        return cirq.read_json(json_text=text)


def repr_by_json(value: JsonValue) -> str:
    """Returns an expression for a value that no public constructor can build."""
    resolvers = f"[{NAMESPACE}.JSON_RESOLVER, *cirq.DEFAULT_RESOLVERS]"
    return f"cirq.read_json(json_text={cirq.to_json(value, indent=None)!r}, resolvers={resolvers})"
