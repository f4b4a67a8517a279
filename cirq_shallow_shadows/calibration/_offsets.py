"""Evening out a readout that misreads one outcome more often than the other.

Such a readout shows a qubit's sign t as a + b·t on average. Random circuits end in random flips,
which average the *offset* a away. Pauli bases from elsewhere have none. There the zero state's X
and Y show a, and flipping the favoured outcome with the probability |a|/(1 + |a|) leaves
b·t/(1 + |a|): an even readout, which the rest of the calibration treats as any other.
"""

import dataclasses
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cirq_shallow_shadows._base._arrays import Bits, Floats, Integers, distinct_rows
from cirq_shallow_shadows._base._kernel import inner_kernel
from cirq_shallow_shadows.calibration._direct import observe
from cirq_shallow_shadows.calibration._zero_state import LARGEST_TILT, margins_of
from cirq_shallow_shadows.cliffords._paulis import X, Y
from cirq_shallow_shadows.ensembles._ensemble import gates_of, settings_of
from cirq_shallow_shadows.observables._forms import PauliTerms
from cirq_shallow_shadows.shadows._data import ShadowData
from cirq_shallow_shadows.shadows._names import circuit_names
from cirq_shallow_shadows.shadows._shadow import Shadow, data_of, shadow_of
from cirq_shallow_shadows.shadows._unitaries import axes_of

# A qubit that misreads one outcome more often than this is taken to be in another state.
_LARGEST_OFFSET = 0.35
# The signs of so many random circuits never all agree.
_CIRCUITS_TO_JUDGE = 200


class Offsets(NamedTuple):
    """Each qubit's offset a, and its standard error."""

    values: tuple[float, ...]
    errors: tuple[float, ...]


def is_untwirled(shadow: Shadow) -> bool:
    """Says whether the circuits are bare Pauli bases, which all show eigenvalue +1 as the bit 0."""
    data = data_of(shadow)
    if data.unitaries is not None or gates_of(data.settings).wiring.num_bricks:
        return False
    return bool((axes_of(data, slice(_CIRCUITS_TO_JUDGE)) >= 0).all())


def in_parts(grid: Shadow, fewest: int) -> Shadow:
    """Deals out each chosen basis's shots over several rows, until there are `fewest` rows.

    On designed data the shot is the unit, so nothing is lost but the few that are left over.
    """
    count, repetitions, size = (data := data_of(grid)).bits.shape
    if not count or not 1 < (parts := math.ceil(fewest / count)) <= repetitions:
        return grid
    dealt = data.bits[:, : repetitions - repetitions % parts].reshape(count, -1, parts, size)
    gates = gates_of(data.settings)[np.tile(np.arange(count), parts)]
    settings = settings_of(grid.ensemble, dataclasses.replace(gates, indices=np.arange(len(gates))))
    bits = dealt.transpose(2, 0, 1, 3).reshape(len(gates), -1, size)
    return shadow_of(ShadowData(settings, bits, metadata=data.metadata))


def measure_offsets(zeros: Shadow) -> Offsets:
    """Measures the offsets on a zero-state shadow that `is_untwirled`."""
    size = len(zeros.ensemble.qubits)
    x, y = (observe(zeros, letter * np.eye(size, dtype=np.uint8)) for letter in (X, Y))
    share = x.hits / np.maximum(x.hits + y.hits, 1)
    values, noise = share * x.means + (1 - share) * y.means, np.hypot(x.errors, y.errors)
    # X and Y differ if the rotations err, and then neither is sure to be right.
    gap = np.where(x.hits * y.hits, x.means - y.means, 0)
    errors = np.hypot(share * x.errors, (1 - share) * y.errors)
    errors = np.sqrt(errors**2 + np.maximum(gap**2 - noise**2, 0) / 4)
    margin = np.hypot(margins_of(x), margins_of(y))
    # What no readout explains is left in the data, for `check_zero_state` to refuse.
    is_readout = (np.abs(gap) < LARGEST_TILT + margin) & (
        np.abs(values) < _LARGEST_OFFSET + 5 * errors
    )
    return Offsets(tuple((values * is_readout).tolist()), tuple(errors.tolist()))


def evened(shadow: Shadow, offsets: Sequence[float] | None) -> Shadow:
    """Returns the shots as an even readout would have given them.

    A shot's flips follow from its circuit's name, so they are the same in any slice.
    """
    if offsets is None:
        return shadow
    data, sizes = data_of(shadow), np.abs(offsets)
    bits, limits = data.bits.copy(), (sizes / (1 + sizes) * 2.0**64).astype(np.uint64)
    favoured = (np.array(offsets) < 0).astype(np.uint8)
    _flip(bits, circuit_names(gates_of(data.settings)).view(np.uint64), favoured, limits)
    return shadow_of(dataclasses.replace(data, bits=bits))


@inner_kernel
def _flip(bits: Bits, names: Integers, favoured: Bits, limits: Integers) -> None:
    """Flips a favoured bit if its random word is below the limit. A circuit seeds one stream."""
    for circuit in range(len(bits)):
        state = _mixed(names[circuit])
        for shot in range(bits.shape[1]):
            for q in range(bits.shape[2]):
                state += np.uint64(0x9E3779B97F4A7C15)
                if _mixed(state) < limits[q]:
                    bits[circuit, shot, q] = 1 - favoured[q]


@inner_kernel
def _mixed(word: np.uint64) -> np.uint64:
    """The output function of SplitMix64 (Steele, Lea and Flood, 2014)."""
    word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return word ^ (word >> np.uint64(31))


def slopes_by_offset(shadow: Shadow, terms: PauliTerms, dampings: Floats) -> Floats:
    """Returns Σ β·(⟨P⟩ - ⟨P without q⟩) over the terms on each qubit q, from an `evened` shadow.

    That is b times the sum's derivative by the offset, which enters both the data and the damping.
    """
    rows, positions = np.nonzero(terms.letters)
    shortened = terms.letters[rows]
    shortened[np.arange(len(rows)), positions] = 0
    strings, inverse = distinct_rows(np.concatenate([terms.letters, shortened]))
    means, is_measured = np.ones(len(strings)), strings.any(axis=1)
    means[is_measured] = observe(shadow, strings[is_measured]).means
    means = np.clip(means / np.where(strings, dampings, 1).prod(axis=1), -1, 1)[inverse]
    changes = terms.coefficients[rows] * (means[rows] - means[len(terms.letters) :])
    return np.bincount(positions, changes, len(dampings)).astype(float)
