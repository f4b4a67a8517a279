"""Bounds on the bias that an approximate inverse gives an observable, in any state.

With e = t·v - 1, the bias is the expectation of Σ β e P. That is at most the operator's Frobenius
norm, which suits projectors and sharpens Lemma 4 of the paper, and at most Σ|β e|, which suits
Hamiltonians.
"""

import math
from typing import NamedTuple

import numpy as np

from cirq_shallow_shadows._base._arrays import Floats
from cirq_shallow_shadows._base._limits import TooLargeError, check_time
from cirq_shallow_shadows._base._seeds import Purpose, generator
from cirq_shallow_shadows.inversion._error_sums import (
    error_multiplications,
    weighted_error,
    weighted_sum,
)
from cirq_shallow_shadows.inversion._inverse import FittedInverse
from cirq_shallow_shadows.inversion._sampled_error import MARGIN, ErrorSample
from cirq_shallow_shadows.observables._pauli_mps import PauliMPS
from cirq_shallow_shadows.tensors._block_mps import BlockMPS
from cirq_shallow_shadows.tensors._chains import bond_of

# With a certain largest error at hand, a larger contraction is not worth its time.
_QUICK_ENTRIES = 2**18
# A contraction may take so many multiplications, some seconds, where sampling can replace it.
_MOST_MULTIPLICATIONS = 1e11
_SECONDS_PER_MULTIPLICATION = 5e-11
_FAR = 8  # A bound whose start is 2^8 times the other's will not end up the smaller.


class BiasBound(NamedTuple):
    """A bound, and whether it was sampled with a margin in place of being proved."""

    size: float = 0.0
    is_sampled: bool = False


def bias_of_terms(coefficients: Floats, errors: Floats, num_qubits: int) -> float:
    """Bounds the bias of terms on some qubits, given each term's error."""
    sizes = np.abs(coefficients * errors)
    return min(float(sizes.sum()), float(np.linalg.norm(sizes)) * 2.0 ** min(num_qubits / 2, 500))


def bias_of_mps(
    operator: PauliMPS, inverse: FittedInverse, log2_norm: float | None, *, may_refuse: bool = False
) -> BiasBound:
    """Bounds the bias of an operator, whose Frobenius norm is 2^log2_norm if that is known.

    The Frobenius bound is √(2ⁿ Σ β² e²). By Cauchy and Schwarz, the other is at most
    √(Σ b · Σ b e²), where b is β's MPS with every entry made absolute. Both sums are contracted.
    Where the first would take long, it is sampled with a margin: see `_sampled_error`.
    Where no bound is within the limits, which only the fit shows, the largest error that a search
    found stands for every error, with the same margin.

    Raises:
        TooLargeError: In place of that, if `may_refuse`: for a caller that has another route.
    """
    if inverse.is_exact:
        return BiasBound()
    size = len(operator.tensors)
    signed = BlockMPS.of_qubits(operator.tensors)
    absolute = BlockMPS.of_qubits([np.abs(tensor) for tensor in operator.tensors])
    if log2_norm is None:
        log2_norm = (weighted_sum(signed, 2).log2_upper() + size) / 2
    log2_total = weighted_sum(absolute, 1).log2_upper()
    least = min(log2_norm, log2_total)
    if least == -math.inf:
        return BiasBound()
    sampled = math.inf
    bounds = [math.log2(max(inverse.certain_error, 1e-15)) + least]
    chains = inverse.spectrum.mps(), inverse.mps()
    error_bond = math.prod(bond_of(chain.tensors) for chain in chains)
    for weights, power, start, factor in (
        (signed, 2, log2_norm, size),
        (absolute, 1, log2_total, log2_total),
    ):
        is_slow = operator.bond**power * error_bond**2 > _QUICK_ENTRIES
        if start > least + _FAR or (is_slow and min(bounds) < math.inf):
            continue
        work = error_multiplications(weights, power, *chains)
        try:
            if power == 2 and work > _MOST_MULTIPLICATIONS:
                sampled = _log2_sampled_error(operator, inverse) + log2_norm
                bounds.append(sampled)
                continue
            seconds, way_out = (
                _SECONDS_PER_MULTIPLICATION * work,
                "Use a lower depth or a smaller bond.",
            )
            check_time(seconds, "Bounding the inverse's bias", way_out)
            bounds.append((weighted_error(weights, power, *chains).log2_upper() + factor) / 2)
        except TooLargeError:
            if min(bounds) == math.inf and (may_refuse or inverse.max_error == math.inf):
                raise
    if min(bounds) == math.inf:
        bounds.append(sampled := math.log2(max(MARGIN * inverse.max_error, 1e-15)) + least)
    return BiasBound(float(2.0 ** min(*bounds, 1023)), sampled == min(bounds) < math.inf)


def _log2_sampled_error(operator: PauliMPS, inverse: FittedInverse) -> float:
    """Samples anew, since the strings on which an inverse was chosen would flatter it."""
    sample = ErrorSample.of(operator, inverse.target, generator(0, Purpose.SEARCH))
    return math.log2(max(sample.bound(inverse.steps[-1]), 1e-15))
