"""From shots of the zero state to a fitted model, whether they ran beside the data or apart."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from cirq_shallow_shadows._base._arrays import Floats
from cirq_shallow_shadows.calibration._conditions import check_uniform
from cirq_shallow_shadows.calibration._noise_fit import Model, check_fit, fit_model
from cirq_shallow_shadows.calibration._prior import published_logarithms
from cirq_shallow_shadows.calibration._probes import all_probes, as_run, check_search
from cirq_shallow_shadows.calibration._replicates import (
    FEWEST_CIRCUITS_WITH_A_VARIANCE,
    NUM_REPLICATES,
)
from cirq_shallow_shadows.calibration._reset import measure_reset
from cirq_shallow_shadows.calibration._zero_state import check_size, check_zero_state
from cirq_shallow_shadows.channel._compilation import Compilation, ran_as_gates
from cirq_shallow_shadows.channel._noise import ERASING_BRICK_ERROR, ERASING_READOUT_ERROR
from cirq_shallow_shadows.channel._sites import Detail, Kind, Sites
from cirq_shallow_shadows.ensembles._ensemble import Settings, wiring_of
from cirq_shallow_shadows.shadows._calibration_shots import FEWEST_TO_CALIBRATE, CalibrationShots
from cirq_shallow_shadows.shadows._data import ShadowData
from cirq_shallow_shadows.shadows._joining import join, runs_of
from cirq_shallow_shadows.shadows._shadow import Shadow, data_of, shadow_of

# Google's noise model of Willow puts a qubit's decay after its CZ, which makes the measured reset
# error too low by a fifteenth of the CZ's error. Half of that is one standard deviation.
_RESET_ERROR_FOR_EACH_GATE_ERROR = 1 / 30
# The size of a fit is judged from the probes of so many circuits.
_TRIAL_CIRCUITS = 32


def sites_of(
    settings: Settings, metadata: Mapping[str, Any], detail: Detail | None = None
) -> Sites:
    """Returns the sites of a run: of a stored `detail`, or the finest that its facts allow."""
    wiring, run = wiring_of(settings.ensemble), runs_of(dict(metadata))[0]
    if detail is None and ran_as_gates(run) and not wiring.is_global:
        detail = Detail.PAULIS if settings.is_designed else Detail.GATES
    elif detail is None:
        detail = Detail.USES if settings.is_designed else Detail.BRICKS
    if detail is Detail.BRICKS:
        return Sites.of_bricks(wiring)
    return Sites(wiring, Compilation.of_run(run, wiring.gate), detail)


def check_learnable(zeros: Settings, metadata: Mapping[str, Any]) -> None:
    """Raises the `TooLargeError` that a calibration from some circuits would, before they run."""
    sites, trial = sites_of(zeros, metadata), zeros[:_TRIAL_CIRCUITS]
    check_size(sites.wiring.num_qubits)
    check_search(sites.wiring, len(zeros))
    bits = np.zeros((len(trial), 1, sites.wiring.num_qubits), np.uint8)
    probes = all_probes(as_run(shadow_of(ShadowData(trial, bits)), sites))
    check_fit(probes, len(zeros) / len(trial), len(sites))


def learn(zeros: Shadow, resets: Floats | None = None) -> Model:
    """Checks a shadow of the zero state, and fits the model. `resets` is as for `fit_model`."""
    if len(zeros) < FEWEST_TO_CALIBRATE:
        raise ValueError(
            f"Calibration needs at least {FEWEST_TO_CALIBRATE} circuits, got {len(zeros)}."
        )
    check_uniform(zeros)
    sites = sites_of(zeros.settings, data_of(zeros).metadata)
    probes = all_probes(as_run(zeros, sites))
    if (count := probes.num_circuits) < FEWEST_CIRCUITS_WITH_A_VARIANCE:
        raise ValueError(
            f"Only {count} of the {len(zeros)} circuits measured a Z-string. Calibrate with more."
        )
    check_zero_state(zeros, probes)
    return fit_model(zeros, sites, probes, resets)


def learn_with_reset(shots: CalibrationShots, metadata: dict[str, Any]) -> tuple[Shadow, Model]:
    """Returns the zero-state shadow among a run's own calibration shots, and the model of all."""
    zeros, reset = _pooled(shots, metadata), measure_reset(shots.runs)
    fit = learn(zeros, reset.logarithms)
    readout, one_qubit = (-fit.logarithms[0, fit.sites[k]] for k in (Kind.READOUT, Kind.ONE_QUBIT))
    one_qubit = np.maximum(one_qubit, 0) if len(one_qubit) else np.zeros(len(readout))
    published = published_logarithms(runs_of(metadata)[0], Kind.ONE_QUBIT, len(readout))
    gate_error = ERASING_BRICK_ERROR * max(0, reset.gate + 2 * published.mean())
    common = _RESET_ERROR_FOR_EACH_GATE_ERROR * gate_error / ERASING_READOUT_ERROR
    allowance = np.full(len(readout), common)
    if any("transformer" in run for run in runs_of(metadata)):
        allowance += one_qubit / 2  # It may have merged the two gates after the CNOT.
    # Where it was not measured it lies between nothing and all that the qubit's ends show.
    allowances = np.where(reset.is_measured, allowance, np.maximum(readout + one_qubit, 0) / 2)
    return zeros, dataclasses.replace(
        fit,
        reset_allowances=tuple(allowances.tolist()),
        unmeasured=tuple(np.flatnonzero(~reset.is_measured).tolist()),
    )


def _pooled(shots: CalibrationShots, metadata: dict[str, Any]) -> Shadow:
    """Returns all runs' zero-state shots, dealt out so that each replicate spans the whole time.

    Replicates of consecutive circuits would count as error a drift that cancels against the data's.
    """
    runs = [run for run in shots.runs if len(run.zero_shots.rows)] or shots.runs[:1]
    fewest, parts = min(run.zero_shots.bits.shape[1] for run in runs), []
    for run in runs:
        rows, bits = run.zero_shots
        if bits.shape[1] > fewest:  # Evenly spaced, since a sampler may have sorted them.
            bits = bits[:, ((0.5 + np.arange(fewest)) * bits.shape[1] / fewest).astype(int)]
        parts.append(ShadowData(run.zeros[rows], bits))
    whole = dataclasses.replace(
        parts[0] if len(parts) == 1 else join(parts, may_repeat=True), metadata=metadata
    )
    return shadow_of(whole[np.argsort(np.arange(len(whole.bits)) % NUM_REPLICATES, kind="stable")])
