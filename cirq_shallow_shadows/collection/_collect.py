"""The public functions that collect shadows on a sampler."""

import cirq
import duet

from cirq_shallow_shadows._base._archive import Path, as_path
from cirq_shallow_shadows._base._checks import check_type
from cirq_shallow_shadows._base._seeds import Seed
from cirq_shallow_shadows.collection._run import Request, Run
from cirq_shallow_shadows.devices._chip import CircuitForm
from cirq_shallow_shadows.devices._placement import Placement
from cirq_shallow_shadows.devices._target import Target
from cirq_shallow_shadows.ensembles._ensemble import Ensemble
from cirq_shallow_shadows.shadows._shadow import Shadow


async def collect_async(
    sampler: cirq.Sampler,
    circuit: cirq.AbstractCircuit,
    ensemble: Ensemble,
    *,
    num_circuits: int,
    repetitions: int = 1,
    seed: Seed = None,
    target: Target | None = None,
    placement: Placement | None = None,
    form: CircuitForm = "auto",
    checkpoint: Path | None = None,
    progress: bool | None = None,
) -> Shadow:
    """The duet form of `collect`."""
    request = Request(
        sampler, ensemble, num_circuits, repetitions, seed, target, placement, form, progress
    )
    return await Run(request, circuit, checkpoint).finish()


def collect(
    sampler: cirq.Sampler,
    circuit: cirq.AbstractCircuit,
    ensemble: Ensemble,
    *,
    num_circuits: int,
    repetitions: int = 1,
    seed: Seed = None,
    target: Target | None = None,
    placement: Placement | None = None,
    form: CircuitForm = "auto",
    checkpoint: Path | None = None,
    progress: bool | None = None,
) -> Shadow:
    """Prepares a state, applies each of many random circuits to it, and measures.

    Args:
        sampler: Any `cirq.Sampler`.
        circuit: Prepares the state from all zeros. It may leave qubits idle, use others, and hold
            noise, subcircuits and mid-circuit measurements.
        ensemble: The random circuits.
        num_circuits: How many to draw.
        repetitions: Shots for each.
        seed: An integer gives the circuits of `ensemble.sample` with that seed. It does not seed
            the sampler.
        target: A chip to place, route and compile for.
        placement: Device qubits in the order of `ensemble.qubits`, or a mapping to them.
        form: With a target, "circuits" has the fewest gates, and "template" is one circuit with a
            sweep, which loads faster. "auto" takes the template on a live processor only.
        checkpoint: A file that keeps each finished job. The same call resumes from it, and
            `Shadow.load` reads what it holds.
        progress: Whether to show a bar. By default it shows in a terminal or notebook.

    Returns:
        The shadow, on the user's own qubits.

    Raises:
        ValueError: For bad input, before any sampler time is spent.
        CollectionError: If the sampler fails. Its `shadow` holds what arrived.

    Examples:
        >>> a, b = cirq.LineQubit.range(2)
        >>> bell = cirq.Circuit(cirq.H(a), cirq.CNOT(a, b))
        >>> ensemble = css.Brickwork([a, b], depth=1)
        >>> css.collect(cirq.Simulator(), bell, ensemble, num_circuits=20, repetitions=5).bits.shape
        (20, 5, 2)
    """
    request = Request(
        sampler, ensemble, num_circuits, repetitions, seed, target, placement, form, progress
    )
    return duet.run(Run(request, circuit, checkpoint).finish)


def collect_sweep(
    sampler: cirq.Sampler,
    circuit: cirq.AbstractCircuit,
    ensemble: Ensemble,
    params: cirq.Sweepable,
    *,
    num_circuits: int,
    repetitions: int = 1,
    seed: Seed = None,
    target: Target | None = None,
    placement: Placement | None = None,
    form: CircuitForm = "auto",
    checkpoint: Path | None = None,
    progress: bool | None = None,
) -> list[Shadow]:
    """Returns one shadow for each resolver of `params`, all on the same settings and qubits.

    The options are those of `collect`. Resolver k is checkpointed in the file `checkpoint` with
    ".k" added. Sharing the settings makes the shadows' errors correlated.
    """
    check_type("circuit", circuit, cirq.AbstractCircuit)
    request = Request(
        sampler, ensemble, num_circuits, repetitions, seed, target, placement, form, progress
    )
    runs: list[Run] = []
    for k, resolver in enumerate(cirq.to_resolvers(params)):
        path = None if checkpoint is None else f"{as_path(checkpoint)}.{k}"
        resolved = cirq.resolve_parameters(circuit, resolver)
        runs.append(Run(request, resolved, path, runs[0] if runs else None))
    shadows: list[Shadow] = []
    for run in runs:
        shadows.append(duet.run(run.finish, tuple(shadows)))
    return shadows
