"""What `collect` adds to the sampler's own time."""

import cirq
from _common import ghz, timed

import cirq_shallow_shadows as css


def compare_collection(size, depth, count=200):
    qubits = cirq.LineQubit.range(size)
    state, ensemble, sampler = ghz(qubits), css.Brickwork(qubits, depth), cirq.Simulator(seed=0)
    settings = ensemble.sample(count, seed=0)
    ours, theirs = [], []
    for _ in range(4):  # The sides take turns, and each keeps its best.
        circuits = [state + settings.circuit(i) + cirq.measure(*qubits) for i in range(count)]
        theirs.append(timed(lambda circuits=circuits: sampler.run_batch(circuits))[0])
        ours.append(
            timed(lambda: css.collect(sampler, state, ensemble, num_circuits=count, seed=0))[0]
        )
    print(
        f"n={size}, depth {depth}: collect {min(ours):.3g} s, sampler alone {min(theirs):.3g} s, "
        f"ratio {min(ours) / min(theirs):.3g}"
    )


compare_collection(4, 0)
compare_collection(8, 3)
