"""One circuit with symbols for all settings, and telling which result belongs to which."""

import hashlib
import operator
from collections import defaultdict, deque
from collections.abc import Sequence

import cirq
import numpy as np
import sympy

from cirq_shallow_shadows._base._arrays import Floats, Integers
from cirq_shallow_shadows._base._parallel import spans
from cirq_shallow_shadows.devices._compiled import CompiledProgram

# Parameters are compared after rounding to this step, since Engine returns them as float32.
_PARAMETER_STEP = 2.0**-12
_ROWS_COMPARED_AT_ONCE = 1000


class Template:
    """The template form of a program.

    Every brick takes its full number of two-qubit gates, so that only the one-qubit gates differ
    between settings. Each of these has a *slot*, its step and its position, and is a `PhasedXZGate`
    of the symbols x, z and a with "{step}_{position}" appended.

    Attributes:
        circuit: The circuit with symbols.
        names: The symbols' names, three for each slot.
    """

    def __init__(self, program: CompiledProgram) -> None:
        self._program, qubits = program, program.qubits
        self._slots: list[tuple[int, int]] = []
        self.names: list[str] = []
        plan = program.schedule(np.zeros(1, int), template=True)
        pairs = [pairs[active[0]].tolist() for pairs, active in zip(plan.pairs, plan.active)]
        moments = []
        for step, chosen in enumerate([*pairs, None]):
            positions = range(len(qubits)) if chosen is None else sorted(np.ravel(chosen).tolist())
            operations = []
            for position in positions:
                self._slots.append((step, position))
                self.names += [f"{name}{step}_{position}" for name in "xza"]
                x, z, a = map(sympy.Symbol, self.names[-3:])
                gate = cirq.PhasedXZGate(x_exponent=x, z_exponent=z, axis_phase_exponent=a)
                operations.append(gate.on(qubits[position]))
            moments.append(cirq.Moment(operations))
            if chosen:
                moments.append(cirq.Moment(plan.gate.on(qubits[a], qubits[b]) for a, b in chosen))
        self._values_in = operator.itemgetter(*self.names)
        self.circuit = program.whole(moments).freeze()

    def sweep(self, rows: Integers) -> cirq.Zip:
        """Returns the parameters of some settings, one point for each."""
        # Lists of shared float objects take a quarter of the memory of fresh ones.
        columns = self._columns(rows, object)
        return cirq.Zip(*(cirq.Points(n, c.tolist()) for n, c in zip(self.names, columns)))

    def _columns(self, rows: Integers, dtype: type) -> list[Floats]:
        """Returns the values (rows,) of each symbol."""
        codes, columns = self._program.schedule(rows, template=True).singles, []
        for step, position in self._slots:
            distinct, inverse = np.unique(codes[:, step, position], return_inverse=True)
            gates = map(self._program.gate_of, distinct.tolist())
            values = [(g.x_exponent, g.z_exponent, g.axis_phase_exponent) for g in gates]
            columns += [column[inverse] for column in np.array(values, float).astype(dtype).T]
        return columns

    def is_source_of(self, results: Sequence[cirq.Result]) -> bool:
        """Says whether any result carries a parameter of a template like this one."""
        names = set(self.names)
        return any(str(key) in names for result in results for key in result.params.param_dict)

    def match(self, rows: Integers, results: Sequence[cirq.Result]) -> dict[int, cirq.Result]:
        """Returns the result of each row that has one, by the parameters that results carry.

        Rows with equal parameters ran the same circuit, and take its results in their order.
        """
        arrived: dict[bytes | None, deque[cirq.Result]] = defaultdict(deque)
        for result in results:
            arrived[self._fingerprint_of(result)].append(result)
        matched = {}
        for span in spans(len(rows), _ROWS_COMPARED_AT_ONCE):
            points = np.transpose(self._columns(rows[span], float))
            for row, point in zip(rows[span].tolist(), points):
                if queue := arrived.get(_fingerprint(point)):
                    matched[row] = queue.popleft()
        return matched

    def _fingerprint_of(self, result: cirq.Result) -> bytes | None:
        given = result.params.param_dict
        named = given if self.names[0] in given else {str(k): v for k, v in given.items()}
        try:
            return _fingerprint(np.array(self._values_in(named), float))
        except (KeyError, TypeError):
            return None


def _fingerprint(point: Floats) -> bytes:
    steps = np.rint(point.astype(np.float32) / _PARAMETER_STEP) + 0  # Adding 0 turns -0 into 0.
    return hashlib.sha256(steps.tobytes()).digest()
