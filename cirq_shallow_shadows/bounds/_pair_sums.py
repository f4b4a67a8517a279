"""Sums over all pairs of Paulis, Σ β β' v v' τ, by contraction along a chain."""

import math
from collections.abc import Sequence

import numpy as np
import scipy.linalg

from cirq_shallow_shadows._base._arrays import Array
from cirq_shallow_shadows._base._limits import TooLargeError, check_memory
from cirq_shallow_shadows._base._parallel import map_chunks, spans
from cirq_shallow_shadows.cliffords._paulis import MATRICES
from cirq_shallow_shadows.inversion._error_sums import Sum, trace_of
from cirq_shallow_shadows.tensors._block_mps import SUPPORT_OF_CODE, BlockMPS
from cirq_shallow_shadows.tensors._chains import bond_of, entrywise, opened
from cirq_shallow_shadows.tensors._scaled import on_one_scale
from cirq_shallow_shadows.walks._walk import CLASS_OF_LETTERS, PAIR

_WAY_OUT = 'Use method="auto" or "triangle".'
_CODES = np.arange(16)
# For two codes of a block: the code of their classes, and the phase of their product.
_CLASSES = CLASS_OF_LETTERS[np.ix_(_CODES & 3, _CODES & 3)]
_CLASSES += PAIR * CLASS_OF_LETTERS[np.ix_(_CODES >> 2, _CODES >> 2)]
_TURNS = np.einsum("aij,bjk,cki->ab", MATRICES, MATRICES, MATRICES) / 2
_PHASES = np.kron(_TURNS, _TURNS)


def check_work(operations: float, budget: float) -> None:
    if operations > budget:
        raise TooLargeError(f"The contraction would take about {operations:.0e} operations.")


def pair_sum(
    weights: BlockMPS, inverse: BlockMPS, pairs: BlockMPS, state: BlockMPS | None, budget: float
) -> Sum:
    """Returns Σ β β' v v' τ, times ⟨P P'⟩ if a state's expectations are given."""
    front = bond_of(weights.tensors) ** 2 * (1 if state is None else 2 * bond_of(state.tensors))
    bonds = front, *2 * [bond_of(inverse.tensors)], bond_of(pairs.tensors)
    entries, num_sites = math.prod(bonds), len(weights.tensors)
    size = 8 * (8 * entries + PAIR**2 * front**2 * (num_sites + 4))
    check_memory(size, f"Contracting pairs of Paulis, with the bonds {bonds},", _WAY_OUT)
    per_row = entries * sum(bonds) * PAIR * num_sites
    ends = math.prod(chain.tensors[0].shape[1] ** 2 for chain in (weights, inverse))
    check_work(per_row * min(ends * pairs.tensors[0].shape[1], 18), budget)
    states = [None] * num_sites if state is None else state.tensors
    sites = list(map(_kronecker_terms, weights.tensors, inverse.tensors, pairs.tensors, states))
    if state is not None:  # The real part is the first entry of a complex number's 2 × 2 matrix.
        sites[0] = [(w[: len(w) // 2], *rest) for w, *rest in sites[0]]
        sites[-1] = [(w[:, : w.shape[1] // 2], *rest) for w, *rest in sites[-1]]

    def carried(state: Array) -> tuple[Array, int]:
        exponent = 0
        for site in sites:
            total = np.zeros(1)
            for matrices in site:
                part = state
                for matrix in matrices:  # Each step moves the axis that it acts on to the back.
                    part = part.reshape(len(part), len(matrix), -1).transpose(0, 2, 1) @ matrix
                total = total + part.reshape(len(part), -1)
            shift = math.frexp(np.abs(total).max())[1]
            state, exponent = total * np.exp2(-shift), exponent + shift
        return state, exponent

    def transfer(rows: Array) -> tuple[Array, int]:
        chunks = [rows[span] for span in spans(len(rows), 2**17 / entries)]
        return on_one_scale(list(map_chunks(carried, chunks, "contracting")))

    most_rows = int(max(24, min(2 * budget, 4e12) / per_row))
    return trace_of(transfer, math.prod(len(matrix) for matrix in sites[0][0]), most_rows, 1e-10)


def _kronecker_terms(
    weights: Array, inverse: Array, pairs: Array, state: Array | None
) -> list[tuple[Array, ...]]:
    """Returns a site's transfer matrix as a short sum of Kronecker products."""
    terms: dict[tuple[bytes, ...], list[Array]] = {}
    present = np.flatnonzero(weights.any(axis=(1, 2))).tolist() or [0]
    for a in present:
        for b in present:
            front = np.kron(weights[a], weights[b])
            if state is not None:
                phase = _PHASES[a, b]
                turn = [[phase.real, phase.imag], [-phase.imag, phase.real]]
                front = np.kron(turn, np.kron(front, state[a ^ b]))
            rest = [inverse[SUPPORT_OF_CODE[a]], inverse[SUPPORT_OF_CODE[b]], pairs[_CLASSES[a, b]]]
            key = tuple(matrix.tobytes() for matrix in rest)
            terms[key] = [front + terms.get(key, [0])[0], *rest]
    return [tuple(matrices) for matrices in terms.values()]


def log2_traceless_square(
    weights: BlockMPS, inverse: BlockMPS, pairs: BlockMPS, budget: float
) -> float:
    """Returns log2 of the sum of A's squared coefficients, without that of the identity.

    The identity runs on a track of its own, since subtracting it afterwards would cancel.
    """
    spread = [tensor[SUPPORT_OF_CODE] for tensor in inverse.tensors]
    least = bond_of(weights.tensors) ** 2 * bond_of(pairs.tensors) * pairs.tensors[0].shape[1]
    size = sum(8 * a.size * b[0].size for a, b in zip(weights.tensors, spread))
    check_memory(
        max(size, 128 * least**2),
        f"The Frobenius bound, by an MPS of bond {least} or more,",
        _WAY_OUT,
    )
    check_work(64 * least**3 * len(spread), budget)
    inverted = _without_dependent_states(opened(list(map(entrywise, weights.tensors, spread))))
    chances = opened(pairs.tensors)
    bond = bond_of(inverted) ** 2 * bond_of(chances)
    check_memory(16 * 8 * bond**2, f"The Frobenius bound, by an MPS of bond {bond},", _WAY_OUT)
    check_work(64 * bond**3 * len(inverted), budget)
    identity, gram, logarithm = np.ones((1, 1), complex), np.zeros((1, 1), complex), 0.0
    for site, chance in zip(inverted, chances):
        present = np.flatnonzero(site.any(axis=(1, 2)))
        shape = [site.shape[axis] ** 2 * chance.shape[axis] for axis in (1, 2)]
        following, stays = np.zeros((shape[1], shape[1]), complex), np.zeros((1, shape[1]), complex)
        for product in np.unique(present[:, None] ^ present).tolist():
            a = present[np.isin(present ^ product, present)]
            b = a ^ product
            first = site[a] * _PHASES[a, b][:, None, None]
            parts = first, site[b], chance[_CLASSES[a, b]]
            matrix = np.einsum("kab,kcd,kef->acebdf", *parts, optimize=True).reshape(shape)
            following += matrix.conj().T @ gram @ matrix
            row = identity @ matrix
            if product:
                following += row.conj().T @ row
            else:
                stays = row
        scale = max(np.abs(following).max(), np.abs(stays).max() ** 2) or 1
        identity, gram = stays / math.sqrt(scale), following / scale
        logarithm += math.log2(scale)
    return math.log2(abs(gram.item())) + logarithm if gram.item() else -math.inf


def _without_dependent_states(tensors: Sequence[Array]) -> list[Array]:
    """Shrinks an open chain's bonds exactly, keeping parts of any scale, which an SVD would not."""
    chain = list(tensors)
    for _ in range(2):
        for k in range(len(chain) - 1):
            rows = chain[k].reshape(-1, chain[k].shape[2])
            lengths = np.linalg.norm(rows, axis=1)
            units = rows / np.where(lengths, lengths, 1)[:, None]
            triangle, order = scipy.linalg.qr(units.T, mode="r", pivoting=True)
            rank = max(1, np.count_nonzero(np.abs(np.diag(triangle)) > 1e-13))
            basis = units[order[:rank]]
            mixing = np.linalg.lstsq(basis.T, units.T)[0].T
            mixing[np.abs(mixing) < 1e-15] = 0
            chain[k] = (lengths[:, None] * mixing).reshape(*chain[k].shape[:2], rank)
            chain[k + 1] = basis @ chain[k + 1]
        chain = [tensor.transpose(0, 2, 1) for tensor in reversed(chain)]
    return chain
