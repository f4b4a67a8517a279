"""Native circuits for a chip, and the way from their results back to the user's outcomes."""

import dataclasses
import functools
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import cirq
import numpy as np

from cirq_shallow_shadows._base._arrays import Bits, Integers
from cirq_shallow_shadows._base._parallel import spans
from cirq_shallow_shadows._base._warnings import warn
from cirq_shallow_shadows.channel._sites import couplers_of
from cirq_shallow_shadows.cliffords import _groups
from cirq_shallow_shadows.devices._chip import Chip
from cirq_shallow_shadows.devices._compiling import Prepared, compiled
from cirq_shallow_shadows.devices._joint_placement import with_ancillas
from cirq_shallow_shadows.devices._native import Native, one_qubit_gate, recipes_for
from cirq_shallow_shadows.devices._placement import Placement, Places, placement_on
from cirq_shallow_shadows.devices._preparation import (
    is_coupled,
    small_circuit,
    stretches_of,
    tags_of,
    without_tags,
)
from cirq_shallow_shadows.devices._resources import (
    Resources,
    check_moments,
    count_two_qubit_gates,
    needs_coupler,
)
from cirq_shallow_shadows.devices._routing import routed
from cirq_shallow_shadows.devices._serializer import is_sendable
from cirq_shallow_shadows.ensembles._ensemble import Settings, gates_of, wiring_of
from cirq_shallow_shadows.ensembles._schedule import MomentWriter, Schedule, parts_of, schedule
from cirq_shallow_shadows.ensembles._wiring import Wiring
from cirq_shallow_shadows.shadows._last_layer import LastBricks, cheapest_last_bricks, relabel
from cirq_shallow_shadows.shadows._results import Outcomes, read_results

_KEY = "shadow"
# A schedule takes some 30 bytes for each gate while it is made.
_GATES_SCHEDULED_AT_ONCE = 2**18


class Timing(NamedTuple):
    """The nanoseconds of the preparation, of a moment of one-qubit gates, and of one of bricks'."""

    preparation: float
    one_qubit: float
    two_qubit: float


@dataclasses.dataclass(frozen=True, eq=False)
class CompiledProgram:
    """The `Program` of an experiment on a chip. It is the core of an `Experiment`.

    Attributes:
        settings: The circuits U.
        placement: The device qubit on which each of the user's qubits is when the preparation ends.
        prepared: The native preparation.
        native: The two-qubit gate.
        last: What runs in place of the last bricks, each of shape (circuits, last bricks).
        origin: The chip's "processor", and its "configuration" and "snapshot" if it is live.
        timing: None if the device gives no durations, or the file that held this did not.
        rates: The chip's published errors, as `published_rates` lists them.
    """

    settings: Settings
    placement: Places
    prepared: Prepared
    native: Native
    last: LastBricks
    origin: dict[str, str | None]
    timing: Timing | None
    rates: dict[str, list[float]]

    @property
    def key(self) -> str:
        return _KEY

    @functools.cached_property
    def qubits(self) -> list[cirq.Qid]:
        """The device qubit of each position."""
        return [self.placement[qubit] for qubit in self.settings.ensemble.qubits]

    @functools.cached_property
    def most_operations(self) -> int:
        plan = self.schedule(np.zeros(1, int), template=True)
        bricks = 3 * sum(int(active.sum()) for active in plan.active)  # A gate, and two before it.
        return sum(map(len, self.whole([]))) + bricks + len(self.qubits)

    def circuits(self, rows: Integers) -> list[cirq.Circuit]:
        plan = self.schedule(rows, template=False)
        return [self.whole(self._writer.moments(plan, i)) for i in range(len(rows))]

    def read(
        self, rows: Integers, results: Sequence[cirq.Result], repetitions: int | None
    ) -> Outcomes:
        wanted = self.prepared.records
        keys = [key for instances in wanted.values() for instance in instances for key in instance]
        bits, parts = read_results(results, len(rows), _KEY, len(self.qubits), keys, repetitions)
        self.relabel(bits, rows)
        records = {
            name: np.block([[parts[key] for key in instance] for instance in instances])
            for name, instances in wanted.items()
        }
        return Outcomes(bits, records)

    def relabel(self, bits: Bits, rows: Integers) -> None:
        """Turns the bits that the chip measured into those of the drawn circuits, in place."""
        wiring = wiring_of(self.settings.ensemble)
        relabel(bits, wiring.pairs[wiring.is_last], self.last.relabelling[rows])

    def schedule(self, rows: Integers, *, template: bool) -> Schedule:
        """Lays out some settings in the native gate. `gate_of` reads the codes of its singles."""
        wiring, gates = wiring_of(self.settings.ensemble), gates_of(self.settings)
        bricks = gates.bricks[rows]
        bricks[:, wiring.is_last] = self.last.bricks[rows]
        recipes = recipes_for(self.native, wiring.gate, template=template)
        # The preparation's trailing matrices are numbered after those of the native gate.
        trailing = len(self.native.matrices) + np.arange(len(self.qubits))
        return schedule(wiring, gates.singles[rows], bricks, *recipes, trailing)

    def gate_of(self, code: int) -> cirq.PhasedXZGate:
        """Returns the one gate that is a schedule's matrix, Clifford and matrix."""
        if code not in self._gates:
            before, element, after = parts_of(code)
            matrices, own = self.native.matrices, len(self.native.matrices)
            first = matrices[before] if before < own else self.prepared.trailing[before - own]
            matrix = matrices[after] @ _groups.single_unitaries()[element] @ first
            self._gates[code] = one_qubit_gate(matrix)
        return self._gates[code]

    def whole(self, moments: Iterable[cirq.Moment]) -> cirq.Circuit:
        """Puts the preparation before some moments, and the measurement after them."""
        return cirq.Circuit.from_moments(*self.prepared.circuit, *moments, self._measurement)

    def metadata(self, form: str) -> dict[str, Any]:
        """Returns the notes that a shadow keeps of how it was compiled."""
        notes = {
            "processor": self.origin["processor"],
            "placement": dict(self.placement),
            "form": form,
            "gateset": self.native.name,
            **self.resources(form)._asdict(),
        }
        if self.settings.is_designed or self.native.cores:
            notes["gates_per_brick"] = self.native.gates_per_brick
        return notes | ({"error_rates": self.rates} if self.rates else {})

    def on_zeros(self, settings: Settings) -> "CompiledProgram":
        """Returns the program that runs other settings in the same way, with no preparation."""
        identities = np.tile(np.eye(2, dtype=complex), (len(self.qubits), 1, 1))
        empty = Prepared(cirq.FrozenCircuit(), identities, cirq.Moment(), {})
        return dataclasses.replace(self, settings=settings, prepared=empty, last=_last_of(settings))

    def resources(self, form: str) -> Resources:
        """Counts over all settings, from their schedules and without making their circuits."""
        gates, one_qubit, two_qubit = self._counts(form == "template")
        duration = None
        if self.timing is not None:
            times = one_qubit * self.timing.one_qubit + two_qubit * self.timing.two_qubit
            duration = self.timing.preparation + float(times.max())
        return Resources(
            count_two_qubit_gates(self.prepared.circuit.moments) + float(gates.mean()),
            len(self.prepared.circuit) + int((one_qubit + two_qubit).max()) + 1,
            duration,
        )

    def missing_from(self, chip: Chip, others: list[list[int]]) -> str | None:
        """Names a qubit or coupler that the circuits use and the chip does not offer, if any.

        `others` are further pairs of positions that must be coupled.
        """
        wiring, operations = wiring_of(self.settings.ensemble), self.whole([]).all_operations()
        pairs = [(self.qubits[a], self.qubits[b]) for a, b in wiring.pairs.tolist() + others]
        pairs += [(op.qubits[0], op.qubits[1]) for op in operations if needs_coupler(op)]
        if gone := [qubit for qubit in self.whole([]).all_qubits() if qubit not in chip.graph]:
            return f"qubit {min(gone)!r}"
        return next((f"coupler {pair!r}" for pair in pairs if not chip.graph.has_edge(*pair)), None)

    def _counts(self, template: bool) -> Integers:
        """Returns U's two-qubit gates, one-qubit moments and two-qubit moments: (3, circuits)."""
        if template not in self._counted:
            wiring = wiring_of(self.settings.ensemble)
            rows = np.arange(1 if template else len(self.settings))  # A template's are all alike.
            counts = np.zeros((3, len(rows)), int)
            counts[1] = 1  # The moment before the measurement is always there.
            size = _GATES_SCHEDULED_AT_ONCE / (wiring.num_qubits + wiring.num_bricks)
            for span in spans(len(rows), size):
                plan = self.schedule(rows[span], template=template)
                for step, active in enumerate(plan.active):
                    counts[0, span] += active.sum(axis=1)
                    counts[1, span] += template or plan.singles[:, step].any(axis=1)
                    counts[2, span] += active.any(axis=1)
            self._counted[template] = counts
        return self._counted[template]

    @functools.cached_property
    def _counted(self) -> dict[bool, Integers]:
        return {}

    @functools.cached_property
    def _gates(self) -> dict[int, cirq.PhasedXZGate]:
        return {}

    @functools.cached_property
    def _measurement(self) -> cirq.Moment:
        return self.prepared.measurements.with_operation(cirq.measure(*self.qubits, key=_KEY))

    @functools.cached_property
    def _writer(self) -> MomentWriter:
        return MomentWriter(self.qubits, self.gate_of)


def compile_program(
    circuit: cirq.AbstractCircuit, settings: Settings, chip: Chip, placement: Placement | None
) -> CompiledProgram:
    """Places, routes and compiles a preparation that has passed `check_preparation`.

    Raises:
        ValueError: If the ensemble does not fit the chip, or the chip cannot run the preparation.
    """
    ensemble, (moments, records) = settings.ensemble, small_circuit(circuit, chip)
    placed = with_ancillas(placement_on(chip, ensemble, placement), moments, chip)
    moments = [moment.transform_qubits(placed) for moment in moments]
    qubits = [placed[qubit] for qubit in ensemble.qubits]
    prepared = compiled(routed(moments, placed.values(), chip), records, qubits, chip)
    if not all(is_coupled(operation, chip) for moment in moments for operation in moment):
        _warn_of_routing(compiled(stretches_of(moments, chip), records, qubits, chip), prepared)
    prepared = _with_sendable_tags(prepared, chip)
    program = CompiledProgram(
        settings, placed, prepared, chip.native, _last_of(settings), chip.source.origin,
        timing_of(prepared, chip), published_rates(chip, wiring_of(ensemble), qubits),
    )  # fmt: skip
    try:
        chip.check_runs(program.circuits(np.zeros(1, int))[0])
    except ValueError as error:
        raise ValueError(f"The device cannot run the compiled preparation: {error}") from error
    check_moments(program.resources("template").depth)
    return program


def _last_of(settings: Settings) -> LastBricks:
    bricks = gates_of(settings).bricks[:, wiring_of(settings.ensemble).is_last]
    return LastBricks(*(table[bricks] for table in cheapest_last_bricks()))


def published_rates(chip: Chip, wiring: Wiring, qubits: list[cirq.Qid]) -> dict[str, list[float]]:
    """Lists the errors by position and by `couplers_of`, for a calibration to start from."""
    pairs = (frozenset((qubits[a], qubits[b])) for a, b in couplers_of(wiring)[0].tolist())
    rates = {
        "one_qubit": [chip.rates.one_qubit[qubit] for qubit in qubits],
        "two_qubit": [chip.rates.two_qubit[pair] for pair in pairs],
        "readout": [chip.rates.readout[qubit] for qubit in qubits],
    }
    return {kind: errors for kind, errors in rates.items() if any(errors)}


def timing_of(prepared: Prepared, chip: Chip) -> Timing | None:
    if not chip.clock.is_known:
        return None
    a, b = cirq.LineQubit.range(2)
    return Timing(
        chip.clock.of_moments(prepared.circuit.moments),
        chip.clock.of_operation(_groups.single_gates()[_groups.IDENTITY].on(a)),
        chip.clock.of_operation(chip.native.gate.on(a, b)),
    )


def _with_sendable_tags(prepared: Prepared, chip: Chip) -> Prepared:
    """Drops the tags that would fail every job. They have kept their gates from merging by now."""
    moments = [*prepared.circuit, prepared.measurements]
    probe = cirq.X(cirq.q(0))
    refused = {t for t in tags_of(moments) if not is_sendable(chip.device, probe.with_tags(t))}
    if not refused:
        return prepared
    warn(
        f"Quantum Engine cannot take the preparation's tag {min(map(repr, refused))}, so its gates "
        "run without it. A string would be kept.",
        UserWarning,
    )
    *moments, measurements = without_tags(moments, refused)
    circuit = cirq.FrozenCircuit.from_moments(*moments)
    return dataclasses.replace(prepared, circuit=circuit, measurements=measurements)


def _warn_of_routing(unrouted: Prepared, prepared: Prepared) -> None:
    before, after = (count_two_qubit_gates(each.circuit.moments) for each in (unrouted, prepared))
    if after > before:
        warn(
            f"Routing took the preparation from {before} to {after} two-qubit gates, since some of "
            "its gates are on qubits that are not coupled. placement=target.place(ensemble, "
            "circuit) looks for a better place; give any separate calibration the same one.",
            UserWarning,
        )
