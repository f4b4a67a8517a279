"""A shadow seen on some of its qubits, with the channel's eigenvalues there."""

from __future__ import annotations

import concurrent.futures
import dataclasses
import functools
import math
from collections.abc import Iterable

import cirq
import numpy as np

from cirq_shallow_shadows._base._arrays import Floats, Integers
from cirq_shallow_shadows._base._checks import as_qubits
from cirq_shallow_shadows._base._limits import TooLargeError, check_memory
from cirq_shallow_shadows.calibration._response import Facts, Response
from cirq_shallow_shadows.channel._channel import MeasurementChannel
from cirq_shallow_shadows.entanglement._subset_channel import SubsetChannel
from cirq_shallow_shadows.estimators._estimation import job_for
from cirq_shallow_shadows.observables._pauli_input import positions_of
from cirq_shallow_shadows.scoring._scores import Job
from cirq_shallow_shadows.shadows._shadow import Shadow, data_of, shadow_of
from cirq_shallow_shadows.shadows._sharing import View, name_circuits, number_circuits
from cirq_shallow_shadows.uncertainty._record import Record
from cirq_shallow_shadows.uncertainty._sketch import Circuits
from cirq_shallow_shadows.uncertainty._statistics import jackknife_influences
from cirq_shallow_shadows.walks._support_tables import weights_of_supports

# A matrix on k qubits has 4^k entries, and a product of two takes 8^k steps.
MOST_QUBITS_OF_A_MATRIX = 10
# A circuit measures up to 2^k Paulis on k qubits, which are summed by one transform of that size.
MOST_QUBITS_OF_A_PURITY = 24
# A pair takes two circuits, and the jackknife leaves one out.
FEWEST_CIRCUITS = 3
# The tables of t, f and g, their temporaries, and a histogram for each of a few threads.
_BYTES_PER_SUPPORT = 96


@dataclasses.dataclass(frozen=True, eq=False)
class Subset:
    """Some circuits of a shadow, on some of its qubits.

    Attributes:
        job: The circuits, and the options of the call.
        positions: The subset's qubits, in the order given.
        channel: The eigenvalues there.
        units: Each circuit's place in `circuits`. Where a result uses several shadows, the circuits
            that they share have equal places, and are left out together.
        circuits: All that the result uses.
        name: The public function, for messages.
    """

    job: Job
    positions: Integers
    channel: SubsetChannel
    units: Integers
    circuits: Circuits
    name: str

    def __len__(self) -> int:
        return len(self.units)

    def __getitem__(self, circuits: Integers) -> Subset:
        if np.array_equal(circuits, np.arange(len(self))):
            return self
        job = dataclasses.replace(self.job, shadow=shadow_of(data_of(self.job.shadow)[circuits]))
        return dataclasses.replace(self, job=job, units=self.units[circuits])

    @property
    def size(self) -> int:
        return len(self.positions)

    @property
    def repetitions(self) -> int:
        return int(self.job.shadow.bits.shape[1])

    @property
    def is_clifford(self) -> bool:
        """Whether each circuit measures Paulis, as opposed to arbitrary axes."""
        return data_of(self.job.shadow).unitaries is None

    @property
    def is_designed(self) -> bool:
        return data_of(self.job.shadow).settings.is_designed

    @property
    def view(self) -> View:
        return View(data_of(self.job.shadow), self.positions)

    @functools.cached_property
    def response(self) -> Response:
        return Response(self.job, self.circuits)

    def calibration_facts(self, bins: Floats) -> Facts:
        """Returns those of a value, given its derivative by the logarithm of each bin's 1/f."""
        if self.response.calibration is None:
            return ()
        facts = self.response.of_sum(bins, self.channel.ratios, self.channel.assessment)
        # An offset mixes a Pauli with a shorter one, which may be the identity (Cauchy-Schwarz).
        total = abs(bins.sum())
        return facts + self.response.offsets_in_value(
            math.sqrt(total * (1 + total)), self.positions
        )

    def record(self, value: float, without: Floats, *facts: object) -> Record:
        """Returns a value with its jackknife over these circuits.

        Args:
            value: The estimate from all of them.
            without: The estimate without each in turn, up to any constant.
            facts: What else is known of it.
        """
        influences = np.zeros(len(self.circuits))
        influences[self.units] = jackknife_influences(without)
        subject = hash(tuple(self.positions.tolist()))
        return Record(float(value), self.circuits, influences, facts=facts, subject=subject)

    def multiplicities(self) -> Floats:
        """Returns the number of Paulis on each support, with 0 for the identity."""
        powers = 3.0 ** np.arange(self.size + 1)
        powers[0] = 0
        return powers[weights_of_supports(self.size)]


def subset_of(
    shadow: Shadow,
    qubits: Iterable[cirq.Qid],
    channel: MeasurementChannel | None,
    executor: concurrent.futures.Executor | None,
    *,
    name: str,
    most_qubits: int = MOST_QUBITS_OF_A_PURITY,
    fewest_circuits: int = FEWEST_CIRCUITS,
) -> Subset:
    """Checks a public function's arguments.

    Args:
        shadow: The data.
        qubits: The subset.
        channel: The user's channel, if any.
        executor: The user's executor, if any.
        name: The function, for messages.
        most_qubits: The function's limit.
        fewest_circuits: What it needs for an error bar.
    """
    job = job_for(shadow, channel, executor=executor)
    positions = positions_of(as_qubits(qubits), job.wiring.positions, "The subset")
    if (size := len(positions)) > most_qubits:
        raise TooLargeError(
            f"A subset of {size} qubits is past the limit of {most_qubits} for {name}. "
            "Take fewer qubits."
        )
    if (count := len(shadow)) < fewest_circuits and not data_of(shadow).settings.is_designed:
        raise ValueError(
            f"{name} needs at least {fewest_circuits} circuits for an error bar, got {count}. "
            "Repetitions of one circuit do not count."
        )
    check_memory(_BYTES_PER_SUPPORT * 2**size, f"{name} of {size} qubits", "Take fewer qubits.")
    (units,) = number_circuits([data_of(shadow)])
    circuits = Circuits(name_circuits([data_of(shadow)], [units]), shadow)
    return Subset(job, positions, SubsetChannel(job, positions), units, circuits, name)
