"""Fitting a local noise model to the damping that a zero-state shadow shows on small supports."""

import dataclasses
import itertools

import networkx as nx
import numpy as np
import scipy.linalg
import scipy.special

from cirq_shallow_shadows._base._arrays import Array, distinct_rows
from cirq_shallow_shadows.calibration._direct import Observed
from cirq_shallow_shadows.calibration._replicates import NUM_REPLICATES
from cirq_shallow_shadows.cliffords._paulis import Z
from cirq_shallow_shadows.ensembles._ensemble import Ensemble, wiring_of
from cirq_shallow_shadows.walks._light_cone import light_cones
from cirq_shallow_shadows.walks._spectrum import Spectrum

FEWEST_HITS = 5
# How far the logarithm of a brick's or a readout's damping is expected to lie from the others'.
_BRICK_SPREAD, _READOUT_SPREAD = 0.05, 0.5
_ITERATIONS = 12
_LOWEST = -7.0


def probe_supports(ensemble: Ensemble) -> Array:
    """Returns small supports whose light cones overlap in many ways. Single qubits come first."""
    size = len(ensemble.qubits)
    graph = nx.Graph(wiring_of(ensemble).pairs.tolist() or list(itertools.pairwise(range(size))))
    graph.add_nodes_from(range(size))
    is_thin = max(degree for _, degree in graph.degree) <= 2
    sets = [list(edge) for edge in graph.edges]
    for node in range(size):
        near = list(nx.single_source_shortest_path_length(graph, node, 4 if is_thin else 2))
        sets += [[node, other] for other in (near[1:] if is_thin else near[-1:])]
        sets += [near[:count] for count in ((3, 4, 5, 6, 8) if is_thin else (4,))]
    supports = np.zeros((len(sets) + 1, size), np.uint8)
    for row, positions in zip(supports, sets):
        row[positions] = Z
    larger = distinct_rows(supports)[0]
    return np.concatenate([Z * np.eye(size, dtype=np.uint8), larger[(larger != 0).sum(axis=1) > 1]])


@dataclasses.dataclass(frozen=True, eq=False)
class Model:
    """A damping for each brick and then each readout, as logarithms.

    Attributes:
        logarithms: The fit, and then its replicates. Shape (1 + replicates, bricks + qubits).
        chi_squared: The mean squared residual, in standard errors.
        misfit: The root mean square of the residuals, beyond what their errors explain.
        is_poor: Whether the misfit is both beyond chance and large enough to matter.
    """

    logarithms: Array
    chi_squared: float
    misfit: float
    is_poor: bool


def _variances(observed: Observed, dampings: Array) -> Array:
    """Returns the variances that the model expects of the observed means.

    Their own error bars would not do as weights: a mean that chance made high has a small one.
    """
    excess = (
        np.mean(observed.shifts**2, axis=0) - (1 - observed.means**2) / observed.shots
    ) @ observed.hits
    between_circuits = max(0, excess) / (np.square(1 - observed.means).sum() + 1e-3)
    binomial = (np.maximum(1 - dampings**2, 0) + 4 / observed.shots) / observed.shots
    return np.asarray(binomial + min(between_circuits, 10) * (1 - dampings) ** 2 / observed.hits)


def fit_model(ensemble: Ensemble, supports: Array, observed: Observed) -> Model:
    """Fits by weighted least squares, with a weak prior for what the supports cannot tell apart."""
    sizes = wiring_of(ensemble).num_bricks, len(ensemble.qubits)
    chances = Spectrum(wiring_of(ensemble)).eigenvalues(supports)
    reached = np.concatenate(light_cones(wiring_of(ensemble), supports), axis=1)

    def dampings(logarithms: Array, rows: Array | slice = slice(None)) -> Array:
        spectrum = Spectrum.damped(wiring_of(ensemble), np.exp(logarithms))
        return np.asarray(spectrum.eigenvalues(supports[rows]) / chances[rows])

    def exposures(logarithms: Array) -> Array:
        """The chance that a measured support meets each error. Damping is linear in each."""
        result, base = np.zeros(reached.shape), dampings(logarithms)
        for k, rows in enumerate(reached.T):
            if rows.any():
                halved = logarithms - np.log(2) * (np.arange(len(logarithms)) == k)
                result[rows, k] = 2 * (1 - dampings(halved, rows) / base[rows])
        return result

    spreads = (_BRICK_SPREAD, _READOUT_SPREAD)
    prior = scipy.linalg.block_diag(*(s**2 * np.eye(n) + 1 for s, n in zip(spreads, sizes)))
    precision = np.linalg.inv(prior)
    logarithms = np.zeros(sum(sizes))
    exposed, is_refreshed = exposures(logarithms), False
    for iteration in range(_ITERATIONS):
        model = dampings(logarithms)
        weights = 1 / _variances(observed, model if iteration else observed.means.mean())
        if iteration >= 2 and not is_refreshed and logarithms.min() < -0.3:
            exposed, is_refreshed = exposures(logarithms), True
        slopes = model[:, None] * exposed
        curvature = slopes.T * weights @ slopes + precision
        force = slopes.T @ (weights * (observed.means - model)) - precision @ logarithms
        step = np.linalg.solve(curvature, force)
        logarithms = np.maximum(logarithms + step / max(1, np.abs(step).max()), _LOWEST)
        if iteration and np.abs(exposed @ step).max() < 1e-5:
            break
    # What the supports cannot tell apart is uncertain by about the size of the errors themselves.
    draws = np.random.default_rng(0).normal(size=(len(prior), NUM_REPLICATES))
    draws *= np.minimum(0.01 + np.abs(logarithms), 0.2)[:, None]
    forces = slopes.T * weights @ observed.shifts.T + precision @ draws
    shifts = np.clip(np.linalg.solve(curvature, forces).T, -3, 3)
    squares = np.square(observed.means - dampings(logarithms))
    fitted = np.trace(np.linalg.solve(curvature, curvature - precision))
    degrees = max(1, len(squares) - fitted)
    chi_squared = float(weights @ squares / degrees)
    misfit = float(np.sqrt(max(0, np.average(squares - 1 / weights, weights=observed.hits))))
    # The residuals are correlated, which widens χ² as if they were about half as many.
    is_poor = scipy.special.chdtrc(degrees / 2, chi_squared * degrees / 2) < 1e-4 and misfit > 0.02
    versions = logarithms + np.vstack([np.zeros(len(prior)), shifts])
    return Model(versions, chi_squared, misfit, bool(is_poor))
