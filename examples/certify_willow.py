"""Rehearses the certification of a cluster state on all of Willow, on a fast virtual chip."""

import cirq
from _options import read_options

import cirq_shallow_shadows as css

options = read_options(__doc__)
willow = css.Target.virtual("willow_pink")
qubits = willow.find_patch(24) if options.quick else sorted(willow.graph)
count, repetitions = (200, 100) if options.quick else (1000, 1000)

# Eight layers of CZ go twice over every coupler. The first four also make the cluster state.
ensemble = css.LayeredEnsemble.from_graph(willow.graph, 8, qubits=qubits, gate=cirq.CZ)
cluster = cirq.Circuit(
    cirq.Moment(cirq.H.on_each(qubits)),
    (cirq.Moment(cirq.CZ(*pair) for pair in layer) for layer in ensemble.layers[:4]),
)

# On a processor, its own target and sampler take the place of these. The rest stays as it is.
sampler = willow.sampler(pauli_noise=True, reset=0.0015, seed=1)
shadow = css.collect(
    sampler, cluster, ensemble,
    num_circuits=count, repetitions=repetitions, seed=1, target=willow, calibrate=True,
)  # fmt: skip

fidelity = css.fidelity(shadow, cluster, method="auto")
raw = css.fidelity(shadow, cluster, method="auto", channel=css.MeasurementChannel(ensemble))
print(f"{len(qubits)} qubits: raw {raw}, calibrated {fidelity}")
print({source: round(error, 4) for source, error in fidelity.budget.items()})
print(css.calibrate(shadow).errors().groupby("kind")["error"].mean().round(4).to_string())
