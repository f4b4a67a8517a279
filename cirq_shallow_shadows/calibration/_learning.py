"""From shots of the zero state to a fitted model, whether they ran beside the data or apart."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from cirq_shallow_shadows._base._arrays import Floats
from cirq_shallow_shadows.calibration._noise_fit import Model, check_fit, fit_model
from cirq_shallow_shadows.calibration._offsets import evened, is_untwirled, measure_offsets
from cirq_shallow_shadows.calibration._prior import published_logarithms
from cirq_shallow_shadows.calibration._probes import all_probes, as_run, check_search
from cirq_shallow_shadows.calibration._replicates import (
    FEWEST_CIRCUITS_WITH_A_VARIANCE,
    NUM_REPLICATES,
)
from cirq_shallow_shadows.calibration._reset import ResetErrors, measure_reset
from cirq_shallow_shadows.calibration._zero_state import check_size, check_zero_state
from cirq_shallow_shadows.channel._compilation import Compilation, ran_as_gates
from cirq_shallow_shadows.channel._noise import ERASING_BRICK_ERROR, ERASING_READOUT_ERROR
from cirq_shallow_shadows.channel._sites import Detail, Kind, Sites, couplers_of
from cirq_shallow_shadows.ensembles._ensemble import Settings, wiring_of
from cirq_shallow_shadows.ensembles._wiring import Wiring
from cirq_shallow_shadows.shadows._calibration_shots import FEWEST_TO_CALIBRATE, CalibrationShots
from cirq_shallow_shadows.shadows._data import ShadowData
from cirq_shallow_shadows.shadows._joining import check_uniform, join, runs_of
from cirq_shallow_shadows.shadows._shadow import Shadow, data_of, shadow_of

# Google's noise model of Willow puts a qubit's decay after its CZ, which makes the measured reset
# error too low by a fifteenth of the CZ's error. Half of that is one standard deviation.
_RESET_ERROR_FOR_EACH_GATE_ERROR = 1 / 30
# An error that is known only to lie below a bound is within 1.5 standard deviations of it.
_SHARE_OF_A_BOUND = 2 / 3
_ENDS = Kind.READOUT, Kind.ONE_QUBIT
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
    check_uniform(data_of(zeros))
    sites = sites_of(zeros.settings, data_of(zeros).metadata)
    offsets, errors = measure_offsets(zeros) if is_untwirled(zeros) else (None, ())
    zeros = evened(zeros, offsets)
    probes = all_probes(as_run(zeros, sites))
    if (count := probes.num_circuits) < FEWEST_CIRCUITS_WITH_A_VARIANCE:
        raise ValueError(
            f"Only {count} of the {len(zeros)} circuits measured a Z-string. Calibrate with more."
        )
    check_zero_state(zeros, probes)
    fit = fit_model(zeros, sites, probes, resets)
    return dataclasses.replace(fit, offsets=offsets, offset_errors=errors)


def learn_with_reset(shots: CalibrationShots, metadata: dict[str, Any]) -> tuple[Shadow, Model]:
    """Returns the zero-state shadow among a run's own calibration shots, and the model of all."""
    zeros, reset = _pooled(shots, metadata), measure_reset(shots.runs)
    fit = learn(zeros, reset.logarithms)
    # An error that was not measured lies between nothing and all that the qubit's ends show.
    ends = sum(-fit.logarithms[0, fit.sites[kind]] for kind in _ENDS[: 1 + fit.sites.has_gates])
    common = _common_allowance(reset, fit.sites.wiring, runs_of(metadata))
    allowances = np.where(reset.is_measured, common, np.maximum(ends, 0) / 2)
    return zeros, dataclasses.replace(
        fit,
        reset_allowances=tuple(allowances.tolist()),
        unmeasured=tuple(np.flatnonzero(~reset.is_measured).tolist()),
        is_lopsided=reset.is_lopsided,
    )


def _common_allowance(reset: ResetErrors, wiring: Wiring, runs: list[dict[str, Any]]) -> float:
    """Returns how far the measured -log dampings of the reset may all be off."""
    one_qubit = published_logarithms(runs[0], Kind.ONE_QUBIT, wiring.num_qubits)
    two_qubit = published_logarithms(runs[0], Kind.TWO_QUBIT, len(couplers_of(wiring)[0]))
    typical = -np.median(two_qubit) if len(two_qubit) else 0
    gate = max(reset.gate + 2 * one_qubit.mean(), typical)
    allowance = (
        _RESET_ERROR_FOR_EACH_GATE_ERROR * ERASING_BRICK_ERROR * gate / ERASING_READOUT_ERROR
    )
    if any(run.get("reset_gates_changed") for run in runs):
        # Part of a one-qubit gate's damping may be left in s. It is within both s and the CNOT's.
        bound = min(reset.gate, -reset.logarithms[0].mean())
        allowance += _SHARE_OF_A_BOUND * max(bound, -one_qubit.mean() / 2)
    return float(max(allowance, reset.deficit / 2))


def _pooled(shots: CalibrationShots, metadata: dict[str, Any]) -> Shadow:
    """Returns all runs' zero-state shots, dealt out so that each replicate spans the whole time.

    Replicates of consecutive circuits would count as error a drift that cancels against the data's.
    """
    runs = [run for run in shots.runs if len(run.zero_shots.rows)]
    most = max(run.zero_shots.bits.shape[1] for run in runs)
    # A small run has more than its share of circuits, and would draw the fit towards its own noise.
    shares = np.array([len(run.served) / len(run.zeros) for run in runs])
    counts = np.array([len(run.zero_shots.rows) for run in runs])
    if (
        thinned := np.ceil(counts * shares / shares.max()).astype(int)
    ).sum() >= FEWEST_TO_CALIBRATE:
        counts = thinned
    parts = []
    for run, count in zip(runs, counts):
        rows, bits = (each[np.arange(count) * len(each) // count] for each in run.zero_shots)
        if bits.shape[1] < most:  # Replicates go by residuals, so copies of shots mislead none.
            bits = bits[:, np.arange(most) * bits.shape[1] // most]
        parts.append(ShadowData(run.zeros[rows], bits))
    whole = parts[0] if len(parts) == 1 else join(parts, may_repeat=True)
    order = np.argsort(np.arange(len(whole.bits)) % NUM_REPLICATES, kind="stable")
    return shadow_of(dataclasses.replace(whole[order], metadata=metadata))
