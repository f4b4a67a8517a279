"""Reading a sampler's results, and refusing any that are not what was asked for."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import cirq
import numpy as np

from cirq_shallow_shadows._base._arrays import Bits
from cirq_shallow_shadows._base._cells import BITS, Cells
from cirq_shallow_shadows._base._checks import brief, check_type
from cirq_shallow_shadows.shadows._tables import qubit_columns

# The qubits that a circuit measures under each key, in the order of that key's bits.
Measurements: TypeAlias = Mapping[str, Sequence[cirq.Qid]]


class Outcomes(NamedTuple):
    """What some circuits gave.

    Attributes:
        bits: Shape (circuits, repetitions, qubits).
        records: The preparation's measurements, each (circuits, repetitions, instances, qubits).
    """

    bits: Bits
    records: dict[str, Bits]


def flattened(results: Any) -> list[cirq.Result]:
    """Lists results that may be nested, as `run_batch` gives them."""
    if isinstance(results, cirq.Result | str) or not isinstance(results, Iterable):
        check_type("Each result", results, cirq.Result)
        return [results]  # type: ignore[list-item]
    return [result for part in results for result in flattened(part)]


def results_in(items: Any) -> list[cirq.Result] | None:
    """Returns the items as results if they are results, or the `measurements` of results."""
    first = items
    while isinstance(first, list | tuple) and first:
        first = first[0]
    if isinstance(first, Mapping) and np.ndim(next(iter(first.values()), 0)) == 2:
        return [cirq.ResultDict(measurements=item) for item in items]
    if not isinstance(first, cirq.Result):
        return None
    for row, item in enumerate(items):
        if not isinstance(item, Iterable):
            check_type(f"The result in row {row}", item, cirq.Result)
    return flattened(items)


def job_ids(results: Sequence[cirq.Result]) -> list[str]:
    """Returns the distinct jobs that some results name, as those of Quantum Engine do."""
    ids = (getattr(result, "job_id", None) for result in results)
    return list(dict.fromkeys(str(name) for name in ids if name))


def ran_live(jobs: Sequence[str]) -> bool:
    """Says whether some `job_ids` are a real Engine's. Those of a simulated one are paths."""
    return not all("/" in name for name in jobs)


def check_count(results: Sequence[cirq.Result], count: int) -> None:
    if len(results) != count:
        raise ValueError(f"Expected one result for each of {count} circuits, got {len(results)}.")


def with_equal_instances(records: Sequence[Bits]) -> list[Bits]:
    """Pads records with zeros, as Cirq does where a loop measures a varying number of times."""
    most = max(record.shape[-2] for record in records)
    return [
        r
        if r.shape[-2] == most
        else np.pad(r, [*[(0, 0)] * (r.ndim - 2), (0, most - r.shape[-2]), (0, 0)])
        for r in records
    ]


def read_results(
    results: Sequence[cirq.Result],
    count: int,
    key: str,
    num_qubits: int,
    record_keys: Sequence[str],
    repetitions: int | None,
) -> Outcomes:
    """Reads one result for each circuit.

    Args:
        results: In the order of the circuits.
        count: The number of circuits.
        key: The key of the shadow's own measurement.
        num_qubits: Its size.
        record_keys: The keys to keep as records.
        repetitions: The shots of each circuit. With None, any common number will do.

    Raises:
        ValueError: If a result, a key or a shot is missing, or anything has another shape.
    """
    check_count(results, count)
    parts: dict[str, list[Bits]] = {name: [] for name in (key, *record_keys)}
    for result in results:
        records = result.records
        for name, arrays in parts.items():
            if name not in records:
                raise ValueError(
                    f"A result is missing the measurement key {name!r}: it has "
                    f"{brief(sorted(records))}."
                )
            arrays.append(np.asarray(records[name]))
            repetitions = repetitions or len(arrays[-1])
            if len(arrays[-1]) != repetitions or not repetitions:
                raise ValueError(
                    f"A result has {len(arrays[-1])} repetitions, where {repetitions or 'some'} "
                    "were expected."
                )
        if parts[key][-1].shape[1:] != (1, num_qubits):
            raise ValueError(
                f"A result has the shape {parts[key][-1].shape} under the key {key!r}, where one "
                f"measurement of {num_qubits} qubits was expected."
            )
    bits = Cells("A result", np.stack(parts.pop(key))[:, :, 0]).symbols(BITS)[..., 0]
    stacks = {name: np.stack(with_equal_instances(arrays)) for name, arrays in parts.items()}
    return Outcomes(bits, {name: stack.astype(np.uint8) for name, stack in stacks.items()})


def bits_of_results(
    results: Sequence[cirq.Result],
    qubits: Sequence[cirq.Qid],
    measurements: Sequence[Measurements] | None,
    is_little: bool,
) -> Bits:
    """Returns bits (circuits, repetitions, qubits) from results whose keys the user chose.

    Args:
        results: One for each circuit.
        qubits: The columns to return.
        measurements: What each circuit measured. For one that does not say, the keys must.
        is_little: Whether a key that says nothing holds the last qubit first.
    """
    rows = []
    for i, result in enumerate(results):
        stated = measurements[i] if measurements else None
        keys = stated or _keys_of_qubits(i, result, qubits, is_little)
        order = qubit_columns([qubit for measured in keys.values() for qubit in measured], qubits)
        if order is None:
            raise ValueError(f"Circuit {i} does not measure each qubit of the ensemble once.")
        repetitions = results[0].repetitions
        try:
            parts = [
                read_results([result], 1, key, len(measured), [], repetitions).bits[0]
                for key, measured in keys.items()
            ]
        except ValueError as error:
            raise ValueError(f"Result {i} does not fit its circuit. {error}") from None
        rows.append(np.hstack(parts)[:, order])
    return np.stack(rows)


def _keys_of_qubits(
    i: int, result: cirq.Result, qubits: Sequence[cirq.Qid], is_little: bool
) -> Measurements:
    """Finds the qubits in Cirq's default keys, such as "q(0),q(1)", or else under one wide key."""
    by_name = {str(qubit): qubit for qubit in qubits}
    widths = {key: record.shape[2] for key, record in result.records.items()}
    names = {key: re.split(",(?! )", key) for key in widths}  # A grid qubit is "q(0, 1)".
    named = {
        key: [by_name[n] for n in names[key]] for key in widths if by_name.keys() >= set(names[key])
    }
    if sum(map(len, named.values())) == len(qubits):
        return named
    # The other keys may be heralds, but only if they are too few to be the qubits.
    wide = [key for key, width in widths.items() if width == len(qubits)]
    if wide and sum(widths.values()) < 2 * len(qubits):
        return {wide[0]: qubits[::-1] if is_little else qubits}
    raise ValueError(
        f"Result {i} does not say which bits are the {len(qubits)} qubits: its keys have the "
        f"sizes {brief(widths)}. Measure them under one key or under Cirq's default keys, give "
        "Shadow.from_circuits the circuits with their measurements, or pass the arrays, such as "
        "result.measurements[key]."
    )
