"""The checked arguments of a collection."""

import dataclasses
from collections.abc import Callable
from typing import TypeAlias

import cirq

from cirq_shallow_shadows._base._checks import as_flag, as_integer, brief, check_type
from cirq_shallow_shadows._base._seeds import Seed
from cirq_shallow_shadows.devices._chip import Chip
from cirq_shallow_shadows.devices._placement import Placement, Places, placement_on
from cirq_shallow_shadows.devices._target import Target, chip_of
from cirq_shallow_shadows.ensembles._ensemble import Ensemble, Settings
from cirq_shallow_shadows.ensembles._requests import ensemble_to_run
from cirq_shallow_shadows.shadows._partial_results import check_size

Transformer: TypeAlias = Callable[[cirq.Circuit], cirq.AbstractCircuit]

# Quantum Engine's limit on all the repetitions of one job.
MOST_SHOTS_PER_JOB = 5_000_000
HOW_TO_JOIN = (
    "and join the two with Shadow.concatenate. With calibrate=True, estimate from each and combine "
    "the estimates."
)
HOW_TO_MOVE_ON = (
    "Shadow.load keeps what a checkpoint has collected. To go on elsewhere on the chip, use a new "
    f"checkpoint and another seed, {HOW_TO_JOIN}"
)


@dataclasses.dataclass(frozen=True)
class Request:
    """The arguments of `collect`, but for the circuit and the checkpoint. See `checked_request`.

    Attributes:
        settings: The circuits if they were given, and None if they are to be drawn.
        chip: The core of the target, if there is one.
        placement: The one that was given, if any.
        form: "circuits" or "template".
    """

    sampler: cirq.Sampler
    ensemble: Ensemble
    settings: Settings | None
    num_circuits: int
    repetitions: int
    seed: Seed
    chip: Chip | None
    placement: Places | None
    form: str
    transformer: Transformer | None
    progress: bool | None
    calibrate: bool


def checked_request(
    sampler: cirq.Sampler,
    circuits: Ensemble | Settings,
    *,
    num_circuits: int | None,
    repetitions: int,
    seed: Seed,
    target: Target | None,
    placement: Placement | None,
    form: str,
    transformer: Transformer | None,
    progress: bool | None,
    calibrate: bool,
    has_checkpoint: bool = False,
) -> Request:
    """Raises for all that can be told without the preparation, and draws nothing."""
    check_type("sampler", sampler, cirq.Sampler)
    calibrate = as_flag("calibrate", calibrate)
    ensemble = ensemble_to_run(circuits, num_circuits)
    settings = circuits if isinstance(circuits, Settings) else None
    count = int(num_circuits or 0) if settings is None else len(settings)
    repetitions = as_integer("repetitions", repetitions, minimum=1)
    if transformer is not None and not callable(transformer):
        raise TypeError(
            f"transformer must be a function of a circuit, got {brief(transformer)}. For a "
            "gateset, pass functools.partial(cirq.optimize_for_target_gateset, gateset=...)."
        )
    chip, places = None, None
    if target is None:
        if placement is not None or form not in ("auto", "circuits"):
            raise ValueError(f"placement and form={form!r} need a target.")
        form = "circuits"
    else:
        check_type("target", target, Target)
        chip = chip_of(target)
        form = chip.form(form, is_designed=settings is not None and settings.is_designed)
        try:
            places = None if placement is None else placement_on(chip, ensemble, placement)
        except ValueError as error:
            if not has_checkpoint:
                raise
            raise ValueError(f"{error} Nothing was sent. {HOW_TO_MOVE_ON}") from error
        if repetitions > MOST_SHOTS_PER_JOB:
            raise ValueError(
                f"repetitions is {repetitions}, past the {MOST_SHOTS_PER_JOB} of one job."
            )
    check_size(count, repetitions, len(ensemble.qubits))
    return Request(
        sampler, ensemble, settings, count, repetitions, seed, chip, places, form, transformer,
        progress, calibrate,
    )  # fmt: skip
