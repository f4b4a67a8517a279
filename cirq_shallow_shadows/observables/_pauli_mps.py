"""Observables as matrix product states of Pauli coefficients, and pure states."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from cirq_shallow_shadows._base._arrays import Complexes, Integers
from cirq_shallow_shadows._base._limits import check_memory
from cirq_shallow_shadows.cliffords._paulis import MATRICES
from cirq_shallow_shadows.observables._forms import (
    DenseOperator,
    PauliTerms,
    StabilizerSum,
)
from cirq_shallow_shadows.observables._hermitian import BYTES_PER_ENTRY
from cirq_shallow_shadows.observables._stabilizer_chain import chain_of_group
from cirq_shallow_shadows.tensors import _chains
from cirq_shallow_shadows.tensors._chains import Tensor
from cirq_shallow_shadows.tensors._quimb import (
    QuimbOperator,
    has_single_precision,
    tensors_of_quimb,
    to_quimb,
)

_EPSILON = float(np.finfo(float).eps)
# The anti-Hermitian share of its norm that rounding may leave in an MPO, in each precision.
_HERMITIAN_SHARE, _SINGLE_HERMITIAN_SHARE = 1e-5, 1e-3


@dataclasses.dataclass(frozen=True, eq=False)
class PauliMPS:
    """An operator Σ β(P)·P whose coefficients β are a chain: the paper's *shallow* observable.

    Attributes:
        tensors: Real matrices (4 letters, left, right) for each qubit.
    """

    tensors: Sequence[Tensor]

    @classmethod
    def of_mpo(cls, mpo: QuimbOperator, num_qubits: int) -> PauliMPS:
        """Converts site by site. Compression could drop a projector that is added to a sum."""
        if num_qubits != mpo.nsites:
            raise ValueError(
                f"The MPO has the wrong length: {mpo.nsites} sites, for {num_qubits} qubits."
            )
        tensors, is_single = [], has_single_precision(mpo)
        epsilon = float(np.finfo(np.float32).eps) if is_single else _EPSILON
        for site in tensors_of_quimb(mpo):
            tensor = np.tensordot(MATRICES.conj() / 2, site, 2)
            noise = 2 * epsilon * np.tensordot(np.abs(MATRICES) / 2, np.abs(site), 2)
            real, imaginary = (part * (np.abs(part) > noise) for part in (tensor.real, tensor.imag))
            tensors.append(real + 1j * imaginary)
        if not any(tensor.imag.any() for tensor in tensors):
            return cls([tensor.real.copy() for tensor in tensors])
        _check_hermitian(tensors, _SINGLE_HERMITIAN_SHARE if is_single else _HERMITIAN_SHARE)
        # A complex number is a real 2 × 2 matrix, whose first entry is the real part.
        doubled = [np.block([[t.real, t.imag], [-t.imag, t.real]]) for t in tensors]
        ends = tensors[0].shape[1]
        doubled[0] = doubled[0][:, :ends]
        doubled[-1] = doubled[-1][:, :, :ends]
        return cls(doubled)

    @classmethod
    def placed(cls, tensors: Sequence[Tensor], positions: Integers, num_qubits: int) -> PauliMPS:
        """Puts an open chain on ascending positions, with the identity elsewhere."""
        sites, bond, chain = dict(zip(positions.tolist(), tensors)), 1, []
        for position in range(num_qubits):
            idle = position not in sites
            chain.append(np.eye(4, 1)[..., None] * np.eye(bond) if idle else sites[position])
            bond = chain[-1].shape[2]
        return cls(chain)

    @classmethod
    def of_dense(cls, operator: DenseOperator) -> PauliMPS:
        order = np.argsort(operator.positions)
        table = operator.table.reshape((4,) * len(order)).T.transpose(order)
        tensors = _chains.split_vector(table.ravel(), 4)
        return cls.placed(tensors, operator.positions[order], operator.num_qubits)

    @classmethod
    def of_stabilizers(cls, form: StabilizerSum) -> PauliMPS:
        parts, weights = [cls(chain_of_group(group)) for group in form.groups], list(form.weights)
        if form.constant or not parts:
            return cls.summed([*parts, _identity(form.num_qubits)], [*weights, form.constant])
        return cls.summed(parts, weights)

    @classmethod
    def summed(cls, parts: Sequence[PauliMPS], weights: Sequence[float]) -> PauliMPS:
        bond = sum(part.bond for part in parts)
        if len(parts) > 1:
            size = 64 * bond**2 * len(parts[0].tensors)
            check_memory(size, f"A sum of operators of bond {bond}", "Take them one at a time.")
        return cls(_chains.direct_sum([part.tensors for part in parts], weights))

    @property
    def bond(self) -> int:
        return _chains.bond_of(self.tensors)

    @property
    def constant(self) -> float:
        return float(np.trace(functools.reduce(np.matmul, [tensor[0] for tensor in self.tensors])))

    def traceless(self) -> PauliMPS:
        if not self.constant:
            return self
        return PauliMPS.summed([self, _identity(len(self.tensors))], [1, -self.constant])

    def dense(self) -> DenseOperator:
        size = len(self.tensors)
        check_memory(BYTES_PER_ENTRY * 4**size, f"A dense operator on {size} qubits", "")
        return DenseOperator(size, np.arange(size)[::-1], _chains.contracted(self.tensors))

    def few_terms(self, limit: int) -> PauliTerms | None:
        """Returns the terms, or None if more than `limit` strings are in play at some site."""
        rows = np.eye(self.tensors[0].shape[1])[None]
        letters = np.zeros((1, 0), np.uint8)
        for tensor in self.tensors:
            noise = 8 * _EPSILON * (np.abs(rows)[:, None] @ np.abs(tensor))
            rows = rows[:, None] @ tensor
            rows *= np.abs(rows) > noise
            parents, last = np.nonzero(rows.any(axis=(2, 3)))
            if len(parents) > limit or rows.size > 2**24:
                return None
            rows = rows[parents, last]
            letters = np.column_stack([letters[parents], last.astype(np.uint8)])
        return PauliTerms.collected(letters, np.einsum("kii->k", rows))

    def to_mpo(self) -> Any:
        return to_quimb([np.tensordot(MATRICES, t, (0, 0)) for t in self.tensors])


def _identity(num_qubits: int) -> PauliMPS:
    return PauliMPS([np.eye(4, 1)[..., None]] * num_qubits)


def _check_hermitian(tensors: Sequence[Tensor], tolerance: float) -> None:
    """The coefficients are real exactly if Σβ² equals Σ|β|²."""
    chain = _chains.opened(tensors)
    plain = absolute = np.ones((1, 1))
    for tensor in chain:
        turned = tensor.transpose(0, 2, 1)
        plain, absolute = (
            (turned @ plain @ tensor).sum(0),
            (turned.conj() @ absolute @ tensor).sum(0),
        )
        scale = np.abs(absolute).max() or 1
        plain, absolute = plain / scale, absolute / scale
    share = math.sqrt(abs(absolute.item().real - plain.item().real) / 2)
    if share > tolerance:
        raise ValueError(
            f"The MPO is not Hermitian: {share:.2g} of its norm is anti-Hermitian. "
            "Estimate its Hermitian and anti-Hermitian parts as two observables."
        )


@dataclasses.dataclass(frozen=True, eq=False)
class PureState:
    """A state on ascending positions: a big-endian vector, or a right-canonical chain."""

    num_qubits: int
    positions: Integers
    data: Complexes | list[Tensor]

    def vector(self) -> Complexes:
        if not isinstance(self.data, list):
            return self.data
        size = len(self.positions)
        check_memory(64 * 2**size, f"A state vector of {size} qubits", "Use fewer qubits.")
        return _chains.contracted(self.data)

    def tensors(self) -> list[Tensor]:
        if isinstance(self.data, list):
            return self.data
        return _chains.canonical(_chains.split_vector(self.data, 2)).tensors

    def dense(self) -> DenseOperator:
        size = len(self.positions)
        check_memory(BYTES_PER_ENTRY * 4**size, f"A dense projector on {size} qubits", "")
        vector = self.vector()
        matrix = np.outer(vector, vector.conj())
        operator = DenseOperator.of_matrix(matrix, self.positions, self.num_qubits)
        return dataclasses.replace(operator, is_pure_state=True)

    def pauli_mps(self) -> PauliMPS:
        tensors = self.tensors()
        bond = _chains.bond_of(tensors)
        check_memory(
            sum(256 * tensor[0].size ** 2 for tensor in tensors),
            f"The projector on an MPS of bond {bond}",
            "Compress the state to a smaller bond first.",
        )
        return PauliMPS.placed(list(map(_doubled, tensors)), self.positions, self.num_qubits)


def _doubled(tensor: Tensor) -> Tensor:
    """Returns the site (4, left², right²) of β(P) = ⟨ψ|P|ψ⟩/2ⁿ, from that of ψ.

    The bond holds a Hermitian matrix H, of a ket and a bra index. It is kept as the real matrix
    Re H + Im H, which loses nothing: the first part is symmetric, the second antisymmetric.
    """
    _, left, right = tensor.shape
    half = np.einsum("pst,tac->psac", MATRICES / 2, tensor)
    product = np.einsum("psac,sbd->pabcd", half, tensor.conj())
    real = product.real + product.imag.transpose(0, 2, 1, 3, 4)
    return np.asarray(real.reshape(4, left**2, right**2))
