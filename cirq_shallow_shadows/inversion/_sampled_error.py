"""An inverse's error under an observable's weights, by sampling where no contraction fits.

The aim is the root mean square of e = t·v - 1, with each Pauli string weighted by β². Strings are
drawn exactly from the observable's MPS. The largest errors are on supports that are too sparse to
be drawn that way, so equal shares are also drawn with the identity made ever more likely, and all
are weighted back as one mixture (multiple importance sampling).
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.special

from cirq_shallow_shadows._base._arrays import Floats
from cirq_shallow_shadows.inversion._patterns import SymbolChain, TrialPatterns
from cirq_shallow_shadows.observables._pauli_mps import PauliMPS
from cirq_shallow_shadows.tensors._chains import Tensor, born_samples, canonical
from cirq_shallow_shadows.tensors._scaled import Scaled

# Each share multiplies a string's probability by one of these for every identity in it.
_TILTS = (1.0, 1.5, 2.2, 3.5, 7.0)
_STRINGS_PER_TILT = 600
# The bound is this many times the sampled value, so nine times in the mean square.
MARGIN = 3.0
# So many strings are enough to dismiss most inverses.
_FIRST_GLANCE = 100


class ErrorSample(NamedTuple):
    """Sampled supports, and weights whose sum with e² estimates its mean without bias."""

    probes: TrialPatterns
    weights: Floats

    @classmethod
    def of(
        cls, operator: PauliMPS, target: SymbolChain, random: np.random.Generator
    ) -> "ErrorSample":
        chain, draws, log_totals = canonical(operator.tensors).tensors, [], []
        for tilt in _TILTS:
            # Dividing by the tilt's typical gain keeps the norm of a long chain within range.
            gain = (tilt + 3) / 4
            factors = np.sqrt(np.array([tilt, 1, 1, 1]) / gain)[:, None, None]
            tilted = canonical([factors * tensor for tensor in chain])
            draws.append(born_samples(tilted.tensors, _STRINGS_PER_TILT, random))
            log_totals.append(2 * math.log(tilted.norm) + len(chain) * math.log(gain))
        letters = np.concatenate(draws)
        identities = np.count_nonzero(letters == 0, axis=1)
        log_ratios = np.outer(identities, np.log(_TILTS)) - log_totals
        weights = np.exp(-scipy.special.logsumexp(log_ratios, axis=1)) / _STRINGS_PER_TILT
        return cls(TrialPatterns.of(target, target.patterns_of(letters)), weights)

    def bound(self, inverse: Sequence[Tensor]) -> float:
        """Returns the sampled root mean square error of an inverse, with its margin."""
        return MARGIN * math.sqrt(self.weights @ np.square(self.probes.errors(inverse)))

    def meets(self, inverse: Sequence[Tensor], tolerance: float) -> bool:
        """Says whether `bound` is within a tolerance. A part of its sum often shows it is not."""
        few, (patterns, (mantissas, exponents)) = slice(_FIRST_GLANCE), self.probes
        probes = TrialPatterns(patterns[few], Scaled(mantissas[few], exponents[few]))
        glance = ErrorSample(probes, self.weights[few])
        return glance.bound(inverse) <= tolerance and self.bound(inverse) <= tolerance
