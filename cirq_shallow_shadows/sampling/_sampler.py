"""A Cirq sampler whose expectation values come from shadows."""

import collections
import dataclasses
import functools
from collections.abc import Hashable, Sequence
from typing import Any

import cirq

from cirq_shallow_shadows._base._checks import as_integer, check_type
from cirq_shallow_shadows._base._seeds import Purpose, Seed, generator, stream_of
from cirq_shallow_shadows.calibration._calibration import check_calibration
from cirq_shallow_shadows.channel._channel import MeasurementChannel, channel_for
from cirq_shallow_shadows.collection._request import Transformer, checked_request
from cirq_shallow_shadows.collection._sweep import keeping, run_sweep
from cirq_shallow_shadows.designs._design import design
from cirq_shallow_shadows.devices._chip import CircuitForm
from cirq_shallow_shadows.devices._placement import Placement
from cirq_shallow_shadows.devices._target import Target
from cirq_shallow_shadows.ensembles._ensemble import Ensemble, Settings, wiring_of
from cirq_shallow_shadows.estimators._designed import pauli_sum_of
from cirq_shallow_shadows.estimators._estimation import check_estimable, estimate_many
from cirq_shallow_shadows.estimators._methods import Method
from cirq_shallow_shadows.observables._parsing import as_list
from cirq_shallow_shadows.uncertainty._estimate import Estimate

# A loop may take turns between a few lists of observables.
_DESIGNS_KEPT = 8


class ShadowSampler(cirq.Sampler):
    """Wraps a sampler so that `sample_expectation_values` takes one shadow for all observables.

    Running circuits is delegated unchanged.

    Args:
        sampler: The sampler that does the work.
        ensemble: The random circuits.
        repetitions: The shots for each of them.
        seed: Fixes the circuits of all calls. Each call draws fresh ones, unless `designed`.
            Copies of a sampler, as in a process pool, draw the same circuits only if it has a seed.
        method: As for `estimate`.
        channel: As for `estimate`.
        target: As for `collect`.
        placement: As for `collect`.
        form: As for `collect`.
        transformer: As for `collect`.
        designed: Whether to `design` the circuits for the observables of a call, which must then
            be Pauli sums. A later call with the same observables and `num_samples` reuses them.
        calibrate: As for `collect`. Each call then runs a calibration of its own, which its points
            share. `num_samples` counts the data alone.

    Examples:
        >>> a, b = cirq.LineQubit.range(2)
        >>> ensemble = css.Brickwork([a, b], depth=0)
        >>> sampler = css.ShadowSampler(cirq.Simulator(), ensemble, method="auto", seed=1)
        >>> circuit = cirq.Circuit(cirq.X(a), cirq.H(b))
        >>> sampler.sample_expectation_values(circuit, [cirq.Z(a), cirq.X(b)], num_samples=100)
        [[-1.0, 1.0]]
    """

    def __init__(
        self,
        sampler: cirq.Sampler,
        ensemble: Ensemble,
        *,
        repetitions: int = 1,
        seed: Seed = None,
        method: Method = "mean",
        channel: MeasurementChannel | None = None,
        target: Target | None = None,
        placement: Placement | None = None,
        form: CircuitForm = "auto",
        transformer: Transformer | None = None,
        designed: bool = False,
        calibrate: bool = False,
    ) -> None:
        check_type("ensemble", ensemble, Ensemble)
        check_type("designed", designed, bool)
        if designed and method == "median_of_means":
            raise ValueError(
                'method="median_of_means" needs random circuits. Leave it out, or pass '
                "designed=False."
            )
        # Without a seed there is no state that a copy or a forked process could repeat.
        self._random = None if seed is None else generator(stream_of(seed), Purpose.CIRCUITS)
        self._request = checked_request(
            sampler, ensemble, num_circuits=1, repetitions=repetitions, seed=self._random,
            target=target, placement=placement, transformer=transformer, progress=None,
            form="circuits" if designed and form == "auto" else form, calibrate=calibrate,
        )  # fmt: skip
        if calibrate and channel is not None:
            raise ValueError(
                "calibrate=True would pay for a calibration that channel= then overrides. Pass one "
                "of the two."
            )
        self._method, self._channel = method, channel_for(ensemble, channel)
        self._target, self._is_designed = target, designed
        self._designs = collections.deque[tuple[list[Hashable], Settings]](maxlen=_DESIGNS_KEPT)

    def run_sweep(
        self, program: cirq.AbstractCircuit, params: cirq.Sweepable, repetitions: int = 1
    ) -> Sequence[cirq.Result]:
        """Runs on the wrapped sampler."""
        return self._request.sampler.run_sweep(program, params, repetitions)

    async def run_sweep_async(
        self, program: cirq.AbstractCircuit, params: cirq.Sweepable, repetitions: int = 1
    ) -> Sequence[cirq.Result]:
        """Runs on the wrapped sampler."""
        return await self._request.sampler.run_sweep_async(program, params, repetitions)

    def run_batch(self, *args: Any, **kwargs: Any) -> Any:
        """Runs on the wrapped sampler."""
        return self._request.sampler.run_batch(*args, **kwargs)

    async def run_batch_async(self, *args: Any, **kwargs: Any) -> Any:
        """Runs on the wrapped sampler."""
        return await self._request.sampler.run_batch_async(*args, **kwargs)

    def sample_expectation_values(
        self,
        program: cirq.AbstractCircuit,
        observables: Any,
        *,
        num_samples: int,
        params: cirq.Sweepable = None,
        permit_terminal_measurements: bool = False,
    ) -> list[list[float]]:
        """Returns, for each resolver, the value of each observable.

        Args:
            program: The preparation.
            observables: One or several of anything that `estimate` takes.
            num_samples: The total of shots for each resolver, shared by all observables. It is
                rounded down to whole circuits.
            params: The values of the program's symbols.
            permit_terminal_measurements: Lets the program end in measurements, which then
                collapse the state.

        Raises:
            ValueError: For bad input or a calibration that does not fit, before any sampler time
                is spent. Any exception after that has the shadows so far as its `shadows`.
        """
        rows = self.sample_estimates(
            program,
            observables,
            num_samples=num_samples,
            params=params,
            permit_terminal_measurements=permit_terminal_measurements,
        )
        return [[estimate.value for estimate in row] for row in rows]

    def sample_estimates(
        self,
        program: cirq.AbstractCircuit,
        observables: Any,
        *,
        num_samples: int,
        params: cirq.Sweepable = None,
        permit_terminal_measurements: bool = False,
    ) -> list[list[Estimate]]:
        """Is `sample_expectation_values` with an error bar on each value.

        Examples:
            >>> a, b = cirq.LineQubit.range(2)
            >>> ensemble = css.Brickwork([a, b], depth=1)
            >>> sampler = css.ShadowSampler(cirq.Simulator(), ensemble, designed=True, seed=1)
            >>> bell = cirq.Circuit(cirq.H(a), cirq.CNOT(a, b))
            >>> energy = cirq.X(a) * cirq.X(b) + cirq.Z(a) * cirq.Z(b)
            >>> [[estimate]] = sampler.sample_estimates(bell, energy, num_samples=100)
            >>> estimate.value
            2.0
        """
        check_type("program", program, cirq.AbstractCircuit)
        request, listed = self._request, as_list(observables)
        count = (
            as_integer("num_samples", num_samples, minimum=request.repetitions)
            // request.repetitions
        )
        if not listed:
            raise ValueError("There are no observables: at least one is needed.")
        check_estimable(listed, request.ensemble, self._method, count)
        if permit_terminal_measurements:
            program = program.unfreeze() + cirq.Moment(cirq.I.on_each(request.ensemble.qubits))
        settings = self._design_for(listed, count) if self._is_designed else None
        shadows = run_sweep(
            dataclasses.replace(request, num_circuits=count, settings=settings),
            program,
            params,
            check=functools.partial(check_calibration, self._channel),
        )
        channel = None if request.calibrate else self._channel
        with keeping(shadows):
            return [
                estimate_many(shadow, listed, method=self._method, channel=channel)
                for shadow in shadows
            ]

    def _design_for(self, observables: list[Any], count: int) -> Settings:
        request, target, noise = self._request, self._target, self._channel.noise
        # The observables themselves may change in place, and some cannot be copied or pickled.
        sums = (pauli_sum_of(each, wiring_of(request.ensemble)) for each in observables)
        key: list[Hashable] = [
            (terms.letters.tobytes(), terms.coefficients.tobytes(), terms.constant)
            for terms in sums
        ]
        for known, settings in self._designs:
            if len(settings) == count and known == key:
                return settings
        if noise is None and target is not None and request.placement is not None:
            noise = target.noise(request.ensemble, placement=request.placement, form="circuits")
        settings = design(
            observables, request.ensemble, num_circuits=count, repetitions=request.repetitions,
            target=target, noise=noise, seed=self._random,
        )  # fmt: skip
        self._designs.append((key, settings))
        return settings
