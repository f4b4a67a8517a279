"""Gates that are too wide for a matrix, and the scratch qubits that their parts may act on."""

import itertools
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import cirq
import numpy as np

from cirq_shallow_shadows._base._checks import brief
from cirq_shallow_shadows.cliffords._flattening import cached_by_gate, flattened, has_unitary

# Cirq finds a gate's matrix from one that spans its scratch qubits too, which here takes 1 MB.
_MOST_QUBITS_WITH_SCRATCH = 8
# Checking a matrix on so many qubits takes milliseconds, and eight times that for each one more.
MOST_QUBITS_OF_MATRIX = 6


class _FreshQubits(cirq.QubitManager):
    """Cirq's default has qubits that JSON cannot hold, and names them by a global counter."""

    def __init__(self, prefix: str) -> None:
        self._names = (f"_{prefix}_{k}" for k in itertools.count())

    def qalloc(self, n: int, dim: int = 2) -> list[cirq.Qid]:
        return [cirq.NamedQubit(next(self._names)).with_dimension(dim) for _ in range(n)]

    def qborrow(self, n: int, dim: int = 2) -> list[cirq.Qid]:
        return self.qalloc(n, dim)

    def qfree(self, qubits: Iterable[cirq.Qid]) -> None:
        pass


def scratch_context(prefix: str = "scratch") -> cirq.DecompositionContext:
    """Returns a source of scratch qubits, each of which serves once."""
    return cirq.DecompositionContext(_FreshQubits(prefix))


def small_operations(operations: Iterable[cirq.Operation], width: int) -> Iterator[cirq.Operation]:
    """Flattens operations, and decomposes them until each `is_small` or has no decomposition.

    The parts may act on scratch qubits, which start as 0 and serve one gate each.
    """
    return _decomposed(operations, lambda op: is_small(op, width), scratch_context())


def _decomposed(
    operations: Iterable[cirq.Operation],
    keep: Callable[[cirq.Operation], bool],
    context: cirq.DecompositionContext,
) -> Iterator[cirq.Operation]:
    for operation in flattened(operations):
        parts = None if keep(operation) else cirq.decompose_once(operation, None, context=context)
        yield from [operation] if parts is None else _decomposed(parts, keep, context)


def is_small(operation: cirq.Operation, width: int) -> bool:
    """Says whether an operation is best read by its matrix, on at most `width` qubits."""
    if len(operation.qubits) > width or isinstance(operation.gate, cirq.ParallelGate):
        return False
    return _has_own_matrix(operation) or _scratch_is_hidden(operation)


def for_cirqs_simulators(circuit: cirq.AbstractCircuit) -> cirq.Circuit:
    """Decomposes the wide unitaries that Cirq's simulators would run by their whole matrices.

    All of them share their scratch qubits, and a simulator raises if one does not hand them back.
    """
    return cirq.Circuit(_without_wide_matrices(op) for op in circuit.all_operations())


def _without_wide_matrices(operation: cirq.Operation) -> list[cirq.Operation]:
    def keep(part: cirq.Operation) -> bool:
        if isinstance(part.gate, cirq.ControlledGate) and not num_scratch(part):
            return True
        return is_small(part, len(part.qubits) if _has_own_matrix(part) else MOST_QUBITS_OF_MATRIX)

    if not has_unitary(operation):
        return [operation]
    parts = list(_decomposed([operation], keep, scratch_context("shared")))
    scratch = {qubit for part in parts for qubit in part.qubits}.difference(operation.qubits)
    return [*parts, *(_Freed(operation, q.dimension).on(q) for q in sorted(scratch))]


class _Freed(cirq.Gate):
    """Does nothing to a scratch qubit, but checks that the operation which had it left it as 0."""

    def __init__(self, user: cirq.Operation, dimension: int) -> None:
        self._user, self._dimension = user, dimension

    def _qid_shape_(self) -> tuple[int, ...]:
        return (self._dimension,)

    def _unitary_(self) -> Any:
        return np.eye(self._dimension)

    def _has_unitary_(self) -> bool:
        return True

    def _apply_unitary_(self, args: cirq.ApplyUnitaryArgs) -> Any:
        zero = args.target_tensor[args.subspace_index(0)]
        check_freed(self._user, float(np.linalg.norm(zero) / np.linalg.norm(args.target_tensor)))
        return args.target_tensor


def check_freed(operation: cirq.Operation, amplitude: float) -> None:
    """Refuses a gate after which its scratch qubits are 0 with an amplitude plainly below 1."""
    if amplitude < 1 - 1e-5:
        raise ValueError(
            f"{brief(operation)} does not return its scratch qubits to 0, which Cirq's simulators "
            "rely on. Uncompute them in its decomposition."
        )


def num_scratch(operation: cirq.Operation) -> int:
    """Returns the most scratch qubits that a unitary operation holds at once."""
    return 0 if _has_own_matrix(operation) else _scratch_of_parts(operation)


def _has_own_matrix(operation: cirq.Operation) -> bool:
    gate = operation.gate
    gate = gate.sub_gate if isinstance(gate, cirq.ControlledGate) else gate
    return hasattr(gate, "_unitary_") or hasattr(gate, "_apply_unitary_")


@cached_by_gate
def _scratch_of_parts(operation: cirq.Operation) -> int:
    parts = cirq.decompose_once(operation, ()) if has_unitary(operation) else ()
    own = {qubit for part in parts for qubit in part.qubits}.difference(operation.qubits)
    return len(own) + max(map(num_scratch, parts), default=0)


@cached_by_gate
def _scratch_is_hidden(operation: cirq.Operation) -> bool:
    """`cirq.unitary` gives the block where the scratch qubits end as 0, even if they do not."""
    if not (count := num_scratch(operation)):
        return True
    is_cheap = len(operation.qubits) + count <= _MOST_QUBITS_WITH_SCRATCH
    return is_cheap and cirq.is_unitary(cirq.unitary(operation), atol=1e-6)
