"""Timing, and the states and observables that the benchmarks share."""

import time
import warnings

import cirq

import cirq_shallow_shadows as css

warnings.simplefilter("ignore", css.UnreliableEstimateWarning)


def timed(call):
    start = time.perf_counter()
    result = call()
    return time.perf_counter() - start, result


def seconds(call, repeats=3):
    """Returns the best time of a call, after one warm-up."""
    call()
    return min(timed(call)[0] for _ in range(repeats))


def compare(job, ours, theirs, other):
    print(f"{job}: {ours:.4g} s, {other} {theirs:.4g} s, ratio {theirs / ours:.3g}", flush=True)


def ghz(qubits):
    return cirq.Circuit(cirq.H(qubits[0]), map(cirq.CNOT, qubits, qubits[1:]))


def zzz_plus_x(qubits):
    triples = zip(qubits[-1:] + qubits[:-1], qubits, qubits[1:] + qubits[:1])
    terms = [(cirq.Z(a) * cirq.Z(b) * cirq.Z(c), cirq.X(b)) for a, b, c in triples]
    return cirq.PauliSum.from_pauli_strings([term for pair in terms for term in pair])
