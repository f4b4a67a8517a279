"""The accuracy and time of fitting inverses."""

import cirq
from _common import timed

import cirq_shallow_shadows as css


def report(size, depth, periodic, tolerance, gate=None, max_bond=None):
    ensemble = css.Brickwork(cirq.LineQubit.range(size), depth, periodic=periodic, gate=gate)
    fitting, inverse = timed(
        lambda: css.MeasurementChannel(ensemble).inverse(tolerance, max_bond=max_bond)
    )
    heralding, cost = timed(lambda: inverse.cost)
    print(
        f"{inverse}, aim {tolerance:g}: {fitting:.2g} s; cost {cost:.2g} in {heralding:.2g} s",
        flush=True,
    )


report(10, 3, True, 1e-7, max_bond=3)
report(18, 4, True, 1e-4)
report(50, 4, True, 1e-3)
report(100, 5, True, 5e-3)
report(100, 5, False, 1e-3)
for gate in cirq.CZ, cirq.ISWAP:
    report(50, 4, True, 1e-3, gate)
    report(50, 5, False, 1e-3, gate)
