"""How a value would change under other versions of the noise, without scoring all data again.

A value is a sum of measured terms, each divided by its damping, so it is nearly linear in the
logarithms of the dampings. Its gradient need be known only roughly, since it multiplies a small
error. So it comes from a sample of the terms, whatever the number of circuits:

    route                          the terms                       their dampings
    a table                        all of some circuits            eigenvalues
    stabilizers, listed or sampled a few of each of some circuits  along their paths
    a pure state on a chain        typical ones of the target      eigenvalues
    any other                      a few circuits, scored again under each version
"""

import dataclasses
import math
from collections.abc import Sequence
from typing import Protocol

import numpy as np

from cirq_shallow_shadows._base._arrays import Floats
from cirq_shallow_shadows._base._limits import check_time
from cirq_shallow_shadows._base._parallel import progress_bar
from cirq_shallow_shadows.channel._noise_model import NoiseModel
from cirq_shallow_shadows.cliffords._paulis import Letters
from cirq_shallow_shadows.ensembles._ensemble import gates_of
from cirq_shallow_shadows.observables._forms import DenseOperator, StabilizerSum
from cirq_shallow_shadows.observables._parsing import Form
from cirq_shallow_shadows.observables._pauli_mps import PureState
from cirq_shallow_shadows.scoring._choice import Route, Step
from cirq_shallow_shadows.scoring._dense_route import parts_by_support
from cirq_shallow_shadows.scoring._routing import choice_for, scores_of
from cirq_shallow_shadows.scoring._scores import Job, Scores
from cirq_shallow_shadows.scoring._stabilizer_route import MEMBERS_DRAWN, drawn_members
from cirq_shallow_shadows.shadows._shadow import data_of, shadow_of
from cirq_shallow_shadows.tensors._chains import born_samples, canonical
from cirq_shallow_shadows.walks._spectrum import Spectrum, supports_within

# A gradient is then known to a few percent of the terms' total size.
_SAMPLED_CIRCUITS, _TYPICAL_TERMS = 256, 128
_CIRCUITS_FOR_EACH_RESCORED, _FEWEST_RESCORED = 24, 32


class Versions(Protocol):
    """Other versions of a channel's noise. A `CalibratedSpectrum` has them, and explains each."""

    num_replicates: int

    @property
    def versions(self) -> Sequence[Spectrum]: ...

    def ratios(self, letters: Letters) -> Floats: ...

    def model_ratios(self, letters: Letters) -> Floats: ...


def shifts_under(job: Job, form: Form, scores: Scores, weights: Floats, others: Versions) -> Floats:
    """Returns how far each version of the noise moves Σ weight · score over the circuits."""
    value, choice = float(weights @ scores.values[:, 0]), choice_for(job, form)
    routes, taken = {step.route for step in choice.steps}, choice.form
    if isinstance(taken, DenseOperator) and routes == {Route.TABLE}:
        parts, changes = _by_support(job, taken, scores, weights, others)
    elif isinstance(taken, StabilizerSum) and routes.isdisjoint([Route.UNITARY, Route.TRELLIS]):
        parts, changes = _by_member(job, taken, choice.steps, scores, weights, others)
    elif routes <= {Route.TRELLIS, Route.MPS} and (letters := _typical_terms(taken)) is not None:
        scale = taken.weights[0] if isinstance(taken, StabilizerSum) else 1
        changes = others.model_ratios(letters) - 1
        return np.asarray(scale * _of_fidelity(value / scale, changes, others.num_replicates))
    else:
        parts, changes = _rescored(job, form, scores, weights, others.versions)
    if not parts.any():
        return np.zeros(len(changes))
    # The value is known in full, and so serves as a control variate for the sample.
    slopes = changes @ np.sign(parts) / np.abs(parts).sum()
    return np.asarray(changes.sum(axis=1) + slopes * (value - parts.sum()))


def _some_circuits(job: Job, weights: Floats, sizes: Floats, count: int) -> tuple[Job, Floats]:
    """Draws circuits in proportion to weight · size, with weights that stand for all of them."""
    sizes = np.abs(weights * sizes)
    if len(sizes) <= count or not sizes.any():
        rows, weights = np.arange(min(len(sizes), count)), weights[:count]
    else:
        step = sizes.sum() / count
        draws = np.searchsorted(np.cumsum(sizes), step * (0.5 + np.arange(count)))
        rows, repeats = np.unique(draws, return_counts=True)
        weights = weights[rows] * repeats * step / sizes[rows]
    return dataclasses.replace(job, shadow=shadow_of(data_of(job.shadow)[rows])), weights


def _by_support(
    job: Job, table: DenseOperator, scores: Scores, weights: Floats, others: Versions
) -> tuple[Floats, Floats]:
    """Returns each support's part of the value, and their changes (versions, supports)."""
    count = max(len(weights) // 4, _SAMPLED_CIRCUITS)
    some, weights = _some_circuits(job, weights, scores.controls[0].values, count)
    parts = parts_by_support(some, table, weights)
    supports, parts = (
        supports_within(table.positions, table.num_qubits)[parts != 0],
        parts[parts != 0],
    )
    return parts, parts * (others.ratios(supports) - 1)


def _by_member(
    job: Job,
    form: StabilizerSum,
    steps: Sequence[Step],
    scores: Scores,
    weights: Floats,
    others: Versions,
) -> tuple[Floats, Floats]:
    """Returns some measured stabilizers' parts of the value, and their changes (versions, rows)."""
    parts, ratios = [], []
    for weight, group, step, control in zip(form.weights, form.groups, steps, scores.controls):
        some, own = _some_circuits(job, weight * weights, control.values, _SAMPLED_CIRCUITS)
        letters, drawn = drawn_members(some, group, step.per_circuit, scores.is_sampled)
        circuits = np.arange(len(drawn)) // MEMBERS_DRAWN
        parts.append(drawn * own[circuits])
        if job.wiring.is_global:  # Its eigenvalues have a closed form, and its paths are long.
            ratios.append(others.model_ratios(letters))
        else:
            noise = NoiseModel.of_spectra([job.spectrum, *others.versions])
            dampings = noise.dampings(gates_of(some.shadow.settings), circuits, letters).T
            ratios.append(dampings[0] / dampings[1:])
    return np.concatenate(parts), np.concatenate(parts) * (np.hstack(ratios) - 1)


def _typical_terms(form: Form) -> Letters | None:
    """Draws terms of a pure state's projector with the probabilities β², or returns None."""
    random = np.random.default_rng(0)
    if isinstance(form, PureState):
        chain = canonical(form.pauli_mps().tensors).tensors
        return born_samples(chain, _TYPICAL_TERMS, random).astype(np.uint8)
    if not isinstance(form, StabilizerSum) or len(form.groups) > 1:
        return None
    (group,) = form.groups
    return group.products(random.integers(2, size=(_TYPICAL_TERMS, len(group.letters))))


def _of_fidelity(fidelity: float, changes: Floats, count: int) -> Floats:
    """Returns a fidelity's shifts, given the relative changes (versions, terms) of typical terms.

    The target's share F of the state moves by the mean change. On the rest, the terms' signs add up
    to 0, so it moves by at most (1 - F) times the changes' standard deviation. That bound is added
    to the first `count` versions, the replicates.
    """
    means = changes.mean(axis=1)
    shifts, deviations = fidelity * means, (changes - means[:, None])[:count]
    if common := float(means[:count].std()):
        rest = np.clip(1 - fidelity, 0, 1) * math.sqrt(deviations.var(axis=0).mean())
        shifts[:count] = means[:count] * math.copysign(
            math.hypot(fidelity, rest / common), fidelity
        )
    return np.asarray(shifts)


def _rescored(
    job: Job, form: Form, scores: Scores, weights: Floats, versions: Sequence[Spectrum]
) -> tuple[Floats, Floats]:
    """Returns some circuits' parts of the value, and their changes (versions, circuits)."""
    sizes = np.abs(scores.values[:, 0]) + np.abs(scores.values).mean()
    count = max(len(sizes) // _CIRCUITS_FOR_EACH_RESCORED, _FEWEST_RESCORED)
    some, weights = _some_circuits(job, weights, sizes, count)
    some = dataclasses.replace(some, inverse=None, bounds_bias=False, needs_control=False)
    name = f"Scoring again with each of {len(versions)} versions of the calibration"
    check_time(len(versions) * choice_for(some, form).seconds, name, "Use fewer circuits.")
    values = []
    with progress_bar(1 + len(versions), "calibration error", "replicate") as bar:
        for spectrum in job.spectrum, *versions:
            (own,) = scores_of(dataclasses.replace(some, spectrum=spectrum), [form])
            values.append(own.values[:, 0] * weights)
            bar.update()
    return values[0], np.array(values[1:]) - values[0]
