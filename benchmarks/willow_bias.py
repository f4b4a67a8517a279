"""The bias of Pauli values on the noisy Willow virtual machine, raw and calibrated."""

import cirq
import numpy as np
from _common import timed

import cirq_shallow_shadows as css

willow, qubits = css.Target.virtual("willow_pink"), cirq.LineQubit.range(6)
ensemble = css.Brickwork(qubits, 3, gate=cirq.CZ)
state = cirq.Circuit(gate(q) for gate, q in zip([cirq.H, cirq.X, cirq.X**0.5] * 2, qubits))
singles = [cirq.Z(qubit).after(state) for qubit in qubits]
paulis = singles + [a * b for a, b in zip(singles, singles[1:] + singles[:1])]


def run(circuit, seed):
    options = {"num_circuits": 1500, "repetitions": 100, "seed": seed, "target": willow}
    return css.collect(willow.sampler(seed=seed), circuit, ensemble, **options)


time, (zeros, shadow) = timed(lambda: (run(cirq.Circuit(), 1), run(state, 2)))
print(f"{time:.0f} s of collection; {css.calibrate(zeros)}")
for name, channel in ("raw", None), ("calibrated", css.calibrate(zeros)):
    each = [
        e.value - 1 for e in css.estimate_many(shadow, paulis, method="matched", channel=channel)
    ]
    mean = css.estimate(shadow, sum(paulis) / len(paulis) - 1, method="matched", channel=channel)
    print(
        f"{name}: mean bias {mean:.2%}, single values from {np.min(each):.2%} to {np.max(each):.2%}"
    )
