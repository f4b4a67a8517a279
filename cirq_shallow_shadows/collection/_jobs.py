"""Cutting an experiment into jobs within Quantum Engine's limits, and sending one."""

import dataclasses
from typing import Any

import cirq

from cirq_shallow_shadows._base._arrays import Array
from cirq_shallow_shadows._base._parallel import spans
from cirq_shallow_shadows.devices._experiment import Experiment
from cirq_shallow_shadows.shadows._program import PlainProgram
from cirq_shallow_shadows.shadows._results import Outcomes, flattened

MOST_SHOTS = 5_000_000
# Engine takes 10 MB. An operation serialises to less than 100 bytes, and a swept value to 9.
_MOST_BYTES = 8e6
_BYTES_PER_OPERATION = 100
_BYTES_PER_VALUE = 9
# A job is also the most that one failure can lose.
_CIRCUITS_PER_BATCH = 32
_POINTS_PER_SWEEP = {False: 100, True: 1000}


def _overrides(sampler: cirq.Sampler, name: str) -> bool:
    return getattr(type(sampler), name) is not getattr(cirq.Sampler, name)


@dataclasses.dataclass(frozen=True)
class Jobs:
    """The jobs of one experiment on one sampler."""

    sampler: cirq.Sampler
    program: PlainProgram | Experiment
    repetitions: int
    use_template: bool
    is_live: bool

    @property
    def _batch(self) -> int:
        """A sampler with no batches of its own would lose the finished part of one on a failure."""
        has_own = _overrides(self.sampler, "run_batch") or _overrides(
            self.sampler, "run_batch_async"
        )
        # Engine's sampler sends so many circuits in one job, and cuts a larger batch into several.
        return int(getattr(self.sampler, "_jobs_per_batch", _CIRCUITS_PER_BATCH if has_own else 1))

    def cut(self, rows: Array) -> list[Array]:
        size: float = self._batch
        if isinstance(self.program, Experiment):
            template, slots = self.program._template
            operations = sum(map(len, template))
            if self.use_template:
                size = min(
                    _POINTS_PER_SWEEP[self.is_live],
                    _MOST_BYTES / (3 * _BYTES_PER_VALUE * len(slots)),
                )
            else:
                size = min(size, _MOST_BYTES / (_BYTES_PER_OPERATION * operations))
        return [rows[span] for span in spans(len(rows), min(size, MOST_SHOTS / self.repetitions))]

    async def run(self, rows: Array) -> Outcomes:
        sampler, program, repetitions = self.sampler, self.program, self.repetitions
        results: Any
        if self.use_template and isinstance(program, Experiment):
            results = await sampler.run_sweep_async(
                program.template, program._sweep(rows), repetitions
            )
        elif self._batch == 1:
            results = await sampler.run_sweep_async(self._circuits(rows)[0], None, repetitions)
        elif _overrides(sampler, "run_batch_async"):
            results = await sampler.run_batch_async(self._circuits(rows), repetitions=repetitions)
        else:
            results = sampler.run_batch(self._circuits(rows), repetitions=repetitions)
        read = program._read if isinstance(program, Experiment) else program.read
        return read(rows, flattened(results), repetitions)

    def _circuits(self, rows: Array) -> list[cirq.Circuit]:
        program = self.program
        return (
            program._circuits(rows) if isinstance(program, Experiment) else program.circuits(rows)
        )
