"""What a measured Pauli's own path through its circuit gives: its damping, and a sampled 1/t.

Pauli noise damps a measured Pauli's mean sign by the product D of the dampings of the bricks and
readouts that its path touches. Dividing by D therefore removes the noise with no eigenvalue at all,
and the ideal 1/t then undoes the probability to be measured.
"""

import hashlib
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cirq_shallow_shadows._base._arrays import Floats, Integers
from cirq_shallow_shadows._base._kernel import inner_kernel
from cirq_shallow_shadows._base._parallel import spans
from cirq_shallow_shadows.cliffords._paulis import Letters, Words
from cirq_shallow_shadows.ensembles._gates import Gates
from cirq_shallow_shadows.ensembles._paths import Paths, paths_of
from cirq_shallow_shadows.scoring._scores import SMALLEST_EIGENVALUE
from cirq_shallow_shadows.walks._particles import held_log_eigenvalues
from cirq_shallow_shadows.walks._spectrum import Spectrum

_BYTES_OF_PATHS_AT_ONCE = 2**22


class Sampled(NamedTuple):
    """For some measured Paulis: gain/t, without bias (rows,), and each damping (rows, versions)."""

    weights: Floats
    dampings: Floats


def factors_of(versions: Sequence[Spectrum]) -> Floats:
    """Returns the damping of each brick and then each readout, shape (places, versions)."""
    wiring = versions[0].wiring
    factors = np.ones((wiring.num_bricks + wiring.num_qubits, len(versions)))
    for column, spectrum in zip(factors.T, versions):
        if (damping := spectrum.model.damping) is not None:
            column[:] = damping.bricks + damping.readout
    return factors


def path_dampings(gates: Gates, circuits: Integers, letters: Letters, factors: Floats) -> Floats:
    """Returns D (rows, versions) of the string `letters[k]` in the circuit `circuits[k]`."""
    dampings = np.ones((len(letters), factors.shape[1]))
    for span in spans(len(letters), _BYTES_OF_PATHS_AT_ONCE / len(factors)):
        _damp(paths_of(gates, circuits[span], letters[span]), factors, dampings[span])
    return dampings


def sampled_weights(
    gates: Gates, circuits: Integers, letters: Letters, log_gains: Floats, factors: Floats
) -> Sampled:
    """Runs the particle filter for each string `letters[k]`, which `circuits[k]` must measure.

    A row's result depends on its circuit's gates and its string alone, and never on an outcome.

    Args:
        gates: The circuits.
        circuits: Shape (rows,).
        letters: Shape (rows, qubits).
        log_gains: log₂ of the factor that each 1/t is multiplied by, which keeps it in range.
        factors: From `factors_of`.
    """
    sampled = Sampled(np.empty(len(letters)), np.ones((len(letters), factors.shape[1])))
    distinct, inverse = np.unique(circuits, return_inverse=True)
    digests = b"".join(random_bytes(gates, circuit, 8) for circuit in distinct.tolist())
    seeds: Words = np.frombuffer(digests, "<u8")[inverse]
    for span in spans(len(letters), _BYTES_OF_PATHS_AT_ONCE / len(factors)):
        paths = paths_of(gates, circuits[span], letters[span])
        arguments = letters[span], paths.supports, seeds[span], log_gains[span]
        logarithms = log_gains[span] - held_log_eigenvalues(gates.wiring, *arguments)
        sampled.weights[span] = np.exp2(np.minimum(logarithms, -np.log2(SMALLEST_EIGENVALUE)))
        _damp(paths, factors, sampled.dampings[span])
    return sampled


def random_bytes(gates: Gates, circuit: int, count: int, purpose: bytes = b"") -> bytes:
    """Returns a hash of one circuit's gates, which stays the same through slices and files."""
    data = gates.singles[circuit].tobytes() + gates.bricks[circuit].astype("<u2").tobytes()
    return hashlib.shake_128(data + purpose).digest(count)


@inner_kernel
def _damp(paths: Paths, factors: Floats, dampings: Floats) -> None:
    """Multiplies each row of `dampings` by the factors of the places that its path touches."""
    num_bricks = paths.supports.shape[1]
    for row in range(len(dampings)):
        for version in range(factors.shape[1]):
            product = 1.0
            for brick in range(num_bricks):
                product *= factors[brick, version] if paths.supports[row, brick] else 1.0
            for q in range(paths.images.shape[1]):
                product *= factors[num_bricks + q, version] if paths.images[row, q] else 1.0
            dampings[row, version] *= product
