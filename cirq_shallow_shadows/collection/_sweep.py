"""Collections for each point of a sweep, all checked before the first is paid for."""

import contextlib
import numbers
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import cirq
import duet

from cirq_shallow_shadows._base._archive import Path, as_path
from cirq_shallow_shadows._base._checks import check_type
from cirq_shallow_shadows.collection._provenance import Provenance
from cirq_shallow_shadows.collection._request import Request
from cirq_shallow_shadows.collection._run import Run
from cirq_shallow_shadows.collection._sending import run_jobs
from cirq_shallow_shadows.shadows._partial_results import check_size
from cirq_shallow_shadows.shadows._shadow import Shadow, shadow_of


def run_sweep(
    request: Request,
    circuit: cirq.AbstractCircuit,
    params: cirq.Sweepable,
    checkpoint: Path | None = None,
    check: Callable[[dict[str, Any]], None] | None = None,
) -> list[Shadow]:
    """Returns a shadow for each resolver.

    Args:
        request: The arguments that all share.
        circuit: The preparation, with symbols.
        params: Their values.
        checkpoint: The name that each resolver's checkpoint begins with.
        check: Gets the metadata that the first shadow will have, and may raise before any job.
    """
    check_type("circuit", circuit, cirq.AbstractCircuit)
    resolvers = list(cirq.to_resolvers(params))
    size = len(request.ensemble.qubits)
    check_size(len(resolvers) * request.num_circuits, request.repetitions, size)
    runs: list[Run] = []
    shadows: list[Shadow] = []
    with contextlib.ExitStack() as stack:
        for k, resolver in enumerate(resolvers):
            path = None if checkpoint is None else f"{as_path(checkpoint)}.{k}"
            resolved, like = cirq.resolve_parameters(circuit, resolver), runs[0] if k else None
            runs.append(Run(request, resolved, path, like, _values_of(resolver)))
            stack.callback(runs[k].close)
            if k:  # The first file's lock keeps a twin out, and a process may open few files.
                runs[k].close()
        provenance = Provenance(request.sampler, request.chip)
        if check is not None and runs:
            check(runs[0].results.metadata | provenance.notes)
        if request.calibrate and runs:
            return _run_together(runs, provenance)
        with keeping(shadows):
            for k, (run, resolver) in enumerate(zip(runs, resolvers)):
                run.take_checkpoint()
                with run.keeping_shots():
                    duet.run(run_jobs, [run], provenance, _label(k, len(runs), resolver))
                shadows.append(run.result())
                if k:
                    run.close()
    return shadows


def _run_together(runs: list[Run], provenance: Provenance) -> list[Shadow]:
    """Runs all points side by side, since one calibration must meet the same noise as each."""
    for run in runs:
        run.check_keeps_up()
    try:
        for run in runs:
            run.catch_up()
        with runs[0].keeping_shots():
            duet.run(run_jobs, runs, provenance)
        return [run.result() for run in runs]
    except BaseException as error:
        vars(error).update(shadows=tuple(shadow_of(run.results.finished()) for run in runs))
        error.add_note("The finished circuits of each point are in this exception's .shadows.")
        raise


@contextlib.contextmanager
def keeping(shadows: Sequence[Shadow]) -> Iterator[None]:
    """Hands the shadows that were paid for to any exception, as its attribute `shadows`."""
    try:
        yield
    except BaseException as error:
        vars(error).update(shadows=tuple(shadows))
        if shadows:
            error.add_note(f"{len(shadows)} whole shadows are in this exception's .shadows.")
        raise


def _values_of(resolver: cirq.ParamResolver) -> dict[str, Any]:
    """Returns a resolver's values as floats, or as text where they are no real numbers."""
    values = {str(key): resolver.value_of(key) for key in resolver.param_dict}
    return {name: float(v) if isinstance(v, numbers.Real) else str(v) for name, v in values.items()}


def _label(k: int, count: int, resolver: cirq.ParamResolver) -> str:
    """Names a point for the bar, which has room for a few symbols."""
    if not (values := _values_of(resolver)):
        return "collecting"
    named = [f"{n}={v:.4g}" if isinstance(v, float) else f"{n}={v}" for n, v in values.items()]
    return f"point {k + 1} of {count} ({', '.join(named[:3])}{', …' * (len(named) > 3)})"
