"""The places at which noise can reach a Pauli, and the path of a Pauli through them.

Pauli noise damps a measured string by one factor at each *site* at which it is present. Its *path*
says how often it meets each. Paths go through the circuit as it ran:

    reset ─g─●─g─●─ idle ─ idle ─g─ readout ─┐
             │   │                           ├─ bits relabelled
    reset ─g─●─g─●─ idle ─ idle ─g─ readout ─┘

Here g is a one-qubit gate and ● the native two-qubit gate. A brick's qubits idle until the longest
brick of their layer is done.
"""

import dataclasses
import enum
import functools
from typing import NamedTuple

import cirq
import numpy as np

from cirq_shallow_shadows._base._arrays import Integers, offsets_of
from cirq_shallow_shadows._base._kernel import subroutine
from cirq_shallow_shadows.channel._compilation import Compilation
from cirq_shallow_shadows.cliffords import _groups
from cirq_shallow_shadows.cliffords._groups import CODE, NUM_BRICKS, SIGN
from cirq_shallow_shadows.cliffords._paulis import Letters, X
from cirq_shallow_shadows.ensembles._wiring import Wiring
from cirq_shallow_shadows.shadows._last_layer import cheapest_last_bricks

# Random gates before a two-qubit gate make X and Y alike, but not Z, which dephasing spares. So the
# *class* of a Pauli's code is its number of letters X and Y.
_CLASS_OF_CODE = np.bitwise_count(np.arange(16) & (X | 4 * X)).astype(np.int64)


class Detail(enum.Enum):
    """How finely a model tells noise apart. Files store the values."""

    # A site for each brick, as in `PauliNoise`.
    BRICKS = "bricks"
    # A site for each brick, which is met once for each of its two-qubit gates.
    USES = "uses"
    # A site for each coupler, the same in all layers, and for each qubit's gates and idle steps.
    # All couplers share one more for each class of Paulis.
    GATES = "gates"
    # The same, but with one for each Pauli on each coupler, for circuits that repeat their bricks.
    PAULIS = "paulis"


class Kind(enum.IntEnum):
    """The kinds of site, in the order in which they are numbered."""

    TWO_QUBIT = 0
    READOUT = 1
    RESET = 2
    ONE_QUBIT = 3
    IDLE = 4
    PAULI = 5


class Tables(NamedTuple):
    """Some `Sites` as arrays for kernels. "Last" is 1 for a last brick, and else 0.

    Attributes:
        pairs: The positions of each brick, shape (bricks, 2).
        brick_at: The brick on each qubit in each stage, or -1. Shape (stages, qubits).
        is_last: For each brick.
        owners: The two-qubit site of each brick.
        paulis: For each brick and code, its site among those of `Kind.PAULI`. Shape (bricks, 16).
        starts: The first site of each `Kind`, and then the number of sites.
        single_actions: The actions of the one-qubit Cliffords.
        brick_actions: The actions of the two-qubit Cliffords.
        uses: How often a two-qubit Clifford exposes a Pauli to its site, by [last, Clifford].
        rotations: How many one-qubit gates a Pauli meets in it, by [last, Clifford, code, side].
        codes: The Pauli's code at each two-qubit gate, or 0, by [last, Clifford, code, step].
    """

    pairs: Integers
    brick_at: Integers
    is_last: Integers
    owners: Integers
    paulis: Integers
    starts: Integers
    single_actions: Integers
    brick_actions: Integers
    uses: Integers
    rotations: Integers
    codes: Integers


@dataclasses.dataclass(frozen=True)
class Sites:
    """The sites of an ensemble's circuits, as they were compiled."""

    wiring: Wiring
    compilation: Compilation
    detail: Detail

    @staticmethod
    def of_bricks(wiring: Wiring) -> "Sites":
        """Returns one site for each drawn brick, each readout and each reset."""
        return Sites(wiring, Compilation.plain(wiring.gate), Detail.BRICKS)

    @property
    def has_gates(self) -> bool:
        return self.detail in (Detail.GATES, Detail.PAULIS)

    @property
    def tables(self) -> Tables:
        return _tables_of(self)

    @property
    def pairs(self) -> Integers:
        """The positions of each two-qubit site."""
        return couplers_of(self.wiring)[0] if self.has_gates else self.wiring.pairs

    def random_bricks(self, last: int) -> Integers:
        """Returns what runs for each equally likely brick, in an ordinary (0) or last (1) place."""
        drawn = _groups.bricks_of(self.wiring.gate)
        is_replaced = last and self.compilation.is_on_chip
        return cheapest_last_bricks().bricks[drawn] if is_replaced else drawn

    def __len__(self) -> int:
        return int(self.tables.starts[-1])

    def __getitem__(self, kind: Kind) -> slice:
        """Returns the numbers of the sites of one kind."""
        return slice(*self.tables.starts[kind : kind + 2].tolist())


def couplers_of(wiring: Wiring) -> tuple[Integers, Integers]:
    """Returns the distinct pairs of an ensemble, sorted, and which of them each brick is on."""
    couplers, owners = np.unique(np.sort(wiring.pairs), axis=0, return_inverse=True)
    return couplers, owners.ravel()


@functools.lru_cache(maxsize=32)
def _tables_of(sites: Sites) -> Tables:
    wiring, size, count = sites.wiring, sites.wiring.num_qubits, len(sites.pairs)
    brick_at = np.full((len(wiring.stages), size), -1)
    for row, stage in zip(brick_at, wiring.stages):
        row[wiring.pairs[stage]] = stage[:, None]
    gates = size * sites.has_gates
    owners = couplers_of(wiring)[1] if sites.has_gates else np.arange(count)
    paulis = np.tile(_CLASS_OF_CODE, (len(owners) * sites.has_gates, 1))
    if sites.detail is Detail.PAULIS:  # Whichever way round a brick lies on its coupler.
        forwards, is_reversed = np.arange(16), np.diff(wiring.pairs) < 0
        paulis = (
            15 * owners[:, None]
            - 1
            + np.where(is_reversed, forwards.reshape(4, 4).T.ravel(), forwards)
        )
    uses, rotations, codes = _exposures(sites.compilation, wiring.gate)
    if sites.detail is Detail.BRICKS or (sites.compilation.is_template and not sites.has_gates):
        # The channel of a global Clifford knows readout noise alone.
        uses = np.full_like(uses, not wiring.is_global)
    return Tables(
        wiring.pairs,
        brick_at,
        wiring.is_last.astype(np.int64),
        owners,
        paulis,
        offsets_of([count, size, size, gates, gates, 1 + paulis.max(initial=-1)]),
        _groups.singles().actions,
        _groups.bricks().actions,
        uses,
        rotations,
        codes,
    )


@functools.cache
def _exposures(compilation: Compilation, gate: cirq.Gate | None) -> tuple[Integers, ...]:
    """Returns the `uses`, `rotations` and `codes` of `Tables`, by following every recipe."""
    uses = np.empty((2, NUM_BRICKS), np.uint8)
    codes = np.zeros((2, NUM_BRICKS, 16, 3), np.uint8)
    rotations = np.empty((2, NUM_BRICKS, 16, 2), np.uint8)
    for last in 0, 1:
        recipes, uses[last] = compilation.recipes(gate, is_last=bool(last))
        now, action = np.arange(16), _groups.action_of_gate(recipes.gate)
        for step in range(recipes.locals.shape[1] - 1):
            first, second = recipes.locals[:, step, :, None].transpose(1, 0, 2)
            now = action[_groups.local_actions()[first, second, now] & CODE] & CODE
            codes[last, :, :, step] = now * (recipes.counts > step)[:, None]
        before = np.dstack([np.tile(np.arange(16), (NUM_BRICKS, 1)), codes[last, :, :, :-1]])
        before *= codes[last] != 0
        # A native gate that is no Clifford takes more steps, and spreads a Pauli over both qubits.
        spread = np.maximum(uses[last].astype(int) - recipes.counts, 0)[:, None]
        for side in 0, 1:
            rotations[last, :, :, side] = (before >> 2 * side & 3 != 0).sum(axis=2) + spread
    return uses, rotations, codes


class Path(NamedTuple):
    """The working memory of `follow`.

    Attributes:
        letters: A string before and after a stage, shape (2, qubits). It is zero between uses.
        active: The qubits on which each of the two is present.
        sites: The distinct sites that were met, after their number in entry 0.
        counts: How often each site was met. Whoever reads a path sets these to zero again.
        steps: For each stage, the two-qubit gates of its longest brick. See `time_stages`.
    """

    letters: Letters
    active: Integers
    sites: Integers
    counts: Integers
    steps: Integers

    @classmethod
    def empty(cls, sites: Sites) -> "Path":
        size = sites.wiring.num_qubits
        return cls(
            np.zeros((2, size), np.uint8),
            np.empty((2, size + 2), np.int64),
            np.zeros(len(sites) + 2, np.int64),
            np.zeros(len(sites), np.int64),
            np.zeros(len(sites.wiring.stages), np.int64),
        )


@subroutine
def time_stages(tables: Tables, bricks: Integers, path: Path) -> None:
    """Readies `path` for a circuit."""
    if tables.starts[Kind.IDLE] == tables.starts[Kind.PAULI]:
        return
    for stage in range(len(path.steps)):
        path.steps[stage] = 0
        for g in tables.brick_at[stage]:
            if g >= 0:
                uses = tables.uses[tables.is_last[g], bricks[g]]
                path.steps[stage] = max(path.steps[stage], uses)


@subroutine
def follow(
    tables: Tables, singles: Integers, bricks: Integers, path: Path, weight: int
) -> tuple[Integers, bool]:
    """Follows a string through one circuit as it ran, and leaves its sites in `path`.

    Only the qubits on which the string is present are visited, so the time is that of its path.

    Args:
        tables: The sites.
        singles: The circuit's layer 0.
        bricks: Its bricks, from `Compilation.as_run`.
        path: Holds the string in `letters[0]`, and its support in `active[0, :weight]`.
        weight: The size of that support.

    Returns:
        The qubits on which the string ends, and whether with a minus sign.
    """
    letters, active, starts = path.letters, path.active, tables.starts
    has_gates = starts[Kind.ONE_QUBIT] < starts[Kind.IDLE]
    signs = now = path.sites[0] = 0
    for q in active[0, :weight]:
        _meet(path, starts[Kind.RESET] + q, 1)
        image = tables.single_actions[singles[q], letters[0, q]]
        letters[0, q], signs = image & 3, signs ^ image
    for stage in range(len(tables.brick_at)):
        kept, after = 0, 1 - now
        for q in active[now, :weight]:
            g = tables.brick_at[stage, q]
            if g < 0:
                letters[after, q], letters[now, q] = letters[now, q], 0
                active[after, kept] = q
                kept += 1
                if has_gates:
                    _meet(path, starts[Kind.IDLE] + q, 2 * path.steps[stage])
            elif letters[now, q]:  # Otherwise its partner has taken it through the brick.
                last, brick, owner = tables.is_last[g], bricks[g], tables.owners[g]
                a, b = tables.pairs[g, 0], tables.pairs[g, 1]
                code, uses = letters[now, a] + 4 * letters[now, b], tables.uses[last, brick]
                image = tables.brick_actions[brick, code]
                signs ^= image
                _meet(path, owner, uses)
                for side in range(2):
                    wire, letter = tables.pairs[g, side], (image >> 2 * side) & 3
                    letters[now, wire], letters[after, wire] = 0, letter
                    active[after, kept] = wire
                    kept += letter != 0
                    if has_gates:
                        rotations, waits = (
                            tables.rotations[last, brick, code, side],
                            path.steps[stage],
                        )
                        _meet(path, starts[Kind.ONE_QUBIT] + wire, rotations)
                        _meet(path, starts[Kind.IDLE] + wire, 2 * (waits - uses) * (letter != 0))
                if has_gates:
                    for inside in tables.codes[last, brick, code]:
                        if inside:
                            _meet(path, starts[Kind.PAULI] + tables.paulis[g, inside], 1)
        weight, now = kept, after
    for q in active[now, :weight]:
        letters[now, q] = 0
        _meet(path, starts[Kind.READOUT] + q, 1)
        if has_gates:
            _meet(path, starts[Kind.ONE_QUBIT] + q, 1)
    return active[now, :weight], signs & SIGN != 0


@subroutine
def _meet(path: Path, site: int, count: int) -> None:
    path.sites[path.sites[0] + 1] = site
    path.sites[0] += (count != 0) & (path.counts[site] == 0)
    path.counts[site] += count
