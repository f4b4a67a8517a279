"""Rough second moments in a tenth of a second, to tell which ensembles deserve a closer look.

The squared locally scrambled norm Σ β² t/f² (Theorem 7 of the paper) is a sum over supports. So
each observable is reduced once to a list of supports with weights, drawn in proportion to β² if
there are too many. Every ensemble then meets the same list, and the draws hardly blur a comparison.

For a fidelity that mean over states is far too hopeful, since the state that matters is the target
itself. A circuit that measures one of its stabilizers S also measures S·G, for each stabilizer G
that it measures anyway, and all of them score alike. At low depth there are exponentially many
such G. So the mean is multiplied by the *subgroup factor*

    1 + Σ_P ⟨P⟩² t(P),

which for a stabilizer state is one more than the mean size of the measured subgroup. It is 3 at
infinite depth, where the product is exact. Elsewhere the product is a guide, and no bound.
"""

import contextlib
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cirq_shallow_shadows._base._arrays import Floats, distinct_rows, offsets_of
from cirq_shallow_shadows._base._limits import TooLargeError
from cirq_shallow_shadows.bounds import _structure, _term_costs
from cirq_shallow_shadows.bounds._term_costs import TermCosts
from cirq_shallow_shadows.cliffords._groups import NUM_SINGLES, bricks_of
from cirq_shallow_shadows.cliffords._paulis import Letters
from cirq_shallow_shadows.ensembles._conjugation import measured_products
from cirq_shallow_shadows.ensembles._gates import Gates
from cirq_shallow_shadows.ensembles._wiring import Wiring
from cirq_shallow_shadows.inversion._error_sums import weighted_sum
from cirq_shallow_shadows.observables._forms import (
    DenseOperator,
    PauliTerms,
    StabilizerGroup,
    StabilizerSum,
)
from cirq_shallow_shadows.observables._parsing import Form, as_pauli_mps
from cirq_shallow_shadows.observables._pauli_mps import PauliMPS, PureState
from cirq_shallow_shadows.scoring._costs import LARGEST_QUICK_BOND
from cirq_shallow_shadows.tensors._block_mps import BlockMPS
from cirq_shallow_shadows.tensors._chains import bond_of, canonical
from cirq_shallow_shadows.tensors._scaled import power_of_two
from cirq_shallow_shadows.walks._chain import is_chain
from cirq_shallow_shadows.walks._spectrum import Spectrum, supports_within

# The time for the eigenvalues under one ensemble.
_SECONDS = 0.1
# An observable keeps all its supports up to this number, and otherwise so many are drawn.
_MOST_SUPPORTS, _DRAWN_SUPPORTS = 2**12, 2**8
# Where eigenvalues are costly, an observable is thinned to this many supports; sums to more,
# since theirs differ more and have small light cones.
_FEW_SUPPORTS, _FEW_SUPPORTS_OF_SUM = 24, 96
# A wider term is kept more often, by this factor for each qubit, since its 1/t is larger.
_FAVOUR_PER_QUBIT = 1.5
# They give the mean size of the measured subgroup to about 5%, where it is small enough to matter.
_SUBGROUP_CIRCUITS = 256
# Above this the second moment outgrows the subgroup factor: as its power 3/2, on lines of 100
# qubits.
_MILD_SUBGROUP_FACTOR = 4.0
# Beyond this depth the MPS of t is too large to contract in passing.
_DEEPEST_CONTRACTION = 6


class Rough(NamedTuple):
    """Rough figures for the traceless part of each observable, all of shape (observables,).

    Attributes:
        means: The squared locally scrambled norm.
        moments: The second moment of a circuit's mean, with the subgroup factor for a projector.
        tails: That moment without noise, which for a projector tells how heavy the tails are.
    """

    means: Floats
    moments: Floats
    tails: Floats


class _Supports(NamedTuple):
    """Supports (rows, qubits), with weights (rows,) such that Σ β² g ≈ Σ weight · g."""

    letters: Letters
    weights: Floats


class Screen:
    """Some observables, reduced to what a quick comparison of ensembles needs.

    Args:
        forms: The observables.
        repetitions: The shots of each circuit, which average the noise away.
    """

    def __init__(self, forms: Sequence[Form], repetitions: int = 1) -> None:
        self._forms, self._repetitions = forms, repetitions
        random = np.random.default_rng(0)
        self._whole = [_supports_of(form, random) for form in forms]
        self._thinned = list(map(_thinned, self._whole, forms))

    def __call__(self, spectrum: Spectrum) -> Rough:
        """Returns the figures under one channel."""
        lists, costs = self._costs(spectrum)
        cuts = offsets_of([len(part.weights) for part in lists])[1:-1]
        noisy = np.split(costs.squared_norms, cuts)
        probabilities = np.split(costs.probabilities, cuts)
        rows = []
        for form, part, norms, own in zip(self._forms, lists, noisy, probabilities):
            with np.errstate(divide="ignore", over="ignore"):
                mean, ideal = part.weights @ norms, part.weights @ (1 / own)
            factor = _subgroup_factor(form, spectrum.wiring, float(part.weights @ own))
            factor *= math.sqrt(max(1, factor / _MILD_SUBGROUP_FACTOR))
            tail = float(ideal) * factor
            # Noise raises the products of like stabilizers, and not the 2 that unlike ones add.
            added = float(mean - ideal) * max(1, factor - 2) if ideal < mean else 0.0
            rows.append((mean, tail + added / self._repetitions, tail))
        return Rough(*np.array(rows, float).T)

    def _costs(self, spectrum: Spectrum) -> tuple[list[_Supports], TermCosts]:
        """Returns exact costs of all supports if they are quick, else of a few, else sampled."""
        for lists in self._whole, self._thinned:
            letters = np.concatenate([part.letters for part in lists])
            if (
                spectrum.wiring.is_global
                or _term_costs.exact_seconds(spectrum, letters, _SECONDS) <= _SECONDS
            ):
                return lists, _term_costs.exact_costs(spectrum, letters)
        least = _term_costs.ROUGH_PARTICLES * _term_costs.particle_seconds(spectrum, letters)
        return lists, _term_costs.sampled_costs(spectrum, letters, 1.01 * least)


def _supports_of(form: Form, random: np.random.Generator) -> _Supports:
    """Lists or draws the supports of an observable's traceless part."""
    if isinstance(form, DenseOperator):
        squares = np.append(0, form.table[1:] ** 2)
        for k in range(len(form.positions)):  # Adds up X, Z and Y on one qubit after another.
            by_letter = squares.reshape(-1, 4, 2**k)
            squares = np.stack([by_letter[:, 0], by_letter[:, 1:].sum(axis=1)], axis=1).ravel()
        parts = [_Supports(supports_within(form.positions, form.num_qubits), squares)]
    elif isinstance(form, PauliTerms):
        parts = [_Supports(form.letters, form.coefficients**2)]
    elif isinstance(form, StabilizerSum):
        parts = [_stabilizers(g, weight, random) for g, weight in zip(form.groups, form.weights)]
    elif isinstance(form, PureState) and bond_of(form.tensors()) > LARGEST_QUICK_BOND:
        # Such a state is taken for a random one, on which all Paulis weigh alike.
        letters = np.zeros((_DRAWN_SUPPORTS, form.num_qubits), np.uint8)
        letters[:, form.positions] = random.integers(4, size=(len(letters), len(form.positions)))
        parts = [_of_equal_weights(letters, 2.0 ** -len(form.positions))]
    else:
        parts = [_drawn_strings(as_pauli_mps(form), random)]
    letters, weights = map(np.concatenate, zip(*parts))
    kept = letters.any(axis=1) & (weights > 0)
    supports, inverse = distinct_rows((letters[kept] != 0).view(np.uint8))
    merged = _Supports(supports, np.bincount(inverse, weights[kept], len(supports)).astype(float))
    return _resampled(merged, _MOST_SUPPORTS, _FAVOUR_PER_QUBIT)


def _of_equal_weights(letters: Letters, total: float) -> _Supports:
    return _Supports(letters, np.full(len(letters), total / len(letters)))


def _stabilizers(group: StabilizerGroup, weight: float, random: np.random.Generator) -> _Supports:
    """Lists or draws the members of a group, each of which has the coefficient ±weight/2^k."""
    size = len(group.letters)
    if 2**size <= _MOST_SUPPORTS:
        chosen = supports_within(np.arange(size), size).astype(int)
    else:
        chosen = random.integers(2, size=(_DRAWN_SUPPORTS, size))
    return _of_equal_weights(group.products(chosen), weight**2 * 2.0**-size)


def _drawn_strings(operator: PauliMPS, random: np.random.Generator) -> _Supports:
    """Draws strings in proportion to β², letter by letter along a right-canonical chain."""
    tensors, norm = canonical(operator.tensors)
    letters = np.zeros((_DRAWN_SUPPORTS, len(tensors)), np.uint8)
    rows, states = np.arange(len(letters)), np.ones((len(letters), 1))
    for position, tensor in enumerate(tensors if norm else ()):
        options = states @ tensor  # Shape (letters, rows, bond).
        probabilities = np.square(np.abs(options)).sum(axis=2)
        thresholds = random.random(len(rows)) * probabilities.sum(axis=0)
        drawn = (probabilities.cumsum(axis=0) < thresholds).sum(0)
        letters[:, position] = drawn
        states = options[drawn, rows] / np.sqrt(probabilities[drawn, rows])[:, None]
    return _of_equal_weights(letters, norm**2)


def _thinned(supports: _Supports, form: Form) -> _Supports:
    if _structure.identity_share(form) is None:
        return _resampled(supports, _FEW_SUPPORTS_OF_SUM, _FAVOUR_PER_QUBIT)
    return _resampled(supports, _FEW_SUPPORTS, 1.0)


def _resampled(supports: _Supports, count: int, favour: float) -> _Supports:
    """Keeps at most `count` supports, evenly spaced in weight · favour^size, and reweights them."""
    if len(supports.weights) <= count:
        return supports
    sizes = supports.letters.sum(axis=1, dtype=int)
    order = np.argsort(sizes, kind="stable")
    shares = (supports.weights * favour ** (sizes - sizes.max()))[order]
    shares /= shares.sum()
    points = np.searchsorted(shares.cumsum(), (np.arange(count) + 0.5) / count)
    kept, times = np.unique(points, return_counts=True)
    weights = supports.weights[order[kept]] * times / count / shares[kept]
    return _Supports(supports.letters[order[kept]], weights)


def _subgroup_factor(form: Form, wiring: Wiring, weighted_t: float) -> float:
    """Returns 1 + Σ ⟨P⟩² t for a projector, and 1 for any other observable.

    Args:
        form: The observable.
        wiring: The ensemble.
        weighted_t: Σ β² t over the supports at hand. Draws miss the narrow Paulis that make
            the sum large, so it is the last resort.
    """
    if (size := _structure.projector_qubits(form)) is None:
        return 1.0
    is_listed = isinstance(form, DenseOperator) or 2**size <= _MOST_SUPPORTS
    if not wiring.is_global and not is_listed:
        if (group := _structure.stabilizer_group(form)) is not None:
            return 1 + _mean_measured(group, wiring)
        is_simple = isinstance(form, PureState) and bond_of(form.tensors()) <= LARGEST_QUICK_BOND
        if is_simple and is_chain(wiring) and wiring.depth <= _DEEPEST_CONTRACTION:
            with contextlib.suppress(TooLargeError):
                squares = BlockMPS.of_qubits(as_pauli_mps(form).tensors)
                total = weighted_sum(squares, 2, Spectrum(wiring).mps().tensors)
                return 1 + power_of_two(total.log2_upper() + 2 * size)
    return 2 + (power_of_two(math.log2(weighted_t) + 2 * size) if weighted_t else 0)


def _mean_measured(group: StabilizerGroup, wiring: Wiring) -> float:
    """Returns the mean number of stabilizers that some random circuits measure."""
    count, choices = _SUBGROUP_CIRCUITS, bricks_of(wiring.gate)
    random = np.random.default_rng(0)
    singles = random.integers(NUM_SINGLES, size=(count, wiring.num_qubits))
    # Drawn brick by brick, so that a deeper ensemble extends the same circuits.
    bricks = choices[random.integers(len(choices), size=(wiring.num_bricks, count))].T
    gates = Gates(wiring, singles, bricks, np.zeros(count, np.uint64), np.arange(count))
    no_labels = np.zeros((len(group.letters), 0), np.uint64)
    sizes = measured_products(*gates.conjugate(group.letters), no_labels).sizes
    return float(np.mean(2.0 ** np.minimum(sizes, 1000)))
