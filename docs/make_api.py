"""Writes api.md from the package's docstrings. A test fails if the page is out of date."""

import functools
import inspect
import pathlib

import cirq_shallow_shadows as css

TOPICS = {
    "ensembles": "Ensembles",
    "shadows": "Data",
    "collection": "Collection",
    "observables": "Observables",
    "estimators": "Estimation",
    "channel": "The channel",
    "bounds": "Bounds and planning",
    "devices": "Devices",
    "plotting": "Plots",
    "": "Other",
}


def signature_of(function):
    parameters = inspect.signature(function).parameters.values()
    bare = [p.replace(annotation=p.empty) for p in parameters if p.name not in ("self", "cls")]
    return str(inspect.Signature(bare))


def members_of(cls):
    """Returns the public members that this package defines, inherited ones included."""
    own = [base for base in cls.__mro__[::-1] if base.__module__.startswith(css.__name__)]
    kinds = property, functools.cached_property, classmethod, staticmethod, type(members_of)
    members = {name: member for base in own for name, member in vars(base).items()}
    return {n: m for n, m in members.items() if not n.startswith("_") and isinstance(m, kinds)}


def entry(level, title, value):
    if not (text := inspect.getdoc(value)):
        raise ValueError(f"{title} has no docstring.")
    summary, _, rest = text.partition("\n\n")
    return [f"{'#' * level} `{title}`", summary, *([f"```text\n{rest}\n```"] if rest else [])]


def page():
    parts = ["# API reference", "Every public name. `python docs/make_api.py` writes this page."]
    for package, topic in TOPICS.items():
        parts.append(f"## {topic}")
        for name in css.__all__:
            value = getattr(css, name)
            home = value.__module__.split(".")[1]
            if (home if home in TOPICS else "") != package:
                continue
            is_called = not inspect.isclass(value) or not issubclass(value, Exception)
            is_called &= name not in ("Experiment", "InverseChannel")
            parts += entry(3, name + (signature_of(value) if is_called else ""), value)
            for member in members_of(value) if inspect.isclass(value) else ():
                bound = getattr(value, member)
                call = signature_of(bound) if callable(bound) else ""
                parts += entry(4, f"{name}.{member}{call}", bound)
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    pathlib.Path(__file__).with_name("api.md").write_text(page(), encoding="utf-8")
