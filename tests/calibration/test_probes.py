import itertools

import cirq
import networkx as nx
import numpy as np
import pytest
import stim

import cirq_shallow_shadows as css
from cirq_shallow_shadows.calibration import _probes
from cirq_shallow_shadows.calibration._probe_kernel import GENERATORS, LARGEST, NEIGHBOURS
from cirq_shallow_shadows.channel._sites import Sites
from cirq_shallow_shadows.cliffords._paulis import Z
from cirq_shallow_shadows.ensembles._ensemble import gates_of
from cirq_shallow_shadows.ensembles._paths import paths_of
from tests import dense

ALL = GENERATORS | NEIGHBOURS | LARGEST


def as_run(shadow):
    return _probes.as_run(shadow, Sites.of_bricks(gates_of(shadow.settings).wiring))


def find(shadow, choice, positions=None):
    positions = range(len(shadow.ensemble.qubits)) if positions is None else positions
    choices = np.full(len(shadow), choice)
    return _probes.find_probes(as_run(shadow), np.arange(len(shadow)), choices, np.array(positions))


def listed(shadow, circuit, positions):
    """Returns every Z-string on some positions that a circuit measured, by trying each."""
    size, gates = len(shadow.ensemble.qubits), gates_of(shadow.settings)
    tableau, strings = shadow.settings.tableau(circuit), []
    for bits in list(itertools.product([0, 1], repeat=len(positions)))[1:]:
        support = np.zeros(size, bool)
        support[positions] = bits
        image = tableau(stim.PauliString.from_numpy(xs=np.zeros(size, bool), zs=support))
        xs, zs = image.to_numpy()
        if not xs.any():
            score = image.sign.real * np.mean((-1.0) ** shadow.bits[circuit][:, zs].sum(axis=1))
            (touched,), _ = paths_of(gates, [circuit], Z * support[None])
            sites = np.flatnonzero(
                np.concatenate([touched * (not gates.wiring.is_global), zs, support])
            )
            strings.append((support.argmax(), support.sum(), round(score, 9), *sites))
    return strings


def test_probes_are_measured_strings_with_their_paths_and_scores(random):
    for _ in range(25):
        ensemble = dense.random_ensemble(random, max_qubits=6)
        shadow = dense.random_shadow(random, ensemble, repetitions=5)
        size = len(ensemble.qubits)
        positions = np.sort(random.permutation(size)[: random.integers(1, size + 1)])
        probes = find(shadow, ALL, positions)
        generators = find(shadow, GENERATORS, positions)
        assert probes.presence.sum() == probes.presence[positions].sum() == probes.weights.sum()
        for circuit in range(len(shadow)):
            strings = listed(shadow, circuit, positions)
            assert 2 ** np.count_nonzero(generators.circuits == circuit) == 1 + len(strings)
            for k in np.flatnonzero(probes.circuits == circuit):
                sites = np.sort(probes.sites[probes.starts[k] :][: probes.lengths[k]])
                facts = probes.firsts[k], probes.weights[k], round(probes.scores[k], 9)
                strings.remove((*facts, *sites))  # Raises if it is foreign, or came twice.


@pytest.mark.parametrize("shape", ["ring", "shuffled", "deep grid"])
def test_rows_of_several_words_lose_no_string(random, shape):
    if shape == "deep grid":
        ensemble = css.LayeredEnsemble.from_graph(nx.grid_2d_graph(12, 12), 9, gate=cirq.CZ)
    else:
        ensemble = css.Brickwork(cirq.LineQubit.range(200), 3)
    if shape == "shuffled":
        order = [ensemble.qubits[k] for k in random.permutation(200)]
        ensemble = css.LayeredEnsemble(order, ensemble.layers)
    shadow = css.simulate(cirq.Circuit(), ensemble, num_circuits=8, repetitions=9, seed=random)
    counts = np.bincount(find(shadow, GENERATORS).circuits, minlength=8)
    for circuit, count in enumerate(counts):
        pivots = {}
        for syndrome in shadow.settings.tableau(circuit).to_numpy()[2]:
            row = int.from_bytes(np.packbits(syndrome).tobytes())
            while row.bit_length() in pivots:
                row ^= pivots[row.bit_length()]
            if row:
                pivots[row.bit_length()] = row
        assert count == len(ensemble.qubits) - len(pivots)
    assert (find(shadow, ALL).scores == 1).all()


def test_a_very_large_shadow_is_thinned_evenly(random, monkeypatch):
    shadow = dense.random_shadow(random, css.Brickwork(cirq.LineQubit.range(20), 0), 2000)
    monkeypatch.setattr(_probes, "_MOST_BYTES", 500_000)
    circuits = np.unique(_probes.all_probes(as_run(shadow)).circuits)
    assert 200 < len(circuits) < 500
    assert circuits[-1] > 1980
