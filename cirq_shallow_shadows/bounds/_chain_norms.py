"""Shadow norms of operators that are too large to list, by contraction with an inverse."""

import contextlib
import functools
import math

import numpy as np

from cirq_shallow_shadows._base._arrays import Array
from cirq_shallow_shadows._base._limits import TooLargeError
from cirq_shallow_shadows._base._seeds import stream_of
from cirq_shallow_shadows.bounds._norm_bounds import NormBounds
from cirq_shallow_shadows.bounds._pair_sums import check_work, log2_traceless_square, pair_sum
from cirq_shallow_shadows.inversion._error_sums import Sum, weighted_sum
from cirq_shallow_shadows.inversion._inverse import FittedInverse, fitted_inverse
from cirq_shallow_shadows.observables._pauli_mps import PauliMPS
from cirq_shallow_shadows.tensors._block_mps import BlockMPS
from cirq_shallow_shadows.tensors._chains import bond_of, entrywise
from cirq_shallow_shadows.tensors._scaled import power_of_two
from cirq_shallow_shadows.walks._chain import check_chain
from cirq_shallow_shadows.walks._evaluation import chain_of, global_pair_mps
from cirq_shallow_shadows.walks._spectrum import Spectrum
from cirq_shallow_shadows.walks._walk import PAIR

# The multiplications that "auto" affords for one contraction.
BUDGET = 3e11


def _ends_of(total: Sum) -> tuple[float, float]:
    scale = power_of_two(total.exponent)
    return max(0, total.value - total.allowance) * scale, (total.value + total.allowance) * scale


class Contractions:
    """The sums over Paulis of one operator under one channel, with v in place of 1/t."""

    def __init__(self, operator: PauliMPS, spectrum: Spectrum, budget: float) -> None:
        try:
            check_chain(spectrum.wiring)
        except ValueError as error:
            raise TooLargeError(f"The observable is too large to list. {error}") from None
        self.operator, self._spectrum, self._budget = operator, spectrum, budget
        self._size, self._depth = len(operator.tensors), spectrum.wiring.depth
        check_work(8**self._depth * 1e4, budget)  # Fitting an inverse.
        self._weights = BlockMPS.of_qubits(operator.tensors)
        self._absolute = BlockMPS.of_qubits([np.abs(tensor) for tensor in operator.tensors])
        self._used: list[FittedInverse] = []

    def _inverse(self, *, fine: bool) -> FittedInverse:
        is_plain = self._depth <= 2 or (self._depth == 3 and self._spectrum.wiring.gate is None)
        tolerance = (1e-10 if is_plain or self._size <= 12 else 1e-4) if fine else 1e-3
        self._used.append(fitted_inverse(self._spectrum.model, tolerance, None, stream_of(0)))
        return self._used[-1]

    def _pairs(self, *, two_shots: bool = False) -> BlockMPS:
        walk = self._spectrum.walk(PAIR, two_shots)
        if walk.wiring.is_global:
            return global_pair_mps(walk)
        check_work(PAIR ** (2 * self._depth) * self._size * 1e3, self._budget)
        return chain_of(walk).mps()

    def bounds(self, lower: float, upper: float, method: str) -> NormBounds:
        """Returns the result, and says what it rests on."""
        if searched := [v.max_error for v in self._used if v.certain_error == math.inf]:
            method += f", taking the inverse's searched error of {max(searched):.1e} as its largest"
        return NormBounds(self.mean[1], lower, upper, method)

    def _weighted(self, weights: BlockMPS, power: int) -> tuple[float, float, float]:
        """Returns Σ weights^power · t/f², and bounds around it."""
        inverse = self._inverse(fine=True)
        first, second, powers = inverse.mps().tensors, None, 1
        if self._spectrum.damping is not None:
            ideal = self._spectrum.ideal.mps().tensors
            second, powers = list(map(entrywise, ideal, first)), 2
        bond = bond_of(weights.tensors)
        check_work(bond ** (power + 1) * bond_of(first) ** powers * 16 * self._size, self._budget)
        low, high = _ends_of(weighted_sum(weights, power, first, second))
        error = min(inverse.max_error, 1 - 1e-16)
        return low / (1 + error) ** powers, (low + high) / 2, high / (1 - error) ** powers

    @functools.cached_property
    def mean(self) -> tuple[float, float, float]:
        """The locally scrambled norm, between its bounds."""
        return self._weighted(self._weights, 2)

    @functools.cached_property
    def _triangle(self) -> float:
        """By Cauchy and Schwarz, (Σ|β|/√t)² is at most Σb · Σb/t for any b ≥ |β|."""
        total = power_of_two(weighted_sum(self._absolute, 1).log2_upper())
        return total * self._weighted(self._absolute, 1)[2]

    @property
    def _crude(self) -> float:
        """A bound that holds for the operator with any of its coefficients made smaller."""
        return min(self._triangle, power_of_two(self._size) * self.mean[2])

    def triangle(self) -> NormBounds:
        return self.bounds(self.mean[0], self._triangle, "triangle")

    def _widened(self, low: float, high: float, inverse: FittedInverse) -> tuple[float, float]:
        """Allows for the inverse's error, by the triangle inequality of the shadow norm."""
        slack = inverse.max_error * math.sqrt(self._crude) if inverse.max_error else 0
        return max(0, math.sqrt(low) - slack) ** 2, (math.sqrt(high) + slack) ** 2

    def frobenius(self) -> NormBounds:
        with contextlib.suppress(TooLargeError):
            return self._frobenius(self._inverse(fine=True), min(self._budget, 10 * BUDGET))
        return self._frobenius(self._inverse(fine=False), self._budget)

    def _frobenius(self, inverse: FittedInverse, budget: float) -> NormBounds:
        square = log2_traceless_square(self._weights, inverse.mps(), self._pairs(), budget)
        high = self.mean[2] * (1 + inverse.max_error) ** 2 + power_of_two((square + self._size) / 2)
        return self.bounds(self.mean[0], self._widened(0, high, inverse)[1], "frobenius")

    def _pair_sum(
        self, weights: BlockMPS, state: BlockMPS | None, *, two_shots: bool = False
    ) -> tuple[float, float, FittedInverse]:
        pairs = self._pairs(two_shots=two_shots)
        with contextlib.suppress(TooLargeError):
            inverse = self._inverse(fine=True)
            total = pair_sum(weights, inverse.mps(), pairs, state, min(self._budget / 10, 1e12))
            if total.allowance <= 1e-4 * total.value:
                return *_ends_of(total), inverse
        inverse = self._inverse(fine=False)
        return *_ends_of(pair_sum(weights, inverse.mps(), pairs, state, self._budget)), inverse

    def stabilizer_projector(self) -> NormBounds:
        """The worst state lies in the code space, where every term of the sum is positive.

        For any other operator, `upper` still bounds the sum of A's absolute coefficients.
        """
        low, high, inverse = self._pair_sum(self._absolute, None)
        error = min(inverse.max_error, 1 - 1e-16)
        return self.bounds(low / (1 + error) ** 2, high / (1 - error) ** 2, "exact, by contraction")

    def in_state(self, expectations: list[Array]) -> NormBounds:
        low, high, inverse = self._pair_sum(self._weights, BlockMPS.of_qubits(expectations))
        return self.bounds(*self._widened(low, high, inverse), "exact in the state, by contraction")

    def variance(self, expectations: list[Array], repetitions: int) -> float:
        parts = BlockMPS.of_qubits(list(map(entrywise, self.operator.tensors, expectations)))
        total = weighted_sum(parts, 1)
        mean = math.ldexp(total.value, total.exponent)
        one = sum(self._pair_sum(self._weights, BlockMPS.of_qubits(expectations))[:2]) / 2
        two = sum(self._pair_sum(parts, None, two_shots=True)[:2]) / 2 if repetitions > 1 else 0
        return one / repetitions + (1 - 1 / repetitions) * two - mean**2

    def automatic(self, own_state: list[Array] | None) -> NormBounds:
        """Encloses the worst case. For a projector, its own state is a good trial state."""
        lower, uppers = self.mean[0], {"triangle": self._triangle}
        uppers["the trace"] = power_of_two(self._size) * self.mean[2]
        with contextlib.suppress(TooLargeError):
            uppers["frobenius"] = self.frobenius().upper
        with contextlib.suppress(TooLargeError):
            uppers["absolute coefficients"] = self.stabilizer_projector().upper
        if own_state is not None:
            with contextlib.suppress(TooLargeError):
                lower = max(lower, self.in_state(own_state).lower)
        name = min(uppers, key=uppers.__getitem__)
        return self.bounds(lower, uppers[name], f"{name} above, by contraction")
