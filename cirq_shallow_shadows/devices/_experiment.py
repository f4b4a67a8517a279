"""An experiment compiled for a chip, for users who submit the jobs themselves."""

from __future__ import annotations

import functools
from collections.abc import Iterable
from typing import Any, Literal

import cirq
import numpy as np

from cirq_shallow_shadows._base._archive import Path, atomic_file, load_archive
from cirq_shallow_shadows._base._checks import check_type
from cirq_shallow_shadows._base._facade import Facade, core_of, wrap
from cirq_shallow_shadows._base._limits import check_allocation
from cirq_shallow_shadows._base._parallel import spans
from cirq_shallow_shadows.devices._compiled import CompiledProgram, compile_program
from cirq_shallow_shadows.devices._experiment_file import (
    NEWEST_VERSION,
    read_program,
    write_program,
)
from cirq_shallow_shadows.devices._placement import Placement
from cirq_shallow_shadows.devices._resources import is_too_long, warn_of_googles_limits
from cirq_shallow_shadows.devices._target import Target, chip_of
from cirq_shallow_shadows.devices._template import Template
from cirq_shallow_shadows.ensembles._ensemble import Settings, wiring_of
from cirq_shallow_shadows.observables._preparation import check_preparation
from cirq_shallow_shadows.shadows._contradictions import warn_of_contradictions
from cirq_shallow_shadows.shadows._data import ShadowData
from cirq_shallow_shadows.shadows._order import in_random_order
from cirq_shallow_shadows.shadows._outcomes import BitOrder, Expected, as_items, read_outcomes
from cirq_shallow_shadows.shadows._results import (
    Outcomes,
    check_count,
    job_ids,
    ran_live,
    results_in,
)
from cirq_shallow_shadows.shadows._shadow import Shadow, shadow_of

# Keeps the arrays of their schedule small beside the circuits themselves.
_CIRCUITS_MADE_AT_ONCE = 256
# Circuits and sweeps share their operations and numbers, and so hold at least a pointer to each.
_BYTES_PER_POINTER = 8
_WAY_OUT = "Use collect, which makes them job by job, or compile slices of the settings."


class Experiment(Facade[CompiledProgram]):
    """A shadow experiment compiled for a chip. Get one from `compile_experiment`, or `load`.

    Run either `circuits()`, or `template` with `sweep`, and give the results to `decode`.
    """

    def __init__(self) -> None:
        raise TypeError("Use compile_experiment, or Experiment.load.")

    @property
    def settings(self) -> Settings:
        """The drawn circuits."""
        return self._core.settings

    @property
    def placement(self) -> dict[cirq.Qid, cirq.Qid]:
        """The device qubit on which each of the user's qubits is when the preparation ends."""
        return dict(self._core.placement)

    def resources(self, form: Literal["circuits", "template"] = "circuits") -> dict[str, Any]:
        """Returns what will run, the preparation and its routing included.

        Returns:
            The entries that a shadow's metadata has too. "two_qubit_gates" is the mean for a
            circuit. "depth" is the most moments of a circuit. "duration_ns" is the longest time
            before the last measurement, or None if the device gives no durations.

        Examples:
            >>> a, b = cirq.LineQubit.range(2)
            >>> settings = css.Brickwork([a, b], depth=0).sample(10)
            >>> willow = css.Target.virtual("willow_pink")
            >>> css.compile_experiment(cirq.Circuit(cirq.CZ(a, b)), settings, willow).resources()
            {'two_qubit_gates': 1.0, 'depth': 3, 'duration_ns': 67.0}
        """
        if form not in ("circuits", "template"):
            raise ValueError(f'form must be "circuits" or "template", got {form!r}.')
        return self._core.resources(form)._asdict()

    def circuits(self) -> list[cirq.Circuit]:
        """Returns one native circuit for each setting, with the fewest two-qubit gates."""
        rows = np.arange(len(self.settings))
        size = _BYTES_PER_POINTER * self._core.most_operations * len(rows)
        check_allocation(size, f"{len(rows)} circuits", _WAY_OUT)
        parts = spans(len(rows), _CIRCUITS_MADE_AT_ONCE)
        return [circuit for span in parts for circuit in self._core.circuits(rows[span])]

    @functools.cached_property
    def _template(self) -> Template:
        return Template(self._core)

    @property
    def template(self) -> cirq.Circuit:
        """One circuit with symbols, which `sweep` turns into each setting in turn.

        It loads faster than separate circuits, but each brick has as many gates as the longest.
        """
        return self._template.circuit.unfreeze()

    @functools.cached_property
    def sweep(self) -> cirq.Zip:
        """The template's parameters, with one point for each setting."""
        count = len(self.settings)
        size = 2 * _BYTES_PER_POINTER * len(self._template.names) * count  # As arrays and as lists.
        check_allocation(size, f"A sweep of {count} points", _WAY_OUT)
        return self._template.sweep(np.arange(count))

    def decode(self, results: Iterable[Any], *, bit_order: BitOrder | None = None) -> Shadow:
        """Returns the shadow, on the user's qubits.

        Args:
            results: One `cirq.Result` for each setting: flat as `run_sweep` gives them, or nested
                as `run_batch` does. Those of the template may come in any order, since they carry
                their parameters. Those of `circuits()` carry nothing, and must be in order. So must
                histograms or arrays of the circuits' last measurement, which give no records.
            bit_order: For histograms and integers: "big" if the first qubit of that measurement is
                the leftmost or most significant bit, as in Cirq, and "little" if it is rightmost.

        Raises:
            ValueError: For too few or too many results, a missing key, unequal repetitions, or
                parameters that are not those of this experiment's sweep.

        Warns:
            UnreliableEstimateWarning: If the circuits contradict each other, as they do if the
                results are out of order.
        """
        program, rows, form = self._core, np.arange(len(self.settings)), "circuits"
        given = [results] if isinstance(results, cirq.Result) else results
        items = as_items("results", given, self.settings)
        if (listed := results_in(items)) is None:
            expected = Expected(len(rows), self.settings.ensemble.qubits, None)
            outcomes = Outcomes(read_outcomes("results", items, expected, bit_order), {})
            program.relabel(outcomes.bits, rows)
        else:
            check_count(listed, len(rows))
            if any(result.params for result in listed) and self._template.is_source_of(listed):
                form, listed = "template", self._in_order_of_sweep(listed)
            outcomes = in_random_order(program.read(rows, listed, None))
        metadata = program.metadata(form)
        if jobs := job_ids(listed or []):
            metadata["jobs"] = jobs
        if ran_live(jobs):  # Results without Engine's ids may be those of a rehearsal.
            metadata |= program.origin | {"simulated": False}
        data = ShadowData(self.settings, *outcomes, metadata)
        warn_of_contradictions(data)
        return shadow_of(data)

    def _in_order_of_sweep(self, results: list[cirq.Result]) -> list[cirq.Result]:
        matched = self._template.match(np.arange(count := len(results)), results)
        if len(matched) < count:
            raise ValueError(
                f"{count - len(matched)} of the {count} points of this experiment's "
                "sweep have no result with their parameters. The results are of another "
                "experiment, or some are repeated. Decode with the Experiment that made them."
            )
        return list(matched.values())

    def save(self, path: Path) -> None:
        """Writes one file with all that `decode` needs, and all that gives the circuits again."""
        with atomic_file(path) as file:
            write_program(file, self._core)

    @classmethod
    def load(cls, path: Path) -> Experiment:
        """Reads a file that `save` wrote.

        Raises:
            ValueError: If the file is truncated, corrupt, of another kind, or of a newer version.
        """
        with load_archive(path, "experiment", NEWEST_VERSION) as archive:
            return wrap(cls, read_program(archive))

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Experiment):
            return NotImplemented
        ours, theirs, first = self._core, core_of(other), np.zeros(1, int)
        return (
            (ours.settings, ours.placement) == (theirs.settings, theirs.placement)
            and (ours.origin, ours.native.name) == (theirs.origin, theirs.native.name)
            and ours.prepared.records == theirs.prepared.records
            and ours.circuits(first) == theirs.circuits(first)
        )

    def __hash__(self) -> int:
        return hash(self.settings)

    def __repr__(self) -> str:
        chip = self._core.origin["processor"] or "a device"
        return f"<Experiment on {chip}: {len(self.settings)} circuits ({self.settings.ensemble})>"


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
            any other goes to the cheapest qubits of its shape. See also `Target.place`.

    Raises:
        ValueError: If the ensemble does not fit the chip, or the chip cannot run the preparation.

    Warns:
        UserWarning: If routing adds gates, or a circuit passes a limit that Google documents.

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
    chip = chip_of(target)
    program = compile_program(circuit, settings, chip, placement)
    if chip.source.is_googles:
        resources = program.resources("template")  # The longer form, and the quicker to count.
        if is_too_long(resources):
            resources = program.resources(chip.form("auto", is_designed=settings.is_designed))
        warn_of_googles_limits([program.whole([])], resources)
    return wrap(Experiment, program)
