"""Dense values of what is not linear in the state, and data with known distributions."""

import cirq
import numpy as np
import scipy.stats

import cirq_shallow_shadows as css
from tests import dense

Q = cirq.LineQubit.range(4)
GRID = css.LayeredEnsemble(Q, [[(Q[0], Q[1]), (Q[2], Q[3])], [(Q[0], Q[2]), (Q[1], Q[3])]])
ENSEMBLES = [*(css.Brickwork(Q, depth) for depth in range(4)), GRID, css.GlobalClifford(Q)]
ROTATIONS = "rotations"


def reduced(matrix, positions):
    size = len(matrix).bit_length() - 1
    tensor = cirq.partial_trace(matrix.reshape((2,) * 2 * size), list(positions))
    return tensor.reshape(2 ** len(positions), -1)


def trace(*matrices):
    return np.trace(np.linalg.multi_dot(matrices)).real


def transposed(matrix, qubits):
    size = len(matrix).bit_length() - 1
    tensor = matrix.reshape((2,) * 2 * size)
    for qubit in qubits:
        tensor = tensor.swapaxes(qubit, size + qubit)
    return tensor.reshape(matrix.shape)


def haar(random, count, size=4):
    return scipy.stats.unitary_group.rvs(2, count * size, random).reshape(count, size, 2, 2)


def wholes(unitaries):
    """Returns each circuit's unitary on all qubits."""
    whole = np.ones((len(unitaries), 1, 1))
    for factor in unitaries.swapaxes(0, 1):
        whole = np.einsum("cij,ckl->cikjl", whole, factor).reshape(
            len(whole), 2 * len(whole[0]), -1
        )
    return whole


def rotated(random, state, unitaries, repetitions):
    """Measures a density matrix after local unitaries. The shots come sorted, as counts do."""
    whole, size = wholes(unitaries), unitaries.shape[1]
    chances = np.einsum("cij,cij->ci", whole @ state, whole.conj()).real.clip(0)
    counts = random.multinomial(repetitions, chances / chances.sum(axis=1, keepdims=True))
    outcomes = np.repeat(np.tile(np.arange(2**size), len(counts)), counts.ravel())
    bits = outcomes.reshape(-1, repetitions, 1) >> np.arange(size)[::-1] & 1
    return css.Shadow.from_local_unitaries(unitaries, bits)


def shadow_of(random, state, ensemble, count, repetitions, seed=None, noise=None):
    """Equal seeds give equal circuits."""
    seed = int(random.integers(2**31)) if seed is None else seed
    if ensemble is ROTATIONS:
        return rotated(random, state, haar(np.random.default_rng(seed), count), repetitions)
    options = {"num_circuits": count, "repetitions": repetitions, "seed": seed, "noise": noise}
    return css.simulate(state, ensemble, **options)


def snapshots(random, ensemble, count, repetitions, positions):
    """Returns a shadow of any bits, and its inverted snapshots (circuits, shots, 2^k, 2^k)."""
    if ensemble is ROTATIONS:
        unitaries, ensemble = haar(random, count), ENSEMBLES[0]
        bits = random.integers(2, size=(count, repetitions, 4))
        shadow = css.Shadow.from_local_unitaries(unitaries, bits)
        vectors = [u[rows].conj() for u, rows in zip(wholes(unitaries), bits @ [8, 4, 2, 1])]
    else:
        shadow = dense.random_shadow(random, ensemble, count, repetitions)
        vectors = dense.snapshot_vectors(shadow)
    table = dense.eigenvalues(ensemble)
    return shadow, np.array(
        [
            [reduced(dense.inverted(dense.projector_on(v), table), positions) for v in shots]
            for shots in vectors
        ]
    )


def runs_of(shadow, count):
    return [shadow[start : start + count] for start in range(0, len(shadow), count)]


def assert_unbiased(estimates, exact):
    """At 4.5 standard errors of the mean, chance fails about one check in 50,000."""
    values = np.array([estimate.value for estimate in estimates])
    assert abs(values.mean() - exact) <= 4.5 * values.std(ddof=1) / len(values) ** 0.5


def assert_covers(estimates, exact, coverage=0.93):
    misses = sum(not low <= exact <= high for low, high in (e.interval() for e in estimates))
    assert misses <= scipy.stats.binom.isf(1e-5, len(estimates), 1 - coverage)


def error_of(estimates, exact):
    return np.sqrt(np.mean([(estimate.value - exact) ** 2 for estimate in estimates]))


def jackknife_error(left_out):
    return np.std(left_out) * (len(left_out) - 1) ** 0.5
