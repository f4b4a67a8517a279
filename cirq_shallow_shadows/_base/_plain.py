"""Python and Cirq values as plain JSON data, for the headers of files."""

import json
from collections.abc import Mapping
from typing import Any

import cirq
import numpy as np

from cirq_shallow_shadows._base._checks import brief
from cirq_shallow_shadows._base._json import read_json
from cirq_shallow_shadows._base._warnings import warn


def to_plain(value: Any) -> Any:
    """Encodes a value. Every JSON object in the result is a tag that says what it holds."""
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, list):
        return [to_plain(item) for item in value]
    if isinstance(value, tuple):
        return {"tuple": [to_plain(item) for item in value]}
    if isinstance(value, Mapping):
        return {"dict": [[to_plain(key), to_plain(item)] for key, item in value.items()]}
    if isinstance(value, np.ndarray) and value.dtype.kind in "biuf":
        return {"array": value.tolist(), "dtype": value.dtype.name}
    if isinstance(value, cirq.Qid):
        return _qubit_to_plain(value)
    try:
        text = cirq.to_json(value)
        cirq.read_json(json_text=text)
    except (TypeError, ValueError) as error:
        raise TypeError(
            f"{brief(value)} cannot be stored: use numbers, strings, lists, tuples, dicts, "
            "or values that cirq.to_json writes and cirq.read_json reads."
        ) from error
    return {"cirq": json.loads(text)}


def from_plain(data: Any) -> Any:
    if isinstance(data, list):
        return [from_plain(item) for item in data]
    if not isinstance(data, dict):
        return data
    if "tuple" in data:
        return tuple(from_plain(item) for item in data["tuple"])
    if "dict" in data:
        return {from_plain(key): from_plain(item) for key, item in data["dict"]}
    if "array" in data:
        if np.dtype(data["dtype"]).kind not in "biuf":
            raise ValueError(f"an array has the type {data['dtype']!r}")
        return np.array(data["array"], data["dtype"])
    if "qubit" in data:
        return _qubit_from_plain(data)
    return _value_from_json(json.dumps(data["cirq"]))


def _value_from_json(text: str) -> Any:
    """A type that only the writer's process knew is no damage, and must not cost the data."""
    try:
        return read_json(text)
    except ValueError as error:
        if "Could not resolve type" not in str(error):
            raise
        warn(
            f"The file holds a value that cirq.read_json cannot rebuild, and that is loaded as its "
            f"JSON text. To get the value, first import the package that wrote it. {error!s:.300}",
            UserWarning,
        )
        return text


# A qubit type that Cirq cannot store must not cost the user their data, so its name stands in.
def _qubit_to_plain(qubit: cirq.Qid) -> dict[str, Any]:
    try:
        return {"qubit": json.loads(cirq.to_json(qubit)), "name": str(qubit)}
    except (TypeError, ValueError):
        return {"qubit": None, "name": repr(qubit)}


def _qubit_from_plain(data: dict[str, Any]) -> cirq.Qid:
    try:
        qubit = read_json(json.dumps(data["qubit"]))
    except ValueError:
        qubit = None
    if isinstance(qubit, cirq.Qid):
        return qubit
    warn(
        "The file holds qubits of a type that cirq.read_json cannot rebuild. "
        "They are loaded as cirq.NamedQubit, in the same order.",
        UserWarning,
    )
    return cirq.NamedQubit(data["name"])
