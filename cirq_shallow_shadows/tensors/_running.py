"""Running gates on a state that is held as a chain, with no truncation."""

from collections.abc import Sequence
from typing import Any

import cirq
import numpy as np

from cirq_shallow_shadows._base._limits import TooLargeError
from cirq_shallow_shadows.cliffords._decomposing import check_freed, small_operations
from cirq_shallow_shadows.cliffords._flattening import flat_operations
from cirq_shallow_shadows.tensors._chains import SINGULAR_ROUNDING, Tensor, canonical
from cirq_shallow_shadows.tensors._quimb import tensors_of_quimb, to_quimb

# In single precision a CZ has the rank 4, which would double every bond that it crosses.
_SINGLE_ROUNDING = 1e-6
_SWAP = cirq.unitary(cirq.SWAP)
# A wider gate is decomposed, since its matrix would cost more than its parts.
_WIDEST_GATE = 3


def _evolved(state: Any, gates: Sequence[tuple[Tensor, list[int]]], max_bond: int) -> list[Tensor]:
    """Applies matrices to the listed sites of a quimb MPS, and returns its canonical chain."""
    info: dict[str, Any] = {}  # quimb keeps the orthogonality centre here.
    # The gates' departure from unitarity shows the precision in which they were written.
    flaw = max((np.abs(u @ u.conj().T - np.eye(len(u))).max() for u, _ in gates), default=0)
    cutoff = min(max(SINGULAR_ROUNDING, 10 * flaw), _SINGLE_ROUNDING)
    options = {"info": info, "cutoff": cutoff, "cutoff_mode": "rel"}
    for matrix, sites in gates:
        state.gate_(matrix, tuple(sites), contract="auto-mps", **options)
        if (state.max_bond() or 1) > max_bond:
            raise TooLargeError(
                f"The state on {state.L} qubits needs an MPS bond above {max_bond}, past the "
                "limit for a state that is also too large for memory as a vector. Use a shallower "
                "circuit, or order the qubits along its gates."
            )
    return canonical(tensors_of_quimb(state)).tensors


def tensors_of_circuit(
    circuit: cirq.AbstractCircuit, qubits: Sequence[cirq.Qid], max_bond: int
) -> list[Tensor]:
    """Runs a unitary circuit as an MPS, without truncation."""
    positions = {qubit: k for k, qubit in enumerate(qubits)}
    tensors, waiting = [_zero(1)] * len(qubits), []
    for operation in flat_operations(circuit):
        parts = [part for part in small_operations([operation], _WIDEST_GATE) if part.qubits]
        waiting += parts
        if scratch := sorted({q for part in parts for q in part.qubits if q not in positions}):
            # They join the chain beside their gate, and only for as long as it runs.
            cut = 1 + min(positions[qubit] for qubit in operation.qubits)
            tensors[cut:cut] = [_zero(tensors[cut - 1].shape[2])] * len(scratch)
            tensors = _after(waiting, tensors, [*qubits[:cut], *scratch, *qubits[cut:]], max_bond)
            for _ in scratch:
                tensors[cut - 1] = tensors[cut - 1] @ tensors.pop(cut)[0]
            (tensors, norm), waiting = canonical(tensors), []
            check_freed(operation, norm)
    return _after(waiting, tensors, qubits, max_bond)


def _zero(bond: int) -> Tensor:
    """Returns the tensor of a qubit that is 0, and passes a bond through."""
    return np.multiply.outer([1, 0], np.eye(bond, dtype=complex))


def _after(
    operations: Sequence[cirq.Operation],
    tensors: Sequence[Tensor],
    qubits: Sequence[cirq.Qid],
    max_bond: int,
) -> list[Tensor]:
    positions = {qubit: k for k, qubit in enumerate(qubits)}
    gates = [
        (cirq.unitary(op).astype(complex), [positions[qubit] for qubit in op.qubits])
        for op in operations
    ]
    return _evolved(to_quimb(tensors), gates, max_bond)


def sorted_by(tensors: Sequence[Tensor], keys: Sequence[int], max_bond: int) -> list[Tensor]:
    """Reorders the sites of a state so that their keys ascend."""
    order, swaps = list(keys), []
    if order == sorted(order, reverse=True):
        return canonical([tensor.transpose(0, 2, 1) for tensor in reversed(tensors)]).tensors
    for stop in range(len(order) - 1, 0, -1):
        for k in range(stop):
            if order[k] > order[k + 1]:
                order[k], order[k + 1] = order[k + 1], order[k]
                swaps.append((_SWAP, [k, k + 1]))
    return _evolved(to_quimb(tensors), swaps, max_bond) if swaps else list(tensors)
