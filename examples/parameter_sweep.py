"""Shadows inside an existing Cirq experiment: only the sampler changes."""

import cirq
import sympy

import cirq_shallow_shadows as css

a, b, c, d = qubits = cirq.LineQubit.range(4)
circuit = cirq.Circuit(cirq.ry(sympy.Symbol("angle"))(a), map(cirq.CNOT, qubits, qubits[1:]))
sweep = cirq.Linspace("angle", 0, 3, 4)
observables = [cirq.Z(a), cirq.X(a) * cirq.X(b) * cirq.X(c) * cirq.X(d)]


def experiment(sampler):
    return sampler.sample_expectation_values(circuit, observables, num_samples=30_000, params=sweep)


ensemble = css.Brickwork(qubits, depth=1)
sampler = css.ShadowSampler(
    cirq.Simulator(seed=1), ensemble, repetitions=100, method="auto", seed=1
)
exact = cirq.Simulator().simulate_expectation_values_sweep(circuit, observables, sweep)
for point, values, truths in zip(sweep, experiment(sampler), exact):
    columns = (f"{value:6.2f} (exact {truth.real:5.2f})" for value, truth in zip(values, truths))
    print(f"angle {point['angle']:.0f}:", *columns)
