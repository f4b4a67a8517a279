"""Purities, Rényi entropies and mutual information."""

import concurrent.futures
import dataclasses
import math
from collections.abc import Iterable
from typing import Literal

import cirq

from cirq_shallow_shadows._base._checks import as_qubits, brief
from cirq_shallow_shadows._base._warnings import warn
from cirq_shallow_shadows.channel._channel import MeasurementChannel
from cirq_shallow_shadows.entanglement import _blind_spots
from cirq_shallow_shadows.entanglement._pairs import on_shared_circuits
from cirq_shallow_shadows.entanglement._subset import Subset, subset_of
from cirq_shallow_shadows.entanglement._uncertain import Uncertain, propagated
from cirq_shallow_shadows.shadows._shadow import Shadow
from cirq_shallow_shadows.uncertainty._estimate import Estimate

PairMethod = Literal["pooled", "across", "within"]

# From this relative error of a divisor on, a first-order error bar of the quotient is unsound.
_ROUGH_DIVISOR = 0.5


def purity(
    shadow: Shadow,
    qubits: Iterable[cirq.Qid],
    *,
    method: PairMethod = "pooled",
    channel: MeasurementChannel | None = None,
    executor: concurrent.futures.Executor | None = None,
) -> Estimate:
    """Estimates the purity tr ρ² of some qubits from pairs of shots, without bias.

    The value is never clipped, and its error bar rests on a jackknife over circuits.

    Args:
        shadow: The data, of at least 3 circuits.
        qubits: The subset: up to 24 qubits with repetitions, and about 12 without.
        method: Which pairs count. ``"across"`` takes those of distinct circuits. ``"within"``
            takes those of one circuit, as Brydges et al. (Science 364, 260) do. ``"pooled"`` takes
            both, and also removes the luck of how often each Pauli was measured.
        channel: Replaces the ideal channel, to remove the bias of noise.
        executor: As for `estimate`.

    Raises:
        ValueError: For too few circuits, designed circuits, or ``"within"`` at one repetition.
        TooLargeError: If the work would pass the limit of memory or time.

    Warns:
        UnreliableEstimateWarning: If Paulis that no circuit measured may matter far more than the
            error bar shows.

    Examples:
        >>> a, b = cirq.LineQubit.range(2)
        >>> bell = cirq.Circuit(cirq.H(a), cirq.CNOT(a, b))
        >>> ensemble = css.Brickwork([a, b], 0)
        >>> shadow = css.simulate(bell, ensemble, num_circuits=200, repetitions=100, seed=1)
        >>> [round(css.purity(shadow, subset).value, 2) for subset in ([a], [a, b])]
        [0.5, 1.0]
    """
    subset = subset_of(shadow, qubits, channel, executor, name="purity")
    return reported(purity_of(subset, method), subset, plain=method != "pooled")


def renyi_entropy(
    shadow: Shadow,
    qubits: Iterable[cirq.Qid],
    *,
    method: PairMethod = "pooled",
    channel: MeasurementChannel | None = None,
    executor: concurrent.futures.Executor | None = None,
) -> Estimate:
    """Estimates the second Rényi entropy -log₂ tr ρ², in bits.

    The purity is first clipped to its physical range, so the entropy of k qubits lies between 0
    and k. So does its `interval`, which is the logarithm of the purity's, and hence lopsided.
    `stderr` is how far the entropy falls if the purity rises by its standard error. The arguments
    are those of `purity`.

    Warns:
        UnreliableEstimateWarning: As `purity` does, and if the purity lies far outside its range.

    Examples:
        >>> a, b = cirq.LineQubit.range(2)
        >>> bell = cirq.Circuit(cirq.H(a), cirq.CNOT(a, b))
        >>> ensemble = css.Brickwork([a, b], 0)
        >>> shadow = css.simulate(bell, ensemble, num_circuits=200, repetitions=100, seed=1)
        >>> round(css.renyi_entropy(shadow, [a]).value, 2)
        1.0
    """
    subset = subset_of(shadow, qubits, channel, executor, name="renyi_entropy")
    estimate = reported(purity_of(subset, method), subset, plain=method != "pooled")
    clipped = _physical(estimate, subset.size)
    return dataclasses.replace(
        estimate,
        value=abs(math.log2(clipped)),
        stderr=min(math.log2(1 + estimate.stderr / clipped), subset.size),
        curvature=math.log(2),
        limits=(0, subset.size),
    )


def mutual_information(
    shadow: Shadow,
    first: Iterable[cirq.Qid],
    second: Iterable[cirq.Qid],
    *,
    channel: MeasurementChannel | None = None,
    executor: concurrent.futures.Executor | None = None,
) -> Estimate:
    """Estimates S₂(A) + S₂(B) - S₂(AB) in bits, where S₂ is `renyi_entropy`.

    The three entropies come from the same circuits, so much of their error cancels, and the error
    bar allows for that. Unlike von Neumann's, this mutual information can be negative.

    Args:
        shadow: The data.
        first: The qubits A.
        second: The qubits B, none of which is in A. Together they count against `purity`'s limit.
        channel: Replaces the ideal channel.
        executor: As for `estimate`.

    Raises:
        ValueError: If A and B overlap, and as `purity` does.

    Examples:
        >>> a, b = cirq.LineQubit.range(2)
        >>> bell = cirq.Circuit(cirq.H(a), cirq.CNOT(a, b))
        >>> ensemble = css.Brickwork([a, b], 0)
        >>> shadow = css.simulate(bell, ensemble, num_circuits=200, repetitions=100, seed=1)
        >>> round(css.mutual_information(shadow, [a], [b]).value, 1)
        2.0
    """
    halves = as_qubits(first, "first"), as_qubits(second, "second")
    if common := [qubit for qubit in halves[0] if qubit in halves[1]]:
        raise ValueError(
            f"first and second overlap in {brief(common)}. A mutual information needs disjoint "
            "sets of qubits."
        )
    subsets = [
        subset_of(shadow, qubits, channel, executor, name="mutual_information")
        for qubits in (halves[0] + halves[1], *halves)
    ]
    purities = [purity_of(subset, "pooled") for subset in subsets]
    clipped = [_physical(p.rough_estimate(), s.size) for p, s in zip(purities, subsets)]
    # The result is log₂ of a ratio of purities, whose relative error is linear in theirs.
    slopes = 1 / clipped[0], -1 / clipped[1], -1 / clipped[2]
    relative = propagated(1.0, zip(slopes, purities)).estimate()
    warn_if_rough(purities[1], clipped[1], "the first qubits")
    warn_if_rough(purities[2], clipped[2], "the second qubits")
    # tr ρ_AB² lies within a factor of B's dimension of tr ρ_A², and the other way round.
    smaller = min(map(len, halves))
    value = math.log2(clipped[0] / (clipped[1] * clipped[2]))
    return dataclasses.replace(
        relative,
        value=min(max(value, -smaller), 2 * smaller),
        stderr=min(relative.stderr / math.log(2), 3 * smaller),
        limits=(-smaller, 2 * smaller),
    )


def purity_of(subset: Subset, method: str) -> Uncertain:
    if method not in ("pooled", "across", "within"):
        raise ValueError(f"method must be 'pooled', 'across' or 'within', got {brief(method)}.")
    if method == "within" and subset.repetitions == 1:
        raise ValueError(
            "method='within' pairs the shots of one circuit, and this shadow has 1 repetition. "
            "Use method='pooled', or collect with repetitions."
        )
    result = with_identity(on_shared_circuits(subset, subset, method, aligned=True), subset.size)
    rate = _blind_spots.rarest_hits(subset)
    if method == "across" or subset.repetitions == 1:
        rate = _blind_spots.rate_of_pairs(rate)
    blind_spot = _blind_spots.unseen_in(rate, subset).blind_spot(result.value)
    return dataclasses.replace(result, blind_spot=blind_spot)


def with_identity(total: Uncertain, size: int) -> Uncertain:
    """Returns tr ρσ, given Σ ⟨P⟩⟨P⟩' over all Paulis but the identity."""
    return propagated((1 + total.value) / 2**size, [(2.0**-size, total)])


def reported(result: Uncertain, subset: Subset, *, plain: bool = False) -> Estimate:
    """Returns the estimate of a trace between 0 and 1. If it says nothing, a warning says why."""
    if result.floor > 1 and _blind_spots.rarest_hits(subset) < 1:
        return result.estimate(plain=plain, doubt=_blind_spots.never_measured(subset))
    return result.estimate(plain=plain)


def warn_if_rough(divisor: Uncertain, value: float, subject: str) -> None:
    if (estimate := divisor.rough_estimate()).stderr > _ROUGH_DIVISOR * value:
        warn(
            f"The purity of {subject} is known only as {estimate}, too roughly to divide by. "
            "Collect more circuits or repetitions, or take fewer qubits."
        )


def _physical(purity: Estimate, size: int) -> float:
    """Clips a purity to its range, and warns if chance cannot explain how far outside it was."""
    clipped = min(max(purity.value, 2.0**-size), 1)
    low, high = purity.interval(0.997)
    if not low - 1e-12 <= clipped <= high + 1e-12:
        warn(
            f"The purity {purity} is outside its physical range [{2.0**-size:g}, 1]. "
            "Check that the ensemble and the channel are those of the data."
        )
    return clipped
