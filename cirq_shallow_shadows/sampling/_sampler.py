"""A Cirq sampler whose expectation values come from shadows."""

from collections.abc import Sequence
from typing import Any

import cirq

from cirq_shallow_shadows._base._checks import as_integer
from cirq_shallow_shadows._base._seeds import Purpose, Seed, generator, stream_of
from cirq_shallow_shadows.channel._channel import MeasurementChannel, channel_for
from cirq_shallow_shadows.collection._collect import collect_sweep
from cirq_shallow_shadows.collection._run import Request
from cirq_shallow_shadows.devices._chip import CircuitForm
from cirq_shallow_shadows.devices._placement import Placement
from cirq_shallow_shadows.devices._target import Target
from cirq_shallow_shadows.ensembles._ensemble import Ensemble
from cirq_shallow_shadows.estimators._estimation import Method, check_estimable, estimate_many
from cirq_shallow_shadows.observables._parsing import as_list


class ShadowSampler(cirq.Sampler):
    """Wraps a sampler so that `sample_expectation_values` takes one shadow for all observables.

    Running circuits is delegated unchanged.

    Args:
        sampler: The sampler that does the work.
        ensemble: The random circuits.
        repetitions: The shots for each of them.
        seed: Fixes the circuits of all calls. Each call draws fresh ones.
        method: As for `estimate`.
        channel: As for `estimate`.
        target: As for `collect`.
        placement: As for `collect`.
        form: As for `collect`.

    Examples:
        >>> a, b = cirq.LineQubit.range(2)
        >>> ensemble = css.Brickwork([a, b], depth=0)
        >>> sampler = css.ShadowSampler(cirq.Simulator(), ensemble, method="matched", seed=1)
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
    ) -> None:
        self._request = Request(
            sampler, ensemble, 1, repetitions, seed, target, placement, form, None
        )
        self._method, self._channel, self._form = method, channel_for(ensemble, channel), form
        self._random = generator(stream_of(seed), Purpose.CIRCUITS)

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
        """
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
        shadows = collect_sweep(
            request.sampler,
            program,
            request.ensemble,
            params,
            num_circuits=count,
            repetitions=request.repetitions,
            seed=self._random,
            target=request.target,
            placement=request.placement,
            form=self._form,
        )
        rows = (
            estimate_many(s, listed, method=self._method, channel=self._channel) for s in shadows
        )
        return [[estimate.value for estimate in row] for row in rows]
