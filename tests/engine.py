"""A real `cirq_google.Engine` whose server is a stub inside this process.

Only the gRPC client is replaced, in a subclass, so no credentials are looked for and no socket is
opened. The stub reads the real protos, and simulates without noise. It refuses what Cirq's
`engine_validator` and Google's guides say that a processor refuses; no hardware was observed.
"""

import asyncio
import atexit
import functools
import time

import cirq
import cirq_google as cg
import numpy as np
from cirq_google.api import v2
from cirq_google.cloud import quantum
from cirq_google.engine import engine_client, engine_validator, util
from cirq_google.engine.engine import EngineContext
from google.api_core import exceptions

import cirq_shallow_shadows as css

State = quantum.ExecutionStatus.State
CZ_ERROR = "cz_inferred_gate_error_pauli"


_stored_calibration = functools.cache(cg.engine.load_median_device_calibration)


def live_calibration(name="willow_pink"):
    """The stored calibration, under the names that Google gives the metrics of live chips."""
    old = _stored_calibration(name)
    names = {
        CZ_ERROR: "two_qubit_parallel_cz_gate_xeb_pauli_error_per_cycle",
        "sq_rb_pauli_error": "single_qubit_rb_pauli_error_per_gate",
        "zero_error": "single_qubit_p00_error",
        "one_error": "single_qubit_p11_error",
    }
    return {new: dict(old[key]) for new, key in names.items() if key in old}


@functools.cache
def spec_of(name="willow_pink", without=()):
    """The device specification, less some qubits."""
    spec = cg.engine.create_device_from_processor_id(name).to_proto()
    gone = {v2.qubit_to_proto_id(q) for q in without}
    kept = [q for q in spec.valid_qubits if q not in gone]
    del spec.valid_qubits[:]
    spec.valid_qubits.extend(kept)
    for targets in spec.valid_targets:
        for k in reversed(range(len(targets.targets))):
            if gone & set(targets.targets[k].ids):
                del targets.targets[k]
    return spec


class Server:
    """Stands in for QuantumEngineServiceAsyncClient.

    Args:
        configs: {alias: (DeviceSpecification, metrics)}. "default" is the default one.
        processor_spec: QuantumProcessor.device_spec. By default that of the default config.
        fault: Called with each job's number. It returns None, or "fail" (the job fails), "break"
            (the stream breaks, retryably, after the job ran), "short" (the last point is
            missing), "reversed" (of the points), "quota" (the stream breaks for good, after
            the job ran) or "lost" (it does so before the job arrives).
        simulate: If False, all bits are 0, which is quick at any size.
        documented_rules: Also refuse what the guides rule out: gates on pairs
            with no two-qubit metric, measurements before the last moment, and over 40 microseconds.

    Attributes:
        archive_fault: If set, the error of every query about an earlier job.
        polls_until_done: So many such queries find a job still running.
    """

    def __init__(
        self,
        configs=None,
        processor_spec=None,
        fault=lambda k: None,
        simulate=True,
        documented_rules=True,
        seed=0,
    ):
        self.configs = configs or {"default": (spec_of(), live_calibration())}
        self.processor_spec = processor_spec
        self.fault, self.simulate = fault, simulate
        self.documented_rules, self.snapshot = documented_rules, "2026-01-01_000000"
        self.simulator = cirq.Simulator(seed=seed, dtype=np.complex128)
        self.jobs, self.cancelled, self._done = [], [], {}
        self._tasks = []
        self.archive_fault, self.polls_until_done = None, 0

    async def get_quantum_processor(self, request):
        return quantum.QuantumProcessor(
            name=request.name,
            device_spec=util.pack_any(self.processor_spec or self.configs["default"][0]),
            default_device_config_key=quantum.DeviceConfigKey(
                run="current", config_alias="default"
            ),
        )

    async def get_quantum_processor_config(self, request):
        parts = request.name.split("/")
        if parts[-1] not in self.configs:
            raise exceptions.NotFound("no such config")
        spec, metrics = self.configs[parts[-1]]
        return quantum.QuantumProcessorConfig(
            name="/".join([*parts[:4], "configSnapshots", self.snapshot, "configs", parts[-1]]),
            device_specification=util.pack_any(spec),
            characterization=util.pack_any(cg.Calibration(metrics=metrics).to_proto()),
        )

    async def get_quantum_calibration(self, request):
        raise exceptions.NotFound("no calibration")

    async def _archived(self, name):
        if self.archive_fault is not None:
            raise self.archive_fault
        if name not in self._done:
            raise exceptions.NotFound("no such job")
        return await asyncio.shield(self._done[name])

    async def get_quantum_job(self, request):
        reply = await self._archived(request.name)
        self.polls_until_done -= 1
        state = State.SUCCESS if self.polls_until_done < 0 else State.RUNNING
        job = quantum.QuantumJob(name=request.name, execution_status={"state": state})
        return reply.job if "job" in reply else job

    async def get_quantum_result(self, request):
        return (await self._archived(request.parent)).result

    async def cancel_quantum_job(self, request):
        self.cancelled.append(request.name)

    async def quantum_run_stream(self, requests, **_):
        replies, tasks = asyncio.Queue(), self._tasks

        async def answer(request):
            try:
                reply = await self._answer(request)
                reply.message_id = request.message_id
            except Exception as error:
                reply = error
            await replies.put(reply)

        async def read():
            async for request in requests:
                tasks.append(asyncio.create_task(answer(request)))

        async def stream():
            while True:
                if isinstance(reply := await replies.get(), Exception):
                    raise reply
                yield reply

        tasks.append(asyncio.create_task(read()))
        return stream()

    async def _answer(self, request):
        if "get_quantum_result" in request:
            if (done := self._done.get(request.get_quantum_result.parent)) is None:
                code = quantum.StreamError.Code.JOB_DOES_NOT_EXIST
                return quantum.QuantumRunStreamResponse(error=quantum.StreamError(code=code))
            return quantum.QuantumRunStreamResponse(await asyncio.shield(done))
        if "create_quantum_job" in request:
            code = quantum.StreamError.Code.PROGRAM_DOES_NOT_EXIST
            return quantum.QuantumRunStreamResponse(error=quantum.StreamError(code=code))
        both = request.create_quantum_program_and_job
        job = both.quantum_job
        selector = job.scheduling_config.processor_selector.device_config_selector
        log = {"name": job.name, "snapshot": selector.snapshot_id, "config": selector.config_alias}
        log["request_bytes"] = len(type(request).serialize(request))
        fault = self.fault(len(self.jobs))
        if fault == "lost":
            raise exceptions.ResourceExhausted("quota")
        self.jobs.append(log)
        done = self._done[job.name] = asyncio.get_running_loop().create_future()
        try:
            if fault == "fail":
                raise RuntimeError("injected failure")
            result = self._run(both.quantum_program, job, log, fault)
            log["result_bytes"], log["ok"] = result.ByteSize(), True
            reply = quantum.QuantumRunStreamResponse(
                result=quantum.QuantumResult(parent=job.name, result=util.pack_any(result))
            )
        except (RuntimeError, ValueError) as error:
            log["ok"] = False
            failure = quantum.ExecutionStatus.Failure(
                error_code=quantum.ExecutionStatus.Failure.Code.INVALID_PROGRAM,
                error_message=str(error),
            )
            status = quantum.ExecutionStatus(state=State.FAILURE, failure=failure)
            reply = quantum.QuantumRunStreamResponse(
                job=quantum.QuantumJob(name=job.name, execution_status=status)
            )
        done.set_result(reply)
        if fault == "break":
            raise exceptions.ServiceUnavailable("stream broke")
        if fault == "quota":
            raise exceptions.ResourceExhausted("quota")
        return reply

    def _run(self, program, job, log, fault):
        if log["request_bytes"] > engine_validator.MAX_MESSAGE_SIZE:
            raise RuntimeError(f"Request of {log['request_bytes']} bytes is too long.")
        code = util.unpack_any(program.code, v2.program_pb2.Program())
        if code.keyed_circuits:
            circuits = [c for _, _, c in cg.CIRCUIT_SERIALIZER.deserialize_multi_program(code)]
        else:
            circuits = [cg.CIRCUIT_SERIALIZER.deserialize(code)]
        (part,) = util.unpack_any(job.run_context, v2.run_context_pb2.RunContext()).parameter_sweeps
        sweep, shots = v2.sweep_from_proto(part.sweep), part.repetitions
        log.update(circuits=len(circuits), points=len(sweep), shots=shots, first=circuits[0])
        if len(circuits) * len(sweep) * shots > engine_validator.MAX_TOTAL_REPETITIONS:
            raise RuntimeError("Too many repetitions.")
        engine_validator.validate_for_engine(circuits, [], shots)
        spec, metrics = self.configs[log["config"]]
        device, out = cg.GridDevice.from_proto(spec), v2.result_pb2.Result()
        for circuit in circuits:
            device.validate_circuit(circuit)
            if self.documented_rules:
                _check_documented_rules(circuit, device, metrics)
            infos = v2.find_measurements(circuit)
            if self.simulate:
                results = list(self.simulator.run_sweep(circuit, sweep, shots))
            else:
                zeros = {m.key: np.zeros((shots, m.instances, len(m.qubits)), bool) for m in infos}
                results = [cirq.ResultDict(params=r, records=zeros) for r in sweep]
            cut = {"short": slice(-1), "reversed": slice(None, None, -1)}
            v2.results_to_proto([results[cut.get(fault, slice(None))]], infos, out=out)
        return out


def nanoseconds(circuit, device):
    """The run time: each moment lasts as long as its longest gate."""
    durations = device.metadata.gate_durations

    def of(op):
        if isinstance(op.gate, cirq.WaitGate):
            return op.gate.duration.total_nanos()
        return max(d.total_nanos() for family, d in durations.items() if op in family)

    return sum(max(map(of, moment), default=0) for moment in circuit)


def _check_documented_rules(circuit, device, metrics):
    calibrated = {frozenset(pair) for pair in metrics.get(CZ_ERROR, ())}
    for k, moment in enumerate(circuit):
        for op in moment:
            if cirq.is_measurement(op):
                if k != len(circuit) - 1:
                    raise ValueError(
                        f"Measurement in moment {k} of {len(circuit)} is not terminal."
                    )
            elif calibrated and len(op.qubits) == 2 and frozenset(op.qubits) not in calibrated:
                raise ValueError(f"No gate is calibrated on {op.qubits}.")
    # The last moment is left out: Rainbow's specification gives 4 ms for it.
    if (total := nanoseconds(circuit[:-1], device)) > 40_000:
        raise ValueError(f"Program too long: {total} ns.")


_CLIENTS = []  # StreamManager's loop swallows GeneratorExit, and is noisy if it is collected.


class _Client(engine_client.EngineClient):
    def __init__(self, server):
        self._server = server
        _CLIENTS.append(self)
        super().__init__(verbose=False)

    @property
    def grpc_client(self):
        return self._server


@atexit.register
def _close_streams():
    for client in _CLIENTS:
        if "_stream_manager" in vars(client):
            client._stream_manager.stop()
        for task in client._server._tasks:
            task.get_loop().call_soon_threadsafe(task.cancel)
    time.sleep(0.5 if _CLIENTS else 0)


def processor_and_server(**options):
    """Returns a real `cirq_google.EngineProcessor`, and the `Server` behind it."""
    server = Server(**options)
    engine = cg.Engine("no-project", context=EngineContext(client=_Client(server)))
    return engine.get_processor("stub_willow"), server


def live(**options):
    """Returns the target of a new processor, and its `Server`."""
    processor, server = processor_and_server(**options)
    return css.Target.from_processor(processor), server
