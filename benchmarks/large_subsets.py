"""The time and memory of a purity of many qubits, and of moments. An argument sets the size."""

import resource
import sys
import time

import cirq

import cirq_shallow_shadows as css


def measure(job, call, exact):
    start = time.process_time()
    estimate = call()
    seconds = time.process_time() - start
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    print(f"{job}: {estimate} (exact {exact:g}), {seconds:.3g} CPU s, {peak:.2f} GiB so far")


def cluster(qubits):
    return cirq.Circuit(cirq.H.on_each(qubits), map(cirq.CZ, qubits, qubits[1:]))


qubits = cirq.LineQubit.range(int(sys.argv[1]) if sys.argv[1:] else 20)
ensemble = css.Brickwork(qubits, 2)
shadow = css.simulate(cluster(qubits), ensemble, num_circuits=500, repetitions=10_000, seed=1)
css.purity(shadow, qubits[:1])  # Compiles the kernels.
measure(f"purity of {len(qubits)} qubits, 500 × 10,000", lambda: css.purity(shadow, qubits), 1)

qubits = qubits[:8]
shadow = css.simulate(
    cluster(qubits), css.Brickwork(qubits, 2), num_circuits=2000, repetitions=100, seed=1
)
for order in 3, 4:
    measure(
        f"moment {order} of 8 qubits, 2000 × 100",
        lambda order=order: css.trace_moment(shadow, qubits, order),
        1,
    )
