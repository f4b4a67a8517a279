"""Calibrated values through `collect`, on the independent chip of `tests/stim_chip.py`.

python benchmarks/chip.py coverage [RUNS [WORD]]   the table of coverage, or its rows with a word
python benchmarks/chip.py certify QUBITS CHIPS [TWO_QUBIT]
python benchmarks/chip.py errors                   the error bars of `channel.errors()`
python benchmarks/chip.py virtual                  Cirq's noisy Willow, against its density matrix
"""

import functools
import itertools
import pathlib
import resource
import sys
import time
import warnings

import cirq
import numpy as np
from _coverage import HEADER_WITH_BIAS, report

import cirq_shallow_shadows as css

sys.path.append(str(pathlib.Path(__file__).parents[1]))
from tests.stim_chip import StimChip, cluster_state

WILLOW = css.Target.virtual("willow_pink")
LINE = [cirq.GridQubit(6, column) for column in range(3, 9)]
PATCH = [cirq.GridQubit(row, column) for row in range(4, 8) for column in range(4, 9)]
USUAL = {"reset": 0.0015, "dephasing": 2e-4, "idle": 2e-4, "drift": 0.1}


def chip_for(num_circuits, seed, drift, **errors):
    """Its errors rise steadily by ±`drift` over a calibrated run of so many data circuits."""
    total = num_circuits + max(1.16 * num_circuits, 120)
    return StimChip(drift=lambda k: 1 + drift * (2 * k / total - 1), seed=seed, **errors)


def stabilizers(qubits):
    near = [[other for other in qubits if other.is_adjacent(qubit)] for qubit in qubits]
    return [cirq.PauliString(cirq.X(q), cirq.Z.on_each(others)) for q, others in zip(qubits, near)]


def as_error(estimator, truth):
    """Returns a call that gives the estimate less the truth, and warns as the estimator does."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        estimate = estimator() - truth

    def call():
        for each in caught:
            warnings.warn(each.message, stacklevel=1)
        return estimate

    return call


def random_run(seed, gate=cirq.CZ, depth=2, form="circuits", size=(400, 500), **errors):
    """Returns the errors of a cluster state's fidelity, its energy, and the purity of 3 qubits."""
    cluster, terms = cluster_state(LINE), stabilizers(LINE)
    ensemble = css.Brickwork(LINE, depth, periodic=False, gate=gate)
    chip = chip_for(size[0], seed, **USUAL | errors)
    options = {"num_circuits": size[0], "repetitions": size[1], "form": form, "seed": seed}
    shadow = css.collect(chip, cluster, ensemble, target=WILLOW, calibrate=True, **options)
    means = chip.true_values(cluster, [terms[0], terms[1], terms[0] * terms[1]])
    return {
        "fidelity": as_error(
            lambda: css.fidelity(shadow, cluster, method="auto"), chip.true_fidelity(cluster)
        ),
        "Pauli sum": as_error(
            lambda: css.estimate(shadow, sum(terms), method="auto"),
            chip.true_values(cluster, terms).sum(),
        ),
        "purity": as_error(lambda: css.purity(shadow, LINE[:3]), (1 + means @ means) / 8),
    }


def designed_run(seed, depth=1, form="circuits", size=(32, 2000), is_separate=False, **errors):
    """Returns the errors of a Heisenberg energy on three entangled pairs, and of one term."""
    ensemble = css.Brickwork(LINE, depth, periodic=False)
    terms = [p(a) * p(b) for a, b in itertools.pairwise(LINE) for p in (cirq.X, cirq.Y, cirq.Z)]
    turn = cirq.PhasedXZGate.from_matrix(cirq.unitary(cirq.Y**-0.5))
    pairs = cirq.Circuit.from_moments(
        turn.on_each(LINE), map(cirq.CZ, LINE[::2], LINE[1::2]), turn.on_each(LINE[::2])
    )
    count, repetitions = size
    settings = css.design(
        sum(terms), ensemble, num_circuits=count, repetitions=repetitions, seed=seed
    )
    chip, channel = chip_for(count, seed, **USUAL | errors), None
    options = {"repetitions": repetitions, "form": form, "target": WILLOW}
    if is_separate:
        channel = css.calibrate(
            css.collect(chip, cirq.Circuit(), ensemble, num_circuits=300, seed=seed, **options)
        )
    shadow = css.collect(chip, pairs, settings, calibrate=not is_separate, **options)
    truths = chip.true_values(pairs, terms)
    strongest = np.abs(truths).argmax()
    return {
        name: as_error(functools.partial(css.estimate, shadow, observable, channel=channel), truth)
        for name, observable, truth in (
            ("Pauli sum", sum(terms), truths.sum()),
            ("one term", terms[strongest], truths[strongest]),
        )
    }


CASES = {
    "usual": (random_run, {}),
    "reset 1%": (random_run, {"reset": 0.01, "form": "template"}),
    "drift ±50%": (random_run, {"drift": 0.5, "form": "template"}),
    "readout × 4": (random_run, {"readout": 4}),
    "one-qubit × 8": (random_run, {"one_qubit": 8, "depth": 3}),
    "dephasing 1%": (random_run, {"dephasing": 0.01, "form": "template"}),
    "idling 0.3%, uniform": (random_run, {"idle": 0.003, "gate": None}),
    "readout × 4, uniform": (random_run, {"readout": 4, "gate": None, "form": "template"}),
    "few circuits, uniform": (random_run, {"gate": None, "size": (100, 2000)}),
    "designed": (designed_run, {}),
    "designed, drift ±50%": (designed_run, {"drift": 0.5}),
    "designed, dephasing 2%": (designed_run, {"dephasing": 0.02, "depth": 2}),
    "designed, dephasing 2%, template": (designed_run, {"dephasing": 0.02, "form": "template"}),
    "designed, reset 1%, readout × 4": (designed_run, {"reset": 0.01, "readout": 4}),
    "designed, idling 0.3%, one-qubit × 8": (designed_run, {"idle": 0.003, "one_qubit": 8}),
    "designed, dephasing 2%, separate run": (
        designed_run, {"dephasing": 0.02, "is_separate": True, "reset": 0, "drift": 0},
    ),
}  # fmt: skip


def coverage(runs=100, word=""):
    print(HEADER_WITH_BIAS)
    for k, (name, (run, options)) in enumerate(CASES.items()):
        if word in name:
            results = [run(1000 * k + seed, **options) for seed in range(int(runs))]
            name += ", template" * (run is random_run and "form" in options)
            for kind in results[0]:
                report(f"{name}: {kind}", [each[kind] for each in results], 0, with_bias=True)


def certify(size, chips, two_qubit=1):
    """A cluster state, with CZ bricks at depth 8 and 1000 × 1000 shots of data."""
    warnings.simplefilter("error", css.UnreliableEstimateWarning)
    qubits = {"20": PATCH, "105": sorted(WILLOW.graph)}[size]
    ensemble = css.LayeredEnsemble.from_graph(WILLOW.graph, 8, qubits=qubits, gate=cirq.CZ)
    cluster, calls = cluster_state(qubits), []
    for seed in range(int(chips)):
        chip = chip_for(1000, seed, two_qubit=float(two_qubit), **USUAL)
        options = {"num_circuits": 1000, "repetitions": 1000, "seed": seed, "target": WILLOW}
        shadow = css.collect(chip, cluster, ensemble, calibrate=True, **options)
        start = time.process_time()
        found = css.fidelity(shadow, cluster, method="auto")
        seconds, truth = time.process_time() - start, chip.true_fidelity(cluster)
        raw = css.fidelity(shadow, cluster, method="auto", channel=css.MeasurementChannel(ensemble))
        budget = {source: round(error, 4) for source, error in found.budget.items()}
        print(
            f"{found:.4f}, truth {truth:.4f}, raw {raw.value:.3f}, {seconds:.1f} s, {budget}",
            flush=True,
        )
        calls.append(lambda error=found - truth: error)
    gigabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    print(f"{len(chip.scales)} circuits and {chip.shots} shots in all; at most {gigabytes:.2f} GB")
    print(HEADER_WITH_BIAS)
    report(f"{size} qubits", calls, 0, with_bias=True)


def errors(chips=40):
    """Plants a bad coupler and a bad readout among 20 qubits, and reads all errors back."""
    qubits = PATCH
    for depth in 4, 8:
        ensemble = css.LayeredEnsemble.from_graph(WILLOW.graph, depth, qubits=qubits, gate=cirq.CZ)
        rows, found = {}, 0
        for seed in range(int(chips)):
            chip, random = (
                chip_for(500, seed, **USUAL | {"dephasing": 0}),
                np.random.default_rng(seed),
            )
            pairs = [pair for layer in ensemble.layers for pair in layer]
            coupler, qubit = (
                frozenset(pairs[random.integers(len(pairs))]),
                frozenset([random.choice(qubits)]),
            )
            chip.gates[coupler] = chip.misreads[0][qubit] = chip.misreads[1][qubit] = 0.04
            options = {"num_circuits": 500, "repetitions": 1000, "seed": seed, "target": WILLOW}
            shadow = css.collect(chip, cirq.Circuit(), ensemble, calibrate=True, **options)
            table = css.calibrate(shadow).errors()
            first = table.groupby("kind")["qubits"].first().map(frozenset)
            found += (first["two_qubit"], first["readout"]) == (coupler, qubit)
            for kind, key, error, stderr in table.itertuples(index=False):
                key = frozenset(key)
                truth = USUAL["reset"] if kind == "reset" else chip.gates[key]
                if kind == "readout":
                    truth = (chip.misreads[0][key] + chip.misreads[1][key]) / 2
                is_planted = (kind, key) in (("two_qubit", coupler), ("readout", qubit))
                rows.setdefault("planted " * is_planted + kind, []).append((error - truth, stderr))
        print(f"depth {depth}: both come first on {found} of {chips} chips")
        for kind, (off, bars) in sorted((k, np.transpose(v)) for k, v in rows.items()):
            covers = np.mean(abs(off) < 2.07 * bars)  # Student's t for 24 replicates.
            print(f"| {kind} | {covers:.0%} | {off.mean():+.5f} | {np.median(bars):.5f} |")


def virtual(runs=20):
    """Four qubits in a cluster state, with every channel of Cirq's model of Willow."""
    import cirq_google

    properties = cirq_google.engine.load_device_noise_properties("willow_pink")
    model = cirq_google.NoiseModelFromGoogleNoiseProperties(properties)
    qubits = [PATCH[k] for k in (0, 1, 6, 5)]
    cluster, ensemble = cluster_state(qubits), css.Brickwork(qubits, 2, gate=cirq.CZ)
    simulator = cirq.DensityMatrixSimulator(noise=model, dtype=np.complex128, seed=1)
    state = simulator.simulate(cluster, qubit_order=qubits).final_density_matrix
    ideal, energy = cluster.final_state_vector(qubit_order=qubits), sum(stabilizers(qubits))
    estimators = {
        "fidelity": (
            lambda s: css.fidelity(s, cluster, method="auto"),
            ideal.conj() @ state @ ideal,
        ),
        "Pauli sum": (
            lambda s: css.estimate(s, energy, method="auto"),
            np.trace(energy.matrix(qubits) @ state),
        ),
        "purity": (lambda s: css.purity(s, qubits), np.trace(state @ state)),
    }
    options = {"num_circuits": 150, "repetitions": 2000, "target": WILLOW, "calibrate": True}
    shadows = [
        css.collect(simulator, cluster, ensemble, seed=k, **options) for k in range(int(runs))
    ]
    print(HEADER_WITH_BIAS)
    for name, (estimator, truth) in estimators.items():
        calls = [lambda shadow=shadow, call=estimator: call(shadow) for shadow in shadows]
        report(f"{name}, {truth.real:.4f}", calls, truth.real, with_bias=True)


if __name__ == "__main__":
    {f.__name__: f for f in (coverage, certify, errors, virtual)}[sys.argv[1]](*sys.argv[2:])
