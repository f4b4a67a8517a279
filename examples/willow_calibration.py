"""Raw and calibrated estimates on the Willow virtual machine."""

import cirq
from _options import read_options, save

import cirq_shallow_shadows as css

options = read_options(__doc__)
size, depth, count, repetitions = (4, 1, 80, 20) if options.quick else (6, 3, 800, 100)
qubits = cirq.LineQubit.range(size)
ensemble = css.Brickwork(qubits, depth, gate=cirq.CZ)
state = cirq.Circuit(gate(qubit) for gate, qubit in zip([cirq.H, cirq.X, cirq.X**0.5] * 2, qubits))
willow = css.Target.virtual("willow_pink")


def run(circuit, seed):
    return css.collect(
        willow.sampler(seed=seed), circuit, ensemble,
        num_circuits=count, repetitions=repetitions, seed=seed, target=willow,
    )  # fmt: skip


channel = css.calibrate(run(cirq.Circuit(), seed=1))
shadow = run(state, seed=2)
print(channel)

# The state's stabilizers, whose exact values are all 1.
singles = [cirq.Z(qubit).after(state) for qubit in qubits]
paulis = singles + [p * q for p, q in zip(singles[::2], singles[1::2])]
raw = css.estimate_many(shadow, paulis, method="auto")
calibrated = css.estimate_many(shadow, paulis, method="auto", channel=channel)
for pauli, before, after in zip(paulis, raw, calibrated):
    print(f"{pauli!s:>18}: raw {before}, calibrated {after}")

ax = css.plot_estimates(raw, exact=[1] * len(paulis), labels=paulis, name="raw")
save(css.plot_estimates(calibrated, name="calibrated", ax=ax).figure, options, "calibration.png")
