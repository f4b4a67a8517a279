"""The public functions that collect shadows on a sampler."""

import contextlib

import cirq
import duet

from cirq_shallow_shadows._base._archive import Path
from cirq_shallow_shadows._base._seeds import Seed
from cirq_shallow_shadows.collection._provenance import Provenance
from cirq_shallow_shadows.collection._request import Transformer, checked_request
from cirq_shallow_shadows.collection._run import Run
from cirq_shallow_shadows.collection._sending import run_jobs
from cirq_shallow_shadows.collection._sweep import run_sweep
from cirq_shallow_shadows.devices._chip import CircuitForm
from cirq_shallow_shadows.devices._placement import Placement
from cirq_shallow_shadows.devices._target import Target
from cirq_shallow_shadows.ensembles._ensemble import Ensemble, Settings
from cirq_shallow_shadows.shadows._shadow import Shadow


async def collect_async(
    sampler: cirq.Sampler,
    circuit: cirq.AbstractCircuit,
    ensemble: Ensemble | Settings,
    *,
    num_circuits: int | None = None,
    repetitions: int = 1,
    seed: Seed = None,
    target: Target | None = None,
    placement: Placement | None = None,
    form: CircuitForm = "auto",
    transformer: Transformer | None = None,
    checkpoint: Path | None = None,
    progress: bool | None = None,
    calibrate: bool = False,
) -> Shadow:
    """The duet form of `collect`."""
    request = checked_request(
        sampler, ensemble, num_circuits=num_circuits, repetitions=repetitions, seed=seed,
        target=target, placement=placement, form=form, transformer=transformer, progress=progress,
        calibrate=calibrate, has_checkpoint=checkpoint is not None,
    )  # fmt: skip
    with contextlib.closing(Run(request, circuit, checkpoint)) as run:
        provenance = Provenance(sampler, request.chip)
        with run.keeping_shots():
            await run_jobs([run], provenance)
        return run.result()


def collect(
    sampler: cirq.Sampler,
    circuit: cirq.AbstractCircuit,
    ensemble: Ensemble | Settings,
    *,
    num_circuits: int | None = None,
    repetitions: int = 1,
    seed: Seed = None,
    target: Target | None = None,
    placement: Placement | None = None,
    form: CircuitForm = "auto",
    transformer: Transformer | None = None,
    checkpoint: Path | None = None,
    progress: bool | None = None,
    calibrate: bool = False,
) -> Shadow:
    """Prepares a state, applies each of many random circuits to it, and measures.

    Args:
        sampler: A `cirq.Sampler`. One that refuses `cirq.PhasedXZGate` or CZ needs a `transformer`.
        circuit: Prepares the state from all zeros. It may leave qubits idle, use others, and hold
            noise, subcircuits and mid-circuit measurements.
        ensemble: The random circuits, or `Settings` to run as they are, such as designed ones.
        num_circuits: How many to draw. It is not needed with `Settings`.
        repetitions: Shots for each.
        seed: An integer gives the circuits of `ensemble.sample` with that seed. It does not seed
            the sampler.
        target: A chip to place, route and compile for.
        placement: Device qubits in the order of `ensemble.qubits`, or a mapping to them, such as
            the result of `Target.place`.
        form: With a target, "circuits" has the fewest gates, and "template" is one circuit with a
            sweep, which loads faster. "auto" takes the template on a live processor only, and
            never for designed settings.
        transformer: A function from a circuit to an equivalent one, such as a Cirq transformer.
            Each circuit, or the template, passes through it last.
        checkpoint: A file that keeps each finished job. The same call resumes from it, and
            fetches the jobs that Engine finished meanwhile. `Shadow.load` reads what it holds.
            A rehearsal and a live run need one each.
        progress: Whether to show a bar. By default it shows in a terminal or notebook.
        calibrate: Whether to run calibration circuits between the data's, so that every estimate
            is corrected for the noise of the measurement. They are as many as the data's but
            at least 96, and some more that measure the reset error. Together they take 1.5 to 3
            times the data's shots, and more for a tiny run. `num_circuits` counts the data alone.

    Returns:
        The shadow, on the user's own qubits. Its metadata says where and what was run.

    Raises:
        ValueError: For bad input, before any sampler time is spent.
        CollectionError: If the sampler fails, or the disk is full. Its `shadow` holds what arrived.

    Warns:
        UserWarning: If routing adds gates, a circuit passes a limit that Google documents, the
            processor is recalibrated, or the sampler is not the target's or the checkpoint's.

    Examples:
        >>> a, b = cirq.LineQubit.range(2)
        >>> bell = cirq.Circuit(cirq.H(a), cirq.CNOT(a, b))
        >>> ensemble = css.Brickwork([a, b], depth=1)
        >>> css.collect(cirq.Simulator(), bell, ensemble, num_circuits=20, repetitions=5).bits.shape
        (20, 5, 2)
    """
    request = checked_request(
        sampler, ensemble, num_circuits=num_circuits, repetitions=repetitions, seed=seed,
        target=target, placement=placement, form=form, transformer=transformer, progress=progress,
        calibrate=calibrate, has_checkpoint=checkpoint is not None,
    )  # fmt: skip
    # Only the jobs run inside duet, so that warnings point at the caller's line.
    with contextlib.closing(Run(request, circuit, checkpoint)) as run:
        provenance = Provenance(sampler, request.chip)
        with run.keeping_shots():
            duet.run(run_jobs, [run], provenance)
        return run.result()


def collect_sweep(
    sampler: cirq.Sampler,
    circuit: cirq.AbstractCircuit,
    ensemble: Ensemble | Settings,
    params: cirq.Sweepable,
    *,
    num_circuits: int | None = None,
    repetitions: int = 1,
    seed: Seed = None,
    target: Target | None = None,
    placement: Placement | None = None,
    form: CircuitForm = "auto",
    transformer: Transformer | None = None,
    checkpoint: Path | None = None,
    progress: bool | None = None,
    calibrate: bool = False,
) -> list[Shadow]:
    """Returns one shadow for each resolver of `params`, all on the same settings and qubits.

    The options are those of `collect`. Resolver k is checkpointed in the file `checkpoint` with
    ".k" added. Each shadow's metadata has its "parameters". Sharing the settings makes the shadows'
    errors correlated.

    With `calibrate` they share one calibration too. All resolvers then advance together, so that
    each meets the same drift, and an exception's `shadows` has the finished circuits of each.
    """
    request = checked_request(
        sampler, ensemble, num_circuits=num_circuits, repetitions=repetitions, seed=seed,
        target=target, placement=placement, form=form, transformer=transformer, progress=progress,
        calibrate=calibrate, has_checkpoint=checkpoint is not None,
    )  # fmt: skip
    return run_sweep(request, circuit, params, checkpoint)
