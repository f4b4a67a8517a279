"""What a measured Pauli's own path through its circuit gives: its damping, and a sampled 1/t.

Pauli noise damps a measured Pauli's mean sign by the product D of the dampings along its path.
Dividing by D therefore removes the noise with no eigenvalue at all, and the ideal 1/t then undoes
the probability to be measured.
"""

import hashlib
from typing import NamedTuple

import numpy as np

from cirq_shallow_shadows._base._arrays import Floats, Integers
from cirq_shallow_shadows._base._parallel import spans
from cirq_shallow_shadows.channel._noise_model import NoiseModel
from cirq_shallow_shadows.cliffords._paulis import Letters, Words
from cirq_shallow_shadows.ensembles._gates import Gates
from cirq_shallow_shadows.ensembles._paths import paths_of
from cirq_shallow_shadows.scoring._scores import SMALLEST_EIGENVALUE
from cirq_shallow_shadows.walks._particles import held_log_eigenvalues

_BYTES_OF_PATHS_AT_ONCE = 2**22


class Sampled(NamedTuple):
    """For some measured Paulis: gain/t, without bias (rows,), and each damping (rows, versions)."""

    weights: Floats
    dampings: Floats


def sampled_weights(
    gates: Gates, circuits: Integers, letters: Letters, log_gains: Floats, noise: NoiseModel
) -> Sampled:
    """Runs the particle filter for each string `letters[k]`, which `circuits[k]` must measure.

    A row's result depends on its circuit's gates and its string alone, and never on an outcome.

    Args:
        gates: The circuits.
        circuits: Shape (rows,).
        letters: Shape (rows, qubits).
        log_gains: log₂ of the factor that each 1/t is multiplied by, which keeps it in range.
        noise: Gives the dampings.
    """
    sampled = Sampled(np.empty(len(letters)), noise.dampings(gates, circuits, letters))
    distinct, inverse = np.unique(circuits, return_inverse=True)
    digests = b"".join(random_bytes(gates, circuit, 8) for circuit in distinct.tolist())
    seeds: Words = np.frombuffer(digests, "<u8")[inverse]
    for span in spans(len(letters), _BYTES_OF_PATHS_AT_ONCE / len(noise.sites)):
        paths = paths_of(gates, circuits[span], letters[span])
        arguments = letters[span], paths.supports, seeds[span], log_gains[span]
        logarithms = log_gains[span] - held_log_eigenvalues(gates.wiring, *arguments)
        sampled.weights[span] = np.exp2(np.minimum(logarithms, -np.log2(SMALLEST_EIGENVALUE)))
    return sampled


def random_bytes(gates: Gates, circuit: int, count: int, purpose: bytes = b"") -> bytes:
    """Returns a hash of one circuit's gates, which stays the same through slices and files."""
    data = gates.singles[circuit].tobytes() + gates.bricks[circuit].astype("<u2").tobytes()
    return hashlib.shake_128(data + purpose).digest(count)
