"""Sums of an inverse's squared error over all Paulis, under an observable's weights."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from cirq_shallow_shadows._base._arrays import Floats
from cirq_shallow_shadows._base._limits import check_memory
from cirq_shallow_shadows._base._parallel import progress_bar, spans
from cirq_shallow_shadows.tensors._block_mps import SUPPORT_OF_CODE, BlockMPS
from cirq_shallow_shadows.tensors._chains import Tensor, bond_of, direct_sum, entrywise
from cirq_shallow_shadows.tensors._scaled import ScaledBlock, on_one_scale, rescaled
from cirq_shallow_shadows.tensors._trace import Sum, trace_of

# The share of t²v², 2tv and 1 that is left of them when they cancel.
_ROUNDING = 1e-13
# Rows are carried along the chain in batches of about this many entries, which fit a cache.
_ENTRIES_AT_ONCE = 2**18
# A ring's sketch may update this many entries in all, which takes some seconds.
_ENTRIES_OF_SKETCH = 2**28
# Writing and adding up an entry takes as long as this many multiplications in a matrix product.
_MULTIPLICATIONS_PER_PASS = 20


def error_chain(eigenvalues: Sequence[Tensor], inverse: Sequence[Tensor]) -> list[Tensor]:
    """Returns the chain of t·v - 1."""
    ones = [np.ones((len(tensor), 1, 1)) for tensor in eigenvalues]
    return direct_sum([list(map(entrywise, eigenvalues, inverse)), ones], [1, -1])


def weighted_error(weights: BlockMPS, power: int, eigenvalues: BlockMPS, inverse: BlockMPS) -> Sum:
    """Returns Σ weights^power · (t·v - 1)² over all strings, for a power of 1 or 2."""
    errors = error_chain(eigenvalues.tensors, inverse.tensors)
    total = weighted_sum(weights, power, errors, errors)
    plain = weighted_sum(weights, power)  # The size of the three terms that cancel.
    rounding = _ROUNDING * 2.0 ** min(plain.log2_upper() - total.exponent, 1000)
    return total._replace(error_bound=total.error_bound + rounding)


def error_multiplications(
    weights: BlockMPS, power: int, eigenvalues: BlockMPS, inverse: BlockMPS
) -> float:
    """Returns roughly the work of `weighted_error`."""
    own, errors = bond_of(weights.tensors), bond_of(eigenvalues.tensors) * bond_of(inverse.tensors)
    ends = weights.tensors[0].shape[1] ** power * eigenvalues.tensors[0].shape[1] ** 2
    per_entry = 8 * errors + 16 * power * (own + _MULTIPLICATIONS_PER_PASS)
    rows = min(ends, 18)  # The first sketch of a ring, which is mostly enough.
    return float(rows * len(weights.tensors) * own**power * errors**2 * per_entry)


def weighted_sum(
    weights: BlockMPS,
    power: int,
    first: Sequence[Tensor] | None = None,
    second: Sequence[Tensor] | None = None,
) -> Sum:
    """Returns Σ weights^power · first · second over all Pauli strings.

    Args:
        weights: A function of strings, with 16 matrices for each block.
        power: 1 or 2.
        first: A function of supports, with 4 matrices for each block. None stands for 1.
        second: Another.

    Raises:
        TooLargeError: If the product of the four bond dimensions is past the memory limit.
    """
    ones = [np.ones((4, 1, 1))] * len(weights.tensors)
    others = weights.tensors if power == 2 else [np.ones((16, 1, 1))] * len(ones)
    chains = weights.tensors, others, first or ones, second or ones
    sites = list(zip(*chains))
    entries = max(math.prod(tensor.shape[2] for tensor in site) for site in sites)
    bonds = [max(tensor.shape[2] for tensor in chain) for chain in chains]
    job = f"Contracting an observable of bond {bonds[0]} with an inverse (bond {bonds[2]} with t)"
    check_memory(8 * 8 * entries, job, "Use a lower depth or a smaller bond.")
    shape = [tensor.shape[1] for tensor in sites[0]]

    def transfer(rows: Floats) -> ScaledBlock:
        parts = [
            _transfer(sites, rows[span].reshape(-1, *shape), bar.update)
            for span in spans(len(rows), _ENTRIES_AT_ONCE / entries)
        ]
        return on_one_scale(parts)

    with progress_bar(None, "contracting", "site") as bar:
        return trace_of(
            transfer, math.prod(shape), max(24, _ENTRIES_OF_SKETCH // (entries * len(sites)))
        )


def _transfer(
    sites: Sequence[tuple[Tensor, ...]], state: Floats, on_site: Callable[[], object]
) -> ScaledBlock:
    """Carries states (rows, then the four bonds) along the chains.

    At each site the 16 codes act on the first two bonds. Codes of one support are then added up,
    so that the large matrices of the last two bonds act at most four times.
    """
    exponent = 0
    for weights, others, first, second in sites:
        rows, *bonds = state.shape
        shape = rows, weights.shape[2], others.shape[2], *bonds[2:]
        by_support: dict[int, Floats] = {}
        for code in np.flatnonzero(weights.any(axis=(1, 2))).tolist():
            part = weights[code].T @ state.reshape(rows, bonds[0], -1)
            if others[code].size > 1 or others[code].item() != 1:
                part = others[code].T @ part.reshape(-1, bonds[1], bonds[2] * bonds[3])
            own = SUPPORT_OF_CODE[code]
            same = [np.array_equal(chain[own], chain[1]) for chain in (first, second)]
            key = 1 if all(same) else own
            by_support[key] = by_support.get(key, 0) + part.reshape(shape)
        state = np.zeros((*shape[:3], first.shape[2], second.shape[2]))
        for support, part in by_support.items():
            part = (part.reshape(-1, bonds[3]) @ second[support]).reshape(*shape[:4], -1)
            state += first[support].T @ part
        state, exponent = rescaled(state, exponent)
        on_site()
    return ScaledBlock(state.reshape(len(state), -1), exponent)
