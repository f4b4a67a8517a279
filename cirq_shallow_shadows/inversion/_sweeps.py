"""Variational sweeps (Algorithm 1 of the paper): each site in turn minimises Σ(t·v - 1)² + α·R.

With the other sites fixed, v is linear in one site's matrices. So each step is a least-squares
problem (Lemma 14 and Corollary 15), here over a list of patterns and not over all of them.
"""

from collections.abc import Sequence

import numpy as np

from cirq_shallow_shadows._base._arrays import Floats
from cirq_shallow_shadows.inversion._patterns import SymbolChain, TrialPatterns
from cirq_shallow_shadows.tensors._chains import Tensor, advanced


def sweep(
    target: SymbolChain, inverse: Sequence[Tensor], probes: TrialPatterns
) -> tuple[list[Tensor], float]:
    """Returns the inverse after one sweep over the given patterns, and its squared cost.

    On a ring of equal sites the regulariser R draws each site to the mean of the others. Elsewhere
    that mean has no meaning, and R holds each site near its present value. The weight α is the
    squared cost itself, so that R fades as the fit improves.
    """
    patterns, (mantissas, exponents) = probes
    tensors, count = list(inverse), len(patterns)
    is_uniform = all(np.array_equal(t, target.tensors[0]) for t in target.tensors)
    is_uniform &= len({tensor.shape for tensor in tensors}) == 1 < len(tensors)
    # Each pattern's t is shared out among the sites, which keeps all products near 1.
    shares = np.exp2((np.log2(mantissas) + exponents) / len(tensors))[:, None, None]
    ends = tensors[0].shape[1]
    left: Floats = np.broadcast_to(np.eye(ends), (count, ends, ends))
    rights = [left]
    for tensor, symbols in zip(tensors[:0:-1], patterns.T[::-1]):
        rights.append(shares * advanced(rights[-1], tensor.transpose(0, 2, 1), symbols))
    for site, symbols in enumerate(patterns.T):
        left, tensor = shares * left, tensors[site]
        # Row k holds the derivatives of t·v on pattern k by the entries of its matrix at this site.
        design = (left.transpose(0, 2, 1) @ rights.pop()).reshape(count, -1)
        flat = tensor.reshape(len(tensor), -1)
        residuals = 1 - np.einsum("kp,kp->k", design, flat[symbols])
        to_mean, weight = np.zeros_like(flat), residuals @ residuals / count
        if is_uniform:
            to_mean = ((sum(tensors) - tensor) / (len(tensors) - 1) - tensor).reshape(flat.shape)
            weight *= (1 - 1 / len(tensors)) ** 2
        steps = np.zeros_like(flat)
        for symbol in range(len(tensor)):
            rows, rest = design[symbols == symbol], residuals[symbols == symbol]
            form = rows.T @ rows
            form += (weight + 1e-15 * np.trace(form) + 1e-300) * np.eye(len(form))
            steps[symbol] = np.linalg.solve(form, rows.T @ rest + weight * to_mean[symbol])
        tensors[site] = tensor + steps.reshape(tensor.shape)
        left = advanced(left, tensors[site], symbols)
    return tensors, float(np.square(np.einsum("kii->k", left) - 1).sum())


def grown(inverse: Sequence[Tensor], bond: int, random: np.random.Generator) -> list[Tensor]:
    """Widens all inner bonds, with small random entries for the sweeps to work on."""
    is_ring = inverse[0].shape[1] > 1
    bonds = [bond if is_ring else 1, *[bond] * (len(inverse) - 1), bond if is_ring else 1]
    noise = 1e-2 * random.normal(size=(4, bond, bond))
    tensors = []
    for tensor, left, right in zip(inverse, bonds, bonds[1:]):
        tensors.append(noise[: len(tensor), :left, :right] * np.abs(tensor).max())
        tensors[-1][:, : tensor.shape[1], : tensor.shape[2]] = tensor
    return tensors
