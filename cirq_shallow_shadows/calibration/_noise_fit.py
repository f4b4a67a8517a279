"""Fitting the local noise model to the probes of a zero-state shadow.

The model has a damping exp(θ) for each site (Hu et al., arXiv:2402.17911), and expects of a probe
the product m of those along its path. It is fitted by weighted least squares, in Gauss-Newton
steps. No eigenvalue enters, so it works on any geometry and at any depth.

Probes may pin only sums of θ, so a `Prior` holds the rest. The replicates draw from that prior, so
they claim no more than the data determines. The resets are measured apart, and are not fitted.
"""

import dataclasses
import math
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse
import scipy.sparse.linalg
import scipy.special

from cirq_shallow_shadows._base._arrays import Floats, Integers, Mask
from cirq_shallow_shadows._base._limits import check_memory, check_time
from cirq_shallow_shadows.calibration._prior import Prior, prior_of
from cirq_shallow_shadows.calibration._probes import Probes
from cirq_shallow_shadows.calibration._replicates import NUM_REPLICATES, groups_of, shifts_of
from cirq_shallow_shadows.channel._sites import Kind, Sites
from cirq_shallow_shadows.shadows._joining import runs_of
from cirq_shallow_shadows.shadows._shadow import Shadow, data_of
from cirq_shallow_shadows.uncertainty._statistics import flipped_shot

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
    """A damping for each site. Files store these fields, and of the sites their detail.

    Attributes:
        sites: Where the noise acts.
        logarithms: θ of the fit, and then of its replicates. Shape (1 + replicates, sites).
        chi_squared: The mean squared residual, in standard errors.
        misfit: The root mean square of the residuals, beyond what their errors explain.
        is_poor: Whether the misfit is both beyond chance and large enough to matter.
        reset_allowances: How far each reset's θ may be off, all in one direction, whatever the
            amount of data. It is None if the calibration ran no circuits for the reset.
        unmeasured: The positions whose reset those circuits could not measure.
        is_lopsided: Whether they showed that a gate's noise differs forwards and backwards.
        offsets: Those of an uneven readout with no twirl, as in `_offsets`, or None. The rest of
            the model is then that of the evened shots.
        offset_errors: Their standard errors.
    """

    sites: Sites
    logarithms: Floats
    chi_squared: float
    misfit: float
    is_poor: bool
    reset_allowances: tuple[float, ...] | None = None
    unmeasured: tuple[int, ...] = ()
    is_lopsided: bool = False
    offsets: tuple[float, ...] | None = None
    offset_errors: tuple[float, ...] = ()


def fit_model(shadow: Shadow, sites: Sites, probes: Probes, resets: Floats | None = None) -> Model:
    """Fits the model to the probes of a zero-state shadow, of which there must be some.

    Args:
        shadow: The data.
        sites: Those that the probes were found with.
        probes: From `all_probes`.
        resets: Their θ and its replicates, shape (1 + replicates, qubits). By default it is 0.
    """
    known, wiring = np.zeros((1 + NUM_REPLICATES, len(sites))), sites.wiring
    known[:, sites[Kind.RESET]] = 0 if resets is None else resets
    prior = prior_of(sites, runs_of(data_of(shadow).metadata)[0])
    problem = _Problem(probes, groups_of(probes.circuits, len(shadow)), prior, known)
    solution = problem.solve()
    shifts = problem.replicate(solution)
    logarithms = np.maximum(problem.to_sites @ solution.unknowns, _LOWEST_LOGARITHM)
    versions = known + logarithms + np.vstack([np.zeros(len(logarithms)), shifts])
    if wiring.is_global:  # Its channel knows readout noise alone.
        versions[:, sites[Kind.TWO_QUBIT]] = 0
    dampings = np.exp(probes.along_paths(versions[0]))
    quality = _quality(probes, dampings, wiring.num_bricks + wiring.num_qubits)
    # In the order of a file's array, so that a loaded calibration gives the very same numbers.
    return Model(sites, np.ascontiguousarray(versions), *quality)


def strength_influences(probes: Probes, logarithms: Floats, num_circuits: int) -> Floats:
    """Returns each circuit's influence value on a fit of one factor that multiplies all θ."""
    exponents = probes.along_paths(logarithms)
    dampings = np.exp(exponents)
    slopes = dampings * exponents
    weighted = slopes / variances_of(probes, dampings)
    sums = np.bincount(probes.circuits, weighted * (probes.scores - dampings), num_circuits)
    return np.asarray(sums / (weighted @ slopes or 1))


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
        unknowns: Those of the `Prior`.
        widths: The prior's standard deviation of each unknown.
        gram: The curvature of the probes' part, by the θ of all sites.
        factors: The LU factors of the curvature, the prior's included.
        gradients: Each group's part of Σ weight · m · (score - m), over the probes that meet each
            site. Shape (replicates, sites).
    """

    unknowns: Floats
    widths: Floats
    gram: Any
    factors: Any
    gradients: Floats


class _Problem:
    """Minimises Σ weight · (score - m)² + Σ ((unknown - its centre) / width)².

    Args:
        probes: The data.
        groups: The replicate's group of each probe.
        prior: On the unknowns.
        known: The θ that are not fitted, with their replicates. Shape (1 + replicates, sites).

    Attributes:
        to_sites: The sparse matrix that takes the unknowns to the other θ.
    """

    def __init__(self, probes: Probes, groups: Integers, prior: Prior, known: Floats) -> None:
        self._probes, self._groups, self._prior, self._known = probes, groups, prior, known
        self.to_sites = prior.to_sites(known.shape[1])
        self._stride = max(1, len(probes.scores) // _sample_size(len(prior.sites)))
        self._sample = probes.every(self._stride)
        self._paths = self._sample.path_matrix(known.shape[1])
        members = self.to_sites[:, len(prior.sites) :].toarray()
        self._means = self._fit_means(self._paths @ members)
        # Weights that followed each site's own θ would follow its noise, and bias it.
        dampings = np.exp(probes.along_paths(known[0] + members @ self._means))
        self._weights = 1 / variances_of(probes, dampings)

    def _fit_means(self, counts: Floats) -> Floats:
        """Fits each group's mean alone, given how much of it each sampled probe meets."""
        sample, centres, known = self._sample, self._prior.centres, self._paths @ self._known[0]
        means, precisions = centres.copy(), self._prior.group_widths**-2 / self._stride
        expected = np.full(len(counts), max(0, sample.scores.mean()))
        for _ in range(_MOST_STEPS):
            dampings, weights = np.exp(known + counts @ means), 1 / variances_of(sample, expected)
            curvature = counts.T * (weights * dampings**2) @ counts + np.diag(precisions)
            force = counts.T @ (weights * dampings * (sample.scores - dampings))
            force -= precisions * (means - centres)
            step = np.linalg.solve(curvature, force)
            means += step / max(1, np.abs(counts @ step).max())
            expected = np.exp(known + counts @ means)
            if step @ force < _LAST_STEP**2:
                break
        return means

    def solve(self) -> _Solution:
        """Takes steps from the point where all sites are as the prior expects of their group."""
        probes, size = self._probes, len(self._prior.sites)
        unknowns, centres = (np.pad(m, (size, 0)) for m in (self._means, self._prior.centres))
        summed_at = np.full(len(self._sample.scores), np.inf)
        for _ in range(_MOST_STEPS):
            exponents = probes.along_paths(self._known[0] + self.to_sites @ unknowns)
            sampled, dampings = exponents[:: self._stride], np.exp(exponents)
            if np.abs(sampled - summed_at).max() > _STALE_CURVATURE:
                gram, summed_at = self._gram(np.exp(sampled)), sampled
                curvature = self.to_sites.T @ gram @ self.to_sites
            widths = self._prior.widths(unknowns)
            factors = _factorised(curvature + scipy.sparse.diags_array(widths**-2))
            forces = self._weights * dampings * (probes.scores - dampings)
            gradients = probes.onto_sites(forces, self._groups, self._known[1:].shape)
            force = self.to_sites.T @ gradients.sum(axis=0) - (unknowns - centres) / widths**2
            step = factors.solve(force)
            largest = np.abs(self._paths @ (self.to_sites @ step)).max()
            unknowns = unknowns + step / max(1, largest)
            if step @ force < _LAST_STEP**2 * size and largest < _STALE_CURVATURE:
                break
        return _Solution(unknowns, widths, gram, factors, gradients)

    def replicate(self, solution: _Solution) -> Floats:
        """Returns the replicates' shifts of θ, shape (replicates, sites).

        A shift is the fit's linear response to one group's gradients, to a draw from the prior, and
        to a replicate of the known θ.
        """
        probes, random = self._probes, np.random.default_rng(0)
        draws = random.choice([-1, 1], (len(solution.unknowns), NUM_REPLICATES))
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
        gradients -= (self._known[1:] - self._known[0]) @ solution.gram
        shifts = self.to_sites @ (
            solution.factors.solve(self.to_sites.T @ gradients.T) + from_prior
        )
        return np.asarray(np.clip(shifts.T, -_LARGEST_SHIFT, _LARGEST_SHIFT))

    def _gram(self, dampings: Floats) -> Any:
        """Returns Σ weight · (∂m/∂θ)(∂m/∂θ)ᵀ, from the m of the sampled probes."""
        weights = self._stride * self._weights[:: self._stride] * dampings**2
        is_long = _is_long(self._sample, self._paths.shape[1])
        short = self._paths[~is_long]
        gram = short.T @ (short * weights[~is_long, None])
        if is_long.any():
            _check_dense_fit(int(is_long.sum()), self._paths.shape[1])
            long = self._paths[is_long].toarray()
            gram = gram + scipy.sparse.csc_array(long.T * weights[is_long] @ long)
        return gram


def _is_long(probes: Probes, num_sites: int) -> Mask:
    """Dense products are about 60 times as fast for each entry, and win from size/8 sites."""
    return probes.lengths > num_sites / 8


def _sample_size(num_sites: int) -> int:
    """Returns the least number of probes that the curvature is summed over, given enough."""
    return max(_SAMPLED_PROBES_PER_SITE * num_sites, _FEWEST_SAMPLED_PROBES)


def check_fit(sample: Probes, growth: float, num_sites: int) -> None:
    """Raises what a fit would, given a sample of its probes and how many times as many it has."""
    most = 2 * _sample_size(num_sites)
    if (is_long := _is_long(sample, num_sites)).any():
        _check_dense_fit(int(is_long.mean() * min(growth * len(is_long), most)), num_sites)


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
