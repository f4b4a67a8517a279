"""What a fit assumes of the sites where its probes are silent.

The sites fall into *groups*, such as the readouts. Each θ is its group's mean, times the site's
published error over the group's, plus a deviation of its own that the prior keeps small.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from cirq_shallow_shadows._base._arrays import Floats, Integers
from cirq_shallow_shadows.channel._noise import ERASING_ERRORS
from cirq_shallow_shadows.channel._sites import Kind, Sites

# The prior's width (standard deviation) for a group's mean θ, far above the errors of a usable
# chip.
_WIDE = 0.2
# In shallow circuits one-qubit gates and idle steps can hardly be told from the readout. Their
# means may be off by so many times the published error of a gate, or by this much where there is
# none.
_TIMES_THE_METRIC, _WITHOUT_A_METRIC = 4, 0.02
# Sites may differ by this much even where their mean is 0: about the error of a very good gate.
_LEAST_WIDTH, _LEAST_WIDTH_ON_ONE_QUBIT = 0.002, 0.0002


class Prior(NamedTuple):
    """A prior on the *unknowns*: the deviation of each fitted site, and then each group's mean.

    Attributes:
        sites: The fitted sites, which are all but the resets.
        groups: The group of each.
        scales: The multiple of its group's mean that it is expected to have.
        floors: The least width of its deviation.
        centres: The expected mean of each group.
        group_widths: How far that may be off.
    """

    sites: Integers
    groups: Integers
    scales: Floats
    floors: Floats
    centres: Floats
    group_widths: Floats

    def to_sites(self, num_sites: int) -> Any:
        """Returns the sparse matrix that takes the unknowns to θ."""
        count = len(self.sites)
        columns = np.concatenate([np.arange(count), count + self.groups])
        entries = np.concatenate([np.ones(count), self.scales]), (np.tile(self.sites, 2), columns)
        return scipy.sparse.csr_array(entries, shape=(num_sites, count + len(self.centres)))

    def widths(self, unknowns: Floats) -> Floats:
        """Returns the standard deviation of each unknown: sites differ by about their own size.

        A site's own deviation widens its prior, which gives the prior the heavy tails of
        Student's t. So one bad coupler is not pulled towards the others.
        """
        deviations, means = np.split(unknowns, [len(self.sites)])
        sizes = means[self.groups] * np.maximum(self.scales, 1)
        own = np.sqrt(self.floors**2 + sizes**2 + deviations**2)
        return np.concatenate([own, self.group_widths])


def prior_of(sites: Sites, run: Mapping[str, Any]) -> Prior:
    """Returns the prior of some sites, given the metadata of their run."""
    wiring = sites.wiring
    if not sites.has_gates:  # The groups are inner bricks, last bricks and readouts.
        groups = np.concatenate([wiring.is_last, np.full(wiring.num_qubits, 2)])
        ones = np.ones(len(groups))
        return Prior(
            np.arange(len(groups)),
            groups,
            ones,
            _LEAST_WIDTH * ones,
            np.zeros(3),
            np.full(3, _WIDE),
        )
    kinds = Kind.TWO_QUBIT, Kind.READOUT, Kind.ONE_QUBIT, Kind.IDLE
    groups, scales, centres = np.zeros(len(sites), int), np.ones(len(sites)), np.zeros(len(kinds))
    for group, kind in enumerate(kinds):
        groups[sites[kind]] = group
        if (logarithms := published_logarithms(run, kind, len(groups[sites[kind]]))).any():
            centres[group] = logarithms.mean()
            scales[sites[kind]] = logarithms / centres[group]
    scales[sites[Kind.PAULI]] = 0  # They deviate from their coupler as far as couplers differ.
    narrow = -_TIMES_THE_METRIC * centres[2] or _WITHOUT_A_METRIC
    floors = np.where(groups < 2, _LEAST_WIDTH, _LEAST_WIDTH_ON_ONE_QUBIT)
    fitted = np.delete(np.arange(len(sites)), sites[Kind.RESET])
    parts = groups[fitted], scales[fitted], floors[fitted]
    return Prior(fitted, *parts, centres, np.array([_WIDE, _WIDE, narrow, narrow]))


def published_logarithms(run: Mapping[str, Any], kind: Kind, count: int) -> Floats:
    """Returns the θ of the errors that a run notes for the sites of one kind, or else zeros."""
    rates, name = run.get("error_rates"), kind.name.lower()
    errors = rates.get(name, ()) if isinstance(rates, Mapping) else ()
    if name not in ERASING_ERRORS or np.shape(errors) != (count,):
        return np.zeros(count)
    # A broken part's metric may say that nothing is left.
    return np.asarray(np.log1p(-np.minimum(np.divide(errors, ERASING_ERRORS[name]), 0.9)))
