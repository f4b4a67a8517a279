"""A program written against a release keeps working."""

import hashlib
import json

import cirq
import pytest

import cirq_shallow_shadows as css
from tests.signatures import PINNED, signatures

Q = cirq.LineQubit.range(6)


def still_accepts(old, new):
    """Says whether every call of the old parameters means the same with the new ones."""

    def positional(parameters):
        return [each.split("=")[0] for each in parameters if not each.startswith("*")]

    def defaults(parameters):
        parts = (each.removeprefix("*,").partition("=") for each in parameters)
        return {name: default or None for name, _, default in parts}

    before, now = defaults(old), defaults(new)
    return (
        positional(new)[: len(positional(old))] == positional(old)
        and all(name in now and default in (None, now[name]) for name, default in before.items())
        and all(now[name] or name.startswith("*") for name in now.keys() - before.keys())
    )


def test_released_signatures_are_kept():
    current = signatures()
    for name, old in json.loads(PINNED.read_text()).items():
        assert name in current, f"{name} was released, and is gone"
        if old is not None:
            assert still_accepts(old, current[name]), f"{name} took {old}, now {current[name]}"


@pytest.mark.parametrize(
    ("new", "is_kept"),
    [
        (["a", "b=1", "d=0", "*,c=None", "*,e=2"], True),
        (["a=0", "b=1", "*,c=None"], True),
        (["b=1", "a", "*,c=None"], False),
        (["x", "b=1", "*,c=None"], False),
        (["a", "*,b=1", "*,c=None"], False),
        (["a", "b=2", "*,c=None"], False),
        (["a", "b=1", "*,c"], False),
        (["a", "b=1"], False),
        (["a", "b=1", "*,c=None", "*,needed"], False),
    ],
)
def test_a_break_is_noticed(new, is_kept):
    assert still_accepts(["a", "b=1", "*,c=None"], new) == is_kept


@pytest.mark.parametrize(
    ("ensemble", "digest"),
    [
        (css.Brickwork(Q, 0), "b1583a2d3e11"),
        (css.Brickwork(Q, 3), "ae33f4b894fb"),
        (css.Brickwork(Q, 2, periodic=False, gate=cirq.ISWAP), "942997a53fc2"),
        (css.LayeredEnsemble.from_graph([(0, 1), (0, 2), (0, 3)], 4, gate=cirq.CZ), "4a6d635a6f74"),
        (css.GlobalClifford(Q), "48124b5e5dd5"),
    ],
    ids=str,
)
def test_seeds_give_the_released_circuits(ensemble, digest):
    settings = ensemble.sample(1100, seed=5)
    text = "".join(str(settings.tableau(i)) for i in (0, 1, 1099))
    assert hashlib.sha256(text.encode()).hexdigest()[:12] == digest
