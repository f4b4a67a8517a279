"""Checks of the circuits that a user asks to run, or to estimate from."""

from cirq_shallow_shadows._base._checks import as_integer, check_type
from cirq_shallow_shadows._base._seeds import Seed
from cirq_shallow_shadows.ensembles._ensemble import Ensemble, Settings


def check_random(settings: Settings, job: str) -> None:
    """Refuses designed circuits for a job, such as "purity", that needs a random sample."""
    if settings.is_designed:
        raise ValueError(
            f"{job} needs random circuits, but these were designed for known Pauli sums. "
            "Collect with an ensemble in place of the result of design. A tomography grid gives "
            "the density_matrix, and with it any fidelity."
        )


def ensemble_to_run(circuits: Ensemble | Settings, num_circuits: int | None) -> Ensemble:
    """Checks the two arguments that say which circuits to run, without drawing any."""
    if num_circuits is not None:
        as_integer("num_circuits", num_circuits, minimum=1)
    if isinstance(circuits, Settings):
        if not len(circuits):
            raise ValueError("The settings have no circuits to run.")
        if num_circuits not in (None, len(circuits)):
            raise ValueError(
                f"num_circuits is {num_circuits}, but the settings have {len(circuits)} circuits. "
                "Leave it out, or slice the settings."
            )
        return circuits.ensemble
    check_type("ensemble", circuits, Ensemble)
    if num_circuits is None:
        raise TypeError(
            "num_circuits is needed, unless Settings are given in place of an ensemble."
        )
    return circuits


def settings_to_run(
    circuits: Ensemble | Settings, num_circuits: int | None, seed: Seed
) -> Settings:
    """Returns the settings that were given, or draws them from the ensemble that was."""
    ensemble = ensemble_to_run(circuits, num_circuits)
    if isinstance(circuits, Settings):
        return circuits
    assert num_circuits is not None
    return ensemble.sample(num_circuits, seed=seed)
