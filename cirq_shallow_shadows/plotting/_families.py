"""Sorting ensembles into families, in which each adds layers to the one before."""

from collections.abc import Iterable
from typing import NamedTuple

from cirq_shallow_shadows.ensembles._brickwork import Brickwork
from cirq_shallow_shadows.ensembles._ensemble import Ensemble, wiring_of
from cirq_shallow_shadows.ensembles._wiring import name_of_gate


class Curve(NamedTuple):
    """Values against depth, and a name for the geometry and the kind of brick."""

    kind: str
    depths: list[int]
    values: list[float]


def curves_of(points: Iterable[tuple[Ensemble, float]]) -> list[Curve]:
    """Sorts points into curves, and leaves none out. Shallow ones may lie on several curves."""
    # An ensemble that comes again with another value, as under other noise, starts another sheet.
    sheets: list[dict[Ensemble, float]] = []
    for ensemble, value in points:
        for sheet in sheets:
            if ensemble not in sheet or sheet[ensemble] == value:
                sheet[ensemble] = value
                break
        else:
            sheets.append({ensemble: value})
    curves = []
    for sheet in sheets:
        for tip in sheet:
            if not any(other != tip and _extends(other, tip) for other in sheet):
                own = sorted((wiring_of(e).depth, v) for e, v in sheet.items() if _extends(tip, e))
                curves.append(Curve(_kind(tip), [d for d, _ in own], [v for _, v in own]))
    kinds = [curve.kind for curve in curves]
    return [
        curve._replace(kind=f"{curve.kind}, no. {kinds[: k + 1].count(curve.kind)}")
        if kinds.count(curve.kind) > 1
        else curve
        for k, curve in enumerate(curves)
    ]


def _extends(deep: Ensemble, shallow: Ensemble) -> bool:
    """Says whether one ensemble is the other, or the other with more layers."""
    ours, theirs = wiring_of(deep), wiring_of(shallow)
    if deep == shallow or theirs.depth >= ours.depth:
        return deep == shallow
    # Without bricks neither their kind nor the order of the qubits matters.
    if not theirs.num_bricks:
        return set(deep.qubits) == set(shallow.qubits)
    is_alike = (ours.qubits, ours.gate) == (theirs.qubits, theirs.gate)
    return is_alike and ours.layers[: theirs.depth] == theirs.layers


def _kind(ensemble: Ensemble) -> str:
    shape = "graph"
    if isinstance(ensemble, Brickwork):
        shape = "ring" if ensemble.periodic else "line"
    return f"{shape}, {name_of_gate(wiring_of(ensemble).gate)}"
