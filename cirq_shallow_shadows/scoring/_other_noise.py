"""How a value would change under other versions of the noise, without scoring all data again.

A value is a sum of measured terms, each divided by its damping, so it is nearly linear in the
logarithms of the dampings. Its gradient need be known only roughly, since it multiplies a small
error. So it comes from a sample of the terms, whatever the number of circuits:

    route                              the terms              their dampings
    a table                            some measured ones     eigenvalues
    stabilizers listed, or a vector    some measured ones     along their paths
    a pure state on a chain            typical ones           eigenvalues
    any other                          a sixteenth of the circuits, scored again
"""

import dataclasses
import functools
import math
from collections.abc import Callable, Sequence

import numpy as np

from cirq_shallow_shadows._base._arrays import Floats, Integers
from cirq_shallow_shadows._base._limits import check_time
from cirq_shallow_shadows._base._parallel import progress_bar
from cirq_shallow_shadows.cliffords._paulis import Letters, pack, unpack
from cirq_shallow_shadows.ensembles._ensemble import gates_of
from cirq_shallow_shadows.observables._forms import DenseOperator, StabilizerSum
from cirq_shallow_shadows.observables._parsing import Form
from cirq_shallow_shadows.observables._pauli_mps import PureState
from cirq_shallow_shadows.scoring._along_paths import factors_of, path_dampings
from cirq_shallow_shadows.scoring._choice import Choice, Route
from cirq_shallow_shadows.scoring._dense_route import dense_terms
from cirq_shallow_shadows.scoring._routing import choice_for, scores_of
from cirq_shallow_shadows.scoring._scores import Job, MeasuredTerms, Scores
from cirq_shallow_shadows.scoring._stabilizer_route import stabilizer_terms
from cirq_shallow_shadows.scoring._vector_route import vector_terms
from cirq_shallow_shadows.shadows._shadow import data_of, shadow_of
from cirq_shallow_shadows.tensors._chains import born_samples, canonical
from cirq_shallow_shadows.walks._spectrum import Spectrum

# A gradient is then known to a few percent of the terms' total size.
_SAMPLED_CIRCUITS, _TYPICAL_TERMS = 256, 128
_CIRCUITS_FOR_EACH_RESCORED, _FEWEST_RESCORED = 16, 32

# Given strings, and whether the route takes only a calibration's model: f over each version's f.
Ratios = Callable[[Letters, bool], Floats]


def shifts_under(
    job: Job,
    form: Form,
    scores: Scores,
    weights: Floats,
    versions: Sequence[Spectrum],
    ratios: Ratios,
) -> Floats:
    """Returns how far each version of the noise moves Σ weight · score over the circuits."""
    value, choice = float(weights @ scores.values[:, 0]), choice_for(job, form)
    routes = {step.route for step in choice.steps}
    if routes.isdisjoint([Route.UNITARY, Route.TRELLIS, Route.MPS]):
        parts, changes = _measured(job, choice, scores, weights, versions, ratios)
    elif Route.UNITARY not in routes and (letters := _typical_terms(choice.form)) is not None:
        scale = choice.form.weights[0] if isinstance(choice.form, StabilizerSum) else 1
        return np.asarray(scale * _of_fidelity(value / scale, ratios(letters, True) - 1))
    else:
        parts, changes = _rescored(job, form, scores, weights, versions)
    if not (scale := np.abs(parts).max(initial=0)):
        return np.zeros(len(versions))
    # The value is known in full, and so serves as a control variate for the sample.
    slopes = changes @ (parts / scale) / (parts @ (parts / scale))
    return np.asarray(changes.sum(axis=1) + slopes * (value - parts.sum()))


def _some_circuits(job: Job, sizes: Floats, count: int) -> tuple[Job, Integers, Floats]:
    """Draws circuits in proportion to their sizes. Returns them, and how many each stands for."""
    if len(sizes) <= count or not sizes.any():
        rows = np.arange(min(len(sizes), count))
        factors = np.ones(len(rows))
    else:
        step = sizes.sum() / count
        draws = np.searchsorted(np.cumsum(sizes), step * (0.5 + np.arange(count)))
        rows, repeats = np.unique(draws, return_counts=True)
        factors = repeats * step / sizes[rows]
    return dataclasses.replace(job, shadow=shadow_of(data_of(job.shadow)[rows])), rows, factors


def _measured(
    job: Job,
    choice: Choice,
    scores: Scores,
    weights: Floats,
    versions: Sequence[Spectrum],
    ratios: Ratios,
) -> tuple[Floats, Floats]:
    """Returns some measured terms' parts of the value, and their changes (versions, terms)."""
    form, listers = choice.form, list[tuple[float, Callable[[Job], MeasuredTerms]]]()
    if isinstance(form, StabilizerSum):
        for weight, group, step in zip(form.weights, form.groups, choice.steps):
            is_sampled = step.route is Route.PARTICLE_FILTER or scores.is_sampled
            options = group, step.per_circuit, is_sampled
            listers.append((weight, functools.partial(stabilizer_terms, *options)))
    elif isinstance(form, DenseOperator):
        listers.append((1, functools.partial(dense_terms, form)))
    else:
        assert isinstance(form, PureState)
        listers.append((1, functools.partial(vector_terms, form.vector())))
    parts, changes = [], []
    for (weight, terms_of), control in zip(listers, scores.controls):
        some, rows, factors = _some_circuits(
            job, np.abs(weights * control.values), _SAMPLED_CIRCUITS
        )
        circuits, letters, own = terms_of(some)
        if isinstance(form, DenseOperator) or job.wiring.is_global:
            relative = ratios(letters, not isinstance(form, DenseOperator))
        else:
            gates, noises = gates_of(some.shadow.settings), factors_of([job.spectrum, *versions])
            dampings = path_dampings(gates, circuits, letters, noises).T
            relative = dampings[0] / dampings[1:]
        parts.append(weight * own * (weights[rows] * factors)[circuits])
        changes.append(parts[-1] * (relative - 1))
    return np.concatenate(parts), np.hstack(changes)


def _typical_terms(form: Form) -> Letters | None:
    """Draws terms of a pure state's projector with the probabilities β², or returns None."""
    random = np.random.default_rng(0)
    if isinstance(form, PureState):
        chain = canonical(form.pauli_mps().tensors).tensors
        return born_samples(chain, _TYPICAL_TERMS, random).astype(np.uint8)
    if not isinstance(form, StabilizerSum) or len(form.groups) > 1:
        return None
    generators = form.groups[0].letters
    chosen = random.integers(2, size=(_TYPICAL_TERMS, len(generators), 1), dtype=np.uint64)
    return unpack(np.bitwise_xor.reduce(chosen * pack(generators), axis=1), generators.shape[1])


def _of_fidelity(fidelity: float, changes: Floats) -> Floats:
    """Returns a fidelity's shifts, given the relative changes (versions, terms) of typical terms.

    The target's share F of the state moves by the mean change. On the rest, the terms' signs add up
    to 0, so it moves by at most (1 - F) times the changes' standard deviation. That bound is added.
    """
    means = changes.mean(axis=1)
    if not (common := float(means.std())):
        return np.zeros(len(changes))
    rest = np.clip(1 - fidelity, 0, 1) * math.sqrt((changes - means[:, None]).var(axis=0).mean())
    return np.asarray(means * math.copysign(math.hypot(fidelity, rest / common), fidelity))


def _rescored(
    job: Job, form: Form, scores: Scores, weights: Floats, versions: Sequence[Spectrum]
) -> tuple[Floats, Floats]:
    """Returns some circuits' parts of the value, and their changes (versions, circuits)."""
    sizes = np.abs(weights) * (np.abs(scores.values[:, 0]) + np.abs(scores.values).mean())
    count = max(len(sizes) // _CIRCUITS_FOR_EACH_RESCORED, _FEWEST_RESCORED)
    some, rows, factors = _some_circuits(job, sizes, count)
    some = dataclasses.replace(some, inverse=None, bounds_bias=False, needs_control=False)
    name = f"Scoring again with each of the calibration's {len(versions)} replicates"
    check_time(len(versions) * choice_for(some, form).seconds, name, "Use fewer circuits.")
    values = []
    with progress_bar(1 + len(versions), "calibration error", "replicate") as bar:
        for spectrum in job.spectrum, *versions:
            (own,) = scores_of(dataclasses.replace(some, spectrum=spectrum), [form])
            values.append(own.values[:, 0] * weights[rows] * factors)
            bar.update()
    return values[0], np.array(values[1:]) - values[0]
