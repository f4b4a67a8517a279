"""Choosing a route for each observable."""

from collections.abc import Iterator, Sequence

from cirq_shallow_shadows._base._limits import fits
from cirq_shallow_shadows.observables._forms import DenseOperator, PauliTerms, StabilizerSum
from cirq_shallow_shadows.observables._parsing import Form, simplified
from cirq_shallow_shadows.observables._pauli_mps import PauliMPS, PureState
from cirq_shallow_shadows.scoring._dense_route import dense_scores
from cirq_shallow_shadows.scoring._mps_route import mps_scores
from cirq_shallow_shadows.scoring._pauli_route import pauli_scores
from cirq_shallow_shadows.scoring._scores import Job, Scores
from cirq_shallow_shadows.scoring._stabilizer_route import WORTH_LISTING, stabilizer_scores
from cirq_shallow_shadows.scoring._vector_route import BYTES_PER_AMPLITUDE, vector_scores
from cirq_shallow_shadows.tensors._chains import bond_of
from cirq_shallow_shadows.walks._chain import is_chain

_LARGEST_QUICK_VECTOR = 16
_LARGEST_QUICK_BOND = 8


def scores_of(job: Job, forms: Sequence[Form]) -> Iterator[Scores]:
    """Yields the scores of each form in turn. All Pauli sums share their passes over the data."""
    if job.inverse is None:
        forms = list(map(simplified, forms))
    from_terms = pauli_scores(job, [form for form in forms if isinstance(form, PauliTerms)])
    for form in forms:
        if isinstance(form, PauliTerms):
            yield next(from_terms)
        elif isinstance(form, StabilizerSum):
            yield stabilizer_scores(job, form)
        elif isinstance(form, DenseOperator):
            yield dense_scores(job, form)
        elif isinstance(form, PauliMPS):
            yield mps_scores(job, form)
        else:
            yield _state_scores(job, form)


def _state_scores(job: Job, state: PureState) -> Scores:
    size = len(state.positions)
    if job.inverse is None and size == state.num_qubits and fits(BYTES_PER_AMPLITUDE * 2**size):
        has_trellis = is_chain(job.wiring) and not job.wiring.is_global
        if (
            size <= _LARGEST_QUICK_VECTOR
            or not has_trellis
            or bond_of(state.tensors()) > _LARGEST_QUICK_BOND
        ):
            return vector_scores(job, state.vector())
    if size <= 10 and bond_of(state.tensors()) > _LARGEST_QUICK_BOND:
        return dense_scores(job, state.dense())
    return mps_scores(job, state.pauli_mps(), (state.num_qubits - size) / 2)


def may_need_inverse(form: Form) -> bool:
    """Says whether a simplified form can take a route that has a bias, on a chain."""
    if isinstance(form, StabilizerSum):
        return any(2 ** len(group.letters) > WORTH_LISTING for group in form.groups)
    if isinstance(form, PureState):
        return form.num_qubits > min(len(form.positions), _LARGEST_QUICK_VECTOR)
    return isinstance(form, PauliMPS)
