"""What a route is given, what it hands to the statistics, and how routes cut their work.

The *score* of an observable O = Σ β_P P on one shot is ⟨b|U M⁻¹(O) U†|b⟩. By Lemma 1 of the paper
that is Σ ±β_P/t_P over the Paulis that the circuit U measures, with the signs that the bits b give.
Routes differ only in how they find those Paulis and their 1/t.
"""

import concurrent.futures
import dataclasses
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple, TypeVar

import numpy as np

from cirq_shallow_shadows._base._arrays import Floats, Integers
from cirq_shallow_shadows._base._parallel import map_chunks, spans
from cirq_shallow_shadows.channel._noise_model import NoiseModel
from cirq_shallow_shadows.cliffords._paulis import Letters
from cirq_shallow_shadows.ensembles._wiring import Wiring
from cirq_shallow_shadows.inversion._inverse import FittedInverse, inverse_of
from cirq_shallow_shadows.observables._forms import PauliTerms
from cirq_shallow_shadows.scoring._costs import measuring_seconds
from cirq_shallow_shadows.shadows._shadow import Shadow, data_of, shadow_of
from cirq_shallow_shadows.walks._spectrum import Spectrum

_Result = TypeVar("_Result")

# Long enough to hide Python's share of a chunk, short enough to keep all cores busy.
_NANOSECONDS_PER_CHUNK = 3e6
# A longer job gets longer chunks and not more of them, as long as its bar still moves smoothly.
_ENOUGH_CHUNKS, _NANOSECONDS_PER_LONG_CHUNK = 128, 2e8
# Smaller eigenvalues belong to terms that no circuit will ever measure.
SMALLEST_EIGENVALUE = 1e-290


class Tally(NamedTuple):
    """How Pauli terms fared. A term adds coefficient · weight · sum / circuits to the mean.

    Attributes:
        weights: Each term's 1/t, or 1/f under noise. It is rough if the scores are sampled.
        hits: The number of circuits that measured it.
        sums: The sum, over those circuits, of its mean sign.
    """

    terms: PauliTerms
    weights: Floats
    hits: Integers
    sums: Floats


class ControlVariate(NamedTuple):
    """A number for each circuit that moves with its score, and whose mean is known to be 1.

    It is the part of an observable's weight that the circuit measured, over the probability of
    that. For a projector, it is the circuit's expected score if the state were the target. A mean
    below 1 shows that the rare circuits which carry the weight were not drawn.

    Attributes:
        values: Shape (circuits,).
        scale: How far a loss of all weight moves the estimate.
        is_exact: Whether the expectation is 1, but for the error of a fitted inverse. Otherwise
            the values are divided by a damped f and are not damped themselves, so it is larger.
    """

    values: Floats
    scale: float
    is_exact: bool = False


@dataclasses.dataclass(frozen=True, eq=False)
class Scores:
    """One observable's scores, less its constant, and evidence about them.

    Attributes:
        values: Shape (circuits, repetitions), or (circuits, 1) for each circuit's mean.
        unit: The size that values have where their tails are light, if that is known.
        is_sampled: Whether 1/t came from the particle filter, as exact ones were too costly.
        is_bias_sampled: Whether `bias_bound` was sampled, as a proof was too costly.
    """

    constant: float
    values: Floats
    tally: Tally | None = None
    controls: tuple[ControlVariate, ...] = ()
    bias_bound: float = 0.0
    unit: float = 0.0
    is_sampled: bool = False
    is_bias_sampled: bool = False

    @property
    def is_constant(self) -> bool:
        return self.tally is not None and not len(self.tally.hits)


class Weights(NamedTuple):
    """What stands for 1/t of some strings: the values v, and their errors t·v - 1."""

    values: Floats
    errors: Floats


class Scored(NamedTuple):
    """What a route finds for some circuits: `Scores.values` and `ControlVariate.values`."""

    values: Floats
    controls: Floats

    @classmethod
    def joined(cls, chunks: Iterable["Scored"]) -> "Scored":
        return cls(*map(np.concatenate, zip(*chunks)))


@dataclasses.dataclass(frozen=True, eq=False)
class Job:
    """The data and options of one call.

    Attributes:
        inverse: A user's own, which replaces 1/t on every route.
        per_shot: Whether repetitions are kept apart, and not averaged.
        bounds_bias: Whether to spend time on the bias bound of a fitted inverse.
        needs_control: Whether each projector must come with an exact `ControlVariate`.
    """

    shadow: Shadow
    spectrum: Spectrum
    inverse: FittedInverse | None = None
    per_shot: bool = False
    executor: concurrent.futures.Executor | None = None
    bounds_bias: bool = True
    needs_control: bool = False

    @property
    def wiring(self) -> Wiring:
        return self.spectrum.wiring

    @property
    def repetitions(self) -> int:
        return int(self.shadow.bits.shape[1])

    @property
    def is_ideal(self) -> bool:
        return self.spectrum.damping is None

    def noise_for_control(self) -> NoiseModel | None:
        """Returns what damps a control variate along each path, where it needs that."""
        if self.is_ideal or not self.needs_control:
            return None
        return NoiseModel.of_spectra([self.spectrum])

    def with_one_shot(self) -> "Job":
        """Keeps each circuit's first shot: enough for what depends on the circuits alone."""
        data = data_of(self.shadow)
        first = dataclasses.replace(data, bits=data.bits[:, :1], records={})
        return dataclasses.replace(self, shadow=shadow_of(first))

    def some_inverse(self) -> FittedInverse:
        return inverse_of(self.spectrum) if self.inverse is None else self.inverse

    def weights(self, letters: Letters) -> Weights:
        """Returns the exact 1/t of some strings (rows, qubits), or v if an inverse was passed."""
        spectrum = self.spectrum if self.inverse is None else self.spectrum.model
        eigenvalues = np.maximum(spectrum.eigenvalues(letters), SMALLEST_EIGENVALUE)
        if self.inverse is None or self.inverse.is_exact:
            return Weights(1 / eigenvalues, np.zeros(len(letters)))
        weights = np.minimum(self.inverse.eigenvalues(letters), 1 / SMALLEST_EIGENVALUE)
        return Weights(weights, weights * eigenvalues - 1)

    def map(
        self, function: Callable[[Shadow], _Result], nanoseconds: float, multiple: int = 1
    ) -> Iterator[_Result]:
        """Maps over chunks of a `multiple` of circuits, given a rough time for one circuit."""
        bare = dataclasses.replace(data_of(self.shadow), records={}, metadata={}, calibration=None)
        count = len(self.shadow)
        long = min(count * nanoseconds / _ENOUGH_CHUNKS, _NANOSECONDS_PER_LONG_CHUNK)
        size = multiple * max(1, int(max(_NANOSECONDS_PER_CHUNK, long) / nanoseconds / multiple))
        chunks = [shadow_of(bare[span]) for span in spans(count, size)]
        return map_chunks(function, chunks, "estimating", self.executor)

    def time_to_conjugate(self, num_strings: int) -> float:
        """Returns rough nanoseconds to find and read what one circuit measured of some strings."""
        return 1e9 * measuring_seconds(self.wiring, num_strings, self.repetitions)


def averaged(values: Floats, per_shot: bool) -> Floats:
    """Returns values (circuits, repetitions) as `Scores.values` holds them."""
    return values if per_shot else values.mean(axis=1, keepdims=True)
