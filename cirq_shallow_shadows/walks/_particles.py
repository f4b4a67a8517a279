"""Eigenvalues on any geometry and at any depth, by a particle filter.

t is the sum, over all paths of a support through the bricks, of the path's probability times
3^-(its final size). A *particle* is one path, drawn brick by brick in proportion to probability ×
guide (see `_guide`), with a weight that undoes the guide. When the effective sample size
(Σw)²/Σw² of the weights w falls below half the number of particles, they are resampled. The product
of the mean weights is an unbiased estimate of t.

A score needs 1/t, and the reciprocal of an unbiased estimate is too large. But a circuit that
measured the Pauli has handed us one path, drawn exactly in proportion to its part of t. So particle
0 is *held* to that path, and survives every resampling. That changes the law of the whole run by
the factor estimate/t (conditional sequential Monte Carlo; Andrieu, Doucet and Holenstein, 2010), so

    E_held[1 / estimate] = E_free[(estimate / t) / estimate] = 1 / t

for any number of particles, and for any guide.
"""

import math
from typing import NamedTuple

import numpy as np

from cirq_shallow_shadows._base._arrays import Bits, Floats, Integers
from cirq_shallow_shadows._base._kernel import inner_kernel
from cirq_shallow_shadows._base._parallel import progress_bar, spans
from cirq_shallow_shadows.cliffords._paulis import ONE, Letters, Words
from cirq_shallow_shadows.ensembles._wiring import Wiring
from cirq_shallow_shadows.tensors._scaled import Scaled
from cirq_shallow_shadows.walks._guide import (
    Course,
    Guide,
    course_of,
    empty_guide,
    find_guide,
    guided_moves,
)
from cirq_shallow_shadows.walks._walk import SINGLE, Walk

# On 100 qubits, M particles raise a score's second moment by about 25/M. A score of size s gets
# √s times the usual number, so that the many stabilizers that hardly count cost little.
USUAL_PARTICLES, FEWEST_PARTICLES, MOST_PARTICLES = 256, 8, 512
# The effective sample size is checked once in so many steps.
_STEPS_PER_LOOK = 4
# Uniform draws are integers below this.
_DRAWS = 2.0**62
# The step of the generator SplitMix64.
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


class _Swarm(NamedTuple):
    """Room for some particles. They lie along the last axis, so that loops over them vectorise.

    Attributes:
        supports: Each particle's support, one bit for each qubit. Shape (words, particles).
        spare: One more row like those of `supports`.
        weights: Each particle's weight since the last resampling.
        generators: The state of each particle's own random numbers.
        picks: The output pattern or the parent that each particle has just drawn.
    """

    supports: Words
    spare: Words
    weights: Floats
    generators: Words
    picks: Integers


def held_log_eigenvalues(
    wiring: Wiring,
    letters: Letters,
    paths: Integers,
    seeds: Words,
    log_gains: Floats,
    most_particles: int = MOST_PARTICLES,
) -> Floats:
    """Returns log₂ of estimates of the ideal t, whose *reciprocals* are unbiased.

    Args:
        wiring: Layers of independent bricks.
        letters: Strings or supports (rows, qubits), each measured by some random circuit.
        paths: Each one's pattern after every brick of that circuit, shape (rows, bricks).
        seeds: For each row, a random number. With the support it decides the whole run.
        log_gains: For each row, log₂ of the factor by which its 1/t enters a score. It only
            decides how many particles the row is worth.
        most_particles: Limits that number.
    """
    course = course_of(Walk(wiring, SINGLE))
    return _logarithms(course, letters, paths, seeds, log_gains, most_particles)


def sampled_eigenvalues(walk: Walk, letters: Letters, num_particles: int = 4096) -> Scaled:
    """Returns unbiased estimates of t, or of the damped f, for strings or supports (rows, qubits).

    They are the same on every call, and about 10% off for a dense support on 100 qubits. A small
    support does better in a small light cone. From depth 12 or so, and more so under noise, its
    eigenvalue rests on rare narrow paths, and an estimate can be off by a factor of two. So it
    serves planning alone, which says that it sampled, and never a value or an error bar.
    """
    course, logarithms = course_of(walk), np.empty(len(letters))
    with progress_bar(len(letters), "sampling eigenvalues", "support") as bar:
        for span in spans(len(letters), 64):
            count = span.stop - span.start
            free, seeds = np.empty((0, 0), np.uint8), np.zeros(count, np.uint64)
            gains = np.full(count, math.inf)
            logarithms[span] = _logarithms(course, letters[span], free, seeds, gains, num_particles)
            bar.update(count)
    exponents = np.floor(logarithms)
    return Scaled(np.exp2(logarithms - exponents), exponents.astype(np.int64))


def rough_log_eigenvalues(walk: Walk, letters: Letters) -> Floats:
    """Returns log₂ of the guide's own idea of the eigenvalues. It may be off by a few bits."""
    course = course_of(walk)
    guide, supports = empty_guide(course), _supports(letters)
    return np.array([find_guide(course, support, guide)[2] for support in supports])


def _supports(letters: Letters) -> Bits:
    return np.ascontiguousarray(letters != 0).view(np.uint8)


def _logarithms(
    course: Course, letters: Letters, paths: Integers, seeds: Words, log_gains: Floats, room: int
) -> Floats:
    swarm = _Swarm(
        np.empty((-(-letters.shape[1] // 64), room), np.uint64),
        np.empty(room, np.uint64),
        np.empty(room),
        np.empty(room, np.uint64),
        np.empty(room, np.int64),
    )
    results = np.empty(len(letters))
    _filter(
        course, _supports(letters), paths, seeds, log_gains, empty_guide(course), swarm, results
    )
    return results


@inner_kernel
def _filter(
    course: Course,
    supports: Bits,
    paths: Integers,
    seeds: Words,
    log_gains: Floats,
    guide: Guide,
    swarm: _Swarm,
    results: Floats,
) -> None:
    """Writes log₂ of each row's estimate. If `paths` has no rows, no particle is held."""
    is_held = len(paths) > 0
    for row in range(len(supports)):
        num_steps, logarithm, rough = find_guide(course, supports[row], guide)
        # The number must not depend on the held path, or the estimate would be biased.
        wanted = USUAL_PARTICLES * 2.0 ** min((log_gains[row] - rough) / 2, 30.0)
        size = min(len(swarm.weights), FEWEST_PARTICLES * (1 + int(wanted / FEWEST_PARTICLES)))
        state = _start(swarm, size, supports[row], seeds[row])
        for k in range(num_steps):
            step = guide.steps[k]
            _draw_outputs(course, guide, k, swarm, size)
            if is_held:
                swarm.picks[0] = paths[row, course.bricks[step]]
            _write_wire(swarm, size, course.pairs[step, 0], 1)
            _write_wire(swarm, size, course.pairs[step, 1], 2)
            if k % _STEPS_PER_LOOK == 0:
                total, squares = _sums(swarm.weights, size)
                if 2 * total * total < size * squares or not 1e-100 < total < 1e100:
                    state += _GOLDEN
                    uniform = (_mixed(state) >> np.uint64(2)) / _DRAWS
                    _resample(
                        swarm, size, total, uniform * (swarm.weights[0] if is_held else total)
                    )
                    logarithm += math.log2(total / size)
        results[row] = logarithm + math.log2(_sums(swarm.weights, size)[0] / size)


@inner_kernel
def _mixed(word: np.uint64) -> np.uint64:
    """Scrambles a word one to one, as SplitMix64 does its state."""
    word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return word ^ (word >> np.uint64(31))


@inner_kernel
def _start(swarm: _Swarm, size: int, support: Bits, seed: np.uint64) -> np.uint64:
    """Puts all particles on the support, seeds them, and returns a state for further draws."""
    state = seed
    for w in range(len(swarm.supports)):
        word = np.uint64(0)
        for q in range(64 * w, min(64 * w + 64, len(support))):
            word |= np.uint64(support[q]) << np.uint64(q & 63)
        state = _mixed(state + _GOLDEN) ^ word
        for m in range(size):
            swarm.supports[w, m] = word
    state = _mixed(state)
    for m in range(size):
        state += _GOLDEN
        swarm.generators[m], swarm.weights[m] = _mixed(state), 1.0
    return state


@inner_kernel
def _draw_outputs(course: Course, guide: Guide, k: int, swarm: _Swarm, size: int) -> None:
    """Takes all particles through the guide's k-th step, and leaves their outputs in `picks`.

    An output is drawn in proportion to probability × guide. The weight gains the sum of that over
    all outputs, and loses the guide of the inputs, which an earlier step had granted.
    """
    step = guide.steps[k]
    a, b = course.pairs[step, 0], course.pairs[step, 1]
    low_1, high_1, gain_1 = _odds(course, guide, k, 1, guide.before[k, 0])
    low_2, high_2, gain_2 = _odds(course, guide, k, 2, guide.before[k, 1])
    low_3, high_3, gain_3 = _odds(course, guide, k, 3, guide.before[k, 0] * guide.before[k, 1])
    row_a, bit_a = swarm.supports[a >> 6], ONE << np.uint64(a & 63)
    row_b, bit_b = swarm.supports[b >> 6], ONE << np.uint64(b & 63)
    for m in range(size):  # Selections, and not look-ups, let the compiler vectorise this loop.
        x, y = (row_a[m] & bit_a) != 0, (row_b[m] & bit_b) != 0
        word = swarm.generators[m]  # A xorshift generator.
        word ^= word << np.uint64(13)
        word ^= word >> np.uint64(7)
        word ^= word << np.uint64(17)
        swarm.generators[m] = word
        draw = np.int64(word >> np.uint64(2))
        low = (low_3 if y else low_1) if x else low_2
        high = (high_3 if y else high_1) if x else high_2
        swarm.weights[m] *= (gain_3 if y else gain_1) if x else (gain_2 if y else 1.0)
        pattern = 1 + np.int64(draw >= low) + np.int64(draw >= high)
        swarm.picks[m] = pattern if x | y else 0


@inner_kernel
def _odds(
    course: Course, guide: Guide, k: int, pattern: int, granted: float
) -> tuple[int, int, float]:
    """Returns the draws at which the outputs 2 and 3 begin, and the factor for the weight."""
    low, high, total = guided_moves(course.moves, pattern, guide.after[k, 0], guide.after[k, 1])
    scale = _DRAWS / total
    return int(low * scale), int(high * scale), total * course.dampings[guide.steps[k]] / granted


@inner_kernel
def _write_wire(swarm: _Swarm, size: int, position: int, side: int) -> None:
    """Copies one bit of each drawn pattern into the particle's support."""
    row, bit = swarm.supports[position >> 6], ONE << np.uint64(position & 63)
    for m in range(size):
        row[m] = (row[m] | bit) if swarm.picks[m] & side else (row[m] & ~bit)


@inner_kernel
def _sums(weights: Floats, size: int) -> tuple[float, float]:
    total = squares = 0.0
    for m in range(size):
        total += weights[m]
        squares += weights[m] * weights[m]
    return total, squares


@inner_kernel
def _resample(swarm: _Swarm, size: int, total: float, anchor: float) -> None:
    """Resamples systematically: the weights are laid round a circle, and read at equal distances.

    New particle 0 is read at `anchor`. Drawing that from the whole circle gives the plain scheme.
    Drawing it from the arc of old particle 0 gives the same scheme, given that this one survives.
    """
    spacing = total / size
    first = min(int(anchor / spacing), size - 1)  # The number of readings before the anchor.
    parent, reach = 0, swarm.weights[0]
    for j in range(size):
        while reach < anchor + (j - first) * spacing and parent < size - 1:
            parent += 1
            reach += swarm.weights[parent]
        swarm.picks[j - first if j >= first else j - first + size] = parent
    for w in range(len(swarm.supports)):
        for m in range(size):
            swarm.spare[m] = swarm.supports[w, swarm.picks[m]]
        for m in range(size):
            swarm.supports[w, m] = swarm.spare[m]
    for m in range(size):
        swarm.weights[m] = 1.0
