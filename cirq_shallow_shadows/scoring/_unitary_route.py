"""The route for shadows of arbitrary one-qubit unitaries, which no Clifford kernel can take.

A circuit U measures each qubit along an axis n. The diagonal of U O U† is Σ c_S Z_S over supports
S, where c_S sums the coefficients of O's strings on S, each times the components of n that its
letters pick. The channel has the eigenvalue t_S = 3^-|S| (Lemma 1 of the paper, at depth 0), so the
outcome b scores Σ c_S (-1)^(b·S) / t_S. That sum is taken term by term, over a table of all S, or
along an MPS. On its own state, a projector's expected score is Σ c_S² / t_S / c_∅.
"""

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from cirq_shallow_shadows._base._arrays import AnyArray, Bits, Complexes, Floats, Integers
from cirq_shallow_shadows._base._limits import check_memory, check_time
from cirq_shallow_shadows.cliffords._paulis import Letters, pack
from cirq_shallow_shadows.observables._forms import PauliTerms, StabilizerGroup, StabilizerSum
from cirq_shallow_shadows.observables._parsing import Form
from cirq_shallow_shadows.observables._pauli_mps import PauliMPS, PureState
from cirq_shallow_shadows.scoring._listing import walsh_transform
from cirq_shallow_shadows.scoring._scores import ControlVariate, Job, Scores, Tally, averaged
from cirq_shallow_shadows.shadows._shadow import Shadow, data_of
from cirq_shallow_shadows.shadows._unitaries import measured_axes
from cirq_shallow_shadows.tensors._chains import bond_of
from cirq_shallow_shadows.walks._spectrum import supports_within

# An MPS of Pauli coefficients is quicker than a table up to this bond, and a table up to this size.
_LARGEST_QUICK_BOND, _LARGEST_TABLE = 16, 2**24
# A table of this size is quick whatever the bond.
_SMALL_TABLE = 2**12
_WAY_OUT = "Use fewer qubits, or a state of low bond."


class _Part(NamedTuple):
    """Scores (circuits, repetitions), and each circuit's Σ c_S² / t_S without noise."""

    values: Floats
    squares: Floats


def unitary_scores(job: Job, form: Form) -> Scores:
    """Scores one observable, in the form that it was given in, on a shadow of local unitaries."""
    if isinstance(form, PauliTerms):
        return _of_terms(job, form)
    if isinstance(form, StabilizerSum):
        if not form.groups:
            return _of_terms(job, form.terms())
        parts = [_of_group(job, group) for group in form.groups]
        values = np.tensordot(form.weights, [part.values for part in parts], 1)
        controls = (
            ControlVariate(part.squares * 2.0 ** len(group.letters), abs(weight), True)
            for part, group, weight in zip(parts, form.groups, form.weights)
        )
        return Scores(form.constant, values, controls=tuple(controls))
    if isinstance(form, PauliMPS):
        return Scores(0.0, _along_chain(job, form).values)
    if isinstance(form, PureState):
        entries = 2 ** len(form.positions)
        if entries <= _SMALL_TABLE or (
            entries <= _LARGEST_TABLE and bond_of(form.tensors()) ** 2 > _LARGEST_QUICK_BOND
        ):
            part = _over_table(job, _vector_diagonal, form.vector(), form.positions[::-1])
        else:
            part = _along_chain(job, form.pauli_mps())
        return Scores(
            0.0, part.values, controls=(ControlVariate(part.squares * float(entries), 1, True),)
        )
    if not (scale := float(np.abs(form.table[1:]).max())):
        return _of_terms(job, form.terms())
    relative = np.append(0, form.table[1:] / scale)
    part = _over_table(job, _table_diagonal, relative, form.positions)
    control = ControlVariate(part.squares / (relative @ relative), np.inf, True)
    return Scores(float(form.table[0]), scale * part.values, controls=(control,))


def _of_terms(job: Job, terms: PauliTerms) -> Scores:
    weights = terms.coefficients * job.weights(terms.letters)[0]
    time = 100 + 3 * np.count_nonzero(terms.letters) * job.shadow.bits.shape[1]
    part = _run(job, functools.partial(_by_terms, terms.letters, weights), time)
    # No term goes unmeasured, so there is nothing to tally but that a constant has no terms.
    nothing = Tally(terms, np.empty(0), np.empty(0, int), np.empty(0))
    return Scores(terms.constant, part.values, None if len(weights) else nothing)


def _of_group(job: Job, group: StabilizerGroup) -> _Part:
    """Scores a stabilizer projector. Its bond is at most 2^k for k generators."""
    positions = np.flatnonzero(group.letters.any(axis=0))
    if 4 ** len(positions) <= _LARGEST_TABLE and 2 ** len(group.letters) > _LARGEST_QUICK_BOND**2:
        terms, table = group.terms(), np.zeros(4 ** len(positions))
        table[pack(terms.letters[:, positions])[:, 0]] = terms.coefficients
        table[0] = terms.constant
        return _over_table(job, _table_diagonal, table, positions)
    return _along_chain(job, PauliMPS.of_stabilizers(StabilizerSum.of(group)))


def _over_table(
    job: Job, diagonal: Callable[[AnyArray, Complexes], Floats], data: AnyArray, positions: Integers
) -> _Part:
    """Scores by a table of c_S, in whose index bit j stands for `positions[j]`."""
    size, count = job.wiring.num_qubits, 2 ** len(positions)
    check_memory(count * (size + 96), f"An observable on {len(positions)} qubits", _WAY_OUT)
    weights = job.weights(supports_within(positions, size))[0]
    work = functools.partial(_by_table, functools.partial(diagonal, data), positions, weights)
    return _run(job, work, 1e4 * len(positions) + 10 * len(data) + 20 * count * len(positions))


def _along_chain(job: Job, operator: PauliMPS) -> _Part:
    """Scores by an MPS, which needs the eigenvalues as a product over qubits."""
    weights = 1 / job.spectrum.model.eigenvalues(np.eye(job.wiring.num_qubits, dtype=np.uint8))
    ends, repetitions = operator.tensors[0].shape[1], job.shadow.bits.shape[1]
    area = ends * operator.bond * (repetitions + ends * operator.bond)
    check_memory(64 * area, f"An observable of bond {operator.bond}", _WAY_OUT)
    time = len(weights) * (100 * repetitions + area * (10 + operator.bond))
    return _run(job, functools.partial(_by_chain, operator.tensors, weights), time)


def _run(job: Job, kernel: Callable[[Complexes, Bits], _Part], nanoseconds: float) -> _Part:
    check_time(1e-9 * nanoseconds * len(job.shadow), "This estimate from local unitaries", _WAY_OUT)
    chunks = job.map(functools.partial(_on_chunk, kernel, job.per_shot), nanoseconds)
    return _Part(*map(np.concatenate, zip(*chunks)))


def _on_chunk(kernel: Callable[[Complexes, Bits], _Part], per_shot: bool, shadow: Shadow) -> _Part:
    data = data_of(shadow)
    assert data.unitaries is not None
    values, squares = kernel(data.unitaries, data.bits)
    return _Part(averaged(values, per_shot), squares)


def _by_terms(letters: Letters, weights: Floats, unitaries: Complexes, bits: Bits) -> _Part:
    axes, values = measured_axes(unitaries), np.zeros(bits.shape[:2])
    by_qubit = np.ascontiguousarray(bits.transpose(2, 0, 1))
    for row, weight in zip(letters, weights):
        support = np.flatnonzero(row)
        factors = weight * axes[:, support, row[support] - 1].prod(axis=1, keepdims=True)
        values += np.where(np.bitwise_xor.reduce(by_qubit[support]), -factors, factors)
    return _Part(values, np.empty(0))


def _table_diagonal(table: Floats, unitaries: Complexes) -> Floats:
    """Returns c_S of a table of 4^k Pauli coefficients, whose first qubit has the lowest digit."""
    for axis in measured_axes(unitaries[None])[0]:  # Each step moves the lowest digit to the top.
        table = np.array([[1, 0, 0, 0], [0, *axis]]) @ table.reshape(-1, 4).T
    return table.ravel()


def _vector_diagonal(vector: Complexes, unitaries: Complexes) -> Floats:
    """Returns c_S of the projector on a vector, as the transform of its outcomes' probabilities."""
    for unitary in unitaries:  # Each step moves the lowest bit to the top.
        vector = unitary @ vector.reshape(-1, 2).T
    probabilities = np.square(np.abs(vector.ravel()))
    walsh_transform(probabilities)
    return np.asarray(probabilities / len(probabilities))


def _by_table(
    diagonal: Callable[[Complexes], Floats],
    positions: Integers,
    weights: Floats,
    unitaries: Complexes,
    bits: Bits,
) -> _Part:
    outcomes = bits[:, :, positions] @ (1 << np.arange(len(positions)))
    ideal = 3.0 ** np.bitwise_count(np.arange(len(weights)))
    part = _Part(np.empty(outcomes.shape), np.empty(len(outcomes)))
    for circuit, own in enumerate(unitaries[:, positions]):
        coefficients = diagonal(own)
        by_outcome = coefficients * weights
        walsh_transform(by_outcome)
        part.values[circuit] = by_outcome[outcomes[circuit]]
        part.squares[circuit] = np.square(coefficients) @ ideal
    return part


def _by_chain(
    tensors: Sequence[Floats], weights: Floats, unitaries: Complexes, bits: Bits
) -> _Part:
    """Multiplies, for each shot, a site's matrix of I plus or minus its weighted matrix along n.

    The squares come from two copies of the chain, and are meant for an open one.
    """
    axes, (count, repetitions, _) = measured_axes(unitaries), bits.shape
    ends = tensors[0].shape[1]
    rows = np.tile(np.eye(ends), (count, repetitions, 1))  # (circuits, repetitions · ends, bond)
    doubled = np.tile(np.eye(ends), (count, 1, 1))
    for k, (tensor, weight) in enumerate(zip(tensors, weights)):
        along = np.tensordot(axes[:, k], tensor[1:], 1)
        factors = weight * (1.0 - 2.0 * bits[:, :, k].repeat(ends, axis=1))
        rows = rows @ tensor[0] + factors[:, :, None] * (rows @ along)
        doubled = tensor[0].T @ doubled @ tensor[0] + 3 * along.mT @ doubled @ along
    return _Part(np.einsum("crii->cr", rows.reshape(count, -1, ends, ends)), doubled[:, 0, 0])
