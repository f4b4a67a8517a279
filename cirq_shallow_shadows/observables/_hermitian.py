"""A dense observable on a few qubits."""

from collections.abc import Iterable
from typing import Any

import cirq
import numpy as np
import numpy.typing as npt

from cirq_shallow_shadows._base._arrays import Complexes, array_repr, frozen
from cirq_shallow_shadows._base._checks import as_qubits
from cirq_shallow_shadows._base._json import JsonValue
from cirq_shallow_shadows._base._limits import check_memory
from cirq_shallow_shadows.observables._states import (
    HERMITIAN_TOLERANCE,
    SINGLE_HERMITIAN_TOLERANCE,
    as_hermitian,
    as_numbers,
)

# Expanding a matrix in Paulis holds about six complex copies of it at once.
BYTES_PER_ENTRY = 96


class Hermitian(JsonValue):
    """A Hermitian matrix on a few qubits.

    Args:
        matrix: Shape (2^k, 2^k), big-endian in the order of `qubits`.
        qubits: The k qubits that it acts on.

    Raises:
        ValueError: If the matrix is not Hermitian, has the wrong shape, or is past the memory
            limit (more than 12 qubits by default).

    Examples:
        >>> swap = css.Hermitian(cirq.unitary(cirq.SWAP), cirq.LineQubit.range(2))
        >>> print(swap)
        Hermitian on q(0), q(1)
    """

    def __init__(self, matrix: npt.ArrayLike, qubits: Iterable[cirq.Qid]) -> None:
        self._qubits = as_qubits(qubits)
        size = 2 ** len(self._qubits)
        job = f"A dense observable on {len(self._qubits)} qubits"
        check_memory(BYTES_PER_ENTRY * size**2, job, "Write it as a cirq.PauliSum or an MPO.")
        array, is_single = as_numbers("The matrix", matrix)
        if array.shape != (size, size):
            raise ValueError(
                f"A matrix on {len(self._qubits)} qubits needs the shape {(size, size)}, "
                f"got {array.shape}."
            )
        share = SINGLE_HERMITIAN_TOLERANCE if is_single else HERMITIAN_TOLERANCE
        self._matrix = frozen(as_hermitian("The matrix", array, share * np.abs(array).max()))

    @property
    def matrix(self) -> Complexes:
        """The matrix, read-only."""
        return frozen(self._matrix)

    @property
    def qubits(self) -> tuple[cirq.Qid, ...]:
        """The qubits, most significant first."""
        return self._qubits

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Hermitian):
            return NotImplemented
        return self._qubits == other._qubits and np.array_equal(self._matrix, other._matrix)

    def __hash__(self) -> int:
        return hash(self._qubits)

    def _json_fields(self) -> dict[str, Any]:
        return {"matrix": self._matrix, "qubits": self._qubits}

    def __repr__(self) -> str:
        return f"cirq_shallow_shadows.Hermitian({array_repr(self._matrix)}, {list(self._qubits)!r})"

    def __str__(self) -> str:
        return f"Hermitian on {', '.join(map(str, self._qubits))}"
