"""Sums over all pairs of Paulis, by contraction along a chain.

The sums of Theorems 7 and 11 of the paper have 16^n terms. When the coefficients β, the inverse v
and τ (Lemma 5) are all matrix product states over blocks of two qubits, each is one ladder:

    β    ─○─○─○─    by the letters of P
    β'   ─○─○─○─    by the letters of P'
    ⟨PP'⟩─○─○─○─    by the letters of their product, with its phase; only in a state
    v    ─○─○─○─    by the support of P
    v'   ─○─○─○─    by the support of P'
    τ    ─○─○─○─    by the classes of the pair

Each column is summed over the 16 × 16 codes of P and P' on its block. On a ring the ladder closes
in a trace.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np
import scipy.linalg

from cirq_shallow_shadows._base._arrays import Complexes, Floats
from cirq_shallow_shadows._base._limits import check_memory
from cirq_shallow_shadows._base._parallel import map_chunks, progress_bar, spans
from cirq_shallow_shadows.bounds._budgets import MULTIPLICATIONS_PER_SECOND, WAY_OUT, afford
from cirq_shallow_shadows.cliffords._paulis import MATRICES
from cirq_shallow_shadows.tensors._block_mps import SUPPORT_OF_CODE, BlockMPS
from cirq_shallow_shadows.tensors._chains import bond_of, entrywise, opened
from cirq_shallow_shadows.tensors._scaled import ScaledBlock, on_one_scale, rescaled
from cirq_shallow_shadows.tensors._trace import Sum, trace_of
from cirq_shallow_shadows.walks._walk import CLASS_OF_LETTERS, PAIR

# One column of the ladder: a sum of Kronecker products, each given by its factors.
_Column: TypeAlias = list[tuple[Floats, ...]]

_CODES = np.arange(16)
# For two codes of a block: the code of their classes, and the phase of their product.
_CLASSES = CLASS_OF_LETTERS[np.ix_(_CODES & 3, _CODES & 3)]
_CLASSES += PAIR * CLASS_OF_LETTERS[np.ix_(_CODES >> 2, _CODES >> 2)]
_LETTER_PHASES = np.einsum("aij,bjk,cki->ab", MATRICES, MATRICES, MATRICES) / 2
_PHASES = np.kron(_LETTER_PHASES, _LETTER_PHASES)

# The rows that `trace_of` carries round a ring for its first sketch.
_ROWS_OF_FIRST_SKETCH = 18
# A sketch that has not settled after this many multiplications keeps its error bound.
_MOST_WORK_OF_SKETCH = 4e12
# The entries of the rows that one thread carries at once, which then stay in its cache.
_ENTRIES_AT_ONCE = 2**17


def check_work(multiplications: float, seconds: float) -> None:
    """Refuses a contraction that would take more than some seconds."""
    afford(multiplications / MULTIPLICATIONS_PER_SECOND, seconds, "The contraction")


def check_pair_sum(
    weights: BlockMPS, state: BlockMPS | None, bonds: tuple[int, int], is_ring: bool, seconds: float
) -> float:
    """Refuses a `pair_sum` that is too large, and returns its multiplications for each row.

    `bonds` are the bond dimensions of the inverse and of τ, so this can run before either is made.
    """
    # The first three rails are merged. A phase doubles their bond dimension: see `_column`.
    front = bond_of(weights.tensors) ** 2 * (1 if state is None else 2 * bond_of(state.tensors))
    rails = front, bonds[0], *bonds
    entries, num_sites = math.prod(rails), len(weights.tensors)
    size = 8 * (8 * entries + PAIR**2 * front**2 * (num_sites + 4))
    check_memory(size, f"Contracting pairs of Paulis, with the bonds {rails},", WAY_OUT)
    per_row = entries * sum(rails) * PAIR * num_sites
    check_work(per_row * (_ROWS_OF_FIRST_SKETCH if is_ring else 1), seconds)
    return per_row


def pair_sum(
    weights: BlockMPS, inverse: BlockMPS, pairs: BlockMPS, state: BlockMPS | None, seconds: float
) -> Sum:
    """Returns Σ β β' v v' τ, times ⟨P P'⟩ if a state is given.

    Args:
        weights: The coefficients β.
        inverse: The inverse eigenvalues v.
        pairs: The pair probabilities τ.
        state: The expectation of each Pauli, or None for 1 in place of each ⟨P P'⟩.
        seconds: The time allowed.

    Raises:
        TooLargeError: Past that time or the memory limit.
    """
    is_ring = any(chain.tensors[0].shape[1] > 1 for chain in (weights, inverse, pairs))
    bonds = bond_of(inverse.tensors), bond_of(pairs.tensors)
    per_row = check_pair_sum(weights, state, bonds, is_ring, seconds)
    states = [None] * len(weights.tensors) if state is None else state.tensors
    columns = list(map(_column, weights.tensors, inverse.tensors, pairs.tensors, states))
    if state is not None:  # The real part is the first entry of a complex number's 2 × 2 matrix.
        columns[0] = [(w[: len(w) // 2], *rest) for w, *rest in columns[0]]
        columns[-1] = [(w[:, : w.shape[1] // 2], *rest) for w, *rest in columns[-1]]

    entries = max(math.prod(len(matrix) for matrix in column[0]) for column in columns)

    def transfer(rows: Floats) -> ScaledBlock:
        chunks = [rows[span] for span in spans(len(rows), _ENTRIES_AT_ONCE / entries)]
        with progress_bar(len(chunks) * len(columns), "contracting", "block") as bar:
            work = functools.partial(_carried, columns, bar.update)
            return on_one_scale(list(map_chunks(work, chunks, "carrying rows")))

    affordable = min(2 * seconds * MULTIPLICATIONS_PER_SECOND, _MOST_WORK_OF_SKETCH)
    most_rows = int(max(24, affordable / per_row))
    return trace_of(transfer, math.prod(len(matrix) for matrix in columns[0][0]), most_rows, 1e-10)


def _carried(columns: Sequence[_Column], step: Callable[[], object], rows: Floats) -> ScaledBlock:
    """Multiplies rows (rows, all left bonds together) by each column in turn."""
    carried = ScaledBlock(rows, 0)
    for column in columns:
        total = np.zeros(1)
        for factors in column:
            part = carried.values
            for matrix in factors:  # Each step moves the axis that it acts on to the back.
                part = part.reshape(len(part), len(matrix), -1).transpose(0, 2, 1) @ matrix
            total = total + part.reshape(len(part), -1)
        carried = rescaled(total, carried.exponent)
        step()
    return carried


def _column(weights: Floats, inverse: Floats, pairs: Floats, state: Floats | None) -> _Column:
    """Returns a block's transfer matrix, from its tensors (codes, left, right) of each rail.

    The factors of a term are β ⊗ β' (with the state and the phase), v, v' and τ. The last three
    depend only on the classes, so the 256 pairs of codes fall into at most 25 terms. All stays
    real, since a phase is written as its 2 × 2 rotation.
    """
    terms: dict[tuple[bytes, ...], list[Floats]] = {}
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
    weights: BlockMPS, inverse: BlockMPS, pairs: BlockMPS, seconds: float
) -> float:
    """Returns log2 of the sum of A's squared coefficients, without that of the identity.

    That is ‖Õ‖²_F / 2^n of Lemma 10 of the paper. A's coefficients are a chain over the letters of
    the product P P', and its squared norm is carried along as a Gram matrix. The paper subtracts
    the identity's part afterwards, which cancels. Here the product that has been the identity so
    far runs on a track of its own, and joins the Gram matrix at its first other letter.

    The arguments are those of `pair_sum`.
    """
    by_code = [tensor[SUPPORT_OF_CODE] for tensor in inverse.tensors]
    least = bond_of(weights.tensors) ** 2 * bond_of(pairs.tensors) * pairs.tensors[0].shape[1]
    size = sum(8 * a.size * b[0].size for a, b in zip(weights.tensors, by_code))
    job = f"The Frobenius bound, by an MPS of bond {least} or more,"
    check_memory(max(size, 128 * least**2), job, WAY_OUT)
    check_work(64 * least**3 * len(by_code), seconds)
    inverted = _without_dependent_states(opened(list(map(entrywise, weights.tensors, by_code))))
    taus = opened(pairs.tensors)
    bond = bond_of(inverted) ** 2 * bond_of(taus)
    check_memory(16 * 8 * bond**2, f"The Frobenius bound, by an MPS of bond {bond},", WAY_OUT)
    check_work(64 * bond**3 * len(inverted), seconds)
    identity, gram, logarithm = np.ones((1, 1), complex), np.zeros((1, 1), complex), 0.0
    for site, tau in zip(inverted, taus):
        present = np.flatnonzero(site.any(axis=(1, 2)))
        width = site.shape[2] ** 2 * tau.shape[2]
        following, stays = np.zeros((width, width), complex), np.zeros((1, width), complex)
        for product in np.unique(present[:, None] ^ present).tolist():
            matrix = _matrix_of_product(site, tau, product)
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


def _matrix_of_product(site: Floats, tau: Floats, product: int) -> Complexes:
    """Returns a block's matrix in A's chain: Σ phase · βv ⊗ β'v' ⊗ τ, over pairs with a product.

    This is the paper's Δ tensor applied to the three chains, with the phase that it needs.
    """
    present = np.flatnonzero(site.any(axis=(1, 2)))
    a = present[np.isin(present ^ product, present)]
    b = a ^ product
    factors = site[a] * _PHASES[a, b][:, None, None], site[b], tau[_CLASSES[a, b]]
    shape = [site.shape[axis] ** 2 * tau.shape[axis] for axis in (1, 2)]
    return np.asarray(np.einsum("kab,kcd,kef->acebdf", *factors, optimize=True).reshape(shape))


def _without_dependent_states(tensors: Sequence[Floats]) -> list[Floats]:
    """Shrinks an open chain's bonds exactly, keeping parts of any scale, which an SVD would not.

    At each bond, the rows of the tensor to its left are scaled to length 1, and a pivoted QR picks
    a basis among them. One sweep runs each way.
    """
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
