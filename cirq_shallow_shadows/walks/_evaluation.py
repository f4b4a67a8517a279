"""Evaluating a walk exactly, by the cheapest method, and what that costs.

    closed form   a uniform Clifford                  nothing to speak of
    table         few qubits                          classes^qubits for each brick, once
    chain         rings and lines of modest depth     bond² or bond³ for each site of a row
    light cone    all else                            exponential in the width of a row's cone

Where all of them are too costly, `_particles` estimates t and 1/t without bias.
"""

import enum
import functools
import math

import numpy as np

from cirq_shallow_shadows._base._arrays import Floats, distinct_rows
from cirq_shallow_shadows._base._limits import check_time
from cirq_shallow_shadows._base._parallel import progress_bar, spans
from cirq_shallow_shadows.cliffords._paulis import Letters
from cirq_shallow_shadows.ensembles._wiring import Wiring
from cirq_shallow_shadows.tensors._scaled import Scaled, ScaledBlock
from cirq_shallow_shadows.walks import _chain, _light_cone
from cirq_shallow_shadows.walks._chain import Chain, Layout, check_chain, layout_of
from cirq_shallow_shadows.walks._global import global_values
from cirq_shallow_shadows.walks._walk import CLASS_OF_LETTERS, Classes, Walk

# A table this small is made in milliseconds, and then beats a chain. Each of the next few layers
# makes a chain dearer, and allows a table of one more qubit.
_ENTRIES_OF_QUICK_TABLE, _LAYERS_THAT_FAVOUR_A_TABLE = 2**14, 3
# Where there is no chain, a table may take 32 MB and about 15 ms for each brick.
_MOST_ENTRIES_OF_TABLE = 2**22
# This is depth 10 for t and depth 5 for τ. Beyond it a site's matrices take tens of megabytes.
_LARGEST_CHAIN_BOND = 625
# Under uneven noise no two sites share their matrices, and together they may take 512 MB.
_MOST_ENTRIES_OF_UNEVEN_CHAIN = 2**26
# Finding a row's place in a table, or its kind, takes this long for each qubit.
_SECONDS_PER_QUBIT = 3e-9
# Planning a light cone costs as much as contracting it, so only some of many are priced.
_PRICED_CONES = 8
# Exact eigenvalues are worth 20 ms each, which covers local terms on a chip to depth 6. They may
# always take two seconds, and never more than two minutes.
_WORTH_OF_A_ROW, _LEAST_WORTH, _MOST_WORTH = 0.02, 2.0, 120.0
# A piece of work between two moves of a progress bar.
_SECONDS_PER_PIECE = 0.5


class _Method(enum.Enum):
    CLOSED_FORM = enum.auto()
    TABLE = enum.auto()
    CHAIN = enum.auto()
    LIGHT_CONE = enum.auto()


def _method(walk: Walk) -> _Method:
    wiring, base = walk.wiring, walk.num_classes
    if wiring.is_global:
        return _Method.CLOSED_FORM
    layout, entries = layout_of(wiring), base**wiring.num_qubits
    if layout is None or not _is_small_chain(walk, layout):
        return _Method.TABLE if entries <= _MOST_ENTRIES_OF_TABLE else _Method.LIGHT_CONE
    extra_qubits = min(_LAYERS_THAT_FAVOUR_A_TABLE, max(0, wiring.depth - 2))
    is_quick = entries <= _ENTRIES_OF_QUICK_TABLE * base**extra_qubits
    return _Method.TABLE if is_quick else _Method.CHAIN


def _is_small_chain(walk: Walk, layout: Layout) -> bool:
    if walk.num_classes**layout.memory > _LARGEST_CHAIN_BOND:
        return False
    is_even = walk.damping is None or walk.damping.is_uniform
    return is_even or _chain.rough_entries(walk, layout) <= _MOST_ENTRIES_OF_UNEVEN_CHAIN


def _layout(wiring: Wiring) -> Layout:
    if (layout := layout_of(wiring)) is None:
        check_chain(wiring)
    assert layout is not None
    return layout


@functools.lru_cache(maxsize=8)
def chain_of(walk: Walk) -> Chain:
    """Returns the chain of a ring, a line or a single layer, and raises for other geometries."""
    return Chain(walk, _layout(walk.wiring))


_table_of = functools.lru_cache(maxsize=8)(_light_cone.table_of_all)


@functools.lru_cache(maxsize=2**16)
def _cone(walk: Walk, classes: bytes) -> ScaledBlock:
    return _light_cone.contract_cone(walk, np.frombuffer(classes, np.uint8))


def evaluate(walk: Walk, classes: Classes, shift: int = 0) -> Floats:
    """Returns 2^shift times `evaluate_scaled`: for one Pauli, t (Corollary 3 of the paper).

    The shift is for values that lie below the range of a float.
    """
    return evaluate_scaled(walk, classes).floats(shift)


def evaluate_scaled(walk: Walk, classes: Classes) -> Scaled:
    """Returns the walk's exact value from each row of classes (rows, qubits).

    Raises:
        TooLargeError: If that would pass the limit on memory or time.
    """
    method = _method(walk)
    if method is _Method.CLOSED_FORM:
        return global_values(walk, classes)
    if method is _Method.TABLE:
        return Scaled(_table_of(walk)[tuple(classes.T)], np.zeros(len(classes), np.int64))
    if method is _Method.CHAIN and len(classes) * _slowest_row(walk) < _SECONDS_PER_PIECE:
        return chain_of(walk).values(classes)
    rows, inverse = distinct_rows(classes)
    values = Scaled(np.empty(len(rows)), np.empty(len(rows), np.int64))
    seconds = row_seconds(walk, rows)
    if seconds < math.inf:  # Otherwise a cone will name the memory that it needs.
        job = f"Finding {len(rows):,} exact eigenvalues of {walk.wiring}"
        check_time(len(rows) * seconds, job, _light_cone.WAY_OUT)
    with progress_bar(len(rows), "finding eigenvalues", "support") as bar:
        for span in spans(len(rows), _SECONDS_PER_PIECE / seconds):
            if method is _Method.CHAIN:
                values.mantissas[span], values.exponents[span] = chain_of(walk).values(rows[span])
            else:
                for k in range(span.start, span.stop):
                    values.mantissas[k], values.exponents[k] = _cone(walk, rows[k].tobytes())
            bar.update(span.stop - span.start)
    return Scaled(values.mantissas[inverse], values.exponents[inverse])


def pair_probabilities(walk: Walk, first: Letters, second: Letters) -> Scaled:
    """Returns τ for two lists of strings (rows, qubits): Lemma 5 and Corollary 6 of the paper."""
    return evaluate_scaled(walk, CLASS_OF_LETTERS.ravel().take(4 * first + second))


def setup_seconds(walk: Walk) -> float:
    """Returns the rough time before a walk's first value, for its table or its chain."""
    method = _method(walk)
    if method is _Method.CHAIN:
        return _chain.building_seconds(walk, _layout(walk.wiring))
    return _light_cone.tabulating_seconds(walk) if method is _Method.TABLE else 0.0


def remembers_rows(walk: Walk) -> bool:
    """Says whether a row that was evaluated before costs nothing the next time."""
    return _method(walk) is _Method.LIGHT_CONE


def row_seconds(walk: Walk, classes: Classes, enough: float = math.inf) -> float:
    """Returns the rough mean time for rows like these, which is infinite past the memory limit.

    Args:
        walk: The walk.
        classes: Rows of classes. For one Pauli, strings do as well.
        enough: If the time is plainly above this, a lower bound may be returned, which is quicker.
    """
    method, reading = _method(walk), _SECONDS_PER_QUBIT * walk.wiring.num_qubits
    if method in (_Method.CLOSED_FORM, _Method.TABLE) or not len(classes):
        return reading
    if method is _Method.CHAIN:
        return reading + float(_chain.seconds_of_rows(walk, _layout(walk.wiring), classes).mean())
    classes = classes[:: 1 + len(classes) // 1024]
    sizes = _light_cone.light_cones(walk.wiring, classes).bricks.sum(axis=1)
    if (least := _light_cone.SECONDS_PER_BRICK * float(sizes.mean())) > enough:
        return least
    # Evenly spaced in size, from the largest down.
    priced = np.argsort(-sizes, kind="stable")[:: math.ceil(len(sizes) / _PRICED_CONES)]
    mean = 0.0
    for row in classes[priced]:
        mean += _light_cone.cone_seconds(walk, row) / len(priced)
        if mean > enough or mean == math.inf:
            break
    return mean


def _slowest_row(walk: Walk) -> float:
    """Returns a bound on `row_seconds` that needs no look at the rows."""
    method, reading = _method(walk), _SECONDS_PER_QUBIT * walk.wiring.num_qubits
    if method is _Method.CHAIN:
        return reading + _chain.slowest_row_seconds(walk, _layout(walk.wiring))
    return math.inf if method is _Method.LIGHT_CONE else reading


def cheap_seconds(walk: Walk, classes: Classes) -> float:
    """Returns the rough time of `evaluate` if that is worth spending, and otherwise infinity."""
    if not len(classes):
        return 0.0
    setup = setup_seconds(walk)
    if (most := setup + len(classes) * _slowest_row(walk)) < _SECONDS_PER_PIECE:
        return most
    rows = distinct_rows(classes if walk.num_classes > 2 else (classes != 0).view(np.uint8))[0]
    worth = min(max(_WORTH_OF_A_ROW * len(rows), _LEAST_WORTH), _MOST_WORTH)
    seconds = setup + len(rows) * row_seconds(walk, rows, worth / len(rows))
    return seconds if seconds <= worth else math.inf


def is_cheap(walk: Walk, classes: Classes) -> bool:
    """Says whether exact values of some rows are worth their time. If not, sample them."""
    return cheap_seconds(walk, classes) < math.inf
