"""Certifies a cluster state on all of Willow, under the noise that its calibration predicts."""

import cirq
from _options import read_options

import cirq_shallow_shadows as css

options = read_options(__doc__)
willow = css.Target.virtual("willow_pink")
qubits = willow.find_patch(24) if options.quick else sorted(willow.graph)
count, repetitions = (500, 20) if options.quick else (10_000, 100)

# Eight layers of CZ go twice over every coupler. The first four also make the cluster state.
ensemble = css.LayeredEnsemble.from_graph(willow.graph, 8, qubits=qubits, gate=cirq.CZ)
cluster = cirq.Circuit(
    cirq.Moment(cirq.H.on_each(qubits)),
    (cirq.Moment(cirq.CZ(*pair) for pair in layer) for layer in ensemble.layers[:4]),
)

# What the chip would run. With `css.collect` and its sampler, the rest stays as it is.
(circuit,) = css.compile_experiment(cluster, ensemble.sample(1, seed=0), willow).circuits()
willow.device.validate_circuit(circuit)
layers = sum(any(len(op.qubits) == 2 for op in moment) for moment in circuit)
print(f"{len(qubits)} qubits, and {layers} layers of CZ for the state and the shadow together")

noise = willow.noise(ensemble)


def run(preparation, seed):
    return css.simulate(
        preparation, ensemble, num_circuits=count, repetitions=repetitions, noise=noise, seed=seed
    )


channel = css.calibrate(run(cirq.Circuit(), seed=1))
print(channel)

# Any Z error makes a cluster state orthogonal, so the fidelity is the probability of none.
for seed, rate in (2, 0), (3, 0.005):
    errors = cirq.Circuit(cirq.phase_flip(rate).on_each(qubits) if rate else [])
    shadow = run(cluster + errors, seed)
    print(f"dephasing of {rate:.1%}, true fidelity {(1 - rate) ** len(qubits):.3f}")
    print("  raw       ", css.fidelity(shadow, cluster, method="auto"))
    print("  calibrated", css.fidelity(shadow, cluster, method="auto", channel=channel))
