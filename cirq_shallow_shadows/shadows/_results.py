"""Reading a sampler's results, and refusing any that are not what was asked for."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import cirq
import numpy as np

from cirq_shallow_shadows._base._arrays import Bits
from cirq_shallow_shadows._base._checks import as_bits, check_type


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


def job_ids(results: Sequence[cirq.Result]) -> list[str]:
    """Returns the distinct jobs that some results name, as those of Quantum Engine do."""
    ids = (getattr(result, "job_id", None) for result in results)
    return list(dict.fromkeys(str(name) for name in ids if name))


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
                    f"A result is missing the measurement key {name!r}: it has {sorted(records)}."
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
    bits = as_bits("A result", np.stack(parts.pop(key))[:, :, 0])
    stacks = {name: np.stack(with_equal_instances(arrays)) for name, arrays in parts.items()}
    return Outcomes(bits, {name: stack.astype(np.uint8) for name, stack in stacks.items()})
