"""Purities, Rényi entropies and mutual information."""

import concurrent.futures
import dataclasses
import math
from collections.abc import Iterable
from typing import Literal, get_args

import cirq

from cirq_shallow_shadows._base._checks import as_qubits, brief
from cirq_shallow_shadows.channel._channel import MeasurementChannel
from cirq_shallow_shadows.entanglement import _unmeasured
from cirq_shallow_shadows.entanglement._pairs import on_shared_circuits
from cirq_shallow_shadows.entanglement._subset import Subset, subset_of
from cirq_shallow_shadows.shadows._shadow import Shadow
from cirq_shallow_shadows.uncertainty._estimate import Estimate
from cirq_shallow_shadows.uncertainty._record import ClippedPurity, Record, Skewed, delta_method
from cirq_shallow_shadows.uncertainty._report import estimate_of

PairMethod = Literal["pooled", "across", "within", "auto"]


def purity(
    shadow: Shadow,
    qubits: Iterable[cirq.Qid],
    *,
    method: PairMethod = "pooled",
    channel: MeasurementChannel | None = None,
    executor: concurrent.futures.Executor | None = None,
) -> Estimate:
    """Estimates the purity tr ρ² of some qubits from pairs of shots, without bias.

    The value is never clipped, and its error bar rests on a jackknife over circuits. Designed
    circuits that measured every Pauli of up to 8 qubits, as a grid does, leave only shot noise.

    Args:
        shadow: The data, of at least 3 circuits.
        qubits: The subset: up to 24 qubits with repetitions, and about 12 without.
        method: Which pairs count. ``"across"`` takes those of distinct circuits. ``"within"``
            takes those of one circuit, as Brydges et al. (Science 364, 260) do. ``"pooled"`` takes
            both, and also removes the variance from how often each Pauli was measured. It has the
            least error, so ``"auto"`` is the same. On designed circuits all are the same.
        channel: As for `estimate`.
        executor: As for `estimate`.

    Raises:
        ValueError: For too few circuits, designed circuits that left out a Pauli, or
            ``"within"`` at one repetition.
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
    return estimate_of(purity_of(subset, method))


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
    record = purity_of(subset, method)
    fact = clipped_purity(record, subset.size)
    slope = -1 / (fact.clipped * math.log(2))
    entropy = delta_method(abs(math.log2(fact.clipped)), [(slope, record)]).with_facts(fact)
    return estimate_of(dataclasses.replace(entropy, curvature=math.log(2), limits=(0, subset.size)))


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
        channel: As for `estimate`.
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
    subjects = None, "the first qubits", "the second qubits"
    facts = [clipped_purity(purity_of(s, "pooled"), s.size, n) for s, n in zip(subsets, subjects)]
    slopes = [(sign / (f.clipped * math.log(2)), f.purity) for sign, f in zip((1, -1, -1), facts)]
    value = math.log2(facts[0].clipped / (facts[1].clipped * facts[2].clipped))
    # tr ρ_AB² lies within a factor of B's dimension of tr ρ_A², and the other way round.
    low, high = -min(map(len, halves)), 2 * min(map(len, halves))
    record = delta_method(min(max(value, low), high), slopes).with_facts(*facts)
    return estimate_of(dataclasses.replace(record, limits=(low, high)))


def purity_of(subset: Subset, method: str) -> Record:
    """Returns the record of tr ρ², by one of `PairMethod`."""
    if method not in get_args(PairMethod):
        raise ValueError(f"Unknown method {brief(method)}: choose one of {get_args(PairMethod)}.")
    method = "pooled" if method == "auto" else method
    if method == "within" and subset.repetitions == 1:
        raise ValueError(
            "method='within' pairs the shots of one circuit, and this shadow has 1 repetition. "
            "Use method='pooled', or collect with repetitions."
        )
    result = with_identity(on_shared_circuits(subset, subset, method, aligned=True), subset.size)
    rate = _unmeasured.rarest_hits(subset)
    if method == "across" or subset.repetitions == 1:
        rate = _unmeasured.rate_of_pairs(rate)
    return result.with_facts(_unmeasured.unseen_in(rate, subset).in_trace(result.value))


def with_identity(total: Record, size: int) -> Record:
    """Returns tr ρσ, given Σ ⟨P⟩⟨P⟩' over all Paulis but the identity."""
    return delta_method((1 + total.value) / 2**size, [(2.0**-size, total)]).with_facts(Skewed())


def clipped_purity(record: Record, size: int, divisor_of: str | None = None) -> ClippedPurity:
    """Clips the purity of so many qubits to its physical range."""
    return ClippedPurity(record, min(max(record.value, 2.0**-size), 1), 2.0**-size, divisor_of)
