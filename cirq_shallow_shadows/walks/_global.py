"""The walk of one uniform Clifford on all qubits, in closed form.

It takes any Pauli but the identity to a uniformly random one, so t = 1/(2ⁿ + 1). Of the 4ⁿ/2 - 2
other Paulis that commute with a Z-string, 2ⁿ - 2 are Z-strings. So two different Paulis have
τ = t · 2/(2ⁿ + 2) if they commute, and 0 if they do not.

The value therefore depends only on a pair's *kind*: three bits that say whether P, P' and their
product are other than the identity, or `_ANTICOMMUTING`.
"""

import numpy as np

from cirq_shallow_shadows._base._limits import TooLargeError
from cirq_shallow_shadows.tensors._block_mps import BlockMPS
from cirq_shallow_shadows.tensors._scaled import Scaled
from cirq_shallow_shadows.walks._walk import PAIR, Classes, Walk

_NEITHER, _EQUAL, _FIRST, _SECOND, _DIFFERENT, _ANTICOMMUTING = 0b000, 0b011, 0b101, 0b110, 0b111, 8
_KIND_OF_CLASS = np.array([_NEITHER, _FIRST, _SECOND, _EQUAL, _DIFFERENT], np.uint8)
# Two strings anticommute if an odd number of qubits have this class.
_PQ = 4
# An MPS has no separate exponent, and τ is about 4⁻ⁿ.
_MOST_QUBITS_OF_MPS = 500


def global_values(walk: Walk, classes: Classes) -> Scaled:
    """Returns the walk's value from each row of classes (rows, qubits)."""
    kinds = np.bitwise_or.reduce(_KIND_OF_CLASS[classes], axis=1)
    kinds[(classes == _PQ).sum(axis=1) % 2 == 1] = _ANTICOMMUTING
    mantissas, exponents = _values_by_kind(walk)
    return Scaled(mantissas[kinds], exponents[kinds])


def _values_by_kind(walk: Walk) -> Scaled:
    size = walk.wiring.num_qubits
    least = 2.0**-size
    factors = np.array(walk.damping.readout if walk.damping else [1.0] * size)
    # The means, over all Z-strings but the identity, of their readouts' damping and of its square.
    once, twice = ((np.prod((1 + factors**k) / 2) - least) / (1 - least) for k in (1, 2))
    equal, different = 1.0, once  # In one shot, only the product of the two is damped.
    if walk.two_shots:
        equal = twice
        if size > 1:  # The mean product of the dampings of two different Z-strings.
            different = (once**2 * (1 - least) - twice * least) / (1 - 2 * least)
    values = Scaled(np.zeros(_ANTICOMMUTING + 1), np.zeros(_ANTICOMMUTING + 1, np.int64))
    kinds = [_EQUAL, _FIRST, _SECOND, _DIFFERENT]
    values.mantissas[kinds] = np.array([equal, once, once, 2 * different / (1 + 2 * least)])
    values.mantissas[kinds] /= 1 + least
    values.exponents[kinds] = -size, -size, -size, -2 * size
    values.mantissas[_NEITHER] = 1
    return values


def global_pair_mps(walk: Walk) -> BlockMPS:
    """Returns τ as an MPS over classes. The bond holds the kind so far, and the parity of PQ.

    Raises:
        TooLargeError: If τ is too small for a float.
    """
    size = walk.wiring.num_qubits
    if size > _MOST_QUBITS_OF_MPS:
        raise TooLargeError(f"tau of {size} qubits lies outside the range of a float.")
    kinds = [_NEITHER, _EQUAL, _FIRST, _SECOND, _DIFFERENT]
    states = [*((kind, False) for kind in kinds), (_DIFFERENT, True)]
    site = np.zeros((PAIR, len(states), len(states)))
    for index, kind in enumerate(_KIND_OF_CLASS.tolist()):
        for left, (seen, is_odd) in enumerate(states):
            site[index, left, states.index((seen | kind, is_odd ^ (index == _PQ)))] = 1
    tensors = [site[:, :1], *[site] * (size - 1)]
    tensors[-1] = tensors[-1] @ _values_by_kind(walk).floats()[[*kinds, _ANTICOMMUTING], None]
    return BlockMPS.of_qubits(tensors)
