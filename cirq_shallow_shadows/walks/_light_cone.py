"""The walk on any geometry: over a Pauli's light cone, or over all supports at once.

The *light cone* of a support is the bricks and qubits that it can reach. Outside it the Pauli stays
the identity, so the walk's value is a network with one tensor for each brick of the cone.
"""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cirq_shallow_shadows._base._arrays import Floats, Mask
from cirq_shallow_shadows._base._limits import check_memory, check_time, fits
from cirq_shallow_shadows._base._parallel import progress_bar
from cirq_shallow_shadows.cliffords._paulis import Letters
from cirq_shallow_shadows.ensembles._wiring import Wiring
from cirq_shallow_shadows.tensors._scaled import ScaledBlock, rescaled
from cirq_shallow_shadows.walks._walk import Classes, Walk

# Measured seconds: Python's share of a brick; an entry of a result; a multiplication.
SECONDS_PER_BRICK, _PER_ENTRY, _PER_MULTIPLICATION = 5e-5, 8e-9, 1e-10
# A contraction holds its result, its larger operand, and a transposed copy of each.
_BYTES_PER_ENTRY = 32
# Narrower plans are quick anyway, and no search brings a wider one into memory.
_WIDTHS_WORTH_A_SEARCH = range(13, 41)
# The search takes ten times Python's share of a contraction, but cones of one shape share it.
_OVERHEAD_WITH_SEARCH = 4
WAY_OUT = (
    "Use a lower depth or a smaller support. `estimate` needs no exact eigenvalue for Pauli sums "
    "and stabilizer projectors."
)


class LightCones(NamedTuple):
    """What some supports can reach: the bricks (rows, bricks) and the qubits (rows, qubits)."""

    bricks: Mask
    qubits: Mask


def light_cones(wiring: Wiring, supports: Letters) -> LightCones:
    """Returns the light cones of strings, supports or classes (rows, qubits)."""
    qubits = np.ascontiguousarray(supports.T != 0)
    bricks = np.zeros((len(wiring.pairs), len(supports)), bool)
    for stage in wiring.stages:
        first, second = wiring.pairs[stage].T
        bricks[stage] = qubits[first] = qubits[second] = qubits[first] | qubits[second]
    return LightCones(bricks.T, qubits.T)


def tabulating_seconds(walk: Walk) -> float:
    """Returns the rough time of `table_of_all`."""
    entries = walk.num_classes**walk.wiring.num_qubits
    return float(walk.wiring.num_bricks * (SECONDS_PER_BRICK + entries * _PER_ENTRY / 2))


def table_of_all(walk: Walk) -> Floats:
    """Returns the walk's value for all classes, with one axis for each qubit.

    It starts from the readouts, and goes backwards through the bricks.
    """
    check_time(tabulating_seconds(walk), f"The table of all eigenvalues of {walk.wiring}", WAY_OUT)
    pairs = walk.wiring.pairs.tolist()
    readouts = map(walk.readout, range(walk.wiring.num_qubits))
    table: Floats = functools.reduce(np.multiply.outer, readouts)
    with progress_bar(len(pairs), "tabulating eigenvalues", "brick") as bar:
        for index, pair in reversed(list(enumerate(pairs))):
            table = np.tensordot(walk.brick(index), table, ((2, 3), pair))
            table = np.moveaxis(table, (0, 1), pair)
            bar.update()
    return np.ascontiguousarray(table)


class _Step(NamedTuple):
    """Contracts two tensors over some axes. The result joins the end of the list of tensors."""

    left: int
    right: int
    axes: tuple[list[int], list[int]]


class _Plan(NamedTuple):
    """An order of contraction, with the legs of each step's result and of its operands together."""

    steps: list[_Step]
    result_legs: list[int]
    all_legs: list[int]

    @property
    def width(self) -> int:
        return max(self.result_legs, default=0)

    def num_bytes(self, base: int) -> int:
        return int(_BYTES_PER_ENTRY * base**self.width)

    def seconds(self, base: int) -> float:
        """Returns the rough time, which is infinite past the memory limit."""
        if not fits(self.num_bytes(base)):
            return math.inf
        entries, products = (sum(base**k for k in ks) for ks in (self.result_legs, self.all_legs))
        overhead = SECONDS_PER_BRICK * (4 + len(self.steps))
        if self.width in _WIDTHS_WORTH_A_SEARCH:
            overhead *= _OVERHEAD_WITH_SEARCH
        return float(overhead + _PER_ENTRY * entries + _PER_MULTIPLICATION * products)


class _Network(NamedTuple):
    """The shape of a light cone.

    Attributes:
        bricks: Its bricks in time order, each with its positions.
        first: For each position that has a brick, the place in `bricks` of its first one.
        last: Likewise, of its last one.
        plan: How to contract the bricks.
    """

    bricks: list[tuple[int, list[int]]]
    first: dict[int, int]
    last: dict[int, int]
    plan: _Plan


def cone_seconds(walk: Walk, classes: Classes) -> float:
    """Returns the rough time of `contract_cone`, which is infinite past the memory limit."""
    return _network(walk.wiring, (classes != 0).tobytes()).plan.seconds(walk.num_classes)


def contract_cone(walk: Walk, classes: Classes) -> ScaledBlock:
    """Returns the walk's value from one row of classes, as a block with a single entry.

    Raises:
        TooLargeError: If the contraction would pass the limit on memory or time.
    """
    network = _network(walk.wiring, (classes != 0).tobytes())
    job = f"Contracting a light cone of {len(network.bricks)} bricks on {len(network.last)} qubits"
    check_memory(network.plan.num_bytes(walk.num_classes), job, WAY_OUT)
    seconds = network.plan.seconds(walk.num_classes)
    check_time(seconds, job, WAY_OUT)
    tensors = [_tensor(walk, network, k, classes) for k in range(len(network.bricks))]
    exponent, show = 0, None if seconds > 1 else False
    with progress_bar(len(network.plan.steps), "contracting a light cone", "step", show) as bar:
        for step in network.plan.steps:
            tensor = np.tensordot(tensors[step.left], tensors[step.right], step.axes)
            tensors[step.left] = tensors[step.right] = np.empty(0)
            tensor, exponent = rescaled(tensor, exponent)
            tensors.append(tensor)
            bar.update()
    value = ScaledBlock(tensors[-1] if tensors else np.ones(()), exponent)
    for position in np.flatnonzero(classes).tolist():
        if position not in network.last:
            factor = walk.readout(position)[classes[position]]
            value = rescaled(value.values * factor, value.exponent)
    return value


def _tensor(walk: Walk, network: _Network, k: int, classes: Classes) -> Floats:
    """Returns the k-th brick, with its first inputs fixed and its last outputs read."""
    index, pair = network.bricks[k]
    inputs = tuple(classes[q] if network.first[q] == k else slice(None) for q in pair)
    tensor: Floats = walk.brick(index)[inputs]
    for side, position in enumerate(pair):
        if network.last[position] == k:
            tensor = np.tensordot(tensor, walk.readout(position), (side - 2, 0))
    return tensor


@functools.lru_cache(maxsize=256)
def _network(wiring: Wiring, support: bytes) -> _Network:
    indices = np.flatnonzero(light_cones(wiring, np.frombuffer(support, np.uint8)[None]).bricks)
    pairs = wiring.pairs[indices].tolist()
    last = {position: k for k, pair in enumerate(pairs) for position in pair}
    first: dict[int, int] = {}
    # A leg is named after the output that it leaves, so cones of one shape share their plan.
    legs, open_legs = [], dict[int, int]()
    for k, pair in enumerate(pairs):
        inputs = [open_legs[q] for q in pair if first.setdefault(q, k) != k]
        outputs = {q: 2 * k + side for side, q in enumerate(pair) if last[q] != k}
        open_legs |= outputs
        legs.append((*inputs, *outputs.values()))
    return _Network(list(zip(indices.tolist(), pairs)), first, last, _plan(tuple(legs)))


@functools.lru_cache(maxsize=4096)
def _plan(legs: tuple[tuple[int, ...], ...]) -> _Plan:
    """Finds a narrow order of contraction for tensors with these legs."""
    if len(legs) < 2:
        return _Plan([], [], [])
    import cotengra

    sizes = {leg: 2 for tensor in legs for leg in tensor}
    plan = _plan_of_path(legs, cotengra.GreedyOptimizer().ssa_path(legs, (), sizes))
    if plan.width in _WIDTHS_WORTH_A_SEARCH:
        search = cotengra.RandomGreedyOptimizer(max_repeats=16, seed=0, parallel=False)
        other = _plan_of_path(legs, search.ssa_path(legs, (), sizes))
        plan = min(plan, other, key=lambda each: each.width)
    return plan


def _plan_of_path(legs: Sequence[Sequence[int]], path: Sequence[Sequence[int]]) -> _Plan:
    """Turns cotengra's path, whose entries join any number of tensors, into steps that join two."""
    tensors, plan = list(legs), _Plan([], [], [])
    names = list(range(len(legs)))  # Our number for each of cotengra's.
    for left, *others in ([names[k] for k in group] for group in path):
        for right in others:
            a, b = tensors[left], tensors[right]
            shared = [leg for leg in a if leg in b]
            axes = list(map(a.index, shared)), list(map(b.index, shared))
            tensors.append([leg for leg in (*a, *b) if leg not in shared])
            plan.steps.append(_Step(left, right, axes))
            plan.result_legs.append(len(tensors[-1]))
            plan.all_legs.append(len(tensors[-1]) + len(shared))
            left = len(tensors) - 1
        names.append(left)
    return plan
