import collections

import cirq
import numpy as np
import pytest
import scipy.stats
import stim
import stimcirq

import cirq_shallow_shadows as css
from cirq_shallow_shadows.ensembles._ensemble import gates_of
from tests import dense

Q = cirq.LineQubit.range(6)


def assert_uniform(counts):
    assert scipy.stats.chisquare(counts).pvalue > 1e-5


def test_layers_follow_the_order_given():
    a, b, c, d = qubits = [Q[3], Q[0], Q[2], Q[1]]
    assert css.Brickwork(qubits, 3).layers == (((a, b), (c, d)), ((b, c), (d, a)), ((a, b), (c, d)))
    assert css.Brickwork(qubits[:3], 2, periodic=False).layers == (((a, b),), ((b, c),))
    assert css.Brickwork(iter(qubits), np.int64(0)).qubits == tuple(qubits)
    assert css.GlobalClifford(qubits).layers is None


def test_ensembles_are_equal_when_their_circuits_are():
    tester = cirq.testing.EqualsTester()
    tester.add_equality_group(
        css.Brickwork(Q, 0), css.Brickwork(Q, 0, gate=cirq.CZ, periodic=False)
    )
    tester.add_equality_group(css.Brickwork(Q, 1), css.Brickwork(Q, 1, periodic=False))
    tester.add_equality_group(
        css.Brickwork(Q, 1, gate=cirq.CZ), css.Brickwork(Q, 1, gate=cirq.CZ**1.0)
    )
    for other in css.Brickwork(Q, 2), css.Brickwork(Q, 2, periodic=False), css.GlobalClifford(Q):
        tester.add_equality_group(other)
    tester.add_equality_group(css.Brickwork(Q[::-1], 0))


@pytest.mark.parametrize(
    ("make", "error", "message"),
    [
        (lambda: css.Brickwork([Q[0], Q[0]], 1), ValueError, "repeated"),
        (lambda: css.GlobalClifford(cirq.LineQid.range(2, dimension=3)), ValueError, "qudit"),
        (lambda: css.Brickwork(Q, -1), ValueError, "depth.*-1"),
        (lambda: css.Brickwork(Q, 1.5), TypeError, "depth"),
        (lambda: css.Brickwork(Q[:5], 2), ValueError, "periodic=False"),
        (lambda: css.Brickwork([], 1), ValueError, "empty"),
        (lambda: css.Brickwork(4, 1), TypeError, "LineQubit.range"),
        (lambda: css.Brickwork(Q, 1, gate=cirq.CNOT), ValueError, "cirq.CZ or cirq.ISWAP"),
        (lambda: css.Brickwork(Q, 1).sample(0), ValueError, "num_circuits"),
        (lambda: css.Brickwork(Q, 1).sample(1, seed="a"), TypeError, "seed"),
        (lambda: css.Brickwork(Q, 1).sample(2).circuit(2), IndexError, "out of range"),
        (
            lambda: css.Settings(css.Brickwork(Q[:1], 0), [[24]], [[]], [0], [0]),
            ValueError,
            "0 to 23",
        ),
    ],
)
def test_bad_input(make, error, message):
    with pytest.raises(error, match=message):
        make()


@pytest.mark.parametrize("ensemble", [css.Brickwork(Q, 3), css.GlobalClifford(Q)], ids=str)
def test_seeds(ensemble):
    before = np.random.get_state()[1].copy()  # noqa: NPY002
    assert ensemble.sample(3000, seed=5)[:1500] == ensemble.sample(1500, seed=np.int32(5))
    assert ensemble.sample(5, seed=5) != ensemble.sample(5, seed=6)
    assert ensemble.sample(5) != ensemble.sample(5)
    for make in np.random.default_rng, np.random.RandomState:
        source = make(1)
        assert ensemble.sample(5, seed=source) == ensemble.sample(5, seed=make(1))
        assert ensemble.sample(5, seed=source) != ensemble.sample(5, seed=make(1))
    np.testing.assert_array_equal(np.random.get_state()[1], before)  # noqa: NPY002


@pytest.mark.parametrize("case", range(25))
def test_circuits_and_tableaux_agree(random, case):
    ensemble = dense.random_ensemble(random, max_qubits=7)
    settings = ensemble.sample(3, seed=random)
    positions = {qubit: k for k, qubit in enumerate(ensemble.qubits)}
    converted = stimcirq.cirq_circuit_to_stim_circuit(
        settings.circuit(-1), qubit_to_index_dict=positions
    )
    converted.append("I", [len(positions) - 1])
    assert stim.Tableau.from_circuit(converted) == settings.tableau(2)


@pytest.mark.parametrize("gate", [cirq.CZ, cirq.ISWAP])
def test_fixed_bricks_use_their_gate_once(gate):
    ensemble = css.Brickwork(Q, 3, gate=gate)
    doubles = [op for op in ensemble.sample(1).circuit(0).all_operations() if len(op.qubits) == 2]
    assert doubles == [gate(*pair) for layer in ensemble.layers for pair in layer]


def test_bricks_are_uniform_over_the_whole_group(random):
    settings = css.Brickwork(Q, 2).sample(60_000, seed=random)
    assert_uniform(np.bincount(gates_of(settings).bricks.ravel(), minlength=11520))
    assert_uniform(np.bincount(gates_of(settings).singles.ravel(), minlength=24))


@pytest.mark.parametrize("size", [1, 2, 3, 4])
def test_global_cliffords_move_pairs_of_paulis_uniformly(random, size):
    """The images of two anticommuting Paulis must be uniform over all such pairs, with signs."""
    settings = css.GlobalClifford(Q[:size]).sample(30 * 16**size // 2 + 5000, seed=random)
    for position in {0, size - 1}:
        letters = np.zeros((2, size), np.uint8)
        letters[:, position] = 1, 2
        words, negative = gates_of(settings).conjugate(letters)
        counts = np.unique(words[:, 0, 0] * 4**size + words[:, 1, 0], return_counts=True)[1]
        assert len(counts) == (4**size - 1) * 4**size // 2
        assert_uniform(counts)
        assert_uniform(np.bincount(negative @ [1, 2]))


def test_global_cliffords_give_every_stabilizer_state_equally(random):
    settings = css.GlobalClifford(Q[:3]).sample(12_000, seed=random)
    states = (settings.tableau(i).to_stabilizers(canonicalize=True) for i in range(len(settings)))
    counts = collections.Counter(map(str, states))
    assert_uniform([*counts.values(), *[0] * (1080 - len(counts))])
