import collections

import cirq
import numpy as np
import pandas as pd
import pytest
from cirq.contrib.qasm_import import circuit_from_qasm

import cirq_shallow_shadows as css
from tests import dense

Q = cirq.LineQubit.range(3)
SETTINGS = css.Brickwork(Q, 1).sample(2, seed=1)
SPELLINGS = {
    "string": lambda text: text,
    "registers": lambda text: f"{text[:1]} {text[1:]}",
    "integer": lambda text: int(text, 2),
    "hexadecimal": lambda text: hex(int(text, 2)),
    "tuple": lambda text: tuple(map(int, text)),
}


def histograms(bits, spell=str):
    return [collections.Counter(spell("".join(map(str, shot))) for shot in shots) for shots in bits]


@pytest.mark.parametrize("size", [3, 70])
@pytest.mark.parametrize("spelling", SPELLINGS)
def test_both_orders_of_bits_in_every_spelling(random, spelling, size):
    shadow = dense.random_shadow(random, css.Brickwork(cirq.LineQubit.range(size), 1), 4, 20)
    for order, bits in ("big", shadow.bits), ("little", shadow.bits[:, :, ::-1]):
        counts = histograms(bits, SPELLINGS[spelling])
        read = css.Shadow.from_counts(shadow.settings, iter(counts), bit_order=order)
        assert read.settings == shadow.settings
        assert histograms(read.bits) == histograms(shadow.bits)


def test_a_frame_with_a_column_for_each_outcome():
    counts = [{"001": 2}, {"110": 1, "001": 1}]
    read = css.Shadow.from_counts(SETTINGS, pd.DataFrame(counts), bit_order="big")
    assert histograms(read.bits) == counts


def test_saved_settings_run_through_openqasm(random, tmp_path):
    ring = cirq.LineQubit.range(4)
    state = cirq.Circuit(cirq.X(ring[0]), cirq.H(ring[1]), cirq.CNOT(ring[1], ring[2]))
    css.Brickwork(ring, 2).sample(60, seed=random).save(tmp_path / "settings")
    settings, counts = css.Settings.load(tmp_path / "settings"), []
    for i in range(len(settings)):
        text = (state + settings.circuit(i) + cirq.measure(*ring, key="m")).to_qasm(
            qubit_order=ring
        )
        result = cirq.Simulator(seed=i).run(circuit_from_qasm(text), repetitions=5)
        counts.append(result.multi_measurement_histogram(keys=[f"m_m_{k}" for k in range(4)]))
    shadow = css.Shadow.from_counts(settings, counts, bit_order="big")
    overlaps = np.abs(dense.snapshot_vectors(shadow).conj() @ dense.vector_of(state, ring))
    assert overlaps.min() > 0.2  # A stabilizer state gives no outcome of probability 0.


def test_kept_shots_are_a_fair_sample(random):
    counts = [{"000": 3000, "111": 1000}, {"111": 1000, "000": 1000}]
    shadow = css.Shadow.from_counts(
        SETTINGS, counts, bit_order="big", repetitions=1500, seed=random
    )
    assert shadow.bits.shape == (2, 1500, 3)
    # Drawing without replacement varies less than the binomial's 0.5/√1500.
    np.testing.assert_allclose(shadow.bits.mean(axis=(1, 2)), [0.25, 0.5], atol=4.5 * 0.013)
    again = [
        css.Shadow.from_counts(SETTINGS, counts, bit_order="big", repetitions=900, seed=seed)
        for seed in (1, 1, 2)
    ]
    assert again[0] == again[1] != again[2]


@pytest.mark.parametrize(
    ("counts", "options", "message"),
    [
        ([{"000": 1}], {}, "1 histograms, for 2 circuits"),
        ([{"000": 1}, {"00": 1}], {}, "circuit 1.*wrong length.*2 bits, for 3"),
        ([{"000": 1}, {8: 1}], {}, "wrong length"),
        ([{"000": 1}, {-1: 1}], {}, "neither a bit string"),
        ([{"000": 1}, {"012": 1}], {}, "neither a bit string"),
        ([{"000": 3}, {"000": 2}], {}, "unequal totals.*repetitions=2"),
        ([{"000": 3}, {"000": 2}], {"repetitions": 3}, "circuit 1 has 2 shots"),
        ([{"000": 0.5, "111": 0.5}] * 2, {}, "probabilities"),
        ([{"000": 2, "111": -1}] * 2, {}, "no number of shots"),
        ([{}, {}], {}, "empty"),
        ([{"000": 1}] * 2, {"bit_order": "qiskit"}, "bit_order"),
        ([{"000": 10**15}] * 2, {}, "GiB"),
    ],
)
def test_bad_counts(counts, options, message):
    with pytest.raises(ValueError, match=message):
        css.Shadow.from_counts(SETTINGS, counts, **{"bit_order": "big"} | options)


def test_the_order_of_bits_has_no_default():
    with pytest.raises(TypeError, match="bit_order"):
        css.Shadow.from_counts(SETTINGS, [{"000": 1}] * 2)
    with pytest.raises(TypeError, match="one histogram for each circuit"):
        css.Shadow.from_counts(SETTINGS, {"000": 1, "001": 1}, bit_order="big")
