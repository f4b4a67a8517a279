"""States as users pass them: checked, and turned into a stabilizer group or vectors."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol, TypeAlias, TypeGuard

import cirq
import numpy as np
import numpy.typing as npt
import stim

from cirq_shallow_shadows._base._arrays import Complexes, Floats
from cirq_shallow_shadows._base._checks import as_array, brief, check_resolved
from cirq_shallow_shadows._base._limits import TooLargeError, check_memory, check_time, fits
from cirq_shallow_shadows._base._warnings import warn
from cirq_shallow_shadows.cliffords._conversion import tableau_of_operations
from cirq_shallow_shadows.cliffords._decomposing import for_cirqs_simulators, num_scratch
from cirq_shallow_shadows.cliffords._flattening import has_unitary
from cirq_shallow_shadows.observables._forms import StabilizerGroup
from cirq_shallow_shadows.observables._spelling import plain_preparation
from cirq_shallow_shadows.tensors import _chains
from cirq_shallow_shadows.tensors._chains import Tensor
from cirq_shallow_shadows.tensors._quimb import (
    QuimbState,
    has_single_precision,
    is_quimb_state,
    tensors_of_quimb,
)
from cirq_shallow_shadows.tensors._running import tensors_of_circuit


class StimTableau(Protocol):
    """A `stim.Tableau`, as type checkers see it. stim gives them no types."""

    def z_output(self, target: int) -> Any: ...


# An array is a state vector or a density matrix.
State: TypeAlias = (
    cirq.AbstractCircuit
    | cirq.ProductState
    | cirq.QuantumState
    | StimTableau
    | QuimbState
    | npt.ArrayLike
)

# Cirq's simulators work in single precision by default, and their rounding adds up gate by gate.
# A state may have come from there whatever its type is now, and one of that type may drift further.
NORM_TOLERANCE, _SINGLE_NORM_TOLERANCE = 1e-4, 1e-3
# The anti-Hermitian part that rounding may leave, as a share of an operator's size.
HERMITIAN_TOLERANCE, SINGLE_HERMITIAN_TOLERANCE = 1e-6, 1e-4
# At this bond dimension a gate takes an SVD of some 30 ms, so a deep circuit is refused quickly.
LARGEST_BOND = 128
# Where a vector fits as well, a chain of a larger bond dimension is no quicker.
_LARGEST_BOND_BESIDE_VECTOR = 32
# Up to here Cirq's simulator runs a circuit in less time than importing quimb takes.
_MOST_QUBITS_RUN_AS_VECTOR = 14
# The pace of Cirq's dense simulators.
SECONDS_PER_ENTRY_AND_GATE = 4e-9
QISKITS_ORDER = (
    "Qiskit is little-endian: to keep its numbering of qubits, pass "
    "Statevector(value).reverse_qargs().data, or the same with DensityMatrix or Operator."
)
_GATES_OF_KET: dict[object, list[cirq.Gate]] = {
    cirq.KET_ZERO: [cirq.I],
    cirq.KET_ONE: [cirq.X],
    cirq.KET_PLUS: [cirq.H],
    cirq.KET_MINUS: [cirq.X, cirq.H],
    cirq.KET_IMAG: [cirq.H, cirq.S],
    cirq.KET_MINUS_IMAG: [cirq.X, cirq.H, cirq.S],
}


@dataclasses.dataclass(frozen=True, eq=False)
class Mixture:
    """Big-endian unit vectors (rank, 2^n) and their probabilities."""

    vectors: Complexes
    probabilities: Floats


class Numbers(NamedTuple):
    """A fresh complex array of finite numbers, and whether they came in single precision."""

    values: Complexes
    is_single: bool


def is_from_qiskit(value: object) -> bool:
    packages = (kind.__module__.partition(".")[0] for kind in type(value).__mro__)
    return "qiskit" in packages


def as_numbers(name: str, value: object) -> Numbers:
    """Reads a big-endian vector or matrix. Qiskit's only warn: some are reordered by hand."""
    if is_from_qiskit(value) and not hasattr(value, "__array__"):
        raise TypeError(f"{name} must be an array of numbers, got {brief(value)}. {QISKITS_ORDER}")
    array = as_array(name, value.toarray() if hasattr(value, "toarray") else value)
    if array.dtype.kind not in "biufc" or array.ndim == 0:
        raise TypeError(f"{name} must be an array of numbers, got {brief(value)}.")
    if not np.isfinite(array).all():
        raise ValueError(f"{name} holds NaN or infinity; its entries must be finite.")
    if is_from_qiskit(value) and len(array) > 2:
        warn(
            f"{name} is Qiskit's {type(value).__name__}, and is read as big-endian, so Qiskit's "
            f"qubit 0 is taken for the last. {QISKITS_ORDER} If you have reordered it already, "
            "pass np.asarray(value).",
            UserWarning,
        )
    return Numbers(np.array(array, complex, order="C"), array.dtype in (np.float32, np.complex64))


def as_hermitian(name: str, matrix: Complexes, tolerance: float) -> Complexes:
    """Returns a square matrix without an anti-Hermitian part, whose entries must be small."""
    gap = np.abs(matrix - matrix.conj().T).max()
    if gap > tolerance:
        raise ValueError(f"{name} is not Hermitian: it differs from its adjoint by {gap:.3g}.")
    return np.asarray((matrix + matrix.conj().T) / 2)


def _check_normalised(name: str, value: float, is_single: bool) -> None:
    if not abs(value - 1) <= (_SINGLE_NORM_TOLERANCE if is_single else NORM_TOLERANCE):
        raise ValueError(f"The state is not normalised: its {name} is {value:.6g}, not 1.")


def as_state_array(state: object) -> Complexes:
    """Returns a unit vector or a density matrix of unit trace, on any number of qubits."""
    if isinstance(state, cirq.QuantumState):
        if set(state.qid_shape) != {2}:
            raise ValueError(f"The state has qudits, {brief(state.qid_shape)}; only qubits work.")
        state = state.density_matrix() if state.state_vector() is None else state.state_vector()
    try:
        array, is_single = as_numbers("The state", state)
    except TypeError:
        raise TypeError(
            "A state must be a cirq.Circuit, a cirq.ProductState, a stim.Tableau, a state vector, "
            f"a density matrix or a quimb MatrixProductState, got {brief(state)}."
            + f" {QISKITS_ORDER}"
            * is_from_qiskit(state)
        ) from None
    if array.ndim == 2 and array.shape[1] == 1:  # A ket, as quimb writes it.
        array = array[:, 0]
    size = len(array)
    if array.shape not in ((size,), (size, size)) or size < 2 or size & (size - 1):
        raise ValueError(
            f"A state on n qubits has the shape (2^n,) or (2^n, 2^n), got {array.shape}."
        )
    if array.ndim == 1:
        _check_normalised("norm", norm := float(np.linalg.norm(array)), is_single)
        return array / norm
    array = as_hermitian(
        "The density matrix", array, SINGLE_HERMITIAN_TOLERANCE * np.abs(array).max()
    )
    _check_normalised("trace", trace := float(np.trace(array).real), is_single)
    return array / trace


def check_state_size(size: int, num_qubits: int) -> None:
    if size != num_qubits:
        raise ValueError(
            f"The state has the wrong length: it is on {size} qubits, not {num_qubits}."
        )


def check_circuit(name: str, circuit: cirq.AbstractCircuit) -> None:
    check_resolved(name, circuit)
    for qubit in sorted(circuit.all_qubits()):
        if qubit.dimension != 2:
            raise ValueError(f"{name} acts on the qudit {qubit!r}; only qubits are supported.")


def circuit_of_product(state: cirq.ProductState, qubits: Sequence[cirq.Qid]) -> cirq.FrozenCircuit:
    """Returns the circuit of a product state, which must give the state of each of `qubits`."""
    if missing := [qubit for qubit in qubits if qubit not in state.states]:
        raise ValueError(
            f"The product state says nothing of {missing[0]!r}. Multiply it by that qubit's state, "
            "such as cirq.KET_ZERO(qubit)."
        )
    return cirq.FrozenCircuit(gate.on(qubit) for qubit, ket in state for gate in _GATES_OF_KET[ket])


def plain_state(state: State, qubits: Sequence[cirq.Qid]) -> State:
    """Returns a circuit or a product state as the `plain_preparation` that all below expect."""
    if isinstance(state, cirq.ProductState):
        state = circuit_of_product(state, qubits)
    return plain_preparation(state) if isinstance(state, cirq.AbstractCircuit) else state


def qubit_order(circuit: cirq.AbstractCircuit, qubits: Sequence[cirq.Qid]) -> list[cirq.Qid]:
    """Returns `qubits`, and then the circuit's other qubits."""
    return [*qubits, *sorted(circuit.all_qubits() - set(qubits))]


def is_unitary(circuit: cirq.AbstractCircuit) -> bool:
    return all(map(has_unitary, circuit.all_operations()))


def as_stabilizer_state(state: State, qubits: Sequence[cirq.Qid]) -> StabilizerGroup | None:
    """Returns the group on `qubits` of a tableau or a Clifford circuit, and otherwise None."""
    if isinstance(state, stim.Tableau):
        check_state_size(len(state), len(qubits))
        return StabilizerGroup.of_tableau(state)
    if isinstance(state, cirq.AbstractCircuit):
        tableau = tableau_of_operations(state.all_operations(), qubit_order(state, qubits))
        if tableau is not None:
            return StabilizerGroup.of_tableau(tableau).restricted(len(qubits))
    return None


def is_mps(state: object) -> TypeGuard[QuimbState]:
    return is_quimb_state(state)


def as_chain(mps: QuimbState) -> list[Tensor]:
    """Returns the right-canonical tensors of a quimb MPS."""
    tensors, norm = _chains.canonical(tensors_of_quimb(mps))
    _check_normalised("norm", norm, has_single_precision(mps))
    return tensors


def chain_of_circuit(
    circuit: cirq.AbstractCircuit, qubits: Sequence[cirq.Qid]
) -> list[Tensor] | None:
    """Returns a unitary circuit's state as a chain, or None if a vector serves it better."""
    size = len(qubits) + max(map(num_scratch, circuit.all_operations()), default=0)
    if size <= _MOST_QUBITS_RUN_AS_VECTOR or any(q.dimension != 2 for q in qubits):
        return None
    if not fits(256 * 2**size):
        return tensors_of_circuit(circuit, qubits, LARGEST_BOND)
    try:
        return tensors_of_circuit(circuit, qubits, _LARGEST_BOND_BESIDE_VECTOR)
    except TooLargeError:
        return None


def as_mixture(state: State, qubits: Sequence[cirq.Qid]) -> Mixture:
    """Returns the state on `qubits` of an array or MPS, or of a circuit."""
    if isinstance(state, cirq.AbstractCircuit):
        return _mixture_of_circuit(state, qubits)
    if is_mps(state):
        check_state_size(state.nsites, len(qubits))
        check_memory(
            64 * 2**state.nsites, f"A state vector of {state.nsites} qubits", "Use fewer qubits."
        )
        state = _chains.contracted(as_chain(state))
    array = as_state_array(state)
    check_state_size(len(array).bit_length() - 1, len(qubits))
    return Mixture(array[None], np.ones(1)) if array.ndim == 1 else _mixture_of_matrix(array)


def _without_measurements(circuit: cirq.Circuit) -> cirq.Circuit:
    """Returns a circuit of unitaries and channels, whose state is the mean over all outcomes."""
    if not cirq.is_measurement(circuit):
        return circuit
    # Cirq would leave a Pauli measurement in, and then simulate just one of its outcomes.
    plain = cirq.Circuit(
        cirq.decompose_once(op) if isinstance(op.gate, cirq.PauliMeasurementGate) else op
        for op in circuit.all_operations()
    )
    is_adaptive = any(map(cirq.control_keys, plain.all_operations()))
    return cirq.dephase_measurements(cirq.defer_measurements(plain) if is_adaptive else plain)


def _mixture_of_circuit(circuit: cirq.AbstractCircuit, qubits: Sequence[cirq.Qid]) -> Mixture:
    """Simulates a circuit densely, and traces out its other qubits and its measured results."""
    circuit = _without_measurements(for_cirqs_simulators(circuit))
    order = qubit_order(circuit, qubits)
    size, rest = 2 ** len(qubits), math.prod(qubit.dimension for qubit in order[len(qubits) :])
    way_out = "Use fewer qubits, or a Clifford circuit."
    is_pure = is_unitary(circuit)
    entries = (size * rest) ** (1 if is_pure else 2)
    job = f"A {'state vector' if is_pure else 'density matrix'} of {len(order)} qubits"
    check_memory((64 if is_pure else 80) * entries, job, way_out)
    check_time(SECONDS_PER_ENTRY_AND_GATE * entries * sum(map(len, circuit)), job, way_out)
    if not is_pure:
        result = cirq.DensityMatrixSimulator(dtype=np.complex128).simulate(
            circuit, qubit_order=order
        )
        matrix = result.final_density_matrix.reshape(size, rest, size, rest)
        return _mixture_of_matrix(np.einsum("ikjk->ij", matrix))
    vector = cirq.Simulator(dtype=np.complex128).simulate(circuit, qubit_order=order)
    amplitudes = vector.final_state_vector.reshape(size, rest)
    if rest == 1:
        return Mixture(amplitudes.T.copy(), np.ones(1))
    vectors, roots, _ = np.linalg.svd(amplitudes, full_matrices=False)
    return _mixture(vectors, roots**2)


def _mixture_of_matrix(matrix: Complexes) -> Mixture:
    values, vectors = np.linalg.eigh(matrix)
    if values[0] < -NORM_TOLERANCE:
        raise ValueError(
            f"The density matrix is not positive: it has the eigenvalue {values[0]:.3g}."
        )
    return _mixture(vectors, values)


def _mixture(columns: Complexes, weights: Floats) -> Mixture:
    kept = weights > 1e-14
    return Mixture(columns.T[kept].copy(), weights[kept] / weights[kept].sum())
