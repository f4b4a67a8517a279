"""Naming Quantum Engine's jobs before they are sent, and fetching them by name.

A stream that breaks for good cancels nothing: Engine finishes the jobs in flight, and archives
their results under ids that its sampler draws and never tells.
"""

import copy
import http
import re
import secrets
import sys
from collections.abc import Callable, Sequence
from typing import Any

import cirq

from cirq_shallow_shadows.collection._samplers import layers_of, live_source

_PASSING_STATUSES = (
    http.HTTPStatus.UNAUTHORIZED,
    http.HTTPStatus.REQUEST_TIMEOUT,
    http.HTTPStatus.TOO_MANY_REQUESTS,
)


def is_engines_own(sampler: cirq.Sampler) -> bool:
    """Says whether a sampler is live, and made of cirq_google's classes alone.

    Any other wrapper may change the results, so that those in the archive would be misread.
    """
    if (source := live_source(sampler)) is None:
        return False
    google = sys.modules["cirq_google"]
    own = google.ProcessorSampler, google.ValidatingSampler
    is_plain = all(type(layer) in own for layer in layers_of(sampler))
    return is_plain and isinstance(source.processor, google.EngineProcessor)


class _NamingProcessor:
    """Stands in for a processor in its sampler, and gives each job and its program one new id."""

    def __init__(self, processor: Any, announce: Callable[[str], None]) -> None:
        self._processor, self._announce = processor, announce

    async def run_sweep_async(self, *args: Any, **kwargs: Any) -> Any:
        self._announce(name := f"shadows-{secrets.token_hex(12)}")
        return await self._processor.run_sweep_async(*args, program_id=name, job_id=name, **kwargs)


def announcing(sampler: cirq.Sampler, announce: Callable[[str], None]) -> cirq.Sampler:
    """Returns a copy of Engine's own sampler, which tells each job's id before it is sent.

    The copy validates, batches and throttles as the original does.
    """
    layers: list[Any] = layers_of(sampler)
    old = layers[-1].processor
    new: Any = _NamingProcessor(old, announce)
    for layer in reversed(layers):
        twin: cirq.Sampler = copy.copy(layer)
        vars(twin).update({key: new for key, value in vars(layer).items() if value is old})
        old, new = layer, twin
    return twin


async def fetch(sampler: cirq.Sampler, name: str, project: str | None) -> Sequence[cirq.Result]:
    """Waits for an announced job, and returns its results."""
    if (source := live_source(sampler)) is None:
        raise LookupError("this sampler is not Quantum Engine's")
    if project not in (None, project_of(sampler)):  # Or the job would seem never to have arrived.
        raise LookupError(f"it was sent under the project {project!r}")
    job = source.processor.engine().get_program(name).get_job(name)
    results: Sequence[cirq.Result] = await job.results_async()
    return results


def project_of(sampler: cirq.Sampler) -> str | None:
    """Returns the project under which a live sampler's jobs are kept."""
    source = live_source(sampler)
    return None if source is None else getattr(source.processor, "project_id", None)


def is_final(error: Exception) -> bool:
    """Says whether an error in sending or fetching shows that the job will give no results.

    The client says so of a job that failed or was cancelled, and its serializer raises a ValueError
    or TypeError. A broken stream does neither, and nor does the RuntimeError of an interrupt.
    """
    has_failed = isinstance(error, RuntimeError) and re.match(r"Job \S+ .*failed", str(error))
    is_unknown = getattr(error, "code", None) == http.HTTPStatus.NOT_FOUND
    return bool(has_failed) or is_unknown or isinstance(error, ValueError | TypeError)


def is_passing(error: Exception) -> bool:
    """Says whether a later try may fetch the job: after an outage, a spent quota or a login."""
    code = getattr(error, "code", None)
    is_told_to_wait = isinstance(code, int) and (code >= 500 or code in _PASSING_STATUSES)
    is_late = isinstance(error, RuntimeError) and str(error).startswith("Timed out")
    return is_told_to_wait or is_late or isinstance(error, TimeoutError | ConnectionError)
