"""Input as other tools leave it gives what its tidy form gives."""

import cirq
import numpy as np
import pytest
import quimb as qu
import quimb.tensor as qtn
import sympy

import cirq_shallow_shadows as css
from cirq_shallow_shadows.observables._states import chain_of_circuit
from cirq_shallow_shadows.tensors._chains import bond_of
from tests import dense

A, B, C, D, E = Q = cirq.LineQubit.range(5)
CNOT = cirq.unitary(cirq.CNOT)


@pytest.fixture
def shadow(random):
    return dense.random_shadow(random, css.Brickwork(Q, 1, periodic=False), 12)


def assert_scores_as(shadow, observable, matrix, atol=1e-9):
    expected = dense.snapshot_values(shadow, np.asarray(matrix))
    np.testing.assert_allclose(css.snapshot_values(shadow, observable), expected, atol=atol)


@pytest.mark.parametrize(
    "observable",
    [
        cirq.Z(A) ** 3,
        cirq.X(B) ** -1,
        cirq.Y(C) ** 2,
        cirq.ZZ(A, D),
        cirq.YY(C, A).with_tags("note"),
        cirq.GateOperation(cirq.DensePauliString("XIZ", coefficient=-1), [E, A, B]),
        cirq.MatrixGate(-cirq.unitary(cirq.Y))(B),
        cirq.I(A),
        2.5,
        np.float32(-3),
    ],
)
def test_whatever_cirqs_sampler_takes_as_an_observable(shadow, observable):
    assert_scores_as(shadow, observable, cirq.PauliSum.wrap(observable).matrix(Q))


def test_a_gates_phase_is_kept(shadow):
    minus_x = cirq.XPowGate(global_shift=1)(A)
    assert_scores_as(shadow, minus_x, cirq.Circuit(minus_x).unitary(Q))
    with pytest.raises(ValueError, match="not Hermitian"):
        css.estimate(shadow, cirq.rx(np.pi)(A))
    with pytest.raises(TypeError, match="Hermitian gate"):
        css.estimate(shadow, cirq.H(A))


class QubitOperator:
    """Has the attributes of OpenFermion's class."""

    def __init__(self, terms):
        self.terms = terms

    def __iter__(self):
        return (QubitOperator({term: value}) for term, value in self.terms.items())


def test_openfermions_operator(shadow, random):
    operator = QubitOperator({(): 0.5, ((0, "X"), (3, "Y")): 2 + 0j, ((1, "Z"),): -1})
    assert_scores_as(shadow, operator, (0.5 + 2 * cirq.X(A) * cirq.Y(D) - cirq.Z(B)).matrix(Q))
    # Its coefficients may be sympy's numbers, which a cirq.PauliSum cannot hold.
    exact = QubitOperator({((2, "Y"),): sympy.sqrt(2), (): sympy.Rational(1, 2)})
    assert_scores_as(shadow, exact, (2**0.5 * cirq.Y(Q[2]) + 0.5).matrix(Q))
    for qubits in Q[::-1], cirq.GridQubit.rect(1, 5):
        with pytest.raises(ValueError, match="qubit_operator_to_pauli_sum"):
            css.estimate_many(dense.random_shadow(random, css.Brickwork(qubits, 0)), operator)


def in_place(method, *arguments):
    def change(network):
        getattr(network, method)(*arguments)
        return network

    return change


def run_by(kind):
    def run(_):
        circuit = kind(5)
        circuit.apply_gates([("H", 0), ("RY", 0.4, 3), ("CX", 0, 4), ("CZ", 3, 1), ("CX", 3, 2)])
        return circuit.psi

    return run


def simplified(_):
    """Diagonal gates leave open indices and bonds that several tensors share."""
    circuit = qtn.Circuit(5)
    for angle in 0.4, 0.9:
        circuit.apply_gates([("RY", angle + k, k) for k in range(5)])
        circuit.apply_gates([("RZZ", angle, 0, 2), ("CZ", 2, 4), ("CZ", 1, 2), ("CZ", 3, 4)])
    state = circuit.get_psi_simplified("D")
    assert max(map(len, state.ind_map.values())) > 2 and len(state.ind_map["k2"]) > 1
    return state


@pytest.mark.parametrize(
    "change",
    [
        lambda mps: mps.gate(qu.hadamard(), 2),
        lambda mps: mps.gate(CNOT, (1, 2)),
        lambda mps: mps.gate(CNOT, (4, 0)).gate(qu.hadamard(), 4),
        lambda mps: mps.gate(CNOT, (1, 2), contract=True),
        lambda mps: mps.gate(CNOT, (3, 0), contract=True),
        lambda mps: mps.gate(CNOT, (0, 3), contract="split-gate"),
        lambda mps: mps.gate(CNOT, (0, 3), contract="swap+split"),
        lambda mps: mps.gate_with_op_lazy(qtn.MPO_product_operator([qu.pauli("Y")] * 5)),
        lambda mps: mps.H.flip(),
        lambda mps: mps.equalize_norms(1.0),
        lambda mps: mps.reindex_sites("spin{}").view_like(mps, site_ind_id="spin{}"),
        lambda mps: mps.measure(2, seed=1)[1],
        lambda mps: qtn.Dense1D(mps.to_dense()),
        lambda mps: qtn.MPS_computational_state("01+-1").squeeze(),
        in_place("expand_bond_dimension", 5),
        in_place("permute_arrays", "prl"),
        run_by(qtn.Circuit),
        run_by(qtn.CircuitMPS),
        run_by(qtn.CircuitPermMPS),
        simplified,
    ],
)
def test_states_as_quimb_leaves_them(shadow, random, change):
    state = change(dense.random_mps(random, 5))
    vector, indices = np.ravel(state.to_dense()), [tensor.inds for tensor in state.tensors]
    projector = css.Projector(state)
    assert_scores_as(shadow, projector, dense.projector_on(vector))
    assert len(css.simulate(state, shadow.ensemble, num_circuits=1)) == 1
    assert [tensor.inds for tensor in state.tensors] == indices
    resolvers = [css.JSON_RESOLVER, *cirq.DEFAULT_RESOLVERS]
    assert cirq.read_json(json_text=cirq.to_json(projector), resolvers=resolvers) == projector


@pytest.mark.parametrize("sites", [[2], [0, 4], [3, 1], [0, 2, 3]])
def test_an_mpo_on_some_sites_is_the_identity_on_the_others(shadow, random, sites):
    matrix = dense.random_density_matrix(random, len(sites))
    mpo = qtn.MatrixProductOperator.from_dense(matrix, 2, sites=sites, L=5, cutoff=0)
    assert_scores_as(shadow, mpo, dense.embedded(matrix, sites, 5))


@pytest.mark.parametrize(
    "change",
    [
        lambda mpo: mpo.H,
        lambda mpo: mpo.apply(mpo),
        lambda mpo: mpo.apply(mpo, contract=False),
        lambda mpo: mpo.gate_upper_with_op_lazy(mpo),
        lambda mpo: mpo.equalize_norms(1.0),
        lambda mpo: qtn.MPS_rand_state(7, 2, seed=1).partial_trace_to_mpo([0, 1, 3, 4, 6]),
    ],
)
def test_operators_as_quimb_leaves_them(shadow, change):
    mpo = change(qtn.MPO_ham_heis(5, bz=0.3))
    assert_scores_as(shadow, mpo, mpo.to_dense())


def test_a_network_that_is_no_state_of_qubits_is_refused(random):
    mps = dense.random_mps(random, 5)
    mps[2].new_ind("stray", 2)
    for state, message in (mps, "off the chain"), (qtn.PEPS.rand(2, 2, 2, seed=0), "must be 0, 1"):
        with pytest.raises(ValueError, match=message):
            css.Projector(state)


def test_operators_in_single_precision(shadow, random):
    single = np.complex64
    unitary = cirq.testing.random_unitary(32, random_state=int(random.integers(2**32)))
    matrix = np.diag(random.normal(size=32)).astype(single)
    for _ in range(200):
        matrix = unitary.astype(single) @ matrix @ unitary.conj().T.astype(single)
    assert_scores_as(shadow, css.Hermitian(matrix, Q), (matrix + matrix.conj().T) / 2, 1e-4)
    one = np.exp(single(2j * np.pi))
    assert_scores_as(shadow, one * cirq.X(A), cirq.X(A).matrix(Q), 1e-5)
    stabilized = css.Projector.from_stabilizers([one * cirq.X(A)])
    assert_scores_as(shadow, stabilized, (np.eye(32) + cirq.X(A).matrix(Q)) / 2)
    exact = dense.random_mpo(random, 5)
    rounded = exact.astype("complex64")
    rounded.canonicalize_(2)
    assert_scores_as(shadow, rounded, exact.to_dense(), 1e-4 * np.abs(exact.to_dense()).max() * 32)


def test_states_in_single_precision(shadow, random):
    layer = [[gate(random.uniform(0, 6))(q) for gate in (cirq.ry, cirq.rz) for q in Q]]
    circuit = cirq.Circuit(layer, map(cirq.CZ, Q, Q[1:])) * 100
    matrix = cirq.DensityMatrixSimulator().simulate(circuit).final_density_matrix
    for state in matrix, matrix.astype(complex), np.float32(1.0003) * matrix:
        assert len(css.simulate(state, shadow.ensemble, num_circuits=1)) == 1
    vector = cirq.Simulator().simulate(circuit).final_state_vector
    mps = qtn.MatrixProductState.from_dense(vector, 2, cutoff=0)
    for state in vector, mps:
        assert_scores_as(shadow, css.Projector(state), dense.projector_on(vector), 1e-4)


def test_gates_in_single_precision_leave_a_states_bond_small(random):
    qubits = cirq.LineQubit.range(30)
    turn = np.kron(*(cirq.testing.random_unitary(2, random_state=k) for k in (1, 2)))
    gate = cirq.MatrixGate((turn @ CNOT).astype(np.complex64), unitary_check_atol=1e-6)
    circuit = cirq.Circuit(map(gate, qubits[k % 2 :: 2], qubits[k % 2 + 1 :: 2]) for k in range(6))
    assert bond_of(chain_of_circuit(circuit, qubits)) <= 8


class QiskitArray:
    """Stands in for the classes of `qiskit.quantum_info`."""

    __module__ = "qiskit.quantum_info"

    def __init__(self, data):
        self.data = np.array(data)

    def __array__(self, dtype=None, copy=None):
        return self.data

    def __iter__(self):
        return iter(self.data)


class UsersSubclass(QiskitArray):
    pass


@pytest.mark.parametrize("kind", [QiskitArray, UsersSubclass])
def test_qiskits_objects_are_read_as_arrays_with_a_warning(kind):
    qubits, vector = cirq.LineQubit.range(2), np.array([0.0, 1, 0, 0])
    settings = css.Brickwork(qubits, 0).sample(9, seed=1)
    for read, array in [
        (css.Projector, vector),
        (lambda matrix: css.Hermitian(matrix, qubits), np.diag(vector)),
        (lambda state: css.simulate(state, settings, seed=1), np.diag(vector)),
    ]:
        with pytest.warns(UserWarning, match="little-endian") as caught:
            assert read(kind(array)) == read(array)
        assert len(caught) == 1
    with pytest.raises(TypeError, match="reverse_qargs"):
        css.estimate_many(css.simulate(vector, settings), kind(vector))


@pytest.mark.filterwarnings("error")
def test_one_qubit_of_qiskits_has_no_order():
    assert css.Projector(QiskitArray([0, 1])) == css.Projector([0, 1])
