"""Chains of tensors (physical, left, right), and their exchange with quimb."""

import sys
from collections.abc import Sequence
from typing import Any, TypeAlias

import cirq
import numpy as np
import numpy.typing as npt

from cirq_shallow_shadows._base._arrays import Array
from cirq_shallow_shadows._base._limits import TooLargeError, check_memory
from cirq_shallow_shadows.cliffords._conversion import flat_operations

# One site of a chain, real or complex: matrices (physical, left, right).
Tensor: TypeAlias = npt.NDArray[Any]

# Singular values below this share of the largest are rounding error.
_ROUNDING = 1e-13
_SWAP = cirq.unitary(cirq.SWAP)


def is_quimb(value: object, name: str) -> bool:
    """Tests for a class of quimb without importing it: whoever has one has done so."""
    module = sys.modules.get("quimb.tensor")
    return module is not None and isinstance(value, getattr(module, name))


def tensors_of_quimb(network: Any) -> list[Array]:
    """Returns the sites of an MPS as (2, left, right), or of an MPO as (2, 2, left, right)."""
    is_operator = is_quimb(network, "MatrixProductOperator")
    name, size = "MPO" if is_operator else "MPS", network.L
    if network.num_tensors != size:
        raise ValueError(f"The {name} has length {size} but {network.num_tensors} tensors.")
    sites = [network[k] for k in range(size)]
    links = [sorted(set(a.inds) & set(b.inds)) for a, b in zip(sites, sites[1:])]
    closing = sorted(set(sites[0].inds) & set(sites[-1].inds)) if size > 2 else []
    tensors = []
    for k, (site, left, right) in enumerate(zip(sites, [closing, *links], [*links, closing])):
        legs = (
            [network.upper_ind(k), network.lower_ind(k)] if is_operator else [network.site_ind(k)]
        )
        if sorted(site.inds) != sorted([*legs, *left, *right]):
            raise ValueError(f"Site {k} of the {name} has indices {site.inds} off the chain.")
        data = np.array(site.transpose(*legs, *left, *right).data, complex)
        if set(data.shape[: len(legs)]) != {2}:
            raise ValueError(
                f"Site {k} of the {name} has the physical dimension {data.shape[: len(legs)]}, "
                "where qubits need 2."
            )
        if not np.isfinite(data).all():
            raise ValueError(f"The {name} holds NaN or infinity at site {k}.")
        bond = int(np.prod(data.shape[len(legs) : len(legs) + len(left)]))
        scale = 10.0 ** (float(network.exponent) / size)
        tensors.append(scale * data.reshape(*data.shape[: len(legs)], bond, -1))
    return tensors


def to_quimb(tensors: Sequence[Array]) -> Any:
    """Returns an MPS of tensors (physical, left, right), or an MPO of (2, 2, left, right)."""
    import quimb.tensor as qtn

    if len(tensors) <= 2:
        tensors = opened(tensors)
    arrays = [np.moveaxis(tensor, (-2, -1), (0, 1)).copy() for tensor in tensors]
    if arrays[0].shape[0] == 1:  # quimb takes outer bonds, even of size 1, for a ring.
        arrays[-1] = arrays[-1][:, 0]
        arrays[0] = arrays[0][0]
    if tensors[0].ndim == 3:
        return qtn.MatrixProductState(arrays, shape="lrp")
    return qtn.MatrixProductOperator(arrays, shape="lrud")


def bond_of(tensors: Sequence[Array]) -> int:
    return int(max(tensor.shape[1] for tensor in tensors))


def opened(tensors: Sequence[Array]) -> list[Array]:
    """Returns an open chain for a ring, by carrying the closing bond along."""
    ends = tensors[0].shape[-2]
    if ends == 1:
        return list(tensors)
    size = sum(tensor.nbytes for tensor in tensors) * ends**2
    check_memory(size, f"Opening a ring of bond {ends}", "Use a smaller bond.")
    carried = [np.kron(np.eye(ends), tensor) for tensor in tensors]
    carried[0] = np.eye(ends).reshape(1, -1) @ carried[0]
    carried[-1] = carried[-1] @ np.eye(ends).reshape(-1, 1)
    return carried


def contracted(tensors: Sequence[Array]) -> Array:
    """Returns all entries as a vector, with the first site most significant."""

    def product(part: Sequence[Array], bond: int) -> Array:
        total = np.eye(bond)[None]
        for tensor in part:
            total = (total[:, None] @ tensor).reshape(-1, bond, tensor.shape[2])
        return total

    half = len(tensors) // 2
    left = product(tensors[:half], tensors[0].shape[1])
    right = product(tensors[half:], tensors[half].shape[1])
    return np.tensordot(left, right, ((1, 2), (2, 1))).ravel()


def split_vector(vector: Array, base: int) -> list[Array]:
    """Returns an open chain of a vector whose first site is most significant."""
    tensors, rest = [], vector.reshape(1, -1)
    while rest.shape[1] > base:
        left, rest = _factors(rest.reshape(len(rest) * base, -1))
        tensors.append(left.reshape(-1, base, len(rest)).transpose(1, 0, 2))
    return [*tensors, rest.T[:, :, None]]


def _factors(matrix: Array) -> tuple[Array, Array]:
    """Returns an isometry and a remainder, of the matrix's rank."""
    left, values, right = np.linalg.svd(matrix, full_matrices=False)
    rank = max(1, np.count_nonzero(values > _ROUNDING * values[0]))
    return left[:, :rank], values[:rank, None] * right[:rank]


def canonical(tensors: Sequence[Array]) -> tuple[list[Array], float]:
    """Returns a state's open, right-canonical chain of the least bonds, and the state's norm."""
    chain, logarithm = opened(tensors), 0.0
    for k, tensor in enumerate(chain):
        isometry, rest = np.linalg.qr(tensor.reshape(-1, tensor.shape[2]))
        if not (size := float(np.linalg.norm(rest))):
            return chain, 0.0
        chain[k] = isometry.reshape(*tensor.shape[:2], -1)
        logarithm += np.log(size)
        if k + 1 < len(chain):
            chain[k + 1] = rest / size @ chain[k + 1]
    for k in range(len(chain) - 1, 0, -1):
        isometry, rest = _factors(chain[k].transpose(0, 2, 1).reshape(-1, chain[k].shape[1]))
        chain[k] = isometry.reshape(len(chain[k]), -1, len(rest)).transpose(0, 2, 1)
        chain[k - 1] = chain[k - 1] @ rest.T
    return chain, float(np.exp(min(logarithm, 700)))


def _evolved(state: Any, gates: Sequence[tuple[Array, list[int]]], max_bond: int) -> list[Array]:
    info: dict[str, Any] = {}  # quimb keeps the orthogonality centre here.
    for matrix, sites in gates:
        options = {"info": info, "cutoff": _ROUNDING, "cutoff_mode": "rel"}
        state.gate_(matrix, tuple(sites), contract="auto-mps", **options)
        if (state.max_bond() or 1) > max_bond:
            raise TooLargeError(
                f"The state on {state.L} qubits needs an MPS bond above {max_bond}, past the "
                "limit for a state that is also too large for memory as a vector. Use a shallower "
                "circuit, or order the qubits along its gates."
            )
    return canonical(tensors_of_quimb(state))[0]


def tensors_of_circuit(
    circuit: cirq.AbstractCircuit, qubits: Sequence[cirq.Qid], max_bond: int
) -> list[Array]:
    """Runs a unitary circuit as an MPS, without truncation."""
    positions = {qubit: k for k, qubit in enumerate(qubits)}
    gates = [
        (cirq.unitary(operation), [positions[qubit] for qubit in operation.qubits])
        for operation in _small_operations(circuit)
    ]
    return _evolved(
        to_quimb([np.eye(2, 1, dtype=complex)[..., None]] * len(qubits)), gates, max_bond
    )


def _small_operations(circuit: cirq.AbstractCircuit) -> list[cirq.Operation]:
    operations = cirq.decompose(
        list(flat_operations(circuit)), keep=lambda op: len(op.qubits) <= 3, on_stuck_raise=None
    )
    return [operation for operation in operations if operation.qubits]


def sorted_by(tensors: Sequence[Array], keys: Sequence[int], max_bond: int) -> list[Array]:
    """Reorders the sites of a state so that their keys ascend."""
    order, swaps = list(keys), []
    if order == sorted(order, reverse=True):
        return canonical([tensor.transpose(0, 2, 1) for tensor in reversed(tensors)])[0]
    for stop in range(len(order) - 1, 0, -1):
        for k in range(stop):
            if order[k] > order[k + 1]:
                order[k], order[k + 1] = order[k + 1], order[k]
                swaps.append((_SWAP, [k, k + 1]))
    return _evolved(to_quimb(tensors), swaps, max_bond) if swaps else list(tensors)


def direct_sum(chains: Sequence[Sequence[Array]], weights: Sequence[float]) -> list[Array]:
    """Returns the chain of a weighted sum. It is open if all the chains are."""
    total: list[Array] = []
    for parts in zip(*chains):
        rows, columns = (np.cumsum([0, *(part.shape[axis] for part in parts)]) for axis in (1, 2))
        tensor = np.zeros((len(parts[0]), rows[-1], columns[-1]))
        for k, part in enumerate(parts):
            weight = 1 if total else weights[k]
            tensor[:, rows[k] : rows[k + 1], columns[k] : columns[k + 1]] = weight * part
        total.append(tensor)
    if all(chain[0].shape[1] == 1 for chain in chains):
        total[0] = total[0].sum(axis=1, keepdims=True)
        total[-1] = total[-1].sum(axis=2, keepdims=True)
    return total


def entrywise(first: Array, second: Array) -> Array:
    """Returns the site of the entrywise product of two chains."""
    product = first[:, :, None, :, None] * second[:, None, :, None, :]
    return np.asarray(product.reshape(len(first), first.shape[1] * second.shape[1], -1))
