"""Shadow norms that use the structure of a projector, or of a dense table."""

import math

import numpy as np

from cirq_shallow_shadows._base._limits import TooLargeError
from cirq_shallow_shadows.bounds._chain_norms import Contractions
from cirq_shallow_shadows.bounds._moments import Moments
from cirq_shallow_shadows.bounds._norm_bounds import NormBounds
from cirq_shallow_shadows.bounds._structure import projector_qubits, stabilizer_group
from cirq_shallow_shadows.bounds._term_norms import SECONDS
from cirq_shallow_shadows.observables._forms import DenseOperator, StabilizerSum
from cirq_shallow_shadows.observables._parsing import Form
from cirq_shallow_shadows.observables._pauli_mps import PauliMPS
from cirq_shallow_shadows.tensors._scaled import power_of_two
from cirq_shallow_shadows.walks._chain import is_chain
from cirq_shallow_shadows.walks._spectrum import Spectrum

_SAMPLED_STABILIZERS = 200
# Up to here, pairing all stabilizers is quick. Beyond it a chain is contracted instead.
_MOST_GENERATORS_ON_CHAIN, _MOST_GENERATORS_ELSEWHERE = 9, 12


def exact(form: Form, spectrum: Spectrum, budget: float) -> NormBounds | None:
    """Returns the worst case of a projector for which it is known, and otherwise None.

    That of a stabilizer projector is its second moment in any state that it keeps (Theorem 11 of
    the paper). The proof needs only that τ ≥ 0, so it holds under noise too.
    """
    size, group = projector_qubits(form), stabilizer_group(form)
    if size is not None and spectrum.wiring.is_global:
        return _of_global(size, spectrum)
    if group is None or size is None:
        return None
    most = _MOST_GENERATORS_ON_CHAIN if is_chain(spectrum.wiring) else _MOST_GENERATORS_ELSEWHERE
    if size > most:
        operator = PauliMPS.of_stabilizers(StabilizerSum.of(group))
        return Contractions(operator, spectrum, budget).stabilizer_projector()
    moments = Moments(group.terms(), spectrum)
    if budget < math.inf and moments.seconds() > SECONDS:
        return None
    value = moments.second_moment(group.expectations)
    return NormBounds(moments.locally_scrambled(), value, value, "exact")


def _of_global(size: int, spectrum: Spectrum) -> NormBounds:
    """Returns the norm of a projector on a share c = 2^-size of the space, at infinite depth.

    All Paulis but the identity share one t, and all distinct commuting pairs one τ, so the sum of
    Theorem 7 needs only Σβ² = c and Π² = Π. It is largest in a state that Π keeps. Without noise
    it is the second moment of Huang, Kueng and Preskill, which tends to 3 for a pure state.
    """
    num_qubits = spectrum.wiring.num_qubits
    full = np.ones((1, num_qubits))
    (chance,), (value,) = (
        each.eigenvalues(full, num_qubits) for each in (spectrum.ideal, spectrum)
    )
    share = 2.0**-size
    # The pairs P = P', the other pairs, and the pairs with the identity.
    diagonal = power_of_two(num_qubits - size) * (1 - share) * chance / value**2
    crossing = 2 / (1 + 2.0 ** (1 - num_qubits)) / value
    worst = diagonal + crossing * (1 - share) * (1 - 2 * share) + share * (2 - share)
    return NormBounds(share**2 + diagonal, worst, worst, "exact")


def of_table(operator: DenseOperator, spectrum: Spectrum) -> NormBounds:
    """Returns the mean and the triangle bound, which need each coefficient only once."""
    chances = spectrum.ideal.table(operator.positions)
    squares = operator.table**2 * chances / spectrum.table(operator.positions) ** 2
    mean = squares.sum()
    return NormBounds(mean, mean, np.sqrt(squares).sum() ** 2, "triangle")


def sampled(form: Form, spectrum: Spectrum) -> NormBounds | None:
    """Bounds a stabilizer projector's norm by 3^n, where nothing can be listed or contracted."""
    if (group := stabilizer_group(form)) is None or spectrum.damping is not None:
        return None
    size, num_qubits = group.letters.shape
    chosen = np.random.default_rng(0).integers(2, size=(_SAMPLED_STABILIZERS, size))
    letters = (chosen @ (group.letters & 1)) % 2 + 2 * ((chosen @ (group.letters >> 1)) % 2)
    try:
        mean = float(np.mean(1 / spectrum.eigenvalues(letters, size)))
    except TooLargeError:
        mean = math.nan
    method = f"t ≥ 3^-n above; locally_scrambled is the mean of {len(chosen)} random stabilizers"
    return NormBounds(mean, 1, power_of_two(num_qubits * math.log2(3)), method)
