"""The search for an inverse of small bond dimension that meets a tolerance."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from cirq_shallow_shadows._base._parallel import progress_bar
from cirq_shallow_shadows.inversion import _patterns, _sweeps
from cirq_shallow_shadows.inversion._herald import largest_error
from cirq_shallow_shadows.inversion._patterns import LISTABLE, SymbolChain, TrialPatterns
from cirq_shallow_shadows.inversion._spectral import spectral_inverse
from cirq_shallow_shadows.tensors._chains import Tensor, bond_of, entries_at, opened

# The bond dimensions to try. Each step adds at most half, so little more is taken than is needed.
_BONDS = (1, 2, 3, 4, 5, 6, 7, 8, 10, 12, 14, 16, 20, 24, 32, 40, 48, 64, 96, 128, 192)
# Most ensembles need no more than this bond dimension, which few sampled states determine.
_SMALL_BOND, _FEW_SAMPLES, _MANY_SAMPLES = 16, 500, 2000
# A value on a ring costs the cube of the bond dimension, and on a line the square.
_LARGEST_RING_BOND, _LARGEST_LINE_BOND = 48, 96
# A sweep solves for bond² unknowns at each site, from this many patterns.
_LARGEST_SWEPT_BOND, _SWEPT_PATTERNS = 16, 4096
# The sweeps' effort is counted in multiplications, not seconds, so that a seed fixes the result.
_SWEEP_BUDGET = 1e11
_MOST_SWEEPS = 4000


def fit(
    target: SymbolChain, tolerance: float, max_bond: int | None, random: np.random.Generator
) -> list[list[Tensor]]:
    """Returns ever better inverses, of which the last meets the tolerance or is the best found."""
    is_listable = target.num_patterns <= LISTABLE
    # The final search is independent of this one, and may find a somewhat larger error.
    aim = tolerance if is_listable else tolerance / 2
    probes = TrialPatterns.of(target, _patterns.varied_patterns(random, 300, target.sizes))
    steps: list[list[Tensor]] = []
    least = math.inf
    with progress_bar(None, "fitting the inverse", "sweep") as bar, np.errstate(all="ignore"):
        for candidate in _candidates(target, max_bond or _BONDS[-1], steps, random):
            inverse = _exact_on_identity(candidate)
            bar.update()
            if is_listable:
                error = largest_error(target, inverse, random)
            elif (error := float(np.abs(probes.errors(inverse)).max())) <= aim:
                error = max(error, largest_error(target, inverse, random))
            if error < least or not steps:
                steps.append(inverse)
                least = error if math.isfinite(error) else math.inf
            if least <= aim:
                break
    return steps


def _candidates(
    target: SymbolChain, max_bond: int, best: list[list[Tensor]], random: np.random.Generator
) -> Iterator[list[Tensor]]:
    """Yields inverses, those that are cheap to find and to use first."""
    is_ring = target.tensors[0].shape[1] > 1
    largest = min(max_bond, _LARGEST_RING_BOND if is_ring else _LARGEST_LINE_BOND)
    is_short = is_ring and target.num_patterns <= LISTABLE
    yield from _truncations(target.tensors, 1, min(largest, _SMALL_BOND), _FEW_SAMPLES, random)
    if is_short:  # Here the endless chain is a poor guide, but an open chain of large bond fits.
        yield from _truncations(opened(target.tensors), 2, max_bond, _MANY_SAMPLES + 100, random)
    if largest > _SMALL_BOND:
        yield from _truncations(target.tensors, _SMALL_BOND + 1, largest, _MANY_SAMPLES, random)
    swept = min(max_bond, _LARGEST_SWEPT_BOND)
    if bond_of(best[-1]) <= swept:
        start = best[-1]
        if is_ring and swept > 1 and start[0].shape[1] == 1:
            start = spectral_inverse(target.tensors, swept, _FEW_SAMPLES, random)
        yield from _swept(target, start, swept, random)


def _truncations(
    tensors: Sequence[Tensor],
    smallest: int,
    largest: int,
    samples: int,
    random: np.random.Generator,
) -> Iterator[list[Tensor]]:
    """Yields the direct inverse, cut to each bond dimension from `smallest` to `largest`."""
    whole = spectral_inverse(tensors, largest, samples, random)
    for bond in [*(bond for bond in _BONDS if smallest <= bond < bond_of(whole)), bond_of(whole)]:
        yield [tensor[:, :bond, :bond] for tensor in whole]


def rough_truncations(target: SymbolChain, random: np.random.Generator) -> Iterator[list[Tensor]]:
    """Yields direct inverses of growing bond dimension, with no regard for their worst patterns."""
    largest = _LARGEST_RING_BOND if target.tensors[0].shape[1] > 1 else _LARGEST_LINE_BOND
    yield from _truncations(target.tensors, 1, largest, _FEW_SAMPLES, random)


def _swept(
    target: SymbolChain, inverse: list[Tensor], max_bond: int, random: np.random.Generator
) -> Iterator[list[Tensor]]:
    """Sweeps until the cost stalls, and then grows the bond dimension."""
    if target.num_patterns <= _SWEPT_PATTERNS:
        patterns = _patterns.all_patterns(target.sizes)
    else:
        patterns = _patterns.varied_patterns(random, _SWEPT_PATTERNS, target.sizes)
    costs: list[float] = []
    probes, spent = TrialPatterns.of(target, patterns), 0.0
    for _ in range(_MOST_SWEEPS):
        inverse, cost = _sweeps.sweep(target, inverse, probes)
        spent += patterns.size * (bond_of(inverse) ** 4 + 3000)
        if spent > _SWEEP_BUDGET or not math.isfinite(cost):
            return
        yield inverse
        costs.append(cost)
        if len(costs) > 50 and cost > 0.97 * costs[-50]:
            if bond_of(inverse) >= max_bond:
                return
            inverse, costs = _sweeps.grown(inverse, bond_of(inverse) + 1, random), []


def _exact_on_identity(inverse: list[Tensor]) -> list[Tensor]:
    """Scales an inverse so that a constant has no bias."""
    (mantissa,), (exponent,) = entries_at(inverse, np.zeros((1, len(inverse)), int))
    return [np.ldexp(inverse[0] / (mantissa or 1), -exponent), *inverse[1:]]
