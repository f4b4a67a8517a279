"""A walk's value on every support within a subset of qubits.

A *support* is numbered by its bits: bit j says whether a Pauli acts on the subset's j-th qubit.
"""

import functools
from collections.abc import Iterator

import numpy as np

from cirq_shallow_shadows._base._arrays import Floats, Integers, frozen
from cirq_shallow_shadows._base._limits import check_time
from cirq_shallow_shadows._base._parallel import progress_bar
from cirq_shallow_shadows.walks._evaluation import evaluate, row_seconds
from cirq_shallow_shadows.walks._light_cone import light_cones
from cirq_shallow_shadows.walks._spectrum import supports_within
from cirq_shallow_shadows.walks._walk import Walk

# Planning a contraction takes about this long, so shorter lists are evaluated row by row.
_SECONDS_TO_PLAN = 0.02
# Tables on more qubits than this are too large to keep between calls.
_MOST_QUBITS_CACHED = 16
# A contraction that would hold more entries, a quarter of a GiB, is cut into slices.
_LARGEST_TENSOR = 2**25
# Legs have two values, so a step is bound by memory and not by arithmetic.
_SECONDS_PER_STEP = 2e-9
_WAY_OUT = "Take fewer qubits, or a lower depth."


def support_table(walk: Walk, positions: Integers) -> Floats:
    """Returns the eigenvalue of each of the 2^k supports on k positions (Lemma 1 of the paper)."""
    build = _cached_table if len(positions) <= _MOST_QUBITS_CACHED else _table
    return build(walk, tuple(positions.tolist()))


def weights_of_supports(size: int) -> Integers:
    """Returns how many qubits each of the 2^size supports has."""
    return np.bitwise_count(np.arange(2**size, dtype=np.uint32))


def _table(walk: Walk, positions: tuple[int, ...]) -> Floats:
    num_qubits, size = walk.wiring.num_qubits, len(positions)
    # The whole subset is the dearest row.
    whole = np.isin(np.arange(num_qubits), positions)[None].view(np.uint8)
    affordable = _SECONDS_TO_PLAN / 2**size
    if walk.wiring.is_global:  # A uniform Clifford treats all but the identity alike.
        table = np.repeat(evaluate(walk, np.ones((1, num_qubits), np.uint8)), 2**size)
        table[0] = 1
    elif row_seconds(walk, whole, affordable) < affordable:
        table = evaluate(walk, supports_within(np.array(positions), num_qubits))
    else:
        table = _contracted(walk, positions)
    return frozen(table)


_cached_table = functools.lru_cache(maxsize=64)(_table)


def _contracted(walk: Walk, positions: tuple[int, ...]) -> Floats:
    """Contracts the network of Lemma 2 of the paper once, with the subset's inputs left open.

    Only the subset's light cone matters. Its other inputs hold the identity::

        readout  readout  readout  readout
           └─brick─┘         └─brick─┘
           │       └──brick──┘       │
           I       open   open       I
    """
    import cotengra

    wiring = walk.wiring
    whole = np.isin(np.arange(wiring.num_qubits), positions)
    (bricks,), (reached,) = light_cones(wiring, whole[None].view(np.uint8))
    # A leg is named by its qubit and by the number of bricks that lie before it on that qubit.
    wires = {qubit: (qubit, 0) for qubit in np.flatnonzero(reached).tolist()}
    network = [(np.array([1.0, 0.0]), [wires[q]]) for q in wires if q not in positions]
    for brick in np.flatnonzero(bricks).tolist():
        pair = wiring.pairs[brick].tolist()
        inputs = [wires[qubit] for qubit in pair]
        wires |= {qubit: (qubit, layer + 1) for qubit, layer in inputs}
        network.append((walk.brick(brick), inputs + [wires[qubit] for qubit in pair]))
    network += [(walk.readout(qubit), [leg]) for qubit, leg in wires.items()]

    tensors, legs = zip(*network)
    tree = cotengra.array_contract_tree(
        legs,
        [(qubit, 0) for qubit in reversed(positions)],
        shapes=[tensor.shape for tensor in tensors],
        optimize=cotengra.RandomGreedyOptimizer(max_repeats=8, seed=0, parallel=False),
    )
    job = f"The eigenvalues on {len(positions)} qubits, whose light cone has {bricks.sum()} bricks,"
    check_time(_SECONDS_PER_STEP * tree.contraction_cost(), job, _WAY_OUT)
    if tree.max_size() > _LARGEST_TENSOR:
        tree.slice_(target_size=_LARGEST_TENSOR, seed=0)
        check_time(_SECONDS_PER_STEP * tree.contraction_cost(), job, _WAY_OUT)
    if tree.nslices == 1:
        return np.asarray(tree.contract(tensors)).ravel()
    with progress_bar(tree.nslices, "contracting", "slice") as bar:

        def slices() -> Iterator[Floats]:
            for index in range(tree.nslices):
                yield tree.contract_slice(tensors, index)
                bar.update()

        return np.asarray(tree.gather_slices(slices())).ravel()
