"""Engine finishes the jobs of a broken stream, and none of them is lost or paid for twice."""

import errno
import os
import pathlib
import shutil
import signal
import threading

import cirq
import cirq_google
import pytest
import sympy
from google.api_core import exceptions

import cirq_shallow_shadows as css
from cirq_shallow_shadows.shadows._checkpoint import CheckpointFile
from tests import dense, engine, samplers

Q = cirq.LineQubit.range(4)
RING, GHZ = css.Brickwork(Q, 2), dense.ghz(Q)
FIXTURES = pathlib.Path(__file__).parents[1] / "fixtures"
pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def collect(target, path, sampler=None, **options):
    options = {"num_circuits": 6, "repetitions": 5, "form": "circuits", **options}
    sampler = sampler or target.sampler()
    return css.collect(sampler, GHZ, RING, target=target, checkpoint=path, **options)


def broken(server, call, fault="quota"):
    """Returns the error of a call whose every answer is cut off, and mends the server."""
    server.fault = lambda job: fault
    with pytest.raises(css.CollectionError, match="quota") as caught:
        call()
    server.fault = lambda job: None
    return caught.value


def ids(server):
    return sorted(job["name"].split("/")[-1] for job in server.jobs)


def paid(server):
    return sum(job["circuits"] * job["points"] for job in server.jobs if job["ok"])


def batching(target):
    own = target.sampler()
    return cirq_google.ProcessorSampler(
        processor=own.processor,
        snapshot_id=own.snapshot_id,
        device_config_name="default",
        jobs_per_batch=4,
    )


@pytest.mark.parametrize("form", ["circuits", "template"])
@pytest.mark.parametrize(
    "make",
    [css.Target.sampler, batching, lambda t: cirq_google.ValidatingSampler(sampler=batching(t))],
    ids=["plain", "batching", "validated"],
)
def test_resuming_fetches_what_engine_finished(make, form, tmp_path):
    (target, server), path = engine.live(), tmp_path / "run"
    error = broken(server, lambda: collect(target, path, make(target), form=form))
    named = error.shadow.metadata["unfetched_jobs"]
    assert set(ids(server)) <= set(named) and all(name in str(error) for name in named)
    assert css.Shadow.load(path).metadata["unfetched_jobs"] == named
    shadow = collect(target, path, make(target), form=form)
    assert (len(shadow), paid(server), sorted(shadow.metadata["jobs"])) == (6, 6, ids(server))
    assert "unfetched_jobs" not in shadow.metadata
    assert css.Shadow.load(path).metadata == shadow.metadata
    samplers.assert_shots_fit(shadow, GHZ)


def test_an_id_is_on_disk_before_its_job_arrives(tmp_path):
    (target, server), on_disk = engine.live(), []
    server.fault = lambda job: on_disk.extend(
        css.Shadow.load(tmp_path / "run").metadata["unfetched_jobs"]
    )
    collect(target, tmp_path / "run", form="template")
    assert on_disk == ids(server)


def test_a_job_whose_id_cannot_be_stored_is_not_sent(tmp_path, monkeypatch):
    def full(*args):
        raise OSError(errno.ENOSPC, "No space left on device")

    target, server = engine.live()
    monkeypatch.setattr(CheckpointFile, "add_sent", full)
    with pytest.raises(css.CollectionError, match="No space"):
        collect(target, tmp_path / "run")
    assert not server.jobs


def test_without_a_checkpoint_the_jobs_are_fetched_at_once_or_named():
    target, server = engine.live(fault=lambda job: "quota")
    shadow = collect(target, None, form="template")
    assert (len(shadow), shadow.metadata["jobs"]) == (6, ids(server))
    samplers.assert_shots_fit(shadow, GHZ)
    error = broken(server, lambda: collect(target, None, num_circuits=20))
    assert len(error.shadow) == len(error.shadow.metadata["jobs"]) > 0
    server.archive_fault = exceptions.PermissionDenied("no")
    error = broken(server, lambda: collect(target, None, num_circuits=20, calibrate=True))
    assert len(error.shadow.metadata["unfetched_jobs"]) == 8
    assert len(str(error).encode("cp1252")) < 1000


def test_a_job_that_still_runs_is_awaited_and_keeps_its_snapshot(tmp_path):
    processor, server = engine.processor_and_server()
    target, old = css.Target.from_processor(processor), server.snapshot
    broken(server, lambda: collect(target, tmp_path / "run", form="template"))
    server.snapshot, server.polls_until_done = "new", 1
    shadow = collect(css.Target.from_processor(processor), tmp_path / "run", form="template")
    assert (len(shadow), len(server.jobs), shadow.metadata["snapshot"]) == (6, 1, old)


def test_a_job_that_never_arrived_runs_again(tmp_path):
    target, server = engine.live()
    broken(server, lambda: collect(target, tmp_path / "run", form="template"), "lost")
    assert len(collect(target, tmp_path / "run", form="template")) == paid(server) == 6


@pytest.mark.parametrize("fault", ["fail", "short"])
def test_a_job_that_was_answered_is_not_asked_for_again(fault, tmp_path):
    target, server = engine.live(fault=lambda job: None if job else fault)
    with pytest.raises(css.CollectionError) as caught:
        collect(target, tmp_path / "run", form="template")
    assert "unfetched_jobs" not in caught.value.shadow.metadata
    server.archive_fault = exceptions.PermissionDenied("it would warn")
    samplers.assert_shots_fit(collect(target, tmp_path / "run", form="template"), GHZ)


def test_a_passing_refusal_sends_nothing_and_a_lasting_one_warns(tmp_path):
    (target, server), path = engine.live(), tmp_path / "run"
    broken(server, lambda: collect(target, path, form="template"))
    server.archive_fault = exceptions.ResourceExhausted("later")
    with pytest.raises(css.CollectionError, match=r"resuming fetches.*later"):
        collect(target, path, form="template")
    with pytest.raises(ValueError, match="holds live"):
        collect(target, path, cirq.Simulator(), form="template")
    assert len(server.jobs) == 1
    server.archive_fault = exceptions.PermissionDenied("never")
    with pytest.warns(UserWarning, match="cannot be fetched.*never"):
        assert "unfetched_jobs" not in collect(target, path, form="template").metadata
    assert paid(server) == 12


def test_a_job_that_ctrl_c_came_too_late_to_cancel_is_fetched(tmp_path, ctrl_c_works):
    (target, server), has_stopped = engine.live(), threading.Event()

    def interrupt(job):
        os.kill(os.getpid(), signal.SIGINT)
        has_stopped.wait(60)

    server.fault = interrupt
    with pytest.raises(KeyboardInterrupt) as caught:
        collect(target, tmp_path / "run", form="template")
    has_stopped.set()
    shadow = collect(target, tmp_path / "run", form="template")
    assert shadow.metadata["jobs"] == caught.value.shadow.metadata["unfetched_jobs"] == ids(server)


def test_a_stored_file_names_its_jobs_and_resumes(tmp_path):
    """Its first job came in, and the answer to its second was cut off."""
    path = shutil.copy(FIXTURES / "checkpoint_v1_unfetched", tmp_path)
    before, (target, server) = css.Shadow.load(path), engine.live()
    assert (len(before), len(before.metadata["unfetched_jobs"])) == (1, 1)
    assert collect(target, path, num_circuits=2)[:1] == before
    assert paid(server) == 1


def test_a_calibrated_sweep_pays_for_each_circuit_once(tmp_path):
    def sweep(target, path):
        circuit = cirq.Circuit(cirq.X(Q[0]) ** sympy.Symbol("t"))
        return css.collect_sweep(
            target.sampler(), circuit, css.Brickwork(Q[:2], 0), cirq.Points("t", [0, 1]),
            num_circuits=4, seed=1, target=target, calibrate=True, checkpoint=path,
        )  # fmt: skip

    (target, server), (other, unbroken) = engine.live(), engine.live()
    sweep(other, None)
    for _ in range(2):
        broken(server, lambda: sweep(target, tmp_path / "run"))
    shadows = sweep(target, tmp_path / "run")
    assert paid(server) == paid(unbroken)
    assert [css.Shadow.load(path) for path in sorted(tmp_path.iterdir())] == shadows
    samplers.assert_shots_fit(shadows[1], cirq.Circuit(cirq.X(Q[0])))
    assert shadows[1].has_calibration


@pytest.mark.parametrize(
    "fault", [exceptions.DeadlineExceeded, exceptions.BadGateway, exceptions.Unauthenticated]
)
def test_nothing_is_sent_again_while_the_archive_is_out_of_reach(fault, tmp_path):
    (target, server), path = engine.live(), tmp_path / "run"
    broken(server, lambda: collect(target, path, form="template"))
    server.archive_fault = fault("")
    with pytest.raises(css.CollectionError):
        collect(target, path, form="template")
    server.archive_fault = None
    assert (len(collect(target, path, form="template")), paid(server)) == (6, 6)


def test_another_project_does_not_show_that_a_job_never_arrived(tmp_path):
    (target, server), path = engine.live(), tmp_path / "run"
    broken(server, lambda: collect(target, path))
    processor, elsewhere = engine.processor_and_server()
    processor.project_id = "another"
    with pytest.raises(UserWarning, match="under the project 'no-project'"):
        collect(css.Target.from_processor(processor), path)
    assert (len(collect(target, path)), paid(server), paid(elsewhere)) == (6, 6, 0)


def test_ctrl_c_through_a_validating_sampler_forgets_no_job(tmp_path):
    def interrupt(job):
        if job == 3:
            os.kill(os.getpid(), signal.SIGINT)

    (target, server), path = engine.live(fault=interrupt), tmp_path / "run"
    sampler = cirq_google.ValidatingSampler(sampler=target.sampler())
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt) as caught:
            collect(target, path, sampler, num_circuits=8)
    finally:
        signal.signal(signal.SIGINT, previous)
    notes = caught.value.shadow.metadata
    assert set(ids(server)) <= {*notes.get("unfetched_jobs", ()), *notes.get("jobs", ())}


def test_a_throttled_sampler_starts_no_job_after_a_failure():
    processor, server = engine.processor_and_server(fault=lambda job: "fail")
    with pytest.raises(css.CollectionError):
        collect(
            css.Target.from_processor(processor), None, processor.get_sampler(max_concurrent_jobs=1)
        )
    assert len(server.jobs) == 1
