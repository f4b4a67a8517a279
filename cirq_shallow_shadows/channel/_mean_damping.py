"""A noise model averaged over random bricks, as the walk of supports needs it.

The walk knows only on which of a brick's two qubits a Pauli is present before and after it: its
*patterns*, first + 2·second. So each brick gets the mean damping of all Cliffords and Paulis that
take one pattern to another. A last brick takes the mean over the Paulis that it measures, with the
readouts that they met before the bits were relabelled.

Two things are beyond the walk. A qubit idles for as long as the longest brick of its layer takes,
and the walk takes the other bricks at their mean. And where an iSWAP is built of two CZs, what a
Pauli meets between them depends on its letters afterwards. That leaves an eigenvalue off by a
fraction of one gate's error.
"""

import functools
from typing import NamedTuple

import numpy as np

from cirq_shallow_shadows._base._arrays import Floats, Integers, distinct_rows
from cirq_shallow_shadows.channel._sites import Detail, Kind, Sites
from cirq_shallow_shadows.cliffords import _groups
from cirq_shallow_shadows.cliffords._paulis import X
from cirq_shallow_shadows.walks._walk import Damping

# A dense string is on 3/4 of the qubits, and a global Clifford leaves it on half of the readouts.
_RESETS_FOR_EACH_READOUT = 1.5


class _Passages(NamedTuple):
    """The distinct ways in which a Pauli passes through a random brick.

    Attributes:
        moves: 4 times the pattern before, plus the pattern after the drawn brick.
        probabilities: Of each way, given its move.
        uses: Its two-qubit gates.
        rotations: The one-qubit gates that it meets on each side, shape (ways, 2).
        outputs: Whether it is on each side after the brick that ran, shape (ways, 2).
        codes: The Pauli at each two-qubit gate, or 0. Shape (ways, steps).
    """

    moves: Integers
    probabilities: Floats
    uses: Integers
    rotations: Integers
    outputs: Integers
    codes: Integers


def mean_damping(sites: Sites, logarithms: Floats) -> Damping:
    """Returns the walk's dampings, given the logarithm of each site's."""
    wiring, tables = sites.wiring, sites.tables
    two_qubit, ends, reset, one_qubit, idle, paulis = (logarithms[sites[kind]] for kind in Kind)
    if wiring.is_global:
        return Damping.of(np.exp(two_qubit), np.exp(ends + _RESETS_FOR_EACH_READOUT * reset))
    if sites.detail is Detail.BRICKS and not reset.any():
        return Damping.of(np.exp(two_qubit), np.exp(ends))
    if not sites.has_gates:
        one_qubit = idle = np.zeros(wiring.num_qubits)
    # What a Pauli meets on each qubit between two bricks goes to the later one, or to the readout.
    entries, pending = np.zeros((wiring.num_bricks, 2)), reset
    of_layers, waits = _mean_waits(sites)
    for stage, bricks, steps in zip(wiring.stages, tables.brick_at, of_layers):
        entries[stage] = pending[wiring.pairs[stage]]
        pending = (pending + 2 * steps * idle) * (bricks < 0)
    ends = ends + one_qubit + pending
    factors = np.ones((wiring.num_bricks, 16))
    for last in 0, 1:
        own, ways = np.flatnonzero(tables.is_last == last), _passages(sites, last)
        pairs, owners = wiring.pairs[own], tables.owners[own]
        sums = np.outer(two_qubit[owners], ways.uses) + one_qubit[pairs] @ ways.rotations.T
        sums += entries[own] @ _sides(ways.moves >> 2).T
        sums += idle[pairs] @ ways.outputs.T * 2 * waits[own][:, ways.uses]
        sums += ends[pairs] @ (ways.outputs - _sides(ways.moves & 3)).T
        if len(paulis):
            sums += (paulis[tables.paulis[own]][:, ways.codes] * (ways.codes != 0)).sum(axis=2)
        means = np.exp(sums) @ (np.eye(16)[ways.moves] * ways.probabilities[:, None])
        factors[own] = np.where(np.isin(np.arange(16), ways.moves), means, 1)
    return Damping.of(factors.reshape(-1, 4, 4), np.exp(ends))


def _sides(patterns: Integers) -> Integers:
    return np.stack([patterns & 1, patterns >> 1], axis=1)


def _pattern_of(codes: Integers) -> Integers:
    return np.asarray((codes & 3 != 0) + 2 * (codes & 12 != 0))


@functools.lru_cache(maxsize=16)
def _passages(sites: Sites, last: int) -> _Passages:
    tables, run = sites.tables, sites.random_bricks(last)
    images = tables.brick_actions[_groups.bricks_of(sites.wiring.gate)]
    columns = [
        4 * _pattern_of(np.arange(16)) + _pattern_of(images),
        np.broadcast_to(tables.uses[last, run, None], images.shape),
        _pattern_of(tables.brick_actions[run]),
        tables.rotations[last, run],
        tables.codes[last, run] * sites.has_gates,
    ]
    is_kept = (np.arange(16) != 0) & ~(bool(last) & (images & (X | 4 * X) != 0))
    rows, inverse = distinct_rows(np.dstack(columns)[is_kept].astype(np.int8))
    (moves, uses, outputs), counts = rows.T[:3], np.bincount(inverse)
    probabilities = counts / np.bincount(moves, counts)[moves]
    return _Passages(moves, probabilities, uses, rows[:, 3:5], _sides(outputs), rows[:, 5:])


@functools.lru_cache(maxsize=8)
def _mean_waits(sites: Sites) -> tuple[Floats, Floats]:
    """Returns the mean number of steps for which qubits wait for the longest brick of a layer.

    Returns:
        That of a qubit with no brick, for each layer; and that of each brick's qubits, by the
        number of its own two-qubit gates.
    """
    tables, stages = sites.tables, sites.wiring.stages
    limits = np.arange(1 + tables.uses.max())[:, None]
    # The probability that an inner and a last brick have at most so many gates.
    within = np.array(
        [(tables.uses[k, sites.random_bricks(k)] <= limits).mean(axis=1) for k in (0, 1)]
    )
    of_layers, of_bricks = np.zeros(len(stages)), np.zeros((sites.wiring.num_bricks, len(limits)))
    for k, stage in enumerate(stages):
        counts = np.bincount(tables.is_last[stage], minlength=2)
        of_layers[k] = (1 - (within ** counts[:, None]).prod(axis=0)).sum()
        others = counts - np.eye(2)[tables.is_last[stage]]
        is_longer = 1 - (within ** others[:, :, None]).prod(axis=1)
        of_bricks[stage] = np.cumsum(is_longer[:, ::-1], axis=1)[:, ::-1]
    return of_layers, of_bricks
