import IPython.lib.pretty

import cirq_shallow_shadows as css


def test_a_notebook_shows_value_and_error():
    first, second = css.Estimate(0.98765, 0.0213), css.Estimate(-3.0, 0.5, 0.01)
    assert IPython.lib.pretty.pretty(first) == "0.988 ± 0.021"
    shown = IPython.lib.pretty.pretty({"a": [first, second]})
    assert shown == "{'a': [0.988 ± 0.021, -3.00 ± 0.50 (bias ≤ 0.01)]}"
