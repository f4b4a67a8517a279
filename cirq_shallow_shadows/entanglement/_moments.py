"""Moments tr ρ^n, of a reduced state or of its partial transpose.

Independent unbiased estimates ρ_i of ρ give the unbiased tr ρ_i ρ_j … ρ_l for distinct indices.
The mean over all such tuples is a U-statistic. Where one matrix for each circuit would cost too
much, the ρ_i are means over batches of circuits. That loses only the tuples with two circuits in
one batch.
"""

import concurrent.futures
import functools
import itertools
import math
from collections.abc import Iterable

import cirq
import numpy as np

from cirq_shallow_shadows._base._arrays import Complexes, Floats, Integers
from cirq_shallow_shadows._base._checks import as_integer, as_qubits, brief
from cirq_shallow_shadows._base._limits import check_memory, check_time
from cirq_shallow_shadows._base._parallel import progress_bar
from cirq_shallow_shadows.channel._channel import MeasurementChannel
from cirq_shallow_shadows.ensembles._requests import check_random
from cirq_shallow_shadows.entanglement import _unmeasured
from cirq_shallow_shadows.entanglement._purity import purity_of
from cirq_shallow_shadows.entanglement._readings import supports_of
from cirq_shallow_shadows.entanglement._reduced_states import (
    batch_expectations,
    expectations_of,
    matrices_of,
)
from cirq_shallow_shadows.entanglement._subset import MOST_QUBITS_OF_A_MATRIX, Subset, subset_of
from cirq_shallow_shadows.observables._forms import DenseOperator
from cirq_shallow_shadows.scoring._routing import scores_of
from cirq_shallow_shadows.shadows._shadow import Shadow, data_of
from cirq_shallow_shadows.uncertainty._estimate import Estimate
from cirq_shallow_shadows.uncertainty._record import (
    HigherMoment,
    MixedStateNoise,
    Record,
    Sample,
    Skewed,
    UnmeasuredPaulis,
)
from cirq_shallow_shadows.uncertainty._report import estimate_of
from cirq_shallow_shadows.uncertainty._statistics import jackknife_influences, mean_influences

# Each order has its own formula in `tuple_sums`, whose terms multiply in number from here on.
_HIGHEST_ORDER = 4
# There are as many batches as give this many matrix entries, or at order 4 this many steps for the
# products of all pairs: a few seconds. With the fewest, order 4 keeps two thirds of its tuples.
_ENTRIES, _STEPS_FOR_PAIRS = 2**22, 2**34
_FEWEST_BATCHES = 16
# More batches would add under 3% of the tuples.
_MOST_BATCHES = {3: 4096, 4: 256}
# A batch's expectations and a few complex matrices at once.
_BYTES_PER_ENTRY = 160
# One complex multiplication and addition within a product of matrices.
_SECONDS_PER_STEP = 3e-10


def trace_moment(
    shadow: Shadow,
    qubits: Iterable[cirq.Qid],
    order: int,
    *,
    transposed: Iterable[cirq.Qid] = (),
    channel: MeasurementChannel | None = None,
    executor: concurrent.futures.Executor | None = None,
) -> Estimate:
    """Estimates tr ρ^order of some qubits without bias, from tuples of distinct circuits.

    With `transposed` it gives the moments p₂, p₃ and p₄ of a partial transpose. A state with
    p₃ < p₂² is entangled between `transposed` and the rest. Order 2 does not depend on the
    transpose, and is `purity` with ``method="across"``.

    Args:
        shadow: The data, of more circuits than `order`.
        qubits: The subset, of up to 10 qubits.
        order: 2, 3 or 4.
        transposed: Those of `qubits` on which ρ is transposed first.
        channel: As for `estimate`.
        executor: As for `estimate`.

    Raises:
        ValueError: For another order, too few circuits, designed circuits, or a transposed qubit
            outside the subset.
        TooLargeError: If the work would pass the limit of memory or time.

    Examples:
        >>> a, b = cirq.LineQubit.range(2)
        >>> bell = cirq.Circuit(cirq.H(a), cirq.CNOT(a, b))
        >>> shadow = css.simulate(bell, css.Brickwork([a, b], 0), num_circuits=20_000, seed=1)
        >>> moment = css.trace_moment(shadow, [a, b], 3, transposed=[a])
        >>> abs(moment.value - 0.25) < 3 * moment.stderr < 0.1
        True
    """
    order = as_integer("order", order, minimum=2)
    if order > _HIGHEST_ORDER:
        raise ValueError(f"order must be 2, 3 or 4, got {order}.")
    qubits = as_qubits(qubits)
    flipped = _transposed_within(qubits, transposed)
    subset = subset_of(
        shadow,
        qubits,
        channel,
        executor,
        name=f"trace_moment of order {order}",
        most_qubits=MOST_QUBITS_OF_A_MATRIX,
        fewest_circuits=order + 1,
    )
    check_random(data_of(shadow).settings, "trace_moment")
    if order == 2:
        return estimate_of(purity_of(subset, "across"))
    return estimate_of(_moment_of(subset, order, flipped))


def _transposed_within(qubits: tuple[cirq.Qid, ...], transposed: Iterable[cirq.Qid]) -> list[int]:
    if isinstance(transposed, Iterable) and not (transposed := list(transposed)):
        return []
    listed = as_qubits(transposed, "transposed")
    if outside := [qubit for qubit in listed if qubit not in qubits]:
        raise ValueError(
            f"transposed holds {brief(outside)}, outside the subset {brief(list(qubits))}. "
            "List the whole subset in qubits, and one side of the cut in transposed."
        )
    return [qubits.index(qubit) for qubit in listed]


def _moment_of(subset: Subset, order: int, transposed: list[int]) -> Record:
    """Returns the mean over tuples of distinct batches, with a jackknife over the batches."""
    batches = _batches_of(subset, order)
    count, size = int(batches.max()) + 1, subset.size
    job = f"A moment of order {order} on {size} qubits"
    check_memory(_BYTES_PER_ENTRY * count * 4**size, job, "Take fewer qubits.")
    check_time(_SECONDS_PER_STEP * _num_products(count, order) * 8**size, job, "Take fewer qubits.")
    expectations = batch_expectations(subset, batches)
    sums = tuple_sums(matrices_of(expectations, transposed), order)
    value = float(sums.sum()) / math.perm(count, order)
    # A batch can stand in each of the places of a tuple.
    without = -order * sums / math.perm(count - 1, order)
    influences, sample = jackknife_influences(without), None
    if count < len(subset):  # The batches give the size of the error, and circuits its direction.
        sample = Sample.of(influences)
        influences = _linear_influences(subset, expectations, order, transposed)

    # Shot noise alone is a random matrix Δ, and tr Δ^n varies by about n·(tr Δ²/2^k)^n.
    shots = len(subset) * subset.repetitions
    noise = float(subset.multiplicities() @ (1 / (shots * subset.channel.eigenvalues))) / 4**size
    facts: tuple[object, ...] = (
        MixedStateNoise(math.sqrt(order * noise**order)),
        _unmeasured_in(subset, expectations, value, order),
        Skewed(),
        HigherMoment(),
    )
    if subset.response.calibration is not None:
        facts += subset.calibration_facts(_slopes(subset, expectations, order, transposed))
    subject = hash((order, *subset.positions.tolist(), *transposed))
    return Record(value, subset.circuits, influences, sample, facts, subject)


def _linear_influences(
    subset: Subset, expectations: Floats, order: int, transposed: list[int]
) -> Floats:
    """Returns each circuit's influence to first order: that of the observable n·ρ^(n - 1)."""
    (state,) = matrices_of(expectations.mean(axis=0, keepdims=True), transposed)
    (table,) = expectations_of(np.linalg.matrix_power(state, order - 1)[None], transposed)
    table *= order / 2**subset.size
    gradient = DenseOperator(subset.job.wiring.num_qubits, subset.positions, table)
    (scores,), influences = scores_of(subset.job, [gradient]), np.zeros(len(subset))
    influences[subset.units] = mean_influences(scores.values[:, 0])
    return influences


def _batches_of(subset: Subset, order: int) -> Integers:
    """Returns the batch of each circuit. Batches differ in size by at most one circuit."""
    affordable = _ENTRIES // 4**subset.size
    if order == 4:
        affordable = min(affordable, math.isqrt(2 * _STEPS_FOR_PAIRS // 8**subset.size))
    most = min(max(affordable, _FEWEST_BATCHES), _MOST_BATCHES[order])
    count = math.ceil(len(subset) / math.ceil(len(subset) / most))
    return np.asarray(subset.units * count // len(subset))


def tuple_sums(states: Complexes, order: int) -> Floats:
    """Returns, for each i, Σ tr ρ_i ρ_j ρ_k (ρ_l) over distinct j, k (, l) other than i.

    Let S_n be the sum of the n-th powers of the states other than i. Taking the tuples with equal
    indices out of a power of S_1 leaves

        Σ ρ_j ρ_k     = S_1² - S_2,
        Σ ρ_j ρ_k ρ_l = S_1³ - S_1 S_2 - S_2 S_1 - Σ_j ρ_j S_1 ρ_j + 2 S_3.

    Args:
        states: Hermitian matrices, shape (batches, d, d).
        order: 3 or 4.
    """
    count = len(states)
    with progress_bar(_num_products(count, order), "estimating", "product") as bar:

        def times(first: Complexes, second: Complexes) -> Complexes:
            """Multiplies a stack of matrices by another, or all of them by one."""
            products = np.asarray(first @ second)
            bar.update(len(first))
            return products

        squares = times(states, states)
        others, others_squares = states.sum(axis=0) - states, squares.sum(axis=0) - squares
        left = times(states, others)
        if order == 3:
            return np.asarray(_traces(left, others) - _traces(states, others_squares))
        sums = _traces(left, times(others, others) - 2 * others_squares)
        cubes = times(squares, states)
        sums += 2 * _traces(states, cubes.sum(axis=0) - cubes)
        # Σ_j ρ_j S_1 ρ_j is first taken with ρ_i included in S_1, which all i have in common.
        sandwiches = times(left + squares, states)
        sums -= _traces(states, sandwiches.sum(axis=0) - sandwiches)
        # That took tr ρ_i ρ_j ρ_i ρ_j away in error. It is the one term that needs every pair.
        for i in range(1, count):
            products = times(states[:i], states[i])
            alternating = _traces(products, products)
            sums[:i] += alternating
            sums[i] += alternating.sum()
    return sums


def _num_products(count: int, order: int) -> int:
    """Counts the products of two matrices in `tuple_sums`."""
    return 2 * count if order == 3 else 5 * count + math.comb(count, 2)


def _traces(first: Complexes, second: Complexes) -> Floats:
    return np.asarray(np.einsum("bij,bji->b", first, second).real)


def _slopes(subset: Subset, expectations: Floats, order: int, transposed: list[int]) -> Floats:
    """Returns the moment's derivative by the logarithm of each bin's 1/f.

    One tuple of `order` large batches is exact enough. Its trace is linear in each of them.
    """
    coarse = np.array([part.mean(axis=0) for part in np.array_split(expectations, order)])
    states = matrices_of(coarse, transposed)
    partners = np.zeros_like(states)
    for first, *others in itertools.permutations(range(order)):
        partners[first] += functools.reduce(np.matmul, states[others])
    slopes = (coarse * expectations_of(partners, transposed)).sum(axis=0)
    supports = supports_of(np.arange(4**subset.size))
    slopes /= 2**subset.size * math.factorial(order - 1)
    return subset.channel.binned(supports, slopes)


def _unmeasured_in(
    subset: Subset, expectations: Floats, value: float, order: int
) -> UnmeasuredPaulis:
    """Unseen stabilizers that raise the purity by a factor raise tr ρ^n by its (n - 1)-th power."""
    count, size = len(expectations), subset.size
    total = expectations.sum(axis=0)
    purity = (total @ total - np.square(expectations).sum()) / (count * (count - 1) * 2**size)
    purity = min(max(purity, 2.0**-size), 1)
    rate = _unmeasured.rate_of_pairs(_unmeasured.rarest_hits(subset))
    fact = _unmeasured.unseen_in(rate, subset).in_trace(purity)
    seen = max(abs(value), purity ** (order - 1))
    amount = seen * ((1 + fact.amount / purity) ** (order - 1) - 1)
    return fact._replace(amount=min(amount, 1), trace=abs(value))
