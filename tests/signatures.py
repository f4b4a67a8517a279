"""The public signatures as plain data. At a release, `python -m tests.signatures` pins them."""

import dataclasses
import inspect
import json
import pathlib

import cirq_shallow_shadows as css

PINNED = pathlib.Path(__file__).with_name("released_signatures.json")
OPERATORS = {"__len__", "__getitem__", "__float__", "__format__", "__eq__", "__hash__"}


def parameters(function):
    """Lists a function's parameters as "name", "name=default", with "*" before keywords."""
    listed, signature = [], inspect.signature(function)
    for each in signature.parameters.values():
        stars = {each.KEYWORD_ONLY: "*,", each.VAR_POSITIONAL: "*", each.VAR_KEYWORD: "**"}
        default = "" if each.default is each.empty else f"={each.default!r}"
        listed.append(stars.get(each.kind, "") + each.name + default)
    return listed


def signatures():
    """Maps each public function and method to its parameters, and each attribute to None."""
    found = {}
    for name in css.__all__:
        value = getattr(css, name)
        if not inspect.isclass(value):
            found[name] = parameters(value)
            continue
        own = [base for base in value.__mro__ if base.__module__.startswith(css.__name__)]
        members = {member for base in own for member in vars(base)}
        found[name] = parameters(value) if "__init__" in members else None
        if dataclasses.is_dataclass(value):
            members |= {field.name for field in dataclasses.fields(value)}
        for member in sorted(m for m in members if not m.startswith("_") or m in OPERATORS):
            attribute = getattr(value, member, None)
            is_method = callable(attribute) and member not in OPERATORS
            found[f"{name}.{member}"] = parameters(attribute) if is_method else None
    return found


if __name__ == "__main__":
    lines = (f"{json.dumps(name)}: {json.dumps(value)}" for name, value in signatures().items())
    PINNED.write_text("{\n" + ",\n".join(lines) + "\n}\n")
