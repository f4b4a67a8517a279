"""Estimation on the whole of Willow, and the search for an ensemble on it."""

import cirq
from _common import timed, zzz_plus_x

import cirq_shallow_shadows as css

willow = css.Target.virtual("willow_pink")
ensemble = css.LayeredEnsemble.from_graph(willow.graph, 4)
shadow = css.simulate(cirq.Circuit(), ensemble, num_circuits=100_000, seed=0)
paulis = [p(a) * p(b) for a, b in willow.graph.edges for p in (cirq.X, cirq.Y, cirq.Z)]
time, _ = timed(lambda: css.estimate_many(shadow, paulis))
print(
    f"{len(paulis)} correlators on 105 qubits, depth 4, 100,000 snapshots, first call: {time:.2g} s"
)

qubits = cirq.LineQubit.range(20)
time, best = timed(lambda: css.recommend(zzz_plus_x(qubits), qubits, target=willow))
print(f"recommend, ZZZ + X on 20 qubits: {time:.2g} s; {best}")
