"""A variational eigensolver on designed circuits, with an error bar on every energy.

The model is a Heisenberg chain of four spins. The circuits are designed once, in the first call.
"""

import itertools

import cirq
import numpy as np
import sympy
from _options import read_options

import cirq_shallow_shadows as css

options = read_options(__doc__)
a, b, c, d = qubits = cirq.LineQubit.range(4)
bonds = itertools.product(itertools.pairwise(qubits), (cirq.X, cirq.Y, cirq.Z))
energy = sum(pauli(left) * pauli(right) for (left, right), pauli in bonds)
singlets = [cirq.X.on_each(qubits), cirq.H.on_each(a, c), cirq.CNOT(a, b), cirq.CNOT(c, d)]
inner, outer = sympy.symbols("inner outer")
ansatz = cirq.Circuit(singlets, cirq.SWAP(b, c) ** inner, cirq.SWAP(a, b) ** outer)

ensemble = css.Brickwork(qubits, depth=2, periodic=False)
sampler = css.ShadowSampler(
    cirq.Simulator(seed=1), ensemble, repetitions=5000, designed=True, seed=1
)


def measure(points):
    rows = sampler.sample_estimates(ansatz, energy, num_samples=30_000, params=points)
    return [estimate for (estimate,) in rows]


point = {"inner": 0.25, "outer": 0.25}
for number in range(2 if options.quick else 5):
    for name in point:
        # The energy is a sine wave of period 2 in each exponent, so three values fix its minimum.
        exponents = np.array([0, 2 / 3, 4 / 3])
        values = [estimate.value for estimate in measure([point | {name: x} for x in exponents])]
        point[name] = float(np.angle(-(values @ np.exp(1j * np.pi * exponents))) / np.pi)
    # Fresh shots, since those that chose the point would flatter it.
    (estimate,) = measure([point])
    (exact,) = cirq.Simulator().simulate_expectation_values(ansatz, energy, point)
    print(f"round {number + 1}: {estimate} (exact at this point: {exact.real:.3f})")
print(f"ground energy: {np.linalg.eigvalsh(energy.matrix(qubits))[0]:.3f}")
