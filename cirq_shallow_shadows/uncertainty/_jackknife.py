"""An error bar for any function of shadows."""

import dataclasses
import itertools
import numbers
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping, Set
from typing import Any

import numpy as np

from cirq_shallow_shadows._base._arrays import Floats, Integers, distinct_rows
from cirq_shallow_shadows._base._checks import as_integer, brief, check_type
from cirq_shallow_shadows._base._parallel import progress_bar
from cirq_shallow_shadows._base._warnings import held_back
from cirq_shallow_shadows.ensembles._requests import check_random
from cirq_shallow_shadows.shadows._calibration_shots import FEWEST_TO_CALIBRATE, CalibrationShots
from cirq_shallow_shadows.shadows._shadow import Shadow, data_of, shadow_of
from cirq_shallow_shadows.shadows._sharing import name_circuits, number_circuits
from cirq_shallow_shadows.uncertainty._estimate import Estimate
from cirq_shallow_shadows.uncertainty._record import Blocks, Record, Remark, Sample
from cirq_shallow_shadows.uncertainty._report import estimates_of
from cirq_shallow_shadows.uncertainty._sketch import Circuits, sketch_of
from cirq_shallow_shadows.uncertainty._statistics import jackknife_influences, norm

# So many blocks give the error bar to about 10%, for as many calls of the function.
_DEFAULT_BLOCKS, _CALIBRATION_BLOCKS = 50, 24
# An imaginary part below this share of the value is rounding.
_ROUNDING = 1e-6
_UNCHANGED = Remark(
    "No block of circuits changes a result of the function, so its error bar is 0. Unless it is a "
    "constant, it is clipped or was never measured, or ignores its arguments.",
    is_fault=True,
)


def jackknife(function: Callable[..., Any], *shadows: Shadow, num_blocks: int | None = None) -> Any:
    """Estimates ``function(*shadows)``, with an error bar from leaving out blocks of circuits.

    Arithmetic on estimates is quicker, and serves most needs. This is for other functions, such as
    the eigenvalues of a density matrix.

    Shadows that share circuits lose the same ones together. Others lose theirs one shadow at a
    time. A shadow's own calibration loses 24 blocks in turn, and is fitted anew. That counts its
    statistical error, but not the budget's "noise model" or "reset". To count the error of a
    separate calibration, pass its data as a shadow and calibrate in the function.

    The function must be smooth in the data: a median or a clipped value gets a false error bar.
    The value is the function's own, so a ratio or a product keeps its bias of order 1/circuits.

    Args:
        function: Takes the shadows, and returns a real number or an `Estimate`, or a sequence of
            them. Its warnings about the whole data are passed on, but not those about the parts.
        shadows: The data.
        num_blocks: Into how many blocks to cut the circuits. The default is 50, or one for each
            circuit if they are fewer. The function is called once for each block of each group of
            shadows that share circuits.

    Returns:
        An `Estimate`, or a list of them if the function returns a sequence.

    Raises:
        ValueError: For designed circuits, too many blocks, or a result that is not finite.

    Warns:
        UnreliableEstimateWarning: If no block changes the result.

    Examples:
        >>> a, b = cirq.LineQubit.range(2)
        >>> bell = cirq.Circuit(cirq.H(a), cirq.CNOT(a, b))
        >>> shadow = css.simulate(bell, css.Brickwork([a, b], 0), num_circuits=9000, seed=1)
        >>> def connected(data):
        ...     terms = [cirq.Z(a) * cirq.Z(b), cirq.Z(a), cirq.Z(b)]
        ...     both, first, second = (each.value for each in css.estimate_many(data, terms))
        ...     return both - first * second
        >>> round(css.jackknife(connected, shadow).stderr, 2)
        0.03
    """
    _check_arguments(function, shadows)
    if num_blocks is not None:
        num_blocks = as_integer("num_blocks", num_blocks, minimum=2)
    units = number_circuits(data := list(map(data_of, shadows)))
    groups = [_blocks_of(group, units, num_blocks) for group in _groups_of(units)]
    result = function(*shadows)
    values = _as_values(result, "all circuits")

    influences = []
    calibrations = _calibrations_of(shadows)
    total = sum(int(blocks.max()) + 1 for blocks in groups)
    total += _CALIBRATION_BLOCKS * len(calibrations)
    with progress_bar(total, "jackknife", "block") as bar, held_back():
        for sizes, parts in _deletions(shadows, units, groups, calibrations):
            without = []
            for part in parts:
                without.append(_as_values(function(*part), "all but a block", len(values)))
                bar.update()
            changes = np.array(without) - values
            influences.append([jackknife_influences(column, sizes) for column in changes.T])
    circuits = Circuits(name_circuits(data, units), *shadows)
    rows = np.reshape(np.concatenate(influences, axis=-1), (len(values), total))
    estimates = estimates_of(_record(*pair, circuits, groups) for pair in zip(values, rows))
    return estimates if _is_sequence(result) else estimates[0]


def _calibrations_of(shadows: tuple[Shadow, ...]) -> list[CalibrationShots]:
    """Returns the shadows' own calibrations, each once."""
    distinct: list[CalibrationShots] = []
    for shots in (data_of(shadow).calibration for shadow in shadows if shadow.has_calibration):
        assert shots is not None
        if len(shots.without_block(0, _CALIBRATION_BLOCKS)) < FEWEST_TO_CALIBRATE:
            raise ValueError(
                f"A calibration of {len(shots)} circuits is too small for jackknife to leave some "
                "out. Resume its run, or use arithmetic on estimates."
            )
        distinct += [] if any(map(shots.holds_the_same_as, distinct)) else [shots]
    return distinct


def _deletions(
    shadows: tuple[Shadow, ...],
    units: list[Integers],
    groups: list[Integers],
    calibrations: list[CalibrationShots],
) -> Iterator[tuple[Integers, Iterator[list[Shadow]]]]:
    """Yields, for each group and calibration, its blocks' sizes and the shadows without each."""

    def without_circuits(blocks: Integers, block: int) -> list[Shadow]:
        kept = [np.flatnonzero(blocks[own] != block) for own in units]
        return [s if len(k) == len(s) else s[k] for s, k in zip(shadows, kept)]

    def without_shots(shots: CalibrationShots, block: int) -> list[Shadow]:
        rest = shots.without_block(block, _CALIBRATION_BLOCKS)
        return [
            shadow_of(dataclasses.replace(data, calibration=rest))
            if data.calibration is not None and shots.holds_the_same_as(data.calibration)
            else shadow_of(data)
            for data in map(data_of, shadows)
        ]

    for blocks in groups:
        sizes = np.bincount(blocks[blocks >= 0])
        yield sizes, (without_circuits(blocks, block) for block in range(len(sizes)))
    for shots in calibrations:
        sizes = np.ones(_CALIBRATION_BLOCKS, int)
        yield sizes, (without_shots(shots, block) for block in range(len(sizes)))


def _check_arguments(function: object, shadows: tuple[Shadow, ...]) -> None:
    if not callable(function):
        raise TypeError(f"jackknife takes a function and then shadows, got {brief(function)}.")
    if not shadows:
        raise TypeError("jackknife needs at least one shadow after the function.")
    for shadow in shadows:
        check_type("Each of shadows", shadow, Shadow)
        check_random(data_of(shadow).settings, "jackknife")
        if len(shadow) < 2:
            raise ValueError(f"jackknife needs at least 2 circuits in a shadow, got {len(shadow)}.")


def _groups_of(units: list[Integers]) -> list[list[int]]:
    """Groups the shadows, by their places, that are linked through shared circuits."""
    groups: list[list[int]] = []
    for new, own in enumerate(units):
        linked = [g for g in groups if any(np.isin(own, units[old]).any() for old in g)]
        groups = [g for g in groups if g not in linked] + [[*itertools.chain(*linked), new]]
    return groups


def _blocks_of(group: list[int], units: list[Integers], num_blocks: int | None) -> Integers:
    """Returns the block of each circuit of a group of shadows, and -1 for other circuits.

    Circuits that belong to the same shadows are spread evenly over the blocks, so every block takes
    the same share of each shadow. They go in runs, so that a drift shows in the error bar.
    """
    num_units = 1 + max(int(own.max()) for own in units)
    belongs = np.stack([np.isin(np.arange(num_units), units[k]) for k in group], axis=1)
    members = np.flatnonzero(belongs.any(axis=1))
    if num_blocks is not None and num_blocks > len(members):
        raise ValueError(f"num_blocks is {num_blocks}, more than the {len(members)} circuits.")
    count = num_blocks or min(_DEFAULT_BLOCKS, len(members))
    _, kinds = distinct_rows(belongs[members])
    blocks, dealt = np.full(num_units, -1), 0
    for kind in range(kinds.max() + 1):
        alike = members[kinds == kind]
        blocks[alike] = np.sort((dealt + np.arange(len(alike))) % count)
        dealt += len(alike)
    return blocks


def _record(value: float, influences: Floats, circuits: Circuits, groups: list[Integers]) -> Record:
    """Returns the record of one result, given each block's influence value, group after group."""
    facts = (_UNCHANGED,) if norm(influences) <= 1e-14 * abs(value) else ()
    starts = np.cumsum([0] + [blocks.max() + 1 for blocks in groups])
    blocks = np.max([np.where(own < 0, -1, own + k) for own, k in zip(groups, starts)], axis=0)
    if len(influences) == starts[-1] == len(circuits):
        return Record(value, circuits, influences[blocks], facts=facts)
    space = Blocks(zlib.crc32(np.concatenate([circuits.names, blocks]).data))
    sketch = sketch_of(np.arange(len(influences)), influences)
    sample = Sample.of(influences)._replace(sketch=sketch, space=space)
    return Record(value, circuits, sample=sample, facts=facts)


def _is_sequence(result: object) -> bool:
    return isinstance(result, Iterable) and not (isinstance(result, np.ndarray) and not result.ndim)


def _as_values(result: Any, data: str, length: int | None = None) -> Floats:
    """Returns the function's result as a vector."""
    items = list(result) if _is_sequence(result) else [np.asarray(result).item()]
    is_unordered = isinstance(result, Mapping | Set)
    if is_unordered or not all(isinstance(i, numbers.Number | Estimate) for i in items):
        raise TypeError(
            "The function must return a number or an Estimate, or a flat sequence of them, got "
            f"{brief(result)}. Flatten a matrix with ravel()."
        )
    values = np.array([complex(item) for item in items], complex)
    if not np.isfinite(values).all():
        raise ValueError(f"The function gave {brief(result)} on {data}, which is not finite.")
    if (np.abs(values.imag) > _ROUNDING * np.maximum(np.abs(values.real), 1)).any():
        raise ValueError(
            f"The function gave the complex {brief(result)}. Return real and imaginary parts apart."
        )
    if length not in (None, len(values)):
        raise ValueError(f"The function gave {length} values, and then {len(values)} on {data}.")
    return values.real
