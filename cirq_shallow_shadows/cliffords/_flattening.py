"""A user's circuit as operations whose matrices are what Cirq's simulator applies.

Every reader of circuits starts here, so a spelling that Cirq's protocols misread is mended once.
"""

import functools
import numbers
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar

import cirq
import sympy

from cirq_shallow_shadows._base._limits import check_memory

_Fact = TypeVar("_Fact")

# What Cirq keeps for an operation and its moment.
_BYTES_PER_OPERATION = 400
# Cirq finds a gate's matrix from one that spans its scratch qubits too, which here takes 1 MB.
_MOST_QUBITS_WITH_SCRATCH = 8
# Cirq evaluates constants only under a resolver that is not empty.
_OF_CONSTANTS = cirq.ParamResolver({"": 0})


def flat_operations(circuit: cirq.AbstractCircuit) -> Iterator[cirq.Operation]:
    """Yields `respelled` operations, with subcircuits unrolled unless they loop on a result."""
    return _flattened(circuit.all_operations())


def _flattened(operations: Iterable[cirq.Operation]) -> Iterator[cirq.Operation]:
    for operation in map(respelled, operations):
        inner = operation.untagged
        if isinstance(inner, cirq.CircuitOperation) and inner.repeat_until is None:
            yield from flat_operations(inner.mapped_circuit())
        else:
            yield operation


def respelled(operation: cirq.Operation) -> cirq.Operation:
    """Returns an operation with integers as its control values, and numbers for sympy's constants.

    `cirq.unitary` takes a boolean control value for a mask, and no part of Cirq runs a constant.
    An operation that has neither comes back as the same object.

    Raises:
        TooLargeError: If a subcircuit in it could not be unrolled.
    """
    if isinstance(operation, cirq.GateOperation):
        if isinstance(operation.gate, cirq.ControlledGate):
            return respelled(operation.gate.on(*operation.qubits))
        return _evaluated(operation)
    if isinstance(operation, cirq.CircuitOperation):
        return _respelled_loop(operation)
    if (inner := _wrapped_in(operation)) is None:
        return _evaluated(operation)
    new = respelled(inner)
    if isinstance(operation, cirq.ControlledOperation):
        given = operation.control_values
        is_product = isinstance(given, cirq.ProductOfSums)  # Expanding one can take 2^n terms.
        rows = list(given if is_product else given.expand())
        if new is inner and all(type(value) is int for row in rows for value in row):
            return operation
        kind = cirq.ProductOfSums if is_product else cirq.SumOfProducts
        values = kind([tuple(map(int, row)) for row in rows])
        return cirq.ControlledOperation(operation.controls, new, values)
    if new is inner:
        return operation
    if isinstance(operation, cirq.TaggedOperation):
        return new.with_tags(*operation.tags)
    return new.with_classical_controls(*operation.classical_controls)


def respelled_moment(moment: cirq.Moment) -> cirq.Moment:
    """Returns a moment of `respelled` operations, which is the same object if they all are."""
    operations = [respelled(operation) for operation in moment]
    if all(new is old for new, old in zip(operations, moment)):
        return moment
    return cirq.Moment(operations, tags=moment.tags)


def _wrapped_in(operation: cirq.Operation) -> cirq.Operation | None:
    """Returns what is under an operation's tags or controls, or None if it has none."""
    if isinstance(operation, cirq.TaggedOperation | cirq.ControlledOperation):
        return operation.sub_operation
    if isinstance(operation, cirq.ClassicallyControlledOperation):
        return operation.without_classical_controls()
    return None


def _evaluated(value: Any) -> Any:
    is_constant = cirq.is_parameterized(value) and not cirq.parameter_names(value)
    return cirq.resolve_parameters(value, _OF_CONSTANTS) if is_constant else value


def _respelled_loop(given: cirq.CircuitOperation) -> cirq.CircuitOperation:
    """Cirq's resolvers pass by a subcircuit that has constants alone."""
    loop, values = given, given.param_resolver.param_dict
    if any(isinstance(value, sympy.Basic) for value in (loop.repetitions, *values.values())):
        loop = loop.replace(
            repetitions=_evaluated(loop.repetitions),
            param_resolver={key: _evaluated(value) for key, value in values.items()},
        )
    job = f"Unrolling a subcircuit to {(count := _unrolled_size(loop))} operations"
    check_memory(_BYTES_PER_OPERATION * count, job, "Use fewer rounds.")
    moments = [respelled_moment(moment) for moment in loop.circuit]
    if all(new is old for new, old in zip(moments, loop.circuit)):
        return loop
    return loop.replace(circuit=cirq.FrozenCircuit.from_moments(*moments))


def _unrolled_size(operation: cirq.Operation) -> int:
    """Counts the operations and empty moments that one unrolls to. Nested rounds multiply."""
    if not isinstance(operation, cirq.CircuitOperation):
        return 1 if (inner := _wrapped_in(operation)) is None else _unrolled_size(inner)
    rounds = _evaluated(operation.repetitions)
    body = sum(max(1, sum(map(_unrolled_size, moment))) for moment in operation.circuit)
    return body * (abs(int(rounds)) if isinstance(rounds, numbers.Real) else 1)


def has_unitary(operation: cirq.Operation) -> bool:
    """Does as `cirq.has_unitary`, which raises on the noisy measurements that come from stim."""
    try:
        return cirq.has_unitary(operation)
    except NotImplementedError:
        return False


def is_cacheable(gate: cirq.Gate | None) -> bool:
    """Says whether a gate can key a cache of what it does.

    Some gates are equal in Cirq although their global phases differ, which a control brings out.
    """
    try:
        hash(gate)
    except TypeError:
        return False
    return gate is not None and not isinstance(gate, cirq.ControlledGate)


def cached_by_gate(
    function: Callable[[cirq.Operation], _Fact],
) -> Callable[[cirq.Operation], _Fact]:
    """Caches a function of operations that does not depend on which qubits they act on."""

    @functools.lru_cache(maxsize=4096)
    def of_gate(gate: cirq.Gate) -> _Fact:
        return function(gate.on(*cirq.LineQid.for_gate(gate)))

    @functools.wraps(function)
    def of_operation(operation: cirq.Operation) -> _Fact:
        gate = operation.gate
        return of_gate(gate) if is_cacheable(gate) else function(operation)

    return of_operation


def scratch_context() -> cirq.DecompositionContext:
    """Returns a source of fresh scratch qubits. Cirq's default names them by a global counter."""
    return cirq.DecompositionContext(cirq.ops.SimpleQubitManager("scratch"))


def small_operations(
    operations: Iterable[cirq.Operation],
    width: int,
    context: cirq.DecompositionContext | None = None,
) -> Iterator[cirq.Operation]:
    """Flattens operations, and decomposes them until each `is_small` or has no decomposition.

    The parts may act on scratch qubits, which start as 0 and serve one gate each.
    """
    context = context or scratch_context()
    for operation in _flattened(operations):
        is_whole = is_small(operation, width)
        parts = None if is_whole else cirq.decompose_once(operation, None, context=context)
        yield from [operation] if parts is None else small_operations(parts, width, context)


def is_small(operation: cirq.Operation, width: int) -> bool:
    """Says whether an operation is best read by its matrix, on at most `width` qubits."""
    if len(operation.qubits) > width or isinstance(operation.gate, cirq.ParallelGate):
        return False
    return _has_own_matrix(operation) or _scratch_is_hidden(operation)


def num_scratch(operation: cirq.Operation) -> int:
    """Returns the most scratch qubits that Cirq's simulator holds at once to run an operation."""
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
