"""The one model of noise: a damping for each site, and their product along a Pauli's path.

A known `PauliNoise`, a stored calibration and a fresh one differ only in their `Sites`. The model
serves a string in a given circuit by its path, and random circuits through their mean over paths.
"""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cirq_shallow_shadows._base._arrays import Floats, Integers
from cirq_shallow_shadows._base._kernel import inner_kernel
from cirq_shallow_shadows.channel._compilation import Compilation
from cirq_shallow_shadows.channel._mean_damping import mean_damping
from cirq_shallow_shadows.channel._noise import ERASING_BRICK_ERROR
from cirq_shallow_shadows.channel._sites import (
    Detail,
    Kind,
    Path,
    Sites,
    Tables,
    couplers_of,
    follow,
    time_stages,
)
from cirq_shallow_shadows.cliffords._paulis import Letters
from cirq_shallow_shadows.ensembles._gates import Gates
from cirq_shallow_shadows.ensembles._wiring import Wiring
from cirq_shallow_shadows.walks._spectrum import Spectrum
from cirq_shallow_shadows.walks._walk import Damping

# Logarithms of one gate's damping, from erasure to a fitted value above 1, dense near 0.
_LOGARITHMS = np.sinh(np.linspace(-9, 7, 1601)) / 400
# Nothing is left of a term long before this, and fourth powers of 1/d stay within floats.
_LOWEST_LOGARITHM = -100.0


class NoiseModel(NamedTuple):
    """One or more versions of the noise, such as a calibration and its replicates.

    Attributes:
        sites: Where it acts.
        logarithms: That of each site's damping, shape (versions, sites).
    """

    sites: Sites
    logarithms: Floats

    @staticmethod
    def of_bricks(wiring: Wiring, logarithms: Floats) -> "NoiseModel":
        """Takes logarithms for each brick and then each readout. The reset is perfect."""
        padded = np.pad(logarithms, ((0, 0), (0, wiring.num_qubits)))
        return NoiseModel(Sites.of_bricks(wiring), padded)

    @staticmethod
    def of_spectra(versions: Sequence[Spectrum]) -> "NoiseModel":
        """Returns the models of some spectra as the versions of one."""
        models = [_model_of(spectrum.model) for spectrum in versions]
        return NoiseModel(models[0].sites, np.vstack([each.logarithms for each in models]))

    def of_kind(self, kind: Kind) -> Floats:
        return self.logarithms[:, self.sites[kind]]

    def along_paths(self, gates: Gates, circuits: Integers, letters: Letters) -> Floats:
        """Returns log D (rows, versions) of the string `letters[k]` in circuit `circuits[k]`."""
        sums = np.zeros((len(letters), len(self.logarithms)))
        if self.logarithms.any():
            bricks = self.sites.compilation.as_run(gates.wiring, gates.bricks)
            rows, strings = np.array(circuits, np.int64), np.array(letters, np.uint8, order="C")
            noise = self.sites.tables, self.logarithms.T.copy(), Path.empty(self.sites)
            _sum_along_paths(gates.singles, bricks, rows, strings, *noise, sums)
        return np.asarray(np.maximum(sums, _LOWEST_LOGARITHM))

    def dampings(self, gates: Gates, circuits: Integers, letters: Letters) -> Floats:
        """Returns D itself, where `along_paths` gives its logarithm."""
        return np.asarray(np.exp(self.along_paths(gates, circuits, letters)))

    def of_uses(self, bricks: Integers) -> Floats:
        """Returns version 0's log D of the two-qubit gates in some bricks (rows, bricks)."""
        tables = self.sites.tables
        uses = tables.uses[tables.is_last, self.sites.compilation.as_run(self.sites.wiring, bricks)]
        return np.asarray(self.logarithms[0, tables.owners] * uses)

    def on(self, wiring: Wiring) -> "NoiseModel":
        """Returns a model with a site for each brick, cut down to a wiring of its first layers."""
        unused = slice(wiring.num_bricks, self.sites.wiring.num_bricks)
        sites = dataclasses.replace(self.sites, wiring=wiring)
        return NoiseModel(sites, np.delete(self.logarithms, unused, axis=1))

    def split_among_gates(self, compilation: Compilation) -> "NoiseModel":
        """Turns the dampings of whole random bricks into those of each use of the two-qubit gate.

        A random brick has 1.5 CZs on average, where a designed one may have any number from 0 to 3.
        """
        wiring, per_brick = self.sites.wiring, self.of_kind(Kind.TWO_QUBIT)
        sites = Sites(wiring, compilation, Detail.USES)
        ordinary, last = (sites.tables.uses[k, sites.random_bricks(k)] for k in (0, 1))
        if compilation.is_on_chip:
            # `Target.noise` gives each pair the mean over all of its bricks, last ones included.
            uses = np.where(wiring.is_last, last.mean(), ordinary.mean())
            _, owners = couplers_of(wiring)
            per_gate = per_brick / (np.bincount(owners, uses) / np.bincount(owners))[owners]
        elif ordinary.min() == ordinary.max():
            per_gate = per_brick / ordinary[0]
        else:  # Inverts x ↦ log E[exp(x · uses)], over the random bricks.
            shares = np.bincount(ordinary) / len(ordinary)
            means = np.log(np.exp(np.outer(_LOGARITHMS, np.arange(len(shares)))) @ shares)
            per_gate = np.interp(per_brick, means, _LOGARITHMS) * (per_brick != 0)
        return NoiseModel(sites, np.hstack([per_gate, self.logarithms[:, wiring.num_bricks :]]))


class ModelSpectrum(Spectrum):
    """The eigenvalues of random circuits under one version of a noise model."""

    def __init__(self, sites: Sites, logarithms: Floats) -> None:
        super().__init__(sites.wiring, mean_damping(sites, logarithms))
        self.noise = NoiseModel(sites, logarithms[None])


def _model_of(spectrum: Spectrum) -> NoiseModel:
    if isinstance(spectrum, ModelSpectrum):
        return spectrum.noise
    wiring, damping = spectrum.wiring, spectrum.damping
    ones = (1.0,) * (wiring.num_bricks + wiring.num_qubits)
    factors = ones if damping is None else damping.bricks + damping.readout
    return NoiseModel.of_bricks(wiring, np.log([factors]))


def two_shot_damping(first: Spectrum, second: Spectrum) -> Damping:
    """Returns the mean product of what one path meets under each of two noisy spectra's models."""
    ours, theirs = _model_of(first.model), _model_of(second.model)
    if ours.sites == theirs.sites:
        return mean_damping(ours.sites, ours.logarithms[0] + theirs.logarithms[0])
    assert first.damping is not None and second.damping is not None
    return first.damping.times(second.damping)


def brick_errors(gates: Gates, rates: Floats) -> Floats:
    """Turns the error rates (bricks,) of random bricks into those of designed ones.

    Returns:
        The probability of an error after each brick of each circuit, shape (circuits, bricks).
    """
    wiring = gates.wiring
    logarithms = np.pad(np.log1p(-rates / ERASING_BRICK_ERROR), (0, wiring.num_qubits))
    noise = NoiseModel.of_bricks(wiring, logarithms[None])
    noise = noise.split_among_gates(Compilation.plain(wiring.gate))
    return np.asarray(-ERASING_BRICK_ERROR * np.expm1(noise.of_uses(gates.bricks)))


@inner_kernel
def _sum_along_paths(
    singles: Integers,
    bricks: Integers,
    circuits: Integers,
    letters: Letters,
    tables: Tables,
    logarithms: Floats,
    path: Path,
    sums: Floats,
) -> None:
    """Adds to each row of `sums` the `logarithms` (sites, versions) of its string's path."""
    for row in range(len(circuits)):
        circuit, weight = circuits[row], 0
        if not row or circuit != circuits[row - 1]:
            time_stages(tables, bricks[circuit], path)
        for q in range(letters.shape[1]):
            path.letters[0, q], path.active[0, weight] = letters[row, q], q
            weight += letters[row, q] != 0
        follow(tables, singles[circuit], bricks[circuit], path, weight)
        for site in path.sites[1 : 1 + path.sites[0]]:
            for version in range(sums.shape[1]):
                sums[row, version] += path.counts[site] * logarithms[site, version]
            path.counts[site] = 0
