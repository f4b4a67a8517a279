import json
import pathlib
import pickle
import re

import cirq
import cirq_google
import numpy as np
import pytest
import stim
from IPython.core.formatters import DisplayFormatter
from IPython.lib.pretty import pretty

import cirq_shallow_shadows as css
from cirq_shallow_shadows.ensembles._ensemble import gates_of
from tests import dense
from tests.chips import chip
from tests.values import VALUES

RESOLVERS = [css.JSON_RESOLVER, *cirq.DEFAULT_RESOLVERS]
NAMES = {
    "cirq_shallow_shadows": css,
    "cirq": cirq,
    "cirq_google": cirq_google,
    "np": np,
    "stim": stim,
}


@pytest.mark.parametrize("value", VALUES, ids=lambda value: type(value).__name__)
def test_repr_json_and_pickle_give_the_value_back(value):
    cirq.testing.assert_equivalent_repr(value, global_vals=NAMES)
    cirq.testing.assert_json_roundtrip_works(value, resolvers=RESOLVERS)
    assert pickle.loads(pickle.dumps(value)) == value
    assert len(str(value)) < 200


def test_equality():
    tester = cirq.testing.EqualsTester()
    for value in VALUES:
        tester.add_equality_group(value, eval(repr(value), NAMES))


def test_version_1_json_opens_whole():
    stored = cirq.read_json(
        pathlib.Path(__file__).parent / "fixtures" / "values_v1.json", resolvers=RESOLVERS
    )
    assert stored == VALUES[: len(stored)]
    assert stored[6].metadata == VALUES[6].metadata
    assert gates_of(stored[4]).streams[0] == 2**64 - 1


def test_newer_json_is_refused():
    with pytest.raises(ValueError, match="newer"):
        cirq.read_json(
            json_text=cirq.to_json(VALUES[0]).replace('"version": 1', '"version": 2'),
            resolvers=RESOLVERS,
        )


@pytest.mark.parametrize("depth", [10**9, 10**30, 10**400], ids=["1e9", "1e30", "1e400"])
@pytest.mark.parametrize("index", [0, 1, 4, 6, 9], ids=lambda k: type(VALUES[k]).__name__)
def test_json_of_a_vast_depth_is_refused(index, depth):
    text = re.sub(r'"depth": \d', f'"depth": {depth}', cirq.to_json(VALUES[index]))
    with pytest.raises(css.TooLargeError, match=r"^A depth of 1000.{,200}Use a lower depth"):
        cirq.read_json(json_text=text, resolvers=RESOLVERS)


@pytest.mark.parametrize("repetitions", [1, 10**12])
def test_json_of_shots_that_hold_no_bytes_is_refused(repetitions):
    fields = json.loads(cirq.to_json(VALUES[6])) | {"bits": ["|u1", [1, repetitions, 0], ""]}
    with pytest.raises(ValueError, match="damaged"):
        cirq.read_json(json_text=json.dumps(fields | {"records": []}), resolvers=RESOLVERS)


def test_a_projector_on_an_mps_survives_json(random):
    cirq.testing.assert_json_roundtrip_works(
        css.Projector(dense.random_mps(random, 4)), resolvers=RESOLVERS
    )


def test_targets():
    tester = cirq.testing.EqualsTester()
    for target in (
        chip("rainbow"),
        chip("rainbow").without(qubits=[cirq.GridQubit(5, 1)]),
        chip("rainbow", gateset=cirq_google.SycamoreTargetGateset()),
        css.Target(chip("rainbow").device),
        css.Target.from_graph([(0, 1), (1, 2)]),
    ):
        tester.add_equality_group(target, eval(repr(target), NAMES))


def test_large_values_display_briefly():
    ensemble = css.Brickwork(cirq.LineQubit.range(50), 2)
    shadow, chip_ = (
        css.simulate(cirq.Circuit(), ensemble, num_circuits=400, seed=1),
        chip("willow_pink"),
    )
    noise = chip_.noise(ensemble)
    channel = css.MeasurementChannel(ensemble, noise=noise)
    matrix = css.Hermitian(np.eye(2**8), ensemble.qubits[:8])
    values = [
        ensemble,
        shadow,
        shadow.settings,
        css.calibrate(shadow),
        chip_,
        noise,
        channel,
        matrix,
    ]
    values += [
        css.MeasurementChannel(ensemble).inverse(),
        css.Projector(dense.ghz(ensemble.qubits)),
    ]
    values.append(css.compile_experiment(cirq.Circuit(), shadow.settings, chip_))
    for value in [*values, *VALUES]:
        shown, _ = DisplayFormatter().format(value)
        assert max(map(len, shown.values())) < 200, type(value)
    assert pretty([css.Estimate(0.98765, 0.0213)]) == "[0.988 ± 0.021]"
