"""What a route hands to the statistics, and how routes cut their work."""

import concurrent.futures
import dataclasses
from collections.abc import Callable, Iterator
from typing import NamedTuple, TypeVar

import numpy as np

from cirq_shallow_shadows._base._arrays import Array
from cirq_shallow_shadows._base._parallel import map_chunks, spans
from cirq_shallow_shadows.channel._channel import MeasurementChannel
from cirq_shallow_shadows.channel._inverse import InverseChannel
from cirq_shallow_shadows.observables._forms import PauliTerms
from cirq_shallow_shadows.shadows._shadow import Shadow

_Result = TypeVar("_Result")

# Long enough to hide Python's share of a chunk, short enough to keep all cores busy.
_NANOSECONDS_PER_CHUNK = 3e6
# Smaller eigenvalues belong to terms that no circuit will ever measure.
_SMALLEST_EIGENVALUE = 1e-290


class Tally(NamedTuple):
    """How Pauli terms fared: their weights 1/t, the circuits that measured each, their scores."""

    terms: PauliTerms
    weights: Array
    hits: Array
    sums: Array


class Coverage(NamedTuple):
    """The share of an observable's weight that each circuit measured, divided by its chance.

    Its expectation is at least 1 whatever the state, so a lower mean shows that the rare circuits
    which carry the weight were not drawn. `scale` is how far a loss of all weight moves the value.
    """

    shares: Array
    scale: float


@dataclasses.dataclass(frozen=True, eq=False)
class Scores:
    """One observable's single-snapshot estimates, less its constant, and evidence about them.

    Attributes:
        values: Shape (circuits, repetitions), or (circuits, 1) for each circuit's mean.
        unit: The size that values have where their tails are light, if that is known.
    """

    constant: float
    values: Array
    tally: Tally | None = None
    coverages: tuple[Coverage, ...] = ()
    bias_bound: float = 0.0
    unit: float = 0.0

    @property
    def is_constant(self) -> bool:
        return self.tally is not None and not len(self.tally.hits)


@dataclasses.dataclass(frozen=True, eq=False)
class Job:
    """The data and options of one call. With `per_shot`, repetitions are not averaged."""

    shadow: Shadow
    channel: MeasurementChannel
    inverse: InverseChannel | None = None
    per_shot: bool = False
    executor: concurrent.futures.Executor | None = None
    bounds_bias: bool = True

    def some_inverse(self) -> InverseChannel:
        return self.channel._model.inverse() if self.inverse is None else self.inverse

    def weights(self, letters: Array) -> tuple[Array, Array]:
        """Returns 1/t of some strings, or v if an inverse was passed, and the errors t·v - 1."""
        channel = self.channel if self.inverse is None else self.channel._model
        eigenvalues = np.maximum(channel._eigenvalues(letters), _SMALLEST_EIGENVALUE)
        if self.inverse is None or self.inverse._is_exact:
            return 1 / eigenvalues, np.zeros(len(letters))
        weights = np.minimum(self.inverse._eigenvalues(letters), 1 / _SMALLEST_EIGENVALUE)
        return weights, weights * eigenvalues - 1

    def map(
        self, function: Callable[[Shadow], _Result], nanoseconds: float, multiple: int = 1
    ) -> Iterator[_Result]:
        """Maps over chunks of circuits, given a rough time for one circuit."""
        bare = Shadow._unchecked(self.shadow.settings, self.shadow._bits, {}, {})
        size = multiple * max(1, int(_NANOSECONDS_PER_CHUNK / nanoseconds / multiple))
        chunks = [bare[span] for span in spans(len(bare), size)]
        return map_chunks(function, chunks, "estimating", self.executor)

    def time_to_conjugate(self, num_strings: int) -> float:
        """Returns rough nanoseconds to find and read what one circuit measured of some strings."""
        _, repetitions, size = self.shadow.bits.shape
        gates = size + len(self.shadow.ensemble._pairs)
        return float(num_strings * (gates + num_strings) + repetitions * (size + 4 * num_strings))


def averaged(values: Array, per_shot: bool) -> Array:
    return values if per_shot else values.mean(axis=1, keepdims=True)
