"""Slow and obvious twins of the library, built from Cirq's unitaries and dense linear algebra."""

import functools
import itertools

import cirq
import numpy as np
import scipy.stats
import stim

import cirq_shallow_shadows as css

PAULIS = np.array([cirq.unitary(gate) for gate in (cirq.I, cirq.X, cirq.Y, cirq.Z)])
GATES = [None, cirq.CZ, cirq.ISWAP]


def ghz(qubits):
    return cirq.Circuit(cirq.H(qubits[0]), map(cirq.CNOT, qubits, qubits[1:]))


def cluster(qubits):
    return cirq.Circuit(cirq.H.on_each(qubits), map(cirq.CZ, qubits, qubits[1:]))


def zzz_plus_x(qubits):
    triples = zip(qubits[-1:] + qubits[:-1], qubits, qubits[1:] + qubits[:1])
    return sum(cirq.Z(a) * cirq.Z(b) * cirq.Z(c) + cirq.X(b) for a, b, c in triples)


def random_ensemble(random, max_qubits=5, max_depth=4, min_qubits=1):
    """Draws a size, an order of qubits, a depth, a shape and a kind of brick."""
    size = int(random.integers(min_qubits, max_qubits + 1))
    qubits = [cirq.LineQubit(int(k)) for k in random.permutation(size)]
    if random.random() < 0.15:
        return css.GlobalClifford(qubits)
    periodic = size % 2 == 0 and bool(random.integers(2))
    depth, gate = random.integers(max_depth + 1), GATES[random.integers(3)]
    return css.Brickwork(qubits, depth, periodic=periodic, gate=gate)


def random_clifford(random, qubits, length=None):
    circuit = cirq.Circuit(cirq.I.on_each(qubits))
    for _ in range(length or 8 * len(qubits)):
        gate = [cirq.H, cirq.S, cirq.X, cirq.CNOT][random.integers(4 if len(qubits) > 1 else 3)]
        circuit.append(
            gate(*(qubits[k] for k in random.permutation(len(qubits))[: gate.num_qubits()]))
        )
    return circuit


def random_pauli_sum(random, qubits, num_terms=6):
    strings = (
        cirq.DensePauliString(random.integers(4, size=len(qubits)), coefficient=random.normal())
        for _ in range(num_terms)
    )
    return cirq.PauliSum.from_pauli_strings([string.on(*qubits) for string in strings])


def random_vector(random, num_qubits):
    vector = random.normal(size=(2**num_qubits, 2)) @ [1, 1j]
    return vector / np.linalg.norm(vector)


def random_density_matrix(random, num_qubits, rank=3):
    vectors = np.array([random_vector(random, num_qubits) for _ in range(rank)])
    return (vectors.T * random.dirichlet(np.ones(rank))) @ vectors.conj()


def random_shadow(random, ensemble, num_circuits=6, repetitions=2):
    """Any bits will do where values are compared snapshot by snapshot."""
    bits = random.integers(2, size=(num_circuits, repetitions, len(ensemble.qubits)))
    return css.Shadow(ensemble.sample(num_circuits, seed=random), bits)


def vector_of(circuit, qubits):
    return circuit.final_state_vector(qubit_order=qubits, dtype=np.complex128)


def projector_on(vector):
    return np.outer(vector, vector.conj())


def embedded(matrix, positions, size):
    whole = np.kron(matrix, np.eye(2 ** (size - len(positions)))).reshape((2,) * 2 * size)
    order = np.argsort([*positions, *(k for k in range(size) if k not in positions)])
    return whole.transpose(*order, *(order + size)).reshape(2**size, 2**size)


def pauli_coefficients(matrix):
    """Returns the coefficients (4, ..., 4) of a matrix in the order I, X, Y, Z."""
    size = len(matrix).bit_length() - 1
    tensor = np.asarray(matrix).reshape((2,) * 2 * size)
    for k in range(size):
        tensor = np.tensordot(tensor, PAULIS / 2, ((0, size - k), (2, 1)))
    return tensor.real


def matrix_of(coefficients):
    size, tensor = coefficients.ndim, coefficients
    for _ in range(size):
        tensor = np.tensordot(tensor, PAULIS, (0, 0))
    return tensor.transpose(*range(0, 2 * size, 2), *range(1, 2 * size, 2)).reshape(2**size, -1)


@functools.cache
def _brick_chain(gate):
    """Returns the chances [in, out] with which a brick moves the 16 two-qubit Paulis."""
    if gate is None:
        chain = np.full((16, 16), 1 / 15)
        chain[0], chain[:, 0], chain[0, 0] = 0, 0, 1
        return chain
    unitary = cirq.unitary(gate)
    images = [unitary @ np.kron(a, b) @ unitary.conj().T for a in PAULIS for b in PAULIS]
    return np.array([pauli_coefficients(image).ravel() ** 2 for image in images])


def eigenvalues(ensemble, brick_error=lambda pair: 0, readout_error=lambda qubit: 0):
    """Returns t for all strings (4, ..., 4), from a Markov chain on whole Paulis."""
    size = len(ensemble.qubits)
    if ensemble.layers is None:
        table = np.full((4,) * size, 1 / (2**size + 1))
        table.flat[0] = 1
        return table
    twirl = np.array([[3, 0, 0, 0], *3 * [[0, 1, 1, 1]]]) / 3
    reads = [twirl @ [1, 0, 0, 1 - 2 * readout_error(qubit)] for qubit in ensemble.qubits]
    table = functools.reduce(np.multiply.outer, reads)
    for pair in reversed([pair for layer in ensemble.layers for pair in layer]):
        damping = np.where(np.arange(16) > 0, 1 - 16 / 15 * brick_error(pair), 1)
        chain = (np.kron(twirl, twirl) @ _brick_chain(ensemble.gate) * damping).reshape(4, 4, 4, 4)
        axes = [ensemble.qubits.index(qubit) for qubit in pair]
        table = np.moveaxis(np.tensordot(chain, table, ((2, 3), axes)), (0, 1), axes)
    return table


def inverted(matrix, table):
    return matrix_of(pauli_coefficients(matrix) / table)


def snapshot_vectors(shadow):
    """Returns U†|b⟩ for every shot, shape (circuits, repetitions, 2^n)."""
    qubits = shadow.ensemble.qubits
    outcomes = shadow.bits @ 2 ** np.arange(len(qubits))[::-1]
    unitaries = (shadow.settings.circuit(i).unitary(qubits) for i in range(len(shadow)))
    return np.array([unitary[rows].conj() for unitary, rows in zip(unitaries, outcomes)])


def snapshot_values(shadow, matrix, table=None):
    vectors = snapshot_vectors(shadow)
    inverse = inverted(matrix, eigenvalues(shadow.ensemble) if table is None else table)
    return np.einsum("cri,ij,crj->cr", vectors.conj(), inverse, vectors).real


def stim_expectations(shadow, pauli):
    """Returns ⟨b|U P U†|b⟩ at any size, by stim's own simulator."""
    values = np.zeros(shadow.bits.shape[:2])
    for i, repetition in itertools.product(*map(range, values.shape)):
        simulator = stim.TableauSimulator()
        simulator.set_inverse_tableau(shadow.snapshot(i, repetition).inverse())
        values[i, repetition] = simulator.peek_observable_expectation(pauli)
    return values


def assert_consistent(estimate, exact, sigmas=4.5):
    """At 4.5 standard errors, chance fails one check in 150,000."""
    assert 0 < estimate.stderr < np.inf
    assert abs(estimate.value - exact) <= sigmas * estimate.stderr + estimate.bias_bound, (
        estimate,
        exact,
    )


def ensemble_of_row(row):
    """Returns the ensemble of a row of the reference data."""
    gate = {"clifford": None, "CZ": cirq.CZ, "ISWAP": cirq.ISWAP}[row["gate"]]
    qubits = cirq.LineQubit.range(row["n"])
    return css.Brickwork(qubits, row["depth"], periodic=row["periodic"], gate=gate)


def random_mps(random, size, bond=2, cyclic=False):
    import quimb.tensor as qtn

    seed = int(random.integers(2**31))
    mps = qtn.MPS_rand_state(size, bond, dtype=complex, cyclic=cyclic, seed=seed)
    return mps / abs(mps.H @ mps) ** 0.5


def random_mpo(random, size, bond=2, cyclic=False, real=False):
    """Returns W + W†, which is Hermitian although no single site is."""
    import quimb.tensor as qtn

    seed, dtype = int(random.integers(2**31)), float if real else complex
    mpo = qtn.MPO_rand(size, bond, dtype=dtype, cyclic=cyclic, seed=seed)
    return mpo + mpo.partial_transpose(range(size)).conj()


def second_moment_operator(matrix, ensemble, table=None):
    """Returns A exactly, by listing every two-qubit Clifford: one uniform brick."""
    inverse = inverted(matrix, eigenvalues(ensemble) if table is None else table)
    total, tableaux = 0, list(stim.Tableau.iter_all(2, unsigned=True))
    for tableau in tableaux:
        unitary = tableau.to_unitary_matrix(endian="big").astype(complex)
        values = np.diag(unitary @ inverse @ unitary.conj().T).real
        total = total + (unitary.conj().T * values**2) @ unitary
    return total / len(tableaux)


def second_moment_by_pairs(observable, channel):
    """Returns A = Σ β β' τ/(t t') P P', with Cirq's own Pauli algebra."""
    terms = list(observable)
    total = cirq.PauliSum()
    for p, q in itertools.product(terms, terms):
        total += (
            p * q * (channel.pair_probability(p, q) / channel.eigenvalue(p) / channel.eigenvalue(q))
        )
    return total.matrix(channel.ensemble.qubits)


def pauli_sum_of(matrix, qubits):
    coefficients = pauli_coefficients(matrix)
    strings = (
        cirq.DensePauliString(letters, coefficient=coefficients[tuple(letters)]).on(*qubits)
        for letters in np.argwhere(np.abs(coefficients) > 1e-12)
    )
    return cirq.PauliSum.from_pauli_strings(list(strings))


def assert_variance(values, expected):
    """Compares with the sample's variance, whose own error follows from the fourth moment."""
    squares = (values - values.mean()) ** 2
    assert abs(squares.mean() - expected) < 4.5 * squares.std() / len(values) ** 0.5


def random_noise(random, ensemble, two_qubit, readout):
    """Draws rates that vary from site to site, between a half and three halves of those given."""
    pairs = sorted({tuple(sorted(pair)) for layer in ensemble.layers or () for pair in layer})
    return css.PauliNoise(
        two_qubit={pair: two_qubit * random.uniform(0.5, 1.5) for pair in pairs},
        readout={qubit: readout * random.uniform(0.5, 1.5) for qubit in ensemble.qubits},
    )


def haar_unitaries(random, count, size):
    return scipy.stats.unitary_group.rvs(2, count * size, random).reshape(count, size, 2, 2)
