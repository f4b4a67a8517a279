"""Where a target comes from. This is the only module that imports cirq_google."""

import dataclasses
import functools
from typing import Any

import cirq

from cirq_shallow_shadows._base._checks import brief, check_type
from cirq_shallow_shadows._base._seeds import Seed, stream_of
from cirq_shallow_shadows.devices._native import CZ, Native


@dataclasses.dataclass(frozen=True)
class Source:
    """A virtual chip's name, or an Engine processor, or neither for a bare device."""

    name: str | None = None
    processor: Any = dataclasses.field(default=None, compare=False)
    is_virtual: bool = False
    is_live: bool = False

    def sampler(self, device: cirq.Device, noisy: bool, seed: Seed) -> cirq.Sampler:
        import cirq_google

        if noisy and self.processor is not None:
            if seed is not None:
                raise ValueError("A processor's own sampler takes no seed.")
            sampler: cirq.Sampler = self.processor.get_sampler()
            return sampler
        noise = None
        if noisy:
            if not self.is_virtual:
                raise ValueError(
                    "This target has no processor or noise model. Pass noisy=False for an ideal "
                    "simulator, or bring your own sampler."
                )
            noise = _noise_model(str(self.name))
        try:
            from qsimcirq import QSimSimulator as Simulator
        except ImportError:
            Simulator = cirq.Simulator
        simulator = Simulator(noise=noise, seed=stream_of(seed) % 2**31)
        return cirq_google.ValidatingSampler(device=device, sampler=simulator)


@functools.cache
def _noise_model(name: str) -> cirq.NoiseModel:
    import cirq_google

    properties = cirq_google.engine.load_device_noise_properties(name)
    return cirq_google.NoiseModelFromGoogleNoiseProperties(properties)


def load_virtual(name: str) -> tuple[cirq.Device, Any]:
    from cirq_google import engine

    if name not in (known := engine.list_virtual_processors()):
        raise ValueError(f"Unknown processor {brief(name)}. The known ones are {', '.join(known)}.")
    return engine.create_device_from_processor_id(name), engine.load_median_device_calibration(name)


def read_processor(processor: Any) -> tuple[cirq.Device, Any, Source]:
    from cirq_google import engine

    if not hasattr(processor, "get_device"):
        raise TypeError(
            f"processor must be one from engine.get_processor, got {brief(processor)}. "
            "For a virtual chip's name, use Target.virtual."
        )
    is_live = not isinstance(processor, engine.SimulatedLocalProcessor)
    config = processor.get_config() if is_live and hasattr(processor, "get_config") else None
    if config is not None:
        calibration = config.calibration
    else:
        try:
            calibration = processor.get_current_calibration()
        except ValueError:  # A simulated processor that was given no calibration.
            calibration = None
    source = Source(getattr(processor, "processor_id", None), processor, is_live=is_live)
    return processor.get_device(), calibration, source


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


def read_json(text: str) -> Any:
    if '"cirq_type": "Sycamore' in text or "cirq.google" in text or "PhysicalZ" in text:
        import cirq_google  # noqa: F401  (It registers its gates with cirq.read_json.)
    return cirq.read_json(json_text=text)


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
        is_local = len(qubits) == 1 or cirq.is_measurement(operation)
        if not all(qubit in graph for qubit in qubits) or not (is_coupled or is_local):
            raise ValueError(f"{operation!r} is not on a qubit or a coupler of the device.")
