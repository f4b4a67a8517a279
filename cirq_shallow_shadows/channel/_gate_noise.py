"""The noise that a designed circuit meets, gate by gate.

A `PauliNoise` or a calibration gives each brick the damping of a random one, which has 1.5 CZs
on average. A designed brick may have any number from 0 to 3. So the damping is split into one for
each use of the two-qubit gate, and a term is damped by the uses on its own path.
"""

import dataclasses
from typing import Any, NamedTuple

import cirq
import numpy as np

from cirq_shallow_shadows._base._arrays import Floats, Integers
from cirq_shallow_shadows.channel._noise import ERASING_BRICK_ERROR
from cirq_shallow_shadows.cliffords import _groups
from cirq_shallow_shadows.cliffords._paulis import Letters
from cirq_shallow_shadows.ensembles._ensemble import Settings, gates_of
from cirq_shallow_shadows.ensembles._gates import Gates
from cirq_shallow_shadows.ensembles._paths import paths_of
from cirq_shallow_shadows.ensembles._wiring import Wiring
from cirq_shallow_shadows.shadows._last_layer import cheapest_last_bricks
from cirq_shallow_shadows.walks._walk import Damping

# Logarithms of one gate's damping, from erasure to a fitted value above 1, dense near 0.
_LOGARITHMS = np.sinh(np.linspace(-9, 7, 1601)) / 400
# Nothing is left of a term long before this, and fourth powers of 1/d stay within floats.
_LOWEST_LOGARITHM = -100.0


@dataclasses.dataclass(frozen=True)
class Compilation:
    """How bricks became gates.

    Attributes:
        gates_per_brick: The uses of the two-qubit gate in a brick that is, up to one-qubit
            Cliffords, nothing, a CZ, an iSWAP and a SWAP.
        is_reduced: Whether each last brick gave way to the cheapest that measures the same.
    """

    gates_per_brick: tuple[int, ...]
    is_reduced: bool

    @staticmethod
    def plain(gate: cirq.Gate | None) -> "Compilation":
        """Returns that of `settings.circuit`, and of a simulation."""
        return Compilation((0, 1, 2, 3) if gate is None else (1, 1, 1, 1), is_reduced=False)

    @staticmethod
    def of_run(metadata: dict[str, Any], gate: cirq.Gate | None) -> "Compilation":
        if metadata.get("gateset") is None:
            return Compilation.plain(gate)
        # In a template all bricks in one place have the same gates, which count as one.
        is_template = metadata.get("form") == "template"
        counts = (1, 1, 1, 1) if is_template else metadata.get("gates_per_brick", (0, 1, 2, 3))
        return Compilation(tuple(counts), is_reduced=True)

    @property
    def gate_counts(self) -> Integers:
        """The uses in each of the 11,520 bricks."""
        return np.asarray(
            np.array(self.gates_per_brick, np.uint8)[_groups.shortest_recipes().counts]
        )

    def as_run(self, wiring: Wiring, bricks: Integers) -> Integers:
        """Returns the bricks that run in place of some, shape (rows, bricks)."""
        return (
            np.where(wiring.is_last, cheapest_last_bricks().bricks[bricks], bricks)
            if self.is_reduced
            else bricks
        )

    def uses(self, wiring: Wiring, bricks: Integers) -> Integers:
        """Returns how often each of some bricks (rows, bricks) uses the two-qubit gate."""
        return np.asarray(self.gate_counts[self.as_run(wiring, bricks)])


class GateNoise(NamedTuple):
    """Logarithms of dampings. Row 0 holds the values, and a calibration's replicates follow.

    Attributes:
        compilation: What a use of the gate is.
        per_gate: For one use in the place of each brick, shape (versions, bricks).
        per_readout: Shape (versions, qubits).
    """

    compilation: Compilation
    per_gate: Floats
    per_readout: Floats

    def along_paths(self, gates: Gates, circuits: Integers, letters: Letters) -> Floats:
        """Returns the logarithm of each string's damping in its circuit, shape (rows, versions)."""
        bricks = self.compilation.as_run(gates.wiring, gates.bricks)
        paths = paths_of(dataclasses.replace(gates, bricks=bricks), circuits, letters)
        uses = self.compilation.gate_counts[bricks][circuits] * (paths.supports != 0)
        logarithms = uses @ self.per_gate.T + (paths.images != 0) @ self.per_readout.T
        return np.asarray(np.maximum(logarithms, _LOWEST_LOGARITHM))


def gate_noise(wiring: Wiring, compilation: Compilation, damping: Damping) -> GateNoise:
    """Splits the mean dampings of random bricks among their gates."""
    return split_among_gates(wiring, compilation, np.log([damping.bricks + damping.readout]))


def split_among_gates(wiring: Wiring, compilation: Compilation, logarithms: Floats) -> GateNoise:
    """Does as `gate_noise`, for logarithms of the shape (versions, bricks + qubits)."""
    per_brick, per_readout = np.split(logarithms, [wiring.num_bricks], axis=1)
    drawn = _groups.bricks_of(wiring.gate)
    ordinary = compilation.gate_counts[drawn]
    if compilation.is_reduced:
        # `Target.noise` gives each pair the mean over all of its bricks, last ones included.
        last = compilation.gate_counts[cheapest_last_bricks().bricks[drawn]]
        uses = np.where(wiring.is_last, last.mean(), ordinary.mean())
        _, pairs = np.unique(np.sort(wiring.pairs), axis=0, return_inverse=True)
        means = np.bincount(pairs.ravel(), uses) / np.bincount(pairs.ravel())
        return GateNoise(compilation, per_brick / means[pairs.ravel()], per_readout)
    if ordinary.min() == ordinary.max():
        return GateNoise(compilation, per_brick / ordinary[0], per_readout)
    # Inverts x ↦ log E[exp(x · uses)], over the random bricks.
    shares = np.bincount(ordinary) / len(ordinary)
    means = np.log(np.exp(np.outer(_LOGARITHMS, np.arange(len(shares)))) @ shares)
    per_gate = np.interp(per_brick, means, _LOGARITHMS) * (per_brick != 0)
    return GateNoise(compilation, per_gate, per_readout)


def brick_errors(settings: Settings, rates: Floats) -> Floats:
    """Turns the error rates (bricks,) of random bricks into those of designed ones.

    Returns:
        The probability of an error after each brick of each circuit, shape (circuits, bricks).
    """
    gates = gates_of(settings)
    wiring, compilation = gates.wiring, Compilation.plain(gates.wiring.gate)
    noise = split_among_gates(wiring, compilation, np.log1p(-rates / ERASING_BRICK_ERROR)[None])
    logarithms = noise.per_gate[0] * compilation.uses(wiring, gates.bricks)
    return np.asarray(-ERASING_BRICK_ERROR * np.expm1(logarithms))
