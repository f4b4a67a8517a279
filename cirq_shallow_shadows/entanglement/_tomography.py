"""Linear inversion, for designed circuits that measured every Pauli of a subset.

Each ⟨P⟩ is its mean over the shots that measured it. The circuits are no sample, so only those
shots err. A result passes its gradient on as a `LinearPart`, whose error bar is that of any Pauli
sum on designed circuits.
"""

import functools
import math

import numpy as np

from cirq_shallow_shadows._base._arrays import Floats
from cirq_shallow_shadows._base._checks import brief
from cirq_shallow_shadows._base._limits import TooLargeError
from cirq_shallow_shadows.entanglement._readings import listing_all
from cirq_shallow_shadows.entanglement._subset import Subset
from cirq_shallow_shadows.entanglement._tally import PauliTally
from cirq_shallow_shadows.entanglement._weights import PairCounts
from cirq_shallow_shadows.estimators._designed import designed_record, mean_dampings
from cirq_shallow_shadows.observables._forms import DenseOperator
from cirq_shallow_shadows.uncertainty._record import LinearPart, MixedStateNoise, Record
from cirq_shallow_shadows.uncertainty._sketch import Circuits

# The error bar tries each of the 4^k Paulis on each of 3^k circuits.
_MOST_QUBITS = 8


class DesignedExpectations:
    """Every ⟨P⟩ on a subset of a designed shadow.

    Attributes:
        labels: All Paulis but the identity, as packed letters.
        dampings: The mean damping by noise that each met.
        values: Their estimates.

    Raises:
        ValueError: If some were not measured.
    """

    def __init__(self, subset: Subset) -> None:
        if subset.size > _MOST_QUBITS:
            raise TooLargeError(
                f"{subset.name} of designed circuits takes at most {_MOST_QUBITS} qubits, got "
                f"{subset.size}. Collect with an ensemble, or take fewer qubits."
            )
        self._subset, self.labels = subset, np.arange(1, 4**subset.size)
        self.tally = PauliTally(subset, subset, listing_all(subset))
        if len(missed := np.setdiff1d(self.labels, self.tally.labels)):
            example = "".join("IXZY"[missed[0] >> 2 * k & 3] for k in range(subset.size))
            qubits = [subset.job.wiring.qubits[k] for k in subset.positions]
            raise ValueError(
                f"{subset.name} needs random circuits, or designed ones that measured every Pauli "
                f"on {brief(qubits)}, as a full grid does. These left out {len(missed)} of the "
                f"{len(self.labels)} Paulis, such as {example}. Collect with an ensemble in place "
                "of the result of design, or take fewer qubits."
            )
        self._letters = DenseOperator(
            subset.job.wiring.num_qubits, subset.positions, np.empty(0)
        ).letters_at(self.labels)
        self.dampings = mean_dampings(subset.job, self._letters)
        self.values = self.tally.first / (self.tally.hits * self.dampings)

    def linear_part(self, coefficients: Floats) -> LinearPart:
        """Returns the fact that a value errs as Σ coefficient·⟨P⟩ does."""
        job = self._subset.job
        key = Circuits.of(job.shadow).checksum, job.spectrum
        return LinearPart(key, self._letters, coefficients, functools.partial(designed_record, job))

    def dot(self, coefficients: Floats) -> Record:
        """Returns Σ coefficient·⟨P⟩ over `labels`."""
        fixed = np.zeros(len(self._subset))
        value = float(coefficients @ self.values)
        return self._subset.record(value, fixed, self.linear_part(coefficients))


def on_designed_circuits(first: Subset, second: Subset, pairs: PairCounts, aligned: bool) -> Record:
    """Sums ⟨P⟩⟨P⟩' from two shadows of the same designed circuits, or from one.

    Each product is the mean over all pairs of independent shots, which has no bias from shot noise.
    """
    ours = DesignedExpectations(first)
    theirs, tally = ours, ours.tally
    if second is not first:
        theirs = DesignedExpectations(second)
        tally = PauliTally(first, second, listing_all(first)._replace(pairs_are_aligned=aligned))
    if not (num_pairs := pairs.among(tally.hits)).all():
        raise ValueError(
            "Some Paulis of the subset were measured in a single shot, and a product takes two. "
            "Collect with repetitions, or take fewer qubits."
        )
    sums = (
        pairs.across * (tally.first * tally.second - tally.squares) + pairs.within * tally.products
    )
    dampings = ours.dampings * theirs.dampings
    variance = (1 + (second is first)) * float((1 / (num_pairs * dampings**2)).sum())
    facts = ours.linear_part(theirs.values), theirs.linear_part(ours.values)
    value = float((sums / (num_pairs * dampings)).sum())
    return first.record(value, np.zeros(len(first)), *facts, MixedStateNoise(math.sqrt(variance)))
