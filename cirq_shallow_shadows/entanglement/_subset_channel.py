"""A channel's eigenvalues within a subset of qubits, and what a calibration's errors do to them."""

from __future__ import annotations

import functools

import numpy as np

from cirq_shallow_shadows._base._arrays import Floats, Integers
from cirq_shallow_shadows.calibration._model_check import Residuals
from cirq_shallow_shadows.calibration._spectrum import Assessment, CalibratedSpectrum
from cirq_shallow_shadows.channel._noise_model import two_shot_damping
from cirq_shallow_shadows.cliffords._paulis import Letters
from cirq_shallow_shadows.scoring._scores import Job
from cirq_shallow_shadows.walks._spectrum import Spectrum, supports_within
from cirq_shallow_shadows.walks._support_tables import support_table, weights_of_supports

# Up to here a calibration gives every support its eigenvalue. Beyond, its local model serves all.
_MOST_QUBITS_BY_SUPPORT = 12
# Checking the model costs a pass over the calibration's data for each support. So in a subset of
# more qubits than this, one support stands for all of its weight.
_MOST_QUBITS_CHECKED_WHOLE = 5
_SAMPLES_FOR_EACH_WEIGHT = 8


class SubsetChannel:
    """The eigenvalues of all 2^k supports within a subset.

    To follow a calibration's error, a result is split into *bins* of supports that share one. In
    a small subset each support is a bin. In a large one the supports of equal weight form a bin,
    and a few of them stand for it.

    Attributes:
        spectrum: The channel on all qubits.
        probabilities: t, the probability that a circuit measures a Pauli of each support.
        eigenvalues: f, which is t times the mean damping by noise.
        num_bins: 2^k, or k + 1.
        assessment: How far a calibration vouches for each bin.
    """

    def __init__(self, job: Job, positions: Integers) -> None:
        self.spectrum, self._positions = job.spectrum, positions
        self._is_by_support = len(positions) <= _MOST_QUBITS_BY_SUPPORT
        self.num_bins = 2 ** len(positions) if self._is_by_support else len(positions) + 1
        self.assessment = self._assessed()
        self.probabilities = self.eigenvalues = support_table(job.spectrum.ideal.walk(), positions)
        if isinstance(job.spectrum, CalibratedSpectrum) and self._is_by_support:
            self.eigenvalues = job.spectrum.eigenvalues(self._every_support())
        elif job.spectrum.damping is not None:
            self.eigenvalues = self._modelled

    def two_shot_eigenvalues(self, other: SubsetChannel) -> Floats:
        """Returns g: t times the mean product of the dampings that two shots of one circuit meet.

        A Pauli takes the same path through both shots, so g is the walk whose dampings are the
        products of the two channels'. It exceeds f·f'/t as far as paths differ in their noise. A
        calibration's own f is kept, and only that excess is taken from its model.
        """
        ours, theirs = self.spectrum.damping, other.spectrum.damping
        if ours is None or theirs is None:
            return other.eigenvalues if ours is None else self.eigenvalues
        if not self.spectrum.wiring.num_bricks:  # There is one path.
            return np.asarray(self.eigenvalues * other.eigenvalues / self.probabilities)
        is_same_shape = self.spectrum.wiring.layers == other.spectrum.wiring.layers
        if not (is_same_shape and np.array_equal(self._positions, other._positions)):
            # The bricks are numbered apart. This is exact if the two channels' noise is the same.
            return np.sqrt(self.two_shot_eigenvalues(self) * other.two_shot_eigenvalues(other))
        both = two_shot_damping(self.spectrum, other.spectrum)
        table = support_table(Spectrum(self.spectrum.wiring, both).walk(), self._positions)
        return np.asarray(table * self.departures() * other.departures())

    def departures(self) -> Floats | float:
        """Returns f over the local model's f."""
        return 1.0 if self.eigenvalues is self._modelled else self.eigenvalues / self._modelled

    def binned(self, supports: Integers, values: Floats) -> Floats:
        """Adds up values, each of which belongs to a support, by bins."""
        bins = supports if self._is_by_support else np.bitwise_count(supports)
        return np.asarray(np.bincount(bins, values, self.num_bins), float)

    @functools.cached_property
    def ratios(self) -> Floats:
        """Each other version's 1/f over the calibration's own, shape (versions, bins)."""
        assert isinstance(self.spectrum, CalibratedSpectrum)
        if self._is_by_support:
            return self.spectrum.ratios(self._every_support())
        ratios = self.spectrum.ratios(self._samples(_SAMPLES_FOR_EACH_WEIGHT))
        return np.asarray(ratios.reshape(len(ratios), self.num_bins, -1).mean(axis=2))

    @functools.cached_property
    def _modelled(self) -> Floats:
        return support_table(self.spectrum.model.walk(), self._positions)

    def _assessed(self) -> Assessment:
        if not isinstance(self.spectrum, CalibratedSpectrum):
            return Assessment(Residuals.zeros(0), None)
        size = len(self._positions)
        if size <= _MOST_QUBITS_CHECKED_WHOLE:
            checked, rows = self._every_support(), np.arange(2**size)
        else:
            checked = self._samples(1)
            rows = weights_of_supports(size) if self._is_by_support else np.arange(size + 1)
        residuals, warning = self.spectrum.assess(checked, direct=self._is_by_support)
        return Assessment(Residuals._make(array[..., rows] for array in residuals), warning)

    def _every_support(self) -> Letters:
        return supports_within(self._positions, self.spectrum.wiring.num_qubits)

    def _samples(self, count: int) -> Letters:
        """Returns so many supports of each weight from 0 up, the same on every call."""
        size = len(self._positions)
        leading = np.arange(size) < np.repeat(np.arange(size + 1), count)[:, None]
        samples = np.zeros((len(leading), self.spectrum.wiring.num_qubits), np.uint8)
        samples[:, self._positions] = np.random.default_rng(0).permuted(leading, axis=1)
        return samples
