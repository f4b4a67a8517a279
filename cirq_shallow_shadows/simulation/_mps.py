"""Outcomes of a matrix product state, exactly and with no truncation.

Qubits enter a small window one by one. A gate runs once its qubits are in, and a qubit is measured
and leaves after its last gate. The rest of a right-canonical MPS is just the open bond.
"""

from collections.abc import Sequence

import numpy as np

from cirq_shallow_shadows._base._arrays import Array
from cirq_shallow_shadows._base._kernel import kernel
from cirq_shallow_shadows.cliffords._groups import brick_unitaries, single_unitaries
from cirq_shallow_shadows.ensembles._ensemble import Ensemble, Settings, gates_of, wiring_of
from cirq_shallow_shadows.shadows._results import Outcomes

_ENTER, _GATE, _LEAVE = range(3)


class Window:
    """Draws outcomes of a right-canonical chain whose first sites are the ensemble's qubits."""

    def __init__(self, tensors: Sequence[Array], ensemble: Ensemble) -> None:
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
        return bits, {}


def _steps(ensemble: Ensemble) -> tuple[Array, int]:
    """Returns rows (kind, qubit or brick, two places in the window), and the widest window."""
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
    return np.array(steps), width


@kernel
def _sample(
    steps: Array,
    tensors: Array,
    bonds: Array,
    entries: int,
    singles: Array,
    bricks: Array,
    single_matrices: Array,
    brick_matrices: Array,
    draws: Array,
    bits: Array,
) -> None:
    """The state's index is the window's bits, the earliest qubit lowest, and then the bond."""
    state, spare = np.empty(entries, np.complex128), np.empty(entries, np.complex128)
    for circuit in range(len(bits)):
        for shot in range(bits.shape[1]):
            state[0], count, bond = 1, 1, 1
            for step in range(len(steps)):
                kind, item = steps[step, 0], steps[step, 1]
                first, second = 1 << steps[step, 2], 1 << steps[step, 3]
                if kind == _ENTER:
                    u, following = single_matrices[singles[circuit, item]], bonds[item + 1]
                    for i in range(count):
                        for right in range(following):
                            zero = one = 0j
                            for left in range(bond):
                                zero += state[i * bond + left] * tensors[item, 0, left, right]
                                one += state[i * bond + left] * tensors[item, 1, left, right]
                            spare[i * following + right] = u[0, 0] * zero + u[0, 1] * one
                            spare[(i + count) * following + right] = u[1, 0] * zero + u[1, 1] * one
                    count, bond = 2 * count, following
                elif kind == _GATE:
                    u = brick_matrices[bricks[circuit, item]]
                    for i in range(count):
                        row, base = 2 * (i & first > 0) + (i & second > 0), i & ~(first | second)
                        for j in range(bond):
                            spare[i * bond + j] = (
                                u[row, 0] * state[base * bond + j]
                                + u[row, 1] * state[(base + second) * bond + j]
                                + u[row, 2] * state[(base + first) * bond + j]
                                + u[row, 3] * state[(base + first + second) * bond + j]
                            )
                else:
                    total = ones = 0.0
                    for i in range(count):
                        for j in range(i * bond, (i + 1) * bond):
                            weight = state[j].real ** 2 + state[j].imag ** 2
                            total += weight
                            ones += weight * (i & first > 0)
                    outcome = draws[circuit, shot, item] * total < ones
                    bits[circuit, shot, item] = outcome
                    scale, count = (ones if outcome else total - ones) ** -0.5, count // 2
                    for i in range(count):
                        source = i + (i & -first) + first * outcome
                        for j in range(bond):
                            spare[i * bond + j] = scale * state[source * bond + j]
                state, spare = spare, state
