"""A mean-field picture of the paths by which one support comes to be measured.

A *wire* is a qubit between two bricks. It holds 1 where the Pauli is present and 0 where it is not.
The *guide* is one number g for each wire: how much less likely the Pauli is to be measured in the
end if it is present there. At the readout g is exactly 1/3. Elsewhere it comes from belief
propagation, which treats the two inputs of each brick as independent:

    forward    the probability that a wire holds 1, given the start and the guides of its neighbours
    backward   the wire's g, from the g after the next brick and the probability on its other input

The particle filter of `_particles` draws paths in proportion to the guide. A poor guide makes its
estimate noisier, and never biases it.
"""

import functools
import math
from typing import NamedTuple

import networkx as nx
import numpy as np

from cirq_shallow_shadows._base._arrays import Bits, Floats, Integers
from cirq_shallow_shadows._base._kernel import inner_kernel
from cirq_shallow_shadows.ensembles._wiring import Wiring
from cirq_shallow_shadows.walks._walk import SINGLE, Walk, transitions

# More rounds than this did not lower the filter's variance on grids, lines or rings.
_ROUNDS = 2
# Each probability is shrunk this far towards the 3/4 of a scrambled Pauli. Alone, the beliefs
# about a small support can settle on one narrow path, and the guide would then hide all others.
_SHRINKAGE, _SCRAMBLED = 0.1, 0.75


class Course(NamedTuple):
    """A single Pauli's walk as arrays for kernels, with the bricks in the order of `sweep_order`.

    A brick's two wires together hold a *pattern*, first + 2·second.

    Attributes:
        bricks: The number of each step's brick in the wiring, shape (steps,).
        pairs: Its positions, shape (steps, 2).
        dampings: Its damping, shape (steps,).
        moves: The probabilities [pattern in, pattern out] of an ideal brick.
        readouts: Each qubit's damped probability of being measured where the Pauli is present.
    """

    bricks: Integers
    pairs: Integers
    dampings: Floats
    moves: Floats
    readouts: Floats


class Guide(NamedTuple):
    """Room for the guide of one support. `find_guide` fills it.

    Attributes:
        steps: The steps of the course within the support's light cone, in order.
        probabilities: For each of those, the probability that each input holds 1. Shape (steps, 2).
        before: The g of its inputs, likewise.
        after: The g of its outputs, likewise.
        wires: One number for each qubit, during a sweep.
    """

    steps: Integers
    probabilities: Floats
    before: Floats
    after: Floats
    wires: Floats


def empty_guide(course: Course) -> Guide:
    count = len(course.bricks)
    probabilities, before, after = np.empty((3, count, 2))
    return Guide(
        np.empty(count, np.int64), probabilities, before, after, np.empty_like(course.readouts)
    )


@functools.lru_cache(maxsize=32)
def course_of(walk: Walk) -> Course:
    wiring, order = walk.wiring, sweep_order(walk.wiring)
    dampings = np.array(walk.damping.bricks) if walk.damping else np.ones(wiring.num_bricks)
    moves = transitions(wiring.gate, SINGLE).transpose(1, 0, 3, 2).reshape(4, 4).copy()
    readouts = np.array([walk.readout(position)[1] for position in range(wiring.num_qubits)])
    return Course(order, wiring.pairs[order], dampings[order], moves, readouts)


@functools.lru_cache(maxsize=32)
def sweep_order(wiring: Wiring) -> Integers:
    """Orders the bricks so that each comes as soon as both of its inputs exist.

    The order crosses the chip once, through all layers at a time. A particle thus learns what a
    draw was worth a few steps later, before resampling has thrown the alternatives away. Going
    layer by layer instead, the filter's variance is ten times larger at 100 qubits.
    """
    pairs = wiring.pairs.tolist()
    graph = nx.Graph(pairs)
    rank: dict[int, int] = {}  # Neighbours get near ranks, whatever the order of the positions.
    for root in sorted(graph):
        if root not in rank:
            for position in nx.single_source_shortest_path_length(graph, root):
                rank[position] = len(rank)
    followers: list[list[int]] = [[] for _ in pairs]
    waiting, latest = [0] * len(pairs), dict[int, int]()
    for brick, pair in enumerate(pairs):
        for position in pair:
            if position in latest:
                followers[latest[position]].append(brick)
                waiting[brick] += 1
            latest[position] = brick
    ready = [brick for brick, count in enumerate(waiting) if not count]
    ready.sort(key=lambda brick: -min(rank[position] for position in pairs[brick]))
    order = []
    while ready:
        order.append(ready.pop())
        for follower in followers[order[-1]]:
            waiting[follower] -= 1
            if not waiting[follower]:
                ready.append(follower)
    return np.array(order, np.int64)


@inner_kernel
def guided_moves(
    moves: Floats, pattern: int, first: float, second: float
) -> tuple[float, float, float]:
    """Returns the running sums of probability × guide, from a pattern to the outputs 1, 2 and 3.

    `first` and `second` are the outputs' g. A pattern other than 0 never goes to 0.
    """
    to_first = moves[pattern, 1] * first
    to_either = to_first + moves[pattern, 2] * second
    return to_first, to_either, to_either + moves[pattern, 3] * first * second


@inner_kernel
def find_guide(course: Course, support: Bits, guide: Guide) -> tuple[int, float, float]:
    """Fills in the guide of a support (qubits,).

    Returns:
        The number of steps in its light cone; log₂ of the product of g over the support's own
        wires; and log₂ of Bethe's approximation to the eigenvalue.
    """
    reached, count = guide.wires, 0
    for q in range(len(support)):
        reached[q] = support[q]
    for step in range(len(course.pairs)):
        a, b = course.pairs[step, 0], course.pairs[step, 1]
        if reached[a] or reached[b]:
            reached[a] = reached[b] = 1.0
            guide.steps[count] = step
            guide.after[count, 0] = guide.after[count, 1] = 1.0
            count += 1
    correction = 0.0
    for _ in range(_ROUNDS):
        _forward(course, support, guide, count)
        correction = _backward(course, guide, count)
    start = 0.0
    for q in range(len(support)):
        if support[q]:
            start += math.log2(guide.wires[q])
    return count, start, start + correction


@inner_kernel
def _forward(course: Course, support: Bits, guide: Guide, count: int) -> None:
    """Updates `guide.probabilities`. Each output is weighed by the guide of the other output."""
    wires, moves = guide.wires, course.moves
    for q in range(len(support)):
        wires[q] = support[q]
    for k in range(count):
        step = guide.steps[k]
        a, b = course.pairs[step, 0], course.pairs[step, 1]
        x, y = wires[a], wires[b]
        guide.probabilities[k, 0] = x + _SHRINKAGE * (_SCRAMBLED - x)
        guide.probabilities[k, 1] = y + _SHRINKAGE * (_SCRAMBLED - y)
        # Damping the three other patterns is the same as favouring the empty one.
        neither = (1 - x) * (1 - y) / course.dampings[step]
        in_1, in_2, in_3 = x * (1 - y), (1 - x) * y, x * y
        first = in_1 * moves[1, 1] + in_2 * moves[2, 1] + in_3 * moves[3, 1]
        second = in_1 * moves[1, 2] + in_2 * moves[2, 2] + in_3 * moves[3, 2]
        both = in_1 * moves[1, 3] + in_2 * moves[2, 3] + in_3 * moves[3, 3]
        on_a, on_b = first + both * guide.after[k, 1], second + both * guide.after[k, 0]
        wires[a] = on_a / (on_a + neither + second * guide.after[k, 1])
        wires[b] = on_b / (on_b + neither + first * guide.after[k, 0])


@inner_kernel
def _backward(course: Course, guide: Guide, count: int) -> float:
    """Updates every g, and leaves those of the first wires in `guide.wires`.

    Returns:
        log₂ of the product, over the bricks, of what the guides of a brick's two inputs miss by
        being separate: its mean worth, divided by the mean guide of each input.
    """
    wires, correction, product = guide.wires, 0.0, 1.0
    for q in range(len(wires)):
        wires[q] = course.readouts[q]
    for k in range(count - 1, -1, -1):
        step = guide.steps[k]
        a, b = course.pairs[step, 0], course.pairs[step, 1]
        guide.after[k, 0], guide.after[k, 1] = wires[a], wires[b]
        first = course.dampings[step] * guided_moves(course.moves, 1, wires[a], wires[b])[2]
        second = course.dampings[step] * guided_moves(course.moves, 2, wires[a], wires[b])[2]
        both = course.dampings[step] * guided_moves(course.moves, 3, wires[a], wires[b])[2]
        x, y = guide.probabilities[k, 0], guide.probabilities[k, 1]
        without_a, without_b = 1 - y + y * second, 1 - x + x * first
        guide.before[k, 0] = wires[a] = ((1 - y) * first + y * both) / without_a
        guide.before[k, 1] = wires[b] = ((1 - x) * second + x * both) / without_b
        product *= without_a / (1 - y + y * wires[b])
        if k % 16 == 0:  # A logarithm for every brick would be the greater part of the work.
            correction, product = correction + math.log2(product), 1.0
    return correction
