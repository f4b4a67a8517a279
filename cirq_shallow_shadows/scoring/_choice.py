"""The one place that chooses a route. It needs no data, so planning asks it too.

    form                 route
    Pauli terms          TERMS, or SAMPLED_TERMS where exact eigenvalues are too costly
    a table              TABLE, or likewise SAMPLED_TERMS
    stabilizer groups    for each: CLOSED_FORM, LISTED, TRELLIS or PARTICLE_FILTER
    a pure state         TABLE, VECTOR or MPS
    an MPO               MPS
    any                  UNITARY, if the circuits are local unitaries and no Cliffords

Exact routes come first as long as they cost no more than they are worth. `_costs` has the prices.
Whether a route samples never depends on the circuits, so a slice of a shadow has the same values as
the whole, up to the bias of a fitted inverse.
"""

import dataclasses
import enum
import math
from typing import NamedTuple

import numpy as np

from cirq_shallow_shadows._base._limits import TooLargeError, check_memory, check_time, fits
from cirq_shallow_shadows.cliffords._paulis import Letters
from cirq_shallow_shadows.ensembles._ensemble import Settings
from cirq_shallow_shadows.inversion._effort import fit_seconds
from cirq_shallow_shadows.observables._forms import (
    PauliTerms,
    StabilizerGroup,
    StabilizerSum,
)
from cirq_shallow_shadows.observables._parsing import Form
from cirq_shallow_shadows.observables._pauli_mps import PauliMPS, PureState
from cirq_shallow_shadows.scoring import _costs
from cirq_shallow_shadows.scoring._mps_route import mps_cost
from cirq_shallow_shadows.scoring._simplifying import simplified, suits_a_table
from cirq_shallow_shadows.scoring._subgroups import Probe, count_members, probe
from cirq_shallow_shadows.scoring._vector_route import BYTES_PER_AMPLITUDE
from cirq_shallow_shadows.tensors._block_mps import ABSENT
from cirq_shallow_shadows.tensors._chains import bond_of
from cirq_shallow_shadows.walks import _evaluation
from cirq_shallow_shadows.walks._chain import is_chain, layout_of
from cirq_shallow_shadows.walks._spectrum import Spectrum, supports_within


class Route(enum.IntEnum):
    """The ways to score, from the exact ones to those that sample and those with an inverse."""

    TERMS = enum.auto()
    TABLE = enum.auto()
    VECTOR = enum.auto()
    CLOSED_FORM = enum.auto()
    LISTED = enum.auto()
    UNITARY = enum.auto()
    SAMPLED_TERMS = enum.auto()
    PARTICLE_FILTER = enum.auto()
    TRELLIS = enum.auto()
    MPS = enum.auto()


class Step(NamedTuple):
    """A route, with its rough seconds on one core: for each circuit, and once before them."""

    route: Route
    per_circuit: float
    setup: float = 0.0

    def seconds(self, num_circuits: float) -> float:
        return self.setup + num_circuits * self.per_circuit

    @property
    def usual(self) -> float:
        """The time for one circuit, with its share of the setup."""
        return self.per_circuit + self.setup / _costs.USUAL_CIRCUITS


@dataclasses.dataclass(frozen=True, eq=False)
class Choice:
    """How an observable will be scored.

    Attributes:
        form: The observable, in the form that its route takes.
        steps: The route of each stabilizer group, or else the only one. A refusal may have none.
        seconds: The rough time in all, on one core.
        uses_inverse: Whether a fitted inverse stands for 1/t, which brings a bias.
        refusal: The error that scoring would raise at once, or None.
    """

    form: Form
    steps: tuple[Step, ...]
    seconds: float
    uses_inverse: bool = False
    refusal: ValueError | None = None

    @property
    def route(self) -> Route | None:
        """The least exact of the routes."""
        return max((step.route for step in self.steps), default=None)

    @property
    def is_sampled(self) -> bool:
        """Whether the particle filter gives 1/t, which adds about a tenth to the second moment."""
        return any(
            step.route in (Route.SAMPLED_TERMS, Route.PARTICLE_FILTER) for step in self.steps
        )

    @property
    def seconds_per_circuit(self) -> float:
        return (
            math.inf if self.refusal and not self.steps else sum(x.per_circuit for x in self.steps)
        )


class _Request(NamedTuple):
    spectrum: Spectrum
    num_circuits: float
    repetitions: int
    has_inverse: bool
    needs_control: bool
    settings: Settings | None


def choose_route(
    form: Form,
    spectrum: Spectrum,
    num_circuits: int | None = None,
    repetitions: int = 1,
    *,
    has_inverse: bool = False,
    needs_control: bool = False,
    settings: Settings | None = None,
) -> Choice:
    """Says how `scores_of` would score an observable, how long that takes, or why it would refuse.

    Args:
        form: The observable.
        spectrum: The channel.
        num_circuits: None stands for any number, however large. The time is then that of
            `_costs.USUAL_CIRCUITS`.
        repetitions: The shots of each circuit.
        has_inverse: Whether the user passes an inverse, which every route must then use.
        needs_control: See `Job`.
        settings: The circuits, if they are drawn. They can only spare a stabilizer group its
            fitted inverse, where they measure few enough members to list.
    """
    count = math.inf if num_circuits is None else num_circuits
    request = _Request(spectrum.model, count, repetitions, has_inverse, needs_control, settings)
    try:
        form, steps = _steps(_prepared(form, request), request)
    except ValueError as error:
        return Choice(form, (), math.inf, refusal=error)
    timed = _costs.USUAL_CIRCUITS if num_circuits is None else num_circuits
    # Stabilizer groups share their table, chain or inverse.
    seconds = max((x.setup for x in steps), default=0) + timed * sum(x.per_circuit for x in steps)
    needs_inverse = has_inverse or any(step.route in (Route.TRELLIS, Route.MPS) for step in steps)
    choice = Choice(form, steps, seconds, needs_inverse and not spectrum.wiring.has_exact_inverse)
    try:
        check_time(
            seconds, f"Scoring {timed:,} circuits of {repetitions:,} shots", _way_out(choice)
        )
    except TooLargeError as error:
        return dataclasses.replace(choice, refusal=error)
    return choice


def _way_out(choice: Choice) -> str:
    if choice.route is Route.MPS:
        advice = "a lower depth, a line in place of a ring, or a smaller bond"
    elif isinstance(choice.form, StabilizerSum):
        advice = "a greater depth, at which a circuit measures fewer stabilizers"
    else:
        advice = "a smaller observable"
    return f"Use fewer circuits, or {advice}. With an executor, raise the limit."


def _prepared(form: Form, request: _Request) -> Form:
    if request.has_inverse:
        return form
    if request.needs_control and not isinstance(form, PauliMPS):  # Terms give no control.
        return form.dense() if isinstance(form, PureState) and suits_a_table(form) else form
    return simplified(form)


def _steps(form: Form, request: _Request) -> tuple[Form, tuple[Step, ...]]:
    """Returns the form that the route takes, and the route.

    Raises:
        ValueError: If no route serves the form, or none fits in memory.
    """
    if isinstance(form, PauliTerms):
        return form, (_for_terms(form, request),)
    if isinstance(form, StabilizerSum):
        return form, tuple(_for_group(group, request) for group in form.groups)
    if isinstance(form, PauliMPS):
        return form, (_mps_step(form, request),)
    if isinstance(form, PureState):
        size = len(form.positions)
        is_small = size <= _costs.MOST_QUBITS_OF_QUICK_TABLE
        if not is_small or bond_of(form.tensors()) <= _costs.LARGEST_QUICK_BOND:
            return form, (_for_state(form, request),)
        form = form.dense()
    wiring, size = request.spectrum.wiring, len(form.positions)
    setup = _exact_seconds(supports_within(form.positions, wiring.num_qubits), request)
    if setup == math.inf:
        terms = form.terms()
        return terms, (_for_terms(terms, request),)
    per_circuit = _costs.table_seconds(wiring, size, request.repetitions)
    return form, (Step(Route.TABLE, per_circuit + _control_seconds(2**size, request), setup),)


def _exact_seconds(letters: Letters, request: _Request) -> float:
    """Returns the time for exact eigenvalues, or infinity if sampling them is the better way."""
    walk = request.spectrum.walk()
    if request.has_inverse or walk.wiring.is_global:  # Neither of them can be sampled.
        return _evaluation.setup_seconds(walk) + len(letters) * _evaluation.row_seconds(
            walk, letters
        )
    return _evaluation.cheap_seconds(walk, letters)


def _control_seconds(members: float, request: _Request) -> float:
    """Returns one circuit's time to damp its control variate along its paths, if it must."""
    is_damped = request.needs_control and request.spectrum.damping is not None
    return is_damped * members * _costs.path_seconds(request.spectrum.wiring)


def _for_terms(terms: PauliTerms, request: _Request) -> Step:
    wiring, count = request.spectrum.wiring, len(terms.letters)
    cone_bricks = _costs.rough_cone_bricks(wiring, terms.letters)
    per_circuit = _costs.terms_seconds(wiring, count, cone_bricks, request.repetitions)
    if (setup := _exact_seconds(terms.letters, request)) < math.inf:
        return Step(Route.TERMS, per_circuit, setup)
    check_memory(
        _costs.BYTES_PER_CONE_BRICK * cone_bricks + _costs.BYTES_PER_SAMPLED_TERM * count,
        f"The light cones of {count:,} Pauli terms",
        "Use fewer terms at a time, or a lower depth.",
    )
    per_circuit += _costs.filtered_terms_seconds(wiring, terms.letters)
    return Step(Route.SAMPLED_TERMS, per_circuit, _costs.guides_seconds(cone_bricks))


def _for_group(group: StabilizerGroup, request: _Request) -> Step:
    """Takes an exact route or a sweep if one costs no more than it is worth, and else the filter.

    Listing costs an exact eigenvalue for each member. A sweep's time does not grow with their
    number, but it needs a chain, and beyond depth 1 a fitted inverse with its bias.
    """
    wiring = request.spectrum.wiring
    measuring = _costs.measuring_seconds(wiring, len(group.letters), request.repetitions)
    if wiring.is_global:  # A subgroup is then tiny, and only listing can damp it.
        is_damped = request.needs_control and request.spectrum.damping is not None
        return Step(Route.LISTED if is_damped else Route.CLOSED_FORM, measuring)
    probed = probe(wiring, group)
    if request.has_inverse:
        return _trellis_step(probed, measuring, request)
    filtered = Step(
        Route.PARTICLE_FILTER, measuring + _costs.filter_seconds(wiring, probed.members)
    )
    worth = max(_costs.WORTH_OF_EXACT_CIRCUIT, _costs.WORTH_OF_EXACT_IN_FILTERS * filtered.usual)
    is_listable = len(probed.largest) <= _costs.MOST_LISTED_GENERATORS
    members = probed.members if is_listable else math.inf
    if members > 2**_costs.MOST_FILTERED_GENERATORS:
        worth = max(worth, _costs.WORTH_OF_WHOLE_SUBGROUP)
    best = Step(Route.LISTED, math.inf)
    if is_listable:
        best = _listed_step(group, probed, measuring, worth, request)
    can_fit = is_chain(wiring) and fit_seconds(wiring) <= _costs.WORTH_OF_A_FIT
    if wiring.has_exact_inverse and members > _costs.FEW_MEMBERS:
        best = min(best, _trellis_step(probed, measuring, request), key=lambda step: step.usual)
    elif can_fit and members > _costs.MOST_MEMBERS_WITHOUT_INVERSE:
        trellis = _trellis_step(probed, measuring, request)
        saving = (best.usual - trellis.usual) * request.num_circuits
        if trellis.usual <= worth and (best.usual > worth or saving > _costs.WORTH_OF_NO_BIAS):
            return _listed_after_all(group, probed, measuring, trellis, request) or trellis
    return best if best.usual <= worth else filtered


def _listed_after_all(
    group: StabilizerGroup, probed: Probe, measuring: float, trellis: Step, request: _Request
) -> Step | None:
    """Returns listing, if the drawn circuits make it nearly as quick as the sweep with its fit.

    A mean number of members rests on rare large subgroups, so few circuits mostly have far fewer.
    """
    if (settings := request.settings) is None or not (count := len(settings)):
        return None
    one = _listed_step(group, probed._replace(members=1.0), 0.0, math.inf, request)
    affordable = (trellis.seconds(count) + _costs.WORTH_OF_NO_BIAS) / one.per_circuit
    members = count_members(settings, group, _costs.MOST_LISTED_GENERATORS, affordable)
    if members > affordable:
        return None
    return one._replace(per_circuit=measuring + one.per_circuit * members / count)


def _listed_step(
    group: StabilizerGroup, probed: Probe, measuring: float, worth: float, request: _Request
) -> Step:
    """Prices listing. Past `worth` for each circuit, the price is only a lower bound."""
    walk = request.spectrum.walk()
    evaluations = probed.members
    if _evaluation.remembers_rows(walk):
        size = min(len(group.letters), 64)
        evaluations = min(evaluations, 2**size / _costs.USUAL_CIRCUITS)
    exact = evaluations * _evaluation.row_seconds(walk, probed.examples, worth / evaluations)
    listing = _costs.listing_seconds(walk.wiring, probed.members, request.repetitions)
    per_circuit = measuring + exact + listing + _control_seconds(probed.members, request)
    return Step(Route.LISTED, per_circuit, _evaluation.setup_seconds(walk))


def _trellis_step(probed: Probe, measuring: float, request: _Request) -> Step:
    wiring = request.spectrum.wiring
    layout = layout_of(wiring)
    assert layout is not None
    width, blocks = 0, layout.blocks
    if len(probed.largest):
        letters = np.where(blocks == ABSENT, 0, probed.largest[:, blocks]).astype(np.uint8)
        flat = StabilizerGroup(letters.reshape(len(letters), -1), np.zeros(len(letters), np.uint8))
        present = np.asarray(flat.shortened().letters.reshape(letters.shape).any(axis=2))
        begun, unfinished = (
            np.logical_or.accumulate(p, axis=1) for p in (present, present[:, ::-1])
        )
        width = int((begun & unfinished[:, ::-1]).sum(axis=0).max())
    sweeping = _costs.sweep_seconds(wiring, width, request.repetitions)
    return Step(Route.TRELLIS, measuring + sweeping, _fit_seconds(request))


def _fit_seconds(request: _Request) -> float:
    return 0.0 if request.has_inverse else fit_seconds(request.spectrum.wiring)


def _for_state(state: PureState, request: _Request) -> Step:
    """Takes the vector where it is quick, or quicker than the MPS, or the only way."""
    wiring, size = request.spectrum.wiring, len(state.positions)
    if request.has_inverse or size < state.num_qubits or not fits(BYTES_PER_AMPLITUDE * 2**size):
        return _mps_step(state, request)
    vector = _vector_step(request)
    if not is_chain(wiring) or wiring.is_global:
        return vector
    is_small = size <= _costs.MOST_QUBITS_OF_QUICK_VECTOR
    if vector.setup < math.inf and (
        is_small or bond_of(state.tensors()) > _costs.LARGEST_QUICK_BOND
    ):
        return vector
    try:
        return min(vector, _mps_step(state, request), key=lambda step: step.usual)
    except TooLargeError:
        return vector


def _vector_step(request: _Request) -> Step:
    wiring, walk = request.spectrum.wiring, request.spectrum.walk()
    size = wiring.num_qubits
    typical = np.random.default_rng(0).integers(2, size=(16, size), dtype=np.uint8)
    setup = _evaluation.setup_seconds(walk) + 2**size * _evaluation.row_seconds(walk, typical)
    per_circuit = _costs.vector_seconds(wiring, request.repetitions)
    return Step(Route.VECTOR, per_circuit + _control_seconds(2**size, request), setup)


def _mps_step(form: PauliMPS | PureState, request: _Request) -> Step:
    is_projector = isinstance(form, PureState)
    seconds = mps_cost(
        form.pauli_mps() if isinstance(form, PureState) else form,
        request.spectrum.wiring,
        request.repetitions,
        is_state=isinstance(form, PureState) and len(form.positions) == form.num_qubits,
        needs_control=is_projector and request.needs_control,
        has_inverse=request.has_inverse,
    )
    return Step(Route.MPS, seconds, _fit_seconds(request))
