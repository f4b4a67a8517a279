"""Fidelities with states that are not stabilizer states, against a contraction with quimb."""

import cirq
import numpy as np
import quimb.tensor as qtn
from _common import compare, seconds

import cirq_shallow_shadows as css


def per_snapshot(state, size, count):
    ensemble = css.Brickwork(cirq.LineQubit.range(size), 3)
    shadow = css.simulate(state, ensemble, num_circuits=count, seed=0)
    time = seconds(lambda: css.fidelity(shadow, state), repeats=2) / count
    print(f"n={size}, depth 3, {count} snapshots: {time * 1e6:.4g} µs each", flush=True)
    return shadow, time


def with_quimb(shadow, inverted, i):
    """Contracts ⟨b|U M⁻¹(O) U†|b⟩ along the chain, with the snapshot as an MPS."""
    circuit = qtn.CircuitMPS(inverted.L, cutoff=1e-12)
    for qubit in np.flatnonzero(shadow.bits[i, 0]):
        circuit.apply_gate("X", int(qubit))
    for operation in cirq.inverse(shadow.settings.circuit(i)).all_operations():
        circuit.apply_gate_raw(cirq.unitary(operation), [qubit.x for qubit in operation.qubits])
    ket = circuit.psi
    bra = ket.H.reindex({f"k{k}": f"b{k}" for k in range(ket.L)})
    network = bra.reindex({f"b{k}": f"u{k}" for k in range(ket.L)})
    operator = inverted.reindex({f"k{k}": f"u{k}" for k in range(ket.L)})
    operator.reindex_({f"b{k}": f"k{k}" for k in range(ket.L)})
    whole = network & operator & ket
    sites = [ket.site_tag(k) for k in range(ket.L)]
    return lambda: whole.contract_cumulative(sites).real


per_snapshot(cirq.testing.random_superposition(256, random_state=0), 8, 20_000)
state = qtn.MPS_rand_state(50, 2, dtype=complex, seed=0)
shadow, at_50 = per_snapshot(state, 50, 1000)
_, at_100 = per_snapshot(qtn.MPS_rand_state(100, 2, dtype=complex, seed=0), 100, 1000)
print(f"n=100 against n=50: ratio {at_100 / at_50:.3g}")

inverted = css.MeasurementChannel(shadow.ensemble).inverse().apply(css.Projector(state))
contractions = [with_quimb(shadow, inverted, i) for i in range(10)]
ours = css.snapshot_values(shadow[:10], css.Projector(state))[:, 0]
np.testing.assert_allclose([contract() for contract in contractions], ours, rtol=1e-5, atol=1e-9)
theirs = seconds(lambda: [contract() for contract in contractions], repeats=1) / 10
compare("one snapshot at n=50", at_50, theirs, "quimb's contraction alone")
