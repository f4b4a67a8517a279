"""Testing the local model where an estimate will lean on it.

The model is fitted mostly to small probes, and noise that is not local makes it wrong on large
ones by far more than its statistical error. So each support that it serves is probed anew, with the
largest string that each circuit measured inside that support. The relative residuals are fitted by
a line in the length of the path, and the line is read at the length of the strings to be served:

    score/m - 1 |             . x   <- the model's error
                |        . ·
              0 +---:-·:·:·-----+--> sites on the path
                     probes   served

A model of whole bricks cannot tell whether a string enters one on one qubit or on two, but the
gates that ran can. So there, in shallow circuits, the line also runs in the string's weight.
Elsewhere its slope would add only noise, and it is used only if it refutes the model.
"""

import math
from typing import NamedTuple

import numpy as np

from cirq_shallow_shadows._base._arrays import Floats, Integers, Mask
from cirq_shallow_shadows.calibration._noise_fit import Model, excess_squares, variances_of
from cirq_shallow_shadows.calibration._probe_kernel import GENERATORS, LARGEST, NEIGHBOURS
from cirq_shallow_shadows.calibration._probes import AsRun, Probes, find_probes
from cirq_shallow_shadows.calibration._replicates import (
    FEWEST_CIRCUITS_WITH_A_VARIANCE,
    NUM_REPLICATES,
    groups_of,
    shifts_of,
)
from cirq_shallow_shadows.channel._sites import Kind
from cirq_shallow_shadows.uncertainty._calibration_error import model_errors

# A sum may have thousands of strings, so each is first checked on this many circuits, in a few ms.
_SAMPLED_CIRCUITS = 2**12
# Circuits times qubits in one check, whose probes then take a few hundred megabytes.
_MOST_QUBITS_SEARCHED = 2**23
# Probes on some of a support say nothing of the rest, so each qubit needs a few.
_FEWEST_PROBES_ON_A_QUBIT = 3
# Chance gives a residual of this many standard errors once in 2,000 checks.
_REFUTING_SIGMAS = 4
# A random Pauli string is present on this share of its region.
_TYPICAL_DENSITY = 3 / 4
# The least uncertainty of the line's slope, for each site, where the model shows no noise at all.
_LEAST_SLOPE_WIDTH = 1e-3
# Up to this depth the line always runs in the weight too.
_DEEPEST_WITH_WEIGHTS = 2
# The square of an m of e to this power is still a float.
_LOWEST_EXPONENT = -100
# Scores are erratic if they scatter by this share of m, at this many standard errors.
_ERRATIC_SCATTER, _ERRATIC_SIGMAS = 0.5, 5


class Residuals(NamedTuple):
    """By what share the true damping exceeds the model's, on each of some supports.

    Attributes:
        values: What the probes show, shape (supports,).
        shifts: How far each replicate moves that, shape (replicates, supports).
        unresolved: What the probes are too few or too alike to show, as one sigma.
    """

    values: Floats
    shifts: Floats
    unresolved: Floats

    @classmethod
    def zeros(cls, count: int) -> "Residuals":
        return cls(np.zeros(count), np.zeros((NUM_REPLICATES, count)), np.zeros(count))

    @property
    def errors(self) -> Floats:
        """The model's relative error on each support, as one sigma."""
        return model_errors(np.vstack(self))

    @property
    def is_significant(self) -> Mask:
        """Where the probes contradict the model beyond chance."""
        return np.asarray(np.abs(self.values) > _REFUTING_SIGMAS * self.shifts.std(axis=0))


class Diagnostics(NamedTuple):
    """What the probes say of the model on one support.

    Attributes:
        residuals: For that support alone.
        statistical_error: The relative standard deviation of the replicates' dampings.
        is_erratic: Whether the probes' scores have little to do with their paths.
    """

    residuals: Residuals
    statistical_error: float
    is_erratic: bool


def check_model(
    data: AsRun,
    model: Model,
    positions: Integers,
    *,
    is_region: bool,
    enough: float,
) -> Diagnostics | None:
    """Tests a model on a support, or returns None if the circuits hardly probed some part of it.

    Args:
        data: The shots that the model was fitted to.
        model: The fit.
        positions: The support, sorted.
        is_region: Whether the typical strings inside the support will be served, as for a
            fidelity, and not the one that fills it.
        enough: A string's check ends early if a sample of the circuits leaves a smaller error.
    """
    choice, weight = LARGEST, float(len(positions))
    counts = [min(len(data.bits), _MOST_QUBITS_SEARCHED / len(positions))]
    if is_region:
        choice, weight = GENERATORS | NEIGHBOURS | LARGEST, max(1, _TYPICAL_DENSITY * weight)
    elif counts[0] > 2 * _SAMPLED_CIRCUITS:
        counts.insert(0, _SAMPLED_CIRCUITS)
    wiring, diagnostics = data.sites.wiring, None
    is_shallow = (
        not (wiring.is_global or data.sites.has_gates) and wiring.depth <= _DEEPEST_WITH_WEIGHTS
    )
    for count in counts:
        circuits = np.arange(0, len(data.bits), math.ceil(len(data.bits) / count))
        probes = find_probes(data, circuits, np.full(len(circuits), choice), positions)
        is_covered = probes.presence[positions].min() >= _FEWEST_PROBES_ON_A_QUBIT
        if probes.num_circuits >= FEWEST_CIRCUITS_WITH_A_VARIANCE and is_covered:
            groups = groups_of(probes.circuits, len(data.bits))
            diagnostics = _diagnostics(probes, groups, model, weight, is_shallow=is_shallow)
            if diagnostics.residuals.errors[0] < enough:
                break
    return diagnostics


def _length_at(probes: Probes, lengths: Floats, weight: float) -> float:
    """Returns the mean length of the paths of strings of some weight, from the largest probes.

    Small ones would mislead, since in a deep circuit the length soon stops growing with the weight.
    """
    is_large = probes.weights >= np.quantile(probes.weights, 0.99) / 2
    weights, lengths = probes.weights[is_large], lengths[is_large]
    offsets = weights - weights.mean()
    # Where the weights hardly differ, this ridge makes the length proportional to the weight.
    ridge = 0.1
    slope = (offsets @ lengths / len(lengths) + ridge * lengths.mean() / weights.mean()) / (
        offsets.var() + ridge
    )
    return float(lengths.mean() + max(0, slope) * (weight - weights.mean()))


def _diagnostics(
    probes: Probes, groups: Integers, model: Model, weight: float, *, is_shallow: bool
) -> Diagnostics:
    """Reads the probes' residuals at the size that is served, as the module's diagram shows.

    Args:
        probes: Strings inside the support.
        groups: The replicate's group of each probe's circuit.
        model: The fit.
        weight: The weight of the strings that will be served.
        is_shallow: Whether the line always runs in the weight too.
    """
    logarithms, shifts = model.logarithms[0], model.logarithms[1:] - model.logarithms[0]
    # A path's length counts its two-qubit sites and its readouts, which come first.
    lengths = probes.along_paths(
        1.0 * (np.arange(len(logarithms)) < model.sites[Kind.READOUT].stop)
    )
    exponents, length = probes.along_paths(logarithms), _length_at(probes, lengths, weight)
    dampings = np.exp(np.maximum(exponents, _LOWEST_EXPONENT))
    weights = dampings / variances_of(probes, dampings)

    def moves(coefficients: Floats) -> Floats:
        """Returns how far each replicate moves Σ coefficient · m."""
        (slopes,) = probes.onto_sites(coefficients * dampings, 0 * groups, (1, len(logarithms)))
        return np.asarray(shifts @ slopes)

    def trend(sizes: list[Floats | Integers], served: list[float]) -> Residuals:
        """Returns the residual at the served sizes, by a linear fit in the probes' sizes."""
        table = np.stack(sizes, axis=1, dtype=float)
        # Unless the probes say otherwise, all that the model adds for a further site is uncertain.
        widths = abs(exponents.sum()) / table.sum(axis=0) + _LEAST_SLOPE_WIDTH
        relative, unresolved = _extrapolation(table - served, weights * dampings, widths)
        coefficients = relative / dampings
        parts = coefficients * (probes.scores - dampings)
        # The fit has seen the same circuits, so a replicate moves both sides of the residual.
        sums = np.bincount(groups, parts, NUM_REPLICATES).astype(float)
        moved = shifts_of(sums) - moves(coefficients)
        return Residuals(parts.sum(keepdims=True), moved[:, None], np.array([unresolved]))

    residuals = trend([lengths, probes.weights], [length, weight])
    if not is_shallow and not residuals.is_significant[0]:
        residuals = trend([lengths], [length])
    error_per_site = moves(np.ones(len(groups))).std() / (dampings @ lengths)
    return Diagnostics(residuals, float(error_per_site * length), _is_erratic(probes, dampings))


def _extrapolation(offsets: Floats, information: Floats, widths: Floats) -> tuple[Floats, float]:
    """Prepares a fit of values by a + offsets · b, with a prior on b, to find the intercept a.

    Args:
        offsets: Shape (probes, slopes).
        information: The inverse variance of each value.
        widths: The prior's standard deviation of each slope.

    Returns:
        The coefficients c for which a = Σ c · value, and the error in a that the prior leaves.
    """
    centre = np.average(offsets, axis=0, weights=information)
    centred = offsets - centre
    curvature = centred.T * information @ centred + np.diag(widths**-2)
    reach = np.linalg.solve(curvature, -centre)
    coefficients = information * (1 / information.sum() + centred @ reach)
    return coefficients, float(np.linalg.norm(reach / widths))


def _is_erratic(probes: Probes, dampings: Floats) -> bool:
    if probes.repetitions == 1:
        return False
    excess = excess_squares(probes, dampings)
    beyond = excess.sum() - _ERRATIC_SCATTER**2 * dampings @ dampings
    return bool(beyond > _ERRATIC_SIGMAS * np.linalg.norm(excess - excess.mean()))
