"""An approximate inverse v of the eigenvalues t, with its herald."""

import dataclasses
import functools
import math
from collections.abc import Sequence

import numpy as np

from cirq_shallow_shadows._base._archive import Archive
from cirq_shallow_shadows._base._arrays import Floats
from cirq_shallow_shadows._base._seeds import Purpose, Seed, generator, stream_of
from cirq_shallow_shadows._base._warnings import warn
from cirq_shallow_shadows.cliffords._paulis import Letters
from cirq_shallow_shadows.inversion import _herald
from cirq_shallow_shadows.inversion._effort import check_fit
from cirq_shallow_shadows.inversion._fitting import fit
from cirq_shallow_shadows.inversion._patterns import LISTABLE, SymbolChain
from cirq_shallow_shadows.tensors._block_mps import BlockMPS, identity_and_rest
from cirq_shallow_shadows.tensors._chains import Tensor, bond_of, entries_at
from cirq_shallow_shadows.tensors._scaled import Scaled, as_float
from cirq_shallow_shadows.walks._spectrum import Spectrum

# A relative bias of this size is below the error bar of all but the largest experiments.
DEFAULT_TOLERANCE = 1e-3


@dataclasses.dataclass(frozen=True, eq=False)
class FittedInverse:
    """An MPS v with t·v ≈ 1. It is the core of an `InverseChannel`: see `fit_of`.

    Attributes:
        spectrum: The eigenvalues t.
        steps: Ever better chains over the symbols of `target`. The last is v.
        tolerance: The largest |t·v - 1| that was asked for.
        max_error: The largest that was found.
        stored_history: The cost of each step, if a file gave it in place of the earlier steps.
    """

    spectrum: Spectrum
    steps: Sequence[Sequence[Tensor]]
    tolerance: float = 0.0
    max_error: float = 0.0
    stored_history: tuple[float, ...] = ()

    @functools.cached_property
    def target(self) -> SymbolChain:
        return SymbolChain.of(self.spectrum.mps())

    @property
    def bond(self) -> int:
        return bond_of(self.steps[-1])

    @property
    def converged(self) -> bool:
        return self.max_error <= self.tolerance

    @property
    def is_exact(self) -> bool:
        return self.spectrum.wiring.has_exact_inverse

    @property
    def certain_error(self) -> float:
        """A bound on every |t·v - 1|, which a search cannot give."""
        is_known = self.is_exact or self.target.num_patterns <= LISTABLE
        return self.max_error if is_known else math.inf

    @functools.cached_property
    def cost(self) -> float:
        """The paper's herald √Σ(t·v - 1)², over all supports."""
        if self.stored_history:
            return self.stored_history[-1]
        return 0.0 if self.is_exact else _herald.cost_of(self.target, self.steps[-1])

    @functools.cached_property
    def history(self) -> tuple[float, ...]:
        earlier = (_herald.cost_of(self.target, step) for step in self.steps[:-1])
        return self.stored_history or (*earlier, self.cost)

    def mps(self) -> BlockMPS:
        return self.target.expanded(self.steps[-1])

    def scaled(self, letters: Letters) -> Scaled:
        """Returns v for strings or supports (rows, qubits)."""
        return entries_at(self.steps[-1], self.target.patterns_of(letters))

    def eigenvalues(self, letters: Letters) -> Floats:
        return self.scaled(letters).floats()


def inverse_of(
    spectrum: Spectrum,
    tolerance: float = DEFAULT_TOLERANCE,
    max_bond: int | None = None,
    seed: Seed = 0,
) -> FittedInverse:
    """Returns the inverse of a spectrum's model, and warns if it missed the tolerance."""
    inverse = fitted_inverse(spectrum.model, tolerance, max_bond, stream_of(seed))
    if not inverse.converged:
        advice = "Raise max_bond or the tolerance" if max_bond else "Raise the tolerance"
        warn(
            f"The inverse did not converge: its largest error is {inverse.max_error:.2g}, "
            f"above the tolerance {tolerance:.2g}. {advice}, or mind each bias_bound."
        )
    return inverse


@functools.lru_cache(maxsize=32)
def fitted_inverse(
    spectrum: Spectrum, tolerance: float, max_bond: int | None, stream: int
) -> FittedInverse:
    """Returns the closed form where there is one, and otherwise a fit. Results are kept.

    Raises:
        TooLargeError: If the fit would be past the limit on time or on memory.
    """
    check_fit(spectrum.wiring)
    target, size = SymbolChain.of(spectrum.mps()), spectrum.wiring.num_qubits
    if spectrum.wiring.is_global:
        if max_bond == 1 and size > 2:
            raise ValueError("The inverse of GlobalClifford needs max_bond of at least 2, got 1.")
        (scaled,) = spectrum.eigenvalues(np.ones((1, size), np.uint8), size)
        whole = identity_and_rest(size, as_float(1 / scaled, size)).tensors
        return FittedInverse(spectrum, [[t[:k] for t, k in zip(whole, target.sizes)]])
    if spectrum.wiring.has_exact_inverse:
        return FittedInverse(spectrum, [[1 / tensor for tensor in target.tensors]])
    steps = fit(target, tolerance, max_bond, generator(stream, Purpose.FIT))
    error = _herald.largest_error(target, steps[-1], generator(stream, Purpose.SEARCH))
    return FittedInverse(spectrum, steps, tolerance, error)


def site_arrays(inverse: FittedInverse) -> dict[str, Floats]:
    """Returns the arrays that a file holds of an inverse: a site's matrices for each support."""
    return {f"site_{k}": tensor for k, tensor in enumerate(inverse.mps().tensors)}


def sites_from_archive(archive: Archive, spectrum: Spectrum) -> list[Floats]:
    """Reads what `site_arrays` gave, as a step of a fit."""
    tensors = [
        archive.array(f"site_{k}", np.float64, (4, None, None))[:size]
        for k, size in enumerate(SymbolChain.of(spectrum.mps()).sizes)
    ]
    for tensor, following in zip(tensors, tensors[1:] + tensors[:1]):
        if tensor.shape[2] != following.shape[1] or not np.isfinite(tensor).all():
            raise ValueError("its sites do not form a chain of finite numbers")
    return tensors
