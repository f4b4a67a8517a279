"""What ``calibrate=True`` sends, and how its shots stay with a shadow."""

import pathlib
import pickle
import shutil
import zlib

import cirq
import numpy as np
import pytest
import sympy

import cirq_shallow_shadows as css
from tests import engine, samplers
from tests.chips import chip
from tests.stim_chip import StimChip, cluster_state

WILLOW = chip("willow_pink")
LINE = [cirq.GridQubit(6, column) for column in range(3, 6)]
CLUSTER, ENSEMBLE = cluster_state(LINE), css.Brickwork(LINE, 2, periodic=False)
RESOLVERS = [css.JSON_RESOLVER, *cirq.DEFAULT_RESOLVERS]
FIXTURES = pathlib.Path(__file__).parents[1] / "fixtures"


class Logging(StimChip):
    """Logs each circuit that it runs, and fails from the circuit `fail_at` on.

    A circuit's shots depend on that circuit alone, so that a resumed run can equal a whole one.
    """

    def __init__(self, fail_at=np.inf, error=ConnectionError):
        super().__init__(reset=0.01)
        self.log, self.fail_at, self.error = [], fail_at, error

    def run_sweep(self, program, params, repetitions=1):
        if len(self.log) >= self.fail_at:
            raise self.error("the fridge is warm")
        results = []
        for resolver in cirq.to_resolvers(params):
            self.log.append((program, resolver))
            gates = [op.gate for op in program.all_operations()]
            self._random = np.random.default_rng(zlib.crc32(f"{gates}{resolver}".encode()))
            results += super().run_sweep(program, resolver, repetitions)
        return results


def run(sampler, **options):
    options = {"num_circuits": 100, "repetitions": 30, "seed": 1, "calibrate": True} | options
    return css.collect(sampler, CLUSTER, ENSEMBLE, target=WILLOW, **options)


def sweep(sampler, points=3, **options):
    turned = CLUSTER + cirq.Moment(cirq.Z(LINE[0]) ** sympy.Symbol("t"))
    options |= {"num_circuits": 40, "repetitions": 30, "seed": 1, "target": WILLOW}
    params = cirq.Points("t", [0.5 * k for k in range(points)])
    return css.collect_sweep(sampler, turned, ENSEMBLE, params, calibrate=True, **options)


def z(shadow, **options):
    return css.estimate(shadow, cirq.X(LINE[0]) * cirq.Z(LINE[1]), method="matched", **options)


@pytest.fixture(scope="module")
def shadow():
    return run(Logging())


@pytest.mark.parametrize("form", ["circuits", "template"])
def test_the_data_keeps_its_circuits_and_alternates_with_the_calibration(form):
    sampler = Logging()
    shadow = run(sampler, num_circuits=400, form=form)
    assert shadow.settings == ENSEMBLE.sample(400, seed=1)
    assert 800 < len(sampler.log) <= 880
    is_data = np.array([program[: len(CLUSTER)] == CLUSTER for program, _ in sampler.log])
    assert is_data.sum() == 400
    times = np.linspace(0, 1, len(is_data))
    assert times[is_data].mean() == pytest.approx(0.5, abs=0.003)
    assert all(0.35 < part.mean() < 0.55 for part in np.array_split(is_data, 4))
    if form == "template":
        data, zeros = {program.freeze() for program, resolver in sampler.log if resolver}
        data, zeros = sorted([data, zeros], key=len, reverse=True)
        assert data[len(CLUSTER) :] == zeros


def test_a_live_processor_gets_sweeps_that_its_engine_accepts():
    target, _ = engine.live()
    shadow = css.collect(
        target.sampler(),
        CLUSTER,
        ENSEMBLE,
        num_circuits=32,
        repetitions=30,
        target=target,
        calibrate=True,
        seed=1,
    )
    assert (shadow.has_calibration, shadow.metadata["form"]) == (True, "template")
    table = css.calibrate(shadow).errors()  # Its simulator has no noise.
    assert (table["error"].abs() < table["stderr"]).all()


def test_the_shots_stay_through_files_json_pickles_and_repr(shadow, tmp_path):
    shadow.save(tmp_path / "shadow")
    copies = [
        css.Shadow.load(tmp_path / "shadow"),
        cirq.read_json(json_text=cirq.to_json(shadow), resolvers=RESOLVERS),
        pickle.loads(pickle.dumps(shadow)),
        eval(repr(shadow), {"cirq": cirq, "cirq_shallow_shadows": css}),
    ]
    for copy in copies:
        assert (copy, copy.has_calibration, z(copy)) == (shadow, True, z(shadow))
        assert (z(copy) - z(shadow)).stderr < 1e-6
    bare = css.Shadow(shadow.settings, shadow.bits, metadata=shadow.metadata)
    assert (bare == shadow, bare.has_calibration) == (False, False)
    assert z(bare) == z(shadow, channel=css.MeasurementChannel(ENSEMBLE))
    assert z(bare, channel=css.calibrate(shadow)) == z(shadow)


def test_its_channel_is_a_value_too(shadow, tmp_path):
    channel = css.calibrate(shadow)
    channel.save(tmp_path / "channel")
    channel.inverse().save(tmp_path / "inverse")
    for copy in (
        css.MeasurementChannel.load(tmp_path / "channel"),
        css.InverseChannel.load(tmp_path / "inverse").channel,
        cirq.read_json(json_text=cirq.to_json(channel), resolvers=RESOLVERS),
        pickle.loads(pickle.dumps(channel)),
        eval(repr(channel), {"cirq": cirq, "cirq_shallow_shadows": css}),
    ):
        assert copy == channel
        assert dict(z(shadow, channel=copy).budget) == pytest.approx(dict(z(shadow).budget))
        assert copy.errors().equals(channel.errors())


def test_slices_keep_the_calibration_and_join_without_counting_it_twice(shadow, tmp_path):
    assert css.calibrate(shadow[:10]) == css.calibrate(shadow)
    shadow[60:].save(tmp_path / "rest")
    assert css.Shadow.concatenate([shadow[:60], css.Shadow.load(tmp_path / "rest")]) == shadow


def test_joined_runs_pool_their_calibrations():
    runs = [
        run(Logging(), seed=seed, num_circuits=n, repetitions=10) for seed, n in ((2, 50), (3, 400))
    ]
    joined = css.Shadow.concatenate(runs)
    assert "from 450 circuits" in str(css.calibrate(joined))
    errors = [
        css.calibrate(s).errors().query("kind == 'reset'")["stderr"].mean() for s in (*runs, joined)
    ]
    assert errors[2] < 1.1 * min(errors[:2])
    with pytest.raises(ValueError, match="no calibration shots"):
        css.Shadow.concatenate([joined, run(Logging(), repetitions=10, calibrate=False)])
    with pytest.raises(ValueError, match=r"different placement.*combine the estimates"):
        css.Shadow.concatenate([joined, run(Logging(), repetitions=10, placement=LINE[::-1])])


@pytest.mark.parametrize("form", ["circuits", "template"])
def test_a_run_that_is_resumed_gives_the_same_and_pays_once(tmp_path, form):
    whole, sent = Logging(), 0
    expected = run(whole, form=form)
    for fail_at, error in (3, ConnectionError), (70, KeyboardInterrupt), (90, ConnectionError):
        sampler = Logging(fail_at, error)
        with pytest.raises((css.CollectionError, KeyboardInterrupt)) as caught:
            run(sampler, form=form, checkpoint=tmp_path / "run")
        assert css.Shadow.load(tmp_path / "run") == caught.value.shadow
        sent += len(sampler.log)
    for _ in range(2):
        sampler = Logging()
        found = run(sampler, form=form, checkpoint=tmp_path / "run")
        sent += len(sampler.log)
        assert (found, css.calibrate(found)) == (expected, css.calibrate(expected))
    assert sent == len(whole.log)


def test_a_run_that_stops_early_has_a_calibration_or_says_that_it_has_none():
    with pytest.raises(css.CollectionError, match="no calibration") as caught:
        run(Logging(70))
    early = caught.value.shadow
    assert not early.has_calibration
    with pytest.warns(css.UnreliableEstimateWarning, match="no calibration.*raw"):
        assert z(early) == z(early, channel=css.MeasurementChannel(ENSEMBLE))
    with pytest.raises(ValueError, match="48"):
        css.calibrate(early)
    with pytest.raises(css.CollectionError) as caught:
        run(Logging(160))
    assert "no calibration" not in str(caught.value)
    assert "reset" in z(caught.value.shadow).budget


@pytest.mark.parametrize("first", [True, False])
def test_a_checkpoint_of_the_other_value_is_refused_and_left_whole(tmp_path, first):
    with pytest.raises(css.CollectionError):
        run(Logging(5), calibrate=first, checkpoint=tmp_path / "run")
    before = (tmp_path / "run").read_bytes()
    with pytest.raises(ValueError, match="its calibrate did not match"):
        run(Logging(0), calibrate=not first, checkpoint=tmp_path / "run")
    assert (tmp_path / "run").read_bytes() == before


def test_a_sweep_resumes_and_each_of_its_files_has_the_calibration(tmp_path):
    whole, broken, rest = Logging(), Logging(100), Logging()
    expected = sweep(whole)
    with pytest.raises(css.CollectionError) as caught:
        sweep(broken, checkpoint=tmp_path / "run")
    assert [10 < len(part) < 25 for part in caught.value.shadows] == 3 * [True]
    assert sweep(rest, checkpoint=tmp_path / "run") == expected
    assert len(broken.log) + len(rest.log) == len(whole.log)
    assert [css.Shadow.load(path) for path in sorted(tmp_path.iterdir())] == expected


def test_a_sweep_restores_its_calibration_from_any_file_and_refuses_a_point_that_lags(tmp_path):
    expected, paths = sweep(Logging(), checkpoint=tmp_path / "run"), sorted(tmp_path.iterdir())
    whole = paths[0].read_bytes()
    paths[0].write_bytes(whole[: -len(whole) // 20])
    assert css.Shadow.load(paths[0]) != expected[0]
    assert sweep(sampler := Logging(), checkpoint=tmp_path / "run") == expected
    assert 0 < len(sampler.log) < 8  # Its lost data alone.
    assert css.Shadow.load(paths[0]) == expected[0]
    with pytest.raises(ValueError, match=r"run\.3 has 0%"):
        sweep(Logging(0), 4, checkpoint=tmp_path / "run")
    paths[0].unlink()
    with pytest.raises(ValueError, match=r"run\.0 has 0%"):
        sweep(Logging(0), checkpoint=tmp_path / "run")
    assert [css.Shadow.load(path) for path in paths[1:]] == expected[1:]


def test_an_iswap_ensemble_needs_no_other_two_qubit_gate():
    sampler, ensemble = samplers.Counting(), css.Brickwork(LINE, 2, periodic=False, gate=cirq.ISWAP)
    shadow = css.collect(sampler, cirq.Circuit(), ensemble, num_circuits=5, calibrate=True)
    operations = [op for circuit in sampler.circuits for op in circuit[:-1].all_operations()]
    assert {op.gate for op in operations if len(op.qubits) == 2} == {cirq.ISWAP}
    assert css.calibrate(shadow).errors().query("kind == 'reset'")["error"].tolist() == [0, 0, 0]


def test_few_circuits_of_many_shots_pay_at_most_three_times_their_shots():
    run(sampler := Logging(), num_circuits=3, repetitions=10_000, calibrate=np.True_)
    assert 3.9 * 30_000 < sampler.shots <= 4.01 * 30_000


def test_an_ideal_inverse_says_that_it_sets_the_calibration_aside(shadow):
    inverse = css.MeasurementChannel(ENSEMBLE).inverse()
    with pytest.warns(css.UnreliableEstimateWarning, match="calibration is not used"):
        found = css.fidelity(shadow, CLUSTER, inverse=inverse)
    assert found == css.fidelity(shadow, CLUSTER, inverse=inverse, channel=inverse.channel)


def test_what_cannot_be_calibrated_is_refused_before_any_job(monkeypatch, tmp_path):
    with pytest.raises(TypeError, match="calibrate"):
        run(Logging(0), calibrate="yes")

    def needs_the_preparation(circuit):
        return circuit if circuit[: len(CLUSTER)] == CLUSTER else None

    with pytest.raises(TypeError, match="transformer"):
        run(Logging(0), transformer=needs_the_preparation)
    monkeypatch.setenv("SHALLOW_SHADOWS_MEMORY_GIB", "1e-5")
    with pytest.raises(css.TooLargeError, match="calibration's fit"):
        run(Logging(0), checkpoint=tmp_path / "run")
    assert not list(tmp_path.iterdir())


def test_files_of_version_3_open_whole(tmp_path):
    shadow = css.Shadow.load(FIXTURES / "calibrated_shadow_v3.npz")
    assert (shadow.bits.sum(), shadow.has_calibration) == (494, True)
    assert cirq.read_json(FIXTURES / "calibrated_shadow_v3.json", resolvers=RESOLVERS) == shadow
    resets = css.calibrate(shadow).errors().query("kind == 'reset'")
    assert (abs(resets["error"] - 0.02) < 4 * resets["stderr"]).tolist() == [True, True]
    channel = css.MeasurementChannel.load(FIXTURES / "calibration_v3.npz")
    assert channel.eigenvalue(cirq.X(LINE[0])) == pytest.approx(0.19705766698575217, rel=1e-9)
    assert cirq.read_json(FIXTURES / "calibration_v3.json", resolvers=RESOLVERS) == channel

    shutil.copy(FIXTURES / "checkpoint_v3", tmp_path / "run")
    sampler, options = Logging(), {"num_circuits": 20, "repetitions": 25, "form": "template"}
    options |= {"target": WILLOW, "calibrate": True, "checkpoint": tmp_path / "run"}
    resumed = css.collect(sampler, cluster_state(LINE[:2]), shadow.ensemble, **options)
    assert (resumed.settings, resumed.has_calibration) == (shadow.settings, True)
    assert len(sampler.log) == 20 + 96 + 24 - 14


def test_a_stored_fit_of_whole_bricks_keeps_its_values_and_cannot_vouch_for_a_design():
    """Its chip had 5% dephasing, and the value is that of the release that wrote the files."""
    channel = css.MeasurementChannel.load(FIXTURES / "chip_calibration_v1.npz")
    shadow, (a, b) = css.Shadow.load(FIXTURES / "chip_designed_v2.npz"), LINE[:2]
    energy = cirq.X(a) * cirq.Z(b) + cirq.Z(a) * cirq.X(b) + cirq.Y(a) * cirq.Y(b)
    with pytest.warns(css.UnreliableEstimateWarning, match="cannot vouch for the paths"):
        found = css.estimate(shadow, energy, channel=channel)
    assert found.value == pytest.approx(2.619141232721807, rel=1e-9)
    assert channel.errors()["kind"].tolist() == ["two_qubit", "readout", "readout"]


@pytest.mark.filterwarnings("ignore:The file holds qubits")
def test_a_run_on_qubits_that_json_cannot_hold_resumes_on_those_qubits(tmp_path):
    class Own(cirq.LineQid):
        def _json_dict_(self):
            raise TypeError

    qubits = [Own(k, dimension=2) for k in range(2)]
    arguments = cirq.Circuit(), css.Brickwork(qubits, 1)
    options = {"num_circuits": 5, "calibrate": True, "checkpoint": tmp_path / "run"}
    with pytest.raises(css.CollectionError):
        css.collect(samplers.Counting(fail_at=3), *arguments, **options)
    css.collect(sampler := samplers.Counting(), *arguments, **options)
    assert {circuit.all_qubits() for circuit in sampler.circuits} == {frozenset(qubits)}


def test_a_resume_is_refused_if_a_coupler_for_the_reset_is_gone(tmp_path):
    arguments = cirq.Circuit(), css.Brickwork(LINE, 0)
    options = {"num_circuits": 5, "calibrate": True, "checkpoint": tmp_path / "run"}
    with pytest.raises(css.CollectionError):
        css.collect(Logging(3), *arguments, target=WILLOW, **options)
    with pytest.raises(ValueError, match=r"cannot be resumed.*coupler"):
        css.collect(Logging(0), *arguments, target=WILLOW.without(couplers=[LINE[:2]]), **options)
