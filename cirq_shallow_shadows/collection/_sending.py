"""Sending the jobs of planned runs, several at a time, and fetching those that were cut off."""

import datetime
from collections.abc import Callable, Sequence
from typing import Any

import duet

from cirq_shallow_shadows._base._arrays import Integers
from cirq_shallow_shadows._base._parallel import progress_bar
from cirq_shallow_shadows._base._warnings import warn
from cirq_shallow_shadows.collection._engine_jobs import fetch, is_final, is_passing, project_of
from cirq_shallow_shadows.collection._jobs import Delivery
from cirq_shallow_shadows.collection._order import jobs_of
from cirq_shallow_shadows.collection._provenance import Provenance
from cirq_shallow_shadows.collection._run import Run, with_cause
from cirq_shallow_shadows.collection._samplers import is_simulator, layers_of
from cirq_shallow_shadows.shadows._partial_results import Part, SentJob

# Enough to hide a remote sampler's latency, and few enough that a kill cuts off little.
_JOBS_IN_FLIGHT = 8


async def run_jobs(runs: Sequence[Run], provenance: Provenance, label: str = "collecting") -> None:
    """Runs the circuits that are missing, until all are done or something has failed.

    Args:
        runs: One, or those of a sweep that share the first one's calibration.
        provenance: Watches the processor.
        label: For the progress bar.
    """
    outcomes = [strand.outcomes for run in runs for strand in run.strands.values()]
    if not (missing := sum(int((~each.done).sum()) for each in outcomes)):
        return
    with progress_bar(missing, label, "circuit", runs[0].request.progress) as bar:
        jobs = _Jobs(runs, provenance, bar.update)
        await jobs.fetch(is_resuming=True)
        await jobs.send()
        # With no checkpoint, this is the last chance to fetch.
        if not runs[0].has_checkpoint and any(run.results.unfetched for run in runs):
            await jobs.fetch(is_resuming=False)
            if all(each.done.all() for each in outcomes):
                runs[0].failures.clear()
    origin = provenance.recalibration()
    for run in runs:
        run.finish(origin)


class _Jobs:
    """The jobs of some runs. What goes wrong is added to the runs' `failures`."""

    def __init__(
        self, runs: Sequence[Run], provenance: Provenance, advance: Callable[[int], Any]
    ) -> None:
        self._runs, self._provenance, self._advance = runs, provenance, advance
        self._failures, self._sampler = runs[0].failures, runs[0].request.sampler
        self._start = {"started": _now()}

    async def send(self) -> None:
        """Sends all that is missing."""
        owners = [(run, part) for run in self._runs for part in run.strands]
        waiting = jobs_of([run.strands[part] for run, part in owners])

        async def work() -> None:
            # Jobs in flight are paid for, so after a failure they finish, but no more start.
            while not self._failures and (job := next(waiting, None)) is not None:
                try:
                    await self._send_one(*owners[job[0]], job[1])
                    # A sampler that blocks never yields, and duet cancels only a task that does.
                    await duet.completed_future(None)
                except Exception as error:
                    self._failures.append(error)
                except BaseException:  # Ctrl-C reaches one worker, and duet lets the others run on.
                    waiting.close()
                    raise

        # Jobs that wait in a sampler's own queue would still start after a failure.
        throttle = getattr(layers_of(self._sampler)[-1], "max_concurrent_jobs", None)
        most = min(_JOBS_IN_FLIGHT, throttle if isinstance(throttle, int) else _JOBS_IN_FLIGHT)
        async with duet.new_scope() as scope:
            for _ in range(1 if is_simulator(self._sampler) else most):
                scope.spawn(work)

    async def _send_one(self, run: Run, part: Part, rows: Integers) -> None:
        courier, names = run.strands[part].courier, []
        project = {"project": project_of(self._sampler)}

        def announce(name: str) -> None:
            run.announce(name, SentJob(part, rows, self._start | self._provenance.notes | project))
            names.append(name)

        try:
            results = await courier.send(rows, announce)
        except Exception as error:
            run.forget(names if is_final(error) else [])
            raise
        delivery = courier.receive(rows, results)
        notes = self._start | self._provenance.notes_after(delivery.job_ids)
        self._keep(run, part, delivery, notes)
        run.forget(names)
        if delivery.fault is not None:
            raise delivery.fault

    async def fetch(self, *, is_resuming: bool) -> None:
        """Waits for the jobs that were sent, and whose results never came."""
        unfetched = [(run, *job) for run in self._runs for job in run.results.unfetched.items()]
        refusals = []
        for run, name, (part, rows, notes) in unfetched:
            try:
                results = await fetch(self._sampler, name, notes.get("project"))
            except Exception as error:
                if is_passing(error):
                    self._failures.append(error)
                    return
                # Just after a break, a job that Engine does not know may still be on its way.
                run.forget([name] if is_resuming and is_final(error) else [])
                refusals += [error] if is_resuming and not is_final(error) else []
            else:
                delivery = run.strands[part].courier.receive(rows, results)
                self._keep(run, part, delivery, notes | {"jobs": [name]})
                run.forget([name])
        if refusals:
            message = (
                f"{len(refusals)} of the jobs that were sent earlier cannot be fetched, so their "
                "circuits run again. To keep them, stop now, and resume with the sampler and the "
                "account that sent them."
            )
            warn(with_cause(message, refusals[0]), UserWarning)

    def _keep(self, owner: Run, part: Part, delivery: Delivery, notes: dict[str, Any]) -> None:
        """Stores what is sound, in every run that shares it. The notes say when it "started"."""
        if delivery.outcomes is None:
            return
        origin = {key: value for key, value in notes.items() if key not in ("started", "project")}
        owner.strands[part].outcomes.add(delivery.rows, delivery.outcomes)
        for run in [owner] if part is Part.DATA else self._runs:
            times = {"started": (notes | run.results.metadata)["started"], "finished": _now()}
            run.store(part, delivery.rows, delivery.outcomes, times, origin)
        self._advance(len(delivery.rows))


def _now() -> str:
    return datetime.datetime.now(datetime.UTC).isoformat()
