"""Shadow norms that use the structure of a projector, or of a dense table."""

import math

import numpy as np

from cirq_shallow_shadows.bounds._budgets import afford
from cirq_shallow_shadows.bounds._chain_norms import Contractions
from cirq_shallow_shadows.bounds._moments import Moments, pairable_terms
from cirq_shallow_shadows.bounds._norm_bounds import NormBounds
from cirq_shallow_shadows.bounds._structure import projector_qubits, stabilizer_group
from cirq_shallow_shadows.bounds._term_costs import exact_seconds
from cirq_shallow_shadows.observables._forms import DenseOperator, StabilizerSum
from cirq_shallow_shadows.observables._parsing import Form
from cirq_shallow_shadows.observables._pauli_mps import PauliMPS
from cirq_shallow_shadows.tensors._scaled import power_of_two
from cirq_shallow_shadows.walks._spectrum import Spectrum, supports_within


def exact(form: Form, spectrum: Spectrum, seconds: float) -> NormBounds | None:
    """Returns the worst case of a projector for which it is known, and otherwise None.

    That of a stabilizer projector is its second moment in any state that it keeps (Theorem 11 of
    the paper, whose proof moves a symmetry from the observable to the state by Lemma 20). That
    needs only τ ≥ 0, so it holds under noise too.
    """
    size, group = projector_qubits(form), stabilizer_group(form)
    if size is not None and spectrum.wiring.is_global:
        return _of_global(size, spectrum)
    if group is None or size is None:
        return None
    if (terms := pairable_terms(form, spectrum)) is None:
        Contractions.check_channel(spectrum, seconds)
        operator = PauliMPS.of_stabilizers(StabilizerSum.of(group))
        return Contractions(operator, spectrum, seconds).stabilizer_projector()
    moments = Moments(terms, spectrum, seconds, needs_pairs=True)
    needed = moments.excess_seconds(seconds) + moments.square_seconds(0)
    afford(needed, seconds, f"Pairing {len(terms.letters):,} stabilizers")
    value = moments.second_moment(group.expectations)
    return NormBounds(moments.locally_scrambled(), value, value, "exact")


def _of_global(size: int, spectrum: Spectrum) -> NormBounds:
    """Returns the norm of a projector on a share c = 2^-size of the space, at infinite depth.

    All Paulis but the identity share one t, and all distinct commuting pairs one τ, so the sum of
    Theorem 7 needs only Σβ² = c and Π² = Π. It is largest in a state that Π keeps. Without noise
    it is the second moment of Huang, Kueng and Preskill, which tends to 3 for a pure state.
    """
    num_qubits = spectrum.wiring.num_qubits
    full = np.ones((1, num_qubits), np.uint8)
    (probability,), (value,) = (
        each.eigenvalues(full, num_qubits) for each in (spectrum.ideal, spectrum)
    )
    share = 2.0**-size
    # The pairs P = P', the other pairs, and the pairs with the identity.
    diagonal = power_of_two(num_qubits - size) * (1 - share) * probability / value**2
    crossing = 2 / (1 + 2.0 ** (1 - num_qubits)) / value
    worst = diagonal + crossing * (1 - share) * (1 - 2 * share) + share * (2 - share)
    return NormBounds(share**2 + diagonal, worst, worst, "exact")


def of_table(operator: DenseOperator, spectrum: Spectrum, seconds: float) -> NormBounds:
    """Returns the mean and the triangle bound, which need each coefficient only once."""
    supports = supports_within(operator.positions, operator.num_qubits)
    afford(exact_seconds(spectrum, supports, seconds), seconds, "A table of eigenvalues")
    probabilities = spectrum.ideal.table(operator.positions)
    squares = operator.table**2 * probabilities / spectrum.table(operator.positions) ** 2
    mean = squares.sum()
    return NormBounds(mean, mean, np.sqrt(squares).sum() ** 2, "triangle")


def crude(spectrum: Spectrum, sample: NormBounds | None) -> NormBounds:
    """Bounds a stabilizer projector's norm without noise, where all else is out of reach.

    Its coefficients' sizes add up to 1, and t ≥ 3^-n, so the triangle bound is at most 3^n. A
    sample that missed its tails still gives the lower end.
    """
    upper = power_of_two(spectrum.wiring.num_qubits * math.log2(3))
    if sample is None:
        return NormBounds(math.nan, 1, upper, "t >= 3^-n above")
    method = f"t >= 3^-n above; below, {sample.method}"
    lower = min(upper, sample.lower)
    return NormBounds(sample.locally_scrambled, lower, upper, method, is_sampled=True)
