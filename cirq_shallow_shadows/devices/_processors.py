"""Where a target comes from. This is the only module that imports cirq_google."""

import contextlib
import dataclasses
import functools
import sys
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import cirq
import duet

from cirq_shallow_shadows._base._checks import brief, check_type
from cirq_shallow_shadows._base._seeds import Seed, stream_of
from cirq_shallow_shadows._base._warnings import warn
from cirq_shallow_shadows.devices._native import CZ, Native, in_phased_xz
from cirq_shallow_shadows.devices._virtual_machine import check_vectors_fit

# Engine's client would retry an unavailable service for 109 minutes.
_SECONDS_TO_LOOK_UP = 5


@dataclasses.dataclass(frozen=True)
class Source:
    """Where a chip comes from: a virtual chip, an Engine processor, or neither for a bare device.

    Attributes:
        name: The processor's name.
        processor: Its `cirq_google.AbstractProcessor`, unless it is virtual.
        is_virtual: Whether it is one of the chips that cirq_google describes.
        is_live: Whether its jobs leave this computer.
        configuration: The name of the live configuration that gave the device and the calibration.
        snapshot: The immutable version of that configuration.
        run: The run that had this snapshot as its newest, unless the user chose the snapshot.
    """

    name: str | None = None
    processor: Any = dataclasses.field(default=None, compare=False)
    is_virtual: bool = False
    is_live: bool = False
    configuration: str | None = None
    snapshot: str | None = None
    run: str | None = dataclasses.field(default=None, compare=False)

    @property
    def is_googles(self) -> bool:
        return self.is_virtual or self.processor is not None

    @property
    def origin(self) -> dict[str, str | None]:
        """The entries of a shadow's metadata that name the chip."""
        known = {"configuration": self.configuration, "snapshot": self.snapshot}
        return {"processor": self.name} | {key: name for key, name in known.items() if name}

    def own_sampler(self) -> cirq.Sampler:
        """Returns the processor's sampler, on the very snapshot that the chip was read from."""
        from cirq_google import Run, Snapshot

        arguments: tuple[Any, ...] = ()
        if self.configuration and (self.snapshot or self.run):
            revision = Snapshot(self.snapshot) if self.snapshot else Run(str(self.run))
            arguments = self.configuration, revision
        sampler: cirq.Sampler = self.processor.get_sampler(*arguments)
        return sampler

    def sampler(self, device: cirq.Device, noisy: bool, seed: Seed) -> cirq.Sampler:
        """See `Target.sampler`."""
        import cirq_google

        if noisy and self.processor is not None:
            if seed is not None:
                raise ValueError("A processor's own sampler takes no seed.")
            return self.own_sampler()
        if noisy and not self.is_virtual:
            raise ValueError(
                "This target has no processor or noise model. Pass noisy=False for an ideal "
                "simulator, pauli_noise=True for one with its metrics, or bring your own sampler."
            )
        try:
            from qsimcirq import QSimSimulator as Simulator
        except ImportError:
            Simulator = cirq.Simulator
            if noisy:
                _recommend_qsim()
        noise = _noise_model(str(self.name)) if noisy else None
        simulator = Simulator(noise=noise, seed=stream_of(seed) % 2**31)
        validator = functools.partial(check_vectors_fit, simulator)
        return cirq_google.ValidatingSampler(device=device, validator=validator, sampler=simulator)


@functools.cache  # So that it is said once.
def _recommend_qsim() -> None:
    warn(
        "The noisy virtual machine runs on cirq.Simulator, since qsim is not installed. It would "
        'be much faster after `pip install "cirq-shallow-shadows[qsim]"`.',
        UserWarning,
    )


class _NoiseOnAllRotations(cirq.NoiseModel):
    """Google's model, whose one-qubit gate errors would else spare an X, a Y or an H."""

    def __init__(self, model: cirq.NoiseModel) -> None:
        self._model = model

    def noisy_moments(
        self, moments: Iterable[cirq.Moment], system_qubits: Sequence[cirq.Qid]
    ) -> Sequence[cirq.OP_TREE]:
        known = cirq.PhasedXZGate | cirq.ZPowGate
        respelled = [
            moment if all(isinstance(op.gate, known) for op in moment) else in_phased_xz(moment)
            for moment in moments
        ]
        return self._model.noisy_moments(respelled, system_qubits)


@functools.cache
def _noise_model(name: str) -> cirq.NoiseModel:
    import cirq_google

    properties = cirq_google.engine.load_device_noise_properties(name)
    return _NoiseOnAllRotations(cirq_google.NoiseModelFromGoogleNoiseProperties(properties))


class Description(NamedTuple):
    """What a `Target` is made from. The calibration is a mapping of metrics, or None."""

    device: cirq.Device
    calibration: Any
    source: Source


def load_virtual(name: str) -> Description:
    from cirq_google import engine

    if name not in (known := engine.list_virtual_processors()):
        raise ValueError(f"Unknown processor {brief(name)}. The known ones are {', '.join(known)}.")
    device = engine.create_device_from_processor_id(name)
    calibration = engine.load_median_device_calibration(name)
    return Description(device, calibration, Source(name, is_virtual=True))


def read_processor(processor: Any) -> Description:
    """Reads a processor's default configuration, or a given `ProcessorConfig`."""
    from cirq_google import engine

    if isinstance(processor, engine.ProcessorConfig):
        return _read_configuration(processor)
    if not hasattr(processor, "get_device"):
        raise TypeError(
            "processor must be one from engine.get_processor, or a configuration from its "
            f"get_config, got {brief(processor)}. For a virtual chip's name, use Target.virtual."
        )
    is_live = not isinstance(processor, engine.SimulatedLocalProcessor)
    config = processor.get_config() if is_live and hasattr(processor, "get_config") else None
    if isinstance(config, engine.ProcessorConfig):
        return _read_configuration(config)
    calibration = None if config is None else config.calibration
    if config is None and hasattr(processor, "get_current_calibration"):  # Cirq is dropping it.
        with contextlib.suppress(ValueError):  # A simulated processor that was given none.
            calibration = processor.get_current_calibration()
    source = Source(getattr(processor, "processor_id", None), processor, is_live=is_live)
    return Description(processor.get_device(), calibration, source)


def _read_configuration(config: Any) -> Description:
    source = Source(
        config.processor_id,
        config.sampler().processor,
        is_live=True,
        configuration=config.config_name,
        snapshot=config.snapshot_id or None,
        run=config.run_name or None,
    )
    return Description(config.effective_device, config.calibration, source)


def source_of_sampler(sampler: cirq.Sampler) -> Source | None:
    """Returns where one of Engine's own samplers sends its jobs, or None for any other."""
    google = sys.modules.get("cirq_google")  # Without that import, it cannot be one.
    if google is None or not isinstance(sampler, google.ProcessorSampler):
        return None
    return Source(
        getattr(sampler.processor, "processor_id", None),
        sampler.processor,
        is_live=not isinstance(sampler.processor, google.engine.SimulatedLocalProcessor),
        configuration=sampler.device_config_name or None,
        snapshot=sampler.snapshot_id or None,
        run=sampler.run_name or None,
    )


def newest_snapshot(processor: Any, run: str, configuration: str) -> str | None:
    """Asks Engine which snapshot a run has now. It only serves notes, so a failure gives None."""
    from cirq_google import Run

    async def look_up() -> str | None:
        async with duet.timeout_scope(_SECONDS_TO_LOOK_UP):
            config = await processor.engine().get_processor_config_async(
                processor.processor_id, Run(run), configuration
            )
        return config.snapshot_id or None

    try:
        return duet.run(look_up)
    except Exception:
        return None


def native_of(
    device: cirq.Device, graph: Any, gateset: cirq.CompilationTargetGateset | None
) -> Native:
    """Returns the first of CZ and the device's own gatesets that it accepts, or the one named."""
    gatesets: list[Any] = [None, *getattr(device.metadata, "compilation_target_gatesets", ())]
    if gateset is not None:
        check_type("gateset", gateset, cirq.CompilationTargetGateset)
        gatesets = [gateset]
    for each in gatesets:
        try:
            native = CZ if each is None else Native.of_gateset(each)
            for pair in list(graph.edges)[:1]:
                device.validate_operation(native.gate.on(*pair))
            return native
        except ValueError as error:
            reason = error
    raise ValueError(f"The device accepts no two-qubit gate that bricks compile to: {reason}")


def validates_by_operation(device: cirq.Device) -> bool:
    """Says whether a device is known to accept any circuit whose operations it accepts."""
    google = sys.modules.get("cirq_google")  # Without that import, it cannot be one of Google's.
    return type(device) is GraphDevice or (google is not None and type(device) is google.GridDevice)


class GraphDevice(cirq.Device):
    """A device that runs any operation on one qubit, or on the two of an edge."""

    def __init__(self, graph: Any) -> None:
        self._metadata = cirq.DeviceMetadata(graph.nodes, graph)

    @property
    def metadata(self) -> cirq.DeviceMetadata:
        return self._metadata

    def validate_operation(self, operation: cirq.Operation) -> None:
        graph, qubits = self._metadata.nx_graph, operation.qubits
        is_coupled = len(qubits) == 2 and graph.has_edge(*qubits)
        is_wait = isinstance(operation.gate, cirq.WaitGate)
        is_local = len(qubits) == 1 or is_wait or cirq.is_measurement(operation)
        if not all(qubit in graph for qubit in qubits) or not (is_coupled or is_local):
            raise ValueError(f"{operation!r} is not on a qubit or a coupler of the device.")
