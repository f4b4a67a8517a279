"""A GHZ state on the Willow virtual machine: placed, compiled, and run with the chip's noise."""

import cirq
from _options import read_options, save

import cirq_shallow_shadows as css

options = read_options(__doc__)
qubits = cirq.LineQubit.range(4 if options.quick else 8)
ghz = cirq.Circuit(cirq.H(qubits[0]), map(cirq.CNOT, qubits, qubits[1:]))
ensemble = css.Brickwork(qubits, depth=2)

willow = css.Target.virtual("willow_pink")
shadow = css.collect(
    willow.sampler(seed=1), ghz, ensemble,
    num_circuits=60 if options.quick else 500, repetitions=20, seed=1, target=willow,
)  # fmt: skip

print("placed on", *shadow.metadata["placement"].values())
print("mean CZs ", shadow.metadata["two_qubit_gates"])
print("fidelity ", css.fidelity(shadow, ghz, method="auto"))
print("Z0 Z1    ", css.estimate(shadow, cirq.Z(qubits[0]) * cirq.Z(qubits[1]), method="auto"))
save(css.plot_placement(willow, ensemble).figure, options, "placement.png")
