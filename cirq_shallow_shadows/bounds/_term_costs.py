"""What each Pauli costs alone: the probability t of measuring it, and its score's second moment."""

from typing import NamedTuple

import numpy as np

from cirq_shallow_shadows._base._arrays import Floats, distinct_rows
from cirq_shallow_shadows.bounds._budgets import afford
from cirq_shallow_shadows.cliffords._paulis import Letters
from cirq_shallow_shadows.walks._evaluation import row_seconds, setup_seconds
from cirq_shallow_shadows.walks._light_cone import light_cones
from cirq_shallow_shadows.walks._particles import sampled_eigenvalues
from cirq_shallow_shadows.walks._spectrum import Spectrum
from cirq_shallow_shadows.walks._walk import Damping

# Fewer particles leave an eigenvalue off by a factor of two, and more gain little.
ROUGH_PARTICLES, _FINE_PARTICLES = 256, 4096
_SECONDS_PER_PARTICLE_AND_BRICK = 5e-9
# The filter's own noise raises a score's second moment by about this factor.
_FILTER_EXCESS = 1.1
# So many rows tell the mean size of a light cone.
_PRICED_ROWS = 256


class TermCosts(NamedTuple):
    """Numbers for each of some Paulis, all of shape (rows,).

    Attributes:
        probabilities: t.
        eigenvalues: The f that a score is divided by, which is t without noise.
    """

    probabilities: Floats
    eigenvalues: Floats

    @property
    def squared_norms(self) -> Floats:
        """t/f². Without noise that is 1/t, in any state (Corollary 8 of the paper)."""
        with np.errstate(over="ignore", divide="ignore", invalid="ignore"):
            norms = self.probabilities / self.eigenvalues / self.eigenvalues
        return np.where(self.eigenvalues > 0, norms, np.inf)


def exact_seconds(spectrum: Spectrum, letters: Letters, enough: float) -> float:
    """Returns the rough time of `exact_costs`, or any time above `enough` if it is above that."""
    if not len(letters):
        return 0.0
    walk, passes = spectrum.walk(), 1 if spectrum.damping is None else 2
    supports = (letters != 0).view(np.uint8)
    if len(supports) <= 2**16:  # Beyond that, sorting them takes as long as most evaluations.
        supports = distinct_rows(supports)[0]
    each = row_seconds(walk, supports, enough / len(supports))
    return passes * (setup_seconds(walk) + len(supports) * each)


def exact_costs(spectrum: Spectrum, letters: Letters, shift: int = 0) -> TermCosts:
    """Returns 2^shift times t and f, which makes the squared norms 2^-shift times the true ones."""
    eigenvalues = spectrum.eigenvalues(letters, shift)
    is_ideal = spectrum == spectrum.ideal
    probabilities = eigenvalues if is_ideal else spectrum.ideal.eigenvalues(letters, shift)
    return TermCosts(probabilities, eigenvalues)


def sampled_costs(
    spectrum: Spectrum, letters: Letters, seconds: float, shift: int = 0
) -> TermCosts:
    """Returns what `exact_costs` does, for scores that come from the particle filter.

    Those are divided by t·D, where D is the damping along the drawn circuit's own path. Their
    second moment is g/t², where g is the walk with D⁻² in place of D. It is above t/f², since
    paths differ in D. The `eigenvalues` are set to the f that gives this moment.

    Args:
        spectrum: The channel.
        letters: Strings or supports (rows, qubits).
        seconds: The time to spend, which sets the number of particles.
        shift: As for `exact_costs`.

    Raises:
        TooLargeError: If even the fewest particles would take longer.
    """
    supports, inverse = distinct_rows((letters != 0).view(np.uint8))
    wiring, damping = spectrum.wiring, spectrum.damping
    each = particle_seconds(spectrum, supports)
    afford(each * ROUGH_PARTICLES, seconds, f"Sampling {len(supports):,} eigenvalues")
    particles = int(max(ROUGH_PARTICLES, min(_FINE_PARTICLES, seconds / each)))
    probabilities = sampled_eigenvalues(spectrum.ideal.walk(), supports, particles)
    growth = np.full(len(supports), _FILTER_EXCESS)
    if damping is not None:
        undone = Damping.of(*(np.array(each) ** -2.0 for each in (damping.bricks, damping.readout)))
        squares = sampled_eigenvalues(Spectrum(wiring, undone).walk(), supports, particles)
        ratios = squares._replace(mantissas=squares.mantissas / probabilities.mantissas)
        growth *= ratios._replace(exponents=squares.exponents - probabilities.exponents).floats()
    plain = probabilities.floats(shift)
    return TermCosts(plain[inverse], (plain / np.sqrt(growth))[inverse])


def particle_seconds(spectrum: Spectrum, letters: Letters) -> float:
    """Returns the rough time that `sampled_costs` takes for each particle."""
    some = letters[:: 1 + len(letters) // _PRICED_ROWS]
    bricks = float(light_cones(spectrum.wiring, some).bricks.sum(axis=1).mean())
    passes = 1 if spectrum.damping is None else 2
    return passes * len(letters) * (bricks + 1) * _SECONDS_PER_PARTICLE_AND_BRICK
