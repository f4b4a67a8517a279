"""A direct inverse, with no iteration: the low-rank part of 1/t across every cut.

Across a cut, t is the product ℓ·r of a left and a right state. The matrix 1/(ℓ·r) over sampled
states has singular values that fall fast, and its leading singular vectors serve as the inverse's
own left and right states. A site's matrices follow by projecting 1/(ℓ T r) on them.
"""

from collections.abc import Sequence

import numpy as np

from cirq_shallow_shadows._base._arrays import Floats, distinct_rows
from cirq_shallow_shadows.inversion._patterns import all_patterns, varied_patterns
from cirq_shallow_shadows.tensors._chains import Tensor, advanced

_FORGETTING = 30  # Sites after which a state no longer depends on where it began.
_NOISE = 1e-14  # Singular values below this share of the largest are rounding error.


def spectral_inverse(
    tensors: Sequence[Tensor], max_bond: int, samples: int, random: np.random.Generator
) -> list[Tensor]:
    """Returns an inverse whose leading blocks are the inverses of all lower bond dimensions.

    A ring is treated as an endless chain, which errs by an amount that falls exponentially with its
    length. If all its sites are equal, so are the result's.

    Args:
        tensors: The eigenvalues t, as a chain over symbols.
        max_bond: The most singular vectors to keep at a cut.
        samples: How many states to sample on each side of a cut.
        random: Draws the patterns that leave those states.
    """
    is_ring = tensors[0].shape[1] > 1
    if is_ring and len(tensors) > 1 and all(np.array_equal(t, tensors[0]) for t in tensors):
        return spectral_inverse(tensors[:1], max_bond, samples, random) * len(tensors)
    lefts = _states(tensors, samples, random)
    rights = _states([t.transpose(0, 2, 1) for t in reversed(tensors)], samples, random)[::-1]
    cuts = [_Cut(left, right, max_bond, random) for left, right in zip(lefts[:-1], rights)]
    cuts.append(cuts[0] if is_ring else _Cut(lefts[-1], rights[-1], max_bond, random))
    return [
        before.from_left @ (1 / (before.lefts @ tensor @ after.rights.T)) @ after.from_right
        for tensor, before, after in zip(tensors, cuts, cuts[1:])
    ]


def _states(tensors: Sequence[Tensor], count: int, random: np.random.Generator) -> list[Floats]:
    """Returns distinct states (rows, bond) that patterns leave before each site and at the end."""
    laps = 1 + (tensors[0].shape[1] > 1) * -(-_FORGETTING // len(tensors))
    chain = list(tensors) * laps
    sizes = np.array([len(tensor) for tensor in chain])
    patterns = varied_patterns(random, count, sizes)
    if listed := np.count_nonzero(np.cumsum(np.log2(sizes)) <= np.log2(count / 2)):
        starts = all_patterns(sizes[:listed])
        patterns[-len(starts) :, :listed] = starts
    states = [np.ones((count, 1, chain[0].shape[1]))]
    for tensor, symbols in zip(chain, patterns.T):
        state = advanced(states[-1], tensor, symbols)
        states.append(state / np.abs(state).sum(axis=2, keepdims=True))
    return [distinct_rows(state[:, 0])[0] for state in states[-len(tensors) - 1 :]]


class _Cut:
    """Sampled states at one cut, and the maps from values on them to the inverse's bond.

    With the truncated SVD 1/(lefts · rightsᵀ) ≈ U S Vᵀ, the maps are S^(-1/2) Uᵀ and V S^(-1/2).

    Attributes:
        lefts: States of t from the left (rows, bond of t), each with a scale of its own.
        rights: Likewise from the right.
        from_left: Shape (bond of v, rows of `lefts`).
        from_right: Shape (rows of `rights`, bond of v).
    """

    def __init__(
        self, lefts: Floats, rights: Floats, max_bond: int, random: np.random.Generator
    ) -> None:
        # Rows and columns of one size make the error of the truncation a relative error.
        kernel = 1 / (lefts @ rights.T)
        squares, by_column = np.square(kernel), np.ones(len(rights))
        for _ in range(8):
            by_row = len(rights) / (squares @ by_column)
            by_column = len(lefts) / (by_row @ squares)
        self.lefts = lefts / np.sqrt(by_row)[:, None]
        self.rights = rights / np.sqrt(by_column)[:, None]
        kernel *= np.sqrt(np.outer(by_row, by_column))
        sketch = kernel @ random.normal(size=(len(rights), min(len(rights), max_bond + 16)))
        basis = np.linalg.qr(sketch)[0]
        left, values, right = np.linalg.svd(basis.T @ kernel, full_matrices=False)
        rank = min(max_bond, np.count_nonzero(values > _NOISE * values[0]))
        roots = np.sqrt(values[:rank])
        self.from_left = (basis @ left[:, :rank] / roots).T
        self.from_right = right[:rank].T / roots
        if kernel.size == 1:  # The two ends of a line must not leave a sign between them.
            self.from_left, self.from_right = np.abs(self.from_left), np.abs(self.from_right)
