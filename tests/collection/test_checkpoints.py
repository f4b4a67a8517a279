import dataclasses
import pathlib
import shutil
import subprocess
import sys

import cirq
import duet
import numpy as np
import pytest
import sympy

import cirq_shallow_shadows as css
from cirq_shallow_shadows.collection._jobs import Courier
from cirq_shallow_shadows.collection._request import checked_request
from cirq_shallow_shadows.devices._compiled import compile_program
from cirq_shallow_shadows.devices._target import chip_of
from cirq_shallow_shadows.devices._template import Template
from tests import dense, engine, samplers
from tests.chips import chip

Q = cirq.LineQubit.range(4)
RING, GHZ = css.Brickwork(Q, 2), dense.ghz(Q)
FIXTURE = pathlib.Path(__file__).parents[1] / "fixtures" / "checkpoint_v1"
KILLED = """
import os, sys, cirq, cirq_shallow_shadows as css

class Dying(cirq.Sampler):
    left = 13

    def run_sweep(self, program, params, repetitions=1):
        if not self.left:
            os.kill(os.getpid(), 9)
        self.left -= 1
        return cirq.Simulator().run_sweep(program, params, repetitions)

q = cirq.LineQubit.range(4)
ghz = cirq.Circuit(cirq.H(q[0]), map(cirq.CNOT, q, q[1:]))
ring = css.Brickwork(q, 2)
css.collect(Dying(), ghz, ring, num_circuits=30, repetitions=3, checkpoint=sys.argv[1])
"""


def collect(sampler, path, circuit=GHZ, ensemble=RING, **options):
    return css.collect(
        sampler,
        circuit,
        ensemble,
        checkpoint=path,
        **{"num_circuits": 30, "repetitions": 3, **options},
    )


@pytest.mark.filterwarnings("ignore:The checkpoint .* holds shots of")
def test_a_killed_process_resumes_with_every_circuit_once(tmp_path):
    path = tmp_path / "run"
    assert subprocess.run([sys.executable, "-c", KILLED, path], check=False).returncode != 0
    before, sampler = css.Shadow.load(path), samplers.Counting()
    shadow = collect(sampler, path)
    assert (len(before), shadow[:13]) == (13, before)
    assert [circuit[len(GHZ) : -1] for circuit in sampler.circuits] == [
        shadow.settings.circuit(i) for i in range(13, 30)
    ]
    samplers.assert_shots_fit(shadow, GHZ)
    assert collect(samplers.Counting(fail_at=0), path) == shadow == css.Shadow.load(path)


@pytest.mark.parametrize("error", [ConnectionError, KeyboardInterrupt])
def test_it_resumes_on_the_stored_placement(tmp_path, error):
    willow = chip("willow_pink")
    lesser = willow.without(qubits=willow.find_ring(4))
    with pytest.raises((css.CollectionError, KeyboardInterrupt)) as caught:
        collect(samplers.Counting(fail_at=11, error=error), tmp_path / "run", target=lesser)
    assert len(caught.value.shadow) == 11
    sampler, ring = samplers.Counting(), lesser.find_ring(4)
    for today in willow.without(qubits=ring[:1]), willow.without(couplers=[ring[:2]]):
        with pytest.raises(ValueError, match=r"excluded.*Shadow\.load.* keeps the 11"):
            collect(sampler, tmp_path / "run", target=today)
    shadow = collect(sampler, tmp_path / "run", target=willow)
    assert len(sampler.circuits) == 19
    assert (
        sampler.circuits[0].all_qubits() == set(ring) == set(shadow.metadata["placement"].values())
    )
    assert shadow.metadata["started"] == caught.value.shadow.metadata["started"]
    samplers.assert_shots_fit(shadow, GHZ)


def test_damage_loses_only_the_jobs_that_it_touches(tmp_path):
    path = tmp_path / "run"
    whole = collect(samplers.Counting(), path)
    data = bytearray(path.read_bytes()[:-40])
    middle = data.index(b"bits.npy", len(data) // 2)
    data[middle : middle + 200] = bytes(200)
    path.write_bytes(data)
    sampler = samplers.Counting()
    assert collect(sampler, path).settings == whole.settings
    assert len(sampler.circuits) == 2
    assert len(css.Shadow.load(path)) == 30


@pytest.mark.parametrize(
    ("change", "name"),
    [
        ({"circuit": GHZ + cirq.Circuit(cirq.rx(1e-3)(Q[0]))}, "preparation"),
        ({"ensemble": css.Brickwork(Q, 3)}, "ensemble"),
        ({"num_circuits": 31}, "num_circuits"),
        ({"repetitions": 1}, "repetitions"),
        ({"seed": 2}, "seed"),
        ({"ensemble": RING.sample(30, seed=2)}, "settings"),
        ({"transformer": cirq.drop_empty_moments}, "transformer"),
        ({"target": css.Target.from_graph([(0, 1), (1, 2), (2, 3), (3, 0)])}, "target"),
    ],
)
def test_another_experiment_is_refused_and_left_untouched(tmp_path, change, name):
    path = tmp_path / "run"
    collect(samplers.Counting(), path, seed=1)
    before = path.read_bytes()
    with pytest.raises(ValueError, match=f"different experiment: its {name}"):
        collect(samplers.Counting(fail_at=0), path, **{"seed": 1, **change})
    assert path.read_bytes() == before


def test_other_files_and_missing_folders_cost_no_sampler_time(tmp_path):
    (tmp_path / "notes").write_text("precious")
    with pytest.raises(ValueError, match="not a checkpoint"):
        collect(samplers.Counting(fail_at=0), tmp_path / "notes")
    assert (tmp_path / "notes").read_text() == "precious"
    with pytest.raises(FileNotFoundError, match="folder"):
        collect(samplers.Counting(fail_at=0), tmp_path / "missing" / "run")


def test_version_1_resumes(tmp_path):
    sampler = samplers.Counting()
    shadow = collect(
        sampler, shutil.copy(FIXTURE, tmp_path), target=chip("willow_pink"), num_circuits=8
    )
    assert len(sampler.circuits) == 3
    samplers.assert_shots_fit(shadow, GHZ)


def test_version_2_of_a_checkpoint_and_of_an_experiment_keep_their_design(tmp_path):
    experiment = css.Experiment.load(FIXTURE.with_name("experiment_v2.npz"))
    path = shutil.copy(FIXTURE.with_name("checkpoint_v2"), tmp_path)
    square, sampler = css.Target.from_graph([(0, 1), (1, 2), (2, 3), (3, 0)]), samplers.Counting()
    resumed = css.collect(
        sampler, GHZ, experiment.settings, repetitions=4, target=square, checkpoint=path
    )
    assert sampler.circuits == experiment.circuits()[2:]
    decoded = experiment.decode(cirq.Simulator().run_sweep(experiment.template, experiment.sweep))
    for shadow in resumed, decoded:
        assert shadow.settings.is_designed
        samplers.assert_shots_fit(shadow, GHZ)


def test_jobs_overlap_and_finish_out_of_order():
    sampler = samplers.AsyncOnly()
    shadow = duet.run(
        css.collect_async, sampler, GHZ, RING, num_circuits=40, repetitions=5, target=chip("weber")
    )
    assert sampler.most_in_flight > 2
    samplers.assert_shots_fit(shadow, GHZ)


@pytest.mark.parametrize("template", [False, True])
def test_jobs_keep_within_engines_limits(template):
    from cirq_google import CIRCUIT_SERIALIZER
    from cirq_google.api.v2 import run_context_to_proto

    settings = css.Brickwork(cirq.LineQubit.range(98), 4).sample(2000, seed=1)
    target, form = engine.live()[0], "template" if template else "circuits"
    program = compile_program(cirq.Circuit(), settings, chip_of(target), None)
    unused = dict.fromkeys(["num_circuits", "seed", "placement", "transformer", "progress"])
    small = checked_request(
        samplers.Batching(),
        settings,
        repetitions=1,
        target=target,
        form=form,
        calibrate=False,
        **unused,
    )
    for repetitions in 1_000_000, 1:
        request = dataclasses.replace(small, repetitions=repetitions)
        jobs = list(Courier(request, program).cut(np.arange(2000)))
        assert np.concatenate(jobs).tolist() == list(range(2000))
        assert len(jobs[0]) * repetitions <= 5_000_000
    assert len(jobs[0]) > 20
    if template:
        assert run_context_to_proto(Template(program).sweep(jobs[0]), 1).ByteSize() < 10**7
    else:
        size = CIRCUIT_SERIALIZER.serialize(program.circuits(jobs[0])[0]).ByteSize()
        assert size * len(jobs[0]) < 10**7


def test_a_sweep_shares_its_settings_and_resumes(tmp_path):
    circuit, params = (
        GHZ + cirq.Circuit(cirq.X(Q[0]) ** sympy.Symbol("t")),
        cirq.Points("t", [0, 0.5, 1]),
    )
    options = {
        "num_circuits": 10,
        "repetitions": 4,
        "checkpoint": tmp_path / "sweep",
        "target": chip("rainbow"),
    }
    with pytest.raises(css.CollectionError) as caught:
        css.collect_sweep(samplers.Counting(fail_at=14), circuit, RING, params, **options)
    assert (len(caught.value.shadows), len(caught.value.shadow)) == (1, 4)
    sampler = samplers.Counting()
    shadows = css.collect_sweep(sampler, circuit, RING, params, **options)
    assert len(sampler.circuits) == 16
    for shadow, resolver in zip(shadows, params, strict=True):
        assert shadow.settings == caught.value.shadows[0].settings
        assert shadow.metadata["parameters"] == resolver.param_dict
        samplers.assert_shots_fit(shadow, cirq.resolve_parameters(circuit, resolver))
