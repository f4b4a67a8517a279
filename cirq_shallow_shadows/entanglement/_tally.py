"""The listed readings of all circuits, added up Pauli by Pauli."""

import zlib
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from cirq_shallow_shadows._base._arrays import Floats, Integers
from cirq_shallow_shadows._base._limits import check_memory
from cirq_shallow_shadows.entanglement import _weights
from cirq_shallow_shadows.entanglement._readings import ReadingPlan, Readings, read, supports_of
from cirq_shallow_shadows.entanglement._subset import Subset
from cirq_shallow_shadows.uncertainty._record import MissablePaulis

# Up to here a table has a place for each of the 4^k Paulis, and readings need not be kept.
MOST_QUBITS_TABULATED = 11
# So many readings take under a GiB with their sums. If there are more, they are read a second time.
MOST_READINGS_KEPT = 2**22
# A kept reading, its share of the sorting, and the sums and weights of its Pauli.
_BYTES_PER_READING = 200


class Scales(NamedTuple):
    """For each measured Pauli, the factor from its sum over shots, or pairs, to its estimate.

    Attributes:
        whole: With all circuits.
        unseen: Without one circuit that did not measure it.
        seen: Without one that did.
    """

    whole: Floats
    unseen: Floats
    seen: Floats


class PauliTally:
    """Sums over circuits for each listed Pauli that was measured at all.

    Attributes:
        labels: Those Paulis, as packed letters in rising order.
        supports: The number of each one's support.
        hits: How many circuits measured it.
        first: The sum of its means in the first shadow.
        second: The same in the second.
        squares: The sum of the products of the two means.
        products: The sum of `Readings.products`.
        unlisted_sums: `Readings.sums` of every circuit.
        unlisted_parts: The total of `Readings.parts`.
    """

    def __init__(self, first: Subset, second: Subset, plan: ReadingPlan) -> None:
        """Reads the circuits, into a table of all 4^k Paulis or a sorted list of the measured ones.

        `by_circuit` needs the readings again. They are kept if they fit, and otherwise read anew.
        """
        self._subset = first
        self._read: Callable[[], Iterator[Readings]] = lambda: read(first, second, plan)
        size, is_listed = first.size, plan.weights <= plan.cutoff
        expected = len(first) * float(
            first.multiplicities() @ (first.channel.probabilities * is_listed)
        )
        is_sparse = size > MOST_QUBITS_TABULATED or expected < 4**size / 16
        if is_sparse:
            check_memory(
                _BYTES_PER_READING * expected,
                f"Pairing the Paulis that {len(first)} circuits measured on {size} qubits",
                "Take fewer qubits. With repetitions, and for an overlap the same circuits in "
                "both shadows, the pooled estimate needs far less.",
            )
        self._known: Integers | None = None
        if is_sparse or expected <= MOST_READINGS_KEPT:
            kept = list(self._read())
            self._read = lambda: iter(kept)
            if is_sparse:
                labels = np.sort(np.concatenate([chunk.labels for chunk in kept]))
                self._known = labels[np.diff(labels, prepend=-1) > 0]  # np.unique hashes, slowly.

        totals = np.zeros((5, 4**size if self._known is None else len(self._known)))
        sums, self.unlisted_parts = [], np.zeros(first.channel.num_bins)
        for chunk in self._read():
            places = self._places(chunk.labels)
            np.add.at(totals[0], places, 1.0)
            terms = chunk.first, chunk.second, chunk.first * chunk.second, chunk.products
            for total, term in zip(totals[1:], terms):
                np.add.at(total, places, term)
            sums.append(chunk.sums)
            self.unlisted_parts += chunk.parts
        self.unlisted_sums = np.concatenate(sums)

        seen = np.flatnonzero(totals[0])
        self._rows = np.cumsum(totals[0] > 0) - 1
        self.labels = seen if self._known is None else self._known
        self.supports = supports_of(self.labels)
        self.hits, self.first, self.second, self.squares, self.products = totals[:, seen]

    def scales(
        self,
        number: Callable[[Floats], Floats],
        weight_per_item: Callable[[Floats, Floats], Floats],
    ) -> Scales:
        """Returns w/E[w] for each item of a Pauli's sum: see `_weights`.

        Args:
            number: The items, shots or pairs of shots, in so many circuits.
            weight_per_item: A function of that number and of `_weights.shrinkage_for`.
        """
        count = len(self._subset)

        def per_item(hits: Floats, probabilities: Floats) -> Floats:
            return weight_per_item(number(hits), _weights.shrinkage_for(probabilities, count))

        is_seen = np.bincount(self.supports) > 0
        places = (np.cumsum(is_seen) - 1)[self.supports]
        probabilities = self._subset.channel.probabilities[np.flatnonzero(is_seen)]
        means = _weights.mean_weights(lambda h, t: number(h) * per_item(h, t), probabilities, count)
        shrinkage = _weights.shrinkage_for(probabilities, count)[places]
        own, fewer = (weight_per_item(number(h), shrinkage) for h in (self.hits, self.hits - 1))
        whole, less_one = (mean[places] for mean in means)
        return Scales(own / whole, own / less_one, fewer / less_one)

    def missable(self, estimates: Floats) -> MissablePaulis:
        """Returns the variance from the choice of circuits, given each Pauli's term of a sum.

        A term that is missed with the probability q, and otherwise counts 1/(1 - q) times, has the
        relative variance q/(1 - q). The jackknife shows that only for Paulis with one hit.
        """
        subset = self._subset
        rates = -len(subset) * np.log1p(-subset.channel.probabilities[self.supports])
        checksum = 0
        for array in subset.circuits.names[subset.units], self.labels, self.hits:
            checksum = zlib.crc32(array.tobytes(), checksum)
        odds = np.exp(-rates) / -np.expm1(-rates)
        return MissablePaulis(checksum, estimates * (self.hits > 1) * np.sqrt(odds))

    def _places(self, labels: Integers) -> Integers:
        return labels if self._known is None else np.searchsorted(self._known, labels)

    def by_circuit(self, term: Callable[[Integers, Readings], Floats]) -> Floats:
        """Returns each circuit's sum of `term(rows, readings)`, where rows index the attributes."""
        return np.concatenate(
            [c.totals(term(self._rows[self._places(c.labels)], c)) for c in self._read()]
        )
