"""Chooses a depth and a number of circuits for an energy and a fidelity, and runs that plan."""

import cirq

import cirq_shallow_shadows as css

qubits = cirq.LineQubit.range(8)
ghz = cirq.Circuit(cirq.H(qubits[0]), map(cirq.CNOT, qubits, qubits[1:]))
bonds = zip(qubits, qubits[1:] + qubits[:1])
energy_per_site = -sum(cirq.Z(a) * cirq.Z(b) + 0.5 * cirq.X(a) for a, b in bonds) / len(qubits)
observables, exact = [energy_per_site, css.Projector(ghz)], [-1, 1]

ensembles = [css.Brickwork(qubits, depth) for depth in range(5)]
plans = {e: css.plan(observables, e, error=0.05, confidence=0.95) for e in ensembles}
for ensemble, plan in plans.items():
    print(f"depth {ensemble.depth}: {plan}")

ensemble = min(plans, key=lambda e: plans[e].num_circuits)
plan = plans[ensemble]
shadow = css.simulate(ghz, ensemble, num_circuits=plan.num_circuits, seed=1)
estimates = css.estimate_many(shadow, observables, method=plan.method, num_batches=plan.num_batches)
for name, estimate, value in zip(["energy per site", "fidelity"], estimates, exact):
    print(f"at depth {ensemble.depth}, {name}: {estimate} (exact {value})")
