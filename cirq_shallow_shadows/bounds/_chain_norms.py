"""Shadow norms of operators that are too large to list, by contraction with an inverse.

The sums are those of `_moments`, with a fitted inverse v in place of 1/t. Each result is then
widened by what the fit's largest error ε = max |t·v - 1| can have changed.
"""

import contextlib
import functools
import math
from typing import NamedTuple

import numpy as np

from cirq_shallow_shadows._base._arrays import Floats
from cirq_shallow_shadows._base._limits import TooLargeError
from cirq_shallow_shadows._base._seeds import stream_of
from cirq_shallow_shadows.bounds._budgets import afford
from cirq_shallow_shadows.bounds._norm_bounds import NormBounds
from cirq_shallow_shadows.bounds._pair_sums import (
    check_pair_sum,
    check_work,
    log2_traceless_square,
    pair_sum,
)
from cirq_shallow_shadows.bounds._state_variance import Enclosed
from cirq_shallow_shadows.inversion._effort import fit_seconds, is_ring, usual_bond
from cirq_shallow_shadows.inversion._error_sums import weighted_sum
from cirq_shallow_shadows.inversion._inverse import DEFAULT_TOLERANCE, FittedInverse, fitted_inverse
from cirq_shallow_shadows.observables._pauli_mps import PauliMPS
from cirq_shallow_shadows.tensors._block_mps import BlockMPS
from cirq_shallow_shadows.tensors._chains import bond_of, entrywise
from cirq_shallow_shadows.tensors._scaled import power_of_two
from cirq_shallow_shadows.tensors._trace import Sum
from cirq_shallow_shadows.walks._chain import check_chain
from cirq_shallow_shadows.walks._evaluation import chain_of, setup_seconds
from cirq_shallow_shadows.walks._global import global_pair_mps
from cirq_shallow_shadows.walks._spectrum import Spectrum
from cirq_shallow_shadows.walks._walk import PAIR

# A fine inverse has a larger bond dimension. Past these seconds the default one serves.
_MOST_SECONDS_OF_FINE_SUM, _MOST_SECONDS_OF_FINE_FROBENIUS = 80, 250
# The tolerance of a fine inverse: where a small bond dimension reaches rounding, and elsewhere.
_TOLERANCE_IF_SIMPLE, _TOLERANCE_IF_HARD = 1e-10, 1e-4
# On fewer qubits an inverse may have a far smaller bond dimension than usual.
_MOST_QUBITS_OF_SHORT_CHAIN = 24


def _enclosed(total: Sum) -> Enclosed:
    """Returns a sum that cannot be negative, with the error bound of its sketched trace."""
    scale = power_of_two(total.exponent)
    low, high = max(0, total.value - total.error_bound), total.value + total.error_bound
    return Enclosed(low * scale, (low + high) / 2 * scale, high * scale)


def _allowing(total: Enclosed, inverse: FittedInverse, power: int) -> Enclosed:
    """Widens a sum of positive terms, each of which holds `power` factors of the inverse."""
    error = min(inverse.max_error, 1 - 1e-16)
    low, high = total.low / (1 + error) ** power, total.high / (1 - error) ** power
    return Enclosed(low, total.value, high)


class Variances(NamedTuple):
    """The expectation, the variance of one snapshot, and that of one circuit's mean."""

    mean: float
    single: float
    repeated: float


class _PairSum(NamedTuple):
    total: Enclosed
    inverse: FittedInverse


class Contractions:
    """The sums over Paulis of one operator under one channel.

    A state is passed as `KnownState.chain` gives it.

    Args:
        operator: The coefficients β.
        spectrum: The channel, on a chain.
        seconds: The time allowed for one contraction.

    Raises:
        TooLargeError: From any method too, past that time or the memory limit.
    """

    def __init__(self, operator: PauliMPS, spectrum: Spectrum, seconds: float) -> None:
        self.check_channel(spectrum, seconds)
        self.operator, self._spectrum, self._seconds = operator, spectrum, seconds
        self._size, self._depth = len(operator.tensors), spectrum.wiring.depth
        check_work(16 * operator.bond**3 * self._size, seconds)  # The least of any sum.
        self._weights = BlockMPS.of_qubits(operator.tensors)
        # Absolute entries give a chain b ≥ |β| of the same bond dimension, which |β| itself lacks.
        self._absolute = BlockMPS.of_qubits([np.abs(tensor) for tensor in operator.tensors])
        self._used: list[FittedInverse] = []

    @staticmethod
    def check_channel(spectrum: Spectrum, seconds: float) -> None:
        """Refuses a channel that is no chain, or whose inverse would take too long to fit."""
        try:
            check_chain(spectrum.wiring)
        except ValueError as error:
            raise TooLargeError(f"The observable is too large to list. {error}") from None
        afford(fit_seconds(spectrum.wiring), seconds, "Fitting an inverse")

    def _inverse(self, *, fine: bool) -> FittedInverse:
        """Returns the inverse that `estimate` would use, or a finer one."""
        is_shallow = self._depth <= 2 or (self._depth == 3 and self._spectrum.wiring.gate is None)
        tolerance = _TOLERANCE_IF_SIMPLE if is_shallow or self._size <= 12 else _TOLERANCE_IF_HARD
        tolerance = tolerance if fine else DEFAULT_TOLERANCE
        self._used.append(fitted_inverse(self._spectrum.model, tolerance, None, stream_of(0)))
        return self._used[-1]

    def _pairs(self, *, two_shots: bool = False) -> BlockMPS:
        """Returns τ as an MPS (Lemma 5 of the paper), whose bond dimension is 5^(depth - 1)."""
        walk = self._spectrum.walk(PAIR, two_shots)
        if walk.wiring.is_global:
            return global_pair_mps(walk)
        afford(setup_seconds(walk), self._seconds, "Making the MPS of pair probabilities")
        check_work(float(PAIR) ** (2 * self._depth) * self._size * 1e3, self._seconds)
        return chain_of(walk).mps()

    def _bounds(self, lower: float, upper: float, method: str) -> NormBounds:
        """Returns the result, and says what it rests on."""
        if searched := [v.max_error for v in self._used if v.certain_error == math.inf]:
            method += f", taking the inverse's searched error of {max(searched):.1e} as its largest"
        return NormBounds(self.mean.value, lower, upper, method)

    def _weighted(self, weights: BlockMPS, power: int) -> Enclosed:
        """Returns Σ weights^power · t/f², as Σ weights^power · v, or · t·v² under noise."""
        inverse = self._inverse(fine=True)
        first, second, factors = inverse.mps().tensors, None, 1
        if self._spectrum.damping is not None:
            ideal = self._spectrum.ideal.mps().tensors
            second, factors = list(map(entrywise, ideal, first)), 2
        bond = bond_of(weights.tensors)
        check_work(bond ** (power + 1) * bond_of(first) ** factors * 16 * self._size, self._seconds)
        return _allowing(_enclosed(weighted_sum(weights, power, first, second)), inverse, factors)

    @functools.cached_property
    def mean(self) -> Enclosed:
        """The squared locally scrambled norm Σ β²/t (Theorem 7 of the paper)."""
        return self._weighted(self._weights, 2)

    @functools.cached_property
    def _triangle(self) -> float:
        """By Cauchy and Schwarz, (Σ|β|/√t)² is at most Σb · Σb/t for any b ≥ |β|."""
        total = power_of_two(weighted_sum(self._absolute, 1).log2_upper())
        return total * self._weighted(self._absolute, 1).high

    @property
    def _trace(self) -> float:
        """A is positive, so its trace 2^n · Σ β²/t bounds its largest eigenvalue."""
        return power_of_two(self._size) * self.mean.high

    def triangle(self) -> NormBounds:
        """Returns the bound behind Theorem 9 of the paper, in a form that a chain can sum."""
        return self._bounds(self.mean.low, self._triangle, "triangle")

    def _slack(self, inverse: FittedInverse) -> float:
        """Bounds how far the inverse's error moves the shadow norm, before it is squared.

        Scoring O with v is scoring O + D exactly, where D has the coefficients β·(t·v - 1). By the
        triangle inequality (Lemma 17 of the paper) the norm moves by at most D's. That is at most
        ε times the triangle or the trace bound of O, since both grow with every |β|.
        """
        if not inverse.max_error:
            return 0.0
        return inverse.max_error * math.sqrt(min(self._triangle, self._trace))

    def frobenius(self) -> NormBounds:
        """Returns Σ β²/t + ‖Õ‖_F (Lemma 10 of the paper)."""
        with contextlib.suppress(TooLargeError):
            seconds = min(self._seconds, _MOST_SECONDS_OF_FINE_FROBENIUS)
            return self._frobenius(self._inverse(fine=True), seconds)
        return self._frobenius(self._inverse(fine=False), self._seconds)

    def _frobenius(self, inverse: FittedInverse, seconds: float) -> NormBounds:
        square = log2_traceless_square(self._weights, inverse.mps(), self._pairs(), seconds)
        identity = self.mean.high * (1 + inverse.max_error) ** 2
        root = math.sqrt(identity + power_of_two((square + self._size) / 2))
        return self._bounds(self.mean.low, (root + self._slack(inverse)) ** 2, "frobenius")

    def _check_before_fit(self, weights: BlockMPS, state: BlockMPS | None, seconds: float) -> None:
        """Refuses a `pair_sum` that even the smallest likely inverse would make too costly."""
        wiring = self._spectrum.wiring
        if wiring.has_exact_inverse:
            return
        # No fit has a bond dimension below the depth, and a long chain's is near the usual one.
        bond = max(
            self._depth, usual_bond(wiring) // 2 * (self._size > _MOST_QUBITS_OF_SHORT_CHAIN)
        )
        check_pair_sum(weights, state, (bond, PAIR ** (self._depth - 1)), is_ring(wiring), seconds)

    def _pair_sum(
        self, weights: BlockMPS, state: BlockMPS | None, *, two_shots: bool = False
    ) -> _PairSum:
        """Returns `pair_sum` with a fine inverse if that is cheap, and else with the default."""
        self._check_before_fit(weights, state, self._seconds)
        pairs = self._pairs(two_shots=two_shots)
        with contextlib.suppress(TooLargeError):
            seconds = min(self._seconds / 10, _MOST_SECONDS_OF_FINE_SUM)
            self._check_before_fit(weights, state, seconds)
            inverse = self._inverse(fine=True)
            total = pair_sum(weights, inverse.mps(), pairs, state, seconds)
            if total.error_bound <= _TOLERANCE_IF_HARD * total.value:
                return _PairSum(_enclosed(total), inverse)
        inverse = self._inverse(fine=False)
        total = pair_sum(weights, inverse.mps(), pairs, state, self._seconds)
        return _PairSum(_enclosed(total), inverse)

    def stabilizer_projector(self) -> NormBounds:
        """Returns Σ |β β'| τ/(t t'), the norm of a stabilizer projector (Theorem 11 of the paper).

        The worst state lies in the code space, where every term of ⟨A⟩ is positive. For any other
        operator, `upper` still bounds the sum of the sizes of A's coefficients, and so the norm.
        """
        total, inverse = self._pair_sum(self._absolute, None)
        total = _allowing(total, inverse, 2)
        return self._bounds(total.low, total.high, "exact, by contraction")

    def in_state(self, expectations: list[Floats]) -> NormBounds:
        """Returns ⟨A⟩ in a state (Theorem 7 of the paper)."""
        total, inverse = self._pair_sum(self._weights, BlockMPS.of_qubits(expectations))
        slack = self._slack(inverse)
        low, high = max(0, math.sqrt(total.low) - slack), math.sqrt(total.high) + slack
        return self._bounds(low**2, high**2, "exact in the state, by contraction")

    def variances(self, expectations: list[Floats] | None, repetitions: int) -> Variances:
        """Returns what `_moments` derives for a state.

        None stands for a state that the operator, a stabilizer projector, keeps.
        """
        if expectations is None:
            one, parts, mean = self._pair_sum(self._absolute, None), self._absolute, 1.0
        else:
            one = self._pair_sum(self._weights, BlockMPS.of_qubits(expectations))
            parts = BlockMPS.of_qubits(list(map(entrywise, self.operator.tensors, expectations)))
            total = weighted_sum(parts, 1)
            mean = math.ldexp(total.value, total.exponent)
        two = self._pair_sum(parts, None, two_shots=True).total.value if repetitions > 1 else 0
        repeated = one.total.value / repetitions + (1 - 1 / repetitions) * two
        return Variances(mean, one.total.value - mean**2, repeated - mean**2)

    def automatic(self, own_state: list[Floats] | None) -> NormBounds:
        """Encloses the worst case. For a projector, its own state is a good trial state."""
        lower, uppers = self.mean.low, {"triangle": self._triangle, "the trace": self._trace}
        with contextlib.suppress(TooLargeError):
            uppers["frobenius"] = self.frobenius().upper
        with contextlib.suppress(TooLargeError):
            uppers["absolute coefficients"] = self.stabilizer_projector().upper
        if own_state is not None:
            with contextlib.suppress(TooLargeError):
                lower = max(lower, self.in_state(own_state).lower)
        name = min(uppers, key=uppers.__getitem__)
        return self._bounds(lower, uppers[name], f"{name} above, by contraction")
