"""The size of circuit that Google's virtual machine can hold."""

from collections.abc import Sequence
from typing import Any

import cirq
import networkx as nx

from cirq_shallow_shadows._base._limits import check_allocation

# An amplitude takes 8 in single precision. The rest leaves room for the process itself.
_BYTES_PER_AMPLITUDE = 12


def check_vectors_fit(
    simulator: cirq.Sampler, circuits: Sequence[cirq.AbstractCircuit], *_: Any
) -> None:
    """Refuses circuits whose state this machine cannot hold, on which qsim would end the process.

    With its simulator bound, it is the `validator` of a `cirq_google.ValidatingSampler`.
    """
    for circuit in circuits:
        size = len(circuit.all_qubits())
        if isinstance(simulator, cirq.Simulator):
            size = _most_joined(circuit, is_noisy=simulator.noise != cirq.NO_NOISE)
        check_allocation(
            _BYTES_PER_AMPLITUDE << size,
            f"The simulator's state vector of {size} qubits",
            "Use fewer qubits, or target.sampler(pauli_noise=True), which runs Clifford circuits "
            "of any size.",
        )


def _most_joined(circuit: cirq.AbstractCircuit, *, is_noisy: bool) -> int:
    """Cirq keeps qubits apart until a gate joins them, and without noise measures them apart."""
    groups = nx.utils.UnionFind()
    for operation in circuit.all_operations():
        is_apart = not is_noisy and cirq.is_measurement(operation)
        if not is_apart and not isinstance(operation.gate, cirq.IdentityGate):
            groups.union(*operation.qubits)
    return max(map(len, groups.to_sets()), default=0)
