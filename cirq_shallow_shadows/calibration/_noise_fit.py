"""Fitting the local noise model to the probes of a zero-state shadow.

The model has a damping exp(θ) for each site (Hu et al., arXiv:2402.17911), and expects of a probe
the product m of those along its path. It is fitted by weighted least squares, in Gauss-Newton
steps. No eigenvalue enters, so it works on any geometry and at any depth.

Probes may pin only sums of θ. So each θ is the mean of its *kind* of site (inner bricks, last
bricks, readouts) plus a deviation of its own, and a prior keeps the deviations small where the data
is silent. The replicates draw from that prior, so they claim no more than the data determines.
"""

import dataclasses
import math
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse
import scipy.sparse.linalg
import scipy.special

from cirq_shallow_shadows._base._arrays import Floats, Integers
from cirq_shallow_shadows._base._limits import check_memory, check_time
from cirq_shallow_shadows.calibration._probes import Probes, all_probes
from cirq_shallow_shadows.calibration._replicates import NUM_REPLICATES, groups_of, shifts_of
from cirq_shallow_shadows.ensembles._ensemble import wiring_of
from cirq_shallow_shadows.shadows._shadow import Shadow
from cirq_shallow_shadows.uncertainty._statistics import flipped_shot

_NUM_KINDS = 3
# The prior's width (standard deviation) for a kind's mean θ, far above the errors of a usable chip.
_KIND_WIDTH = 0.2
# Sites may differ by this much even where their mean is 0: about the error of a very good gate.
_LEAST_SITE_WIDTH = 0.002
# The curvature is summed over a sample of the probes, so many for each site or in all, and is then
# good to a few per cent. It steers the steps and scales the replicates, but does not move the fit.
_SAMPLED_PROBES_PER_SITE, _FEWEST_SAMPLED_PROBES = 64, 2**16
# It is summed again once a probe's log m has moved this far, which changes its part by a third.
_STALE_CURVATURE = 0.15
# A step lowers log m by at most 1, so this many reach any damping that data can show.
_MOST_STEPS = 12
# The fit ends with a step below this share of a standard error, in the mean over the sites.
_LAST_STEP = 0.1
# A site that erases the signal has no finite θ, and its replicates no finite shift.
_LOWEST_LOGARITHM, _LARGEST_SHIFT = -7.0, 3.0
# Beyond this m the weights stop growing, since data without errors would have infinite ones.
_HIGHEST_WEIGHTED_DAMPING = 0.99
# χ² pools probes by their first qubit and their weight, with all from this weight up together.
_POOLED_WEIGHTS = 8
# The mean of fewer shots is too far from normal to enter χ².
_FEWEST_POOLED_SHOTS = 30
# A fit is poor if its χ² has a p-value below this, and its misfit is above a usual error bar.
_POOR_P_VALUE, _POOR_MISFIT = 1e-4, 0.02


@dataclasses.dataclass(frozen=True, eq=False)
class Model:
    """A damping for each site. Files store these fields.

    Attributes:
        logarithms: θ of the fit, and then of its replicates. Shape (1 + replicates, sites).
        chi_squared: The mean squared residual, in standard errors.
        misfit: The root mean square of the residuals, beyond what their errors explain.
        is_poor: Whether the misfit is both beyond chance and large enough to matter.
    """

    logarithms: Floats
    chi_squared: float
    misfit: float
    is_poor: bool


def fit_model(shadow: Shadow, *, exposures: Integers | None = None) -> Model:
    """Fits the model to a shadow of the zero state. `exposures` is as for `find_probes`."""
    return fit_to_probes(shadow, all_probes(shadow, exposures))


def fit_to_probes(shadow: Shadow, probes: Probes) -> Model:
    """Fits the model to the probes of a shadow, of which there must be some."""
    problem = _Problem(shadow, probes)
    solution = problem.solve()
    shifts = problem.replicate(solution)
    logarithms = np.maximum(problem.to_sites @ solution.unknowns, _LOWEST_LOGARITHM)
    versions = logarithms + np.vstack([np.zeros(len(logarithms)), shifts])
    if wiring_of(shadow.ensemble).is_global:  # Its channel knows readout noise alone.
        versions[:, : -len(shadow.ensemble.qubits)] = 0
    dampings = np.exp(probes.along_paths(logarithms))
    # In the order of a file's array, so that a loaded calibration gives the very same numbers.
    return Model(np.ascontiguousarray(versions), *_quality(probes, dampings, len(logarithms)))


def variances_of(probes: Probes, dampings: Floats) -> Floats:
    """Returns the variance of each probe's score, given the damping m that is expected of it.

    A score's own error bar would not do as a weight: one that chance made high has a small one.
    Beside shot noise there is a scatter between circuits, as from errors that depend on the gates.
    It is taken to grow as m²(1 - m), with the factor that the residuals show.
    """
    shots, capped = probes.repetitions, np.minimum(dampings, _HIGHEST_WEIGHTED_DAMPING)
    variances = (1 - capped**2) / shots
    if shots > 1:
        shape = capped**2 * (1 - capped)
        excess = excess_squares(probes, dampings).sum()
        variances += shape * np.clip(excess, 0, shape.sum()) / max(shape.sum(), 1e-300)
    return np.asarray(variances)


def excess_squares(probes: Probes, dampings: Floats) -> Floats:
    """Returns each squared residual less its expected shot noise. It needs two shots or more."""
    noise = (1 - probes.scores**2) / (probes.repetitions - 1)
    return np.asarray(np.square(probes.scores - dampings) - noise)


class _Solution(NamedTuple):
    """Where the steps ended.

    Attributes:
        unknowns: Each site's deviation, and then each kind's mean.
        widths: The prior's standard deviation of each unknown.
        factors: The LU factors of the curvature, the prior's included.
        gradients: Each group's part of Σ weight · m · (score - m), over the probes that meet each
            site. Shape (replicates, sites).
    """

    unknowns: Floats
    widths: Floats
    factors: Any
    gradients: Floats


class _Problem:
    """Minimises Σ weight · (score - m)² + Σ (unknown / width)².

    Attributes:
        to_sites: The sparse matrix that takes the unknowns to θ.
    """

    def __init__(self, shadow: Shadow, probes: Probes) -> None:
        wiring = wiring_of(shadow.ensemble)
        self._probes, self._groups = probes, groups_of(probes.circuits, len(shadow))
        self._kinds = np.concatenate([wiring.is_last, np.full(wiring.num_qubits, 2)])
        size, members = len(self._kinds), np.eye(_NUM_KINDS)[self._kinds]
        self.to_sites = scipy.sparse.hstack([scipy.sparse.eye_array(size), members], "csr")
        wanted = max(_SAMPLED_PROBES_PER_SITE * size, _FEWEST_SAMPLED_PROBES)
        self._stride = max(1, len(probes.scores) // wanted)
        self._sample = probes.every(self._stride)
        self._paths = self._sample.path_matrix(size)
        self._means = _fit_kinds(self._sample, self._paths @ members, self._stride)
        # Weights that followed each site's own θ would follow its noise, and bias it.
        dampings = np.exp(probes.along_paths(self._means[self._kinds]))
        self._weights = 1 / variances_of(probes, dampings)

    def solve(self) -> _Solution:
        """Takes steps from the point where all sites of a kind are alike."""
        probes, size = self._probes, len(self._kinds)
        unknowns = np.concatenate([np.zeros(size), self._means])
        summed_at = np.full(len(self._sample.scores), np.inf)
        for _ in range(_MOST_STEPS):
            exponents = probes.along_paths(self.to_sites @ unknowns)
            sampled, dampings = exponents[:: self._stride], np.exp(exponents)
            if np.abs(sampled - summed_at).max() > _STALE_CURVATURE:
                curvature, summed_at = self._curvature(np.exp(sampled)), sampled
            widths = self._widths(unknowns)
            factors = _factorised(curvature + scipy.sparse.diags_array(widths**-2))
            forces = self._weights * dampings * (probes.scores - dampings)
            gradients = probes.onto_sites(forces, self._groups, (NUM_REPLICATES, size))
            force = self.to_sites.T @ gradients.sum(axis=0) - unknowns / widths**2
            step = factors.solve(force)
            largest = np.abs(self._paths @ (self.to_sites @ step)).max()
            unknowns = unknowns + step / max(1, largest)
            if step @ force < _LAST_STEP**2 * size and largest < _STALE_CURVATURE:
                break
        return _Solution(unknowns, widths, factors, gradients)

    def replicate(self, solution: _Solution) -> Floats:
        """Returns the replicates' shifts of θ, shape (replicates, sites).

        A shift is the fit's linear response to one group's gradients, and to a draw from the prior.
        """
        probes, size = self._probes, len(self._kinds)
        random = np.random.default_rng(0)
        draws = random.choice([-1, 1], (size + _NUM_KINDS, NUM_REPLICATES))
        forces = draws / solution.widths[:, None]
        from_prior = solution.factors.solve(forces)
        # The unknowns that the data fixes: all, less the trace of the prior's share of the
        # curvature, by Hutchinson's estimate.
        num_fitted = len(draws) - float((from_prior * forces).sum(axis=0).mean())
        # A fit shrinks its own residuals. About half of the probes are independent.
        absorbed = np.clip(2 * num_fitted / len(probes.scores), 0, 3 / 4)
        gradients = shifts_of(solution.gradients) / math.sqrt(1 - absorbed)
        # Shots that all agree do not show a variance of zero, so flip a shot for each qubit.
        rows = random.permutation(len(self._sample.scores))[: self._sample.presence.size]
        sizes = self._weights[self._stride * rows] * np.abs(self._sample.scores[rows])
        signs = random.choice([-1, 1], (NUM_REPLICATES, len(rows)))
        gradients += signs * flipped_shot(sizes, probes.repetitions) @ self._paths[rows]
        shifts = self.to_sites @ (
            solution.factors.solve(self.to_sites.T @ gradients.T) + from_prior
        )
        return np.asarray(np.clip(shifts.T, -_LARGEST_SHIFT, _LARGEST_SHIFT))

    def _widths(self, unknowns: Floats) -> Floats:
        """Returns the prior's widths: sites differ by about the mean of their kind.

        A site's own deviation widens its prior, which gives the prior the heavy tails of
        Student's t. So one bad coupler is not pulled towards the others.
        """
        deviations, means = np.split(unknowns, [len(self._kinds)])
        own = np.sqrt(_LEAST_SITE_WIDTH**2 + means[self._kinds] ** 2 + deviations**2)
        return np.concatenate([own, np.full(_NUM_KINDS, _KIND_WIDTH)])

    def _curvature(self, dampings: Floats) -> Any:
        """Returns Σ weight · (∂m/∂unknowns)(∂m/∂unknowns)ᵀ, from the m of the sampled probes."""
        weights = self._stride * self._weights[:: self._stride] * dampings**2
        size = len(self._kinds)
        # Dense products are about 60 times as fast for each entry, so they win from size/8 sites.
        is_long = self._sample.lengths > size / 8
        short = self._paths[~is_long]
        gram = short.T @ (short * weights[~is_long, None])
        if is_long.any():
            _check_dense_fit(int(is_long.sum()), size)
            long = self._paths[is_long].toarray()
            gram = gram + scipy.sparse.csc_array(long.T * weights[is_long] @ long)
        return self.to_sites.T @ gram @ self.to_sites


def _check_dense_fit(num_probes: int, num_sites: int) -> None:
    """Refuses a fit whose long paths tie too many sites together."""
    job, way_out = "The calibration's fit", "Calibrate fewer qubits at once, or at a lower depth."
    check_memory(16 * num_sites * (num_probes + 4 * num_sites), job, way_out)
    # The sparse factorisation does about 2e9 operations a second, and a dense product 2e10.
    check_time(_MOST_STEPS * num_sites**2 * (num_sites / 3e9 + num_probes / 1e10), job, way_out)


def _factorised(matrix: Any) -> Any:
    """Factorises a positive matrix, which is banded where paths are short."""
    return scipy.sparse.linalg.splu(
        matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}
    )


def _fit_kinds(sample: Probes, counts: Floats, stride: int) -> Floats:
    """Fits one θ for each kind, given how many sites of it each probe meets (probes, kinds)."""
    means, precision = np.zeros(_NUM_KINDS), _KIND_WIDTH**-2 / stride
    expected = np.full(len(counts), max(0, sample.scores.mean()))
    for _ in range(_MOST_STEPS):
        dampings, weights = np.exp(counts @ means), 1 / variances_of(sample, expected)
        curvature = counts.T * (weights * dampings**2) @ counts + precision * np.eye(_NUM_KINDS)
        force = counts.T @ (weights * dampings * (sample.scores - dampings)) - precision * means
        step = np.linalg.solve(curvature, force)
        means += step / max(1, np.abs(counts @ step).max())
        expected = np.exp(counts @ means)
        if step @ force < _LAST_STEP**2:
            break
    return means


def _quality(probes: Probes, dampings: Floats, num_sites: int) -> tuple[float, float, bool]:
    """Returns χ², the misfit and whether the fit is poor, from pools of similar probes."""
    pools = probes.firsts * _POOLED_WEIGHTS + np.minimum(probes.weights, _POOLED_WEIGHTS) - 1
    hits = np.bincount(pools)
    kept = hits * probes.repetitions >= _FEWEST_POOLED_SHOTS
    if not kept.any():  # Then all form one pool.
        pools, hits, kept = 0 * pools, hits.sum(keepdims=True), np.array([True])
    squares = np.bincount(pools, probes.scores - dampings)[kept] ** 2
    variances = np.bincount(pools, variances_of(probes, dampings))[kept]
    # At depth 0 the fit absorbs the residuals of one pool for each qubit. With bricks it spends
    # most of its freedom on telling paths apart, and takes only the readouts' share from the pools.
    absorbed = len(probes.presence) ** 2 / num_sites
    degrees = max(len(squares) - absorbed, len(squares) / 2)
    chi_squared = float((squares / variances).sum() / degrees)
    misfit = math.sqrt(max(0, ((squares - variances) / hits[kept]).sum() / hits[kept].sum()))
    # The residuals are correlated, which widens χ² as if they were about half as many.
    p_value = scipy.special.chdtrc(degrees / 2, chi_squared * degrees / 2)
    return chi_squared, misfit, bool(p_value < _POOR_P_VALUE and misfit > _POOR_MISFIT)
