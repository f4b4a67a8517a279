import pickle

import cirq
import numpy as np
import pytest

import cirq_shallow_shadows as css
from tests import dense

Q = cirq.LineQubit.range(4)
RING = css.Brickwork(Q, 2)


def run(seed, count=10, ensemble=RING, **options):
    return css.simulate(dense.ghz(Q), ensemble, num_circuits=count, seed=seed, **options)


def test_snapshots_are_the_measured_states(random):
    shadow = dense.random_shadow(random, css.Brickwork(Q[::-1], 3))
    vectors = dense.snapshot_vectors(shadow)
    for i, repetition in np.ndindex(vectors.shape[:2]):
        vector = shadow.snapshot(i, repetition).to_state_vector(endian="big")
        assert abs(np.vdot(vector, vectors[i, repetition])) == pytest.approx(1, abs=1e-6)


def test_slices_join_again():
    shadow = run(1, repetitions=3)
    assert len(shadow[::3]) == 4
    assert css.Shadow.concatenate(part for part in (shadow[:4], shadow[4:4], shadow[4:])) == shadow
    assert len(css.Shadow.concatenate([shadow, run(2, repetitions=3)])) == 20


def test_a_shadow_cannot_be_changed():
    bits, notes = np.zeros((2, 1, 4), np.uint8), {"tags": ["a"]}
    shadow = css.Shadow(RING.sample(2), bits, metadata=notes)
    bits[:] = 1
    notes["tags"].append("b")
    shadow.metadata["tags"].append("c")
    assert not shadow.bits.any()
    assert shadow.metadata == {"tags": ["a"]}
    for each in shadow, pickle.loads(pickle.dumps(shadow)):
        with pytest.raises(ValueError, match="read-only"):
            each.bits[0] = 1


def test_joining_keeps_the_metadata_of_every_run():
    notes = [{"lab": "a", "day": day} for day in range(3)]
    runs = [css.Shadow(RING.sample(1), np.zeros((1, 1, 4)), metadata=note) for note in notes]
    joined = css.Shadow.concatenate([css.Shadow.concatenate(runs[:2]), runs[2]])
    assert joined.metadata == {"lab": "a", "runs": notes}


@pytest.mark.parametrize(
    ("others", "message"),
    [
        (lambda: run(1, 30)[5:], "overlap in 5.*seed"),
        (lambda: run(2, ensemble=css.Brickwork(Q, 3)), "different ensembles"),
        (lambda: run(2, repetitions=2), "different repetitions"),
    ],
)
def test_runs_that_must_not_be_joined(others, message, tmp_path):
    run(1).save(tmp_path / "first")
    with pytest.raises(ValueError, match=message):
        css.Shadow.concatenate([css.Shadow.load(tmp_path / "first"), others()])


@pytest.mark.parametrize(
    ("bits", "message"),
    [
        (np.zeros((2, 3)), "shape"),
        (np.zeros((3, 1, 4)), "shape"),
        (np.zeros((2, 0, 4)), "shape"),
        ([[[0, 0, 0, 0]], [[0, 0]]], "ragged"),
        (np.full((2, 1, 4), 256), "only 0 and 1"),
        (np.full((2, 1, 4), -1), "eigenvalue"),
        (np.full((2, 1, 4), 0.5), "only 0 and 1"),
        (np.full((2, 1, 4), np.nan), "missing value in row 0, repetition 0, column 0"),
    ],
)
def test_bad_bits(bits, message):
    with pytest.raises(ValueError, match=message):
        css.Shadow(RING.sample(2), bits)


def test_bits_turn_into_signs_without_wrapping():
    assert set((1 - 2 * run(1).bits).ravel()) == {1, -1}


def test_a_design_that_ran_twice_is_told_to_design_anew():
    qubits = cirq.LineQubit.range(2)
    settings = css.design([cirq.Z(qubits[0])], css.Brickwork(qubits, 0), num_circuits=2, seed=1)
    runs = [css.simulate(cirq.Circuit(), settings, seed=seed) for seed in (1, 2)]
    with pytest.raises(ValueError, match="Design anew"):
        css.Shadow.concatenate(runs)
