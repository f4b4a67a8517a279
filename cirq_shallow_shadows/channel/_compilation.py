"""How a circuit's bricks became the gates that ran, as a shadow's metadata states it."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import cirq
import numpy as np

from cirq_shallow_shadows._base._arrays import Integers
from cirq_shallow_shadows.cliffords import _groups
from cirq_shallow_shadows.cliffords._groups import Recipes
from cirq_shallow_shadows.ensembles._wiring import Wiring
from cirq_shallow_shadows.shadows._last_layer import cheapest_last_bricks

_IN_CZS = 0, 1, 2, 3
# For files that name their gateset, and not its counts.
_GATES_PER_BRICK = {"SycamoreTargetGateset": (0, 2, 3, 3), "SqrtIswapTargetGateset": (0, 2, 2, 3)}


@dataclasses.dataclass(frozen=True)
class Compilation:
    """How bricks became gates.

    Attributes:
        gates_per_brick: The uses of the native two-qubit gate in a brick that is, up to one-qubit
            Cliffords, nothing, a CZ, an iSWAP and a SWAP.
        is_on_chip: Whether the circuits were compiled for a target. Each last brick then gave way
            to the cheapest that measures the same, and the bits were relabelled afterwards.
        is_template: Whether all bricks in one place had the same two-qubit gates.
    """

    gates_per_brick: tuple[int, ...]
    is_on_chip: bool = False
    is_template: bool = False

    @staticmethod
    def plain(gate: cirq.Gate | None) -> "Compilation":
        """Returns that of `settings.circuit`, and of a simulation."""
        return Compilation(_IN_CZS if gate is None else (1, 1, 1, 1))

    @staticmethod
    def of_run(run: Mapping[str, Any], gate: cirq.Gate | None) -> "Compilation":
        """Reads the metadata of one run."""
        if (gateset := run.get("gateset")) is None:
            return Compilation.plain(gate)
        counts = run.get("gates_per_brick", _GATES_PER_BRICK.get(str(gateset), _IN_CZS))
        return Compilation(tuple(counts), True, run.get("form") == "template")

    def as_run(self, wiring: Wiring, bricks: Integers) -> Integers:
        """Returns the bricks that run in place of some, shape (rows, bricks)."""
        if not self.is_on_chip:
            return bricks
        return np.where(wiring.is_last, cheapest_last_bricks().bricks[bricks], bricks)

    def recipes(self, gate: cirq.Gate | None, *, is_last: bool) -> tuple[Recipes, Integers]:
        """Returns how the bricks of one kind of place were built.

        Returns:
            Their recipes in a Clifford gate, and how often each of the 11,520 uses the native one.
        """
        shortest = _groups.shortest_recipes()
        if self.is_template and (is_last or gate is None):
            recipes = _groups.one_cz_recipes() if is_last else _groups.three_cz_recipes()
            return recipes, self.gates_per_brick[1] * recipes.counts
        uses = np.array(self.gates_per_brick, np.uint8)[shortest.counts]
        return shortest if self.is_on_chip else _groups.recipes_of(gate), uses


def ran_as_gates(run: Mapping[str, Any]) -> bool:
    """Says whether a run's metadata states that a sampler ran the library's own gates.

    `collect` notes its times, and `Experiment.decode` the form and the gateset. Otherwise the
    bricks were simulated whole, or compiled elsewhere in a way that is not known.
    """
    return {"started", "finished"} <= run.keys() or bool(run.get("form") and run.get("gateset"))
