"""Shallow classical shadows for Cirq: many properties of a quantum state from one experiment.

Data flows one way: an ensemble draws `Settings`, `collect` or `simulate` gives a `Shadow`, and
`estimate` gives an `Estimate`.
"""

from cirq_shallow_shadows._base._limits import TooLargeError
from cirq_shallow_shadows._base._version import __version__ as __version__
from cirq_shallow_shadows._base._warnings import UnreliableEstimateWarning
from cirq_shallow_shadows._stored_types import JSON_RESOLVER
from cirq_shallow_shadows.bounds._analytic import analytic_norm_bound
from cirq_shallow_shadows.bounds._norm_bounds import NormBounds
from cirq_shallow_shadows.bounds._norms import squared_shadow_norm, variance
from cirq_shallow_shadows.calibration._calibration import CalibratedChannel, calibrate
from cirq_shallow_shadows.channel._channel import InverseChannel, MeasurementChannel
from cirq_shallow_shadows.channel._noise import PauliNoise
from cirq_shallow_shadows.collection._collect import collect, collect_async, collect_sweep
from cirq_shallow_shadows.collection._run import CollectionError
from cirq_shallow_shadows.designs._design import design
from cirq_shallow_shadows.devices._experiment import Experiment, compile_experiment
from cirq_shallow_shadows.devices._target import Target
from cirq_shallow_shadows.ensembles._brickwork import Brickwork
from cirq_shallow_shadows.ensembles._ensemble import Ensemble, Settings
from cirq_shallow_shadows.ensembles._global import GlobalClifford
from cirq_shallow_shadows.ensembles._layered import LayeredEnsemble
from cirq_shallow_shadows.entanglement._moments import trace_moment
from cirq_shallow_shadows.entanglement._overlap import cross_fidelity, overlap
from cirq_shallow_shadows.entanglement._purity import mutual_information, purity, renyi_entropy
from cirq_shallow_shadows.entanglement._reduced_states import density_matrix
from cirq_shallow_shadows.estimators._estimation import (
    estimate,
    estimate_many,
    fidelity,
    snapshot_values,
)
from cirq_shallow_shadows.observables._hermitian import Hermitian
from cirq_shallow_shadows.observables._projector import Projector
from cirq_shallow_shadows.planning._comparison import compare, recommend
from cirq_shallow_shadows.planning._plan import Plan, plan
from cirq_shallow_shadows.plotting._chip import plot_placement
from cirq_shallow_shadows.plotting._curves import (
    plot_convergence,
    plot_estimates,
    plot_inverse,
    plot_sample_cost,
)
from cirq_shallow_shadows.sampling._sampler import ShadowSampler
from cirq_shallow_shadows.shadows._shadow import Shadow
from cirq_shallow_shadows.simulation._simulate import simulate
from cirq_shallow_shadows.uncertainty._estimate import Estimate, covariance
from cirq_shallow_shadows.uncertainty._jackknife import jackknife

__all__ = [
    "JSON_RESOLVER",
    "Brickwork",
    "CalibratedChannel",
    "CollectionError",
    "Ensemble",
    "Estimate",
    "Experiment",
    "GlobalClifford",
    "Hermitian",
    "InverseChannel",
    "LayeredEnsemble",
    "MeasurementChannel",
    "NormBounds",
    "PauliNoise",
    "Plan",
    "Projector",
    "Settings",
    "Shadow",
    "ShadowSampler",
    "Target",
    "TooLargeError",
    "UnreliableEstimateWarning",
    "analytic_norm_bound",
    "calibrate",
    "collect",
    "collect_async",
    "collect_sweep",
    "compare",
    "compile_experiment",
    "covariance",
    "cross_fidelity",
    "density_matrix",
    "design",
    "estimate",
    "estimate_many",
    "fidelity",
    "jackknife",
    "mutual_information",
    "overlap",
    "plan",
    "plot_convergence",
    "plot_estimates",
    "plot_inverse",
    "plot_placement",
    "plot_sample_cost",
    "purity",
    "recommend",
    "renyi_entropy",
    "simulate",
    "snapshot_values",
    "squared_shadow_norm",
    "trace_moment",
    "variance",
]
