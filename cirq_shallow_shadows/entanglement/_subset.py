"""A shadow seen on some of its qubits, with the channel's eigenvalues there."""

from __future__ import annotations

import concurrent.futures
import dataclasses
import functools
from collections.abc import Iterable

import cirq
import numpy as np

from cirq_shallow_shadows._base._arrays import Floats, Integers
from cirq_shallow_shadows._base._checks import as_qubits
from cirq_shallow_shadows._base._limits import TooLargeError, check_memory
from cirq_shallow_shadows._base._warnings import warn
from cirq_shallow_shadows.channel._channel import MeasurementChannel
from cirq_shallow_shadows.cliffords._paulis import Letters
from cirq_shallow_shadows.ensembles._requests import check_random
from cirq_shallow_shadows.entanglement._sharing import number_circuits
from cirq_shallow_shadows.entanglement._support_tables import support_table, weights_of_supports
from cirq_shallow_shadows.estimators._channel_error import ChannelError
from cirq_shallow_shadows.estimators._estimation import job_for
from cirq_shallow_shadows.observables._pauli_input import positions_of
from cirq_shallow_shadows.scoring._scores import Job
from cirq_shallow_shadows.shadows._shadow import Shadow, data_of, shadow_of
from cirq_shallow_shadows.walks._spectrum import Spectrum, supports_within
from cirq_shallow_shadows.walks._walk import Damping

# A matrix on k qubits has 4^k entries, and a product of two takes 8^k steps.
MOST_QUBITS_OF_A_MATRIX = 10
# A circuit measures up to 2^k Paulis on k qubits, which are summed by one transform of that size.
MOST_QUBITS_OF_A_PURITY = 24
# Up to here a calibration is asked about every support. Beyond, its local model serves them all.
_MOST_QUBITS_BY_SUPPORT = 12
_SAMPLES_FOR_EACH_WEIGHT = 8
# The tables of t, f and g, their temporaries, and a histogram for each of a few threads.
_BYTES_PER_SUPPORT = 96


class SubsetChannel:
    """The eigenvalues of all 2^k supports within a subset, and a calibration's doubt about them.

    To follow a calibration's error, a result is split into *bins* of supports that share one. In
    a small subset each support is a bin. In a large one the supports of equal weight form a bin,
    and a few of them stand for it.

    Attributes:
        chances: t, the chance that a circuit measures a Pauli of each support.
        eigenvalues: f, which is t times the mean damping by noise.
        error: Widens an estimate by the calibration's error.
    """

    def __init__(self, job: Job, positions: Integers) -> None:
        self._spectrum, self._positions = job.spectrum, positions
        self._is_by_support = len(positions) <= _MOST_QUBITS_BY_SUPPORT
        self.num_bins = 2 ** len(positions) if self._is_by_support else len(positions) + 1
        self.error = ChannelError(job)
        self.chances = self.eigenvalues = support_table(job.spectrum.ideal.walk(), positions)
        if self.error.replicates and (
            doubt := self.error.doubt(self._samples, direct=self._is_by_support)
        ):
            warn(doubt)
        if self.error.replicates and self._is_by_support:
            self.eigenvalues = job.spectrum.eigenvalues(self._samples)
        elif job.spectrum.damping is not None:
            self.eigenvalues = self._modelled

    @property
    def spectrum(self) -> Spectrum:
        return self._spectrum

    @functools.cached_property
    def _modelled(self) -> Floats:
        return support_table(self._spectrum.model.walk(), self._positions)

    def two_shot_eigenvalues(self, other: SubsetChannel) -> Floats:
        """Returns g: t times the mean product of the dampings that two shots of one circuit meet.

        A Pauli takes the same path through both shots, so g is the walk whose dampings are the
        products of the two channels'. It exceeds f·f'/t as far as paths differ in their noise. A
        calibration's own f is kept, and only that excess is taken from its model.
        """
        ours, theirs = self._spectrum.damping, other.spectrum.damping
        if ours is None or theirs is None:
            return other.eigenvalues if ours is None else self.eigenvalues
        both = Damping.of(*(np.multiply(*factors) for factors in zip(ours, theirs)))
        table = support_table(Spectrum(self._spectrum.wiring, both).walk(), self._positions)
        return np.asarray(table * self.departures() * other.departures())

    def departures(self) -> Floats | float:
        """Returns f over the local model's f."""
        return 1.0 if self.eigenvalues is self._modelled else self.eigenvalues / self._modelled

    def binned(self, supports: Integers, values: Floats) -> Floats:
        """Adds up values, each of which belongs to a support, by bins."""
        bins = supports if self._is_by_support else np.bitwise_count(supports)
        return np.bincount(bins, values, self.num_bins)

    @functools.cached_property
    def ratios(self) -> Floats:
        """Each replicate's 1/f over the calibration's, shape (replicates, bins)."""
        if not self.error.replicates:
            return np.ones((0, self.num_bins))
        ratios = self.error.ratios(self._samples)
        return np.asarray(ratios.reshape(len(ratios), self.num_bins, -1).mean(axis=2))

    @functools.cached_property
    def _samples(self) -> Letters:
        """The supports that stand for the bins, bin by bin."""
        size, num_qubits = len(self._positions), self._spectrum.wiring.num_qubits
        if self._is_by_support:
            return supports_within(self._positions, num_qubits)
        weights = np.repeat(np.arange(size + 1), _SAMPLES_FOR_EACH_WEIGHT)
        samples = np.zeros((len(weights), num_qubits), np.uint8)
        leading = np.arange(size) < weights[:, None]
        samples[:, self._positions] = np.random.default_rng(0).permuted(leading, axis=1)
        return samples


@dataclasses.dataclass(frozen=True, eq=False)
class Subset:
    """Some circuits of a shadow, on some of its qubits.

    Attributes:
        job: The circuits, and the options of the call.
        positions: The subset's qubits, in the order given.
        channel: The eigenvalues there.
        units: A number below `num_units` for each circuit. Where a result uses several shadows,
            the circuits that they share have equal numbers, and are left out together.
        num_units: How many distinct circuits the result uses.
    """

    job: Job
    positions: Integers
    channel: SubsetChannel
    units: Integers
    num_units: int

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
    fewest_circuits: int = 3,
) -> Subset:
    """Checks a public function's arguments.

    Args:
        shadow: The data.
        qubits: The subset.
        channel: The user's channel, if any.
        executor: The user's executor, if any.
        name: The function, for messages.
        most_qubits: The function's limit.
        fewest_circuits: What it needs for an error bar: a pair takes two, and one is left out.
    """
    job = job_for(shadow, channel, executor=executor)
    check_random(data_of(shadow).settings, name)
    positions = positions_of(as_qubits(qubits), job.wiring.positions, "The subset")
    if (size := len(positions)) > most_qubits:
        raise TooLargeError(
            f"A subset of {size} qubits is past the limit of {most_qubits} for {name}. "
            "Take fewer qubits."
        )
    if (count := len(shadow)) < fewest_circuits:
        raise ValueError(
            f"{name} needs at least {fewest_circuits} circuits for an error bar, got {count}. "
            "Repetitions of one circuit do not count."
        )
    check_memory(_BYTES_PER_SUPPORT * 2**size, f"{name} of {size} qubits", "Take fewer qubits.")
    return Subset(
        job, positions, SubsetChannel(job, positions), number_circuits([shadow])[0], count
    )
