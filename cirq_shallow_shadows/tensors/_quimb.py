"""The exchange of chains with quimb, which is imported only when it is needed."""

import collections
import functools
import itertools
import math
import sys
from collections.abc import Sequence
from typing import Any, Protocol, TypeGuard

import numpy as np

from cirq_shallow_shadows._base._kernel_cache import lending_cache
from cirq_shallow_shadows._base._limits import check_memory
from cirq_shallow_shadows.tensors._chains import Tensor, opened


class QuimbState(Protocol):
    """A quimb `MatrixProductState`, as type checkers see it. quimb gives them no types."""

    nsites: int

    def site_ind(self, i: int) -> str: ...

    def copy(self, *, deep: bool = False) -> "QuimbState": ...


class QuimbOperator(Protocol):
    """A quimb `MatrixProductOperator`, likewise."""

    nsites: int

    def upper_ind(self, i: int) -> str: ...


@functools.cache
def _quimb_tensor() -> Any:
    """Imports quimb, which by itself fails where numba's cache is damaged or unwritable."""
    with lending_cache():
        import quimb.tensor

    return quimb.tensor


def is_quimb(value: object, name: str) -> bool:
    """Tests for a class of quimb without importing it: whoever has one has done so."""
    module = sys.modules.get("quimb.tensor")
    return module is not None and isinstance(value, getattr(module, name))


def is_quimb_state(value: object) -> TypeGuard[QuimbState]:
    """Tests for an MPS, or another network with one open index for each of the sites 0, 1, ..."""
    return is_quimb(value, "TensorNetworkGenVector")


def is_quimb_operator(value: object) -> TypeGuard[QuimbOperator]:
    """Tests for an MPO, or another network with two open indices at its sites."""
    return is_quimb(value, "TensorNetworkGenOperator")


def has_single_precision(network: Any) -> bool:
    return any(tensor.data.dtype in (np.float32, np.complex64) for tensor in network.tensors)


def tensors_of_quimb(network: Any) -> list[Tensor]:
    """Returns the sites of a state as (2, left, right), or of an operator as (2, 2, left, right).

    quimb's own methods leave gates uncontracted, merge sites, skip sites of an operator, and keep
    several bonds between two sites or none. Its simplifications let many tensors of a state share
    one index. All that is read exactly, and the network is not changed. The result is a ring only
    if the network says that it is cyclic.

    Raises:
        ValueError: If the network is no state or operator of qubits, or is not finite.
        TooLargeError: If its bonds, laid along a chain, are past the memory limit.
    """
    name, size = "MPO" if is_quimb_operator(network) else "MPS", network.nsites
    if list(network.sites) != list(range(size)):
        raise ValueError(
            f"The sites of an {name} must be 0, 1, ..., got {list(network.sites)[:4]}."
        )
    ends = [network.upper_ind, network.lower_ind] if name == "MPO" else [network.site_ind]
    legs = [[index_at(k) for index_at in ends] for k in range(size)]
    if name == "MPS":
        network = _without_hyperindices(network, {leg for (leg,) in legs})
    _check_legs(network, legs, name)
    sites = _merged_sites(network, legs, name)
    links = [sorted(set(a.inds) & set(b.inds)) for a, b in zip(sites, sites[1:])]
    closing = sorted(set(sites[0].inds) & set(sites[-1].inds)) if size > 2 else []
    scale, tensors = 10.0 ** (float(network.exponent) / size), []
    for k, (site, left, right) in enumerate(zip(sites, [closing, *links], [*links, closing])):
        data = np.array(site.transpose(*legs[k], *left, *right).data, complex)
        if not np.isfinite(data).all():
            raise ValueError(f"The {name} holds NaN or infinity at site {k}.")
        bond = math.prod(map(site.ind_size, left))
        tensors.append(scale * data.reshape(*[2] * len(ends), bond, -1))
    return tensors


def _without_hyperindices(network: Any, legs: set[str]) -> Any:
    """Returns the same state, with each open index on one tensor and each bond on two.

    The tensors that share an index hand its value on, each to the next by a bond of their own.
    """
    shared = [
        index
        for index, holders in network.ind_map.items()
        if len(holders) > (1 if index in legs else 2)
    ]
    network = network.copy() if shared else network
    for index in shared:
        holders = [network.tensor_map[key] for key in sorted(network.ind_map[index])]
        names = [*(f"{index} from {k}" for k in range(len(holders) - 1)), index]
        identity = np.eye(network.ind_size(index), dtype=holders[0].data.real.dtype)
        holders[0].reindex_({index: names[0]})
        for tensor, pair in zip(holders[1:], itertools.pairwise(names)):
            if pair[1] == index and index not in legs:  # A bond ends at its last holder.
                tensor.reindex_({index: pair[0]})
                continue
            check_memory(32 * tensor.size * len(identity), "Reading the MPS", "Contract it first.")
            others = [other for other in tensor.inds if other != index]
            data = tensor.transpose(*others, index).data[..., None] * identity
            tensor.modify(data=data, inds=(*others, *pair))
    return network


def _check_legs(network: Any, legs: list[list[str]], name: str) -> None:
    """Refuses a network whose open indices are not those of qubits at its sites."""
    uses = collections.Counter(index for tensor in network.tensors for index in tensor.inds)
    for k, own in enumerate(legs):
        counts = [uses.pop(leg, 0) for leg in own]
        if name == "MPO" and not any(counts):
            continue
        if set(counts) != {1}:
            raise ValueError(f"The {name} has length {len(legs)}, but no open index at site {k}.")
        if set(dimensions := tuple(map(network.ind_size, own))) != {2}:
            raise ValueError(
                f"Site {k} of the {name} has the physical dimension {dimensions}, "
                "where qubits need 2."
            )
    for index, count in uses.items():
        if count != 2 and network.ind_size(index) > 1:
            raise ValueError(
                f"The {name} has the index {index!r} off the chain: it is no site's, and no bond "
                "between two tensors."
            )


def _merged_sites(network: Any, legs: list[list[str]], name: str) -> list[Any]:
    """Returns one quimb tensor for each site, with bonds to its neighbours only.

    Each tensor joins one site. An index that has to reach another site, as a long bond or as the
    open index of a merged site, is handed along the chain by identity matrices.
    """
    qtn = _quimb_tensor()
    size, homes = len(legs), {leg: k for k, own in enumerate(legs) for leg in own}
    groups: list[list[Any]] = [[] for _ in legs]
    holders: dict[str, list[tuple[int, Any]]] = collections.defaultdict(list)
    tagged = {network.site_tag(k): k for k in range(size)}
    for given in network.tensors:
        tensor = given.squeeze()
        places = [homes[index] for index in tensor.inds if index in homes]
        site = min(places or [tagged[tag] for tag in tensor.tags if tag in tagged] or [0])
        groups[site].append(tensor)
        for index in tensor.inds:
            holders[index].append((site, tensor))
    for k, own in enumerate(legs):
        if own[0] not in holders:
            groups[k].append(qtn.Tensor(np.eye(2), own))
    closes = size > 2 and getattr(network, "cyclic", False)
    for index, held in holders.items():
        start, tensor = min(held, key=lambda pair: pair[0])
        stop = homes[index] + 1 if index in homes else max(site for site, _ in held)
        if stop - start < 2 or (closes and index not in homes and stop - start == size - 1):
            continue
        names = [*(f"{index} after {k}" for k in range(start, stop - 1)), index]
        identity = np.eye(tensor.ind_size(index))
        tensor.reindex_({index: names[0]})
        for k, pair in enumerate(itertools.pairwise(names), start + 1):
            groups[k].append(qtn.Tensor(identity, pair))
    parts = [qtn.TensorNetwork(group) if len(group) > 1 else group[0] for group in groups]
    entries = sum(
        math.prod(map(part.ind_size, part.outer_inds()))
        for part, group in zip(parts, groups)
        if len(group) > 1
    )
    check_memory(
        32 * entries, f"Laying the {name} along a chain", "Contract and compress it first."
    )
    return [
        part.contract(all, preserve_tensor=True) if len(group) > 1 else part
        for part, group in zip(parts, groups)
    ]


def to_quimb(tensors: Sequence[Tensor]) -> Any:
    """Returns an MPS of tensors (physical, left, right), or an MPO of (2, 2, left, right)."""
    qtn = _quimb_tensor()
    if len(tensors) <= 2:
        tensors = opened(tensors)
    arrays = [np.moveaxis(tensor, (-2, -1), (0, 1)).copy() for tensor in tensors]
    if arrays[0].shape[0] == 1:  # quimb takes outer bonds, even of size 1, for a ring.
        arrays[-1] = arrays[-1][:, 0]
        arrays[0] = arrays[0][0]
    if tensors[0].ndim == 3:
        return qtn.MatrixProductState(arrays, shape="lrp")
    return qtn.MatrixProductOperator(arrays, shape="lrud")
