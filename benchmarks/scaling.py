"""Time against snapshots and qubits, and the memory of a million snapshots (Linux)."""

import resource

import cirq
from _common import ghz, seconds, timed, zzz_plus_x

import cirq_shallow_shadows as css


def energy_time(size, depth, count):
    qubits = cirq.LineQubit.range(size)
    ensemble, energy = css.Brickwork(qubits, depth), zzz_plus_x(qubits)
    making, shadow = timed(lambda: css.simulate(ghz(qubits), ensemble, num_circuits=count, seed=0))
    time = seconds(lambda: css.estimate(shadow, energy))
    print(f"n={size}, depth {depth}, N={count}: simulate {making:.3g} s, estimate {time:.3g} s")
    return time


energy_time(100, 5, 1_000_000)
print(f"peak memory {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9:.2f} GB")
base = energy_time(30, 3, 100_000)
print(f"ten times the snapshots: ratio {energy_time(30, 3, 1_000_000) / base:.3g}")
print(f"ten times the qubits and terms: ratio {energy_time(300, 3, 100_000) / base:.3g}")
