"""What noise costs `simulate`: in a Clifford preparation, and as `noise=`. Times are CPU times."""

import time

import cirq
from _common import compare, ghz

import cirq_shallow_shadows as css


def cpu_seconds(state, ensemble, count, repetitions, noise=None):
    times = []
    for _ in range(3):  # The first run compiles the kernels.
        start = time.process_time()
        css.simulate(
            state, ensemble, num_circuits=count, repetitions=repetitions, seed=0, noise=noise
        )
        times.append(time.process_time() - start)
    return min(times)


for size, count, repetitions in (
    (8, 100_000, 1),
    (30, 20_000, 1),
    (100, 2000, 1),
    (100, 10_000, 1),
    (100, 2000, 100),
):
    qubits = cirq.LineQubit.range(size)
    ensemble, circuit = css.Brickwork(qubits, 3), ghz(qubits)
    after_gates = cirq.Circuit(
        [op, cirq.depolarize(0.01, len(op.qubits)).on(*op.qubits)]
        for op in circuit.all_operations()
    )
    clean = cpu_seconds(circuit, ensemble, count, repetitions)
    for name, noisy in (
        ("after each gate", after_gates),
        ("on every qubit in every moment", circuit.with_noise(cirq.depolarize(0.001))),
    ):
        job = f"GHZ, n={size}, {count} × {repetitions} shots, without noise"
        compare(job, clean, cpu_seconds(noisy, ensemble, count, repetitions), f"with noise {name}")

target = css.Target.virtual("willow_pink")
ensemble = css.LayeredEnsemble.from_graph(target.graph, 8, gate=cirq.CZ)
cluster = cirq.Circuit(
    cirq.H.on_each(ensemble.qubits), (cirq.CZ(*edge) for edge in target.graph.edges)
)
times = [
    cpu_seconds(cluster, ensemble, 10_000, 100, noise) for noise in (None, target.noise(ensemble))
]
compare("Willow's cluster state, depth 8, 10,000 × 100 shots", *times, "with the chip's noise")
