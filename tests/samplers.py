"""Samplers that count, fail, or offer only a part of the interface."""

import cirq
import duet
import numpy as np
import stimcirq

from tests import dense


class Counting(cirq.Sampler):
    """Runs Clifford circuits, keeps them, and fails from the circuit `fail_at` on."""

    def __init__(self, fail_at=None, error=ConnectionError):
        self.circuits, self.fail_at, self.error = [], fail_at, error

    def run_sweep(self, program, params, repetitions=1):
        assert type(repetitions) is int
        if len(self.circuits) == self.fail_at:
            raise self.error("the fridge is warm")
        self.circuits.append(program)
        return stimcirq.StimSampler().run_sweep(program, params, repetitions)


class AsyncOnly(cirq.Sampler):
    """Finishes jobs out of order, and notes how many were in flight."""

    def __init__(self):
        self.started = self.in_flight = self.most_in_flight = 0

    async def run_sweep_async(self, program, params, repetitions=1):
        self.started += 1
        self.in_flight += 1
        self.most_in_flight = max(self.most_in_flight, self.in_flight)
        await duet.sleep(0.004 * (-self.started % 3))
        self.in_flight -= 1
        return stimcirq.StimSampler().run_sweep(program, params, repetitions)


class Batching(Counting):
    """Has its own `run_batch`, as a remote service would."""

    def __init__(self, **options):
        super().__init__(**options)
        self.batches = []

    def run_batch(self, programs, params_list=None, repetitions=1):
        self.batches.append(len(programs))
        return [self.run_sweep(program, None, repetitions) for program in programs]


def assert_shots_fit(shadow, circuit):
    """Checks that every outcome is possible for the state, which mixed-up results would not be."""
    overlaps = dense.snapshot_vectors(shadow).conj() @ dense.vector_of(
        circuit, shadow.ensemble.qubits
    )
    assert np.abs(overlaps).min() > 1e-6
