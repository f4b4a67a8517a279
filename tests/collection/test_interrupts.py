"""Ctrl-C starts no new job, and keeps those that finished."""

import signal
import sys

import cirq
import cirq_google
import duet
import pytest
import sympy

import cirq_shallow_shadows as css
from tests import dense, samplers

Q = cirq.LineQubit.range(4)
RING, GHZ = css.Brickwork(Q, 2), dense.ghz(Q)
pytestmark = pytest.mark.usefixtures("ctrl_c_works")


def ctrl_c():
    signal.raise_signal(signal.SIGINT)


class Blocking(samplers.Counting):
    """Is stopped in its fifth call alone, so that any later call would be paid for."""

    def __init__(self, stop=ctrl_c):
        super().__init__()
        self.calls, self.stop = 0, stop

    def run_sweep(self, program, params, repetitions=1):
        self.calls += 1
        if self.calls == 5:
            self.stop()
        return super().run_sweep(program, params, repetitions)


class Waiting(Blocking):
    async def run_sweep_async(self, program, params, repetitions=1):
        await duet.completed_future(None)
        return self.run_sweep(program, params, repetitions)


@pytest.mark.parametrize("calibrate", [False, True])
@pytest.mark.parametrize("error", [KeyboardInterrupt, SystemExit])
def test_a_sampler_that_blocks_gets_no_further_job(error, calibrate, tmp_path):
    sampler = Blocking(ctrl_c if error is KeyboardInterrupt else sys.exit)
    options = {"num_circuits": 200, "calibrate": calibrate, "checkpoint": tmp_path / "run"}
    with pytest.raises(error) as caught:
        css.collect(sampler, GHZ, RING, **options)
    assert sampler.calls == 5
    assert calibrate or len(caught.value.shadow) == 4
    assert css.Shadow.load(tmp_path / "run") == caught.value.shadow


def test_a_validated_sampler_that_blocks_keeps_each_circuit():
    sampler = Blocking()
    with pytest.raises(KeyboardInterrupt) as caught:
        css.collect(cirq_google.ValidatingSampler(sampler=sampler), GHZ, RING, num_circuits=50)
    assert (sampler.calls, len(caught.value.shadow)) == (5, 4)


def test_jobs_in_flight_that_finish_are_kept():
    sampler = Waiting()
    with pytest.raises(KeyboardInterrupt) as caught:
        css.collect(sampler, GHZ, RING, num_circuits=50)
    assert (sampler.calls, len(caught.value.shadow)) == (8, 7)


def test_no_later_point_of_a_sweep_begins():
    sampler, circuit = Blocking(), cirq.Circuit(cirq.X(Q[0]) ** sympy.Symbol("t"))
    with pytest.raises(KeyboardInterrupt) as caught:
        css.collect_sweep(sampler, circuit, RING, cirq.Points("t", [0, 1, 0]), num_circuits=3)
    assert (sampler.calls, len(caught.value.shadows), len(caught.value.shadow)) == (5, 1, 1)


def test_a_collection_beside_the_interrupted_one_stops_too():
    other = samplers.Counting()
    with pytest.raises(KeyboardInterrupt):
        duet.pmap(lambda s: css.collect_async(s, GHZ, RING, num_circuits=200), [Blocking(), other])
    assert len(other.circuits) < 50
