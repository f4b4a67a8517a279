"""The time of importing data, with its checks and without, and how it grows with the rows."""

import collections
import contextlib
from unittest import mock

import cirq
import numpy as np
import scipy.stats
from _common import seconds

import cirq_shallow_shadows as css

random = np.random.default_rng(1)


def bases(count, repetitions, size):
    given = (
        random.integers(3, size=(count, size)),
        random.integers(2, size=(count, repetitions, size)),
    )
    return lambda: css.Shadow.from_pauli_measurements(*given)


def unitaries(count, repetitions, size):
    turns = scipy.stats.unitary_group.rvs(2, 1000, random)[
        random.integers(1000, size=(count, size))
    ]
    bits = random.integers(2, size=(count, repetitions, size))
    return lambda: css.Shadow.from_local_unitaries(turns, bits)


def counts(count, repetitions, size):
    settings = css.Brickwork(cirq.LineQubit.range(size), 2).sample(count, seed=1)
    shots = random.integers(2**size, size=(count, repetitions)).tolist()
    given = [collections.Counter(f"{shot:0{size}b}" for shot in row) for row in shots]
    return lambda: css.Shadow.from_counts(settings, given, bit_order="little")


def circuits(count, repetitions, size):
    settings = css.Brickwork(cirq.LineQubit.range(size), 2).sample(count, seed=1)
    given = [settings.circuit(i) for i in range(count)]
    bits = random.integers(2, size=(count, repetitions, size))
    return lambda: css.Shadow.from_circuits(settings.ensemble, given, bits)


@contextlib.contextmanager
def unchecked():
    """Leaves out the test of the bases, and that for circuits which contradict each other."""
    checks = dict.fromkeys(["fault_of_axes", "warn_of_contradictions"], lambda _: None)
    with mock.patch.multiple("cirq_shallow_shadows.shadows._importers", **checks):
        yield


for form, count, repetitions, size in [
    (bases, 100_000, 1, 20),
    (bases, 200, 1000, 20),
    (unitaries, 2000, 150, 10),
    (counts, 200, 1000, 10),
    (circuits, 100, 1000, 10),
]:
    times = []
    for rows in count, 10 * count:
        call = form(rows, repetitions, size)
        with unchecked():
            bare = seconds(call, 5)
        times.append(seconds(call, 5))
        print(
            f"{form.__name__}, {rows} x {repetitions} shots of {size} qubits: {times[-1]:.3f} s, "
            f"of which the checks add {times[-1] - bare:.3f} s, or {times[-1] / bare - 1:.0%}",
            flush=True,
        )
    print(f"  ten times the rows take {times[1] / times[0]:.1f} times as long")
