"""The exchange of chains with quimb, which is imported only when it is needed."""

import sys
from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np

from cirq_shallow_shadows.tensors._chains import Tensor, opened


class QuimbState(Protocol):
    """A quimb `MatrixProductState`, as type checkers see it. quimb gives them no types."""

    L: int

    def site_ind(self, i: int) -> str: ...

    def copy(self, *, deep: bool = False) -> "QuimbState": ...


class QuimbOperator(Protocol):
    """A quimb `MatrixProductOperator`, likewise."""

    L: int

    def upper_ind(self, i: int) -> str: ...


def is_quimb(value: object, name: str) -> bool:
    """Tests for a class of quimb without importing it: whoever has one has done so."""
    module = sys.modules.get("quimb.tensor")
    return module is not None and isinstance(value, getattr(module, name))


def tensors_of_quimb(network: Any) -> list[Tensor]:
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


def to_quimb(tensors: Sequence[Tensor]) -> Any:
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
