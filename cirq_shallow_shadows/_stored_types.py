"""The resolver with which `cirq.read_json` reads this package's values."""

from typing import Any

from cirq_shallow_shadows._base._json import NAMESPACE, JsonValue


def JSON_RESOLVER(cirq_type: str) -> Any:
    """Lets `cirq.read_json` read what `cirq.to_json` wrote of this package's values.

    Examples:
        >>> text = cirq.to_json(css.Estimate(0.5, 0.01))
        >>> resolvers = [css.JSON_RESOLVER, *cirq.DEFAULT_RESOLVERS]
        >>> print(cirq.read_json(json_text=text, resolvers=resolvers))
        0.500 ± 0.010
    """
    classes: list[type] = [JsonValue]
    for each in classes:
        classes += each.__subclasses__()
        if cirq_type == f"{NAMESPACE}.{each.__name__}" and each.__module__.startswith(NAMESPACE):
            return each
    return None
