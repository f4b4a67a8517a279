"""Measuring the reset error, which belongs to the state and must not be divided out.

In any one circuit it looks like readout error. Write s and m for -log of a qubit's damping by each.
Two circuits on a coupled control c and target t part them, where each x is an X gate or a gate that
does nothing, and evens out the readout:

    c ─x─M      log⟨Z_t⟩ - log⟨Z_c Z_t⟩ = s + m + g
    t ─x─M

    c ─x─●─x─x─M      log⟨Z_c Z_t⟩ - log⟨Z_t⟩ = s - m - g
    t ─x─⊕─x─x─M

Here g is the damping of one x. Its count is chosen so that it cancels, and the mean of the two is
s. In the second circuit each string takes the other's path backwards, so the CNOT's own noise
cancels if it is the same in both directions. No experiment on qubits can check that: it fixes a
gauge (Chen et al., arXiv:2505.22629).

The qubits take *turns* as controls, as many at once as can have targets of their own.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import networkx as nx
import numpy as np

from cirq_shallow_shadows._base._arrays import Floats, Mask
from cirq_shallow_shadows.calibration._replicates import NUM_REPLICATES
from cirq_shallow_shadows.shadows._calibration_shots import CalibrationRun, ResetCircuits

# Blocks spread over a run, to follow a reset error that drifts. More would only cost circuits.
_MOST_BLOCKS = 8
# In the four circuits of a turn, any two of these columns take all four pairs of values.
_TWIRLS = np.array([[0, 0, 0], [0, 1, 1], [1, 1, 0], [1, 0, 1]], np.uint8)
# The logarithm of a mean is near enough to linear from so many of its standard errors above 0.
_FEWEST_SIGMAS = 6
# Chance takes a mean of 0 so far below it once in 700 runs.
_PLAIN_SIGMAS = 3


class ResetErrors(NamedTuple):
    """What the circuits showed.

    Attributes:
        logarithms: -s of each qubit, or 0, and then its replicates. Shape (1 + replicates, qubits).
        is_measured: Which qubits have a value.
        gate: The mean -log of the damping of a control by its CNOT and two x.
        deficit: How far the mean of s came out below 0, which only the gauge or chance can do. It
            has been added to each.
        is_lopsided: Whether that is beyond chance.
    """

    logarithms: Floats
    is_measured: Mask
    gate: float = 0.0
    deficit: float = 0.0
    is_lopsided: bool = False


def reset_circuits(
    couplers: Mapping[tuple[int, int], float], size: int, aim: float, random: np.random.Generator
) -> ResetCircuits:
    """Returns about `aim` circuits, in an even number of blocks, given each coupler's error."""
    graph = nx.Graph(sorted(couplers, key=lambda pair: (couplers[pair], pair)))
    partners, turns = np.full(size, -1), np.zeros(size, np.int64)
    # Those with the fewest neighbours choose first, and each takes its best coupler that is free.
    waiting = sorted(graph, key=lambda qubit: (graph.degree[qubit], qubit))
    while waiting:
        busy, turn = set[int](), turns.max() + 1
        for control in waiting:
            if control not in busy and (free := [q for q in graph[control] if q not in busy]):
                partners[control], turns[control] = free[0], turn
                busy |= {control, free[0]}
        waiting = [qubit for qubit in waiting if not turns[qubit]]
    circuits = ResetCircuits(partners, turns, turns[:0], np.zeros((0, 3, size), np.uint8))
    if not turns.any():
        return circuits
    # Each qubit has one partner, so three colours tell all partners apart.
    colours, pairs = np.zeros(size, int), nx.Graph((q, int(partners[q])) for q in graph)
    for qubit, colour in nx.greedy_color(pairs, "smallest_last").items():
        colours[qubit] = colour
    count = 2 * int(np.clip(aim / circuits.block_size / 2, 1, _MOST_BLOCKS / 2))
    # The turns go forwards and backwards by turns, so that a drift of m cancels.
    forwards = np.arange(turns.max() + 1)
    order = np.tile(np.concatenate([forwards, forwards[::-1]]), 2 * count)
    flips = random.integers(2, size=(count, 1, len(forwards), 3, size), dtype=np.uint8)
    flips = flips.repeat(len(_TWIRLS), axis=1)
    flips[:, :, :, 0] ^= _TWIRLS[:, None, colours]
    flips[:, 1::2] = flips[:, 1::2, ::-1]
    flips = flips.reshape(len(order), 3, size)
    flips[order == 0, 1:] = 0
    return circuits._replace(circuit_turns=order, flips=flips)


def measure_reset(runs: Sequence[CalibrationRun]) -> ResetErrors:
    """Returns the mean over the blocks that finished, in one run or several."""
    size = len(runs[0].zeros.ensemble.qubits)
    if all(run.reset is None for run in runs):
        return ResetErrors(np.zeros((1 + NUM_REPLICATES, size)), np.ones(size, bool))
    shots, values, variances, gates = np.concatenate([_by_blocks(run) for run in runs], axis=1)
    totals = shots.sum(axis=0)
    shares, is_measured = shots / np.maximum(totals, 1), totals > 0
    means, variance = (shares * values).sum(axis=0), (shares**2 * variances).sum(axis=0)
    # Blocks that differ by more than their shots explain widen the error, as a Birge ratio.
    degrees = np.count_nonzero(shots) - is_measured.sum()
    chi_squared = ((values - means) ** 2 / variances)[shots > 0].sum() / max(1, degrees)
    errors, count = np.sqrt(variance * max(1, chi_squared)), max(1, is_measured.sum())
    signs = np.random.default_rng(1).choice([-1, 1], (NUM_REPLICATES, size))
    deficit = max(0.0, float(-means.sum() / count))
    logarithms = np.vstack([np.zeros(size), signs * errors]) - means - deficit * is_measured
    is_lopsided = bool(deficit * count > _PLAIN_SIGMAS * np.linalg.norm(errors))
    return ResetErrors(
        logarithms, is_measured, float((shares * gates).sum() / count), deficit, is_lopsided
    )


def _by_blocks(run: CalibrationRun) -> Floats:
    """Returns the shots, s, its variance and the gate's damping, of shape (4, blocks, qubits).

    The shots are 0 for a qubit with no partner, or with a readout too faint for a logarithm.
    """
    circuits, (rows, bits) = run.reset, run.reset_shots
    if circuits is None or not len(rows):
        return np.zeros((4, 0, bits.shape[2]))
    is_whole = np.bincount(rows // circuits.block_size) == circuits.block_size
    shots = len(_TWIRLS) * bits.shape[1]
    # ⟨Z_c⟩, ⟨Z_t⟩ and ⟨Z_c Z_t⟩ for each control, by block, without the CNOT and with it.
    means = np.zeros((3, 2, len(is_whole), bits.shape[2]))
    for row, outcomes in zip(rows, bits):
        turn, flips = circuits.circuit_turns[row], circuits.flips[row]
        controls = np.flatnonzero(circuits.turns == turn if turn else circuits.turns)
        targets, errors = circuits.partners[controls], outcomes ^ flips[0] ^ flips[1] ^ flips[2]
        ours, theirs = errors[:, controls], errors[:, targets] ^ flips[0, controls] * (turn > 0)
        counts = np.array([each.sum(axis=0) for each in (ours, theirs, ours ^ theirs)])
        own = means[:, min(turn, 1), row // circuits.block_size]
        own[:, controls] += (len(outcomes) - 2.0 * counts) / shots
    means = means[:, :, is_whole]
    is_clear = (means > _FEWEST_SIGMAS / np.sqrt(shots)).all(axis=(0, 1))
    control, target, both = np.where(is_clear, means, 1)
    # By the delta method, since Z_t times Z_c Z_t is Z_c. One flipped shot sets a floor.
    variances = np.maximum(target**-2 + both**-2 - 2 * control / (target * both), 4 / shots) / shots
    plain, entangled = np.log(both / target)
    gates = np.log(control[0] / control[1])
    return np.array([shots * is_clear, (entangled - plain) / 2, variances.sum(axis=0) / 4, gates])
