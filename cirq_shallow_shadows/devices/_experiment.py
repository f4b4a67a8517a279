"""Native circuits for a chip, and the way from their results back to a shadow."""

from __future__ import annotations

import functools
from collections.abc import Iterable, Sequence
from typing import IO, Any

import cirq
import numpy as np
import sympy

from cirq_shallow_shadows._base._archive import (
    Archive,
    Path,
    atomic_file,
    load_archive,
    write_archive,
)
from cirq_shallow_shadows._base._arrays import Array
from cirq_shallow_shadows._base._checks import check_type
from cirq_shallow_shadows._base._parallel import spans
from cirq_shallow_shadows._base._plain import from_plain, to_plain
from cirq_shallow_shadows.cliffords import _groups
from cirq_shallow_shadows.devices import _preparation
from cirq_shallow_shadows.devices._native import Native, recipes_for
from cirq_shallow_shadows.devices._placement import Placement, place, with_ancillas
from cirq_shallow_shadows.devices._processors import read_json
from cirq_shallow_shadows.devices._target import Target, chip_of
from cirq_shallow_shadows.ensembles import _storage
from cirq_shallow_shadows.ensembles._ensemble import Settings, gates_of, wiring_of
from cirq_shallow_shadows.ensembles._schedule import MomentWriter, Schedule, parts_of, schedule
from cirq_shallow_shadows.observables._preparation import check_preparation
from cirq_shallow_shadows.shadows._data import ShadowData
from cirq_shallow_shadows.shadows._last_layer import LastBricks, cheapest_last_bricks
from cirq_shallow_shadows.shadows._results import Outcomes, flattened, read_results
from cirq_shallow_shadows.shadows._shadow import Shadow, shadow_of

VERSION = 1
_KEY = "shadow"
_MOST_MOMENTS = 10_000


class Experiment:
    """A shadow experiment compiled for a chip. Get one from `compile_experiment`, or `load`.

    Run either `circuits()`, or `template` with `sweep`, and give the results to `decode`.
    """

    _settings: Settings
    _placement: dict[cirq.Qid, cirq.Qid]
    _prepared: _preparation.Prepared
    _native: Native
    _processor: str | None
    # The bricks to run in place of the last ones, and their relabellings: (circuits, last bricks).
    _reduced: LastBricks

    def __init__(self) -> None:
        raise TypeError("Use compile_experiment, or Experiment.load.")

    @classmethod
    def _of(cls, *parts: Any) -> Experiment:
        new = cls.__new__(cls)
        new._settings, new._placement, new._prepared, new._native, new._processor, new._reduced = (
            parts
        )
        return new

    @property
    def settings(self) -> Settings:
        """The drawn circuits."""
        return self._settings

    @property
    def placement(self) -> dict[cirq.Qid, cirq.Qid]:
        """The device qubit on which each of the user's qubits is when the preparation ends."""
        return dict(self._placement)

    def circuits(self) -> list[cirq.Circuit]:
        """Returns one native circuit for each setting, with the fewest two-qubit gates."""
        rows = np.arange(len(self._settings))
        return [circuit for span in spans(len(rows), 256) for circuit in self._circuits(rows[span])]

    @property
    def template(self) -> cirq.Circuit:
        """One circuit with symbols, which `sweep` turns into each setting in turn.

        It loads faster than separate circuits, but each brick has as many gates as the longest.
        """
        return self._template[0].unfreeze()

    @functools.cached_property
    def sweep(self) -> cirq.Zip:
        """The template's parameters, with one point for each setting."""
        return self._sweep(np.arange(len(self._settings)))

    def decode(self, results: Iterable[Any]) -> Shadow:
        """Returns the shadow, on the user's qubits.

        Args:
            results: One `cirq.Result` for each setting, in order: flat as `run_sweep` gives them,
                or nested as `run_batch` does.

        Raises:
            ValueError: For too few or too many results, a missing key or unequal repetitions.
        """
        listed = flattened(results)
        bits, records = self._read(np.arange(len(self._settings)), listed, None)
        form = "template" if listed[0].params else "circuits"
        return shadow_of(ShadowData(self._settings, bits, records, self._metadata(form)))

    def save(self, path: Path) -> None:
        """Writes one file with all that `decode` needs, and all that gives the circuits again."""
        with atomic_file(path) as file:
            self._write(file)

    @classmethod
    def load(cls, path: Path) -> Experiment:
        """Reads a file that `save` wrote.

        Raises:
            ValueError: If the file is truncated, corrupt, of another kind, or of a newer version.
        """
        with load_archive(path, "experiment", VERSION) as archive:
            return cls._from_archive(archive)

    def _metadata(self, form: str) -> dict[str, Any]:
        return {
            "processor": self._processor,
            "placement": self.placement,
            "form": form,
            "gateset": self._native.name,
        }

    @functools.cached_property
    def _qubits(self) -> list[cirq.Qid]:
        return [self._placement[qubit] for qubit in self._settings.ensemble.qubits]

    @functools.cached_property
    def _gates(self) -> dict[int, cirq.PhasedXZGate]:
        return {}

    def _gate_of(self, code: int) -> cirq.PhasedXZGate:
        if code not in self._gates:
            before, element, after = parts_of(code)
            own = len(self._native.matrices)
            first = (
                self._native.matrices[before]
                if before < own
                else self._prepared.trailing[before - own]
            )
            matrix = self._native.matrices[after] @ _groups.single_unitaries()[element] @ first
            self._gates[code] = _preparation.gate_of(matrix)
        return self._gates[code]

    def _schedule(self, rows: Array, *, template: bool) -> Schedule:
        ensemble, bricks = self._settings.ensemble, gates_of(self._settings).bricks[rows]
        bricks[:, wiring_of(ensemble).is_last] = self._reduced.bricks[rows]
        recipes = recipes_for(self._native, wiring_of(ensemble).gate, template=template)
        trailing = len(self._native.matrices) + np.arange(len(self._qubits))
        return schedule(
            wiring_of(ensemble), gates_of(self._settings).singles[rows], bricks, *recipes, trailing
        )

    def _whole(self, moments: Iterable[cirq.Moment]) -> cirq.Circuit:
        return cirq.Circuit.from_moments(
            *self._prepared.circuit.moments, *moments, self._measurement
        )

    @functools.cached_property
    def _measurement(self) -> cirq.Moment:
        return self._prepared.measurements.with_operation(cirq.measure(*self._qubits, key=_KEY))

    @functools.cached_property
    def _writer(self) -> MomentWriter:
        return MomentWriter(self._qubits, self._gate_of)

    def _circuits(self, rows: Array) -> list[cirq.Circuit]:
        plan = self._schedule(rows, template=False)
        return [self._whole(self._writer.moments(plan, i)) for i in range(len(rows))]

    @functools.cached_property
    def _template(self) -> tuple[cirq.FrozenCircuit, list[tuple[int, int]]]:
        """The template, and the step and position of each of its symbolic gates."""
        plan = self._schedule(np.zeros(1, int), template=True)
        pairs = [pairs[active[0]].tolist() for pairs, active in zip(plan.pairs, plan.active)]
        moments, slots = [], []
        for step, chosen in enumerate([*pairs, None]):
            positions = (
                range(len(self._qubits)) if chosen is None else sorted(np.ravel(chosen).tolist())
            )
            slots += [(step, position) for position in positions]
            operations = []
            for position in positions:
                x, z, a = (sympy.Symbol(f"{name}{step}_{position}") for name in "xza")
                gate = cirq.PhasedXZGate(x_exponent=x, z_exponent=z, axis_phase_exponent=a)
                operations.append(gate.on(self._qubits[position]))
            moments.append(cirq.Moment(operations))
            if chosen:
                gates = (plan.gate.on(self._qubits[a], self._qubits[b]) for a, b in chosen)
                moments.append(cirq.Moment(gates))
        return self._whole(moments).freeze(), slots

    def _sweep(self, rows: Array) -> cirq.Zip:
        codes, points = self._schedule(rows, template=True).singles, []
        for step, position in self._template[1]:
            distinct, inverse = np.unique(codes[:, step, position], return_inverse=True)
            gates = map(self._gate_of, distinct.tolist())
            # Lists of shared float objects take a quarter of the memory of fresh ones.
            table = np.array(
                [
                    list(map(float, (g.x_exponent, g.z_exponent, g.axis_phase_exponent)))
                    for g in gates
                ],
                object,
            )
            for name, column in zip("xza", table.T):
                points.append(cirq.Points(f"{name}{step}_{position}", column[inverse].tolist()))
        return cirq.Zip(*points)

    def _read(
        self, rows: Array, results: Sequence[cirq.Result], repetitions: int | None
    ) -> Outcomes:
        wanted = self._prepared.records
        keys = [key for instances in wanted.values() for instance in instances for key in instance]
        bits, parts = read_results(results, len(rows), _KEY, len(self._qubits), keys, repetitions)
        ensemble = self._settings.ensemble
        first, second = wiring_of(ensemble).pairs[wiring_of(ensemble).is_last].T
        masks, a, b = (
            self._reduced.relabelling[rows][:, None],
            bits[:, :, first],
            bits[:, :, second],
        )
        bits[:, :, first] = (a & masks) ^ (b & (masks >> 1))
        bits[:, :, second] = (a & (masks >> 2)) ^ (b & (masks >> 3))
        records = {
            name: np.block([[parts[key] for key in instance] for instance in instances])
            for name, instances in wanted.items()
        }
        return bits, records

    def _write(self, file: IO[bytes]) -> None:
        header, arrays = _storage.stored(self._settings)
        prepared = self._prepared
        header |= {
            "placement": to_plain(self._placement),
            "processor": self._processor,
            "gateset": self._native.name,
            "num_cores": len(self._native.cores),
            "records": prepared.records,
            "cirq": cirq.to_json(
                [prepared.circuit.unfreeze(), prepared.measurements, self._native.gate]
            ),
        }
        arrays |= {"trailing": prepared.trailing, "reduced": self._reduced.bricks}
        arrays |= {"relabelling": self._reduced.relabelling}
        arrays |= {f"core_{k}": core for k, core in enumerate(self._native.cores)}
        write_archive(file, "experiment", VERSION, header, arrays)

    @classmethod
    def _from_archive(cls, archive: Archive) -> Experiment:
        header, settings = archive.header, _storage.settings_from_archive(archive)
        circuit, measurements, gate = read_json(header["cirq"])
        trailing = archive.array("trailing", complex, (len(settings.ensemble.qubits), 2, 2))
        cores = (
            archive.array(f"core_{k}", complex, (None, 2, 2, 2)) for k in range(header["num_cores"])
        )
        shape = len(settings), int(wiring_of(settings.ensemble).is_last.sum())
        return cls._of(
            settings,
            from_plain(header["placement"]),
            _preparation.Prepared(circuit.freeze(), trailing, measurements, header["records"]),
            Native(header["gateset"], gate, tuple(cores)),
            header["processor"],
            LastBricks(
                archive.array("reduced", np.uint16, shape),
                archive.array("relabelling", np.uint8, shape),
            ),
        )

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Experiment):
            return NotImplemented
        return (
            (self._settings, self._metadata("")) == (other._settings, other._metadata(""))
            and self._prepared.records == other._prepared.records
            and self._circuits(np.zeros(1, int)) == other._circuits(np.zeros(1, int))
        )

    def __hash__(self) -> int:
        return hash(self._settings)

    def __repr__(self) -> str:
        chip = self._processor or "a device"
        return f"<Experiment on {chip}: {len(self._settings)} circuits ({self._settings.ensemble})>"


def compile_experiment(
    circuit: cirq.AbstractCircuit,
    settings: Settings,
    target: Target,
    *,
    placement: Placement | None = None,
) -> Experiment:
    """Places, routes and compiles an experiment, for users who submit the jobs themselves.

    Args:
        circuit: The preparation, on the user's qubits and any ancillas.
        settings: The drawn circuits.
        target: The chip.
        placement: Device qubits in the order of `ensemble.qubits`, or a mapping to them that may
            place ancillas too. By default an ensemble on coupled device qubits stays there, and
            any other goes to the cheapest qubits of its shape.

    Raises:
        ValueError: If the ensemble does not fit the chip, or the chip cannot run the preparation.

    Examples:
        >>> qubits = cirq.LineQubit.range(4)
        >>> settings = css.Brickwork(qubits, depth=2).sample(10, seed=1)
        >>> willow = css.Target.virtual("willow_pink")
        >>> experiment = css.compile_experiment(cirq.Circuit(cirq.H(qubits[0])), settings, willow)
        >>> results = willow.sampler(noisy=False).run_batch(experiment.circuits(), repetitions=5)
        >>> experiment.decode(results).bits.shape
        (10, 5, 4)
    """
    check_type("settings", settings, Settings)
    check_type("target", target, Target)
    ensemble = settings.ensemble
    if not len(settings):
        raise ValueError("The settings have no circuits to compile.")
    check_preparation(circuit, wiring_of(ensemble).positions)
    operations, records = _preparation.small_operations(circuit)
    placed = with_ancillas(place(ensemble, target, placement), operations, target.graph)
    prepared = _preparation.compiled(
        _preparation.routed(operations, placed, target.graph),
        records,
        [placed[qubit] for qubit in ensemble.qubits],
        chip_of(target).native,
    )
    last = gates_of(settings).bricks[:, wiring_of(ensemble).is_last]
    reduced = LastBricks(*(table[last] for table in cheapest_last_bricks()))
    experiment = Experiment._of(
        settings, placed, prepared, chip_of(target).native, chip_of(target).source.name, reduced
    )
    try:
        target.device.validate_circuit(experiment._circuits(np.zeros(1, int))[0])
    except ValueError as error:
        raise ValueError(f"The device cannot run the compiled preparation: {error}") from error
    steps = experiment._schedule(np.zeros(1, int), template=True).singles.shape[1]
    if (moments := len(prepared.circuit) + 2 * steps) > _MOST_MOMENTS:
        raise ValueError(
            f"The circuits need up to {moments} moments, past the limit of {_MOST_MOMENTS}."
        )
    return experiment
