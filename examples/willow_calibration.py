"""Raw and calibrated estimates on the Willow virtual machine."""

import cirq
from _options import read_options, save

import cirq_shallow_shadows as css

options = read_options(__doc__)
size, depth, count, repetitions = (3, 1, 60, 20) if options.quick else (6, 3, 800, 100)
qubits = cirq.LineQubit.range(size)
ensemble = css.Brickwork(qubits, depth, gate=cirq.CZ)
state = cirq.Circuit(gate(qubit) for gate, qubit in zip([cirq.H, cirq.X, cirq.X**0.5] * 2, qubits))
willow = css.Target.virtual("willow_pink")

shadow = css.collect(
    willow.sampler(seed=1), state, ensemble,
    num_circuits=count, repetitions=repetitions, seed=2, target=willow, calibrate=True,
)  # fmt: skip
print(css.calibrate(shadow))

# The state's stabilizers, which one noisy gate on each qubit leaves within 0.3% of 1.
singles = [cirq.Z(qubit).after(state) for qubit in qubits]
paulis = singles + [p * q for p, q in zip(singles[::2], singles[1::2])]
raw = css.estimate_many(shadow, paulis, method="auto", channel=css.MeasurementChannel(ensemble))
calibrated = css.estimate_many(shadow, paulis, method="auto")
for pauli, before, after in zip(paulis, raw, calibrated):
    print(f"{pauli!s:>18}: raw {before}, calibrated {after}")

ax = css.plot_estimates(raw, exact=[1] * len(paulis), labels=paulis, name="raw")
save(css.plot_estimates(calibrated, name="calibrated", ax=ax).figure, options, "calibration.png")
