"""The route for shadows of arbitrary one-qubit unitaries.

Such a circuit measures the axis n = U†ZU of each qubit. For a support s, let m be the mean over the
shots of the product of its qubits' signs, and let T be the state's tensor of ⟨P⟩ on s. Then m
estimates T·(⊗n), and over any 2-design m·(⊗n) has the mean t·T, with t = 3^-|s|. So it plays the
part that the readings play for Clifford circuits, where n is a coordinate axis.
"""

import functools
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from cirq_shallow_shadows._base._arrays import Floats, Integers
from cirq_shallow_shadows._base._limits import check_memory, check_time
from cirq_shallow_shadows._base._parallel import progress_bar
from cirq_shallow_shadows.entanglement._readings import Readings, listing_all, read, supports_of
from cirq_shallow_shadows.entanglement._subset import Subset
from cirq_shallow_shadows.entanglement._tally import MOST_QUBITS_TABULATED
from cirq_shallow_shadows.shadows._shadow import data_of
from cirq_shallow_shadows.shadows._unitaries import measured_axes
from cirq_shallow_shadows.uncertainty._record import Record, linear_combination

# Each fold chooses the weights for the rest. With three, every pair of circuits is in some rest.
_FOLDS = 3
# With fewer circuits a fold says too little, and the others are too few to leave one out.
_FEWEST_CIRCUITS_TO_POOL = 4 * _FOLDS
_WAY_OUT = "Take fewer qubits or circuits. With repetitions, a pooled purity has no such cost."
# For each circuit and support: a mean, or a projection on one table, with its temporaries.
_BYTES_PER_MEAN = 24
_SECONDS_PER_PRODUCT = 1e-9
# Pooling is left out past these sizes, of about 1.5 GiB and ten seconds.
_MOST_MEANS, _MOST_PRODUCTS = 2**24, 2**33


def can_pool(subset: Subset) -> bool:
    """Says whether pooling is possible and cheap. It depends on no limit that a user can set."""
    num_means = len(subset) * 2**subset.size
    is_cheap = num_means <= _MOST_MEANS and num_means * 2**subset.size <= _MOST_PRODUCTS
    is_possible = subset.size <= MOST_QUBITS_TABULATED and len(subset) >= _FEWEST_CIRCUITS_TO_POOL
    return is_possible and is_cheap


class Rotated:
    """A subset's axes and means.

    The tensor ⊗n is never formed. It is split into the lower and the upper half of the qubits, so
    that every sum over circuits is a product of two thin matrices.

    Attributes:
        means: m for each circuit and support, shape (circuits, 2^k). The identity's is set to 0.
    """

    def __init__(self, subset: Subset) -> None:
        count, size = len(subset), subset.size
        self._job = f"Summing the Paulis of {count} rotations of {size} qubits"
        check_memory(_BYTES_PER_MEAN * (count * 2**size + 4**size), self._job, _WAY_OUT)
        check_time(_SECONDS_PER_PRODUCT * count * 4**size, self._job, _WAY_OUT)
        unitaries = np.asarray(data_of(subset.job.shadow).unitaries)[:, subset.positions]
        axes = measured_axes(unitaries).swapaxes(0, 1)
        self._size = size
        self._lower, self._upper = _halves(axes, 0, size // 2), _halves(axes, size // 2, size)
        self.means = _by_support(subset, subset, lambda readings: readings.first)

    def sums(self, groups: Integers) -> Floats:
        """Returns Σ m·(⊗n) over each group of circuits, by packed letters, shape (groups, 4^k).

        Args:
            groups: The circuits of each group, shape (groups, members), padded with -1.
        """
        sums = np.zeros((len(groups), 4**self._size))
        for support, labels, lower, upper in self._supports():
            means = np.where(groups < 0, 0, self.means[groups, support])[:, :, None]
            sums[:, labels] = np.swapaxes(means * lower[groups], 1, 2) @ upper[groups]
        return sums

    def projections(self, tables: Floats) -> Floats:
        """Returns m·(⊗n)·table for tables (rows, 4^k), shape (rows, circuits, 2^k)."""
        check_memory(_BYTES_PER_MEAN * (1 + len(tables)) * self.means.size, self._job, _WAY_OUT)
        projections = np.zeros((len(tables), *self.means.shape))
        for support, labels, lower, upper in self._supports():
            projections[:, :, support] = np.einsum("rcb,cb->rc", lower @ tables[:, labels], upper)
        return np.asarray(projections * self.means)

    def _supports(self) -> Iterator[tuple[int, Integers, Floats, Floats]]:
        """Yields each support, its Paulis (a, b), and ⊗n as (circuits, a) and (circuits, b)."""
        with progress_bar(len(self._upper), "estimating", "chunk") as bar:
            for high, (upper_labels, upper) in enumerate(self._upper):
                for low, (lower_labels, lower) in enumerate(self._lower):
                    labels = lower_labels[:, None] | upper_labels
                    yield high * len(self._lower) + low, labels, lower, upper
                bar.update()


def padded(groups: Sequence[Integers]) -> Integers:
    """Returns groups of circuits as `Rotated.sums` takes them."""
    table = np.full((len(groups), max(map(len, groups))), -1)
    for row, group in zip(table, groups):
        row[: len(group)] = group
    return table


def rotated_overlap(first: Subset, second: Subset, aligned: bool, pools: bool) -> Record:
    """Returns 2^k tr ρσ - 1 from two shadows of the same rotations, or from one.

    Each support has an estimate from pairs of shots across circuits, and one from pairs within a
    circuit. The pooled one is within + β·(across - within). Where shot noise dominates, β is near
    the share of the pairs that lie across. Where the choice of the axes does, β is 0, since that
    moves `across` twice as far as `within`. Which holds depends on the state. So the circuits form
    three folds, and each chooses β for the other two, which keeps the sum unbiased.

    Args:
        first: One shadow.
        second: The other, or `first` itself.
        aligned: As `ReadingPlan.pairs_are_aligned`.
        pools: If False, only the pairs across circuits are used.
    """
    ours = Rotated(first)
    theirs = ours if second is first else Rotated(second)
    num_folds = _FOLDS if pools else 1
    # By the circuits' own numbers, so that their order in the shadow does not matter.
    folds = np.argsort(np.argsort(first.units)) % num_folds
    groups = padded([np.flatnonzero(folds == fold) for fold in range(num_folds)])
    # Entry [f, i, s] sums, over the other circuits j of fold f, the pairs (i, j) and (j, i).
    crossed = ours.projections(theirs.sums(groups))
    crossed += crossed if theirs is ours else theirs.projections(ours.sums(groups))
    crossed[folds, np.arange(len(folds))] -= 2 * ours.means * theirs.means
    crossed /= first.channel.eigenvalues * second.channel.eigenvalues
    mix = functools.partial(_mixture, first, second)
    if not pools:
        return mix(np.arange(len(first)), crossed[0], np.zeros_like(crossed[0]), 1.0)

    within = _within(first, second, aligned)
    squares = [within if second is first else _within(one, one, True) for one in (first, second)]
    terms = [(1.0, mix(np.arange(len(first)), np.zeros_like(within), within, 0.0))]
    for fold in range(num_folds):
        pilot, rest = folds == fold, np.flatnonzero(folds != fold)
        shares = _best_shares(first, second, *(each[pilot].mean(axis=0) for each in squares))
        across = np.delete(crossed[:, rest], fold, axis=0).sum(axis=0)
        terms.append((1 / num_folds, mix(rest, across, within[rest], shares, base=0.0)))
    return linear_combination(terms)


def _mixture(
    first: Subset,
    second: Subset,
    circuits: Integers,
    crossed: Floats,
    within: Floats,
    shares: Floats | float,
    base: float = 1.0,
) -> Record:
    """Returns Σ base·within + share·(across - within) over the supports, from some circuits.

    `crossed` and `within` hold each of those circuits' sums, shape (circuits, 2^k).
    """
    count = len(circuits)
    crossed, within = crossed * shares, within * (base - shares)
    parts = crossed.sum(axis=0) / (2 * count * (count - 1)) + within.mean(axis=0)
    without = -crossed.sum(axis=1) / ((count - 1) * (count - 2)) - within.sum(axis=1) / (count - 1)
    bins = first.channel.binned(np.arange(len(parts)), parts)
    facts = *first.calibration_facts(bins), *second.calibration_facts(bins)
    return first[circuits].record(parts.sum(), without, *facts)


def _within(first: Subset, second: Subset, aligned: bool) -> Floats:
    """Returns each circuit's own estimate of each support's T·T', shape (circuits, 2^k)."""
    products = _by_support(first, second, lambda readings: readings.products, aligned)
    return np.asarray(products / first.channel.two_shot_eigenvalues(second.channel))


def _best_shares(first: Subset, second: Subset, ours: Floats, theirs: Floats) -> Floats:
    """Returns the β of least variance for each support, given estimates of |T|² and |T'|².

    With x = |T|² and the shot noise σ = 3^|s|/repetitions, the part of N times the variance that
    depends on β is about (1 + β)²·x·x' + (1 - β)²·σ·σ' + β²·(x + σ)(x' + σ')/(N·t).

    A negative β would cancel the variance from the axes. It is not taken, since it would magnify
    any gap between the two estimates that a real device has, as from a drift or faulty rotations.
    """
    probabilities = first.channel.probabilities
    noises = [
        probabilities / (one.repetitions * one.channel.eigenvalues**2) for one in (first, second)
    ]
    signals = [np.maximum(square, 0) for square in (ours, theirs)]
    choice, noise = signals[0] * signals[1], noises[0] * noises[1]
    rest = (signals[0] + noises[0]) * (signals[1] + noises[1]) / (len(first) * probabilities)
    return np.asarray(np.maximum(noise - choice, 0) / (noise + choice + rest))


def _by_support(
    first: Subset, second: Subset, field: Callable[[Readings], Floats], aligned: bool = True
) -> Floats:
    """Returns a field of the readings as a table (circuits, 2^k), with 0 for the identity."""
    tables = []
    for chunk in read(first, second, listing_all(first)._replace(pairs_are_aligned=aligned)):
        table = np.zeros((len(chunk.counts), 2**first.size))
        # Every circuit lists the same supports in the same order.
        supports = supports_of(chunk.labels[: chunk.counts[0]])
        table[:, supports] = field(chunk).reshape(len(table), -1)
        tables.append(table)
    return np.concatenate(tables)


def _halves(axes: Floats, start: int, stop: int) -> list[tuple[Integers, Floats]]:
    """Returns, for each support on some qubits, its Paulis' labels and ⊗n (circuits, Paulis)."""
    count = axes.shape[1]
    halves: list[tuple[Integers, Floats]] = [(np.zeros(1, np.int64), np.ones((count, 1)))]
    for qubit in range(start, stop):
        letters = np.arange(1, 4) << 2 * qubit
        halves += [
            (
                (labels[:, None] | letters).ravel(),
                (tensor[:, :, None] * axes[qubit][:, None]).reshape(count, -1),
            )
            for labels, tensor in halves
        ]
    return halves
