"""The tightness and time of shadow-norm bounds."""

import cirq
import numpy as np
import quimb.tensor as qtn
from _common import ghz, timed, zzz_plus_x

import cirq_shallow_shadows as css
from cirq_shallow_shadows.bounds._moments import Moments
from cirq_shallow_shadows.bounds._term_norms import enclosure
from cirq_shallow_shadows.channel._channel import spectrum_of
from cirq_shallow_shadows.ensembles._ensemble import wiring_of
from cirq_shallow_shadows.observables._parsing import as_form


def report(job, observable, ensemble, method="auto"):
    time, bounds = timed(lambda: css.squared_shadow_norm(observable, ensemble, method=method))
    print(
        f"{job}: {time:.2g} s, upper/lower {bounds.upper / bounds.lower:.6g}; {bounds}", flush=True
    )


qubits = cirq.LineQubit.range(8)
for depth in range(5):
    ensemble, energy = css.Brickwork(qubits, depth), zzz_plus_x(qubits)
    truth, *others = (
        css.squared_shadow_norm(energy, ensemble, method=m).upper
        for m in ("exact", "frobenius", "triangle")
    )
    # "auto" is exact at this size, so the route that it takes at any size is called directly.
    ours = enclosure(
        Moments(
            as_form(energy, wiring_of(ensemble).positions),
            spectrum_of(css.MeasurementChannel(ensemble)),
        )
    )
    print(
        f"n=8, depth {depth}: upper/truth {ours.upper / truth:.3f}; the paper's",
        np.round(np.divide(others, truth), 2),
    )

qubits, random = cirq.LineQubit.range(100), np.random.default_rng(0)
report("ZZZ + X, n=100, depth 3", zzz_plus_x(qubits), css.Brickwork(qubits, 3))
strings = [
    cirq.DensePauliString(
        [1 + index % 3, index // 3 % 4, index // 12 % 4], coefficient=random.normal()
    ).on(*(qubits * 2)[index // 48 :][:3])
    for index in random.permutation(4800)[:2000]
]
report("2,000 local terms", cirq.PauliSum.from_pauli_strings(strings), css.Brickwork(qubits, 3))
for size, depth in (50, 2), (20, 3):
    report(
        f"GHZ, n={size}, depth {depth}",
        css.Projector(ghz(qubits[:size])),
        css.Brickwork(qubits[:size], depth),
    )
state = qtn.MPS_ghz_state(30)
mpo = state.partial_trace_to_mpo(range(30))
report("GHZ as an MPO, line, n=30", mpo, css.Brickwork(qubits[:30], 2, periodic=False), "frobenius")
