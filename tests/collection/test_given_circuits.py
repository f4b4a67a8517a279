"""Settings that are given and not drawn, and circuits that a transformer changes."""

import functools

import cirq
import duet
import pytest

import cirq_shallow_shadows as css
from tests import dense, engine, samplers
from tests.chips import chip

Q = cirq.LineQubit.range(4)
RING, GHZ = css.Brickwork(Q, 2), dense.ghz(Q)
TO_SQRT_ISWAP = functools.partial(
    cirq.optimize_for_target_gateset, gateset=cirq.SqrtIswapTargetGateset()
)


def test_every_collector_runs_given_settings(random):
    settings = RING.sample(9, seed=random)[[7, 2, 4]]
    shadows = [
        css.collect(samplers.Counting(), GHZ, settings),
        duet.run(css.collect_async, samplers.AsyncOnly(), GHZ, settings, num_circuits=3),
        *css.collect_sweep(samplers.Counting(), GHZ, settings, None, target=chip("rainbow")),
    ]
    for shadow in shadows:
        assert shadow.settings == settings
        samplers.assert_shots_fit(shadow, GHZ)
    with pytest.raises(ValueError, match="num_circuits is 4"):
        css.collect(samplers.Counting(fail_at=0), GHZ, settings, num_circuits=4)
    with pytest.raises(TypeError, match="num_circuits"):
        css.collect(samplers.Counting(fail_at=0), GHZ, RING)


@pytest.mark.parametrize("form", [None, "circuits", "template"])
def test_a_design_survives_compiling_and_a_checkpoint(random, form, tmp_path):
    energy = cirq.Z(Q[1]) * cirq.Z(Q[2]) + 2 * cirq.PauliString(dict.fromkeys(Q, cirq.X))
    settings = css.design(energy, RING, num_circuits=12, repetitions=4, seed=random)
    options = {"repetitions": 4, "checkpoint": tmp_path / "run"}
    options |= {"target": chip("willow_pink"), "form": form} if form else {}
    with pytest.raises(css.CollectionError):
        css.collect(samplers.Counting(fail_at=1), GHZ, settings, **options)
    with pytest.raises(ValueError, match="its settings"):
        css.collect(samplers.Counting(), GHZ, RING, num_circuits=12, **options)
    shadow = css.collect(samplers.Counting(), GHZ, settings, **options)
    assert shadow.settings.is_designed and css.Shadow.load(tmp_path / "run") == shadow
    assert shadow.metadata.get("gates_per_brick") == (form and [0, 1, 2, 3])
    assert css.estimate(shadow, energy).value == pytest.approx(3)


def test_a_brick_that_does_nothing_costs_no_gate(random, tmp_path):
    target, _ = engine.live()
    fields = sum(cirq.X(qubit) for qubit in Q)
    settings = css.design(fields, RING, num_circuits=3, target=target, seed=random)
    shadow = css.collect(target.sampler(), cirq.Circuit(), settings, target=target)
    assert (shadow.metadata["form"], shadow.metadata["two_qubit_gates"]) == ("circuits", 0)
    css.compile_experiment(cirq.Circuit(), settings, target).save(tmp_path / "file")
    experiment = css.Experiment.load(tmp_path / "file")
    assert experiment.settings.is_designed
    assert all(len(circuit) == 2 for circuit in experiment.circuits())


def test_each_circuit_passes_through_the_transformer_once_and_last(random):
    made, sent = [], []

    class Keeping(cirq.Sampler):
        def run_sweep(self, program, params, repetitions=1):
            sent.append(program)
            return cirq.Simulator().run_sweep(program, params, repetitions)

    def transformer(circuit):
        made.append(TO_SQRT_ISWAP(circuit))
        return made[-1]

    state, pair = dense.ghz(Q[:2]), css.Brickwork(Q[:2], 1)
    shadow = css.collect(
        Keeping(), state, pair, num_circuits=10, seed=random, transformer=transformer
    )
    assert sent == made
    samplers.assert_shots_fit(shadow, state)


class WholeRegister(cirq.Sampler):
    """Does as AQT's: it takes no measurement, and returns qubits 0 to n - 1 under the key "m"."""

    def run_sweep(self, program, params, repetitions=1):
        assert not program.has_measurements()
        register = cirq.measure(cirq.LineQubit.range(len(program.all_qubits())), key="m")
        return cirq.Simulator().run_sweep(program + cirq.Circuit(register), params, repetitions)


def without_measurements(circuit):
    kept = (op for op in circuit.all_operations() if not cirq.is_measurement(op))
    return cirq.drop_negligible_operations(cirq.Circuit(kept))


def test_a_sampler_that_measures_all_qubits_by_itself(random):
    state, idle = (
        cirq.Circuit(cirq.X(Q[3]), cirq.H(Q[0])),
        cirq.measure(Q[1], key="m", invert_mask=(True,)),
    )
    shadow = css.collect(
        WholeRegister(), state + cirq.Circuit(idle), css.Brickwork([Q[3], Q[0], Q[2]], 1),
        num_circuits=20, repetitions=3, seed=random, transformer=without_measurements,
    )  # fmt: skip
    assert shadow.records["m"].all()
    samplers.assert_shots_fit(shadow, state)


def test_a_renamed_key_is_read_only_if_its_order_is_certain(random):
    class Renaming(cirq.Sampler):
        def run_sweep(self, program, params, repetitions=1):
            renamed = cirq.with_measurement_key_mapping(program, {"shadow": "m"})
            return cirq.Simulator().run_sweep(renamed, params, repetitions)

    samplers.assert_shots_fit(css.collect(Renaming(), GHZ, RING, num_circuits=9, seed=random), GHZ)
    with pytest.raises(css.CollectionError, match="missing the measurement key"):
        css.collect(Renaming(), GHZ, css.Brickwork(Q[::-1], 2), num_circuits=2)


@pytest.mark.parametrize(
    ("transformer", "error", "message"),
    [
        (cirq.CZTargetGateset(), TypeError, "functools.partial"),
        (lambda circuit: None, TypeError, "must return a circuit"),
        (without_measurements, ValueError, "dropped the measurement"),
        (lambda circuit: circuit[:-1], ValueError, "dropped the measurement 'shadow'"),
    ],
)
def test_a_bad_transformer_costs_no_sampler_time(transformer, error, message):
    circuit = cirq.Circuit(cirq.measure(Q[0], key="m"), cirq.X(Q[0]))
    with pytest.raises(error, match=message):
        css.collect(
            samplers.Counting(fail_at=0), circuit, RING, num_circuits=2, transformer=transformer
        )


@pytest.mark.filterwarnings("error::UserWarning")
def test_a_transformer_that_changes_the_waits_warns():
    def run(sampler, waits, transformer, **options):
        circuit = GHZ + cirq.Moment(waits)
        css.collect(sampler, circuit, RING, num_circuits=2, transformer=transformer, **options)

    template = {"target": chip("willow_pink"), "form": "template"}
    lone, joint = cirq.wait(Q[3], nanos=500), cirq.wait(*Q, nanos=500)
    echoed, unpaid = cirq.add_dynamical_decoupling, samplers.Counting(fail_at=0)
    with pytest.raises(UserWarning, match="from 500 to 0 ns"):
        run(unpaid, lone, TO_SQRT_ISWAP)
    with pytest.raises(UserWarning, match="from 500 to 1000 ns"):
        run(unpaid, [lone, cirq.wait(Q[0], nanos=500)], cirq.align_left)
    with pytest.raises(UserWarning, match="from 500 to 0 ns"):
        run(unpaid, cirq.wait(Q[0], nanos=500), echoed, **template)
    run(cirq.Simulator(), joint, echoed, **template)
    sparing = cirq.TransformerContext(tags_to_ignore=("idle",))
    run(cirq.Simulator(), lone.with_tags("idle"), functools.partial(TO_SQRT_ISWAP, context=sparing))
