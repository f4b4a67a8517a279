"""A rehearsal never passes for a live run, nor a live run for a rehearsal."""

import pathlib
import shutil

import cirq
import cirq_google
import pytest
import sympy

import cirq_shallow_shadows as css
from tests import dense, engine, samplers
from tests.chips import chip

Q = cirq.LineQubit.range(4)
RING, GHZ = css.Brickwork(Q, 2), dense.ghz(Q)
pytestmark = pytest.mark.filterwarnings("error::UserWarning")
SIMULATORS = {
    "ideal": lambda target: target.sampler(noisy=False),
    "pauli": lambda target: target.sampler(pauli_noise=True),
    "cirq": lambda target: cirq.Simulator(),
    "local engine": lambda target: cirq_google.engine.SimulatedLocalProcessor(
        processor_id="stub_willow"
    ).get_sampler("current", "default"),
}


def collect(sampler, target, path=None, **options):
    options = {"num_circuits": 4, "seed": 1, "form": "circuits", "checkpoint": path, **options}
    return css.collect(sampler, GHZ, RING, target=target, **options)


class DryRun(cirq.Sampler):
    """Holds a live sampler, and does not use it."""

    def __init__(self, live):
        self.live = live

    def run_sweep(self, program, params, repetitions=1):
        return cirq.Simulator().run_sweep(program, params, repetitions)


@pytest.mark.parametrize("kind", SIMULATORS)
def test_a_rehearsal_says_so_and_its_checkpoint_serves_no_live_run(kind, tmp_path):
    (target, server), path = engine.live(), tmp_path / "run"
    metadata = collect(SIMULATORS[kind](target), target, path).metadata
    assert metadata["simulated"] is True
    assert not {"snapshot", "configuration"} & set(metadata)
    before = path.read_bytes()
    assert collect(SIMULATORS[kind](target), target, path).metadata == metadata
    for live in target.sampler(), cirq_google.ValidatingSampler(sampler=target.sampler()):
        with pytest.raises(ValueError, match="holds simulated shots"):
            collect(live, target, path)
    assert (path.read_bytes(), server.jobs) == (before, [])


def test_a_simulator_adds_nothing_to_a_live_checkpoint(tmp_path):
    target, _ = engine.live(fault=lambda job: "fail" if job == 0 else None)
    with pytest.raises(css.CollectionError):
        collect(target.sampler(), target, tmp_path / "run")
    with pytest.raises(ValueError, match="holds live shots"):
        collect(cirq.Simulator(), target, tmp_path / "run")
    shadow = collect(target.sampler(), target, tmp_path / "run")
    assert shadow.metadata["simulated"] is False
    with pytest.warns(UserWarning, match="shots of ProcessorSampler.stub_willow"):
        assert collect(cirq.Simulator(), target, tmp_path / "run").metadata == shadow.metadata


@pytest.mark.parametrize("make", [lambda live: samplers.Counting(), DryRun])
def test_an_unknown_sampler_claims_nothing_and_a_live_run_warns_of_it(make, tmp_path):
    target, _ = engine.live()
    metadata = collect(sampler := make(target.sampler()), target, tmp_path / "run").metadata
    assert not {"snapshot", "configuration", "simulated"} & set(metadata)
    with pytest.warns(UserWarning, match=f"holds shots of {type(sampler).__name__}"):
        collect(target.sampler(), target, tmp_path / "run")


@pytest.mark.parametrize("is_live", [True, False])
def test_a_hidden_sampler_is_known_by_its_jobs(is_live):
    target, server = engine.live()
    hidden = target.sampler() if is_live else SIMULATORS["local engine"](target)

    class Hiding(cirq.Sampler):
        def run_sweep(self, *args, **kwargs):
            return hidden.run_sweep(*args, **kwargs)

    metadata = collect(Hiding(), target).metadata
    assert metadata.get("snapshot") == (server.snapshot if is_live else None)


def test_a_sampler_that_keeps_a_simulator_is_not_called_one():
    sampler = samplers.Counting()
    sampler.preview = cirq.Simulator()
    assert "simulated" not in collect(sampler, None).metadata


def test_runs_with_no_target_and_sweeps_are_told_apart_too(tmp_path):
    target, server = engine.live()
    ensemble = css.Brickwork(target.find_ring(4), 0)
    circuit = cirq.Circuit(cirq.X(ensemble.qubits[0]) ** sympy.Symbol("t"))
    arguments = circuit, ensemble, cirq.Points("t", [0, 1])
    options = {"num_circuits": 2, "seed": 1, "checkpoint": tmp_path / "run"}
    css.collect_sweep(cirq.Simulator(), *arguments, **options)
    (tmp_path / "run.0").unlink()
    with pytest.raises(ValueError, match=r"run\.1 holds simulated shots"):
        css.collect_sweep(target.sampler(), *arguments, **options)
    assert not server.jobs


def test_a_live_run_on_a_virtual_target_warns_and_names_its_processor(tmp_path):
    target, server = engine.live()
    with pytest.warns(UserWarning, match="live processor 'stub_willow'.*virtual chip"):
        shadow = collect(target.sampler(), chip("willow_pink"), tmp_path / "run", form="template")
    for each in shadow, css.Shadow.load(tmp_path / "run"):
        assert (each.metadata["processor"], each.metadata["simulated"]) == ("stub_willow", False)
    assert [job["points"] for job in server.jobs] == [4]


def test_a_rehearsal_warns_if_it_calibrates_or_joins_live_data():
    target, pair = engine.live()[0], css.Brickwork(Q[:2], 0)
    options = {"num_circuits": 100, "repetitions": 10, "target": target}
    zeros = css.collect(target.sampler(noisy=False), cirq.Circuit(), pair, seed=1, **options)
    data = css.collect(target.sampler(), cirq.Circuit(), pair, seed=2, **options)
    with pytest.warns(css.UnreliableEstimateWarning, match="simulated shots and live"):
        css.estimate(data, cirq.Z(Q[0]), channel=css.calibrate(zeros))
    with pytest.warns(UserWarning, match="Simulated shots are joined with live"):
        css.Shadow.concatenate([data, zeros])


def test_a_released_checkpoint_that_names_no_sampler_warns_a_live_one(tmp_path):
    path = shutil.copy(pathlib.Path(__file__).parents[1] / "fixtures" / "checkpoint_v1", tmp_path)
    options = {"num_circuits": 8, "repetitions": 3, "seed": None}
    with pytest.raises(UserWarning, match="a sampler that it does not name"):
        collect(engine.live()[0].sampler(), chip("willow_pink"), path, **options)
