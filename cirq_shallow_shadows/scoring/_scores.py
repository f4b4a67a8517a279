"""What a route hands to the statistics, and how routes cut their work."""

import concurrent.futures
import dataclasses
from collections.abc import Callable, Iterator
from typing import NamedTuple, TypeVar

import numpy as np

from cirq_shallow_shadows._base._arrays import Array
from cirq_shallow_shadows._base._parallel import map_chunks, spans
from cirq_shallow_shadows.ensembles._wiring import Wiring
from cirq_shallow_shadows.inversion._inverse import FittedInverse, inverse_of
from cirq_shallow_shadows.observables._forms import PauliTerms
from cirq_shallow_shadows.shadows._data import ShadowData
from cirq_shallow_shadows.shadows._shadow import Shadow, data_of, shadow_of
from cirq_shallow_shadows.walks._spectrum import Spectrum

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
    spectrum: Spectrum
    inverse: FittedInverse | None = None
    per_shot: bool = False
    executor: concurrent.futures.Executor | None = None
    bounds_bias: bool = True

    @property
    def wiring(self) -> Wiring:
        return self.spectrum.wiring

    def some_inverse(self) -> FittedInverse:
        return inverse_of(self.spectrum) if self.inverse is None else self.inverse

    def weights(self, letters: Array) -> tuple[Array, Array]:
        """Returns 1/t of some strings, or v if an inverse was passed, and the errors t·v - 1."""
        spectrum = self.spectrum if self.inverse is None else self.spectrum.model
        eigenvalues = np.maximum(spectrum.eigenvalues(letters), _SMALLEST_EIGENVALUE)
        if self.inverse is None or self.inverse.is_exact:
            return 1 / eigenvalues, np.zeros(len(letters))
        weights = np.minimum(self.inverse.eigenvalues(letters), 1 / _SMALLEST_EIGENVALUE)
        return weights, weights * eigenvalues - 1

    def map(
        self, function: Callable[[Shadow], _Result], nanoseconds: float, multiple: int = 1
    ) -> Iterator[_Result]:
        """Maps over chunks of circuits, given a rough time for one circuit."""
        bare = shadow_of(ShadowData(self.shadow.settings, data_of(self.shadow).bits))
        size = multiple * max(1, int(_NANOSECONDS_PER_CHUNK / nanoseconds / multiple))
        chunks = [bare[span] for span in spans(len(bare), size)]
        return map_chunks(function, chunks, "estimating", self.executor)

    def time_to_conjugate(self, num_strings: int) -> float:
        """Returns rough nanoseconds to find and read what one circuit measured of some strings."""
        _, repetitions, size = self.shadow.bits.shape
        gates = size + self.wiring.num_bricks
        return float(num_strings * (gates + num_strings) + repetitions * (size + 4 * num_strings))


def averaged(values: Array, per_shot: bool) -> Array:
    return values if per_shot else values.mean(axis=1, keepdims=True)
