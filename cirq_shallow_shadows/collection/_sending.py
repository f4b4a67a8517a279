"""Sending the jobs of planned runs, several at a time."""

import datetime
from collections.abc import Sequence

import duet

from cirq_shallow_shadows._base._parallel import progress_bar
from cirq_shallow_shadows.collection._order import jobs_of
from cirq_shallow_shadows.collection._provenance import Provenance
from cirq_shallow_shadows.collection._run import Run
from cirq_shallow_shadows.collection._samplers import is_simulator
from cirq_shallow_shadows.shadows._partial_results import Part

# Enough to hide a remote sampler's latency, and few enough that a kill cuts off little.
_JOBS_IN_FLIGHT = 8


async def run_jobs(runs: Sequence[Run], provenance: Provenance, label: str = "collecting") -> None:
    """Runs the circuits that are missing, until all are done or something has failed.

    Args:
        runs: One, or those of a sweep that share the first one's calibration.
        provenance: Watches the processor.
        label: For the progress bar.
    """
    owners = [(run, part) for run in runs for part in run.strands]
    strands = [run.strands[part] for run, part in owners]
    if not (missing := sum(int((~strand.outcomes.done).sum()) for strand in strands)):
        return
    waiting, failures, request = jobs_of(strands), runs[0].failures, runs[0].request
    started = _now()

    async def work() -> None:
        # Jobs in flight are paid for, so after a failure they finish, but no more start.
        while not failures and (job := next(waiting, None)) is not None:
            (owner, part), strand = owners[job[0]], strands[job[0]]
            try:
                rows, outcomes, ids, fault = await strand.courier.deliver(job[1])
                if outcomes is not None:
                    strand.outcomes.add(rows, outcomes)
                    origin = provenance.notes_after(ids)
                    for run in [owner] if part is Part.DATA else runs:
                        first = run.results.metadata.get("started", started)
                        run.store(
                            part, rows, outcomes, {"started": first, "finished": _now()}, origin
                        )
                    bar.update(len(rows))
                failures.extend([] if fault is None else [fault])
                # A sampler that blocks never yields, and duet cancels a task only where it does.
                await duet.completed_future(None)
            except Exception as error:
                failures.append(error)
            except BaseException:  # Ctrl-C reaches one worker, and duet lets the others run on.
                waiting.close()
                raise

    with progress_bar(missing, label, "circuit", request.progress) as bar:
        async with duet.new_scope() as scope:
            for _ in range(1 if is_simulator(request.sampler) else _JOBS_IN_FLIGHT):
                scope.spawn(work)
    origin = provenance.recalibration()
    for run in runs:
        run.finish(origin)


def _now() -> str:
    return datetime.datetime.now(datetime.UTC).isoformat()
