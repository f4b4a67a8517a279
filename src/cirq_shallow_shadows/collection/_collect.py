"""Collecting a shadow on a sampler."""

from typing import Any

import cirq
import numpy as np

from cirq_shallow_shadows._base._checks import as_integer, check_type
from cirq_shallow_shadows._base._parallel import progress_bar, spans
from cirq_shallow_shadows._base._seeds import Seed
from cirq_shallow_shadows.collection._harvest import Harvest
from cirq_shallow_shadows.collection._program import PlainProgram
from cirq_shallow_shadows.ensembles._ensemble import Ensemble
from cirq_shallow_shadows.observables._preparation import check_preparation
from cirq_shallow_shadows.shadows._results import flattened
from cirq_shallow_shadows.shadows._shadow import Shadow


class CollectionError(RuntimeError):
    """The sampler failed. Its own error is the `__cause__`.

    Attributes:
        shadow: The circuits that finished, which may be none.
    """

    def __init__(self, message: str, shadow: Shadow) -> None:
        super().__init__(message)
        self.shadow = shadow

    def __reduce__(self) -> tuple[Any, ...]:
        return CollectionError, (str(self), self.shadow)


def collect(
    sampler: cirq.Sampler,
    circuit: cirq.AbstractCircuit,
    ensemble: Ensemble,
    *,
    num_circuits: int,
    repetitions: int = 1,
    seed: Seed = None,
    progress: bool | None = None,
) -> Shadow:
    """Prepares a state, applies each of many random circuits, and measures."""
    check_type("sampler", sampler, cirq.Sampler)
    check_type("ensemble", ensemble, Ensemble)
    repetitions = as_integer("repetitions", repetitions, minimum=1)
    check_preparation(circuit, ensemble._positions)
    settings = ensemble.sample(num_circuits, seed=seed)
    program, harvest = PlainProgram(circuit, settings), Harvest(settings, repetitions)
    try:
        with progress_bar(len(settings), "collecting", "circuit", progress) as bar:
            for span in spans(len(settings), 64):
                indices = np.arange(span.start, span.stop)
                for index, whole in zip(indices[:, None], program.circuits(indices)):
                    results = flattened(sampler.run_sweep(whole, None, repetitions))
                    harvest.add(index, program.read(index, results, repetitions))
                    bar.update()
    except Exception as error:
        raise CollectionError(f"The sampler failed: {error}", harvest.shadow({})) from error
    return harvest.shadow({})
