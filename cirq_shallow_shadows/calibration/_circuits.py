"""The circuits that ``calibrate=True`` runs beside the data's."""

import hashlib
import math
from collections.abc import Mapping

import numpy as np

from cirq_shallow_shadows._base._arrays import Integers
from cirq_shallow_shadows._base._seeds import Purpose, generator, stream_of
from cirq_shallow_shadows.calibration._reset import reset_circuits
from cirq_shallow_shadows.cliffords import _groups
from cirq_shallow_shadows.cliffords._paulis import Z
from cirq_shallow_shadows.ensembles._ensemble import Settings, gates_of, settings_of
from cirq_shallow_shadows.ensembles._gates import Gates
from cirq_shallow_shadows.shadows._calibration_shots import (
    FEWEST_TO_CALIBRATE,
    CalibrationRun,
    Shots,
)
from cirq_shallow_shadows.shadows._names import circuit_names

# A run of few circuits or shots still gets so many. Half of those circuits would do for a fit.
_FEWEST_CIRCUITS, _FEWEST_SHOTS = 2 * FEWEST_TO_CALIBRATE, 2400
# Where the circuits are more than the data's, they take at most so many times its shots.
_MOST_SHOTS_FOR_EACH = 2
# The reset's circuits are at most this share of those on the zero state, where two blocks allow it.
# They take this share of their shots, which leaves about a third of the calibration's error.
_RESET_CIRCUITS, _RESET_SHOTS = 1 / 5, 1 / 2
_FEWEST_RESET_REPETITIONS, _MOST_RESET_REPETITIONS = 100, 1_000_000
# A qubit that all of so many measured strings miss is rare, and takes a random basis.
_STRINGS_FOR_A_BASIS = 8


def calibration_for(
    settings: Settings, repetitions: int, couplers: Mapping[tuple[int, int], float] | None
) -> CalibrationRun:
    """Returns the circuits that calibrate a run, with no shots yet. The same run gets the same.

    Args:
        settings: The data's circuits.
        repetitions: Their shots.
        couplers: The error of each pair of positions that can take a CNOT. None says that the
            zeros are exact, so that there is no reset error to measure.
    """
    gates, size = gates_of(settings), len(settings.ensemble.qubits)
    names, count = circuit_names(gates), max(len(gates), _FEWEST_CIRCUITS)
    stream = stream_of(int.from_bytes(hashlib.shake_128(names.tobytes()).digest(16), "little"))
    random = generator(stream, Purpose.CIRCUITS, 1)
    if settings.is_designed:
        zeros = settings_of(settings.ensemble, _on_own_paths(gates, count, stream, random))
    else:
        zeros = settings.ensemble.sample(count, seed=stream)
    shots = max(min(count, _MOST_SHOTS_FOR_EACH * len(gates)) * repetitions, _FEWEST_SHOTS)
    repetitions, reset, of_reset = math.ceil(shots / count), None, 1
    if couplers is not None:
        reset = reset_circuits(couplers, size, _RESET_CIRCUITS * count, random)
        of_reset = int(_RESET_SHOTS * count * repetitions / max(1, len(reset.circuit_turns)))
        of_reset = min(max(of_reset, _FEWEST_RESET_REPETITIONS), _MOST_RESET_REPETITIONS)
    none = (Shots(names[:0], np.zeros((0, r, size), np.uint8)) for r in (repetitions, of_reset))
    return CalibrationRun(names, zeros, reset, *none)


def _on_own_paths(gates: Gates, count: int, stream: int, random: np.random.Generator) -> Gates:
    """Returns designed circuits with a new layer 0, under which the zero state shows their noise.

    A term that a circuit measures has some letters after layer 0. If the new layer turns Z into
    those, a Z-string takes the term's very path. The terms are not known here, so the letters are
    those of a random string that the bricks measure, and where that has none, of further ones.
    """
    wiring, group = gates.wiring, _groups.bricks()
    bricks = gates.bricks[np.arange(count) * len(gates) // count]
    strings = Z * random.integers(
        2, size=(_STRINGS_FOR_A_BASIS, count, wiring.num_qubits), dtype=np.uint8
    )
    for stage in reversed(wiring.stages):
        a, b = wiring.pairs[stage].T
        codes = group.actions[
            group.inverses[bricks[:, stage]], strings[..., a] + 4 * strings[..., b]
        ]
        strings[..., a], strings[..., b] = codes & 3, codes >> 2 & 3
    letters: Integers = random.integers(1, 4, size=strings.shape[1:])
    for string in strings:
        letters = np.where(string, string, letters)
    # Eight one-qubit Cliffords turn Z into each letter, half of them with a minus sign.
    by_letter = np.argsort(_groups.singles().actions[:, Z] & 3, kind="stable").reshape(3, 8)
    singles = by_letter[letters - 1, random.integers(8, size=letters.shape)]
    return Gates(wiring, singles, bricks, np.full(count, stream, np.uint64), np.arange(count), True)
