"""Outcomes of a matrix product state, exactly and with no truncation.

Qubits enter a small window one by one. A gate runs once its qubits are in, and a qubit is measured
and leaves after its last gate. The rest of a right-canonical MPS is just the open bond.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cirq_shallow_shadows._base._arrays import Bits, Complexes, Floats, Integers
from cirq_shallow_shadows._base._kernel import inner_kernel, kernel
from cirq_shallow_shadows.cliffords._groups import brick_unitaries, single_unitaries
from cirq_shallow_shadows.ensembles._ensemble import Ensemble, Settings, gates_of, wiring_of
from cirq_shallow_shadows.shadows._results import Outcomes
from cirq_shallow_shadows.tensors._chains import Tensor

_ENTER, _GATE, _LEAVE = range(3)


class Window:
    """Draws outcomes of a right-canonical chain whose first sites are the ensemble's qubits.

    Attributes:
        entries: The most amplitudes that are held at once.
        operations: Roughly, the multiplications for one shot.
    """

    def __init__(self, tensors: Sequence[Tensor], ensemble: Ensemble) -> None:
        sites = tensors[: len(ensemble.qubits)]
        self._bonds = np.array([1, *(tensor.shape[2] for tensor in sites)])
        self._tensors = np.zeros((len(sites), 2, *[self._bonds.max()] * 2), complex)
        for padded, tensor in zip(self._tensors, sites):
            padded[:, : tensor.shape[1], : tensor.shape[2]] = tensor
        self._steps, width = _steps(ensemble)
        self.entries = int(self._bonds.max()) << width
        self.operations = self.entries * (len(self._steps) + len(sites) * int(self._bonds.max()))

    def __call__(
        self, settings: Settings, repetitions: int, random: np.random.Generator
    ) -> Outcomes:
        draws = random.random((len(settings), repetitions, len(self._tensors)))
        bits = np.empty(draws.shape, np.uint8)
        gates = (
            gates_of(settings).singles,
            gates_of(settings).bricks,
            single_unitaries(),
            brick_unitaries(),
        )
        _sample(self._steps, self._tensors, self._bonds, self.entries, *gates, draws, bits)
        return Outcomes(bits, {})


class _Plan(NamedTuple):
    """Rows (kind of step, qubit or brick, two places in the window), and the widest window."""

    steps: Integers
    width: int


def _steps(ensemble: Ensemble) -> _Plan:
    """Runs each brick as soon as the last qubit of its backward light cone has entered."""
    pairs, size = wiring_of(ensemble).pairs.tolist(), len(ensemble.qubits)
    needs, last = list(range(size)), [-1] * size
    ready: list[list[int]] = [[] for _ in range(size)]
    for brick, (a, b) in enumerate(pairs):
        needs[a] = needs[b] = max(needs[a], needs[b])
        last[a] = last[b] = brick
        ready[needs[a]].append(brick)
    steps: list[tuple[int, ...]] = []
    window, width = [], 0
    for qubit in range(size):
        steps.append((_ENTER, qubit, 0, 0))
        window.append(qubit)
        width = max(width, len(window))
        for brick in [-1, *ready[qubit]]:
            if brick >= 0:
                steps.append((_GATE, brick, *map(window.index, pairs[brick])))
            for done in [q for q in window if last[q] == brick]:
                steps.append((_LEAVE, done, window.index(done), 0))
                window.remove(done)
    return _Plan(np.array(steps), width)


@kernel
def _sample(
    steps: Integers,
    tensors: Complexes,
    bonds: Integers,
    entries: int,
    singles: Integers,
    bricks: Integers,
    single_matrices: Complexes,
    brick_matrices: Complexes,
    draws: Floats,
    bits: Bits,
) -> None:
    """Fills `bits` (circuits, repetitions, qubits), from as many uniform `draws`.

    The state is a flat matrix (count, bond). Its row holds the window's bits, the earliest qubit
    lowest. Each step writes the new state to `spare`.
    """
    state, spare = np.empty(entries, np.complex128), np.empty(entries, np.complex128)
    for circuit in range(len(bits)):
        for shot in range(bits.shape[1]):
            state[0], count, bond = 1, 1, 1
            for step in range(len(steps)):
                kind, item = steps[step, 0], steps[step, 1]
                first, second = 1 << steps[step, 2], 1 << steps[step, 3]
                if kind == _ENTER:
                    u, following = single_matrices[singles[circuit, item]], bonds[item + 1]
                    _enter(state, count, bond, tensors[item], following, u, spare)
                    count, bond = 2 * count, following
                elif kind == _GATE:
                    u = brick_matrices[bricks[circuit, item]]
                    _apply_brick(state, count, bond, first, second, u, spare)
                else:
                    draw = draws[circuit, shot, item]
                    bits[circuit, shot, item] = _leave(state, count, bond, first, draw, spare)
                    count //= 2
                state, spare = spare, state


@inner_kernel
def _enter(
    state: Complexes,
    count: int,
    bond: int,
    site: Complexes,
    following: int,
    u: Complexes,
    result: Complexes,
) -> None:
    """Contracts the next site, whose qubit becomes the highest bit and gets its single `u`."""
    for i in range(count):
        for right in range(following):
            zero = one = 0j
            for left in range(bond):
                zero += state[i * bond + left] * site[0, left, right]
                one += state[i * bond + left] * site[1, left, right]
            result[i * following + right] = u[0, 0] * zero + u[0, 1] * one
            result[(i + count) * following + right] = u[1, 0] * zero + u[1, 1] * one


@inner_kernel
def _apply_brick(
    state: Complexes,
    count: int,
    bond: int,
    first: int,
    second: int,
    u: Complexes,
    result: Complexes,
) -> None:
    """Applies a big-endian matrix to the two qubits whose bits have the values given."""
    for i in range(count):
        row, base = 2 * (i & first > 0) + (i & second > 0), i & ~(first | second)
        for j in range(bond):
            result[i * bond + j] = (
                u[row, 0] * state[base * bond + j]
                + u[row, 1] * state[(base + second) * bond + j]
                + u[row, 2] * state[(base + first) * bond + j]
                + u[row, 3] * state[(base + first + second) * bond + j]
            )


@inner_kernel
def _leave(
    state: Complexes, count: int, bond: int, bit: int, draw: float, result: Complexes
) -> bool:
    """Measures the qubit whose bit has the value `bit`, takes it out, and returns its outcome."""
    total = ones = 0.0
    for i in range(count):
        for j in range(i * bond, (i + 1) * bond):
            weight = state[j].real ** 2 + state[j].imag ** 2
            total += weight
            ones += weight * (i & bit > 0)
    outcome = draw * total < ones
    scale = (ones if outcome else total - ones) ** -0.5
    for i in range(count // 2):
        source = i + (i & -bit) + bit * outcome
        for j in range(bond):
            result[i * bond + j] = scale * state[source * bond + j]
    return outcome
