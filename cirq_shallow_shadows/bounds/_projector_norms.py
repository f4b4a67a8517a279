"""Shadow norms that use the structure of a projector, or of a dense table."""

import math

import numpy as np

from cirq_shallow_shadows._base._limits import TooLargeError
from cirq_shallow_shadows.bounds._chain_norms import Contractions
from cirq_shallow_shadows.bounds._moments import Moments
from cirq_shallow_shadows.bounds._norm_bounds import NormBounds
from cirq_shallow_shadows.bounds._term_norms import SECONDS
from cirq_shallow_shadows.observables._forms import DenseOperator, StabilizerGroup, StabilizerSum
from cirq_shallow_shadows.observables._parsing import Form
from cirq_shallow_shadows.observables._pauli_mps import PauliMPS, PureState
from cirq_shallow_shadows.tensors._scaled import power_of_two
from cirq_shallow_shadows.walks._chain import is_chain
from cirq_shallow_shadows.walks._spectrum import Spectrum

_SAMPLED_STABILIZERS = 200


def _group_of(form: Form) -> StabilizerGroup | None:
    is_plain = isinstance(form, StabilizerSum) and form.weights == (1,) and not form.constant
    return form.groups[0] if isinstance(form, StabilizerSum) and is_plain else None


def _log2_dimension(form: Form) -> int | None:
    """Returns k, if the form is a projector on a share 2^-k of the space."""
    if isinstance(form, PureState) or (isinstance(form, DenseOperator) and form.is_pure_state):
        return len(form.positions)
    return None if (group := _group_of(form)) is None else len(group.letters)


def identity_share(form: Form) -> float | None:
    return None if (size := _log2_dimension(form)) is None else 2.0**-size


def exact(form: Form, spectrum: Spectrum, budget: float) -> NormBounds | None:
    """Returns the worst case of a projector for which it is known, and otherwise None."""
    size, group = _log2_dimension(form), _group_of(form)
    if size is not None and spectrum.wiring.is_global:
        return _of_global(size, spectrum)
    if group is None or size is None:
        return None
    if size > (9 if is_chain(spectrum.wiring) else 12):
        operator = PauliMPS.of_stabilizers(StabilizerSum.of(group))
        return Contractions(operator, spectrum, budget).stabilizer_projector()
    moments = Moments(group.terms(), spectrum)
    if budget < math.inf and moments.seconds() > SECONDS:
        return None
    value = moments.second_moment(group.expectations)
    return NormBounds(moments.locally_scrambled(), value, value, "exact")


def _of_global(size: int, spectrum: Spectrum) -> NormBounds:
    """Huang, Kueng and Preskill's second moment, in a state that the projector keeps."""
    num_qubits = spectrum.wiring.num_qubits
    full = np.ones((1, num_qubits))
    (chance,), (value,) = (
        each.eigenvalues(full, num_qubits) for each in (spectrum.ideal, spectrum)
    )
    share = 2.0**-size
    diagonal = power_of_two(num_qubits - size) * (1 - share) * chance / value**2
    crossing = 2 / (1 + 2.0 ** (1 - num_qubits)) / value
    worst = diagonal + crossing * (1 - share) * (1 - 2 * share) + share * (2 - share)
    return NormBounds(share**2 + diagonal, worst, worst, "exact")


def of_table(operator: DenseOperator, spectrum: Spectrum) -> NormBounds:
    """Returns the bounds that need each coefficient only once."""
    chances = spectrum.ideal.table(operator.positions)
    squares = operator.table**2 * chances / spectrum.table(operator.positions) ** 2
    mean = squares.sum()
    return NormBounds(mean, mean, np.sqrt(squares).sum() ** 2, "triangle")


def sampled(form: Form, spectrum: Spectrum) -> NormBounds | None:
    """Bounds a stabilizer projector's norm by 3^n, where nothing can be listed or contracted."""
    if (group := _group_of(form)) is None or spectrum.damping is not None:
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
