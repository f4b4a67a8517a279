"""Faults of the sampler, the disk and other processes, none of which may cost a shot."""

import errno

import cirq
import filelock
import numpy as np
import pytest
import stim
import stimcirq
import sympy

import cirq_shallow_shadows as css
from cirq_shallow_shadows.collection import _jobs
from cirq_shallow_shadows.shadows import _checkpoint
from tests import dense, samplers
from tests.chips import chip

Q = cirq.LineQubit.range(4)
RING, GHZ = css.Brickwork(Q, 2), dense.ghz(Q)
SQUARE = css.Target.from_graph([(0, 1), (1, 2), (2, 3), (3, 0)])


def collect(sampler, path=None, circuit=GHZ, **options):
    options = {"num_circuits": 4, "repetitions": 6, "checkpoint": path, **options}
    return css.collect(sampler, circuit, RING, **options)


class Tampering(cirq.Sampler):
    """Changes the list of results of each job."""

    def __init__(self, change):
        self.change = change

    def run_sweep(self, program, params, repetitions=1):
        return self.change(list(cirq.Simulator(seed=1).run_sweep(program, params, repetitions)))


def altered(result, params=None, rows=slice(None)):
    records = {key: record[rows] for key, record in result.records.items()}
    return cirq.ResultDict(params=result.params if params is None else params, records=records)


@pytest.mark.parametrize(
    "change",
    [
        lambda r: [r[0], altered(r[1], rows=slice(-1)), *r[2:]],
        lambda r: [r[3], r[0], r[2]],
        lambda r: [r[0], r[0], *r[2:]],
        lambda r: [
            r[0],
            altered(r[1], cirq.ParamResolver(dict.fromkeys(r[1].params, 0.3))),
            *r[2:],
        ],
    ],
    ids=["short", "missing", "repeated", "foreign"],
)
def test_one_bad_result_spares_the_rest_of_its_job(change, tmp_path):
    options = {"target": SQUARE, "form": "template", "seed": 1}
    with pytest.raises(css.CollectionError) as caught:
        collect(Tampering(change), tmp_path / "run", **options)
    assert caught.value.shadow.settings == RING.sample(4, seed=1)[[0, 2, 3]]
    shadow = collect(Tampering(list), tmp_path / "run", **options)
    assert shadow[[0, 2, 3]] == caught.value.shadow
    samplers.assert_shots_fit(shadow, GHZ)


def test_a_twin_is_refused_before_it_reads_or_writes(tmp_path):
    circuit, params = cirq.Circuit(cirq.X(Q[0]) ** sympy.Symbol("t")), cirq.Points("t", [0, 1])
    refusals = []

    def sweep(sampler):
        return css.collect_sweep(
            sampler, circuit, RING, params, num_circuits=2, checkpoint=tmp_path / "run"
        )

    def start_twin(results):
        with pytest.raises(ValueError, match="in use") as caught:
            sweep(samplers.Counting(fail_at=0))
        refusals.append(caught)
        return results

    shadows = sweep(Tampering(start_twin))
    assert len(refusals) == 4
    assert sweep(Tampering(pytest.fail)) == shadows


def test_a_file_system_without_locks_still_takes_a_checkpoint(tmp_path, monkeypatch):
    def refuse(*args, **kwargs):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(filelock, "lock_descriptor", refuse)
    monkeypatch.setattr(filelock, "unlock_descriptor", refuse)
    assert collect(samplers.Counting(), tmp_path / "run") == css.Shadow.load(tmp_path / "run")


def test_without_locks_a_twins_jobs_stay_out(tmp_path):
    ours = collect(samplers.Counting(), tmp_path / "ours", seed=1)
    collect(samplers.Counting(), tmp_path / "twin", seed=2)
    (tmp_path / "both").write_bytes(
        (tmp_path / "ours").read_bytes() + (tmp_path / "twin").read_bytes()
    )
    assert css.Shadow.load(tmp_path / "both") == ours


def test_a_full_disk_keeps_every_shot_in_the_error(tmp_path, monkeypatch):
    sampler, append = samplers.Counting(), _checkpoint.CheckpointFile._append

    def filling(self, data):
        if len(sampler.circuits) < 3:
            return append(self, data)
        append(self, data[:100])
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch, pytest.raises(css.CollectionError, match="save") as caught:
        patch.setattr(_checkpoint.CheckpointFile, "_append", filling)
        collect(sampler, tmp_path / "run")
    assert len(caught.value.shadow) == len(sampler.circuits) == 3
    assert collect(sampler, tmp_path / "run")[:2] == caught.value.shadow[:2]
    assert len(css.Shadow.load(tmp_path / "run")) == 4


def test_a_flipped_bit_anywhere_costs_one_job_at_most(random, tmp_path):
    whole = collect(samplers.Counting(), tmp_path / "run")
    data = (tmp_path / "run").read_bytes()
    without_one = [whole[np.arange(4) != k] for k in range(4)]
    for place in [0, 17, *random.integers(len(data), size=150)]:
        damaged = bytearray(data)
        damaged[place] ^= 1 << int(random.integers(8))
        (tmp_path / "run").write_bytes(damaged)
        assert css.Shadow.load(tmp_path / "run") in [whole, *without_one]


def test_a_crash_while_the_file_is_begun_does_not_block_it(tmp_path):
    path = tmp_path / "run"
    collect(samplers.Counting(), path)
    data = path.read_bytes()
    for size in 0, 5, 20, 900:
        path.write_bytes(data[:size])
        assert collect(samplers.Counting(), path) == css.Shadow.load(path)


def test_bad_input_leaves_no_file(tmp_path):
    with pytest.raises(ValueError, match="cannot run"):
        collect(
            samplers.Counting(),
            tmp_path / "run",
            cirq.Circuit(cirq.bit_flip(0.1)(Q[0])),
            target=SQUARE,
        )
    assert not list(tmp_path.iterdir())


WAITS = [cirq.wait(qubit, nanos=100) for qubit in Q]


def confused(flip, key="m"):
    matrix = np.array([[1 - flip, flip], [flip, 1 - flip]])
    return cirq.measure(cirq.q("ancilla"), key=key, confusion_map={(0,): matrix})


@pytest.mark.parametrize(
    ("first", "second", "target"),
    [
        (confused(0.1), confused(0.2), None),
        (confused(0.1), confused(0.1, key="other"), None),
        (cirq.X(Q[0]), cirq.X(Q[0]).with_tags("echo"), SQUARE),
        (WAITS, [cirq.Moment(wait) for wait in WAITS], SQUARE),
    ],
)
def test_a_checkpoint_knows_what_matrices_do_not_show(first, second, target, tmp_path):
    for _ in range(2):
        collect(cirq.Simulator(), tmp_path / "run", cirq.Circuit(first), target=target)
    with pytest.raises(ValueError, match="its preparation"):
        collect(cirq.Simulator(), tmp_path / "run", cirq.Circuit(second), target=target)


def test_records_of_stims_gates_are_kept(tmp_path):
    text = "X 4\nMR 4\nM(1) 4\nDETECTOR rec[-1]"
    circuit = stimcirq.stim_circuit_to_cirq_circuit(stim.Circuit(text))
    collect(stimcirq.StimSampler(), tmp_path / "run", circuit)
    records = css.Shadow.load(tmp_path / "run").records
    assert {key: record.mean() for key, record in records.items()} == {"0": 1, "1": 1}


def test_a_subcircuit_of_no_rounds_has_no_records():
    body = cirq.FrozenCircuit(cirq.X(Q[0]), cirq.measure(cirq.q(9), key="m"))
    circuit = GHZ + cirq.Circuit(cirq.CircuitOperation(body, repetitions=0))
    for target in None, SQUARE:
        shadow = collect(cirq.Simulator(), None, circuit, target=target)
        assert not shadow.records
        samplers.assert_shots_fit(shadow, GHZ)


def test_what_stims_sampler_misreads_warns():
    on_zero = (cirq.X(Q[1]) * cirq.X(Q[2])).controlled_by(Q[0], control_values=[0])
    for operation in confused(0.1), on_zero:
        with pytest.warns(UserWarning, match="StimSampler ignores"):
            collect(stimcirq.StimSampler(), None, cirq.Circuit(operation))


@pytest.mark.parametrize(("count", "repetitions"), [(10**13, 1), (10, 10**13), (10**7, 10**6)])
def test_more_than_memory_holds_is_refused_at_once(count, repetitions):
    with pytest.raises(css.TooLargeError, match="GiB"):
        collect(samplers.Counting(fail_at=0), num_circuits=count, repetitions=repetitions)


def test_a_local_samplers_jobs_last_seconds(monkeypatch):
    sizes, now = [], [0.0]

    def taking_half_a_second_each(results):
        sizes.append(len(results))
        now[0] += 0.5 * len(results)
        return results

    monkeypatch.setattr(_jobs, "time", type("Clock", (), {"monotonic": lambda: now[0]}))
    collect(
        Tampering(taking_half_a_second_each),
        num_circuits=13,
        target=chip("rainbow"),
        form="template",
    )
    assert sizes == [1, 4, 4, 4]


def test_the_bar_names_the_point_of_a_sweep(capsys):
    circuit, params = cirq.Circuit(cirq.X(Q[0]) ** sympy.Symbol("t")), cirq.Points("t", [0, 0.5])
    css.collect_sweep(cirq.Simulator(), circuit, RING, params, num_circuits=1, progress=True)
    assert "point 2 of 2 (t=0.5)" in capsys.readouterr().err
