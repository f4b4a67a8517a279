"""The few forms that every observable is turned into. Positions are an ensemble's."""

from __future__ import annotations

import dataclasses
from typing import NamedTuple

import numpy as np
import stim

from cirq_shallow_shadows._base._arrays import (
    Bits,
    Complexes,
    Floats,
    Integers,
    Mask,
    distinct_rows,
)
from cirq_shallow_shadows._base._limits import check_memory
from cirq_shallow_shadows.cliffords._conversion import check_tableau_size
from cirq_shallow_shadows.cliffords._elimination import eliminate
from cirq_shallow_shadows.cliffords._paulis import (
    MATRICES,
    ONE,
    Letters,
    pack,
    reorder_phases,
    total_ys,
    unpack,
)


@dataclasses.dataclass(frozen=True, eq=False)
class PauliTerms:
    """A constant plus distinct non-identity strings (terms, qubits) with real coefficients."""

    letters: Letters
    coefficients: Floats
    constant: float = 0.0

    @classmethod
    def collected(cls, letters: Letters, coefficients: Floats) -> PauliTerms:
        """Adds up equal strings, and drops those that cancel."""
        strings, inverse = distinct_rows(letters)
        sums = np.bincount(inverse, coefficients, len(strings))
        is_identity = ~strings.any(axis=1)
        kept = ~is_identity & (sums != 0)
        return cls(strings[kept], sums[kept].astype(float), float(sums[is_identity].sum()))

    def with_constant(self, constant: float) -> PauliTerms:
        return dataclasses.replace(self, constant=constant)


@dataclasses.dataclass(frozen=True, eq=False)
class StabilizerGroup:
    """The projector on the space that independent commuting strings fix.

    Attributes:
        letters: The generators, shape (k, qubits).
        negative: 1 where a generator has a minus sign, shape (k,).
    """

    letters: Letters
    negative: Bits

    @classmethod
    def of_tableau(cls, tableau: stim.Tableau) -> StabilizerGroup:
        check_tableau_size(len(tableau))
        _, _, xs, zs, _, signs = tableau.to_numpy()
        return cls(xs.astype(np.uint8) + 2 * zs.astype(np.uint8), signs.astype(np.uint8))

    def placed(self, positions: Integers, num_qubits: int) -> StabilizerGroup:
        """Returns the group on some positions of a larger system."""
        letters = np.zeros((len(self.letters), num_qubits), np.uint8)
        letters[:, positions] = self.letters
        return StabilizerGroup(letters, self.negative)

    def products(self, chosen: Integers) -> Letters:
        """Multiplies the generators that each row of 0s and 1s (rows, k) marks, up to a sign."""
        factors = chosen.astype(np.uint64)[:, :, None] * pack(self.letters)
        return unpack(np.bitwise_xor.reduce(factors, axis=1), self.letters.shape[1])

    def eliminated(self, columns: Mask) -> Eliminated:
        """Recombines the generators, to make as many as possible the identity on `columns`."""
        words = pack(self.letters)
        phases = np.zeros((len(words), 2), np.int64)
        phases[:, 0] = 2 * self.negative + total_ys(words)
        pivots = np.empty(len(words), np.int64)
        eliminate(words, phases, pack(3 * columns.astype(np.uint8)), pivots)
        negative = ((phases[:, 0] - total_ys(words)) >> 1) & 1
        group = StabilizerGroup(unpack(words, len(columns)), negative.astype(np.uint8))
        return Eliminated(group, pivots < 0)

    def restricted(self, num_qubits: int) -> StabilizerGroup:
        """Returns the group of the reduced state on the first qubits."""
        group, inside = self.eliminated(np.arange(self.letters.shape[1]) >= num_qubits)
        return StabilizerGroup(group.letters[inside, :num_qubits], group.negative[inside])

    def expectations(self, letters: Letters) -> Floats:
        """Returns ±1 for the strings (rows, qubits) in the group up to sign, and else 0."""
        group, _ = self.eliminated(np.ones(self.letters.shape[1], bool))
        generators, words = pack(group.letters), pack(letters)
        phases = total_ys(words)
        # A generator's lowest bit is in no later one. Clearing those reduces a member to ±1.
        for generator, phase in zip(generators, 2 * group.negative + total_ys(generators)):
            word = np.flatnonzero(generator)[0]
            rows = np.flatnonzero(words[:, word] & generator[word] & ~(generator[word] - ONE))
            phases[rows] += phase + reorder_phases(words[rows], generator)
            words[rows] ^= generator
        return np.where(words.any(axis=1), 0.0, 1 - (phases & 2))

    def shortened(self) -> StabilizerGroup:
        """Returns generators with the shortest spans along the qubits, ordered by their starts."""
        everywhere = np.ones(self.letters.shape[1], bool)
        group, _ = self.eliminated(everywhere)
        order = np.argsort(-(group.letters != 0).argmax(axis=1), kind="stable")
        mirrored = StabilizerGroup(group.letters[order, ::-1], group.negative[order])
        group, _ = mirrored.eliminated(everywhere)
        return StabilizerGroup(group.letters[::-1, ::-1], group.negative[::-1])

    def terms(self) -> PauliTerms:
        """Lists all 2^k terms of the projector."""
        size, num_qubits = self.letters.shape
        job = f"Listing the 2^{size} Pauli terms of a projector"
        check_memory(2**size * (24 * num_qubits + 64), job, "Use the default method.")
        generators = pack(self.letters)
        words, phases = np.zeros((1, generators.shape[1]), np.uint64), np.zeros(1, np.int64)
        for word, phase in zip(generators, 2 * self.negative + total_ys(generators)):
            phases = np.concatenate([phases, phases + phase + reorder_phases(words, word)])
            words = np.concatenate([words, words ^ word])
        signs = 1 - ((phases - total_ys(words)) & 2)
        return PauliTerms(unpack(words[1:], num_qubits), signs[1:] / 2**size, 2.0**-size)


class Eliminated(NamedTuple):
    """A group's new generators, and which of them are the identity on the chosen qubits."""

    group: StabilizerGroup
    cleared: Mask


@dataclasses.dataclass(frozen=True, eq=False)
class StabilizerSum:
    """A constant plus a real combination of stabilizer projectors."""

    num_qubits: int
    groups: tuple[StabilizerGroup, ...]
    weights: tuple[float, ...]
    constant: float = 0.0

    @classmethod
    def of(cls, group: StabilizerGroup) -> StabilizerSum:
        return cls(group.letters.shape[1], (group,), (1.0,))

    def terms(self) -> PauliTerms:
        parts = [group.terms() for group in self.groups]
        constant = self.constant + sum(w * part.constant for w, part in zip(self.weights, parts))
        letters = [np.zeros((1, self.num_qubits), np.uint8), *(part.letters for part in parts)]
        scaled = [w * part.coefficients for w, part in zip(self.weights, parts)]
        return PauliTerms.collected(np.concatenate(letters), np.concatenate([[constant], *scaled]))


@dataclasses.dataclass(frozen=True, eq=False)
class DenseOperator:
    """All 4^k Pauli coefficients on k positions, indexed by the packed letters of a string."""

    num_qubits: int
    positions: Integers
    table: Floats
    is_pure_state: bool = False

    @classmethod
    def of_matrix(cls, matrix: Complexes, positions: Integers, num_qubits: int) -> DenseOperator:
        """Expands a Hermitian matrix that is big-endian in the order of `positions`."""
        size = len(positions)
        paired = [axis for k in range(size) for axis in (k, size + k)]
        table = matrix.reshape((2,) * 2 * size).transpose(paired).reshape(4, -1)
        dual = MATRICES.conj().reshape(4, 4) / 2
        for _ in range(size):  # Expands the leading qubit, and moves it to the back.
            table = (table.T @ dual.T).reshape(4, -1)
        real = table.real.reshape((4,) * size).transpose().ravel()
        return cls(num_qubits, positions, _without_rounding(real))

    def letters_at(self, indices: Integers) -> Letters:
        letters = np.zeros((len(indices), self.num_qubits), np.uint8)
        letters[:, self.positions] = unpack(indices[:, None].astype(np.uint64), len(self.positions))
        return letters

    def terms(self) -> PauliTerms:
        indices = 1 + np.flatnonzero(self.table[1:])
        job = f"Listing the {len(indices)} Pauli terms of a dense operator"
        check_memory(len(indices) * (24 * self.num_qubits + 64), job, "Use the default method.")
        return PauliTerms(self.letters_at(indices), self.table[indices], float(self.table[0]))


def _without_rounding(coefficients: Floats) -> Floats:
    """Zeroes what rounding left of cancelled terms, which would count as terms never measured."""
    sizes = np.abs(coefficients)
    return np.where(sizes > 4 * np.finfo(float).eps * sizes.max(), coefficients, 0.0)
