"""How good an inverse is: its cost and its largest error."""

import functools
import math
from collections.abc import Sequence

import numpy as np

from cirq_shallow_shadows._base._arrays import Integers
from cirq_shallow_shadows._base._limits import TooLargeError
from cirq_shallow_shadows.inversion._error_sums import error_chain, weighted_error
from cirq_shallow_shadows.inversion._patterns import LISTABLE, SymbolChain, varied_patterns
from cirq_shallow_shadows.tensors._block_mps import ABSENT, BlockMPS
from cirq_shallow_shadows.tensors._chains import Tensor, opened

# The widest chain whose norm is taken by QR sweeps. A site of that bond takes about 0.1 s.
_LARGEST_QR_BOND = 700
# The search climbs from this many of the worst probes, since errors have several local maxima.
_CLIMBERS = 6


def largest_error(
    target: SymbolChain, inverse: Sequence[Tensor], random: np.random.Generator
) -> float:
    """Returns the largest |t·v - 1|: of all patterns if they can be listed, or else by search."""
    if target.num_patterns <= LISTABLE:
        return float(np.abs(target.all_errors(inverse)).max())
    patterns = _probes(target.sizes, random)
    errors = np.abs(target.errors(inverse, patterns))
    best = np.argsort(errors)[-_CLIMBERS:]
    return max(_climb(target, inverse, patterns[k], errors[k]) for k in best)


def _probes(sizes: Integers, random: np.random.Generator) -> Integers:
    """Returns patterns of every density, contiguous runs of every length, and short cycles."""
    sites = np.arange(len(sizes))
    starts, lengths = random.integers(len(sizes), size=(2, 300, 1))
    runs = (sites - starts) % len(sizes) <= lengths
    cycles = [random.integers(4, size=(60, p))[:, sites % p] % sizes for p in range(2, 7)]
    return np.concatenate([varied_patterns(random, 1000, sizes), runs * (sizes - 1), *cycles])


def _climb(
    target: SymbolChain, inverse: Sequence[Tensor], pattern: Integers, error: float
) -> float:
    """Changes symbols for as long as that makes the error larger."""
    sites, steps = np.nonzero(np.arange(1, 4) < target.sizes[:, None])
    for _ in range(12):
        neighbours = np.tile(pattern, (len(sites), 1))
        neighbours[np.arange(len(sites)), sites] = (pattern[sites] + steps + 1) % target.sizes[
            sites
        ]
        errors = np.abs(target.errors(inverse, neighbours))
        better = [k for k in np.argsort(-errors) if errors[k] > 1.001 * error]
        if not better:
            break
        # Errors of distant sites add up, so the best changes are also tried together.
        together = np.tile(pattern, (len(better), 1))
        for rank, k in reversed(list(enumerate(better))):
            together[rank:, sites[k]] = neighbours[k, sites[k]]
        errors = np.abs(target.errors(inverse, together))
        pattern, error = together[errors.argmax()], errors.max()
    return float(error)


def cost_of(target: SymbolChain, inverse: Sequence[Tensor]) -> float:
    """Returns the cost √Σ(t·v - 1)² over all supports.

    Algorithm 1 of the paper minimises this sum over the patterns of blocks. Here a pattern counts
    once for each support that has it.

    The paper expands the square, whose three terms then cancel. Here the norm of the chain of
    t·v - 1 is taken by a sweep of QR factorisations, which keeps its digits.
    """
    present = np.where(target.blocks[:, 1:] == ABSENT, [1, 1, 0, 0], 1)
    # How many supports each symbol stands for.
    counts = [np.bincount(symbols, weights) for symbols, weights in zip(target.symbols, present)]
    if target.num_patterns <= LISTABLE:
        weights = functools.reduce(np.multiply.outer, counts).ravel()
        return math.sqrt(weights @ np.square(target.all_errors(inverse)))
    chain = error_chain(target.tensors, inverse)
    if chain[0].shape[1] * max(tensor.shape[2] for tensor in chain) <= _LARGEST_QR_BOND:
        rest, logarithm = np.ones((1, 1)), 0.0
        for tensor, count in zip(opened(chain), counts):
            stacked = np.sqrt(count)[:, None, None] * (rest @ tensor)
            rest = np.asarray(np.linalg.qr(stacked.reshape(-1, tensor.shape[2]), mode="r"))
            if not (size := float(np.linalg.norm(rest))):
                return 0.0
            rest, logarithm = rest / size, logarithm + math.log2(size)
        return math.exp2(min(logarithm, 1023))
    return _cost_of_wide_ring(target, inverse, present)


def _cost_of_wide_ring(target: SymbolChain, inverse: Sequence[Tensor], present: Integers) -> float:
    """Contracts the expanded square if that keeps four digits, and otherwise samples supports."""
    half_size = np.count_nonzero(target.blocks != ABSENT) / 2
    means = np.zeros((len(present), 16, 1, 1))
    means[:, [0, 1, 4, 5], 0, 0] = present / present.sum(axis=1, keepdims=True)
    try:
        chains = (target.expanded(tensors) for tensors in (target.tensors, inverse))
        mean = weighted_error(BlockMPS(target.blocks, list(means)), 1, *chains)
        if mean.error_bound < 1e-4 * mean.value:
            return math.sqrt(mean.value) * math.exp2(min(half_size + mean.exponent / 2, 1023))
    except TooLargeError:
        pass
    random, sites = np.random.default_rng(0), np.arange(len(present))
    draws = (target.symbols[sites, random.integers(4, size=(2000, len(sites)))] for _ in range(10))
    square = np.mean([np.square(target.errors(inverse, patterns)).mean() for patterns in draws])
    return math.sqrt(square) * math.exp2(min(half_size, 1023))
