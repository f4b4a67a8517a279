"""The overlap of two states, such as those of two devices."""

import concurrent.futures
import dataclasses
import math
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import cirq
import numpy as np

from cirq_shallow_shadows._base._checks import as_qubits, brief, check_type
from cirq_shallow_shadows.channel._channel import MeasurementChannel
from cirq_shallow_shadows.entanglement import _pairs, _separate, _unmeasured
from cirq_shallow_shadows.entanglement._purity import purity_of, with_identity
from cirq_shallow_shadows.entanglement._subset import FEWEST_CIRCUITS, Subset, subset_of
from cirq_shallow_shadows.entanglement._tally import MOST_QUBITS_TABULATED
from cirq_shallow_shadows.entanglement._unmeasured import Unseen
from cirq_shallow_shadows.shadows import _sharing
from cirq_shallow_shadows.shadows._shadow import Shadow, data_of, shadow_of
from cirq_shallow_shadows.uncertainty._estimate import Estimate
from cirq_shallow_shadows.uncertainty._record import (
    ClippedPurity,
    Record,
    UnmeasuredPaulis,
    delta_method,
    linear_combination,
)
from cirq_shallow_shadows.uncertainty._report import estimate_of
from cirq_shallow_shadows.uncertainty._sketch import Circuits

Channels = Sequence[MeasurementChannel | None]


def overlap(
    first: Shadow,
    second: Shadow,
    qubits: Iterable[cirq.Qid],
    *,
    second_qubits: Iterable[cirq.Qid] | None = None,
    channels: Channels | None = None,
    executor: concurrent.futures.Executor | None = None,
) -> Estimate:
    """Estimates tr ρσ without bias, from a shadow of each state.

    The shadows may share all their circuits, some or none, and may be of different ensembles.
    Sharing them all gives the least error, and reaches as many qubits as `purity` does. Otherwise
    the limit is about 12. Either may be designed, if it measured every Pauli of the subset.

    Args:
        first: The shadow of ρ.
        second: The shadow of σ.
        qubits: The subset in `first`, and by default in `second` too.
        second_qubits: The qubits of `second` that correspond to `qubits`, one by one.
        channels: A pair: the channel of each shadow, or None for the default of `estimate`.
        executor: As for `estimate`.

    Raises:
        ValueError: If the subsets differ in size, and as `purity` does.
        TooLargeError: If the work would pass the limit of memory or time.

    Examples:
        >>> qubits = cirq.LineQubit.range(2)
        >>> ensemble = css.Brickwork(qubits, 1)
        >>> options = {"num_circuits": 200, "repetitions": 1000, "seed": 1}
        >>> zeros = css.simulate(cirq.Circuit(), ensemble, **options)
        >>> plus = css.simulate(cirq.Circuit(cirq.H(qubits[0])), ensemble, **options)
        >>> round(css.overlap(zeros, plus, qubits).value, 1)
        0.5
    """
    subsets = _subsets_of(first, second, qubits, second_qubits, channels, executor, "overlap")
    return estimate_of(_overlap_of(*subsets)[0])


def cross_fidelity(
    first: Shadow,
    second: Shadow,
    qubits: Iterable[cirq.Qid],
    *,
    second_qubits: Iterable[cirq.Qid] | None = None,
    channels: Channels | None = None,
    executor: concurrent.futures.Executor | None = None,
) -> Estimate:
    """Estimates tr ρσ / max(tr ρ², tr σ²), which is 1 only if the states are equal.

    It compares two devices, neither of whose states need be known or pure. The error bar allows for
    the correlation between the overlap and the purities, which on shared circuits cancels most of
    their error. The value is not clipped. The arguments are those of `overlap`.

    Warns:
        UnreliableEstimateWarning: As `purity` does, and if the purity is too rough to divide by.

    Examples:
        >>> qubits = cirq.LineQubit.range(2)
        >>> ensemble = css.Brickwork(qubits, 1)
        >>> options = {"num_circuits": 200, "repetitions": 1000, "seed": 1}
        >>> zeros = css.simulate(cirq.Circuit(), ensemble, **options)
        >>> faulty = css.simulate(cirq.Circuit(cirq.bit_flip(0.2)(qubits[0])), ensemble, **options)
        >>> round(css.cross_fidelity(zeros, faulty, qubits).value, 1)
        0.8
    """
    subsets = _subsets_of(
        first, second, qubits, second_qubits, channels, executor, "cross_fidelity"
    )
    common, unseen = _overlap_of(*subsets)
    purities = [purity_of(subset, "pooled") for subset in subsets]
    larger = max(purities, key=lambda purity: purity.value)
    lowest = 2.0 ** -subsets[0].size
    divisor = max(larger.value, lowest)
    ratio = common.value / divisor
    record = delta_method(ratio, [(1 / divisor, common), (-ratio / divisor, larger)])
    # A Pauli that both shadows missed moves the ratio only as far as the states differ in it.
    difference = min(1.0, max(unseen.strength, math.sqrt(abs(1 - ratio))))
    facts = [
        f._replace(amount=difference * f.amount) if isinstance(f, UnmeasuredPaulis) else f
        for f in record.facts
    ]
    facts.append(ClippedPurity(larger, divisor, lowest, "the purer state"))
    return estimate_of(dataclasses.replace(record, facts=tuple(facts)))


def _subsets_of(
    first: Shadow,
    second: Shadow,
    qubits: Iterable[cirq.Qid],
    second_qubits: Iterable[cirq.Qid] | None,
    channels: Channels | None,
    executor: concurrent.futures.Executor | None,
    name: str,
) -> tuple[Subset, Subset]:
    """Checks the arguments, and gives the circuits that the shadows share equal `units`."""
    check_type("first", first, Shadow)
    check_type("second", second, Shadow)
    own = as_qubits(qubits)
    other = own if second_qubits is None else as_qubits(second_qubits, "second_qubits")
    if len(own) != len(other):
        raise ValueError(
            f"The subsets have different sizes: qubits has {len(own)}, and second_qubits has "
            f"{len(other)}. They must correspond one by one."
        )
    absent = [q for q in own if q in first.ensemble.qubits and q not in second.ensemble.qubits]
    if absent and second_qubits is None:
        raise ValueError(
            f"The second shadow lacks {brief(absent)}. Name its qubits with second_qubits."
        )
    if channels is None:
        channels = None, None
    if not isinstance(channels, Sequence) or len(channels) != 2:
        error = ValueError if isinstance(channels, Sequence) else TypeError
        raise error(
            "channels must be a pair, with a channel or None for each shadow, "
            f"got {brief(channels)}."
        )
    ours = subset_of(first, own, channels[0], executor, name=name)
    theirs = subset_of(second, other, channels[1], executor, name=name)
    shadows = [data_of(first), data_of(second)]
    units = _sharing.number_circuits(shadows, [ours.positions, theirs.positions])
    circuits = Circuits(_sharing.name_circuits(shadows, units), first, second)
    return (
        dataclasses.replace(ours, units=units[0], circuits=circuits),
        dataclasses.replace(theirs, units=units[1], circuits=circuits),
    )


def _act_alike(first: Subset, second: Subset) -> bool:
    """Says whether shots of the same circuit can be paired, which takes one kind of circuit."""
    return first.is_clifford == second.is_clifford and _sharing.act_alike(first.view, second.view)


class _Block(NamedTuple):
    """An unbiased estimate from some pairs of circuits.

    Attributes:
        num_pairs: Its weight.
        total: Its Σ ⟨P⟩⟨P⟩'.
        rate: -ln of the probability that it misses the rarest Pauli.
    """

    num_pairs: float
    total: Record
    rate: float


def _overlap_of(first: Subset, second: Subset) -> tuple[Record, Unseen]:
    """Returns tr ρσ, and what may have escaped it."""
    blocks = list(_blocks_of(first, second))
    if not blocks:
        raise ValueError(
            "These shadows share circuits that act differently on the two subsets, so an overlap "
            f"needs at least 4 circuits in each, got {min(len(first), len(second))}."
        )
    num_pairs = sum(block.num_pairs for block in blocks)
    total = linear_combination((block.num_pairs / num_pairs, block.total) for block in blocks)
    result = with_identity(total, first.size)
    unseen = _unmeasured.unseen_in(max(blocks, key=lambda b: b.num_pairs).rate, first, second)
    return result.with_facts(unseen.in_trace(result.value)), unseen


def _blocks_of(first: Subset, second: Subset) -> Iterator[_Block]:
    """Cuts the pairs of circuits into blocks that are wholly shared or wholly separate.

    With S the shared circuits, and A and B each shadow's own::

              S          B
        S   shared    separate
        A  separate   separate

    If the shared circuits act differently on the two subsets, a circuit cannot be paired with
    itself, yet it is no independent draw. Then half of S serves each shadow, both ways round.
    """
    if first.is_designed or second.is_designed:  # Designed circuits are no draw, and are not cut.
        if first.is_designed and second.is_designed and _act_alike(first, second):
            yield _shared_block(first, second)
        else:
            yield _separate_block(first, second)
        return
    _, ours, theirs = np.intersect1d(first.units, second.units, True, return_indices=True)
    only_ours = np.setdiff1d(np.arange(len(first)), ours)
    only_theirs = np.setdiff1d(np.arange(len(second)), theirs)
    if len(ours) >= FEWEST_CIRCUITS and _act_alike(*(shared := (first[ours], second[theirs]))):
        yield _shared_block(*shared)
        separate = [(np.arange(len(first)), only_theirs), (only_ours, theirs)]
        if first.size > MOST_QUBITS_TABULATED and max(first.repetitions, second.repetitions) > 1:
            return  # The other blocks would need every Pauli listed, and add next to nothing.
    else:
        separate = [
            (np.append(only_ours, ours[half::2]), np.append(only_theirs, theirs[1 - half :: 2]))
            for half in range(2 if len(ours) else 1)
        ]
    for rows, columns in separate:
        if min(len(rows), len(columns)) >= 2:  # One must be left out.
            yield _separate_block(first[rows], second[columns])


def _separate_block(first: Subset, second: Subset) -> _Block:
    rate = _unmeasured.rate_of_both(*map(_unmeasured.rarest_hits, (first, second)))
    return _Block(len(first) * len(second), _separate.on_separate_circuits(first, second), rate)


def _shared_block(first: Subset, second: Subset) -> _Block:
    if not first.is_clifford:
        turned = shadow_of(_sharing.turned_like(first.view, second.view))
        second = dataclasses.replace(second, job=dataclasses.replace(second.job, shadow=turned))
    aligned = _sharing.may_align_shots(first.view.data, second.view.data)
    has_within = _pairs.pairs_of(first, second, "pooled", aligned).within > 0
    hits = _unmeasured.rarest_hits(first)
    return _Block(
        # A circuit has all its Paulis in common with itself, and about 2^-k with another.
        len(first) * (len(first) - 1 + has_within * 2.0**first.size),
        _pairs.on_shared_circuits(first, second, "pooled", aligned),
        hits if has_within else _unmeasured.rate_of_pairs(hits),
    )
