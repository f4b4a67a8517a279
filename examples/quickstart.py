"""The fidelity and energy of a GHZ state, from one set of randomised measurements."""

import cirq

import cirq_shallow_shadows as css

qubits = cirq.LineQubit.range(8)
ghz = cirq.Circuit(cirq.H(qubits[0]), map(cirq.CNOT, qubits, qubits[1:]))
energy = -sum(cirq.Z(a) * cirq.Z(b) + 0.5 * cirq.X(a) for a, b in zip(qubits, qubits[1:]))

ensemble = css.Brickwork(qubits, depth=2)
shadow = css.collect(cirq.Simulator(seed=1), ghz, ensemble, num_circuits=1000, seed=1)

state = ghz.final_state_vector(qubit_order=qubits)
exact = energy.expectation_from_state_vector(state, {q: k for k, q in enumerate(qubits)}).real
print(f"fidelity  {css.fidelity(shadow, ghz, method='auto'):.3f}  (exact 1.000)")
print(f"energy   {css.estimate(shadow, energy, method='auto'):.3f}  (exact {exact:.3f})")
