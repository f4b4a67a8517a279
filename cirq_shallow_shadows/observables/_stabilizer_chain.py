"""A stabilizer projector as a chain of Pauli coefficients."""

import numpy as np

from cirq_shallow_shadows._base._limits import check_memory
from cirq_shallow_shadows.cliffords._paulis import reorder_phases, total_ys
from cirq_shallow_shadows.observables._forms import StabilizerGroup
from cirq_shallow_shadows.tensors._chains import Tensor


def chain_of_group(group: StabilizerGroup) -> list[Tensor]:
    """Returns real tensors (4 letters, left, right) of the projector Π (1 + G)/2 on a group.

    A term of the projector is a choice of generators G to multiply. The bond at a cut lists the
    choices among the generators that cross it. A site lists those among the generators that touch
    it, each of which gives one entry: the product's letter there, and its share of the phase.
    A phase of i is not stored but passed on, since the choice at the cut decides whether it occurs.

    Raises:
        TooLargeError: If so many generators cross a cut that the chain is past the memory limit.
    """
    group = group.shortened()
    present = group.letters != 0
    num_qubits = present.shape[1]
    starts, ends = present.argmax(axis=1), num_qubits - 1 - present[:, ::-1].argmax(axis=1)
    cuts = np.arange(num_qubits + 1)[:, None]
    crossing = (starts < cuts) & (cuts <= ends)
    widths = crossing.sum(axis=1).tolist()
    check_memory(
        sum(64 * 2 ** (a + b) for a, b in zip(widths, widths[1:])),
        f"A stabilizer projector as an MPO, of bond 2^{max(widths)},",
        "Order the qubits along the state's entanglement.",
    )
    # What choosing a generator adds to the index of each bond.
    places = crossing << (np.cumsum(crossing, axis=1) - crossing)
    tensors, imaginary = [], np.zeros(1, int)
    for site in range(num_qubits):
        letters = np.zeros((1, 1), np.uint64)
        phases, left, right = np.zeros((3, 1), int)
        for j in np.flatnonzero((starts <= site) & (site <= ends)).tolist():
            own = group.letters[j, site : site + 1].astype(np.uint64)
            sign = 2 * int(starts[j] == site and group.negative[j])
            turns = sign + total_ys(own) + reorder_phases(letters, own)
            phases = np.append(phases, phases + turns)
            letters = np.concatenate([letters, letters ^ own])
            left = np.append(left, left + places[site, j])
            right = np.append(right, right + places[site + 1, j])
        phases = (phases + imaginary[left] - total_ys(letters)) & 3
        imaginary = np.zeros(2 ** widths[site + 1], int)
        imaginary[right] = phases & 1
        tensor = np.zeros((4, 2 ** widths[site], len(imaginary)))
        tensor[letters[:, 0], left, right] = (1 - (phases & 2)) / 2.0 ** np.sum(starts == site)
        tensors.append(tensor)
    return tensors
