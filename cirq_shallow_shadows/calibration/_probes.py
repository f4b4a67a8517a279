"""The Z-strings that the circuits of a shadow measured, with their paths and scores.

The zero state gives every Z-string the value 1, so the score of a measured one, a *probe*, shows
the damping that it met. Its *path* lists the *sites* at which noise can reach it: brick g is site
g, and the readout of position q is site bricks + q. Which probes are taken depends on the circuits
alone and never on their outcomes, so the choice biases nothing.
"""

import functools
import math
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from cirq_shallow_shadows._base._arrays import Floats, Integers, offsets_of
from cirq_shallow_shadows._base._kernel import kernel
from cirq_shallow_shadows._base._parallel import map_chunks, spans
from cirq_shallow_shadows.calibration._probe_kernel import (
    GENERATORS,
    NEIGHBOURS,
    Cone,
    Found,
    Scratch,
    Tables,
    search,
)
from cirq_shallow_shadows.cliffords import _groups
from cirq_shallow_shadows.ensembles._ensemble import gates_of, wiring_of
from cirq_shallow_shadows.ensembles._wiring import Wiring
from cirq_shallow_shadows.shadows._shadow import Shadow
from cirq_shallow_shadows.walks._light_cone import light_cones

# Circuits times sites in one chunk: some tens of milliseconds of work.
_SITES_PER_CHUNK = 2**19
# Products of generators show correlated errors, but double the work and add little precision. So
# only about this many circuits give them.
_CIRCUITS_WITH_PRODUCTS = 2**14


class Probes(NamedTuple):
    """Measured Z-strings. Each array but the last two has one entry for each.

    Attributes:
        repetitions: The shots behind each score.
        circuits: The circuit that measured it.
        firsts: The first position of its support.
        weights: The size of its support.
        lengths: The number of sites on its path.
        scores: Its mean score, from -1 to 1.
        starts: Where each path starts in `sites`.
        sites: The paths.
    """

    repetitions: int
    circuits: Integers
    firsts: Integers
    weights: Integers
    lengths: Integers
    scores: Floats
    starts: Integers
    sites: Integers

    def every(self, stride: int) -> "Probes":
        """Returns each `stride`-th probe."""
        return Probes(
            self.repetitions, *(array[::stride].copy() for array in self[1:-1]), self.sites
        )

    def along_paths(self, values: Floats) -> Floats:
        """Returns, for each probe, the sum over its path of a value for each site."""
        return _gather(self.starts, self.lengths, self.sites, values)

    def onto_sites(self, values: Floats, rows: Integers, shape: tuple[int, int]) -> Floats:
        """Adds each probe's value to the sites of its path, in its row of a table (rows, sites)."""
        totals = np.zeros(shape)
        _scatter(self.starts, self.lengths, self.sites, values, rows, totals)
        return totals

    def path_matrix(self, num_sites: int) -> Any:
        """Returns the sparse matrix (probes, sites) of how often each path meets each site."""
        bounds = offsets_of(self.lengths)
        entries = np.repeat(self.starts - bounds[:-1], self.lengths) + np.arange(bounds[-1])
        parts = np.ones(len(entries)), self.sites[entries], bounds
        return scipy.sparse.csr_array(parts, shape=(len(self.lengths), num_sites))


def all_probes(shadow: Shadow, exposures: Integers | None = None) -> Probes:
    """Returns the probes to fit a model to: the most local ones of every circuit."""
    choices = np.full(len(shadow), GENERATORS)
    choices[:: math.ceil(len(shadow) / _CIRCUITS_WITH_PRODUCTS)] |= NEIGHBOURS
    positions = np.arange(len(shadow.ensemble.qubits))
    return find_probes(shadow, np.arange(len(shadow)), choices, positions, exposures)


def find_probes(
    shadow: Shadow,
    circuits: Integers,
    choices: Integers,
    positions: Integers,
    exposures: Integers | None = None,
) -> Probes:
    """Returns probes inside a set of qubits.

    Args:
        shadow: The data.
        circuits: The circuits to search, at least one.
        choices: For each of them, the flags of `_probe_kernel` that say which strings to take.
        positions: The qubits on which the strings may be present, sorted.
        exposures: For each two-qubit Clifford, how often it exposes a string to its site's noise.
            Its number of native gates gives a damping for each gate. By default it is 1, and 0 in
            a `GlobalClifford`, whose channel knows readout noise alone.
    """
    wiring = wiring_of(shadow.ensemble)
    if exposures is None:
        exposures = np.full(_groups.NUM_BRICKS, not wiring.is_global)
    brick_at = np.full((len(wiring.stages), wiring.num_qubits), -1)
    for row, stage in zip(brick_at, wiring.stages):
        row[wiring.pairs[stage]] = stage[:, None]
    actions = _groups.singles().actions, _groups.bricks().actions
    tables = Tables(wiring.pairs, brick_at, *actions, exposures.astype(np.uint8))
    cone = _cone_of(wiring, positions)
    size = _SITES_PER_CHUNK / (len(cone.wires) + len(cone.bricks))
    chunks = [(circuits[span], choices[span]) for span in spans(len(circuits), size)]
    parts = map_chunks(functools.partial(_search, shadow, tables, cone), chunks, "calibrating")
    facts, scores, sites = map(np.concatenate, zip(*parts))
    owners, firsts, weights, lengths = facts.T.astype(np.int64, order="C")
    starts = offsets_of(lengths)[:-1]
    return Probes(shadow.bits.shape[1], owners, firsts, weights, lengths, scores, starts, sites)


def _cone_of(wiring: Wiring, positions: Integers) -> Cone:
    """Finds the light cone of some qubits, and the words that its syndromes can fill."""
    size = wiring.num_qubits
    (bricks,), (wires,) = light_cones(wiring, np.isin(np.arange(size), positions)[None])
    low = np.arange(size) // 64
    high, words = low + 1, np.zeros((len(bricks), 2), np.int64)
    for stage in reversed(wiring.stages):
        reached = stage[bricks[stage]]
        pairs = wiring.pairs[reached]
        low[pairs] = words[reached, :1] = low[pairs].min(axis=1, keepdims=True)
        high[pairs] = words[reached, 1:] = high[pairs].max(axis=1, keepdims=True)
    wire_words = np.stack([low, high], axis=1)
    return Cone(positions, np.flatnonzero(wires), wire_words, np.flatnonzero(bricks), words)


def _search(shadow: Shadow, tables: Tables, cone: Cone, chunk: tuple[Integers, Integers]) -> Found:
    """Searches some circuits, again with more room if their paths do not fit."""
    circuits, choices = chunk
    gates = gates_of(shadow.settings)
    data = gates.singles, gates.bricks, shadow.bits
    scratch, most = Scratch.of(shadow.bits.shape[2]), 2 * len(cone.positions) * len(circuits)
    longest = len(cone.wires) + len(cone.bricks) * int(tables.exposures.max())
    capacity = 4 * longest * len(circuits)
    while True:
        sites = np.empty(capacity + longest, np.uint32)
        found = Found(np.empty((most, 4), np.int64), np.empty(most), sites)
        count, used = search(*data, circuits, choices, tables, cone, scratch, found, capacity)
        if used <= capacity:
            return Found(
                found.facts[:count].copy(), found.scores[:count].copy(), sites[:used].copy()
            )
        capacity *= 4


@kernel
def _gather(starts: Integers, lengths: Integers, sites: Integers, values: Floats) -> Floats:
    sums = np.empty(len(starts))
    for i in range(len(starts)):
        total = 0.0
        for k in range(starts[i], starts[i] + lengths[i]):
            total += values[sites[np.uint64(k)]]
        sums[i] = total
    return sums


@kernel
def _scatter(
    starts: Integers,
    lengths: Integers,
    sites: Integers,
    values: Floats,
    rows: Integers,
    totals: Floats,
) -> None:
    for i in range(len(starts)):
        row, value = np.uint64(rows[i]), values[i]
        for k in range(starts[i], starts[i] + lengths[i]):
            totals[row, sites[np.uint64(k)]] += value
