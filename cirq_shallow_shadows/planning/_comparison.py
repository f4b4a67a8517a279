"""Which ensemble suits some observables best."""

import logging
import math
from collections.abc import Iterable
from typing import Any

import cirq

from cirq_shallow_shadows._base._checks import as_integer, as_qubits, check_type
from cirq_shallow_shadows._base._limits import TooLargeError
from cirq_shallow_shadows._base._parallel import progress_bar
from cirq_shallow_shadows.bounds._budgets import seconds_for_each
from cirq_shallow_shadows.bounds._in_state import variance_in
from cirq_shallow_shadows.bounds._known_state import KnownState
from cirq_shallow_shadows.bounds._norm_bounds import NormBounds
from cirq_shallow_shadows.bounds._worst_case import for_any_state, traceless_worst_case
from cirq_shallow_shadows.channel._noise import PauliNoise
from cirq_shallow_shadows.devices._target import Target
from cirq_shallow_shadows.ensembles._brickwork import Brickwork
from cirq_shallow_shadows.ensembles._ensemble import Ensemble, wiring_of
from cirq_shallow_shadows.ensembles._global import GlobalClifford
from cirq_shallow_shadows.observables._parsing import Form, Observable, as_list
from cirq_shallow_shadows.observables._states import State
from cirq_shallow_shadows.planning._candidates import Hardware
from cirq_shallow_shadows.planning._plan import forms_of
from cirq_shallow_shadows.planning._search import Search
from cirq_shallow_shadows.planning._table import Table
from cirq_shallow_shadows.scoring._simplifying import simplified
from cirq_shallow_shadows.walks._spectrum import Spectrum

_LOG = logging.getLogger("cirq_shallow_shadows")


def compare(
    observables: Observable | Iterable[Observable],
    ensembles: Ensemble | Iterable[Ensemble],
    *,
    target: Target | None = None,
    noise: PauliNoise | None = None,
    state: State | None = None,
    repetitions: int = 1,
) -> Any:
    """Tabulates what each observable costs with each ensemble.

    The rows share about half a minute. A second moment that cannot be bounded in its share is
    sampled, and `lower` and `upper` are then the ends of a statistical interval.

    Args:
        observables: One or several.
        ensembles: One or several.
        target: A chip, whose calibration predicts the noise where each ensemble would be placed.
        noise: The noise, in place of a target's. Each ensemble takes the keys that it has.
        state: If given, the table is for this state, and not for the worst one.
        repetitions: The shots of each circuit, for the column `variance`.

    Returns:
        A pandas table with a row for each ensemble and observable. Its columns are `ensemble`,
        `observable`, `depth`, `two_qubit_gates` (the mean number in a circuit, as compiled if
        there is a target), and `locally_scrambled`, `lower` and `upper` of one snapshot's second
        moment, for the traceless part. With `state` there is also `variance`, that of one
        circuit's mean, which is NaN if out of reach. With `state`, or if any row is sampled, a
        last column `method` says how each row was found.

    Examples:
        >>> qubits = cirq.LineQubit.range(4)
        >>> pauli = cirq.Z(qubits[0]) * cirq.Z(qubits[1])
        >>> ensembles = [css.Brickwork(qubits, depth) for depth in range(3)]
        >>> css.compare(pauli, ensembles)["upper"].round(1).tolist()
        [9.0, 5.0, 9.6]
        >>> css.compare(pauli, ensembles, state=cirq.Circuit())["variance"].round(1).tolist()
        [8.0, 4.0, 8.6]
    """
    listed, hardware = as_list(observables), Hardware(target, noise)
    repetitions = as_integer("repetitions", repetitions, minimum=1)
    candidates = list(ensembles) if isinstance(ensembles, Iterable) else [ensembles]
    if not candidates:
        raise ValueError("There are no ensembles to compare.")
    for ensemble in candidates:
        check_type("Each item of ensembles", ensemble, Ensemble)
    hardware.check(qubit for ensemble in candidates for qubit in ensemble.qubits)
    # Forms and states depend only on the order of the qubits. All are read before the long work.
    orders = {ensemble.qubits: ensemble for ensemble in candidates}
    forms = {key: list(map(simplified, forms_of(listed, each))) for key, each in orders.items()}
    states = {
        key: None if state is None else KnownState(state, wiring_of(each))
        for key, each in orders.items()
    }
    spectra = list(map(hardware.spectrum, candidates))
    rows, is_sampled, total = [], False, len(candidates) * len(listed)
    with progress_bar(total, "comparing", "row") as bar:
        for ensemble, spectrum in zip(candidates, spectra):
            depth = math.inf if spectrum.wiring.is_global else spectrum.wiring.depth
            gates, known = hardware.count_gates(ensemble), states[ensemble.qubits]
            for observable, form in zip(listed, forms[ensemble.qubits]):
                bounds, variance = _row(form, spectrum, known, repetitions, seconds_for_each(total))
                numbers = bounds.locally_scrambled, bounds.lower, bounds.upper, variance
                rows.append((ensemble, observable, depth, gates, *numbers, bounds.method))
                is_sampled |= bounds.is_sampled
                bar.update()
    columns = ["ensemble", "observable", "depth", "two_qubit_gates"]
    columns += ["locally_scrambled", "lower", "upper", "variance", "method"]
    unused = [] if state is not None else ["variance"] if is_sampled else ["variance", "method"]
    return Table([dict(zip(columns, row)) for row in rows]).drop(columns=unused)


def _row(
    form: Form, spectrum: Spectrum, state: KnownState | None, repetitions: int, seconds: float
) -> tuple[NormBounds, float]:
    """Returns the traceless part's second moment, and the variance in the state if it is known."""
    if state is None:
        return traceless_worst_case(form, spectrum, seconds), math.nan
    try:
        in_state = variance_in(form, spectrum, state, repetitions, seconds)
    except TooLargeError:
        return for_any_state(traceless_worst_case(form, spectrum, seconds)), math.nan
    return in_state.second_moment(), in_state.repeated.value if in_state.is_resolved else math.nan


def recommend(
    observables: Observable | Iterable[Observable],
    qubits: Iterable[cirq.Qid],
    *,
    target: Target | None = None,
    noise: PauliNoise | None = None,
    state: State | None = None,
    repetitions: int = 1,
    max_depth: int | None = None,
) -> Ensemble:
    """Returns the ensemble, on the user's qubits, that needs the fewest circuits.

    It tries each kind of brick on a line, a ring, the qubits' own grid and a patch of the target,
    as deep as pays. Without noise, a target or `max_depth` it tries `GlobalClifford` too. It leaves
    out any ensemble on which `estimate` would refuse 10,000 circuits, or need over half an hour.

    The best few are ranked by the largest of the observables' costs, which is what decides a plan.
    A cost is the worst second moment, or with `state` the variance in it. One that cannot be
    bounded is sampled. The winner's cost, and how it was found, go to the logger
    `cirq_shallow_shadows` at the level INFO, and `compare` shows them too.

    Args:
        observables: One or several.
        qubits: The user's qubits, in their order along a line or ring.
        target: A chip that the ensemble must fit, and whose calibration predicts the noise.
        noise: The noise, in place of a target's. If it names pairs, bricks go on those only.
        state: The state that will be measured. Without it, the projector on a state of more than 8
            qubits is judged in that state itself.
        repetitions: The shots of each circuit. Many average out the noise, so more depth pays.
        max_depth: The most layers of bricks.

    Raises:
        TooLargeError: If `estimate` could afford the observables on none of the ensembles.

    Examples:
        >>> qubits = cirq.LineQubit.range(4)
        >>> print(css.recommend(map(cirq.X, qubits), qubits))
        4 qubits, depth 0
    """
    order, hardware = as_qubits(qubits), Hardware(target, noise)
    hardware.check(order)
    repetitions = as_integer("repetitions", repetitions, minimum=1)
    if max_depth is not None:
        max_depth = as_integer("max_depth", max_depth, minimum=0)
    flat = Brickwork(order, 0)
    forms = forms_of(observables, flat)
    known = None if state is None else KnownState(state, wiring_of(flat))
    with progress_bar(None, "searching", "ensemble") as bar:
        search = Search(forms, hardware, known, repetitions, bar)
        search.add(flat)
        if target is None and noise is None and max_depth is None:
            search.add(GlobalClifford(order))
        for family in hardware.families(order):
            search.climb(family, max_depth)
        best, cost = search.best()
    what = "worst second moment" if known is None else "variance in the given state"
    _LOG.info("Recommending %s: its %s is %.3g (%s).", best, what, cost.value, cost.method)
    return best
