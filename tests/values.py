"""One of each public value."""

import cirq
import numpy as np
import stim

import cirq_shallow_shadows as css

A, B = PAIR = [cirq.GridQubit(0, 1), cirq.NamedQubit("<b>&")]
RING = css.Brickwork(PAIR, 2, gate=cirq.ISWAP)
SETTINGS = css.Settings(css.Brickwork(PAIR, 1), [[3, 23]], [[11519]], [2**64 - 1], [7])
NOISE = css.PauliNoise(two_qubit={(B, A): 0.01}, readout=0.02)

VALUES = [
    RING,
    css.Brickwork(PAIR, 3, periodic=False),
    css.GlobalClifford(PAIR),
    css.LayeredEnsemble(PAIR, [[], [(B, A)]], gate=cirq.CZ),
    SETTINGS,
    css.Settings(css.Brickwork(PAIR, 0), [[1, 2]], [[]], [0], [0]),
    css.Shadow(SETTINGS, [[[0, 1]]], records={"m": [[[[1]]]]}, metadata={"placement": {A: B}}),
    css.Estimate(0.25, np.inf, 1e-3, 99),
    NOISE,
    css.MeasurementChannel(RING, noise=NOISE),
    css.Hermitian([[1, 1j], [-1j, 0]], [B]),
    css.Projector(cirq.Circuit(cirq.T(A)), PAIR),
    css.Projector([0.6, 0.8j]),
    css.Projector(stim.Tableau.from_named_gate("ISWAP_DAG")),
    css.Projector.from_stabilizers([-cirq.X(A) * cirq.Y(B)]),
    css.NormBounds(1, 2, np.inf, "triangle"),
    css.Plan(90, "median_of_means", 9),
]
