"""Naming Quantum Engine's jobs before they are sent, and fetching them by name.

A stream that breaks for good cancels nothing: Engine finishes the jobs in flight, and archives
their results under ids that its sampler draws and never tells.
"""

import copy
import http
import secrets
import sys
from collections.abc import Callable, Sequence
from typing import Any

import cirq

from cirq_shallow_shadows.collection._samplers import layers_of, live_source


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


async def fetch(sampler: cirq.Sampler, name: str) -> Sequence[cirq.Result]:
    """Waits for an announced job, and returns its results."""
    if (source := live_source(sampler)) is None:
        raise LookupError("this sampler is not Quantum Engine's")
    job = source.processor.engine().get_program(name).get_job(name)
    results: Sequence[cirq.Result] = await job.results_async()
    return results


def is_final(error: Exception) -> bool:
    """Says whether an error in sending or fetching shows that the job will give no results.

    The client raises a RuntimeError for a job that failed or was cancelled, and its serializer the
    other two. A broken stream raises none of them.
    """
    is_unknown = getattr(error, "code", None) == http.HTTPStatus.NOT_FOUND
    return is_unknown or isinstance(error, RuntimeError | ValueError | TypeError)


def is_passing(error: Exception) -> bool:
    """Says whether a later try may fetch the job: after an outage, or a spent quota."""
    is_throttled = getattr(error, "code", None) == http.HTTPStatus.TOO_MANY_REQUESTS
    return is_throttled or isinstance(error, TimeoutError | ConnectionError)
