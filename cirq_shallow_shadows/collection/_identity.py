"""Whether a call asks for the experiment that a checkpoint holds."""

import dataclasses
import functools
import hashlib
import numbers
import re
from collections.abc import Iterable, Iterator
from typing import Any

import cirq
import numpy as np

from cirq_shallow_shadows._base._seeds import stream_of
from cirq_shallow_shadows.cliffords._flattening import flat_operations, flattened
from cirq_shallow_shadows.collection._request import Request, Transformer
from cirq_shallow_shadows.devices._preparation import unrolled
from cirq_shallow_shadows.ensembles._ensemble import (
    Ensemble,
    Settings,
    gates_of,
    settings_of,
    wiring_of,
)
from cirq_shallow_shadows.shadows._checkpoint import Contents

# Stored digests depend on these two, so they must never change.
_MOST_QUBITS_OF_A_MATRIX = 6
_DECIMALS = 9


def identity_of(
    request: Request, circuit: cirq.AbstractCircuit, *, as_written: bool = False
) -> dict[str, Any]:
    """Returns what a checkpoint keeps of a call, beside its settings and repetitions.

    Older files took the operations `as_written`, where Cirq may give a wrong matrix.
    """
    operations, chip = list(flat_operations(circuit)), request.chip
    written = list(_as_written(circuit))
    # Older files hold wrong circuits for a gate that is now replaced, and must not be resumed.
    was_miscompiled = _num_diagonals(written) > _num_diagonals(operations)
    operations = written if as_written else operations
    details = [_details(operation, with_tags=chip is not None) for operation in operations]
    if chip is not None:  # A chip runs the user's moments.
        details.append(str([len(moment) for moment in unrolled(circuit)]) + "*" * was_miscompiled)
    return {
        "preparation": _digest(map(_action, operations)),
        "details": _digest(details),
        "target": chip and [chip.source.name, chip.native.name, request.form],
        "transformer": request.transformer and name_of(request.transformer),
    }


def _as_written(circuit: cirq.AbstractCircuit) -> Iterator[cirq.Operation]:
    for operation in circuit.all_operations():
        loop = operation.untagged
        if isinstance(loop, cirq.CircuitOperation) and loop.repeat_until is None:
            is_plain = not cirq.is_parameterized(loop)
            yield from _as_written(loop.mapped_circuit()) if is_plain else flattened([operation])
        else:
            yield operation


def _num_diagonals(operations: Iterable[cirq.Operation]) -> int:
    return sum(isinstance(each.gate, cirq.ThreeQubitDiagonalGate) for each in operations)


def name_of(transformer: Transformer) -> str:
    """Names a transformer, with those of its fixed options that are plain values or gatesets."""
    if not isinstance(transformer, functools.partial):
        return str(getattr(transformer, "__name__", type(transformer).__name__))
    options = (
        f"{key}={repr(value) if isinstance(value, str | numbers.Number) else type(value).__name__}"
        for key, value in sorted(transformer.keywords.items())
    )
    return f"{name_of(transformer.func)}({', '.join(options)})"


def _digest(texts: Iterable[str]) -> str:
    digest = hashlib.sha256()
    for text in texts:
        digest.update(re.sub(" at 0x[0-9a-fA-F]+", "", text).encode())
    return digest.hexdigest()


def _rounded(matrices: Any) -> str:
    return str((np.round(np.array(matrices, complex), _DECIMALS) + 0).tolist())


def _kraus(operation: cirq.Operation) -> Any:
    try:
        return cirq.kraus(operation, None)
    except NotImplementedError:  # From the noisy measurements of stim.
        return None


def _action(operation: cirq.Operation) -> str:
    """Names an operation by its matrices, which do not change with a release of Cirq."""
    gate, is_small = operation.gate, len(operation.qubits) <= _MOST_QUBITS_OF_A_MATRIX
    if isinstance(gate, cirq.MeasurementGate) and not gate.confusion_map:
        action = f"measure {gate.key} {list(map(int, gate.full_invert_mask()))}"
    elif isinstance(gate, cirq.WaitGate):
        action = f"wait {gate.duration.total_picos()}"
    elif is_small and (kraus := _kraus(operation)) is not None:
        action = _rounded(kraus)
    else:
        action = repr(operation)
    return f"{action} on {', '.join(map(str, operation.qubits))};"


def _details(operation: cirq.Operation, *, with_tags: bool) -> str:
    """Names what matrices do not show: how results are reported, and tags that a chip heeds."""
    gate = operation.gate
    parts = [str(getattr(gate, "key", None))]  # Channels may have one too.
    if isinstance(gate, cirq.MeasurementGate):
        parts += [f"{key} {_rounded(rows)}" for key, rows in sorted(gate.confusion_map.items())]
        parts += [str(list(map(int, gate.full_invert_mask())))]
    elif isinstance(gate, cirq.PauliMeasurementGate):
        parts += [str(gate.observable())]
    if with_tags:
        parts += sorted(map(str, operation.tags))
    return f"{parts};"


def differences(
    request: Request, identity: dict[str, Any], stored: Contents, shared: Settings | None
) -> list[str]:
    """Names the arguments in which a call differs from a checkpoint's.

    Args:
        request: The call.
        identity: Its `identity_of`.
        stored: The checkpoint.
        shared: The settings that the call must have, if they were given or are those of a sweep.
    """
    results, theirs = stored.results, stored.identity
    settings, placed = results.settings, results.metadata.get("placement", {})
    is_seeded = request.settings is None and isinstance(request.seed, numbers.Integral)
    same_target = theirs.get("target") == identity["target"]
    # Details depend on the target, and files of the first release have none.
    same_details = not same_target or theirs.get("details") in (None, identity["details"])
    agreements = {
        "preparation": theirs.get("preparation") == identity["preparation"] and same_details,
        "target": same_target,
        "transformer": theirs.get("transformer") == identity["transformer"],
        "ensemble": settings.ensemble == request.ensemble,
        "num_circuits": len(settings) == request.num_circuits,
        "calibrate": (results.calibration is not None) == request.calibrate,
        "repetitions": results.repetitions == request.repetitions,
        "seed": not is_seeded or int(gates_of(settings).streams[0]) == stream_of(request.seed),
        "settings": not settings.is_designed if shared is None else shared == settings,
        "placement": (request.placement or {}).items() <= placed.items(),
    }
    return [name for name, agrees in agreements.items() if not agrees]


def on_given_qubits(stored: Settings, given: Ensemble) -> Settings:
    """Puts back the user's qubits, where a file of this ensemble could keep only their names."""
    old, new = wiring_of(stored.ensemble), wiring_of(given)
    is_renamed = (
        old.num_qubits == new.num_qubits
        and all(
            isinstance(ours, cirq.NamedQubit) and ours.name in (repr(theirs), str(theirs))
            for ours, theirs in zip(old.qubits, new.qubits)
        )
        and np.array_equal(old.pairs, new.pairs)
        and old.gate == new.gate
    )
    if not is_renamed:
        return stored
    return settings_of(given, dataclasses.replace(gates_of(stored), wiring=new))
