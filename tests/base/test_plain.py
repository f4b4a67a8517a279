import pathlib
import subprocess
import sys

import cirq
import cirq_google
import pytest

import cirq_shallow_shadows as css

A, B = cirq.GridQubit.rect(1, 2)


def shadow_with(metadata, qubit=A):
    return css.Shadow(css.Brickwork([qubit], 0).sample(1, seed=1), [[[1]]], metadata=metadata)


@pytest.mark.parametrize(
    ("shadow", "shown"),
    [
        (shadow_with({"gates": [cirq_google.SYC]}), "[cirq.GridQubit(0, 0), cirq_google.SYC]"),
        (shadow_with({"gates": []}, cirq_google.Coupler(A, B)), "[cirq_google.Coupler("),
    ],
    ids=["gate", "qubit"],
)
def test_googles_types_load_in_a_process_that_has_not_imported_them(shadow, shown, tmp_path):
    shadow.save(tmp_path / "shadow")
    code = """
import sys, cirq_shallow_shadows as css
shadow = css.Shadow.load(sys.argv[1])
print([*shadow.ensemble.qubits, *shadow.metadata["gates"]])
"""
    command = sys.executable, "-c", code, tmp_path / "shadow"
    root = pathlib.Path(css.__file__).parents[1]
    assert subprocess.check_output(command, cwd=root, text=True, timeout=300).startswith(shown)


class Fridge:
    def _json_dict_(self):
        return {}

    @classmethod
    def _json_namespace_(cls):
        return "lab"


def test_a_type_that_only_the_writer_knew_does_not_cost_the_shots(tmp_path):
    cirq.DEFAULT_RESOLVERS.append({"lab.Fridge": Fridge}.get)
    try:
        (shadow := shadow_with({"fridge": Fridge(), "day": 3})).save(tmp_path / "shadow")
    finally:
        cirq.DEFAULT_RESOLVERS.pop()
    with pytest.warns(UserWarning, match=r"import the package.*lab\.Fridge"):
        loaded = css.Shadow.load(tmp_path / "shadow")
    assert loaded == shadow
    assert loaded.metadata == {"fridge": '{"cirq_type": "lab.Fridge"}', "day": 3}
