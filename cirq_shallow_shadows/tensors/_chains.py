"""The algebra of chains: lists of tensors (physical, left, right), one for each site.

A chain is the function that picks one matrix at each site and takes the trace of their product:

     i₀      i₁      i₂
     │       │       │
    ─A₀──────A₁──────A₂─      f(i₀, i₁, i₂) = tr A₀[i₀] A₁[i₁] A₂[i₂]

It is *open* if its two outer bonds have size 1, and otherwise a *ring*.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import numpy.typing as npt

from cirq_shallow_shadows._base._arrays import Floats, Integers
from cirq_shallow_shadows._base._limits import check_memory
from cirq_shallow_shadows._base._parallel import spans
from cirq_shallow_shadows.tensors._scaled import Scaled

# One site of a chain, real or complex: matrices (physical, left, right).
Tensor: TypeAlias = npt.NDArray[Any]
# All the entries of a chain, real or complex, with the first site most significant.
Vector: TypeAlias = npt.NDArray[Any]

# Singular values below this share of the largest are rounding error.
SINGULAR_ROUNDING = 1e-13
# A product of so few sites cannot leave the range of a float.
_SITES_BETWEEN_RESCALINGS = 16
# Patterns are evaluated in batches whose partial products have about this many entries.
_ENTRIES_AT_ONCE = 2**20


class Canonical(NamedTuple):
    """A state as its norm times an open, right-canonical chain: Σᵢ A[i] A[i]† = 1 at each site."""

    tensors: list[Tensor]
    norm: float


class _Factors(NamedTuple):
    isometry: Tensor
    remainder: Tensor


def bond_of(tensors: Sequence[Tensor]) -> int:
    """Returns the largest bond dimension."""
    return int(max(tensor.shape[1] for tensor in tensors))


def opened(tensors: Sequence[Tensor]) -> list[Tensor]:
    """Returns an open chain for a ring, by carrying the closing bond along."""
    ends = tensors[0].shape[-2]
    if ends == 1:
        return list(tensors)
    size = sum(tensor.nbytes for tensor in tensors) * ends**2
    check_memory(size, f"Opening a ring of bond {ends}", "Use a smaller bond.")
    carried = [np.kron(np.eye(ends), tensor) for tensor in tensors]
    carried[0] = np.eye(ends).reshape(1, -1) @ carried[0]
    carried[-1] = carried[-1] @ np.eye(ends).reshape(-1, 1)
    return carried


def contracted(tensors: Sequence[Tensor]) -> Vector:
    """Returns all entries as a vector, with the first site most significant."""

    def product(part: Sequence[Tensor], bond: int) -> Tensor:
        total = np.eye(bond)[None]
        for tensor in part:
            total = (total[:, None] @ tensor).reshape(-1, bond, tensor.shape[2])
        return total

    half = len(tensors) // 2  # Two halves keep a ring's open bonds off the full vector.
    entries = math.prod(map(len, tensors[half:])) * tensors[0].shape[1] * bond_of(tensors)
    job = f"Listing a chain of {len(tensors)} sites and bond {bond_of(tensors)}"
    check_memory(4 * tensors[0].itemsize * entries, job, "Use fewer qubits or a smaller bond.")
    left = product(tensors[:half], tensors[0].shape[1])
    right = product(tensors[half:], tensors[half].shape[1])
    return np.tensordot(left, right, ((1, 2), (2, 1))).ravel()


def split_vector(vector: Vector, base: int) -> list[Tensor]:
    """Returns an open chain of a vector whose first site is most significant."""
    tensors, rest = [], vector.reshape(1, -1)
    while rest.shape[1] > base:
        left, rest = _factors(rest.reshape(len(rest) * base, -1))
        tensors.append(left.reshape(-1, base, len(rest)).transpose(1, 0, 2))
    return [*tensors, rest.T[:, :, None]]


def _factors(matrix: Tensor) -> _Factors:
    """Returns an isometry and a remainder, of the matrix's rank."""
    left, values, right = np.linalg.svd(matrix, full_matrices=False)
    rank = max(1, np.count_nonzero(values > SINGULAR_ROUNDING * values[0]))
    return _Factors(left[:, :rank], values[:rank, None] * right[:rank])


def canonical(tensors: Sequence[Tensor]) -> Canonical:
    """Returns a state's canonical form, with the least bond dimensions.

    A sweep of QR factorisations to the right takes out the norm. The singular values that the
    sweep back meets are then the state's Schmidt coefficients, so dropping zeros loses nothing.
    """
    chain, logarithm = opened(tensors), 0.0
    for k, tensor in enumerate(chain):
        isometry, rest = np.linalg.qr(tensor.reshape(-1, tensor.shape[2]))
        if not (size := float(np.linalg.norm(rest))):
            return Canonical(chain, 0.0)
        chain[k] = isometry.reshape(*tensor.shape[:2], -1)
        logarithm += np.log(size)
        if k + 1 < len(chain):
            chain[k + 1] = rest / size @ chain[k + 1]
    for k in range(len(chain) - 1, 0, -1):
        isometry, rest = _factors(chain[k].transpose(0, 2, 1).reshape(-1, chain[k].shape[1]))
        chain[k] = isometry.reshape(len(chain[k]), -1, len(rest)).transpose(0, 2, 1)
        chain[k - 1] = chain[k - 1] @ rest.T
    return Canonical(chain, float(np.exp(min(logarithm, 700))))


def direct_sum(chains: Sequence[Sequence[Tensor]], weights: Sequence[float]) -> list[Tensor]:
    """Returns the chain of a weighted sum. It is open if all the chains are."""
    total: list[Tensor] = []
    for parts in zip(*chains):
        rows, columns = (np.cumsum([0, *(part.shape[axis] for part in parts)]) for axis in (1, 2))
        tensor = np.zeros((len(parts[0]), rows[-1], columns[-1]))
        for k, part in enumerate(parts):
            weight = 1 if total else weights[k]
            tensor[:, rows[k] : rows[k + 1], columns[k] : columns[k + 1]] = weight * part
        total.append(tensor)
    if all(chain[0].shape[1] == 1 for chain in chains):
        total[0] = total[0].sum(axis=1, keepdims=True)
        total[-1] = total[-1].sum(axis=2, keepdims=True)
    return total


def entrywise(first: Tensor, second: Tensor) -> Tensor:
    """Returns the site of the entrywise product of two chains."""
    product = first[:, :, None, :, None] * second[:, None, :, None, :]
    return np.asarray(product.reshape(len(first), first.shape[1] * second.shape[1], -1))


def advanced(states: Floats, tensor: Tensor, symbols: Integers) -> Floats:
    """Multiplies each of some matrices (rows, height, left) by the matrix of its own symbol."""
    rows, height, left = states.shape
    products = states.reshape(-1, left) @ tensor.transpose(1, 0, 2).reshape(left, -1)
    return np.asarray(products.reshape(rows, height, len(tensor), -1)[np.arange(rows), :, symbols])


def entries_at(tensors: Sequence[Tensor], patterns: Integers) -> Scaled:
    """Returns a real chain's entries at some patterns (rows, sites) of physical indices."""
    batch = _ENTRIES_AT_ONCE / (tensors[0].shape[1] * bond_of(tensors) * len(tensors[0]))
    parts = [_entries_at(tensors, patterns[span]) for span in spans(len(patterns), batch)]
    return Scaled(*map(np.concatenate, zip((np.empty(0), np.empty(0, np.int64)), *parts)))


def _entries_at(tensors: Sequence[Tensor], patterns: Integers) -> Scaled:
    ends = tensors[0].shape[1]
    states: Floats = np.broadcast_to(np.eye(ends), (len(patterns), ends, ends))
    exponents = np.zeros(len(patterns), np.int64)
    for site, (tensor, symbols) in enumerate(zip(tensors, patterns.T)):
        states = advanced(states, tensor, symbols)
        if (site + 1) % _SITES_BETWEEN_RESCALINGS == 0:
            shifts = np.frexp(np.abs(states).max(axis=(1, 2)))[1]
            states, exponents = np.ldexp(states, -shifts[:, None, None]), exponents + shifts
    return Scaled(np.einsum("kii->k", states), exponents)


def born_samples(tensors: Sequence[Tensor], count: int, random: np.random.Generator) -> Integers:
    """Draws patterns (count, sites), with probabilities that go as a real chain's squared entries.

    The chain must be right-canonical. Then the probability of a pattern's start is the squared norm
    of its partial product.
    """
    states, columns = np.ones((count, 1)), []
    for tensor in tensors:
        branches = states @ tensor
        totals = np.square(branches).sum(axis=2).cumsum(axis=0)
        columns.append((totals[:-1] <= random.random(count) * totals[-1]).sum(axis=0))
        states = branches[columns[-1], np.arange(count)]
        states /= np.linalg.norm(states, axis=1, keepdims=True)
    return np.stack(columns, axis=1)
