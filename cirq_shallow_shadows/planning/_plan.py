"""How many circuits a guarantee needs."""

import dataclasses
import math
from collections.abc import Callable, Iterable
from typing import Any, Literal

import numpy as np
import scipy.special

from cirq_shallow_shadows._base._arrays import Floats
from cirq_shallow_shadows._base._checks import as_confidence, as_real, check_type
from cirq_shallow_shadows._base._json import JsonValue
from cirq_shallow_shadows.bounds._norms import traceless_worst_case
from cirq_shallow_shadows.bounds._structure import listed
from cirq_shallow_shadows.channel._channel import MeasurementChannel, channel_for, spectrum_of
from cirq_shallow_shadows.ensembles._ensemble import Ensemble, wiring_of
from cirq_shallow_shadows.inversion._bias import bias_of_mps
from cirq_shallow_shadows.inversion._inverse import inverse_of
from cirq_shallow_shadows.observables._parsing import (
    Form,
    Observable,
    as_form,
    as_list,
    as_pauli_mps,
    simplified,
)
from cirq_shallow_shadows.scoring._routing import may_need_inverse
from cirq_shallow_shadows.walks._chain import is_chain
from cirq_shallow_shadows.walks._spectrum import Spectrum


@dataclasses.dataclass(frozen=True, repr=False)
class Plan(JsonValue):
    """A number of circuits, and the options of `estimate` that its guarantee holds for.

    Attributes:
        num_circuits: How many circuits to collect, with any number of repetitions.
        method: "mean" or "median_of_means".
        num_batches: The number of batches, or None for the mean.
    """

    num_circuits: int
    method: Literal["mean", "median_of_means"]
    num_batches: int | None = None

    def _json_fields(self) -> dict[str, Any]:
        return dataclasses.asdict(self)

    def __repr__(self) -> str:
        return (
            f"cirq_shallow_shadows.Plan({self.num_circuits}, {self.method!r}, {self.num_batches})"
        )

    def __str__(self) -> str:
        how = f"the median of {self.num_batches} means" if self.num_batches else "the mean"
        return f"{self.num_circuits:,} circuits, with {how}"


def plan(
    observables: Observable | Iterable[Observable],
    ensemble: Ensemble,
    *,
    error: float,
    confidence: float = 0.95,
    channel: MeasurementChannel | None = None,
) -> Plan:
    """Returns how many circuits put all estimates within an error at once, in any state.

    Three valid arguments are tried, and the one that needs the fewest circuits wins: Chebyshev's
    and Bernstein's inequalities for the mean, and Cantelli's for the median of means.

    Args:
        observables: One observable or several.
        ensemble: The random circuits.
        error: The largest absolute error.
        confidence: The least probability that no estimate errs by more.
        channel: A noisy channel, which both the data and the estimator are taken to have.

    Raises:
        ValueError: If there are no observables, or no finite guarantee is within reach.

    Examples:
        >>> qubits = cirq.LineQubit.range(4)
        >>> print(css.plan(map(cirq.Z, qubits), css.Brickwork(qubits, 0), error=0.1))
        3,181 circuits, with the mean
    """
    if not 0 < as_real("error", error) < math.inf:
        raise ValueError(f"error must be positive and finite, got {error}.")
    risk = 1 - as_confidence(confidence)
    check_type("ensemble", ensemble, Ensemble)
    spectrum = spectrum_of(channel_for(ensemble, channel))
    rows = [_needs(form, spectrum, float(error)) for form in forms_of(observables, ensemble)]
    variances, reaches = np.array(rows).T
    return plan_for(variances, reaches, risk)


def forms_of(observables: Observable | Iterable[Observable], ensemble: Ensemble) -> list[Form]:
    forms = [
        simplified(as_form(each, wiring_of(ensemble).positions)) for each in as_list(observables)
    ]
    if not forms:
        raise ValueError("There are no observables: at least one is needed.")
    return forms


def _needs(form: Form, spectrum: Spectrum, error: float) -> tuple[float, float]:
    """Returns bounds on a snapshot's variance and on its distance from the mean, in errors."""
    bounds, reach = traceless_worst_case(form, spectrum), math.inf
    if bounds.upper == math.inf:
        raise ValueError(f"No finite plan exists for an observable ({bounds.method}).")
    variance, wiring = bounds.upper, spectrum.wiring
    if (terms := listed(form)) is not None:
        reach = float(np.abs(terms.coefficients) @ (1 + 1 / spectrum.eigenvalues(terms.letters)))
    if may_need_inverse(form) and is_chain(wiring) and not wiring.has_exact_inverse:
        inverse = inverse_of(spectrum)
        bias = bias_of_mps(as_pauli_mps(form), inverse, None)
        if bias >= error:
            raise ValueError(f"error is {error}, within the bias bound {bias:.2g} of the estimate.")
        growth = 1 + inverse.max_error
        error, variance, reach = error - bias, variance * growth**2, reach * growth
    return variance / error / error, reach / error


def plan_for(variances: Floats, reaches: Floats, risk: float) -> Plan:
    """Plans for an error of 1, with a total chance of failure of at most `risk`."""
    variances, reaches = variances[variances > 0], reaches[variances > 0]
    if not variances.sum() / risk < 1e300:
        raise ValueError("No finite plan exists: the variance is outside the range of a float.")
    count = max(2, math.ceil(variances.sum() / risk))
    scales = 2 * variances + 2 * reaches / 3
    count = max(2, _least(lambda n: 2 * np.exp(-float(n) / scales).sum() <= risk, count))
    best = Plan(count, "mean")
    for batches in range(3, 20 + 10 * math.ceil(math.log((len(variances) + 1) / risk)), 2):

        def is_safe(size: int, half: int = batches // 2 + 1) -> bool:
            # The median strays to one side only if more than half of the batches do.
            strays = variances / (variances + float(size))
            return bool(2 * scipy.special.betainc(half, half, strays).sum() <= risk)

        if (most := (best.num_circuits - 1) // batches) and is_safe(most):
            best = Plan(batches * _least(is_safe, most), "median_of_means", batches)
    return best


def _least(holds: Callable[[int], bool], most: int) -> int:
    """Returns the least count for which a condition holds, or `most` if none below it does."""
    fails = 0
    while most - fails > 1:
        middle = (fails + most) // 2
        fails, most = (fails, middle) if holds(middle) else (middle, most)
    return most
