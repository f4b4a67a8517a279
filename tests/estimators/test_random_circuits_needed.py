import dataclasses

import cirq
import pytest

import cirq_shallow_shadows as css
from cirq_shallow_shadows.ensembles._ensemble import gates_of, settings_of
from tests import dense

Q = cirq.LineQubit.range(4)
ENSEMBLE, TERM = css.Brickwork(Q, 1), cirq.Z(Q[0])


@pytest.fixture
def designed(random):
    """Circuits of the zero state with the mark of a design."""
    shadow = css.simulate(cirq.Circuit(), ENSEMBLE, num_circuits=100, repetitions=5, seed=random)
    gates = dataclasses.replace(gates_of(shadow.settings), is_designed=True)
    return css.Shadow(settings_of(ENSEMBLE, gates), shadow.bits)


def test_mean_and_matched_both_average_a_term_over_its_shots(designed):
    mean = css.estimate(designed, TERM)
    assert mean.value == 1
    assert mean == css.estimate(designed, TERM, method="matched")


@pytest.mark.parametrize(
    ("name", "call"),
    [
        ("fidelity", lambda s: css.fidelity(s, dense.ghz(Q), method="matched")),
        ("Projector", lambda s: css.estimate(s, css.Projector(dense.ghz(Q)))),
        ("snapshot_values", lambda s: css.snapshot_values(s, TERM)),
        ("median_of_means", lambda s: css.estimate(s, TERM, method="median_of_means")),
        (
            "inverse",
            lambda s: css.estimate(s, TERM, inverse=css.MeasurementChannel(ENSEMBLE).inverse()),
        ),
    ],
)
def test_refusals_name_what_needs_random_circuits(designed, name, call):
    with pytest.raises(ValueError, match=f"{name}.* needs random circuits"):
        call(designed)
