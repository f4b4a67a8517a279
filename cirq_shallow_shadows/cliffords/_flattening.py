"""A user's circuit as operations whose matrices are what Cirq's simulator applies.

Every reader of circuits starts here, so a spelling that Cirq's protocols misread is mended once.
"""

import functools
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar

import cirq
import sympy

from cirq_shallow_shadows._base._limits import check_memory

_Value = TypeVar("_Value")

# What Cirq keeps for an operation and its moment.
_BYTES_PER_OPERATION = 400
# Cirq evaluates constants only under a resolver that is not empty.
_OF_CONSTANTS = cirq.ParamResolver({"": 0})


def flat_operations(circuit: cirq.AbstractCircuit) -> Iterator[cirq.Operation]:
    """Yields `respelled` operations, with subcircuits unrolled unless they loop on a result."""
    return flattened(circuit.all_operations())


def flattened(operations: Iterable[cirq.Operation]) -> Iterator[cirq.Operation]:
    """Does as `flat_operations`, for operations that are in no circuit."""
    # Small gates that need no respelling, by `id`. A circuit uses one object thousands of times.
    sound: dict[int, cirq.Gate] = {}
    for given in operations:
        if id(gate := given.gate) in sound:
            yield given
            continue
        operation = respelled(given)
        inner = operation.untagged
        if operation is given and isinstance(inner, cirq.GateOperation) and len(inner.qubits) < 3:
            sound[id(gate)] = inner.gate
        if isinstance(inner, cirq.CircuitOperation) and inner.repeat_until is None:
            yield from flat_operations(inner.mapped_circuit())
        else:
            yield operation


def respelled(operation: cirq.Operation) -> cirq.Operation:
    """Returns an operation with integers as its control values, and numbers for sympy's constants.

    `cirq.unitary` takes a boolean control value for a mask, and no part of Cirq runs a constant.
    A gate that Cirq would decompose wrongly is replaced too. Anything else is returned itself.

    Raises:
        TooLargeError: If a subcircuit in it could not be unrolled.
    """
    if isinstance(operation, cirq.GateOperation):
        if isinstance(operation.gate, cirq.ControlledGate):
            return respelled(operation.gate.on(*operation.qubits))
        if isinstance(operation.gate, cirq.RandomGateChannel):
            mixed = operation.gate.sub_gate.on(*operation.qubits)
            if (mended := respelled(mixed)) is not mixed and mended.gate is not None:
                return _evaluated(mended.with_probability(operation.gate.probability))
        if isinstance(operation.gate, cirq.ThreeQubitDiagonalGate) and _is_bent(*operation.qubits):
            angles = operation.gate.diag_angles_radians
            operation = cirq.DiagonalGate(angles).on(*operation.qubits)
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


def _is_bent(a: cirq.Qid, b: Any, c: cirq.Qid) -> bool:
    """Says whether Cirq's decomposition would reorder three qubits, though not a gate's angles."""
    return hasattr(b, "is_adjacent") and not (b.is_adjacent(a) and b.is_adjacent(c))


def _evaluated(value: _Value) -> _Value:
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


def rounds_of(loop: cirq.CircuitOperation) -> int:
    """Returns a subcircuit's repetitions, or 1 if they have symbols."""
    return 1 if cirq.parameter_names(loop.repetitions) else int(loop.repetitions)


def _unrolled_size(operation: cirq.Operation) -> int:
    """Counts the operations and empty moments that one unrolls to. Nested rounds multiply."""
    if not isinstance(operation, cirq.CircuitOperation):
        return 1 if (inner := _wrapped_in(operation)) is None else _unrolled_size(inner)
    body = sum(max(1, sum(map(_unrolled_size, moment))) for moment in operation.circuit)
    return body * abs(rounds_of(operation))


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
    function: Callable[[cirq.Operation], _Value],
) -> Callable[[cirq.Operation], _Value]:
    """Caches a function of operations that does not depend on which qubits they act on."""

    @functools.lru_cache(maxsize=4096)
    def of_gate(gate: cirq.Gate) -> _Value:
        return function(gate.on(*cirq.LineQid.for_gate(gate)))

    @functools.wraps(function)
    def of_operation(operation: cirq.Operation) -> _Value:
        gate = operation.gate
        return of_gate(gate) if is_cacheable(gate) else function(operation)

    return of_operation
