"""A function of supports with its repeats taken out, which is what a fit works on.

A uniform brick does not tell which of its two qubits a Pauli is on, so its four supports make two
*symbols*. A *pattern* is one symbol for each site.
"""

import dataclasses
import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cirq_shallow_shadows._base._arrays import Floats, Integers
from cirq_shallow_shadows.tensors._block_mps import ABSENT, BlockMPS, block_codes
from cirq_shallow_shadows.tensors._chains import Tensor, contracted, entries_at
from cirq_shallow_shadows.tensors._scaled import Scaled

# So many patterns are listed in a fraction of a second, which makes the largest error certain.
LISTABLE = 2**22


@dataclasses.dataclass(frozen=True, eq=False)
class SymbolChain:
    """The eigenvalues as a chain over symbols.

    Attributes:
        blocks: The positions of each site.
        symbols: The symbol of each of a site's four supports, shape (sites, 4).
        tensors: Matrices (symbols, left, right) for each site.
    """

    blocks: Integers
    symbols: Integers
    tensors: list[Tensor]

    @classmethod
    def of(cls, mps: BlockMPS) -> "SymbolChain":
        symbols, tensors = [], []
        for (_, second), tensor in zip(mps.blocks, mps.tensors):
            if second == ABSENT:
                symbols.append([0, 1, 0, 1])
            elif np.allclose(tensor[1], tensor[2:], rtol=1e-14, atol=0):
                symbols.append([0, 1, 1, 1])
            else:
                symbols.append([0, 1, 2, 3])
            tensors.append(tensor[: max(symbols[-1]) + 1])
        return cls(mps.blocks, np.array(symbols), tensors)

    def patterns_of(self, letters: Integers) -> Integers:
        """Returns the patterns (rows, sites) of strings or supports (rows, qubits)."""
        codes = block_codes((letters != 0).view(np.uint8), self.blocks, 2)
        return np.asarray(self.symbols[np.arange(codes.shape[1]), codes])

    @property
    def sizes(self) -> Integers:
        """The number of symbols at each site."""
        return np.asarray(self.symbols.max(axis=1) + 1)

    @property
    def num_patterns(self) -> int:
        return math.prod(self.sizes.tolist())

    def expanded(self, tensors: Sequence[Tensor]) -> BlockMPS:
        """Returns a chain over these symbols as a function of supports."""
        return BlockMPS(self.blocks, [t[symbols] for t, symbols in zip(tensors, self.symbols)])

    def errors(self, inverse: Sequence[Tensor], patterns: Integers) -> Floats:
        """Returns t·v - 1 on patterns (rows, sites)."""
        return TrialPatterns.of(self, patterns).errors(inverse)

    @functools.cached_property
    def _listed(self) -> Floats:
        return contracted(self.tensors)

    def all_errors(self, inverse: Sequence[Tensor]) -> Floats:
        """Returns t·v - 1 on every pattern, with the first site most significant."""
        return np.asarray(self._listed * contracted(inverse) - 1)


class TrialPatterns(NamedTuple):
    """Patterns (rows, sites) with their eigenvalues t, on which many inverses can be tried."""

    patterns: Integers
    eigenvalues: Scaled

    @classmethod
    def of(cls, target: SymbolChain, patterns: Integers) -> "TrialPatterns":
        return cls(patterns, entries_at(target.tensors, patterns))

    def errors(self, inverse: Sequence[Tensor]) -> Floats:
        """Returns t·v - 1, which is cut off near 1e90 so that its square is finite."""
        t, v = self.eigenvalues, entries_at(inverse, self.patterns)
        exponents = np.minimum(t.exponents + v.exponents, 300)
        return np.asarray(np.ldexp(t.mantissas * v.mantissas, exponents) - 1)


def varied_patterns(random: np.random.Generator, count: int, sizes: Integers) -> Integers:
    """Draws patterns of every density, half of them in runs. Random halves would miss both."""
    shape = count, len(sizes)
    present = random.random(shape) < random.beta(0.5, 0.5, (count, 1))
    patterns = present * random.integers(1, sizes, shape)
    stickiness = np.sqrt(random.random(count)) * (random.random(count) < 0.5)
    for site in range(1, len(sizes)):
        repeats = random.random(count) < stickiness
        patterns[repeats, site] = np.minimum(patterns[repeats, site - 1], sizes[site] - 1)
    patterns[:4] = np.minimum(np.arange(4)[:, None], sizes - 1)
    return np.asarray(patterns)


def all_patterns(sizes: Integers) -> Integers:
    """Lists every pattern (rows, sites), with the first site most significant."""
    return np.asarray(np.indices(sizes.tolist()).reshape(len(sizes), -1).T)
