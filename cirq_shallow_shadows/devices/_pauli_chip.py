"""A virtual chip with its metrics as Pauli noise: stim runs Cliffords, and vectors the rest."""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import cirq
import numpy as np
import stim

from cirq_shallow_shadows._base._arrays import Bits
from cirq_shallow_shadows._base._checks import as_integer, brief, check_resolved, check_type
from cirq_shallow_shadows._base._limits import check_allocation
from cirq_shallow_shadows._base._seeds import Purpose, Seed, generator, stream_of
from cirq_shallow_shadows.cliffords._conversion import check_tableau_size
from cirq_shallow_shadows.cliffords._flattening import (
    flat_operations,
    has_unitary,
    is_cacheable,
    respelled,
)
from cirq_shallow_shadows.devices._chip import Chip
from cirq_shallow_shadows.devices._processors import validates_by_operation
from cirq_shallow_shadows.simulation._stim_program import BeyondStimError, instructions_of
from cirq_shallow_shadows.simulation._trajectories import NoisyGate, sample_trajectories

# Enough for all Cliffords on a thousand qubits. Arbitrary angles would fill a cache without end.
_MOST_CACHED = 2**15
# An outcome, its probability of being misread, the draw against that, and some copies.
_BYTES_PER_BIT = 24
_WHAT_RUNS = (
    "It takes unitary gates, plain measurements, waits and resets; for noise or classical control, "
    "use one of Cirq's simulators."
)


class _Step(NamedTuple):
    """An operation with its error, and stim's instructions for each of the two.

    The gate's `text` is None if it is no Clifford, or has symbols. Only a measurement's `noise` is
    empty, since its error comes later.
    """

    noisy: NoisyGate
    text: str | None
    noise: str


class PauliChip(cirq.Sampler):
    """The sampler of `Target.sampler` with `pauli_noise=True`, which describes its noise."""

    def __init__(self, chip: Chip, reset: float, seed: Seed) -> None:
        self._chip, self._reset, self._errors = chip, reset, _gate_errors(chip)
        self._seeded = None if seed is None else generator(stream_of(seed), Purpose.OUTCOMES)
        self._numbers: dict[cirq.Qid, int] = {}  # Only of qubits in use, since stim pays for each.
        self._steps: dict[tuple[type, cirq.Operation], list[_Step]] = {}

    @property
    def _random(self) -> np.random.Generator:
        """Without a seed there is no state, which copies in a process pool would repeat."""
        return self._seeded or np.random.default_rng()

    def run_sweep(
        self, program: cirq.AbstractCircuit, params: cirq.Sweepable, repetitions: int = 1
    ) -> Sequence[cirq.Result]:
        check_type("program", program, cirq.AbstractCircuit)
        repetitions = as_integer("repetitions", repetitions, minimum=0)
        if not validates_by_operation(self._chip.device):
            self._chip.device.validate_circuit(program)
        steps = [step for op in program.all_operations() for step in self._steps_of(op)]
        check_tableau_size(len(self._numbers))
        measurements = [step.noisy for step in steps if not step.noise]
        readout = _Readout(measurements, self._chip, list(self._numbers))
        resolvers = list(cirq.to_resolvers(params))
        size = (len(resolvers) + _BYTES_PER_BIT) * repetitions * readout.num_bits
        check_allocation(size, f"Sampling {repetitions} repetitions", "Use fewer repetitions.")
        results = []
        for resolver in resolvers:
            records = readout.records(self._sample(steps, resolver, repetitions), self._random)
            results.append(cirq.ResultDict(params=resolver, records=records))
        return results

    def _steps_of(self, operation: cirq.Operation) -> list[_Step]:
        """Validates and translates an operation once, since that costs more than to sample it."""
        gate = operation.gate
        try:
            return self._steps[type(gate), operation]
        except (KeyError, TypeError):  # It is new, or has no hash.
            pass
        self._chip.device.validate_operation(operation)
        parts = flat_operations(cirq.Circuit(operation)) if gate is None else [respelled(operation)]
        steps = [step for part in parts if (step := self._step(part))]
        if len(self._steps) >= _MOST_CACHED:
            self._steps.clear()
        if is_cacheable(gate):
            self._steps[type(gate), operation] = steps
        return steps

    def _step(self, operation: cirq.Operation) -> _Step | None:
        """Gives an operation its error. One that only idles has none, and is left out."""
        gate, qubits = operation.gate, operation.qubits
        if not qubits or isinstance(gate, cirq.WaitGate | cirq.IdentityGate):
            return None
        if gate is None or getattr(gate, "confusion_map", None):
            raise ValueError(f"The chip cannot run {brief(operation)}. {_WHAT_RUNS}")
        is_measured = isinstance(gate, cirq.MeasurementGate)
        places = [[qubit] for qubit in qubits] if is_measured else [qubits]
        if any(frozenset(place) not in self._errors for place in places):
            raise ValueError(f"{brief(operation)} is not on a qubit or a coupler of the chip.")
        targets = tuple(self._numbers.setdefault(qubit, len(self._numbers)) for qubit in qubits)
        listed = " ".join(map(str, targets))
        if is_measured:
            return _Step(NoisyGate(gate, targets, 0.0), f"M {listed}", "")
        if isinstance(gate, cirq.ResetChannel):
            noise = f"X_ERROR({self._reset!r}) {listed}"
            return _Step(NoisyGate(gate, targets, self._reset), f"R {listed}", noise)
        text = None if cirq.is_parameterized(gate) else _resolved(gate, cirq.ParamResolver())[1]
        error = self._errors[frozenset(qubits)]
        noise = f"DEPOLARIZE{len(qubits)}({error!r}) {listed}"
        return _Step(NoisyGate(gate, targets, error), text and text.format(*targets), noise)

    def _sample(self, steps: list[_Step], resolver: cirq.ParamResolver, repetitions: int) -> Bits:
        """Returns the bits (repetitions, measured bits) as they are before the readout errs."""
        lines = [f"X_ERROR({self._reset!r}) {' '.join(map(str, self._numbers.values()))}"]
        for (gate, targets, _), text, noise in steps:
            if text is None:
                if (template := _resolved(gate, resolver)[1]) is None:
                    break
                text = template.format(*targets)
            lines += text, noise
        else:
            circuit, seed = stim.Circuit("\n".join(lines)), int(self._random.integers(2**63))
            bits: Bits = circuit.compile_sampler(seed=seed).sample(repetitions).view(np.uint8)
            return bits
        gates = [
            noisy._replace(gate=_resolved(noisy.gate, resolver)[0]) if text is None else noisy
            for noisy, text, _ in steps
        ]
        return sample_trajectories(gates, self._reset, repetitions, self._random)


class _Readout:
    """Misreads a circuit's measured bits, then inverts them by their masks, and groups them by key.

    `qubits` has the qubit that each target of the measurements stands for.
    """

    def __init__(self, measurements: list[NoisyGate], chip: Chip, qubits: list[cirq.Qid]) -> None:
        self._columns: dict[str, list[range]] = {}
        self._inverted: list[bool] = []
        errors: list[tuple[float, float]] = []
        for gate, targets, _ in measurements:
            instances = self._columns.setdefault(gate.key, [])
            if instances and len(instances[0]) != len(targets):
                raise ValueError(f"The measurements of the key {gate.key!r} differ in size.")
            instances.append(range(len(errors), len(errors) + len(targets)))
            errors += [chip.rates.misread[qubits[target]] for target in targets]
            self._inverted += gate.full_invert_mask()
        if not errors:
            raise ValueError("The circuit has no measurements to sample.")
        self.num_bits, (self._of_zero, self._of_one) = len(errors), np.transpose(errors)

    def records(self, bits: Bits, random: np.random.Generator) -> dict[str, Bits]:
        flips = random.random(bits.shape) < np.where(bits, self._of_one, self._of_zero)
        read = bits ^ flips ^ np.array(self._inverted, bool)
        return {key: read[:, np.array(columns)] for key, columns in self._columns.items()}


def _gate_errors(chip: Chip) -> dict[frozenset[cirq.Qid], float]:
    """Returns the Pauli error of one gate alone, for each qubit and each coupler that has gates."""
    rates, source = chip.rates, chip.source
    pairs = {
        pair: max(0.0, error - rates.is_per_cycle * sum(rates.one_qubit[qubit] for qubit in pair))
        for pair, error in rates.two_qubit.items()
        if not (source.is_live and pair in rates.unmeasured)
    }
    return pairs | {frozenset([qubit]): error for qubit, error in rates.one_qubit.items()}


def _resolved(gate: Any, resolver: cirq.ParamResolver) -> tuple[cirq.Gate, str | None]:
    """Returns a gate at one point of a sweep, and its `_template`."""
    if type(gate) is cirq.PhasedXZGate:  # Cirq would take far longer than stim's whole run.
        value = resolver.value_of
        return _rotation(
            value(gate.x_exponent), value(gate.z_exponent), value(gate.axis_phase_exponent)
        )
    gate = cirq.resolve_parameters(gate, resolver)
    return gate, _template(gate)


@functools.lru_cache(_MOST_CACHED)
def _rotation(x: float, z: float, axis: float) -> tuple[cirq.Gate, str | None]:
    gate = cirq.PhasedXZGate(x_exponent=x, z_exponent=z, axis_phase_exponent=axis)
    return gate, _template(gate)


def _template(gate: cirq.Gate) -> str | None:
    """Returns `instructions_of` a unitary gate, or None if it is no Clifford."""
    check_resolved("The circuit", gate)
    if not has_unitary(operation := gate.on(*cirq.LineQubit.range(gate.num_qubits()))):
        raise ValueError(f"The chip cannot run {brief(gate)}. {_WHAT_RUNS}")
    try:
        return instructions_of(operation)
    except BeyondStimError:
        return None
