"""The Z-strings that the circuits of a shadow measured, with their paths and scores.

The zero state gives every Z-string the value 1, so the score of a measured one, a *probe*, shows
the damping along its path. Which probes are taken depends on the circuits alone and never on their
outcomes, so the choice biases nothing.
"""

import functools
import math
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from cirq_shallow_shadows._base._arrays import Bits, Floats, Integers, frozen, offsets_of
from cirq_shallow_shadows._base._kernel import kernel
from cirq_shallow_shadows._base._limits import check_time
from cirq_shallow_shadows._base._parallel import map_chunks, spans
from cirq_shallow_shadows.calibration._probe_kernel import (
    GENERATORS,
    NEIGHBOURS,
    Cone,
    Found,
    Scratch,
    search,
)
from cirq_shallow_shadows.channel._sites import Path, Sites
from cirq_shallow_shadows.ensembles._ensemble import gates_of
from cirq_shallow_shadows.ensembles._wiring import Wiring
from cirq_shallow_shadows.shadows._last_layer import measured_bits
from cirq_shallow_shadows.shadows._shadow import Shadow, data_of
from cirq_shallow_shadows.walks._light_cone import light_cones

# Circuits times sites in one chunk: some tens of milliseconds of work.
_SITES_PER_CHUNK = 2**19
# Products of generators show correlated errors, but double the work and add little precision. So
# only about this many circuits give them.
_CIRCUITS_WITH_PRODUCTS = 2**14
# The probes of a fit take at most about this much memory, which 100 qubits reach with 200,000
# circuits. It is judged from the first few circuits, at the fit's bytes for a probe and a site.
_MOST_BYTES, _TRIAL_CIRCUITS, _BYTES_PER_PROBE, _BYTES_PER_SITE = 2**31, 16, 100, 12
# Rough times for one word at a brick or in an elimination, and for a step of a path.
_SECONDS_PER_WORD, _SECONDS_PER_STEP = 3e-9, 1e-8


class AsRun(NamedTuple):
    """A shadow as a chip had it, before the bits were relabelled.

    Attributes:
        sites: Those of its circuits.
        singles: Layer 0, shape (circuits, qubits).
        bricks: The bricks that ran, shape (circuits, bricks).
        bits: What they gave, shape (circuits, repetitions, qubits).
    """

    sites: Sites
    singles: Integers
    bricks: Integers
    bits: Bits


def as_run(shadow: Shadow, sites: Sites) -> AsRun:
    gates, bits, wiring = gates_of(shadow.settings), data_of(shadow).bits, sites.wiring
    if sites.compilation.is_on_chip:
        bits = measured_bits(bits, wiring.pairs[wiring.is_last], gates.bricks[:, wiring.is_last])
    bricks = sites.compilation.as_run(wiring, gates.bricks)
    return AsRun(sites, gates.singles, frozen(bricks), frozen(bits))


class Probes(NamedTuple):
    """Measured Z-strings. The arrays up to `starts` have one entry for each.

    Attributes:
        circuits: The circuit that measured it.
        firsts: The first position of its support.
        weights: The size of its support.
        lengths: The number of distinct sites on its path.
        scores: Its mean score, from -1 to 1.
        starts: Where its path starts in `sites`.
        sites: The paths.
        counts: How often each of those sites is met.
        presence: For each qubit, how many of the strings that were found are present on it.
        repetitions: The shots behind each score.
    """

    circuits: Integers
    firsts: Integers
    weights: Integers
    lengths: Integers
    scores: Floats
    starts: Integers
    sites: Integers
    counts: Integers
    presence: Integers
    repetitions: int

    @property
    def num_circuits(self) -> int:
        """The number of circuits that gave a probe."""
        return int(np.count_nonzero(np.bincount(self.circuits)))

    def every(self, stride: int) -> "Probes":
        """Returns each `stride`-th probe."""
        names = self._fields[: self._fields.index("sites")]
        return self._replace(**{name: getattr(self, name)[::stride].copy() for name in names})

    def along_paths(self, values: Floats) -> Floats:
        """Returns, for each probe, the sum over its path of a value for each site."""
        return _gather(self.starts, self.lengths, self.sites, self.counts, values)

    def onto_sites(self, values: Floats, rows: Integers, shape: tuple[int, int]) -> Floats:
        """Adds each probe's value to the sites of its path, in its row of a table (rows, sites)."""
        totals = np.zeros(shape)
        _scatter(self.starts, self.lengths, self.sites, self.counts, values, rows, totals)
        return totals

    def path_matrix(self, num_sites: int) -> Any:
        """Returns the sparse matrix (probes, sites) of how often each path meets each site."""
        bounds = offsets_of(self.lengths)
        entries = np.repeat(self.starts - bounds[:-1], self.lengths) + np.arange(bounds[-1])
        parts = self.counts[entries].astype(float), self.sites[entries], bounds
        return scipy.sparse.csr_array(parts, shape=(len(self.lengths), num_sites))


def all_probes(data: AsRun) -> Probes:
    """Returns the probes to fit a model to: the most local ones of each circuit.

    Of a very large shadow it takes as many evenly spaced circuits as `_MOST_BYTES` allows.
    """
    count, positions = len(data.bits), np.arange(data.bits.shape[2])

    def probes_of(circuits: Integers) -> Probes:
        choices = np.full(len(circuits), GENERATORS)
        choices[:: math.ceil(len(circuits) / _CIRCUITS_WITH_PRODUCTS)] |= NEIGHBOURS
        return find_probes(data, circuits, choices, positions)

    first = probes_of(np.arange(min(count, _TRIAL_CIRCUITS)))
    size = _BYTES_PER_PROBE * len(first.scores) + _BYTES_PER_SITE * len(first.sites)
    stride = math.ceil(max(size, 1) * count / _TRIAL_CIRCUITS / _MOST_BYTES)
    return probes_of(np.arange(0, count, stride))


def check_search(wiring: Wiring, count: int) -> None:
    """Raises what `all_probes` would for so many circuits."""
    _check_search(count, _cone_of(wiring, np.arange(wiring.num_qubits)))


def find_probes(data: AsRun, circuits: Integers, choices: Integers, positions: Integers) -> Probes:
    """Returns probes inside a set of qubits.

    Args:
        data: The shots.
        circuits: The circuits to search, at least one.
        choices: For each of them, the flags of `_probe_kernel` that say which strings to take.
        positions: The qubits on which the strings may be present, sorted.

    Raises:
        TooLargeError: If the search would pass the time limit.
    """
    cone = _cone_of(data.sites.wiring, positions)
    _check_search(len(circuits), cone)
    size = _SITES_PER_CHUNK / (len(cone.wires) + len(cone.bricks))
    chunks = [(circuits[span], choices[span]) for span in spans(len(circuits), size)]
    parts = map_chunks(functools.partial(_search, data, cone), chunks, "calibrating")
    facts, scores, sites, counts, presence = (np.concatenate(arrays) for arrays in zip(*parts))
    owners, firsts, weights, lengths = facts.T.astype(np.int64, order="C")
    return Probes(
        owners,
        firsts,
        weights,
        lengths,
        scores,
        starts=offsets_of(lengths)[:-1],
        sites=sites,
        counts=counts,
        presence=presence.reshape(len(chunks), -1).sum(axis=0),
        repetitions=data.bits.shape[1],
    )


def _check_search(count: int, cone: Cone) -> None:
    """Refuses by the rough time of a search, in which a row meets a pivot at each fourth bit."""
    words = float(np.median(np.diff(cone.wire_words[cone.positions])))
    sums = len(cone.positions) * min(len(cone.positions), 16 * words) + 4 * len(cone.bricks)
    seconds = _SECONDS_PER_WORD * words * sums + _SECONDS_PER_STEP * len(cone.bricks)
    way_out = "Calibrate with fewer circuits, or fewer qubits."
    check_time(count * seconds, "Finding the probes", way_out)


def _cone_of(wiring: Wiring, positions: Integers) -> Cone:
    """Finds the light cone of some qubits, and the words that its syndromes can fill."""
    size = wiring.num_qubits
    support = np.isin(np.arange(size), positions).astype(np.uint8)
    (bricks,), (wires,) = light_cones(wiring, support[None])
    low = np.arange(size) // 64
    high, words = low + 1, np.zeros((len(bricks), 2), np.int64)
    for stage in reversed(wiring.stages):
        reached = stage[bricks[stage]]
        pairs = wiring.pairs[reached]
        low[pairs] = words[reached, :1] = low[pairs].min(axis=1, keepdims=True)
        high[pairs] = words[reached, 1:] = high[pairs].max(axis=1, keepdims=True)
    wire_words = np.stack([low, high], axis=1)
    return Cone(positions, np.flatnonzero(wires), wire_words, np.flatnonzero(bricks), words)


def _search(data: AsRun, cone: Cone, chunk: tuple[Integers, Integers]) -> Found:
    """Searches some circuits, again with more room if their paths do not fit."""
    size, longest, most = (
        data.bits.shape[2],
        len(data.sites),
        2 * len(cone.positions) * len(chunk[0]),
    )
    memory = data.sites.tables, cone, Scratch.of(size), Path.empty(data.sites)
    capacity = 8 * (len(cone.wires) + len(cone.bricks)) * len(chunk[0])
    while True:
        sites, counts = (
            np.empty(capacity + longest, np.uint32),
            np.empty(capacity + longest, np.uint16),
        )
        facts, scores, presence = np.empty((most, 4), np.int64), np.empty(most), np.zeros(size, int)
        found = Found(facts, scores, sites, counts, presence)
        arguments = data.singles, data.bricks, data.bits, *chunk, *memory
        count, used = search(*arguments, found, capacity)
        if used <= capacity:
            kept = facts[:count], scores[:count], sites[:used], counts[:used], presence
            return Found._make(array.copy() for array in kept)
        capacity *= 4


@kernel
def _gather(
    starts: Integers, lengths: Integers, sites: Integers, counts: Integers, values: Floats
) -> Floats:
    sums = np.empty(len(starts))
    for i in range(len(starts)):
        total = 0.0
        for k in range(starts[i], starts[i] + lengths[i]):
            total += counts[np.uint64(k)] * values[sites[np.uint64(k)]]
        sums[i] = total
    return sums


@kernel
def _scatter(
    starts: Integers,
    lengths: Integers,
    sites: Integers,
    counts: Integers,
    values: Floats,
    rows: Integers,
    totals: Floats,
) -> None:
    for i in range(len(starts)):
        row, value = np.uint64(rows[i]), values[i]
        for k in range(starts[i], starts[i] + lengths[i]):
            totals[row, sites[np.uint64(k)]] += counts[np.uint64(k)] * value
