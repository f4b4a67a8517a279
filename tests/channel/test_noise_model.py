"""The one model of noise, against the Cirq circuits that a chip is sent."""

import collections

import cirq
import cirq_google
import numpy as np
import pytest
import stim
import stimcirq

import cirq_shallow_shadows as css
from cirq_shallow_shadows.channel._compilation import Compilation
from cirq_shallow_shadows.channel._noise_model import ModelSpectrum, NoiseModel, two_shot_damping
from cirq_shallow_shadows.channel._sites import Detail, Kind, Sites
from cirq_shallow_shadows.ensembles._ensemble import gates_of, wiring_of
from cirq_shallow_shadows.ensembles._paths import paths_of
from cirq_shallow_shadows.walks._evaluation import chain_of
from cirq_shallow_shadows.walks._light_cone import table_of_all
from cirq_shallow_shadows.walks._spectrum import Spectrum
from cirq_shallow_shadows.walks._walk import PAIR, SINGLE
from tests.chips import chip

Q = cirq.LineQubit.range(5)
TARGET = css.Target.from_graph([(k, k + 1) for k in range(4)])
# The first coupler is used both ways round, and each qubit sits out a layer.
LAYERS = [[(Q[1], Q[0]), (Q[2], Q[3])], [(Q[1], Q[2]), (Q[4], Q[3])], [(Q[0], Q[1])]]
GATES = pytest.mark.parametrize("gate", [None, cirq.CZ, cirq.ISWAP], ids=str)
FORMS = pytest.mark.parametrize("form", ["circuits", "template"])


def sites_of(ensemble, form, detail=Detail.PAULIS):
    compilation = Compilation.of_run({"gateset": "CZ", "form": form}, ensemble.gate)
    return Sites(wiring_of(ensemble), compilation, detail)


def some_noise(random, sites, size=0.05):
    logarithms = -size * random.random(len(sites))
    logarithms[sites[Kind.IDLE]] /= 10  # The walk takes the other bricks' lengths at their mean.
    return logarithms


def exposures(circuit, letters):
    """Follows a string by stim, and counts what it meets. Returns that, and its image."""
    string, met = stim.PauliString("".join("IXZY"[k] for k in letters)), collections.Counter()
    met.update((Kind.RESET, q) for q in string.pauli_indices())
    before = string
    for moment in circuit[:-1]:
        pairs = [sorted(q.x for q in op.qubits) for op in moment if len(op.qubits) == 2]
        step = cirq.Circuit(moment, cirq.I.on_each(Q))
        string = string.after(stimcirq.cirq_circuit_to_stim_circuit(step))
        if not pairs:
            continue
        for q in before.pauli_indices():  # A moment of one-qubit gates comes before each of CZs.
            met.update([(Kind.ONE_QUBIT, q)] if q in np.ravel(pairs) else 2 * [(Kind.IDLE, q)])
        for a, b in pairs:
            if code := [0, 1, 3, 2][string[a]] + 4 * [0, 1, 3, 2][string[b]]:
                met.update([(Kind.TWO_QUBIT, a), (Kind.PAULI, 15 * a + code - 1)])
        before = string
    met.update((kind, q) for q in string.pauli_indices() for kind in (Kind.ONE_QUBIT, Kind.READOUT))
    return met, string


@GATES
@FORMS
def test_a_path_follows_the_circuit_that_a_chip_is_sent(random, gate, form):
    ensemble = css.LayeredEnsemble(Q, LAYERS, gate=gate)
    settings, sites = ensemble.sample(12, seed=random), sites_of(ensemble, form)
    experiment = css.compile_experiment(cirq.Circuit(), settings, TARGET)
    circuits = experiment.circuits()
    if form == "template":
        circuits = [cirq.resolve_parameters(experiment.template, p) for p in experiment.sweep]
    noise = NoiseModel(sites, some_noise(random, sites)[None])
    for k, circuit in enumerate(circuits):
        # What is measured: a template's spare CZ changes the path of no such string.
        image = stim.PauliString((3 * random.integers(2, size=5)).tolist())
        letters = np.array([0, 1, 3, 2])[list(settings.tableau(k).inverse()(image))]
        met, end = exposures(circuit, letters)
        assert not end.pauli_indices("XY")
        expected = sum(noise.of_kind(kind)[0, place] * n for (kind, place), n in met.items())
        found = noise.along_paths(gates_of(settings), [k], letters[None])
        assert found[0, 0] == pytest.approx(expected, abs=1e-12)


@GATES
@FORMS
def test_eigenvalues_are_the_mean_over_paths(random, gate, form):
    ensemble, count = css.LayeredEnsemble(Q, LAYERS, gate=gate), 100_000
    gates, sites = (
        gates_of(ensemble.sample(count, seed=random)),
        sites_of(ensemble, form, Detail.GATES),
    )
    logarithms = some_noise(random, sites)
    if gate == cirq.ISWAP:  # The walk is not exact for the gates inside it: see `_mean_damping`.
        logarithms[sites[Kind.ONE_QUBIT]] = logarithms[sites[Kind.PAULI]] = 0
    spectrum = ModelSpectrum(sites, logarithms)
    twice = Spectrum(sites.wiring, two_shot_damping(spectrum, spectrum))
    for letters in [1, 0, 0, 0, 0], [0, 2, 3, 0, 0], [0, 0, 0, 0, 3], [3, 1, 0, 2, 2]:
        strings = np.tile(np.uint8(letters), (count, 1))
        hits = np.flatnonzero(~(paths_of(gates, np.arange(count), strings).images & 1).any(axis=1))
        dampings = spectrum.noise.dampings(gates, hits, strings[hits])[:, 0]
        for found, each in (spectrum, dampings), (twice, dampings**2):
            ratio = found.eigenvalues(strings[:1]) / found.ideal.eigenvalues(strings[:1])
            assert abs(ratio[0] - each.mean()) < 4.5 * each.std() / len(hits) ** 0.5 + 1e-12


@pytest.mark.parametrize("classes", [SINGLE, PAIR])
@pytest.mark.parametrize("periodic", [False, True])
def test_a_chain_knows_which_way_round_a_noisy_brick_lies(random, classes, periodic):
    ring = css.Brickwork(cirq.LineQubit.range(6), 3, periodic=periodic)
    layers = [[pair[:: random.choice([-1, 1])] for pair in layer] for layer in ring.layers]
    sites = sites_of(css.LayeredEnsemble(ring.qubits, layers), "circuits")
    walk = ModelSpectrum(sites, some_noise(random, sites, 0.2)).walk(classes)
    rows = random.integers(classes, size=(50, 6), dtype=np.uint8)
    found = chain_of(walk).values(rows).floats()
    np.testing.assert_allclose(found, table_of_all(walk)[tuple(rows.T)], rtol=1e-10)


@pytest.mark.parametrize(
    "gateset", [cirq_google.SycamoreTargetGateset, cirq.SqrtIswapTargetGateset]
)
@FORMS
def test_other_native_gates_are_counted_even_from_a_gatesets_name(random, gateset, form):
    ensemble = css.Brickwork(Q[:4], 3)
    settings, target = ensemble.sample(30, seed=random), chip("weber", gateset=gateset())
    experiment = css.compile_experiment(cirq.Circuit(), settings, target)
    compilation = Compilation.of_run({"gateset": gateset.__name__, "form": form}, None)
    sites = Sites(wiring_of(ensemble), compilation, Detail.GATES)
    uses = NoiseModel(sites, np.ones((1, len(sites)))).of_uses(gates_of(settings).bricks)
    assert uses.sum(axis=1).mean() == pytest.approx(experiment.resources(form)["two_qubit_gates"])
