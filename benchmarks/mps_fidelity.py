"""The fidelity with a bond-2 MPS to a useful error bar, on lines of iSWAP bricks."""

import time
import warnings

import cirq
import quimb.tensor as qtn
from _common import timed

import cirq_shallow_shadows as css


def run(size, depth, count):
    state = qtn.MPS_rand_state(size, 2, dtype=complex, seed=0)
    ensemble = css.Brickwork(cirq.LineQubit.range(size), depth, periodic=False, gate=cirq.ISWAP)
    start = time.process_time()
    shadow = css.simulate(state, ensemble, num_circuits=count, seed=0)
    simulated = time.process_time()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        wall, estimate = timed(lambda: css.fidelity(shadow, state))
    cpu = time.process_time() - simulated
    print(
        f"n={size}, depth {depth}, {count} circuits: {estimate}, {len(caught)} warnings, "
        f"variance {count * estimate.stderr**2:.3g}. CPU: {simulated - start:.3g} s to simulate, "
        f"{cpu:.3g} s to estimate, {1e3 * cpu / count:.3g} ms a circuit. Wall: {wall:.3g} s",
        flush=True,
    )


run(30, 3, 100)  # Compiles the kernels.
run(50, 5, 400)
run(50, 5, 20_000)
run(50, 6, 8000)
run(100, 6, 4000)
run(100, 7, 3000)
