"""A calibration's dampings as the error rates that a chip's owner would quote."""

import numpy as np
import pandas as pd

from cirq_shallow_shadows._base._arrays import Floats, Integers
from cirq_shallow_shadows.calibration._noise_fit import Model
from cirq_shallow_shadows.channel._noise import ERASING_ERRORS
from cirq_shallow_shadows.channel._noise_model import NoiseModel
from cirq_shallow_shadows.channel._sites import Kind, couplers_of


def error_table(fit: Model) -> pd.DataFrame:
    """See `CalibratedChannel.errors`."""
    noise, wiring = NoiseModel(fit.sites, fit.logarithms), fit.sites.wiring
    singles, parts = np.arange(wiring.num_qubits)[:, None], dict[str, tuple[Integers, Floats]]()
    # The exact zeros of a simulation have no replicates that differ.
    if noise.of_kind(Kind.RESET).any():
        measured = np.delete(singles[:, 0], list(fit.unmeasured))
        parts["reset"] = singles[measured], noise.of_kind(Kind.RESET)[:, measured]
    if fit.sites.has_gates:
        parts["one_qubit"] = singles, noise.of_kind(Kind.ONE_QUBIT)
    if wiring.num_bricks and not wiring.is_global:
        (couplers, owners), logarithms = couplers_of(wiring), noise.of_kind(Kind.TWO_QUBIT)
        if fit.sites.has_gates:  # A gate's error is the mean over the Paulis that it may meet.
            paulis = noise.of_kind(Kind.PAULI)[:, fit.sites.tables.paulis[:, 1:]]
            logarithms = logarithms[:, owners] + paulis.mean(axis=2)
        sums = np.array([np.bincount(owners, row) for row in logarithms])
        parts["two_qubit"] = couplers, sums / np.bincount(owners)
    parts["readout"] = singles, noise.of_kind(Kind.READOUT)
    rows = []
    for kind, (positions, logarithms) in parts.items():
        errors = -ERASING_ERRORS[kind] * np.expm1(logarithms)
        stderrs = errors[1:].std(axis=0)
        for k in np.argsort(-errors[0], kind="stable"):
            qubits = tuple(wiring.qubits[position] for position in positions[k])
            rows.append((kind, qubits, errors[0, k], stderrs[k]))
    return pd.DataFrame(rows, columns=["kind", "qubits", "error", "stderr"])
