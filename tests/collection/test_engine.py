"""The live path, through a real Engine over a stub."""

import asyncio
import inspect
import threading

import cirq
import cirq_google
import pytest
from google.api_core import exceptions

import cirq_shallow_shadows as css
from cirq_shallow_shadows.devices import _processors
from tests import dense, engine, samplers
from tests.chips import chip

Q = cirq.LineQubit.range(4)
RING, GHZ = css.Brickwork(Q, 2), dense.ghz(Q)
pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def collect(target, sampler=None, circuit=GHZ, **options):
    options = {"num_circuits": 4, "repetitions": 5, "seed": 1, **options}
    return css.collect(sampler or target.sampler(), circuit, RING, target=target, **options)


@pytest.mark.parametrize(
    ("form", "fault"), [("template", "reversed"), ("template", "break"), ("circuits", None)]
)
def test_shots_arrive_under_their_circuits_with_their_origin(form, fault, capsys):
    target, server = engine.live(fault=lambda job: fault)
    shadow = collect(target, form=form)
    samplers.assert_shots_fit(shadow, GHZ)
    metadata = shadow.metadata
    assert (metadata["configuration"], metadata["snapshot"]) == ("default", server.snapshot)
    assert {job["snapshot"] for job in server.jobs} == {server.snapshot}
    assert sorted(metadata["jobs"]) == sorted(job["name"].split("/")[-1] for job in server.jobs)
    assert not capsys.readouterr().out


def test_a_missing_point_costs_only_itself():
    with pytest.raises(css.CollectionError, match="got 3") as caught:
        collect(engine.live(fault=lambda job: "short")[0])
    assert caught.value.shadow.settings == RING.sample(3, seed=1)
    samplers.assert_shots_fit(caught.value.shadow, GHZ)


def test_one_configuration_gives_device_calibration_and_sampler():
    gone, metrics = chip("willow_pink").find_ring(4)[0], engine.live_calibration()
    dead = next(iter(metrics[engine.CZ_ERROR]))
    del metrics[engine.CZ_ERROR][dead]
    configs = {
        "default": (engine.spec_of(), engine.live_calibration()),
        "small": (engine.spec_of(without=(gone,)), metrics),
    }
    processor, server = engine.processor_and_server(configs=configs)
    target = css.Target.from_processor(processor.get_config(config_name="small"))
    assert gone not in target.graph
    assert set(dead) <= set(target.graph) and not target.graph.has_edge(*dead)
    assert collect(target).metadata["configuration"] == server.jobs[0]["config"] == "small"
    with pytest.warns(UserWarning, match="'default'.*but the target.*'small'"):
        assert collect(target, processor.get_sampler()).metadata["configuration"] == "default"


def test_a_processor_without_a_configuration_or_the_old_calibration(monkeypatch):
    processor, _ = engine.processor_and_server(configs={"x": None}, processor_spec=engine.spec_of())
    for kind in type(processor).__mro__[:-2]:
        monkeypatch.delattr(kind, "get_current_calibration", raising=False)
    with pytest.warns(UserWarning, match="count as 0"):
        assert len(css.Target.from_processor(processor).graph) == 105


@pytest.mark.parametrize(
    ("name", "kind"), [(engine.CZ_ERROR, "two-qubit"), ("sq_rb_pauli_error", "one-qubit")]
)
def test_a_renamed_metric_warns(name, kind):
    metrics = engine.live_calibration()
    metrics["new_name"] = metrics.pop(name)
    with pytest.warns(UserWarning, match=f"no {kind} errors.*new_name"):
        target, _ = engine.live(configs={"default": (engine.spec_of(), metrics)})
    assert len(target.graph.edges) == len(chip("willow_pink").graph.edges)


@pytest.mark.parametrize("follows", [False, True])
def test_a_recalibration_during_the_run_is_recorded(follows, tmp_path):
    processor, server = engine.processor_and_server()
    target, old = css.Target.from_processor(processor), server.snapshot
    server.fault = lambda job: setattr(server, "snapshot", "new")
    with pytest.raises(UserWarning, match="spans a recalibration") as caught:
        collect(target, processor.get_sampler() if follows else None, checkpoint=tmp_path / "run")
    metadata = caught.value.shadow.metadata
    assert (metadata["snapshot"], metadata["recalibrated"]) == (
        [old, "new"] if follows else old,
        "new",
    )
    assert css.Shadow.load(tmp_path / "run").metadata == metadata
    with pytest.warns(UserWarning, match="recalibrated since the target was made"):
        collect(target)


@pytest.mark.parametrize("hangs", [False, True])
def test_an_outage_of_the_look_up_does_not_hold_back_the_shadow(hangs, monkeypatch):
    (target, server), tries = engine.live(), []
    answer = server.get_quantum_processor_config

    async def down_for_half_a_minute(request):
        tries.append(request)
        await asyncio.sleep(30 * hangs)
        if not hangs and len(tries) < 9:
            raise exceptions.ServiceUnavailable("down")
        server.snapshot = "seen only by one who waited"
        return await answer(request)

    monkeypatch.setattr(_processors, "_SECONDS_TO_LOOK_UP", 0.2)
    server.fault = lambda job: setattr(server, answer.__name__, down_for_half_a_minute)
    assert "recalibrated" not in collect(target).metadata
    assert tries


def test_a_resume_meets_todays_chip(tmp_path):
    options = {"num_circuits": 10, "form": "circuits", "checkpoint": tmp_path / "run"}
    processor, server = engine.processor_and_server(fault=lambda job: "fail" if job == 0 else None)
    with pytest.raises(css.CollectionError) as caught:
        collect(css.Target.from_processor(processor), **options)
    old, whole, sent = server.snapshot, server.configs["default"], len(server.jobs)
    used = caught.value.shadow.metadata["placement"][Q[0]]
    server.snapshot, server.configs["default"] = "new", (engine.spec_of(without=(used,)), whole[1])
    with pytest.raises(ValueError, match="gone from the chip"):
        collect(css.Target.from_processor(processor), **options)
    today, stored = css.Target.from_processor(processor), caught.value.shadow.metadata["placement"]
    for placement in stored, today.place(RING, GHZ):
        with pytest.raises(ValueError, match=r"Shadow\.load keeps"):
            collect(today, placement=placement, **options)
    assert len(server.jobs) == sent
    server.configs["default"] = whole
    with pytest.warns(UserWarning, match="spans a recalibration"):
        shadow = collect(css.Target.from_processor(processor), **options)
    assert (shadow.metadata["snapshot"], len(set(shadow.metadata["jobs"]))) == ([old, "new"], 10)
    samplers.assert_shots_fit(shadow, GHZ)


def test_documented_limits_warn_before_anything_is_sent():
    (target, server), ancilla = engine.live(), cirq.q("ancilla")
    for operations, message in (
        ([cirq.wait(*Q, micros=41)], "41.* µs"),
        ([cirq.measure(Q[0]), cirq.X(Q[0])], "not terminal"),
    ):
        with pytest.raises(UserWarning, match=message):
            collect(target, circuit=cirq.Circuit(operations))
    early = cirq.Circuit(cirq.measure(ancilla, key="m"))
    with pytest.raises(UserWarning, match="not terminal"):
        collect(target, circuit=early, transformer=cirq.align_left)
    assert not server.jobs
    within = cirq.Circuit(cirq.X(ancilla), cirq.measure(ancilla, key="m"), cirq.I.on_each(Q))
    within += cirq.Circuit(cirq.wait(*Q, micros=38), cirq.H(Q[0]), cirq.rz(1)(Q[0]))
    assert collect(target, circuit=within).records["m"].all()


@pytest.mark.parametrize("form", ["circuits", "template"])
def test_dynamical_decoupling_reaches_the_processor(form):
    target, server = engine.live()
    plain = collect(target, form=form)
    before = max(sum(map(len, job["first"])) for job in server.jobs)
    server.jobs.clear()
    shadow = collect(target, form=form, transformer=cirq.add_dynamical_decoupling)
    assert max(sum(map(len, job["first"])) for job in server.jobs) > before
    assert shadow.metadata["transformer"] == "add_dynamical_decoupling"
    assert shadow.metadata["duration_ns"] == plain.metadata["duration_ns"]
    samplers.assert_shots_fit(shadow, GHZ)
    with pytest.raises(ValueError, match="cannot run a transformed"):
        collect(target, form=form, transformer=lambda c: cirq.Circuit(cirq.H(Q[0])) + c)


class Logged(cirq.Sampler):
    def __init__(self, inner):
        self.inner = inner

    async def run_sweep_async(self, program, params, repetitions=1):
        return await self.inner.run_sweep_async(program, params, repetitions)


def validated(sampler, **options):
    return cirq_google.ValidatingSampler(sampler=sampler, **options)


@pytest.mark.parametrize("wrap", [validated, Logged, lambda s: validated(Logged(validated(s)))])
def test_a_wrapped_live_sampler_gets_whole_sweeps_and_keeps_its_origin(wrap):
    target, server = engine.live()
    shadow = collect(target, wrap(target.sampler()), num_circuits=120)
    assert [job["points"] for job in server.jobs] == [120]
    assert shadow.metadata["snapshot"] == server.snapshot
    samplers.assert_shots_fit(shadow, GHZ)


def test_a_validated_live_sampler_still_validates_and_its_jobs_overlap():
    (target, server), all_validated = engine.live(), threading.Event()
    validations, overlaps = [], []

    def validator(*job):
        validations.append(job)
        if len(validations) == 4:
            all_validated.set()

    server.fault = lambda job: overlaps.append(all_validated.wait(20)) or None
    sampler = validated(target.sampler(), validator=validator)
    samplers.assert_shots_fit(collect(target, sampler, form="circuits"), GHZ)
    assert overlaps == 4 * [True]


def test_the_one_private_attribute_of_cirq_google_that_is_read():
    """`_jobs_per_batch` keeps one of our jobs from becoming several of Engine's."""
    processor, server = engine.processor_and_server()
    assert "jobs_per_batch" in inspect.signature(cirq_google.ProcessorSampler).parameters
    sampler = cirq_google.ProcessorSampler(
        processor=processor, run_name="current", device_config_name="default", jobs_per_batch=3
    )
    assert sampler._jobs_per_batch == 3
    shadow = collect(css.Target.from_processor(processor), sampler, form="circuits", num_circuits=5)
    assert sorted(job["circuits"] for job in server.jobs) == [2, 3]
    samplers.assert_shots_fit(shadow, GHZ)


@pytest.mark.parametrize("tag", [cirq.VirtualTag(), object()], ids=["virtual", "object"])
def test_a_tag_that_engine_cannot_take_goes_and_its_gates_stay(tag):
    (target, server), ancilla = engine.live(), cirq.q("ancilla")
    echo = [cirq.X(Q[0]).with_tags(tag, "echo")] * 2
    circuit = GHZ + cirq.Circuit(echo, cirq.measure(ancilla, key="m").with_tags(tag))
    with pytest.warns(UserWarning, match="cannot take the preparation's tag"):
        samplers.assert_shots_fit(collect(target, circuit=circuit), GHZ)
    sent = server.jobs[0]["first"].all_operations()
    assert [operation.tags for operation in sent if operation.tags] == [("echo",)] * 2
