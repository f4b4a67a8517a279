"""Sums of an inverse's squared error over all Paulis, under an observable's weights."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from cirq_shallow_shadows._base._arrays import Array
from cirq_shallow_shadows._base._limits import check_memory
from cirq_shallow_shadows._base._parallel import spans
from cirq_shallow_shadows.tensors._block_mps import SUPPORT_OF_CODE, BlockMPS
from cirq_shallow_shadows.tensors._chains import direct_sum, entrywise
from cirq_shallow_shadows.tensors._scaled import on_one_scale

_ROUNDING = 1e-13
_PROBES = 6


class Sum(NamedTuple):
    """A sum within (value ± allowance) · 2^exponent."""

    value: float
    allowance: float
    exponent: int

    def log2_upper(self) -> float:
        upper = abs(self.value) + self.allowance
        return math.log2(upper) + self.exponent if upper else -math.inf


def error_chain(eigenvalues: Sequence[Array], inverse: Sequence[Array]) -> list[Array]:
    """Returns the chain of t·v - 1."""
    ones = [np.ones((len(tensor), 1, 1)) for tensor in eigenvalues]
    return direct_sum([list(map(entrywise, eigenvalues, inverse)), ones], [1, -1])


def weighted_error(weights: BlockMPS, power: int, eigenvalues: BlockMPS, inverse: BlockMPS) -> Sum:
    """Returns Σ weights^power · (t·v - 1)² over all strings, for a power of 1 or 2."""
    errors = error_chain(eigenvalues.tensors, inverse.tensors)
    total = weighted_sum(weights, power, errors, errors)
    plain = weighted_sum(weights, power)  # The size of the three terms that cancel.
    rounding = _ROUNDING * 2.0 ** min(plain.log2_upper() - total.exponent, 1000)
    return total._replace(allowance=total.allowance + rounding)


def weighted_sum(
    weights: BlockMPS,
    power: int,
    first: Sequence[Array] | None = None,
    second: Sequence[Array] | None = None,
) -> Sum:
    """Returns Σ weights^power · first · second, where the last two are chains over supports."""
    ones = [np.ones((4, 1, 1))] * len(weights.tensors)
    others = weights.tensors if power == 2 else [np.ones((16, 1, 1))] * len(ones)
    chains = weights.tensors, others, first or ones, second or ones
    sites = list(zip(*chains))
    entries = max(math.prod(tensor.shape[2] for tensor in site) for site in sites)
    bonds = [max(tensor.shape[2] for tensor in chain) for chain in chains]
    job = f"Contracting an observable of bond {bonds[0]} with an inverse (bond {bonds[2]} with t)"
    check_memory(8 * 8 * entries, job, "Use a lower depth or a smaller bond.")
    shape = [tensor.shape[1] for tensor in sites[0]]

    def transfer(rows: Array) -> tuple[Array, int]:
        parts = [
            _transfer(sites, rows[span].reshape(-1, *shape))
            for span in spans(len(rows), 2**18 / entries)
        ]
        return on_one_scale(parts)

    return trace_of(transfer, math.prod(shape), max(24, 2**28 // (entries * len(sites))))


def _transfer(sites: Sequence[tuple[Array, ...]], state: Array) -> tuple[Array, int]:
    """Carries states (rows, then the four bonds) along the chains."""
    exponent = 0
    for weights, others, first, second in sites:
        rows, *bonds = state.shape
        shape = rows, weights.shape[2], others.shape[2], *bonds[2:]
        by_support: dict[int, Array] = {}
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
        if not 1e-60 < (size := max(state.max(), -state.min())) < 1e60:
            shift = math.frexp(size)[1]
            state, exponent = np.ldexp(state, -shift), exponent + shift
    return state.reshape(len(state), -1), exponent


def trace_of(
    transfer: Callable[[Array], tuple[Array, int]],
    size: int,
    most_rows: int,
    accuracy: float = 1e-4,
) -> Sum:
    """Returns the trace of the matrix that `transfer` multiplies rows by, up to a power of 2.

    A ring's transfer matrix is vast, but only a few directions survive a whole lap. Those are found
    by a random sketch and traced exactly. The allowance is ten times the rest's Frobenius norm,
    as further random probes show it; a larger error has a chance below one in a million. The
    sketch grows until the allowance is negligible, or it would take more than `most_rows` rows.
    """
    random, rank = np.random.default_rng(0), 6
    while 2 * rank + _PROBES < size:
        probes = random.normal(size=(rank + _PROBES, size))
        images, exponent = transfer(probes)
        basis = np.linalg.qr(images[_PROBES:].T)[0].T
        rests = images[:_PROBES] - images[:_PROBES] @ basis.T @ basis
        mapped, own = transfer(basis)
        diagonal = np.ldexp(np.sum(mapped * basis, axis=1), own - exponent)
        value = float(diagonal.sum() + np.sum(rests * probes[:_PROBES]) / _PROBES)
        allowance = 10 * math.sqrt(np.square(rests).sum() / _PROBES)
        scale = math.sqrt(np.square(images).sum() / len(images))
        if allowance <= accuracy * abs(value) + 1e-13 * scale or 8 * rank > most_rows:
            return Sum(value, allowance, exponent)
        rank *= 4
    images, exponent = transfer(np.eye(size))
    return Sum(float(np.trace(images)), 0.0, exponent)
