import concurrent.futures
import multiprocessing
import pickle

import cirq
import numpy as np
import pytest

import cirq_shallow_shadows as css
from tests import dense

Q = cirq.LineQubit.range(14)
RING, GHZ = css.Brickwork(Q, 2), dense.ghz(Q)


def everything(executor):
    noise = css.PauliNoise(two_qubit=0.01)
    shadow = css.simulate(
        GHZ, RING, num_circuits=20_000, repetitions=2, seed=1, noise=noise, executor=executor
    )
    small = css.Hermitian(dense.random_density_matrix(np.random.default_rng(0), 4), Q[:4])
    options = {"executor": executor, "channel": css.MeasurementChannel(RING, noise=noise)}
    mpo = dense.random_mpo(np.random.default_rng(0), 14, 1, real=True)
    return (
        shadow,
        css.estimate_many(shadow, [dense.zzz_plus_x(Q), css.Projector(GHZ), small], **options),
        css.estimate(shadow, dense.zzz_plus_x(Q), method="matched", **options),
        css.estimate(shadow[:500], mpo, **options),
        css.purity(shadow, Q[:3], **options),
        css.density_matrix(shadow, Q[:2], **options).tolist(),
    )


pytestmark = pytest.mark.filterwarnings("ignore::cirq_shallow_shadows.UnreliableEstimateWarning")


@pytest.mark.slow
def test_a_process_pool_gives_the_same_numbers():
    with concurrent.futures.ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        assert everything(pool) == everything(None)


@pytest.mark.slow
def test_a_dask_cluster_gives_the_same_numbers():
    distributed = pytest.importorskip("distributed")
    options = {
        "n_workers": 2,
        "threads_per_worker": 2,
        "dashboard_address": None,
        "host": "127.0.0.1",
    }
    # On a busy machine, a worker that is importing or compiling can stay silent for minutes.
    patience = {f"distributed.comm.timeouts.{kind}": "900s" for kind in ("connect", "tcp")}
    with (
        pytest.importorskip("dask").config.set(
            patience | {"distributed.scheduler.worker-ttl": None}
        ),
        distributed.LocalCluster(**options) as cluster,
        distributed.Client(cluster) as client,
    ):
        assert everything(client.get_executor()) == everything(None)
        with pytest.raises(TypeError, match="get_executor"):
            everything(client)


def test_each_task_carries_only_its_share():
    sizes = []

    class Weighing(concurrent.futures.ThreadPoolExecutor):
        def submit(self, *call):
            sizes.append(len(pickle.dumps(call)))
            return super().submit(*call)

    shadow = css.simulate(GHZ, RING, num_circuits=50_000, seed=1)
    with Weighing() as executor:
        css.fidelity(shadow, GHZ, executor=executor)
    assert len(sizes) > 4
    assert sum(sizes) < 1.2 * len(pickle.dumps(shadow))
